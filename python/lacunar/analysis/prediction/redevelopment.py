"""Developing a model again on bootstrap samples, in a form that can be sent to other processes."""

import json
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lacunar import _core
from lacunar.analysis.bootstrap.replicates import Replicates
from lacunar.analysis.prediction import lasso
from lacunar.analysis.prediction.cohort import Outcomes
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.fills import Fills, filled
from lacunar.analysis.prediction.freezing import Template
from lacunar.analysis.prediction.measures import Measures
from lacunar.analysis.prediction.selection import Rule
from lacunar.analysis.prediction.terms import Terms
from lacunar.data.columns import Mask, Positions
from lacunar.errors import DataError, LacunarError
from lacunar.formula.design import Design
from lacunar.native import Array, aligned, products, worded_failures
from lacunar.records import core_json
from lacunar.results import rubin
from lacunar.submodels.submodel import Separate

# The ways in which a judged row's gaps are filled. Their noise is the same in a sample and in the data.
_DRAWS = 8
# Where a sample separates, a linear predictor is held within this of the median, or else within the range of
# most rows. Otherwise one row with a rare level would decide that sample's calibration.
_FARTHEST, _MOST_ROWS = 5.0, 0.95


class Redeveloped(NamedTuple):
    """What one sample gave."""

    # Each measure in the sample, less that in the data.
    optimism: Array
    terms: list[str]
    separates: bool


class _Fits(NamedTuple):
    """Of some features. The arrays run over data sets first, and then over all the model's coefficients."""

    coefficients: Array
    covariances: Array
    estimable: Mask
    separates: bool


