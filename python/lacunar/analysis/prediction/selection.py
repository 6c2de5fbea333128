"""Choosing one set of terms for all the imputations."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lacunar.analysis.prediction import lasso
from lacunar.analysis.prediction.data_sets import DataSets
from lacunar.analysis.prediction.freezing import Template, compiled_on
from lacunar.analysis.prediction.score import Score
from lacunar.analysis.prediction.terms import Terms
from lacunar.analysis.source import Fits, model_of
from lacunar.data.columns import Positions
from lacunar.data.table import Completions
from lacunar.errors import ModelError, check_choice, collected_warnings, counted, listed
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.compiled import Compiled
from lacunar.models.base.model import Model
from lacunar.native import settle_seed, thread_count
from lacunar.results.quantities import check_share
from lacunar.results.result import Result
from lacunar.results.result_frame import ResultFrame

# For one coefficient, this is Akaike's criterion.
THRESHOLD = 0.157


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `select` returns. `performance`, `Predictor` and `plot.calibration` take it as their `fit`.

    Attributes:
        model: The model with only the terms that were chosen.
        terms: Those terms.
        params: After backward selection, that model's pooled coefficients. After the lasso, the shrunken
            coefficients of every candidate, with zero for those that it left out.
        steps: The terms that were dropped, each with its `p_value`. For the lasso, each `penalty` with its
            cross-validated `deviance`, its number of `coefficients`, and whether it was `chosen`.
        seed: The seed of the lasso's folds.
        notes: What was decided for you.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ rx + age + sex + nodes + differ"), seed=1)
        chosen = lc.select(imps)
        print(chosen.model, chosen.terms, chosen.params, chosen.steps, sep="\\n")
    """

    model: Model
    terms: tuple[str, ...]
    params: "pd.Series[float]"
    steps: pd.DataFrame
    seed: int | None
    notes: list[str]
    # The fit of the chosen model; or the lasso's score, with the data sets behind it.
    _fit: "Result | tuple[Score, Completions]" = field(kw_only=True)

    def _table(self) -> ResultFrame:
        table = ResultFrame({"estimate": self.params})
        table.attrs = {"title": f"Selected: {self.model.formula}", "notes": self.notes}
        return table

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


class Rule(NamedTuple):
    """The options of a selection."""

    method: str = "backward"
    threshold: float = THRESHOLD
    keep: Any = ()

    def checked(self) -> "Rule":
        check_choice("method", self.method, ("backward", "lasso"))
        check_share("threshold", self.threshold)
        if self.method == "lasso" and self.threshold != THRESHOLD:
            raise ModelError("The lasso's penalty is chosen by cross-validation. Leave out threshold=.")
        return self


def select(
    imps: Any,
    model: Model | None = None,
    *,
    method: str = "backward",
    threshold: float = THRESHOLD,
    keep: Any = (),
    seed: int | None = None,
) -> Selection:
    """Chooses among a model's terms, with one answer for all the imputations, and returns a `Selection`.

    A category or a spline is one term. A term stays for as long as an interaction or a power of it does.
    Tests and intervals of the chosen model do not allow for the choosing: use `validate` to judge it.

    Args:
        imps: Imputations that were made with every candidate, or a complete frame.
        model: The model with all the candidates; by default the imputation's own.
        method: "backward" drops one term at a time, by pooled Wald tests. "lasso" shrinks the coefficients on
            the stacked data sets, by the penalty with the least deviance in ten-fold cross-validation.
        threshold: Backward selection drops terms whose p-value is above this. The default matches the AIC.
        keep: Terms that stay whatever the data say. The lasso does not shrink them.
        seed: Fixes the lasso's folds. By default it is the imputation's.

    Example:
        colon = lc.datasets.load("colon")
        imps = lc.impute(colon, lc.GLM("status ~ rx + age + sex + nodes + differ", "binomial"), seed=1)
        print(lc.select(imps, keep=["age"]))
        print(lc.select(imps, method="lasso"))
    """
    rule = Rule(method, threshold, keep).checked()
    if isinstance(imps, Result):
        raise ModelError("select takes the imputations or the data, not a fit.")
    model = model_of(imps, model, "select")
    if method == "lasso":
        is_imputed = isinstance(imps, Imputations)
        seed = settle_seed(imps.seed if seed is None and is_imputed else seed)
        return _lasso(imps, model, keep, seed, thread_count(imps._threads if is_imputed else None))
    with collected_warnings():
        compiled = Fits(imps, model, None, "select").compiled
    if compiled.latent and not compiled.clusters:
        raise ModelError(
            "select chooses the terms of one regression, and a cure or mixture model has two. Compare "
            "candidates with lc.compare."
        )
    return _backward(imps, model, Terms.of(compiled, keep), rule.threshold)


