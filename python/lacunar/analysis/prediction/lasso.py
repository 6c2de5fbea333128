"""The lasso on the stacked data sets, in which a subject's copies share one weight and one fold."""

import json
from typing import NamedTuple

import numpy as np

from lacunar import _core
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.freezing import Template
from lacunar.analysis.prediction.terms import Terms
from lacunar.data.columns import Positions
from lacunar.errors import DataError, ModelError
from lacunar.formula import expr
from lacunar.models.survival.risk_table import tied_follow_up
from lacunar.native import Array, worded_failures
from lacunar.submodels import families
from lacunar.submodels.submodel import Submodel

FOLDS = 10
_FAMILIES = (families.Gaussian, families.Binomial, families.Poisson, families.Cox)


class Path(NamedTuple):
    """One regression's fits, with an entry or a row for each penalty."""

    penalties: Array
    # Of the design's features.
    coefficients: Array
    deviances: Array

    @property
    def best(self) -> int:
        return int(np.nanargmin(self.deviances))


def check(template: Template, terms: Terms) -> None:
    family = template.parts[0].family
    if not isinstance(family, _FAMILIES):
        raise ModelError(
            'The lasso is for linear, logistic, Poisson and Cox regressions. Use method="backward".'
        )
    if not (terms.has_intercept or isinstance(family, families.Cox)):
        raise ModelError("The lasso needs an intercept. Take the 0 or the -1 out of the formula.")


def folds_of(units: Positions, rng: np.random.Generator) -> Positions:
    """A fold for each row, which rows of one unit share."""
    distinct, places = np.unique(units, return_inverse=True)
    if len(distinct) < FOLDS:
        raise DataError(
            f"The lasso's cross-validation needs {FOLDS} independent rows or clusters, and there are "
            f'{len(distinct)}. Use method="backward".'
        )
    folds: Positions = (rng.permutation(len(distinct)) % FOLDS)[places]
    return folds


def paths(template: Template, terms: Terms, data: DataSets, folds: Positions, threads: int) -> list[Path]:
    """One for each cause, or else just one."""
    return [_path(part, terms, data, folds, threads) for part in template.parts]


def _path(part: Submodel, terms: Terms, data: DataSets, folds: Positions, threads: int) -> Path:
    design, family = part.design, part.family
    is_slope = np.array([feature != expr.ONE for feature in design.features], dtype=bool)
    slopes = [feature for feature in design.features if feature != expr.ONE]
    timing: list[expr.Expr] = [0.0, 0.0, 0.0]
    if isinstance(family, families.Cox):
        timing = [family.stratum or 0.0, family.entry or -1.0, family.time]
    given = [part.response, part.trials or 1.0, part.weights or 1.0, part.offset or 0.0]
    copies, (response, trials, weights, offset, stratum, entry, exit, *x) = data.evaluate(
        [*given, *timing, *slopes]
    )
    risk_sets = _risk_sets(stratum, entry, exit, response) if isinstance(family, families.Cox) else [exit] * 2
    settings = {
        "family": family.tag,
        "penalised": (~terms.features(design, terms.kept))[is_slope].tolist(),
        "folds": int(folds.max()) + 1,
        "is_wide": len(slopes) >= len(folds),
    }
    shares = response / np.where(trials > 0, trials, 1.0)
    columns = [
        shares,
        weights * trials * copies.shares,
        offset,
        folds[copies.rows].astype(float),
        *risk_sets,
        *x,
    ]
    with worded_failures():
        penalties, found, deviances = _core.lasso(columns, json.dumps(settings), threads)
    if not np.isfinite(deviances).any():
        raise DataError('The lasso could not be cross-validated on so few events. Use method="backward".')
    found = found.reshape(len(penalties), -1)
    coefficients = np.repeat(found[:, :1], len(design), axis=1)
    coefficients[:, is_slope] = found[:, 1:]
    return Path(penalties, coefficients, deviances)


def _risk_sets(stratum: Array, entry: Array, exit: Array, event: Array) -> list[Array]:
    """How many event times each row's entry and exit have reached, with one stratum's after another's."""
    distinct, ranks = np.unique(np.concatenate(tied_follow_up(entry, exit)[:2]), return_inverse=True)
    entered, left = ranks.reshape(2, -1) + stratum * len(distinct)
    times = np.unique(left[event > 0])
    return [times.searchsorted(keys, side="right").astype(float) for keys in (entered, left)]


def chosen_terms(template: Template, terms: Terms, coefficients: Array) -> list[str]:
    """The terms with a coefficient in any regression, and those that they need."""
    design = template.parts[0].design
    entered = {design.names[place] for place in coefficients.nonzero()[1]}
    return terms.with_needs(title for title in terms.written if entered.intersection(design.terms[title]))
