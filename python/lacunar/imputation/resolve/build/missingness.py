"""Models for a column being missing, given the latent variable (Beesley et al., equation 1)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lacunar.data.columns import Mask, Positions
from lacunar.data.subjects import Subjects
from lacunar.data.table import Recipe, Table
from lacunar.errors import DataError, ModelError, counted, suggest
from lacunar.formula import expr
from lacunar.formula.design import Design, build_design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.formula.terms import right_side
from lacunar.imputation.options import Missingness
from lacunar.imputation.resolve.build import roles
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.native import Array
from lacunar.remedies import Argument, ModelName, Stated, Step, arg
from lacunar.submodels.families import Binomial
from lacunar.submodels.latent import Latent
from lacunar.submodels.submodel import Submodel

_DROPOUT = Argument("dropout", "Missingness")
_VARY = Step('lc.sensitivity varies if given term="delta"', "you can vary from run to run")


def submodels(variables: Variables) -> list[Submodel]:
    """One for each incomplete column that the request gives a missingness model."""
    table, compiled = variables.table, variables.compiled
    found = []
    for name, spec in variables.request.missingness.items():
        if compiled and compiled.latent and not variables.latent:
            raise ModelError(
                f"The outcome {compiled.left.label!r} is derived from imputed columns, so no latent "
                f"variable is drawn for a missingness model of {name!r}. Impute the outcome itself."
            )
        if compiled is None or compiled.latent is None:
            if spec.fixed:
                raise ModelError(
                    f"To vary the missing values of {name!r} with " + Step("lc.sensitivity") + ", give it "
                    'term="delta". This model has no latent variable whose coefficient could be held.'
                )
            raise ModelError(
                f"A missingness model for {name!r} changes nothing unless it depends on a latent variable, "
                "which only Cure, LinearMixed, GLMM and Mixture have. Put columns that predict missingness "
                "in " + arg.auxiliary + ", or depart from missing at random "
                "with " + Stated({"delta": ...}) + ", which " + _VARY + "."
            )
        variable = variables.by_number.get(table.read(name))
        if variable is None or not len(variable.column.gaps):
            table.note(
                f"{name!r} has no missing values, so its missingness model is not used.", "missingness", name
            )
        else:
            found.append(_Builder(variables, variable, spec).submodel(compiled.latent))
    return found


class _Builder:
    """Its choices are made on the run's rows, and then hold for new rows too."""

    def __init__(self, variables: Variables, variable: Variable, spec: Missingness) -> None:
        self.variables, self.table, self.variable, self.spec = variables, variables.table, variable, spec
        self.label = f"the missingness model for {variable.name!r}"
        self.extra = Design()
        # Whether first visits are left out, and the values without an earlier one of which a visit is.
        self.starts_at_second, self.needed_before = False, list[Expr]()
        # The columns that order the visits, and those that it must find observed.
        self.ordering, self.observed = list[int](), list[int]()
        if variable.where is not None:
            self.table.require_complete(variable.parents, f"the condition of {self.label}")
        if spec.dropout is not None:
            self._check_dropout()

    def _pattern(self, table: Table) -> tuple[Mask, Mask]:
        """By row: whether it counts as missing, and whether the model describes it."""
        variable = self.variable
        known, asked = table.evaluate([variable.known, variable.where or expr.ONE])
        missing, rows = known == 0, asked == 1
        if self.spec.dropout is not None:
            order, starts = self._visits(_DROPOUT, table)
            places, leaves = np.arange(len(order)), starts.copy()
            np.maximum.at(leaves, starts, np.where(missing[order], 0, places + 1))
            rows[order] &= (places <= leaves[starts]) & (places >= starts + self.starts_at_second)
            missing[order] = places == leaves[starts]
        elif variable.level:
            subjects = self._subjects("a subject").among(table)
            rows &= subjects.firsts[subjects.codes] == np.arange(table.rows)
        for value in self.needed_before:
            rows &= ~np.isnan(self._before(value, table))
        return missing, rows

    def _derive(self, name: str, values: Callable[[Table], ArrayLike], *reads: Expr) -> Expr:
        numbers = expr.columns(self.variable.value, self.variable.where, *self.needed_before, *reads)
        recipe = Recipe(values, [*numbers, *self.ordering, *self.observed])
        return expr.column(self.table.derive(name, values(self.table), recipe))

    def _note(self, text: str) -> None:
        self.table.note(text, "missingness", self.variable.name)

    def _subjects(self, need: str | Argument) -> Subjects:
        if self.variables.subjects is None:
            raise ModelError(
                f"In {self.label}, " + need + " needs repeated visits. Use it "
                "with " + ModelName("LinearMixed") + " or " + ModelName("GLMM") + "."
            )
        return self.variables.subjects

    def _visits(self, need: str | Argument, table: Table) -> tuple[Positions, Positions]:
        """The rows by subject and visit, and for each the place at which its subject starts."""
        subjects = self._subjects(need).among(table)
        times = table[self.ordering[0]].values if self.ordering else np.arange(table.rows, dtype=float)
        order = np.lexsort((times, subjects.codes))
        codes = subjects.codes[order]
        if ((np.diff(codes) == 0) & (np.diff(times[order]) == 0)).any():
            raise DataError(
                f"A subject has two rows with the same {self.spec.dropout!r}. Keep one row per visit."
            )
        return order, (np.cumsum(subjects.sizes) - subjects.sizes)[codes]

    def _check_dropout(self) -> None:
        if self.variable.level:
            raise ModelError(
                f"{self.variable.name!r} is constant within subjects, so " + _DROPOUT + " does not apply to "
                "it."
            )
        subjects = self._subjects(_DROPOUT)
        self.ordering = [number := self.table.read(self.spec.dropout)]
        self.table.require_complete(self.ordering, "the order of visits")
        if self.table[number].kind == "category" and not self.table[number].ordered:
            raise DataError(_DROPOUT(self.spec.dropout) + " must hold numbers, dates or ordered categories.")
        (missing, _), (order, _) = self._pattern(self.table), self._visits(_DROPOUT, self.table)
        if not missing.any():
            raise DataError(
                f"No subject's last rows lack {self.variable.name!r}, so nobody is seen to drop out. If "
                "missed visits have no rows, add them with " + Step("lc.add_visits") + "."
            )
        if not missing[order][np.diff(subjects.codes[order], prepend=-1) > 0].any():
            self.starts_at_second = True
            self._note(f"Nobody leaves at their first visit, so {self.label} starts at the second.")

    def _before(self, value: Expr, table: Table) -> Array:
        """By row, the subject's latest observed value before it; NaN if there is none."""
        order, starts = self._visits("previous()", table)
        values = table.evaluate([value])[0][order]
        latest = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(order))))
        before = np.append(-1, latest[:-1])
        previous: Array = np.empty(len(order))
        previous[order] = np.where(before >= starts, values[before], np.nan)
        return previous

    def _previous(self, value: object) -> Expr:
        if not isinstance(value, tuple):
            raise ModelError("previous() takes a column of numbers")
        before = partial(self._before, value)
        previous = before(self.table)
        roles.adopt(
            self.variables, expr.columns(value), f"predicts whether {self.variable.name!r} is missing"
        )
        if np.isnan(previous).all():
            raise ModelError("no subject has an earlier value")
        if self.spec.dropout is None:
            self._note("previous() takes each subject's rows in the order of the data.")
        if np.logical_and.reduce([*self._pattern(self.table), np.isnan(previous)]).any():
            none = self._derive("none", lambda table: np.isnan(before(table)), value)
            self.extra += Design.of([("no previous value", none)])
            self._note(f"In {self.label}, visits with no previous value have an intercept of their own.")
        else:
            self.needed_before.append(value)
        usual = float(np.nanmean(previous))
        return self._derive("previous", lambda table: np.nan_to_num(before(table), nan=usual), value)

    def _described(self, table: Table) -> Mask:
        """The rows that the model describes, on which its predictors must be observed."""
        _, rows = self._pattern(table)
        for column in (table[number] for number in self.observed):
            if gaps := int(rows[column.gaps].sum()):
                raise ModelError(
                    f"{column.name!r} is missing on {counted(gaps, 'row')} of {self.label}, which may use "
                    "only `latent` and observed values. Take it out."
                )
        return rows

    def submodel(self, latent: Latent) -> Submodel:
        compiler = Compiler(self.table, {**latent.columns, "previous": self._previous})
        design = build_design(right_side(self.spec.predictors).terms(), compiler) + self.extra
        if not set(design.columns) & set(latent.columns.values()):
            raise ModelError(
                f"Without `latent`, {self.label} says that it is missing at random, which needs no model and "
                "would change nothing. Add latent, or move these predictors to " + arg.auxiliary + "."
            )
        observed = [number for number in design.columns if number not in latent.columns.values()]
        self.observed = observed
        is_everywhere = self._described(self.table).all() and self.table.expected is None
        for number in observed:
            self._check_level(number)
        repeats = self.variables.carries_auxiliaries
        new = [number for number in observed if not (repeats and self._repeats_outcome(number))]
        roles.adopt(self.variables, new, f"predicts whether {self.variable.name!r} is missing")
        # A term with one coefficient stands for it, as `latent` does for `latent[T.2]`.
        single = {term: names[0] for term, names in design.terms.items() if len(names) == 1}
        fixed = {single.get(name, name): value for name, value in (self.spec.fixed or {}).items()}
        features = dict(design.items())
        for name in fixed.keys() - features.keys():
            raise ModelError(
                f"There is no coefficient {name!r} to fix in {self.label}. {suggest(name, features)}"
            )
        return Submodel(
            self.label,
            Binomial(),
            self._derive("missing", lambda table: self._pattern(table)[0]),
            design.without(*fixed),
            expr.total(*(("multiply", value, features[name]) for name, value in fixed.items())) or None,
            None if is_everywhere else self._derive("at risk", self._described),
            f"missing({self.variable.name})/",
        )

    def _check_level(self, number: int) -> None:
        column = self.table[number]
        if not self.variables.is_constant(number, self.variable.level):
            raise ModelError(
                f"{self.variable.name!r} is missing per subject, but {column.name!r} varies within subjects. "
                "Use a subject-level column in its missingness model."
            )

    def _repeats_outcome(self, number: int) -> bool:
        """Such a column is already modelled, as the outcome."""
        values, subjects = self.table[number].values, self.variables.subjects
        if subjects is not None and not subjects.is_constant(values):
            subjects = None
        for outcome in self.variables.having("outcome"):
            same = (values == outcome.column.values) | np.isnan(values)
            if (same if subjects is None else subjects.totals(same) > 0).all():
                return True
        return False
