"""Coverage and test size of what follows a fit: python benches/after.py [REPLICATES] [DESIGN ...].

A design takes a random generator, and gives for each quantity its estimate, its limits and its truth. A test
gives its p-value under the null. Covariates are those of the colon trial's patients, resampled.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc
from lacunar.errors import collected_warnings
from lacunar.native import default_threads

LARGE = 400_000


@cache
def patients():
    colon = lc.datasets.load("colon").dropna()
    columns = {
        "nodes": colon["nodes"],
        "age": (colon["age"] - 60) / 12,
        "poor": 1.0 * (colon["differ"] == "poor"),
    }
    return pd.DataFrame(columns | {"sex": colon["sex"]}).reset_index(drop=True)


def cohort(rng, rows):
    data = patients().iloc[rng.integers(len(patients()), size=rows)].reset_index(drop=True)
    return data.assign(arm=rng.binomial(1, expit(0.5 * data["age"])), noise=rng.choice(list("abc"), rows))


def hidden(data, rng, **chances):
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < p) for name, p in chances.items()})


def row(table, truth, place=0):
    return (*table[["estimate", "conf_low", "conf_high"]].to_numpy()[place], truth)


def imputed(data, model, rng, **options):
    """The model is true here, so it is believed. A chance warning of misfit says nothing."""
    with collected_warnings():
        return lc.impute(data, model, seed=int(rng.integers(2**32)), **{"method": "smc"} | options)


def risk(data):
    return expit(-1.2 + 0.15 * data["nodes"] + 0.3 * data["age"] + data["arm"] * (0.5 + 0.6 * data["poor"]))


def with_binary_outcome(rng, rows):
    data = cohort(rng, rows)
    return data.assign(y=rng.binomial(1, risk(data)))


LOGISTIC = lc.GLM("y ~ arm * poor + nodes + age", "binomial")


@cache
def logistic_population():
    everyone = with_binary_outcome(np.random.default_rng(0), LARGE)
    return lc.performance(everyone, LOGISTIC)["estimate"]


def logistic(rng, rows=800):
    """A third of `nodes` and of `poor` is missing, more often after an event."""
    full = with_binary_outcome(rng, rows)
    data = hidden(full, rng, nodes=0.2 + 0.3 * full["y"], poor=0.2 + 0.3 * full["y"])
    imps = imputed(data, LOGISTIC, rng)
    fit, performance, described = (
        imps.fit(),
        lc.performance(imps),
        lc.describe(imps, columns=["nodes", "poor"]),
    )
    # A marginal effect is about the rows at hand.
    untreated, treated, is_poor = risk(full.assign(arm=0)), risk(full.assign(arm=1)), full["poor"] == 1
    half = 1.96 * described["std_error"]
    described = described.assign(
        conf_low=described["estimate"] - half, conf_high=described["estimate"] + half
    )
    larger = lc.GLM(f"{LOGISTIC.formula} + noise", "binomial")
    return {
        "contrast": row(fit.contrast("arm + arm:poor"), 1.1),
        "risk difference": row(lc.marginal(fit, "arm"), (treated - untreated).mean()),
        "risk ratio": row(lc.marginal(fit, "arm", scale="ratio"), treated.mean() / untreated.mean()),
        "standardised risk": row(lc.marginal(fit, "arm", scale="mean"), untreated.mean()),
        "difference in an imputed group": row(
            lc.marginal(fit, "arm", by="poor"), (treated - untreated)[is_poor].mean(), 1
        ),
        "average slope": row(lc.marginal(fit, "nodes"), (0.15 * risk(full) * (1 - risk(full))).mean()),
        "fit to an imputed subgroup": row(imps.fit(where="poor == 0").contrast("arm"), 0.5),
        "auc": row(performance, logistic_population()["auc"]),
        "brier": row(performance, logistic_population()["brier"], 1),
        "Table 1 mean": row(described, patients()["nodes"].mean()),
        "Table 1 share": row(described, patients()["poor"].mean(), 1),
        "compare": lc.compare(imputed(data, larger, rng), larger, LOGISTIC).p_value,
    }


def linear(rng, rows=400):
    """`nodes` is missing on 40% of the rows, more often at high outcomes. The test is of a term in it."""
    full = cohort(rng, rows)
    full["y"] = 0.2 * full["nodes"] + 0.5 * full["age"] + rng.normal(size=rows)
    explained = (0.2 * patients()["nodes"] + 0.5 * patients()["age"]).var(ddof=0)
    data = hidden(full, rng, nodes=expit(-0.9 + 0.6 * full["y"]))
    model, larger = lc.GLM("y ~ nodes + age"), lc.GLM("y ~ nodes * noise + age")
    return {
        "r_squared": row(lc.performance(imputed(data, model, rng)), explained / (explained + 1)),
        "compare": lc.compare(imputed(data, larger, rng), larger, model).p_value,
    }


def hazard(data):
    return 0.3 * np.exp(0.08 * data["nodes"] - 0.5 * data["arm"] + 0.6 * data["poor"])


def with_survival(rng, rows):
    data = cohort(rng, rows)
    event, censored = rng.exponential(1 / hazard(data)), rng.uniform(1, 6, rows)
    return data.assign(time=np.minimum(event, censored), status=1 * (event < censored))


COX = lc.Cox("Surv(time, status) ~ arm + nodes + poor")


@cache
def survival_population():
    everyone = with_survival(np.random.default_rng(0), LARGE)
    survival = np.exp(-2 * hazard(everyone))[everyone["poor"] == 1].mean()
    return survival, lc.performance(everyone, COX)["estimate"].item()


def survival(rng, rows=600):
    full = with_survival(rng, rows)
    data = hidden(full, rng, nodes=0.2 + 0.2 * full["status"], poor=0.2 + 0.2 * full["status"])
    imps, larger = imputed(data, COX, rng), lc.Cox(f"{COX.formula} + poor:arm + poor:sex + sex")
    untreated, treated = (np.exp(-2 * hazard(full.assign(arm=arm))).mean() for arm in (0, 1))
    return {
        "standardised survival": row(lc.marginal(imps, "arm", times=2, scale="mean"), untreated),
        "survival difference": row(lc.marginal(imps, "arm", times=2), treated - untreated),
        "Kaplan-Meier of an imputed group": row(
            lc.kaplan_meier(imps, "Surv(time, status) ~ poor", times=2), survival_population()[0], 1
        ),
        "concordance": row(lc.performance(imps), survival_population()[1]),
        "compare": lc.compare(imputed(data, larger, rng), larger, COX).p_value,
    }


def people(rng, clusters, size):
    """`u` is never seen. It raises the outcomes and the slope of `x`, and the chance of being sampled."""
    cluster = np.repeat(np.arange(clusters), size)
    stratum, shared = cluster % 10, rng.normal(size=(2, clusters))[:, cluster]
    u, z = rng.normal(size=(2, len(cluster)))
    x = 0.4 * u + 0.3 * z + 0.3 * shared[0] + rng.normal(size=len(u))
    eta = 0.6 * u + x * (0.5 + 0.3 * u) + 0.3 * z + 0.3 * shared[1] + 0.1 * (stratum - 4.5)
    event, censored = rng.exponential(np.exp(-eta)), rng.uniform(0, 3, len(u))
    outcomes = {
        "y": eta + rng.normal(size=len(u)),
        "case": rng.binomial(1, expit(eta)),
        "time": np.minimum(event, censored),
        "status": 1 * (event < censored),
    }
    design = {"psu": cluster, "stratum": stratum, "w": 1 / (0.05 + 0.6 * expit(1.5 * u))}
    return pd.DataFrame({"x": x, "z": z, "noise": rng.choice(list("abcd"), len(u))} | outcomes | design)


SURVEYED = {
    "linear": partial(lc.GLM, "y ~ x + z"),
    "logistic": partial(lc.GLM, "case ~ x + z", "binomial"),
    "Cox": partial(lc.Cox, "Surv(time, status) ~ x + z"),
}


@cache
def census():
    everyone = people(np.random.default_rng(0), 100_000, 10)
    return {name: model().fit(everyone).params["x"] for name, model in SURVEYED.items()} | {
        "mean": everyone["y"].mean()
    }


def survey(rng, models=tuple(SURVEYED)):
    """About 1,400 people, in 10 strata of 4 clusters. A third of `x` and a quarter of `y` is missing."""
    everyone = people(rng, 40, 100)
    sample = everyone[rng.random(len(everyone)) < 1 / everyone["w"]].reset_index(drop=True)
    design, found = {"weights": "w", "cluster": "psu", "sampling_strata": "stratum"}, {}
    light = 1.0 * (sample["w"] < sample["w"].median())
    for name in models:
        model, truth = SURVEYED[name](**design), census()[name]
        seen = {"linear": sample["z"] > 0, "logistic": sample["case"], "Cox": sample["status"]}[name]
        data = hidden(sample, rng, x=0.1 + 0.3 * seen + 0.2 * (1 - light), y=0.4 - 0.3 * light)
        imps = imputed(data, model, rng)
        found[name] = row(imps.fit().contrast("x"), truth)
        found[f"{name}, fcs"] = row(imputed(data, model, rng, method="fcs").fit().contrast("x"), truth)
        found[f"{name}, imputed without the design"] = row(
            imputed(data, SURVEYED[name](), rng).fit(model).contrast("x"), truth
        )
        found[f"{name}, complete data"] = row(model.fit(sample).contrast("x"), truth)
        found[f"{name}, complete data unweighted"] = row(SURVEYED[name]().fit(sample).contrast("x"), truth)
        if name == "linear":
            larger = lc.GLM("y ~ x + z + noise", **design)
            found["joint test"] = imputed(data, larger, rng).fit().test("noise").p_value
    return found


def uneven(rng, rows=2000, replicates=200):
    """The noise is largest at the ends of `x`, and half the outcomes are missing at random."""
    x = rng.normal(size=rows)
    data = hidden(pd.DataFrame({"x": x, "y": x + x**2 * rng.normal(size=rows)}), rng, y=0.5)
    robust, seed = lc.GLM("y ~ x", robust=True), int(rng.integers(2**32))
    return {
        "Rubin's rules, robust errors": row(imputed(data, robust, rng).fit().contrast("x"), 1.0),
        "complete cases, robust errors": row(robust.fit(data, missing="drop").contrast("x"), 1.0),
        "bootstrap": row(
            lc.bootstrap(data, lc.GLM("y ~ x"), method="smc", replicates=replicates, seed=seed).contrast("x"),
            1.0,
        ),
    }


def bootstrapped_survey(rng):
    """As the survey, with two clusters in each stratum."""
    everyone = people(rng, 20, 100)
    sample = everyone[rng.random(len(everyone)) < 1 / everyone["w"]].reset_index(drop=True)
    model = SURVEYED["linear"](weights="w", cluster="psu", sampling_strata="stratum")
    fit = lc.bootstrap(
        hidden(sample, rng, y=0.3), model, method="smc", replicates=100, seed=int(rng.integers(2**32))
    )
    return {"bootstrap": row(fit.contrast("x"), census()["linear"])}


DESIGNS = {one.__name__: one for one in (logistic, linear, survival, survey, uneven, bootstrapped_survey)}
DESIGNS["uneven_small"] = partial(uneven, rows=400)


def replicate(design, number):
    with collected_warnings(), default_threads(1):
        return design(np.random.default_rng([1, number]))


def summary(results):
    """A row for each quantity. A test's `coverage` is the share of p-values above 0.05."""
    rows = {}
    for name in results[0]:
        values = np.array([one[name] for one in results])
        if values.ndim == 1:
            rows[name] = {"coverage": np.mean(values > 0.05)}
            continue
        estimate, low, high, truth = values.T
        errors = (estimate - truth) / abs(truth.mean())
        coverage = np.mean((low <= truth) & (truth <= high))
        rows[name] = {
            "coverage": coverage,
            "bias": errors.mean(),
            "bias_mcse": errors.std() / len(errors) ** 0.5,
        }
    return pd.DataFrame(rows).T


def main(designs, count):
    count = int(sys.argv[1]) if len(sys.argv) > 1 else count
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[2:] or designs:
            results = list(pool.map(partial(replicate, designs[name]), range(count), chunksize=5))
            print(
                f"\n{name}, {count} replicates, in per cent\n{(100 * summary(results)).round(1).to_string()}",
                flush=True,
            )


if __name__ == "__main__":
    main(DESIGNS, 1000)
