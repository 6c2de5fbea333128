"""Whether the clusters are subjects who are followed over time, and by which column."""

import numpy as np

from lacunar.data.subjects import Subjects
from lacunar.imputation.resolve.choices import question
from lacunar.imputation.resolve.variables import Variable, Variables

_MOST_ROWS, _MOST_VISITS = 30, 40
# A place in the sequence has a tree of its own with this many observed values.
# Places from the last on share one.
_OWN_TREE, _LAST_PLACE = 100, 7


@question("time", None)
def column(variables: Variables, subjects: Subjects) -> str | None:
    """A complete predictor that never repeats within a subject, and is a visit or rises from row to row."""
    if not 2 < subjects.sizes.max() <= _MOST_ROWS:
        return None
    order = np.argsort(subjects.codes, kind="stable")
    follows = np.diff(subjects.codes[order]) == 0
    for variable in variables.having("covariate"):
        if not (variable.level or len(variable.column.gaps)):
            values = variable.column.values
            rises = (np.diff(values[order])[follows] > 0).all()
            in_order = values[np.lexsort((values, subjects.codes))]
            if rises or (len(variable.column.distinct) <= _MOST_VISITS and np.diff(in_order)[follows].all()):
                return variable.name
    return None


@question("trees by place", ())
def with_their_own_trees(variable: Variable, places: np.ndarray) -> tuple[bool, ...]:
    """For each place in the sequence, whether its own rows are enough. The last stands for all later ones."""
    observed = np.bincount(places.clip(max=_LAST_PLACE), ~np.isnan(variable.column.values))
    return tuple((observed >= _OWN_TREE).tolist())
