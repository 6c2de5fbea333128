"""Conditional logistic regression, for matched case-control studies."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design, main_effect
from lacunar.formula.expr import Expr
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.native import Array
from lacunar.remedies import arg
from lacunar.results.layout import Section
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.submodel import Likelihood, Submodel


@dataclass(frozen=True)
class ConditionalLogit(Model, name="clogit"):
    """A logistic model for matched cases and controls, conditional on the number of cases in each set.

    Coefficients are log odds ratios, named as in `GLM`. There is no intercept.

    Args:
        formula: Such as "case ~ exposure + age".
        strata: The column of matched sets.
        matching: The columns on which the sets were matched, for the imputation to use. Without them it uses
            the other members of the set.

    Example:
        bdendo = lc.datasets.load("bdendo")
        model = lc.ConditionalLogit("case ~ est + ob", strata="set", matching=["age"])
        print(lc.impute(bdendo, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    strata: str
    matching: Sequence[str] | None = None

    _methods: ClassVar[tuple[str, ...]] = ("fcs", "smc", "normal", "latent_normal")
    _designs: ClassVar[tuple[str, ...]] = ("matched_sets", "matched_smc", "matched_fcs")
    _options: ClassVar[Mapping[str, Option]] = {
        "strata": Option("column", "COLUMN", "the matched set"),
        "matching": Option("columns", "A,B", "the columns on which sets were matched"),
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        if self.matching is not None:
            names = self.matching if isinstance(self.matching, list | tuple) else [self.matching]
            if not names:
                raise ModelError(
                    arg.matching + " is empty. Name the matching variables, or leave it out to use the sets."
                )
            object.__setattr__(self, "matching", tuple(names))

    def _compile(self, table: Table) -> "CompiledConditionalLogit":
        return CompiledConditionalLogit(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        return "a conditional logistic regression", {"sets given by": self.strata}


class ConditionalLogitLikelihood(Likelihood):
    regression: Submodel
    sets: int


class CompiledSets(Compiled):
    """Cases and controls in sets, by the conditional likelihood."""

    clusters: Subjects
    allows_pmm, has_row_densities = False, False
    # Whether its `context` has the matching variables. If not, an imputation uses the sets themselves.
    has_matching: bool

    def set_cases(self, case: Expr) -> None:
        """Makes its regression, once it has its `clusters`."""
        table, self.case = self.table, case
        design = self.design(self.right, intercept=True).without(INTERCEPT)
        responses.check_apart(self.compiler, case, design)
        self._is_case: Mask = table.evaluate([case])[0] == 1
        if idle := len(self.clusters) - self.informative_clusters(np.ones(table.rows, dtype=bool)):
            table.note(
                f"Sets with no case or no control carry no information: {idle:,} of {len(self.clusters):,}."
            )
        self.outcomes = [Submodel("the conditional likelihood", families.Binomial(), case, design)]

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        return ConditionalLogitLikelihood(parts[0], self.clusters.number)

    def _informative_sizes(self, rows: Mask) -> Array:
        """How many of these rows each set has, if it has both a case and a control among them."""
        cases, sizes = self.clusters.totals(self._is_case & rows), self.clusters.totals(rows)
        if not (informative := (cases > 0) & (cases < sizes)).any():
            raise DataError(
                f"No set of {self.clusters.name!r} has both a case and a control. Check the set labels."
            )
        return sizes[informative]

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        # Conditioning on a set's number of cases costs what its intercept would.
        sizes = self._informative_sizes(rows)
        return int(sizes.sum()) - len(sizes), ((int(rows.sum()), "row"), (len(sizes), "informative set"))

    def informative_clusters(self, rows: Mask) -> int:
        return len(self._informative_sizes(rows))

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)


class CompiledConditionalLogit(CompiledSets):
    sections = (Section(ratio="Odds ratio"),)

    def __init__(self, model: ConditionalLogit, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model, self.title = model, f"Conditional logistic regression: {model.formula}"
        self.has_matching = model.matching is not None
        case = responses.response(self.compiler, self.left, "binomial")
        table.require_complete(expr.columns(case), "the case status")
        self.clusters = Subjects(table, [model.strata], "the matched set")
        self.set_cases(case)

    @cached_property
    def context(self) -> Design:
        """Only an imputation reads the matching variables."""
        numbers = [self.table.read(name) for name in self.model.matching or ()]
        self.table.require_complete(numbers, "a matching variable")
        for column in (self.table[number] for number in numbers):
            if len(column.levels) > max(len(self.clusters) / 4, 10):
                raise DataError(
                    f"The matching variable {column.name!r} has {counted(len(column.levels), 'level')}, too "
                    "many to adjust for. Leave out " + arg.matching + " to impute from the matched sets."
                )
        return Design.join(*(main_effect(self.table[n].name, self.compiler.column(n)) for n in numbers))
