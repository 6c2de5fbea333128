"""Each method's estimates on some replicates of a design."""

import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import lacunar as lc
from lacunar.errors import collected_warnings
from lacunar.native import default_threads
from realistic.designs import Design

COLUMNS = ["method", "term", "replicate", "error", "covered", "warned"]


def _seed(design: Design, replicate: int) -> int:
    return zlib.crc32(f"{design.name}/{replicate}".encode())


def _rows(
    design: Design, replicate: int, method: str, analysis: Callable[[], Any]
) -> Iterator[dict[str, Any]]:
    """One for each term. A failure gives none, and is counted by its absence."""
    with collected_warnings() as raised, default_threads(1):
        try:
            table = analysis().table()
        except lc.LacunarError:
            return
    table = table[~table.index.str.fullmatch("(.*/)?Intercept|visit")]
    for (term, truth), row in zip(design.truth.items(), table.itertuples(), strict=True):
        yield {
            "method": method,
            "term": term,
            "replicate": replicate,
            "error": row.estimate / truth - 1,
            "covered": row.conf_low <= truth <= row.conf_high,
            "warned": bool(raised),
        }


def ours(design: Design, replicates: range) -> list[dict[str, Any]]:
    """The default, beside the complete data and the complete cases."""
    found, model = [], design.model
    for replicate in replicates:
        seed = _seed(design, replicate)
        complete, data = design.draw(seed)
        analyses = {
            "complete data": lambda complete=complete: model.fit(complete),
            "complete cases": lambda data=data: model.fit(data, missing="drop"),
            "lacunar": lambda data=data, seed=seed: lc.impute(data, model, seed=seed, threads=1).fit(),
        }
        for method, analysis in analyses.items():
            found += _rows(design, replicate, method, analysis)
    return found


def peers(design: Design, replicates: range) -> list[dict[str, Any]]:
    """R imputes, and lacunar fits and pools, so that only the imputations differ."""
    data = {replicate: design.draw(_seed(design, replicate))[1] for replicate in replicates}
    with tempfile.TemporaryDirectory() as folder:
        given, imputed = Path(folder) / "given.csv", Path(folder) / "imputed.csv"
        pd.concat(data, names=["replicate", None]).reset_index(0).to_csv(given, index=False)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, design.outcome, design.formula, given, imputed], check=True)
        imputations = pd.read_csv(imputed).set_index(["replicate", "method"])
    found = []
    for (replicate, method), columns in imputations.groupby(["replicate", "method"]):
        frames = [data[replicate].assign(x=x.to_numpy()) for _, x in columns.items()]
        found += _rows(
            design, replicate, method, lambda frames=frames: lc.pool(map(design.model.fit, frames))
        )
    return found
