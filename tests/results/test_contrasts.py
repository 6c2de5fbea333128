"""`contrast` and `summary`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_table

R = answers("after")["emmeans"]


def test_contrasts_equal_those_of_emmeans(colon, air, btheb):
    logistic = lc.GLM("status ~ rx * sex + poly(age, 2) + log1p(nodes)", "binomial").fit(colon.dropna())
    linear = lc.GLM("Ozone ~ bs(Temp, df=4) + Wind * C(Month)").fit(air.dropna())
    mixed = lc.LinearMixed("bdi ~ bdi_pre + month * treatment", groups="id").fit(btheb.dropna())
    tables = {
        "logistic": logistic.contrast(["rx[T.Lev+5FU] + rx[T.Lev+5FU]:sex", "`rx[T.Obs]` + `sex:rx[T.Obs]`"]),
        "linear": linear.contrast([f"C(Month)[T.{k}] + Wind:C(Month)[T.{k}] * 10" for k in range(6, 10)]),
        "mixed": mixed.contrast({k: f"treatment + {2 * k} * `month:treatment` / 2" for k in (2, 8)}),
    }
    for name, table in tables.items():
        assert_table(table, R[name], 1e-5)
        np.testing.assert_allclose(table["df"].clip(upper=1e300), R[name]["df"], rtol=1e-4)
        np.testing.assert_allclose(table["p_value"], R[name]["p"], rtol=1e-4)


def test_a_pooled_contrast_is_the_coefficient_of_a_model_that_has_it(btheb):
    imps = lc.impute(btheb, lc.LinearMixed("bdi ~ month * treatment", groups="id"), m=5, seed=1)
    shifted = imps.fit(lc.LinearMixed("bdi ~ I(month - 8) * treatment", groups="id")).table(
        exp=True, level=0.9
    )
    table = imps.fit().contrast({"at 8": "treatment + 8 * month:treatment[T.TAU]"}, exp=True, level=0.9)
    pd.testing.assert_series_equal(
        table.loc["at 8"], shifted.loc["treatment[T.TAU]"], check_names=False, rtol=1e-4
    )


def test_constants_signs_sections_and_outside_fits(colon):
    fit = lc.Cure("Surv(time, status) ~ age").fit(colon)
    table = fit.contrast("-(incidence/age - 2 * latency/age) + 1")
    weights = np.array([0, -1, 2])
    assert table["estimate"].item() == pytest.approx(weights @ fit.params + 1)
    assert table["std_error"].item() ** 2 == pytest.approx(weights @ fit.cov_params() @ weights)
    pairs = [({"a": 1.0, "b": 3.0}, np.eye(2)), ({"b": 5.0, "a": 2.0}, np.eye(2))]
    assert lc.pool(pairs).contrast("b - a")[["estimate", "std_error"]].iloc[0].tolist() == [
        2.5,
        np.sqrt(2.75),
    ]


def test_only_a_contrast_that_needs_an_aliased_term_is_unknown(air):
    with pytest.warns(lc.LacunarWarning, match="Not estimable"):
        fit = lc.GLM("Temp ~ Wind + twice").fit(air.assign(twice=2 * air["Wind"]))
    assert fit.contrast(["2 * Wind", "Wind + twice"])["std_error"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("abs(age)", "not a sum"),
        ("log(-age^2)", "infinite or undefined"),
        ("age / 0", "not a sum"),
        ("age == sex", "write their difference"),
        ("age = sex", "Cannot read"),
        ("age - age", "no coefficient any weight"),
        ("rx", "stands for 2 coefficients"),
        ("agee", "Did you mean 'age'"),
        ("__import__('os')", "not a sum"),
        ([1, 0, -1], "is text"),
    ],
)
def test_bad_contrasts(text, words, colon):
    with pytest.raises(lc.ModelError, match=words):
        lc.GLM("status ~ age + sex + rx").fit(colon).contrast(text)


def test_the_summary_is_what_print_shows(air):
    pooled = lc.impute(air, m=2, seed=1).fit(lc.GLM("Ozone ~ Wind"))
    for fit in (pooled, pooled.fits[0]):
        summary = pickle.loads(pickle.dumps(fit.summary()))
        assert summary == str(summary) == repr(summary) == summary.as_text() == str(fit)
        assert summary._repr_html_() == fit._repr_html_()
