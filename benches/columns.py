"""How the cost of a sweep grows with the number of columns."""

import time

import numpy as np

import lacunar as lc
from workloads import wide

COLUMNS, SWEEPS = (10, 20, 50, 100, 200), 8


def seconds(columns: int) -> tuple[float, float]:
    """Of one sweep of two chains on 10,000 rows; and of all else in a call, such as the pilot."""
    data = wide(10_000, columns)

    def timed(sweeps: int) -> float:
        start = time.perf_counter()
        lc.impute(data, m=2, iterations=sweeps, seed=1)
        return time.perf_counter() - start

    short, long = (min(timed(sweeps) for _ in range(1 + 100 // columns)) for sweeps in (1, 1 + SWEEPS))
    return (long - short) / SWEEPS, short - (long - short) / SWEEPS


if __name__ == "__main__":
    sweep, once = np.transpose([seconds(columns) for columns in COLUMNS])
    print("\n| Columns | " + " | ".join(map(str, COLUMNS)) + " |\n" + "|---" * (1 + len(COLUMNS)) + "|")
    for title, times in (("One sweep of two chains", sweep), ("Once for each call", once)):
        print(f"| {title} | " + " | ".join(f"{one:.2g} s" for one in times) + " |")
    print(f"\nA sweep grows with the power {np.polyfit(np.log(COLUMNS), np.log(sweep), 1)[0]:.2f}.")
