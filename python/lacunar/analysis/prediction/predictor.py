"""A fitted model that is ready for new patients."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lacunar.analysis.prediction import columns
from lacunar.analysis.prediction.data_sets import Copies
from lacunar.analysis.prediction.fills import Fills, filled
from lacunar.analysis.prediction.freezing import frozen
from lacunar.analysis.prediction.score import Score, ScoreBaseline
from lacunar.analysis.prediction.selection import Selection
from lacunar.analysis.source import Fits
from lacunar.data.frames import as_frame
from lacunar.data.table import Completions, Table
from lacunar.errors import ModelError, listed, series, warn
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.setup import Setup
from lacunar.models.base.fitted import _by_row_and
from lacunar.models.base.model import Model
from lacunar.models.survival.risk_table import in_batches
from lacunar.native import Array
from lacunar.records import Record
from lacunar.results.result import Result

# The ways in which each row's gaps are filled, and how many of them lie beyond each end of the 95% range.
DRAWS, _BEYOND = 128, 3
# A baseline hazard with more event times than this keeps an evenly spread choice of them.
_MOST_TIMES = 2_000
# Up to this many rows are read cell by cell, which is quicker than column by column.
_FEW_ROWS = 16
_NUMBERS = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_])
_RESULTS = pd.Index(["estimate", "gap_low", "gap_high"])
_ONE_ROW: "pd.Index[Any]" = pd.RangeIndex(1)


class PredictorState(Record):
    """All that a `Predictor` holds, and saves."""

    score: Score
    fills: Fills


class Predictor:
    """A fitted model that predicts for rows with any gaps, and holds none of the training rows.

    It keeps the pooled coefficients and any baseline hazard, each column's distribution, and the covariances
    between the columns. A prediction is the mean over what a row's gaps may be, given the rest of that row
    and not its outcome. It uses no random numbers. `lc.save` writes it to a small file.

    Args:
        imps: The imputations of the training rows, or a complete frame of them.
        fit: A fit of a `GLM`, `Cox` or `CompetingRisks` model, such a model, or what `select` returned. By
            default the imputation's own model is fitted.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.GLM("status ~ age + nodes + differ", "binomial"), seed=1)
        predictor = lc.Predictor(imps)
        print(predictor)
        print(predictor.predict({"age": 61, "nodes": None, "differ": "poor"}))
    """

    def __init__(self, imps: Any, fit: Any = None) -> None:
        if isinstance(imps, Result | Selection | Model):
            raise ModelError("Predictor takes the imputations first, as in lc.Predictor(imps, fit).")
        is_imputed = isinstance(imps, Imputations)
        if is_imputed:
            imps._refuse_new_rows("the basis of a Predictor", "Use the run that they came from.")
        if fit is None or isinstance(fit, Model):
            fit = Fits(imps, fit, None, "Predictor").result
        score, _ = score_of(fit, "Predictor")
        warn_of_inestimable(fit)
        completions = imps._completions if is_imputed else Completions(Table(imps))
        self.__setstate__(state_of(score, completions, imps._setup if is_imputed else None))

    @classmethod
    def _of(cls, state: PredictorState) -> "Predictor":
        predictor = cls.__new__(cls)
        predictor.__setstate__(state)
        return predictor

    def __getstate__(self) -> PredictorState:
        return self._state

    def __setstate__(self, state: PredictorState) -> None:
        self._state, self._score, self._columns = state, state.score, state.fills.columns
        self._filler = state.fills.filler(state.score, DRAWS)
        self._low, self._high = np.reshape([one.limits for one in self._columns], (-1, 2)).T[:, :, None]
        # For a category, the code of each value that it may have.
        self._codes = [
            {code: code for code in one.codes} | {label: float(code) for code, label in enumerate(one.levels)}
            for one in self._columns
        ]

    def predict(self, rows: Any, *, kind: str | None = None, times: Any = None) -> pd.DataFrame:
        """The `estimate` for each row, and each time, cause or level.

        `gap_low` and `gap_high` span 95% of the predictions that the row might get if its gaps were measured.
        For a complete row they equal the estimate: they leave out the uncertainty of the coefficients.

        Args:
            rows: A table with the model's covariates, or a dict of them for one row. A gap is None or NaN.
            kind, times: As for a fit's `predict`. Survival, risk and incidence need their times.

        Example:
            colon = lc.datasets.load("colon")
            imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
            print(lc.Predictor(imps).predict(colon[62:65], kind="risk", times=[1825]))
        """
        kind, times, points = self._score.request(kind, times)
        values, index = self._read(rows)
        blocks = []
        for batch in in_batches(values.shape[1], DRAWS * (len(values) + len(times))):
            copies, outputs = self._outputs(values[:, batch])
            blocks.append(_summary(copies, self._score.predict(outputs, kind, times)))
        found = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return pd.DataFrame(found, reduce(_by_row_and, points, index), _RESULTS.view(), copy=False)

    def _outputs(self, values: Array) -> tuple[Copies, Array]:
        return filled(self._filler, self._score, np.ascontiguousarray(values))

    def _read(self, rows: Any) -> tuple[Array, "pd.Index[Any]"]:
        """The rows' values as columns by rows, and their labels."""
        values = None
        if isinstance(rows, Mapping | pd.Series):
            given, index = dict(rows.items()), _ONE_ROW
            if (values := self._read_cells(list(given), [list(given.values())])) is None:
                rows = pd.DataFrame(given if any(map(np.ndim, given.values())) else [given])
        elif isinstance(rows, pd.DataFrame) and 0 < len(index := rows.index) <= _FEW_ROWS:
            values = self._read_cells(rows.columns.tolist(), rows.to_numpy(object).tolist())
        if values is None:
            frame = as_frame(rows, copy=False)
            values, index = columns.read(frame, self._columns), frame.index
        if ((values < self._low) | (values > self._high)).any():
            for column, own in zip(self._columns, values, strict=True):
                columns.warn_of_far_values(column.name, own, column.limits)
        return values, index

    def _read_cells(self, names: list[Any], rows: list[list[Any]]) -> Array | None:
        """`None` for anything but plain values, which the general reader then converts or refuses."""
        places, values = {name: place for place, name in enumerate(names)}, []
        if len(places) < len(names):
            return None
        for column, codes in zip(self._columns, self._codes, strict=True):
            if (place := places.get(column.name)) is None:
                if column.default is None or any(type(name) is not str for name in names):
                    return None
                values += [column.default] * len(rows)
                continue
            for row in rows:
                cell = row[place]
                is_number = type(cell) in _NUMBERS
                if (cell is None or cell is pd.NA or (is_number and cell != cell)) and not column.role:
                    values.append(math.nan)
                elif (label := cell if is_number else str(cell)) in codes:
                    values.append(codes[label])
                elif (
                    is_number
                    and not codes
                    and math.isfinite(cell)
                    and column.kind not in ("date", "duration")
                ):
                    values.append(cell)
                else:
                    return None
        return np.array(values, dtype=float).reshape(len(self._columns), len(rows))

    def __repr__(self) -> str:
        needed = [column.name for column in self._columns if column.default is None]
        optional = [column.name for column in self._columns if column.default is not None]
        lines = [f"Predictor from {self._score.title}", f"  Reads {series(needed or ['no column'])}"]
        return "\n".join([*lines, f"  and, if they are there, {series(optional)}"] if optional else lines)


