"""Imputing a survey. The analysis is weighted and the imputation is not: it conditions on the design.

If the chance of being sampled tells something about a value, so does the weight, and it is a predictor like
any other. A weighted fit also averages each slope over the weights, so the outcome's slopes must be free
to vary with them (Seaman, White, Copas and Li 2012).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lacunar.data.sampling import Sampling
from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.errors import series
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.imputation import literature
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Chooser, question
from lacunar.imputation.resolve.choose import donors, roles
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array
from lacunar.submodels.computed_predictors import Predictors, stratum_levels
from lacunar.submodels.submodel import Submodel

# The weight's rank has as many products as its logarithm, so it needs this many rows for each term.
_ROWS_PER_TERM = 50


@question("rank of the weight", False)
def has_room_for_the_rank(compiled: Compiled) -> bool:
    return compiled.table.rows >= _ROWS_PER_TERM * len(compiled.outcomes[0].design)


@question("products of the weight", False)
def has_the_weights_products() -> bool:
    return True


class SampleSurvey(StudyDesign, name="survey"):
    words = "a sampling design"

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.compiled is not None and variables.compiled.sampling is not None

    @classmethod
    def clusters(
        cls, table: Table, compiled: Compiled | None, request: Request, chooser: Chooser
    ) -> Subjects | None:
        """The sampled clusters, or else strata that are too many for a coefficient each."""
        if compiled is None or compiled.clusters or (sampling := compiled.sampling) is None:
            return None
        if sampling.clusters and len(sampling.clusters) < table.rows:
            return sampling.clusters
        if (strata := sampling.strata) is None or chooser.ask(roles.are_few, [strata.name], strata):
            return None
        return Subjects(table, [strata.name], "the sampling stratum", repeated=True)

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        compiled, ask = variables.compiled, variables.chooser.ask
        assert compiled is not None
        assert compiled.sampling is not None
        self.compiled, sampling, strata = compiled, compiled.sampling, compiled.sampling.strata
        self.weight = _weight_terms(sampling, ask(has_room_for_the_rank, (), compiled))
        are_few = strata and ask(roles.are_few, [strata.name], strata)
        levels = stratum_levels(strata, "sampling stratum") if strata and are_few else Design()
        is_repeated = strata and levels and strata.is_constant(sampling.weights)
        # What every regression has.
        self.terms = levels if is_repeated else self.weight + levels
        if not sampling.weights.all():
            unweighted = expr.equal(expr.column(compiled.table.read(sampling.survey.weights)), 0)
            self.terms += Design.of([(f"{sampling.survey.weights} == 0", unweighted)])

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        return [
            replace(outcome, design=self._varying(outcome.design + self.terms)) for outcome in regressions
        ]

    def context(self, variable: Variable) -> Design:
        return self.terms

    def with_the_outcome(self, variable: Variable, predictors: Predictors) -> Predictors:
        """Under `smc`, the outcome's own regression has the products."""
        variables = self.variables
        is_chained = variables.request.method == "fcs" or donors.is_free_of_the_model(variables, variable)
        return predictors._replace(design=self._varying(predictors.design)) if is_chained else predictors

    def predictors(self, variable: Variable, found: Predictors) -> Predictors:
        """A weight that restates the outcome absorbs the outcome's model, so a covariate needs them too."""
        variables = self.variables
        has_a_kernel = donors.has_the_models_likelihood(variables, variable)
        if has_a_kernel and variable.role == "covariate" and variable.predictors is None and self.weight:
            is_wanted = variables.chooser.ask(has_the_weights_products, [variable.name])
            return found._replace(design=self._varying(found.design)) if is_wanted else found
        return found

    def _varying(self, design: Design) -> Design:
        """The design matrix, with slopes that vary with the weight."""
        if not self.weight:
            return design
        of_the_data = (
            item for item in design.without(INTERCEPT).items() if item[1] not in self.terms.features
        )
        centred, found = self.compiled.centred(Design.of(of_the_data)), design
        for label, weight in self.weight.items():
            products = [
                (f"{label}:{name}", expr.product(weight, feature)) for name, feature in centred.items()
            ]
            found += Design.of(products, f"slopes that vary with {label}")
        return found

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        assert request.model is not None
        parts = {
            "the weight and its products with the model's terms": request.model._survey.weights,
            "the sampling strata": request.model._survey.sampling_strata,
        }
        if used := [words for words, name in parts.items() if name is not None]:
            given, source = series(used), literature.SEAMAN_WEIGHTS
            yield f"The imputation was unweighted, and conditioned on {given} ({source})."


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
        recipe = Recipe(partial(_in_new_rows, number, logs, centred[positive], values is logs), [number])
        found += Design.of([(label, expr.column(sampling.table.derive(label, centred, recipe)))])
    return found


def _in_new_rows(number: int, logs: Array, terms: Array, is_linear: bool, new: Table) -> Array:
    """A term on new rows, from its values at the run's log weights."""
    weights, order = new[number].values, np.argsort(logs)
    own = np.log(np.where(weights > 0, weights, 1.0))
    found = own + (terms[0] - logs[0]) if is_linear else np.interp(own, logs[order], terms[order])
    return np.where(weights > 0, found, 0.0)
