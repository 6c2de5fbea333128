"""A reduced run of the papers' tables: one scenario of each study, with few replicates."""

import pandas as pd
import pytest

from papers import tables
from support import ERRORS

SCENARIOS = [
    ("Beesley S1", "C", ["complete cases", "smc; MAR", "smc; missingness latent"]),
    ("Beesley S2", "C", ["complete cases", "smc; missingness latent", "fcs; missingness latent"]),
    ("Beesley S3", "C", ["smc; MAR", "smc; missingness latent"]),
    ("Brownstein 1", "MAR; beta=-1.5", ["all censored", "cook_kosorok", "multiple imputation"]),
    ("Seaman 1", "N=500; M=1; MCAR; 25% missing", ["fcs; matched set", "latent_normal; matching variables"]),
]


@pytest.mark.parametrize(("table", "scenario", "methods"), SCENARIOS, ids=[table for table, *_ in SCENARIOS])
def test_a_scenario_is_reproduced(table, scenario, methods):
    rows = tables.published().query("table == @table and scenario == @scenario and method in @methods")
    judged = tables.judged(tables.rerun(rows, 40))
    assert len(judged) == len(rows)
    assert not judged["failures"].any()
    assert (judged["worst_z"] < ERRORS).all(), judged[["method", "term", "worst_z"]]


def test_the_kept_results_have_every_published_row():
    kept = pd.concat(map(pd.read_csv, (tables.HERE / "results").glob("[bs]*.csv")))
    assert sorted(kept[tables.KEYS].to_numpy().tolist()) == sorted(
        tables.published()[tables.KEYS].to_numpy().tolist()
    )
    assert (kept["replicates"] + kept["failures"] >= 1000).all()
