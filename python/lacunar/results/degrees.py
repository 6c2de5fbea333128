"""Complete-data degrees of freedom that differ between contrasts."""

from abc import ABC, abstractmethod

import numpy as np

from lacunar.native import Array


class ByContrast(ABC):
    """Contrasts are rows, with an entry for each coefficient."""

    @abstractmethod
    def each(self, contrasts: Array) -> Array:
        """For each of them."""

    @abstractmethod
    def joint(self, contrasts: Array) -> float:
        """The denominator's, for the F test that all of them are zero."""

    @abstractmethod
    def of(self, contrasts: Array) -> "ByContrast":
        """The same for coefficients that are these combinations of the present ones."""


class ByCoefficient(ByContrast):
    """A contrast has the fewest of any coefficient in it."""

    def __init__(self, df: Array) -> None:
        self.df = df

    def each(self, contrasts: Array) -> Array:
        # A prediction's gradient may go on to parameters that are no coefficients.
        fewest: Array = np.where(contrasts[:, : len(self.df)] != 0, self.df, np.inf).min(
            axis=1, initial=np.inf
        )
        return fewest

    def joint(self, contrasts: Array) -> float:
        return float(self.each(contrasts).min())

    def of(self, contrasts: Array) -> "ByCoefficient":
        return ByCoefficient(self.each(contrasts))
