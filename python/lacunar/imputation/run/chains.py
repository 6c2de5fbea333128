"""All that a run's chains hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lacunar.imputation.run.steps import Watched
from lacunar.native import Array
from lacunar.submodels.submodel import Submodel


@dataclass(frozen=True, eq=False)
class Chains:
    seed: int
    # Chains by imputed cells.
    cells: Array
    # For each chain, what its steps keep for the next sweep: each one's length, then its values. It only
    # saves work, so it may be empty.
    memory: Sequence[Array]
    watched: tuple[Watched, ...]
    # Chains by sweeps by watched values.
    trace: Array
    # Chains by each submodel's last coefficients, in the units of the data, and then its variances.
    parameters: Mapping[Submodel, Array] = field(default_factory=dict)
    # The label of a submodel, and the name of a feature that a fit of it left out.
    redundant: frozenset[tuple[str, str]] = frozenset()

    @property
    def sweeps(self) -> int:
        return int(self.trace.shape[1])

    @property
    def settled(self) -> Array:
        """The second half of the trace, as watched values by chains by sweeps."""
        return np.ascontiguousarray(self.trace[:, self.sweeps // 2 :].transpose(2, 0, 1))

    def joined(self, more: "Chains") -> "Chains":
        """These, followed by more chains of the same length."""
        return Chains(
            self.seed,
            np.concatenate([self.cells, more.cells]),
            [*self.memory, *more.memory],
            self.watched,
            np.concatenate([self.trace, more.trace]),
            {
                submodel: np.concatenate([values, more.parameters[submodel]])
                for submodel, values in self.parameters.items()
                if submodel in more.parameters
            },
            self.redundant | more.redundant,
        )
