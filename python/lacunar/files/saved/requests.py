"""What the user asked for, as JSON values."""

import inspect

import numpy as np

from lacunar.errors import DataError
from lacunar.imputation import user_functions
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
        "conditionals": {name: _without_code(one) for name, one in request.conditionals.items()},
    }


def _without_code(conditional: Conditional) -> dict[str, Json]:
    fields = _arguments(conditional, Conditional)
    if not isinstance(conditional.family, str | None):
        fields["family"] = {"function": user_functions.name_of(conditional.family)}
    return fields


def _conditional(column: str, fields: dict[str, Json]) -> Conditional:
    if isinstance(family := fields.get("family"), dict):
        fields = fields | {"family": user_functions.Unsaved(family["function"], column)}
    return Conditional(**fields)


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
    conditionals = {name: _conditional(name, fields) for name, fields in saved["conditionals"].items()}
    # The first format has none of these.
    others = {name: saved.get(name) for name in ("derived", "exclude", "groups", "max_predictors", "by")}
    others["reference"] = saved.get("reference") and Reference(**saved["reference"])
    return Request.checked(
        model, saved["method"], missingness, conditionals, saved["auxiliary"], saved["draws"], **others
    )
