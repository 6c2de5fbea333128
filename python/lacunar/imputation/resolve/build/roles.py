"""Which of the frame's columns take part in a call, and as what."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from lacunar.data import limits
from lacunar.data.columns import Column
from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import Design, build_design, main_effect, source
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import names_in, parse, tokenize
from lacunar.formula.terms import right_side
from lacunar.imputation.model import Role
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.choose import roles as choose
from lacunar.imputation.resolve.choose.roles import TakingPart
from lacunar.imputation.resolve.identity import Derived
from lacunar.imputation.resolve.options import replicates
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.remedies import arg
from lacunar.submodels.computed_predictors import stratum_levels

_NO_PREDICTOR = {
    "label": "has so many levels that it looks like an identifier. It is not a predictor",
    "number": "looks like a row number or an identifier, so it is not a predictor",
}


def modelled(table: Table, compiled: Compiled | None, request: Request) -> set[int]:
    """The columns that the model reads. It has just been compiled, so they are the table's `roles`."""
    if request.exclude:
        derived = request.derived or {}
        used = request.mentioned.union(
            table.roles, request.auxiliary, derived, *map(names_in, derived.values())
        )
        for name in request.exclude:
            if name not in table.frame.names:
                table.frame.position(name)
        if both := [name for name in request.exclude if name in used or name in request.groups]:
            raise ModelError(
                f"{listed(both)} is in " + arg.exclude + ", but the model or another option uses it. Take it "
                "out of one."
            )
    return {*(compiled.context.columns if compiled else ()), *table.roles.values()}


def taking_part(
    table: Table,
    compiled: Compiled | None,
    request: Request,
    chooser: Chooser,
    modelled: set[int],
    groups: Subjects | None,
) -> TakingPart:
    """Reads the columns outside the model: the auxiliaries, or with no model all."""
    found = TakingPart(modelled, groups)
    readable = cache(lambda: list(table.frame.readable_columns(without=table.excluded)))
    for name in table.frame.names if compiled is None else ():
        if name not in table.excluded and name not in request.groups:
            _add_unless_unfit(found, table, name, request, chooser, readable)
    if compiled and not (groups or compiled.clusters or (compiled.sampling and compiled.sampling.clusters)):
        _notice_clusters(table, request, chooser, modelled)
    is_automatic = "auto" in request.auxiliary and "auto" not in table.frame.names
    found.auxiliaries.extend(
        table.read(name) for name in request.auxiliary if name != "auto" or not is_automatic
    )
    if compiled and is_automatic:
        names = chooser.ask(choose.auxiliaries, (), table, compiled, request, found.auxiliaries)
        what = (
            f"picked {listed(names, len(names))}" if names else "found no column that adds to the model's own"
        )
        table.note(arg.auxiliary["auto"] + f" {what}.", "role", *names)
        found.auxiliaries.extend(map(table.read, names))
    return found


def _notice_clusters(table: Table, request: Request, chooser: Chooser, modelled: set[int]) -> None:
    """With a model, only a column of its own that has gaps makes that matter."""
    if found := chooser.ask(choose.clusters_of_the_model, (), table, request, modelled):
        _note_clusters(table, found[0], found[1:])


def _add_unless_unfit(
    found: TakingPart,
    table: Table,
    name: str,
    request: Request,
    chooser: Chooser,
    readable: Callable[[], list[Column]],
) -> None:
    table.frame.position(name)
    is_a_limit = name in request.limit_columns and name not in request.conditionals
    if is_a_limit and not np.isfinite(table.frame.read(name).values).all():
        table.note(f"{name!r} holds limits, so it is neither filled nor a predictor.", "role", name)
        return
    try:
        column = table[number := table.read(name)]
    except DataError as error:
        if table.frame.has_gaps(name) or table.frame.is_numeric(name):
            raise
        table.note(f"{name!r} is not a predictor. " + error._message, "role", name)
        return
    role = chooser.ask(choose.role, [name], column, name in request.auxiliary)
    is_free = not (request.groups or name in request.mentioned or name in request.auxiliary)
    if is_free and (constants := chooser.ask(choose.constants_within, [name], column, readable())):
        _note_clusters(table, name, constants)
        role = "number" if role == "predictor" and column.kind != "category" else role
    if role != "predictor":
        repeats = len(column.distinct) <= table.rows / 2 and not request.groups
        remedy = " If it marks clusters, give " + arg.groups(name) + "." if repeats else ""
        table.note(f"{name!r} {_NO_PREDICTOR[role]}." + remedy, "identifier", name)
        if not column.incomplete:
            return
        found.identifiers.add(number)
    found.covariates.append(number)


