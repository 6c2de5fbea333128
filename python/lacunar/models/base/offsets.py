"""The offset and the exposure of a regression."""

from typing import Any

from lacunar.errors import DataError, ModelError
from lacunar.formula import expr
from lacunar.formula.design import Design
from lacunar.formula.expr import Expr
from lacunar.formula.factors import Compiler
from lacunar.models.base import responses
from lacunar.models.base.model import Option
from lacunar.models.base.predictions import Rows
from lacunar.remedies import arg

OPTIONS = {
    "exposure": Option("text", "COLUMN", "time at risk"),
    "offset": Option("text", "COLUMN", "added to the linear predictor"),
}


def check(family: str, exposure: object) -> None:
    if exposure is not None and family not in responses.COUNTS:
        raise ModelError(
            arg.exposure + " is for " + arg.family["poisson"] + ' or "negative_binomial". '
            "Use " + arg.offset + " with other families."
        )


class Offsets:
    """A model's offset, exposure and log exposure, each as a design matrix of one column or of none."""

    def __init__(self, compiler: Compiler, offset: Any, exposure: Any) -> None:
        self.offset = self.exposure = self.log_exposure = Design()
        if offset is not None:
            self.offset = Design.of([(str(offset), compiler.complete_number(offset, "the offset"))])
        if exposure is not None:
            value = compiler.complete_number(exposure, "the exposure")
            if compiler.observed(value).min() <= 0:
                raise DataError(f"The exposure {exposure!r} must be positive. Drop the rows where it is not.")
            self.exposure = Design.of([(str(exposure), value)])
            self.log_exposure = Design.of([(f"log({exposure})", ("log", value))])

    @property
    def total(self) -> Expr | None:
        return expr.total(*self.offset.features, *self.log_exposure.features) or None

    @property
    def time_at_risk(self) -> Expr | None:
        return self.exposure.features[0] if self.exposure else None

    def on(self, rows: Rows) -> Expr:
        """Returns the total offset for these rows. Those that give no exposure get the rate per unit."""
        is_exposed = all(map(rows.has, self.exposure.names))
        return expr.total(*self.offset.features, *(self.log_exposure.features if is_exposed else ()))
