"""Time and peak memory of the largest jobs, each in a process of its own. It needs Linux."""

import re
import subprocess
import sys
import time
from pathlib import Path


def resident(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def peak_growth(work) -> tuple[float, object]:
    """In MiB, with what the work returns."""
    Path("/proc/self/clear_refs").write_text("5")
    before, result = resident("VmRSS"), work()
    return resident("VmHWM") - before, result


def measured(work) -> str:
    start, (grown, _) = time.perf_counter(), peak_growth(work)
    return f"{time.perf_counter() - start:.2f} s, peak memory grew by {grown:,.0f} MiB"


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


def importing(_: int) -> None:
    import pandas  # noqa: F401

    start = time.perf_counter()
    import lacunar  # noqa: F401

    print(f"import lacunar, after pandas: {time.perf_counter() - start:.3f} s")


JOBS = [("importing", 0), *(("rows", 10**power) for power in (4, 5, 6))]

if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]](int(sys.argv[2]))
    else:
        for job, size in JOBS:
            subprocess.run([sys.executable, __file__, job, str(size)], check=True)
