"""Delimited text as people really save it."""

import gzip
import re
import unicodedata
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lacunar as lc


@pytest.fixture
def reading(tmp_path):
    def go(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return lc.read(tmp_path / name, **options)

    return go


@pytest.fixture(params=["colon", "btheb"])
def sample(request):
    text = (files("lacunar.datasets") / f"{request.param}.csv").read_text()
    return text, lc.datasets.load(request.param)


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(change, sep=","):
    return each_line(lambda line: sep.join(map(change, line.split(","))))


def inserted(at, line):
    return lambda text: "\n".join([*text.split("\n")[:at], line, *text.split("\n")[at:]])


def bare(text):
    return "," * text.partition("\n")[0].count(",")


ORDINARY = {
    "clean": lambda text: text,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "excel's unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 7),
    "no final line end": str.rstrip,
    "semicolons": each_cell(str, ";"),
    "tabs": each_cell(str, "\t"),
    "bars": each_cell(str, "|"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "quotes": each_cell('"{}"'.format),
    "padded quotes": each_cell(' "{}" '.format),
    "stray spaces": each_cell(" {}\u00a0".format),
    "nul padding": each_cell(lambda cell: cell + "\0" * (cell in ("TAU", "Obs"))),
    "NA": each_cell(lambda cell: cell or "NA"),
    "period": each_cell(lambda cell: cell or "."),
    "n/a": each_cell(lambda cell: cell or "n/a"),
    "12.0": each_cell(lambda cell: cell + ".0" * cell.isdigit()),
    "decimal commas": each_cell(lambda cell: cell + ",00" * cell.isdigit(), ";"),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell},0"' if cell.isdigit() else cell),
    "exponents": each_cell(lambda cell: f"{int(cell):E}" if cell.isdigit() else cell),
    "full-width digits": lambda text: text.replace(",2,", ",\uff12,"),
    "title": lambda text: "Trial data, final\n\n" + text,
    "padded title": lambda text: f"Trial data{bare(text)}\n{bare(text)}\n{text}",
    "export details": lambda text: "Exported by,registry\nRows,929\n# version 2\n" + text,
    "group names": lambda text: f"Patient,Visit{bare(text)[1:]}\n{text}",
    "empty row": inserted(5, ""),
    "row of spaces": inserted(2, "   "),
    "rows of separators": lambda text: text + f"{bare(text)}\n" * 3 + "\n\n",
    "final separator": each_line("{},".format),
    "final separator below the header": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "row numbers": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_file_gives_the_clean_result(reading, sample, form):
    text, clean = sample
    assert_frame_equal(reading(ORDINARY[form](text)), clean)


# The change, what the message says, and the option that it offers.
AMBIGUOUS = {
    "total": (lambda text: f"{text}Total,1{bare(text)[1:]}\n", "a total", "skipfooter=1"),
    "footnote": (lambda text: f"{text}Source: the registry\n", "a note", "skipfooter=1"),
    "units": (lambda text: inserted(1, f",days{bare(text)[1:]}")(text), "units", "skiprows=[1]"),
    "joined": (lambda text: inserted(9, text.partition("\n")[0])(text), "repeats the header", "skiprows=[9]"),
    "short row": (inserted(4, "7,2"), "Line 5 has 2 cells", "skiprows=[4]"),
    "long row": (inserted(4, "1," * 20 + "1"), "Line 5 has 21 cells", "skiprows=[4]"),
    "open quote": (inserted(4, '"7,2'), "quotation mark on line 5", "skiprows=[4]"),
    "spaces": (each_cell(lambda cell: cell or "NA", " "), "spaces", "sep=' '"),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_a_refusal_offers_an_option_that_gives_the_clean_result(reading, sample, form):
    (text, clean), (change, cause, option) = sample, AMBIGUOUS[form]
    with pytest.raises(lc.DataError, match=f"data.csv: .*{cause}.*{re.escape(option)}"):
        reading(change(text))
    assert_frame_equal(reading(change(text), **eval(f"dict({option})")), clean)


def test_a_file_with_no_header(reading, sample):
    text, clean = sample
    with pytest.raises(lc.DataError, match="header=None"):
        reading(text.partition("\n")[2])
    assert reading(text.partition("\n")[2], header=None).shape == clean.shape
    assert_frame_equal(reading(text.partition("\n")[2], names=list(clean)), clean)


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Да"), ("gbk", "治疗"), ("cp932", "あり"), ("cp949", "치료")]
)
def test_a_code_page_must_be_named(reading, sample, encoding, word):
    text, clean = sample
    raw = re.sub("TAU|Obs", word, text).encode(encoding)
    with pytest.raises(lc.DataError, match=f"not UTF-8.*{encoding}"):
        reading(raw)
    assert_frame_equal(reading(raw, encoding=encoding), clean.replace({"TAU": word, "Obs": word}))


def test_western_text_is_read_and_pointed_out(reading, sample):
    text, clean = sample
    with pytest.warns(lc.LacunarWarning, match="'Témoin'.*cp1252"):
        frame = reading(re.sub("TAU|Obs", "Témoin", text).encode("cp1252"))
    assert_frame_equal(frame, clean.replace({"TAU": "Témoin", "Obs": "Témoin"}))


def test_accents_are_one_category_however_they_are_stored(reading):
    assert reading(f"x,g\n1,é\n2,{unicodedata.normalize('NFD', 'é')}\n")["g"].tolist() == ["é", "é"]


@pytest.mark.parametrize(
    ("content", "expected", "options"),
    [
        ("x,y\n1.234,a\n2.5,b", [1.234, 2.5], {}),
        ("x,y\n1.234,a\n12,b", [1.234, 12], {}),
        ("x\ty\n1.234\ta\n2.345\tb", [1.234, 2.345], {}),
        ("x;y\n1,234;a\n0,125;b", [1.234, 0.125], {}),
        ("x;y\n1,234;2,5\n7;1", [1.234, 7], {}),
        ("x;y\n1.234,5;a\n2.000;b", [1234.5, 2000], {}),
        ('x,y\n"1,234",2.5\n7,1', [1234, 7], {}),
        ('x,y\n"1,234,567",a\n"12,34,567",b', [1234567, 1234567], {}),
        ("x;y\n1\u202f234,5;a\n1'000;b", [1234.5, 1000], {}),
        ("x;y\n1.234;a\n968;b", [1234, 968], {"decimal": ","}),
        ("x;y\n1.234;a\n968;b", [1.234, 968], {"decimal": "."}),
        ("x,y\n2.5,a\n.,b\nNA,c\n,d\n-1e3,e", [2.5, np.nan, np.nan, np.nan, -1000], {}),
        ("x\n1,5\n2,25\n", [1.5, 2.25], {}),
        ("x,y\n\u22121,a\nInf,b", [-1, np.inf], {}),
        ("x,y\n0.1234567890123456789,a\n1e-320,b", [0.1234567890123456789, 1e-320], {}),
        ("x,y\n-99.0,a\n3,b\n?,c\nna,d", [np.nan, 3, np.nan, np.nan], {"na_values": [-99, "?"]}),
        ("x,y\n1,2\n2,1", [1, np.nan], {"na_values": {"x": 2, "y": 1}}),
        ("x,y\n01,a\n02,b", [1, 2], {"numeric": "x"}),
        ("y,x\n1,2\n3", [2, np.nan], {"fill": True}),
        ("a,a\n1,2\n3,4", [2, 4], {"names": ["y", "x"], "header": 0}),
        ('Say "hi\n\nx,2020\n1,2', [1], {"header": 2}),
        ("Site,North\nx,y\n1,2\n3,4", [1, 3], {"skiprows": 1}),
        ("x,y\n,\n,a\n,b", [np.nan, np.nan], {}),
    ],
)
def test_numbers(reading, content, expected, options):
    np.testing.assert_array_equal(reading(content, **options)["x"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "x,y\n1,a\n<5,b\n3,c",
            r"'x' holds numbers, but also '<5' in 1 cell, first on line 3.*na_values=\['<5'\]",
        ),
        ("x,y\n<5,a\n<5,b\n<5,a\n7,c", "'<5' in 3 cells"),
        ("x,y\n1,a\n#DIV/0!,b", "#DIV/0!"),
        ("x,y\n1_000,a\n2,b", "'1_000'"),
        ("x,y\n10²,a\n2,b", "'10²'"),
        ("x;y\n1.234;a\n968;b", "'1.234' may have a decimal mark or a thousands separator.*decimal=','"),
        ("x\ty\n3.087\ta\n968\tb", "'3.087' may have"),
        ('x,y\n"1,234",a\n968,b', "'1,234' may have"),
        ("x;y\n1,5;a\n2.5;b", "both decimal points and decimal commas"),
        ("x,y\n1,5,2,5\n3,5,4,5", "has 4 cells where the header has 2"),
        ("x,y,z\n1,2,\n1,2,5,\n1,2,3", "Line 3 has 4 cells"),
        ("x,y,x\n1,2,3", "share the name 'x'"),
        ("a,b;c\n1,2;3", "equally well.*sep="),
        ("g,x,y\na,1,2\nb,2,2\nc,3,2\nd,4,2\n,10,8", "Line 6 holds the totals"),
        ("x,d\n1,01/02/2024\n2,03/04/2024", "'01/02/2024'.*dayfirst=True"),
        ("x,d\n1,13/02/2024\n2,02/13/2024", "'02/13/2024' is not a date with the day first"),
        ("x,d\n1,13/02/24", "no century.*date_format="),
        ("x,d\n1,2024-02-01\n2,unknown", "holds dates, but also 'unknown'"),
        ("x,d\n1,2024-02-01 10:00Z\n2,2024-02-01 10:00", "with and without a time zone"),
        ("x,g\n1,thé\n2,".encode() + b"t\xe9", "mixes UTF-8.*line 3"),
        ("x,g\n1,a".encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(b"x\n1\n", mtime=0)[:-5], "cut short"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0....", "Save it as xlsx"),
        ("", "empty"),
        ("\n,,\n", "empty"),
        ("x,y\n", "no rows"),
    ],
)
def test_refusals(reading, content, message):
    with pytest.raises(lc.DataError, match=message):
        reading(content)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["Obs", "OBS"], "'Obs' and 'OBS'"),
        (["Lev+5FU", "Lev + 5FU"], "spacing"),
        (["No", "No."], "period"),
        (["No", "\uff2eo"], "differ only"),
        (["007", "7"], "'007' looks like an identifier"),
        (["12345678901234567890123", "1"], "identifier"),
        (["5%", "12%", "7.5%"], "with a unit"),
        (["low", "high", "mid", "1"], "mixes numbers"),
    ],
)
def test_doubtful_text_is_kept_and_pointed_out(reading, cells, message):
    content = "x,y\n" + "".join(f"{cell},1\n" for cell in cells)
    with pytest.warns(lc.LacunarWarning, match=message):
        assert reading(content)["x"].tolist() == cells
    assert reading(content, text=["x"])["x"].tolist() == cells


