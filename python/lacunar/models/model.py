"""The base of the public models."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from lacunar.data.table import Completions, IncompleteError, Table
from lacunar.errors import DataError, check_choice, counted, listed
from lacunar.models.compiled import Compiled
from lacunar.models.fitting import Bootstrap, fit_each
from lacunar.results.fit import Fit


class Model(ABC):
    """A frozen description of an analysis model."""

    formula: str
    # The first is the default.
    _methods: ClassVar[tuple[str, ...]] = ("smc", "fcs")

    @abstractmethod
    def _compile(self, table: Table) -> Compiled: ...

    def fit(
        self,
        data: Any,
        *,
        missing: str = "raise",
        bootstrap: int = 0,
        seed: int | None = None,
        threads: int | None = None,
    ) -> Fit:
        """Fits the model to one data set.

        `missing="drop"` is the complete-case analysis. `bootstrap=B` takes the standard errors from
        `B` resamples of the subjects, drawn from `seed`.
        """
        check_choice("missing", missing, ("raise", "drop"))
        table = Table(data)
        compiled = self._complete_cases(table) if missing == "drop" else self._compile(table)
        table = compiled.table
        if gapped := [name for name, number in table.numbers.items() if len(table[number].gaps)]:
            raise DataError(
                f"There are missing values in {listed(gapped)}. Impute them with lc.impute(data, model), "
                'or fit the complete cases with missing="drop".'
            )
        return fit_each(compiled, Completions(table), table.notes, Bootstrap(bootstrap, seed), threads)[0]

    def _complete_cases(self, whole: Table) -> Compiled:
        table = whole.copy()
        while True:
            try:
                compiled = self._compile(table)
                table.require_complete(table.numbers.values(), "part of the model")
            except IncompleteError:
                read = [table[number].values for number in table.numbers.values()]
                kept = np.flatnonzero(~np.isnan(read).any(axis=0))
                if not len(kept):
                    raise DataError(
                        f"No row is complete in {listed(table.numbers)}. Impute instead."
                    ) from None
                table = Table(table.frame.take(kept))
                continue
            if table.rows < whole.rows:
                table.note(f"Left out {counted(whole.rows - table.rows, 'row')} with missing values.")
            return compiled
