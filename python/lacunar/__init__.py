"""Multiple imputation that respects the model you will fit.

The names in `__all__`, and those of `datasets`, `plot` and `simulate`, are public. The rest may change.
"""

from lacunar import datasets, simulate
from lacunar.errors import (
    ConvergenceWarning,
    DataError,
    LacunarError,
    LacunarWarning,
    MissingExtraError,
    ModelError,
)
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.impute import impute
from lacunar.imputation.options import Conditional, Missingness
from lacunar.models.conditional_logit import ConditionalLogit
from lacunar.models.cox import Cox
from lacunar.models.cure import Cure
from lacunar.models.glm import GLM
from lacunar.models.mixed import LinearMixed
from lacunar.models.mixture import Mixture
from lacunar.results.fit import Fit
from lacunar.results.pooled import Pooled, pool
from lacunar.results.rubin import JointTest

__all__ = [
    "GLM",
    "Conditional",
    "ConditionalLogit",
    "ConvergenceWarning",
    "Cox",
    "Cure",
    "DataError",
    "Fit",
    "Imputations",
    "JointTest",
    "LacunarError",
    "LacunarWarning",
    "LinearMixed",
    "MissingExtraError",
    "Missingness",
    "Mixture",
    "ModelError",
    "Pooled",
    "datasets",
    "impute",
    "pool",
    "simulate",
]
