"""Fine and Gray's model of one cause's cumulative incidence."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed, series
from lacunar.formula import expr
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses, surveys
from lacunar.models.base.compiled import Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.survival import proportional
from lacunar.models.survival.competing import CompiledCauses
from lacunar.remedies import ModelName, arg
from lacunar.results.layout import Section
from lacunar.submodels.submodel import Submodel


@dataclass(frozen=True)
class FineGray(Model, name="finegray"):
    """A proportional model of the subdistribution hazard, which gives the cumulative incidence of one cause.

    Coefficients are named as in `Cox`. They and their sandwich errors are those of R's `cmprsk::crr`.
    `predict(times=...)` gives the incidence.

    Args:
        formula: Such as "Surv(time, cause) ~ age + sex".
        cause: The value of that column for the event of interest. Any other but `censored` competes with it.
        censored: Its value on a row that had none of the causes.
        strata: A column, or several, with a baseline and a distribution of censoring for each value.
        weights: The column of sampling weights.
        cluster: The column of clusters, such as centres.

    Example:
        mgus = lc.datasets.load("mgus")
        model = lc.FineGray("Surv(time, cause) ~ age + hgb", cause="death", censored="censored")
        print(lc.impute(mgus, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    cause: Any
    censored: Any = 0
    strata: str | tuple[str, ...] | list[str] | None = None
    weights: str | None = None
    cluster: str | None = None

    _designs: ClassVar[tuple[str, ...]] = ("known_events", "survey")
    _options: ClassVar[Mapping[str, Option]] = {
        "cause": Option("text", "VALUE", "the cause of interest"),
        "censored": Option("text", "VALUE", "the cause of a censored row; default: 0"),
        "strata": proportional.OPTIONS["strata"],
        "weights": surveys.OPTIONS["weights"],
        "cluster": surveys.OPTIONS["cluster"],
    }

    def __post_init__(self) -> None:
        if responses.survival_trees(two_sides(self.formula)[0]).start is not None:
            raise ModelError(
                "A Fine-Gray model takes no late entry. Use " + ModelName("CompetingRisks") + "."
            )
        if str(self.cause) == str(self.censored):
            raise ModelError(arg.cause + " and " + arg.censored + " are the same value. Change one.")
        if isinstance(self.strata, list):
            object.__setattr__(self, "strata", tuple(self.strata))
        self._survey.checked()

    @property
    def _survey(self) -> Survey:
        return Survey(self.weights, self.cluster)

    @property
    def _censored(self) -> object:
        return self.censored

    @property
    def _has_sandwich_errors(self) -> bool:
        return True

    def _compile(self, table: Table) -> "CompiledFineGray":
        return CompiledFineGray(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        several = isinstance(self.strata, tuple) and self.strata
        return "a Fine-Gray model of the subdistribution hazard", {
            "the cause coded": self.cause,
            "censoring coded": self.censored,
            "stratified by": series(several) if several else self.strata,
            **surveys.details(self._survey, True),
        }


class CompiledFineGray(CompiledCauses):
    """The model says nothing of competing events, so each cause's own hazard stands in for the outcome."""

    kinds = ("linear", "incidence", "risk")

    def __init__(self, model: FineGray, table: Table) -> None:
        super().__init__(table, model.formula)
        any_cause = self.read_causes(model.censored)
        named = [label for label in self.causes if label == model.cause or str(label) == str(model.cause)]
        if not named:
            raise DataError(
                f"{self.cause_tree.label!r} is never {model.cause!r}. Say which of {listed(self.causes)} "
                "is the " + arg.cause + "."
            )
        event, others = self.causes[named[0]], [self.causes[one] for one in self.causes if one != named[0]]
        self.set_follow_up(any_cause._replace(event=event), model.strata, None, "breslow", None)
        self.sampling = Sampling(table, model._survey, corrected=model.weights is not None)
        family = replace(self.family, competing=expr.total(*others))
        self.outcomes = [Submodel("the Fine-Gray model", family, event, self.slopes())]
        self.sections = (Section(ratio="Subdistribution HR"),)
        self.title = f"Fine-Gray model of cause {named[0]}: {model.formula}"

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        if kind == "linear":
            return Linearised.linear(rows.values(self.outcomes[0].design.features), estimate.coefficients)
        return self.curves(estimate, rows, times)._replace(scale="risk")
