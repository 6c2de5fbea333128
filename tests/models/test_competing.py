"""Competing risks, and follow-up in start-stop rows."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_fit, assert_within

R = answers("models")
RIGHT = "age + sex + mspike"
NEW = pd.DataFrame({"age": [60, 80], "sex": ["F", "M"], "mspike": [0.5, 2]})


def competing(right=RIGHT, **options):
    return lc.CompetingRisks(f"Surv(time, cause) ~ {right}", censored="censored", **options)


@pytest.fixture
def mgus():
    return lc.datasets.load("mgus").dropna()


@pytest.fixture
def heart():
    return lc.datasets.load("heart")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_fits_equal_coxph(ties, mgus, heart):
    assert_fit(competing(ties=ties).fit(mgus), R["causes"][ties])
    model = lc.Cox("Surv(start, stop, event) ~ age * transplant + surgery", id="id", ties=ties)
    assert_fit(model.fit(heart), R["heart"][ties])


def test_incidence_equals_survfit_and_adds_up_with_survival(mgus):
    fit, times = competing(ties="breslow").fit(mgus), [12, 60, 240]
    incidence = fit.predict(NEW, kind="incidence", times=times)["estimate"].to_numpy()
    np.testing.assert_allclose(incidence, R["incidence"], rtol=1e-6)
    survival = fit.predict(NEW, kind="survival", times=times)["estimate"].to_numpy()
    np.testing.assert_allclose(incidence.reshape(2, 2, 3).sum(axis=1).ravel() + survival, 1)


def test_one_cause_gives_the_curve_and_errors_of_a_cox_model(mgus):
    data = mgus[mgus["cause"] != "progression"]
    ours = competing(strata="sex", right="age + mspike").fit(data).predict(NEW, times=[30, 100])
    cox = lc.Cox("Surv(time, cause == 'death') ~ age + mspike", strata="sex").fit(data)
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(ours[columns], cox.predict(NEW, kind="risk", times=[30, 100])[columns], 1e-6)


def test_intervals_for_incidence_cover(rng):
    model, covered = lc.CompetingRisks("Surv(time, cause) ~ x"), []

    def truth(x):
        first, second = 0.5 * np.exp(0.7 * x), 0.8 * np.exp(-0.5 * x)
        return first, second, np.array([first, second]) / (first + second) * -np.expm1(-first - second)

    for _ in range(300):
        x = rng.binomial(1, 0.5, 300)
        times = np.array([*rng.exponential(1 / np.array(truth(x)[:2])), rng.uniform(0, 3, 300)])
        data = pd.DataFrame({"x": x, "time": times.min(axis=0), "cause": (times.argmin(axis=0) + 1) % 3})
        fit = model.fit(data)
        own, effect = fit.predict(pd.DataFrame({"x": [1]}), times=1), lc.marginal(fit, "x", times=1)
        found, values = pd.concat([own, effect]), np.r_[truth(1)[2], truth(1)[2] - truth(0)[2]]
        covered.append((found["conf_low"].to_numpy() < values) & (values < found["conf_high"].to_numpy()))
    assert_within(np.mean(covered, axis=0), 0.95, np.sqrt(0.95 * 0.05 / len(covered)))


def test_the_censoring_code_must_occur(mgus):
    with pytest.raises(lc.DataError, match=r"'cause' is never 0.*censored="):
        lc.CompetingRisks("Surv(time, cause) ~ age").fit(mgus)
    with pytest.warns(lc.LacunarWarning, match="'cause' is never 0"):
        lc.CompetingRisks("Surv(time, cause) ~ age").fit(mgus.assign(cause=1 + (mgus["cause"] == "death")))


def test_overlapping_and_reversed_intervals_name_the_subject(heart):
    model, second = (
        lc.Cox("Surv(start, stop, event) ~ age", id="id"),
        (heart["id"] == 4) & (heart["start"] > 0),
    )
    with pytest.raises(lc.DataError, match="Intervals overlap for id 4,"):
        model.fit(heart.assign(start=heart["start"].mask(second, 30)))
    with pytest.raises(lc.DataError, match=r"'start' is not before 'stop' for id 4\."):
        lc.impute(heart.assign(start=heart["start"].mask(second, 50)), model)


def test_a_baseline_gap_gets_one_value_for_the_subject(heart):
    data = heart.assign(age=heart["age"].mask(heart["id"] % 3 == 0)).sample(frac=1, random_state=1)
    model = lc.Cox("Surv(start, stop, event) ~ age + transplant", id="id")
    for method in ("smc", "fcs"):
        done = lc.impute(data, model, method=method, m=2, seed=1)[0]
        assert (done.groupby("id")["age"].nunique() == 1).all()
