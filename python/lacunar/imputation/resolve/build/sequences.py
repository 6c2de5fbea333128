"""Donors for a column that is measured again and again, where dropout may follow the latest value.

The rows are drawn in the order of time. After a subject's last observed value, only the earlier ones predict.
A gap before an observed value has the later ones too.
"""

from dataclasses import replace

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.imputation.model import Part
from lacunar.imputation.resolve.build import conditionals
from lacunar.imputation.resolve.choose import time
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.submodels.computed_predictors import Total


class Sequences:
    def __init__(self, variables: Variables, subjects: Subjects, clock: int) -> None:
        self.variables, self.subjects, self.table = variables, subjects, variables.table

        def places(table: Table) -> Array:
            codes = subjects.among(table).codes
            order = np.lexsort((table[clock].values, codes))
            found = np.empty(table.rows)
            found[order] = np.arange(table.rows) - np.searchsorted(codes[order], codes[order])
            return found

        self.number = self.table.derive("place", places(self.table), Recipe(places, [subjects.number, clock]))
        self.length = int(subjects.sizes.max())

    @classmethod
    def of(cls, variables: Variables) -> "Sequences | None":
        """An MMRM and start-stop rows have their own order."""
        subjects, compiled = variables.subjects, variables.compiled
        if subjects is None or (compiled and (compiled.timeline or not compiled.has_row_densities)):
            return None
        name = variables.chooser.ask(time.column, (), variables, subjects)
        return None if name is None else cls(variables, subjects, variables.table.read(name))

    def divided(self, variable: Variable, part: Part, value: Expr) -> tuple[list[Part], tuple[Total, ...]]:
        """A part for each place and kind of gap, and the totals that their predictors read."""
        table, place, totals = self.table, expr.column(self.number), []

        def total(of: Expr) -> Expr:
            totals.append(Total(of, self.subjects.number, into := table.derive("total"), is_kept=False))
            return expr.column(into)

        def at_each_place(of: Expr) -> list[Expr]:
            return [total(expr.product(of, expr.equal(place, code))) for code in range(self.length)]

        def summed(values: list[Expr], first: float, last: float) -> Expr:
            """Over the places from `first` to `last` after this row's."""
            conditions = (
                expr.product(("less", code - last - 0.5, place), ("less", place, code - first + 0.5))
                for code in range(self.length)
            )
            return expr.total(*map(expr.product, values, conditions))

        centre = float(np.nanmean(table.as_measured([value])[0]))
        values, known = at_each_place(("subtract", value, centre)), at_each_place(variable.known)
        before = {
            "previous": summed(values, -1, -1),
            "last but one": summed(values, -2, -2),
            "earlier": ("divide", summed(values, -self.length, -1), expr.clipped(place, 1.0, None)),
            "place": place,
        }
        later = expr.clipped(("subtract", ("subtract", total(expr.ONE), place), 1.0), 1.0, None)
        after = {
            "next": summed(values, 1, 1),
            "later": ("divide", summed(values, 1, self.length), later),
            "rows left": later,
        }
        earlier, both = (
            Design.of(
                ((f"{words} {variable.name}", term) for words, term in terms.items()), "the other visits"
            )
            for terms in (before, before | after)
        )
        seen_later = ("less", 0.0, summed(known, 1, self.length))
        kinds = {"": (earlier, expr.negated(seen_later)), " between others": (both, seen_later)}

        places, parts = table[self.number].values.astype(np.intp), []
        is_gap = np.isnan(variable.column.values)
        last_seen = np.full(len(self.subjects), -1)
        np.maximum.at(last_seen, self.subjects.codes[~is_gap], places[~is_gap])
        returns = places < last_seen[self.subjects.codes]
        are_own = self.variables.chooser.ask(time.with_their_own_trees, [variable.name], variable, places)
        for code, is_own in enumerate(are_own):
            is_last = code == len(are_own) - 1
            rows = ("less", code - 0.5, place) if is_last else expr.equal(place, code)
            here = is_gap & (places >= code if is_last else places == code)
            for (words, (terms, drawn)), occurs in zip(kinds.items(), (~returns, returns), strict=True):
                can_return = not words or code < self.length - 1
                if (here & occurs).any() or (variable.column.expects_gaps and can_return):
                    regression = replace(part.conditional, design=part.conditional.design + terms)
                    own = regression.within(rows if is_own else expr.ONE, f"at place {code + 1}{words}")
                    design = conditionals.distinct_on(table, own.design, own.rows or expr.ONE)
                    parts.append(Part(replace(own, design=design), expr.product(part.rows, rows, drawn)))
        return parts, tuple(totals)
