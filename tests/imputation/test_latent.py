"""Missingness that depends on a latent variable, in Beesley et al.'s three designs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import (
    ERRORS,
    SMC_MAY_MISFIT,
    assert_biased,
    assert_completes,
    assert_covers,
    assert_recovers,
    assert_within,
    expit,
    punched,
)

DESIGNS = {"cure": lc.simulate.cure, "mixed": lc.simulate.mixed, "mixture": lc.simulate.mixture}


def before_gaps(simulation):
    """What bounds the standard errors in `assert_recovers`."""
    return {"complete": simulation.model.fit(simulation.complete), "gapped": simulation.data}


def assert_finds_missingness(imps, column, truth):
    found = imps.diagnostics().loc[[f"missing({column})/{name}" for name in truth]]
    assert_within(found["mean"], list(truth.values()), found["sd"])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("method", "draws"),
    [("smc", "posterior"), ("smc", "bootstrap"), ("fcs", "posterior"), ("fcs", "bootstrap")],
)
def test_mechanism_c_is_recovered(design, method, draws):
    simulation = DESIGNS[design](8000, "C", seed=1)
    options = {"method": method, "draws": draws, "m": 8, "iterations": 40, "seed": 1}
    imps = lc.impute(simulation.data, simulation.model, missingness={"x2": "latent"}, **options)
    assert_recovers(imps.fit(), simulation.truth, **before_gaps(simulation))
    assert_recovers(imps.fit(use_latent=True), simulation.truth, **before_gaps(simulation))
    assert_finds_missingness(imps, "x2", simulation.missingness)
    assert imps.latent.shape == (8000, 8)
    assert np.corrcoef(imps.latent["latent"].mean(axis=1), simulation.latent)[0, 1] > 0.7


def test_the_complete_cases_miss_the_cure_intercept():
    simulation = lc.simulate.cure(60_000, "C", seed=1)
    # The odds of being uncured among complete cases, against those among all.
    shift = np.log(expit(-0.3) / expit(0.9))
    assert_recovers(
        simulation.model.fit(simulation.data, missing="drop"),
        {"incidence/Intercept": 0.5 + shift},
        rather_than=0.5,
    )


@pytest.mark.parametrize(("design", "term", "bias"), [("mixed", "x2", 0.085), ("mixture", "class1/x2", -0.1)])
def test_assuming_mar_is_biased_as_published_and_the_missingness_model_is_not(design, term, bias):
    simulation = DESIGNS[design](20_000, "C", seed=1)
    run = partial(lc.impute, simulation.data, simulation.model, m=10, iterations=25, seed=1)
    ignoring, modelled = run().fit(), run(missingness={"x2": "latent"}).fit()
    assert_recovers(ignoring, {term: 0.5 + bias}, **before_gaps(simulation))
    assert_recovers(modelled, simulation.truth, **before_gaps(simulation))
    # Both fits share their sampling error, so their difference shows the bias sharply.
    first, second = (pooled.table().loc[term] for pooled in (ignoring, modelled))
    error = np.hypot(first["mc_error"], second["mc_error"])
    assert np.sign(bias) * (first["estimate"] - second["estimate"]) > ERRORS * error


@pytest.mark.parametrize(("design", "formula"), [("mixed", "latent + y1"), ("cure", "latent + x1")])
def test_mechanism_d(design, formula):
    simulation = DESIGNS[design](8000, "D", seed=1)
    imps = lc.impute(
        simulation.data, simulation.model, missingness={"x2": formula}, m=8, iterations=40, seed=1
    )
    assert_recovers(imps.fit(), simulation.truth, **before_gaps(simulation))
    assert_finds_missingness(imps, "x2", simulation.missingness)
    assert not imps.notes


def visits(rng, n, slope_sd=0.0, count=4):
    """Long data, and each row's random intercept and slope."""
    t, x = np.tile(np.arange(count), n), np.repeat(rng.integers(0, 2, n), count)
    b = np.repeat(rng.normal(size=(n, 2)) * [1, slope_sd], count, axis=0)
    y = 0.5 + 0.5 * x + 0.2 * t + b[:, 0] + b[:, 1] * t + rng.normal(size=n * count)
    return pd.DataFrame({"id": np.repeat(np.arange(n), count), "t": t, "x": x, "y": y}), b


def dropped(rng, data, log_odds):
    leaves = (rng.random(len(data)) < expit(log_odds)) & (data["t"] > 0)
    return data.assign(y=data["y"].mask(leaves.groupby(data["id"]).cummax()))


TRUTH = {"Intercept": 0.5, "x": 0.5, "t": 0.2}


