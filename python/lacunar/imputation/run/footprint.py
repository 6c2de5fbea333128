"""The memory that chains will need, estimated before any is asked for."""

from lacunar import memory
from lacunar.errors import ModelError, counted
from lacunar.imputation.run.schedule import Schedule
from lacunar.remedies import arg
from lacunar.submodels.submodel import MATRICES_IN_A_FIT

MOST_BYTES = 64 * 2**30
# The rows that a regression describes, and the cells that it draws, take this share of a column.
_INDICES = 0.75


def check_size(chains: int, values: int, of_what: str, to_lower: str, beside: float = 0) -> None:
    """Refuses chains that would not fit, each with this many values, `beside` so many bytes of other work."""
    what, size = f"{counted(chains, 'imputation')}{of_what}", chains * (8 * values + 1024)
    if size > MOST_BYTES:
        raise ModelError(
            f"{what} would need {size / 2**30:,.0f} GiB, and the limit is {MOST_BYTES // 2**30} GiB. "
            f"Lower {to_lower}."
        )
    memory.check(size + beside, what, f"Lower {to_lower}.")


def of_threads(schedule: Schedule, threads: int) -> float:
    """In bytes. Each thread has a copy of the imputed columns, and works on one regression at a time."""
    largest = max((submodel.size for submodel in schedule.submodels), default=0)
    return 8.0 * threads * (len(schedule.fills) * schedule.table.rows + MATRICES_IN_A_FIT * largest**2)


def check_plan(schedule: Schedule, threads: int) -> None:
    """The pilot leaves an information matrix for each regression."""
    if not schedule.submodels:
        return
    largest = max(schedule.submodels, key=lambda submodel: submodel.size)
    matrices = 8.0 * sum(submodel.size**2 for submodel in schedule.submodels)
    indices = 8.0 * _INDICES * len(schedule.submodels) * schedule.table.rows
    size = matrices + indices + of_threads(schedule, threads)
    largest.check_memory(threads)
    what = f"Imputing {counted(len(schedule.fills), 'column')} of {counted(schedule.table.rows, 'row')}"
    memory.check(size, what, "Lower " + arg.threads + ", or put columns in " + arg.exclude + ".")
