"""Files that could be read without a word, and wrongly."""

import datetime
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings
from lacunar.files.reading import workbooks

AIR = lc.datasets.load("airquality").rename(columns={"Solar.R": "Solar"})[:30].assign(site="north")
WRITERS = {
    "dta": lambda frame, path: pyreadstat.write_dta(
        frame, str(path), variable_value_labels={"Month": {5: "May"}}
    ),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
}


def said(path, **options):
    with collected_warnings() as raised:
        frame = lc.read(path, **options)
    return frame, " ".join(text for text, _ in raised)


def csv(folder, sep=",", **columns):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False, sep=sep)
    return folder / "a.csv"


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_whole(suffix, tmp_path):
    WRITERS[suffix](AIR, path := tmp_path / f"a.{suffix}")
    whole, content, refused = lc.read(path), path.read_bytes(), 0
    for size in [*range(len(content) - 1, len(content) - 170, -13), *range(len(content) - 80, 40, -240)]:
        path.write_bytes(content[:size])
        try:
            pd.testing.assert_frame_equal(lc.read(path), whole, obj=f"{size} bytes")
        except lc.DataError:
            refused += 1
    assert refused > 5


def test_an_old_transport_file_cut_at_a_records_end_is_refused(tmp_path):
    pyreadstat.write_xport(AIR, str(tmp_path / "a.xpt"), file_format_version=5)
    content = (tmp_path / "a.xpt").read_bytes()
    assert len(lc.read(tmp_path / "a.xpt")) == 30
    (tmp_path / "a.xpt").write_bytes(content[:-160])
    with pytest.raises(lc.DataError, match="cut short"):
        lc.read(tmp_path / "a.xpt")


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_a_wrong_byte_gives_no_raw_exception(suffix, tmp_path):
    WRITERS[suffix](AIR, path := tmp_path / f"a.{suffix}")
    content, read = path.read_bytes(), 0
    for place in range(5, len(content), 61):
        path.write_bytes(content[:place] + b"\xff" + content[place + 1 :])
        with suppress(lc.DataError):
            read += not said(path)[0].empty
    assert read < len(content) // 61


@pytest.mark.parametrize(
    ("codes", "low", "high"),
    [
        ([9], 1, 2),
        ([8, 9], 1, 4),
        ([97, 98, 99], 1, 5),
        ([88], 0, 10),
        ([777, 999], 0, 30),
        ([9998], 140, 200),
        ([-1], 18, 90),
        ([-7, -8], 0, 9),
        ([-77], -3, 3),
    ],
)
def test_codes_for_missing_are_pointed_out(codes, low, high, tmp_path):
    _, text = said(
        csv(tmp_path, id=range(1, 121), answer=np.r_[codes * 3, np.resize(range(low, high + 1), 120)][:120])
    )
    assert all(f"'answer' has {code} in 3 rows" in text for code in codes)
    assert "'id'" not in text


@pytest.mark.parametrize(
    "values",
    [
        range(100),
        range(1, 10),
        range(-9, 10),
        [-1, 0, 1],
        [0, 1, 3, 9],
        [*range(18, 90), 99],
        [0] * 9 + [1] * 4 + [2, 3, 9],
        range(-2, 30),
    ],
    ids=str,
)
def test_ordinary_values_are_no_codes(values, tmp_path):
    assert said(csv(tmp_path, x=np.resize(list(values), 200), y=1))[1] == ""


def test_no_bundled_data_set_is_suspected():
    for name in lc.datasets.names():
        assert said(lc.datasets.__path__[0] + f"/{name}.csv")[1] == "", name


@pytest.mark.parametrize("rows", [8, 2000])
@pytest.mark.parametrize(
    "codes", [["250.00", "042", "401.9"], ["250.00", "250.0", "401.9"], ["01.5", "2.5", "3"]]
)
def test_diagnoses_stay_text(codes, rows, tmp_path):
    frame, text = said(csv(tmp_path, age=50, code=np.resize(codes, rows)))
    assert frame["code"][:3].tolist() == codes
    assert "'code' was kept as text" in text
    assert lc.read(tmp_path / "a.csv", numeric="code")["code"].dtype == float


