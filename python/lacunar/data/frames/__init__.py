"""Reading the user's frame by position, and giving it back completed, in its own type."""

from typing import Any

import pandas as pd

from lacunar.data.frames.frame import Frame
from lacunar.data.frames.pandas_frame import PandasFrame

__all__ = ["Frame", "as_frame"]


def as_frame(data: Any, copy: bool = True) -> Frame:
    """A snapshot of a pandas, polars or pyarrow table. With `copy=False`, pandas data are shared."""
    if isinstance(data, Frame):
        return data
    if isinstance(data, pd.DataFrame):
        # From version 3, pandas itself copies a column when either side writes to it.
        copies_on_write = int(pd.__version__.split(".")[0]) >= 3
        return PandasFrame(data.copy(deep=copy and not copies_on_write), data.columns.tolist())
    # narwhals is slow to import, and pandas users never need it.
    from lacunar.data.frames.arrow_frame import ArrowFrame

    return ArrowFrame.of(data)
