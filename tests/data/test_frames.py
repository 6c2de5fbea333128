import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from support import assert_completes, punched


@pytest.fixture
def plain(rng):
    n = 80
    x = rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "y": x + rng.normal(size=n), "k": rng.poisson(9, n).astype(float)})
    frame = frame.assign(
        b=(rng.random(n) < 0.5).astype(float), g=pd.Series(rng.choice(list("abc"), n), dtype=object)
    )
    return punched(frame, rng, x=0.2, k=0.2, b=0.2, g=0.2)


def numbers(frame):
    return frame.assign(g=frame["g"].astype(object).map({"a": 0, "b": 1, "c": 2})).astype(float).to_numpy()


MODELS = [None, lc.GLM("y ~ x + k + b + g")]
DTYPES = [
    {"x": "Float64", "k": "Int64", "b": "boolean", "g": "string"},
    {"x": "double[pyarrow]", "k": "int64[pyarrow]", "b": "bool[pyarrow]", "g": pd.ArrowDtype(pa.string())},
    {"k": "UInt8", "b": "category", "g": "category"},
    {"x": object, "k": object, "b": object},
]


@pytest.mark.parametrize("dtypes", DTYPES)
@pytest.mark.parametrize("model", MODELS)
def test_dtypes_change_nothing_and_come_back(plain, dtypes, model):
    data = plain.astype(dtypes)
    before = data.copy()
    imps = lc.impute(data, model, m=2, iterations=3, seed=1)
    assert_completes(data, imps[1])
    np.testing.assert_array_equal(
        numbers(imps[1]), numbers(lc.impute(plain, model, m=2, iterations=3, seed=1)[1])
    )
    pd.testing.assert_frame_equal(data, before)
    assert (imps[0].dtypes == data.dtypes).all()
    assert (imps.to_long().dtypes[2:] == data.dtypes).all()

    normal = lc.impute(
        data, model, conditionals={"k": lc.Conditional(family="gaussian")}, m=2, iterations=3, seed=1
    )
    assert_completes(data, normal[1])
    assert any("'k' gets fractional" in note for note in normal.notes) == (data["k"].dtype.kind in "iu")
    assert (normal.to_long().dtypes[2:] == normal[0].dtypes).all()


def test_none_nan_and_na_are_all_gaps(plain):
    mixed = plain.astype({"x": object})
    for name in ("x", "g"):
        gaps = np.flatnonzero(plain[name].isna())
        mixed.loc[gaps[0], name], mixed.loc[gaps[1], name] = None, pd.NA
    found, expected = (lc.impute(data, m=1, iterations=2, seed=1)[0] for data in (mixed, plain))
    np.testing.assert_array_equal(numbers(found), numbers(expected))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("category", [pl.String, pl.Categorical, pl.Enum(["a", "b", "c", "unused"])])
def test_polars_and_arrow_come_back_as_themselves(plain, model, category):
    frame = pl.from_pandas(plain).cast({"k": pl.Int16, "b": pl.Boolean, "g": category})
    expected = numbers(lc.impute(plain, model, m=2, iterations=3, seed=1)[1])
    imps = lc.impute(frame, model, m=2, iterations=3, seed=1)
    assert imps[1].schema == frame.schema
    normal = lc.impute(frame, model, conditionals={"k": lc.Conditional(family="gaussian")}, m=1, seed=1)
    assert normal[0].schema == {**frame.schema, "k": pl.Float64}
    np.testing.assert_array_equal(numbers(imps[1].to_pandas()), expected)
    assert imps.to_long().shape == (240, 7)
    table = pa.Table.from_pandas(plain.astype({"k": "Int16", "b": "boolean", "g": "category"}))
    imps = lc.impute(table, model, m=2, iterations=3, seed=1)
    assert imps[1].schema.types == table.schema.types
    np.testing.assert_array_equal(numbers(imps[1].to_pandas()), expected)
    assert imps.to_long().shape == (240, 7)


@pytest.mark.parametrize("index", [[0, 1] * 40, pd.MultiIndex.from_product([range(40), ["b", "a"]])])
def test_rows_are_taken_by_position(plain, index):
    data = plain.set_axis(index)
    completed = lc.impute(data, m=1, iterations=2, seed=1)[0]
    assert_completes(data, completed)
    np.testing.assert_array_equal(numbers(completed), numbers(lc.impute(plain, m=1, iterations=2, seed=1)[0]))


@pytest.mark.parametrize(
    "names", [(0, 1), ("a b", "wt.loss"), ("it's", 'é"'), ("scale", "C"), ("class", "a`b"), ("in", "log")]
)
def test_any_column_name_works(plain, names):
    data = plain[["y", "x"]].set_axis(names, axis=1)
    outcome, covariate = (f"`{str(name).replace('`', '``')}`" for name in names)
    imps = lc.impute(data, lc.GLM(f"{outcome} ~ {covariate}"), conditionals={names[1]: "1"}, m=2, seed=1)
    assert_completes(data, imps[0])
    np.testing.assert_array_equal(
        imps.fit().params, lc.impute(plain, lc.GLM("y ~ x"), m=2, seed=1).fit().params
    )


def test_unmentioned_columns_pass_through_and_later_edits_do_not_reach_the_run(plain):
    data = plain.assign(lists=[[1]] * 80)
    imps = lc.impute(data, lc.GLM("y ~ x"), m=2, seed=1)
    assert_completes(data, imps[0], ["x"])
    first = imps[0]
    data.loc[:, "y"] = first.loc[:, "x"] = 0.0
    assert imps[0]["y"].equals(plain["y"])
    assert imps[0]["x"].any()


