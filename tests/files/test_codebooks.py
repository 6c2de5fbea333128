"""Codes, labels, formats and kinds of missing value, from Stata or SPSS to an export in either."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings
from lacunar.files.calendars import Calendar
from lacunar.files.exporting import blocks, splicing

DATA = Path(__file__).parent / "data"
READERS = {"dta": pyreadstat.read_dta, "sav": pyreadstat.read_sav}
MODEL = lc.GLM("nodes ~ smoker")


def stored(path):
    return READERS[path.suffix[1:]](str(path), user_missing=True, disable_datetime_conversion=True)


def exported(data, path, m=2):
    with collected_warnings() as raised:
        imps = lc.impute(data, MODEL, m=m, seed=1)
        lc.export(imps, path)
    return *stored(path), " ".join(text for text, _ in raised)


def study(suffix):
    return lc.read(DATA / f"haven.{suffix}", numeric="pain")


@pytest.mark.parametrize("suffix", READERS)
def test_the_data_as_given_come_back_as_they_were_stored(suffix, tmp_path):
    given, about = stored(DATA / f"haven.{suffix}")
    lc.save(lc.impute(study(suffix), MODEL, m=2, seed=1), tmp_path / "run")
    back, meta, _ = exported(lc.load(tmp_path / "run").data, tmp_path / f"long.{suffix}")
    pd.testing.assert_frame_equal(back.iloc[:6, 2:], given, check_dtype=False)
    assert meta.variable_value_labels == about.variable_value_labels
    assert meta.missing_ranges == about.missing_ranges
    assert meta.column_labels[2:] == about.column_labels
    assert meta.original_variable_types["seen"] == about.original_variable_types["seen"]
    # An imputed column has no gap left, and any other keeps its own.
    assert set(back["smoker"][6:]) == {0, 1}
    assert repr(back["income"][12:].tolist()) == repr(given["income"].tolist())


def test_stata_is_told_how_to_free_imputed_values(tmp_path):
    assert "replace smoker = . if missing(smoker)" in exported(study("dta"), tmp_path / "long.dta")[2]


def test_spss_codes_for_missing_become_statas(tmp_path):
    back, meta, _ = exported(study("sav"), tmp_path / "long.dta")
    assert back["income"][:6].tolist() == [100, 250, "b", 300, "a", 120]
    assert meta.variable_value_labels["income"] == {"a": "-8", "b": "unknown"}
    assert meta.variable_value_labels["smoker"] == {0: "no", 1: "yes", "a": "refused"}
    assert back["arm"][:2].map(meta.variable_value_labels["arm"]).tolist() == ["active", "placebo"]


def test_statas_become_codes_that_spss_takes_for_missing(tmp_path):
    back, meta, _ = exported(study("dta"), tmp_path / "long.sav")
    assert back["income"][:6].tolist() == [100, 250, -100_001, 300, -100_002, 120]
    assert meta.variable_value_labels["smoker"] == {0: "no", 1: "yes", -118: "refused"}
    again = lc.read(tmp_path / "long.sav", numeric="pain")
    pd.testing.assert_frame_equal(again.iloc[:6, 2:], study("dta"))


def test_kinds_of_missing_follow_their_rows_or_are_given_up_aloud(tmp_path):
    data, path = study("dta"), tmp_path / "long.dta"
    assert exported(data.iloc[[4, 0, 1, 2, 3]], path)[0]["income"][:5].tolist() == ["b", 100, 250, "a", 300]
    assert exported(data.set_index("id"), path)[0]["income"][:6].tolist() == [100, 250, "a", 300, "b", 120]
    back, _, said = exported(data[::-1].reset_index(drop=True), path)
    assert "kinds of missing value in 'income' were written as plain gaps" in said
    assert back["income"][:6].isna().tolist() == [False, True, False, True, False, False]


def test_levels_that_were_reordered_or_added_keep_and_get_their_codes(tmp_path):
    data = study("sav")
    data["smoker"] = data["smoker"].cat.set_categories(["former", "yes", "no"])
    data.loc[0, "smoker"] = "former"
    back, meta, _ = exported(data, tmp_path / "long.sav")
    assert back["smoker"][:4].tolist() == [10, 0, 9, 1]
    assert meta.variable_value_labels["smoker"] == {0: "no", 1: "yes", 9: "refused", 10: "former"}


def test_a_value_that_spss_would_take_for_missing_is_refused(tmp_path):
    with pytest.raises(lc.DataError, match="'income' has the value -5, which its SPSS file declares"):
        exported(study("sav").fillna({"income": -5}), tmp_path / "long.sav")


def test_a_frame_with_a_codebook_is_still_an_ordinary_frame(tmp_path):
    study("dta").to_parquet(tmp_path / "own.parquet")
    assert json.dumps(study("sav").attrs)
    lc.export(lc.impute(study("dta"), MODEL, m=2), tmp_path / "long.parquet")
    assert lc.read(tmp_path / "long.parquet").attrs["labels"] == {"age": "Age at entry"}


FORMATS = [
    ("dta", "%td", -1, "1959-12-31"),
    ("dta", "%dD_m_Y", 22000, "2020-03-26"),
    ("dta", "%-tdCCYY.NN.DD", 22000, "2020-03-26"),
    ("dta", "%tcDDmonCCYY_HH:MM", 1.9e12 + 250, "2020-03-16 17:46:40.25"),
    # 4,565 days, and the first leap second.
    ("dta", "%tC", 394_416_001_000, "1972-07-01"),
    ("dta", "%tC", 1.9e12 + 27_000, "2020-03-16 17:46:40"),
    ("dta", "%tw", 3171, "2020-12-23"),
    ("dta", "%tmMon_CCYY", -1, "1959-12-01"),
    ("dta", "%tq", 241, "2020-04-01"),
    ("dta", "%th", 121, "2020-07-01"),
    ("dta", "%tcHH:MM", 30 * 3.6e6, pd.Timedelta(hours=30)),
    ("sav", "EDATE10", 86400, "1582-10-15"),
    ("sav", "MOYR8", 13_797_216_000, "2020-01-01"),
    ("sav", "DATETIME22.1", 13_797_216_061.5, "2020-01-01 00:01:01.5"),
    ("sav", "DTIME11", -49 * 3600, pd.Timedelta(hours=-49)),
    ("xpt", "YYMMDDS10", 22000, "2020-03-26"),
    ("xpt", "MONYY7", 22000, "2020-03-26"),
    ("xpt", "E8601DT19", 1.9e9, "2020-03-16 17:46:40"),
    ("xpt", "HHMM5", 30 * 3600, pd.Timedelta(hours=30)),
]


@pytest.mark.parametrize(("suffix", "form", "number", "meant"), FORMATS)
def test_a_date_is_read_by_its_format_and_written_with_it(suffix, form, number, meant, tmp_path):
    write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
    write(
        pd.DataFrame({"t": [float(number), np.nan]}),
        str(tmp_path / f"a.{suffix}"),
        variable_format={"t": form},
    )
    data, meant = lc.read(tmp_path / f"a.{suffix}"), pd.Timestamp(meant) if isinstance(meant, str) else meant
    assert (data["t"][0], data["t"].isna().tolist()) == (meant, [False, True])
    assert lc.read(tmp_path / f"a.{suffix}", numeric="t")["t"][0] == number
    assert type(meant)(lc.read(tmp_path / f"a.{suffix}", text="t")["t"][0]) == meant
    if suffix != "xpt":
        imps = lc.impute(data.assign(y=[1.0, 2.0]), exclude="t", m=1)
        lc.export(imps, tmp_path / f"long.{suffix}")
        back, meta = stored(tmp_path / f"long.{suffix}")
        assert (back["t"][2], meta.original_variable_types["t"]) == (number, form)


@pytest.mark.parametrize(
    ("package", "form"),
    [("Stata", "%ty"), ("Stata", "%9.0g"), ("SPSS", "WKDAY3"), ("SPSS", "DOT8"), ("SAS", "DOLLAR8")],
)
def test_other_formats_are_numbers(package, form):
    assert Calendar.of(package, form) is None


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
def test_a_file_is_the_same_however_it_is_cut_into_blocks(suffix, tmp_path, monkeypatch):
    imps, frames = lc.impute(study("sav").assign(note=["x" * 2100, "y"] * 3), MODEL, m=5, seed=1), []
    for cells in (10**6, 40):
        monkeypatch.setattr(blocks, "_CELLS", cells)
        monkeypatch.setattr(splicing, "_CELLS", cells)
        with collected_warnings():
            lc.export(imps, tmp_path / f"long.{suffix}")
            frames.append(lc.read(tmp_path / f"long.{suffix}"))
    pd.testing.assert_frame_equal(*frames)
    assert len(frames[0]) == 36
    if suffix == "dta":
        # pandas' reader goes by the file's map of its sections.
        assert pd.read_stata(tmp_path / "long.dta")["grade"][30:32].tolist() == ["well", "poor"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
def test_only_a_few_data_sets_are_built_at_once(suffix, tmp_path, monkeypatch, air):
    sizes, long = [], lc.Imputations._long
    monkeypatch.setattr(blocks, "_CELLS", 100)
    monkeypatch.setattr(
        lc.Imputations, "_long", lambda imps, parts: sizes.append(len(parts)) or long(imps, parts)
    )
    lc.export(lc.impute(air[["Ozone", "Wind"]], m=6), tmp_path / f"long.{suffix}")
    assert set(sizes) == {1}


def test_an_export_shows_its_progress(tmp_path, air, capsys):
    lc.export(lc.impute(air, m=3), tmp_path / "long.csv", progress=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("name", ["s" * 32, "é" * 32, "s" * 70, "_x", "with", "a b."])
def test_any_name_can_be_a_categorys(name, suffix, tmp_path):
    data = study("dta")[["nodes", "smoker"]].assign(
        **{name: pd.Categorical(["no", "yes"] * 3), name.upper(): 1}
    )
    back, meta, said = exported(data, tmp_path / f"long.{suffix}")
    new = back.columns[-2]
    assert (new == name) == ("restricts names" not in said or repr(name) not in said)
    assert back[new][:2].map(meta.variable_value_labels[new]).tolist() == ["no", "yes"]
    assert suffix == "sav" or max(len(new), len(meta.variable_to_label[new])) <= 32
