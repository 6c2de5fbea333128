"""Rows with outcomes, beside what a frozen model predicts for them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.prediction import columns
from lacunar.analysis.prediction.data_sets import Copies, on_copies
from lacunar.analysis.prediction.measures import Judged, Measures
from lacunar.analysis.prediction.predictor import Predictor, score_of, state_of, warn_of_inestimable
from lacunar.analysis.prediction.score import Score
from lacunar.analysis.prediction.selection import Selection
from lacunar.analysis.source import Fits
from lacunar.data.columns import Mask
from lacunar.data.frames import Frame, as_frame
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.subjects import is_nested
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, counted, listed
from lacunar.imputation.imputations import Imputations
from lacunar.models.base import subgroups
from lacunar.models.base.model import Model
from lacunar.models.survival.risk_table import tied_follow_up
from lacunar.native import Array, evaluate
from lacunar.results import quantities
from lacunar.results.layout import SCALES
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame

_WITHOUT_THE_OUTCOME = "Gaps were filled without the outcome, and each row's predictions were averaged."
_WITH_THE_OUTCOME = (
    "Gaps were imputed with the outcome, so these figures are for rows with every predictor measured. For "
    "rows with these gaps, give the frame itself."
)
# How far ties may lower a Cox model's calibration intercept before there is a note.
_MUCH_TIED = 0.02


class Outcomes(NamedTuple):
    """Of every row. Only those that are `known` are judged."""

    observed: Array
    trials: Array
    entry: Array
    exit: Array
    known: Mask

    @classmethod
    def of(cls, score: Score, frame: Frame) -> "Outcomes":
        outcome = score.outcome
        if score.link == "multinomial":
            raise ModelError("Levels with no order cannot be ranked. Judge a logistic model of one level.")
        if absent := [one.name for one in outcome.columns if one.name not in frame.names]:
            raise DataError(f"To judge predictions, the rows need their outcome. Add {listed(absent)}.")
        values = columns.read(frame, outcome.columns)
        known: Mask = np.isnan(values).sum(axis=0) == 0
        expressions = [outcome.trials or 1.0, outcome.entry or 0.0, outcome.time or 0.0, *outcome.responses]
        trials, entry, exit, *responses = found = evaluate(list(values), expressions)
        if not known.any():
            raise DataError(f"No row has its outcome, {outcome.label!r}, so there is nothing to judge.")
        observed = np.column_stack(responses) / np.where(trials > 0, trials, 1.0)[:, None]
        entry = entry if outcome.entry else np.full(frame.rows, -np.inf)
        is_wrong = ~np.isfinite(found).all(axis=0) | (exit < 0) | (entry >= exit) | (trials < 0)
        is_wrong |= (score.link != "identity") & (observed < 0).any(axis=1)
        is_wrong |= (score.link in ("logit", "hazards")) & (observed > 1).any(axis=1)
        if wrong := int((is_wrong & known).sum()):
            raise DataError(
                f"{outcome.label!r} is impossible on {counted(wrong, 'row')}. Correct or drop them."
            )
        if outcome.time:
            entry[known], exit[known], _ = tied_follow_up(entry[known], exit[known])
        return cls(observed, trials, entry, exit, known)

    def checked_times(self, score: Score, times: Any) -> Array:
        if times is None:
            return np.zeros(0)
        checked = np.unique(score.checked_times(times))
        if score.outcome.entry:
            raise ModelError(
                "A risk by a stated time cannot be judged with late entry or start-stop rows. "
                "Use lc.performance without times=."
            )
        if checked[-1] > (last := self.exit[self.known].max()):
            raise DataError(f"No row is followed to the time {checked[-1]:g}. Use times up to {last:g}.")
        return checked

    def beside(self, score: Score, copies: Copies, outputs: Array, weights: Array, times: Array) -> Judged:
        """Every row, with the mean of its copies' predictions. Rows with no outcome have no weight."""
        offset, strata = copies.mean(outputs[-2]), copies.mean(outputs[-1]).round()
        linear = expected = copies.mean((outputs[:-2] + outputs[-2]).T)
        risks = np.zeros((len(weights), 0))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if score.link == "hazards":
                risks, rows = copies.mean(score.risks(outputs, times)) if len(times) else risks, copies.rows
                ends = (
                    np.minimum(np.nan_to_num(end), score.horizon)[rows] for end in (self.entry, self.exit)
                )
                before, after = (
                    _log_mean_exp(copies, -score.cumulative_hazards(outputs, end)) for end in ends
                )
                expected = before - after
            elif score.link in SCALES:
                expected = copies.mean(score.predict(outputs, "mean", times))
                # The link of the mean is not the mean of the links.
                linked = SCALES[score.link].to(expected)
                linear = np.where((copies.counts > 1)[:, None] & np.isfinite(linked), linked, linear)
        weights = np.where(self.known, weights * self.trials, 0.0)
        return Judged(self.observed, weights, self.entry, self.exit, strata, linear, expected, offset, risks)


