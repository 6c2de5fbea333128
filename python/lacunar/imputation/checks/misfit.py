"""Whether the data bear out the regressions of a compatible kernel.

Rows with no gaps are a selected sample, in which even a true model misfits. So a short chain completes the
data, and each regression gets score tests on those. A fault must be beyond chance, and big enough to matter.
"""

from collections.abc import Iterator
from itertools import combinations
from math import erfc, sqrt
from typing import NamedTuple

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.imputation.model import Misfit
from lacunar.imputation.run.driver import Driver, Residuals
from lacunar.imputation.setup import Setup
from lacunar.native import Array, products
from lacunar.submodels.families import Flexible, Gaussian, Poisson
from lacunar.submodels.submodel import Submodel

_SWEEPS, _MOST_ROWS, _MOST_IN_PRODUCTS = 6, 5000, 12
# Chained equations are fitted to observed values, and need the trial only to fill their predictors.
_SWEEPS_OF_CHAINED = 1
# In many rows, what is left of a slow chain's start can pass for a misfit. One that is not plain must last.
_ROWS_THAT_SHOW_A_START, _LONGER, _PLAIN = 2500, 30, 1e-20
# The chance that true regressions fail any test. Once one has failed, each of the others has the laxer level.
_LEVEL, _LAXER_LEVEL = 0.01, 0.05
# In standard errors, a bias grows with the test statistic and with the share of rows that are imputed. Their
# product must reach this.
_MATTERS = 0.5
# In widths of a column's observed range, beyond its ends.
_FAR = 0.5
# A term rests on a tail if this share of the rows holds half of its information.
_TAIL = 0.01


class _Test(NamedTuple):
    """Standard normal, if the regression is right."""

    statistic: float
    fault: str


class _Verdict(NamedTuple):
    # For each fault that is big enough to matter, a bound on the chance of so bad a one.
    chances: dict[Misfit, float]
    # The columns whose imputed values lay far beyond the observed ones, and those whose terms rest on a tail.
    strays: list[str]
    in_a_tail: set[str]

    def is_below(self, level: float) -> bool:
        return min(self.chances.values(), default=1.0) < level


def found(setup: Setup, driver: Driver, columns: list[int]) -> tuple[Misfit, ...]:
    """In the outcome's regressions, and in those of these columns. The answer depends on no seed."""
    trial, has_kernels = _Trial(setup, driver, columns), setup.model.method == "smc"
    chances, strays, in_a_tail = first = trial.after(_SWEEPS if has_kernels else _SWEEPS_OF_CHAINED)
    # Values that a misfit has made the kernel invent also hide that misfit.
    strict = _LEVEL / max(len(trial.regressions), 1)
    if not first.is_below(strict if has_kernels and not strays else _LAXER_LEVEL):
        return ()
    if has_kernels and not first.is_below(_PLAIN) and setup.table.rows > _ROWS_THAT_SHOW_A_START:
        later = trial.after(_LONGER)
        if not (later.is_below(_LAXER_LEVEL) or (later.strays and first.is_below(strict**2))):
            return ()
    failed = [misfit for misfit in sorted(chances, key=chances.__getitem__) if chances[misfit] < _LAXER_LEVEL]
    of_the_outcome = [misfit for misfit in failed if misfit.column is None]
    failed += [
        Misfit(name, f"the model for {name!r} gives values far beyond the observed ones")
        for name in strays
        if name not in (misfit.column for misfit in failed)
    ]
    # A true outcome model reaches a tail that no donor has, which outweighs the covariate's own misfit.
    return tuple(of_the_outcome[:1] or (misfit for misfit in failed if misfit.column not in in_a_tail))


class _Trial:
    """One chain, and the regressions that are to be tested on the data that it completes."""

    def __init__(self, setup: Setup, driver: Driver, columns: list[int]) -> None:
        self.setup, self.driver, self.chain = setup, driver, driver.new(1, 0)
        table, model = setup.chain_table, setup.model
        self.columns = [number for number in columns if len(table[number].gaps)]
        incomplete = len(np.unique(np.concatenate([table[number].gaps for number in columns])))
        # Each with the column that it is for, and the number of imputed rows that rest on it.
        found: dict[Submodel, tuple[str | None, int]] = dict.fromkeys(model.outcomes, (None, incomplete))
        for target in model.targets:
            if target.column in columns and target.role != "outcome":
                column = table[target.column]
                found[target.parts[0].conditional] = (column.name, len(column.gaps))
        self.regressions = {one: about for one, about in found.items() if one in setup.schedule.submodels}

    def after(self, sweeps: int) -> _Verdict:
        table, has_kernels = self.setup.chain_table, self.setup.model.method == "smc"
        verdict = _Verdict({}, list(dict.fromkeys(self._run(sweeps))), set())
        each = self.driver.residuals(self.chain.cells[0], list(self.regressions), _MOST_ROWS)
        for (regression, (name, imputed)), residuals in zip(self.regressions.items(), each, strict=True):
            if name is None and has_kernels:
                verdict.in_a_tail.update(table[n].name for n in _resting_on_a_tail(regression, residuals))
            with np.errstate(all="ignore"):
                tests = [t for t in _tests(regression, residuals, has_kernels) if np.isfinite(t.statistic)]
            statistic, fault = max(tests, key=lambda test: abs(test.statistic), default=_Test(0.0, ""))
            on_all_rows = abs(statistic) * np.sqrt(max(table.rows / _MOST_ROWS, 1))
            if on_all_rows * imputed / table.rows > _MATTERS:
                # Bonferroni's bound.
                chance = len(tests) * erfc(abs(statistic) / sqrt(2))
                verdict.chances[Misfit(name, f"{regression.label} {fault}")] = chance
        return verdict

    def _run(self, sweeps: int) -> Iterator[str]:
        """Goes on to this many, and names each column that strays far beyond its observed range."""
        setup, table = self.setup, self.setup.chain_table
        for sweep in range(self.chain.sweeps, 1 if setup.schedule.single_sweep else sweeps):
            self.chain = self.driver.advance(self.chain, sweep + 1)
            completions = Completions(table, setup.model.gapped, self.chain.cells)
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
    for feature, values in zip(regression.design.features, residuals.features, strict=True):
        if not expr.is_main_effect(feature) and len(np.unique(values)) > 2:
            shares = np.sort(weight * (values - np.average(values, weights=weight)) ** 2)
            if 2 * shares[-1 - int(_TAIL * len(shares)) :].sum() > shares.sum():
                yield from expr.columns(feature)


