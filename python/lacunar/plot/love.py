"""Love's plot of the balance that propensity weights achieve."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lacunar.analysis.propensity.balance import BALANCED
from lacunar.analysis.propensity.balance import balance as differences
from lacunar.errors import DataError
from lacunar.plot import access, canvas
from lacunar.plot.names import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("before", "after", "worst")
_MOST_TERMS = 60


def balance(weighted: Any) -> "Figure":
    """Each term's standardised difference in size, before and after weighting, with the largest at the top.

    A line runs on to the worst imputation's. A dashed one marks 0.1.

    Args:
        weighted: What `lc.weigh` returns, or the table from `lc.balance`.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ obstruct + age + nodes + differ"), seed=1)
        lc.plot.balance(lc.weigh(imps, "obstruct ~ age + nodes + differ")).savefig("balance.png")
    """
    is_a_table = isinstance(weighted, pd.DataFrame) and set(_COLUMNS) <= set(weighted)
    table = weighted if is_a_table else differences(weighted)
    if table.empty:
        raise DataError("The table has no rows. Check the filter that produced it.")
    before, after, worst = (np.abs(access.numbers(table, name)) for name in _COLUMNS)
    kept = np.argsort(np.fmax(before, worst), kind="stable")[-_MOST_TERMS:]
    kept = kept[np.argsort(before[kept], kind="stable")]
    places, names = np.arange(len(kept)), np.asarray(table.get("term", table.index))[kept]

    figure = canvas.new_figure(6.5, 1.3 + 0.22 * max(len(kept), 3))
    axes = canvas.styled(figure.add_subplot())
    axes.grid(True, axis="y", color=canvas.FAINT)
    axes.axvline(BALANCED, color=canvas.GREY, linestyle="--", linewidth=0.8)
    dots: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 5, "clip_on": False}
    entries: list[tuple[Any, str]] = [
        (axes.plot(before[kept], places, color=canvas.RED, markerfacecolor="white", **dots)[0], "Unweighted"),
        (axes.plot(after[kept], places, color=canvas.BLUE, zorder=3, **dots)[0], "Weighted"),
    ]
    if (worst > after).any():
        lines = axes.hlines(places, after[kept], worst[kept], color=canvas.SKY, linewidth=2)
        entries.append((lines, "Worst imputation"))
    axes.set_yticks(
        places, [canvas.short(Names.of_a_table(table).term(name), 48) for name in names], **canvas.PLAIN
    )
    axes.set_xlim(left=0)
    axes.set_ylim(-0.6, len(kept) - 0.4)
    some = f", the largest {len(kept)} of {len(table):,}" if len(kept) < len(table) else ""
    canvas.label(axes, f"Absolute standardised difference{some}")
    canvas.legend(figure, entries)
    return figure
