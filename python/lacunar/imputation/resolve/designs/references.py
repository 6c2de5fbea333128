"""What reference-based imputation needs of a trial, with one visit or with several."""

from lacunar.data.columns import Positions
from lacunar.data.notes import Note
from lacunar.data.subjects import is_nested
from lacunar.errors import DataError, ModelError, listed
from lacunar.imputation.options import Reference
from lacunar.imputation.resolve.choose.roles import differs_by_arm
from lacunar.imputation.resolve.variables import Variables
from lacunar.remedies import Step, arg

ANCHORED = Note(
    "Under reference-based imputation, Rubin's rules give information-anchored standard errors, "
    "and " + Step("lc.bootstrap") + " gives the smaller, frequentist ones.",
    "values",
)


def arm_and_control(
    variables: Variables, reference: Reference, arms: tuple[Positions, list[object]]
) -> tuple[int, float]:
    """The arm's column and its value in the control arm. `arms` has each row's code, and their labels."""
    table, (codes, labels) = variables.table, arms
    number, name = table.read(reference.arm), str(reference.arm)
    matches = list(map(reference._is_control, labels))
    if not any(matches):
        raise DataError(f"{name!r} is never {reference.control!r}. The control is one of {listed(labels)}.")
    if variables.compiled is None or number not in variables.compiled.covariates or len(labels) < 2:
        raise ModelError(
            f"The model has no effect of {name!r}, so the control arm's means are everyone's. Put the "
            "arm in the formula."
        )
    for other in variables.having("covariate"):
        varies = other.number != number and len(other.column.distinct) > 1
        if varies and not other.incomplete and is_nested(codes, other.column.values):
            raise ModelError(
                f"{other.name!r} is decided by {name!r}, but would keep its value in the control arm's "
                "means. Write the model in the arm alone."
            )
    for other in variables.having("covariate", "auxiliary"):
        is_outside = other.number not in variables.modelled
        if is_outside and variables.chooser.ask(differs_by_arm, [other.name], other.column, table[number]):
            raise ModelError(
                f"The auxiliary {other.name!r} differs between the arms, and would carry the treatment's "
                "effect into the control arm's means. With " + arg.reference + ", use baseline columns only."
            )
    return number, float(table[number].values[codes == matches.index(True)][0])
