"""Imputation under the models of `benches/models.py`: short runs of its simulations, and what it chooses."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
import models
from lacunar.errors import collected_warnings
from support import ERRORS, assert_biased, assert_recovers, assert_within, punched

BIG = {
    "negative_binomial": {"rows": 8000},
    "ordinal": {"rows": 12_000},
    "multinomial": {"rows": 40_000},
    "trials": {"rows": 6000},
    "causes": {"rows": 8000},
    "one_cause": {"rows": 8000},
    "intervals": {"subjects": 7000},
    "time_varying": {"subjects": 6000},
    "mixed_logistic": {"subjects": 7000},
    "mixed_poisson": {"subjects": 1600},
    "matched_1": {"sets": 11_000},
    "matched_4": {"sets": 8000},
    "by_set_1": {"sets": 11_000},
    "by_set_4": {"sets": 8000},
    "matched_skewed": {"sets": 14_000},
    "matched_square": {"sets": 4000},
}


def drawn(name, monkeypatch, **size):
    """The design's complete data, data with gaps, model and truth."""
    monkeypatch.setattr(
        models, "compared", lambda full, data, model, _, truth=models.TRUTH: (full, data, model, truth)
    )
    return models.DESIGNS[name](np.random.default_rng(1), **size)


@pytest.mark.parametrize("name", BIG)
def test_the_plain_call_keeps_an_interaction_when_gaps_follow_the_outcome(name, monkeypatch):
    full, data, model, truth = drawn(name, monkeypatch, **BIG[name])
    with collected_warnings():
        fit, terms = lc.impute(data, model, m=8, seed=1).fit(), list(truth)
    # The errors must be small enough to show the loss of half a coefficient.
    assert (ERRORS * fit.bse[terms] < np.abs(list(truth.values())) / 2).all()
    assert_within(fit.params[terms], list(truth.values()), fit.bse[terms])
    assert_within(fit.params[terms], model.fit(full).params[terms], fit.bse[terms])


def test_dropout_by_the_random_effect_is_corrected_for_a_binary_outcome():
    found = models.dropout(np.random.default_rng(1), subjects=1500)
    errors = {
        name: (estimate - truth) / ((high - low) / 3.92)
        for name, (estimate, low, high, truth) in found.items()
    }
    assert abs(errors["visit, with its model"]) < ERRORS < abs(errors["visit, as if at random"])


def test_matched_sets_take_smc_just_where_fcs_would_be_incompatible():
    data = lc.datasets.load("bdendo")
    for right, method in {
        "ob + est": "fcs",
        "ob + est * age": "fcs",
        "ob * est": "smc",
        "log1p(duration)": "smc",
    }.items():
        imps = lc.impute(data, lc.ConditionalLogit(f"case ~ {right}", strata="set"), m=2, seed=1)
        assert imps._setup.model.method == method


def test_one_cause_is_imputed_with_the_hazards_of_all():
    data = lc.datasets.load("mgus")
    imps = lc.impute(data, lc.Cox("Surv(time, cause == 'progression') ~ hgb + age"), m=2, seed=1)
    assert "death" in imps.plan
    assert list(imps.fit().params.index) == ["hgb", "age"]


def outcomes():
    load = lc.datasets.load
    heart = load("heart").assign(age=lambda d: d["age"].mask(d["id"] % 5 == 0))
    colon = load("colon")[:400].assign(most=40)
    return {
        "glmm": (load("toenail"), lc.GLMM("outcome ~ treatment + month", groups="id"), "treatment", {}),
        "competing": (
            load("mgus")[:500],
            lc.CompetingRisks("Surv(time, cause) ~ sex + hgb", censored="censored"),
            "sex",
            {"times": 60},
        ),
        "start-stop": (
            heart,
            lc.Cox("Surv(start, stop, event) ~ surgery + age", id="id"),
            "surgery",
            {"times": 60},
        ),
        "negative-binomial": (colon, lc.GLM("nodes ~ sex + differ", "negative_binomial"), "sex", {}),
        "ordinal": (
            colon,
            lc.GLM("C(differ, levels=['well', 'moderate', 'poor']) ~ sex + nodes", "ordinal"),
            "sex",
            {},
        ),
        "multinomial": (colon, lc.GLM("differ ~ sex + nodes", "multinomial"), "sex", {}),
        "cbind": (colon, lc.GLM("cbind(nodes, most - nodes) ~ sex + differ", "binomial"), "sex", {}),
    }


@pytest.mark.parametrize("name", outcomes())
def test_each_goes_from_a_saved_run_to_the_report(name, tmp_path):
    data, model, column, when = outcomes()[name]
    lc.save(lc.impute(data, model, m=4, seed=1), tmp_path / "run")
    imps = lc.load(tmp_path / "run")
    fit = imps.fit()
    effect = lc.marginal(imps, column, **when)
    assert ((effect["conf_low"] < effect["estimate"]) & (effect["estimate"] < effect["conf_high"])).all()
    reduced = type(model)(**vars(model) | {"formula": model.formula.replace(f"{column} + ", "")})
    ratio = 2 * (model.fit(imps[0]).loglik - reduced.fit(imps[0]).loglik)
    test = lc.compare(imps[0], model, reduced)
    assert test.statistic * test.df_num == pytest.approx(ratio, abs=1e-4)
    assert 0 < lc.compare(imps, model, reduced).p_value <= 1
    resampled = lc.bootstrap(data, model, replicates=30, seed=1)
    assert_within(resampled.params, fit.params, fit.bse / 2)
    lc.report(imps, tmp_path / "report.html")
    assert model._description()[0].split(" ", 1)[1] in (tmp_path / "report.html").read_text()


def test_a_covariate_that_acts_on_a_competing_cause_is_unbiased_for_the_cause_of_interest(rng):
    x = rng.normal(size=20_000)
    times = np.array([rng.uniform(0, 4, len(x)), *rng.exponential(np.exp([1 - 0.5 * x, -1.5 * x]))])
    data = punched(
        pd.DataFrame({"x": x, "time": times.min(axis=0), "cause": times.argmin(axis=0)}), rng, x=0.6
    )

    def fit(data, event, method=None):
        return lc.impute(data, lc.Cox(f"Surv(time, {event}) ~ x"), method=method, m=8, seed=1).fit()

    assert_recovers(fit(data, "cause == 1"), {"x": 0.5}, rather_than=[0.3])
    # With the other cause taken for censoring, a kernel gives the wrong answer. The default sees that.
    merged = data.assign(cause=1 * (data["cause"] == 1))
    with pytest.warns(lc.LacunarWarning, match="takes its regressions to be true"):
        assert_biased(fit(merged, "cause", "smc"), "x", 0.5)
    assert_recovers(fit(merged, "cause"), {"x": 0.5}, rather_than=[0.3])
