"""Bias and coverage under the further models: python benches/models.py [REPLICATES] [DESIGN ...].

Each has an interaction of a binary `z` with an incomplete `x`, whose gaps depend on the outcome. `x` is the
colon trial's count of positive nodes, by its logarithm, or in the "skewed" designs as it is.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc
from after import hidden, imputed, main, patients

TRUTH = {"x": 0.5, "z": 0.5, "x:z": 0.5}


def covariates(rng, rows, skewed=False):
    nodes = rng.choice(patients()["nodes"], rows)
    x = (nodes - 3.6) / 3.5 if skewed else (np.log(nodes + rng.uniform(0.5, 1.5, rows)) - 1.3) / 0.63
    return pd.DataFrame({"x": x, "z": rng.binomial(1, expit(0.4 * x))})


def eta(data):
    return 0.5 * (data["x"] + data["z"] + data["x"] * data["z"]).to_numpy()


def compared(full, data, model, rng, truth=TRUTH, **options):
    fits = {
        "complete": model.fit(full),
        "smc": imputed(data, model, rng, method="smc", **options).fit(),
        "fcs": imputed(data, model, rng, method="fcs", **options).fit(),
    }
    return {
        f"{term}, {method}": (*fit.table().loc[term, ["estimate", "conf_low", "conf_high"]], value)
        for term, value in truth.items()
        for method, fit in fits.items()
    }


def by_row(rng, full, model, is_high, **options):
    return compared(full, hidden(full, rng, x=0.2 + 0.3 * is_high), model, rng, **options)


def negative_binomial(rng, rows=800):
    full = covariates(rng, rows)
    full["y"] = rng.poisson(np.exp(eta(full)) * rng.gamma(2, 0.5, rows))
    return by_row(rng, full, lc.GLM("y ~ x * z", "negative_binomial"), full["y"] > 1)


def ordinal(rng, rows=1000):
    full = covariates(rng, rows)
    full["y"] = np.digitize(rng.logistic(eta(full)), [-1, 0.3, 1.5])
    return by_row(rng, full, lc.GLM("y ~ x * z", "ordinal"), full["y"] > 1)


def multinomial(rng, rows=1500):
    full = covariates(rng, rows)
    full["y"] = (np.outer(eta(full), [0, 1, -1]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    truth = {"1/x": 0.5, "1/x:z": 0.5, "2/x:z": -0.5}
    return by_row(rng, full, lc.GLM("y ~ x * z", "multinomial"), full["y"] == 1, truth=truth)


def trials(rng, rows=500):
    full = covariates(rng, rows).assign(n=rng.integers(1, 9, rows))
    full["y"] = rng.binomial(full["n"], expit(eta(full) - 0.5))
    return by_row(rng, full, lc.GLM("cbind(y, n - y) ~ x * z", "binomial"), full["y"] > full["n"] / 2)


def causes(rng, rows=1200, alone=False):
    """`x` raises the first cause's hazard, and lowers the second's."""
    full = covariates(rng, rows)
    hazards = np.array([0.3 * np.exp(eta(full)), 0.4 * np.exp(-0.8 * full["x"])])
    times = np.array([rng.uniform(0, 5, rows), *rng.exponential(1 / hazards)])
    full = full.assign(time=times.min(axis=0), cause=times.argmin(axis=0))
    if alone:
        return by_row(rng, full, lc.Cox("Surv(time, cause == 1) ~ x * z"), full["cause"] == 1)
    model, truth = lc.CompetingRisks("Surv(time, cause) ~ x * z"), {"1/x": 0.5, "1/x:z": 0.5, "2/x": -0.8}
    return by_row(rng, full, model, full["cause"] == 1, truth=truth)


def repeated(rng, subjects, visits):
    full = covariates(rng, subjects).rename_axis("id").reset_index()
    return full.loc[full.index.repeat(visits)].assign(visit=np.tile(np.arange(visits), subjects))


def by_subject(rng, full, is_high):
    chance = 0.2 + 0.3 * is_high.groupby(full["id"]).any()
    return full.assign(x=full["x"].mask(full["id"].map(rng.random(len(chance)) < chance)))


def intervals(rng, subjects=800, varying=False):
    """Five yearly intervals. `z` switches on at a random one; or `x` drifts, with a gap at each visit."""
    full = repeated(rng, subjects, 5).reset_index(drop=True)
    if varying:
        full["x"] = 0.8 * full["x"] + 0.6 * rng.normal(size=len(full))
    else:
        full["z"] = 1 * (full["visit"] >= rng.integers(0, 6, subjects)[full["id"]])
    wait = rng.exponential(1 / (0.15 * np.exp(eta(full))))
    full = full.assign(start=full["visit"], stop=full["visit"] + wait.clip(max=1), event=1 * (wait < 1))
    full = full[full.groupby("id")["event"].cumsum() == full["event"]]
    model = lc.Cox("Surv(start, stop, event) ~ x * z", id="id")
    if varying:
        return by_row(rng, full, model, full["event"])
    return compared(full, by_subject(rng, full, full["event"] == 1), model, rng)


def periods(rng, subjects=1000, level=-1.5):
    """Discrete time, with a strong effect of `x`, which 40% lack. Only the fits with `id` should hold."""
    full = covariates(rng, subjects).rename_axis("id").reset_index()
    events = rng.random((subjects, 5)) < expit(
        level + 0.1 * np.arange(5) + full.eval("x + 0.5 * z").to_numpy()[:, None]
    )
    onset, end = (
        np.where(events.any(axis=1), events.argmax(axis=1) + 1, 6),
        rng.integers(1, 12, subjects).clip(max=5),
    )
    full = full.assign(time=np.minimum(onset, end), event=1 * (onset <= end))
    data = hidden(full, rng, x=0.4 + 0.4 * (full["event"] - full["event"].mean()))
    long, plain = (
        partial(lc.person_periods, time="time", event="event"),
        lc.GLM("event ~ C(period) + x + z", "binomial"),
    )
    model, cox = replace(plain, id="id"), lc.Cox("Surv(time, event) ~ x + z")
    fits = {
        "complete": model.fit(long(full)),
        "id, default": imputed(long(data), model, rng, method=None).fit(),
        "id, smc": imputed(long(data), model, rng).fit(),
        "id, fcs": imputed(long(data), model, rng, method="fcs").fit(),
        "Cox, then map": imputed(data, cox, rng).map(long).fit(plain),
        "groups": imputed(long(data), plain, rng, groups="id").fit(),
        "row by row": imputed(long(data), plain, rng).fit(),
    }
    columns = ["estimate", "conf_low", "conf_high"]
    return {
        f"{term}, {name}": (*fit.table().loc[term, columns], value)
        for term, value in {"x": 1.0, "z": 0.5}.items()
        for name, fit in fits.items()
    }


def mixed(rng, family="binomial", subjects=400, random="1"):
    """A baseline `x` is missing by the first outcome, and a fifth of the later outcomes at random."""
    full = repeated(rng, subjects, 5).reset_index(drop=True)
    effects = rng.normal(0, [1, 0.3] if family == "binomial" else [0.5, 0.15], (subjects, 2))[full["id"]]
    linear = eta(full) - 0.5 + effects[:, 0] + (random != "1") * effects[:, 1] * (full["visit"] - 2)
    spread = rng.gamma(2, 0.5, len(full)) if family == "negative_binomial" else 1.0
    full["y"] = (
        rng.binomial(1, expit(linear)) if family == "binomial" else rng.poisson(np.exp(linear) * spread)
    )
    data = hidden(
        by_subject(rng, full, (full["y"] > 0) & (full["visit"] == 0)), rng, y=0.2 * (full["visit"] > 0)
    )
    return compared(full, data, lc.GLMM("y ~ x * z + visit", family, groups="id", random=random), rng)


def dropout(rng, subjects=500):
    """Subjects with a high random effect leave sooner, so that the outcomes are missing not at random."""
    full = repeated(rng, subjects, 6).reset_index(drop=True)
    effect = rng.normal(0, 1.5, subjects)[full["id"]]
    full["y"] = rng.binomial(1, expit(0.5 * full["z"] - 0.3 * full["visit"] + 0.5 + effect))
    leaves = (rng.random(len(full)) < expit(-1.8 + 0.8 * effect)) & (full["visit"] > 0)
    data = full.assign(y=full["y"].mask(leaves.groupby(full["id"]).cumsum() > 0))
    model, why = lc.GLMM("y ~ z + visit", groups="id"), {"y": lc.Missingness("latent", dropout="visit")}
    fits = {
        "complete": model.fit(full),
        "with its model": imputed(data, model, rng, missingness=why).fit(),
        "as if at random": imputed(data, model, rng).fit(),
    }
    columns = ["estimate", "conf_low", "conf_high"]
    return {f"visit, {name}": (*fit.table().loc["visit", columns], -0.3) for name, fit in fits.items()}


def matched(rng, controls=1, by_set=False, skewed=False, sets=800, variant=None):
    """A rare disease: each case is drawn from 200 people of its age, in proportion to their odds."""
    age = np.repeat(rng.normal(size=sets), 200)
    people = covariates(rng, len(age), skewed).assign(age=age, set=np.arange(len(age)) // 200)
    people["x"] = (0.5 * people["x"] if skewed else people["x"]) + 0.4 * age
    odds = 0.5 * people["x"] - 0.25 * people["x"] ** 2 if variant == "square" else eta(people)
    case = (np.asarray(odds) + rng.gumbel(size=len(age))).reshape(sets, 200)[:, controls:].argmax(axis=1)
    place = np.tile(np.arange(200), sets) - controls
    full = people.assign(case=1 * (place == np.repeat(case, 200)))
    full = full[(full["case"] == 1) | (place < 0)].reset_index(drop=True)
    model = lc.ConditionalLogit("case ~ x * z", strata="set", matching=None if by_set else ["age"])
    if variant == "square":
        model, truth = replace(model, formula="case ~ x + I(x^2) + z"), {"x": 0.5, "I(x ^ 2)": -0.25}
        return by_row(rng, full, model, full["case"], truth=truth)
    gaps = dict.fromkeys(["x", "z"] if variant == "both" else ["x"], 0.2 + 0.3 * full["case"])
    return compared(full, hidden(full, rng, **gaps), model, rng)


def paper(rng, **design):
    """Seaman and Keogh's own designs, which have no interaction."""
    by_set = design.pop("by_set", False)
    made = lc.simulate.matched(seed=int(rng.integers(2**32)), **design)
    model = lc.ConditionalLogit(
        "case ~ xcat + xa + xb", strata="set", matching=None if by_set else ["scat", "scon"]
    )
    return compared(made.complete, made.data, model, rng, dict(made.truth))


