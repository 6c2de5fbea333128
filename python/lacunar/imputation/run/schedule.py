"""From an imputation model to the ordered steps of a sweep. Nothing here picks a default."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import assert_never

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import ImputationModel, JointModel, LatentModel, Skip, Split, Target
from lacunar.imputation.run import identifiability
from lacunar.imputation.run.steps import (
    Assign,
    Coefficients,
    Draw,
    Fill,
    Impute,
    Joint,
    JointSummary,
    Mean,
    Monitor,
    Refit,
    Step,
    Variances,
    Watched,
)
from lacunar.native import Json
from lacunar.records import Record, each
from lacunar.submodels.computed_predictors import Components, Hazard, RandomIntercepts, Total, Working
from lacunar.submodels.families import Gaussian
from lacunar.submodels.latent import Alignment, Interweaving, Recentring
from lacunar.submodels.submodel import Submodel
from lacunar.submodels.supports import Constant, Donors, External, Interval, ObservedValues, Shuffled, Tree

_MOST_WATCHED_LEVELS = 10
# After a refit the current value is stale, so the slice step from it must be all but out of reach.
_TRIES_WHEN_STALE = 1 << 20
# Markov steps for a first parameter draw to forget the mode, when no later sweep will help it to.
WARM_UP = 10
_PILOT_ROUNDS = 2
_FEW_TARGETS = 20


class Schedule:
    """A chain runs `fills` and `start` once, then `sweep` and `monitors` again and again."""

    def __init__(self, model: ImputationModel, table: Table) -> None:
        self.model, self.table = model, table
        self.fills = list(_fills(model))
        self.start: list[Step] = list(_first_assignments(model))
        self.sweep: list[Step] = []
        self.monitors: list[Monitor] = []
        self.watched: list[Watched] = []
        # The submodels whose parameters the sweep has drawn so far.
        self._drawn: dict[Submodel, None] = {}
        # The working columns that are up to date at the end of the sweep so far.
        self._fresh: list[Hazard | Total] = []

        if model.components:
            self.start.append(model.components)
            self.sweep.append(model.components)
        if model.joint:
            self._add_joint(model.joint)
        if model.latent:
            self._add_latent(model.latent)
        for target in model.targets:
            if target.parts:
                self._add_target(target)
        for split in model.splits:
            self._add_split(split)
        if any(skip.timing == "masked" for skip in model.skips):
            self.sweep += map(_assignment, model.skips)
        if model.latent and model.latent.alignment:
            self.sweep.append(model.latent.alignment)
        self._watch_parameters()
        self.seldom_together = identifiability.seldom_together(model, table, self.hopeless)
        for first, second in self.seldom_together:
            self._watch_relation(first, second)

    def _add_joint(self, joint: JointModel) -> None:
        self._add(Joint(joint.variables, joint.predictors.features, joint.sets))
        # In the order of the core's summary.
        summary = {
            joint.predictors.names[-1]: True,
            "explained_share": len(joint.variables) > 1,
            "set_variance": joint.sets is not None,
        }
        coordinate = 0
        for variable in joint.variables:
            self._watch_mean(variable.column)
            if len(variable.features) == 1:
                places = {name: 3 * coordinate + k for k, name in enumerate(summary) if summary[name]}
                self.monitors.append(JointSummary(tuple(places.values())))
                self.watched += [Watched(f"{self.table[variable.column].name}/{name}") for name in places]
            coordinate += len(variable.features)

    def _add_latent(self, latent: LatentModel) -> None:
        model = self.model
        refit = Refit(latent.likelihood, (latent.conditional, *model.outcomes), "mode")
        impute = Impute(latent.columns, latent.conditional, model.outcomes, latent.support, model.latent_by)
        if latent.certain is not None:
            impute = replace(impute, rows=expr.negated(latent.certain))
            self.start += _certainties(model)
        # The outcome may read cluster means, which must be there for the first fit.
        for auxiliary in model.auxiliaries:
            if auxiliary.regression in model.outcomes:
                self._update(auxiliary.working)
        self.start += [refit, impute]
        if latent.alignment:
            self.start.append(latent.alignment)
        self._update_auxiliaries()
        self._draw(latent.factors)
        impute = replace(impute, factors=(*model.outcomes, *latent.factors))
        steps: list[Step]
        if model.draws == "bootstrap":
            steps = [replace(refit, draw="bootstrap"), replace(impute, tries=_TRIES_WHEN_STALE)]
        else:
            # Each move leaves stale some parameters, which must be drawn before they are next used.
            before = [move for move in latent.moves if isinstance(move, Recentring)]
            after = [move for move in latent.moves if isinstance(move, Interweaving)]
            steps = [*before, impute, *after]
            if before:
                # An outer level's intercepts have drawn the outcome's, before these moves.
                self._drawn = {submodel: None for submodel in self._drawn if submodel not in model.outcomes}
        for step in steps:
            self._add(step)
        for number in latent.columns:
            self._watch_mean(number)

    def _add_target(self, target: Target) -> None:
        if any(auxiliary.regression in target.factors for auxiliary in self.model.auxiliaries):
            self._update_auxiliaries()
        if target.block[:1] == (target.column,):
            # No fit may see the block when it is half drawn.
            for member in (one for one in self.model.targets if one.column in target.block):
                self._update(member.working)
                self._draw(part.conditional for part in member.parts if not isinstance(member.support, Tree))
        for part in target.parts:
            self._update(target.working)
            impute = Impute((target.column,), part.conditional, target.factors, target.support, target.by)
            self._add(replace(impute, rows=part.rows, between=target.between))
            if target.shifted is not None:
                self._add(Assign(target.column, part.rows or expr.ONE, target.shifted))
        for skip in self.model.skips:
            if skip.column == target.column and skip.timing == "follows":
                self._add(_assignment(skip))
        if target.role == "event":
            self.sweep += _certainties(self.model)
        self._watch_mean(target.column)
        conditional = target.parts[0].conditional
        varies = bool(expr.columns(conditional.response)) and not isinstance(target.support, Tree | External)
        if isinstance(conditional.family, Gaussian) and target.role != "outcome" and varies:
            self.monitors.append(Variances(conditional))
            self.watched.append(
                Watched(f"residual_variance({self.table[target.column].name})", column=target.column)
            )

    def _add_split(self, split: Split) -> None:
        for share in split.shares:
            self._update(share.working)
            self._add(Impute((share.column,), share.conditional, (), Donors(), share.by, share.rows))
        for remainder in split.remainders:
            self._add(Assign(remainder.column, remainder.rows, remainder.value))

    def _draw(self, submodels: Iterable[Submodel]) -> None:
        """Draws the parameters that this sweep has not drawn yet."""
        for submodel in submodels:
            if submodel not in self._drawn:
                self._drawn[submodel] = None
                self.sweep.append(Draw(submodel, "mode" if submodel.estimated else self.model.draws))

    def _add(self, step: Step) -> None:
        """Appends a step, after the draws that it needs."""
        if isinstance(step, Refit):
            self._drawn |= dict.fromkeys(step.submodels)
        if isinstance(step, Recentring) and step.outcome:
            self._drawn[step.outcome] = None
        if isinstance(step, Impute):
            # A submodel within a support borrows the conditional's parameters.
            self._drawn |= dict.fromkeys(each(step.support, Submodel))
        # A tree's conditional only holds its predictors, unless a random intercept's step draws it.
        is_a_tree = isinstance(step, Impute) and isinstance(step.support, Tree)
        self._draw(_submodels(step)[1:] if is_a_tree else _submodels(step))
        self.sweep.append(step)
        if isinstance(step, Impute):
            self._fresh = [column for column in self._fresh if not set(step.columns) & set(_inputs(column))]

    def _update_auxiliaries(self) -> None:
        for auxiliary in self.model.auxiliaries:
            self._update(auxiliary.working)

    def _update(self, working: Sequence[Working]) -> None:
        """Brings working columns up to date. A chain keeps only its random intercepts between sweeps."""
        intercepts = [
            one for one in working if isinstance(one, RandomIntercepts) and one.effects not in self._drawn
        ]
        for one in working:
            if isinstance(one, RandomIntercepts):
                continue
            if one not in self.start:
                self.start += [*(Draw(submodel, "mode") for submodel in _submodels(one)), one]
            if one not in self._fresh:
                self._add(one)
                self._fresh.append(one)
        # Each move leaves the regression's parameters stale, so all moves come before its draw.
        others = [self._add_moves(one) for one in intercepts]
        for one, readers in zip(intercepts, others, strict=True):
            self._add(Impute((one.into,), one.effects, (one.regression, *readers), Interval(), one.by))

    def _add_moves(self, intercepts: RandomIntercepts) -> tuple[Submodel, ...]:
        """Returns the regressions that read them in place of a cluster mean, and so are factors of theirs."""
        readers = [
            one
            for one in self.model.auxiliaries
            if one.regression != intercepts.regression and intercepts.into in one.regression.design.columns
        ]
        for reader in readers:
            self._update([one for one in reader.working if not isinstance(one, RandomIntercepts)])
        others = tuple(reader.regression for reader in readers)
        for move in intercepts.moves:
            self._add(replace(move, factors=others))
        return others

    def _watch_mean(self, number: int) -> None:
        column, value = self.table[number], expr.column(number)
        if not len(column.gaps):
            return
        seen = column.as_measured[~np.isnan(column.as_measured)]
        means = [(f"mean({column.name})", value, seen)]
        if column.kind == "category":
            levels = list(enumerate(column.levels))[1:_MOST_WATCHED_LEVELS]
            means = [
                (f"share({column.name} == {label!r})", expr.equal(value, k), seen == k) for k, label in levels
            ]
        for name, of, values in means:
            error = float(values.std()) * len(column.values) ** 0.5 / len(column.gaps) if len(seen) else 0.0
            self.monitors.append(Mean(number, of))
            self.watched.append(Watched(name, "mean", number, error))

    def _watch_relation(self, first: int, second: int) -> None:
        """Over the first one's gaps. Their means could settle long before it does."""
        product = expr.product(*(_standardised(self.table[number], number) for number in (first, second)))
        self.monitors.append(Mean(first, product))
        self.watched.append(
            Watched(f"covariation({self.table[first].name}, {self.table[second].name})", column=first)
        )

    def _watch_parameters(self) -> None:
        model = self.model
        analysis = [model.latent.conditional, *model.outcomes] if model.latent else model.outcomes
        for submodel in analysis:
            if submodel in self._drawn:
                for monitor, names in (
                    (Coefficients(submodel), submodel.coefficient_names),
                    (Variances(submodel), submodel.variance_names),
                ):
                    if names:
                        self.monitors.append(monitor)
                        self.watched += map(Watched, names)
        for submodel in model.missingness:
            self.monitors.append(Coefficients(submodel))
            for name, feature in zip(submodel.coefficient_names, submodel.design.features, strict=True):
                plain = self._has_no_units(feature)
                self.watched.append(Watched(name, "missingness_log_odds" if plain else "missingness_slope"))

    def _has_no_units(self, feature: Expr) -> bool:
        """Whether it is the intercept, or marks one class of the latent variable."""
        latent = self.model.latent.columns if self.model.latent else ()
        marks_a_class = isinstance(feature, tuple) and feature[0] == "equal"
        return feature == expr.ONE or (marks_a_class and set(expr.columns(feature)) <= set(latent))

    @cached_property
    def submodels(self) -> list[Submodel]:
        """In the order of their numbers in the core."""
        return list(dict.fromkeys(one for step in (*self.start, *self.sweep) for one in _submodels(step)))

    @cached_property
    def hopeless(self) -> frozenset[int]:
        """A wide table's columns that the data do not identify. A survey has many, and none is awaited."""
        is_wide = len(self.model.targets) > _FEW_TARGETS and not self.model.outcomes
        return frozenset(identifiability.causes(self.model, self.table) if is_wide else ())

    @cached_property
    def single_sweep(self) -> bool:
        """Whether no step depends on an earlier sweep."""
        if self.model.latent or self.model.joint or self.model.components:
            return False
        # A covariance over visits has no exact posterior draw, only a Markov step.
        is_walked = self.model.draws == "posterior" and any(submodel.spans_rows for submodel in self._drawn)
        conditionals = dict.fromkeys(step.conditional for step in self.sweep if isinstance(step, Impute))
        return not (is_walked or any(map(self._reads_imputed_values, {**self._drawn, **conditionals})))

    @property
    def has_a_pilot(self) -> bool:
        """Whether chains start from shared estimates. These Markov chains have starts of their own."""
        return not (
            self.model.latent or self.model.joint or any(submodel.spans_rows for submodel in self._drawn)
        )

    def _reads_imputed_values(self, submodel: Submodel) -> bool:
        """Whether its fit, or a draw from it, depends on what an earlier sweep imputed."""
        gapped = {fill.column for fill in self.fills}
        if gapped & set(submodel.reads) or len(gapped & set(expr.columns(submodel.response))) > 1:
            return True
        fitted = (
            np.ones(self.table.rows) if submodel.rows is None else self.table.evaluate([submodel.rows])[0]
        )
        responses = gapped & set(expr.columns(submodel.response))
        return any(fitted[self.table[number].gaps].any() for number in responses)

    @property
    def signature(self) -> tuple[str, ...]:
        """The steps, then the submodels. Where it is the same, each step's memory means the same."""
        return tuple(part.tag for part in self.sweep) + tuple(
            submodel.signature for submodel in self.submodels
        )

    @cached_property
    def _numbers(self) -> dict[Submodel, int]:
        return {submodel: number for number, submodel in enumerate(self.submodels)}

    def written(self, record: Record) -> Json:
        """The `default` for `json.dumps`. Steps and monitors refer to submodels by number."""
        return self._numbers[record] if isinstance(record, Submodel) else record.for_core()

    def shared_for_core(self) -> dict[str, Json]:
        """What all steps share."""
        masked = (skip for skip in self.model.skips if skip.timing == "masked")
        return {
            "submodels": [submodel.for_core() for submodel in self.submodels],
            "definitions": [(skip.column, _mask(skip)) for skip in masked],
            "subjects": self.model.subjects,
        }

    def json(self) -> str:
        """The core's `Plan`."""
        plan = {
            **self.shared_for_core(),
            "fills": self.fills,
            "start": self.start,
            "sweep": self.sweep,
            "monitors": self.monitors,
            "warm_up": WARM_UP if self.single_sweep else 0,
            "pilot_rounds": (0 if self.single_sweep else _PILOT_ROUNDS) if self.has_a_pilot else None,
        }
        return json.dumps(plan, default=self.written)


