"""The input of an analysis: imputations, or one complete table taken as a single imputation."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lacunar.analysis.groups import Groups, every_data_set
from lacunar.data.columns import Mask
from lacunar.data.frames import Frame
from lacunar.data.sampling import Sampling, Survey
from lacunar.data.table import Completions, Table
from lacunar.errors import DataError, ModelError, listed
from lacunar.formula.expr import Expr
from lacunar.imputation.completed import Completed, run_of
from lacunar.imputation.imputations import Imputations
from lacunar.models.base.fitted import Fitted
from lacunar.models.base.model import Model
from lacunar.native import Array
from lacunar.results.fit import Fit
from lacunar.results.pooled import Pooled
from lacunar.results.result import Result

_Built = TypeVar("_Built")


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
    if (
        model is None
        and isinstance(source, Completed)
        and source._weight
        and source._run
        and (own := source._run.model)
    ):
        raise ModelError(
            f"{type(own).__name__} takes no weights. Give {function} a GLM, Cox or FineGray model with "
            f"weights={source._weight!r}."
        )
    if not isinstance(model, Model):
        outside = " For another package's fit, use imps.fit(function).contrast(...)." if model else ""
        raise ModelError(f"{function} needs a lacunar model, as in model=lc.GLM('y ~ x').{outside}")
    return model


class Sample(NamedTuple):
    """One data set as an analysis sees it. A run's all have the same `completions` and `sampling`."""

    completions: Completions
    which: int
    # The rows in any subgroup that have any weight.
    rows: Mask
    sampling: Sampling | None

    @property
    def weights(self) -> Array:
        return np.ones(len(self.rows)) if self.sampling is None else self.sampling.weights

    def evaluate(self, *expressions: Expr) -> list[Array]:
        return self.completions.evaluate(expressions, self.which)


def samples_of(source: Any, function: str, where: str | None, stated: Survey) -> list[Sample]:
    """Each data set of a source, with the stated sampling design or else the source's own."""
    if isinstance(source, Completed):
        blocks = [source._data_sets.completions(which) for which in range(len(source))]
    else:
        blocks = [completions_of(source, function)]
    samples = []
    for place, completions in enumerate(blocks):
        if (sampling := sampling_of(source, completions.table, stated)) and isinstance(source, Completed):
            sampling = source._sampling(sampling, place)
        rows = np.ones(completions.table.rows, dtype=bool) if sampling is None else sampling.weights > 0
        samples += [Sample(*one, sampling) for one in every_data_set(completions, rows, where)]
    return samples


def groups_of(samples: Sequence[Sample], by: Sequence[Any]) -> Groups:
    return Groups([sample[:3] for sample in samples], by)


def for_each_table(samples: Sequence[Sample], build: Callable[[Completions], _Built]) -> list[_Built]:
    """What `build` gives for each sample, built once for those that share their completions."""
    built = {completions: build(completions) for completions in dict.fromkeys(one[0] for one in samples)}
    return [built[sample.completions] for sample in samples]


def sampling_notes(samples: Sequence[Sample], where: str | None) -> list[str]:
    notes = [] if where is None else [f"These are the rows where {where}."]
    return [*notes, sampling.in_words()] if (sampling := samples[0].sampling) else notes


def completions_of(source: Any, function: str) -> Completions:
    """The data sets of a run or a frame, in a table that is the caller's to add to."""
    if isinstance(source, Result | Model):
        raise ModelError(f"{function} takes the imputations or the data, not a fit or a model.")
    if not isinstance(source, Imputations):
        return Completions(Table(source))
    if len(source) < 2:
        raise ModelError(
            f"{function} pools over imputations, and needs at least two. Impute with m=2 or more."
        )
    return source._completions.copy()


def design_of(source: Any, stated: Survey) -> Survey:
    """Returns the stated sampling design, or else the imputation's, less any column that is `False`.

    The weights that `weigh` added apply unless others, or `False`, are stated.
    """
    if isinstance(source, Completed) and source._weight is not None and stated.weights == source._weight:
        # Naming them states no new design, so the clusters and strata stay.
        stated = stated._replace(weights=None)
    columns: list[Any] = [None if name is False else name for name in stated.columns]
    survey = Survey(*columns)._replace(lonely_psu=stated.lonely_psu).checked()
    own = imputed_for(source) if isinstance(source, Imputations) else Survey()
    if not survey.names:
        pairs = zip(stated.columns, own.columns, strict=True)
        defaults: list[Any] = [None if given is False else default for given, default in pairs]
        survey = Survey(*defaults)
    if isinstance(source, Completed) and source._weight is not None and stated.weights is None:
        survey = survey._replace(weights=source._weight)
    return survey._replace(lonely_psu=own.lonely_psu if stated.lonely_psu == "fail" else stated.lonely_psu)


def sampling_of(source: Any, table: Table, stated: Survey) -> Sampling | None:
    survey = design_of(source, stated)
    if lost := [name for name in survey.names if name not in (*table.frame.names, *stated.names)]:
        raise DataError(
            f"The data sets no longer have {listed(lost)}, which is part of their design. Keep it in map, or "
            "leave it out with weights=False, cluster=False or sampling_strata=False."
        )
    return Sampling(table, survey) if survey.names else None


def imputed_for(imps: Imputations) -> Survey:
    """Returns the sampling design of the imputation's model. Groups, subjects or sets are clusters too."""
    if isinstance(imps, Completed):
        return imps._survey or (Survey() if imps._run is None else imputed_for(imps._run))
    setup = imps._setup
    survey = setup.request.model._survey if setup.request.model else Survey()
    clusters = setup.compiled.clusters if setup.compiled else None
    if survey.cluster is None:
        outermost = clusters.levels[-1].name if clusters else next(iter(setup.request.groups), None)
        return survey._replace(cluster=outermost)
    return survey


def keep_labels(table: pd.DataFrame, frame: Frame) -> None:
    """For the figure of a table of results. Under "labels", an export would take them for the table's own."""
    if labels := frame.variable_labels:
        table.attrs["variable_labels"] = labels


def check_is_a_cohort(source: Any, function: str) -> None:
    if (run := run_of(source)) and (compiled := run._setup.compiled):
        compiled.check_is_a_cohort(function)


def unused_by(source: Any, names: Iterable[str]) -> list[str]:
    """Returns the columns among `names` that the run had and never read."""
    if (run := run_of(source)) is None:
        return []
    table = run._setup.table
    return sorted(set(names).intersection(table.frame.names).difference(table.numbers))
