"""The base of the public models, and the one register of them."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from lacunar.data.columns import Positions, whole
from lacunar.data.notes import texts
from lacunar.data.sampling import Survey
from lacunar.data.table import Completions, IncompleteError, Table
from lacunar.errors import DataError, check_choice, counted, listed
from lacunar.formula import expr
from lacunar.formula.expr import bare_column
from lacunar.formula.factors import Category
from lacunar.models.base import stacks, subgroups
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.data_sets import compiler_of
from lacunar.models.base.fitting import Bootstrap, fit_each
from lacunar.results.fit import Fit


class Option(NamedTuple):
    """How the command line offers one of a model's fields."""

    kind: Literal["text", "column", "columns", "levels", "number", "count", "switch"]
    placeholder: str | None
    help: str
    # Its name there, if the field's own is taken.
    name: str | None = None


# By the name that the command line and saved runs use.
MODELS: dict[str, type["Model"]] = {}


class Model(ABC):
    """A frozen description of an analysis model. `class Cox(Model, name="cox")` registers one."""

    formula: str
    # The first is the default.
    _methods: ClassVar[tuple[str, ...]] = ("smc", "fcs")
    # The names of the study designs that an imputation allows for, in the order in which they apply.
    _designs: ClassVar[tuple[str, ...]] = ()
    _name: ClassVar[str]
    # One for each field but the formula.
    _options: ClassVar[Mapping[str, Option]] = {}

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls._name, MODELS[name] = name, cls
            if cls.__module__.startswith("lacunar.models."):
                # A model that was pickled before these were sorted into folders names its file's old place.
                file = cls.__module__.rpartition(".")[2]
                sys.modules.setdefault(f"lacunar.models.{file}", sys.modules[cls.__module__])

    @abstractmethod
    def _compile(self, table: Table) -> Compiled: ...

    @abstractmethod
    def _description(self) -> tuple[str, Mapping[str, object]]:
        """For a methods paragraph: a noun phrase, and some details by the words that introduce them."""

    @property
    def _survey(self) -> Survey:
        """The columns of its sampling design."""
        return Survey()

    @property
    def _subjects(self) -> str | None:
        """The column of subjects or clusters, if its data have several rows for each."""
        return None

    @property
    def _censored(self) -> object:
        """The value of its status on a row with no event, unless the data show another."""
        return 0

    def _compile_within(self, completions: Completions, where: str | None) -> Compiled:
        """For the rows of each data set `where` a condition holds."""
        table = completions.table
        if where is None:
            return self._compile(table)
        table.subgroup = subgroups.read(completions, where)
        # A `.` in the formula still stands for the condition's columns.
        in_the_condition, table.roles = table.roles, {}
        compiled = self._compile(table)
        table.roles |= in_the_condition
        table.note(f"The analysis is of the subgroup where {where}.")
        return compiled

    def fit(
        self,
        data: Any,
        *,
        missing: str = "raise",
        where: str | None = None,
        bootstrap: int = 0,
        seed: int | None = None,
        threads: int | None = None,
    ) -> Fit:
        """Fits the model to one data set, with no imputation, and returns a `Fit`.

        Args:
            data: A pandas, polars or pyarrow table.
            missing: "raise" refuses rows with gaps. "drop" leaves them out, which is the complete-case
                analysis.
            where: The subgroup to analyse, as a condition such as "age >= 65".
            bootstrap: Takes the standard errors from this many resamples of the subjects.
            seed: Fixes those resamples.
            threads: How many threads to use; by default, one for each core.

        Example:
            air = lc.datasets.load("airquality")
            print(lc.GLM("Ozone ~ Solar.R + Wind").fit(air, missing="drop"))
        """
        check_choice("missing", missing, ("raise", "drop"))
        table = Table(data)
        if where is None:
            # Before the original's gaps are blamed.
            stacks.refuse(table.frame, np.arange(table.rows))
        if missing == "drop":
            compiled = self._complete_cases(table, where)
        else:
            compiled = self._compile_within(Completions(table), where)
        return self._fit_compiled(compiled, Bootstrap(bootstrap, seed), threads)

    def _fit_beside_imputations(self, data: Any, where: str | None = None) -> Fit:
        """To the complete cases, with coefficients that mean what an imputation's do."""
        return self._fit_compiled(self._complete_cases(Table(data), where, True), Bootstrap(0, None), None)

    def _fit_compiled(self, compiled: Compiled, bootstrap: Bootstrap, threads: int | None) -> Fit:
        table = compiled.table
        if gapped := [name for name, number in table.numbers.items() if len(table[number].gaps)]:
            raise DataError(
                f"There are missing values in {listed(gapped)}. Impute them with lc.impute(data, model), "
                'or fit the complete cases with missing="drop".'
            )
        (fit,) = fit_each(compiled, Completions(table), texts(table.notes), bootstrap, threads)
        return fit

    def _complete_cases(
        self, all_rows: Table, where: str | None, keeps_whole_bases: bool = False
    ) -> Compiled:
        table, rows = all_rows.copy(), np.arange(all_rows.rows)
        while True:
            try:
                compiled = self._compile_within(Completions(table), where)
                table.require_complete(table.numbers.values(), "part of the model")
            except IncompleteError:
                read = [table[number].values for number in table.numbers.values()]
                kept = np.flatnonzero(~np.isnan(read).any(axis=0))
                if not len(kept):
                    raise DataError(
                        f"No row is complete in {listed(table.numbers)}. Impute instead."
                    ) from None
                table, rows = Table(table.frame.take(kept)), rows[kept]
                table.taken_from, table.keeps_whole_bases = (all_rows.frame, rows), keeps_whole_bases
                continue
            if table.rows < all_rows.rows:
                _note_lost_rows(table, all_rows, rows, where)
                _note_lost_levels(compiled, all_rows)
            return compiled

    @property
    def _has_sandwich_errors(self) -> bool:
        """Whether its options ask for weights, clusters, sampling strata or robust standard errors."""
        return False

    def _without_reml(self) -> "Model":
        """Returns the same model, to be fitted by plain maximum likelihood."""
        return self


def _note_lost_rows(table: Table, all_rows: Table, kept: Positions, where: str | None) -> None:
    """A row that lies outside the subgroup was not lost to it."""
    whole = all_rows.copy()
    (inside,) = whole.evaluate([expr.ONE if where is None else compiler_of(whole).condition(where)])
    lost = np.delete(inside, kept)
    if count := int(np.count_nonzero(lost)):
        unknown = int(np.isnan(lost).sum())
        doubt = f" Whether {unknown:,} of those would be in the subgroup is not known." if unknown else ""
        table.note(f"Left out {counted(count, 'row')} with missing values.{doubt}")


def _note_lost_levels(compiled: Compiled, all_rows: Table) -> None:
    """A level that only incomplete rows have gets no coefficient, and may have been the reference."""
    for factor in compiled.factors.values():
        if isinstance(factor, Category) and (number := bare_column(factor.code)) is not None:
            column = all_rows.frame.read(compiled.table[number].name)
            kept = {compiled.table[number].label(code) for code, _ in factor.levels}
            if lost := [whole(label) for label in map(column.label, column.distinct) if label not in kept]:
                compiled.table.note(f"In the complete rows, {column.name!r} is never {listed(lost)}.")
