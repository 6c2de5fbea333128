"""Warnings of a family that the observed values plainly contradict.

Each conditional is refitted here, to the observed values, with its predictors from the first imputation. A
fault must be both large and far beyond chance, so that these warnings stay rare.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lacunar.data.notes import about
from lacunar.data.table import Completions
from lacunar.errors import warn
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel, Target
from lacunar.imputation.options import Request
from lacunar.native import Array, evaluate, products
from lacunar.remedies import arg, setting
from lacunar.submodels.families import Gaussian, TruncatedGaussian, TruncatedPoisson
from lacunar.submodels.submodel import Submodel

_MOST_ROWS, _FEWEST_SPARE_ROWS = 4000, 20
# The share of a column that must be missing for a misfit to matter.
_SOME, _MANY = 0.05, 0.2
_STANDARD_ERRORS = 5.0
_SKEWED, _HEAPED, _UNEVEN, _DISPERSED = 1.0, 1 / 3, 2.0, 2.0
# As in the core's matching, in residual standard deviations; and the share of gaps that may be so far.
_FAR, _MANY_FAR = 0.5, 0.1


class _Rows(NamedTuple):
    """Some rows of one regression."""

    x: Array
    y: Array
    offset: Array


def check(model: ImputationModel, request: Request, completions: Completions) -> None:
    """`completions` has every column that the chains fill."""
    for target in model.targets:
        column = completions.table[target.column]
        stated = request.conditionals.get(column.name)
        share = len(column.gaps) / len(column.values)
        # The observed values of a censored column are not meant to follow its family.
        if target.between or share < _SOME:
            continue
        if stated and stated.family in ("gaussian", "lognormal", "poisson", "pmm"):
            if fault := _of_a_stated_family(model, target, completions):
                text = (
                    f"{column.name!r} is imputed as {stated.family}, but {fault}, which can bias the "
                    "analysis. Use " + setting.family["flexible"] + ", or leave the family out."
                )
                warn(about(text, [column.name]))
        elif target.role == "outcome" and target.family == "gaussian" and share >= _MANY:
            observed = [rows for rows, _ in _rows(model, target, completions)]
            if fault := _skewed(observed) or (None if model.spans_rows else _uneven(observed)):
                remedy = "Transform the outcome in the formula, as with log()"
                if not (model.latent or model.spans_rows) and request.method == "smc":
                    remedy += ", or use " + arg.method["fcs"] + ", which draws it from observed values"
                warn(
                    f"{share:.0%} of the outcome {column.name!r} is drawn from a normal model, but {fault}. "
                    "The intervals may be wrong. " + remedy + "."
                )


def _of_a_stated_family(model: ImputationModel, target: Target, completions: Completions) -> str | None:
    parts = list(_rows(model, target, completions))
    observed = [rows for rows, _ in parts]
    family = target.parts[0].conditional.family if target.parts else None
    if target.family == "pmm":
        return _far_from_donors(parts)
    if target.family == "poisson":
        return _dispersed(observed, truncated=isinstance(family, TruncatedPoisson))
    # Truncation skews a normal column, but does not heap it.
    return _heaped(observed) or (None if isinstance(family, TruncatedGaussian) else _skewed(observed))


def _regressions(model: ImputationModel, target: Target) -> list[Submodel]:
    if not model.joint:
        return [part.conditional for part in target.parts]
    own = [one.features[0] for one in model.joint.variables if one.column == target.column]
    others = [f for one in model.joint.variables if one.column != target.column for f in one.features]
    design = model.joint.predictors + Design.of((str(place), one) for place, one in enumerate(others))
    return [Submodel("", Gaussian(), response, design) for response in own]


def _rows(model: ImputationModel, target: Target, completions: Completions) -> Iterator[tuple[_Rows, _Rows]]:
    """For each of its regressions with enough to judge by: the observed rows, and the gaps."""
    table = completions.table
    picked = np.linspace(0, table.rows - 1, min(table.rows, _MOST_ROWS)).astype(int)
    arrays = [column.values[picked] for column in table.columns]
    for number in completions.gapped:
        arrays[number] = completions.column(number, 0)[picked]
    is_gap = np.isnan(table[target.column].values[picked])
    for regression in _regressions(model, target) if len(table[target.column].distinct) > 1 else ():
        rows = 1.0 if regression.rows is None else regression.rows
        wanted = [rows, regression.response, regression.offset or 0.0, 1.0, *regression.design.features]
        holds, y, offset, *features = evaluate(arrays, wanted)
        # By feature, as sums along a contiguous axis are several times as fast.
        x = np.array(features)
        usable = (holds > 0) & np.isfinite(x.sum(axis=0) + y + offset)
        if (usable & ~is_gap).sum() >= 2 * len(x) + _FEWEST_SPARE_ROWS:
            x, y, offset = x.compress(usable, axis=1), y[usable], offset[usable]
            _standardise(x[1:])
            seen, gaps = (
                _Rows(x.compress(some, axis=1).T, y[some], offset[some])
                for some in (~is_gap[usable], is_gap[usable])
            )
            yield seen, gaps


def _standardise(features: Array) -> None:
    features -= features.mean(axis=1)[:, None]
    spread = np.sqrt(np.einsum("ij,ij->i", features, features) / features.shape[1])
    features /= np.where(spread > 0, spread, np.inf)[:, None]


def _least_squares(x: Array, y: Array, weights: Array | float = 1.0) -> Array:
    """Redundant predictors are no trouble."""
    weighted = x.T * weights
    coefficients: Array = np.linalg.lstsq(products(weighted, x.T), weighted @ y, rcond=1e-10)[0].astype(float)
    return coefficients


def _residuals(rows: _Rows) -> Array:
    return rows.y - rows.offset - rows.x @ _least_squares(rows.x, rows.y - rows.offset)


def _skewed(observed: list[_Rows]) -> str | None:
    for rows in observed:
        residuals = np.sort(_residuals(rows))
        # A stray value or two is no skew, so the outer hundredths are pulled in.
        outer = 1 + len(residuals) // 100
        residuals = residuals.clip(residuals[outer], residuals[-1 - outer])
        residuals -= residuals.mean()
        if (spread := residuals.std()) > 1e-8 * rows.y.std():
            skewness = float(np.mean(residuals**2 * residuals) / spread**3)
            if abs(skewness) > max(_SKEWED, _STANDARD_ERRORS * np.sqrt(6 / len(residuals))):
                return f"its residuals have a skewness of {skewness:.1f}"
    return None


def _heaped(observed: list[_Rows]) -> str | None:
    for rows in observed:
        for name, end in (("lowest", rows.y.min()), ("highest", rows.y.max())):
            at_the_end = rows.y == end
            # With a few values only, every one of them is a heap.
            if at_the_end.mean() > _HEAPED and len(np.unique(rows.y)) > 5:
                return f"{at_the_end.mean():.0%} of its observed values are at its {name}"
    return None


def _uneven(observed: list[_Rows]) -> str | None:
    """Compares the residuals' mean size in the outer thirds of the fitted values, and of each predictor."""
    for rows in observed:
        residuals = _residuals(rows)
        sizes = np.abs(residuals)
        if sizes.mean() <= 1e-8 * rows.y.std():
            continue
        # A mixed model's offset holds the random effects, which were drawn given these same residuals.
        fitted = rows.x @ _least_squares(rows.x, rows.y - rows.offset)
        for along in (fitted, *rows.x.T[1:]):
            lower, upper = np.quantile(along, [1 / 3, 2 / 3])
            below = along <= lower if lower < along.max() else along < lower
            above = (along >= upper) & ~below
            if min(below.sum(), above.sum()) < _FEWEST_SPARE_ROWS:
                continue
            smaller, larger = sorted((sizes[below].mean(), sizes[above].mean()))
            # The size of a normal residual has a coefficient of variation of 0.76.
            error = 0.76 * np.sqrt(1 / below.sum() + 1 / above.sum())
            if larger > smaller * max(_UNEVEN, np.exp(_STANDARD_ERRORS * error)):
                return "its residuals are at least twice as spread out in some rows as in others"
    return None


