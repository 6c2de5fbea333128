"""A user's own way to impute a column: a function, or an estimator whose predictions match donors."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import CodeType, FunctionType
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from lacunar.errors import ModelError
from lacunar.native import Array
from lacunar.remedies import Step

# Takes the observed rows' predictors and values, the gaps' predictors, and a generator.
Function: TypeAlias = Callable[[pd.DataFrame, "pd.Series[Any]", pd.DataFrame, np.random.Generator], Any]

_DONORS, _DONORS_PER_TERM = 5, 5


@dataclass(frozen=True)
class Unsaved:
    """Stands for the function of a saved run, which holds no code."""

    name: str
    column: str

    def __call__(self, *_: object) -> NoReturn:
        raise ModelError(
            f"{self.column!r} was imputed by {self.name}, and a saved run holds no code. To go on, open it "
            "with " + Step(f"lc.load(path, functions={{{self.column!r}: ...}})", "lc.load in Python") + "."
        )


def is_an_estimator(family: object) -> bool:
    return hasattr(family, "fit") and hasattr(family, "predict")


def check(family: object) -> None:
    if isinstance(family, type) and is_an_estimator(family):
        raise ModelError(f"family needs an estimator and not its class. Write {family.__name__}().")
    if not (callable(family) or is_an_estimator(family)):
        raise ModelError(f"family must be a method's name, a function or an estimator, not {family!r}.")


def name_of(family: object) -> str:
    if isinstance(family, Unsaved):
        return family.name
    name = getattr(family, "__name__", type(family).__name__)
    return f"donors matched by {name}" if is_an_estimator(family) else f"the function {name}"


def fingerprint(family: object) -> str:
    """What a function or an estimator does, as far as it tells, in words that are the same in any process."""
    parts: object = family
    if isinstance(family, partial):
        parts = [fingerprint(one) for one in (family.func, *family.args, *family.keywords.items())]
    elif isinstance(family, CodeType):
        parts = [family.co_code, family.co_names, *map(fingerprint, family.co_consts)]
    elif isinstance(family, FunctionType):
        held = [cell.cell_contents for cell in family.__closure__ or ()]
        parts = [fingerprint(family.__code__), held, family.__defaults__, family.__kwdefaults__]
    elif isinstance(family, frozenset):
        parts = sorted(map(repr, family))
    elif hasattr(family, "get_params"):
        parts = [type(family), family.get_params()]
    return re.sub(r" at 0x\w+", "", repr(parts))


@dataclass(frozen=True)
class Matched:
    """A `Function` that fits an estimator to a resample, and matches the gaps to the rows that it left out.

    The rows that it was fitted to would not do as donors. A forest nearly reproduces their values, so the
    imputations would have too little spread.
    """

    estimator: Any

    def __call__(
        self, x: pd.DataFrame, y: "pd.Series[Any]", x_missing: pd.DataFrame, rng: np.random.Generator
    ) -> Any:
        from scipy.spatial import KDTree

        resample = rng.integers(len(y), size=len(y))
        donors = np.setdiff1d(np.arange(len(y)), resample)
        if x.empty or not len(donors) or y.iloc[resample].nunique() == 1:
            return y.iloc[rng.choice(resample, len(x_missing))]
        predict = self._fitted(x.iloc[resample], y.iloc[resample], rng)
        rows = pd.concat([x.iloc[donors], x_missing])
        predictions = np.asarray(predict(rows), dtype=float).reshape(len(rows), -1)
        predictions = _calibrated(predictions, rows.to_numpy(dtype=float), y.iloc[donors])
        # Without the jitter, all gaps with one prediction would share the same few donors.
        predictions = predictions + 1e-9 * (predictions.std() or 1.0) * rng.normal(size=predictions.shape)
        count = min(_DONORS, len(donors))
        nearest: Any
        _, nearest = KDTree(predictions[: len(donors)]).query(predictions[len(donors) :], range(1, count + 1))
        return y.iloc[donors[nearest[np.arange(len(nearest)), rng.integers(count, size=len(nearest))]]]

    def _fitted(self, x: pd.DataFrame, y: "pd.Series[Any]", rng: np.random.Generator) -> Any:
        """The method of a fresh copy that tells the most about a row."""
        from sklearn.base import clone, is_classifier

        estimator, is_a_category = clone(self.estimator), isinstance(y.dtype, pd.CategoricalDtype)
        if is_a_category and not (is_classifier(estimator) or y.cat.ordered or len(y.cat.categories) == 2):
            raise ValueError("its categories have no order, so it needs a classifier")
        seeded = (name for name in estimator.get_params() if name.endswith("random_state"))
        estimator.set_params(**{name: int(rng.integers(2**31)) for name in seeded})
        estimator.fit(x, y.cat.codes if is_a_category else pd.to_numeric(y))
        ways = ("predict_proba", "decision_function", "predict")
        return next(getattr(estimator, way) for way in ways if hasattr(estimator, way))


def _calibrated(predictions: Array, x: Array, y: "pd.Series[Any]") -> Array:
    """A linear regression on the predictions and the predictors, fitted to the donors, whose rows come first.

    Matching on a noisy prediction alone would weaken every slope.
    """
    is_a_category = isinstance(y.dtype, pd.CategoricalDtype)
    targets = pd.get_dummies(y) if is_a_category else pd.to_numeric(y).to_frame()
    terms = np.column_stack([predictions, x])
    if len(y) < _DONORS_PER_TERM * terms.shape[1]:
        return predictions
    terms = (terms - terms[: len(y)].mean(axis=0)) / np.where(
        (spread := terms[: len(y)].std(axis=0)) > 0, spread, np.inf
    )
    fitted: Array = terms @ np.linalg.lstsq(terms[: len(y)], targets.to_numpy(dtype=float), rcond=1e-8)[0]
    return fitted
