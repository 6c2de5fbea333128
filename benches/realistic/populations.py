"""Public data sets whose rows are resampled. In each, `x` is awkward and gets gaps; `z` and `w` do not."""

import io
import subprocess
from functools import cache

import numpy as np
import pandas as pd

import lacunar as lc

# The source, and the columns that are x, z and w. Those that lacunar does not ship come from R.
POPULATIONS = {
    "nodes": ("colon", "nodes", "age", "sex"),
    "ozone": ("airquality", "Ozone", "Temp", "Wind"),
    "oestrogen": ("bdendo", "duration", "age", "case"),
    "receptor": ("survival::gbsg", "pgr", "er", "age"),
    "bilirubin": ("survival::pbc", "bili", "copper", "albumin"),
    "kappa": ("survival::flchain", "kappa", "lambda", "age"),
}


@cache
def population(name: str, altered: str = "") -> pd.DataFrame:
    """Two alterations tell why a design falls short.

    "trimmed" drops the rows with the top 2% of `x` or of `z`. "unrelated" keeps every column's distribution,
    but pairs each `x` with the other columns of rows taken at random.
    """
    rows = _rows(name)
    if altered == "trimmed":
        return rows[(rows[["x", "z"]] <= rows[["x", "z"]].quantile(0.98)).all(axis=1)].reset_index(drop=True)
    if altered == "unrelated":
        rows = pd.concat([rows] * (1 + 50_000 // len(rows)), ignore_index=True)
        return rows.assign(x=np.random.default_rng(1).permutation(rows["x"]))
    return rows


def _rows(name: str) -> pd.DataFrame:
    source, *columns = POPULATIONS[name]
    if "::" in source:
        text = subprocess.check_output(["Rscript", "-e", f"write.csv({source})"], text=True)
        frame = pd.read_csv(io.StringIO(text))
    else:
        frame = lc.datasets.load(source)
    return frame[columns].dropna().set_axis(["x", "z", "w"], axis=1).astype(float).reset_index(drop=True)
