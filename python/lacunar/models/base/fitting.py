"""Fitting a compiled model to completed data sets, and wording what the core flags."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lacunar import _core
from lacunar.data.columns import Mask
from lacunar.data.table import Completions
from lacunar.errors import (
    ConvergenceWarning,
    DataError,
    LacunarWarning,
    ModelError,
    check_count,
    counted,
    listed,
    warn,
)
from lacunar.formula import expr
from lacunar.formula.factors import Basis
from lacunar.models.base import stacks
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.fitted import Fitted
from lacunar.native import Array, Progress, aligned, long_work, products, settle_seed, thread_count
from lacunar.records import core_json
from lacunar.remedies import Step, arg
from lacunar.results.degrees import ByContrast
from lacunar.results.fit import Fit
from lacunar.results.kenward_roger import KenwardRoger
from lacunar.results.satterthwaite import Satterthwaite
from lacunar.results.size import Size, in_words
from lacunar.submodels.submodel import Likelihood, WithinRows

MOST_REPLICATES = 10_000_000


class Bootstrap(NamedTuple):
    replicates: int = 0
    seed: int | None = None
    # Whether intervals are the replicates' percentiles.
    percentiles: bool = False


def estimates(
    completions: Completions,
    likelihood: Likelihood,
    bootstrap: tuple[int | None, int, int],
    threads: int | None,
) -> list[dict[str, Any]]:
    """Fits each data set in the core. `bootstrap` is the column of subjects, the replicates and the seed."""
    columns = completions.table.arrays
    arguments = (completions.gapped, aligned(completions.cells), core_json(likelihood), bootstrap)
    with Progress(None, "Fitting", "fit") as progress, long_work():
        progress.expect(len(completions) * (1 + bootstrap[1]))
        return _core.fit(columns, *arguments, thread_count(threads), progress)


def fit_each(
    compiled: Compiled,
    completions: Completions,
    notes: list[str],
    bootstrap: Bootstrap,
    threads: int | None,
    likelihood: Likelihood | None = None,
) -> list[Fit]:
    """A fit to each data set. `likelihood` replaces the model's own, with the same coefficients."""
    replicates, seed = check_count("bootstrap", bootstrap.replicates, 0), settle_seed(bootstrap.seed)
    if replicates == 1 or replicates * len(completions) > MOST_REPLICATES:
        raise ModelError(
            f"A bootstrap takes from 2 to {MOST_REPLICATES:,} resamples in all. "
            "Try " + arg.bootstrap(200) + "."
        )
    if replicates and compiled.sampling and compiled.sampling.strata:
        raise ModelError(
            arg.bootstrap + " does not resample within sampling_strata. Leave it out, or "
            "use " + Step("lc.bootstrap") + "."
        )
    if compiled.kenward_roger and (replicates or likelihood):
        other = arg.bootstrap if replicates else arg.use_latent(True)
        raise ModelError(
            arg.df["kenward_roger"] + " and " + other + " each decide the standard errors. Leave one out."
        )
    for part in compiled.parts:
        part.check_memory(min(thread_count(threads), len(completions)), kept=3 * len(completions))
    likelihood = likelihood or compiled.likelihood(compiled.parts)
    if subgroup := compiled.table.subgroup:
        likelihood = WithinRows(likelihood, subgroup.condition)
    # Counting refuses rows that cannot be fitted, in better words than the core's.
    rows = [compiled.analysed(completions, which) for which in range(len(completions))]
    stacks.refuse(compiled.table.frame, rows[0][: compiled.table.frame.rows])
    counts = [_count(compiled, completions, which, rows[which]) for which in range(len(completions))]
    raw = estimates(completions, likelihood, (compiled.subjects, replicates, seed), threads)
    size, own_seed = len(raw[0]["coefficients"]), seed if replicates else None
    reader = _Reader(compiled, completions, likelihood, size, notes, own_seed, bootstrap.percentiles)
    fits = [reader.read(result, which, rows[which], *counts[which]) for which, result in enumerate(raw)]
    for (warning, converged), count in reader.warnings.items():
        among = f"In {count} of {len(fits)} fits: " if len(fits) > 1 else ""
        warn(among + warning, LacunarWarning if converged else ConvergenceWarning)
    return fits


