"""What fills a new row's gaps for a score. The method is in the core's `prediction/fills.rs`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lacunar import _core
from lacunar.analysis.prediction.columns import ScoreColumn, plain
from lacunar.analysis.prediction.data_sets import Copies
from lacunar.analysis.prediction.score import Score
from lacunar.data.columns import MOST_LEVELS
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation import deriving
from lacunar.imputation.setup import Setup
from lacunar.native import Array, worded_failures
from lacunar.records import Record


class Fills(Record):
    """Expressions here read the score's columns, and after those the `helpers`."""

    # The score's columns, then other columns that say something about those. Rows need not have the latter.
    columns: tuple[ScoreColumn, ...]
    # A column, a condition, and the value that its gaps take where that holds.
    rules: tuple[tuple[int, Expr, Expr], ...] = ()
    # The core's `FillModel`, as JSON.
    model: str = ""

    @classmethod
    def planned(cls, score: Score, setup: Setup | None) -> "Fills":
        """With the run's other covariates, named auxiliaries, derived columns and skip patterns."""
        if setup is None:
            return cls(score.columns)
        table, columns = setup.table, {column.name: column for column in score.columns}
        barred = {column.name for column in score.outcome.columns}
        usable = {
            number: name
            for name, number in table.numbers.items()
            if name in columns
            or (name not in barred and len(table[number].levels) <= MOST_LEVELS and _is_filled(setup, number))
        }

        def include(numbers: Sequence[int]) -> None:
            for number in (number for number in numbers if number in usable):
                columns.setdefault(usable[number], replace(ScoreColumn.of(table[number]), default=np.nan))

        include(setup.compiled.covariates if setup.compiled else [])
        include([table.numbers[name] for name in setup.request.auxiliary if name in table.numbers])
        rules: list[tuple[int, Expr, Expr]] = []
        for number, condition, value in reversed(list(_rules(setup))):
            reads = [part[1] for part in expr.parts(condition, value) if part[0] in ("column", "missing")]
            if usable.get(number) in columns and usable.keys() >= set(reads):
                include(reads)
                rules.insert(0, (number, condition, value))
        for name in set(setup.request.derived or ()).intersection(columns):
            columns[name] = replace(columns[name], default=np.nan)
        places = {number: list(columns).index(name) for number, name in usable.items() if name in columns}
        # A rule is in the run's codes, which a fit to other data need not share.
        alike = {n for n in places if columns[usable[n]].levels == plain(table[n].levels)}
        own = (
            (places[number], expr.renumbered(condition, places), expr.renumbered(value, places))
            for number, condition, value in rules
            if alike >= {number, *expr.columns(condition, value)}
        )
        return cls(tuple(columns.values()), tuple(own))

    def learnt(self, copies: Copies, stacked: list[Array]) -> "Fills":
        """From its columns in the completed data sets."""
        are_categories = [bool(column.levels or column.codes) for column in self.columns]
        with worded_failures():
            return replace(self, model=_core.fill_model(stacked, copies.shares, are_categories))

    def filler(self, score: Score, draws: int) -> _core.Filler:
        program = {"used": len(score.columns), "draws": draws, "rules": self.rules, "outputs": score.outputs}
        return _core.Filler(self.model, json.dumps(program))


def filled(filler: _core.Filler, score: Score, values: Array) -> tuple[Copies, Array]:
    """From columns by rows, the score's outputs on the rows' copies."""
    with worded_failures():
        counts, outputs = filler.run(values)
    return Copies(counts.astype(np.intp)), score.checked(outputs.reshape(len(score.linear) + 2, -1))


def _is_filled(setup: Setup, number: int) -> bool:
    return number in setup.imputed or not len(setup.table[number].gaps)


def _rules(setup: Setup) -> Iterator[tuple[int, Expr, Expr]]:
    """In the order in which they apply, and in the numbers of the run's table."""
    for skip in setup.model.skips:
        yield skip.column, skip.rows, skip.otherwise
    for derivation in setup.model.derivations:
        yield derivation.column, expr.ONE, deriving.as_recorded(derivation)
