"""The options that a column's method cannot respect, or that its data contradict."""

from collections.abc import Collection

import numpy as np

from lacunar.errors import DataError, ModelError, listed
from lacunar.imputation.resolve.variables import Variable
from lacunar.native import Array
from lacunar.remedies import setting


def check_options(variable: Variable, method: str, accepts: Collection[str], observed: Array) -> None:
    name, bounds = variable.name, variable.conditional.bounds
    if bounds is not None and "bounds" not in accepts:
        raise ModelError(
            setting.bounds + f" does not apply to {name!r}, which is imputed as {method}. Leave it out."
        )
    if variable.limits and "between" not in accepts:
        raise ModelError(
            setting.between + f" does not apply to {name!r}, which is imputed as {method}. Leave it out, or "
            "use " + setting.family["flexible"] + "."
        )
    if bounds is None:
        return
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    if outside := np.unique(observed[(observed < low) | (observed > high)]).tolist():
        raise DataError(
            f"{name!r} has observed values outside its bounds: {listed(outside, 4)}. Widen "
            "the bounds, or correct the values."
        )
