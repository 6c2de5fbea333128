"""What a test of one term of a formula asks.

With an interaction in the model, a term's own coefficients describe the reference level alone. A type II test
asks about them as they would be without the interactions R that contain the term T. To first order that is

    b_T - V_TR V_RR⁻¹ b_R

which is uncorrelated with b_R, and spans the same hypothesis however the categories are coded.
"""

from collections.abc import Iterator

import numpy as np

from lacunar.data.columns import Mask
from lacunar.native import Array
from lacunar.results.layout import Layout


def of_type_two(layout: Layout, covariance: Array, estimable: Mask) -> Iterator[tuple[str, Array]]:
    """Yields each term's label, and its hypothesis as contrasts by coefficients."""
    places = {name: place for place, name in enumerate(layout.names) if estimable[place]}
    effects, identity = layout.effects, np.eye(len(layout.names))
    for effect in effects:
        above = (
            other for other in effects if other.prefix == effect.prefix and other.factors > effect.factors
        )
        own = [places[name] for name in effect.names if name in places]
        containing = [places[name] for other in above for name in other.names if name in places]
        rows = identity[own]
        if own and containing:
            units = np.sqrt(np.diag(covariance)[containing])
            correlation = covariance[np.ix_(containing, containing)] / units / units[:, None]
            slopes = covariance[np.ix_(own, containing)] / units @ np.linalg.pinv(correlation, hermitian=True)
            rows[:, containing] = -slopes / units
        yield effect.prefix + effect.term, rows