def _standardised(column: Column, number: int) -> Expr:
    """By its observed values. An unordered category stands for being at its commonest level."""
    value, seen = expr.column(number), column.as_measured[~np.isnan(column.as_measured)]
    if column.kind == "category" and not column.ordered:
        commonest = int(np.bincount(seen.astype(int)).argmax())
        value, seen = expr.equal(value, commonest), 1.0 * (seen == commonest)
    return ("divide", ("subtract", value, float(seen.mean())), float(seen.std()))


def _fills(model: ImputationModel) -> Iterator[Fill]:
    """In the order of `model.gapped`."""
    if places := model.places:
        yield Fill(places.column, Shuffled(places.ordered), places.by)
    for intercepts in model.intercepts:
        yield Fill(intercepts.into, Constant(0.0), intercepts.by)
    for target in model.targets:
        yield Fill(
            target.column, ObservedValues(target.pool) if target.start is None else Constant(0.0), target.by
        )
    if latent := model.latent:
        yield from (Fill(number, latent.source, model.latent_by) for number in latent.columns)


def _first_assignments(model: ImputationModel) -> Iterator[Assign]:
    for target in model.targets:
        if target.start is not None:
            yield Assign(target.column, expr.ONE, target.start)
        if shared := target.subject_value:
            yield Assign(target.column, shared.known, expr.column(shared.column))
    for intercepts in model.intercepts:
        yield Assign(intercepts.into, expr.ONE, expr.column(intercepts.start))
    yield from map(_assignment, model.skips)


