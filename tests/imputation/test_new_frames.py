"""What new rows may look like, and what their imputations can do."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from lacunar.plot.access import Run
from lacunar.reporting import methods
from support import assert_completes, punched

COLON = lc.datasets.load("colon")
COX = lc.Cox("Surv(time, status) ~ rx + log(age) + nodes + differ + C(extent)", strata="sex")


@pytest.fixture(scope="module")
def imps():
    return lc.impute(COLON, COX, m=3, seed=1)


@pytest.fixture(scope="module")
def mixed():
    """A run with a column of each kind."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "number": rng.normal(size=80),
            "count": rng.poisson(5, 80),
            "text": rng.choice(["a", "b", "c"], 80),
            "grade": pd.Categorical(rng.choice(["low", "high"], 80), ["low", "mid", "high"], ordered=True),
            "code": pd.Categorical(rng.choice([10, 20], 80)),
            "flag": rng.random(80) < 0.5,
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 99, 80), "D"),
        }
    )
    return lc.impute(data, m=2, seed=1)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("gap", [None, np.nan])
def test_one_row_of_gaps_gets_values_of_each_columns_kind(mixed, library, gap):
    new = library({name: [gap] for name in mixed.data})
    frame = mixed.apply(new)[0]
    assert type(frame) is type(new)
    row = frame.iloc[0].to_dict() if library is pd.DataFrame else pl.DataFrame(frame).row(0, named=True)
    assert row["text"] in ("a", "b", "c")
    assert row["grade"] in ("low", "high")
    assert row["code"] in (10, 20)
    assert isinstance(row["flag"], bool | np.bool_)
    assert row["count"] % 1 == 0
    assert row["day"].year in (2019, 2020)
    assert np.isfinite(row["number"])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_few_rows_may_declare_few_categories_and_hold_codes_as_numbers(mixed, library):
    new = mixed.data[:40].assign(
        text=pd.Categorical(["b", None] * 20), code=[20.0, np.nan] * 20, number=pd.array([1, None] * 20)
    )
    frame = mixed.apply(library(new), seed=1)[0]
    frame = frame if library is pd.DataFrame else frame.to_pandas()
    assert set(frame["text"][::2]) == {"b"}
    assert set(frame["text"]) == {"a", "b", "c"}
    assert set(frame["code"]) == {10, 20}
    assert (frame["number"] % 1).any()


def test_columns_are_found_by_name_and_others_are_left_alone(imps):
    new = COLON[COLON.columns[::-1]].assign(note=None).set_axis(np.arange(len(COLON))[::-1] // 2)
    applied = imps.apply(new.drop(columns="surg"), seed=1)
    assert_completes(new.drop(columns="surg"), applied[0], ["nodes", "differ"])
    assert applied[0]["nodes"].tolist() == imps.apply(COLON, seed=1)[0]["nodes"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns="nodes"), "no column 'nodes', which the run used"),
        (lambda d: d.rename(columns={"age": "Age"}), "no column 'age'.*Did you mean 'Age'"),
        (lambda d: d.drop(columns="sex"), "no column 'sex'"),
        (lambda d: d.assign(rx="placebo"), "never saw 'placebo' in 'rx'. Use one of"),
        (lambda d: d.assign(extent=5), "never saw 5 in 'extent'"),
        (lambda d: d.assign(status=d["status"] + 1), "never saw 2 in 'status'"),
        (lambda d: d.assign(sex=7), "never saw 7 in 'sex'"),
        (lambda d: d.assign(sex=d["sex"].mask(d.index < 2)), "'sex' is missing on 2 rows, but as a stratum"),
        (
            lambda d: d.assign(time=d["time"].mask(d.index < 3)),
            "'time' is missing on 3 rows, but as the follow",
        ),
        (lambda d: d.assign(age="old"), "'age' holds categories here, but held numbers"),
        (lambda d: d.assign(age=np.inf), "'age' has 929 infinite values"),
        (lambda d: d.assign(age=-1), r"'log\(age\)' is infinite or undefined on 929 new rows"),
        (lambda d: d[:0], "no rows"),
    ],
)
def test_rows_that_the_run_cannot_read_are_refused_by_name(imps, change, message):
    with pytest.raises(lc.DataError, match=message):
        imps.apply(change(COLON))


