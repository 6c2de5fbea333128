"""Predictions for rows with gaps, from a summary that holds no row."""

import json
import pickle
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lacunar as lc
from support import REFERENCE, expit

COLON, MGUS = lc.datasets.load("colon"), lc.datasets.load("mgus")
RUN = {"m": 5, "seed": 1, "threads": 1}
TERMS = " ~ rx * sex + cr(age, df=3, constraints='center') + log1p(nodes) + differ + C(extent)"
COLUMNS = ["rx", "sex", "age", "nodes", "differ", "extent"]
MODELS = {
    "logistic": lc.GLM("status" + TERMS, "binomial"),
    "linear": lc.GLM("log(time)" + TERMS, offset="surg"),
    "rates": lc.GLM("status" + TERMS, "poisson", exposure="time"),
    "ordinal": lc.GLM("extent ~ age + nodes + differ", "ordinal"),
    "multinomial": lc.GLM("rx ~ age + nodes + differ", "multinomial"),
    "cox": lc.Cox("Surv(time, status)" + TERMS, strata=["surg", "obstruct"], weights="id"),
    "competing": lc.CompetingRisks("Surv(time, cause) ~ age + hgb + sex", censored="censored"),
}


@pytest.fixture(scope="module")
def imps():
    return lc.impute(COLON, MODELS["logistic"], **RUN)


@pytest.fixture(scope="module")
def gapped():
    return COLON[COLUMNS][:60].mask(np.random.default_rng(1).random((60, 6)) < 0.4)


