import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import lacunar as lc
from support import expit

# From smcure 2.1 run to convergence, and an independent Newton fit's observed information.
ESTIMATES = [
    -0.1199564,
    -0.0523219,
    -0.7235646,
    -0.0031418,
    0.1881478,
    0.0149103,
    -0.1322973,
    -0.0045245,
    0.0304550,
]
ERRORS = [0.4112259, 0.1777178, 0.1819870, 0.0063102, 0.0284355, 0.1294899, 0.1495914, 0.0046673, 0.0102484]


def test_agrees_with_smcure(colon):
    fit = lc.Cure("Surv(time, status) ~ relevel(rx, 'Obs') + age + nodes").fit(colon, missing="drop")
    np.testing.assert_allclose(fit.params, ESTIMATES, atol=1e-6)
    np.testing.assert_allclose(fit.bse, ERRORS, atol=1e-6)


@pytest.mark.parametrize("baseline", ["weibull", "breslow"])
def test_fit_and_curves_agree_with_a_general_optimiser(baseline):
    data = lc.simulate.cure(150, seed=1).complete.assign(time=lambda d: np.ceil(d["time"] / 60))
    time, event, x = (data[name].to_numpy() for name in ("time", "event", "x1"))
    jumps = np.unique(time[event == 1])

    def cumulative(at, times):
        return (
            np.exp(at[3]) * times ** at[4]
            if baseline == "weibull"
            else (times[:, None] >= jumps) @ np.exp(at[3:])
        )

    def survival(at, times, x):
        uncured = expit(at[0] + at[1] * x)
        return (
            1 - uncured + uncured * np.exp(-cumulative(at, times) * np.exp(at[2] * x)) * (times <= jumps[-1])
        )

    def loglik(at):
        t, risk = time[event == 1], at[2] * x[event == 1]
        log_rate = (
            at[3] + np.log(at[4]) + (at[4] - 1) * np.log(t)
            if baseline == "weibull"
            else at[3:][np.searchsorted(jumps, t)]
        )
        events = (
            np.log(expit(at[0] + at[1] * x[event == 1])) + log_rate + risk - cumulative(at, t) * np.exp(risk)
        )
        return events.sum() + np.log(survival(at, time[event == 0], x[event == 0])).sum()

    start = [0, 0, 0, -2, 1] if baseline == "weibull" else [0, 0, 0, *np.full(len(jumps), -1.5)]
    best = minimize(lambda at: -loglik(at), start, method="BFGS", jac="3-point", options={"gtol": 1e-8}).x
    covariance = np.linalg.inv(-approx_hess(best, loglik))
    fit = lc.Cure("Surv(time, event) ~ x1", baseline=baseline).fit(data)
    np.testing.assert_allclose(fit.params, best[:3], atol=1e-5)
    np.testing.assert_allclose(fit.cov_params(), covariance[:3, :3], atol=1e-5)
    assert fit.loglik == pytest.approx(loglik(best), rel=1e-9)
    if baseline == "weibull":
        np.testing.assert_allclose(fit.components, [np.exp(best[3]), best[4]], rtol=1e-5)

    times = np.array([2.0, 5.0, 100.0])

    def linked(at):
        return np.log(-np.log(survival(at, times, 1.0)))

    slopes = approx_fprime(best, linked, centered=True)
    limits = linked(best)[:, None] + np.outer(
        np.sqrt(np.diag(slopes @ covariance @ slopes.T)), [0, 1.959964, -1.959964]
    )
    new = pd.DataFrame({"x1": [1]})
    np.testing.assert_allclose(fit.predict(new, times=times), np.exp(-np.exp(limits)), atol=1e-5)
    assert fit.predict(new, kind="cured")["estimate"].item() == pytest.approx(
        survival(best, times, 1.0)[-1], abs=1e-5
    )


@pytest.mark.parametrize(
    "censoring",
    [lambda rng: rng.uniform(0, 3, 400), lambda rng: rng.exponential(2, 400), lambda rng: np.ones(400)],
)
def test_data_with_no_plateau_warn(rng, censoring):
    for _ in range(5):
        onset, end = rng.exponential(size=400), censoring(rng)
        data = pd.DataFrame(
            {"time": np.minimum(onset, end), "event": onset <= end, "x": rng.normal(size=400)}
        )
        with lc.errors.collected_warnings() as raised:
            lc.Cure("Surv(time, event) ~ x").fit(data)
        assert any("weakly identified" in message for message, _ in raised)


def test_incidence_and_cured_after(colon):
    model = lc.Cure("Surv(time, status) ~ age", incidence="sex", cured_after=3000)
    imps = lc.impute(colon, model, m=30, iterations=5, seed=1)
    assert list(imps.fit().params.index) == ["incidence/Intercept", "incidence/sex", "latency/age"]
    assert (imps.latent[colon["status"] == 1] == 1).all(axis=None)
    assert (imps.latent[colon["time"] > 3000] == 0).all(axis=None)
    with pytest.raises(lc.DataError, match="events after cured_after=1000"):
        lc.Cure("Surv(time, status) ~ age", cured_after=1000).fit(colon)
