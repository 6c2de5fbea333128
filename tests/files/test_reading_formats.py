"""Workbooks, Parquet, and the files that R's haven writes (see data/haven.R)."""

import datetime
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import lacunar as lc

DATA = Path(__file__).parent / "data"
SEEN = ["2020-01-31", "2020-02-01", None, "1959-12-31", "2021-06-15", "2022-03-04"]
PLAIN = pd.DataFrame(
    {
        "id": ["001", "002", "003", "004", "005", "006"],
        "age": [61, 47.5, np.nan, 70, 58, 66],
        "nodes": [1, 0, 4, 2, 7, 3],
        "town": ["Zürich", "Malmö", np.nan, "Zürich", "Łódź", "Malmö"],
        "seen": np.array(SEEN, dtype="datetime64[us]"),
    }
)


def categorical(name, values, levels, ordered=False):
    return pd.Series(pd.Categorical(values, levels, ordered), name=name)


@pytest.mark.parametrize("suffix", ["sas7bdat", "xpt"])
def test_sas(suffix):
    frame = lc.read(DATA / f"haven.{suffix}")
    assert_frame_equal(frame, PLAIN)
    assert frame.attrs["labels"] == {"age": "Age at entry"}


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_become_categories_and_declared_codes_become_gaps(suffix):
    frame = lc.read(DATA / f"haven.{suffix}", numeric="pain")
    assert_frame_equal(frame[list(PLAIN)], PLAIN)
    grades = ["well", "poor", None, "well", "moderate", "poor"]
    assert_series_equal(
        frame["grade"], categorical("grade", grades, ["well", "moderate", "poor", "anaplastic"])
    )
    assert_series_equal(
        frame["smoker"], categorical("smoker", ["yes", "no", None, "yes", None, "no"], ["no", "yes"])
    )
    np.testing.assert_array_equal(frame["income"], [100, 250, np.nan, 300, np.nan, 120])


def test_spss_text_codes_and_ordinal_columns():
    frame = lc.read(DATA / "haven.sav", numeric="pain")
    arms = ["active", "placebo", None, "active", "placebo", "active"]
    assert_series_equal(frame["arm"], categorical("arm", arms, ["active", "placebo"]))
    stages = ["I", "II", "II", "III", None, "I"]
    assert_series_equal(frame["stage"], categorical("stage", stages, ["I", "II", "III"], ordered=True))


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_partly_labelled_scale_stays_numeric(suffix):
    path = DATA / f"haven.{suffix}"
    with pytest.warns(lc.LacunarWarning, match="'pain'.*0 is 'none', 10 is 'worst'"):
        np.testing.assert_array_equal(lc.read(path)["pain"], [0, 3, 10, 5, np.nan, 7])
    assert lc.read(path, text="pain")["pain"].cat.categories.tolist() == ["none", "3", "5", "7", "worst"]
    frame = lc.read(path, numeric="smoker", na_values={"pain": [0, "worst"]})
    np.testing.assert_array_equal(frame["pain"], [np.nan, 3, np.nan, 5, np.nan, 7])
    np.testing.assert_array_equal(frame["smoker"], [1, 0, np.nan, 1, np.nan, 0])


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"g": {1: "other", 2: "other"}}
    pyreadstat.write_sav(
        pd.DataFrame({"g": [1.0, 2.0]}), str(tmp_path / "a.sav"), variable_value_labels=labels
    )
    with pytest.warns(lc.LacunarWarning, match="share the label"):
        assert lc.read(tmp_path / "a.sav")["g"].tolist() == ["other (1)", "other (2)"]


def test_a_sas_catalog_beside_the_data_gives_labels(tmp_path, monkeypatch):
    # Only SAS itself writes catalogs, so the two parsers' answers stand in for the files.
    frame, meta = pyreadstat.read_sas7bdat(str(DATA / "haven.sas7bdat"), usecols=["nodes"], row_limit=2)
    meta.variable_to_label = {"nodes": "YESNO"}
    catalog = SimpleNamespace(value_labels={"YESNO": {0.0: "no", 1.0: "yes"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (frame, meta))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, catalog))
    path = shutil.copy(DATA / "haven.sas7bdat", tmp_path)
    assert lc.read(path)["nodes"].tolist() == [1, 0]
    (tmp_path / "formats.sas7bcat").touch()
    assert lc.read(path)["nodes"].tolist() == ["yes", "no"]


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_clean_result_whatever_its_name(tmp_path, suffix):
    clean = lc.datasets.load("btheb")
    WRITERS[suffix](clean, tmp_path / f"a.{suffix}")
    assert_frame_equal(lc.read((tmp_path / f"a.{suffix}").rename(tmp_path / "a.csv")), clean)


