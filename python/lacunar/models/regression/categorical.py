"""A `GLM` whose outcome has several levels: proportional odds, or multinomial logistic regression."""

import ast
from itertools import pairwise
from typing import Any

import numpy as np

from lacunar.data.columns import whole
from lacunar.data.sampling import Sampling
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, counted, listed
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design, as_it_occurs
from lacunar.formula.factors import Category
from lacunar.formula.syntax import quote
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.offsets import Offsets
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.native import Array
from lacunar.results.layout import SCALES, Section
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

MOST_LEVELS = 100


class CompiledCategorical(Compiled):
    kinds = ("probability", "linear")

    def __init__(
        self, table: Table, formula: str, family: str, offset: Any, sampling: Sampling | None
    ) -> None:
        super().__init__(table, formula)
        self.is_ordinal, self.sampling = family == "ordinal", sampling
        self.category = self._category()
        levels = list(self.category.levels)
        if not self.is_ordinal:
            levels.insert(0, levels.pop(self.category.reference))
        self.labels, code = [whole(label) for _, label in levels], self.category.code
        position = expr.total(
            *(expr.product(float(k), expr.equal(code, value)) for k, (value, _) in enumerate(levels) if k)
        )
        name = self.left.label
        indicators = ((f"{name}[T.{whole(label)}]", expr.equal(code, value)) for value, label in levels[1:])
        self._indicators = Design.of(indicators, name)
        self.offsets = Offsets(self.compiler, offset, None)
        self.context += self.offsets.offset
        design = self.design(self.right, intercept=self.is_ordinal)
        responses.check_apart(self.compiler, code, design)
        names, label = tuple(map(str, self.labels)), "the outcome model"
        if self.is_ordinal:
            self.hidden = tuple(f"{lower}|{upper}" for lower, upper in pairwise(names))
            self.components = dict.fromkeys(self.hidden, "identity")
            self.sections = (Section(ratio="Odds ratio"),)
            slopes, ordinal = design.without(INTERCEPT), families.Ordinal(len(names))
            self.outcomes = [
                Submodel(label, ordinal, position, slopes, self.offsets.total, shapes=self.hidden)
            ]
        else:
            self.sections = tuple(
                Section(f"{name}/", f"{name} against {names[0]}", "Odds ratio") for name in names[1:]
            )
            self.outcomes = [
                Submodel(label, families.Multinomial(len(names)), position, design, levels=names[1:])
            ]
        self.title = f"{responses.REGRESSIONS[family].capitalize()} regression: {formula}"

    def _category(self) -> Category:
        name = self.left.label
        category = as_it_occurs(name, self.compiler.category(self.left), self.table)
        labels = [label for _, label in category.levels]
        if not 2 <= len(labels) <= MOST_LEVELS:
            raise DataError(
                f"The outcome {name!r} has {counted(len(labels), 'level')}, and needs from 2 to "
                f"{MOST_LEVELS}. Merge some, or use another family."
            )
        is_text = isinstance(self.left.root, ast.Name) and all(isinstance(label, str) for label in labels)
        if self.is_ordinal and is_text and not category.ordered and labels == sorted(map(str, labels)):
            raise DataError(
                f"Only the alphabet puts the levels of {name!r} in order. Make it an ordered category, or "
                f"write them from lowest to highest, as in C({quote(name)}, levels={labels[:8]})."
            )
        if self.is_ordinal:
            self.table.note(f"An odds ratio above 1 favours the later of {listed(map(whole, labels))}.")
        return category

    def check_outcome(self, completions: Completions) -> None:
        Design(factors={self.left.label: self.category}).check_levels(completions, self.outcome_columns)

    def component_values(self, estimate: Estimate) -> Array:
        return estimate.coefficients[len(estimate.coefficients) - len(self.hidden) :]

    def outcome_predictors(self, level: int) -> Predictors:
        return Predictors(self._indicators)

    def numbers_per_row(self, times: Array | None) -> int:
        return len(self.coefficient_names) * len(self.labels)

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        values = rows.values([*self.outcomes[0].design.features, self.offsets.on(rows)])
        x, offset, count = values[:, :-1], values[:, -1], len(self.labels)
        # Derivatives in the coefficients of each cumulative logit, or of each later level's log odds.
        identity = np.broadcast_to(np.eye(count - 1), (len(x), count - 1, count - 1))
        if self.is_ordinal:
            if kind == "linear":
                return Linearised.linear(
                    np.pad(x, ((0, 0), (0, count - 1))), estimate.coefficients, offset=offset
                )
            by_logit = np.concatenate([np.repeat(-x[:, None], count - 1, axis=1), identity], axis=2)
            shares, gradients = _ordinal_probabilities(
                by_logit @ estimate.coefficients - offset[:, None], by_logit
            )
        else:
            by_logit = (identity[..., None] * x[:, None, None, :]).reshape(len(x), count - 1, -1)
            if kind == "linear":
                return Linearised(
                    by_logit @ estimate.coefficients, by_logit, points=(("level", self.labels[1:]),)
                )
            shares, gradients = _multinomial_probabilities(by_logit @ estimate.coefficients, by_logit)
        slopes = np.maximum(shares * (1 - shares), 1e-300)
        return Linearised(
            SCALES["logit"].to(shares), gradients / slopes[..., None], "logit", (("level", self.labels),)
        )


def _ordinal_probabilities(logits: Array, gradients: Array) -> tuple[Array, Array]:
    """Returns each level's probability and its gradient, from the cumulative logits and their gradients."""
    _, back, slope = SCALES["logit"]
    shares = np.diff(back(logits), prepend=0.0, append=1.0)
    return shares, np.diff(slope(logits)[..., None] * gradients, axis=1, prepend=0.0, append=0.0)


def _multinomial_probabilities(logits: Array, gradients: Array) -> tuple[Array, Array]:
    """Returns each level's probability and its gradient, from the log odds against the first level."""
    from scipy.special import softmax

    shares = softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1)
    gradients = np.pad(gradients, ((0, 0), (1, 0), (0, 0)))
    mean = (shares[..., None] * gradients).sum(axis=1, keepdims=True)
    return shares, shares[..., None] * (gradients - mean)