def _count(compiled: Compiled, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
    sampling = compiled.sampling
    if sampling and not rows.any():
        raise DataError(f"No row of this subgroup has a weight in {sampling.survey.weights!r}. Widen it.")
    count, size = compiled.count(completions, which, rows)
    if sampling and sampling.clusters:
        if (clusters := sampling.count(rows)[0]) < 2:
            raise DataError(
                f"The rows to be analysed are all in one cluster of {sampling.survey.cluster!r}, so no "
                "variance can be estimated. Widen the subgroup, or leave out " + arg.cluster + "."
            )
        size = (*size, (clusters, "cluster"))
    return count, size


@dataclass
class _Reader:
    compiled: Compiled
    completions: Completions
    likelihood: Likelihood
    # How many coefficients the core gives. A fit given the latent variable lacks the last, hidden ones.
    size: int
    notes: list[str]
    seed: int | None
    percentiles: bool

    def __post_init__(self) -> None:
        self.layout = self.compiled.layout()
        names, features = self.compiled.coefficient_names[: self.size], self.compiled.features[: self.size]
        self.names = np.array(names, dtype=object)
        self.shown = np.array([name not in self.compiled.hidden for name in names], dtype=bool)
        # A subgroup that holds a column constant cannot estimate its terms, which is no surprise.
        subgroup = self.compiled.table.subgroup
        held = set(expr.columns(subgroup.condition) if subgroup else ())
        self.held_constant = np.array(
            [bool(held and held & set(expr.columns(feature))) for feature in features], bool
        )
        # How many fits gave each warning, and whether it leaves convergence alone.
        self.warnings: dict[tuple[str, bool], int] = {}

    def read(self, raw: dict[str, Any], which: int, rows: Mask, count: float, data_size: Size) -> Fit:
        compiled, size = self.compiled, self.size
        covariance, replicates = raw["covariance"].reshape(size, size), None
        if compiled.kenward_roger:
            covariance = covariance + raw["covariance_adjustment"].reshape(size, size)
        notes, sampling = list(self.notes), compiled.sampling
        rank = int(np.count_nonzero(self.shown > raw["aliased"]))
        if not np.isfinite(covariance).all() or (compiled.student and count <= rank):
            term, names = max(self.layout.terms.items(), key=lambda item: len(item[1]), default=("", ()))
            most = f", of which {term!r} takes {len(names):,}" if len(names) > 1 else ""
            words = in_words([data_size])
            raise DataError(f"{words} are too few for {counted(rank, 'coefficient')}{most}. Use fewer terms.")
        if self.seed is not None:
            replicates = _usable(raw["replicates"].reshape(-1, max(size, 1)), notes)
            covariance = np.cov(replicates, rowvar=False).reshape(size, size)
        estimate = Estimate(
            self.completions,
            which,
            self.likelihood,
            raw["coefficients"],
            covariance,
            raw["components"],
            raw["aliased"],
            {},
        )
        if sampling and self.seed is None and size:
            totals = Fitted(compiled, estimate).cluster_totals().T
            estimate = estimate._replace(covariance=(covariance := products(totals, totals)))
            notes.append(sampling.in_words())
        if (expected := raw["aliased"] & self.held_constant).any():
            notes.append(f"Not estimable within this subgroup: {listed(self.names[expected])}.")
        for warning in (warnings := self._warnings(raw, estimate)):
            self.warnings[warning] = self.warnings.get(warning, 0) + 1
            notes.append(warning[0])
        coefficients, replicates = raw["coefficients"], replicates if self.percentiles else None
        if rank < size:
            blank, shown = np.where(raw["aliased"], np.nan, 0.0), self.shown
            coefficients = (coefficients + blank)[shown]
            covariance = (covariance + blank + blank[:, None])[shown][:, shown]
            replicates = None if replicates is None else (replicates + blank)[:, shown]
        return Fit(
            self.layout,
            coefficients,
            covariance,
            self._df_complete(raw, estimate, rows, count - rank),
            compiled.student or bool(sampling and sampling.corrected),
            compiled.component_values(estimate),
            data_size,
            Fitted(compiled, estimate),
            replicates,
            _cluster_df=sampling.df(rows) if sampling and sampling.clusters else None,
            _diverging=tuple(self.names[raw["diverging"]]),
            _warned=tuple(text for text, _ in warnings),
            # A weighted sum of log-densities is no likelihood.
            loglik=np.nan if sampling and sampling.survey.weights is not None else raw["loglik"],
            nobs=int(np.count_nonzero(rows)),
            seed=self.seed,
            notes=notes + compiled.remarks(estimate),
        )

    def _df_complete(
        self, raw: dict[str, Any], estimate: Estimate, rows: Mask, residual_df: float
    ) -> float | ByContrast:
        if self.compiled.sampling:
            return self.compiled.sampling.df(rows)
        if self.seed is not None and (clusters := self.compiled.informative_clusters(rows)) is not None:
            # Like a sandwich, a bootstrap learns every variance from the spread between the clusters.
            return max(min(clusters - 1, residual_df), 1)
        if "variance_information" not in raw:
            return self.compiled.df_complete(estimate, rows, max(residual_df, 1))
        size, parameters = len(self.names), math.isqrt(len(raw["variance_information"]))
        return (KenwardRoger if self.compiled.kenward_roger else Satterthwaite)(
            raw["covariance"].reshape(size, size),
            raw["covariance_derivatives"].reshape(parameters, size, size),
            raw["variance_information"].reshape(parameters, parameters),
        )

    def _warnings(self, raw: dict[str, Any], estimate: Estimate) -> list[tuple[str, bool]]:
        warnings = [(concern, True) for concern in self.compiled.concerns(estimate)]
        if (unexpected := raw["aliased"] & ~self.held_constant).any():
            aliased = listed(self.names[unexpected])
            hint = (
                " Beside an intercept, cr() needs constraints='center'."
                if self._has_uncentred_spline(unexpected)
                else ""
            )
            warnings.append(
                (f"Not estimable, being constant or repeating other terms: {aliased}.{hint}", True)
            )
        if np.count_nonzero(raw["diverging"]):
            message = (
                f"The data separate on {listed(self.names[raw['diverging']])}: the likelihood keeps rising "
                "as it grows, so its estimate and interval mean nothing. Merge levels or drop the term."
            )
            warnings.append((message, False))
        elif not raw["converged"]:
            warnings.append(("The fit did not converge. Simplify the model.", False))
        return warnings

    def _has_uncentred_spline(self, aliased: Mask) -> bool:
        """Whether an aliased column is of an uncentred natural spline, whose columns add up to one."""
        factors = (factor for part in self.compiled.parts for factor in part.design.factors.values())
        splines = (factor for factor in factors if isinstance(factor, Basis) and factor.needs_centring)
        curves = {curve for spline in splines for _, curve in spline.curves}
        return any(curves & set(expr.factors(one)) for one in compress(self.compiled.features, aliased))


def _usable(replicates: Array, notes: list[str]) -> Array:
    usable: Array = replicates[~np.isnan(replicates).any(axis=1)]
    if len(usable) < max(2, len(replicates) / 2):
        raise DataError(
            "Most bootstrap samples could not estimate every coefficient. Merge rare levels, or do "
            "without " + arg.bootstrap + "."
        )
    notes.append(f"Standard errors come from {len(replicates):,} bootstrap samples.")
    if len(usable) < len(replicates):
        notes.append("Bootstrap samples that could not estimate every coefficient were left out.")
    return usable