@pytest.mark.filterwarnings("ignore::lacunar.LacunarWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_complete_row_gets_the_pooled_fits_prediction_before_and_after_saving(name, tmp_path):
    data = MGUS if name == "competing" else COLON
    imps = lc.impute(data, MODELS[name], **RUN)
    fit, predictor, rows = imps.fit(), lc.Predictor(imps), data.dropna()[:12]
    lc.save(predictor, tmp_path / "score")
    for kind in fit._prediction_kinds:
        options = {"kind": kind, "times": [20, 185] if kind in ("survival", "risk", "incidence") else None}
        found, expected = predictor.predict(rows, **options), fit.predict(rows, **options)
        assert found.index.equals(expected.index)
        # A fit pools these predictions, and a Predictor the coefficients behind them.
        tolerance = 1e-3 if kind == "probability" or name == "competing" else 1e-7
        assert_allclose(found, expected[["estimate"] * 3], tolerance, 1e-9)
        for copy in (lc.load(tmp_path / "score"), pickle.loads(pickle.dumps(predictor))):
            assert copy.predict(data[55:115], **options).equals(predictor.predict(data[55:115], **options))


def test_a_rows_answer_depends_on_nothing_but_the_row(imps, gapped):
    predictor = lc.Predictor(imps)
    together = predictor.predict(gapped)
    assert_array_equal(lc.Predictor(imps).predict(gapped[::-1])[::-1], together)
    assert_array_equal(pd.concat([predictor.predict(gapped[k : k + 1]) for k in range(60)]), together)
    assert_array_equal(pd.concat([predictor.predict(row) for row in gapped.to_dict("records")]), together)
    typed = gapped.convert_dtypes().astype({"rx": "category"})
    for rows in (typed, pl.from_pandas(gapped), pa.Table.from_pandas(gapped), gapped.to_dict("list")):
        assert_array_equal(predictor.predict(rows), together)
    assert_array_equal(predictor.predict(typed[:9]), together[:9])
    assert predictor.predict(dict.fromkeys(COLUMNS))["estimate"].item() == pytest.approx(0.504, abs=0.02)


def test_gaps_are_averaged_over_their_true_distribution():
    rng, rows = np.random.default_rng(1), 20_000
    group = rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    a = group + rng.normal(size=rows)
    b = 0.8 * a + 0.6 * rng.normal(size=rows)
    y = rng.random(rows) < expit(b - group)
    data = pd.DataFrame({"y": y, "g": np.array(list("pqr"))[group], "a": a, "b": np.exp(b)})
    predictor = lc.Predictor(data, lc.GLM("y ~ g + a + log(b)", "binomial"))
    values = np.linspace(-1.5, 3, 10)
    odds = np.array([0.5, 0.3, 0.2]) * np.exp(-((values[:, None] - np.arange(3)) ** 2) / 2)
    by_group = expit(
        0.8 * values[:, None, None] - np.arange(3)[:, None] + 0.6 * rng.normal(size=20_000)
    ).mean(axis=2)
    found = predictor.predict(pd.DataFrame({"g": None, "a": values, "b": np.nan}))["estimate"]
    # The fill model is only near this truth, and is off by 0.03 where `a` is extreme. The truth spans 0.4.
    assert np.sqrt(np.mean((found - (odds * by_group).sum(axis=1) / odds.sum(axis=1)) ** 2)) < 0.02
    # Within a group the fill model is true. The range is from the 4th to the 125th of 128 quantiles.
    predictor = lc.Predictor(data[group == 0].assign(y=b[group == 0]), lc.GLM("y ~ a + log(b)"))
    assert_allclose(
        predictor.predict({"a": 1.0, "b": None}).iloc[0], 0.8 + 0.6 * np.array([0, -1.92, 1.92]), atol=0.05
    )


def test_it_is_as_accurate_as_the_runs_own_donors():
    model = lc.GLM("status ~ age + size + log(nodes) + log1p(pgr) + log1p(er) + meno", "binomial")
    data, rng = lc.datasets.load("rotterdam"), np.random.default_rng(1)
    names = ["age", "size", "nodes", "pgr", "er", "meno"]
    hidden = data.assign(**data[names].mask(rng.random((len(data), 6)) < 0.25))
    imps, new = lc.impute(hidden[::2], model, method="fcs", m=20, seed=1, threads=1), hidden[1::2][names]
    fit = imps.fit()
    truth, donors = (fit.predict(rows)["estimate"] for rows in (data[1::2], imps.apply(new, seed=1)))
    assert ((lc.Predictor(imps).predict(new)["estimate"] - truth) ** 2).mean() < 1.05 * (
        (donors - truth) ** 2
    ).mean()


def test_it_holds_no_row_and_does_not_grow_with_them(tmp_path):
    def numbers(rows):
        rng = np.random.default_rng(1)
        data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "y"]).assign(
            site="main", who="Ann"
        )
        data.loc[0, "site"], data.loc[1:30, "b"] = "lone", np.nan
        imps = lc.impute(data, lc.GLM("y ~ a + b + site"), method="fcs", **RUN)
        lc.save(predictor := lc.Predictor(imps), tmp_path / "score")
        text, found = zipfile.ZipFile(tmp_path / "score").read("predictor.json").decode(), []
        assert "Ann" not in text
        assert len(pickle.dumps(predictor)) < 20_000
        read = partial(json.loads, parse_float=lambda number: found.append(float(number)))
        fills = read(read(text)["record"]["fills"]["model"])
        assert not np.isclose(
            np.array(found)[:, None], data[["a", "b", "y"]].to_numpy().ravel(), 1e-10, 0
        ).any()
        # The lone member's level has no covariances, which would be that row.
        assert len(fills["precision"]) == 4**2
        return len(found)

    assert numbers(10_000) < 2 * numbers(500)


def test_derived_columns_skips_and_auxiliaries_are_used():
    rng, rows = np.random.default_rng(1), 600
    weight, height, smokes = rng.normal(75, 10, rows), rng.normal(1.7, 0.1, rows), rng.integers(0, 2, rows)
    data = pd.DataFrame(
        {"weight": weight, "height": height, "smokes": smokes, "packs": smokes * rng.gamma(4, 5, rows)}
    )
    data = data.assign(x=rng.normal(size=rows), y=weight / height**2 + data["packs"] + rng.normal(size=rows))
    data = data.assign(y=data["y"] + 5 * data["x"], proxy=data["x"] + 0.1 * rng.normal(size=rows))
    data.loc[:40, ["weight", "packs"]] = np.nan
    options = {"derived": {"bmi": "weight / height^2"}, "auxiliary": ["proxy"]}
    skip = {"packs": lc.Conditional(where="smokes == 1", otherwise=0)}
    predictor = lc.Predictor(
        lc.impute(data, lc.GLM("y ~ bmi + packs + x"), conditionals=skip, **options, **RUN)
    )
    known = predictor.predict({"bmi": 25.0, "packs": 0, "x": 1.0}).iloc[0]
    assert_allclose(
        predictor.predict({"weight": 100, "height": 2, "smokes": 0, "packs": None, "x": 1}).iloc[0], known
    )
    helped = predictor.predict({"bmi": 25, "packs": 0, "x": None, "proxy": 1.0})["estimate"].item()
    assert helped == pytest.approx(known["estimate"], abs=0.5)


