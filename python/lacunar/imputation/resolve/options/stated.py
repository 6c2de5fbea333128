"""The columns that `derived=` or `replicates=` state."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.design import source
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Basis, Category, Compiler
from lacunar.formula.syntax import names_in, parse, tokenize
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.resolve.choose import derived as choose
from lacunar.imputation.resolve.identity import Identity
from lacunar.imputation.resolve.options import replicates
from lacunar.native import evaluate
from lacunar.remedies import arg


def with_stated_columns(table: Table, request: Request) -> Table:
    """A table whose frame has them all. One that it lacked, or had empty, is computed where it can be."""
    table = Table(replicates.with_true_values(table.frame, request)) if request.replicates else table
    for name, text in _inputs_first(request):
        if name in table.frame.names and len(table.frame.read(name).gaps) < table.rows:
            continue
        compiled = _compiled(table, name, text)
        values = table.evaluate([compiled.code if isinstance(compiled, Category) else compiled])[0]
        if np.isnan(values).all():
            raise DataError(
                f"{name!r} cannot be derived on any row, as {listed(names_in(text))} are never observed "
                "together. Leave it out."
            )
        if isinstance(compiled, Category):
            places = evaluate([values], [_recoded(expr.column(0), compiled, range(len(compiled.levels)))])[0]
            table = Table(table.frame.with_levels(name, places, [label for _, label in compiled.levels]))
        else:
            table = Table(table.frame.with_numbers(name, values))
    replicates.give_proxies(table.frame, request)
    return Table(table.frame) if request.derived else table


def identities(table: Table, request: Request, chooser: Chooser) -> list[Identity]:
    found = []
    for name, text in _inputs_first(request):
        if name in request.conditionals or name in request.missingness:
            raise ModelError(
                f"{name!r} is derived, so it has no model of its own. Give that to {listed(names_in(text))}."
            )
        number, value = table.read(name), _compiled(table, name, text)
        if isinstance(value, Category):
            value = _recoded(value.code, value, _values_of_levels(table, number, value, text))
            found.append(Identity(number, value, text, stated=True))
            continue
        if table[number].kind == "category":
            raise DataError(f"{name!r} holds categories, but {text!r} gives numbers. Use cut(), or drop it.")
        tolerance = chooser.ask(choose.tolerance, [name], table, number, value)
        found.append(Identity(number, value, text, tolerance, stated=True, is_linear=expr.is_linear(value)))
    return found


def _inputs_first(request: Request) -> list[tuple[str, str]]:
    derived = request.derived or {}
    try:
        order = TopologicalSorter({name: names_in(text) for name, text in derived.items()}).static_order()
        return [(name, derived[name]) for name in order if name in derived]
    except CycleError as error:
        cycle = " from ".join(map(repr, reversed(error.args[1])))
        raise ModelError(arg.derived + f" has a cycle: {cycle}. Leave one of them to be imputed.") from None


def _compiled(table: Table, name: str, text: str) -> Expr | Category:
    value = Compiler(table).factor(parse(tokenize(text)))
    if isinstance(value, Basis):
        raise DataError(f"{text!r} must be a single column, to be {name!r}. Put it in the model's formula.")
    if not expr.columns(source(value)):
        raise ModelError(f"The expression for {name!r}, {text!r}, reads no column. Name its inputs in it.")
    return value


def _recoded(code: Expr, category: Category, values: Iterable[float]) -> Expr:
    """With one of these values for each level."""
    pairs = [(at, float(value)) for (at, _), value in zip(category.levels, values, strict=True)]
    if all(at == value for at, value in pairs):
        return code
    return expr.total(*(expr.product(value, expr.equal(code, at)) for at, value in pairs if value))


def _values_of_levels(table: Table, number: int, category: Category, text: str) -> list[float]:
    """How the column spells each level: by the same label, or else as it mostly does on those rows."""
    column, labels = table[number], [label for _, label in category.levels]
    if set(labels) <= set(column.levels):
        return [float(column.levels.index(label)) for label in labels]
    codes, values = table.evaluate([category.code])[0], []
    for code, _ in category.levels:
        seen, counts = np.unique(
            column.values[(codes == code) & ~np.isnan(column.values)], return_counts=True
        )
        values += [float(seen[counts.argmax()])] if len(seen) else []
    if len(set(values)) < len(labels):
        raise DataError(
            f"{column.name!r} does not have a value for each level of {text!r}. Check the expression, or "
            "drop the column to have it computed."
        )
    return values
