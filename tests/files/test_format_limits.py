"""Stata's sets of labels and long texts, and SPSS's long texts."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import lacunar as lc
from lacunar.files.exporting import blocks, splicing, stata, write_table


@pytest.fixture(params=[10**6, 20], ids=["one block", "many blocks"])
def cells(request, monkeypatch):
    for module in (blocks, splicing):
        monkeypatch.setattr(module, "_CELLS", request.param)


def imputed(**columns):
    data = pd.DataFrame({"x": np.sin(range(20)), "y": np.cos(range(20)), **columns})
    data.loc[:2, "x"] = np.nan
    return lc.impute(data, lc.GLM("y ~ x"), m=2, seed=1, exclude=list(columns))


def test_each_stata_variable_has_its_own_labels(tmp_path):
    names = ["q11", *"abcdefghi", "q1", "v1_", "é" * 32]
    data = pd.DataFrame({name: pd.Categorical([f"{name} no", f"{name} yes"]) for name in names})
    write_table(data, path := tmp_path / "a.dta")
    assert pd.read_stata(path).to_dict("list") == lc.read(path).to_dict("list") == data.to_dict("list")
    assert pyreadstat.read_dta(str(path))[1].variable_to_label == dict(zip(names, names, strict=True))


def test_a_set_that_two_stata_variables_share_is_read_and_exported(tmp_path):
    data, path = pd.DataFrame({"a": [1, 2], "b": [2, 1]}), tmp_path / "a.dta"
    pyreadstat.write_dta(data, str(path), variable_value_labels={"a": {1: "no", 2: "yes"}, "b": {1: "?"}})
    path.write_bytes(path.read_bytes().replace(b"b1\0", b"a0\0", 1))
    write_table(lc.read(path), path)
    assert lc.read(path).to_dict("list") == {"a": ["no", "yes"], "b": ["yes", "no"]}


@pytest.mark.parametrize("longest", ["w" * 2044, "w" * 2045, "é" * 1023, "w" * 70_000], ids=len)
def test_stata_texts_come_back_and_refer_to_no_later_cell(tmp_path, cells, longest):
    notes = [*(f"note {row % 7}" for row in range(18)), "", longest]
    lc.export(
        imputed(g=pd.Categorical(["a", "b"] * 10), back=notes[::-1], note=notes), path := tmp_path / "a.dta"
    )
    for back in (pd.read_stata(path), pyreadstat.read_dta(str(path), apply_value_formats=True)[0]):
        assert back[["g", "back", "note"]].T.to_numpy().tolist() == [
            ["a", "b"] * 30,
            3 * notes[::-1],
            3 * notes,
        ]
    content = path.read_bytes()
    places = stata._map(content)
    assert places[-1] == len(content)
    assert [content[at : at + 4] for at in places[9:13]] == [b"<dat", b"<str", b"<val", b"</st"]
    if len(longest.encode()) >= 2045:
        records = np.frombuffer(stata._divided(content, 60).records, np.uint8).reshape(60, -1)
        assert all(struct.unpack("<Q", record[-8:])[0] >> 16 <= row for row, record in enumerate(records, 1))


@pytest.mark.parametrize(
    "texts", [["a", "w" * 32_001], [f"s{n}" for n in range(65_537)]], ids=["long", "many"]
)
def test_labels_that_stata_cannot_hold_become_text(tmp_path, texts):
    with pytest.warns(lc.LacunarWarning, match="more labels than Stata holds"):
        write_table(pd.DataFrame({"note": [*texts, None]}), tmp_path / "a.dta")
    assert pd.read_stata(tmp_path / "a.dta", convert_categoricals=False)["note"].tolist() == [*texts, ""]


@pytest.mark.parametrize("size", [255, 256, 504, 505, 757, 3000, 32_767])
def test_spss_texts_come_back(tmp_path, cells, size):
    notes = [*(f"note {row}" for row in range(19)), "w" * (size - 2) + "é"]
    lc.export(imputed(comment1=notes, comment2=notes[::-1], after=range(20)), tmp_path / "a.sav")
    back = pyreadstat.read_sav(str(tmp_path / "a.sav"))[0].iloc[:, 4:].to_dict("list")
    assert back == {"comment1": 3 * notes, "comment2": 3 * notes[::-1], "after": 3 * list(range(20))}


def test_a_text_too_long_for_spss_is_refused(tmp_path):
    with pytest.raises(lc.DataError, match="'note' is longer than"):
        write_table(pd.DataFrame({"note": ["w" * 32_768]}), tmp_path / "a.sav")
