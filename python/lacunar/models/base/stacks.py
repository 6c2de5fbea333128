"""Recognising imputations that lie one below another in a single frame."""

import numpy as np

from lacunar.data.columns import Mask, Positions
from lacunar.data.frames import Frame
from lacunar.errors import DataError
from lacunar.remedies import Step

# The column that numbers the imputations, and the one that numbers the rows: in mice, Stata's `ice` and `mi`,
# SPSS and SAS.
INDEX_COLUMNS = {
    ".imp": ".id",
    "_mj": "_mi",
    "_mi_m": "_mi_id",
    "Imputation_": "Row_",
    "_Imputation_": "",
}


def refuse(frame: Frame, rows: Mask | Positions) -> None:
    """Copies of a row are not new rows: analysed together, m imputations give errors about √m too small."""
    for name in filter(INDEX_COLUMNS.__contains__, frame.names):
        values = frame.read(name).values[rows]
        if len(np.unique(values[~np.isnan(values)])) > 1:
            option = "" if name == ".imp" else f", imputation={name!r}"
            raise DataError(
                f"{name!r} shows that these rows are several imputations, stacked. As one data set they "
                "would give standard errors that are far too small. Use "
                + Step(f"lc.Imputations.from_long(frame{option})")
                + f" in their place, or drop {name!r} if they are not imputations."
            )