def _tests(regression: Submodel, residuals: Residuals, needs_its_shape: bool) -> Iterator[_Test]:
    family, (features, eta, scores, information) = regression.family, residuals
    if scores.shape[1] < 2 * len(features) + 20:
        return
    inputs = dict(_inputs(regression, features))
    for fitted, score, weight in zip(eta, scores, information.clip(0), strict=True):
        along = {"the fitted value": _normal_scores(fitted), **inputs}
        yield from _of_the_mean(along, features, score, weight)
        if isinstance(family, Gaussian | Flexible):
            residual = (score - score.mean()) / score.std()
            yield from _of_the_spread(along, residual)
            # A flexible regression fits its own shape, and matching has that of its donors.
            yield from _of_the_shape(residual) if isinstance(family, Gaussian) and needs_its_shape else ()
        elif isinstance(family, Poisson) or regression.trials is not None:
            excess = score**2 - weight
            variance = max((excess**2).sum(), (2 * weight**2 + weight).sum())
            how = "less" if excess.sum() > 0 else "more"
            yield _Test(excess.sum() / np.sqrt(variance), f"expects {how} variation than the counts have")


def _inputs(regression: Submodel, features: Array) -> Iterator[tuple[str, Array]]:
    """The normal scores of each column that it reads, or of each level of a category."""
    seen = set()
    for (name, feature), values in zip(regression.design.items(), features, strict=True):
        read = expr.columns(feature)
        is_a_level = isinstance(feature, tuple) and feature[0] == "equal"
        if len(read) == 1 and (is_a_level or read[0] not in seen):
            seen.add(read[0])
            yield name, _normal_scores(values)


def _normal_scores(values: Array) -> Array:
    from scipy.special import ndtri

    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores: Array = ndtri((counts.cumsum() - counts / 2) / len(values))[places]
    scores -= scores.mean()
    return scores


def _of_the_mean(along: dict[str, Array], features: Array, score: Array, weight: Array) -> Iterator[_Test]:
    """Tests of further terms, each for what it adds to the regression's own."""
    terms = [(z**power, f"misses a curve in {name}") for name, z in along.items() for power in (1, 2)]
    pairs = combinations(list(along.items())[1 : 1 + _MOST_IN_PRODUCTS], 2)
    terms += [(y * z, f"misses a product of {first} and {second}") for (first, y), (second, z) in pairs]
    added = np.array([term for term, _ in terms])
    spread = features.std(axis=1, keepdims=True)
    own = (features - features.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, np.inf)
    own = np.vstack([np.ones(len(score)), own])
    slopes = np.linalg.lstsq(products(own * weight, own), products(own * weight, added), rcond=1e-10)[0]
    new = added - products(np.ascontiguousarray(slopes.T), np.ascontiguousarray(own.T))
    expected = np.einsum("ij,j->i", new**2, weight)
    # The larger of two variances keeps the level where events are rare, or residuals have heavy tails.
    variance = np.maximum(expected, np.einsum("ij,j->i", new**2, score**2))
    is_new = expected > 1e-6 * np.einsum("ij,j->i", added**2, weight)
    statistics = np.einsum("ij,j->i", new, score) / np.sqrt(variance)
    yield from (_Test(statistics[place], terms[place][1]) for place in np.flatnonzero(is_new))


def _of_the_spread(along: dict[str, Array], residual: Array) -> Iterator[_Test]:
    excess = residual**2 - 1
    for name, z in along.items():
        variance = max(((z * excess) ** 2).sum(), 2 * (z**2).sum())
        yield _Test((z * excess).sum() / np.sqrt(variance), f"misses that the spread changes with {name}")


def _of_the_shape(residual: Array) -> Iterator[_Test]:
    count = len(residual)
    # The factor allows for the long tails that a small sample's skewness has.
    yield _Test((residual**3).mean() / np.sqrt(6 / count * (1 + 40 / count)), "has skewed residuals")
    # Geary's ratio is nearly normal in samples where the kurtosis is far from it.
    shortfall = (np.sqrt(2 / np.pi) - np.abs(residual).mean()) / np.sqrt((1 - 3 / np.pi) / count)
    yield _Test(shortfall, f"has residuals with {'heavy' if shortfall > 0 else 'short'} tails")
