"""What `GLM` and `Cox` share for sampling weights, clusters, strata and robust errors."""

from collections.abc import Mapping

import numpy as np

from lacunar.data.sampling import Survey
from lacunar.errors import ModelError
from lacunar.models.base.model import Option
from lacunar.remedies import arg

OPTIONS: Mapping[str, Option] = {
    "weights": Option("text", "COLUMN", "sampling weights"),
    "cluster": Option("text", "COLUMN", "the primary sampling unit, or any cluster of rows"),
    "sampling_strata": Option("text", "COLUMN", "the strata within which clusters were drawn"),
    "robust": Option("switch", None, "sandwich standard errors, which the last three imply"),
    "lonely_psu": Option("text", "NAME", "for a stratum with one cluster: certainty, adjust or average"),
}


def check(survey: Survey, robust: bool | None) -> None:
    if not isinstance(robust, bool | np.bool_ | None):
        raise ModelError(f"robust must be True or False, not {robust!r}.")
    if survey.checked().names and robust is not None and not robust:
        raise ModelError(
            arg.weights + ", " + arg.cluster + " and " + arg.sampling_strata + " describe a sample, and need "
            "sandwich errors. Leave out " + arg.robust(False) + ". If the weights count identical rows, "
            "repeat the rows instead."
        )


def details(survey: Survey, robust: bool | None) -> dict[str, object]:
    """Describes the sampling design for a methods paragraph."""
    return {
        "sampling weights": survey.weights,
        "clusters given by": survey.cluster,
        "sampling strata given by": survey.sampling_strata,
        "standard errors by": "the sandwich estimator" if survey.names or robust else None,
    }
