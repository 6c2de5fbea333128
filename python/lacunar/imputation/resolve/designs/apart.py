"""`by=`: each level of a complete column is imputed apart, with its own parameters in every regression."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lacunar.data.columns import whole
from lacunar.errors import DataError, ModelError, counted
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.model import ImputationModel, Part
from lacunar.imputation.options import JOINT_METHODS, Request
from lacunar.imputation.resolve.build import conditionals
from lacunar.imputation.resolve.study_design import StudyDesign
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.remedies import Argument, Message, arg
from lacunar.submodels.submodel import Submodel

_MOST_LEVELS = 50
BY = Argument("by", "impute")


class Apart(StudyDesign, name="by"):
    words, excludes, divides_conditionals = Message(BY), ("matched_sets", "repeated_measures"), True

    @classmethod
    def applies(cls, variables: Variables) -> bool:
        return variables.request.by is not None

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        table, request = variables.table, variables.request
        if request.method in JOINT_METHODS:
            raise ModelError(BY + " does not apply to " + arg.method(request.method) + ". Leave one out.")
        if variables.compiled and variables.compiled.latent:
            raise ModelError(
                BY
                + f" does not apply to {type(request.model).__name__}, whose latent variable all rows share. "
                f"Put the products with {request.by!r} in the model instead."
            )
        self.column = column = table[number := table.read(request.by)]
        table.require_complete([number], "the column to impute by")
        if not 2 <= len(column.distinct) <= _MOST_LEVELS:
            raise DataError(
                f"{column.name!r} has {counted(len(column.distinct), 'value')}, and "
                + BY
                + " needs from 2 to "
                f"{_MOST_LEVELS}. For many clusters, use " + arg.groups + "."
            )
        if variables.compiled and number in variables.compiled.outcome_columns:
            raise ModelError(BY + f" cannot be the outcome {column.name!r}, which the model explains.")
        self.strata = {
            f"{column.name} == {whole(column.label(value))!r}": expr.equal(expr.column(number), value)
            for value in column.distinct.tolist()
        }

    def _within(self, regression: Submodel, label: str, rows: Expr) -> Submodel:
        design = conditionals.distinct_on(self.variables.table, regression.design, rows)
        return replace(regression.within(rows, f"where {label}"), design=design)

    def outcomes(self, regressions: list[Submodel]) -> list[Submodel]:
        return [
            replace(self._within(regression, label, rows), prefix=f"{label}/{regression.prefix}")
            for regression in regressions
            for label, rows in self.strata.items()
        ]

    def parts(self, variable: Variable, part: Part) -> list[Part]:
        self.check_is_seen(variable)
        return [
            Part(self._within(part.conditional, label, rows), expr.product(part.rows, rows))
            for label, rows in self.strata.items()
        ]

    def check_is_seen(self, variable: Variable) -> None:
        variables, name = self.variables, variable.name
        if (units := variables.units(variable)) and not units.is_constant(self.column.values):
            raise DataError(
                f"{name!r} has one value for each {units.name!r}, within which {self.column.name!r} varies. "
                "Leave out " + BY + "."
            )
        fitted = variables.fit_rows(variable, True)
        for label, rows in self.strata.items():
            if not np.any(variables.table.evaluate([expr.product(fitted, rows)])[0] == 1):
                raise DataError(
                    f"{name!r} is never observed where {label}, so it cannot be imputed apart there. Leave "
                    "out " + BY + ", or put that column in " + arg.exclude + "."
                )

    def finished(self, model: ImputationModel) -> ImputationModel:
        for outcome in self.variables.having("outcome"):
            self.check_is_seen(outcome)
        return model

    @classmethod
    def sentences(cls, request: Request, model: ImputationModel) -> Iterator[str]:
        if request.by is not None:
            yield f"Each level of {request.by} was imputed separately."
