"""Real tables from R's packages, as they are, and a simulated health survey."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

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
