"""Survey exports with two header rows, and files with several columns that cannot be read."""

import csv
import shlex

import openpyxl
import pandas as pd
import pytest

import lacunar as lc
from lacunar.cli.screen import _limits
from lacunar.cli.spelling import as_flags
from lacunar.files.exporting import write_table

ITEMS = [f"Item {n}" for n in range(9)]
QUESTIONS = ["Respondent ID", "Start Date", "Email Address", "Sex?", "Smoker?", "Age?", "Rate us", *[""] * 8]
LABELS = ["", "", "", "Response", "Response", "Open-Ended Response", *ITEMS]
NAMES = [*QUESTIONS[:6], *(f"Rate us - {item}" for item in ITEMS)]
FORMATS = pytest.mark.parametrize("suffix", ["csv", "xlsx"])


def answers(count=6):
    return [
        [114_000 + n, "01/15/2024 02:03:04 PM", "", "FM"[n % 2], "No", 30 + n % 40, *[1 + n % 5] * 9]
        for n in range(count)
    ]


def written(path, rows, merged=()):
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


@FORMATS
@pytest.mark.parametrize(("above", "options"), [([], {}), ([], {"header": 0}), ([["Survey"]], {})])
def test_surveymonkeys_two_rows_are_joined(tmp_path, suffix, above, options):
    data = lc.read(written(tmp_path / f"a.{suffix}", [*above, QUESTIONS, LABELS, *answers()]), **options)
    assert list(data) == NAMES
    assert data["Age?"].tolist() == list(range(30, 36))
    assert data["Start Date"][0] == pd.Timestamp("2024-01-15 14:03:04")


@pytest.mark.parametrize("kept", [slice(3, None), slice(3, 5), slice(0, 4)])
def test_a_survey_with_columns_deleted(tmp_path, kept):
    data = lc.read(written(tmp_path / "a.csv", [row[kept] for row in [QUESTIONS, LABELS, *answers()]]))
    assert (list(data), len(data)) == (NAMES[kept], 6)


def test_a_survey_that_is_long_or_merged_or_renamed(tmp_path):
    rows = [QUESTIONS, LABELS, *answers(20_000)]
    assert lc.read(written(tmp_path / "a.csv", rows)).shape == (20_000, 15)
    assert list(lc.read(written(tmp_path / "a.xlsx", rows[:8], ["A1:A2", "G1:O1"]))) == NAMES
    assert lc.read(tmp_path / "a.xlsx", header=0, names=list("abcdefghijklmno"))["f"][0] == 30


@pytest.mark.parametrize(
    "rows",
    [
        [["id", "best", "last"], [1, "Response", "Response"], [2, "Stable", "Stable"]],
        [["best", "last"], ["Response", "Response"], ["Stable", "Response"]],
        [["Respondent ID", "age"], ["", 30], [2, 31]],
    ],
)
def test_a_first_row_of_data_is_no_header(tmp_path, rows):
    assert len(lc.read(written(tmp_path / "a.csv", rows))) == 2


@FORMATS
def test_every_awkward_column_is_named_at_once(tmp_path, suffix):
    names = ["seen", *(f"assay{n}" for n in range(12))]
    rows = [["01/02/2024", *[value] * 12] for value in (1, 2, 3, 4, 5, "<5", "lost, sadly")]
    with pytest.raises(lc.DataError, match="13 columns cannot be read") as raised:
        lc.read(path := written(tmp_path / f"a.{suffix}", [names, *rows]))
    assert all(repr(name) in str(raised.value).splitlines()[0] for name in names)
    remedy = raised.value._message.parts[-2]
    assert shlex.split(as_flags(remedy))[1:4:2] == ["assay0=<5", "assay0=lost, sadly"]
    assert lc.read(path, na_values=remedy.value, dayfirst=True).isna().sum().sum() == 24


@pytest.mark.parametrize("suffix", ["dta", "sav", "parquet"])
def test_so_is_each_in_a_file_with_types(tmp_path, suffix):
    write_table(pd.DataFrame({name: ["1", "2", "<5"] for name in "ab"}), tmp_path / f"a.{suffix}")
    with pytest.raises(lc.DataError, match="2 columns cannot be read: 'a' and 'b'"):
        lc.read(tmp_path / f"a.{suffix}")


def test_a_row_of_units_is_left_out_and_not_made_missing(tmp_path):
    with pytest.raises(lc.DataError, match=r"pass skiprows=\[1\]\.$"):
        lc.read(written(tmp_path / "a.csv", [["a", "b"], ["kg", "cm"], [1, 2], [3, 4], [5, 6]]))


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 0, 2]])
@pytest.mark.parametrize("batches", [["A", "B"], [1, 2]])
def test_the_batches_may_be_any_column_of_a_file_of_limits(tmp_path, order, batches):
    rows = [["batch", "crp", "il6"], *([batch, 0.5, 1.5] for batch in batches)]
    path = written(tmp_path / "limits.csv", [[row[place] for place in order] for row in rows])
    limits = _limits(str(path), ["crp", "il6"])
    assert (limits.index.name, limits["crp"].to_dict()) == ("batch", dict.fromkeys(batches, 0.5))
