from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Genotypes: TypeAlias = tuple[Any, int, NDArray[np.uint32] | None]
_Labels: TypeAlias = tuple[list[str], NDArray[np.int64], list[tuple[list[str], NDArray[np.uint32]]]]
_Function: TypeAlias = Callable[[int, _Array, _Array, _Array, int], _Array] | None
_Progress: TypeAlias = Callable[[int], object] | None

class Failure(Exception): ...

class Plan:
    def __init__(self, columns: Sequence[_Array], plan: str, function: _Function, threads: int) -> None: ...
    @property
    def cells(self) -> int: ...
    def advance(
        self,
        columns: Sequence[_Array],
        cells: _Array,
        chains: Sequence[tuple[int, _Array]],
        sweeps: tuple[int, int, int],
        threads: int,
        progress: _Progress,
    ) -> list[tuple[_Array, _Array, _Array, list[tuple[int, int]]]]: ...
    def residuals(
        self, columns: Sequence[_Array], cells: _Array, submodels: Sequence[int], most: int
    ) -> list[tuple[NDArray[np.uint32], list[_Array]]]: ...

class Learnt:
    def __init__(
        self,
        columns: Sequence[_Array],
        cells: _Array,
        parameters: _Array,
        plans: tuple[str, str, _Function],
        seed: int,
        threads: int,
    ) -> None: ...
    def apply(
        self, columns: Sequence[_Array], run: tuple[int, int, int], threads: int, progress: _Progress
    ) -> _Array: ...

def baseline_influence(
    columns: Sequence[_Array], gapped: Sequence[int], cells: _Array, model: str, times: Sequence[float]
) -> _Array: ...
def baseline(
    columns: Sequence[_Array],
    gapped: Sequence[int],
    cells: _Array,
    model: str,
    points: Sequence[tuple[int, float]],
) -> tuple[_Array, _Array]: ...
def bootstrap(
    columns: Sequence[_Array],
    plan: tuple[str, _Function],
    settings: str,
    replicates: tuple[int, int, int],
    threads: int,
    progress: _Progress,
) -> list[tuple[NDArray[np.uint32], _Array | None]]: ...
def concordance(columns: Sequence[_Array]) -> tuple[_Array, _Array]: ...
def evaluate(columns: Sequence[_Array], expressions: str) -> list[_Array]: ...
def fit(
    columns: Sequence[_Array],
    gapped: Sequence[int],
    cells: _Array,
    model: str,
    bootstrap: tuple[int | None, int, int],
    threads: int,
    progress: _Progress,
) -> list[dict[str, Any]]: ...
def fitted(columns: Sequence[_Array], model: str) -> tuple[_Array, _Array]: ...
def influence(columns: Sequence[_Array], gapped: Sequence[int], cells: _Array, model: str) -> _Array: ...
def bgen_index(
    path: Path, flags: int, start: int, count: int, subjects: int
) -> tuple[_Labels, NDArray[np.uint64]]: ...
def marker_list(path: Path) -> _Labels: ...
def marker_values(genotypes: _Genotypes) -> _Array: ...
def products(left: _Array, right: _Array) -> _Array: ...
def score_scan(
    null: _Array,
    group: NDArray[np.uint32],
    strata_ends: NDArray[np.uint32],
    genotypes: _Genotypes,
    threads: int,
) -> _Array: ...
def wald_scan(
    columns: Sequence[_Array],
    gapped: Sequence[int],
    cells: _Array,
    model: str,
    genotypes: _Genotypes,
    threads: int,
) -> _Array: ...
def lasso(columns: Sequence[_Array], settings: str, threads: int) -> list[_Array]: ...
def fill_model(columns: Sequence[_Array], weights: _Array, categories: Sequence[bool]) -> str: ...
def imputed_samples(
    columns: Sequence[_Array],
    plan: tuple[str, Any],
    settings: str,
    numbers: tuple[int, int, int],
    threads: int,
) -> list[tuple[NDArray[np.uint32], list[_Array], _Array] | None]: ...

class Filler:
    def __init__(self, model: str, program: str) -> None: ...
    def run(self, values: _Array) -> tuple[NDArray[np.uint32], _Array]: ...

def is_large(rows: int, columns: int) -> bool: ...
def vector_level() -> str: ...

__version__: str
