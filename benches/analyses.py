"""Level of pooled tests, and coverage after weighting: python benches/analyses.py [REPLICATES] [DESIGN].

The designs are written as those of `after.py`. In each, about a third of a column is hidden, with a chance
that depends on the outcome.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import chi2_contingency

import lacunar as lc
from after import LARGE, hidden, main, row

CURVES = "Surv(time, event) ~ "


def imputed(data, model, rng):
    return lc.impute(data, model, seed=int(rng.integers(2**32)))


def followed(rng, log_hazard):
    time, end = rng.exponential(np.exp(-log_hazard)), rng.uniform(0.5, 3, len(log_hazard))
    return {"time": np.minimum(time, end), "event": 1 * (time < end)}


def regression_tests(rng, rows=300):
    """Only `x` bears on the outcome."""
    x, z = rng.normal(size=(2, rows))
    data = pd.DataFrame(
        {"x": x, "z": z, "g": rng.choice(list("abc"), rows), "arm": rng.binomial(1, 0.5, rows)}
    )
    data["y"] = x / 2 + rng.normal(size=rows)
    chance = expit(data["y"] - 0.8)
    imps = imputed(hidden(data, rng, x=chance, g=chance, z=chance), lc.GLM("y ~ x + z + g * arm"), rng)
    fit, table_one = imps.fit(), lc.describe(imps, by="arm", columns=["x", "g"], tests=True)
    anova = fit.anova()["p_value"]
    pearson = [chi2_contingency(pd.crosstab(frame["g"], frame["arm"])).statistic for frame in imps]
    return {
        "anova, a category": anova["g"],
        "anova, its product": anova["g:arm"],
        "Table 1, a number": table_one["p_value"].iloc[0],
        "Table 1, a category": table_one["p_value"].iloc[-1],
        "D2": lc.pool_tests(pearson, 2).p_value,
        "Pearson's r of zero": lc.correlations(imps, ["x", "z"])["p_value"].item(),
        "Spearman's r of zero": lc.correlations(imps, ["y", "z"], method="spearman")["p_value"].item(),
        "Pearson's r": row(lc.correlations(imps, ["x", "y"]), 0.5 / 1.25**0.5),
        "a smooth contrast": row(fit.contrast("x * exp(z)"), 0.5),
    }


def survival_tests(rng, rows=400):
    x = rng.normal(size=rows)
    data = pd.DataFrame({"x": x, "g": rng.choice(list("abc"), rows), **followed(rng, x / 2)})
    chance = 0.2 + 0.2 * data["event"]
    imps = imputed(hidden(data, rng, x=chance, g=chance), lc.Cox(CURVES + "x + g"), rng)
    drift, means = lc.proportional_hazards(imps)["p_value"], lc.restricted_mean(imps, CURVES + "g", 1.5)
    hazards = np.exp(np.random.default_rng(0).normal(size=LARGE) / 2)
    return {
        "log-rank": lc.log_rank(imps, CURVES + "g").p_value,
        "proportional hazards, a number": drift["x"],
        "proportional hazards, global": drift["global"],
        "proportional hazards, complete data": lc.proportional_hazards(data, imps.model)["p_value"]["global"],
        "restricted mean": row(means, np.mean(-np.expm1(-1.5 * hazards) / hazards)),
        "restricted means' difference": means["p_value"].iloc[-1],
    }


def confounded(rng, rows):
    """The effect on `y` grows with `x`, so that the estimands differ. There is none on survival."""
    z = rng.binomial(1, 0.4, rows)
    x = rng.normal(size=rows) + z / 2
    score = expit(-0.7 + 0.6 * x + 0.4 * z)
    t = rng.binomial(1, score)
    data = pd.DataFrame({"x": x, "z": z, "t": t, "y": x + z + t * (1 + x / 2) + rng.normal(size=rows)})
    return data.assign(**followed(rng, x / 2 + z / 3)), score


@cache
def effects():
    data, score = confounded(np.random.default_rng(0), 5 * LARGE)
    targets = {"ate": None, "att": score, "overlap": score * (1 - score)}
    return {name: np.average(1 + data["x"] / 2, weights=weights) for name, weights in targets.items()}


def weighting(rng, rows=1000):
    data = confounded(rng, rows)[0]
    imps = imputed(hidden(data, rng, x=expit(data["y"] / 2 - 1.3)), lc.GLM("y ~ t * x + z"), rng)
    model, found = lc.GLM("y ~ t", weights="weight"), {}
    for estimand, truth in effects().items():
        weighted = lc.weigh(imps, "t ~ x + z", estimand=estimand)
        found[estimand] = row(weighted.fit(model).table(), truth, 1)
    found["overlap, weights taken as known"] = row(weighted.fit(model.fit).table(), truth, 1)
    complete_cases = lc.weigh(imps.data.dropna(), "t ~ x + z")
    return found | {"ate, complete cases": row(complete_cases.fit(model).table(), effects()["ate"], 1)}


def weighted_survival(rng, rows=600):
    data = confounded(rng, rows)[0]
    imps = imputed(hidden(data, rng, x=0.2 + 0.2 * data["event"]), lc.Cox(CURVES + "t + x + z"), rng)
    weighted = lc.weigh(imps, "t ~ x + z")
    cox = weighted.fit(lc.Cox(CURVES + "t", weights="weight"))
    return {
        "hazard ratio": row(cox.table(exp=True), 1.0),
        "log-rank": lc.log_rank(weighted, CURVES + "t").p_value,
        "proportional hazards": lc.proportional_hazards(cox)["p_value"]["global"],
        "restricted means' difference": lc.restricted_mean(weighted, CURVES + "t", 1.5)["p_value"].iloc[-1],
    }


def percentiles(rng, rows=200):
    x = rng.normal(size=rows)
    data = pd.DataFrame({"x": x, "y": x / 2 + rng.normal(size=rows)})
    run = partial(lc.bootstrap, replicates=399, seed=int(rng.integers(2**32)))
    boot = run(hidden(data, rng, x=expit(data["y"] - 0.8)), lc.GLM("y ~ x"))
    return {name: row(boot.contrast("x^2", interval=name), 0.25) for name in ("t", "percentile")}


DESIGNS = {
    one.__name__: one for one in (regression_tests, survival_tests, weighting, weighted_survival, percentiles)
}

if __name__ == "__main__":
    main(DESIGNS, 1000)
