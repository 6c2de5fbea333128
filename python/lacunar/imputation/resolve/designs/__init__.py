"""The built-in study designs, and which of them a call has. Importing a file registers its design."""

from dataclasses import replace
from itertools import permutations

from lacunar.data.subjects import Subjects
from lacunar.data.table import Table
from lacunar.errors import ModelError
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.designs import (
    apart,
    case_cohort,
    competing_causes,
    cure_events,
    groups,
    known_events,
    matched_fcs,
    matched_sets,
    matched_smc,
    one_visit,
    repeated_measures,
    start_stop,
    surveys,
)
from lacunar.imputation.resolve.study_design import DESIGNS, StudyDesign
from lacunar.imputation.resolve.variables import Variables
from lacunar.models.base.compiled import Compiled

__all__ = [
    "apart",
    "case_cohort",
    "competing_causes",
    "cure_events",
    "groups",
    "known_events",
    "matched_fcs",
    "matched_sets",
    "matched_smc",
    "one_visit",
    "repeated_measures",
    "start_stop",
    "surveys",
]


def named_by(request: Request) -> list[type[StudyDesign]]:
    """The model's designs in its order, and then those that any call may have."""
    return [DESIGNS[name] for name in (*(request.model._designs if request.model else ()), "groups", "by")]


def clusters(table: Table, compiled: Compiled | None, request: Request, chooser: Chooser) -> Subjects | None:
    """Those of the last design that has any, so `groups=` overrides a survey's."""
    found = (design.clusters(table, compiled, request, chooser) for design in reversed(named_by(request)))
    return next(filter(None, found), None)


def implied(table: Table, compiled: Compiled, request: Request, chooser: Chooser) -> Request:
    for design in named_by(request):
        request = design.implied(table, compiled, request, chooser)
    return request


def default_method(compiled: Compiled, request: Request) -> str:
    for design in named_by(request):
        request = replace(request, method=design.default_method(compiled, request))
    return request.method


def of_the_call(variables: Variables) -> list[StudyDesign]:
    """The designs that apply. A pair that cannot be combined is refused."""
    applying = [design for design in named_by(variables.request) if design.applies(variables)]
    for first, second in permutations(applying, 2):
        if second.name in first.excludes:
            raise ModelError(
                "An imputation cannot allow for both " + first.words + " and " + second.words + ". Leave one "
                "out."
            )
    return [design(variables) for design in applying]
