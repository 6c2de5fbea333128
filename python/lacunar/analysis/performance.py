"""How well a model predicts the rows that it was fitted to. `prediction/cohort.py` judges it on others.

Each measure's variance comes from its rows' influence values, so it needs no normality and respects weights
and clusters. Like R's `concordance`, it takes the predictions as given.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.prediction import measures
from lacunar.analysis.prediction.cohort import Cohort
from lacunar.analysis.prediction.freezing import can_freeze
from lacunar.analysis.prediction.measures import Measured, mean
from lacunar.analysis.prediction.predictor import Predictor
from lacunar.analysis.prediction.selection import Selection
from lacunar.analysis.source import Fits, check_is_a_cohort
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.subjects import is_nested
from lacunar.errors import DataError, ModelError, warn
from lacunar.imputation.completed import run_of
from lacunar.imputation.imputations import Imputations
from lacunar.models.base import binomial_counts
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.fitted import Fitted
from lacunar.models.survival import hazards
from lacunar.native import Array
from lacunar.results import quantities
from lacunar.results.layout import SCALES
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame
from lacunar.submodels import families


def performance(
    source: Any,
    model: Any = None,
    *,
    fit: Any = None,
    times: Any = None,
    level: float = 0.95,
    where: str | None = None,
) -> pd.DataFrame:
    """A row for each measure that suits the model, with its `estimate`, `conf_low` and `conf_high`.

    A normal outcome has `r_squared`, a binary one `auc` and `brier`, and any other `concordance`. Without a
    `fit` the model is fitted to these same rows, so the values flatter it: `validate` corrects that.

    With a `fit`, or with the result of `imps.apply`, nothing is fitted to these rows. The table then also has
    `calibration_slope` and `calibration_intercept`, and gaps are filled without the outcome.

    Args:
        source: Imputations, a frame, or a fit. A frame may have gaps if there is a `fit`.
        model: By default the imputation's own.
        fit: What to judge: a fit of a `GLM`, `Cox` or `CompetingRisks` model, a `Selection` or a `Predictor`.
        times: For a survival model, adds the `auc`, `brier` and calibration of its risks by each `time`.
        level: The confidence level of the intervals.
        where: The subgroup to analyse, as a condition such as "age >= 65".

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon[:600], lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        print(lc.performance(imps))
        print(lc.performance(colon[600:], fit=imps.fit(), times=[1825]))
    """
    check_is_a_cohort(source, "performance")
    if fit is None and isinstance(model, Result | Selection | Predictor) and not isinstance(source, Result):
        model, fit = None, model
    are_new = fit is None and isinstance(source, Imputations) and source._source is not None
    if fit is not None or times is not None or (are_new and _is_frozen_by(source._source, model)):
        return Cohort.of(source, model, fit, where, times, "performance").table(level)
    fits = Fits(source, model, where, "performance")
    notes = list(fits.result.notes)
    if (run := run_of(source)) is not None and run._source is not None:
        what = "This kind of model" if are_new else "After map or weigh, the model"
        notes.append(f"{what} was fitted again to the new rows, so this is no external validation.")
        warn(notes[-1])
    rows = {}
    for name, measure in _measures(fits.compiled).items():
        values, variances, df = [], [], np.inf
        for fitted in fits.each:
            sampling, analysed = _sampling(fitted.compiled), fitted.analysed
            value, influence, _ = measure(fitted)
            on_every_row = np.zeros((len(analysed), 1))
            on_every_row[analysed, 0] = influence.reshape(-1, np.count_nonzero(analysed)).sum(axis=0)
            values.append([value])
            variances.append(sampling.variances(on_every_row))
            df = min(df, sampling.df(analysed) if sampling.corrected else np.inf)
        scale = "r_squared" if name == "r_squared" else "logit"
        estimates = quantities.linked(np.array(values), np.array(variances), scale)
        rows[name] = pd.DataFrame(quantities.pooled(*estimates, df, scale).limits(level))
    table = ResultFrame(pd.concat(rows.values()).set_axis(pd.Index(list(rows), name="measure")))
    table.attrs = {"notes": notes}
    return table


def _is_frozen_by(run: Imputations, model: Any) -> bool:
    """Whether the run's fit of this model can be carried to new rows."""
    return can_freeze(Fits(run, model, None, "performance").compiled)