def _summary(copies: Copies, predicted: Array) -> Array:
    """From copies by points, each row's and point's mean, low end and high end."""
    summary = np.repeat(copies.mean(predicted)[:, :, None], 3, axis=2)
    if len(predicted) > len(summary):
        has_gaps = copies.counts > 1
        draws = predicted[has_gaps.repeat(copies.counts)].reshape(-1, DRAWS, predicted.shape[1])
        draws.sort(axis=1)
        summary[has_gaps, :, 1], summary[has_gaps, :, 2] = draws[:, _BEYOND], draws[:, -1 - _BEYOND]
    return summary.reshape(-1, 3)


def score_of(fit: object, function: str) -> tuple[Score, Completions]:
    """The score of a fit or a selection, and the data sets that it was fitted to."""
    fit = fit._fit if isinstance(fit, Selection) else fit
    if isinstance(fit, tuple) and fit and isinstance(fit[0], Score):
        return fit
    if not isinstance(fit, Result):
        raise ModelError(
            f"fit= takes what imps.fit(), model.fit() or lc.select() returns, not a {type(fit).__name__}."
        )
    fits = Fits(fit, None, None, function)
    return frozen(fits, function), fits.each[0].estimate.completions


def warn_of_inestimable(fit: object) -> None:
    """A score has only coefficients, and so cannot tell which rows need one that the fit lacks."""
    fit = fit._fit if isinstance(fit, Selection) else fit
    if isinstance(fit, Result) and len(lacking := fit.params.index[fit.params.isna()]):
        warn(
            f"The fit could not estimate {listed(lacking)}, which counts as zero. A row unlike any that it "
            "was fitted to, as in an empty cell, then gets an arbitrary prediction. Merge levels, or drop "
            "the term."
        )


def state_of(score: Score, completions: Completions, setup: Setup | None) -> PredictorState:
    fills = Fills.planned(score, setup)
    fills = fills.learnt(*columns.read_completed(completions, fills.columns))
    return PredictorState(replace(score, baselines=tuple(map(_thinned, score.baselines))), fills)


def _thinned(baseline: ScoreBaseline) -> ScoreBaseline:
    step = -(-len(baseline.times) // _MOST_TIMES) or 1
    kept = slice((len(baseline.times) - 1) % step, None, step)
    return ScoreBaseline(baseline.times[kept], tuple(one[kept] for one in baseline.cumulative))
