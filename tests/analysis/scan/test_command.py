import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.cli import main
from lacunar.files.exporting import gwas_ssf

SCORE = "scan run.lacunar --id id --method score"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("plink"), tmp_path / "study"))
    subjects = pd.read_csv("subjects.tsv", sep="\t").rename(columns={"#IID": "id"})[1:]
    lc.save(lc.impute(subjects, lc.GLM("y ~ x"), m=2, seed=1), "run.lacunar")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize("name", ["ssf.tsv", "ssf.tsv.gz"])
def test_several_files_give_summary_statistics_and_a_plot(run, name):
    status, _, err = run(f"{SCORE} chr10.pgen chr1.pgen chr2.pgen --gwas-ssf {name} --qq qq.png")
    assert status == 0
    assert "1 subject that the data lack" in err
    assert Path("qq.png").read_bytes().startswith(b"\x89PNG")
    expected = lc.scan(lc.load("run.lacunar"), "all.pgen", id="id", method="score")
    columns = {
        "chromosome": expected["chromosome"].astype(int),
        "base_pair_location": expected["position"],
        "effect_allele": expected["effect_allele"].astype(str),
        "other_allele": expected["other_allele"].astype(str),
        "beta": expected["estimate"],
        "standard_error": expected["std_error"],
        "effect_allele_frequency": expected["allele_frequency"],
        "p_value": expected["p_value"],
        "rsid": expected.index,
        "n": 100 - expected["n_missing"],
    }
    pd.testing.assert_frame_equal(pd.read_csv(name, sep="\t"), pd.DataFrame(columns).reset_index(drop=True))


def test_the_threshold_for_a_refit(run):
    table = json.loads(run(f"{SCORE} all.bed --refit 0.3 --json")[1])["table"]
    assert [row["refitted"] for row in table] == [row["p_value"] < 0.3 for row in table]
    assert 0 < sum(row["refitted"] for row in table) < 12


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan run.lacunar all.bed --id id", "use --method score"),
        ("scan run.lacunar all.bed --method score", "with --id"),
        ("scan run.lacunar all.bed --id id --refit 0.1", "needs --method score"),
        (f"{SCORE} all.bed subjects.tsv", "one table"),
        (f"{SCORE} subjects.tsv --gwas-ssf a.tsv", "needs positions and alleles"),
        (f"{SCORE} all.bed --gwas-ssf a.csv", ".tsv or .tsv.gz"),
        (f"{SCORE} all.bed --qq a.gif", ".png, .pdf or .svg"),
        (f"{SCORE} 'chr*.pgen' --out chr2.psam", "would replace an input"),
    ],
)
def test_a_mistake_names_its_flag_and_writes_nothing(run, line, message):
    before = set(Path().iterdir())
    status, _, err = run(line)
    assert status > 0
    assert message in err
    assert set(Path().iterdir()) == before


def table(**columns):
    usual = {"chromosome": "1", "position": 5, "effect_allele": "a", "other_allele": "C", "status": "ok"}
    numbers = {"estimate": 1.0, "std_error": 0.5, "allele_frequency": 0.2, "p_value": 0.1, "neg_log10_p": 1.0}
    found = pd.DataFrame(usual | numbers | {"n_missing": 0} | columns)
    return found.rename(index="=m{}".format).astype({"chromosome": "category"})


def written(scan, tmp_path):
    gwas_ssf.write(scan, 10, tmp_path / "a.tsv")
    return pd.read_csv(tmp_path / "a.tsv", sep="\t", dtype=str, keep_default_na=False)


def test_chromosomes_get_the_formats_numbers(tmp_path):
    names = ["01", "chr10", "20", "X", "23", "25", "PAR1", "chrY", "24", "MT", "chrM", "26"]
    found = written(table(chromosome=names), tmp_path)
    assert found["chromosome"].astype(int).tolist() == [1, 10, 20, 23, 23, 23, 23, 24, 24, 25, 25, 25]
    assert set(found["rsid"]) == {"#NA"}
    with pytest.raises(lc.DataError, match="human chromosomes"):
        written(table(chromosome=["25", "29"]), tmp_path)


@pytest.mark.parametrize(
    "columns",
    [
        {"chromosome": ["1", "0"]},
        {"position": [5, 0]},
        {"effect_allele": ["A", "G,T"]},
        {"other_allele": ["C", "=I"]},
    ],
)
def test_markers_that_the_format_cannot_hold_are_counted(columns, tmp_path):
    with pytest.warns(lc.LacunarWarning, match="lacks 1 marker: '=m1'"):
        assert len(written(table(**columns), tmp_path)) == 1


def test_a_p_value_too_small_for_a_float_is_written(tmp_path):
    scan = table(p_value=[0.0, np.nan], neg_log10_p=[400 - np.log10(2.5), np.nan], status=["ok", "rare"])
    assert written(scan, tmp_path)["p_value"].tolist() == ["2.500e-400"]
