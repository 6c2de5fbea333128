"""The chains of random effects: their exact posterior, and their speed where a variance is small."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import lacunar as lc
from support import assert_within, expit, punched


def visits(rng, subjects, intercept, slope):
    t, g = np.tile(np.arange(4.0), subjects), np.repeat(np.arange(subjects), 4)
    b = rng.normal(size=(2, subjects))[:, g] * [[intercept], [slope]]
    x, noise = rng.normal(size=(2, len(g)))
    return pd.DataFrame({"g": g, "t": t, "x": x, "y": b[0] + b[1] * t + noise}), b[0]


def assert_posterior_mean(imps, values, expected, error=0.0):
    by_chain = values[values.index.get_level_values("sweep") > 100].groupby("chain").mean()
    assert len(by_chain) == len(imps)
    assert_within(by_chain.mean(), expected, np.hypot(by_chain.sem(), error))


def test_a_variance_under_informative_gaps_has_its_posterior_by_quadrature(rng):
    data, b = visits(rng, 15, 0.8, 0)
    data = punched(data, rng, y=expit(-1 + 1.5 * b))
    missingness = {"y": lc.Missingness("latent", fixed={"Intercept": -1, "latent": 1.5})}
    model = lc.LinearMixed("y ~ 1", groups="g")
    imps = lc.impute(data, model, missingness=missingness, m=60, iterations=1000, seed=1)

    nodes, weights = special.roots_hermitenorm(40)
    mean, log_noise, log_variance, node = np.ix_(
        np.linspace(-2.5, 2.5, 41), np.linspace(-2, 1.5, 29), np.linspace(-7, 2.5, 39), nodes
    )
    effect = np.exp(log_variance / 2) * node
    density = np.exp(-log_variance / 2 - 0.05 * data["y"].var(ddof=0) / (2 * np.exp(log_variance)))[..., 0]
    for _, own in data.groupby("g")["y"]:
        seen, p = own.dropna(), expit(-1 + 1.5 * effect)
        squares = sum(((y - mean - effect) ** 2 for y in seen), 0 * mean)
        normal = np.exp(-squares / (2 * np.exp(log_noise)) - len(seen) * log_noise / 2)
        density = density * ((normal * p ** (4 - len(seen)) * (1 - p) ** len(seen)) @ weights)
    expected = (density * log_variance[..., 0]).sum() / density.sum()
    assert_posterior_mean(imps, np.log(imps.trace["variance(Intercept)"]), expected)


def test_a_covariance_has_its_posterior_by_importance_sampling(rng):
    data, _ = visits(rng, 10, 0.7, 0.3)
    unattended = data[data["t"] == 0].assign(t=4.0, y=np.nan)
    model = lc.LinearMixed("y ~ t", groups="g", random="t")
    imps = lc.impute(
        pd.concat([data, unattended]),
        model,
        conditionals={"y": lc.Conditional()},
        m=60,
        iterations=1000,
        seed=1,
    )

    z, y = np.vander(np.arange(5.0), 2, increasing=True), data["y"].to_numpy().reshape(-1, 4)
    spread = np.var(data["y"] - np.polyval(np.polyfit(data["t"], data["y"], 1), data["t"]))
    prior = stats.invwishart(2, 0.05 * spread * np.linalg.inv(z.T @ z / 5))
    covariances, noise, z = prior.rvs(100_000, rng), np.exp(rng.uniform(-2, 1.5, 100_000)), z[:4]
    covariances, noise = (part[np.abs(covariances).max(axis=(1, 2)) < 1e4] for part in (covariances, noise))
    # The restricted likelihood, in which the flat prior's coefficients are integrated out.
    precision = np.linalg.inv(z @ covariances @ z.T + noise[:, None, None] * np.eye(4))
    information, pull = z.T @ precision @ z, z.T @ precision @ y.mean(axis=0)
    fitted = (pull * np.linalg.solve(information, pull[..., None])[..., 0]).sum(axis=1)
    squares = (precision * (y.T @ y)).sum(axis=(1, 2)) - len(y) * fitted
    log = (len(y) * np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1] - squares) / 2
    weights = special.softmax(log)

    def statistics(a, b, c):
        return np.log(a), np.log(c), b / np.sqrt(a * c)

    drawn = imps.trace[["variance(Intercept)", "covariance(Intercept, t)", "variance(t)"]]
    for ours, exact in zip(
        statistics(*(own for _, own in drawn.items())),
        statistics(*covariances.reshape(-1, 4).T[[0, 1, 3]]),
        strict=True,
    ):
        expected = weights @ exact
        assert_posterior_mean(imps, ours, expected, np.linalg.norm(weights * (exact - expected)))


@pytest.mark.parametrize(("intercept", "slope"), [(0, 0), (1, 0.05)])
def test_a_mixed_model_with_a_small_variance_settles_long_before_the_cap(rng, intercept, slope):
    data = punched(visits(rng, 500, intercept, slope)[0], rng, x=0.25)
    imps = lc.impute(data, lc.LinearMixed("y ~ x + t", groups="g", random="t" if slope else "1"), seed=1)
    assert imps.iterations <= 800


@pytest.mark.parametrize("method", ["normal", "latent_normal"])
def test_the_papers_matched_pairs_settle_by_set(method):
    data = lc.simulate.matched(500, "MAR-B", seed=1).data
    imps = lc.impute(data, lc.ConditionalLogit("case ~ xcat + xa + xb", strata="set"), method=method, seed=1)
    assert imps.iterations <= 1800
