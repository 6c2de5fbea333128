"""Choosing predictors, where there are too many to use them all.

Each is chosen for what it adds to those already chosen, so a block of near copies cannot take every place.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, takewhile
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lacunar.data import correlations
from lacunar.data.columns import Positions
from lacunar.data.correlations import Pairwise, Residuals
from lacunar.data.table import Table
from lacunar.formula import expr
from lacunar.formula.design import main_effect
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.native import Array, evaluate, products

_FLOOR = 0.01
# A column that predicts only the gaps removes no bias, so that counts for less than predicting the values.
_GAP_WEIGHT = 0.5
# Beside components, a column stays if Fisher's z is beyond this. What one below it tells moves an analysis by
# less than this many standard errors, times the share of gaps.
_ADDS = 2.5
# A component has at least this much of the variance, beside what the largest would have of pure noise.
_WEAKEST_COMPONENT, _ITERATIONS, _LEAST_NOISE = 2.5, 12, 0.5
# An automatic auxiliary has this partial correlation, and noise is picked in this share of data sets.
_WEAKEST, _FALSE_PICKS, _MOST_AUXILIARIES = 0.1, 0.05, 25
# A column stays for a curve if that has this correlation.
_WEAKEST_CURVE = 0.1
# A level is common with this share of the rows. It hardly shows a column at that ratio to the other levels.
_COMMON, _HARDLY = 0.1, 0.1

Key = TypeVar("Key", bound=Hashable)


class _Pick(NamedTuple, Generic[Key]):
    key: Key
    # Partial, with the values or the gaps; and the rows that it rests on.
    correlation: float
    rows: float

    def statistic(self, given: int) -> float:
        """Fisher's z, with this many predictors regressed out."""
        return float(np.arctanh(min(self.correlation, 0.999)) * np.sqrt(max(self.rows - given - 3, 0)))


def _critical(tests: int) -> float:
    return -NormalDist().inv_cdf(_FALSE_PICKS / 2 / max(tests, 1))


