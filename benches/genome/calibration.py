"""How often null markers are rejected, as a multiple of the nominal rate."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import lacunar as lc
from genome.cohorts import COX, LOGISTIC, ancestries, cohort, imputed, packed, write_bed

ROWS, MARKERS = 5000, 8000
FREQUENCIES, RATES, LEVELS = (0.001, 0.003, 0.01, 0.05, 0.2, 0.5), (0.02, 0.1, 0.5), (1e-3, 1e-4, 1e-5)
# With ancestry, an allele is nine times as common at one end as at the other.
KINDS = {"independent": np.ones(ROWS), "follows ancestry": 0.2 + 1.6 * ancestries(ROWS)}


def main(folder: Path, cohorts: int = 60) -> None:
    """The same markers are null in every new cohort."""
    rng, path = np.random.default_rng(1), folder / "null.bed"
    cells = list(itertools.product(KINDS, FREQUENCIES))
    write_bed(path, ROWS, (packed(rng, f * KINDS[kind], MARKERS) for kind, f in cells))
    rows = []
    for rate, model, seed in itertools.product(RATES, (COX, LOGISTIC), range(cohorts)):
        imps = imputed(cohort(rng, ROWS, rate).data, model, 2, seed)
        p = lc.scan(imps, path, id="id", method="score", refit=0)["p_value"].to_numpy().reshape(-1, MARKERS)
        for (kind, frequency), own in zip(cells, p, strict=True):
            keys = {"model": type(model).__name__, "events": rate, "marker": kind, "frequency": frequency}
            counts = {"markers": MARKERS, "tested": np.isfinite(own).sum()}
            rows.append(keys | counts | {level: (own < level).sum() for level in LEVELS})
    found = pd.DataFrame(rows)
    for by in (["frequency", "events"], ["marker", "events"], ["model", "events"], ["frequency"]):
        sums = found.groupby(by)[["markers", "tested", *LEVELS]].sum()
        ratios = {level: sums[level] / (level * sums["tested"]) for level in LEVELS}
        shown = pd.DataFrame(
            {"tested": sums["tested"], "rare": 1 - sums["tested"] / sums["markers"], **ratios}
        )
        print(f"\n{shown.round(2).to_string()}")
