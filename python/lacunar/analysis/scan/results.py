"""The table that a scan returns, filled a block at a time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lacunar.analysis.scan.blocks import Source
from lacunar.data.columns import Mask
from lacunar.errors import counted, listed
from lacunar.native import Array
from lacunar.results.rubin import POOLED

# The core's four status codes, and then one that is set here.
STATUSES = ["ok", "monomorphic", "collinear", "diverging", "rare"]
OK, RARE = STATUSES.index("ok"), STATUSES.index("rare")
TESTED = [*POOLED, "neg_log10_p"]


class Summaries(NamedTuple):
    """What the core says of each marker in a block, whatever the test."""

    status: NDArray[np.uint8]
    gaps: Array
    # These two are NaN unless the marker lies between 0 and 2.
    frequency: Array
    minor_count: Array
    # Whether it also varies by half an allele or more, and so is no measurement that happens to be small.
    has_carriers: Mask
    # Whether its estimate is one step from zero, and too long a step to trust.
    rough: Mask

    @classmethod
    def split(cls, raw: Array, rows: int) -> tuple["Summaries", Array]:
        """Splits the core's row for each marker into the summaries and the test's own columns."""
        status, gaps, mean, low, high = raw.T[:5]
        frequency = np.where((low >= 0) & (high <= 2), mean / 2, np.nan)
        # Rounding takes off the error of arithmetic, and leaves a dosage's fractions.
        count = np.round(2 * (rows - gaps) * np.minimum(frequency, 1 - frequency), 6)
        rough = np.zeros(len(raw), dtype=bool)
        return cls(status.astype(np.uint8), gaps, frequency, count, high - low >= 0.5, rough), raw.T[5:]

    @property
    def is_genotype(self) -> Mask:
        found: Mask = self.has_carriers & ~np.isnan(self.frequency)
        return found

    def rarer_than(self, count: float) -> Mask:
        """The markers with a test, but with fewer copies of their minor allele than this."""
        rare: Mask = (self.status == OK) & self.has_carriers & (self.minor_count < count)
        return rare


class Results:
    """A scan's table as it fills. `tests` has a row for each of `TESTED` and a column for each marker."""

    def __init__(self, sources: list[Source]) -> None:
        self._labels = _joined([source.labels for source in sources])
        count = len(self._labels)
        self.tests, self.done = np.empty((len(TESTED), count)), 0
        kinds = (np.uint8, int, float, float, bool, bool)
        self.summaries = Summaries(*(np.empty(count, kind) for kind in kinds))

    def __len__(self) -> int:
        return len(self._labels)

    def named(self, markers: Mask) -> str:
        """Counts these markers, and names the first few."""
        names = self._labels.index[np.flatnonzero(markers)[:3]].tolist()
        return (
            f"{counted(int(markers.sum()), 'marker')} ({'such as ' * bool(markers.sum() > 3)}{listed(names)})"
        )

    def add(self, summaries: Summaries, tests: Array) -> None:
        """Appends the results of the next block of markers."""
        span = slice(self.done, self.done + len(summaries.status))
        self.tests[:, span], self.done = tests, span.stop
        columns: list[NDArray[Any]] = [*self.summaries]
        for column, part in zip(columns, summaries, strict=True):
            column[span] = part

    def frame(self) -> pd.DataFrame:
        found = pd.DataFrame(self.tests.T, self._labels.index, TESTED, copy=False)
        for place, name in enumerate(self._labels):
            found.insert(place, name, self._labels[name].array)
        found["n_missing"] = self.summaries.gaps
        found["status"] = np.array(STATUSES, dtype=object)[self.summaries.status]
        found["allele_frequency"] = self.summaries.frequency
        found["minor_allele_count"] = self.summaries.minor_count
        return found


def _joined(labels: list[pd.DataFrame]) -> pd.DataFrame:
    """Joins the files' labels. Their chromosomes differ, and would otherwise stop being categories."""
    if len(labels) == 1:
        return labels[0]
    return pd.concat(labels).astype(dict.fromkeys(labels[0].select_dtypes("category"), "category"))
