"""The one place where the figures and the report read the private state of a run or a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, collected_warnings
from lacunar.imputation import skips
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.options import Request
from lacunar.native import Array
from lacunar.results.display import Page
from lacunar.results.layout import Layout
from lacunar.results.result import Result


class Filled(NamedTuple):
    column: Column
    # Imputations by gaps.
    draws: Array

    @property
    def observed(self) -> Array:
        return np.delete(self.column.values, self.column.gaps)


class Run:
    """What an imputation did."""

    def __init__(self, imps: Any) -> None:
        if not isinstance(imps, Imputations):
            raise DataError(f"Expected imputations, not {type(imps).__name__}. Pass what lc.impute returns.")
        setup, table = imps._setup, imps._setup.table
        self.imps, self._setup, self.frame = imps, setup, table.frame
        self.request: Request = setup.request
        self.needs_sweeps = not setup.plan.single_sweep
        # Both in the order of the data.
        self.used = [name for name in table.frame.names if name in table.numbers]
        numbers = {name: table.numbers[name] for name in self.used if table.numbers[name] in setup.imputed}
        self.filled = {name: Filled(table[n], imps._completions.imputed(n)) for name, n in numbers.items()}

    @property
    def latent(self) -> str | None:
        """What the model's latent variable is, in words."""
        compiled = self._setup.compiled
        return compiled.latent.description if compiled and compiled.latent else None

    @property
    def families(self) -> dict[str, str]:
        """Each imputed column's own model as the plan words it, if it has one."""
        lines, found = self._setup.plan.lines, {}
        for name, filled in self.filled.items():
            start = f"{name} ({len(filled.column.gaps):,} missing): "
            for line in lines:
                if line.startswith(start) and " on " in (rest := line.removeprefix(start)):
                    found[name] = rest.partition(" on ")[0]
        return found

    @property
    def events(self) -> list[str]:
        """The event indicators that were imputed."""
        compiled, table = self._setup.compiled, self._setup.table
        numbers = compiled.outcome_columns if compiled and compiled.follow_up is not None else []
        return [table[number].name for number in numbers if number in self._setup.imputed]

    @property
    def auxiliaries(self) -> list[str]:
        """The columns that the imputation reads and its model does not, whichever option named them."""
        if self.request.model is None:
            return []
        table = Table(self.frame)
        skips.declare_levels(table, self.request)
        with collected_warnings():
            self.request.model._compile(table)
        own = {*table.roles, *map(str, getattr(self.request.model, "matching", None) or ())}
        return [name for name in self.used if name not in own]


def checked_fit(fit: Any) -> Result:
    if not isinstance(fit, Result):
        remedy = "imps.fit()" if isinstance(fit, Imputations) else "model.fit(data), imps.fit() or lc.pool"
        raise ModelError(f"Expected a lacunar fit, not {type(fit).__name__}. Pass the result of {remedy}.")
    return fit


def layout(fit: Result) -> Layout:
    return fit._layout


def page(fit: Result) -> Page:
    return fit._page()


def numbers(frame: pd.DataFrame, column: str) -> Array:
    """A column of a table of results, which may have been through a file."""
    try:
        return frame[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"Column {column!r} must hold numbers. Convert it with pandas.to_numeric.") from None
