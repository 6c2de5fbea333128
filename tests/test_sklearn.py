"""The transformer: scikit-learn's rules, and what its means and draws are."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

import lacunar as lc
from lacunar.sklearn import Imputer
from support import assert_completes, assert_within, expit, punched

COLON = lc.datasets.load("colon")
X = COLON[["age", "nodes", "sex", "rx", "differ"]].astype({"rx": "category"})


def normal(rows, rng, hidden=0.3):
    """Five columns with correlations of 0.6 to the power of their distance."""
    covariance = 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))
    whole = rng.multivariate_normal(np.zeros(5), covariance, rows)
    return np.where(rng.random(whole.shape) < hidden, np.nan, whole), covariance


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("output", ["mean", "draw"])
def test_it_passes_check_estimator(output):
    results = estimator_checks.check_estimator(Imputer(output=output))
    assert sum(one["status"] == "passed" for one in results) > 35


@pytest.mark.filterwarnings("ignore:X .* feature names:UserWarning")
@pytest.mark.parametrize(
    "check",
    [
        "set_output_transform",
        "set_output_transform_pandas",
        "global_output_transform_pandas",
        "set_output_transform_polars",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "dataframe_column_names_consistency",
    ],
)
def test_it_passes_the_checks_of_frames_and_names(check):
    assert getattr(estimator_checks, f"check_{check}")("Imputer", Imputer()) is None


def test_importing_lacunar_does_not_import_scikit_learn():
    code = "import sys, lacunar; print('sklearn' in sys.modules); lacunar.sklearn.Imputer"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_means_are_those_of_the_multivariate_normal():
    rng = np.random.default_rng(1)
    (training, covariance), (new, _) = normal(40_000, rng), normal(200, rng, hidden=0.5)
    found = Imputer(random_state=1).fit(training).transform(new)
    for row, filled in zip(new, found, strict=True):
        seen = ~np.isnan(row)
        slopes = covariance[~seen][:, seen] @ np.linalg.inv(covariance[seen][:, seen])
        # No coefficient is less sure than if it came from the complete rows alone.
        error = ((1 + 2 * row[seen] @ row[seen]) / (40_000 * 0.7**5)) ** 0.5
        assert_within(filled[~seen], slopes @ row[seen], error)
        np.testing.assert_array_equal(filled[seen], row[seen])


def test_a_category_gets_its_likeliest_level_and_a_number_its_probability():
    rng = np.random.default_rng(2)
    z = rng.normal(size=20_000)
    yes = rng.random(len(z)) < expit(2 * z)
    new = pd.DataFrame({"z": [-1.0, -0.2, 0.2, 1.0], "v": None})
    for values, expected in ((np.where(yes, "yes", "no"), ["no", "no", "yes", "yes"]), (yes, [0, 0, 1, 1])):
        imputer = (
            Imputer(random_state=1).set_output(transform="pandas").fit(pd.DataFrame({"z": z, "v": values}))
        )
        assert imputer.transform(new)["v"].tolist() == expected
    found = Imputer(random_state=1).fit(pd.DataFrame({"z": z, "v": 1.0 * yes})).transform(new)
    assert_within(found[:, 1], expit(2 * new["z"]), 0.5 * (2 / len(z)) ** 0.5)


def test_a_missing_category_counts_by_its_probabilities():
    rng = np.random.default_rng(3)
    level = rng.choice(3, 20_000, p=[0.5, 0.3, 0.2])
    data = pd.DataFrame({"g": np.array(list("abc"))[level], "v": 0.5 * level + rng.normal(size=len(level))})
    found = Imputer(random_state=1).fit(data).transform(pd.DataFrame({"g": [None], "v": [np.nan]}))
    assert found[0, 0] == "a"
    assert_within(found[0, 1], 0.35, 2 * data["v"].sem())


def test_a_rows_mean_does_not_depend_on_the_other_rows():
    new = punched(X[:60], np.random.default_rng(4), nodes=0.5, differ=0.5)
    imputer = Imputer(random_state=1).set_output(transform="pandas").fit(X)
    alone = pd.concat([imputer.transform(new[row : row + 1]) for row in range(len(new))])
    pd.testing.assert_frame_equal(alone, imputer.transform(new), rtol=1e-9)


def test_draws_keep_the_spread_and_differ_between_rows_that_come_alone():
    rng = np.random.default_rng(5)
    (training, _), (new, _) = normal(20_000, rng), normal(10_000, rng, hidden=0.5)
    imputer = Imputer(output="draw", m=1, random_state=1).fit(training)
    found, gaps = imputer.transform(new), np.isnan(new[:, 2])
    assert_within(found[gaps, 2].var(), 1, (2 / gaps.sum() + 2 / 14_000) ** 0.5)
    np.testing.assert_array_equal(imputer.transform(new), found)
    imputer.set_params(conditionals={"x2": lc.Conditional(family="gaussian")}).fit(training[:500])
    alone = [imputer.transform([[1e-6 * k, 0, np.nan, 0, 0]])[0, 2] for k in range(100)]
    assert np.std(alone) > 0.4


def test_with_clusters_the_mean_is_that_of_many_draws():
    data = lc.datasets.load("sleepstudy")
    name = next(one for one in data if data[one].dtype.kind == "f")
    group = next(one for one in data if data[one].nunique() == 18)
    gapped = punched(data, np.random.default_rng(6), **{name: 0.3})
    errors = [
        (
            Imputer(random_state=1, **options).set_output(transform="pandas").fit_transform(gapped)[name]
            - data[name]
        ).std()
        for options in ({"groups": group}, {"groups": group, "output": "draw"}, {"exclude": [group]})
    ]
    assert errors[0] < min(errors[1:])


def test_it_never_reads_y_and_pure_noise_scores_at_chance():
    rng = np.random.default_rng(7)
    noise, y = np.where(rng.random((600, 8)) < 0.5, np.nan, rng.normal(size=(600, 8))), np.arange(600) % 2
    one, other = (Imputer(random_state=1).fit_transform(noise, labels) for labels in (y, object()))
    np.testing.assert_array_equal(one, other)
    for output in ("mean", "draw"):
        pipeline = make_pipeline(Imputer(output=output, random_state=1), LogisticRegression())
        # Folds share their training rows, which at most doubles the variance.
        assert_within((cross_val_predict(pipeline, noise, y) == y).mean(), 0.5, 0.5 * (2 / 600) ** 0.5)


def test_it_is_searched_in_a_pipeline_on_several_processes():
    encode = make_column_transformer((OneHotEncoder(), ["rx", "differ"]), remainder=StandardScaler())
    pipeline = make_pipeline(
        Imputer(random_state=1).set_output(transform="pandas"), encode, LogisticRegression()
    )
    grid = {"imputer__output": ["mean", "draw"], "imputer__max_predictors": [None, 2]}
    searches = (GridSearchCV(pipeline, grid, cv=2, n_jobs=jobs, error_score="raise") for jobs in (1, 2))
    one, two = (search.fit(X, COLON["status"]).cv_results_["mean_test_score"] for search in searches)
    np.testing.assert_array_equal(one, two)
    assert one.min() > 0.55


@pytest.mark.parametrize("output", ["mean", "draw"])
def test_a_frame_keeps_its_dtypes_and_a_copy_gives_the_same(output):
    imputer = Imputer(output=output, random_state=1).set_output(transform="pandas").fit(X)
    new = punched(X[::-3], np.random.default_rng(8), rx=0.2, age=0.2)
    found = imputer.transform(new)
    assert_completes(new, found)
    for copy in (pickle.loads(pickle.dumps(imputer)), clone(imputer).fit(X)):
        pd.testing.assert_frame_equal(copy.transform(new), found)
    from_polars = (
        clone(imputer).set_output(transform="polars").fit(pl.from_pandas(X)).transform(pl.from_pandas(new))
    )
    assert from_polars.null_count().sum_horizontal().item() == 0


def test_arrays_may_hold_text_and_derived_columns_are_named():
    found = Imputer(random_state=1).fit_transform(X.to_numpy())
    assert set(found[:, 4]) == set(X["differ"].dropna())
    imputer = Imputer(derived={"ratio": "x1 / x0"}).fit(X[["age", "nodes"]].to_numpy(np.float32))
    assert imputer.get_feature_names_out().tolist() == ["x0", "x1", "ratio"]
    (age, nodes, ratio), *_ = found = imputer.transform(np.array([[50, np.nan]], np.float32))
    assert (found.dtype, ratio) == (np.float32, pytest.approx(nodes / age))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"output": "median"}, "output"), ({"method": "normal"}, "method"), ({"m": 0}, "m must")],
)
def test_a_bad_option_is_refused_when_fitting(options, message):
    with pytest.raises(ValueError, match=message):
        Imputer(**options).fit(X)


KINDS = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "pyarrow": pa.Table.from_pandas}


@pytest.mark.parametrize("container", ["default", "pandas", "polars"])
@pytest.mark.parametrize("kind", ["array", *KINDS])
def test_its_indicators_and_empty_columns_are_those_of_simple_imputer(kind, container):
    data = pd.DataFrame(normal(60, np.random.default_rng(1))[0][:, :2], columns=["a", "b"])
    data = data.assign(empty=np.nan, flag=data.index % 2 == 0)
    new = data[:9].assign(empty=[np.nan, 3.0, np.nan] * 3)
    convert, options = KINDS.get(kind, lambda frame: frame.to_numpy(float)), {"keep_empty_features": True}
    imputers = [
        one(add_indicator=True, **options).set_output(transform=container) for one in (Imputer, SimpleImputer)
    ]
    found = imputers[0].fit(convert(data)).transform(convert(new))
    plain = (lambda frame: frame) if kind == "pyarrow" else convert
    expected = imputers[1].fit(plain(data)).transform(plain(new))
    assert type(found) is type(expected)
    assert container != "default" or found.dtype == np.float64
    if kind != "pyarrow":
        assert list(imputers[0].get_feature_names_out()) == list(imputers[1].get_feature_names_out())
    np.testing.assert_array_equal(np.asarray(found, float)[:, 2:], np.asarray(expected, float)[:, 2:])
    assert not np.isnan(np.asarray(found, float)).any()


def test_a_failed_fit_leaves_it_unfitted():
    imputer = Imputer(m=2, threads=1).fit(X)
    with pytest.raises(lc.DataError):
        imputer.fit(X.assign(age=np.nan))
    with pytest.raises(NotFittedError):
        imputer.transform(X)


@pytest.mark.parametrize("output", ["mean", "draw"])
@pytest.mark.parametrize("dtype", ["object", "category"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_unknown_level_is_ignored_imputed_or_refused(kind, dtype, output):
    convert, known = KINDS[kind], ["moderate", "poor", "well"]
    new = X[:4].assign(differ=pd.Series(["odd", None, "odd", "poor"], dtype=dtype), nodes=[np.nan, 1, 2, 3])
    imputer = Imputer(output=output, m=2, random_state=1, threads=1).set_output(transform="pandas")
    with pytest.raises(lc.DataError, match="never saw 'odd'"):
        imputer.fit(convert(X.astype({"differ": dtype}))).transform(convert(new))
    ignored = imputer.set_params(handle_unknown="ignore").transform(convert(new))
    assert ignored["differ"][[0, 2, 3]].tolist() == ["odd", "odd", "poor"]
    assert ignored["differ"][1] in known
    assert imputer.transform(convert(new[:1]))["differ"].tolist() == ["odd"]
    imputed = imputer.set_params(handle_unknown="impute").transform(convert(new))
    assert imputed["differ"].isin(known).all()
    assert imputer.transform(convert(new[:1]))["differ"].isin(known).all()
    as_gaps = imputer.transform(convert(new.assign(differ=new["differ"].where(new.index == 3))))
    assert ignored["nodes"].tolist() == imputed["nodes"].tolist() == as_gaps["nodes"].tolist()
    with pytest.raises(lc.DataError, match="never saw 'odd'"):
        imputer.set_params(handle_unknown="error").transform(convert(new))
    # Only a row with a gap needs the level.
    assert imputer.transform(convert(new[1:]))["differ"].tolist() == ignored["differ"][1:].tolist()


def test_a_far_value_beside_a_gap_is_warned_of():
    imputer = Imputer(m=2, random_state=1, threads=1).fit(X)
    assert imputer.transform(X[:1].assign(age=610))[0, 0] == 610
    with pytest.warns(lc.LacunarWarning, match="'age' is far outside the training data"):
        imputer.transform(X[:1].assign(age=610, nodes=np.nan))
