"""What a bootstrap resamples."""

from dataclasses import dataclass

import numpy as np

from lacunar.data.subjects import Subjects, is_nested
from lacunar.data.table import Table
from lacunar.errors import ModelError, counted, listed
from lacunar.models.base.compiled import Compiled
from lacunar.native import Json

# Rows in strata this small are compared with little but each other, so the strata are the units.
_SMALL_STRATA = 10
_MANY_STRATA = 21


@dataclass(frozen=True)
class Units:
    """The independent units of a table, and the strata within which they were sampled."""

    # The columns of their codes. Without clusters the units are rows.
    clusters: int | None
    strata: int | None
    # A copy of the sampling weights, which a resample within strata rescales.
    rescaled: int | None
    count: int
    df: int
    in_words: str

    @classmethod
    def of(cls, table: Table, rows: int, models: list[Compiled], groups: Subjects | None) -> "Units":
        """The largest clusters that the imputation or the analysis knows of. `table` gains any weights."""
        candidates = [one for one in (groups, *map(_clusters, models)) if one is not None]
        clusters = min(candidates, key=len, default=None)
        if clusters and (crossed := [one for one in candidates if not is_nested(one.codes, clusters.codes)]):
            raise ModelError(
                f"{listed([clusters.name, crossed[0].name])} cut across each other, so neither can be "
                "resampled whole. Use one of them in both the imputation and the analysis."
            )
        samplings = [model.sampling for model in reversed(models) if model.sampling and model.sampling.strata]
        strata = samplings[0].strata if samplings else None
        if samplings and samplings[0].has_lonely_strata:
            raise ModelError(
                "A stratum with one cluster cannot be resampled. Merge it with a similar stratum, or use the "
                "sandwich errors of imps.fit()."
            )
        if strata and clusters and not is_nested(clusters.codes, strata.codes):
            raise ModelError(
                f"{clusters.name!r} cuts across the strata of {strata.name!r}. Give it as cluster= too."
            )
        rescaled = table.derive("rescaled weights", samplings[0].weights) if strata else None
        count = len(clusters) if clusters else rows
        what = f"{counted(count, 'cluster')} of {clusters.name!r}" if clusters else counted(count, "row")
        within = f", within the strata of {strata.name!r}" if strata else ""
        in_words = f"The bootstrap resampled the {what}{within}."
        df = max(count - (len(strata) if strata else 1), 1)
        return cls(
            clusters.number if clusters else None,
            strata.number if strata else None,
            rescaled,
            count,
            df,
            in_words,
        )

    @property
    def inflation(self) -> float:
        """Rescaled weights have allowed for a resample's small variance already."""
        return 1.0 if self.rescaled is not None else self.count / max(self.count - 1, 1)

    def groupings(self, table: Table) -> dict[int, bool]:
        """Each column of codes, and whether its groups lie within the units."""
        units = np.arange(table.rows) if self.clusters is None else table[self.clusters].values
        return {number: is_nested(table[number].values, units) for number in table.groupings}

    def for_core(self, table: Table) -> Json:
        groupings = [
            {"codes": number, "nested": nested, **vars(table.groupings[number])}
            for number, nested in self.groupings(table).items()
        ]
        return {
            "units": self.clusters,
            "strata": self.strata,
            "rescaled": self.rescaled,
            "groupings": groupings,
        }


def _clusters(model: Compiled) -> Subjects | None:
    if model.sampling and (model.sampling.clusters or model.sampling.strata):
        return model.sampling.clusters
    strata = model.baseline_strata
    are_small = strata and len(strata) >= max(_MANY_STRATA, model.table.rows / _SMALL_STRATA)
    return model.clusters.levels[-1] if model.clusters else strata if are_small else None
