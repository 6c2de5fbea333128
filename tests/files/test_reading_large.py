"""pyarrow reads a long file, and must give the values, warnings and errors of the careful reader."""

import gzip
import random

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings
from lacunar.files.reading import large, plain

ROWS = 900
COLUMNS = {
    "count": lambda r, k: str(r.randint(-20, 120)),
    "row": lambda r, k: str(k),
    "long": lambda r, k: str(r.randint(2**60, 2**62)),
    "exact": lambda r, k: repr(r.gauss(0, 1) * 10 ** r.randint(-9, 9)),
    "tenths": lambda r, k: f"{r.uniform(0, 50):.1f}",
    "height": lambda r, k: f"{r.uniform(150, 200):.1f}",
    "thousandths": lambda r, k: f"{r.uniform(1, 900):.3f}",
    "late": lambda r, k: str(r.randint(1, 50)) if k < 800 else "2.5",
    "sparse": lambda r, k: "" if k < 700 else "2.25",
    "word": lambda r, k: r.choice(["yes", "no", "Łódź", "two words", "None"]),
    "quoted": lambda r, k: r.choice(['"a, b; c"', '"say ""no"""', '"two\nlines"', '""', '"7"']),
    "truth": lambda r, k: r.choice(["TRUE", "FALSE"]),
    "key": lambda r, k: f"P{r.getrandbits(40):x}",
    "hash": lambda r, k: f"{r.getrandbits(64):016x}-{k}",
    "day": lambda r, k: f"{r.randint(1930, 2020)}-{r.randint(1, 12):02}-{r.randint(1, 28):02}",
    "moment": lambda r, k: f"2020-03-{r.randint(1, 28):02}T{r.randint(0, 23):02}:{k % 60:02}:07.25",
    "zoned": lambda r, k: f"2020-03-{r.randint(1, 28):02} {r.randint(0, 23):02}:{k % 60:02}:07+02:00",
    "british": lambda r, k: f"{r.randint(1, 28):02}/{r.randint(1, 12):02}/{r.randint(1930, 2020)}",
    "weight": lambda r, k: f"{r.randint(1, 900)} kg",
    "empty": lambda r, k: "",
}
STRAYS = [
    *(
        "",
        " ",
        "NA",
        " NA",
        "na",
        "nan",
        "-nan",
        ".",
        "-99",
        "99999",
        "<5",
        "007",
        "04.5",
        "0x1F",
        "+5",
        "1e3",
    ),
    *(
        "inf",
        " 3 ",
        "1.234",
        '"1,5"',
        '"1,234"',
        "1 234",
        "1_0",
        str(2**53 + 1),
        str(2**64),
        "\u22123",
        "Yes",
        "yes.",
    ),
    *(
        "5'11\"",
        '"open',
        '"a"b',
        ' "a"',
        "2020-02-30",
        "2020-01-01",
        "0000-01-01",
        "p1",
        "P1\u200b",
        "\u00e9",
        "Total",
    ),
]


def a_file(r):
    """Its bytes, and the options to read it with."""
    sep, names = r.choice(",,;\t"), r.sample(list(COLUMNS), r.randint(2, 4))
    rows = [[COLUMNS[name](r, k) for name in names] for k in range(ROWS)]
    gap, options = r.choice([None, "", "NA"]), {}
    for row in rows if gap is not None else ():
        row[:] = [gap if r.random() < 0.2 else cell for cell in row]
    if sep == ";" and r.random() < 0.7:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for _ in range(r.choice([0, 1, 1, 2])):
        r.choice(rows[r.choice([0, 650]) :])[r.randrange(len(names))] = r.choice(STRAYS)
    lines = [sep.join(row) for row in [names, *rows]]
    changes = [
        lambda: lines.insert(0, "Export of May"),
        lambda: lines.insert(700, r.choice(["", " ", sep * (len(names) - 1), lines[0], "1" + sep * 9])),
        lambda: lines.extend([r.choice(["Total", "Made by a program", ""]) + sep * (len(names) - 1)] * 1),
        lambda: lines.__setitem__(slice(None), [line + sep for line in lines]),
        lambda: lines.__setitem__(slice(1, None), [line + sep for line in lines[1:]]),
        lambda: lines.__setitem__(slice(None), [f"{k or ''}{sep}{line}" for k, line in enumerate(lines)]),
        lambda: options.update(
            r.choice([{"skiprows": [1]}, {"skiprows": [750]}, {"skipfooter": 2}, {"fill": True}])
        ),
        lambda: options.update({r.choice(["text", "numeric"]): names[0]}),
        lambda: options.update(na_values=r.choice([[-99, "<5", "yes"], {names[0]: [5]}])),
        lambda: options.update(r.choice([{"keep_default_na": False}, {"decimal": ","}, {"decimal": "."}])),
    ]
    for change in r.sample(changes, r.choice([0, 1, 1, 2])):
        change()
    text = ("\n".join(lines) + r.choice(["\n", ""])).replace("\n", r.choice(["\n", "\r\n"]))
    content = text.encode(r.choice(["utf-8"] * 5 + ["utf-8-sig", "utf-16", "cp1252"]), "replace")
    return gzip.compress(content) if r.random() < 0.1 else content, options


def outcome(path, options):
    with collected_warnings() as raised:
        try:
            return lc.read(path, **options), sorted(text for text, _ in raised)
        except lc.DataError as error:
            return None, str(error)


@pytest.mark.parametrize("seeds", [range(0, 100), range(100, 200)], ids=str)
def test_both_readers_agree(seeds, tmp_path, monkeypatch):
    path, quickly, read = tmp_path / "a.csv", [], large.read
    monkeypatch.setattr(plain, "_MANY", 100)
    monkeypatch.setattr(large, "_BLOCK_BYTES", 1000)
    for seed in seeds:
        content, options = a_file(random.Random(seed))
        path.write_bytes(content)
        monkeypatch.setattr(large, "read", lambda *given: quickly.append(read(*given)) or quickly[-1])
        frame, said = outcome(path, options)
        monkeypatch.setattr(large, "read", lambda *_: None)
        expected, expected_said = outcome(path, options)
        assert said == expected_said, seed
        if frame is not None:
            pd.testing.assert_frame_equal(frame, expected, check_exact=True, obj=f"seed {seed}")
    # Leaving every file to the careful reader must not pass.
    assert sum(frame is not None for frame in quickly) > 0.45 * len(seeds)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("rows", [10, 60_000])
def test_a_frame_can_be_changed(rows, suffix, tmp_path):
    counts = np.arange(rows)
    days = pd.Timestamp("1900-01-01") + pd.to_timedelta(counts, "D")
    given = pd.DataFrame({"a": counts, "b": counts + 0.5, "c": [f"w{k}" for k in counts], "d": days})
    getattr(given, f"to_{suffix}")(tmp_path / f"a.{suffix}", index=False)
    frame = lc.read(tmp_path / f"a.{suffix}")
    for name in frame:
        frame.loc[0, name] = frame.loc[1, name]
    assert frame.iloc[0].tolist() == given.iloc[1].tolist()
