"""Runs saved by each release open as they were, whatever today's defaults are."""

import json
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from files.version_1.record import described

RUNS = sorted(Path(__file__).parent.glob("version_*/*.lacunar"))
every_run = pytest.mark.parametrize("path", RUNS, ids=lambda path: f"{path.parent.name}-{path.stem}")


def recorded(path):
    return json.loads(path.with_suffix(".json").read_text())


def assert_as_recorded(imps, expected):
    found = described(imps)
    # Notes of one kind now print as one.
    assert found["printed"].split("  Note: ")[0] == expected["printed"].split("  Note: ")[0]
    assert sorted(one for note in imps.notes for one in getattr(note, "each", [note])) == sorted(
        expected["notes"]
    )
    for part in ("plan", "library", "imputed", "latent", "trace"):
        assert found[part] == expected[part], part
    # pandas 3 has a type of its own for text.
    assert [kind.replace("str", "object") for kind in found["types"]] == [
        kind.replace("str", "object") for kind in expected["types"]
    ]
    if expected["pooled"]:
        assert found["pooled"]["terms"] == expected["pooled"]["terms"]
        table = found["pooled"]
        if "applied" not in expected and isinstance(imps.model, lc.LinearMixed | lc.ConditionalLogit):
            table = table | with_the_first_releases_df(imps)
        for column in ("estimate", "std_error", "statistic", "df", "conf_low", "conf_high", "riv", "fmi"):
            # Sums differ in their last digits between instruction sets.
            np.testing.assert_allclose(table[column], expected["pooled"][column], 1e-5, 1e-9)


def with_the_first_releases_df(imps):
    """The columns that depend on the complete-data df, which it took for clusters less coefficients."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = imps.fit().fits[0]
        clusters, _ = fit._size[-1]
        table = imps.fit(df_complete=max(clusters - fit.params.count(), 1)).table()
    return {column: table[column] for column in ("df", "conf_low", "conf_high", "fmi")}


def test_the_runs_are_there():
    assert Counter(path.parent.name for path in RUNS) == {"version_1": 44, "version_2": 57}


@every_run
def test_a_run_opens_with_its_data_trace_and_fit(path):
    assert_as_recorded(lc.load(path), recorded(path))


@every_run
def test_a_run_survives_being_saved_again(path, tmp_path):
    lc.save(lc.load(path), tmp_path / "run")
    assert_as_recorded(lc.load(tmp_path / "run"), recorded(path))


@every_run
def test_an_extended_run_keeps_its_families_and_its_past(path):
    imps = lc.load(path)
    longer = imps.extend(m=1, iterations=2)
    assert longer.plan == recorded(path)["plan"]
    pd.testing.assert_frame_equal(longer.trace.loc[imps.trace.index], imps.trace)
    assert np.isfinite(longer.trace).all(axis=None)
    assert described(longer)["types"] == described(imps)["types"]


@every_run
def test_a_run_imputes_new_rows_by_its_own_models(path):
    imps = lc.load(path)
    if "jointly normal" in imps.plan:
        with pytest.raises(lc.ModelError, match="no model for each column"):
            imps.apply(imps.data)
        return
    applied = imps.apply(imps.data, seed=1)
    # The second release chose afresh for chained equations by set, where the run's own methods now hold.
    if "sum_of_others" not in imps.plan:
        assert applied.plan == recorded(path).get("applied", applied.plan)
    filled, expected = described(applied)["imputed"], recorded(path)["imputed"]
    assert {name: len(values[0]) for name, values in filled.items()} == {
        name: len(values[0]) for name, values in expected.items()
    }