def _log_mean_exp(copies: Copies, values: Array) -> Array:
    return np.maximum(np.log(copies.mean(np.exp(values))), copies.mean(values))


class Cohort:
    """`judged` has one entry, or one for each imputation if those were drawn with the outcome."""

    # Whether the model was fitted to these very rows.
    is_apparent = False
    score: Score
    _trained_on: Completions | None

    def __init__(
        self, source: Any, fit: Any, where: str | None, times: Any, function: str, needs_times: bool = False
    ) -> None:
        if isinstance(source, Result | Model | Selection | Predictor):
            raise ModelError(f"With fit=, {function} takes the rows to judge: a frame, or imputations.")
        self.notes: list[str] = []
        self._predictor = fit if isinstance(fit, Predictor) else None
        self.score, self._trained_on = (fit._score, None) if self._predictor else score_of(fit, function)
        is_imputed = isinstance(source, Imputations | Completions)
        completions = source._completions if isinstance(source, Imputations) else source
        frame = completions.table.frame if is_imputed else as_frame(source)
        outcomes, self.variable_labels = Outcomes.of(self.score, frame), frame.variable_labels
        if absent := [one.name for one in self.score.columns if one.role and one.name not in frame.names]:
            # A prediction can be for one unit of exposure, but an observed count is not.
            raise DataError(f"To judge predictions, the rows need {listed(absent)}. Add it.")
        if needs_times and times is None and self.score.link == "hazards":
            times = min(np.median(outcomes.exit[outcomes.known]), self.score.horizon)
        self.times, self.sampling = outcomes.checked_times(self.score, times), self._sampling(frame)
        weights = self.sampling.weights
        if where is not None:
            weights = weights * subgroups.read(Completions(Table(frame)), where).rows(0)
            self.notes.append(f"The rows that are judged are those where {where}.")
        if unknown := int((~outcomes.known & (weights > 0)).sum()):
            self.notes.append(f"Left out {counted(unknown, 'row')} with no outcome.")
        predictions = self._of_imputations(source, completions) if is_imputed else [self._of_a_frame(frame)]
        judged = [outcomes.beside(self.score, *one, weights, self.times) for one in predictions]
        self.rows = np.flatnonzero(judged[0].weights > 0)
        if not len(self.rows):
            raise DataError("No row to be judged has both an outcome and a weight. Widen the subgroup.")
        self.judged = [one.take(self.rows) for one in judged]
        self._tie_notes = self._about_ties(judged[0], *predictions[0])
        self.notes += self._tie_notes

    def _about_ties(self, rows: Judged, copies: Copies, outputs: Array) -> list[str]:
        """Efron's hazard spreads d tied events over their time, so they miss about (d - 1) / 2d of its jump.

        Expected events count the whole jump, as R's `survival` does for new rows.
        """
        if self.score.link != "hazards" or self.score.outcome.ties != "efron":
            return []
        events = (rows.weights > 0) & (rows.observed.sum(axis=1) > 0)
        exit = np.nan_to_num(rows.exit)[copies.rows]
        at, before = (self.score.cumulative_hazards(outputs, exit * share) for share in (1, 1 - 1e-6))
        _, places, ties = np.unique(rows.exit[events], return_inverse=True, return_counts=True)
        jumps = (rows.weights * copies.mean(at - before).sum(axis=1))[events]
        if jumps @ ((ties - 1) / (2 * ties))[places] <= _MUCH_TIED * rows.weights[events].sum():
            return []
        return [
            "So many event times are tied that calibration_intercept is too low. Go by observed_expected, "
            'with times=; or fit with ties="breslow".'
        ]

    @classmethod
    def of(
        cls,
        source: Any,
        model: Any,
        fit: Any,
        where: str | None,
        times: Any,
        function: str,
        needs_times: bool = False,
    ) -> "Cohort":
        """With no `fit`, new rows are judged by their run's model, and other rows by their own."""
        if fit is not None and model is not None:
            raise ModelError("A fit has its own model. Give fit= or model=, and not both.")
        if fit is not None:
            warn_of_inestimable(fit)
            return cls(source, fit, where, times, function, needs_times)
        if isinstance(source, Imputations) and source._source is not None:
            cohort = cls(
                source,
                Fits(source._source, model, None, function).result,
                where,
                times,
                function,
                needs_times,
            )
            cohort.notes.insert(0, "The model was fitted to the run that these new rows came from.")
            return cohort
        fits = Fits(source, model, where, function)
        subgroup, completions = fits.compiled.table.subgroup, fits.each[0].estimate.completions
        cohort = cls(
            completions, fits.result, subgroup.text if subgroup else None, times, function, needs_times
        )
        cohort.is_apparent = True
        cohort.notes = ["The model was fitted to these same rows, which flatters it.", *fits.result.notes]
        cohort.notes += cohort._tie_notes
        return cohort

    def _sampling(self, frame: Frame) -> Sampling:
        """The training rows' sampling design, as far as these rows have its columns."""
        survey = Survey(*self.score.outcome.survey)
        if absent := [name for name in survey.names if name not in frame.names]:
            self.notes.append(f"These rows have no {listed(absent)}, so the figures do not allow for it.")
            roles = zip(survey._fields, survey.columns, strict=False)
            dropped: dict[str, Any] = {role: None for role, name in roles if str(name) in absent}
            survey = survey._replace(**dropped)
        return Sampling(Table(frame), survey, corrected=bool(survey.names))

    def _of_a_frame(self, frame: Frame) -> tuple[Copies, Array]:
        if (predictor := self._predictor) is None:
            assert self._trained_on is not None
            if not any(one.name in frame.names and frame.has_gaps(one.name) for one in self.score.columns):
                values = columns.read(frame, self.score.columns)
                return self._outputs(Copies(np.ones(frame.rows, np.intp)), list(values))
            predictor = Predictor._of(state_of(self.score, self._trained_on, None))
        copies, outputs = predictor._outputs(predictor._read(frame)[0])
        if copies.counts.max() > 1:
            self.notes.append(_WITHOUT_THE_OUTCOME)
        return copies, outputs

    def _of_imputations(self, source: Any, completions: Completions) -> list[tuple[Copies, Array]]:
        read, frame = self.score.columns, completions.table.frame
        predictors = {column.name for column in read}
        outcome = [one.name for one in self.score.outcome.columns if one.name not in predictors]
        if not any(map(frame.has_gaps, predictors)):
            return [self._outputs(*columns.read_completed(completions, read, 0))]
        saw_the_outcome = not completions.table.numbers.keys().isdisjoint(outcome)
        if saw_the_outcome and isinstance(source, Imputations) and source._source is not None:
            for name in outcome:
                frame = frame.with_numbers(name, np.full(frame.rows, np.nan))
            completions, saw_the_outcome = source.apply(frame, seed=source.seed)._completions, False
        self.notes.append(_WITH_THE_OUTCOME if saw_the_outcome else _WITHOUT_THE_OUTCOME)
        sets = range(len(completions)) if saw_the_outcome else [None]
        return [self._outputs(*columns.read_completed(completions, read, k), k in (None, 0)) for k in sets]

    def _outputs(self, copies: Copies, values: list[Array], warns: bool = True) -> tuple[Copies, Array]:
        for column, own in zip(self.score.columns, values if warns else (), strict=False):
            columns.warn_of_far_values(column.name, copies.mean(own), column.limits)
        return copies, self.score.checked(np.array(on_copies(copies, values, self.score.outputs)))

    def variance(self, influence: Array) -> float:
        """Of an estimate on which the judged rows have this influence."""
        on_every_row = np.zeros((self.sampling.table.rows, 1))
        on_every_row[self.rows, 0] = influence
        return float(self.sampling.variances(on_every_row)[0])

    @property
    def df(self) -> float:
        return self.sampling.df(self.rows) if self.sampling.corrected else np.inf

    def table(self, level: float) -> pd.DataFrame:
        """Each measure with its interval, pooled by Rubin's rules if there are several data sets."""
        by_set = [Measures(self.score, self.times).of(judged) for judged in self.judged]
        # Both rows of each pair are then in one cluster, which has the pair only once.
        pairs_are_within = is_nested(self.judged[0].strata, self.sampling.cluster_of_row[self.rows])
        limits = []
        for key, first in by_set[0].items():
            share = 0.5 if pairs_are_within and key[0].endswith("concordance") else 1.0
            values = np.array([[one[key].value] for one in by_set])
            variances = np.array([[self.variance(share * one[key].influence)] for one in by_set])
            linked = quantities.linked(values, variances, first.scale)
            limits.append(pd.DataFrame(quantities.pooled(*linked, self.df, first.scale).limits(level)))
        return labelled(pd.concat(limits), list(by_set[0]), self.notes)


def labelled(table: pd.DataFrame, keys: list[tuple[str, float | None]], notes: list[str]) -> pd.DataFrame:
    """Indexes a row for each key by its measure, and adds the `time` if any measure has one."""
    result = ResultFrame(table.set_axis(pd.Index([name for name, _ in keys], name="measure")))
    if any(time is not None for _, time in keys):
        result.insert(0, "time", np.array([time for _, time in keys], dtype=float))
    result.attrs = {"notes": notes}
    return result
