"""What the figures share: colours, panels, and text that is never read as markup.

Figures are made without pyplot and styled artist by artist, so no global state is touched. Nothing uses
mathtext, whose parser is shared between threads.
"""

import io
import math
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lacunar.errors import ModelError, require, suggest
from lacunar.native import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
SKY = COLOURS[5]
INK, GREY, PALE, FAINT = "#222222", "#666666", "#BFC5CA", "#ECEEF0"

TEXT, SMALL = 9.0, 8.0
# For any text that holds a user's words.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_PANELS = 36


def png(figure: "Figure", dpi: int = 110) -> bytes:
    """The bytes of a PNG file, which are the same on every call."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def new_figure(width: float, height: float) -> "Figure":
    """Makes an empty figure, whose size is in inches."""
    module = require("matplotlib.figure", "plot")
    layout = require("matplotlib.layout_engine", "plot").ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06)
    figure: Figure = module.Figure(figsize=(width, height), layout=layout, facecolor="white")
    # A notebook knows how to show a figure only once pyplot has been used.
    vars(figure)["_repr_png_"] = partial(png, figure)
    return figure


def styled(axes: "Axes", spines: Collection[str] = ("left", "bottom")) -> "Axes":
    """Gives the axes the house style, with only these spines, and returns them."""
    for side, spine in axes.spines.items():
        spine.set(visible=side in spines, color=GREY, linewidth=0.7)
    axes.tick_params(labelsize=SMALL, color=GREY, labelcolor=INK, length=3, width=0.7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(SMALL)
    axes.grid(False)
    axes.set(facecolor="white", axisbelow=True)
    return axes


def _round_ratios(low: float, high: float, most: int) -> Iterator[Array]:
    """Candidates for the ticks of a logarithmic axis, finest first."""
    if high / low < 2.5:
        yield (
            require("matplotlib.ticker", "plot").MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
        )
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)):
        yield np.outer(10.0**powers, steps).ravel()
    for stride in range(1, len(powers) + 1):
        yield 10.0 ** powers[powers % stride == 0]


def log_axis(axes: "Axes", low: float, high: float, most: int, side: str = "x") -> None:
    """A logarithmic axis with at most `most` ticks, written as plain numbers."""
    inside = (ticks[(low <= ticks) & (ticks <= high)] for ticks in _round_ratios(low, high, most))
    ticks = next(ticks for ticks in inside if len(ticks) <= most)
    axes.set(**{f"{side}scale": "log"})
    (axes.xaxis if side == "x" else axes.yaxis).set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def panels(count: int, height: float = 2.0) -> tuple["Figure", list["Axes"]]:
    """A grid that fits the width of a page, and grows downwards."""
    across = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
    down = math.ceil(count / across)
    width, stretch = {1: (5.5, 1.5), 2: (7.5, 1.2), 3: (9.0, 1.1), 4: (10.5, 0.9)}[across]
    figure = new_figure(width, down * height * stretch + 0.6)
    grid = figure.add_gridspec(down, across)
    return figure, [styled(figure.add_subplot(grid[divmod(place, across)])) for place in range(count)]


def message(words: str) -> "Figure":
    """A figure for when there is nothing to draw, which is no mistake of the caller's."""
    figure = new_figure(5.5, 0.8)
    figure.text(0.5, 0.5, words, ha="center", va="center", size=TEXT + 1, color=INK, **PLAIN)
    return figure


def short(name: object, most: int = 36) -> str:
    """Shortens a name to one line, cut in the middle, because long names tend to differ at their ends."""
    text = " ".join(str(name).split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"


def title(axes: "Axes", name: object, detail: str = "", colour: str = INK) -> None:
    """A panel's heading, wrapped, with `detail` on a line below it."""
    lines = [*textwrap.wrap(short(name, 60), 34), *filter(None, [detail])]
    axes.set_title("\n".join(lines), loc="left", size=TEXT, color=colour, pad=4, **PLAIN)


def label(axes: "Axes", x: str = "", y: str = "") -> None:
    """Names a panel's two axes."""
    axes.set_xlabel(x, size=TEXT, color=INK, **PLAIN)
    axes.set_ylabel(y, size=TEXT, color=INK, **PLAIN)


def label_all(figure: "Figure", x: str = "", y: str = "") -> None:
    """Names the axes once for all the panels."""
    if len(figure.axes) == 1:
        label(figure.axes[0], x, y)
        return
    for words, place in ((x, figure.supxlabel), (y, figure.supylabel)):
        if words:
            place(words, size=TEXT, color=INK, **PLAIN)


def legend(figure: "Figure", entries: Sequence[tuple["Artist", str]]) -> None:
    """Adds a legend above the panels, in as many columns as fit."""
    names = [short(name, 60) for _, name in entries]
    across = int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, names))))
    # matplotlib drops an entry whose label starts with an underscore, so the words go in afterwards.
    box = figure.legend(
        [handle for handle, _ in entries],
        ["-"] * len(names),
        loc="outside upper center",
        ncols=max(1, min(across, len(names))),
        frameon=False,
        fontsize=TEXT,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **PLAIN)


def as_names(option: str, given: object) -> list[str]:
    """Returns one name or several as a list without repeats, and refuses an empty one."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not (names := list(dict.fromkeys(map(str, several)))):
        raise ModelError(f"{option} is empty. Give at least one name, or leave it out.")
    return names


def check_known(names: Iterable[str], known: Collection[str], noun: str) -> None:
    """Refuses the first name that is not `known`, and suggests the nearest."""
    for name in names:
        if name not in known:
            raise ModelError(f"There is no {noun} {name!r}. {suggest(name, known)}")
