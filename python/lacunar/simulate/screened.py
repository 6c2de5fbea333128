"""Brownstein et al.'s (2015) cohort, in which many who screen positive are never examined."""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import check_choice, check_count, check_number
from lacunar.models.survival.cox import Cox
from lacunar.simulate.simulation import Simulation, bernoulli

# The shares of the censored and of the events that go missing.
_NOT_AT_RANDOM = {"MNAR1": (0.3, 0.5), "MNAR2": (0.2, 0.6)}


def screened(
    n: int = 1000,
    mechanism: str = "MAR",
    *,
    beta: float = -0.5,
    negatives_missing: float = 0.0,
    seed: Any = None,
) -> Simulation:
    """Brownstein et al.'s cohort, whose subjects screen positive (`q`) if a symptom `x` is high.

    An event is recorded only after a positive screen; `complete` has the true ones. The column `noise` is
    unrelated to all else.

    Args:
        n: The number of subjects.
        mechanism: Among positive screens the event is missing "MCAR" for 40%, "MAR" according to `z` and the
            time, or "MNAR1" and "MNAR2" more often when it happened.
        beta: The log hazard ratio for `z`.
        negatives_missing: The share missing among negative screens.
        seed: Fixes the random numbers, so that the result can be reproduced.

    Example:
        data, complete, truth = lc.simulate.screened(1000, "MCAR", seed=1)
        print(data.isna().mean())
    """
    check_choice("mechanism", mechanism, ("MCAR", "MAR", *_NOT_AT_RANDOM))
    rng = np.random.default_rng(seed)
    z = rng.normal(2.0, 1.0, check_count("n", n, 1))
    onset, censoring = rng.exponential(np.exp(-check_number("beta", beta) * z)), rng.exponential(5.0, n)
    time, event = np.minimum(onset, censoring), (onset <= censoring).astype(float)
    x = rng.normal(event, 0.3)
    q, uniform = x > 0.5, rng.random(n)
    if mechanism == "MAR":
        missing = bernoulli(rng, -0.2 - 0.3 * z + 0.1 * time)
    else:
        missing = uniform < np.take(_NOT_AT_RANDOM.get(mechanism, (0.4, 0.4)), event.astype(int))
    missing = np.where(q, missing, uniform < check_number("negatives_missing", negatives_missing))
    columns = {"id": np.arange(1, n + 1), "time": time, "event": event, "z": z, "x": x, "q": q.astype(int)}
    complete = pd.DataFrame(columns | {"noise": rng.normal(size=n)})
    data = complete.assign(event=np.where(missing, np.nan, event * q))
    return Simulation(data, complete, pd.Series({"z": float(beta)}), Cox("Surv(time, event) ~ z"))
