"""Opening the second format, which has the imputation model but not the choices behind it.

The model is brought to today's shape and used as it is. The choices are needed only for new rows and to save
again, and `version_2_choices` recovers them then.
"""

from dataclasses import replace
from functools import partial

from lacunar.data.table import Table
from lacunar.files.saved import current, documents, released_formulas, version_2_choices
from lacunar.files.saved.archive import Archive
from lacunar.imputation.model import Target
from lacunar.imputation.options import Conditional
from lacunar.imputation.run.chains import Chains
from lacunar.imputation.setup import Setup
from lacunar.native import Json

_STEPS = {"draw_repeated": "draw", "weighed": "impute", "completion": "impute"}


def read(file: Archive) -> tuple[Setup, Chains]:
    document = current.model_document(file)
    saved = document["record"]
    # A run that was first saved in version 1 names none of the defaults that came after it.
    is_from_version_1 = not saved["model"].pop("defaults")
    if repeated := saved["model"].pop("repeated"):
        _as_a_family(document, repeated)
    saved["choices"] = {"type": "choices"}

    def migrated(setup: Setup, table: Table) -> Setup:
        targets = tuple(_with_its_flags(target, setup, is_from_version_1) for target in setup.model.targets)
        choices = partial(version_2_choices.recovered, is_from_version_1)
        request = released_formulas.rewritten(setup.request, table.frame)
        return Setup(request, replace(setup.model, targets=targets), choices, table)

    return current.opened(file, documents.read(document), migrated)


def _as_a_family(document: Json, repeated: Json) -> None:
    """An MMRM's visits stood beside the model. They are now its outcome's family and support."""
    saved = document["record"]
    departure = repeated["departure"]
    for reference in (*saved["model"]["outcomes"], *([departure["as_control"]] if departure else [])):
        submodel = document["submodels"][reference["submodel_number"]]
        submodel["family"], label = {"type": "repeated", "visits": repeated["visits"]}, submodel["label"]
        saved["signature"] = [
            _STEPS.get(line, line).replace(f"{label}: gaussian", f"{label}: repeated")
            for line in saved["signature"]
        ]
    for target in saved["model"]["targets"]:
        if target["role"] == "outcome":
            inverse, delta = target["support"]["inverse"], repeated["delta"]
            target["support"] = {
                "type": "over_visits",
                "inverse": inverse,
                "delta": delta,
                "departure": departure,
            }


def _with_its_flags(target: Target, setup: Setup, is_from_version_1: bool) -> Target:
    """What that release worked out whenever it described a run."""
    column = setup.table[target.column]
    stated = setup.request.conditionals.get(column.name, Conditional())
    is_free = target.role != "outcome" and stated.bounds is None and stated.between is None
    has_a_range = column.kind in ("number", "integer") and len(column.values) - len(column.gaps) >= 20
    names = (name for part in target.parts for name in part.conditional.design.names)
    return replace(
        target,
        has_cluster_means=any(name.startswith("mean(") for name in names),
        checks_range=is_free and has_a_range and not is_from_version_1,
    )
