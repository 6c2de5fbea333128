"""The core's decoders, against files that pgenlib and bgen write and what they read back."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

import lacunar as lc
from lacunar import _core
from lacunar.analysis.scan import genotype_files
from lacunar.analysis.scan.blocks import Block

PLINK = Path(__file__).with_name("plink")


def decoded(path, size=1000):
    """Markers by subjects, read in blocks of this size."""
    file, blocks = genotype_files.opened(path), []
    for first in range(0, len(file.labels), size):
        calls = file.reader(first, min(first + size, len(file.labels)))
        with Block(calls, len(file.subjects), None).for_core() as genotypes:
            blocks.append(_core.marker_values(genotypes))
    return np.concatenate(blocks).reshape(len(file.labels), -1)


def write_lists(path, subjects, alternatives):
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{k}\n" for k in range(subjects)))
    lines = (f"1\t{k + 1}\trs{k}\tA\t{alt}\n" for k, alt in enumerate(alternatives))
    path.with_suffix(".pvar").write_text("##source=test\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))


def varied_calls(rng, subjects):
    """Markers that call for each way of packing: common, rare, mostly missing, and near copies of another."""
    for chances in [(6, 8, 4, 1), (50, 50, 1, 1), (1, 50, 50, 0), (50, 0, 1, 50), *(1 + 99 * np.eye(4))]:
        calls = rng.choice([0, 1, 2, -9], subjects, p=np.divide(chances, sum(chances))).astype(np.int8)
        yield calls
        for like in (calls, np.where(calls < 0, calls, 2 - calls), calls):
            yield np.where(rng.random(subjects) < 0.01, rng.choice([0, 1, 2, -9], subjects), like).astype(
                np.int8
            )


def write_pgen(path, subjects):
    pgenlib, rng = pytest.importorskip("pgenlib"), np.random.default_rng(subjects)
    markers = list(varied_calls(rng, subjects))
    options = {"hardcall_phase_present": True, "dosage_present": True}
    with pgenlib.PgenWriter(bytes(path), subjects, len(markers) + 3, False, **options) as writer:
        for calls in markers:
            writer.append_biallelic(calls)
        for share in (0.01, 0.5, 1.0):
            dosages = np.where(rng.random(subjects) < share, rng.uniform(0, 2, subjects), markers[0])
            writer.append_dosages(dosages.astype(np.float32))
    write_lists(path, subjects, ["G"] * (len(markers) + 3))
    return len(markers) + 3


def as_pgenlib_reads(path, markers, subjects):
    dosages = np.empty((markers, subjects), np.float32)
    with pytest.importorskip("pgenlib").PgenReader(bytes(path)) as reader:
        reader.read_dosages_range(0, markers, dosages)
    return np.where(dosages < 0, np.nan, dosages)


# A subject's number takes one more byte from 256 subjects on, and another from 65,536.
@pytest.mark.parametrize("subjects", [1, 7, 255, 256, 257, 9001, 65_536])
def test_every_kind_of_pgen_record_reads_as_pgenlib_reads_it(subjects, tmp_path):
    expected = as_pgenlib_reads(path := tmp_path / "a.pgen", write_pgen(path, subjects), subjects)
    for size in (1, 3, 1000):
        np.testing.assert_array_equal(decoded(path, size), expected)
    if subjects > 9000:
        types = genotype_files.opened(path).reader(0, len(expected)).pgen_types
        assert set(types & 7) == {0, 1, 2, 3, 4, 6, 7}
        assert set(types & 0x60) == {0, 0x20, 0x60}


@pytest.mark.parametrize("name", ["phased", "alleles", "fixed"])
def test_phases_further_alleles_and_fixed_widths_read_as_plink_exports_them(name):
    expected = 2 - np.genfromtxt(PLINK / f"{name}.traw", skip_header=1, missing_values="NA")[:, 6:]
    np.testing.assert_allclose(decoded(path := PLINK / f"{name}.pgen"), expected, atol=1e-4)
    if name == "phased":
        assert {0x10, 0x20, 0x60, 0x70, 0xB0, 0xF0} < set(
            genotype_files.opened(path).reader(0, 12).pgen_types & 0xF0
        )


def test_a_dosage_for_every_subject(tmp_path):
    """No writer at hand makes this type of record."""
    record = bytes([0b11_10_01_00]) + struct.pack("<4H", 1024, 16384, 32768, 65535)
    header = struct.pack("<3sIIBQBB", b"\x6c\x1b\x10", 1, 4, 0x44, 22, 0x40, len(record))
    (path := tmp_path / "a.pgen").write_bytes(header + record)
    write_lists(path, 4, ["G"])
    np.testing.assert_array_equal(decoded(path), [[1 / 16, 1, 2, np.nan]])
    np.testing.assert_array_equal(decoded(path), as_pgenlib_reads(path, 1, 4))


def test_a_pgen_index_of_several_blocks(tmp_path):
    pgenlib, path = pytest.importorskip("pgenlib"), tmp_path / "a.pgen"
    calls = np.random.default_rng(1).binomial(2, 0.1, (66_001, 30)).astype(np.int8)
    with pgenlib.PgenWriter(bytes(path), 30, len(calls), False) as writer:
        writer.append_biallelic_batch(calls)
    write_lists(path, 30, ["G"] * len(calls))
    np.testing.assert_array_equal(decoded(path, 5000), calls)


@pytest.mark.parametrize("compression", [None, "zlib", "zstd"])
@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("haploid", [False, True])
def test_bgen_of_any_depth_gives_the_dosages_that_were_written(compression, phased, haploid, tmp_path):
    bgen, rng, path = pytest.importorskip("bgen"), np.random.default_rng(1), tmp_path / "a.bgen"
    depths, subjects = [1, 3, 8, 10, 16, 23, 32], [f"s{k}" for k in range(37)]
    ploidy = rng.integers(2 - haploid, 3, 37).astype(np.uint8)
    if phased:
        chances = rng.dirichlet([1, 1], (37, 2)).reshape(37, 4)
        chances[ploidy == 1, 2:] = np.nan
        expected = np.where(ploidy == 1, 2 * chances[:, 1], chances[:, 1] + chances[:, 3])
    else:
        chances = rng.dirichlet([1, 1, 1], 37)
        chances[ploidy == 1] = [0.3, 0.7, np.nan]
        expected = np.where(ploidy == 1, 1.4, chances @ [0, 1, 2])
    chances[5], expected[5] = np.nan, np.nan
    with bgen.BgenWriter(str(path), 37, samples=subjects, compression=compression) as writer:
        for bits in depths:
            writer.add_variant(f"v{bits}", f"rs{bits}", "X", bits, ["A", "GT"], chances, ploidy, phased, bits)
    for bits, found in zip(depths, decoded(path), strict=True):
        np.testing.assert_allclose(found, expected, atol=3 / 2**bits + 1e-6)
    file = genotype_files.opened(path)
    assert file.subjects == subjects
    assert file.labels.loc["rs8"].tolist() == ["X", 8, "GT", "A"]


def test_a_bgen_marker_of_three_alleles_is_named(tmp_path):
    with pytest.importorskip("bgen").BgenWriter(str(path := tmp_path / "a.bgen"), 1, samples=["s"]) as writer:
        writer.add_variant("v", "rs7", "1", 1, ["A", "G", "T"], np.eye(6)[:1])
    with pytest.raises(lc.DataError, match=r"'rs7' has 3 alleles\. Split"):
        decoded(path)


@pytest.mark.parametrize(
    "name", ["a.pgen", "phased.pgen", "all.bgen", "older.bgen", "newer.bgen", "plain.bgen", "chr1.pvar.zst"]
)
def test_a_damaged_file_is_read_or_refused_in_words_and_never_panics(name, tmp_path):
    path, rng = Path(shutil.copytree(PLINK, tmp_path / "genotypes")) / name, np.random.default_rng(1)
    if name == "a.pgen":
        write_pgen(path, 300)
    if name == "plain.bgen":
        with pytest.importorskip("bgen").BgenWriter(str(path), 4, list("abcd"), compression=None) as writer:
            writer.add_variant("v", "rs", "1", 1, ["A", "G"], np.eye(3)[[0, 1, 2, 0]], bit_depth=5)
    whole, refused = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(100):
        damaged = whole.copy()
        # From the fourth byte on, and more often near the header. The third would send a .pgen to pgenlib.
        damaged[3 + int((len(whole) - 3) * rng.random() ** 2)] = rng.integers(256)
        path.write_bytes(damaged.tobytes())
        try:
            values = decoded(path.with_name("chr1.pgen") if name.endswith("zst") else path)
            assert not ((values < 0) | (values > 63)).any()
        except lc.DataError as error:
            refused += name.split(".")[0] in str(error)
    assert refused > 10


def test_a_fault_within_a_record_names_its_marker(tmp_path):
    path = Path(shutil.copytree(PLINK, tmp_path / "genotypes")) / "all.bgen"
    whole, start = bytearray(path.read_bytes()), int(genotype_files.opened(path).reader(4, 5).spans[0, 0])
    struct.pack_into("<I", whole, start + 20, 0)
    path.write_bytes(whole)
    with pytest.raises(lc.DataError, match="bgen': at marker number 5, the compressed genotypes are damaged"):
        decoded(path, 3)


def test_a_file_that_shrinks_after_it_was_opened_is_refused(tmp_path):
    path = Path(shutil.copytree(PLINK, tmp_path / "genotypes")) / "all.bed"
    file = genotype_files.opened(path)
    path.write_bytes(path.read_bytes()[:50])
    with (
        pytest.raises(lc.DataError, match="ends early"),
        Block(file.reader(0, 12), 101, None).for_core() as given,
    ):
        _core.marker_values(given)


@pytest.mark.parametrize(
    "text",
    [
        "1 rs1 0.5 100000 G A\n",
        "\ufeff1\trs1\t1e+05\tG\tA\r\n\n",
        "##x\n#CHROM\tID\tPOS\tREF\tALT\tINFO\n1\trs1\t100000\tA\tG\ta b",
    ],
)
def test_lists_of_markers_in_each_form(text, tmp_path):
    (path := tmp_path / "a.pvar").write_bytes(text.encode())
    assert genotype_files._listed_in(path).loc["rs1"].tolist() == ["1", 100_000, "G", "A"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b"1 b 0 5 G", "too few columns"),
        (b"1 b 0 x G A", "no whole number"),
        (b"1 \xff 0 5 G A", "not UTF-8"),
    ],
)
def test_a_bad_line_of_markers_is_named(line, words, tmp_path):
    (path := tmp_path / "a.bim").write_bytes(b"1 a 0 4 G A\n" + line)
    with pytest.raises(lc.DataError, match=f"a.bim': on line 2, .*{words}"):
        genotype_files._listed_in(path)
