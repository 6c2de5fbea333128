"""A model bound to data: what its fit needs, and what it contributes to a chain."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.sampling import Sampling
from lacunar.data.subjects import Subjects
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, check_choice
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design, build_design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Factor
from lacunar.formula.syntax import Tree
from lacunar.formula.terms import RightSide, two_sides
from lacunar.models.base import binomial_counts
from lacunar.models.base.data_sets import compiler_of
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.native import Array, aligned
from lacunar.records import core_json
from lacunar.results.degrees import ByContrast
from lacunar.results.layout import Effect, Layout, Section, factors_in
from lacunar.results.size import Size
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.latent import Latent, Move
from lacunar.submodels.submodel import Likelihood, Separate, Submodel

# The kinds of prediction that take times.
OVER_TIME = ("incidence", "survival", "risk")


class Estimate(NamedTuple):
    """One fit as the core returns it. A coefficient that is not estimable is zero, with no variance."""

    completions: Completions
    which: int
    likelihood: Likelihood
    coefficients: Array
    covariance: Array
    components: Array
    aliased: Mask
    # For what its model would otherwise work out again in every prediction.
    cache: dict[str, Any]

    def for_core(self) -> tuple[list[Array], tuple[int, ...], Array, str]:
        """The arguments that name its data set and its model."""
        completions = self.completions
        cells = aligned(completions.cells[self.which])
        return completions.table.arrays, completions.gapped, cells, core_json(self.likelihood)

    def evaluate(self, *expressions: Expr) -> list[Array]:
        """Their values on every row of its data set."""
        return self.completions.evaluate(expressions, self.which)


class Compiled(ABC):
    title: str
    # Given the latent variable. Several share the rows between them, or are the classes of a mixture.
    outcomes: Sequence[Submodel]
    latent: Latent | None = None
    sections: tuple[Section, ...] = (Section(),)
    components: Mapping[str, str] = {}
    # Coefficients of the core's fit that users see as components instead.
    hidden: tuple[str, ...] = ()
    # The independent units, when those are not the rows.
    clusters: Subjects | None = None
    # How the rows were sampled, if the standard errors are a sandwich.
    sampling: Sampling | None = None
    # If the rows were drawn from a cohort by their outcome, what such a sample is called.
    sample: str | None = None
    # Whether the rows are a cohort, of which only such a sample was fully measured.
    has_a_sample = False
    # The strata that have a baseline hazard each, if there are several.
    baseline_strata: Subjects | None = None
    # The features that have a random coefficient in each cluster.
    random = Design()
    # The follow-up time, when the outcome is an event indicator.
    follow_up: Design | None = None
    # Whether its curves go on beyond the last follow-up.
    extrapolates = False
    # If a subject has a row for each interval of follow-up, the time at which the interval starts.
    timeline: Design | None = None
    # The time over which the outcome counts events, if it does.
    time_at_risk: Expr | None = None
    # Whether chained equations impute numbers from donors, and not by linear regression.
    allows_pmm = True
    # Whether the outcome's likelihood is a product over rows, given any latent variable.
    has_row_densities = True
    # Each row's place among the planned visits, if there are any.
    visit_codes: Positions | None = None
    # Whether its own tests use the t distribution.
    student = False
    # Whether its covariance and tests are Kenward and Roger's.
    kenward_roger = False
    # What it can predict; the first is the default.
    kinds: tuple[str, ...] = ("linear",)
    # What a marginal effect averages, if not that default.
    population_kind: str | None = None
    # The columns that the imputation computed from others, in the order in which it did.
    derived: Mapping[int, Expr] = {}

    def __init__(self, table: Table, formula: str) -> None:
        self.table, self.compiler = table, compiler_of(table)
        # The columns from here on, and the table's `roles`, are all that it reads.
        self.first_column = len(table.columns)
        self.left: Tree
        self.left, self.right = two_sides(formula)

    @cached_property
    def context(self) -> Design:
        """Complete columns that the model conditions on outside its formula, such as matching variables."""
        return Design()

    @cached_property
    def _unclaimed(self) -> list[str]:
        """What a `.` stands for: the columns with no role when the first design is built."""
        taken = {*self.table.roles, *self.table.excluded}
        return [name for name in self.table.frame.names if name not in taken]

    def design(self, right: RightSide, intercept: bool = False) -> Design:
        terms = right.terms(self._unclaimed)
        # A model whose baseline absorbs the intercept codes its categories as if it had one.
        return build_design([(), *filter(None, terms)] if intercept else terms, self.compiler)

    @property
    def subjects(self) -> int | None:
        """The column that numbers the independent units."""
        clusters = self.sampling.clusters if self.sampling else self.clusters
        return None if clusters is None else clusters.levels[-1].number

    @property
    def parts(self) -> list[Submodel]:
        """In the order of the coefficients."""
        return [self.latent.conditional, *self.outcomes] if self.latent else list(self.outcomes)

    @property
    def coefficient_names(self) -> list[str]:
        """Of the core's fit, `hidden` ones included."""
        return [name for part in self.parts for name in part.coefficient_names]

    @cached_property
    def features(self) -> list[Expr]:
        """What each of those multiplies; zero for one that is no slope."""
        slopes = [one for part in self.parts for _ in part.prefixes for one in part.design.features]
        return slopes + [0.0] * (len(self.coefficient_names) - len(slopes))

    @cached_property
    def outcome_columns(self) -> list[int]:
        return expr.columns(self.outcomes[0].response)

    @cached_property
    def factors(self) -> dict[str, Factor]:
        return {label: factor for part in self.parts for label, factor in part.design.factors.items()}

    @cached_property
    def covariates(self) -> list[int]:
        designs = [Design(factors=part.design.factors) for part in self.parts]
        return list(dict.fromkeys(number for design in designs for number in design.columns))

    def likelihood(self, parts: Sequence[Submodel]) -> Likelihood:
        """The core's model of `parts` with the latent variable integrated out."""
        if self.sampling and (name := self.sampling.survey.weights) is not None:
            parts = [replace(part, weights=expr.column(self.table.read(name))) for part in parts]
        return Separate(tuple(parts))

    def stacked(self, copy: Expr, copies: int) -> Likelihood:
        """The summed likelihood of data sets that lie one below another, each with its own `clusters`."""
        return self.likelihood(self.parts)

    def analysed(self, completions: Completions, which: int) -> Mask:
        """The rows that a fit uses: those in the subgroup, if there is one, and with any weight."""
        subgroup = self.table.subgroup
        rows = np.ones(self.table.rows, dtype=bool) if subgroup is None else subgroup.rows(which)
        return rows if self.sampling is None else rows & (self.sampling.weights > 0)

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        """What the complete-data degrees of freedom count in these rows, and their size in words."""
        count = int(np.count_nonzero(rows))
        if (each := self.outcomes[0].trials) is None:
            return count, ((count, "row"),)
        total = int(completions.evaluate([each], which)[0][rows].sum())
        return total, ((count, "row"), (total, "trial"))

    def df_complete(self, estimate: Estimate, rows: Mask, residual_df: float) -> float | ByContrast:
        """`residual_df` is the `count` less the coefficients."""
        return residual_df

    def check_is_a_cohort(self, function: str) -> None:
        """For an analysis that takes the rows to be typical."""
        if self.sample:
            raise ModelError(
                f"{function} would take {self.sample}, which is rich in cases, for a cohort. Use it on the "
                "whole cohort, with the gaps outside the sample imputed."
            )

    def check_outcome(self, completions: Completions) -> None:
        """Refuses imputed outcomes that its likelihood has no place for."""
        binomial_counts.check_within(self.outcomes[0], self.left.label, completions)

    def informative_clusters(self, rows: Mask) -> int | None:
        """How many clusters bear on the estimates from these rows, or None if the rows are independent."""
        return None if self.clusters is None else self.clusters.count_among(rows)

    def layout(self) -> Layout:
        names = tuple(
            name for part in self.parts for name in part.coefficient_names if name not in self.hidden
        )
        terms = {
            prefix + term: tuple(prefix + name for name in coefficients)
            for part in self.parts
            for prefix in part.prefixes
            for term, coefficients in part.design.terms.items()
            if prefix + term not in self.hidden
        }
        labels = {
            prefix + name: prefix + label
            for part in self.parts
            for prefix in part.prefixes
            for name, label in part.design.labels.items()
        }
        return Layout(self.title, names, terms, self.sections, self.components, labels, self._effects())

    def _effects(self) -> tuple[Effect, ...]:
        """A multinomial model's term has coefficients for every level, whichever is the reference."""
        effects = []
        for part in self.parts:
            for term, coefficients in part.design.terms.items():
                names = tuple(prefix + name for prefix in part.prefixes for name in coefficients)
                factors = frozenset([term] if term in part.design.factors else factors_in(term))
                if term != INTERCEPT and not set(names) & set(self.hidden):
                    effects.append(Effect(part.prefix, term, factors, names))
        return tuple(effects)

    def component_values(self, estimate: Estimate) -> Array:
        return estimate.components

    def concerns(self, estimate: Estimate) -> list[str]:
        """Reasons to distrust a fit that did converge."""
        return []

    def remarks(self, estimate: Estimate) -> list[str]:
        """What is unusual about a fit, but no reason to distrust it."""
        return []

    def outcome_predictors(self, level: int) -> Predictors:
        """The outcome and the latent variable, as the model for an auxiliary at this level sees them."""
        response = Design.of([(self.left.label, binomial_counts.share(self.outcomes[0]))])
        return Predictors(response + self.latent.design if self.latent else response)

    def stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """What stands in for the outcome when chained equations impute a covariate from `others`."""
        return self.outcome_predictors(level)

    def observable_stand_ins(self, outcomes: Sequence[Submodel], others: Design, level: int) -> Predictors:
        """The same, for a column that is not to rest on the model's likelihood."""
        return self.stand_ins(outcomes, others, level)

    def centred(self, design: Design) -> Design:
        """For stand-ins that are products: far from zero, a factor would all but repeat its partner."""
        seen = (values[np.isfinite(values)] for values in self.table.as_measured(design.features))
        return Design.of(
            (name, ("subtract", feature, float(values.sum()) / max(len(values), 1)))
            for (name, feature), values in zip(design.items(), seen, strict=True)
        )

    def moves(self, outcomes: Sequence[Submodel], factors: Sequence[Submodel]) -> tuple[Move, ...]:
        """What speeds up the sampler of the latent variable. `factors` are its other readers."""
        return ()

    def kind(self, kind: str | None, times: Any) -> str:
        """What to predict, if the user asks for this."""
        over_time = [one for one in self.kinds if one in OVER_TIME]
        kind = kind or (over_time[0] if times is not None and over_time else self.kinds[0])
        check_choice("kind", kind, self.kinds)
        if times is not None and kind not in OVER_TIME:
            raise DataError(f"times= is for survival curves, not for kind={kind!r}. Leave it out.")
        return kind

    def predict(self, estimate: Estimate, rows: Rows, kind: str | None, times: Any) -> Linearised:
        kind = self.kind(kind, times)
        if kind == "risk":
            return self.prediction(estimate, rows, "survival", times)._replace(scale="risk")
        return self.prediction(estimate, rows, kind, times)

    @abstractmethod
    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised: ...

    def numbers_per_row(self, times: Array | None) -> int:
        """About how many a prediction holds at once for each row."""
        return len(self.coefficient_names) * len(self.sections) * (1 if times is None else len(times))

    def population(self, analysed: Mask) -> Mask:
        """Those of these rows that a marginal effect averages over."""
        return analysed

    @property
    def predictors(self) -> list[int]:
        """The columns whose values change its predictions."""
        return self.covariates

    def baseline_influence(self, estimate: Estimate, times: Array) -> tuple[Positions, Array]:
        """Each row's stratum, and as rows by times its influence on that stratum's log baseline hazard.

        Only a model with both a baseline and a `sampling` has it.
        """
        raise NotImplementedError
