"""Competing risks: a Cox model for the hazard of each cause."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from lacunar import _core
from lacunar.data.columns import whole
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, counted, listed, warn
from lacunar.formula import expr
from lacunar.formula.design import Design, as_it_occurs
from lacunar.formula.factors import Category
from lacunar.formula.syntax import Tree
from lacunar.models.base import responses
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.survival import hazards, incidence, proportional
from lacunar.native import Array, worded_failures
from lacunar.remedies import arg
from lacunar.results.layout import Section
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Separate, Submodel, WithinRows

MOST_CAUSES = 12


@dataclass(frozen=True)
class CompetingRisks(Model, name="competing"):
    """A Cox model of each cause of failure, with the same terms and coefficients of its own.

    The hazard ratios are cause-specific, and are named as in `death/age`. `predict(kind="incidence")` gives
    the chance of each cause by a time.

    Args:
        formula: Such as "Surv(time, cause) ~ age + sex".
        censored: The value of `cause` on a row that had none of the causes.
        strata: A column, or several, with a baseline hazard for each value.
        entry: The column with the time from which a row is at risk.
        ties: "efron" or "breslow", for events at the same time.
        id: With `Surv(start, stop, event)`, the column of subjects whose follow-up the rows divide.
            Covariates may then change from one interval to the next.

    Example:
        mgus = lc.datasets.load("mgus")
        model = lc.CompetingRisks("Surv(time, cause) ~ age + hgb", censored="censored")
        print(lc.impute(mgus, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    censored: Any = 0
    strata: str | tuple[str, ...] | list[str] | None = None
    entry: str | None = None
    ties: str = "efron"
    id: str | None = None

    _designs: ClassVar[tuple[str, ...]] = ("known_events", "start_stop")
    _options: ClassVar[Mapping[str, Option]] = {
        "censored": Option("text", "VALUE", "the cause of a censored row; default: 0"),
        **proportional.OPTIONS,
    }

    def __post_init__(self) -> None:
        proportional.check(self)

    @property
    def _subjects(self) -> str | None:
        return self.id

    @property
    def _censored(self) -> object:
        return self.censored

    def _compile(self, table: Table) -> "CompiledCompetingRisks":
        return CompiledCompetingRisks(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = {"censoring coded": self.censored, **proportional.details(self)}
        return "a cause-specific Cox model for each competing risk", details


class CompiledCauses(proportional.CompiledHazards):
    """Follow-up that ends in one of several `causes`."""

    def read_causes(self, censored: object) -> responses.Survival:
        """Returns the outcome whose event is any of them."""
        time_tree, self.cause_tree, _ = responses.survival_trees(self.left)
        time = responses.follow_up_time(self.compiler, time_tree)
        self.category = self.compiler.category(self.cause_tree)
        self.causes = self._causes(self.cause_tree, self.category, censored)
        return responses.Survival(
            time, expr.total(*self.causes.values()), time_tree.label, self.cause_tree.label
        )

    def _causes(self, tree: Tree, category: Category, censored: object) -> dict[object, expr.Expr]:
        """The indicator of each cause, by its label. A command line gives a number as text."""
        labels = [whole(label) for _, label in category.levels]
        is_censoring = [label == censored or str(label) == str(censored) for label in labels]
        if not any(is_censoring) and censored not in category.unused:
            if censored not in (0, "0") or any(isinstance(label, str) for label in labels):
                has_blanks = any(len(self.table[number].gaps) for number in expr.columns(category.code))
                blanks = " If a blank means that there was no event, first fill the blanks with a label."
                nobody = (
                    f" If nobody is censored, make it a pd.Categorical with {censored!r} as an unused level."
                )
                raise DataError(
                    f"{tree.label!r} is never {censored!r}. Say which of {listed(labels)} "
                    "is " + arg.censored + "." + (blanks if has_blanks else nobody)
                )
            warn(
                f"{tree.label!r} is never 0, so each of {listed(labels)} is taken as a cause. If one is "
                "censoring, give it as " + arg.censored + "."
            )
        elif censored in (0, "0"):
            remedy = "If 1 means censored, pass " + arg.censored(1) + "; if not, rename the column."
            responses.check_not_a_censoring_flag(tree, remedy)
        occurring = as_it_occurs(tree.label, category, self.table).levels
        causes = {
            label: expr.equal(category.code, level[0])
            for level, label, is_left_out in zip(category.levels, labels, is_censoring, strict=True)
            if level in occurring and not is_left_out
        }
        if not 1 <= len(causes) <= MOST_CAUSES:
            raise DataError(
                f"{tree.label!r} shows {counted(len(causes), 'cause')}, and needs from 1 to {MOST_CAUSES}. "
                "Check its coding, or merge rare causes."
            )
        return causes

    def check_outcome(self, completions: Completions) -> None:
        Design(factors={self.cause_tree.label: self.category}).check_levels(completions, self.outcome_columns)

    def outcome_predictors(self, level: int) -> Predictors:
        name = self.cause_tree.label
        by_cause = (
            self.event_and_hazard(f"{name} == {cause!r}", event, level)
            for cause, event in self.causes.items()
        )
        return reduce(Predictors.plus, by_cause)


class CompiledCompetingRisks(CompiledCauses):
    kinds = ("incidence", "survival", "risk", "linear")

    def __init__(self, model: CompetingRisks, table: Table) -> None:
        super().__init__(table, model.formula)
        self.set_follow_up(self.read_causes(model.censored), model.strata, model.entry, model.ties, model.id)
        design = self.slopes()
        self.outcomes = [
            Submodel(f"the hazard of cause {cause}", self.family, event, design, prefix=f"{cause}/")
            for cause, event in self.causes.items()
        ]
        self.sections = tuple(Section(f"{cause}/", f"Cause {cause}", "Hazard ratio") for cause in self.causes)
        self.title = f"Competing risks ({model.ties.title()} ties): {model.formula}"

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        x, count = rows.values(self.outcomes[0].design.features), len(self.causes)
        causes = ("cause", list(self.causes))
        if kind == "linear":
            gradients = (np.eye(count)[:, :, None] * x[:, None, None, :]).reshape(len(x), count, -1)
            return Linearised(gradients @ estimate.coefficients, gradients, points=(causes,))
        times = hazards.curve_times(self.table, self.outcome, times)
        strata = self.strata_of(rows, len(x), estimate)
        if "jumps" not in estimate.cache:
            estimate.cache["jumps"] = self._jumps(estimate)
        centres, jumps = estimate.cache["jumps"]
        counted_causes = np.eye(count) if kind == "incidence" else np.ones((1, count))
        coefficients = estimate.coefficients.reshape(count, x.shape[1])
        found = incidence.predicted(x - centres, coefficients, strata, jumps, times, counted_causes)
        if kind == "incidence":
            return found._replace(points=(causes, ("time", times)))
        return found._replace(scale="cloglog", points=(("time", times),))

    def _jumps(self, estimate: Estimate) -> tuple[Array, list[incidence.Jumps]]:
        """Returns the features' centres, and each stratum's baseline hazards for a row at those centres."""
        strata, _, exit, tolerance = hazards.follow_up(self.family, estimate)
        (event,) = estimate.evaluate(self.outcome.event)
        analysed = self.analysed(estimate.completions, estimate.which)
        times = [
            np.unique(exit[analysed & (event > 0) & (strata == code)]) for code in range(self.stratum_count)
        ]
        points = [(code, time) for code, own in enumerate(times) for time in own.tolist()]
        cumulative = []
        for outcome in self.outcomes:
            alone = Separate((outcome,))
            likelihood = WithinRows(alone, self.table.subgroup.condition) if self.table.subgroup else alone
            with worded_failures():
                centres, values = _core.baseline(*estimate._replace(likelihood=likelihood).for_core(), points)
            cumulative.append(values.reshape(len(points), -1))
        by_stratum = np.split(np.array(cumulative), np.cumsum([len(own) for own in times])[:-1], axis=1)
        return centres, [
            incidence.Jumps.of(own - tolerance, values) for own, values in zip(times, by_stratum, strict=True)
        ]