@pytest.mark.parametrize("rows", [8, 2000])
@pytest.mark.parametrize("sep", [",", "\t", ";"])
def test_ticked_choices_are_pointed_out_and_decimal_commas_are_not(sep, rows, tmp_path):
    _, text = said(csv(tmp_path, sep, age=50, pick=np.resize(["1,3", "2", "2,4", "1,10"], rows)))
    assert "'1,3' was read as 1.3. If it lists the choices that were ticked, pass text=['pick']" in text
    assert said(tmp_path / "a.csv", decimal=",")[1] == ""
    assert said(csv(tmp_path, sep, age=50, dose=np.resize(["1,3", "2", "2,4", "3,1"], rows)))[1] == ""


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("question", ["Your answer?", "Your\nanswer?"])
@pytest.mark.parametrize("answers", [[34, 51], ["Yes", "No"]])
def test_a_surveys_extra_headers_are_left_out_as_advised(answers, question, suffix, tmp_path):
    above = [["Response ID", question], ['{"ImportId":"_recordId"}', '{"ImportId":"QID1"}']]
    frame = pd.DataFrame(above + [[f"R_{k}", one] for k, one in enumerate(answers * 3)], columns=["Id", "Q1"])
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path := tmp_path / f"a.{suffix}", index=False)
    lines = [1, 2, 3] if suffix == "csv" and "\n" in question else [1, 2]
    with pytest.raises(lc.DataError, match=rf"skiprows=\{lines}"):
        lc.read(path)
    assert lc.read(path, skiprows=lines)["Q1"].tolist() == answers * 3


def test_two_rows_of_units_are_named_together(tmp_path):
    with pytest.raises(lc.DataError, match=r"leave those rows out with skiprows=\[1, 2\]"):
        lc.read(csv(tmp_path, weight=["Body weight", "kg", *range(60, 70)], site="a"))


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "parquet"])
def test_text_that_is_stored_as_text_stays_so(suffix, tmp_path):
    frame = pd.DataFrame({"icd": ["250.0", "401.9", "V10.3"], "room": ["1", "2", "annex"], "Month": 5})
    WRITERS[suffix](frame, tmp_path / f"a.{suffix}")
    back, text = said(tmp_path / f"a.{suffix}")
    assert back[["icd", "room"]].to_dict("list") == frame[["icd", "room"]].to_dict("list")
    assert ("'icd'" in text, "'room' holds numbers such as '1' beside 'annex'" in text) == (False, True)


def test_text_reaches_every_type_in_parquet(tmp_path):
    columns = {
        "day": pd.to_datetime(["2021-03-01", None]),
        "ok": [True, False],
        "span": pd.to_timedelta(["30h", None]),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    assert lc.read(tmp_path / "a.parquet", text=columns).iloc[0].tolist() == [
        "2021-03-01",
        "True",
        "1 days 06:00:00",
    ]


@pytest.mark.parametrize("form", ["[h]:mm:ss", "h:mm"])
def test_a_workbooks_durations_pass_24_hours(form, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "stay"])
    for hours in (1, 30, 49):
        book.active.append([hours, hours / 24])
        book.active.cell(book.active.max_row, 2).number_format = form
    book.save(tmp_path / "a.xlsx")
    assert lc.read(tmp_path / "a.xlsx")["stay"].tolist() == [datetime.timedelta(hours=h) for h in (1, 30, 49)]


def test_formatting_far_from_the_data_makes_no_cells(tmp_path, monkeypatch):
    book, sheets, choose = openpyxl.Workbook(), [], workbooks._choose
    for row in [["id", "weight"], [1, 70.5], [2, 81.0]]:
        book.active.append(row)
    for cell in ("A1048576", "XFD2"):
        book.active[cell].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(workbooks, "_choose", lambda *given: sheets.append(choose(*given)) or sheets[0])
    assert lc.read(tmp_path / "a.xlsx").shape == (2, 2)
    assert len(sheets[0]._cells) == 8
