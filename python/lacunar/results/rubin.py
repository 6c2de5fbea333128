"""Rubin's rules, and the tests and advice that follow from them."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from typing import NamedTuple, overload

import numpy as np

from lacunar.errors import ModelError
from lacunar.native import Array

# The columns of a pooled table.
POOLED = [
    "estimate",
    "std_error",
    "statistic",
    "df",
    "p_value",
    "conf_low",
    "conf_high",
    "riv",
    "fmi",
    "mc_error",
]


class Combined(NamedTuple):
    estimate: Array
    variance: Array
    df: Array
    # The relative increase in variance, and the fraction of missing information.
    riv: Array
    fmi: Array
    # The Monte Carlo standard error of the estimate.
    mc_error: Array

    @property
    def extras(self) -> dict[str, Array]:
        """The columns that a pooled table has beyond a single fit's."""
        return {"riv": self.riv, "fmi": self.fmi, "mc_error": self.mc_error}


def deviations(estimates: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and the distances from it: exactly zero when all agree."""
    shifts = estimates - estimates[0]
    return estimates[0] + shifts.mean(axis=0), shifts - shifts.mean(axis=0)


def combine(estimates: Array, variances: Array, df_complete: Array | float) -> Combined:
    """Pools along the first axis, with Barnard and Rubin's (1999) degrees of freedom.

    Both arrays have a row for each imputation. Each part of the result has the shape of one row, as has
    `df_complete` unless it is the same throughout.
    """
    m = len(estimates)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, distances = deviations(estimates)
        between, within = (distances**2).sum(axis=0) / (m - 1), variances.mean(axis=0)
        added = (1 + 1 / m) * between
        total = within + added
        riv = np.where(added == 0, 0.0, added / within)
        # Barnard and Rubin's gamma: the share of the variance that is due to the missing values.
        share = np.where(added == 0, 0.0, added / total)
        # Reciprocals, since either of the two degrees of freedom may be infinite.
        inverse_df_large_sample = share**2 / (m - 1)
        inverse_df_observed = np.where(np.isinf(df_complete), 0.0, 1 / (_adjusted(df_complete) * (1 - share)))
        df = 1 / (inverse_df_large_sample + inverse_df_observed)
        fmi = share + (1 - share) * 2 / (df + 3)
        return Combined(mean, total, df, riv, fmi, mc_error=np.sqrt(between / m))


@overload
def _adjusted(df_complete: float) -> float: ...
@overload
def _adjusted(df_complete: Array) -> Array: ...
def _adjusted(df_complete: Array | float) -> Array | float:
    """Reduces the complete-data degrees of freedom v to v (v + 1) / (v + 3), as Barnard and Rubin do."""
    return df_complete * (df_complete + 1) / (df_complete + 3)


def half_width(std_error: Array, df: Array | float, level: float) -> Array:
    """Half the width of each t interval, in the units of `std_error`."""
    from scipy.special import stdtrit

    width: Array = std_error * stdtrit(np.minimum(df, 1e12), (1 + level) / 2)
    return width


def p_value(statistic: Array, df: Array | float) -> Array:
    """Two-sided p-values, from the t distribution or, where `df` is infinite, the normal."""
    from scipy.special import ndtr, stdtr

    return 2 * np.where(np.isinf(df), ndtr(-np.abs(statistic)), stdtr(df, -np.abs(statistic)))


@dataclass(frozen=True)
class JointTest:
    """A test that several coefficients are all zero, referred to an F distribution. It is not made directly.

    Attributes:
        terms: The coefficients that were tested.
        statistic: The F statistic.
        df_num, df_denom: Its degrees of freedom.
        p_value: The p-value.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + nodes + differ"), seed=1)
        test = imps.fit().test("differ")
        print(test.terms, test.p_value)
    """

    terms: tuple[str, ...]
    statistic: float
    df_num: int
    df_denom: float
    p_value: float
    # How it is printed. That is no field, so a test still compares and unpacks as its five values.
    _title: InitVar[str] = ""
    _notes: InitVar[Sequence[str]] = ()

    def __post_init__(self, _title: str, _notes: Sequence[str]) -> None:
        object.__setattr__(self, "_printed", (_title, tuple(_notes)))

    @property
    def _page(self) -> tuple[str, Sequence[str]]:
        """Its title and its notes."""
        title, notes = getattr(self, "_printed", ("", ()))
        return title or f"Wald test of {', '.join(self.terms)}", notes

    def __str__(self) -> str:
        title, notes = self._page
        test = (
            f"{title}: F({self.df_num}, {self.df_denom:.1f}) = {self.statistic:.3f}, p = {self.p_value:.3g}"
        )
        return "\n".join([test, *(f"Note: {note}" for note in notes)])


def f_test(terms: tuple[str, ...], statistic: float, df_num: int, df_denom: float) -> JointTest:
    """Makes an F test, which with infinite `df_denom` is a chi-squared test of `df_num` times F."""
    from scipy.special import chdtrc, fdtrc

    p = chdtrc(df_num, df_num * statistic) if np.isinf(df_denom) else fdtrc(df_num, df_denom, statistic)
    return JointTest(terms, statistic, df_num, df_denom, float(p))


def transformed(
    contrasts: Array, estimates: Array, covariances: Array, is_joint: bool = True
) -> tuple[Array, Array]:
    """Lb and LVL', for any leading axes. A coefficient that is not estimable must have no weight."""
    used = np.flatnonzero(contrasts.any(axis=0))
    weights, covariances = contrasts[:, used], covariances[..., used, :][..., used]
    reads = (weights != 0).astype(float)
    if (np.isnan(covariances) if is_joint else reads @ np.isnan(covariances) * reads).any():
        raise ModelError(
            "A table has no covariances, so its rows cannot be combined or tested together. Pool the fit "
            "itself, or use lc.bootstrap."
        )
    return estimates[..., used] @ weights.T, weights @ np.nan_to_num(covariances) @ weights.T


def joint_test(
    terms: tuple[str, ...],
    estimates: Array,
    covariances: Array,
    df_complete: float,
    of_clusters: bool = False,
    scale: float = 1.0,
) -> JointTest:
    """D1 of Li, Raghunathan and Rubin (1991); for a single fit, the ordinary Wald test.

    `estimates` is fits by coefficients, and `covariances` is fits by coefficients by coefficients. If those
    are the spread `of_clusters`, the whole matrix is uncertain, and the test is Hotelling's (Korn and
    Graubard 1990). Kenward and Roger allow for the same thing by a `scale`.
    """
    (m, k), (mean, distances) = estimates.shape, deviations(estimates)
    units = np.sqrt(np.diag(covariances.mean(axis=0)))
    precision = np.linalg.inv(covariances.mean(axis=0) / np.outer(units, units))
    mean, distances = mean / units, distances / units
    riv = (1 + 1 / m) * float(np.sum(distances @ precision * distances)) / (k * max(m - 1, 1))
    statistic = scale * float(mean @ precision @ mean) / (k * (1 + riv))
    if of_clusters and np.isfinite(df_complete):
        statistic, df_complete = statistic * (df_complete - k + 1) / df_complete, df_complete - k + 1
    return f_test(terms, statistic, k, df_complete if m == 1 else _denominator_df(k, m, riv, df_complete))


def joint_test_of_any_rank(
    terms: tuple[str, ...],
    estimates: Array,
    covariances: Array,
    df_complete: float,
    of_clusters: bool = False,
) -> JointTest:
    """`joint_test` in the directions that have any variance, as with shares that add up to one.

    With none, or with more than the clusters can show, the statistic and its p-value are NaN.
    """
    if np.isfinite(estimates).all() and np.isfinite(covariances).all():
        mean = covariances.mean(axis=0)
        units = np.sqrt(np.diag(mean).clip(min=0))
        inverse = np.divide(1, units, out=np.zeros_like(units), where=units > 0)
        sizes, directions = np.linalg.eigh(mean * inverse * inverse[:, None])
        basis = inverse[:, None] * directions[:, sizes > 1e-9]
        if 0 < basis.shape[1] <= (df_complete if of_clusters else np.inf):
            return joint_test(
                terms, estimates @ basis, basis.T @ covariances @ basis, df_complete, of_clusters
            )
    return JointTest(terms, np.nan, 0, np.nan, np.nan)


def of_chi_squared(terms: tuple[str, ...], statistics: Array, k: int) -> JointTest:
    """D2 of Li, Meng, Raghunathan and Rubin (1991), which needs only each data set's statistic d.

    With r = (1 + 1 / m) var(√d), it is (mean(d) / k - r (m + 1) / (m - 1)) / (1 + r), on k and
    k^(-3 / m) (m - 1) (1 + 1 / r)² degrees of freedom.
    """
    m = len(statistics)
    riv = (1 + 1 / m) * float((deviations(np.sqrt(statistics))[1] ** 2).sum()) / (m - 1)
    statistic = (float(statistics.mean()) / k - riv * (m + 1) / (m - 1)) / (1 + riv)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 1e-100 else np.inf
    return f_test(terms, max(statistic, 0.0), k, df)


def _denominator_df(k: int, m: int, riv: float, df_complete: float) -> float:
    t = k * (m - 1)
    if riv == 0:
        return df_complete if np.isinf(df_complete) else _adjusted(df_complete)
    large = 4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2
    if np.isinf(df_complete):
        return large
    a = riv * t / max(t - 2, 1)
    c1, c2 = (_adjusted(df_complete) - multiple * (1 + a) for multiple in (2, 4))
    if t <= 4 or c2 <= 0:
        # Reiter's (2007) formula does not exist here, so the two are joined as for one coefficient.
        return 1 / (1 / large + (1 + riv) / _adjusted(df_complete))
    series = c1 / ((1 + a) ** 2 * c2) + (8 * c1 / c2 + 4) / ((1 + a) * c2) + 4 / (c1 * c2)
    series += 16 * c1 / c2**3 + 8 / c2**2
    return 4 + 1 / (1 / c2 + a**2 * series / (t - 4))


def imputations_needed(fmi: Array, m: int, cv: float) -> int:
    """Applies von Hippel's (2020) rule, m = 1 + (fmi / cv)² / 2, at the upper limit of the largest `fmi`."""
    largest = min(float(np.fmax.reduce(fmi, initial=0.0)), 1 - 1e-9)
    odds = largest / (1 - largest) * np.exp(1.96 * np.sqrt(2 / m))
    return max(2, int(np.ceil(1 + (odds / (1 + odds) / cv) ** 2 / 2)))
