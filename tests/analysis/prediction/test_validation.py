"""The bootstrap's correction for optimism. `benches/prediction.py` sets it beside fresh data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import lacunar as lc
from lacunar.analysis.prediction import validation
from lacunar.analysis.prediction.cohort import Cohort
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.selection import Rule
from lacunar.analysis.source import Fits
from support import DESIGN, ERRORS, answers, assert_within, sampled

COLON, SMALL = lc.datasets.load("colon"), lc.datasets.load("gbsg")[::3]
TERMS = " ~ age + size + log(nodes) + log1p(pgr) + hormon"
LOGISTIC = lc.GLM("status ~ rx + sex + age + nodes + differ", "binomial")
QUICK = {"replicates": 10, "seed": 1, "threads": 1, "m": 3}


@pytest.mark.parametrize(
    ("model", "answer", "names"),
    [
        (
            lc.GLM("status" + TERMS, "binomial"),
            "optimism",
            ["auc", "calibration_intercept", "calibration_slope", "brier"],
        ),
        (lc.Cox("Surv(time, status)" + TERMS), "cox_optimism", ["concordance", "calibration_slope"]),
    ],
)
def test_on_complete_data_the_optimism_is_that_of_rms(model, answer, names):
    table = lc.validate(SMALL, model, replicates=300, seed=1, threads=1)
    expected = np.array(list(answers("prediction")[answer].values()))
    # Somers' D is twice the concordance, less one. R drew 5,000 samples.
    expected[0] /= 2
    errors = pd.Series(table.attrs["mc_error"], table.index)[names] * np.sqrt(1 + 300 / 5000)
    assert_within(table.loc[names, "optimism"], expected, errors)
    assert errors.iloc[0] < expected[0] / ERRORS
    assert_allclose(table["corrected"], table["apparent"] - table["optimism"])


def test_the_apparent_values_are_those_of_the_predictor_on_rows_without_their_outcome():
    table = lc.validate(COLON, LOGISTIC, select="backward", **QUICK)
    imps = lc.impute(COLON, LOGISTIC, m=3, seed=1)
    own = lc.performance(COLON, fit=lc.Predictor(imps, lc.select(imps)))
    assert_allclose(table["apparent"], own["estimate"])
    assert table.attrs["selected"]["nodes"] == 1 > table.attrs["selected"]["differ"]


@pytest.mark.parametrize("select", [None, "backward", pytest.param("lasso", marks=pytest.mark.slow)])
def test_noise_that_is_half_missing_is_corrected_towards_chance(select):
    rng = np.random.default_rng(1)
    data = (
        pd.DataFrame(rng.normal(size=(200, 8)))
        .add_prefix("x")
        .mask(rng.random((200, 8)) < [0.5] * 2 + [0] * 6)
    )
    data["y"] = rng.integers(0, 2, 200)
    row = lc.validate(data, lc.GLM("y ~ .", "binomial"), select=select, **QUICK | {"replicates": 30}).loc[
        "auc"
    ]
    assert row["optimism"] > 0.02
    # The standard error of an auc on these rows is 0.04.
    assert_within(row["corrected"], 0.5, 0.04)


@pytest.mark.parametrize(
    "model",
    [
        LOGISTIC,
        lc.GLM("age ~ rx + nodes + differ", cluster="psu"),
        lc.GLM("extent ~ rx + nodes + differ", "ordinal"),
        lc.Cox("Surv(time, status) ~ rx + nodes + differ"),
    ],
    ids=repr,
)
def test_a_samples_tests_are_those_of_a_pooled_fit(model):
    data = sampled(COLON)
    imps = lc.impute(data, model, m=5, seed=1, threads=1)
    full = Fits(imps, model, None, "validate")
    work = validation._redevelopment(
        imps, full.compiled, Rule(), 5, Cohort(data, full.result, None, None, "validate")
    )
    terms = list(work.terms.written)
    found = work._p_values(DataSets.of(full.each[0].estimate.completions), terms, terms)
    assert_allclose(found, [full.result.test(term).p_value for term in terms], 1e-2)


class Pickling(ThreadPoolExecutor):
    """Gets its jobs as another process would, without the cost of starting one."""

    def submit(self, *job):
        return super().submit(*pickle.loads(pickle.dumps(job)))


def test_threads_executors_and_frames_do_not_change_the_result():
    table = lc.validate(COLON, LOGISTIC, select="backward", **QUICK)
    assert lc.validate(pl.from_pandas(COLON), LOGISTIC, select="backward", **QUICK | {"threads": 3}).equals(
        table
    )
    with Pickling(1) as executor:
        assert lc.validate(COLON, LOGISTIC, select="backward", executor=executor, **QUICK).equals(table)


@pytest.mark.filterwarnings("ignore:.*The data separate")
@pytest.mark.parametrize("select", [None, "backward", "lasso"])
@pytest.mark.parametrize("label", ["a first level", "the last"])
def test_a_rare_level_breaks_nothing(select, label):
    data = COLON[:300].assign(site=[label] * 2 + ["main", "other"] * 149)
    data.loc[5:9, "site"] = None
    model = lc.GLM("status ~ nodes + site", "binomial")
    table = lc.validate(data, model, select=select, **QUICK | {"replicates": 20})
    assert "Left out" not in str(table)
    assert abs(table.loc["auc", "optimism"]) < 0.04
    assert abs(table.loc["calibration_slope", "optimism"]) < 0.4


def test_a_stratum_that_a_sample_lacks_breaks_nothing():
    data = COLON[:300].assign(site=["a"] + ["m", "n"] * 149 + ["z"])
    table = lc.validate(data, lc.Cox("Surv(time, status) ~ nodes", strata="site"), times=900, **QUICK)
    assert "Left out" not in str(table)
    assert table.loc["observed_expected", "corrected"] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("data", "model", "options", "resampled"),
    [
        (
            sampled(COLON),
            lc.GLM(LOGISTIC.formula, "binomial", **DESIGN),
            {"select": "backward", "iterations": 2},
            "24 clusters",
        ),
        (
            lc.datasets.load("heart"),
            lc.Cox("Surv(start, stop, event) ~ age + surgery", id="id"),
            {},
            "103 clusters",
        ),
        (
            lc.datasets.load("airquality"),
            lc.GLM("log(Ozone) ~ Solar.R + hot"),
            {"derived": {"hot": "Temp > 80"}},
            "153",
        ),
        (
            COLON,
            lc.GLM("nodes ~ age + differ", "negative_binomial"),
            {"select": {"keep": "age"}, "method": "fcs"},
            "929",
        ),
        (
            lc.datasets.load("mgus")[::2],
            lc.CompetingRisks("Surv(time, cause) ~ age + hgb + mspike", censored="censored"),
            {"times": [60], "select": "backward"},
            "692 rows",
        ),
    ],
)
def test_it_holds_with_designs_and_options(data, model, options, resampled):
    table = lc.validate(data, model, **options, **QUICK)
    assert resampled in str(table)
    assert np.isfinite(table[["apparent", "optimism", "corrected"]]).all(axis=None)
    assert abs(table["optimism"].iloc[0]) < 0.1


def test_it_shows_progress(capsys):
    lc.validate(COLON, LOGISTIC, progress=True, **QUICK)
    assert "Validating: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LOGISTIC, {"select": "forward"}, "not known"),
        (LOGISTIC, {"select": {"alpha": 1}}, "select= takes"),
        (LOGISTIC, {"times": 5}, "for a survival model"),
        (LOGISTIC, {"replicates": 2}, "at least 10"),
        (lc.GLM("rx ~ age", "multinomial"), {}, "cannot be ranked"),
        (lc.Cure("Surv(time, status) ~ age"), {}, "takes a GLM"),
    ],
)
def test_what_cannot_be_validated_is_refused(model, options, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.validate(COLON, model, **QUICK | options)
