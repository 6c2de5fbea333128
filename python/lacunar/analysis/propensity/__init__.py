"""Propensity score weights, estimated within each imputation (Leyrat et al. 2019)."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lacunar.analysis.propensity.scores import ESTIMANDS, EstimatedWeights, Scores, effective_size
from lacunar.analysis.source import Fits, check_is_a_cohort, design_of, unused_by
from lacunar.data.frames import as_frame
from lacunar.data.sampling import Sampling, Survey
from lacunar.errors import (
    DataError,
    ModelError,
    check_choice,
    collected_warnings,
    listed,
    warn,
)
from lacunar.formula import expr
from lacunar.imputation import analyses
from lacunar.imputation.checks.congeniality import UNFORESEEN
from lacunar.imputation.completed import Completed, data_sets_of, run_of
from lacunar.imputation.data_sets import FromOriginal, OfFrames, WithColumn
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import DataSets
from lacunar.models.base.model import Model
from lacunar.models.regression.glm import GLM
from lacunar.models.survival.competing import CompetingRisks
from lacunar.models.survival.cox import Cox
from lacunar.results.quantities import check_share
from lacunar.results.result import Result

# The share of a group that may lie beyond the other's scores, besides what so few rows leave there by chance.
_BEYOND, _BY_CHANCE = 0.1, 10
# Weights are extreme if a group keeps less than this share of its effective size, or one row has this share
# of the group's weight and this many times its own due.
_LEAST_KEPT, _LARGEST_SHARE, _MANY_TIMES = 0.25, 0.1, 10
_OVERLAP = 'estimand="overlap"'


def weigh(
    source: Any,
    formula: str,
    *,
    estimand: str = "ate",
    trim: float | None = None,
    name: str = "weight",
    weights: Any = None,
) -> Imputations:
    """Adds propensity score weights to each completed data set, and returns those as imputations.

    `describe`, `kaplan_meier` and the like then use the weights, and so does a `GLM` or `Cox` model that
    names them. Standard errors allow for their being estimated. Impute with the outcome, the treatment and
    every confounder.

    Args:
        source: Imputations, or a complete frame, which gives one data set.
        formula: The logistic model of the treatment, such as "treated ~ age + sex".
        estimand: Whose average effect to estimate. With a score of p, the treated and the others get 1 / p
            and 1 / (1 - p) for "ate", everyone; 1 and p / (1 - p) for "att", the treated; and 1 - p and p for
            "overlap", those who might have had either.
        trim: Caps the weights at this quantile, such as 0.99; 0.01 means the same. No row is dropped.
        name: The new column's name.
        weights: A column of sampling weights, which weights the logistic model and multiplies the result. By
            default it is that of the imputation's model, and `False` leaves it out.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ obstruct + age + nodes + differ"), seed=1)
        weighted = lc.weigh(imps, "obstruct ~ age + nodes + differ")
        print(weighted.fit(lc.Cox("Surv(time, status) ~ obstruct", weights="weight")))
    """
    check_choice("estimand", estimand, ESTIMANDS)
    trim = None if trim is None else max(check_share("trim", trim), 1 - trim)
    if isinstance(source, Result | Model):
        raise ModelError("weigh takes the imputations or the data, not a fit or a model.")
    if weights is None:
        check_is_a_cohort(source, "weigh")
    if not isinstance(name, str):
        raise ModelError(f"name= takes the new column's name as text, not {name!r}.")
    data_sets = data_sets_of(source) if isinstance(source, Imputations) else _of_one_frame(source)
    if name in data_sets.frames[0].names:
        raise DataError(
            f"The data already have a column {name!r}. Give the propensity weights another, as in name='ipw'."
        )
    _refuse_intervals(source.model if isinstance(source, Imputations) else None, data_sets)
    # There is no argument for clusters or strata, so other weights leave the imputation's in place.
    design = design_of(source, Survey())._replace(weights=design_of(source, Survey(weights)).weights)
    fits = _propensity_fits(source, GLM(formula, "binomial", weights=design.weights), estimand)
    scores = [Scores(fitted, estimand, trim) for fitted in fits.each]
    capped = "" if trim is None else f", capped at their {trim:g} quantile"
    sampled = "" if design.weights is None else f", times {design.weights!r}"
    where = " in each imputation" if len(scores) > 1 else ""
    notes = [
        f"{name!r} holds propensity weights for {ESTIMANDS[estimand]}{capped}{sampled}, from the logistic "
        f"model {formula}{where}.",
        *(
            note.replace("The outcome is", "The treated are those with")
            for note in _about_the_model(source, fits)
        ),
    ]
    for concern in (concerns := list(_concerns(scores, fits))):
        notes.append(concern)
        warn(concern)
    weighted = Weighted(WithColumn(data_sets, name, [one.weights for one in scores]), run_of(source), notes)
    weighted._weight, weighted._survey, weighted._scores = name, design, scores
    weighted._warned = concerns
    return weighted


def _refuse_intervals(model: Model | None, data_sets: DataSets) -> None:
    """Those who survive longer have more start-stop rows, so the scores would depend on the outcome."""
    name = model.id if isinstance(model, Cox | CompetingRisks) else None
    if name is None or str(name) not in data_sets.frames[0].names:
        return
    if len((subjects := data_sets.read(str(name))[0][0]).distinct) < len(subjects.values):
        raise ModelError(
            f"Propensity weights need one row for each {name!r}, and these are start-stop rows. Weigh one "
            "row for each, and then split or join their intervals with map."
        )


def _of_one_frame(data: Any) -> DataSets:
    return FromOriginal([frame := as_frame(data)], frame)


def _propensity_fits(source: Any, model: GLM, estimand: str) -> Fits:
    try:
        with collected_warnings() as raised:
            fits = Fits(source, model, None, "weigh")
    except DataError as error:
        if "A binary outcome" not in str(error):
            raise
        raise DataError(str(error).replace("A binary outcome", "The treatment")) from None
    compiled = fits.compiled
    if compiled.outcomes[0].trials is not None:
        raise ModelError("weigh needs a row for each subject, and a treatment that is yes or no.")
    for fitted in fits.each:
        if not np.ptp(fitted.rows.values([fitted.compiled.outcomes[0].response])):
            raise DataError(
                f"{compiled.left.label!r} is the same on every row, so there is nobody to compare."
            )
    for message, category in raised:
        # Separation is reported as a lack of overlap, and only "att" cares which group is the treated.
        if "data separate" not in message and (estimand == "att" or "in the alphabet" not in message):
            warn(message, category)
    return fits


def _about_the_model(source: Any, fits: Fits) -> list[str]:
    """The notes on its own standard errors do not apply, since those are not used."""
    own = run._setup.compiled if (run := run_of(source)) else None
    imputed_with = {term for part in (own.parts if own else ()) for term in part.design.terms}
    # A confounder that the outcome's model has is imputed with the treatment in view.
    is_foreseen = imputed_with.issuperset(set(fits.compiled.outcomes[0].design.terms) - {"Intercept"})
    kept = ("The outcome is", "Not estimable", *([] if is_foreseen else [UNFORESEEN]))
    return [note for note in fits.result.notes if note.startswith(kept) and "alphabet" not in note]


def _concerns(scores: Sequence[Scores], fits: Fits) -> Iterator[str]:
    estimand = scores[0].estimand
    each = [list(one.groups()) for one in scores]
    diverging = sorted({name for fit in fits.fits for name in fit._diverging} - {"Intercept"})
    for place, words in enumerate(("treated", "untreated")):
        pairs = [(groups[place], groups[1 - place]) for groups in each]
        beyond = float(np.mean([own.share_beyond(other) for own, other in pairs]))
        # A score of 0 or 1 is no matter of chance, however few have it.
        is_certain = bool(diverging) and any(
            (np.abs(own.propensity - (1 - place)) < 1e-5).any() for own, _ in pairs
        )
        is_many = beyond > _BEYOND + _BY_CHANCE / len(pairs[0][1].weights)
        is_wanted = estimand == "ate" or (estimand == "att" and place == 0)
        if beyond > 0.9 or (is_wanted and (is_many or is_certain)):
            cause = f", since {listed(diverging)} decides the treatment" if diverging else ""
            remedy = "" if beyond > 0.9 else f", or use {_OVERLAP}"
            yield (
                f"The groups do not overlap: {beyond:.1%} of the {words} have a propensity score beyond all "
                f"of the other group's{cause}. No weights can make up for that. Restrict the rows to those "
                f"who could have had either treatment{remedy}."
            )
            break
    for place, words in enumerate(("treated", "untreated") if estimand != "overlap" else ()):
        groups = [both[place] for both in each]
        kept = float(np.mean([effective_size(one.weights) / effective_size(one.sampled) for one in groups]))
        largest = float(np.mean([one.weights.max() / one.weights.sum() for one in groups]))
        due = float(groups[0].sampled.max() / groups[0].sampled.sum())
        if kept < _LEAST_KEPT or largest > max(_LARGEST_SHARE, _MANY_TIMES * due):
            yield (
                f"Some weights are extreme: the {words} keep {kept:.0%} of their effective size, and one row "
                f"has {largest:.0%} of their weight. Intervals may then be too narrow. Use trim=0.99, or "
                f"{_OVERLAP}."
            )


class Weighted(Completed):
    """What `weigh` returns. It has no `_scores` once `map` has changed its rows or its weights."""

    _weight: str
    _scores: Sequence[Scores] = ()

    @property
    def model(self) -> Model | None:
        """The imputation's model with the weights, if it can take them."""
        own: Any = super().model
        takes_weights = own is not None and "weights" in {field.name for field in fields(own)}
        return replace(own, weights=self._weight) if takes_weights else None

    def _mapped(self, data_sets: OfFrames) -> Completed:
        if self._weight not in data_sets.frames[0].names:
            return Completed(data_sets, self._run)
        pairs = zip(*(sets.read(self._weight)[0] for sets in (data_sets, self._data_sets)), strict=True)
        mapped = Weighted(data_sets, self._run, self._notes)
        mapped._weight, mapped._survey, mapped._warned = self._weight, self._survey, self._warned
        if all(np.array_equal(new.values, old.values) for new, old in pairs):
            mapped._scores = self._scores
        elif self._scores:
            mapped._notes.append(
                "The rows or the weights were changed after weighing, so standard errors take the weights as "
                "known, and the groups may no longer be balanced. Use map first, and then weigh."
            )
        return mapped

    def _sampling(self, sampling: Sampling, which: int) -> Sampling:
        is_estimated = self._scores and sampling.survey.weights == self._weight
        return EstimatedWeights(sampling, self._scores[which]) if is_estimated else sampling

    def _fit(self, model: Any, options: analyses.Options) -> Any:
        if options.bootstrap:
            raise ModelError(
                "bootstrap= would hold the weights fixed. Leave it out, or give lc.bootstrap a function "
                "that weighs and fits."
            )
        if self._scores and isinstance(model, Model) and model._survey.weights == self._weight:
            _refuse_intervals(model, self._data_sets)
        result = super()._fit(model, options)
        if model is not None and not isinstance(model, Model):
            result.notes.append("A function's standard errors take the propensity weights as known.")
        return result

    def _remarks(self, model: Model, compiled: Compiled, where: str | None) -> list[str]:
        if model._survey.weights != self._weight:
            concern = (
                f"This fit does not use the propensity weights. Give a GLM or Cox model weights="
                f"{self._weight!r}; or for an unweighted one, fit the imputations that were weighed."
            )
            warn(concern)
            return [concern, *super()._remarks(model, compiled, where)]
        assert self._survey is not None
        as_sampled: Any = model
        notes = [
            *self._notes,
            *super()._remarks(replace(as_sampled, weights=self._survey.weights), compiled, where),
        ]
        # With no survey weights to put back, that fit has no design, and has been told so.
        if self._survey.weights is not None and (
            ignored := [name for name in self._survey.names[1:] if name not in model._survey.names]
        ):
            notes.append(
                f"This fit ignores {listed(ignored)}, which is part of the sampling design. To use it, give "
                "this model the same options as the imputation's."
            )
        follow_up = compiled.follow_up.features if compiled.follow_up else ()
        outcome = [compiled.table[n].name for n in expr.columns(compiled.outcomes[0].response, *follow_up)]
        if (unused := unused_by(self, outcome)) and self._run is not None and self._run._setup.imputed:
            notes.append(
                f"The imputation did not use the outcome {listed(unused)}, so its confounders remove too "
                "little of the confounding. Impute with a model of the outcome."
            )
            warn(notes[-1])
        return notes
