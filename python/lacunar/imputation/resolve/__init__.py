"""Deciding every default: from the data and a request to an imputation model.

`smc`, `fcs`, `joint` and `matched` hold what is particular to a method. The other files are shared.
"""

from dataclasses import replace

from lacunar.data.table import Table
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.resolve import joint, matched
from lacunar.imputation.resolve.defaults import TODAY, Defaults
from lacunar.imputation.resolve.fcs import Chained
from lacunar.imputation.resolve.smc import Compatible
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.compiled import Compiled
from lacunar.models.conditional_logit import CompiledConditionalLogit

__all__ = ["resolve"]


def resolve(
    table: Table, request: Request, defaults: Defaults = TODAY
) -> tuple[ImputationModel, Table, Compiled | None]:
    """The imputation model, the table whose columns it numbers, and the compiled analysis model."""
    request.declare_levels(table)
    compiled = None if request.model is None else request.model._compile(table)
    model_notes = tuple(table.notes)
    variables = Variables(table, compiled, request, defaults, carries_auxiliaries=request.method == "smc")
    model = _by_method(variables)
    notes = tuple(table.notes[len(model_notes) :])
    return replace(model, model_notes=model_notes, notes=notes), variables.table, compiled


def _by_method(variables: Variables) -> ImputationModel:
    compiled, method = variables.compiled, variables.request.method
    by_set = None
    if isinstance(compiled, CompiledConditionalLogit):
        matched.note_incompatible_terms(compiled)
        by_set = compiled if compiled.model.matching is None else None
    if method in JOINT_METHODS:
        return joint.resolve(variables, by_set.clusters if by_set else None)
    if by_set and any(variable.incomplete for variable in variables.parents_first):
        return matched.resolve(variables, by_set)
    return (Compatible if method == "smc" else Chained)(variables).resolve()