class Associations(Generic[Key]):
    """How some columns, each with its features, go with one another and with one another's gaps."""

    def __init__(
        self,
        table: Table,
        features: Mapping[Key, Sequence[Expr]],
        gaps: Mapping[Key, int],
        rows: Positions | None = None,
        within: Positions | None = None,
    ) -> None:
        """`gaps` has the table's number for each column whose predictors may be asked for.

        By default it looks at some of all `rows`. It may look only `within` the clusters with these codes.
        """
        rows = correlations.some_rows(table.frame.rows) if rows is None else rows
        listed = [one for some in features.values() for one in some] + list(map(expr.missing, gaps.values()))
        self._values = np.array(evaluate([column.as_measured[rows] for column in table.columns], listed))
        if within is not None:
            self._values -= correlations.cluster_means(self._values, within[rows])
        ends = np.cumsum([len(some) for some in features.values()])
        self._places = {
            key: range(end - len(features[key]), end) for key, end in zip(features, ends, strict=True)
        }
        self._gaps = {key: int(ends[-1]) + place for place, key in enumerate(gaps)}
        self._pairwise = Pairwise.of(correlations.winsorised(self._values))
        self._correlations = self._pairwise.definite(_FLOOR)
        self._given_components: Array | None = None

    def __contains__(self, key: Key) -> bool:
        return key in self._places

    def _places_of(self, keys: Sequence[Key]) -> list[int]:
        return [place for key in keys for place in self._places[key]]

    def components(self, members: Sequence[Key], most: int) -> tuple[Array, Array, Array]:
        """The features' means and spreads; and probabilistic principal components' loadings and noise."""
        places = self._places_of(members)
        matrix, values = (
            self._correlations[np.ix_(places, places)],
            correlations.winsorised(self._values[places]),
        )
        # Subspace iteration. It need not converge, since any loadings are valid.
        vectors = np.random.default_rng(0).normal(size=(most + 4, len(places)))
        for _ in range(_ITERATIONS):
            vectors = np.linalg.qr(products(matrix, vectors))[0].T
        roots, turn = np.linalg.eigh(products(products(vectors, matrix), vectors))
        of_noise = (1 + np.sqrt(len(places) / values.shape[1])) ** 2
        kept = [k for k in np.argsort(-roots)[:most] if roots[k] > of_noise + _WEAKEST_COMPONENT - 1]
        left = max((np.trace(matrix) - roots[kept].sum()) / (len(places) - len(kept)), _LEAST_NOISE)
        masked = np.ma.masked_invalid(values)
        scales = np.column_stack([masked.mean(axis=1).filled(0), masked.std(axis=1).filled(0)])
        # A feature that is constant on these rows has no loading.
        loadings = products(turn.T[kept], vectors.T) * (scales[:, 1] > 0) if kept else np.zeros((0, 0))
        scales[scales[:, 1] == 0, 1] = 1
        return scales, loadings, np.sqrt(left * roots[kept] / (roots[kept] - left))

    def carry(self, members: Sequence[Key], loadings: Array, noise: Array) -> None:
        """Regresses these components out, for `beyond`."""
        if self._given_components is None:
            places = self._places_of(members)
            cross = products(self._correlations[:, places], loadings)
            root = np.linalg.cholesky(products(loadings, cross[places].T) + np.diag(noise**2))
            explained = np.linalg.solve(root, cross.T).T
            self._given_components = self._correlations - products(explained, explained)

    def beyond(self, target: Key, given: Sequence[Key], candidates: Sequence[Key], count: int) -> list[Key]:
        """Those that add to the components and to one another."""
        return self._while_above(_ADDS, target, given, candidates, count)

    def plain(self, target: Key, given: Sequence[Key], candidates: Sequence[Key], count: int) -> list[Key]:
        """Those that add so much that noise would seldom be among them."""
        return self._while_above(_critical(len(candidates)), target, given, candidates, count)

    def _while_above(
        self, critical: float, target: Key, given: Sequence[Key], candidates: Sequence[Key], count: int
    ) -> list[Key]:
        picks = islice(self.in_order(target, given, candidates, self._given_components), count)
        return [pick.key for pick in takewhile(lambda pick: pick.statistic(len(given)) > critical, picks)]

    @cached_property
    def _curves(self) -> Array:
        """For each two features, the z statistic of the closer relation of one's square with the other."""
        values = correlations.winsorised(self._values[: min(self._gaps.values(), default=None)])
        rows = np.maximum(self._pairwise.rows[: len(values), : len(values)], 1)
        scores, squares = correlations.with_their_squares(values)
        of_one = np.abs(products(scores, squares)) / rows
        found = np.maximum(of_one, of_one.T)
        return np.where(found > _WEAKEST_CURVE, found * np.sqrt(rows), 0.0)

    def curved(self, target: Key, candidates: Sequence[Key], count: int) -> list[Key]:
        """Those that plainly go with the target as a U, which has no correlation."""
        strengths = self._curves[self._places[target]].max(axis=0, initial=0).tolist()
        best = {key: max((strengths[k] for k in self._places[key]), default=0) for key in candidates}
        critical = _critical(2 * len(candidates))
        return sorted((key for key in best if best[key] > critical), key=lambda key: -best[key])[:count]

    def by_level(self, codes: Array, candidates: Sequence[Key]) -> list[Key]:
        """In the order of how much their means differ between a category's levels."""

        def share(values: Array) -> float:
            both = np.isfinite(values + codes)
            if both.sum() < 2 or not np.ptp(values[both]):
                return 0.0
            levels, centred = codes[both].astype(np.intp), values[both] - values[both].mean()
            sizes = np.bincount(levels)
            between = np.sum(np.bincount(levels, centred) ** 2 / np.maximum(sizes, 1)) / centred.var()
            return float(between - np.count_nonzero(sizes))

        return sorted(
            candidates, key=lambda key: -max(map(share, self._values[self._places[key]]), default=0)
        )

    def in_order(
        self, target: Key, given: Sequence[Key], candidates: Sequence[Key], covariance: Array | None = None
    ) -> Iterator[_Pick[Key]]:
        """The candidates, each the one that adds most to `given` and those before it."""
        left = Residuals(self._correlations if covariance is None else covariance)
        for place in self._places_of(given):
            left.regress_on(place)
        owners = {place: key for key in candidates for place in self._places[key]}
        responses = [*self._places[target], *([self._gaps[target]] if target in self._gaps else [])]
        rows = self._pairwise.rows[responses]
        # A correlation on few rows is mostly noise, so they are compared as their test statistics are.
        weights = np.sqrt(rows / np.maximum(rows.max(axis=1, keepdims=True), 1))
        weights[len(self._places[target]) :] *= _GAP_WEIGHT
        is_open = np.zeros(rows.shape[1], dtype=bool)
        is_open[list(owners)] = True
        while responses and is_open.any():
            partial = np.abs([left.correlations(response) for response in responses])
            strengths = np.where(is_open, partial * weights, -1)
            best = np.unravel_index(strengths.argmax(), strengths.shape)
            key = owners[int(best[1])]
            yield _Pick(key, float(partial[best]), float(rows[best]))
            for place in self._places[key]:
                left.regress_on(place)
                is_open[place] = False

    def strongest(
        self, target: Key, given: Sequence[Key], candidates: Sequence[Key], count: int
    ) -> list[Key]:
        """Those that plainly add to the others, and then those that go most with the target by themselves.

        Past the plain ones, partial correlations would pick noise over a column that an analysis may use.
        """
        plain = self.plain(target, given, candidates, count)
        places = self._places[target]
        alone = np.abs(self._pairwise.correlations[places]) * np.sqrt(self._pairwise.rows[places])
        strengths = alone.max(axis=0, initial=0).tolist()
        others = {key: self._places[key] for key in candidates if key not in plain}
        best = {key: max(strengths[own.start : own.stop], default=0) for key, own in others.items()}
        return [*plain, *sorted(best, key=lambda key: -best[key])][:count]

    def can_inform(self, target: Key, candidate: Key, given: Sequence[Key]) -> bool:
        """Whether it is known on many of the target's gaps, and varies where the target is known."""
        values, is_gap = self._values[self._places[candidate]], self._values[self._gaps[target]] == 1
        seen = values[:, ~is_gap]
        varies = np.fmin.reduce(seen, axis=1, initial=np.inf) < np.fmax.reduce(seen, axis=1, initial=-np.inf)
        # Its own regression would have nothing to go on for a level of a given column that hardly shows it.
        known = np.isfinite(values[0])
        for other in (self._values[place] for key in given for place in self._places[key]):
            for side in (other == np.nanmin(other), other == np.nanmax(other)):
                if _COMMON < side.mean() < 1 and known[side].mean() < _HARDLY * known[~side].mean():
                    return False
        return bool(varies.all() and np.isfinite(values[0, is_gap]).sum() > is_gap.sum() / 4)


def auxiliaries(table: Table, given: list[int], candidates: list[int], most: int | None) -> list[int]:
    """The candidates that plainly predict the values or the gaps of a `given` column, beyond the others."""
    incomplete = [number for number in given if len(table[number].gaps)]
    if not (incomplete and candidates):
        return []
    compiler = Compiler(table)
    features = {number: main_effect("", compiler.column(number)).features for number in (*given, *candidates)}
    associations = Associations(table, features, {number: number for number in incomplete})
    tests = sum(len(features[n]) + 1 for n in incomplete) * sum(len(features[n]) for n in candidates)
    critical = _critical(tests)
    strengths: dict[int, float] = {}
    for target in incomplete:
        others = [number for number in given if number != target]
        usable = [number for number in candidates if associations.can_inform(target, number, others)]
        for count, pick in enumerate(associations.in_order(target, others, usable), len(others)):
            if pick.correlation < _WEAKEST or pick.statistic(count) < critical:
                break
            strengths[pick.key] = max(strengths.get(pick.key, 0.0), pick.correlation)
    return sorted(sorted(strengths, key=lambda number: -strengths[number])[: most or _MOST_AUXILIARIES])
