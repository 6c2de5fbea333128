"""A short chain that completes the data, and the score tests of each regression on those.

Rows with no gaps are a selected sample, in which even a true model misfits.
"""

from collections.abc import Iterator
from math import erfc, sqrt
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.checks import between_rows, censoring, score_tests, survival_tests
from lacunar.imputation.model import Misfit
from lacunar.imputation.run.driver import Driver, Residuals
from lacunar.imputation.setup import Setup
from lacunar.models.survival.parametric import CompiledParametric
from lacunar.native import Array
from lacunar.submodels.families import Cox, Effects, Parametric
from lacunar.submodels.submodel import Submodel

_MOST_ROWS = 5000
# So many regressions' designs are held in memory together.
_AT_ONCE = 64
# In standard errors, a bias grows with the test statistic and with the share of rows that are imputed. Their
# product must reach this.
_MATTERS = 0.5
# In widths of a column's observed range, beyond its ends.
_FAR = 0.5
# A term rests on a tail if this share of the rows holds half of its information.
_TAIL = 0.01


class Verdict(NamedTuple):
    # For each regression, the column that it is for.
    columns: list[str | None]
    # For each fault that is big enough to matter, a bound on the chance of so bad a one.
    chances: dict[Misfit, float]
    # The columns whose imputed values lay far beyond the observed ones, and those whose terms rest on a tail.
    strays: list[str]
    in_a_tail: set[str]

    def below(self, of_outcomes: float, of_covariates: float) -> list[Misfit]:
        """The worst first."""
        in_order = sorted(self.chances, key=self.chances.__getitem__)
        return [one for one in in_order if self.chances[one] < (of_covariates if one.column else of_outcomes)]


