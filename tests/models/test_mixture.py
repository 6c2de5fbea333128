import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import lacunar as lc
from support import answers, assert_recovers, expit, punched, stored


def test_agrees_with_mixtools_on_co2():
    answer, fit = answers("fits")["co2"], lc.Mixture("CO2 ~ GNP").fit(lc.datasets.load("co2"))
    np.testing.assert_allclose(fit.params[1:], answer["estimate"], atol=1e-4)
    np.testing.assert_allclose(fit.components, [*answer["shares"], *answer["variances"]], atol=1e-4)
    assert fit.loglik == pytest.approx(answer["loglik"], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("three_classes", lc.Mixture("y ~ x", classes=3)),
        ("poisson_mixture", lc.Mixture("count ~ x", "poisson", membership="w")),
    ],
)
def test_agrees_with_mixtools_and_flexmix_on_simulated_data(name, model):
    answer, fit = answers("fits")[name], model.fit(stored("classes"))
    np.testing.assert_allclose(fit.params.filter(like="class"), answer["estimate"], atol=1e-4)
    assert fit.loglik == pytest.approx(answer["loglik"], rel=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_errors_and_predictions_come_from_the_observed_information(family, rng):
    x, w = rng.normal(size=(2, 3000))
    eta = np.where(rng.random(3000) < expit(2 * w), 1.5 - x, x - 1)
    y = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(3000) < expit(eta),
    }[family]
    back = {"gaussian": lambda eta: eta, "poisson": np.exp, "binomial": expit}[family]

    def loglik(at):
        means, second = [back(at[2] + at[3] * x), back(at[4] + at[5] * x)], expit(at[0] + at[1] * w)
        if family == "gaussian":
            densities = [
                stats.norm.pdf(y, mean, np.sqrt(variance))
                for mean, variance in zip(means, at[6:], strict=True)
            ]
        else:
            densities = [
                (stats.poisson if family == "poisson" else stats.bernoulli).pmf(y, mean) for mean in means
            ]
        return np.log((1 - second) * densities[0] + second * densities[1]).sum()

    fit = lc.Mixture("y ~ x", family, membership="w").fit(pd.DataFrame({"x": x, "w": w, "y": y}))
    at = np.append(fit.params, fit.components[2:])
    assert fit.loglik == pytest.approx(loglik(at), rel=1e-10)
    np.testing.assert_allclose(
        fit.cov_params(), np.linalg.inv(-approx_hess(at, loglik))[:6, :6], rtol=1e-3, atol=1e-6
    )

    link = {"gaussian": lambda mean: mean, "poisson": np.log, "binomial": lambda p: np.log(p / (1 - p))}[
        family
    ]

    def linked(at):
        return link(
            (1 - expit(at[0] + at[1])) * back(at[2] + 2 * at[3])
            + expit(at[0] + at[1]) * back(at[4] + 2 * at[5])
        )

    new, slopes = pd.DataFrame({"x": [2], "w": [1]}), approx_fprime(at[:6], linked, centered=True).ravel()
    half = 1.959964 * np.sqrt(slopes @ fit.cov_params() @ slopes) * np.array([0, -1, 1])
    np.testing.assert_allclose(fit.predict(new).iloc[0], back(linked(at) + half), rtol=1e-6)
    odds = fit.table().iloc[0][["estimate", "conf_low", "conf_high"]]
    np.testing.assert_allclose(fit.predict(pd.DataFrame({"w": [0]}), kind="class").loc[0, 2], expit(odds))


@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_labels_agree_when_the_intercepts_are_equal(rng, method, draws):
    x, z = rng.normal(size=(2, 400))
    data = pd.DataFrame({"x": x, "z": z, "y": rng.choice([-1, 1], 400) * x + z + rng.normal(0, 0.3, 400)})
    imps = lc.impute(
        punched(data, rng, z=0.2, y=0.1),
        lc.Mixture("y ~ x + z"),
        method=method,
        draws=draws,
        iterations=30,
        seed=1,
    )
    for pooled in (imps.fit(), imps.fit(use_latent=True)):
        assert len({np.sign(fit.params["class1/x"]) for fit in pooled.fits}) == 1
        sign = np.sign(imps.trace["class1/x"].iloc[-1])
        # Labels that switched between imputations would pool towards zero, with a wide standard error.
        assert_recovers(pooled, {"class1/x": sign, "class2/x": -sign}, rather_than=0)
        assert pooled.components.filter(like="share").sum() == pytest.approx(1)


def test_a_collapse_is_reported(rng):
    data = pd.DataFrame({"x": rng.normal(size=60), "y": np.append(rng.normal(size=58), [40, 50])})
    with lc.errors.collected_warnings() as raised:
        lc.Mixture("y ~ x").fit(data)
    assert any("collapsed" in message for message, _ in raised)
