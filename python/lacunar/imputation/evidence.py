"""The default: regressions and compatible kernels where the data bear them out, and otherwise donors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lacunar.data.table import Completions, Table
from lacunar.errors import collected_warnings, listed, warn
from lacunar.imputation.checks import misfit, pitfalls
from lacunar.imputation.checks.trial import reach
from lacunar.imputation.model import Misfit
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import Resolution, resolve
from lacunar.imputation.resolve.choices import Choices, Chooser, Question
from lacunar.imputation.resolve.choose import blocks, derived, donors, width
from lacunar.imputation.run.driver import Driver
from lacunar.imputation.setup import Setup
from lacunar.native import Progress
from lacunar.remedies import arg, setting
from lacunar.submodels.supports import Tree

# In widths of the observed range. No true model's tail is so long, whatever was hidden of it.
_RUNAWAY = 5.0
# With no model, no misfit changes what these find.
_SEARCHES: tuple[Question[..., Any], ...] = (
    derived.search,
    blocks.find,
    width.components,
    width.strongest,
    width.means_of_levels,
)


def planned(
    read: Callable[[], Table],
    request: Request,
    is_named: bool,
    misfits: tuple[Misfit, ...] = (),
    first: Choices | None = None,
) -> tuple[Resolution, Setup]:
    """`read` gives a fresh table. The choices of a `first` plan save searching the data again."""
    chooser = Chooser()
    if first and request.model is None:
        chooser.take_over(first, _SEARCHES)
    chooser.give(donors.misfits, (), misfits)
    resolution = resolve(read(), request, chooser, may_choose_method=not is_named)
    setup = Setup.of(resolution)
    pitfalls.check_model(setup.model, setup.chain_table, setup.request)
    return resolution, setup


def runaways(setup: Setup, completions: Completions) -> tuple[Misfit, ...]:
    """The trial is short, so a kernel that passed it may yet have invented values in the run itself."""
    for target in setup.model.targets:
        column = setup.table[target.column]
        is_pulled = (
            target.checks_range and len(column.gaps) and set(target.factors) & set(setup.model.outcomes)
        )
        if is_pulled and reach(column, completions.imputed(target.column)) > _RUNAWAY:
            return (Misfit(None, f"the outcome's likelihood drives {column.name!r} far beyond its values"),)
    return ()


def chosen(
    read: Callable[[], Table], request: Request, is_named: bool, threads: int | None
) -> tuple[Setup, Driver | None]:
    """The setup, and the driver of its trial run if it had one, which saves a second pilot.

    A method that `is_named` stays, with a warning if it misfits.
    """
    with collected_warnings() as said:
        setup, columns, misfits = _in_question(read, request, is_named)
    driver = None
    if columns and not misfits:
        with collected_warnings():
            misfits, driver = _tried(read, request, is_named, threads, setup, columns)

    if misfits and not is_named:
        first = setup.choices
        # A large table has no room for two plans.
        del setup, driver
        setup = planned(read, request, is_named, misfits, first)[1]
        return setup, _tested_again(setup, threads)
    for message, category in said:
        warn(message, category)
    if misfits:
        warn(
            arg.method["smc"] + f" takes its regressions to be true, but {misfits[0].finding}. That can bias "
            "the analysis. Leave the method out, to use guided donors where they are needed."
        )
    return setup, driver or (None if is_named else _tested_again(setup, threads))


def _tested_again(setup: Setup, threads: int | None) -> Driver | None:
    """Warns if a kernel that was kept for the sake of a curve still misfits."""
    model = setup.model
    if not any(one.column is None for one in model.misfits):
        return None
    kernels = (one for one in model.targets if not isinstance(one.support, Tree) and one.start is None)
    columns = [one.column for one in kernels if model.likelihoods.intersection(one.factors)]
    if not columns:
        return None
    driver = Driver(setup.schedule, setup.callback, threads, Progress(False, "", ""))
    with collected_warnings():
        found = misfit.plain(setup, driver, columns)
    if found:
        names = listed(setup.table[number].name for number in columns)
        warn(
            f"Donors cannot serve for {names}, and {found[0].finding}. A curve or a product in it may be "
            "biased. Try other forms of the model, or give it " + setting.bounds + " if that is all it needs."
        )
    return driver


def _in_question(
    read: Callable[[], Table], request: Request, is_named: bool
) -> tuple[Setup, list[int], tuple[Misfit, ...]]:
    """The first plan; the columns that a misfit would change; and any misfit that takes no trial."""
    (*_, variables, _, _), setup = planned(read, request, is_named)
    is_tested = setup.request.method == "smc" if is_named else not setup.model.misfits
    targets = (variables.by_number[target.column] for target in setup.model.targets if target.parts)
    columns = [
        variable.number for variable in targets if is_tested and donors.is_in_question(variables, variable)
    ]
    is_evident = columns and donors.is_yes_or_no_under_another_family(variables)
    return setup, columns, (Misfit(None, donors.NOT_YES_OR_NO),) if is_evident else ()


def _tried(
    read: Callable[[], Table],
    request: Request,
    is_named: bool,
    threads: int | None,
    setup: Setup,
    columns: list[int],
) -> tuple[tuple[Misfit, ...], Driver | None]:
    """What a trial run finds, and its driver if that is the setup's own."""
    # A sensitivity analysis must make the same choice for every `delta`.
    unshifted = {name: replace(stated, delta=0.0) for name, stated in request.conditionals.items()}
    trial = setup
    if unshifted != request.conditionals:
        _, trial = planned(read, replace(request, conditionals=unshifted), is_named)
        columns = [trial.table.numbers.get(setup.table[n].name, n) for n in columns]
    schedule = trial.schedule
    trial.free_memory()
    driver = Driver(schedule, trial.callback, threads, Progress(False, "", ""))
    misfits = (misfit.plain if is_named else misfit.found)(trial, driver, columns)
    return misfits, driver if trial is setup else None
