"""Imputing a survey. The analysis is weighted and the imputation is not: it conditions on the design.

If the chance of being sampled tells something about a value, so does the weight, and it is a predictor like
any other. A weighted fit also averages each slope over the weights, so the outcome's slopes must be free
to vary with them (Seaman, White, Copas and Li 2012).
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lacunar.data.sampling import Sampling
from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.submodels.computed_predictors import stratum_levels
from lacunar.submodels.submodel import Submodel

# The weight's rank has as many products as its logarithm, so it needs this many rows for each term.
_ROWS_PER_TERM = 50


class Conditioning:
    """What a model's design adds to the regressions of a chain. Without a design, nothing."""

    def __init__(self, compiled: Compiled | None) -> None:
        self.compiled, self.weight = compiled, Design()
        # What every regression has.
        self.design = Design()
        if compiled is None or (sampling := compiled.sampling) is None:
            return
        has_room = compiled.table.rows >= _ROWS_PER_TERM * len(compiled.outcomes[0].design)
        self.weight, strata = _weight_terms(sampling, has_room), sampling.strata
        levels = stratum_levels(strata, "sampling stratum") if strata else Design()
        is_repeated = strata and levels and strata.is_constant(sampling.weights)
        self.design = levels if is_repeated else self.weight + levels
        if not sampling.weights.all():
            unweighted = expr.equal(expr.column(compiled.table.read(sampling.survey.weights)), 0)
            self.design += Design.of([(f"{sampling.survey.weights} == 0", unweighted)])

    def varying(self, design: Design) -> Design:
        """The same, with slopes that vary with the weight."""
        if not (self.compiled and self.weight):
            return design
        of_the_data = (
            item for item in design.without(INTERCEPT).items() if item[1] not in self.design.features
        )
        centred, found = self.compiled.centred(Design.of(of_the_data)), design
        for label, weight in self.weight.items():
            products = [
                (f"{label}:{name}", expr.product(weight, feature)) for name, feature in centred.items()
            ]
            found += Design.of(products, f"slopes that vary with {label}")
        return found

    def outcome(self, regression: Submodel) -> Submodel:
        if not self.design:
            return regression
        return replace(regression, design=self.varying(regression.design + self.design))


def _weight_terms(sampling: Sampling, with_rank: bool) -> Design:
    """Its logarithm and its rank, centred. A row with no weight is outside the sample, and gets the average.

    A chance of being sampled levels off at both ends. The logarithm alone cannot follow that, which biased
    slopes by 6%.
    """
    positive = sampling.weights > 0
    logs = np.log(sampling.weights[positive]).round(9)
    distinct, name = len(np.unique(logs)), sampling.survey.weights
    terms = {f"log({name})": logs} if distinct > 1 else {}
    if with_rank and distinct > 2:
        terms[f"rank({name})"] = pd.Series(logs).rank(pct=True).to_numpy()
    found = Design()
    for label, values in terms.items():
        number, centred = sampling.table.read(name), np.zeros(len(positive))
        centred[positive] = values - values.mean()
        recipe = Recipe(partial(_like, number, logs, centred[positive], label.startswith("log")), [number])
        found += Design.of([(label, expr.column(sampling.table.derive(label, centred, recipe)))])
    return found


def _like(number: int, logs: Array, terms: Array, is_linear: bool, new: Table) -> Array:
    """A term on new rows, from its values at the run's log weights."""
    weights, order = new[number].values, np.argsort(logs)
    own = np.log(np.where(weights > 0, weights, 1.0))
    found = own + (terms[0] - logs[0]) if is_linear else np.interp(own, logs[order], terms[order])
    return np.where(weights > 0, found, 0.0)


def groups(compiled: Compiled | None) -> Subjects | None:
    """What gets random intercepts: the clusters, or else strata that are too many for a coefficient each."""
    if compiled is None or compiled.clusters or (sampling := compiled.sampling) is None:
        return None
    if sampling.clusters and len(sampling.clusters) < compiled.table.rows:
        return sampling.clusters
    strata = sampling.strata
    if strata is None or len(strata) == 1 or stratum_levels(strata, ""):
        return None
    return Subjects(compiled.table, [strata.name], "the sampling stratum", repeated=True)
