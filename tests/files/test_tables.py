"""Tables of results in files and in the report, where users' text stays text."""

import re
from html import unescape

import openpyxl
import pandas as pd
import pytest

import lacunar as lc

TEXTS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "<b>x</b>", "1-2", "a\t=2"]


def rows(path):
    found = re.findall(r"<tr>(.*?)</tr>", path.read_text(encoding="utf-8"))
    return [[unescape(text) for text in re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row)] for row in found]


@pytest.fixture
def imps(air):
    data = air.assign(site=[TEXTS[row % len(TEXTS)] for row in range(len(air))]).rename(
        columns={"Wind": "=Wind"}
    )
    return lc.impute(data, lc.GLM("Ozone ~ `=Wind` + site"), m=2, seed=1)


def test_no_cell_of_a_page_starts_as_a_formula_does(imps, tmp_path):
    lc.report(imps, tmp_path / "0.html", by="site")
    for number, table in enumerate(
        [imps.fit(), lc.describe(imps), lc.marginal(imps, "site", scale="mean")], 1
    ):
        lc.export(table, tmp_path / f"{number}.html")
    for path in tmp_path.iterdir():
        cells = [cell.strip() for row in rows(path) for cell in row]
        assert any("=1+1" in cell for cell in cells)
        assert not [cell for cell in cells if re.match(r"[-+=@](?![\d.]*(e[-+]\d+)?$)", cell) or "\t" in cell]
        assert "<b>x" not in path.read_text(encoding="utf-8")
        assert "colspan" not in path.read_text(encoding="utf-8")
    assert re.search(r"mso-number-format[^>]*>1-2<", (tmp_path / "3.html").read_text(encoding="utf-8"))


def test_a_workbook_has_text_as_text_and_numbers_as_numbers(imps, tmp_path):
    table = lc.marginal(imps, "site", scale="mean")
    lc.export(table, tmp_path / "a.xlsx")
    cells = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in cells] == [(text, "s") for text in sorted(TEXTS)]
    assert [row[1].value for row in cells] == pytest.approx(table["estimate"].tolist())


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_fits_and_table_one_are_written_as_columns(suffix, colon, tmp_path):
    path, fit, described = tmp_path / f"a.{suffix}", lc.GLM("age ~ rx").fit(colon), lc.describe(colon)
    lc.export(fit, path)
    assert lc.read(path)["term"].tolist() == fit.params.index.tolist()
    lc.export(described, path)
    pd.testing.assert_series_equal(
        {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[suffix](path)["estimate"],
        described["estimate"],
    )


def test_the_report_has_table_one_and_the_complete_cases(air, tmp_path):
    imps = lc.impute(air, lc.GLM("Ozone ~ Temp"), auxiliary=["Solar.R"], m=3, seed=1)
    lc.report(imps, tmp_path / "a.html", by="Month")
    found, ozone = rows(tmp_path / "a.html"), lc.describe(imps, columns="Ozone").iloc[0]
    assert ["", *(f"Month={month}" for month in range(5, 10)), "Missing"] in found
    # An auxiliary's gaps cost a complete-case analysis nothing.
    assert ["Rows", "116", "37", "153"] in found
    assert ["Ozone, mean (SD)", "42.1 (33.0)", "-", f"{ozone['estimate']:.1f} ({ozone['sd']:.1f})"] in found
    temperatures = air.groupby(air["Ozone"].isna())["Temp"].mean()
    assert any(
        row[0] == "Temp, mean (SD)" and row[2].startswith(f"{temperatures[True]:.1f}") for row in found
    )
    with pytest.raises(lc.DataError, match="Did you mean 'Month'"):
        lc.report(imps, tmp_path / "b.html", by="Monht")
