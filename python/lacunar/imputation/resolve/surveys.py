"""Imputing a survey. The analysis is weighted and the imputation is not: it conditions on the design.

If the chance of being sampled tells something about a value, so does the weight, and it is a predictor like
any other. A weighted fit also averages each slope over the weights, so the outcome's slopes must be free to
vary with them (Seaman, White, Copas and Li 2012).
"""

from dataclasses import replace

from lacunar.data.subjects import Subjects
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.models.compiled import Compiled
from lacunar.models.submodel import Submodel
from lacunar.models.surveys import log_weight
from lacunar.models.working import stratum_levels


class Conditioning:
    """What a model's design adds to the regressions of a chain. Without a design, nothing."""

    def __init__(self, compiled: Compiled | None) -> None:
        self.compiled, self.weight = compiled, Design()
        # What every regression has.
        self.design = Design()
        if compiled is None or (sampling := compiled.sampling) is None:
            return
        self.weight, strata = log_weight(sampling), sampling.strata
        levels = stratum_levels(strata, "sampling stratum") if strata else Design()
        is_repeated = strata and levels and strata.is_constant(sampling.weights)
        self.design = levels if is_repeated else self.weight + levels
        if not sampling.weights.all():
            unweighted = expr.equal(expr.column(compiled.table.read(sampling.survey.weights)), 0)
            self.design += Design.of([(f"{sampling.survey.weights} == 0", unweighted)])

    def by_weight(self, design: Design) -> Design:
        """The products of the log weight with these features."""
        if not (self.compiled and self.weight):
            return Design()
        ((label, weight),), terms = self.weight.items(), self.compiled.centred(design.without(INTERCEPT))
        products = ((f"{label}:{name}", expr.product(weight, feature)) for name, feature in terms.items())
        return Design.of(products, f"{label}:({design.describe()})") if terms else Design()

    def outcome(self, regression: Submodel) -> Submodel:
        if not self.design:
            return regression
        return replace(regression, design=regression.design + self.design + self.by_weight(regression.design))


def groups(compiled: Compiled | None) -> Subjects | None:
    """What gets random intercepts: the clusters, or else strata that are too many for a coefficient each."""
    if compiled is None or (sampling := compiled.sampling) is None:
        return None
    if sampling.clusters and len(sampling.clusters) < compiled.table.rows:
        return sampling.clusters
    strata = sampling.strata
    if strata is None or len(strata) == 1 or stratum_levels(strata, ""):
        return None
    return Subjects(compiled.table, [strata.name], "the sampling stratum", repeated=True)
