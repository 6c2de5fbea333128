"""How like the complete table an imputed one is, with no model: energy.py [TABLE ...]

A fifth of the cells of a real table are hidden at random. The measure is the energy distance between the rows
of the two tables, with numbers standardised and categories as indicators.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import lacunar as lc
import tables
from lacunar.errors import collected_warnings

SOURCES = [
    *("AER/CollegeDistance", "AER/CPS1985", "AER/HousePrices", "datasets/quakes", "ggplot2/diamonds"),
    *("MASS/Boston", "MASS/Pima.te", "mice/fdgs", "survival/gbsg", "survival/rotterdam"),
]
IDENTIFIERS, MOST_ROWS, SHARE, REPLICATES, M = ["id", "pid"], 1500, 0.2, 4, 3


def distance(whole: pd.DataFrame, filled: pd.DataFrame) -> float:
    both = pd.get_dummies(pd.concat([whole, filled.astype(dict(whole.select_dtypes("category").dtypes))]))
    numbers = whole.select_dtypes("number")
    both[numbers.columns] = both[numbers.columns] / numbers.std()
    x, y = np.split(both.to_numpy(dtype=float), 2)
    return 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()


def ours(data: pd.DataFrame, folder: Path, seed: int) -> list[pd.DataFrame]:
    with collected_warnings():
        return lc.impute(data, seed=seed)[:M]


def mice(data: pd.DataFrame, folder: Path, seed: int, method: str) -> list[pd.DataFrame]:
    tables.write(data, folder, "gapped")
    subprocess.run(["Rscript", tables.SCRIPT, "impute", folder, "gapped", method, str(M)], check=True)
    long = tables.read(folder, "gapped")
    return [long[first : first + len(data)] for first in range(0, len(long), len(data))]


def gapped(whole: pd.DataFrame, seed: int) -> pd.DataFrame:
    return whole.mask(np.random.default_rng(seed).random(whole.shape) < SHARE)


def complete(folder: Path, name: str) -> pd.DataFrame:
    table = tables.read(folder, name).drop(columns=IDENTIFIERS, errors="ignore").dropna()
    return table.sample(min(len(table), MOST_ROWS), random_state=1).reset_index(drop=True)


METHODS = {
    "default": ours,
    "cart": lambda *given: mice(*given, "cart"),
}


def main(names: list[str], folder: Path) -> None:
    subprocess.run(["Rscript", tables.SCRIPT, "write", folder, *SOURCES], check=True)
    rows = {}
    for name in names or [source.partition("/")[2] for source in SOURCES]:
        whole = complete(folder, name)
        rows[name] = {
            label: np.mean(
                [
                    distance(whole, filled)
                    for seed in range(REPLICATES)
                    for filled in method(gapped(whole, seed), folder, seed)
                ]
            )
            for label, method in METHODS.items()
        }
    found = pd.DataFrame(rows).T
    ratios = found.drop(columns="cart").div(found["cart"], axis=0)
    print("As a share of cart's:", ratios.round(2), np.exp(np.log(ratios).mean()).round(2), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:], Path(scratch))
