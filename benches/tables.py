"""Real tables from R's packages, as they are, and a simulated health survey."""

import json
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc

SCRIPT = Path(__file__).with_name("plain.R")
PACKAGES = {
    "datasets": ["airquality"],
    "MASS": ["Pima.tr2", "survey"],
    "mice": ["nhanes2", "mammalsleep", "boys", "walking", "selfreport", "tbc", "brandsma", "fdgs"],
    "survival": ["lung", "pbc", "mgus2", "colon", "flchain", "nafld1"],
}
NAMES = [name for names in PACKAGES.values() for name in names]


def from_r(folder: Path) -> dict[str, pd.DataFrame]:
    sources = [f"{package}/{name}" for package, names in PACKAGES.items() for name in names]
    subprocess.run(["Rscript", SCRIPT, "write", folder, *sources], check=True)
    return {name: read(folder, name) for name in NAMES}


def with_models(found: dict[str, pd.DataFrame]) -> dict[str, tuple[pd.DataFrame, str, Any]]:
    """The columns of a usual analysis, smcfcs's name for it, and the model. Outcomes are coded 0 and 1."""
    analyses = {
        "Pima.tr2": ("logistic", "diabetic ~ glu + bp + skin + bmi + ped + age", "diabetic = type == 'Yes'"),
        "lung": (
            "coxph",
            "Surv(time, died) ~ age + sex + ph.karno + pat.karno + meal.cal + wt.loss",
            "died = status == 2",
        ),
        "pbc": (
            "coxph",
            "Surv(time, died) ~ age + bili + albumin + copper + chol + protime + hepato",
            "died = status == 2",
        ),
        "mgus2": ("coxph", "Surv(futime, died) ~ age + sex + hgb + creat + mspike", "died = death == 1"),
    }
    chosen = {}
    for name in (one for one in analyses if one in found):
        kind, formula, outcome = analyses[name]
        table = found[name].eval(outcome).astype({outcome.split()[0]: int})
        model = lc.Cox(formula) if kind == "coxph" else lc.GLM(formula, "binomial")
        chosen[name] = table[[one for one in table if one in re.findall(r"[\w.]+", formula)]], kind, model
    return chosen


def read(folder: Path, name: str) -> pd.DataFrame:
    factors = json.loads((folder / f"{name}.json").read_text()) or {}
    types = {column: pd.CategoricalDtype(**levels) for column, levels in factors.items()}
    return pd.read_csv(folder / f"{name}.csv", dtype=types, keep_default_na=False, na_values=[""])


def write(table: pd.DataFrame, folder: Path, name: str) -> None:
    table.to_csv(folder / f"{name}.csv", index=False)
    factors = {
        column: {"categories": list(values.cat.categories), "ordered": bool(values.cat.ordered)}
        for column, values in table.select_dtypes("category").items()
    }
    (folder / f"{name}.json").write_text(json.dumps(factors))


def health_survey(rows: int = 5000, columns: int = 70) -> pd.DataFrame:
    """Correlated columns, of which every third is a category of 2 to 9 levels, and many are skewed.

    Six in seven have gaps: from 1% to 20% of their own, and those of the visit or form that they belong to.
    """
    rng = np.random.default_rng(1)
    traits, skipped = rng.normal(size=(rows, 8)), rng.random((rows, 5)) < [0.0, 0.03, 0.06, 0.1, 0.2]
    table = {}
    for k in range(columns):
        loadings = rng.normal(size=8) * (rng.random(8) < 0.4)
        x = 0.8 * traits @ loadings + rng.normal(size=rows)
        x /= x.std()
        own = rng.random(rows) < rng.uniform(0.01, 0.2) * 2 / (1 + np.exp(-traits[:, 0]))
        gaps = (own | skipped[:, k % 5]) & (k % 7 > 0)
        if k % 3 == 2:
            levels = (2, 3, 2, 5, 4, 2, 6, 3, 2, 9, 4, 5)[k // 3 % 12]
            cuts = np.quantile(x, np.cumsum(rng.dirichlet(np.full(levels, 2.0)))[:-1])
            ordered = k % 4 == 0 and levels > 2
            codes = np.digitize(x, cuts) if ordered else rng.permutation(levels)[np.digitize(x, cuts)]
            labels = list("abcdefghi")[:levels]
            table[f"x{k}"] = pd.Categorical.from_codes(np.where(gaps, -1, codes), labels, ordered=ordered)
        else:
            forms = (np.round(50 + 10 * x, 1), np.round(np.exp(0.7 * x), 2), np.floor(np.exp(1 + x)))
            table[f"x{k}"] = np.where(gaps, np.nan, forms[k // 3 % 3])
    return pd.DataFrame(table)