def _note_clusters(table: Table, name: str, constants: Sequence[str]) -> None:
    """It is a warning if a cluster's rows could be given different values of what they share."""
    gapped = [other for other in constants if table.frame.has_gaps(other)]
    harm = f" As it is, the rows of one cluster get different values of {listed(gapped)}." if gapped else ""
    table.note(
        f"{name!r} repeats, and {listed(constants, 4)} is constant within it, so it seems to mark clusters. "
        "To allow for them, give " + arg.groups(name) + "." + harm,
        "incompatible" if gapped else "role",
        name,
    )


def assign(
    table: Table,
    compiled: Compiled | None,
    request: Request,
    chooser: Chooser,
    taking_part: TakingPart,
    derived: Derived,
    is_passive: bool = False,
) -> Variables:
    """Gives every column that takes part its role, its level and its stated options."""
    modelled = {*taking_part.modelled, *derived.sources(*taking_part.modelled)}
    inputs = derived.sources(*compiled.outcome_columns) if compiled and is_passive else []
    passive_inputs = [number for number in inputs if compiled and number not in compiled.covariates]
    variables = Variables(
        table,
        compiled,
        request,
        chooser,
        derived,
        modelled,
        taking_part.groups,
        taking_part.identifiers,
        passive_inputs,
    )
    if compiled:
        _add_context(variables, compiled)
    if compiled and not is_passive:
        variables.outcome_parts = _outcome_parts(variables, compiled)
        for number in compiled.outcome_columns:
            if number not in (*compiled.covariates, *variables.outcome_parts):
                _add(variables, number, "outcome" if compiled.follow_up is None else "event")
    for number in (*compiled.covariates, *variables.outcome_parts) if compiled else taking_part.covariates:
        _add(variables, number, "covariate")
    for number in passive_inputs:
        _add(variables, number, "auxiliary")

    timing = compiled.follow_up.columns if compiled and compiled.follow_up else []
    for number in taking_part.auxiliaries:
        if number not in modelled:
            _add(variables, number, "auxiliary")
        elif not (variables.carries_auxiliaries and number in timing):
            # The model conditions on it, so it belongs among the covariates' predictors.
            _add(variables, number, "covariate")
    for number in derived.inputs:
        if number not in modelled or table[number].incomplete:
            _add(variables, number, "auxiliary" if compiled else "covariate")
    for name in [*request.conditionals, *request.missingness]:
        adopt(variables, [table.read(name)], "has a model of its own")
    for name in request.conditionals:
        if variable := variables.by_number.get(table.read(name)):
            _compile_conditional(variables, variable)
    for name, measurements in request.replicates.items():
        if (variable := variables.by_number.get(table.read(name))) is None:
            raise ModelError(
                f"{name!r} is a time, a weight or a stratum, and cannot be imputed. Use a measurement."
            )
        replicates.add_factor(variables, variable, measurements)
    return variables


def _add_context(variables: Variables, compiled: Compiled) -> None:
    variables.context, strata = compiled.context, compiled.baseline_strata
    if strata and variables.chooser.ask(choose.are_few, [strata.name], strata):
        variables.context += stratum_levels(strata, "stratum")
    else:
        variables.many_strata = strata


def _outcome_parts(variables: Variables, compiled: Compiled) -> list[int]:
    table = variables.table
    gapped = [number for number in compiled.outcome_columns if table[number].incomplete]
    if not gapped:
        return []
    # New rows' gaps must not change which of them the run drew.
    gapped.sort(key=lambda number: not len(table[number].gaps))
    parts = variables.chooser.ask(choose.outcome_parts, [table[gapped[0]].name], table, compiled, gapped)
    if not parts and (both := [table[number].name for number in gapped if number in compiled.covariates]):
        raise ModelError(
            f"{listed(both)} is on both sides of the formula. Compute the outcome as its own column."
        )
    return [number for number in compiled.outcome_columns if table[number].name in parts]


