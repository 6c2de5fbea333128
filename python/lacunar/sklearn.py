"""A scikit-learn transformer. `import lacunar` alone does not import scikit-learn."""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lacunar.data.frames import Frame, as_frame
from lacunar.errors import check_choice, require
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import ChainOptions
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.training import train
from lacunar.native import Array

require("sklearn", "sklearn")

from sklearn import get_config  # noqa: E402
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data  # noqa: E402

__all__ = ["Imputer"]

# They follow the pilot's rounds. More leave the error of the means as it is.
_SWEEPS_FOR_MEANS = 1


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills gaps from the other columns, by chained equations that are learnt in `fit`. It never reads `y`.

    It takes arrays, and pandas or polars frames with numbers, text and categories. An array's columns are
    named `x0`, `x1` and so on. It returns an array, or with `set_output` a frame that keeps its dtypes.

    Args:
        m: How many chains learn the regressions. Their means are averaged.
        output: "mean" gives a number's conditional mean, and a category's likeliest level. "draw" gives one
            random draw, which keeps the columns' spread.
        random_state: As elsewhere in scikit-learn. Once fitted, the same rows always give the same result.
        method, conditionals, auxiliary, derived, exclude, groups, max_predictors, draws: As for `impute`.
        iterations: Sweeps per chain. By default one for means, which need no more, and "auto" for draws.
        threads: For each fit and transform. Set it to 1 if a search runs several at once.

    Attributes:
        imputations_: The run on the training rows, with its plan, notes and diagnostics. It holds those rows.

    Example:
        from lacunar.sklearn import Imputer

        air = lc.datasets.load("airquality")
        imputer = Imputer(random_state=1).fit(air[::2])
        print(imputer.get_feature_names_out())
        print(imputer.transform(air[1::2]))
    """

    def __init__(
        self,
        *,
        m: int = 5,
        output: Literal["mean", "draw"] = "mean",
        random_state: Any = None,
        method: str | None = None,
        conditionals: Mapping[Any, str | Conditional] | None = None,
        auxiliary: Iterable[Any] = (),
        derived: Mapping[Any, str] | Literal[False] | None = None,
        exclude: Iterable[Any] = (),
        groups: Any = None,
        max_predictors: int | None = None,
        iterations: int | Literal["auto"] | None = None,
        draws: str = "posterior",
        threads: int | None = None,
    ) -> None:
        self.m = m
        self.output = output
        self.random_state = random_state
        self.method = method
        self.conditionals = conditionals
        self.auxiliary = auxiliary
        self.derived = derived
        self.exclude = exclude
        self.groups = groups
        self.max_predictors = max_predictors
        self.iterations = iterations
        self.draws = draws
        self.threads = threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learns each column's regression on the others.

        Args:
            X: The training rows.
            y: Ignored.
        """
        check_choice("output", self.output, ("mean", "draw"))
        if self.method is not None:
            check_choice("method", self.method, ("fcs",))
        frame = self._frame(X, reset=True)
        layout = {name: getattr(self, name) for name in ("derived", "exclude", "groups", "max_predictors")}
        request = Request.checked(
            None, self.method, None, self.conditionals, self.auxiliary, self.draws, **layout
        )
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        usual = _SWEEPS_FOR_MEANS if self.output == "mean" else "auto"
        sweeps = usual if self.iterations is None else self.iterations
        options = ChainOptions.checked(self.m, sweeps, seed, self.threads, progress=False)
        self.imputations_ = train(frame.native, request, options)
        self._is_numeric = all(map(frame.is_numeric, frame.names))
        return self

    def transform(self, X: Any) -> Any:
        """A copy of `X` with its gaps filled. Nothing is learnt from it.

        Args:
            X: Rows with the training rows' columns.
        """
        check_is_fitted(self)
        check_choice("output", self.output, ("mean", "draw"))
        frame, run = self._frame(X, reset=False), self.imputations_
        if self.output == "mean":
            applied = run._applier.means(frame, run.seed)
        else:
            applied = run._applier.draws(frame, lambda table: _seed_for(table.arrays, run.seed), chains=1)
        imps = run._of_new_rows(applied, run.seed)
        if _is_a_frame(X) and self._container != "default":
            return imps[0]
        if self._is_numeric:
            return _matrix(imps, np.float32 if getattr(X, "dtype", None) == np.float32 else np.float64)
        return np.asarray(imps[0])

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names that came in, and then any that `derived` adds.

        Args:
            input_features: If given, they must be the names that came in.
        """
        names = super().get_feature_names_out(input_features)
        added = self.imputations_._setup.table.frame.names[self.n_features_in_ :]
        return np.array([*names, *added], dtype=object)

    @property
    def _container(self) -> str:
        """What `set_output` or the global configuration asks for."""
        own = getattr(self, "_sklearn_output_config", {})
        return str(own.get("transform", get_config()["transform_output"]))

    def _frame(self, X: Any, reset: bool) -> Frame:
        """`X`, checked as scikit-learn checks it, under the names that its columns had in the fit."""
        if _is_a_frame(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = as_frame(X, copy=False)
        else:
            array = validate_data(self, X, reset=reset, dtype=None, ensure_all_finite="allow-nan")
            array = array.astype(float, copy=False) if array.dtype.kind in "iub" else array
            wrapped = pd.DataFrame(array, copy=False)
            frame = as_frame(wrapped if array.dtype.kind == "f" else wrapped.infer_objects(), copy=False)
        if reset:
            self._names = (
                frame.names if _is_a_frame(X) else [f"x{place}" for place in range(len(frame.names))]
            )
        return frame if frame.names == self._names else frame.renamed(self._names)


def _is_a_frame(X: Any) -> bool:
    return hasattr(X, "columns")


def _seed_for(columns: list[Array], seed: int) -> int:
    """Rows that are transformed one at a time must not all get the same random numbers."""
    checksum = 0
    for values in columns:
        checksum = zlib.crc32(np.nan_to_num(values).data, checksum)
    return seed << 32 | checksum


def _matrix(imps: Imputations, dtype: type) -> Any:
    """The first completed data set, without building a frame."""
    table, filled = imps._setup.table, imps._completions.by_column()
    matrix: Any = np.array(table.frame.numbers(range(len(table.frame.names))), dtype=dtype)
    for number in imps._setup.imputed:
        matrix[table[number].gaps, table.frame.position(table[number].name)] = filled[number][0]
    return matrix
