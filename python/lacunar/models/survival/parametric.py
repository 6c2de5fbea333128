"""Parametric survival: accelerated failure times, and Royston and Parmar's spline."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from lacunar.data.columns import Mask
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, check_choice, check_count, counted
from lacunar.formula import expr
from lacunar.formula.design import INTERCEPT, Design
from lacunar.formula.expr import Expr
from lacunar.formula.terms import two_sides
from lacunar.models.base import responses
from lacunar.models.base.compiled import Compiled, Estimate
from lacunar.models.base.model import Model, Option
from lacunar.models.base.predictions import Linearised, Rows
from lacunar.models.survival import hazards
from lacunar.native import Array, evaluate
from lacunar.remedies import Argument, ModelName, arg
from lacunar.results.layout import Section
from lacunar.results.size import Size
from lacunar.submodels import families
from lacunar.submodels.computed_predictors import Predictors
from lacunar.submodels.submodel import Submodel

# Each one's name in a sentence, and the distribution of its errors.
_DISTRIBUTIONS = {
    "weibull": ("Weibull", "extreme_value"),
    "exponential": ("exponential", "extreme_value"),
    "lognormal": ("log-normal", "normal"),
    "loglogistic": ("log-logistic", "logistic"),
    "spline": ("Royston-Parmar", "extreme_value"),
}
_MOST_DF = 12
_DF = Argument("df", "ParametricSurvival")


@dataclass(frozen=True)
class ParametricSurvival(Model, name="parametric"):
    """A regression of the time to an event, whose baseline has a formula and so extends beyond the data.

    Coefficients are log time ratios, signed as in R's `survreg`: a positive one means a longer life. A fit's
    `components` hold the `scale`. Under "spline" they are log hazard ratios, with no intercept, and the
    `components` are the spline's `gamma0`, `gamma1` and so on, as in R's `flexsurvspline`.

    Args:
        formula: Such as "Surv(time, event) ~ age + sex".
        distribution: "weibull", "exponential", "lognormal", "loglogistic", or "spline" for Royston and
            Parmar's natural cubic spline of the log cumulative hazard in log time.
        df: The spline's degrees of freedom, one more than its inner knots. Those lie at quantiles of the
            event times. One gives a Weibull model.

    Example:
        lung = lc.datasets.load("lung")
        model = lc.ParametricSurvival("Surv(time, status == 2) ~ sex + wt.loss", "weibull")
        print(lc.impute(lung, model, seed=1).fit())
    """

    formula: str
    distribution: str = "weibull"
    _: KW_ONLY
    df: int = 3

    _designs: ClassVar[tuple[str, ...]] = ("known_events",)
    _options: ClassVar[Mapping[str, Option]] = {
        "distribution": Option(
            "text", "NAME", "weibull (default), exponential, lognormal, loglogistic or spline"
        ),
        "df": Option("count", "N", "the spline's degrees of freedom; default: 3", "spline_df"),
    }

    def __post_init__(self) -> None:
        if responses.survival_trees(two_sides(self.formula)[0]).start is not None:
            raise ModelError("A parametric model takes no late entry. Use " + ModelName("Cox") + ".")
        check_choice("distribution", self.distribution, _DISTRIBUTIONS)
        if check_count("df", self.df, 1) > _MOST_DF:
            raise ModelError(f"df must be at most {_MOST_DF}, not {self.df}.")
        if self.df != 3 and self.distribution != "spline":
            raise ModelError(_DF + " applies to " + arg.distribution["spline"] + " alone. Leave it out.")

    def _compile(self, table: Table) -> Compiled:
        return CompiledParametric(self, table)

    def _description(self) -> tuple[str, Mapping[str, object]]:
        words = _DISTRIBUTIONS[self.distribution][0]
        if self.distribution == "spline":
            return f"a {words} proportional hazards model", {"degrees of freedom": self.df}
        return f"{'an' if words[0] == 'e' else 'a'} {words} accelerated failure time model", {}


def spline(log_time: Expr, knots: list[float]) -> tuple[tuple[Expr, Expr], ...]:
    """Royston and Parmar's basis, each function with its derivative. It is linear beyond the outer knots."""

    def beyond(knot: float, power: float) -> Expr:
        return expr.product(("less", knot, log_time), ("power", ("subtract", log_time, knot), power))

    def curve(inner: float, power: float, factor: float) -> Expr:
        share = (knots[-1] - inner) / (knots[-1] - knots[0])
        weights = {inner: 1.0, knots[0]: -share, knots[-1]: share - 1}
        return expr.total(*(expr.product(beyond(knot, power), factor * w) for knot, w in weights.items()))

    curves = ((curve(inner, 3.0, 1.0), curve(inner, 2.0, 3.0)) for inner in knots[1:-1])
    return ((log_time, expr.ONE), *curves)


