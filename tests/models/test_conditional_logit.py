from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lacunar as lc
from support import answers, assert_fit, assert_within, stored


def test_agrees_with_clogit(bdendo):
    answer = answers("fits")["clogit"]
    assert_fit(
        lc.ConditionalLogit("case ~ gall + hyp + ob + est", strata="set").fit(bdendo, missing="drop"),
        answer["bdendo"],
    )
    data = stored("sets")
    fit = lc.ConditionalLogit("case ~ x + g", strata="set").fit(
        data.assign(set="s" + data["set"].astype(str))
    )
    assert_fit(fit, answer["sets"])
    idle = data.groupby("set")["case"].mean().isin([0, 1]).sum()
    assert f"no information: {idle} of 40." in fit.notes[0]


def test_large_strata_give_the_noncentral_hypergeometric_likelihood(rng):
    case = np.tile([0, 1], 2000)
    data = pd.DataFrame(
        {"set": np.repeat([1, 2], 2000), "case": case, "x": rng.random(4000) < 0.3 + 0.2 * case}
    )
    fit = lc.ConditionalLogit("case ~ x", strata="set").fit(data)
    exposed = [(rows["x"].sum(), (rows["x"] * rows["case"]).sum()) for _, rows in data.groupby("set")]
    laws = [stats.nchypergeom_fisher(2000, total, 1000, np.exp(fit.params["x"])) for total, _ in exposed]
    assert sum(law.mean() for law in laws) == pytest.approx(sum(cases for _, cases in exposed), rel=1e-8)
    assert fit.bse["x"] == pytest.approx(sum(law.var() for law in laws) ** -0.5, rel=1e-6)


def test_pairs_have_mcnemars_odds_ratio_and_a_bootstrap_over_sets():
    x = np.repeat([[1, 0], [0, 1], [1, 1]], [600, 300, 500], axis=0).ravel()
    data = pd.DataFrame({"set": np.repeat(range(1400), 2), "case": np.tile([1, 0], 1400), "x": x})
    model, error = lc.ConditionalLogit("case ~ x", strata="set"), np.sqrt(1 / 600 + 1 / 300)
    assert model.fit(data).table().loc["x", ["estimate", "std_error"]].tolist() == pytest.approx(
        [np.log(2), error]
    )
    assert_within(model.fit(data, bootstrap=1000, seed=1).bse, error, error / np.sqrt(2000))
    with pytest.warns(lc.ConvergenceWarning, match="separate on 'x'"):
        model.fit(data[:1200])


def test_a_matching_variable_is_not_estimable():
    data = lc.simulate.matched(100, seed=1).complete
    with pytest.warns(lc.LacunarWarning, match="Not estimable.*'scon'"):
        fit = lc.ConditionalLogit("case ~ scon + xa", strata="set").fit(data)
    assert fit.params["xa"] == pytest.approx(
        lc.ConditionalLogit("case ~ xa", strata="set").fit(data).params["xa"]
    )


def test_sets_of_every_shape_give_the_likelihood_written_out(rng):
    """Runs of equal sets with one case take a path of their own."""
    shapes = [(1, 3)] * 19 + [(1, 2)] * 9 + [(1, 6)] * 3 + [(2, 5)] * 4 + [(3, 4)] * 2
    sets = [(k, member < cases) for k, (cases, size) in enumerate(shapes) for member in range(size)]
    data = pd.DataFrame(sets, columns=["set", "case"])
    data = data.assign(a=rng.normal(data["case"]), b=rng.normal(size=len(data))).sample(
        frac=1, random_state=0
    )
    fit = lc.ConditionalLogit("case ~ a + b", strata="set").fit(data)
    loglik, score, information = 0.0, 0.0, 0.0
    for _, rows in data.groupby("set"):
        x = rows[["a", "b"]].to_numpy()
        sums = np.array([sum(chosen) for chosen in combinations(x, rows["case"].sum())])
        weights, own = np.exp(sums @ fit.params), x[rows["case"]].sum(axis=0)
        loglik += own @ fit.params - np.log(weights.sum())
        score += own - np.average(sums, axis=0, weights=weights)
        information += np.cov(sums.T, aweights=weights, ddof=0)
    assert fit.loglik == pytest.approx(loglik, rel=1e-10)
    np.testing.assert_allclose(score, 0, atol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-6)
