"""A full imputation and fit for each of a score scan's hits, with the marker in every model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lacunar.analysis.scan.blocks import Source
from lacunar.data.columns import Positions
from lacunar.data.frames import as_frame
from lacunar.errors import LacunarError, collected_warnings
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import impute
from lacunar.imputation.options import Request
from lacunar.native import Array
from lacunar.results.rubin import POOLED

# The columns that a refit replaces. The score test is kept, as it is right for rare alleles too.
REPLACED = [name for name in POOLED if name not in ("statistic", "p_value")]


@dataclass(frozen=True)
class Refitter:
    data: Any
    # The marker's column, and the request that reads it.
    name: str
    request: Request
    m: int
    seed: int
    threads: int | None

    @classmethod
    def of(cls, imps: Imputations, threads: int | None) -> "Refitter":
        request, name = imps._setup.request, "marker"
        while name in imps._setup.table.frame.names:
            name += "_"
        model: Any = request.model
        conditionals = {
            column: replace(stated, predictors=f"{stated.predictors} + {name}")
            if stated.predictors
            else stated
            for column, stated in request.conditionals.items()
        }
        request = replace(
            request, model=replace(model, formula=f"{model.formula} + {name}"), conditionals=conditionals
        )
        return cls(imps.data, name, request, len(imps), imps.seed, threads)

    def __call__(self, marker: Array) -> Array | None:
        """Returns the `REPLACED` columns for one marker, or `None` if the fit has no finite answer."""
        data = as_frame(self.data, copy=False).with_numbers(self.name, marker).native
        try:
            with collected_warnings():
                options = {"m": self.m, "seed": self.seed, "threads": self.threads, "progress": False}
                imps = impute(data, **vars(self.request), **options)  # type: ignore[arg-type]
                pooled = imps.fit()
                found: Array = pooled.table().loc[self.name, REPLACED].to_numpy(float)
        except LacunarError:
            return None
        diverges = any(self.name in fit._diverging for fit in pooled.fits)
        return None if diverges or np.isnan(found[:2]).any() else found


def markers(sources: list[Source], places: Positions) -> Iterator[Array]:
    """The values of the markers at these rising places in the whole scan."""
    first = 0
    for source in sources:
        end = first + len(source.labels)
        yield from (source.values(int(place) - first) for place in places[(first <= places) & (places < end)])
        first = end
