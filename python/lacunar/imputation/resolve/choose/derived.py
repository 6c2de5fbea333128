"""Which columns restate others, how exactly, and whether the observed results can be believed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.steps import column_step, step_size
from lacunar.data.table import Table
from lacunar.errors import counted, listed
from lacunar.formula import expr
from lacunar.formula.expr import Expr
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.choose import identities
from lacunar.imputation.resolve.choose.identities.pool import Pool, arithmetic_error
from lacunar.imputation.resolve.choose.roles import TakingPart
from lacunar.imputation.resolve.identity import Equation, Identity, Indicators
from lacunar.models.base.compiled import Compiled

_FEW_VALUES = 12
_FEWEST_PLACEHOLDERS, _RARE = 5, 0.02
# With every input and the result, for the regressions by which a result is split.
_FEWEST_WHOLE_ROWS = 10
# New rows may lack any two inputs. Beyond this many, only the pairs that the run saw have a regression.
_MOST_FOR_EVERY_PAIR = 8


@question("identities", ())
def search(
    table: Table,
    compiled: Compiled | None,
    request: Request,
    taking_part: TakingPart,
    known: list[Identity],
    settled: Collection[int] = (),
) -> tuple[Equation | Indicators, ...]:
    """The identities that the data show besides the `known` ones, in columns that are not `settled`."""
    conditionals = {table.read(name): stated for name, stated in request.conditionals.items()}
    covariates = compiled.covariates if compiled else taking_part.covariates
    outcomes = compiled.outcome_columns if compiled else []
    numbers = {*covariates, *outcomes, *taking_part.auxiliaries, *conditionals}
    numbers.update(*(identity.inputs for identity in known))
    numbers -= {*taking_part.identifiers, *settled, *(identity.column for identity in known)}
    # A yes or no that is asked of some rows only is expected to agree with its condition.
    numbers -= {n for n, stated in conditionals.items() if stated.where and table[n].is_two_valued}
    numbers &= set(table.numbers.values())
    if not any(table[number].incomplete for number in numbers):
        return ()

    needed = [*compiled.context.columns, *expr.columns(compiled.time_at_risk)] if compiled else []
    spoken_for = {*needed, *(table.numbers[name] for name in request.mentioned if name in table.numbers)}
    numeric = {n for n, c in conditionals.items() if c._method or c.bounds or c.between or c.delta}
    numeric.update(number for number in outcomes if not table[number].is_two_valued)
    free_valued = {number for number in numeric if table[number].kind != "category"}
    free_valued.update(number for number, stated in conditionals.items() if stated.where)
    pool = Pool(
        table,
        sorted(numbers, key=lambda number: table.frame.position(table[number].name)),
        frozenset(spoken_for),
        frozenset(free_valued),
        frozenset(taking_part.modelled),
        frozenset(outcomes),
    )
    found = identities.find(pool)

    # A covariate cannot be read as a function of the outcome.
    from_outcome, equations = set(outcomes), [*known, *(r for r in found if isinstance(r, Identity))]
    while more := {e.column for e in equations if from_outcome & set(e.inputs)} - from_outcome:
        from_outcome |= more
    barred = from_outcome & set(covariates) if compiled else set()
    return tuple(
        relation if isinstance(relation, Indicators) else Equation.of(relation, table)
        for relation in found
        if isinstance(relation, Indicators) or relation.column not in barred
    )


@question("few values", False)
def has_few_values(column: Column) -> bool:
    """Whether a column of an identity is to take only the values that it shows."""
    return len(column.distinct) <= _FEW_VALUES


@question("rounded result", False)
def is_rounded(table: Table, identity: Identity) -> bool:
    """Whether the observed results differ from the computed ones by more than arithmetic would."""
    errors = np.abs(identity.errors(table))
    return bool(((errors > arithmetic_error(table[identity.column])) & (errors <= identity.tolerance)).any())


@question("split", None)
def pairs_to_split(whole_rows: int, open_inputs: int) -> str | None:
    """For which pairs of missing inputs an observed result is split: "every" one, those "seen", or none."""
    if whole_rows < _FEWEST_WHOLE_ROWS:
        return None
    return "every" if open_inputs <= _MOST_FOR_EVERY_PAIR else "seen"


@question("tolerance", 0.0)
def tolerance(table: Table, number: int, value: Expr) -> float:
    """How far an observed result may be from its stated `value`.

    It may have been cut short, and computed before its inputs were rounded.
    """
    computed, noise = table.evaluate([value])[0], arithmetic_error(table[number])
    if not np.nan_to_num(computed % 1).any():
        return noise
    moves = np.zeros(table.rows)
    for read in expr.columns(value):
        if table[read].kind in ("number", "integer") and len(table[read].distinct) > _FEW_VALUES:
            nudged = ("add", expr.column(read), step_size(table[read]) / 2)
            moves += np.nan_to_num(
                np.abs(table.evaluate([expr.substitute(value, read, nudged)])[0] - computed)
            )
    return noise + step_size(table[number]) + float(np.quantile(moves, 0.99))


@question("untrusted result", False)
def is_untrusted(table: Table, identity: Identity) -> bool:
    """Whether the result was computed with a stand-in for gaps. It notes wherever the data disagree."""
    name, text, mistyped = table[identity.column].name, identity.text, identity.mistyped(table)
    if len(mistyped):
        said = f"{name!r} is not {text} on {table.named_rows(mistyped)}. Those values are left as they are."
        if identity.stated and len(mistyped) > 0.02 * (table.rows - len(table[identity.column].gaps)):
            table.note(
                f"{said} Check the expression, or drop the column to have it computed.", "contradiction", name
            )
        else:
            table.note(said, "identity", name)
    if count := _placeholder_rows(table, identity):
        inputs = listed(table[number].name for number in identity.inputs)
        table.note(
            f"On {counted(count, 'row')} where {name!r} is missing, {inputs} have one set of values that is "
            f"rare elsewhere, so {name!r} gets one value on them all. If that is a code for missing, set "
            "them to missing.",
            "contradiction",
            name,
        )
    if stand_in := _stand_in_for_gaps(table, identity):
        table.note(
            f"{name!r} seems to have been computed with {stand_in} in place of each missing input. Those "
            "values are kept, and will bias an analysis of it. Set them to missing, to have them derived.",
            "contradiction",
            name,
        )
    return stand_in is not None


def _stand_in_for_gaps(table: Table, identity: Identity) -> str | None:
    """What a total was computed with in place of missing items, if it plainly was."""
    if not identity.is_linear or len(identity.inputs) < 2:
        return None
    items = np.array([table[number].values for number in identity.inputs])
    has_result, gaps = ~np.isnan(table[identity.column].values), np.isnan(items)
    partial, whole = has_result & gaps.any(axis=0) & ~gaps.all(axis=0), has_result & ~gaps.any(axis=0)
    if partial.sum() < 3 or not whole.any():
        return None
    # Whole rows lose an item each, which shows how often a stand-in is right by chance.
    hidden = gaps | (whole & (np.arange(table.rows) % len(items) == np.arange(len(items))[:, None]))
    means = np.where(hidden, 0, items).sum(axis=0) / np.maximum((~hidden).sum(axis=0), 1)
    step = column_step(table[identity.column])
    for words, stand_in, leeway in (
        ("zero", 0.0, 0.0),
        ("the mean of the others", means, step[0] / step[1] / 2 if step else 0.0),
    ):
        trial = table.copy()
        for number, values in zip(identity.inputs, np.where(hidden, stand_in, items), strict=True):
            trial.columns[number] = replace(table[number], values=values)
        agrees = np.abs(identity.errors(trial)) <= identity.tolerance + leeway
        by_chance = max(agrees[whole].mean(), 0.01)
        if (
            agrees[partial].mean() >= max(0.9, (1 + by_chance) / 2)
            and by_chance ** agrees[partial].sum() < 1e-4
        ):
            return words
    return None


def _placeholder_rows(table: Table, identity: Identity) -> int:
    """How many gaps of the result have one set of inputs, which rows with a result hardly ever have.

    Shares that are all zero where their average is missing are such a code for missing.
    """
    inputs = np.array([table[number].values for number in identity.inputs]).T
    whole, has_result = ~np.isnan(inputs).any(axis=1), ~np.isnan(table[identity.column].values)
    if len(identity.inputs) < 2 or not (whole & ~has_result).any() or not (whole & has_result).any():
        return 0
    patterns, counts = np.unique(inputs[whole & ~has_result], axis=0, return_counts=True)
    is_ordinary = (inputs[has_result] == patterns[counts.argmax()]).all(axis=1).mean() > _RARE
    return (
        0 if is_ordinary or counts.max() < max(_FEWEST_PLACEHOLDERS, counts.sum() / 2) else int(counts.max())
    )
