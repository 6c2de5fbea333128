"""What a model says of rows that belong together, as testable linear regressions of independent units."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from lacunar.data.table import Completions
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.run.driver import Residuals
from lacunar.native import Array, products
from lacunar.submodels.families import Effects, Gaussian, Repeated, Visits
from lacunar.submodels.submodel import Submodel


def regressions(
    model: ImputationModel, completions: Completions, most: int
) -> Iterator[tuple[Submodel, Residuals]]:
    """Each is fitted to the first data set, on at most `most` units."""
    if model.method != "smc" or not model.outcomes:
        return
    outcome = model.outcomes[0]
    if isinstance(outcome.family, Repeated):
        yield from _of_each_visit(outcome, outcome.family.visits, completions, most)
    elif model.latent and isinstance(model.latent.conditional.family, Effects) and model.subjects is not None:
        # The random intercepts absorb whatever the model misses in the clusters' own columns.
        codes = completions.table[model.subjects].values.astype(np.intp)
        firsts = np.unique(codes, return_index=True)[1]
        effect, *features = completions.evaluate(
            [expr.column(model.latent.columns[0]), *outcome.design.features], 0
        )
        is_shared = [(values == values[firsts][codes]).all() for values in features]
        design = outcome.design.without(*np.compress(np.logical_not(is_shared), outcome.design.names))
        x = np.compress(is_shared, features, axis=0)[:, firsts[:most]]
        yield _fitted("the model of the random effects", design, x, effect[firsts[:most]])


def _of_each_visit(
    outcome: Submodel, visits: Visits, completions: Completions, most: int
) -> Iterator[tuple[Submodel, Residuals]]:
    """A normal vector is a linear regression of each visit on the earlier ones."""
    table = completions.table
    subject, visit = (table[number].values.astype(np.intp) for number in (visits.subjects, visits.visit))
    y, *features = completions.evaluate([outcome.response, *outcome.design.features], 0)
    arm = np.zeros(table.rows, np.intp) if visits.arm is None else table[visits.arm].values.astype(np.intp)
    # An arm with its own covariance has its own regressions.
    values = np.full((1 + len(features), visits.count, visits.arms, subject.max() + 1), np.nan)
    values[:, visit, arm, subject] = [y, *features]
    for code, group in product(range(visits.count), range(visits.arms)):
        so_far = values[:, : code + 1, group]
        so_far = so_far[..., np.isfinite(so_far).all(axis=(0, 1))][..., :most]
        # The residuals of the earlier visits need those visits' own features too.
        x = np.vstack([so_far[1:, code], so_far[0, :code], *so_far[1:, :code].swapaxes(0, 1)])
        # Only the names and the columns of this design are read, to tell its inputs apart.
        earlier = Design.of((f"the outcome at visit {k + 1}", expr.column(-1 - k)) for k in range(code))
        if so_far.size:
            yield _fitted(
                f"the outcome model at visit {code + 1}", outcome.design + earlier, x, so_far[0, code]
            )


def _fitted(label: str, design: Design, x: Array, y: Array) -> tuple[Submodel, Residuals]:
    """`x` has the design's features, and may go on with others that are only adjusted for."""
    spread = x.std(axis=1, keepdims=True)
    z = (x - x.mean(axis=1, keepdims=True)) / np.where(
        spread > 1e-12 * np.abs(x).max(axis=1, keepdims=True), spread, np.inf
    )
    slopes = (
        np.linalg.lstsq(products(z, z), products(z, [y])[:, 0], rcond=1e-10)[0] if len(z) else np.zeros(0)
    )
    eta = y.mean() + np.einsum("i,ij->j", slopes, z)
    variance = float(np.mean((y - eta) ** 2)) or np.nan
    varies = z.any(axis=1)
    kept = design.without(*np.compress(~varies[: len(design)], design.names))
    residuals = Residuals(
        x[varies], eta[None], (y - eta)[None] / variance, np.full((1, len(y)), 1 / variance)
    )
    return Submodel(label, Gaussian(), 0.0, kept), residuals
