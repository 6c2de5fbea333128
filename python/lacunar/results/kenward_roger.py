"""Kenward and Roger's (1997) F test, in the symbols of Satterthwaite's degrees of freedom.

The Wald statistic has the adjusted covariance. It is scaled, and referred to the F distribution with the same
mean and variance. Those follow from the derivatives M of the contrasts' unadjusted covariance, where that is
the identity, in variance parameters that are uncorrelated and have unit variance:

    A1 = sum trace(M)²,   A2 = sum trace(M²)

One contrast has A1 = A2, a scale of 1, and Satterthwaite's degrees of freedom.
"""

import numpy as np

from lacunar.native import Array
from lacunar.results.satterthwaite import Satterthwaite


class KenwardRoger(Satterthwaite):
    def joint(self, contrasts: Array) -> float:
        return self._matched(contrasts)[0]

    def scale(self, contrasts: Array) -> float:
        return self._matched(contrasts)[1]

    def _matched(self, contrasts: Array) -> tuple[float, float]:
        """Returns the denominator degrees of freedom, and the scale."""
        k, changes = len(contrasts), self._whitened(contrasts)[1]
        a1, a2 = (np.einsum("kii->k", changes) ** 2).sum(), (changes**2).sum()
        if k > 1 and 0 < a2 < k * (1 - 1e-6):
            g = ((k + 1) * a1 - (k + 4) * a2) / ((k + 2) * a2)
            b1, b2, b3 = np.array([g, k - g, k + 2 - g]) / (3 * k + 2 * (1 - g)) * (a1 + 6 * a2) / (2 * k)
            mean = 1 / (1 - a2 / k)
            # The squared mean over the variance, times 2 / k. It stays finite where the variance does not.
            ratio = mean**2 * (1 - b2) ** 2 * (1 - b3) / (1 + b1)
            if 2 < (df := 4 + (k + 2) * ratio / (1 - ratio)) < np.inf:
                return float(df), float(df / (mean * (df - 2)))
        # With so little to go on that the statistic has no mean, there is nothing to match.
        return super().joint(contrasts), 1.0
