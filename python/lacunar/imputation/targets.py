"""One column's own model, and the steps that fill, impute and watch it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.imputation import skips
from lacunar.imputation.families import Distribution
from lacunar.imputation.plan import Plan
from lacunar.imputation.variables import Variable, Variables
from lacunar.models.submodel import TRIES, Step, Submodel
from lacunar.native import Array


def fit_rows(variables: Variables, variable: Variable, known_only: bool) -> Expr | None:
    first = expr.column(variables.subjects.first) if variables.subjects and variable.per_subject else None
    known = variable.known if known_only and variable.incomplete else None
    rows = expr.product(variable.fit_where or variable.where, first, known)
    return None if rows == expr.ONE else rows


def fitted_values(variables: Variables, variable: Variable) -> Array:
    """Its observed values on the rows that its model describes."""
    values = variable.column.values
    if variables.subjects and variable.per_subject:
        values = variables.table[variables.subjects.shared(variable.number)].values
    if (rows := fit_rows(variables, variable, False)) is not None:
        values = values[variables.table.evaluate([rows])[0] == 1]
    values = values[~np.isnan(values)]
    if not len(values):
        condition = variable.conditional.fit_where or variable.conditional.where
        raise DataError(
            f"{variable.name!r} is never observed where {condition!r}, so there is nothing to fit its model "
            "to. Check the condition, or fit on other rows with fit_where=."
        )
    return values


def delta_offset(variable: Variable) -> Expr | None:
    delta = variable.conditional.delta
    return ("multiply", delta, expr.negated(variable.known)) if delta else None


def own_model(
    variables: Variables, variable: Variable, distribution: Distribution, design: Design, known_only: bool
) -> Submodel:
    if distribution.family["name"] == "ordinal":
        design = design.without(INTERCEPT)
    own = Submodel(f"the model for {variable.name!r}", distribution.family, distribution.response, design)
    own = estimable(
        variables, variable, own.shifted(delta_offset(variable)).on(fit_rows(variables, variable, known_only))
    )
    if variable.parents:
        # As a factor it must not weigh a value that exists only while `where` holds.
        return replace(own, counted=fit_rows(variables, replace(variable, fit_where=None), True))
    return (
        replace(own, counted=fit_rows(variables, replace(variable, fit_where=None), known_only) or expr.ONE)
        if variable.fit_where
        else own
    )


def estimable(variables: Variables, variable: Variable, own: Submodel) -> Submodel:
    """A feature that a condition holds constant would get its coefficient from the prior alone."""
    if (condition := variable.fit_where or variable.where) is None:
        return own
    holds, *features = variables.table.evaluate([condition, *own.design.features])
    held = np.array(features).reshape(-1, len(holds))[:, holds == 1]
    varies = np.fmin.reduce(held, axis=1, initial=np.inf) < np.fmax.reduce(held, axis=1, initial=-np.inf)
    # Derived columns have no values yet.
    given = set(variables.table.numbers.values())
    constant = [
        name
        for (name, feature), varied in zip(own.design.items(), varies, strict=True)
        if name != INTERCEPT and not varied and set(expr.columns(feature)) <= given
    ]
    if constant:
        variables.table.note(
            f"{listed(constant)} is constant where {own.label} is fitted, and is left out of it."
        )
    return replace(own, design=own.design.without(*constant))


def within_means(variables: Variables, variable: Variable, design: Design, observed: int) -> Design:
    """Least squares needs rows to spare, or its draws have no noise. Keeps the strongest predictors."""
    if len(design) <= max(observed - 3, 1):
        return design
    if variable.predictors is not None:
        raise DataError(
            f"{variable.name!r} is observed on {counted(observed, 'row')}, too few for "
            f"{counted(len(design), 'coefficient')}. Give its conditional fewer predictors."
        )
    strengths = {}
    for name, values in zip(design.names[1:], variables.table.evaluate(design.features[1:]), strict=True):
        both = np.isfinite(values + variable.column.values)
        with np.errstate(all="ignore"):
            r = np.corrcoef(values[both], variable.column.values[both])[0, 1] if both.sum() > 2 else 0.0
        strengths[name] = np.nan_to_num(abs(r))
    kept = max(observed - 2, 0) // 2
    variables.table.note(
        f"{variable.name!r} is observed on only {counted(observed, 'row')}, so its model keeps the "
        f"{counted(kept, 'predictor')} most correlated with it."
    )
    return design.without(*sorted(strengths, key=lambda name: -strengths[name])[kept:])


@dataclass
class Target:
    variable: Variable
    distribution: Distribution
    # One, or one for each class of a mixture with the rows of that class.
    owns: Sequence[tuple[Submodel, Expr | None]]
    derived: tuple[Step, ...] = ()

    def __post_init__(self) -> None:
        if self.variable.role in ("outcome", "event") and self.distribution.name == "binomial":
            skips.check_is_a_code(self.variable, self.distribution.support["levels"])

    @property
    def own(self) -> Submodel:
        return self.owns[0][0]

    def fill(self, plan: Plan, variables: Variables) -> None:
        variable, subjects = self.variable, variables.subjects
        pool = expr.product(expr.observed(variable.number), variable.fit_where or variable.where)
        plan.fill(variable.number, {"rows": pool}, plan.subjects if variable.per_subject else None)
        if subjects and variable.per_subject:
            shared = subjects.shared(variable.number)
            if len(plan.table[shared].gaps) < len(variable.column.gaps):
                step = {"column": variable.number, "rows": variable.known, "value": expr.column(shared)}
                plan.start.insert(0, {"set": step})
                plan.table.note(
                    f"{variable.name!r} is constant within subjects, so gaps take the subject's own value if "
                    "it has one."
                )
        fractional = variable.conditional.otherwise is not None and skips.otherwise(variable) % 1
        if variable.conditional.delta and (raised := self.distribution.shifted_quantity(variable.column)):
            plan.table.note(f"For {variable.name!r}, delta adds to {raised}.")
        if self.distribution.continuous or fractional:
            plan.continuous.add(variable.number)

    def impute(self, plan: Plan, factors: Sequence[Submodel], everywhere: bool = False) -> None:
        """`everywhere` also draws the gaps outside `where`, which a mask then hides."""
        variable = self.variable
        unknown = expr.negated(variable.known) if variable.per_subject else None
        for own, rows in self.owns:
            plan.derive(self.derived)
            rows = expr.product(None if everywhere else variable.where, unknown, rows)
            step = {
                "columns": [variable.number],
                "own": own,
                "factors": list(factors),
                "support": self.distribution.support,
                "by": plan.subjects if variable.per_subject else None,
                "rows": None if rows == expr.ONE else rows,
                "tries": TRIES,
            }
            plan.add({"impute": step})
        plan.watch_mean(variable.number)
        if self.own.family["name"] == "gaussian" and variable.role != "outcome" and self.own.response:
            plan.watch(self.own, [], [f"residual_variance({variable.name})"])
        plan.lines.append(self._describe(plan, factors))

    def _describe(self, plan: Plan, factors: Sequence[Submodel]) -> str:
        variable, conditional = self.variable, self.variable.conditional
        words = [f"{self.distribution.words} on {self.own.design.describe()}"]
        words += ["with random intercepts"] * any("impute" in step for step in self.derived)
        words += ["once per subject"] * variable.per_subject
        for option in ("bounds", "where", "otherwise", "fit_where", "delta"):
            if (value := getattr(conditional, option)) is not None and (value or option != "delta"):
                words.append(f"{option}={value!r}")
        if factors:
            words.append("times " + " and ".join(dict.fromkeys(factor.label for factor in factors)))
        # Rows beyond the frame's are members added to matched sets.
        gaps = np.searchsorted(variable.column.gaps, plan.table.frame.rows)
        return f"{variable.name} ({gaps:,} missing): {', '.join(words)}"

    def constant(self) -> "Target":
        """For a column with one observed value: there is nothing to model."""
        own = Submodel(self.own.label, {"name": "gaussian"}, 0.0, Design.intercept(), rows=self.own.rows)
        distribution = self.distribution._replace(name="pmm", family=own.family, support="donors")
        return Target(self.variable, distribution, [(own.on(self.variable.known), None)])
