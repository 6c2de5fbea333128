"""From a compiled model and some coefficients to a `Score`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lacunar import _core
from lacunar.analysis.prediction.columns import ScoreColumn, check_filled, plain
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.score import Link, Score, ScoreBaseline, ScoreOutcome
from lacunar.analysis.source import Fits, completions_of
from lacunar.data.columns import Mask
from lacunar.data.table import Completions
from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Category
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import DataSet
from lacunar.models.base.model import Model
from lacunar.models.base.offsets import Offsets
from lacunar.models.base.responses import LINKS
from lacunar.models.regression.categorical import CompiledCategorical
from lacunar.models.regression.glm import CompiledGLM
from lacunar.models.survival.cohort import CompiledCox
from lacunar.models.survival.competing import CompiledCompetingRisks
from lacunar.models.survival.proportional import CompiledHazards
from lacunar.native import Array, worded_failures
from lacunar.records import core_json
from lacunar.submodels import families
from lacunar.submodels.submodel import Separate, Submodel

# Exact types: a subclass may predict in another way.
_FREEZABLE = (CompiledGLM, CompiledCategorical, CompiledCox, CompiledCompetingRisks)


def can_freeze(compiled: Compiled) -> bool:
    return type(compiled) in _FREEZABLE


def check_freezable(compiled: Compiled, function: str) -> None:
    if noisy := list(compiled.table.frame.proxies):
        raise ModelError(
            f"Of {listed(noisy)}, a new patient has only the measurements. Predict from those, with no "
            "replicates=."
        )
    if not can_freeze(compiled):
        raise ModelError(
            f"{function} takes a GLM, a Cox model or CompetingRisks, and this is another kind "
            f"({compiled.title}). For rows in clusters, use lc.GLM(..., cluster=...)."
        )


def compiled_on(source: Any, model: Model, function: str) -> tuple[Compiled, Completions]:
    """The model bound to the data sets but not fitted, since it may have more terms than they have rows."""
    if isinstance(source, Imputations) and model == source.model and (compiled := source._setup.compiled):
        completions = source._setup.for_analysis(source._completions, compiled)
    else:
        completions = completions_of(source, function)
        compiled = model._compile(completions.table)
    check_freezable(compiled, function)
    check_filled(completions, list(compiled.table.roles.values()))
    return compiled, completions


def frozen(fits: Fits, function: str) -> Score:
    """The score with the fits' pooled coefficients."""
    check_freezable(fits.compiled, function)
    if len(fits) > 1 and isinstance(fits.compiled.table, DataSet):
        raise ModelError(
            f"{function} cannot carry a fit from map, weigh, from_frames or from_long to other rows or "
            "times. Fit what lc.impute returned, with any new column in the formula or in derived=."
        )
    if any(fitted.compiled is not fits.compiled for fitted in fits.each):
        raise ModelError(
            f"{function} needs the times, strata and offsets to be observed, and here some were imputed. "
            "Fill in or drop those rows."
        )
    coefficients = np.array([fitted.estimate.coefficients for fitted in fits.each])
    return Template.of(fits.compiled).score(DataSets.of(fits.each[0].estimate.completions), coefficients)


