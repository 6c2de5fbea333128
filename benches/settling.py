"""Whether runs that stopped by themselves agree with ten times the sweeps: settling.py [NAME ...]"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc
import tables

RUNS = 5
# A regression with as much missing information as the table offers.
FORMULAS = {
    "airquality": "Ozone ~ Solar.R + Wind + Temp",
    "Pima.tr2": "bmi ~ skin + bp + age",
    "survey": "Pulse ~ Height + Wr.Hnd + NW.Hnd + Sex",
    "nhanes2": "chl ~ bmi + hyp + age",
    "mammalsleep": "sws ~ ps + log(bw) + odi",
    "boys": "tv ~ age + hgt + wgt + gen",
    "walking": "age ~ YA + YB",
    "selfreport": "wm ~ hm + wr + hr + edu",
    "tbc": "hgt.z ~ bmi.z + ao + age",
    "brandsma": "lpo ~ lpr + iqv + ses + ssi",
    "fdgs": "hgt.z ~ wgt.z + reg + age",
    "lung": "meal.cal ~ wt.loss + pat.karno + age",
    "pbc": "chol ~ trig + copper + hepato + bili",
    "mgus2": "hgb ~ creat + mspike + age",
    "colon": "nodes ~ differ + age + node4",
    "flchain": "creatinine ~ kappa + lambda + sex",
    "nafld1": "bmi ~ height + age + male",
    "wide": "x1 ~ x3 + x4 + x9 + x19 + x29",
}


def calls() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], Any]]:
    """A name, the data, the options of `impute`, and the analysis."""
    with tempfile.TemporaryDirectory() as folder:
        found = tables.from_r(Path(folder))
    for name, table in (found | {"wide": tables.health_survey()}).items():
        yield name, table, {}, lc.GLM(FORMULAS[name])
    for name, (table, _, model) in tables.with_models(found).items():
        yield f"{name}/model", table, {"model": model}, None
    for name in ("mixed", "cure", "mixture"):
        simulation = getattr(lc.simulate, name)(seed=1)
        yield name, simulation.data, {"model": simulation.model, "missingness": {"x2": "latent"}}, None
    by_set = lc.ConditionalLogit("case ~ xcat + xa + xb", strata="set")
    yield "pairs", lc.simulate.matched(seed=1).data, {"model": by_set, "method": "latent_normal"}, None


def compared(data: pd.DataFrame, options: dict[str, Any], analysis: Any, runs: int) -> dict[str, float]:
    short = [lc.impute(data, seed=seed, **options) for seed in range(runs)]
    long = (imps.extend(iterations=9 * imps.iterations) for imps in short)
    stopped, longer = (
        lc.pool([fit for imps in some for fit in imps.fit(analysis).fits]) for some in (short, long)
    )
    change = (stopped.params - longer.params).abs()
    errors = [pooled.table()["mc_error"] for pooled in (stopped, longer)]
    return {
        "sweeps": np.median([imps.iterations for imps in short]),
        # Each is of the coefficient on which it is worst.
        "change / SE": (change / longer.bse).max(),
        "change / MC error": (change / np.hypot(*errors)).max(),
        "SE ratio": max(stopped.bse / longer.bse, key=lambda ratio: abs(np.log(ratio))),
        # Imputations that still shared their start would vary less. This is a mean over the coefficients.
        "between ratio": ((errors[0] / errors[1]) ** 2).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", lc.LacunarWarning)
    rows = {
        name: compared(data, options, analysis, 1 if name == "wide" else RUNS)
        for name, data, options, analysis in calls()
        if name in sys.argv[1:] or not sys.argv[1:]
    }
    print(pd.DataFrame(rows).T.round(2).to_string())
