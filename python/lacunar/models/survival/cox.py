"""Cox's proportional hazards model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from lacunar.data.sampling import Survey
from lacunar.data.table import Table
from lacunar.errors import ModelError, check_count
from lacunar.models.base import surveys
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import Model, Option
from lacunar.models.survival import case_cohort, nested_case_control, proportional
from lacunar.models.survival.cohort import CompiledCox
from lacunar.remedies import Argument, arg


@dataclass(frozen=True)
class Cox(Model, name="cox"):
    """A proportional hazards model for the time to an event.

    Coefficients are log hazard ratios, named as in `GLM`. There is no intercept.

    Args:
        formula: Such as "Surv(time, event) ~ age + sex", or with `Surv(start, stop, event)`.
        strata: A column, or several, with a baseline hazard for each value.
        entry: The column with the time from which a row is at risk.
        ties: "efron" or "breslow", for events at the same time.
        weights: The column of sampling weights.
        cluster: The column of sampled clusters, or of subjects who have several rows.
        sampling_strata: The column of a survey's strata.
        robust: Whether to give sandwich standard errors. Weights or sampling strata imply those of R's
            `svycoxph`. `cluster` alone, or this, gives those of `coxph`.
        id: With `Surv(start, stop, event)`, the column of subjects whose follow-up the rows divide.
            Covariates may then change from one interval to the next.
        lonely_psu: What becomes of a sampling stratum with one cluster, as in R's `survey`: "fail",
            "certainty", "remove", "adjust" or "average".
        subcohort: For a case-cohort study, the column that is 1 in the random subcohort and 0 elsewhere.
        cohort_size: The size of the cohort, if the data have only the subcohort and the cases. The estimate
            is then Prentice's. With the whole cohort's rows, all are imputed and analysed.
        sets: For a nested case-control study, the column of sampled risk sets. A set's case is its earliest
            event. If the column has gaps the data are the whole cohort, which is imputed and analysed.
        at_risk: The column with the size of the risk set from which each set was drawn, for survival curves.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.Cox("Surv(time, status == 2) ~ age + wt.loss", strata="sex")
        print(lc.impute(lung, model, seed=1).fit())
    """

    formula: str
    _: KW_ONLY
    strata: str | tuple[str, ...] | list[str] | None = None
    entry: str | None = None
    ties: str = "efron"
    weights: str | None = None
    cluster: str | None = None
    sampling_strata: str | None = None
    robust: bool | None = None
    id: str | None = None
    lonely_psu: str = "fail"
    subcohort: str | None = None
    cohort_size: int | None = None
    sets: str | None = None
    at_risk: str | None = None

    _designs: ClassVar[tuple[str, ...]] = (
        *("known_events", "competing_causes", "survey", "start_stop"),
        *("case_cohort", "matched_sets", "matched_smc"),
    )
    _options: ClassVar[Mapping[str, Option]] = {
        **proportional.OPTIONS,
        **surveys.OPTIONS,
        "subcohort": Option("text", "COLUMN", "1 in a case-cohort study's subcohort"),
        "cohort_size": Option("count", "N", "if the file has only the subcohort and the cases"),
        "sets": Option("text", "COLUMN", "a nested case-control study's sets"),
        "at_risk": Option("text", "COLUMN", "how many were at risk when each set was drawn"),
    }

    def __post_init__(self) -> None:
        proportional.check(self)
        surveys.check(Survey(self.weights, self.cluster, self.sampling_strata, self.lonely_psu), self.robust)
        self._check_the_sample()

    def _check_the_sample(self) -> None:
        if self.cohort_size is not None:
            check_count("cohort_size", self.cohort_size, 2)
        for design, detail in (("subcohort", "cohort_size"), ("sets", "at_risk")):
            if getattr(self, design) is None:
                if getattr(self, detail) is not None:
                    raise ModelError(
                        Argument(detail) + " needs " + Argument(design) + ". Give both or neither."
                    )
                continue
            for other in ("subcohort", "sets", "weights", "cluster", "sampling_strata", "id", "robust"):
                if other != design and getattr(self, other) is not None:
                    raise ModelError(
                        Argument(design) + " says how the rows were sampled, and cannot be combined "
                        "with " + Argument(other) + ". For any other sample, give " + arg.weights + " alone."
                    )

    @property
    def _survey(self) -> Survey:
        """A subject's intervals are one unit of any sandwich."""
        is_a_sandwich = self.robust or self.weights is not None or self.sampling_strata is not None
        cluster = self.id if self.cluster is None and is_a_sandwich else self.cluster
        return Survey(self.weights, cluster, self.sampling_strata, self.lonely_psu)

    @property
    def _subjects(self) -> str | None:
        return self.id

    @property
    def _has_sandwich_errors(self) -> bool:
        return bool(self._survey.names or self.robust or self.subcohort)

    def _compile(self, table: Table) -> Compiled:
        if self.subcohort is not None:
            return case_cohort.compiled(self, table)
        return CompiledCox(self, table) if self.sets is None else nested_case_control.compiled(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        details = proportional.details(self) | surveys.details(self._survey, self.robust)
        details |= {
            "a case-cohort design whose subcohort is given by": self.subcohort,
            "a cohort of": self.cohort_size,
            "nested case-control sets given by": self.sets,
        }
        return "a Cox proportional hazards model", details