@dataclass(frozen=True)
class Template:
    """A score but for its coefficients. Its own expressions read the columns of the model's table."""

    blank: Score
    # With any sampling weights, which are zero outside a subgroup.
    parts: tuple[Submodel, ...]
    # From the table's numbers to the score's.
    places: dict[int, int]
    stratum: Expr
    strata: int
    # Zero, or minus infinity where a computed category has a level that the fit never saw.
    guard: Expr

    @classmethod
    def of(cls, compiled: Compiled, used: Mask | None = None) -> "Template":
        """If only some features are `used`, the score does without the others' columns."""
        table, first = compiled.table, compiled.outcomes[0]
        features = [one for k, one in enumerate(first.design.features) if used is None or used[k]]
        stratifying = [table.read(name) for name in getattr(compiled, "strata", ())]
        roles = dict.fromkeys(expr.columns(first.offset), "the offset or exposure")
        roles |= dict.fromkeys(stratifying, "a stratum")
        places = {n: place for place, n in enumerate(dict.fromkeys([*expr.columns(*features), *roles]))}
        categories = [
            factor
            for factor in compiled.factors.values()
            if isinstance(factor, Category) and places.keys() >= set(expr.columns(factor.code))
        ]
        coded = {expr.bare_column(factor.code) for factor in categories} | set(stratifying)
        columns = [ScoreColumn.of(table[n], n in coded, roles.get(n)) for n in places]
        offsets: Offsets | None = getattr(compiled, "offsets", None)
        for number in offsets.exposure.columns if offsets else ():
            # Rows that give no exposure get the rate per unit.
            default = None if number in expr.columns(*features) else 1.0
            columns[places[number]] = replace(columns[places[number]], default=default, limits=(0.0, np.inf))
        partial = (
            factor
            for factor in categories
            if (n := expr.bare_column(factor.code)) is None or len(factor.levels) < len(table[n].distinct)
        )
        guard = expr.total(
            *(("log", expr.total(*(expr.equal(one.code, code) for code, _ in one.levels))) for one in partial)
        )
        stratum, strata = _stratum(compiled, stratifying)
        link, labels = _link(compiled)
        blank = Score(
            compiled.title,
            link,
            compiled.kinds,
            tuple(columns),
            _outcome(compiled),
            offset=expr.renumbered(first.offset or 0.0, places),
            stratum=expr.renumbered(stratum, places),
            labels=plain(labels),
        )
        likelihood = compiled.likelihood(compiled.parts)
        assert isinstance(likelihood, Separate)
        parts = likelihood.parts
        if table.subgroup:
            parts = tuple(
                replace(one, weights=expr.product(one.weights, table.subgroup.condition)) for one in parts
            )
        return cls(blank, parts, places, stratum, strata, guard)

    @property
    def features(self) -> tuple[Expr, ...]:
        return self.parts[0].design.features

    def slopes(self, coefficients: Array) -> Array:
        """The coefficients less any shapes, as linear predictors by features."""
        count = sum(len(part.prefixes) for part in self.parts)
        return coefficients[: count * len(self.features)].reshape(count, len(self.features))

    def _linear(self, slopes: Array) -> Expr:
        pairs = zip(slopes.tolist(), self.features, strict=True)
        return expr.total(*(expr.product(slope, feature) for slope, feature in pairs if slope))

    def score(self, data: DataSets, coefficients: Array) -> Score:
        """Takes the core's coefficients for each data set, or one row of them for all."""
        pooled = coefficients.mean(axis=0)
        linear = [self._linear(slopes) for slopes in self.slopes(pooled)]
        own = tuple(expr.renumbered(expr.total(one, self.guard), self.places) for one in linear)
        score = replace(self.blank, linear=own)
        if score.link == "ordinal":
            return replace(score, cut_points=tuple(pooled[len(self.features) :].tolist()))
        return self._with_baselines(score, data, coefficients, linear) if score.link == "hazards" else score

    def _with_baselines(self, score: Score, data: DataSets, coefficients: Array, linear: list[Expr]) -> Score:
        """The data sets' cumulative hazards are pooled on the log scale, as a pooled fit's curves are."""
        family, weights = self.parts[0].family, self.parts[0].weights or 1.0
        assert isinstance(family, families.Cox)
        any_cause = expr.total(*(part.response for part in self.parts))
        _, (time, event, stratum, weight, *eta) = data.evaluate(
            [family.time, any_cause, self.stratum, weights, *linear]
        )
        centres = [float(values[weight > 0].mean()) for values in eta]
        times = [np.unique(time[(event * weight > 0) & (stratum == code)]) for code in range(self.strata)]
        points = [(code, moment) for code, own in enumerate(times) for moment in own.tolist()]
        # The table's own codes are numbered afresh in a bootstrap sample. Rows of no stratum have no weight.
        family = replace(family, stratum=("abs", self.stratum) if self.strata > 1 else None)
        by_set = np.zeros((len(data.cells), len(self.parts), len(points)))
        for which, cells in enumerate(data.cells):
            for cause, slopes in enumerate(self.slopes(coefficients[which % len(coefficients)])):
                offset = ("subtract", self._linear(slopes), centres[cause])
                null = replace(self.parts[cause], family=family, design=Design(), offset=offset)
                with worded_failures():
                    _, rows = _core.baseline(
                        data.columns, data.gapped, cells, core_json(Separate((null,))), points
                    )
                by_set[which, cause] = rows[::2]
        with np.errstate(divide="ignore"):
            pooled = np.where(by_set.all(axis=0), np.exp(np.log(by_set).mean(axis=0)), by_set.mean(axis=0))
        by_stratum = np.split(pooled, np.cumsum([len(own) for own in times])[:-1], axis=1)
        baselines = tuple(
            ScoreBaseline(
                tuple(own.tolist()), tuple(map(tuple, np.maximum.accumulate(values, axis=1).tolist()))
            )
            for own, values in zip(times, by_stratum, strict=True)
        )
        return replace(
            score, baselines=baselines, centres=tuple(centres), horizon=float(time[weight > 0].max())
        )


