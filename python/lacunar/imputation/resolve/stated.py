"""The columns that `derived=` states."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import names_in, parse, tokenize
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.identities.identity import Identity, arithmetic_error, step_size


def with_stated_columns(table: Table, request: Request) -> Table:
    """A table whose frame has them all. One that it lacked, or had empty, is computed where it can be."""
    for name, text in _inputs_first(request):
        if name in table.frame.names and len(table.frame.read(name).gaps) < table.rows:
            continue
        values = table.evaluate([_compiled(table, name, text)])[0]
        if np.isnan(values).all():
            raise DataError(
                f"{name!r} cannot be derived on any row, as {listed(names_in(text))} are never observed "
                "together. Leave it out."
            )
        table = Table(table.frame.with_numbers(name, values))
    return Table(table.frame) if request.derived else table


def identities(table: Table, request: Request) -> list[Identity]:
    found = []
    for name, text in _inputs_first(request):
        if name in request.conditionals or name in request.missingness:
            raise ModelError(
                f"{name!r} is derived, so it has no model of its own. Give that to {listed(names_in(text))}."
            )
        if table[number := table.read(name)].kind == "category":
            raise DataError(f"{name!r} holds categories, but {text!r} gives numbers. Convert it, or drop it.")
        value = _compiled(table, name, text)
        tolerance, is_linear = _tolerance(table, number, value), _is_linear(value)
        found.append(Identity(number, value, text, tolerance, stated=True, is_linear=is_linear))
    return found


def _inputs_first(request: Request) -> list[tuple[str, str]]:
    derived = request.derived or {}
    try:
        order = TopologicalSorter({name: names_in(text) for name, text in derived.items()}).static_order()
        return [(name, derived[name]) for name in order if name in derived]
    except CycleError as error:
        cycle = " from ".join(map(repr, reversed(error.args[1])))
        raise ModelError(f"derived= has a cycle: {cycle}. Leave one of them to be imputed.") from None


def _compiled(table: Table, name: str, text: str) -> Expr:
    value = Compiler(table).number(parse(tokenize(text)))
    if not expr.columns(value):
        raise ModelError(f"The expression for {name!r}, {text!r}, reads no column. Name its inputs in it.")
    return value


def _tolerance(table: Table, number: int, value: Expr) -> float:
    """The result may have been cut short, and computed before its inputs were rounded."""
    computed, noise = table.evaluate([value])[0], arithmetic_error(table[number])
    if not np.nan_to_num(computed % 1).any():
        return noise
    moves = np.zeros(table.rows)
    for source in expr.columns(value):
        if table[source].kind in ("number", "integer") and len(table[source].distinct) > 12:
            nudged = ("add", expr.column(source), step_size(table[source]) / 2)
            moves += np.nan_to_num(
                np.abs(table.evaluate([expr.substitute(value, source, nudged)])[0] - computed)
            )
    return noise + step_size(table[number]) + float(np.quantile(moves, 0.99))


def _is_linear(value: Expr) -> bool:
    if not isinstance(value, tuple) or value[0] == "column":
        return True
    operation, *arguments = value
    varying = [argument for argument in arguments if expr.columns(argument)]
    scales = len(varying) <= 1 and (
        operation == "multiply" or (operation == "divide" and varying == arguments[:1])
    )
    return (operation in ("add", "subtract") or scales) and all(map(_is_linear, varying))