@pytest.mark.parametrize(
    ("content", "message", "last"),
    [
        ("x;y\n1.234;2,5", "'1.234' was read as 1234", [1234, 2.5]),
        ('x,y\n"1,2",2.5', "decimal commas.*though", [1.2, 2.5]),
        ("x,,y\n1,2,3", "Column 2 has no name", [1, 2, 3]),
        ("x\ty\n1\t5\t6\n2\t7\t8", "row numbers", [7, 8]),
        ("A,B,C,\nw,x,y,z\n1,2,3,4\n5,6,7,8", "taken from line 2", [5, 6, 7, 8]),
        ("x\n1\n\n2", "1 empty line", [2]),
        ('x,y,z\n1,2,"\n3,4,a\n5,6,"\n7,8,b', "whole rows", [7, 8, "b"]),
        ("x,y\n" + "3,4\n" * 10 + "-99,1", "-99 in 1 row.*na_values", [-99, 1]),
    ],
)
def test_decisions_are_pointed_out(reading, content, message, last):
    with pytest.warns(lc.LacunarWarning, match=message):
        assert reading(content).iloc[-1].tolist() == last


def test_words_that_only_look_missing_are_kept(reading):
    content = "x,g\n1,None\n2,Na\n3,NA\n"
    assert reading(content)["g"].fillna("gap").tolist() == ["None", "Na", "gap"]
    assert reading(content, keep_default_na=False, text="g")["g"].tolist() == ["None", "Na", "NA"]


