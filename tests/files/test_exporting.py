import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import lacunar as lc
from lacunar.files.exporting import write_table

DATA = Path(__file__).parent / "data"


def imputed(convert=lambda frame: frame):
    data = lc.datasets.load("colon")[["age", "sex", "nodes", "differ"]].iloc[60:120].reset_index(drop=True)
    return lc.impute(convert(data), m=2, iterations=3, seed=1)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "dta", "sav", "XLSX"])
def test_the_long_form_comes_back(tmp_path, suffix, convert):
    lc.export(imputed(convert), tmp_path / f"long.{suffix}")
    back, long = lc.read(tmp_path / f"long.{suffix}"), imputed().to_long()
    if suffix in ("dta", "sav"):
        back = back.set_axis(long.columns, axis=1).astype({"differ": long["differ"].dtype})
    # A workbook stores 16 digits.
    assert_frame_equal(back, long, check_exact=False, rtol=1e-15 * (suffix == "XLSX"), atol=0)


def test_mice_pools_an_exported_file_to_our_numbers(tmp_path):
    """data/mice.R passed exported.csv through as.mids and pool."""
    long, theirs = lc.read(DATA / "exported.csv"), pd.read_csv(DATA / "mice_pooled.csv")
    model = lc.GLM("age ~ sex + nodes + differ")
    ours = lc.pool(model.fit(frame) for imp, frame in long.groupby(".imp") if imp).table()
    columns = ["estimate", "std_error", "df", "p_value", "conf_low", "conf_high", "riv", "fmi"]
    np.testing.assert_allclose(ours[columns], theirs.drop(columns="term"), rtol=1e-6)
    # Today's export still writes what R was given.
    write_table(long, tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == (DATA / "exported.csv").read_text()
    lc.export(imputed(), tmp_path / "new.csv")
    assert (tmp_path / "new.csv").read_text().split("\n")[:61] == (DATA / "exported.csv").read_text().split(
        "\n"
    )[:61]


RISKY = ["=1+1", "+cmd", "-cmd", "@SUM(A1)", "#N/A", "007"]


def test_in_a_workbook_text_stays_text(tmp_path):
    write_table(pd.DataFrame({"=name": RISKY, "id": 2**60 + 1, "x": np.inf}), tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [
        (text, "s") for text in ["=name", *RISKY]
    ]
    assert (sheet["B2"].value, sheet["C2"].value) == (str(2**60 + 1), "inf")


@pytest.mark.parametrize("text", RISKY[:4])
def test_csv_is_faithful_and_warns_of_formulas(tmp_path, text):
    with pytest.warns(lc.LacunarWarning, match=f"'note' as a formula, such as '{re.escape(text)}'"):
        write_table(pd.DataFrame({"note": pd.Categorical([text])}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == f"note\n{text}\n"


def test_csv_keeps_awkward_text_and_long_integers(tmp_path):
    texts = ["-", "++", "-1.5", 'a,"b"', "c\nd", "e\rf", "Łódź"]
    write_table(pl.DataFrame({"g": texts, "id": [2**60 + 1] * 6 + [None]}), tmp_path / "a.csv")
    back = pd.read_csv(tmp_path / "a.csv", dtype={"id": "Int64"})
    assert (back["g"].tolist(), back["id"].tolist()) == (texts, [2**60 + 1] * 6 + [pd.NA])


def test_csv_warns_of_text_that_reads_as_a_gap(tmp_path):
    with pytest.warns(lc.LacunarWarning, match="'NA' in 'region'"):
        write_table(pd.DataFrame({"region": ["NA", "EU"]}), tmp_path / "a.csv")


MIXED = pd.DataFrame(
    {
        "count": pd.array([1, None]),
        "ok": pd.array([True, None]),
        "seen": np.array(["2024-02-01T09:30", None], dtype="datetime64[us]"),
        "grade": pd.Categorical(["poor", None], ["well", "poor"]),
        "dose": pd.Categorical([10, None], [5, 10]),
        "site": ["Łódź", "x" * 3000],
    }
)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
def test_every_kind_of_column_keeps_its_values_and_gaps(tmp_path, suffix):
    write_table(MIXED, tmp_path / f"a.{suffix}")
    back = lc.read(tmp_path / f"a.{suffix}")
    assert back.iloc[0].tolist() == MIXED.iloc[0].tolist()
    assert_frame_equal(back.isna(), MIXED.isna())


def test_stata_gets_legal_names_and_numbered_categories(tmp_path):
    frame = MIXED[["grade"]].assign(**{"wt.loss": 1, "wt_loss": 2, "2nd": 3, "if": 4, "case": 5, "âge": 6})
    with pytest.warns(lc.LacunarWarning, match=r"'wt\.loss' as wt_loss_2"):
        write_table(frame, tmp_path / "a.dta")
    back, meta = pyreadstat.read_dta(str(tmp_path / "a.dta"))
    assert list(back) == ["grade", "wt_loss_2", "wt_loss", "v_2nd", "v_if", "case", "âge"]
    assert meta.column_names_to_labels["wt_loss_2"] == "wt.loss"
    assert meta.variable_value_labels == {"grade": {1: "well", 2: "poor"}}


@pytest.mark.parametrize(
    ("value", "message", "stored"),
    [
        (2**60 + 1, "as text", str(2**60 + 1)),
        (pd.Timedelta(hours=36), "in days", 1.5),
        (pd.Timestamp("2024-02-01 10:00+02:00"), "in UTC", pd.Timestamp("2024-02-01 08:00")),
    ],
)
def test_what_stata_lacks_is_converted_aloud(tmp_path, value, message, stored):
    with pytest.warns(lc.LacunarWarning, match=message):
        write_table(pd.DataFrame({"x": [value]}), tmp_path / "a.dta")
    assert lc.read(tmp_path / "a.dta")["x"][0] == stored


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.json", [1], "End the name in"),
        ("a.dta", [np.inf], "infinite"),
        ("a.xlsx", ["a\x07"], "control characters"),
        ("a.xlsx", np.zeros(2**20), "1,048,576 rows"),
        ("a.parquet", [1, "a"], "one type"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, name, values, message):
    with pytest.raises(lc.DataError, match=message):
        write_table(pd.DataFrame({"x": values}), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_frame_is_not_imputations(tmp_path):
    with pytest.raises(lc.ModelError, match=r"result of lc\.impute"):
        lc.export(MIXED, tmp_path / "a.csv")


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
@pytest.mark.parametrize(
    ("keys", "drop"), [(["patient"], True), (["site", "patient"], True), (["patient"], False)]
)
def test_a_named_index_is_kept(tmp_path, air, suffix, keys, drop):
    data = air[["Ozone", "Wind"]][:30].assign(patient=np.arange(30)[::-1] + 100, site=np.arange(30) % 2)
    imps = lc.impute(data.set_index(keys, drop=drop), lc.GLM("Ozone ~ Wind"), m=2, seed=1)
    assert imps.to_long().index[30:60].equals(imps[0].index)
    lc.export(imps, tmp_path / f"long.{suffix}")
    back = lc.read(tmp_path / f"long.{suffix}")
    assert back.shape == (90, data.shape[1] + 2)
    np.testing.assert_array_equal(back[keys], np.tile(data[keys], (3, 1)))