class CompiledParametric(Compiled):
    kinds = ("linear", "survival", "risk")
    extrapolates = True

    def __init__(self, model: ParametricSurvival, table: Table) -> None:
        super().__init__(table, model.formula)
        self.outcome = outcome = responses.survival(self.compiler, self.left)
        time, event = table.evaluate([outcome.time, outcome.event])
        if (time == 0).any():
            rows = table.named_rows(np.flatnonzero(time == 0))
            raise DataError(
                f"The time {outcome.time_label!r} is zero on {rows}, and so has no logarithm. Give those "
                "rows half a unit of time, or drop them."
            )
        self.follow_up = Design.of([(outcome.time_label, outcome.time)])
        self.time_at_risk, self._stand_ins = outcome.time, Predictors(Design())
        if model.distribution != "spline" and () not in self.right.terms(self._unclaimed):
            raise ModelError(
                "An accelerated failure time model needs its intercept. Take out the 0 or the -1."
            )
        design = self.design(self.right, intercept=True)
        responses.check_survival_apart(self.compiler, outcome, design)

        (words, errors), log_time = _DISTRIBUTIONS[model.distribution], ("log", outcome.time)
        if model.distribution == "spline":
            self.knots = self._knots(np.log(time[event == 1]), model.df)
            shapes = tuple(f"gamma{place + 1}" for place in range(model.df))
            self.hidden, self.components = (
                (INTERCEPT, *shapes),
                dict.fromkeys(("gamma0", *shapes), "identity"),
            )
            self.family = families.Parametric(errors, log_time, False, spline(log_time, self.knots))
        else:
            self.hidden = shapes = () if model.distribution == "exponential" else ("log(scale)",)
            self.components = {"scale": "log"} if shapes else {}
            self.family = families.Parametric(errors, log_time, bool(shapes), ())
        self.outcomes = [Submodel(f"the {words} model", self.family, outcome.event, design, shapes=shapes)]
        self.sections = (Section(ratio="Hazard ratio" if self.family.spline else "Time ratio"),)
        self.title = f"{words[0].upper()}{words[1:]} survival model: {model.formula}"

    def _knots(self, log_times: Array, df: int) -> list[float]:
        knots = np.quantile(log_times, np.linspace(0, 1, df + 1))
        if df > 1 and not np.diff(knots).all():
            raise DataError(
                f"The events have {counted(len(np.unique(log_times)), 'distinct time')}, and too many ties "
                f"for {counted(df - 1, 'inner knot')}. Lower " + _DF + "."
            )
        return list(map(float, knots))

    def count(self, completions: Completions, which: int, rows: Mask) -> tuple[float, Size]:
        return hazards.count_events(self.outcome, completions, which, rows)

    def component_values(self, estimate: Estimate) -> Array:
        shapes = estimate.coefficients[len(self.outcomes[0].design) :]
        return np.array([estimate.coefficients[0], *shapes]) if self.family.spline else np.exp(shapes)

    def outcome_predictors(self, level: int) -> Predictors:
        """As for a Cox model; and log time, in which a log-normal model's events are linear."""
        if not self._stand_ins.design:
            outcome, name = self.outcome, f"log({self.outcome.time_label})"
            logarithms = Design.of([(name, self.family.log_time)])
            both = expr.product(outcome.event, *self.centred(logarithms).features)
            logarithms += Design.of([(f"{outcome.event_label}:{name}", both)])
            of_cox = hazards.event_and_hazard(self.table, outcome, families.Cox(outcome.time))
            self._stand_ins = of_cox.plus(Predictors(logarithms))
        return self._stand_ins

    def prediction(self, estimate: Estimate, rows: Rows, kind: str, times: Any) -> Linearised:
        design, coefficients = self.outcomes[0].design, estimate.coefficients
        x = rows.values(design.features)
        if kind == "linear":
            # A spline's intercept belongs to its baseline.
            x[:, 0] = not self.family.spline
            return Linearised.linear(np.pad(x, ((0, 0), (0, len(coefficients) - len(design)))), coefficients)
        times = hazards.curve_times(self.table, self.outcome, times)
        z, gradients = self._standardised(coefficients, x[:, None, :], np.where(times > 0, times, 1.0)[None])
        values, slopes = self._log_cumulative_hazard(z)
        gradients = gradients * (slopes * (times > 0))[..., None]
        return Linearised(np.where(times > 0, values, -np.inf), gradients, "cloglog", (("time", times),))

    def cumulative_hazards(self, coefficients: Array, x: Array, times: Array) -> Array:
        """Each row's at its own time, which are Cox and Snell's residuals."""
        return np.exp(self._log_cumulative_hazard(self._standardised(coefficients, x, times)[0])[0])

    def _standardised(self, coefficients: Array, x: Array, times: Array) -> tuple[Array, Array]:
        """The error `z` that gives these times, and its gradient. The features are `x`'s last axis."""
        slopes, shapes = np.split(coefficients, [x.shape[-1]])
        eta, shape = x @ slopes, np.broadcast_shapes(x.shape[:-1], times.shape)
        if self.family.spline:
            curves = [curve for curve, _ in spline(("log", expr.column(0)), self.knots)]
            of_shapes = np.stack(evaluate([times.ravel().copy()], curves), -1).reshape(*times.shape, -1)
            z, of_slopes = eta + of_shapes @ shapes, x
        else:
            scale = np.exp(shapes.sum())
            z = (np.log(times) - eta) / scale
            of_slopes, of_shapes = -x / scale, -z[..., None][..., : len(shapes)]
        parts = (np.broadcast_to(part, (*shape, part.shape[-1])) for part in (of_slopes, of_shapes))
        return z, np.concatenate(list(parts), axis=-1)

    def _log_cumulative_hazard(self, z: Array) -> tuple[Array, Array]:
        """And its derivative in `z`."""
        from scipy.special import log_expit, log_ndtr

        if self.family.errors == "extreme_value":
            return z, np.ones_like(z)
        if self.family.errors == "logistic":
            log_survival, log_hazard = log_expit(-z), log_expit(z)
        else:
            log_survival = log_ndtr(-z)
            log_hazard = -(z**2 + np.log(2 * np.pi)) / 2 - log_survival
        values = np.log(np.maximum(-log_survival, np.finfo(float).tiny))
        return values, np.exp(log_hazard - values)