def _certainties(model: ImputationModel) -> list[Assign]:
    latent = model.latent
    return [Assign(latent.columns[0], latent.certain, 1.0)] if latent and latent.certain is not None else []


def _assignment(skip: Skip) -> Assign:
    return Assign(skip.column, skip.rows, skip.otherwise)


def _mask(skip: Skip) -> Expr:
    """What the column would be under trial values of the columns in its condition."""
    asked = expr.product(expr.negated(skip.rows), expr.column(skip.column))
    return expr.total(asked, expr.product(skip.rows, skip.otherwise))


def _submodels(step: Step) -> tuple[Submodel, ...]:
    """Those whose parameters it sets or reads."""
    match step:
        case Draw() | Hazard():
            return (step.submodel,)
        case Refit():
            return step.submodels
        case Impute():
            # A factor that spans rows accepts what the others propose, so it comes last.
            factors = sorted(step.factors, key=lambda factor: factor.spans_rows)
            return (step.conditional, *factors, *each(step.support, Submodel))
        case Recentring():
            return (step.effects, *step.factors, *([step.outcome] if step.outcome else []))
        case Interweaving():
            return (step.effects, *step.factors, step.outcome)
        case Assign() | Joint() | Alignment() | Total() | Components():
            return ()
    assert_never(step)


def _inputs(working: Hazard | Total) -> list[int]:
    return expr.columns(working.of if isinstance(working, Total) else working.submodel.response)
