"""Estimates whose covariance is the spread of those that leave out one subject each (Tukey 1958)."""

from typing import Any

import numpy as np
import pandas as pd

from lacunar.errors import ModelError
from lacunar.native import Array
from lacunar.results import rubin
from lacunar.results.contrasts import Contrasts
from lacunar.results.layout import Layout
from lacunar.results.quantities import Quantities
from lacunar.results.result import Result


class Jackknifed(Result):
    """What `conditional_mean` returns. Its tests and intervals are normal ones."""

    def __init__(self, layout: Layout, estimates: Array, each: Array, notes: list[str]) -> None:
        """`each` is subjects by coefficients."""
        self._layout, self._estimates, self._each, self.notes = layout, estimates, each, notes
        centred, self._components = each - each.mean(axis=0), np.zeros(0)
        self._covariance = (1 - 1 / len(each)) * centred.T @ centred
        self._cluster_df = len(each) - 1

    @property
    def _df(self) -> Array:
        return np.full(len(self._estimates), np.inf)

    def _contrast_df(self, contrasts: Array) -> float:
        return np.inf

    def _joint_df(self, contrasts: Array) -> float:
        return np.inf

    def _joint(self, names: tuple[str, ...], contrasts: Array) -> rubin.JointTest:
        estimates, covariance = rubin.transformed(contrasts, self._estimates[None], self._covariance[None])
        return rubin.joint_test(names, estimates, covariance, np.inf)

    def _canonical(self, contrasts: Array) -> Array:
        return contrasts

    def _combining(self, combinations: Contrasts) -> "Jackknifed":
        estimates, *each = combinations.of(
            self._layout.names, np.vstack([self._estimates, self._each])[:, None]
        )[:, 0]
        return Jackknifed(Layout(self._layout.title, combinations.labels), estimates, np.array(each), [])

    def _summary(self) -> str:
        return f"Conditional means, with the jackknife of {len(self._each):,} subjects"

    def _predict(self, frames: list[Any], kind: str | None, times: Any) -> "tuple[pd.Index[Any], Quantities]":
        raise ModelError(
            "A jackknife keeps only its analysis's estimates. For adjusted means, give lc.conditional_mean a "
            "function that returns them, as analysis=."
        )
