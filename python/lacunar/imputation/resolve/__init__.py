"""Deciding every default: from the data and a request to an imputation model.

`smc`, `histories`, `tilted`, `trial`, `fcs`, `joint` and `matched` hold what is particular to a method. The
other files are shared.
"""

from dataclasses import replace

from lacunar.data.table import Table
from lacunar.errors import ModelError, collected_warnings
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.resolve import constraints, derived, joint, matched, roles
from lacunar.imputation.resolve.defaults import TODAY, Defaults
from lacunar.imputation.resolve.derived import Derived
from lacunar.imputation.resolve.fcs import Chained
from lacunar.imputation.resolve.histories import Histories
from lacunar.imputation.resolve.smc import Compatible
from lacunar.imputation.resolve.stated import with_stated_columns
from lacunar.imputation.resolve.tilted import Tilted
from lacunar.imputation.resolve.trial import Trial
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import Model
from lacunar.models.multilevel.mmrm import CompiledMMRM
from lacunar.models.regression.conditional_logit import CompiledConditionalLogit

__all__ = ["resolve", "with_stated_columns", "with_variables"]


def resolve(
    table: Table, request: Request, defaults: Defaults = TODAY, may_choose_method: bool = False
) -> tuple[ImputationModel, Table, Compiled | None]:
    """The imputation model, the table whose columns it numbers, and the compiled analysis model."""
    model, variables, analysis = with_variables(table, request, defaults, may_choose_method)
    return model, variables.table, analysis


def with_variables(
    table: Table, request: Request, defaults: Defaults, may_choose_method: bool = False
) -> tuple[ImputationModel, Variables, Compiled | None]:
    """The same, with all that was found out about the table's columns."""
    request.declare(table)
    analysis = None if request.model is None else request.model._compile(table)
    model_notes = tuple(table.notes)
    taking_part = roles.choose(table, analysis, request, defaults)
    computed = derived.resolve(table, analysis, request, taking_part, defaults)
    compiled, passive = analysis, False
    if request.model and analysis and computed.expanded:
        passive = derived.outcome_is_passive(table, analysis, computed)
        compiled = _in_its_inputs(table, request.model, analysis, computed, passive)
    table.definitions = computed.expanded
    if may_choose_method and _needs_compatible(compiled, request):
        request = replace(request, method="smc")
    variables = Variables(table, compiled, request, defaults, taking_part, computed, passive)
    splits = constraints.resolve(variables)
    model = computed.added_to(_by_method(variables), table)
    notes = tuple(table.notes[len(model_notes) :])
    for one in (table, variables.table):
        one.definitions = {}
        one.reopen()
    model_notes += model.model_notes
    model = replace(model, splits=splits, model_notes=model_notes, notes=notes, defaults=defaults.names)
    return model, variables, analysis


def _needs_compatible(compiled: Compiled | None, request: Request) -> bool:
    """Whether matched sets have terms that chained equations would bias. Donors rule out the other way."""
    has_donors = any(conditional.family == "pmm" for conditional in request.conditionals.values())
    return (
        isinstance(compiled, CompiledConditionalLogit)
        and bool(matched.incompatible_terms(compiled))
        and not has_donors
    )


def _in_its_inputs(
    table: Table, model: Model, analysis: Compiled, computed: Derived, passive: bool
) -> Compiled:
    """The analysis model as the chains need it, with each derived column's expression in its place."""
    as_they_are = {*(analysis.follow_up.columns if analysis.follow_up else ())}
    as_they_are.update(analysis.outcome_columns if passive else ())
    table.definitions = {
        number: one for number, one in computed.expanded.items() if number not in as_they_are
    }
    table.roles.clear()
    notes = len(table.notes)
    with collected_warnings():
        compiled = model._compile(table)
    del table.notes[notes:]
    return compiled


def _by_method(variables: Variables) -> ImputationModel:
    compiled, method = variables.compiled, variables.request.method
    by_set = None
    if isinstance(compiled, CompiledConditionalLogit):
        if method == "smc":
            return Tilted(variables, compiled).resolve()
        matched.note_incompatible_terms(compiled, method)
        by_set = compiled if compiled.model.matching is None else None
    if isinstance(compiled, CompiledMMRM):
        if variables.passive_inputs:
            raise ModelError(
                f"The outcome {compiled.left.label!r} is derived from columns that an MMRM cannot impute "
                "through it. Compute it as a column, and give derived=False."
            )
        return Trial(variables).resolve()
    if method in JOINT_METHODS:
        return joint.resolve(variables, by_set.clusters if by_set else variables.groups)
    if by_set and any(variable.incomplete for variable in variables.parents_first):
        return matched.resolve(variables, by_set)
    if method == "fcs":
        return Chained(variables).resolve()
    return (Histories if compiled and compiled.timeline else Compatible)(variables).resolve()