def _measures(compiled: Compiled) -> dict[str, Callable[[Fitted], Measured]]:
    family = compiled.outcomes[0].family
    compiled.check_is_a_cohort("performance")
    if isinstance(family, families.Cox) and family.competing is not None:
        raise ModelError("To judge predictions of incidence, give model=lc.CompetingRisks(...) and times=.")
    if compiled.latent and "mean" not in compiled.kinds:
        raise ModelError(
            "A cure model ranks rows differently at different times, so it has no one concordance. Use "
            "lc.compare to choose between cure models, or model=lc.Cox(...) for a concordance."
        )
    if isinstance(family, families.Multinomial):
        raise ModelError(
            "Levels with no order cannot be ranked. Use lc.compare to choose between multinomial models, or "
            "a logistic model of one level for its auc."
        )
    if families.is_normal(family):
        return {"r_squared": _r_squared}
    if isinstance(family, families.Binomial) and "mean" in compiled.kinds:
        return {"auc": _concordance, "brier": _brier}
    if "incidence" in compiled.kinds:
        return {
            f"{part.prefix}concordance": partial(_concordance, cause=k)
            for k, part in enumerate(compiled.outcomes)
        }
    return {"concordance": _concordance}


def _sampling(compiled: Compiled) -> Sampling:
    if compiled.sampling:
        return compiled.sampling
    cluster = compiled.clusters.name if compiled.clusters else None
    return Sampling(compiled.table.copy(), Survey(cluster=cluster), corrected=cluster is not None)


class _Scored(NamedTuple):
    """Outcomes beside their predictions. A row of several trials appears twice: as events, then others."""

    y: Array
    predicted: Array
    weights: Array


def _scored(fitted: Fitted, cause: int = 0) -> _Scored:
    compiled, rows, outcome = fitted.compiled, fitted.rows, fitted.compiled.outcomes[cause]
    found = compiled.predict(fitted.estimate, rows, "mean" if "mean" in compiled.kinds else "linear", None)
    y = rows.values([binomial_counts.share(outcome)])[:, 0]
    predicted = SCALES[found.scale].back(found.values[:, cause])
    if outcome.trials is None:
        return _Scored(y, predicted, fitted.weights)
    return _Scored(
        np.repeat([1.0, 0.0], len(y)), np.tile(predicted, 2), np.tile(fitted.weights, 2) * np.append(y, 1 - y)
    )


def _brier(fitted: Fitted) -> Measured:
    """The Brier score is the weighted mean of (y - p)^2."""
    y, predicted, weights = _scored(fitted)
    return mean((y - predicted) ** 2, weights)


def _r_squared(fitted: Fitted) -> Measured:
    y, _, weights = _scored(fitted)
    unexplained, total = _brier(fitted), mean((y - mean(y, weights).value) ** 2, weights)
    if not total.value:
        raise DataError(f"{fitted.compiled.left.label!r} is constant, so there is nothing to explain.")
    share = unexplained.value / total.value
    if share > 1 - 1e-12:
        return Measured(0.0, np.zeros(len(y)))
    return Measured(1 - share, (share * total.influence - unexplained.influence) / total.value)


def _concordance(fitted: Fitted, cause: int = 0) -> Measured:
    """Computes Harrell's C, with tied predictions counting half. For a binary outcome it is the AUC."""
    compiled, analysed = fitted.compiled, fitted.analysed
    y, predicted, weights = _scored(fitted, cause)
    # A larger outcome ranks as an earlier event does.
    strata, entry, exit, event = np.zeros(len(y)), np.full(len(y), -np.inf), 0.0 - y, np.ones(len(y))
    if isinstance(family := compiled.outcomes[0].family, families.Cox):
        *follow_up, _ = hazards.follow_up(family, fitted.estimate)
        (strata, entry, exit), event = (np.asarray(part, dtype=float)[analysed] for part in follow_up), y
    elif compiled.clusters and not compiled.clusters.repeated:
        strata = compiled.clusters.codes[analysed].astype(float)
    value, influence, _ = measures.concordance(predicted, weights, exit, event, entry, strata)
    both_in_one_cluster = is_nested(strata, np.resize(_sampling(compiled).cluster_of_row[analysed], len(y)))
    return Measured(value, influence / 2 if both_in_one_cluster else influence)
