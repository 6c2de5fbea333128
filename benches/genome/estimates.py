"""A marker's estimate from each kind of scan, as a share of the one from the complete data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc
from genome.cohorts import COX, LOGISTIC, cohort, imputed

ROWS, RATE = 3000, 0.2
# The model, the one that is wrong, the share of `z` that is missing, the allele's frequency, and its effect.
DESIGNS = {
    "Both models right": (COX, None, 0.0, 0.3, 0.3),
    "The event model wrong": (COX, "event", 0.0, 0.3, 0.3),
    "The examination model wrong": (COX, "examination", 0.0, 0.3, 0.3),
    "A covariate 30% missing too": (COX, None, 0.3, 0.3, 0.3),
    "Allele frequency 0.02, effect 0.7": (COX, None, 0.0, 0.02, 0.7),
    "Logistic regression": (LOGISTIC, None, 0.0, 0.3, 0.3),
}
SCANS = {"wald": {}, "score": {"method": "score", "refit": 0}, "refit": {"method": "score", "refit": 1}}


def replicate(name: str, seed: int) -> dict[str, Any]:
    (model, wrong, hidden, frequency, effect), rng = DESIGNS[name], np.random.default_rng(seed)
    marker = rng.binomial(2, frequency, ROWS)
    complete, data = cohort(rng, ROWS, RATE, effect * marker, wrong)
    data["z"] = data["z"].mask(rng.random(ROWS) < hidden)
    full = replace(model, formula=f"{model.formula} + marker").fit(complete.assign(marker=marker))
    imps = imputed(data, model, 10, seed)
    found = {"complete": full.params["marker"]}
    for label, options in SCANS.items():
        if label != "wald" or model is COX:
            row = lc.scan(imps, marker, **options).iloc[0]
            found |= {label: row["estimate"], f"{label} covers": row["conf_low"] < effect < row["conf_high"]}
    return found


def main(replicates: int = 400) -> None:
    print("\n| Design | " + " | ".join(SCANS) + " |\n" + "|---" * (1 + len(SCANS)) + "|")
    for name in DESIGNS:
        found = pd.DataFrame([replicate(name, seed) for seed in range(replicates)]).astype(float)
        cells, whole = [], found["complete"].mean()
        for label in SCANS:
            if label not in found:
                cells.append("")
                continue
            change = (found[label] - found["complete"]) / whole
            # An odds ratio is not the hazard ratio that made the data, so its truth is not known.
            covers = f", {found[f'{label} covers'].mean():.1%}" if DESIGNS[name][0] is COX else ""
            cells.append(f"{change.mean():+.1%} ± {change.sem():.1%}{covers}")
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