@dataclass(frozen=True)
class Redevelopment:
    samples: Replicates
    # The columns whose gaps the core returns.
    gapped: tuple[int, ...]
    template: Template
    terms: Terms
    rule: Rule | None
    # For sandwich errors, the column of clusters, or `None` for rows; `False` for the model's own errors.
    sandwich: int | bool | None
    fills: Fills
    # The table's number for each of the fills' columns, and their values in the data as columns by rows.
    numbers: list[int]
    values: Array
    outcomes: Outcomes
    weights: Array
    units: Positions
    times: Array

    def run(self, numbers: range) -> list[Redeveloped | str]:
        """Each sample's result, or why it has none."""
        work = self.samples
        settings = json.dumps(json.loads(work.settings) | {"returned": self.gapped})
        columns, span = list(map(aligned, work.columns)), (work.seed, numbers.start, numbers.stop)
        with worded_failures():
            samples = _core.imputed_samples(columns, work.plan, settings, span, 1)
        results: list[Redeveloped | str] = []
        for number, sample in zip(numbers, samples, strict=True):
            try:
                if sample is None:
                    raise DataError("A sample could not be imputed.")
                rows, columns, cells = sample
                data = (
                    DataSets(columns, self.gapped, cells.reshape(work.m, -1))
                    if len(cells)
                    else DataSets(columns)
                )
                results.append(self._redevelop(number, rows.astype(np.intp), data))
            except (LacunarError, np.linalg.LinAlgError) as error:
                results.append(str(error))
        return results

    def _redevelop(self, number: int, rows: Positions, data: DataSets) -> Redeveloped:
        chosen, separates = list(self.terms.written), False
        if self.rule and self.rule.method == "lasso":
            # A subject's repeats in the sample share a fold too.
            folds = lasso.folds_of(self.units[rows], np.random.default_rng([self.samples.seed, number]))
            paths = lasso.paths(self.template, self.terms, data, folds, 1)
            slopes = np.array([path.coefficients[path.best] for path in paths])
            chosen, coefficients = (
                lasso.chosen_terms(self.template, self.terms, slopes),
                slopes.reshape(1, -1),
            )
        else:
            if self.rule:
                dropped = dict(
                    self.terms.backward(lambda *terms: self._p_values(data, *terms), self.rule.threshold)
                )
                chosen = [title for title in chosen if title not in dropped]
            coefficients, _, _, separates = self._fit(data, chosen)
        score = self.template.score(data, coefficients)
        # One imputation is enough for the fills, whose noise is as much in the data as in the sample.
        filler = self.fills.learnt(*data.single(0).stacked(self.numbers)).filler(score, _DRAWS)
        copies, outputs = filled(filler, score, self.values)
        if separates:
            low, middle, high = np.quantile(
                outputs[:-2], [1 - _MOST_ROWS, 0.5, _MOST_ROWS], axis=1, keepdims=True
            )
            outputs[:-2] = outputs[:-2].clip(
                np.minimum(low, middle - _FARTHEST), np.maximum(high, middle + _FARTHEST)
            )
        # A row's prediction depends on that row alone, so the sample's are among the data's.
        in_the_data = self.outcomes.beside(score, copies, outputs, self.weights, self.times)
        in_the_sample = in_the_data.take(rows)
        if (rescaled := self.samples.units.rescaled) is not None:
            weights = data.columns[rescaled] * np.where(self.outcomes.known, self.outcomes.trials, 0.0)[rows]
            in_the_sample = in_the_sample._replace(weights=weights)
        measures, values = Measures(score, self.times, influences=False), []
        for judged in (in_the_sample, in_the_data):
            judged = judged if judged.weights.all() else judged.take(np.flatnonzero(judged.weights))
            values.append([measured.value for measured in measures.of(judged).values()])
        with np.errstate(invalid="ignore"):
            return Redeveloped(np.subtract(values[0], values[1]), chosen, separates)

    def _coefficients_of(self, features: Mask, shapes: bool) -> Mask:
        parts = self.template.parts
        tiled = np.tile(features, sum(len(part.prefixes) for part in parts))
        return np.append(tiled, np.full(len(parts[0].shapes), shapes))

    def _fit(self, data: DataSets, chosen: list[str], tests: bool = False) -> _Fits:
        """A coefficient that the sample cannot estimate, such as that of a level it lacks, is zero."""
        parts = self.template.parts
        used = self.terms.features(parts[0].design, chosen)
        design = Design.of(compress(parts[0].design.items(), used))
        likelihood = core_json(Separate(tuple(replace(part, design=design) for part in parts)))
        fits, places = data.fit(likelihood), self._coefficients_of(used, True)
        if any(not fit["converged"] and not fit["diverging"].any() for fit in fits):
            raise DataError("The fit did not converge.")
        coefficients, estimable = np.zeros((len(fits), len(places))), np.zeros(len(places), dtype=bool)
        coefficients[:, places] = [fit["coefficients"] for fit in fits]
        estimable[places] = ~np.any([fit["aliased"] for fit in fits], axis=0)
        covariances = np.zeros((len(fits), len(places), len(places)) if tests else 0)
        for which, fit in enumerate(fits if tests else ()):
            own = fit["covariance"] if self.sandwich is False else self._sandwich(data, likelihood, which)
            covariances[which][np.outer(places, places)] = own.ravel()
        return _Fits(coefficients, covariances, estimable, any(fit["diverging"].any() for fit in fits))

    def _sandwich(self, data: DataSets, likelihood: str, which: int) -> Array:
        totals = data.influence(likelihood, which)
        if self.sandwich is not None:
            codes = data.columns[self.sandwich].astype(np.intp)
            totals = np.column_stack([np.bincount(codes, values) for values in totals.T])
        return products(totals.T, totals.T) * len(totals) / max(len(totals) - 1, 1)

    def _p_values(self, data: DataSets, chosen: list[str], tested: list[str]) -> list[float]:
        """The tests of `Result.test`, without the cost of building a result for each step of each sample."""
        fits, design = self._fit(data, chosen, tests=True), self.template.parts[0].design
        are_clusters = self.sandwich is not False and self.sandwich is not None
        df = float(
            self.samples.units.df if self.sandwich is not False else self._count - fits.estimable.sum()
        )
        if len(data.cells) == 1 and self.sandwich is False and self.template.blank.link != "identity":
            df = np.inf
        found = []
        for title in tested:
            own = np.array([name in design.terms[title] for name in design.names], dtype=bool)
            if not len(places := np.flatnonzero(self._coefficients_of(own, False) & fits.estimable)):
                found.append(1.0)
                continue
            within = fits.covariances[:, places][:, :, places]
            with np.errstate(all="ignore"):
                test = rubin.joint_test((), fits.coefficients[:, places], within, max(df, 1.0), are_clusters)
            found.append(1.0 if np.isnan(test.p_value) else test.p_value)
        return found

    @property
    def _count(self) -> float:
        """What the complete-data degrees of freedom count: events, or else rows or trials."""
        is_survival = self.template.blank.link == "hazards"
        return float(np.nansum(self.outcomes.observed if is_survival else self.outcomes.trials))
