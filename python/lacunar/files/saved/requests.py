"""What the user asked for, as JSON values."""

import inspect

import numpy as np

from lacunar.errors import DataError
from lacunar.imputation.options import Conditional, Missingness, Reference, Request
from lacunar.models.base.model import MODELS
from lacunar.native import Json


def to_json(request: Request) -> Json:
    """It may hold numpy's scalars, for `plain`."""
    model = request.model
    return {
        **_arguments(request, Request),
        "model": model and {"name": model._name, "fields": _arguments(model, MODELS[model._name])},
        "reference": request.reference and _arguments(request.reference, Reference),
        "missingness": {name: _arguments(one, Missingness) for name, one in request.missingness.items()},
        "conditionals": {name: _arguments(one, Conditional) for name, one in request.conditionals.items()},
    }


def _arguments(value: object, kind: type) -> dict[str, Json]:
    return {name: getattr(value, name) for name in inspect.signature(kind).parameters}


def plain(value: object) -> Json:
    """The `default` for `json.dumps`."""
    if not isinstance(value, np.generic):
        raise DataError(
            f"Cannot save the option {value!r}. Use text or numbers for column names and otherwise=."
        )
    return value.item()


def from_json(saved: Json) -> Request:
    model = saved["model"] and MODELS[saved["model"]["name"]](**saved["model"]["fields"])
    missingness = {name: Missingness(**fields) for name, fields in saved["missingness"].items()}
    conditionals = {name: Conditional(**fields) for name, fields in saved["conditionals"].items()}
    # The first format has none of these.
    others = {name: saved.get(name) for name in ("derived", "exclude", "groups", "max_predictors")}
    others["reference"] = saved.get("reference") and Reference(**saved["reference"])
    return Request.checked(
        model, saved["method"], missingness, conditionals, saved["auxiliary"], saved["draws"], **others
    )
