"""Table 1."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
from support import DESIGN, answers, assert_table, sampled

R = answers("after")


def test_complete_columns_equal_pandas(colon):
    table = lc.describe(colon, by="rx")
    ages, by_arm = table[table["column"] == "age"], colon.groupby("rx")
    expected = [by_arm["age"].agg(how) for how in ("mean", "mean", "sem", "std", "median")]
    expected += [by_arm["age"].quantile(q) for q in (0.25, 0.75)]
    np.testing.assert_allclose(ages.loc[:, "observed":].T, expected)
    grades = table[table["column"] == "differ"].pivot(index="group", columns="level")
    np.testing.assert_allclose(grades["estimate"], by_arm["differ"].value_counts(normalize=True).unstack())
    assert grades["missing"]["poor"].tolist() == colon["differ"].isna().groupby(colon["rx"]).sum().tolist()
    assert not {"id", "rx"} & set(table["column"])
    assert "Gaps in 'nodes' and 'differ' were not imputed" in str(table)


def test_a_survey_equals_r(colon):
    nhanes = lc.datasets.load("nhanes")
    design = {"weights": "weight", "cluster": "psu", "sampling_strata": "stratum"}
    assert_table(lc.describe(nhanes, by="sex", columns="high_cholesterol", **design), R["nhanes"]["means"])
    assert_table(lc.describe(nhanes, columns=["race"], **design), R["nhanes"]["shares"])
    data = sampled(colon.dropna())
    nodes = lc.describe(data, by="rx", columns=["nodes"], **DESIGN)
    assert_table(nodes, R["described"])
    np.testing.assert_allclose(nodes["sd"], R["described"]["sd"])
    assert (
        lc.describe(data, columns=["time"], **DESIGN).loc[0, "median":].tolist()
        == R["described"]["quartiles"]
    )
    assert "weight" not in set(lc.describe(nhanes, **design)["column"])


def test_imputed_values_and_groups_follow_rubins_rules(colon):
    imps = lc.impute(colon, m=4, seed=1)
    table = lc.describe(imps, by="differ", columns=["nodes"]).set_index("group")
    each = [frame.loc[frame["differ"] == "poor", "nodes"] for frame in imps]
    by_hand = lc.pool([(one.mean(), one.sem() ** 2) for one in each]).table().iloc[0]
    np.testing.assert_allclose(table.loc["poor", ["estimate", "std_error"]].astype(float), by_hand[:2])
    assert table["observed"]["poor"] == pytest.approx(colon.loc[colon["differ"] == "poor", "nodes"].mean())
    assert table["sd"]["poor"] ** 2 == pytest.approx(np.mean([one.var() for one in each]))
    assert lc.describe(imps, columns="differ")["estimate"].sum() == pytest.approx(1, abs=1e-12)


def test_repeated_rows_get_the_error_of_their_subjects(btheb):
    imps = lc.impute(btheb, lc.LinearMixed("bdi ~ bdi_pre", groups="id"), m=2, seed=1)
    expected = btheb.groupby("id")["bdi_pre"].first().sem()
    assert lc.describe(imps, columns="bdi_pre")["std_error"].item() == pytest.approx(expected)
    assert lc.describe(imps, columns="bdi_pre", where="month == 2").attrs["rows"] == [100]


def test_it_prints_as_a_manuscripts_table():
    data = pd.DataFrame(
        {
            "arm": list("aaaabb"),
            "weight": [60.0, 70, 80, 90, 50, None],
            "smokes": [True, False, False, False, True, True],
            "grade": pd.Categorical(["low", "high", "low", "low", "high", "high"], ["low", "mid", "high"]),
            "seen": pd.Timestamp("2020-01-01"),
        }
    )
    table = pickle.loads(pickle.dumps(lc.describe(data, by="arm")))
    assert table._page().grids[0] == [
        ["", "a", "b", "Missing"],
        ["Rows", "4", "2", ""],
        ["weight, mean (SD)", "75.0 (12.9)", "50.0 (-)", "1 (16.7%)"],
        ["  median (quartiles)", "75.0 (67.5 to 82.5)", "50.0 (50.0 to 50.0)", ""],
        ["smokes, n (%)", "1 (25.0)", "2 (100.0)", "0"],
        ["grade, n (%)", "", "", "0"],
        ["  low", "3 (75.0)", "0 (0.0)", ""],
        ["  high", "1 (25.0)", "2 (100.0)", ""],
    ]
    assert "75.0 (12.9)" in str(table)
    assert "75.0 (12.9)" in table._repr_html_()
    assert type(table.head()) is pd.DataFrame
    table.drop(columns="sd", inplace=True)
    assert "std_error" in str(table)


def test_other_frames_expressions_and_odd_names(air):
    data = air.rename(columns={"Wind": "wind (mph)", "Temp": "=1+1"})
    columns = ["wind (mph)", "=1+1", "C(Month)", "Ozone > 40"]
    table = lc.describe(data, by="Day > 15", columns=columns)
    pd.testing.assert_frame_equal(table, lc.describe(pl.from_pandas(data), by="Day > 15", columns=columns))
    assert table["level"].tolist()[::2] == [None, None, 5, 6, 7, 8, 9, True]
    assert lc.describe(air.set_axis(range(6), axis=1), by=4, columns=[0])["group"].tolist() == [5, 6, 7, 8, 9]


def test_groups_that_the_imputation_never_saw_are_noted(colon):
    imps = lc.impute(colon, lc.GLM("age ~ nodes"), m=2, seed=1)
    assert "did not use 'status'" in str(lc.describe(imps, by="status", columns=["nodes"]))


def test_errors(colon):
    imps = lc.impute(colon, lc.GLM("age ~ nodes"), m=2, seed=1)
    with pytest.raises(lc.DataError, match="Did you mean 'age'"):
        lc.describe(imps, columns=["agee"])
    with pytest.raises(lc.DataError, match="'differ' has missing values that were not imputed"):
        lc.describe(imps, by="differ")
    with pytest.raises(lc.ModelError, match="not a fit"):
        lc.describe(imps.fit())


def test_gaps_in_imputed_groups_add_up_to_the_columns_own(colon):
    for m in range(2, 8):
        imps = lc.impute(colon[["nodes", "differ", "age"]], m=m, seed=m)
        assert lc.describe(imps, by=["differ", "nodes > 3"], columns=["nodes"])["missing"].sum() == 18


def test_numbers_that_the_model_takes_as_levels_are_not_averaged(lung):
    imps = lc.impute(lung, lc.Cox("Surv(time, status) ~ C(ph.ecog) + wt.loss"), m=2, seed=1)
    table = lc.describe(imps)
    assert list(table.loc[table["column"] == "ph.ecog", "level"]) == [0, 1, 2, 3]
    assert "ph.karno, mean (SD)" in repr(table)


def test_it_prints_labels_conditions_and_years_as_a_paper_would():
    data = pd.DataFrame({"yr": [1995, 1997, 1996, 1999], "z": [-1.01, 1, -3.01, 3], "g": [1, 2, 3, 3]})
    data.attrs["labels"] = {"yr": "Year of entry", "g": "Grade"}
    table = lc.describe(data, by="yr >= 1997", columns=["yr", "C(g)"])
    assert list(table["column"].unique()) == ["yr", "C(g)"]
    for words in ("not (yr >= 1997)", "Year of entry, mean (SD)", "1995.5 (0.7)", "Grade, n (%)"):
        assert words in repr(table)
    data.attrs["labels"] = {"yr": "Score", "z": "Score", "g": "z"}
    assert all(f"\n{name}, mean" in repr(lc.describe(data, columns=["yr", "z", "g"])) for name in data)
    assert " 0.0 (2.6)" in repr(lc.describe(data, columns="z"))
