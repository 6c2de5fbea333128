"""The memory that chains will need, estimated before any is asked for."""

from lacunar import _core, memory
from lacunar.errors import ModelError, counted
from lacunar.imputation.run.schedule import Schedule
from lacunar.remedies import arg
from lacunar.submodels.submodel import MATRICES_IN_A_FIT

MOST_BYTES = 64 * 2**30
# Each regression lists its rows, in half the room of a column. In a large table it does not.
_COLUMNS_PER_ROW_LIST = 0.5
# The indices that group gaps into cells take the room of this many floats for each gap.
_FLOATS_PER_GAP = 2
# The vectors of one fit or tree take about this many columns.
_COLUMNS_OF_WORK = 25


def check_size(chains: int, values: int, of_what: str, to_lower: str, beside: float = 0) -> None:
    """Refuses chains that would not fit, each with this many values, `beside` so many bytes of other work."""
    what, size = f"{counted(chains, 'imputation')}{of_what}", chains * (8 * values + 1024)
    if size > MOST_BYTES:
        raise ModelError(
            f"{what} would need {size / 2**30:,.0f} GiB, and the limit is {MOST_BYTES // 2**30} GiB. "
            f"Lower {to_lower}."
        )
    memory.check(size + beside, what, f"Lower {to_lower}.")


def _is_large(schedule: Schedule) -> bool:
    return _core.is_large(schedule.table.rows, len(schedule.table.columns))


def _cells(schedule: Schedule) -> int:
    return sum(len(schedule.table[fill.column].gaps) for fill in schedule.fills)


def of_threads(schedule: Schedule, threads: int) -> float:
    """In bytes. Each thread has a copy of the imputed columns, and works on one regression at a time.

    Of a large table it has only the cells and their rows, and the columns of its last two steps.
    """
    rows, submodels = schedule.table.rows, schedule.submodels
    copies = len(schedule.fills) * rows
    if _is_large(schedule) and submodels:
        copies = min(copies, 2 * _cells(schedule) + 2 * max(len(one.reads) for one in submodels) * rows)
    largest = max((submodel.size for submodel in submodels), default=0)
    return 8.0 * threads * (copies + _COLUMNS_OF_WORK * rows + MATRICES_IN_A_FIT * largest**2)


def check_plan(schedule: Schedule, threads: int) -> None:
    """The pilot completes the whole table, and leaves an information matrix for each regression."""
    if not schedule.submodels:
        return
    largest = max(schedule.submodels, key=lambda submodel: submodel.size)
    matrices = 8.0 * sum(submodel.size**2 for submodel in schedule.submodels)
    rows = schedule.table.rows
    row_lists = 0 if _is_large(schedule) else _COLUMNS_PER_ROW_LIST * len(schedule.submodels) * rows
    indices = _FLOATS_PER_GAP * _cells(schedule) + row_lists
    pilot = 8.0 * (len(schedule.fills) + threads * _COLUMNS_OF_WORK) * rows
    size = matrices + 8.0 * indices + max(pilot, of_threads(schedule, threads))
    largest.check_memory(threads)
    what = f"Imputing {counted(len(schedule.fills), 'column')} of {counted(schedule.table.rows, 'row')}"
    memory.check(size, what, "Lower " + arg.threads + ", or put columns in " + arg.exclude + ".")
