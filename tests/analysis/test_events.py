"""Missing event indicators, in Brownstein et al.'s design."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import lacunar as lc
from support import assert_recovers, assert_within, expit, punched

EXAMINED = lc.Conditional("z + x + time", where="q == 1", otherwise=0)
COX, RATES = lc.Cox("Surv(time, event) ~ z"), lc.GLM("event ~ z", "poisson", exposure="time")


@pytest.fixture(scope="module")
def large():
    return lc.simulate.screened(200_000, beta=-1.5, seed=1).data


def test_imputation_and_weighting_are_unbiased_where_the_shortcuts_are_as_published(large):
    imps = lc.impute(large, COX, conditionals={"event": EXAMINED}, m=5, seed=1)
    assert (imps.iterations, imps.converged) == (1, True)
    assert_recovers(imps.fit(), {"z": -1.5}, rather_than=-1.5 - 0.0558)
    assert_recovers(COX.fit(large.fillna(0)), {"z": -1.5 + 0.1213}, rather_than=-1.5)
    assert_recovers(COX.fit(large, missing="drop"), {"z": -1.5 - 0.0558}, rather_than=-1.5)
    assert_within(lc.cook_kosorok(large, COX, EXAMINED, bootstrap=2).params, -1.5, imps.fit().bse)


def test_rates_at_the_quartiles_are_table_s10s(large):
    pooled = lc.impute(large, RATES, conditionals={"event": EXAMINED}, m=5, seed=1).fit()
    rates = pooled.predict(pd.DataFrame({"z": 2 + 0.6745 * np.array([-1, 0, 1])}))
    assert_within(
        rates["estimate"],
        [0.1305, 0.0476, 0.0174],
        np.hypot((rates["conf_high"] - rates["conf_low"]) / 3.92, 1e-4),
    )


@pytest.mark.parametrize("model", [COX, RATES])
def test_incidence_is_the_pooled_poisson_rate(model):
    data = lc.simulate.screened(seed=1).data.assign(half=lambda d: np.where(d["z"] > 2, "high", "low"))
    imps = lc.impute(data, model, conditionals={"event": EXAMINED}, seed=1)
    for by, formula in [(None, "event ~ 1"), ("half", "event ~ 0 + half")]:
        expected = imps.fit(lc.GLM(formula, "poisson", exposure="time")).table(exp=True)[
            ["estimate", "conf_low", "conf_high"]
        ]
        np.testing.assert_allclose(
            lc.incidence(imps, by=by, per=1000).iloc[:, :3], 1000 * expected, rtol=1e-6
        )
    none = lc.incidence(imps, by=["q", "half"], per=1).loc[0, "low"]
    assert none[["rate", "conf_low"]].tolist() == [0, 0]
    assert np.exp(-none["conf_high"] * none["time"]) == pytest.approx(0.025)


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_covariates_may_be_missing_too(rng, method):
    data, whole, _ = lc.simulate.screened(20_000, seed=1)
    data = punched(data.assign(event=data["event"] + 1), rng, z=0.2)
    conditionals = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=1)}
    imps = lc.impute(data, COX, method=method, conditionals=conditionals, m=8, iterations=10, seed=1)
    assert_recovers(imps.fit(), {"z": -0.5}, complete=COX.fit(whole), gapped=data)
    assert any("approximately compatible" in note for note in imps.notes) == (method == "smc")


def test_the_default_model_is_noted_and_delta_shifts_the_log_odds(large):
    assert "'event' is imputed by logistic regression on z + time." in lc.impute(large[:500], COX, m=2).notes
    examined = large["event"][large["q"] == 1]
    conditionals = {"event": lc.Conditional("1", where="q == 1", otherwise=0, delta=-2)}
    drawn = lc.impute(large, COX, conditionals=conditionals, m=1, seed=1)[0]["event"][large["event"].isna()]
    p, share = examined.mean(), expit(np.log(examined.mean() / (1 - examined.mean())) - 2)
    assert_within(
        drawn.mean(),
        share,
        share
        * (1 - share)
        * np.sqrt(2 / (examined.count() * p * (1 - p)) + 1 / (len(drawn) * share * (1 - share))),
    )


def test_cook_kosorok_solves_the_weighted_score_equation():
    data = lc.simulate.screened(3000, seed=1).data
    fit = lc.cook_kosorok(data, COX, lc.Conditional("1", where="q == 1", otherwise=0), bootstrap=300, seed=1)
    ordered = data.fillna(data["event"][data["q"] == 1].mean()).sort_values("time", ascending=False)

    def score(beta):
        risk = np.exp(beta * ordered["z"])
        return (ordered["event"] * (ordered["z"] - (risk * ordered["z"]).cumsum() / risk.cumsum())).sum()

    # The weak prior moves the probability of an event by a few parts in a hundred thousand.
    assert fit.params["z"] == pytest.approx(brentq(score, -2, 0), abs=1e-5)
    np.testing.assert_allclose(fit.conf_int().iloc[0], np.quantile(fit._replicates, [0.025, 0.975]))
    expected = COX.fit(data.fillna(1)).bse
    assert_within(fit.bse, expected, expected / np.sqrt(2 * 300))


@pytest.mark.parametrize(
    "run",
    [
        lambda d: lc.impute(d, COX, conditionals={"event": lc.Conditional(where="q == 1")}),
        lambda d: lc.cook_kosorok(d, COX, lc.Conditional(where="q == 1")),
    ],
)
def test_gaps_outside_where_and_nobody_examined_are_errors(run):
    data = lc.simulate.screened(negatives_missing=0.4, seed=1).data
    with pytest.raises(lc.DataError, match=r"'event' is missing on .* otherwise="):
        run(data)
    with pytest.raises(lc.DataError, match=r"'event' shows no events.*examined"):
        run(lc.simulate.screened(seed=1).data.assign(event=lambda d: d["event"].mask(d["q"] == 1)))
