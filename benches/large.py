"""Time and peak memory of the largest jobs, each in a process of its own. It needs Linux and 1 GB of disk."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def resident(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measured(work) -> str:
    Path("/proc/self/clear_refs").write_text("5")
    before, start = resident("VmRSS"), time.perf_counter()
    work()
    return f"{time.perf_counter() - start:.2f} s, peak memory grew by {resident('VmHWM') - before:,.0f} MiB"


def rows(count: int) -> None:
    import lacunar as lc
    from workloads import wide

    data = wide(count)
    lc.impute(data[:200], m=2, iterations=1)
    frame, cells = data.memory_usage().sum() / 2**20, data.isna().sum().sum() * 20 * 8 / 2**20
    result = measured(lambda: lc.impute(data, m=20, iterations=2, seed=1))
    print(
        f"{count:,} rows by 20 ({frame:,.0f} MiB, imputed cells {cells:,.0f} MiB), m=20, 2 sweeps: {result}"
    )


def markers(count: int) -> None:
    from bed_reader import to_bed

    import lacunar as lc
    from workloads import EXAMINED, SCANNED, genotypes, scanned

    data = scanned()
    imps = lc.impute(data, SCANNED, conditionals=EXAMINED, m=10, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "markers.bed"
        to_bed(path, genotypes(len(data), 10_000), {"iid": data["id"].astype(str).tolist()})
        block = path.read_bytes()[3:]
        # The same 10,000 markers again and again cost as much as new ones.
        with path.open("ab") as file:
            file.writelines([block] * (count // 10_000 - 1))
        path.with_suffix(".bim").write_text("".join(f"1 rs{k} 0 {k} A G\n" for k in range(count)))
        print(f"{count:,} markers from a .bed file, m=10: {measured(lambda: lc.scan(imps, path, id='id'))}")


def importing(_: int) -> None:
    import pandas  # noqa: F401

    start = time.perf_counter()
    import lacunar  # noqa: F401

    print(f"import lacunar, after pandas: {time.perf_counter() - start:.3f} s")


JOBS = [
    ("importing", 0),
    *(("rows", 10**power) for power in (4, 5, 6)),
    ("markers", 10**5),
    ("markers", 10**6),
]

if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]](int(sys.argv[2]))
    else:
        for job, size in JOBS:
            subprocess.run([sys.executable, __file__, job, str(size)], check=True)
