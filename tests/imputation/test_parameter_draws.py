"""Imputations from sparse data against the exact posterior, and from nearly as many columns as rows."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_within, expit, punched

M = 4000


@pytest.mark.parametrize("iterations", ["auto", 6])
@pytest.mark.parametrize(("events", "rows"), [(1, 100), (4, 400), (0, 60)])
def test_a_rare_condition_is_imputed_at_its_posterior_mean(events, rows, iterations):
    """The last case's other value is seen only on a row that the model is not fitted to."""
    rare = np.r_[np.ones(events), np.zeros(rows - events), np.full(200, np.nan), 1.0]
    data = pd.DataFrame({"rare": rare, "fitted": np.arange(len(rare)) < len(rare) - 1})
    conditionals = {"rare": lc.Conditional("1", fit_where="fitted")}
    imps = lc.impute(data, conditionals=conditionals, m=M, iterations=iterations, seed=1)
    shares = imps.trace.groupby("chain").last()["mean(rare)"]

    # Evenly spaced quantiles of the intercept's Cauchy prior.
    log_odds = 10 * np.tan(np.pi * (np.arange(1, 200_000) / 200_000 - 0.5))
    weights = np.exp(events * log_odds - rows * np.logaddexp(0, log_odds))
    exact = np.average(expit(log_odds.clip(-700, 700)), weights=weights)
    assert_within(shares.mean(), exact, shares.std() / np.sqrt(M))


@pytest.mark.parametrize("family", ["binomial", "multinomial", "ordinal", "poisson"])
def test_unrelated_predictors_do_not_make_a_rare_value_common(rng, family):
    data = pd.DataFrame(rng.normal(size=(800, 10))).add_prefix("x")
    rare = [1, 1, 1, 1] if family == "binomial" else [1, 1, 2, 2]
    data["rare"] = np.r_[rare, np.zeros(396), np.full(400, np.nan)]
    with lc.errors.collected_warnings():
        imps = lc.impute(data, conditionals={"rare": lc.Conditional(family=family)}, m=200, seed=1)
    # The observed share is 1%, with a standard error of half that.
    assert 0.005 < np.mean([(frame["rare"][400:] > 0).mean() for frame in imps]) < 0.025


@pytest.mark.parametrize("family", ["gaussian", "flexible", None, "bounded"])
@pytest.mark.parametrize("columns", [30, 50, 90])
def test_as_many_columns_as_rows(rng, columns, family):
    whole = pd.DataFrame(0.6 * rng.normal(size=(60, 1)) + 0.8 * rng.normal(size=(60, columns))).add_prefix(
        "x"
    )
    gapped = list(whole.columns[:10])
    data = punched(whole, rng, **dict.fromkeys(gapped, 0.15))
    stated = (
        lc.Conditional(family="gaussian", bounds=(-50, 50))
        if family == "bounded"
        else lc.Conditional(family=family)
    )
    imps = lc.impute(data, conditionals=dict.fromkeys(gapped, stated), m=4, iterations=10, seed=1)
    gaps = data.isna().to_numpy()
    drawn = np.array([frame.to_numpy()[gaps] for frame in imps])
    # Each column's spread is known from about 50 rows, and there are ten columns.
    assert_within(drawn.std(), whole.to_numpy().std(), np.sqrt(1 / (2 * 500) + 1 / (2 * gaps.sum())))
    # The columns share a third of their variance, and the imputations must use that.
    assert np.corrcoef(drawn.mean(axis=0), whole.to_numpy()[gaps])[0, 1] > 0.2
    # The widest table bounds its predictors instead.
    assert any("weaker slopes are shrunk" in note for note in imps.notes) == (columns < 90)


@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
@pytest.mark.parametrize("family", ["gaussian", "flexible"])
def test_shrinkage_leaves_a_strong_predictor_alone(rng, family, draws):
    whole = pd.DataFrame(rng.normal(size=(120, 40))).add_prefix("z")
    whole["x"] = rng.normal(10 * whole["z7"])
    data = punched(whole, rng, x=0.4)
    imps = lc.impute(data, conditionals={"x": lc.Conditional(family=family)}, draws=draws, seed=1)
    fit = imps.fit(lc.GLM("x ~ z7"))
    assert_within(fit.params["z7"], 10, fit.bse["z7"])
    assert fit.bse["z7"] < 0.3


def test_a_bound_that_never_binds_leaves_the_spread_of_the_draws_alone(rng):
    whole = pd.DataFrame(rng.normal(size=(400, 31))).add_prefix("x")
    data = whole.assign(x0=whole["x0"].mask(whole.index >= 200))
    variances = []
    for bounds in (None, (-99, 99)):
        conditionals = {"x0": lc.Conditional(family="gaussian", bounds=bounds)}
        variances.append(
            [frame["x0"][200:].var() for frame in lc.impute(data, conditionals=conditionals, m=100, seed=1)]
        )
    plain, bounded = np.log(variances)
    assert_within(bounded.mean(), plain.mean(), np.sqrt((plain.var() + bounded.var()) / 100))
