"""A scikit-learn transformer. `import lacunar` alone does not import scikit-learn."""

import copy
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lacunar.analysis.prediction.columns import limits_of, warn_of_far_values, with_levels_among
from lacunar.data.columns import Column, Mask
from lacunar.data.frames import Frame, as_frame
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_choice, require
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
# As in SimpleImputer: what fills a column of text that was empty in the fit, and what names an indicator.
_NO_LABEL, _INDICATOR = "missing_value", "missingindicator_"


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills gaps from the other columns, by chained equations that are learnt in `fit`. It never reads `y`.

    It takes arrays, and pandas or polars frames with numbers, text and categories. An array's columns are
    named `x0`, `x1` and so on. It returns an array, or with `set_output` a frame that keeps its dtypes.

    Args:
        m: How many chains learn the regressions. Their means are averaged.
        output: "mean" gives a number's conditional mean, and a category's likeliest level. "draw" gives one
            random draw, which keeps the columns' spread.
        add_indicator: Whether to add a column for each that had gaps in the fit, with one where it has a gap.
        keep_empty_features: Whether a column with no value in the fit is kept, with zero in its gaps.
            Otherwise it is an error.
        handle_unknown: For a level that the fit never saw. "error" refuses it in a row that has a gap.
            "ignore" leaves it as it is, and fills the row's gaps without it. "impute" replaces it, as if it
            were a gap.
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

    imputations_: Imputations

    def __init__(
        self,
        *,
        m: int = 5,
        output: Literal["mean", "draw"] = "mean",
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        handle_unknown: Literal["ignore", "impute", "error"] = "error",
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
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.handle_unknown = handle_unknown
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

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "imputations_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that an earlier release pickled behaves as it did."""
        earlier = {"add_indicator": False, "keep_empty_features": False, "handle_unknown": "error"}
        fitted: dict[str, Any] = (
            {"_empty": (), "_indicated": (), "_limits": {}} if "imputations_" in state else {}
        )
        super().__setstate__(earlier | fitted | state)

    def _check_options(self) -> None:
        check_choice("output", self.output, ("mean", "draw"))
        check_choice("handle_unknown", self.handle_unknown, ("ignore", "impute", "error"))
        for name in ("add_indicator", "keep_empty_features"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ModelError(f"{name} must be True or False, not {value!r}.")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learns each column's regression on the others.

        Args:
            X: The training rows.
            y: Ignored.
        """
        # If this fit fails, an earlier one must not be left beside the new columns' names.
        if self.__sklearn_is_fitted__():
            del self.imputations_
        self._check_options()
        if self.method is not None:
            check_choice("method", self.method, ("fcs",))
        frame = self._frame(X, reset=True)
        layout = {name: getattr(self, name) for name in ("derived", "exclude", "groups", "max_predictors")}
        request = Request.checked(
            None, self.method, None, self.conditionals, self.auxiliary, self.draws, **layout
        )
        is_wanted = self.add_indicator or self.keep_empty_features
        gapped = tuple(filter(frame.has_gaps, frame.names)) if is_wanted else ()
        self._indicated: tuple[str, ...] = gapped if self.add_indicator else ()
        candidates = (name for name in gapped if self.keep_empty_features and name not in request.exclude)
        self._empty = tuple(name for name in candidates if len(frame.read(name).gaps) == frame.rows)
        request = replace(request, exclude=(*request.exclude, *self._empty))
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        usual = _SWEEPS_FOR_MEANS if self.output == "mean" else "auto"
        sweeps = usual if self.iterations is None else self.iterations
        options = ChainOptions.checked(self.m, sweeps, seed, self.threads, progress=False)
        self._is_numeric = all(_holds_numbers(frame, name) for name in frame.names)
        run = train(frame.native, request, options)
        read = (run._setup.table[number] for number in run._setup.table.numbers.values())
        numeric = (column for column in read if not (column.levels or column.is_two_valued))
        self._limits, self.imputations_ = {column.name: limits_of(column) for column in numeric}, run
        return self

    def transform(self, X: Any) -> Any:
        """A copy of `X` with its gaps filled. Nothing is learnt from it.

        Args:
            X: Rows with the training rows' columns.
        """
        check_is_fitted(self)
        self._check_options()
        given = self._frame(X, reset=False)
        frame = given
        for name in self._empty:
            frame = _with_constant(frame, name)
        imps, unknown = self._imputed(frame)
        self._warn_of_far_values(imps._setup.table)
        filled = _filled(imps, frame, {} if self.handle_unknown == "impute" else unknown)
        frame, setup = imps._setup.table.frame, imps._setup
        indicators = {_INDICATOR + name: np.isnan(given.read(name).values) + 0.0 for name in self._indicated}
        as_a_frame = _is_a_frame(X) and self._container != "default"
        if self._is_numeric and not as_a_frame:
            dtype = np.float32 if getattr(X, "dtype", None) == np.float32 else np.float64
            matrix = np.array(frame.numbers(range(len(frame.names))), dtype=dtype)
            for column, values in filled:
                matrix[column.gaps, frame.position(column.name)] = values
            return np.column_stack([matrix, *indicators.values()]).astype(dtype) if indicators else matrix
        completed = frame.completed(filled, setup.widened, imps._enlarged)
        for name, values in indicators.items():
            completed = as_frame(completed, copy=False).with_numbers(name, values).native
        # pandas cannot make a frame of a pyarrow table, which is what scikit-learn would ask of it.
        is_arrow = hasattr(completed, "column_names") and self._container != "polars"
        completed = completed.to_pandas() if is_arrow else completed
        return completed if as_a_frame else np.asarray(completed)

    def _imputed(self, frame: Frame) -> tuple[Imputations, dict[str, Mask]]:
        """One imputation, and by column the rows whose unknown levels it took for gaps."""
        run = self.imputations_
        unknown: dict[str, Mask] = {}
        while True:
            try:
                if self.output == "mean":
                    applied = run._applier.means(frame, run.seed)
                else:
                    applied = run._applier.draws(
                        frame, lambda table: _seed_for(table.arrays, run.seed), chains=1
                    )
                return run._of_new_rows(applied, run.seed), unknown
            except DataError:
                # They are rare, so they are looked for only once something has been refused.
                if not (hidden := self._without_unknown(frame)):
                    raise
                was_a_gap = {name: np.isnan(frame.read(name).values) for name in frame.names}
                unknown |= {name: np.isnan(one.values) > was_a_gap[name] for name, one in hidden.items()}
                has_a_gap = np.any(list(was_a_gap.values()), axis=0)
                if self.handle_unknown == "error" and any(has_a_gap[rows].any() for rows in unknown.values()):
                    raise
            frame = _reading(frame, hidden)

    def _without_unknown(self, frame: Frame) -> dict[str, Column]:
        """The columns that have unknown levels, with gaps in their place."""
        sampler, _, columns = self.imputations_._applier._prepared(frame, self.output == "mean")
        table, hidden = sampler.reduced.table, {}
        for name, new in columns.items():
            old = table[table.numbers[name]]
            if old.kind == new.kind == "category":
                known = with_levels_among(new, old.levels)
            elif new.kind != "category" and table.numbers[name] in sampler.reduced.coded:
                known = replace(new, values=np.where(np.isin(new.values, old.distinct), new.values, np.nan))
            else:
                continue
            if len(known.gaps) > len(new.gaps):
                hidden[name] = known
        return hidden

    def _warn_of_far_values(self, table: Table) -> None:
        """Only a row with a gap is affected by one."""
        limits = {name: pair for name, pair in self._limits.items() if name in table.numbers}
        gaps = [table[number].gaps for number in table.numbers.values()]
        if not (limits and len(rows := np.flatnonzero(np.bincount(np.concatenate(gaps))))):
            return
        values = np.array([table[table.numbers[name]].values[rows] for name in limits])
        low, high = np.array(list(limits.values())).T[:, :, None]
        is_far = ((values < low) | (values > high)).any(axis=1) & (low < high)[:, 0]
        for name, own in zip(compress(limits, is_far), values[is_far], strict=True):
            warn_of_far_values(name, own, limits[name])

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names that came in, and then any that `derived` and `add_indicator` add.

        Args:
            input_features: If given, they must be the names that came in.
        """
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        added = self.imputations_._setup.table.frame.names[self.n_features_in_ :]
        indicators = (_INDICATOR + names[self._names.index(name)] for name in self._indicated)
        return np.array([*names, *added, *indicators], dtype=object)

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


def _holds_numbers(frame: Frame, name: str) -> bool:
    """Booleans count, and so do numbers that are stored as objects."""
    if frame.is_numeric(name):
        return True
    try:
        return frame.read(name).kind in ("number", "integer", "boolean")
    except DataError:
        return False


def _with_constant(frame: Frame, name: str) -> Frame:
    """Fills the gaps of a column from which nothing could be learnt."""
    column = frame.read(name)
    if column.kind != "category":
        return frame.with_numbers(name, np.nan_to_num(column.values))
    labels = list(dict.fromkeys([*map(str, column.levels), _NO_LABEL]))
    return frame.with_levels(name, np.nan_to_num(column.values, nan=labels.index(_NO_LABEL)), labels)


def _reading(frame: Frame, columns: Mapping[str, Column]) -> Frame:
    """The same frame, which gives these columns in place of its own. Its cells stay as they are."""

    def holding(column: Column) -> Frame:
        # A column that seems empty would be emptied.
        filled = replace(column, values=np.nan_to_num(column.values))
        return _reading(frame.holding(filled if column.name in columns else column), columns)

    twin = copy.copy(frame)
    vars(twin).update(read=lambda name: columns.get(name) or frame.read(name), holding=holding)
    return twin


def _filled(imps: Imputations, frame: Frame, kept: Mapping[str, Mask]) -> list[tuple[Column, Array]]:
    """Each imputed column, with the values for its gaps. The `kept` rows of some are not among those."""
    table, cells, filled = imps._setup.table, imps._completions.by_column(), []
    for number in imps._setup.imputed:
        column, values = table[number], cells[number][0]
        if (rows := kept.get(column.name)) is not None:
            own = -1.0 if column.levels else frame.read(column.name).values
            column, values = (
                replace(column, values=np.where(rows, own, column.values)),
                values[~rows[column.gaps]],
            )
        if len(values):
            filled.append((column, values))
    return filled
