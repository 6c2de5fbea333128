"""`where=` in a fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import lacunar as lc
from support import stored

load = lc.datasets.load
CASES = {
    "linear": (load("airquality"), lc.GLM("Ozone ~ Wind + Solar.R"), "Solar.R > 150"),
    "logistic": (load("colon"), lc.GLM("status ~ rx + nodes + differ", "binomial"), "differ != 'moderate'"),
    "cox": (load("colon"), lc.Cox("Surv(time, status) ~ rx + nodes", strata="sex"), "nodes >= 3"),
    "cure": (load("colon"), lc.Cure("Surv(time, status) ~ rx + nodes"), "nodes < 5"),
    "mixed": (
        load("btheb"),
        lc.LinearMixed("bdi ~ month + treatment", groups="id"),
        "bdi_pre > 15 and month > 2",
    ),
    "matched": (load("bdendo"), lc.ConditionalLogit("case ~ est + ob", strata="set"), "age < 75"),
    "mixture": (stored("classes"), lc.Mixture("y ~ x", classes=3), "x > -1"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_equals_fits_to_each_filtered_frame(name):
    data, model, where = CASES[name]
    imps = lc.impute(data, model, m=3, seed=1)
    query = where.replace("Solar.R", "`Solar.R`")
    by_hand, pooled = lc.pool([model.fit(frame.query(query)) for frame in imps]), imps.fit(where=where)
    pd.testing.assert_frame_equal(pooled.table(), by_hand.table(), rtol=1e-4, atol=1e-7)
    pd.testing.assert_series_equal(pooled.components, by_hand.components, rtol=1e-4)
    assert pooled._summary() == by_hand._summary()
    new = imps[0].query(query).head(3)
    options = {"times": [300, 2000]} if name in ("cox", "cure") else {}
    pd.testing.assert_frame_equal(pooled.predict(new, **options), by_hand.predict(new, **options), rtol=1e-4)


def test_a_function_gets_the_subgroup_of_any_kind_of_frame(air):
    imps = lc.impute(air, m=3, seed=1)
    theirs = imps.fit(lambda frame: smf.ols("Temp ~ Wind", frame).fit(), where="Ozone > 30")
    pd.testing.assert_frame_equal(theirs.table(), imps.fit(lc.GLM("Temp ~ Wind"), where="Ozone > 30").table())
    assert len({fit.nobs for fit in theirs.fits}) > 1
    polars = lc.impute(pl.from_pandas(air), m=3, seed=1).fit(
        lambda frame: (frame["Ozone"].min(), 1.0), where="Ozone > 30"
    )
    assert polars.params.item() > 30


def test_a_spline_keeps_the_knots_of_all_the_rows(colon):
    imps = lc.impute(colon, lc.GLM("status ~ cr(nodes, df=3, constraints='center')", "binomial"), m=3, seed=1)
    features = [
        fit._predictor.compiled.outcomes[0].design.features
        for fit in (*imps.fit(where="nodes > 1").fits, imps.fit().fits[0])
    ]
    assert all(one == features[0] for one in features)


def test_terms_that_the_subgroup_holds_constant_are_noted_and_absent_levels_refused(colon):
    fit = lc.GLM("status ~ .", "binomial").fit(
        colon[["status", "rx", "sex"]], where="sex == 1 and rx != 'Lev'"
    )
    assert fit.params.isna().to_dict() == {"Intercept": False, "rx[T.Obs]": False, "sex": True}
    assert "Not estimable within this subgroup: 'sex'." in fit.notes
    with pytest.raises(lc.DataError, match="not among its observed levels"):
        fit.predict(pd.DataFrame({"rx": ["Lev"], "sex": [1]}))


def test_an_imputation_without_the_interaction_is_noted(air):
    for formula, is_noted in (("sqrt(Ozone) ~ Wind + Temp", True), ("sqrt(Ozone) ~ Wind * Temp", False)):
        notes = (
            lc.impute(air, lc.GLM(formula), m=2, seed=1).fit(lc.GLM("Ozone ~ Wind"), where="Temp > 75").notes
        )
        assert any("same inside and outside" in note for note in notes) == is_noted


@pytest.mark.parametrize(
    ("where", "error", "words"),
    [
        ("age > 200", lc.DataError, "No row has age > 200"),
        ("age", lc.ModelError, "not true or false"),
        ("agee > 3", lc.DataError, "Did you mean 'age'"),
        ("differ == 'poor'", lc.DataError, "'differ' is missing on 23 rows.*auxiliary="),
        ("status == 0", lc.DataError, "no events"),
        (np.ones(929, dtype=bool), lc.ModelError, "as text"),
    ],
)
def test_bad_conditions(where, error, words, colon):
    with pytest.raises(error, match=words):
        lc.impute(colon, lc.Cox("Surv(time, status) ~ nodes"), m=2, seed=1).fit(where=where)
