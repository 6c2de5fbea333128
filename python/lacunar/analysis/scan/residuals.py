"""The residuals of the model without any marker, averaged over the imputations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lacunar.analysis.scan.pseudo import Examination, fitted
from lacunar.data.columns import Positions
from lacunar.data.table import Completions
from lacunar.errors import ModelError
from lacunar.formula import expr
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.native import Array, products
from lacunar.submodels.families import Binomial, Cox, Gaussian

# A covariate adds nothing to the others if it has less than this share of its variance to itself.
_REDUNDANT = 1e-10


class Residuals(NamedTuple):
    """The null model's residuals, by row. They and the basis are centred in each stratum."""

    # The residuals, less their regression on the covariates.
    values: Array
    # The derivative of each row's mean in its linear predictor: its information, were the data complete.
    slopes: Array
    # The share of that information that the gaps leave.
    kept: float
    # The derivative of the slopes' logarithm in the linear predictor, on average; `None` in a linear model.
    curvature: float | None
    # Orthonormal rows that span the covariates.
    basis: Array
    strata: Positions


class _NullFit(NamedTuple):
    """The fit of the model without any marker to one completed data set."""

    # The residuals of the pseudo-outcomes, and those of the completed outcomes.
    residuals: Array
    plain: Array
    means: Array
    slopes: Array
    surplus: float
    # The features that read imputed columns.
    imputed: Array


def completions(imps: Imputations, compiled: Compiled) -> Completions:
    return imps._setup.for_analysis(imps._completions, compiled)


def averaged(imps: Imputations, compiled: Compiled, examination: Examination | None) -> Residuals:
    """Averages the null fits. Without an `examination`, the outcome's gaps are taken as imputed."""
    completed, model = completions(imps, compiled), compiled.outcomes[0]
    features = [feature for feature in model.design.features if feature != expr.ONE]
    varies = np.array([not set(expr.columns(term)).isdisjoint(completed.gapped) for term in features], bool)
    # Pseudo-outcomes are the same in every imputation, unless some other column has gaps.
    differ = set(completed.gapped) - ({examination.column} if examination else set())
    imputed = [feature for feature, flag in zip(features, varies, strict=True) if flag]
    fits = [
        _null_fit(compiled, completed, which, examination, imputed)
        for which in range(len(completed) if differ else 1)
    ]
    mean = _NullFit(*(np.mean(parts, axis=0) for parts in zip(*fits, strict=True)))

    strata = _strata(compiled)
    x = np.reshape(completed.evaluate(features, 0), (len(features), compiled.table.rows))
    x[varies] = mean.imputed
    if not (isinstance(model.family, Cox) or expr.ONE in model.design.features):
        _check_spans_a_constant(x)
    transform = _orthonormalising(x := _centred(x, strata))
    basis, residuals = products(transform, x.T), _centred(mean.residuals[None], strata)[0]

    # Between imputations: the covariances of the basis and both kinds of residual, summed over rows.
    deviations = (
        np.vstack([fit.imputed - mean.imputed, fit.residuals - mean.residuals, fit.plain - mean.plain])
        for fit in fits
    )
    between = np.sum([products(block, block) for block in deviations], axis=0) / max(len(fits) - 1, 1)
    lifted = transform[:, varies]
    among = lifted @ between[:-2, :-2] @ lifted.T
    with_residuals, with_plain = (lifted @ between[:-2, -2:]).T
    # The means' Monte Carlo error would otherwise leave some of a covariate's effect in the residuals.
    coefficients = np.linalg.solve(
        np.eye(len(basis)) - among / len(fits), basis @ residuals - with_residuals / len(fits)
    )
    # As in Louis's (1982) formula, the information lost is the covariance between imputations.
    lost = between[-2, -1] - coefficients @ with_plain
    dispersion = np.mean([fit.plain**2 for fit in fits]) if isinstance(model.family, Gaussian) else 1.0
    kept = 1 + (mean.surplus - lost) / (dispersion * mean.slopes.sum())
    return Residuals(
        residuals - coefficients @ basis, mean.slopes, float(kept), _curvature(compiled, mean), basis, strata
    )


def _null_fit(
    compiled: Compiled,
    completed: Completions,
    which: int,
    examination: Examination | None,
    imputed: list[expr.Expr],
) -> _NullFit:
    model, table = compiled.outcomes[0], compiled.table
    y, *features = completed.evaluate([model.response, *imputed], which)
    pseudo, surplus = examination.pseudo_outcomes(y, completed, which) if examination else (y, np.zeros(1))
    columns = [completed.column(number, which) for number in range(len(table.columns))]
    means, slopes = fitted([*columns, pseudo], replace(model, response=expr.column(len(columns))))
    return _NullFit(
        pseudo - means, y - means, means, slopes, surplus.sum(), np.reshape(features, (-1, len(y)))
    )


def _check_spans_a_constant(x: Array) -> None:
    """Refuses features that span no constant, as a marker's mean would then stand in for the intercept."""
    ones = np.ones(x.shape[1])
    if not np.allclose(np.linalg.lstsq(x.T, ones, rcond=None)[0] @ x, ones):
        raise ModelError("A scan needs a model with an intercept. Take the 0 or the -1 out of its formula.")


def _strata(compiled: Compiled) -> Positions:
    family = compiled.outcomes[0].family
    stratum = family.stratum if isinstance(family, Cox) else None
    return compiled.table.evaluate([stratum or 0.0])[0].astype(np.intp)


def _centred(rows: Array, strata: Positions) -> Array:
    sizes = np.bincount(strata)
    return np.reshape([row - (np.bincount(strata, row) / sizes)[strata] for row in rows], rows.shape)


def _orthonormalising(x: Array) -> Array:
    """The matrix that turns these centred rows into an orthonormal basis for them."""
    gram = products(x, x)
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    roots, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    transform: Array = (vectors[:, roots > _REDUNDANT] / np.sqrt(roots[roots > _REDUNDANT])).T / lengths
    return transform


def _curvature(compiled: Compiled, fit: _NullFit) -> float | None:
    family = compiled.outcomes[0].family
    if isinstance(family, Binomial):
        return float(np.average(1 - 2 * fit.means, weights=fit.slopes))
    return None if isinstance(family, Gaussian) else 1.0