def _add(variables: Variables, named: int, role: Role) -> None:
    """A column keeps the first role that it gets. A derived column's inputs take its place."""
    for number in variables.derived.sources(named):
        if number in variables.by_number:
            continue
        column, level = variables.table[number], 0
        if (role == "auxiliary" or column.incomplete) and choose.has_too_many_levels(column):
            raise DataError(
                f"{column.name!r} has {counted(len(column.levels), 'level')}, too many to model. Leave it "
                "out, as " + arg.exclude + " does, or merge levels; if it holds numbers, convert it."
            )
        if role != "outcome" and variables.levels:
            level = variables.chooser.ask(choose.level, [column.name], column, variables.levels)
        shown = variables.levels[level - 1].shared(number) if level and column.incomplete else number
        stated = variables.request.conditionals.get(column.name, Conditional())
        effects = _effects(variables, number)
        variables.by_number[number] = Variable(
            number, column, role, stated, effects, level, expr.observed(shown)
        )


def adopt(variables: Variables, numbers: list[int], reason: str) -> None:
    """Makes auxiliaries of the frame's columns that have no role."""
    table = variables.table
    for number in numbers:
        if number in table.numbers.values() and number not in {*variables.modelled, *variables.by_number}:
            _add(variables, number, "auxiliary")
            table.note(
                f"{table[number].name!r} {reason}, so it is an auxiliary column.", "role", table[number].name
            )


def _effects(variables: Variables, number: int) -> Design:
    """A column's main effect: in each form that the formula gives it alone, or else as it is."""
    if number in variables.identifiers:
        return Design()
    factors = variables.compiled.factors if variables.compiled else {}
    alone = {label: factor for label, factor in factors.items() if expr.columns(source(factor)) == [number]}
    alone = alone or {variables.table[number].name: variables.compiler.column(number)}
    return Design.join(*(main_effect(label, factor) for label, factor in alone.items()))


def _compile_conditional(variables: Variables, variable: Variable) -> None:
    table, stated = variables.table, variable.conditional
    variable.where, variable.fit_where = (
        None if text is None else variables.compiler.condition(text)
        for text in (stated.where, stated.fit_where)
    )
    if stated.predictors is not None:
        others = [other.name for other in variables.by_number.values() if other is not variable]
        variable.predictors = build_design(right_side(stated.predictors).terms(others), variables.compiler)
    variable.delta = _delta(variables, variable)
    if stated.between is not None:
        variable.limits = limits.read(table, variable.column, stated.between, variables.units(variable))

    predictors = variable.predictors.columns if variable.predictors else []
    conditions = expr.columns(variable.where, variable.fit_where)
    if variable.number in [*predictors, *conditions]:
        raise ModelError(f"The conditional for {variable.name!r} mentions that column itself. Take it out.")
    for number in _incomplete(variables, conditions):
        _add(variables, number, "covariate")
    variable.parents = _incomplete(variables, expr.columns(variable.where))
    # A complete column need not be modelled unless a covariate's kernel has to carry it.
    carried = variables.carries_auxiliaries and variable.role != "event"
    adopt(
        variables,
        predictors if carried else _incomplete(variables, predictors),
        f"predicts {variable.name!r}",
    )

    read = [*predictors, *conditions, *expr.columns(variable.delta)]
    if varying := [
        table[number].name for number in read if not variables.is_constant(number, variable.level)
    ]:
        raise ModelError(
            f"{variable.name!r} is imputed once per subject, but {listed(varying)} varies within "
            "subjects. Use a subject-level summary in its conditional."
        )


def _delta(variables: Variables, variable: Variable) -> Expr | None:
    table, delta = variables.table, variable.conditional.delta
    if not isinstance(delta, str):
        return delta or None
    shift = Compiler(table).number(parse(tokenize(delta)))
    if gapped := [table[number].name for number in _incomplete(variables, expr.columns(shift))]:
        raise DataError(
            f"The delta for {variable.name!r} reads {listed(gapped)}, which has missing values. Write it "
            "in complete columns."
        )
    return shift


def _incomplete(variables: Variables, numbers: list[int]) -> list[int]:
    return [number for number in numbers if variables.table[number].incomplete and variables.is_given(number)]