def test_labels_of_any_kind_survive_saving_and_a_damaged_file_is_refused(tmp_path):
    data = COLON.assign(band=pd.cut(COLON["age"], [0, 50, 65, 100]), stage=COLON["extent"].astype("category"))
    fit = lc.GLM("status ~ band + stage", "binomial").fit(data)
    lc.save(lc.Predictor(data, fit), path := tmp_path / "score")
    for rows in (data[:3], data):
        assert_allclose(lc.load(path).predict(rows)["estimate"], fit.predict(rows)["estimate"])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(lc.DataError, match="damaged"):
        lc.load(path)


def test_a_file_of_the_first_version_still_predicts():
    predictor = lc.load(REFERENCE.parent / "files" / "predictor_1.lacunar")
    fit = lc.Cox("Surv(time, status) ~ rx + log(age) + sex").fit(COLON)
    assert_allclose(*(one.predict(COLON[:3], times=[900])["estimate"] for one in (predictor, fit)))
    by_sex = fit.predict(COLON.iloc[[0, 0]].assign(sex=[0, 1]), times=[900])["estimate"]
    assert by_sex.min() < predictor.predict(COLON[:1].assign(sex=None), times=[900]).iloc[0, 0] < by_sex.max()


def test_a_far_value_and_a_late_time_are_warned_of(imps):
    patient, predictor = COLON[COLUMNS].iloc[0].to_dict(), lc.Predictor(imps)
    for name, value in [("age", 610), ("age", -99), ("nodes", 99), ("sex", 2)]:
        with pytest.warns(lc.LacunarWarning, match=f"'{name}' is far outside the training data"):
            predictor.predict(patient | {name: value})
    assert len(predictor.predict(patient | {"age": 90, "nodes": 40})) == 1
    with pytest.warns(lc.LacunarWarning, match="beyond the training rows' follow-up"):
        lc.Predictor(COLON, lc.Cox("Surv(time, status) ~ age")).predict(patient, times=1e5)


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rx": "Aspirin"}, "never saw 'Aspirin' in 'rx'"),
        ({"extent": 7}, "never saw 7 in 'extent'"),
        ({"age": "old"}, "holds categories here"),
        ({"age": np.inf}, "infinite"),
        ({"nodes": -1}, "infinite or undefined"),
    ],
)
def test_a_value_that_means_nothing_is_refused(imps, rows, change, message):
    with pytest.raises(lc.DataError, match=message):
        lc.Predictor(imps).predict(COLON[:rows].assign(**change))


def test_what_it_cannot_do_is_refused(imps):
    with pytest.raises(lc.DataError, match="no column 'age'"):
        lc.Predictor(imps).predict(COLON[:1].drop(columns="age"))
    with pytest.raises(lc.ModelError, match="takes a GLM, a Cox model or CompetingRisks"):
        lc.Predictor(COLON, lc.Cure("Surv(time, status) ~ age"))
    stratified = lc.Predictor(COLON, lc.Cox("Surv(time, status) ~ age", strata="sex"))
    with pytest.raises(lc.DataError, match="as a stratum it cannot be imputed"):
        stratified.predict({"age": 50, "sex": None}, times=100)
    with pytest.raises(lc.ModelError, match="Say when"):
        stratified.predict({"age": 50, "sex": 1}, kind="risk")


def test_a_fit_pools_its_predictions_over_new_rows_imputations(imps, gapped):
    fit, applied = imps.fit(), imps.apply(gapped, seed=1)
    each = [one.predict(frame, kind="linear") for one, frame in zip(fit.fits, applied, strict=True)]
    pairs = [
        (one["estimate"].iloc[3], ((one["conf_high"] - one["estimate"]).iloc[3] / 1.959964) ** 2)
        for one in each
    ]
    by_hand = lc.pool(pairs, df_complete=fit.df_complete).table()[["estimate", "conf_low", "conf_high"]]
    assert_allclose(fit.predict(applied, kind="linear").iloc[3], by_hand.iloc[0], 1e-6)
    assert len(fit.fits[0].predict(applied)) == 60
    with pytest.warns(lc.LacunarWarning, match="with the help of their outcome"):
        fit.predict(imps.apply(COLON[:100], seed=1))
