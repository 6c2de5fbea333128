"""A run that is made in order to impute other rows, as a transformer's is."""

from typing import Any

from lacunar.errors import ModelError
from lacunar.imputation.checks import pitfalls
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import ChainOptions, checked_table, run
from lacunar.imputation.new_rows import Resolved
from lacunar.imputation.options import Request
from lacunar.imputation.resolve import resolve
from lacunar.imputation.resolve.choices import Chooser
from lacunar.imputation.setup import Setup
from lacunar.remedies import setting


def train(data: Any, request: Request, options: ChainOptions) -> Imputations:
    """As `impute`, but it resolves the request once, for the run's rows and new ones alike."""
    if request.replicates:
        raise ModelError(
            "A transformer adds no column, so it takes no " + setting.replicates + ". Use their mean."
        )
    table = checked_table(data, request)
    table.expected = frozenset(filter(table.frame.has_gaps, table.frame.names))
    resolution = resolve(table, request, Chooser())
    # Recipes cannot be pickled, and the run does not need them.
    own = table.copy()
    own.expected, own.recipes = None, {}
    setup = Setup(request, resolution.model, resolution.choices, own, resolution.analysis)
    pitfalls.check_model(setup.model, setup.chain_table, request)
    imps = run(setup, options)
    imps._prepare_to_apply(Resolved(resolution))
    return imps
