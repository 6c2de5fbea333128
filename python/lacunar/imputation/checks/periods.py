"""A regression of the hazard whose covariates were imputed with no regard for its periods."""

from collections.abc import Sequence

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.table import Table
from lacunar.remedies import ModelName, arg
from lacunar.submodels.families import Binomial
from lacunar.submodels.submodel import Submodel

# If chance would put this many events before a subject's last row, then to find none there is no chance.
_EXPECTED = 15

WARNING = (
    "The rows look like subjects' periods at risk, and an imputation that does not know it biases the hazard "
    "model. Impute those rows with a binomial "
    + ModelName("GLM")
    + " that has "
    + arg.id
    + ", and without "
    + arg.groups
    + "."
)


def are_at_risk(outcome: Submodel, table: Table, subjects: Sequence[object]) -> bool:
    """Whether a column counts up within subjects, and no row follows an event.

    Subjects are runs of rows, or else the values of a column that the call names.
    """
    if not isinstance(outcome.family, Binomial) or outcome.trials is not None:
        return False
    frame, is_event = table.frame, table.evaluate([outcome.response])[0] == 1
    named = [frame.read(str(name)).values for name in subjects if name in frame.names]
    clocks = [table[number].values for number in outcome.design.columns]
    clocks += (
        [frame.read("period").values]
        if frame.names.count("period") == 1 and frame.is_numeric("period")
        else []
    )
    for clock in clocks:
        if _end_at_events(np.diff(clock) == 1, is_event):
            return True
        for codes in named if not (clock % 1).any() else ():
            order = np.lexsort((clock, codes))
            if _end_at_events((np.diff(codes[order]) == 0) & (np.diff(clock[order]) == 1), is_event[order]):
                return True
    return False


def _end_at_events(goes_on: Mask, is_event: Mask) -> bool:
    return bool(goes_on.sum() * is_event.mean() >= _EXPECTED and not (goes_on & is_event[:-1]).any())