def test_long_identifiers_stay_apart_beside_a_gap(reading):
    assert reading(f"x,y\n{2**60},a\n{2**60 + 1},b\n,c")["x"].dropna().tolist() == [2**60, 2**60 + 1]


def test_truth_values(reading):
    frame = reading("a,b\nTRUE,true\nFALSE,NA\n")
    assert_frame_equal(frame, pd.DataFrame({"a": [True, False], "b": pd.array([True, None])}))


def test_quoted_cells_keep_separators_and_line_breaks(reading):
    assert reading('x,g\n1,"a, b"\n2,"c\n""d"""\n')["g"].tolist() == ["a, b", 'c\n"d"']


def test_a_series_that_pandas_wrote_keeps_its_name(reading):
    assert reading(pd.Series([103, 56], name="dose").to_csv()).to_dict("list") == {"dose": [103, 56]}


def test_a_line_break_in_the_only_column_is_no_empty_line(reading):
    assert reading('g\n"a\nb"\nc\n')["g"].tolist() == ["a\nb", "c"]


def test_a_table_of_words_keeps_its_first_row(reading):
    frame = reading("Survey\n\ng,h,k\na,,\nb,c,d\n")
    assert (list(frame), frame["g"].tolist()) == (["g", "h", "k"], ["a", "b"])


