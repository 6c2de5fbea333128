"""Reading a CSV beside pandas, and exporting beside `to_long` and pandas: transfer.py [reading|exporting]

Each call has a process of its own, so that its growth in peak memory can be measured. It needs Linux.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute
import pyarrow.csv  # noqa: F401
import pyreadstat

import lacunar as lc


def survey(rows: int) -> pd.DataFrame:
    """The bundled health survey, resampled, with a laboratory value and a date."""
    rng, table = np.random.default_rng(1), lc.datasets.load("nhanes")
    table = table.iloc[rng.integers(len(table), size=rows)].reset_index(drop=True)
    days = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(5000, size=rows), "D")
    return table.assign(lab=rng.lognormal(size=rows).round(2), seen=days)


def write_inputs(rows: int, folder: Path) -> dict[str, tuple[Path, dict[str, str]]]:
    """Each file, with the options that pandas needs for it."""
    rng, table = np.random.default_rng(2), survey(rows)
    floats = pd.DataFrame(np.where(rng.random((rows, 10)) < 0.1, np.nan, rng.normal(size=(rows, 10))))
    floats.add_prefix("x").to_csv(folder / "floats.csv", index=False)
    table.to_csv(folder / "survey.csv", index=False)
    keyed = table.assign(key=[f"P{k:08}" for k in rng.permutation(rows)])
    keyed.to_csv(folder / "european.csv", index=False, sep=";", decimal=",", na_rep="NA")
    table.assign(town="Zürich").to_csv(
        folder / "windows.csv", index=False, encoding="cp1252", lineterminator="\r\n"
    )
    return {
        "Ten floats with every digit": (folder / "floats.csv", {}),
        "A survey": (folder / "survey.csv", {}),
        "That as Excel saves it on Windows": (folder / "windows.csv", {"encoding": "cp1252"}),
        "That with a text key, decimal commas and NA": (
            folder / "european.csv",
            {"sep": ";", "decimal": ","},
        ),
    }


def measured(*arguments: object, repeats: int = 1) -> tuple[float, float]:
    """The median seconds and MiB of a call of `measure`."""
    command = [sys.executable, __file__, "measure", *map(str, arguments)]
    runs = [map(float, subprocess.check_output(command).split()) for _ in range(repeats)]
    seconds, memory = map(statistics.median, zip(*runs, strict=True))
    return seconds, memory


def measure(what: str, path: str, *options: str) -> None:
    if what in ("export", "long"):
        imps, out = lc.load(path), Path(path).with_name(f"out.{options[0]}")
        export = lc.export
        imps[0]
    read = lc.read

    def long_form() -> None:
        long = imps.to_long().rename(columns={".imp": "imp", ".id": "row"})
        writers = {"csv": long.to_csv, "parquet": long.to_parquet}
        writers.get(options[0], lambda to: getattr(pyreadstat, f"write_{options[0]}")(long, to))(out)

    calls = {
        "lacunar": lambda: read(path),
        "pandas": lambda: pd.read_csv(path, **dict(one.split("=") for one in options)),
        "export": lambda: export(imps, out),
        "long": long_form,
    }
    Path("/proc/self/clear_refs").write_text("5")
    before, start = mebibytes("VmRSS"), time.perf_counter()
    calls[what]()
    print(time.perf_counter() - start, mebibytes("VmHWM") - before)


def mebibytes(field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def reading(folder: Path) -> None:
    print("| File | Rows | pandas | lacunar | Ratio of times | Of memory |\n" + "|---" * 6 + "|")
    for rows in (200_000, 2_000_000):
        for name, (path, options) in write_inputs(rows, folder).items():
            theirs = measured(
                "pandas", path, *(f"{key}={value}" for key, value in options.items()), repeats=3
            )
            ours = measured("lacunar", path, repeats=3)
            cells = [f"{seconds:.2g} s, {memory:.0f} MiB" for seconds, memory in (theirs, ours)]
            ratios = [f"{one / other:.1f}" for one, other in zip(ours, theirs, strict=True)]
            print(f"| {name} | {rows:,} | " + " | ".join([*cells, *ratios]) + " |", flush=True)


def exporting(folder: Path) -> None:
    print(
        "\n| 50,000 rows to | m=4 | m=19 | The whole long form by pandas or pyreadstat, m=19 | Ratio of "
        "times |\n" + "|---" * 5 + "|"
    )
    for m in (4, 19):
        lc.save(lc.impute(survey(50_000), m=m, iterations=1, seed=1), folder / f"run{m}")
    for suffix in ("csv", "parquet", "dta", "sav"):
        few, many, whole = (
            measured(what, folder / f"run{m}", suffix)
            for what, m in (("export", 4), ("export", 19), ("long", 19))
        )
        cells = [f"{seconds:.2g} s, {memory:.0f} MiB" for seconds, memory in (few, many, whole)]
        print(f"| `.{suffix}` | " + " | ".join(cells) + f" | {whole[0] / many[0]:.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["measure"]:
        measure(*sys.argv[2:])
    for part in (reading, exporting):
        if sys.argv[1:] in ([], [part.__name__]):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
