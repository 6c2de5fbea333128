"""How the analyses that could grow with the square of their input do grow. Times are on one thread."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc
from compare import median_seconds
from lacunar.native import default_threads


def survival(rows: int, sites: int = 2) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x, site = rng.normal(size=rows), rng.integers(sites, size=rows).astype(str)
    time, cause = rng.exponential(np.exp(-0.3 * x)), rng.integers(3, size=rows)
    return pd.DataFrame({"x": x, "site": site, "time": time, "cause": cause, "w": rng.uniform(0.5, 2, rows)})


def weighted_curves(rows: int) -> Callable[[], Any]:
    data = survival(rows)
    return lambda: lc.kaplan_meier(data, "Surv(time, cause > 0) ~ site", weights="w")


def many_sites(sites: int) -> Callable[[], Any]:
    fit = lc.Cox("Surv(time, cause > 0) ~ site + x").fit(survival(2000, sites))
    return lambda: lc.marginal(fit, "site", times=[0.5], scale="mean")


def competing(rows: int) -> Callable[[], Any]:
    fit = lc.CompetingRisks("Surv(time, cause) ~ site + x").fit(survival(rows))
    return lambda: lc.marginal(fit, "site", times=[0.5, 1])


def unstructured(visits: int) -> Callable[[], Any]:
    rng, (subject, visit) = np.random.default_rng(1), np.divmod(np.arange(300 * visits), visits)
    y = rng.normal(size=300)[subject] + rng.normal(size=len(subject))
    data = pd.DataFrame({"id": subject, "visit": visit, "arm": subject % 2, "y": y})
    data = data[visit < rng.integers(1, 3 * visits, 300)[subject]]
    return lambda: lc.MMRM("y ~ arm * C(visit)", groups="id", visit="visit").fit(data)


JOBS = {
    "Weighted `kaplan_meier`": (weighted_curves, "rows", (10_000, 100_000)),
    "`marginal` over the sites of a Cox model of 2,000 rows": (many_sites, "sites", (15, 150)),
    "`marginal` under two competing risks": (competing, "rows", (5000, 50_000)),
    "An unstructured MMRM of 300 subjects with dropout": (unstructured, "visits", (12, 24)),
}

if __name__ == "__main__":
    print("| Job | Smaller | Larger |\n|---|---|---|")
    for title, (job, unit, sizes) in JOBS.items():
        with default_threads(1):
            cells = [f"{size:,} {unit}: {median_seconds(job(size), 0.2):.2g} s" for size in sizes]
        print("| " + " | ".join([title, *cells]) + " |", flush=True)
