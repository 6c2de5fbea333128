"""Bias and coverage in a trial with dropout: python benches/trials.py [REPLICATES] [DESIGN ...].

The means and the covariance are near those of the Beat the Blues trial, and the baselines are its own. About
two in five subjects leave, more often after a high score.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc
from after import imputed, main, row

MONTHS, TREND, EFFECT = np.array([2, 3, 5, 8]), np.array([5.0, 3.5, 2, 0]), np.array([-3.0, -3.5, -4, -5])
COVARIANCE = np.array([[69, 51, 52, 47], [51, 87, 64, 53], [52, 64, 86, 60], [47, 53, 60, 76.0]])
FORMULA = "bdi ~ baseline + arm * C(month)"
LAST = "arm + `arm:C(month)[T.8]`"


def trial(rng, subjects, covariance=COVARIANCE, by_outcome=0.06, modified=0.0):
    """The complete data, and the same after dropout."""
    baseline, arm = rng.choice(lc.datasets.load("btheb")["bdi_pre"], subjects) - 23.0, np.arange(subjects) % 2
    mean = 15 + TREND + np.outer(arm, EFFECT) + ((0.6 + modified * arm) * baseline)[:, None]
    bdi = mean + rng.multivariate_normal(np.zeros(4), covariance, subjects)
    leaves = rng.random((subjects, 3)) < expit(-1.8 + by_outcome * (bdi[:, :3] - 17))
    is_gone = np.pad(leaves.cumsum(axis=1) > 0, ((0, 0), (1, 0)))
    full = pd.DataFrame({"id": np.arange(subjects), "baseline": baseline, "arm": arm}).loc[
        np.arange(4 * subjects) // 4
    ]
    full = full.assign(month=np.tile(MONTHS, subjects), bdi=bdi.ravel()).reset_index(drop=True)
    return full, full.assign(bdi=full["bdi"].mask(is_gone.ravel()))


def at_random(rng, subjects=100, covariance="unstructured", by=None):
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    true = {"unstructured": COVARIANCE, "compound": 80 * 0.65 ** (lags > 0), "ar1": 80 * 0.75**lags}[
        covariance
    ]
    data = trial(rng, subjects, true)[1]
    model = lc.MMRM(FORMULA, groups="id", visit="month", covariance=covariance, by=by)
    return {
        "observed rows": row(model.fit(data, missing="drop").contrast(LAST), EFFECT[-1]),
        "imputed": row(imputed(data, model, rng).fit().contrast(LAST), EFFECT[-1]),
    }


def baseline_gaps(rng, subjects=200):
    """The baseline modifies the effect, and is missing more often when the first score is high."""
    full, data = trial(rng, subjects, modified=0.4)
    is_hidden = rng.random(subjects) < expit(-0.9 + 0.08 * (full["bdi"].to_numpy()[::4] - 18))
    data["baseline"] = data["baseline"].mask(is_hidden.repeat(4))
    model = lc.MMRM(f"{FORMULA} + arm:baseline", groups="id", visit="month")
    fit = imputed(data, model, rng).fit()
    return {
        "last visit": row(fit.contrast(LAST), EFFECT[-1]),
        "last visit, complete data": row(model.fit(full).contrast(LAST), EFFECT[-1]),
        "baseline": row(fit.contrast("baseline"), 0.6),
        "interaction": row(fit.contrast("`baseline:arm`"), 0.4),
    }


def jump(rng, subjects=100, replicates=100):
    """Dropout is by chance alone, so the true effect is that of the share who stay."""
    data, truth = trial(rng, subjects, by_outcome=0)[1], EFFECT[-1] * (1 - expit(-1.8)) ** 3
    model, reference = lc.MMRM(FORMULA, groups="id", visit="month"), lc.Reference("arm", 0)
    resampled = lc.bootstrap(
        data, model, reference=reference, replicates=replicates, seed=int(rng.integers(2**32))
    )
    return {
        "Rubin's rules": row(imputed(data, model, rng, reference=reference).fit().contrast(LAST), truth),
        "bootstrap": row(resampled.contrast(LAST), truth),
    }


DESIGNS = {
    "unstructured": at_random,
    "by_arm": partial(at_random, by="arm"),
    "compound": partial(at_random, covariance="compound"),
    "ar1": partial(at_random, covariance="ar1"),
    "baseline_gaps": baseline_gaps,
    "jump": jump,
    "jump_300": partial(jump, subjects=300, replicates=50),
}

if __name__ == "__main__":
    main(DESIGNS, 1000)
