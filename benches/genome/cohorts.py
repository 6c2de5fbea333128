"""Screened cohorts in which about half of those who screen positive are never examined."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import lacunar as lc

COX = lc.Cox("Surv(time, event) ~ z + ancestry")
LOGISTIC = lc.GLM("event ~ z + ancestry", "binomial")
EXAMINED = {"event": lc.Conditional("z + ancestry + symptom + time", where="q == 1", otherwise=0)}


class Cohort(NamedTuple):
    complete: pd.DataFrame
    data: pd.DataFrame


def ancestries(rows: int) -> Any:
    """The share of each subject's genome from one of two populations."""
    return np.random.default_rng(0).beta(0.5, 0.5, rows)


def cohort(
    rng: np.random.Generator, rows: int, rate: float, effect: Any = 0.0, wrong: str | None = None
) -> Cohort:
    """`effect` adds to the log hazard. `wrong` names the model, "event" or "examination", that does not hold.

    Every event screens positive, and so do three in ten of the others.
    """
    z, ancestry = rng.normal(size=rows), ancestries(rows)
    eta = 0.5 * z + ancestry + effect
    eta += brentq(lambda level: expit(eta + level).mean() - rate, -30, 30)
    onset, end = rng.exponential(np.exp(-eta)), rng.exponential(size=rows)
    event = onset <= end
    noise = rng.normal(size=rows)
    symptom, chance = event + noise, expit(0.7 * (event + noise - 0.5) + 0.3 * z)
    if wrong == "event":
        # An event shows as a high reading or a low one, which no straight line can follow.
        symptom = event * rng.choice([-1.5, 3.0], rows) + 0.5 * noise
        chance = expit(symptom - 0.5)
    if wrong == "examination":
        # Those whose symptom leaves most doubt are the least often examined.
        symptom = 1.5 * event + noise
        chance = np.where(np.abs(symptom - 1) < 1, 0.15, 0.9)
    q = event | (rng.random(rows) < 0.3)
    columns = {"time": np.minimum(onset, end), "event": 1.0 * event, "q": 1 * q, "symptom": symptom}
    complete = pd.DataFrame({"id": 1 + np.arange(rows), "z": z, "ancestry": ancestry, **columns})
    return Cohort(complete, complete.assign(event=complete["event"].mask(q & (rng.random(rows) > chance))))


def imputed(data: pd.DataFrame, model: Any, m: int, seed: int) -> lc.Imputations:
    """Under `smc` a logistic model would impute its outcome itself, and not from the screen."""
    method = {"method": "fcs"} if isinstance(model, lc.GLM) else {}
    return lc.impute(data, model, conditionals=EXAMINED, m=m, seed=seed, **method)


def packed(rng: np.random.Generator, frequencies: Any, count: int) -> bytes:
    """Markers as a .bed file holds them, from allele frequencies by subject, or by marker and subject."""
    rows = np.shape(frequencies)[-1]
    copies = (rng.random((2, count, rows), np.float32) < frequencies).sum(axis=0, dtype=np.uint8)
    codes = np.pad(np.uint8([3, 2, 0])[copies], [(0, 0), (0, -rows % 4)])
    return (codes[:, 0::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()


def write_bed(path: Path, rows: int, blocks: Any) -> None:
    with path.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        file.writelines(blocks)
    count = (path.stat().st_size - 3) // -(-rows // 4)
    path.with_suffix(".bim").write_text("".join(f"1\trs{k}\t0\t{k + 1}\tA\tG\n" for k in range(count)))
    path.with_suffix(".fam").write_text("".join(f"0 {k + 1} 0 0 0 -9\n" for k in range(rows)))
