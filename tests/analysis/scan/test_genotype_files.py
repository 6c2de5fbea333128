"""Files that PLINK 2 wrote, against what PLINK 2 reads from them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.analysis.scan import genotype_files, score

PLINK = Path(__file__).with_name("plink")
FILES = ["all.bed", "all.pgen", "all.bgen", "older.bgen", "newer.bgen"]
SUBJECTS = pd.read_csv(PLINK / "subjects.tsv", sep="\t").rename(columns={"#IID": "id"})


def scanned(markers, subjects=SUBJECTS, id="id"):
    imps = lc.impute(subjects, lc.GLM("y ~ x"), m=2, seed=1)
    return lc.scan(imps, markers, id=id, method="score", refit=0)


def as_plink_reads(name):
    """Copies of the alternative allele, by subject."""
    table = pd.read_csv(
        PLINK / ("calls.traw" if name == "all.bed" else "dosages.traw"), sep="\t", index_col="SNP"
    )
    return 2 - table.filter(regex="^0_").T.rename(index=lambda label: label[2:])


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(PLINK, tmp_path / "genotypes"))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("rows", [slice(None), slice(None, 20, -1)])
def test_each_format_gives_the_scan_of_its_dosages(name, rows, monkeypatch):
    monkeypatch.setattr(score, "BLOCK_CALLS", 1)
    subjects = SUBJECTS[rows]
    found = scanned(PLINK / name, subjects)
    expected = scanned(as_plink_reads(name).loc[subjects["id"]].to_numpy(), subjects, None)
    for column in ("estimate", "std_error", "p_value", "n_missing", "allele_frequency"):
        # A dosage is stored in 15 or 16 bits.
        np.testing.assert_allclose(found[column], expected[column], atol=2e-4)
    assert found.index.tolist() == [f"rs{k}" for k in range(12)]
    assert found.loc["rs11", "chromosome":"other_allele"].tolist() == ["10", 1011, "GAT", "C"]
    unused = len(SUBJECTS) - len(subjects)
    assert any(f"{unused} subjects that the data lack" in note for note in found.attrs["notes"]) == (
        unused > 0
    )


def test_frequencies_and_linear_estimates_are_plinks():
    found = scanned(PLINK / "all.pgen")
    frequencies, glm = (
        pd.read_csv(PLINK / name, sep="\t", index_col="ID") for name in ("all.afreq", "all.y.glm.linear")
    )
    np.testing.assert_allclose(found["allele_frequency"], frequencies["ALT_FREQS"], rtol=1e-5)
    minor = np.minimum(frequencies["ALT_FREQS"], 1 - frequencies["ALT_FREQS"])
    np.testing.assert_allclose(found["minor_allele_count"], minor * frequencies["OBS_CT"], rtol=1e-5)
    # PLINK drops a subject with a missing call, where lacunar gives the mean.
    whole = found["n_missing"] == 0
    assert whole.sum() == 8
    np.testing.assert_allclose(found["estimate"][whole], glm["BETA"][whole], rtol=2e-5)


def test_a_file_for_each_chromosome():
    expected = scanned(PLINK / "all.pgen")
    for several in (str(PLINK / "chr*.pgen"), [PLINK / f"chr{number}.pgen" for number in (1, 2, 10)]):
        pd.testing.assert_frame_equal(scanned(several), expected, check_categorical=False)
    with pytest.raises(lc.DataError, match="named twice"):
        scanned([PLINK / "chr1.pgen", PLINK / "chr*.pgen"])


def test_each_of_several_files_is_matched_by_its_own_subjects(folder):
    header, *lines = (folder / "chr2.psam").read_text().splitlines()
    (folder / "chr2.psam").write_text("\n".join([header, *lines[::-1]]))
    found = scanned([folder / "chr1.pgen", folder / "chr2.pgen"])
    expected = pd.concat([scanned(folder / "chr1.pgen"), scanned(folder / "chr2.pgen")])
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    assert not np.allclose(found["estimate"], scanned(PLINK / "all.pgen")["estimate"][:8])


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_anywhere_is_refused_when_it_is_opened(name, folder):
    whole = (folder / name).read_bytes()
    for size in [*range(0, len(whole), 7), len(whole) - 1]:
        (folder / name).write_bytes(whole[:size])
        with pytest.raises(lc.DataError, match=name):
            genotype_files.opened(folder / name)


@pytest.mark.parametrize(
    ("name", "companion"),
    [
        ("all.bed", "all.bim"),
        ("all.bed", "all.fam"),
        ("all.pgen", "all.pvar"),
        ("all.pgen", "all.psam"),
        ("all.bgen", "all.sample"),
    ],
)
def test_a_companion_that_lacks_a_line_is_refused(name, companion, folder):
    (folder / companion).write_text("".join((folder / companion).read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(lc.DataError, match=name):
        scanned(folder / name, SUBJECTS[:50])


@pytest.mark.parametrize(
    ("name", "listing"), [("all.bed", "all.fam"), ("all.pgen", "all.psam"), ("all.bgen", "all.sample")]
)
def test_subjects_that_do_not_match_are_named(name, listing, folder):
    first, second = SUBJECTS["id"][:2]
    with pytest.raises(lc.DataError, match="lack 1 subject of 'id': 'nobody'"):
        scanned(folder / name, SUBJECTS.replace({first: "nobody"}))
    with pytest.raises(lc.DataError, match=f"several rows for 1 subject of 'id': '{first}'"):
        scanned(folder / name, SUBJECTS.replace({second: first}))
    lines = [line.split() for line in (folder / listing).read_text().splitlines()]
    (folder / listing).write_text(
        "\n".join(" ".join(first if one == second else one for one in line) for line in lines)
    )
    with pytest.raises(lc.DataError, match=f"several rows for '{first}'"):
        scanned(folder / name, SUBJECTS.drop(index=1))


@pytest.mark.parametrize("name", FILES[:3])
def test_companions_saved_on_windows_read_alike(name, folder):
    for suffix in (".bim", ".fam", ".pvar", ".psam", ".sample"):
        path = (folder / name).with_suffix(suffix)
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    pd.testing.assert_frame_equal(scanned(folder / name), scanned(PLINK / name))


@pytest.mark.parametrize("text", ["", "ID_1 ID_2\n"])
def test_a_sample_file_without_subjects_is_named(text, folder):
    (folder / "all.sample").write_text(text)
    with pytest.raises(lc.DataError, match="sample' has 0"):
        scanned(folder / "all.bgen")


@pytest.mark.parametrize("text", ["", "#IID\n", "0,s1\n"])
def test_a_list_of_subjects_in_another_form_is_named(text, folder):
    (folder / "all.psam").write_text(text)
    with pytest.raises(lc.DataError, match="psam' does not list subjects"):
        scanned(folder / "all.pgen")
