"""Saving a run, and opening one of any format version."""

import os
from collections.abc import Mapping
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np

from lacunar.analysis.prediction.predictor import Predictor
from lacunar.data.table import Completions
from lacunar.errors import DataError, LacunarError, ModelError
from lacunar.files.saved import current, predictors, version_1, version_2
from lacunar.files.saved.archive import PREDICTOR_FORMAT, Archive, DamagedError
from lacunar.imputation import user_functions
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.options import Conditional, Request
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.setup import Setup
from lacunar.remedies import Step

_READERS = {1: version_1.read, 2: version_2.read, 3: current.read}
# What unexpected contents can raise on their way through numpy, pyarrow and our own code.
_UNREADABLE = (
    LacunarError,
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    SyntaxError,
    TokenError,
)


def save(imps: Imputations | Predictor, path: str | os.PathLike[str]) -> None:
    """Writes the data, the imputed cells, the models, the seed and the chains' state to one file.

    The file of a `Predictor` has only what that holds, and so none of the data.

    Args:
        imps: The run or the `Predictor` to save.
        path: Any name. An earlier file is replaced only once the new one is whole.

    Example:
        imps = lc.impute(lc.datasets.load("airquality"), seed=1)
        lc.save(imps, "run.lacunar")
    """
    if isinstance(imps, Predictor):
        predictors.write(imps, path)
        return
    if not isinstance(imps, Imputations):
        raise ModelError(
            f"save takes the result of lc.impute or a Predictor, then a path, not a {type(imps).__name__}."
        )
    imps._refuse_new_rows("saved", "Save the run that they came from, or use lc.export.")
    current.write(imps._setup, imps._chains, path)


def load(path: str | os.PathLike[str], *, functions: Mapping[Any, Any] | None = None) -> Any:
    """Reads what `save` wrote, in any release so far. The result fits and extends as the original.

    Args:
        path: The saved run, or `Predictor`.
        functions: The function or estimator for each column that had one. A file holds no code, so these are
            needed to impute any further.

    Example:
        lc.save(lc.impute(lc.datasets.load("airquality"), seed=1), "run.lacunar")
        print(lc.load("run.lacunar").extend(m=10))
    """
    shown = repr(os.fspath(path))
    if not os.path.isfile(path):
        raise DataError(f"There is no file {shown}. Check the path.")
    try:
        file = Archive(path)
        is_a_predictor = file.run["format"] == PREDICTOR_FORMAT
        if (version := file.run["version"]) > (predictors.VERSION if is_a_predictor else max(_READERS)):
            raise DataError(f"it has format version {version}, from a newer lacunar. Upgrade to read it.")
        if is_a_predictor:
            return predictors.read(file)
        setup, chains = _READERS[version](file)
        _check_agreement(setup, chains)
    except DamagedError:
        raise DataError(
            f"{shown} was not written by " + Step("lc.save", "lacunar impute --save") + ", or is damaged or "
            "cut short. Use another copy."
        ) from None
    except (ImportError, PermissionError):
        raise
    except DataError as error:
        raise DataError(f"Cannot load {shown}: " + error._message) from None
    except _UNREADABLE as error:
        raise DataError(
            f"Cannot load {shown}, though it passes its checksums: {error!r}. Unless it was edited, please "
            "report this."
        ) from error
    if functions is not None:
        setup.request = _with_functions(setup.request, functions)
    return Imputations(setup, chains)


def _with_functions(request: Request, functions: object) -> Request:
    if not isinstance(functions, Mapping):
        raise ModelError("functions must map each column to its function or estimator.")
    conditionals = dict(request.conditionals)
    for name, function in functions.items():
        user_functions.check(function)
        if not isinstance(conditionals.get(str(name), Conditional()).family, user_functions.Unsaved):
            raise ModelError(f"This run did not impute {name!r} by a function. Leave it out of functions.")
        conditionals[str(name)] = replace(conditionals[str(name)], family=function)
    return replace(request, conditionals=conditionals)


def _check_agreement(setup: Setup, chains: Chains) -> None:
    """The arrays must be those of one run."""
    count = len(chains.cells)
    shapes_agree = len(chains.memory) == count > 0 and chains.trace.shape[::2] == (count, len(chains.watched))
    if not (shapes_agree and chains.trace.ndim == 3 and 0 <= chains.seed < 2**64):
        raise DamagedError
    completions = Completions(setup.chain_table, setup.model.gapped, chains.cells)
    for number in completions.gapped:
        values, levels = completions.imputed(number), len(setup.chain_table[number].levels)
        if not (np.isin(values, range(levels)) if levels else np.isfinite(values)).all():
            raise DamagedError