class Trial:
    """One chain, and the regressions that are to be tested on the data that it completes."""

    def __init__(self, setup: Setup, driver: Driver, columns: list[int]) -> None:
        self.setup, self.driver, self.chain = setup, driver, driver.new(1, 0)
        table, model = setup.chain_table, setup.model
        self.columns = [number for number in columns if len(table[number].gaps)]
        incomplete = len(np.unique(np.concatenate([table[number].gaps for number in columns])))
        # Each with the column that it is for, and the number of imputed rows that rest on it.
        self.incomplete = incomplete
        outcomes = model.wider_outcomes or model.outcomes
        analysis = [*outcomes, *([model.latent.conditional] if model.latent else [])]
        # In a sample that is rich in cases, the residuals of a true model are not centred.
        compiled = setup.compiled
        has_rows = model.method == "smc" and compiled and compiled.has_row_densities and not compiled.sample
        found: dict[Submodel, tuple[str | None, int]] = {
            one: (None, incomplete) for one in analysis if has_rows and not isinstance(one.family, Effects)
        }
        for target in model.targets:
            if target.column in columns and target.role != "outcome":
                column = table[target.column]
                found |= {part.conditional: (column.name, len(column.gaps)) for part in target.parts}
        # A complete auxiliary is no target, but its regression is a factor of the columns that are.
        for auxiliary in model.auxiliaries if model.method == "smc" else ():
            if auxiliary.regression not in model.likelihoods:
                found.setdefault(auxiliary.regression, (None, incomplete))
        covariates = (target for target in model.targets if target.role == "covariate")
        self.covariates = {
            part.conditional: one.column for one in covariates if has_rows and outcomes for part in one.parts
        }
        self.regressions = {one: about for one, about in found.items() if one in setup.schedule.submodels}

    def _residuals(self) -> Iterator[tuple[Submodel, Residuals, tuple[str | None, int]]]:
        setup, cells = self.setup, self.chain.cells
        regressions = list(self.regressions)
        for some in (regressions[first : first + _AT_ONCE] for first in range(0, len(regressions), _AT_ONCE)):
            each = self.driver.residuals(cells[0], some, _MOST_ROWS)
            yield from zip(some, each, map(self.regressions.__getitem__, some), strict=True)
        for regression, residuals in between_rows.regressions(setup.model, self._completions, _MOST_ROWS):
            yield regression, residuals, (None, self.incomplete)

    def after(self, sweeps: int) -> Verdict:
        table, has_kernels = self.setup.chain_table, self.setup.model.method == "smc"
        verdict = Verdict([], {}, list(dict.fromkeys(self._run(sweeps))), set())
        of_censoring = self._of_censoring()
        for regression, residuals, (name, imputed) in self._residuals():
            verdict.columns.append(name)
            if name is None and has_kernels:
                verdict.in_a_tail.update(table[n].name for n in _resting_on_a_tail(regression, residuals))
            with np.errstate(all="ignore"):
                within = score_tests.tests(
                    regression, residuals, has_kernels, self._wanted(regression, residuals)
                )
                tests = [
                    t
                    for t in (
                        *within,
                        *self._between_rows(regression, residuals),
                        *self._over_time(regression, residuals),
                        *of_censoring.get(regression, ()),
                    )
                    if np.isfinite(t.statistic)
                ]
            statistic, fault = max(
                tests, key=lambda test: abs(test.statistic), default=score_tests.Test(0.0, "")
            )
            on_all_rows = abs(statistic) * np.sqrt(max(table.rows / _MOST_ROWS, 1))
            if on_all_rows * imputed / table.rows > _MATTERS:
                # Bonferroni's bound.
                chance = len(tests) * erfc(abs(statistic) / sqrt(2))
                verdict.chances[Misfit(name, f"{regression.label} {fault}")] = chance
        return verdict

    @property
    def _completions(self) -> Completions:
        return Completions(self.setup.chain_table, self.setup.model.gapped, self.chain.cells)

    def _completed(self, expressions: list[Expr], residuals: Residuals) -> list[Array]:
        return [self._completions.evaluate([one], 0)[0][residuals.rows] for one in expressions]

    def _wanted(self, regression: Submodel, residuals: Residuals) -> dict[str, Array]:
        """A covariate's regression must allow whatever the analysis looks for among its predictors."""
        if regression not in self.covariates or residuals.rows is None:
            return {}
        usable = set(regression.design.columns)
        terms = {
            name: feature
            for name, feature in self.setup.model.outcomes[0].design.items()
            if not expr.is_main_effect(feature)
            if usable.issuperset(expr.columns(feature))
        }
        return dict(zip(terms, self._completed(list(terms.values()), residuals), strict=True))

    def _of_censoring(self) -> dict[Submodel, list[score_tests.Test]]:
        if (compiled := self.setup.compiled) is None or not self.covariates:
            return {}
        with np.errstate(all="ignore"):
            found = censoring.tests(compiled, self.setup.model.outcomes, self._completions, _MOST_ROWS)
        return {regression: found.get(number, []) for regression, number in self.covariates.items()}

    def _between_rows(self, regression: Submodel, residuals: Residuals) -> Iterator[score_tests.Test]:
        """Whether rows are more alike than it allows: those of a matched set, or a subject's over time."""
        table, compiled, sequence = self.setup.chain_table, self.setup.compiled, self.setup.model.sequence
        sets = (
            compiled.clusters if compiled and compiled.clusters and not compiled.clusters.repeated else None
        )
        if residuals.rows is None or not (sequence or sets) or self.setup.model.places:
            return
        if len(residuals.rows) == _MOST_ROWS:
            (residuals,) = self.driver.residuals(self.chain.cells[0], [regression], table.rows)
        if sets:
            yield score_tests.of_clusters(
                residuals, sets.codes, np.ones(table.rows), "misses what a set shares"
            )
        elif sequence:
            codes, places = (table[number].values for number in sequence)
            along = places - (np.bincount(codes.astype(np.intp)) - 1)[codes.astype(np.intp)] / 2
            fault = "misses that each subject has a trend of its own"
            yield score_tests.of_clusters(residuals, codes.astype(np.intp), along, fault)

    def _over_time(self, regression: Submodel, residuals: Residuals) -> Iterator[score_tests.Test]:
        """Whether hazards are proportional, or a parametric baseline fits."""
        compiled, family = self.setup.compiled, regression.family
        if isinstance(family, Cox) and family.competing is None:
            yield from survival_tests.of_proportional_hazards(regression, residuals)
        if isinstance(compiled, CompiledParametric) and isinstance(family, Parametric):
            drawn = self.chain.parameters[regression][0]
            event, log_time = self._completed([regression.response, family.log_time], residuals)
            if np.isfinite(drawn).all() and event.any():
                hazard = compiled.cumulative_hazards(drawn, residuals.features.T, np.exp(log_time))
                if np.isfinite(np.log(hazard)).all():
                    yield from survival_tests.of_the_hazard(event, hazard, bool(regression.shapes))

    def _run(self, sweeps: int) -> Iterator[str]:
        """Goes on to this many, and names each column that strays far beyond its observed range."""
        setup, table = self.setup, self.setup.chain_table
        for sweep in range(self.chain.sweeps, 1 if setup.schedule.single_sweep else sweeps):
            self.chain = self.driver.advance(self.chain, sweep + 1)
            completions = self._completions
            for number in self.columns:
                if reach(table[number], completions.imputed(number)) > _FAR:
                    yield table[number].name


def reach(column: Column, drawn: Array) -> float:
    """How far these values lie beyond the observed ones, in widths of their range."""
    low, high = column.distinct[[0, -1]]
    return float(max(low - drawn.min(), drawn.max() - high) / ((high - low) or np.inf))


def _resting_on_a_tail(regression: Submodel, residuals: Residuals) -> Iterator[int]:
    """The columns of each curve or product whose coefficient a few extreme rows decide."""
    weight = residuals.information[0].clip(1e-12)
    for feature, values in zip(regression.design.features, residuals.features, strict=False):
        if not expr.is_main_effect(feature) and len(np.unique(values)) > 2:
            shares = np.sort(weight * (values - np.average(values, weights=weight)) ** 2)
            if 2 * shares[-1 - int(_TAIL * len(shares)) :].sum() > shares.sum():
                yield from expr.columns(feature)