@pytest.mark.parametrize("suffix", WRITERS)
def test_stray_text_among_numbers_is_refused_in_every_format(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    WRITERS[suffix](pd.DataFrame({"x": ["1.5", "<5", "7"], "y": [1, 2, 3]}), path)
    with pytest.raises(lc.DataError, match="'<5'"):
        lc.read(path)
    np.testing.assert_array_equal(lc.read(path, na_values="<5", numeric="x")["x"], [1.5, np.nan, 7])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    WRITERS[suffix](lc.datasets.load("btheb").head(100), path)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(lc.DataError, match=r"cut short|not a whole"):
        lc.read(path)


def test_parquet_keeps_long_integers_categories_and_a_named_index(tmp_path):
    pq.write_table(pa.table({"long": [2**60 + 1, None], "short": [1, None]}), tmp_path / "a.parquet")
    expected = pd.DataFrame({"long": pd.array([2**60 + 1, None]), "short": [1, np.nan]})
    assert_frame_equal(lc.read(tmp_path / "a.parquet"), expected)
    frame = pd.DataFrame({"id": [7, 9], "g": pd.Categorical(["a", "b"], ["b", "a"], ordered=True)})
    frame.set_index("id").to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(lc.read(tmp_path / "a.parquet"), frame)


def workbook(path, *sheets, merge=None):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"wave {number}")
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [
        [None, "Trial data"],
        [],
        [None, "site ", "x", "seen", "ok"],
        [None, "north", 1.234, datetime.datetime(2024, 2, 1), True],
        [None, None, " 2 ", datetime.datetime(2024, 2, 1, 9, 30), False],
        [],
        [None, "south", "NA", None, True],
    ]
    expected = {
        "site": ["north", "north", "south"],
        "x": [1.234, 2, np.nan],
        "seen": np.array(["2024-02-01", "2024-02-01T09:30", None], dtype="datetime64[us]"),
        "ok": [True, False, True],
    }
    assert_frame_equal(lc.read(workbook(tmp_path, rows, merge="B4:B5")), pd.DataFrame(expected))


def test_a_stored_number_is_never_taken_for_thousands(tmp_path):
    path = workbook(tmp_path, [["x"], [1.234], ["1,5"]])
    with pytest.raises(lc.DataError, match="both decimal points and decimal commas"):
        lc.read(path)
    assert lc.read(path, decimal=",")["x"].tolist() == [1.234, 1.5]


def test_typed_thousands_are_never_taken_for_a_stored_number(tmp_path):
    path = workbook(tmp_path, [["x", "y"], ["3.087", 2.5], ["968", 1.234]])
    with pytest.raises(lc.DataError, match="thousands separator"):
        lc.read(path)
    assert lc.read(path, decimal=",").to_dict("list") == {"x": [3087, 968], "y": [2.5, 1.234]}


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    assert lc.read(workbook(tmp_path, [["Read me"], [], ["Exported in May"]], [["x"], [2]]))["x"][0] == 2


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, [["x"], [1]], [["x"], [2]])
    with pytest.raises(lc.DataError, match="sheet='wave 1'"):
        lc.read(path)
    assert lc.read(path, sheet="wave 2")["x"][0] == lc.read(path, sheet=2)["x"][0] == 2
    with pytest.raises(lc.DataError, match="Did you mean 'wave 2'"):
        lc.read(path, sheet="Wave2")


def test_an_uncalculated_formula_is_not_a_missing_value(tmp_path):
    with pytest.raises(lc.DataError, match="no result for 1 formula, first in cell B2"):
        lc.read(workbook(tmp_path, [["x", "y"], [1, "=A2*2"]]))
