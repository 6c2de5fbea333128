"""A true value that is measured with error.

Each replicate is the true value plus independent normal noise, and together they are one more factor of its
kernel. That assumes that the error is unrelated to everything else. Where enough true values were observed
to tell, nothing is assumed: the measurements are auxiliaries, whose regressions on the truth are learnt.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lacunar.data.frames import Frame
from lacunar.data.table import Recipe, Table
from lacunar.errors import ModelError, listed
from lacunar.formula import expr
from lacunar.imputation.options import Request
from lacunar.imputation.resolve.choose.measurements import summary
from lacunar.imputation.resolve.variables import Variable, Variables
from lacunar.remedies import setting
from lacunar.submodels.families import Replicates
from lacunar.submodels.submodel import Submodel


def with_true_values(frame: Frame, request: Request) -> Frame:
    """The frame with a column for each, whose proxy is the mean of its replicates."""
    for name in request.replicates:
        if name not in frame.names or len(frame.read(name).gaps) == frame.rows:
            frame = frame.with_numbers(name, np.full(frame.rows, np.nan))
    return frame


def give_proxies(frame: Frame, request: Request) -> None:
    for name, measurements in request.replicates.items():
        table, truth = Table(frame), frame.read(name).values
        numbers = [table.read(one) for one in measurements]
        mean, count = (summary(numbers, part, table) for part in range(2))
        frame.proxies[name] = np.where(np.isnan(truth), np.where(count > 0, mean, np.nan), truth)


def add_factor(variables: Variables, variable: Variable, measurements: Sequence[str]) -> None:
    table, name = variables.table, variable.name
    numbers = [table.read(one) for one in measurements]
    if used := [table[n].name for n in numbers if n in variables.modelled or n in variables.by_number]:
        raise ModelError(
            f"{listed(used)} measures {name!r}, and would count twice in the model or as a predictor. Use "
            f"{name!r} in its place."
        )
    if variable.role in ("outcome", "event") or variable.where:
        raise ModelError(
            setting.replicates
            + f" is for a covariate that every row has, and {name!r} is the outcome or has "
            "a skip pattern. For an outcome, use the mean of its replicates."
        )
    if variable.conditional.delta:
        raise ModelError(
            f"No observed value of {name!r} anchors a "
            + setting.delta
            + ", so it would change nothing. To ask "
            "about a biased measurement, shift the replicates."
        )
    if variable.conditional.family not in (None, "gaussian", "lognormal"):
        raise ModelError(
            f"Noisy measurements cannot show the shape of {name!r}. Leave out its "
            + setting.family
            + ", or use "
            + setting.family["lognormal"]
            + "."
        )

    def derived(part: int, label: str) -> expr.Expr:
        values = partial(summary, numbers, part)
        return expr.column(table.derive(label, values(table), Recipe(values, numbers)))

    mean, count, squares = map(derived, range(3), ("mean of replicates", "replicates", "their squares"))
    root, is_measured, units = ("sqrt", count), ("less", 0.0, count), variables.units(variable)
    factor = Submodel(
        f"the replicates of {name!r}",
        Replicates(count, squares, variable.known),
        expr.product(root, mean),
        offset=expr.product(root, variable.value),
        rows=expr.product(is_measured, expr.column(units.first) if units else None),
        variances=(f"error_variance({name})",),
    )
    variable.agreements.append(factor)
    typical = float(np.nanmean(variable.column.as_measured))
    variable.start = expr.total(mean, expr.product(expr.negated(is_measured), typical))
    text = f"The errors of {listed(measurements)} are taken to be independent and normal, with one variance."
    table.note(text, "role", name)