@pytest.mark.parametrize(
    ("cell", "expected", "options"),
    [
        ("2024-02-01", "2024-02-01", {}),
        ("2024/2/1 1:30 PM", "2024-02-01 13:30", {}),
        ("2024-02-01T10:00:00+02:00", "2024-02-01 08:00Z", {}),
        ("13/02/2024", "2024-02-13", {}),
        ("02/13/2024", "2024-02-13", {}),
        ("01.02.2024", "2024-02-01", {}),
        ("01feb2024", "2024-02-01", {}),
        ('"February 1, 2024"', "2024-02-01", {}),
        ("01/02/2024", "2024-01-02", {"dayfirst": False}),
        ("01/02/24", "2024-02-01", {"date_format": {"d": "%d/%m/%y"}}),
        ("20240201", "2024-02-01", {"date_format": {"d": "%Y%m%d"}}),
    ],
)
def test_dates(reading, cell, expected, options):
    column = reading(f"x,d\n1,{cell}\n2,\n", **options)["d"]
    assert column[0] == pd.Timestamp(expected)
    assert column[1] is pd.NaT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": ["agee"]}, "Did you mean 'age'"),
        ({"sheet": "a"}, "does not apply to a text file"),
        ({"encoding": "klingon"}, "not known"),
        ({"sep": "::"}, "one character"),
        ({"decimal": ";"}, "Choose among"),
        ({"decimal": ","}, "'1.5'"),
        ({"header": 9}, "no data"),
        ({"text": "age", "numeric": "age"}, "both"),
    ],
)
def test_wrong_options(reading, options, message):
    with pytest.raises(lc.LacunarError, match=message):
        reading("age,y\n1.5,2\n", **options)


def test_paths(reading, tmp_path):
    assert reading("x,y\n1,2\n", name="Données (copy 2).CSV").shape == (1, 2)
    with pytest.raises(lc.DataError, match="There is no file"):
        lc.read(tmp_path / "absent.csv")
    with pytest.raises(lc.DataError, match="it is a folder"):
        lc.read(tmp_path)
