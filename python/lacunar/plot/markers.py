"""Manhattan and quantile-quantile plots of a scan. Points that would hide one another are drawn once."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.data.columns import Positions
from lacunar.errors import DataError, ModelError, check_count, check_number, counted
from lacunar.native import Array
from lacunar.plot import access, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A grid whose cells are less than half as wide as a point.
_ACROSS, _UP = 900, 300
_AXIS = "\N{MINUS SIGN}log₁₀ p"
_NAMED_CHROMOSOMES = ("X", "Y", "XY", "M", "MT")


class _Genome(NamedTuple):
    x: Array
    # Each marker's chromosome, as a place among the names.
    codes: Positions
    names: list[str]
    centres: Array
    label: str
    # Whether `x` counts markers along one axis with no chromosome names, and so is a whole number.
    counts_markers: bool = False


def _heights(scan: object) -> tuple[Positions, Array]:
    """The places of the markers that have a test, and minus the logarithms of their p-values."""
    if not isinstance(scan, pd.DataFrame) or not {"neg_log10_p", "p_value"} & set(scan.columns):
        raise DataError(
            "Expected a table with a column 'neg_log10_p' or 'p_value'. Pass what lc.scan returns."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        if "neg_log10_p" in scan.columns:
            given = heights = access.numbers(scan, "neg_log10_p")
        else:
            heights = -np.log10(given := access.numbers(scan, "p_value"))
    if not len(tested := np.flatnonzero(~np.isnan(given))):
        raise DataError("No marker has a p-value. Look at the scan's 'status' column for the reasons.")
    heights = heights[tested]
    if not (heights >= -1e-9).all():
        raise DataError("Some p-values lie outside 0 to 1. Pass what lc.scan returns.")
    # A p-value that underflowed to zero is at least as small as any other.
    ceiling = heights[np.isfinite(heights)].max(initial=-np.log10(np.finfo(float).tiny))
    return tested, heights.clip(0, ceiling)


def _chromosome_order(name: str) -> tuple[int, int, str]:
    bare = re.sub(r"^CHR", "", name.upper())
    if bare.isdecimal():
        return 0, int(bare), name
    return (1, _NAMED_CHROMOSOMES.index(bare), name) if bare in _NAMED_CHROMOSOMES else (2, 0, name)


def _genome(scan: pd.DataFrame, tested: Positions) -> _Genome:
    if "chromosome" not in scan.columns:
        x, codes = (tested + 1).astype(float), np.zeros(len(tested), dtype=int)
        return _Genome(x, codes, [], np.zeros(0), "Marker", counts_markers=True)
    codes, labels = pd.factorize(scan["chromosome"].iloc[tested])
    given = [f"{name:g}" if isinstance(name, float) else str(name) for name in labels]
    if (codes < 0).any():
        # A missing chromosome has the code -1, which picks the last name.
        given.append("unknown")
    names = sorted(set(given), key=_chromosome_order)
    places = {name: place for place, name in enumerate(names)}
    codes = np.array([places[name] for name in given])[codes]
    x = access.numbers(scan, "position")[tested] if "position" in scan.columns else np.zeros(len(tested))
    # PLINK writes zero for a position that is not known.
    placed = bool(np.isfinite(x).all() and x.any())
    if not placed:
        x = np.asarray(pd.Series(codes).groupby(codes).cumcount() + 1, dtype=float)
    if len(names) == 1:
        words = f"{'Position (Mb)' if placed else 'Marker'} on chromosome {canvas.short(names[0])}"
        return _Genome(x / 1e6 if placed else x, codes, [], np.zeros(0), words, counts_markers=not placed)
    lows, highs = pd.Series(x).groupby(codes).agg(["min", "max"]).to_numpy().T
    widths = highs - lows + (0.15 * (highs - lows).mean() or 1.0)
    starts = np.cumsum(widths) - widths
    return _Genome(x + (starts - lows)[codes], codes, names, starts + (highs - lows) / 2, "Chromosome")


def _cells(values: Array, count: int) -> Positions:
    scaled: Array = (values - values.min()) * ((count - 1) / (np.ptp(values) or 1.0))
    return scaled.astype(np.intp)


def _visible(x: Array, y: Array) -> Positions:
    """One point from each cell of the grid."""
    owners = np.full(_ACROSS * _UP, -1)
    owners[_cells(x, _ACROSS) * _UP + _cells(y, _UP)] = np.arange(len(x))
    return owners[owners >= 0]


def manhattan(scan: pd.DataFrame, *, threshold: float | None = None, annotate: int = 5) -> "Figure":
    """Each marker's p-value, by `chromosome` and `position` if the scan has them, or else in its order.

    Args:
        scan: What `lc.scan` returns, or any frame with `neg_log10_p` or `p_value`. Markers with no test are
            skipped.
        threshold: The p-value at which to draw a line; by default 0.05 over the number of tests.
        annotate: How many of the highest peaks above it get the name of their best marker.

    Example:
        import numpy as np

        lung = lc.datasets.load("lung")
        imps = lc.impute(lung, lc.Cox("Surv(time, status == 2) ~ sex + wt.loss"), seed=1)
        markers = np.random.default_rng(1).binomial(2, 0.3, (len(lung), 200))
        lc.plot.manhattan(lc.scan(imps, markers, method="score")).savefig("manhattan.png")
    """
    tested, heights = _heights(scan)
    annotate = check_count("annotate", annotate, 0)
    if threshold is not None and not 0 < check_number("threshold", threshold) < 1:
        raise ModelError(f"threshold must be a p-value between 0 and 1, such as 5e-8, not {threshold!r}.")
    cut = -np.log10(threshold or 0.05 / len(tested))
    genome = _genome(scan, tested)
    peaks = _peaks(genome.x, heights, cut, annotate)
    drawn = np.union1d(_visible(genome.x, heights), [*peaks, heights.argmax()])

    figure = canvas.new_figure(10, 3.8)
    axes = canvas.styled(figure.add_subplot())
    kinds = np.where(heights[drawn] > cut, 2, genome.codes[drawn] % 2)
    size = 2.6 if len(tested) > 2000 else 4.0
    for kind, colour in enumerate((canvas.BLUE, canvas.SKY, canvas.RED)):
        points = drawn[kinds == kind]
        diameter = size + 1 if colour == canvas.RED else size
        style: dict[str, Any] = {"markersize": diameter, "markeredgewidth": 0, "rasterized": True}
        axes.plot(genome.x[points], heights[points], "o", color=colour, **style)
    line = axes.axhline(cut, color=canvas.GREY, linestyle="--", linewidth=0.9)
    origin = " (Bonferroni)" if threshold is None else ""
    canvas.legend(figure, [(line, f"p = {10**-cut:.2g}{origin}")])
    axes.margins(x=0.015)
    axes.set_ylim(0, 1.12 * max(cut, heights.max()))
    markers = pd.Index(scan["marker"]) if "marker" in scan.columns else scan.index
    for peak in peaks:
        _name_peak(axes, markers[tested[peak]], genome.x[peak], heights[peak])
    if genome.names:
        _name_chromosomes(axes, genome)
    else:
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
        axes.locator_params(axis="x", integer=genome.counts_markers)
    canvas.label(axes, genome.label, _AXIS)
    canvas.title(axes, _tested(len(tested), len(scan)))
    return figure


def _tested(tested: int, total: int) -> str:
    return counted(total, "marker") if tested == total else f"{tested:,} of {total:,} tested"


def _peaks(x: Array, heights: Array, cut: float, most: int) -> list[int]:
    """The highest points above the line that are far enough apart for their names."""
    left, reach, peaks = np.flatnonzero(heights > cut), 0.07 * np.ptp(x), list[int]()
    while len(left) and len(peaks) < most:
        peaks.append(int(left[heights[left].argmax()]))
        left = left[np.abs(x[left] - x[peaks[-1]]) > reach]
    return peaks


def _name_peak(axes: "Axes", name: object, x: float, y: float) -> None:
    low, high = axes.get_xlim()
    side = (
        "left" if x < low + 0.05 * (high - low) else "right" if x > high - 0.05 * (high - low) else "center"
    )
    style = {"ha": side, "size": canvas.SMALL, "color": canvas.INK, **canvas.PLAIN}
    axes.annotate(canvas.short(name, 20), (x, y), (0, 4), textcoords="offset points", **style)


def _name_chromosomes(axes: "Axes", genome: _Genome) -> None:
    """Labels the chromosomes, and skips a name that would run into the one before it."""
    letter, free, ticks = 0.0078 * np.ptp(axes.get_xlim()), -np.inf, {}
    for centre, name in zip(genome.centres, genome.names, strict=True):
        name = canvas.short(re.sub(r"(?i)^chr(?=.)", "", name), 12)
        if centre - letter * len(name) / 2 >= free:
            ticks[centre], free = name, centre + letter * (len(name) / 2 + 0.4)
    axes.set_xticks(list(ticks), list(ticks.values()), **canvas.PLAIN)


def qq(scan: pd.DataFrame) -> "Figure":
    """The p-values against those expected of null markers, with the genomic inflation factor.

    The factor is the median chi-squared statistic that the p-values imply, over its null median. The band
    holds each point with probability 0.95 if the markers are null and independent.

    Args:
        scan: What `lc.scan` returns, or any frame with `neg_log10_p` or `p_value`. Markers with no test are
            skipped.

    Example:
        import numpy as np

        lung = lc.datasets.load("lung")
        imps = lc.impute(lung, lc.Cox("Surv(time, status == 2) ~ sex + wt.loss"), seed=1)
        markers = np.random.default_rng(1).binomial(2, 0.3, (len(lung), 200))
        lc.plot.qq(lc.scan(imps, markers, method="score")).savefig("qq.png")
    """
    from scipy.special import betaincinv, chdtri

    heights = np.sort(_heights(scan)[1])[::-1]
    count = len(heights)
    inflation = np.median(chdtri(1, 10.0 ** -heights[[(count - 1) // 2, count // 2]])) / chdtri(1, 0.5)
    expected = -np.log10((np.arange(count) + 0.5) / count)
    drawn = np.union1d(_visible(expected, heights), np.arange(min(count, 1000)))
    ranks = np.unique(np.geomspace(1, count, 200).round())
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.975, 0.025))

    figure = canvas.new_figure(4.8, 4.8)
    axes = canvas.styled(figure.add_subplot())
    band = axes.fill_between(expected[ranks.astype(int) - 1], low, high, color=canvas.FAINT, linewidth=0)
    (null,) = axes.plot([0, expected[0]], [0, expected[0]], color=canvas.GREY, linewidth=0.9)
    axes.plot(expected[drawn], heights[drawn], "o", color=canvas.BLUE, markersize=3.5, markeredgewidth=0)
    axes.set(xlim=(0, None), ylim=(0, None))
    canvas.label(axes, f"Expected {_AXIS}", f"Observed {_AXIS}")
    canvas.title(axes, _tested(count, len(scan)), f"Genomic inflation λ = {inflation:.3f}")
    canvas.legend(figure, [(null, "No association"), (band, "95% band")])
    return figure
