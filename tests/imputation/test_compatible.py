"""Substantive-model-compatible imputation against known truths, exact kernels and smcfcs."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_agrees, assert_biased, assert_recovers, assert_within, expit, punched

N = 30_000
DRAWS = pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
RUN = {"m": 10, "iterations": 15, "seed": 1}


@pytest.fixture
def base(rng):
    z = rng.normal(size=N)
    return pd.DataFrame({"z": z, "x": 0.5 * z + rng.normal(size=N)})


def survival(rng, log_risk):
    onset, end = rng.exponential(np.exp(-log_risk)), rng.exponential(3, len(log_risk))
    return {"time": np.minimum(onset, end), "event": (onset <= end).astype(int)}


@DRAWS
@pytest.mark.parametrize("kind", ["quadratic", "interaction", "cox"])
@pytest.mark.filterwarnings("ignore:This is a survival analysis")
def test_recovers_what_imputing_without_the_model_does_not(rng, base, kind, draws):
    x, z = base["x"], base["z"]
    if kind == "quadratic":
        data = base.assign(y=z + x + x**2 + rng.normal(size=N))
        model, truth = lc.GLM("y ~ z + x + I(x^2)"), {"I(x ^ 2)": 1, "x": 1, "z": 1, "Intercept": 0}
    elif kind == "interaction":
        data = base.assign(y=rng.random(N) < expit(x - z + x * z))
        model, truth = lc.GLM("y ~ x * z", "binomial"), {"x:z": 1, "x": 1, "z": -1, "Intercept": 0}
    else:
        data = base.assign(**survival(rng, 1.5 * x - z))
        model, truth = lc.Cox("Surv(time, event) ~ x + z"), {"x": 1.5, "z": -1}
    complete, data = model.fit(data), punched(data, rng, x=expit(z - 0.5))
    assert_recovers(lc.impute(data, model, draws=draws, **RUN).fit(), truth, complete=complete, gapped=data)
    assert_biased(
        lc.impute(data, conditionals={"x": lc.Conditional(family="gaussian")}, **RUN).fit(model),
        *next(iter(truth.items())),
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_every_kind_of_covariate_and_the_outcome_at_once(rng, family):
    n = 12_000
    g, b = rng.choice(list("abc"), n), rng.random(n) < 0.4
    data = pd.DataFrame(
        {"g": g, "b": b.astype(float), "x": rng.normal(b), "w": rng.lognormal(0.5 * (g == "c"))}
    )
    truth = {"Intercept": -0.5, "g[T.b]": 0.5, "g[T.c]": -0.5, "b": 0.4, "x": 0.3, "b:x": -0.4, "log(w)": 0.4}
    eta = np.column_stack(
        [np.ones(n), g == "b", g == "c", b, data["x"], b * data["x"], np.log(data["w"])]
    ) @ list(truth.values())
    data["y"] = {
        "gaussian": rng.normal(eta),
        "binomial": rng.random(n) < expit(eta),
        "poisson": rng.poisson(np.exp(eta)),
    }[family].astype(float)
    by_outcome = np.where(data["y"] > 0.5, 0.35, 0.1)
    model = lc.GLM("y ~ g + b * x + log(w)", family)
    first, second = (
        punched(data, rng, g=by_outcome, b=0.2, x=by_outcome, w=0.2)[: n // 2],
        punched(data, rng, y=0.3, x=0.2)[n // 2 :],
    )
    imps = lc.impute(pd.concat([first, second]), model, **RUN)
    assert_recovers(imps.fit(), truth, complete=model.fit(data), gapped=imps.data)
    assert imps.summary().loc["w", "family"] == "flexible"


@pytest.mark.parametrize("term", ["bs(x, df=6)", "cr(x, df=5, constraints='center')", "poly(x, 3)"])
def test_a_curve_in_an_incomplete_column_is_recovered(rng, base, term):
    curve = np.sin if term[0] != "p" else np.polynomial.Polynomial([0, 1, 0, -0.15])
    data = base[:8000].assign(y=lambda d: curve(d["x"]) + rng.normal(0, 0.5, 8000))
    model, grid = lc.GLM(f"y ~ z + {term}"), pd.DataFrame({"x": [-1.5, 0, 1.5], "z": 0})
    found = lc.impute(punched(data, rng, x=expit(data["y"] - 1)), model, **RUN).fit().predict(grid)
    assert_within(
        found["estimate"],
        model.fit(data).predict(grid)["estimate"],
        (found["conf_high"] - found["conf_low"]) / 4,
    )


@pytest.mark.parametrize("kind", ["gaussian", "quadratic", "binomial", "poisson", "weibull"])
def test_draws_follow_the_exact_kernel(rng, kind):
    """Imputed and true values of a correct model have one distribution given the outcome."""
    n = 60_000
    x = rng.normal(size=n)
    data, model = {
        "gaussian": ({"y": rng.normal(x)}, lc.GLM("y ~ x")),
        "quadratic": ({"y": rng.normal(x**2, 0.3)}, lc.GLM("y ~ I(x^2)")),
        "binomial": ({"y": rng.random(n) < expit(2 * x)}, lc.GLM("y ~ x", "binomial")),
        "poisson": ({"y": rng.poisson(np.exp(1 + x))}, lc.GLM("y ~ x", "poisson")),
        "weibull": (
            {"y": np.minimum(rng.exponential(np.exp(-x)) ** 0.5 + 99 * (rng.random(n) < 0.3), 20)},
            lc.Cure("Surv(y, y < 20) ~ x", incidence="1", baseline="weibull"),
        ),
    }[kind]
    data = punched(pd.DataFrame(data | {"x": x}), rng, x=0.2)
    gaps = data["x"].isna().to_numpy()
    drawn, y = (
        lc.impute(data, model, m=1, iterations=12, seed=1)[0]["x"][gaps].to_numpy(),
        data["y"][gaps].rank(pct=True).to_numpy(),
    )
    for moment in (lambda x: x, np.square, lambda x: x * y, lambda x: x**2 * y, lambda x: (x > 1) * y**2):
        difference = moment(drawn) - moment(x[gaps])
        # The parameters' error adds the share of gaps over that of observed rows, twice: estimate and draw.
        assert_within(difference.mean(), 0, difference.std() * np.sqrt((1 + 2 * 0.25) / gaps.sum()))


def test_lung_agrees_with_smcfcs(lung):
    model = lc.Cox("Surv(time, status) ~ age + sex + ph.karno + pat.karno + meal.cal + wt.loss")
    normal = dict.fromkeys(
        ["ph.karno", "pat.karno", "meal.cal", "wt.loss"], lc.Conditional(family="gaussian")
    )
    imps = lc.impute(lung, model, conditionals=normal, m=400, iterations=10, seed=1)
    assert_agrees(imps.fit(), answers("imputations")["smcfcs_lung"])


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("outcome", ["log(y)", "sqrt(y)", "I(y - z)"])
def test_a_transformed_outcome_is_imputed_on_its_scale(rng, base, method, outcome):
    linear = 6 + 0.5 * base["x"] + rng.normal(size=N)
    y = {"log(y)": np.exp(linear), "sqrt(y)": linear**2, "I(y - z)": linear + base["z"]}[outcome]
    data = punched(base.assign(y=y), rng, y=expit(base["x"] - 1.5))
    fit = lc.impute(data, lc.GLM(f"{outcome} ~ x"), method=method, **RUN).fit()
    # The gaps are where x is high, so they cost more than gaps at random: as much as dropping their rows.
    dropped = lc.GLM(f"{outcome} ~ x").fit(data, missing="drop")
    assert_recovers(fit, {"Intercept": 6, "x": 0.5}, complete=dropped, gapped=data)


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_strata_and_delayed_entry(rng, base, method):
    site = rng.integers(0, 3, N)
    data = base.assign(x=(base["x"] + site > 1).astype(float), site=site, entry=rng.uniform(0, 0.3, N))
    data = data.assign(**survival(rng, 0.7 * data["x"] - 0.5 * site)).query("time > entry")
    model = lc.Cox("Surv(time, event) ~ x", strata="site", entry="entry")
    imps = lc.impute(punched(data, rng, x=0.2 + 0.3 * data["event"]), model, method=method, **RUN)
    assert_recovers(imps.fit(), {"x": 0.7}, complete=model.fit(data), gapped=imps.data)


@pytest.mark.parametrize("model", [lc.GLM("y ~ x"), lc.GLM("y ~ x + I(x^2)"), lc.GLM("y ~ I(x^3)")])
@pytest.mark.parametrize("family", ["gaussian", "flexible"])
def test_an_outcome_far_out_still_gets_a_valid_draw(rng, model, family):
    x = rng.normal(size=20_000)
    mean = {"y ~ x": x, "y ~ x + I(x^2)": x + x**2, "y ~ I(x^3)": x**3}[model.formula]
    data = pd.DataFrame(
        {
            "x": np.append(np.nan, x),
            "y": np.append(30 * np.hypot(mean.std(), 1), mean + rng.normal(size=20_000)),
        }
    )
    imps = lc.impute(
        data, model, conditionals={"x": lc.Conditional(family=family)}, m=10, iterations=20, seed=1
    )
    # A flexible tail can give way to the outcome, but not go beyond what would explain all of it.
    most = 30 if family == "gaussian" else data["y"][0] + 5
    assert all(3 < abs(frame["x"][0]) < most for frame in imps)
