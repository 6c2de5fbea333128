"""What a scan loses by imputing events without the marker, as the unexamined share grows."""

import numpy as np
import pandas as pd

import lacunar as lc

ROWS, COHORTS, EFFECT = 3000, 150, 0.3


def cohort(rng, unexamined):
    """Everyone screens positive, so only the examination tells an event from a censoring."""
    z, marker = rng.normal(size=ROWS), rng.binomial(2, 0.3, ROWS)
    onset, end = rng.exponential(np.exp(-0.5 * z - EFFECT * marker)), rng.exponential(0.5, ROWS)
    event = np.where(rng.random(ROWS) < unexamined, np.nan, onset <= end)
    return pd.DataFrame({"time": np.minimum(onset, end), "event": event, "z": z, "marker": marker})


def measure(unexamined):
    rng, rows = np.random.default_rng(1), []
    for seed in range(COHORTS):
        data = cohort(rng, unexamined)
        markers = np.column_stack([data["marker"], rng.binomial(2, 0.3, (ROWS, 63))])
        found = lc.scan(lc.impute(data, lc.Cox("Surv(time, event) ~ z"), m=10, seed=seed), markers)
        refit = lc.impute(data, lc.Cox("Surv(time, event) ~ z + marker"), m=10, seed=seed).fit()
        rows.append(
            (
                found["fmi"].mean(),
                found["estimate"][0],
                refit.params["marker"],
                (found["p_value"][1:] < 0.05).mean(),
            )
        )
    return pd.DataFrame(rows, columns=["fmi", "scan", "refit", "null p < 0.05"]).agg(["mean", "sem"])


if __name__ == "__main__":
    print(pd.concat({share: measure(share) for share in (0.0, 0.1, 0.3, 0.5)}).round(4))
