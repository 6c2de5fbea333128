"""Rerunning a table, and judging it against the published one."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc
from papers.designs import design

HERE = Path(__file__).parent
KEYS = ["table", "study", "scenario", "method", "term"]
MEASURES = ["bias", "empirical_se", "mean_se", "mean_width", "coverage"]
_THEIR_REPLICATES = {"mixed": 1500, "cure": 500, "mixture": 500}


def published() -> pd.DataFrame:
    """The papers' rows, with Beesley's mechanism C again under the paper's draws and with `use_latent`."""
    rows = pd.read_csv(HERE / "published.csv", keep_default_na=False, na_values=[""])
    strong = rows[(rows["scenario"] == "C") & rows["method"].str.contains(";")]
    right = strong[strong["method"] == "smc; missingness latent"]
    variants = [
        part.assign(method=part["method"] + f"; {name}")
        for part, name in [(strong, "bootstrap draws"), (right, "with latent")]
    ]
    return pd.concat([rows, *variants], ignore_index=True)


def rerun(
    rows: pd.DataFrame, replicates: int, executor: Any = None, checkpoints: Path | None = None
) -> pd.DataFrame:
    """Each scenario's seed comes from its name."""
    found = []
    for (table, study, scenario), own in rows.groupby(KEYS[:3], sort=False):
        plan, seed = design(study, scenario), zlib.crc32(f"{table}/{scenario}".encode())
        methods = {name: plan.method(name) for name in own["method"].unique()}
        truth = plan(0).truth[own["term"].unique()]
        checkpoint = checkpoints and checkpoints / f"{seed}-{len(methods)}.jsonl"
        summary = lc.study(
            plan, methods, truth, replicates=replicates, seed=seed, executor=executor, checkpoint=checkpoint
        )
        found.append(summary.reset_index().assign(table=table, study=study, scenario=scenario))
    columns = [
        *KEYS,
        *(name + suffix for name in MEASURES for suffix in ("", "_mcse")),
        "replicates",
        "failures",
        "warnings",
    ]
    return pd.concat(found)[columns]


def is_right(row: Any) -> bool:
    """Whether the method's imputation and missingness models hold, so that it should not fail."""
    if row["method"] in ("full data", "complete cases", "all censored", "all events"):
        return row["method"] == "full data"
    if row["study"] == "matched":
        return True
    if row["study"].startswith("events"):
        return row["table"].split()[1] not in ("S6", "S7", "S8")
    true = getattr(lc.simulate, row["study"])(1, row["scenario"]).missingness
    needed = {name.removesuffix("[T.2]") for name in true} - {"Intercept"}
    assumption = row["method"].split("; ")[1]
    if assumption == "MAR":
        return "latent" not in needed
    return needed <= set(assumption.removeprefix("missingness ").replace("*", " + ").split(" + "))


def judged(ours: pd.DataFrame) -> pd.DataFrame:
    """With each difference from the paper in Monte Carlo errors.

    Where the method is right, a positive one means that ours is worse. Elsewhere it is the distance.
    """
    both = ours.merge(published(), on=KEYS, suffixes=("", "_paper"))
    right = both["right"] = both.apply(is_right, axis=1)
    theirs = both["study"].map(_THEIR_REPLICATES).fillna(1000)
    spread = both["empirical_se_paper"].fillna(both["empirical_se"])
    # Beesley's tables give whole percents and Seaman's coverage does, so rounding is an error too.
    whole_percent = 0.01 / np.sqrt(12)
    rounding = {
        "bias": whole_percent * both["table"].str.startswith("Beesley"),
        "coverage": whole_percent * ~both["table"].str.startswith("Brownstein"),
    }
    covered = ((both["coverage"] + both["coverage_paper"]) / 2).clip(0.005, 0.995)
    errors = {
        "bias": np.sqrt(both["bias_mcse"] ** 2 + spread**2 / theirs + rounding["bias"] ** 2),
        # Beesley's variances have one decimal in hundredths.
        "empirical_se": np.sqrt(
            both["empirical_se_mcse"] ** 2
            + spread**2 / (2 * theirs)
            + (rounding["bias"] / 10 / (2 * spread)) ** 2
        ),
        "coverage": np.sqrt(
            covered * (1 - covered) * (1 / both["replicates"] + 1 / theirs) + rounding["coverage"] ** 2
        ),
    }
    for measure, ideal in {"bias": 0.0, "empirical_se": 0.0, "coverage": 0.95}.items():
        worse = (both[measure] - ideal).abs() - (both[f"{measure}_paper"] - ideal).abs()
        both[f"{measure}_z"] = (
            worse.where(right, (both[measure] - both[f"{measure}_paper"]).abs()) / errors[measure]
        )
    both["worst_z"] = (
        both[["bias_z", "coverage_z"]].assign(spread=both["empirical_se_z"].where(right)).max(axis=1)
    )
    return both
