"""From the data and a request to an imputation model.

`build/` puts the model together, and has no thresholds. Wherever that takes a judgement, it asks a question
of `choose/`, and the answers are kept as `Choices`. `methods/` has the ways to impute one column, `designs/`
what a study's design adds, and `options/` the reading of a `Conditional`'s settings.
"""

from dataclasses import replace
from typing import NamedTuple

from lacunar.data.table import Table
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.resolve import designs
from lacunar.imputation.resolve.build import constraints, derived, joint, roles
from lacunar.imputation.resolve.build.deductions import Deducer
from lacunar.imputation.resolve.build.fcs import Chained
from lacunar.imputation.resolve.build.smc import Compatible
from lacunar.imputation.resolve.choices import Choices, Chooser
from lacunar.imputation.resolve.choose import donors
from lacunar.imputation.resolve.options.stated import with_stated_columns
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled

__all__ = ["Resolution", "resolve", "with_stated_columns"]


class Resolution(NamedTuple):
    model: ImputationModel
    choices: Choices
    # Their table has the columns that the model numbers.
    variables: Variables
    # The analysis model, as the user wrote it.
    analysis: Compiled | None
    deducer: Deducer | None


def resolve(table: Table, request: Request, chooser: Chooser, may_choose_method: bool = False) -> Resolution:
    untouched = table.copy()
    untouched.notes = list(table.notes)
    request.declare(table)
    analysis = None if request.model is None else request.model._compile(table)
    model_notes = tuple(table.notes)
    modelled = roles.modelled(table, analysis, request)
    if analysis and (implied := designs.implied(table, analysis, request, chooser)) is not request:
        # From the start, so that the columns are numbered as when a saved run states the same.
        resolution = resolve(untouched, implied, chooser, may_choose_method)
        notes = (*table.notes[len(model_notes) :], *resolution.model.notes)
        return resolution._replace(model=replace(resolution.model, notes=notes))
    groups = designs.clusters(table, analysis, request, chooser)
    taking_part = roles.taking_part(table, analysis, request, chooser, modelled, groups)

    computed = derived.DerivedColumns(table, analysis, request, chooser, taking_part)
    compiled, is_passive = computed.model_in_its_inputs()
    table.definitions = computed.derived.expanded
    if may_choose_method and compiled:
        request = replace(request, method=designs.default_method(compiled, request))
    variables = roles.assign(table, compiled, request, chooser, taking_part, computed.derived, is_passive)
    splits = constraints.splits(variables)
    if may_choose_method and not chooser.ask(donors.misfits, ()):
        chooser.give(donors.misfits, (), donors.evident_misfits(variables))

    study = designs.of_the_call(variables)
    if request.method in JOINT_METHODS:
        model = joint.build(variables, study)
    else:
        model = (Chained if request.method == "fcs" else Compatible)(variables, study).build()
    for design in study:
        model = design.finished(model)
    model = replace(
        computed.added_to(model),
        columns=variables.table_columns(),
        splits=splits,
        misfits=chooser.ask(donors.misfits, ()),
        model_notes=model_notes + model.model_notes,
        notes=tuple(table.notes[len(model_notes) :]),
    )
    # A design may have moved the variables to a table with more rows.
    for used in (table, variables.table):
        used.definitions = {}
        used.reopen()
    return Resolution(model, chooser.choices(model.modelled), variables, analysis, computed.deducer)
