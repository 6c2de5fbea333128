"""Complete-data degrees of freedom that differ between contrasts."""

from abc import ABC, abstractmethod

import numpy as np

from lacunar.native import Array


class ByContrast(ABC):
    """Degrees of freedom that depend on the contrast, which is a row with an entry for each coefficient."""

    @abstractmethod
    def each(self, contrasts: Array) -> Array:
        """Returns the degrees of freedom of each contrast."""

    @abstractmethod
    def joint(self, contrasts: Array) -> float:
        """Returns the denominator degrees of freedom of the F test that all the contrasts are zero."""

    @abstractmethod
    def of(self, contrasts: Array) -> "ByContrast":
        """Returns the degrees of freedom for coefficients that are these contrasts of the present ones."""

    def scale(self, contrasts: Array) -> float:
        """Returns what multiplies the statistic of the `joint` test."""
        return 1.0

    def canonical(self, contrasts: Array) -> Array:
        """Returns contrasts for the same hypothesis, whose `joint` does not depend on how it was written."""
        return contrasts


class ByCoefficient(ByContrast):
    """Gives a contrast the fewest degrees of freedom of any coefficient in it."""

    def __init__(self, df: Array) -> None:
        self.df = df

    def each(self, contrasts: Array) -> Array:
        # A prediction's gradient may go on to parameters that are no coefficients.
        df: Array = np.where(contrasts[:, : len(self.df)] != 0, self.df, np.inf).min(axis=1, initial=np.inf)
        return df

    def joint(self, contrasts: Array) -> float:
        return float(self.each(contrasts).min())

    def of(self, contrasts: Array) -> "ByCoefficient":
        return ByCoefficient(self.each(contrasts))