@pytest.mark.parametrize("dropped", [["time", "status"], ["status"], ["time"], ["time", "status", "sex"]])
def test_half_an_outcome_is_no_outcome(imps, dropped):
    expected = imps.apply(COLON.assign(time=np.nan, status=np.nan), seed=1)[0]["nodes"]
    applied = imps.apply(COLON.drop(columns=dropped), seed=1)
    assert "'status' and 'time' is neither used nor filled" in applied.notes[0]
    assert "sex" in dropped or applied[0]["nodes"].equals(expected)


def test_a_condition_on_the_outcome_needs_it():
    shifted = {"nodes": lc.Conditional(delta="2 * status")}
    imps = lc.impute(COLON, lc.GLM("status ~ nodes", "binomial"), conditionals=shifted, m=2)
    with pytest.raises(lc.DataError, match="conditional for 'nodes' reads 'status', which the new rows lack"):
        imps.apply(COLON[["nodes"]])


def test_a_survey_can_be_applied_to_rows_without_weights():
    data = COLON.assign(w=1 + COLON["age"] % 7)
    imps = lc.impute(data, lc.GLM("status ~ nodes + age", "binomial", weights="w"), m=2, seed=1)
    applied = imps.apply(COLON, seed=1)
    without, again = applied.notes
    assert without == "The new rows have no 'w', so the imputation does without it."
    assert "drew them again" in again
    assert "log(w)" in imps.plan
    assert "log(w)" not in applied.plan


def test_a_row_number_is_filled_but_predicts_nothing():
    data = COLON[["age", "nodes"]].assign(id=COLON.index + 1.0)
    applied = lc.impute(data, m=2).apply(punched(data, np.random.default_rng(1), id=0.1))
    assert applied[0].notna().all(axis=None)
    assert applied.summary().loc["nodes", "predictors"] == ["age"]


def test_they_are_fitted_described_and_exported_like_any_others(imps, tmp_path):
    new = punched(COLON[400:], np.random.default_rng(1), age=0.1)
    applied = imps.apply(new, seed=1)
    assert repr(applied).startswith("3 imputations of 529 new rows, from a run on 929 rows, seed 1\n")
    assert applied.summary()["missing"].to_dict() == new.isna().sum().loc[lambda n: n > 0].to_dict()
    by_hand = lc.pool([COX.fit(frame) for frame in applied])
    np.testing.assert_allclose(applied.fit().params, by_hand.params, rtol=1e-6)
    assert 0.5 < lc.performance(applied).loc["concordance", "estimate"] < 0.8
    assert lc.describe(applied, columns=["age"])["missing"].tolist() == [new["age"].isna().sum()]
    lc.export(applied, tmp_path / "long.csv")
    assert len(pd.read_csv(tmp_path / "long.csv")) == 4 * len(new)
    assert applied.converged == imps.converged
    assert applied.apply(COLON, seed=2)[0].equals(imps.apply(COLON, seed=2)[0])


def test_they_are_neither_extended_nor_saved(imps, tmp_path):
    applied = imps.apply(COLON[:5])
    with pytest.raises(lc.ModelError, match=r"cannot be extended. Extend the run, and apply it again"):
        applied.extend(m=1)
    with pytest.raises(lc.ModelError, match=r"cannot be saved. Save the run that they came from"):
        lc.save(applied, tmp_path / "run")


def test_a_report_says_where_the_parameters_came_from(imps):
    assert "learnt from 929 other rows" in methods.paragraph(Run(imps.apply(COLON[400:], seed=1)), None, {})


def test_chained_equations_by_set_say_what_takes_their_place():
    data = lc.datasets.load("bdendo")
    imps = lc.impute(data, lc.ConditionalLogit("case ~ ob + est", strata="set"), m=2, seed=1)
    assert "drawn as under smc, with a random effect for each set" in imps.apply(data).notes[0]


def test_a_value_far_beyond_the_run_is_pointed_out():
    imps = lc.impute(COLON[["time", "age"]].assign(older=COLON["age"] + COLON["time"] % 5), m=2, seed=1)
    with pytest.warns(lc.LacunarWarning, match=r"'older' is imputed as .* far beyond its observed values"):
        imps.apply(pd.DataFrame({"time": [100], "age": [99_999], "older": [None]}))
