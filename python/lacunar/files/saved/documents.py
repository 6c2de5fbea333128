"""Records, such as the imputation model, to JSON and back. Each submodel is written once."""

import json

from lacunar.formula.design import Design
from lacunar.native import Json
from lacunar.records import Record, record_type
from lacunar.submodels.submodel import Submodel


def dumps(record: Record) -> str:
    numbers: dict[Submodel, int] = {}

    def written(part: Record | Design) -> Json:
        if isinstance(part, Submodel):
            return {"submodel_number": numbers.setdefault(part, len(numbers))}
        if isinstance(part, Design):
            return {"names": part.names, "features": part.features, "terms": list(part.terms.items())}
        return part.fields()

    body = json.dumps(record, default=written)
    submodels = json.dumps([submodel.fields() for submodel in numbers], default=written)
    return f'{{"submodels": {submodels}, "record": {body}}}'


def read(document: Json) -> Record:
    """From what `dumps` wrote, once that is parsed."""
    submodels: list[Submodel] = []

    def rebuilt(value: Json) -> Json:
        if isinstance(value, list):
            return tuple(map(rebuilt, value))
        if not isinstance(value, dict):
            return value
        if "submodel_number" in value:
            return submodels[value["submodel_number"]]
        fields = {name: rebuilt(field) for name, field in value.items()}
        if "type" not in fields:
            return Design(fields["names"], fields["features"], dict(fields["terms"]))
        return record_type(fields.pop("type"))(**fields)

    submodels += map(rebuilt, document["submodels"])
    record: Record = rebuilt(document["record"])
    return record