def _with_terms(model: Any, terms: Terms, chosen: list[str]) -> Model:
    smaller: Model = replace(model, formula=terms.formula(chosen))
    return smaller


def _backward(source: Any, model: Model, terms: Terms, threshold: float) -> Selection:
    def p_values(chosen: list[str], tested: list[str]) -> list[float]:
        with collected_warnings():
            fits = Fits(source, _with_terms(model, terms, chosen), None, "select")
        fit, design = fits.result, fits.compiled.outcomes[0].design
        # A term with nothing estimable goes first.
        is_estimable = (
            title in design.terms and (fit.bse[fit._layout.coefficients(title)] > 0).any() for title in tested
        )
        return [
            fit.test(title).p_value if can else 1.0 for title, can in zip(tested, is_estimable, strict=True)
        ]

    dropped = dict(terms.backward(p_values, threshold))
    chosen = [title for title in terms.written if title not in dropped]
    model = _with_terms(model, terms, chosen)
    fit = Fits(source, model, None, "select").result
    steps = ResultFrame({"p_value": pd.Series(dropped, dtype=float)}).rename_axis("dropped")
    what = listed(dropped, len(dropped)) or "nothing"
    notes = [f"Backward selection at p > {threshold:g} dropped {what}.", *fit.notes]
    return Selection(model, tuple(chosen), fit.params, steps, None, notes, _fit=fit)


def units_of(source: Any, compiled: Compiled) -> Positions:
    """Each row's unit: the model's cluster, or else the imputation's group if those can fill the folds."""
    table = compiled.table
    if compiled.subjects is not None:
        return table[compiled.subjects].values.astype(np.intp)
    for name in source._setup.request.groups[:1] if isinstance(source, Imputations) else ():
        if (codes := table.frame.combinations([table.frame.read(name)])).max() + 1 >= lasso.FOLDS:
            return codes
    return np.arange(table.rows)


def _lasso(source: Any, model: Model, keep: object, seed: int, threads: int) -> Selection:
    compiled, completions = compiled_on(source, model, "The lasso")
    template, terms, data = Template.of(compiled), Terms.of(compiled, keep), DataSets.of(completions)
    lasso.check(template, terms)
    folds = lasso.folds_of(units_of(source, compiled), np.random.default_rng(seed))
    paths = lasso.paths(template, terms, data, folds, threads)
    coefficients = np.array([path.coefficients[path.best] for path in paths])
    chosen = lasso.chosen_terms(template, terms, coefficients)
    tables = [
        pd.DataFrame(
            {
                "deviance": path.deviances,
                "coefficients": np.count_nonzero(path.coefficients, axis=1),
                "chosen": np.arange(len(path.penalties)) == path.best,
            },
            pd.Index(path.penalties, name="penalty"),
        )
        for path in paths
    ]
    steps = pd.concat(tables, keys=template.blank.labels, names=["cause"]) if len(paths) > 1 else tables[0]
    params = pd.Series(coefficients.ravel(), pd.Index(compiled.coefficient_names, name="term"))
    penalties = ", ".join(f"{path.penalties[path.best]:.3g}" for path in paths)
    notes = [f"The lasso's penalty, {penalties}, has the least deviance in {counted(lasso.FOLDS, 'fold')}."]
    score = Template.of(compiled, np.count_nonzero(coefficients, axis=0) > 0).score(
        data, coefficients.reshape(1, -1)
    )
    model = _with_terms(model, terms, chosen)
    score = replace(score, title=f"Lasso: {model.formula}")
    return Selection(model, tuple(chosen), params, steps, seed, notes, _fit=(score, completions))