DESIGNS = {one.__name__: one for one in (negative_binomial, ordinal, multinomial, trials, causes, intervals)}
DESIGNS |= {
    "one_cause": partial(causes, alone=True),
    "time_varying": partial(intervals, varying=True),
    "periods": periods,
    "periods_common": partial(periods, level=0.0),
    "mixed_logistic": mixed,
    "mixed_poisson": partial(mixed, family="poisson"),
    "mixed_negative_binomial": partial(mixed, family="negative_binomial"),
    "mixed_slopes": partial(mixed, random="visit"),
    "dropout": dropout,
    "matched_1": matched,
    "matched_4": partial(matched, controls=4, sets=500),
    "by_set_1": partial(matched, by_set=True),
    "by_set_4": partial(matched, controls=4, by_set=True, sets=500),
    "paper_1": partial(paper, mechanism="MAR-A"),
    "paper_4_by_set": partial(paper, mechanism="MAR-B", controls=4, by_set=True),
    "paper_1_by_set": partial(paper, mechanism="MAR-B", by_set=True),
    "paper_skewed": partial(paper, design="skewed"),
    "paper_interaction": partial(paper, design="interaction"),
    "matched_both": partial(matched, controls=4, sets=500, variant="both"),
    "by_set_both": partial(matched, controls=4, sets=500, by_set=True, variant="both"),
    "matched_square": partial(matched, controls=4, sets=500, variant="square"),
    "by_set_square": partial(matched, controls=4, sets=500, by_set=True, variant="square"),
    "matched_skewed": partial(matched, controls=4, skewed=True),
}

if __name__ == "__main__":
    main(DESIGNS, 500)
