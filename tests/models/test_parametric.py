import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_as_if_complete, assert_completes, assert_fit, expit, punched

FORMULA = "Surv(time, status) ~ rx + I((age - 60) / 10) + log1p(nodes)"
NEW = pd.DataFrame({"rx": ["Obs", "Lev+5FU"], "age": [50, 70], "nodes": [1, 9]})
ERRORS = {
    "weibull": lambda rng, size: np.log(rng.exponential(size=size)),
    "lognormal": lambda rng, size: rng.normal(size=size),
    "loglogistic": lambda rng, size: rng.logistic(size=size),
}


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "lognormal", "loglogistic"])
def test_fits_and_curves_are_those_of_survreg(distribution, colon):
    answer = answers("parametric")[distribution]
    fit = lc.ParametricSurvival(FORMULA, distribution).fit(colon, missing="drop")
    assert_fit(fit, answer)
    assert fit.components.get("scale", 1.0) == pytest.approx(answer["scale"], rel=1e-6)
    for row, (log_time, error) in enumerate(zip(answer["log_times"], answer["log_time_se"], strict=True)):
        times = np.exp(log_time + np.array([0, 1e-5]))
        curve = fit.predict(NEW[row : row + 1], times=times)
        assert curve["estimate"].iloc[0] == pytest.approx(0.7, rel=1e-6)
        # The curve's error at a quantile is the quantile's error times the curve's slope.
        slope = -curve["estimate"].diff().iloc[1] / 1e-5
        width = np.diff(np.log(-np.log(curve[["conf_high", "conf_low"]].iloc[0]))).item() / (2 * 1.959964)
        assert width * -0.7 * np.log(0.7) == pytest.approx(error * slope, rel=1e-4)


def test_the_spline_is_that_of_flexsurv(colon):
    answer = answers("parametric")["spline"]
    fit = lc.ParametricSurvival(FORMULA, "spline").fit(colon, missing="drop")
    # Its general optimiser and numerical Hessian go no further than this.
    assert_fit(fit, answer, 1e-3)
    np.testing.assert_allclose(fit.components, answer["gamma"], rtol=1e-3)
    found = fit.predict(NEW, times=[0, 100, 1000, 5000])["estimate"].to_numpy().reshape(2, 4)
    np.testing.assert_allclose(
        found, np.column_stack([[1, 1], np.reshape(answer["survival"], (2, 3))]), rtol=1e-4
    )


def test_a_spline_with_no_knot_is_the_weibull_model_in_any_unit_of_time(colon):
    weibull = lc.ParametricSurvival(FORMULA).fit(colon, missing="drop")
    seconds = colon.assign(time=colon["time"] * 86400.0)
    spline = lc.ParametricSurvival(FORMULA, "spline", df=1).fit(seconds, missing="drop")
    np.testing.assert_allclose(spline.params, -weibull.params[1:] / weibull.components["scale"], rtol=1e-6)
    first, second = weibull.predict(NEW, times=[900]), spline.predict(NEW, times=[900 * 86400])
    np.testing.assert_allclose(first, second, rtol=1e-6)


def cohort(rng, distribution, rows=2500):
    data = pd.DataFrame({"z": rng.integers(2, size=rows), "x": rng.normal(size=rows)})
    onset = np.exp(0.5 * data["x"] * (1 + data["z"]) + 0.7 * ERRORS[distribution](rng, rows))
    end = rng.uniform(0.2, 4, rows)
    return data.assign(time=np.minimum(onset, end), event=1 * (onset < end))


@pytest.mark.parametrize(
    ("truth", "distribution"), [*((name, name) for name in ERRORS), ("weibull", "spline")]
)
def test_a_true_model_keeps_its_kernel_and_its_interaction(truth, distribution, rng):
    whole, model = cohort(rng, truth), lc.ParametricSurvival("Surv(time, event) ~ x * z", distribution)
    imps = lc.impute(punched(whole, rng, x=expit(1.5 * whole["event"] - 1.5)), model, m=20, seed=1)
    assert "donors" not in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))
    new = whole[:2000].assign(x=np.nan)
    assert_as_if_complete(imps.apply(punched(whole, rng, x=0.5), seed=1).fit(), model.fit(whole))
    assert_completes(new[["x", "z"]], imps.apply(new[["x", "z"]], seed=1)[0])


@pytest.mark.parametrize("distribution", ["weibull", "exponential", "lognormal"])
def test_a_real_outcome_that_levels_off_takes_donors(distribution, colon, rng):
    whole, model = colon.dropna(subset="nodes"), lc.ParametricSurvival(FORMULA, distribution)
    imps = lc.impute(punched(whole, rng, nodes=0.2 + 0.3 * whole["status"]), model, m=10, seed=1)
    assert "guided donors" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_it_has_what_other_models_have(colon, rng, tmp_path):
    model = lc.ParametricSurvival("Surv(time, status) ~ rx + differ", "spline")
    lc.save(lc.impute(punched(colon, rng, status=0.1), model, m=3, seed=1), tmp_path / "run")
    imps = lc.load(tmp_path / "run").extend(m=1)
    assert imps.model == model
    # With one category and a flexible baseline, the standardised risks are near the Cox model's.
    ours, cox = (lc.marginal(imps.fit(one), "rx", times=[1000]) for one in (model, lc.Cox(model.formula)))
    np.testing.assert_allclose(ours["estimate"], cox["estimate"], atol=0.01)
    np.testing.assert_allclose(ours["std_error"], cox["std_error"], rtol=0.05)
    lc.report(imps, tmp_path / "report.html")
    assert "Royston-Parmar" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_what_it_cannot_fit_is_refused(colon):
    with pytest.raises(lc.DataError, match="zero on 1 row"):
        lc.ParametricSurvival("Surv(time, status) ~ age").fit(
            colon.assign(time=colon["time"].mask(colon.index == 3, 0))
        )
    with pytest.raises(lc.DataError, match="Lower df"):
        lc.ParametricSurvival("Surv(sex + 1, status) ~ age", "spline").fit(colon)
    with pytest.raises(lc.ModelError, match="no late entry"):
        lc.ParametricSurvival("Surv(start, stop, status) ~ age")
    with pytest.raises(lc.ModelError, match="df= applies"):
        lc.ParametricSurvival(FORMULA, df=4)


def test_a_missing_intercept_is_refused(colon):
    with pytest.raises(lc.ModelError, match="needs its intercept"):
        lc.ParametricSurvival("Surv(time, status) ~ 0 + age").fit(colon)
