"""Donors for an outcome that is measured at planned visits. Each visit has its own tree, on the other visits.

After a subject's last observed visit only the earlier ones predict, so that dropout needs no iteration.
"""

from dataclasses import replace

import numpy as np

from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Part
from lacunar.imputation.resolve.build import conditionals
from lacunar.imputation.resolve.options import shifts
from lacunar.imputation.resolve.variables import ColumnModel
from lacunar.models.multilevel.mmrm import CompiledMMRM
from lacunar.submodels.computed_predictors import Total, Working


def divided(compiled: CompiledMMRM, model: ColumnModel) -> ColumnModel:
    table, timetable, variable = compiled.table, compiled.timetable, model.variable
    visit, working = expr.column(compiled.visits.visit), list[Working](model.working)

    def total(of: Expr) -> Expr:
        working.append(Total(of, compiled.clusters.number, into := table.derive("total"), is_kept=False))
        return expr.column(into)

    # `delta` does not carry to other visits, as under the normal model.
    shift, response = shifts.offset(variable), model.distribution.response
    unshifted = response if shift is None else ("subtract", response, shift)
    visits, is_at = [], [expr.equal(visit, code) for code in range(len(timetable))]
    for label, rows in zip(timetable.labels, is_at, strict=True):
        terms = [(f"{variable.name} at {timetable.name} {label}", total(expr.product(unshifted, rows)))]
        terms += [(f"a row for {timetable.name} {label}", total(rows))] if timetable.absent else []
        visits.append(Design.of(terms, "the other visits"))

    parts, is_observed = [], ~np.isnan(variable.column.values)
    for code, (label, rows) in enumerate(zip(timetable.labels, is_at, strict=True)):
        own = model.conditional.within(rows, f"at {timetable.name} {label}")
        earlier = Design.join(conditionals.distinct_on(table, own.design, rows), *visits[:code])
        returns = (
            compiled.clusters.totals(is_observed & (timetable.codes > code))[compiled.clusters.codes] > 0
        )
        is_intermittent = (returns & ~is_observed & (timetable.codes == code)).any()
        if code == len(timetable) - 1 or not (is_intermittent or variable.column.expects_gaps):
            parts.append(Part(replace(own, design=earlier), rows))
            continue
        seen_later = ("less", 0.0, total(expr.product(variable.known, ("less", float(code), visit))))
        others = replace(
            own, label=f"{own.label} between others", design=Design.join(earlier, *visits[code + 1 :])
        )
        parts.append(Part(others, expr.product(rows, seen_later)))
        parts.append(Part(replace(own, design=earlier), expr.product(rows, expr.negated(seen_later))))
    return replace(model, parts=tuple(parts), working=tuple(working))
