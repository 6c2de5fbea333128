"""Any quantities that each data set estimates, pooled on a scale on which they are nearly normal."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.errors import ModelError, check_number
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.layout import SCALES


class Quantities(NamedTuple):
    """Each array has an entry for each quantity, on the `scale` that `SCALES` has under that name."""

    estimates: Array
    variances: Array
    df: Array
    scale: str
    # If they were pooled: riv, fmi and mc_error.
    extras: dict[str, Array]

    def limits(self, level: float) -> dict[str, Array]:
        """Returns `estimate`, `conf_low` and `conf_high`, transformed back to the quantities' own scale."""
        with np.errstate(all="ignore"):
            centre, back = self.estimates, SCALES[self.scale].back
            half = rubin.half_width(np.sqrt(self.variances.clip(min=0)), self.df, check_share("level", level))
            # A survival of exactly one or zero has no uncertainty on its own scale.
            half = np.where(np.isinf(centre), 0.0, half)
            low, high = np.sort([back(centre - half), back(centre + half)], axis=0)
            return {"estimate": back(centre), "conf_low": low, "conf_high": high}


def pooled(estimates: Array, variances: Array, df_complete: Array | float, scale: str) -> Quantities:
    """Pools arrays shaped data sets by quantities, on the link `scale`. One data set is kept as it is."""
    if len(estimates) == 1:
        return Quantities(estimates[0], variances[0], np.full(estimates.shape[1], df_complete), scale, {})
    with np.errstate(all="ignore"):
        # Some data sets may have seen no event yet, which puts them at the end of the scale.
        finite, link = np.isfinite(estimates), SCALES[scale]
        stand_in = link.to(link.back(estimates).mean(axis=0))
        largest = np.where(finite, variances, 0.0).max(axis=0)
        combined = rubin.combine(
            np.where(finite, estimates, stand_in), np.where(finite, variances, largest), df_complete
        )
    estimate = np.where(finite.all(axis=0), combined.estimate, stand_in)
    return Quantities(estimate, combined.variance, combined.df, scale, combined.extras)


def linked(values: Array, variances: Array, scale: str) -> tuple[Array, Array]:
    """Moves estimates and their variances from their own scale to this link's, by the delta method."""
    with np.errstate(all="ignore"):
        estimates = SCALES[scale].to(values)
        slopes = SCALES[scale].slope(estimates)
        return estimates, np.where(slopes == 0, 0.0, variances / slopes**2)


def table(index: "pd.Index[Any]", tested: Quantities, shown: dict[str, Array]) -> pd.DataFrame:
    """The columns of every table of results. `shown` is what `limits` gives; `tested` is zero if null."""
    with np.errstate(all="ignore"):
        errors = np.sqrt(tested.variances)
        statistic = tested.estimates / errors
        columns = {
            "estimate": shown["estimate"],
            "std_error": errors,
            "statistic": statistic,
            "df": tested.df,
            "p_value": rubin.p_value(statistic, tested.df),
            "conf_low": shown["conf_low"],
            "conf_high": shown["conf_high"],
        } | tested.extras
    return pd.DataFrame(np.column_stack(list(columns.values())), index, _cached_labels(tuple(columns)).view())


@cache
def _cached_labels(names: tuple[str, ...]) -> "pd.Index[str]":
    return pd.Index(names)


def check_share(option: str, value: float) -> float:
    """`value` as a float, if it lies strictly between 0 and 1."""
    if not 0 < check_number(option, value) < 1:
        raise ModelError(f"{option} must lie between 0 and 1, not {value!r}.")
    return float(value)
