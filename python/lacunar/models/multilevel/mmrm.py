"""The mixed model for repeated measures, as clinical trials use it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, check_choice, counted
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.multilevel import random_effects, small_samples
from lacunar.models.multilevel.timetable import Timetable
from lacunar.native import Array
from lacunar.remedies import Argument, ModelName, arg
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.families import Visits
from lacunar.submodels.submodel import Likelihood, Submodel

COVARIANCES = {
    "unstructured": "unstructured",
    "compound": "compound-symmetric",
    "ar1": "first-order autoregressive",
}
_MOST_ARMS = 20
# As many as a reader can follow in one figure.
FEW_ARMS = 5
# An eigenvalue of the correlations below this is zero but for rounding.
_SINGULAR = 1e-6
_BY = Argument("by", "MMRM")


@dataclass(frozen=True)
class MMRM(Model, name="mmrm"):
    """A mixed model for repeated measures: a linear model whose residuals are correlated over planned visits.

    Coefficients are named as in `GLM`. A fit's `components` are `variance(2)` and `correlation(2, 3)` by
    visit, or one `variance` and one `correlation`. With `by` they start with the arm, as in `TAU/variance`.

    Args:
        formula: The outcome and its mean, for data with a row for each subject and visit.
        groups: The column of subjects.
        visit: The column of visits.
        covariance: "unstructured", "compound" or "ar1".
        by: A column of arms, each of which has its own covariance.
        reml: Whether to fit by restricted maximum likelihood, or by plain maximum likelihood.
        df: "satterthwaite", or "kenward_roger", which also adjusts the standard errors and F tests as SAS's
            `ddfm=kr(firstorder)` does.

    Example:
        btheb = lc.datasets.load("btheb")
        model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
        print(model.fit(btheb, missing="drop"))
    """

    formula: str
    _: KW_ONLY
    groups: str
    visit: str
    covariance: str = "unstructured"
    by: str | None = None
    reml: bool = True
    df: str = "satterthwaite"

    _methods: ClassVar[tuple[str, ...]] = ("smc",)
    _designs: ClassVar[tuple[str, ...]] = ("repeated_measures",)
    _options: ClassVar[Mapping[str, Option]] = {
        "groups": random_effects.OPTIONS["groups"],
        "visit": Option("text", "COLUMN", "the planned visit"),
        "covariance": Option("text", "NAME", "unstructured (default), compound or ar1"),
        "by": Option("text", "COLUMN", "the arms, if each has its own covariance", "covariance_by"),
        "reml": Option("switch", None, "restricted likelihood (default), or full"),
        **small_samples.OPTIONS,
    }

    def __post_init__(self) -> None:
        two_sides(self.formula)
        small_samples.check(self.df, self.reml)
        random_effects.check_one_level(self.groups, ModelName("MMRM"))
        check_choice("covariance", self.covariance, COVARIANCES)

    @property
    def _subjects(self) -> str:
        return self.groups

    def _compile(self, table: Table) -> "CompiledMMRM":
        return CompiledMMRM(self, table)

    def _without_reml(self) -> "MMRM":
        return replace(self, reml=False, df="satterthwaite")

    def _description(self) -> tuple[str, Mapping[str, object]]:
        method = "REML" if self.reml else "maximum likelihood"
        within = f"{self.visit} within {self.groups}"
        details = {f"{COVARIANCES[self.covariance]} covariance over": within, "separately by": self.by}
        return f"a mixed model for repeated measures estimated by {method}", details


class RepeatedLikelihood(Likelihood):
    outcome: Submodel
    visits: Visits
    reml: bool
    kenward_roger: bool = False


class CompiledMMRM(Compiled):
    student, has_row_densities = True, False
    kinds = ("mean", "linear")
    clusters: Subjects
    # Each row's code in `by`.
    arms: Positions

    def __init__(self, model: MMRM, table: Table) -> None:
        super().__init__(table, model.formula)
        self.model, self.is_unstructured = model, model.covariance == "unstructured"
        method, self.kenward_roger = small_samples.method(model.df, model.reml), model.df == "kenward_roger"
        self.title = f"MMRM ({COVARIANCES[model.covariance]}, {method}): {model.formula}"
        response = responses.response(self.compiler, self.left, "gaussian")
        self.clusters = Subjects(table, [model.groups], "the groups", repeated=True)
        self.timetable = Timetable(self.clusters, model.visit, keeps_unattended=model.covariance == "ar1")
        if len(self.timetable) == 1 and not self.is_unstructured:
            raise DataError(
                f"{model.visit!r} has one value, so there is no correlation. Leave out "
                + arg.covariance
                + "."
            )
        self.visit_codes = self.timetable.codes
        self.compiler.in_order.add(self.timetable.column)
        if model.covariance == "ar1":
            self.timetable.require_order(arg.covariance["ar1"])
        self.arms, labels = (
            (np.zeros(table.rows, np.intp), [None]) if model.by is None else self.timetable.arms(model.by)
        )
        if len(labels) > _MOST_ARMS:
            raise DataError(
                _BY(model.by) + f" has {len(labels):,} values, too many for a covariance each. Name the arm."
            )
        self.arm_labels: Sequence[object] = labels
        design = self.design(self.right)
        responses.check_apart(self.compiler, response, design, may_share=True)
        visit = expr.column(self.timetable.column)
        has_levels = any(one[:2] == ("equal", visit) for one in expr.parts(*design.features))
        if len(self.timetable) > 2 and visit in design.features and not has_levels:
            table.note(
                f"{model.visit!r} enters as a number. For a mean at each visit, write C({model.visit})."
            )
        self.outcomes = [Submodel("the outcome model", families.Gaussian(), response, design)]
        self.visits = Visits(
            self.clusters.number,
            self.timetable.derive_visits(),
            len(self.timetable),
            None if model.by is None else self.timetable.derive_arms(model.by, self.arms),
            len(labels),
            model.covariance,
        )
        self.components = {
            f"{'' if arm is None else f'{arm}/'}{name}": "log" if i == j else "atanh"
            for arm in labels
            for name, (i, j) in self._entries().items()
        }

    def _entries(self) -> dict[str, tuple[int, int]]:
        """The places in a covariance that show all its parameters."""
        if not self.is_unstructured:
            return {"variance": (0, 0), "correlation": (0, 1)}
        labels = self.timetable.labels
        pairs = combinations(range(len(labels)), 2)
        variances = {f"variance({label})": (j, j) for j, label in enumerate(labels)}
        return variances | {f"correlation({labels[i]}, {labels[j]})": (i, j) for i, j in pairs}

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        return RepeatedLikelihood(parts[0], self.visits, bool(self.model.reml), self.kenward_roger)

    def observable_stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """The fit weighs the visits unequally, so a subject's column needs the outcome at each of them."""
        if not level:
            return self.outcome_predictors(level)
        visit, timetable = expr.column(self.visits.visit), self.timetable
        names = (f"{self.left.label} at {timetable.name} {label}" for label in timetable.labels)
        at_each = (
            expr.product(self.outcomes[0].response, expr.equal(visit, code)) for code in range(len(timetable))
        )
        return Predictors(Design.of(zip(names, at_each, strict=True)))

    def together(self, rows: Mask) -> Array:
        """By arm, how many subjects have both of each pair of visits among these rows."""
        seen = np.zeros((self.visits.arms, len(self.clusters), self.visits.count))
        seen[self.arms[rows], self.clusters.codes[rows], self.timetable.codes[rows]] = 1
        return seen.swapaxes(1, 2) @ seen

    def unidentified(self, rows: Mask) -> Iterator[str]:
        """What these rows cannot tell of the covariance. Visits and arms with no row need none."""
        name, labels = self.timetable.name, self.timetable.labels
        for arm, counts in zip(self.arm_labels, self.together(rows), strict=True):
            where = "" if arm is None else f" where {self.model.by} is {arm!r}"
            present = np.flatnonzero(np.diag(counts)).tolist()
            apart = [(i, j) for i, j in combinations(present, 2) if not counts[i, j]]
            if apart and (self.is_unstructured or not np.triu(counts, 1).any()):
                first, second = (labels[j] for j in apart[0])
                yield f"No subject{where} has an outcome at both {name} {first!r} and {second!r}"
            for place, j in enumerate(present if self.is_unstructured else ()):
                # Given the earlier visits and a mean, no residual would be left.
                if counts[j, j] <= place + 2:
                    few = counted(int(counts[j, j]), "subject")
                    yield f"At {name} {labels[j]!r}{where}, the outcome is seen in only {few}"

    @property
    def crossed_with_the_visit(self) -> str | None:
        """The column that looks like the arm: it has few values, and only it interacts with the visit."""
        visit = self.timetable.column
        products = (expr.columns(feature) for feature in self.outcomes[0].design.features)
        crossed = {number for read in products if visit in read for number in read} - {visit}
        arms = [self.table[number] for number in crossed if len(self.table[number].distinct) <= FEW_ARMS]
        return arms[0].name if len(arms) == 1 and not len(arms[0].gaps) else None

    @property
    def remedy(self) -> str:
        simpler = arg.covariance["ar1"] + ' or "compound"' if self.is_unstructured else ModelName("GLM")
        by = "" if self.model.by is None else ", leave out " + _BY
        return "Use " + simpler + by + ", or merge or drop visits."

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        count, size = super().count(completions, which, rows)
        return count, (*size, (self.clusters.count_among(rows), "subject"))

    def _correlations(self, estimate: Estimate) -> tuple[Array, Array]:
        """By arm: the variances, and the correlations with NaN for those that nothing identifies."""
        size = self.visits.count
        covariances = estimate.components.reshape(-1, size, size)
        counts = self.together(self.analysed(estimate.completions, estimate.which))
        is_known = counts > 0 if self.is_unstructured else counts.any(axis=(1, 2), keepdims=True)
        covariances = np.where(is_known, covariances, np.nan)
        variances = covariances.diagonal(axis1=1, axis2=2)
        return variances, covariances / np.sqrt(variances[:, :, None] * variances[:, None, :])

    def component_values(self, estimate: Estimate) -> Array:
        (variances, correlations), (i, j) = (
            self._correlations(estimate),
            np.array([*self._entries().values()]).T,
        )
        return np.where(i == j, variances[:, i], correlations[:, i, j]).ravel()

    def concerns(self, estimate: Estimate) -> list[str]:
        analysed, timetable = self.analysed(estimate.completions, estimate.which), self.timetable
        (outcome,) = estimate.evaluate(self.outcomes[0].response)
        for code, label in enumerate(timetable.labels):
            if len(values := outcome[analysed & (timetable.codes == code)]) > 2 and not np.ptp(values):
                return [
                    f"{self.left.label!r} is the same for everyone at {timetable.name} {label!r}, as a "
                    "change is at its baseline. That distorts the covariance, so leave that visit's rows out."
                ]
        cause = next(self.unidentified(analysed), None)
        if cause is None:
            whole = [one for one in self._correlations(estimate)[1] if np.isfinite(one).all()]
            if any(np.linalg.eigvalsh(one)[0] < _SINGULAR for one in whole):
                cause = f"The outcome at some {self.timetable.name} follows exactly from the others"
        return (
            [] if cause is None else [f"{cause}, so the data cannot identify the covariance. " + self.remedy]
        )

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)
