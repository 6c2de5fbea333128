import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_fit, stored

TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


def assert_curves(fit, new, times, answer):
    expected = np.transpose([answer["curves"][part] for part in ("surv", "lower", "upper")])
    np.testing.assert_allclose(
        fit.predict(pd.DataFrame(new), kind="survival", times=times), expected, rtol=1e-6
    )


@TIES
def test_agrees_with_r_on_lung(lung, ties):
    answer = answers("fits")["cox"][ties]["lung"]
    fit = lc.Cox("Surv(time, status) ~ age + sex + ph.ecog + wt.loss", ties=ties).fit(lung, missing="drop")
    assert_fit(fit, answer)
    assert "'status' is coded 1/2, so 2 is read as the event." in fit.notes
    assert_curves(fit, {"age": [50, 70], "sex": [1, 2], "ph.ecog": 1, "wt.loss": 5}, [100, 400], answer)


@TIES
@pytest.mark.parametrize("jitter", [0, 1e-10])
def test_heavy_and_near_ties_a_time_of_zero_and_a_stratum_without_events(ties, jitter, rng):
    answer, data = answers("fits")["cox"][ties], stored("awkward")
    data["time"] += jitter * rng.random(len(data))
    fit = lc.Cox("Surv(time, event) ~ x + z", strata="site", ties=ties).fit(data)
    assert_fit(fit, answer["strata"])
    assert_curves(fit, {"x": [0, 1], "z": 1, "site": ["b", "a"]}, [1, 4], answer["strata"])
    assert_fit(
        lc.Cox("Surv(time, event) ~ x * z", strata="site", entry="entry", ties=ties).fit(data),
        answer["entry"],
    )


def test_chains_use_the_fits_tie_rule(rng):
    data = stored("awkward").assign(x=lambda d: d["x"].mask(d.index % 4 == 0))
    model = lc.Cox("Surv(time, event) ~ x + z", strata="site")
    tied, near = (
        lc.impute(data.assign(time=data["time"] + by * rng.random(150)), model, m=1, iterations=3, seed=1)
        for by in (0, 1e-10)
    )
    np.testing.assert_array_equal(tied[0]["x"], near[0]["x"])


def test_a_case_worked_by_hand():
    # The likelihood is r / (2r + 1) / (r + 1), which peaks at r = 1 / sqrt(2).
    data = pd.DataFrame({"time": [1, 2, 3], "event": [1, 1, 0], "x": [1, 0, 1]})
    assert lc.Cox("Surv(time, event) ~ x").fit(data).params["x"] == pytest.approx(-np.log(2) / 2, rel=1e-12)


def test_an_extreme_marker_does_not_overflow_and_divergence_is_reported(rng):
    marker = np.append(rng.lognormal(0, 1, 199), 3000)
    data = pd.DataFrame({"x": marker, "time": np.append(rng.exponential(size=199) + 0.1, 0.01), "event": 1})
    with pytest.warns(lc.ConvergenceWarning):
        fit = lc.Cox("Surv(time, event) ~ I(x > 1000) + x").fit(data)
    assert np.isfinite(fit.loglik)
    with lc.errors.collected_warnings() as raised:
        quartic = lc.Cox("Surv(time, event) ~ x + I(x^2) + I(x^3) + I(x^4)").fit(data)
    assert quartic.loglik >= lc.Cox("Surv(time, event) ~ x").fit(data).loglik - 1e-6
    assert np.isfinite(quartic.params).all() or raised


def test_pooled_survival_starts_at_one_and_falls(lung):
    pooled = lc.impute(lung, lc.Cox("Surv(time, status) ~ wt.loss"), m=3, seed=1).fit()
    curve = pooled.predict(lung.iloc[[1]], times=[0, 100, 500])
    assert curve.iloc[0].tolist() == [1, 1, 1]
    each = [fit.predict(lung.iloc[[1]], times=[100, 500])["estimate"] for fit in pooled.fits]
    np.testing.assert_allclose(np.log(-np.log(curve["estimate"][1:])), np.log(-np.log(each)).mean(axis=0))


@pytest.mark.parametrize("kind", [lc.Cox, lc.Cure])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, ph.ecog) ~ age", "holds 0, 1, 2 and 3.*ph.ecog == 3"),
        ("Surv(time, text) ~ age", "holds 'alive' and 'dead'.*text == 'dead'"),
        ("Surv(inst, status) ~ age", "'inst' is missing on 1 row"),
        ("Surv(time - 50, status) ~ age", "negative"),
        ("Surv(time, status == 3) ~ age", "no events"),
        ("time ~ age", r"must be Surv\(time, event\)"),
    ],
)
def test_bad_outcomes_are_named(lung, kind, formula, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.impute(lung.assign(text=lung["status"].map({1: "alive", 2: "dead"})), kind(formula))
