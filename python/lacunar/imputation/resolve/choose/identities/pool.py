"""The columns in which identities are sought, and how nearly an identity must hold."""

from dataclasses import dataclass

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.table import Table
from lacunar.native import Array

# Errors this small are those of arithmetic in 32 bits, or of a step too fine to be told from them.
_OF_THE_SIZE, _OF_THE_RANGE = 4e-7, 2e-5


@dataclass(frozen=True)
class Pool:
    """The columns in which identities are sought."""

    table: Table
    # In the order of the data. A result leaves it, so that no two identities form a cycle.
    numbers: list[int]
    # Those that cannot be a result, as the call says how they are imputed or needs them as they are.
    spoken_for: frozenset[int]
    # Those that may be given values that were never observed.
    free_valued: frozenset[int]
    modelled: frozenset[int]
    outcomes: frozenset[int]

    def unfitness(self, result: int, members: list[int]) -> tuple[int, bool, int]:
        """Among equals, the result is missing when an input is, is outside the model, and comes last."""
        gaps = np.logical_or.reduce([np.isnan(self.table[number].values) for number in members])
        observed_anyway = int(gaps.sum()) - len(self.table[result].gaps)
        return observed_anyway, result in self.modelled, -self.numbers.index(result)


def arithmetic_error(column: Column) -> float:
    low, high = np.quantile(column.distinct, [0.02, 0.98])
    return float(max(_OF_THE_SIZE * max(-low, high), _OF_THE_RANGE * (high - low)))


def variety(values: Array) -> int:
    """How many differ from the commonest. Only those can show an identity to be more than chance."""
    return len(values) - int(np.unique(values, return_counts=True)[1].max(initial=0))