def _link(compiled: Compiled) -> tuple[Link, tuple[object, ...]]:
    if isinstance(compiled, CompiledGLM):
        link: Any = LINKS[compiled.model.family]
        return link, ()
    if isinstance(compiled, CompiledCategorical):
        return "ordinal" if compiled.is_ordinal else "multinomial", tuple(compiled.labels)
    return "hazards", tuple(compiled.causes) if isinstance(compiled, CompiledCompetingRisks) else ()


def _stratum(compiled: Compiled, numbers: list[int]) -> tuple[Expr, int]:
    """An expression in the stratifying columns that numbers the strata, and how many those are."""
    if not numbers:
        return 0.0, 1
    table = compiled.table
    keys = np.unique(np.column_stack([table[number].values for number in numbers]), axis=0)
    indicators = (
        expr.product(
            float(place), *(expr.equal(expr.column(n), value) for n, value in zip(numbers, key, strict=True))
        )
        for place, key in enumerate(keys, 1)
    )
    return ("subtract", expr.total(*indicators), 1.0), len(keys)


def _outcome(compiled: Compiled) -> ScoreOutcome:
    table, first = compiled.table, compiled.outcomes[0]
    responses = [part.response for part in compiled.outcomes]
    family = compiled.family if isinstance(compiled, CompiledHazards) else None
    time, entry = (family.time, family.entry) if family else (None, None)
    places = {n: place for place, n in enumerate(expr.columns(*responses, first.trials, time, entry))}
    # Another cohort may code its events 1/2 where this one had 0/1, which must not pass unseen.
    has_codes = first.trials is None and not isinstance(first.family, families.Gaussian | families.Poisson)
    has_codes &= not isinstance(first.family, families.NegativeBinomial)
    are_levels = isinstance(compiled, CompiledCategorical | CompiledCompetingRisks)
    coded = [n for n in expr.columns(*responses) if has_codes and (are_levels or table[n].is_two_valued)]
    survey = compiled.sampling.survey if compiled.sampling else None
    own = [None if one is None else expr.renumbered(one, places) for one in (first.trials, time, entry)]
    outcome = ScoreOutcome(
        compiled.left.label,
        tuple(replace(ScoreColumn.of(table[n], n in coded), limits=(-np.inf, np.inf)) for n in places),
        tuple(expr.renumbered(one, places) for one in responses),
        trials=own[0],
        time=own[1],
        entry=own[2],
        survey=tuple(survey or (None, compiled.clusters.name if compiled.clusters else None, None, "fail")),
    )
    if isinstance(compiled, CompiledHazards):
        return replace(outcome, time_label=compiled.outcome.time_label, ties=compiled.family.ties)
    return outcome
