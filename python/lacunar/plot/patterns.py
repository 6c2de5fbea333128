"""Which columns are missing together."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.data.columns import Mask
from lacunar.data.frames import Frame, as_frame
from lacunar.errors import DataError, counted, require
from lacunar.imputation.completed import Completed
from lacunar.imputation.imputations import Imputations
from lacunar.plot import canvas
from lacunar.plot.access import Run
from lacunar.plot.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PATTERNS, MOST_COLUMNS = 20, 60
# Complete columns are drawn only while the figure stays this short.
_FEW_COLUMNS = 8


def gap_mask(frame: Frame, names: list[str]) -> Mask:
    """Marks the gaps, as rows by columns. Unlike reading the columns, this works on any dtype."""
    places = [frame.position(name) for name in names]
    if isinstance(frame.native, pd.DataFrame):
        return frame.native.iloc[:, places].isna().to_numpy(dtype=bool)
    import narwhals.stable.v2 as nw

    wrapped = nw.from_native(frame.native, eager_only=True)
    columns = (wrapped[:, place] for place in places)
    filled = (column.fill_nan(None) if column.dtype.is_float() else column for column in columns)
    return np.column_stack([column.is_null().to_numpy() for column in filled])


def percent(count: float, total: float) -> str:
    """Writes a count as a percentage, which is never rounded to 0% or to 100%."""
    share = 100 * count / total
    return "<0.1%" if 0 < share < 0.05 else ">99.9%" if 99.95 <= share < 100 else f"{share:.1f}%"


def _patterns(mask: Mask) -> tuple[Mask, NDArray[np.intp]]:
    """The distinct rows and how often each occurs, commonest first."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    _, firsts, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    order = np.lexsort((mask[firsts].sum(axis=1), -counts))
    return mask[firsts[order]], counts[order]


def missing(data_or_imps: Any, columns: Any = None) -> "Figure":
    """The 20 commonest patterns of gaps, with the rows in each and the share of each column that is missing.

    Args:
        data_or_imps: A pandas, polars or pyarrow table, or imputations.
        columns: By default all of a table's, or those that an imputation used. Beyond 8, complete ones are
            left out, and at most the 60 with the most gaps are kept.

    Example:
        lc.plot.missing(lc.datasets.load("lung")).savefig("missing.png")
    """
    if isinstance(data_or_imps, Completed):
        data_or_imps = data_or_imps.data
    run = Run(data_or_imps) if isinstance(data_or_imps, Imputations) else None
    frame = run.frame if run else as_frame(data_or_imps)
    names = (run.used if run else frame.names) if columns is None else canvas.as_names("columns", columns)
    if not names:
        raise DataError("The data have no columns. Check the selection that produced them.")
    mask = gap_mask(frame, names)
    totals = mask.sum(axis=0)
    if not (incomplete := int(np.count_nonzero(totals))):
        return canvas.message(f"Nothing is missing in {counted(frame.rows, 'row')}.")
    everything = columns is not None or len(names) <= _FEW_COLUMNS
    shown = np.argsort(-totals, kind="stable")[: len(names) if everything else min(incomplete, MOST_COLUMNS)]
    patterns, counts = _patterns(mask[:, shown])

    notes = [f"{counted(frame.rows, 'row')}, {int((~mask.any(axis=1)).sum()):,} complete"]
    if len(rare := counts[MOST_PATTERNS:]):
        notes.append(f"{counted(len(rare), 'rarer pattern')} ({counted(rare.sum(), 'row')}) not shown")
    if len(shown) < incomplete:
        notes.append(f"{counted(incomplete - len(shown), 'column')} with fewer gaps not shown")
    if not everything and incomplete < len(names):
        notes.append(f"{counted(len(names) - incomplete, 'complete column')} not shown")
    patterns, counts = patterns[:MOST_PATTERNS], counts[:MOST_PATTERNS]

    called = Names(frame.variable_labels)
    labels = [canvas.short(called.column(names[place])) for place in shown]
    wide, tall = max(0.3 * len(counts), 2.6), len(shown) * (0.3 if len(shown) <= 12 else 0.21)
    figure = canvas.new_figure(wide + 2.6 + 0.075 * max(map(len, labels)), tall + 1.9 + 0.15 * len(notes))
    grid = figure.add_gridspec(2, 2, width_ratios=[wide, 2.1], height_ratios=[1.1, tall])
    matrix, top, side = (canvas.styled(figure.add_subplot(grid[at]), ()) for at in ((1, 0), (0, 0), (1, 1)))
    _draw_matrix(matrix, patterns, labels)
    _draw_counts(top, counts, wide / len(counts))
    _draw_totals(side, totals[shown], frame.rows)
    matrix.set_xlabel("\n".join(notes), size=canvas.SMALL, color=canvas.GREY, loc="left")
    patch = require("matplotlib.patches", "plot").Patch
    canvas.legend(figure, [(patch(color=canvas.RED), "Missing"), (patch(color=canvas.FAINT), "Observed")])
    return figure


def _draw_matrix(axes: "Axes", patterns: Mask, labels: list[str]) -> None:
    colours = require("matplotlib.colors", "plot").ListedColormap([canvas.FAINT, canvas.RED])
    cells = patterns.T.astype(int)
    axes.pcolormesh(cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1.2)
    axes.set_yticks(np.arange(len(labels)) + 0.5, labels, size=canvas.TEXT, **canvas.PLAIN)
    axes.set(xticks=[], ylim=(len(labels), 0))
    axes.tick_params(length=0)


def _draw_counts(axes: "Axes", counts: NDArray[np.intp], inches_each: float) -> None:
    bars = axes.bar(np.arange(len(counts)) + 0.5, counts, 0.8, color=canvas.PALE)
    labels = [f"{count:,}" for count in counts]
    upright = 0.07 * len(labels[0]) > inches_each
    axes.bar_label(
        bars, labels, padding=2, size=canvas.SMALL, color=canvas.INK, rotation=90 if upright else 0
    )
    axes.set(xticks=[], yticks=[], xlim=(0, len(counts)), ylim=(0, counts[0] * (1.8 if upright else 1.2)))
    axes.set_ylabel("Rows", size=canvas.TEXT, color=canvas.GREY, rotation=0, ha="right", va="center")


def _draw_totals(axes: "Axes", totals: NDArray[np.intp], rows: int) -> None:
    bars = axes.barh(np.arange(len(totals)) + 0.5, totals, 0.6, color=canvas.RED)
    labels = [f"{total:,} ({percent(total, rows)})" if total else "0" for total in totals]
    axes.bar_label(bars, labels, padding=3, size=canvas.SMALL, color=canvas.INK)
    axes.set(xticks=[], yticks=[], xlim=(0, totals[0] * 2.1), ylim=(len(totals), 0))