def test_dropout_driven_by_a_random_slope(rng):
    whole, b = visits(rng, 8000, 0.6, 5)
    data = dropped(rng, whole, -1.8 + 1.5 * b[:, 1]).sample(frac=1, random_state=0)
    model = lc.LinearMixed("y ~ x + t", groups="id", random="t")
    assert_biased(model.fit(data, missing="drop"), "t", 0.2)
    imps = lc.impute(
        data, model, missingness={"y": lc.Missingness("latent_t", dropout="t")}, m=6, iterations=80, seed=1
    )
    assert_recovers(imps.fit(), TRUTH, complete=model.fit(whole), gapped=data)
    assert_finds_missingness(imps, "y", {"Intercept": -1.8, "latent_t": 1.5})
    assert list(imps.latent.columns.levels[0]) == ["latent", "latent_t"]


def test_dropout_on_the_previous_outcome_and_any_function_of_the_intercept(rng):
    whole, b = visits(rng, 5000)
    previous = whole.groupby("id")["y"].shift().fillna(0)
    data = dropped(rng, whole, -2.5 + 0.4 * previous + 1.0 * (b[:, 0] > 0) + 0.5 * b[:, 0] * whole["x"])
    spec = lc.Missingness("previous(y) + I(latent > 0) + latent:x", dropout="t")
    imps = lc.impute(
        data, lc.LinearMixed("y ~ x + t", groups="id"), missingness={"y": spec}, m=6, iterations=60, seed=1
    )
    assert_recovers(imps.fit(), TRUTH, complete=imps.model.fit(whole), gapped=data)
    assert_finds_missingness(
        imps, "y", {"Intercept": -2.5, "previous(y)": 0.4, "I(latent > 0)": 1, "latent:x": 0.5}
    )


def small_trial(dropout, seed):
    rng = np.random.default_rng(seed)
    data, b = visits(rng, 100, count=3)
    return dropped(rng, data, -1 + 1.2 * b[:, 0]) if dropout else punched(data, rng, y=expit(1.2 * b[:, 0]))


@pytest.mark.parametrize("dropout", [None, "t"])
def test_intervals_cover_with_a_hundred_subjects(dropout):
    spec, model = (
        lc.Missingness("latent", fixed={"latent": 1.2}, dropout=dropout),
        lc.LinearMixed("y ~ x + t", groups="id"),
    )
    run = partial(lc.impute, model=model, missingness={"y": spec}, m=10, iterations=30)
    methods = {"marginal": run, "given latent": lambda data: run(data).fit(use_latent=True)}
    summary = lc.study(partial(small_trial, dropout), methods, TRUTH, replicates=150, seed=1)
    assert_covers(summary.assign(coverage=summary["coverage"].clip(upper=0.95)))
    with pytest.warns(lc.LacunarWarning, match="too narrow"):
        run(small_trial(dropout, 1), draws="bootstrap")


@SMC_MAY_MISFIT
@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_outcomes_missing_at_random_give_the_fit_to_the_observed_rows(btheb, method):
    model = lc.LinearMixed("bdi ~ bdi_pre + month + treatment + drug + length", groups="id")
    imps, direct = (
        lc.impute(btheb, model, method=method, m=200, iterations=20, seed=1),
        model.fit(btheb, missing="drop"),
    )
    assert_within(imps.fit().params, direct.params, imps.fit().table()["mc_error"])
    assert_completes(btheb, imps[0])


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_subject_and_visit_level_covariates_of_every_kind(rng, method):
    n = 3000
    data, _ = visits(rng, n)
    site, age = np.repeat(rng.choice(list("abcd"), n), 4), np.repeat(rng.normal(size=n), 4)
    data = data.assign(site=site, age=age, dose=rng.normal(age), on=1.0 * (rng.random(4 * n) < 0.5))
    data["y"] += 0.5 * (site == "c") + 0.4 * age - 0.3 * data["dose"] + 0.6 * data["on"]
    whole_subject = np.repeat(rng.random((n, 2)) < [0.5, 0.2], 4, axis=0)
    gapped = punched(
        data, rng, site=np.maximum(whole_subject[:, 0], 0.1), age=whole_subject[:, 1], dose=0.2, on=0.2, y=0.1
    )[3:]
    model = lc.LinearMixed("y ~ x + t + site + age + dose + on", groups="id")
    imps = lc.impute(gapped, model, method=method, m=8, iterations=25, seed=1)
    truth = TRUTH | {"site[T.c]": 0.5, "site[T.d]": 0, "age": 0.4, "dose": -0.3, "on": 0.6}
    # A site that is known at any visit is not lost.
    known = gapped.assign(site=gapped.groupby("id")["site"].transform("first"))
    assert_recovers(imps.fit(), truth, complete=model.fit(data[3:]), gapped=known)
    assert_completes(gapped, imps[0])
    assert (imps[0].groupby("id")[["site", "age"]].nunique() == 1).all(axis=None)


