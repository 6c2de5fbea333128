"""The input of an analysis: imputations, or one complete table taken as a single imputation."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import ModelError
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.fitted import Fitted
from lacunar.models.base.model import Model
from lacunar.native import Array
from lacunar.results.fit import Fit
from lacunar.results.pooled import Pooled
from lacunar.results.result import Result


class Fits:
    """A lacunar model's fit to each data set of a `source`, which may be such a fit already."""

    def __init__(self, source: Any, model: object, where: str | None, function: str) -> None:
        if not isinstance(source, Result):
            model = model_of(source, model, function)
            is_imputed = isinstance(source, Imputations)
            source = source.fit(model, where=where) if is_imputed else model.fit(source, where=where)
        elif model is not None or where is not None:
            raise ModelError(
                f"A fit has its own model and rows. With model= or where=, give {function} the data."
            )
        self.result: Result = source
        self.fits: Sequence[Fit] = source.fits if isinstance(source, Pooled) else [source]
        self.each = [fit._predictor for fit in self.fits if isinstance(fit._predictor, Fitted)]
        if len(self.each) < len(self.fits):
            raise ModelError(
                f"{function} needs a lacunar model. Give it the imputations, and model=lc.GLM(...)."
            )
        self.compiled = self.each[0].compiled

    def __len__(self) -> int:
        return len(self.each)

    def df_complete(self, gradients: Array) -> Array | float:
        """Returns the complete-data degrees of freedom of quantities with these gradients."""
        if isinstance(self.result, Fit) and not self.result._student:
            return np.inf
        return self.result._contrast_df(gradients)


def model_of(source: Any, model: object, function: str) -> Model:
    """Returns the model that is given, or else the imputation's own."""
    if model is None and isinstance(source, Imputations):
        model = source.model
    if not isinstance(model, Model):
        outside = " For another package's fit, use imps.fit(function).contrast(...)." if model else ""
        raise ModelError(f"{function} needs a lacunar model, as in model=lc.GLM('y ~ x').{outside}")
    return model


def completions_of(source: Any, function: str) -> Completions:
    """The data sets, in a table that is the caller's to add to."""
    if isinstance(source, Result | Model):
        raise ModelError(f"{function} takes the imputations or the data, not a fit or a model.")
    if not isinstance(source, Imputations):
        return Completions(Table(source))
    if len(source) < 2:
        raise ModelError(
            f"{function} pools over imputations, and needs at least two. Impute with m=2 or more."
        )
    return source._completions.copy()


def sampling_of(source: Any, table: Table, stated: Survey) -> Sampling | None:
    """Returns the stated sampling design, or else the imputation's, less any column that is `False`."""
    columns: list[Any] = [None if name is False else name for name in stated.columns]
    survey = Survey(*columns)._replace(lonely_psu=stated.lonely_psu).checked()
    if isinstance(source, Imputations):
        own = imputed_for(source)
        defaults: list[Any] = [
            None if n is False else d for n, d in zip(stated.columns, own.columns, strict=True)
        ]
        survey = survey if survey.names else Survey(*defaults)
        survey = survey._replace(
            lonely_psu=own.lonely_psu if stated.lonely_psu == "fail" else stated.lonely_psu
        )
    return Sampling(table, survey) if survey.names else None


def imputed_for(imps: Imputations) -> Survey:
    """Returns the sampling design of the imputation's model. Groups, subjects or sets are clusters too."""
    setup = imps._setup
    survey = setup.request.model._survey if setup.request.model else Survey()
    clusters = setup.compiled.clusters if setup.compiled else None
    if survey.cluster is None:
        outermost = clusters.levels[-1].name if clusters else next(iter(setup.request.groups), None)
        return survey._replace(cluster=outermost)
    return survey


def unused_by(source: Any, names: Iterable[str]) -> list[str]:
    """Returns the columns among `names` that the imputation never read."""
    return (
        sorted(set(names).difference(source._setup.table.numbers)) if isinstance(source, Imputations) else []
    )
