"""Times a discrete-time imputation against smcfcs.dtsam, at equal sweeps: discrete_time.py [SUBJECTS ...]

Both sides start from a row for each subject, and end with the completed data sets.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc
from compare import median_seconds
from lacunar.native import default_threads

IMPUTATIONS, SWEEPS, PERIODS = 5, 10, 8
IN_R = f"""
suppressMessages({{ library(survival); library(smcfcs) }})
data <- read.csv(commandArgs(TRUE)[1]); set.seed(1)
data$time <- as.numeric(data$time)  # It refuses integers.
cat(system.time(capture.output(suppressWarnings(smcfcs.dtsam(
  data, "Surv(time, event) ~ x + b + z", method = c("norm", "logreg", "", "", ""),
  m = {IMPUTATIONS}, numit = {SWEEPS}))))[["elapsed"]])
"""


def cohort(subjects: int) -> pd.DataFrame:
    """A number and a yes or no, each missing for 30%."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=subjects)
    x, b = rng.normal(0.5 * z), rng.binomial(1, expit(z))
    onset, end = rng.geometric(expit(-2.5 + x + 0.5 * b - 0.5 * z)), rng.integers(1, 2 * PERIODS, subjects)
    end = end.clip(max=PERIODS)
    data = pd.DataFrame({"x": x, "b": b, "z": z, "time": np.minimum(onset, end), "event": 1 * (onset <= end)})
    return data.assign(**{name: data[name].mask(rng.random(subjects) < 0.3) for name in ("x", "b")})


def ours(data: pd.DataFrame) -> list[pd.DataFrame]:
    periods = lc.person_periods(data, time="time", event="event")
    model = lc.GLM("event ~ C(period) + x + b + z", "binomial", id="id")
    normal = {"x": lc.Conditional(family="gaussian")}
    return list(
        lc.impute(periods, model, method="smc", conditionals=normal, m=IMPUTATIONS, iterations=SWEEPS, seed=1)
    )


def theirs(data: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        (script := Path(folder) / "peer.R").write_text(IN_R)
        return float(subprocess.check_output(["Rscript", script, path]).split()[-1])


if __name__ == "__main__":
    warnings.simplefilter("ignore", lc.LacunarWarning)
    print("| Subjects | smcfcs.dtsam | lacunar, one thread | Ratio |\n" + "|---" * 4 + "|")
    for size in map(int, sys.argv[1:] or (1000, 5000)):
        peer = theirs(table := cohort(size))
        with default_threads(1):
            seconds = median_seconds(partial(ours, table))
        print(f"| {size:,} | {peer:.3g} s | {seconds:.2g} s | {peer / seconds:.0f}x |", flush=True)