def _dispersed(observed: list[_Rows], truncated: bool) -> str | None:
    for rows in observed:
        mean = (rows.y + rows.y.mean()) / 2
        for _ in range(8):
            working = np.log(mean) - rows.offset + (rows.y - mean) / mean
            mean = np.exp((rows.offset + rows.x @ _least_squares(rows.x, working, mean)).clip(-30, 30))
        # Unlike Pearson's statistic, this ratio is steady when the means are small.
        dispersion = float(((rows.y - mean) ** 2).sum() / mean.sum())
        error = np.sqrt((2 * mean**2 + mean).sum()) / mean.sum()
        plain = dispersion > _DISPERSED or (dispersion < 1 / _DISPERSED**2 and not truncated)
        if plain and abs(dispersion - 1) > _STANDARD_ERRORS * error:
            return f"its variance is {dispersion:.2g} times what that allows"
    return None


def _far_from_donors(parts: list[tuple[_Rows, _Rows]]) -> str | None:
    for seen, gaps in parts:
        coefficients = _least_squares(seen.x, seen.y - seen.offset)
        offered, wanted = (rows.offset + rows.x @ coefficients for rows in (seen, gaps))
        reach = _FAR * (seen.y - offered).std()
        offered.sort()
        far = np.searchsorted(offered, wanted - reach) == np.searchsorted(offered, wanted + reach, "right")
        if far.sum() >= max(5, _MANY_FAR * len(far)):
            return f"{far.mean():.0%} of its gaps are unlike any row that could give them a value"
    return None
