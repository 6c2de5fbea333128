"""Satterthwaite's degrees of freedom, for a model whose standard errors depend on several variances.

The coefficients have covariance C, a function of variance parameters whose information is I. A contrast c
has variance v = c'Cc, with gradient g in those parameters. By the delta method the estimate of v has
variance g'I⁻¹g, as does a multiple of a chi-squared variable on 2v² / g'I⁻¹g degrees of freedom.
"""

import copy

import numpy as np

from lacunar.native import Array, products
from lacunar.results.degrees import ByContrast

# With less information than this, a direction is one along which the likelihood is flat.
_FLAT = 1e-8


class Satterthwaite(ByContrast):
    """The degrees of freedom, from C, its derivative in each variance parameter (first axis), and I.

    The parameters should have units in which a change of 1 is a large one. A coefficient that is not
    estimable has zeros in C and its derivatives.
    """

    def __init__(self, covariance: Array, derivatives: Array, information: Array) -> None:
        self.covariance = covariance
        if not np.isfinite(information).all():
            # Nothing is known of the variances' precision, so every contrast gets the least there is.
            self.derivatives = np.full((1, *covariance.shape), np.nan)
            return
        precisions, directions = np.linalg.eigh(information)
        # Parameters that the data cannot tell apart give the same C, so their direction is left out.
        identified = precisions > _FLAT
        standard_errors = directions[:, identified] / np.sqrt(precisions[identified])
        # In parameters that are uncorrelated and have unit variance, so that g'I⁻¹g is a sum of squares.
        combined = products(standard_errors.T, derivatives.reshape(len(derivatives), covariance.size).T)
        self.derivatives = combined.reshape(len(combined), *covariance.shape)

    def of(self, contrasts: Array) -> "Satterthwaite":
        combined = copy.copy(self)
        combined.covariance = contrasts @ self.covariance @ contrasts.T
        combined.derivatives = contrasts @ self.derivatives @ contrasts.T
        return combined

    def each(self, contrasts: Array) -> Array:
        """Returns each contrast's degrees of freedom: at least 1, and infinite if it has no variance."""
        variances = _quadratic_forms(contrasts, self.covariance)
        with np.errstate(all="ignore"):
            relative_variances = sum(
                (_quadratic_forms(contrasts, derivative) / variances) ** 2 for derivative in self.derivatives
            )
            return np.where(variances > 0, np.fmax(np.divide(2, relative_variances), 1), np.inf)

    def joint(self, contrasts: Array) -> float:
        """Returns the denominator df of the F test that these linearly independent contrasts are all zero.

        The statistic is the mean of the squared t statistics of the contrasts' principal components. As in
        R's lmerTest, it is referred to the F distribution that has the same expectation.
        """
        components = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T).eigenvectors
        df = self.each(components.T @ contrasts)
        if np.allclose(df, df[0], rtol=1e-6):
            return float(df.mean())
        if df.min() <= 2:
            # The expectation is infinite.
            return 2.0
        return float(2 + 1 / np.mean(1 / (df - 2)))

    def canonical(self, contrasts: Array) -> Array:
        """Uncorrelated contrasts, ordered by how uncertain their variances are, and scaled to differ.

        They are then their own principal components, which otherwise depend on the reference levels.
        """
        white, changes = self._whitened(contrasts)
        directions = np.linalg.eigh((changes @ changes).sum(axis=0)).eigenvectors
        found: Array = np.arange(1, len(white) + 1)[:, None] * (directions.T @ white)
        return found

    def _whitened(self, contrasts: Array) -> tuple[Array, Array]:
        """Contrasts for the same hypothesis whose covariance is the identity, and the derivatives of that."""
        root = np.linalg.cholesky(contrasts @ self.covariance @ contrasts.T)
        white = np.linalg.solve(root, contrasts)
        return white, white @ np.nan_to_num(self.derivatives) @ white.T


def _quadratic_forms(rows: Array, matrix: Array) -> Array:
    forms: Array = (rows @ matrix * rows).sum(axis=-1)
    return forms
