"""Survival models, samples and measurement error: python benches/cohorts.py [REPLICATES] [DESIGN ...].

`x`, `z` and their effects are those of `models.py`. Each design is imputed by default and by "smc".
"""

from functools import partial

import numpy as np
import pandas as pd

import lacunar as lc
from after import hidden, imputed, main
from models import TRUTH, covariates, eta

FORMULA = "Surv(time, event) ~ x * z"


def compared(complete, data, model, rng, truth=TRUTH, **options):
    fits = {"complete": complete}
    for method in (None, "smc"):
        fits[method or "default"] = imputed(data, model, rng, method=method, **options).fit()
    return {
        f"{term}, {method}": (*fit.table().loc[term, ["estimate", "conf_low", "conf_high"]], value)
        for term, value in truth.items()
        for method, fit in fits.items()
    }


def censored(full, onset, end, cause=1):
    return full.assign(time=np.minimum(onset, end), event=cause * (onset < end))


def by_outcome(rng, full, model, truth=TRUTH):
    data = hidden(full, rng, x=0.2 + 0.3 * (full["event"] == 1))
    return compared(model.fit(full), data, model, rng, truth)


def parametric(rng, distribution, rows=1200):
    full = covariates(rng, rows)
    errors = rng.normal(size=rows) if distribution == "lognormal" else np.log(rng.exponential(size=rows))
    errors = rng.logistic(size=rows) if distribution == "loglogistic" else errors
    onset = np.exp(errors + (-1 if distribution == "spline" else 1) * eta(full))
    model = lc.ParametricSurvival(FORMULA, distribution)
    return by_outcome(rng, censored(full, onset, rng.uniform(0, 6, rows)), model)


def fine_gray(rng, rows=1500, share=0.35):
    """The incidence is 1 - (1 - share * (1 - exp(-t)))^risk, and a high `x` delays the competing event."""
    full = covariates(rng, rows)
    reached = 1 - rng.random(rows) ** np.exp(-eta(full))
    is_first = reached < share
    onset = np.where(
        is_first, -np.log1p(-reached * is_first / share), rng.exponential(np.exp(0.5 * full["x"]))
    )
    full = censored(full, onset, rng.uniform(0, 4, rows), 2 - is_first)
    return by_outcome(rng, full, lc.FineGray(FORMULA, cause=1))


def cohort(rng, rows):
    """About one in nine has the event."""
    full = covariates(rng, rows)
    return censored(full, rng.exponential(15 * np.exp(-eta(full))), rng.uniform(0.5, 2, rows))


def case_cohort(rng, rows=5000, alone=True):
    full = cohort(rng, rows).assign(member=rng.permutation(rows) < 750)
    is_sampled = full["member"] | (full["event"] == 1)
    model = lc.Cox(FORMULA, subcohort="member", cohort_size=rows if alone else None)
    if alone:
        return by_outcome(rng, full[is_sampled], model)
    return compared(model.fit(full), full.assign(x=full["x"].where(is_sampled)), model, rng)


def nested(rng, rows=5000, alone=True):
    """Two controls for each case."""
    full = cohort(rng, rows).sort_values("time", ignore_index=True)[:-2]
    cases = np.flatnonzero(full["event"][:-2])
    members = [[case, *(case + 1 + rng.choice(len(full) - case - 1, 2, replace=False))] for case in cases]
    sets = pd.Series(np.repeat(cases, 3), np.ravel(members))
    model = lc.Cox(FORMULA, sets="set")
    if alone:
        sample = full.loc[sets.index].assign(set=sets.to_numpy()).reset_index(drop=True)
        return by_outcome(rng, sample, model)
    full["set"] = sets.groupby(level=0).last()
    return compared(model.fit(full), full.assign(x=full["x"].where(full["set"].notna())), model, rng)


def replicates(rng, rows=1500, validated=False):
    """The error has half the variance of `x`. Two in five have it measured again, or else exactly."""
    full = covariates(rng, rows)
    full = censored(full, rng.exponential(np.exp(-eta(full))), rng.uniform(0, 3, rows))
    data = full.assign(w1=rng.normal(full["x"], 0.7), w2=rng.normal(full["x"], 0.7))
    data = hidden(data, rng, x=0.6, w2=1) if validated else hidden(data, rng, x=1, w2=0.6)
    stated, model = {"x": lc.Conditional(replicates=["w1"] if validated else ["w1", "w2"])}, lc.Cox(FORMULA)
    return compared(model.fit(full), data, model, rng, conditionals=stated)


DESIGNS = {
    **{
        one: partial(parametric, distribution=one)
        for one in ("weibull", "lognormal", "loglogistic", "spline")
    },
    "fine_gray": fine_gray,
    "case_cohort": case_cohort,
    "case_cohort_whole": partial(case_cohort, alone=False),
    "replicates": replicates,
    "validated": partial(replicates, validated=True),
    "nested": nested,
    "nested_whole": partial(nested, alone=False),
}

if __name__ == "__main__":
    main(DESIGNS, 500)
