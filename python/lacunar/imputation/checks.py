"""Pitfalls: one small function for each, which warns or refuses and changes nothing."""

from lacunar.data.table import Table
from lacunar.errors import DataError, warn
from lacunar.imputation.model import ImputationModel
from lacunar.imputation.options import Request


def check_data(table: Table) -> None:
    """What can be seen before anything is resolved."""
    _stacked_imputations(table)


def check_model(model: ImputationModel, table: Table, request: Request) -> None:
    """What the imputation model shows beside the data."""
    _incompatible_terms(model)
    _bootstrap_of_a_selected_outcome(model, table, request)


def _stacked_imputations(table: Table) -> None:
    """Every subject would count once for each imputation. Stata has the second pair of names."""
    for imputation, row in ((".imp", ".id"), ("_mj", "_mi")):
        if {imputation, row} <= set(table.frame.names) and len(table.frame.read(imputation).distinct) > 1:
            raise DataError(
                f"The columns {imputation!r} and {row!r} show that these are stacked imputations. Keep the "
                f"rows where {imputation!r} is 0 and drop both columns, or open a saved run with lc.load."
            )


def _incompatible_terms(model: ImputationModel) -> None:
    for note in model.notes:
        if note.kind == "incompatible":
            warn(note.text)


def _bootstrap_of_a_selected_outcome(model: ImputationModel, table: Table, request: Request) -> None:
    for target in model.targets:
        name = table[target.column].name
        if model.draws == "bootstrap" and target.role == "outcome" and name in request.missingness:
            warn(
                f'With draws="bootstrap", the refits ignore why the outcome {name!r} is missing, and '
                'intervals come out too narrow. Use the default, draws="posterior".'
            )