@pytest.mark.parametrize("seed", range(5))
def test_class_dependent_gaps_in_the_outcome_warn_until_the_coefficient_is_fixed(seed):
    simulation = lc.simulate.mixture(500, "C", missing="y", seed=seed)
    with pytest.warns(lc.ConvergenceWarning, match=r"missing\(y\)/latent.*fixed=.*lc.sensitivity"):
        assert not lc.impute(
            simulation.data, simulation.model, missingness={"y": "latent"}, m=10, seed=1
        ).converged
    held = lc.Missingness("latent", fixed={"latent": -1.7})
    imps = lc.impute(simulation.data, simulation.model, missingness={"y": held}, seed=1)
    assert imps.converged
    # The first class loses 65% of its outcomes and the second 25%, so the overall share would not bound it.
    first_class = simulation.data[simulation.latent == 1]
    complete = simulation.model.fit(simulation.complete)
    assert_recovers(imps.fit(), simulation.truth, complete=complete, gapped=first_class)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_automatic_length_gives_what_ten_times_as_long_does(design):
    simulation = DESIGNS[design](seed=1)
    imps = lc.impute(simulation.data, simulation.model, missingness={"x2": "latent"}, m=30, seed=1)
    short, long = imps.fit().table(), imps.extend(iterations=9 * imps.iterations).fit().table()
    assert imps.converged
    assert_within(short["estimate"], long["estimate"], np.hypot(short["mc_error"], long["mc_error"]) + 1e-9)


def test_several_missingness_models_and_a_column_named_only_there(colon):
    model = lc.Cure("Surv(time, status) ~ nodes + differ")
    missingness = {"nodes": lc.Missingness("latent * sex", fixed={"latent:sex": 0}), "differ": "latent"}
    imps = lc.impute(colon, model, missingness=missingness, m=3, iterations=5, seed=1)
    assert [name for name in imps.trace if name.startswith("missing(nodes)")] == [
        f"missing(nodes)/{t}" for t in ("Intercept", "latent", "sex")
    ]
    assert "'sex' predicts whether 'nodes' is missing, so it is an auxiliary column." in imps.notes
    assert np.isfinite(imps.fit(bootstrap=20).bse).all()


@pytest.mark.parametrize(
    ("model", "spec", "message"),
    [
        (lc.GLM("age ~ nodes"), "age", "changes nothing"),
        (None, "latent", "changes nothing"),
        (lc.Cure("Surv(time, status) ~ nodes"), "age", "Without `latent`"),
        (lc.Cure("Surv(time, status) ~ nodes"), "latent + nodes", "'nodes' is missing on 18 rows"),
        (
            lc.Cure("Surv(time, status) ~ nodes"),
            lc.Missingness("latent", fixed={"latnt": 1}),
            "Did you mean 'latent'",
        ),
        (
            lc.Cure("Surv(time, status) ~ nodes"),
            lc.Missingness("latent", dropout="time"),
            "needs repeated visits",
        ),
    ],
)
def test_mistakes_are_named(colon, model, spec, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.impute(colon, model, missingness={"nodes": spec})


@pytest.mark.parametrize("design", ["cure", "mixture"])
def test_a_covariate_that_acts_only_through_the_latent_variable(rng, design):
    x = rng.normal(size=4000)
    second = rng.random(4000) < expit(2 * x)
    if design == "cure":
        time = np.where(second, rng.exponential(size=4000), 50)
        data = pd.DataFrame({"x": x, "time": time, "event": second})
        model, term = lc.Cure("Surv(time, event) ~ 1", incidence="x"), "incidence/x"
    else:
        data = pd.DataFrame({"x": x, "y": rng.normal(5 * second)})
        model, term = lc.Mixture("y ~ 1", membership="x"), "membership2/x"
    imps = lc.impute(punched(data, rng, x=0.5), model, m=10, iterations=20, seed=1)
    assert_recovers(imps.fit(), {term: 2}, complete=model.fit(data), gapped=imps.data)


@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_mixtures_of_counts_and_of_binary_outcomes_are_recovered(rng, family, column):
    x, w = rng.normal(size=(2, 10_000))
    eta = np.where(rng.random(len(x)) < expit(3 * w), 1 - x, x - 1)
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta))
    # Gaps in x follow the outcome, which biases the complete cases.
    whole = pd.DataFrame({"x": x, "w": w, "y": y})
    data = punched(whole, rng, **{column: 0.1 + 0.4 * (y > 0 if column == "x" else x > 0)})
    model = lc.Mixture("y ~ x", family, membership="w")
    pooled = lc.impute(data, model, m=8, iterations=40, seed=1).fit()
    truth = {"membership2/Intercept": 0, "membership2/w": 3}
    truth |= {"class1/Intercept": -1, "class1/x": 1, "class2/Intercept": 1, "class2/x": -1}
    assert_recovers(pooled, truth, complete=model.fit(whole), gapped=data)
    if column == "x":
        assert_biased(model.fit(data, missing="drop"), "class1/Intercept", -1)