def test_the_long_form_is_that_of_mice(plain):
    imps = lc.impute(plain, m=2, iterations=1, seed=1)
    long = imps.to_long()
    assert long[".imp"].tolist() == np.repeat([0, 1, 2], 80).tolist()
    assert long[".id"].tolist() == list(range(1, 81)) * 3
    for number, expected in enumerate([plain, *imps]):
        pd.testing.assert_frame_equal(
            long[long[".imp"] == number].iloc[:, 2:].reset_index(drop=True), expected
        )


@pytest.mark.parametrize("model", MODELS)
def test_a_declared_category_that_never_occurs(plain, model):
    data = plain.assign(g=pd.Categorical(plain["g"], ["never", "a", "b", "c"]))
    imps = lc.impute(data, model, m=5, seed=1)
    assert_completes(data, imps[0])
    assert "never" not in set(imps.to_long()["g"])
    assert list(imps.fit(lc.GLM("y ~ g")).params.index) == ["Intercept", "g[T.b]", "g[T.c]"]


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ when + span")])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates_and_durations_are_days(plain, model, zone):
    days = pd.to_timedelta(plain["k"], unit="D")
    data = pd.DataFrame({"y": plain["y"], "when": pd.Timestamp("2020-01-01", tz=zone) + days})
    data["span"] = pd.to_timedelta(plain["x"].round(2) * 24, unit="h")
    imps = lc.impute(data, model, m=2, seed=1)
    assert_completes(data, imps[0])
    assert sum("measured in days" in note for note in imps.notes) == 2
    by_date, by_number = (
        lc.GLM("y ~ when + span").fit(data, missing="drop"),
        plain.assign(x=plain["x"].round(2)),
    )
    np.testing.assert_allclose(
        by_date.params[1:], lc.GLM("y ~ k + x").fit(by_number, missing="drop").params[1:], rtol=1e-6
    )


def test_an_identifier_is_no_predictor(plain):
    imps = lc.impute(plain.assign(name=[f"p{row}" for row in range(80)]), m=1, iterations=2, seed=1)
    assert "'name' has so many levels" in imps.notes[0]
    np.testing.assert_array_equal(
        numbers(imps[0].drop(columns="name")), numbers(lc.impute(plain, m=1, iterations=2, seed=1)[0])
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(x=np.nan), "'x' has no observed value"),
        (lambda d: d.assign(y=np.inf), "'y' has 80 infinite values"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.assign(x=[1.5, "<5", None, 2] * 20), "'x' holds values such as"),
        (lambda d: pd.concat([d, d["x"]], axis=1), "share the name 'x'"),
        (lambda d: d.to_numpy(), "pandas or polars"),
        (lambda d: d.assign(g=[None] + [f"p{k}" for k in range(79)]), "'g' has 79 levels"),
    ],
)
def test_unusable_data_are_named(plain, model, spoil, message):
    with pytest.raises(lc.DataError, match=message):
        lc.impute(spoil(plain), model)


@pytest.mark.parametrize("library", [lambda d: d, pl.from_pandas, pa.Table.from_pandas])
def test_missed_visits_get_rows(btheb, library):
    anyone = btheb[btheb.groupby("id")["bdi"].transform("count") > 0].reset_index(drop=True)
    attended = anyone.dropna().sample(frac=1, random_state=0).reset_index(drop=True)
    restored = lc.add_visits(library(attended), groups="id", visit="month")
    assert type(restored) is type(library(attended))
    pd.testing.assert_frame_equal(
        restored if isinstance(restored, pd.DataFrame) else restored.to_pandas(), anyone
    )


def test_added_visits_get_what_the_visit_determines(btheb):
    def described(frame):
        return frame.assign(weeks=frame["month"] * 4, label="Month " + frame["month"].astype(str))

    attended = btheb.dropna()
    restored = lc.add_visits(described(attended), groups="id", visit="month")
    pd.testing.assert_frame_equal(restored, described(lc.add_visits(attended, groups="id", visit="month")))


@pytest.mark.parametrize("library", [lambda d: d, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("model", MODELS)
def test_one_refusal_names_every_column_with_the_same_fault(plain, library, model):
    blank = {f"blank{k}": np.nan for k in range(12)}
    with pytest.raises(lc.DataError, match=r"have no observed value\. Leave them out") as refusal:
        lc.impute(library(plain.assign(x=np.nan, **blank)), model)
    assert [name for name in [*plain, *blank] if repr(name) in str(refusal.value)] == ["x", *blank]

    infinite = plain.assign(y=np.inf, ratio=[-np.inf] + [1.0] * 79)
    with pytest.raises(
        lc.DataError, match=r"'y' has 80 infinite values; column 'ratio' has 1 infinite value\."
    ):
        lc.impute(library(infinite), model)


def test_columns_that_cannot_be_read_do_not_hide_the_empty_ones(plain):
    data = plain.assign(x=np.nan, mixed=[1.5, "<5"] * 40, blank=None, twin=1)
    with pytest.raises(lc.DataError, match="Columns 'x' and 'blank' have"):
        lc.GLM("y ~ x").fit(pd.concat([data, data["twin"]], axis=1))


def test_an_empty_column_that_nothing_reads_does_no_harm(plain):
    imps = lc.impute(plain.assign(blank=np.nan), lc.GLM("y ~ x"), m=1, iterations=1, seed=1)
    assert imps[0]["blank"].isna().all()
