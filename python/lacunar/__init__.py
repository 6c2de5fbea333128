"""Multiple imputation that respects the model you will fit.

The names in `__all__`, and those of `datasets`, `plot`, `simulate` and `sklearn`, are public. The rest may
change.
"""

import importlib
from typing import TYPE_CHECKING

from lacunar import _core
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
from lacunar.imputation.options import Conditional, Missingness, Reference
from lacunar.models.multilevel.glmm import GLMM
from lacunar.models.multilevel.mixed import LinearMixed
from lacunar.models.multilevel.mmrm import MMRM
from lacunar.models.regression.conditional_logit import ConditionalLogit
from lacunar.models.regression.glm import GLM
from lacunar.models.regression.mixture import Mixture
from lacunar.models.survival.competing import CompetingRisks
from lacunar.models.survival.cox import Cox
from lacunar.models.survival.cure import Cure
from lacunar.models.survival.fine_gray import FineGray
from lacunar.models.survival.parametric import ParametricSurvival
from lacunar.results.fit import Fit
from lacunar.results.pooled import Pooled, pool, pool_tests
from lacunar.results.rubin import JointTest

if TYPE_CHECKING:
    from lacunar import datasets, plot, simulate
    from lacunar.analysis.bootstrap import bootstrap
    from lacunar.analysis.bootstrap.conditional_mean import conditional_mean
    from lacunar.analysis.compare import compare
    from lacunar.analysis.cook_kosorok import cook_kosorok
    from lacunar.analysis.correlations import correlations
    from lacunar.analysis.describe import describe
    from lacunar.analysis.incidence import incidence
    from lacunar.analysis.kaplan_meier import kaplan_meier
    from lacunar.analysis.log_rank import log_rank
    from lacunar.analysis.marginal import marginal
    from lacunar.analysis.performance import performance
    from lacunar.analysis.prediction.predictor import Predictor
    from lacunar.analysis.prediction.selection import Selection, select
    from lacunar.analysis.prediction.validation import validate
    from lacunar.analysis.propensity import weigh
    from lacunar.analysis.propensity.balance import balance
    from lacunar.analysis.proportional_hazards import proportional_hazards
    from lacunar.analysis.restricted_mean import restricted_mean
    from lacunar.analysis.scan import scan
    from lacunar.analysis.screen import screen
    from lacunar.analysis.sensitivity import Sensitivity, sensitivity
    from lacunar.analysis.study import study
    from lacunar.data.periods import person_periods
    from lacunar.data.visits import add_visits
    from lacunar.files.exporting import export
    from lacunar.files.reading import read
    from lacunar.files.saved.saving import load, save
    from lacunar.reporting import report

__version__ = _core.__version__

__all__ = [
    "GLM",
    "GLMM",
    "MMRM",
    "CompetingRisks",
    "Conditional",
    "ConditionalLogit",
    "ConvergenceWarning",
    "Cox",
    "Cure",
    "DataError",
    "FineGray",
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
    "ParametricSurvival",
    "Pooled",
    "Predictor",
    "Reference",
    "Selection",
    "Sensitivity",
    "add_visits",
    "balance",
    "bootstrap",
    "compare",
    "conditional_mean",
    "cook_kosorok",
    "correlations",
    "datasets",
    "describe",
    "export",
    "impute",
    "incidence",
    "kaplan_meier",
    "load",
    "log_rank",
    "marginal",
    "performance",
    "person_periods",
    "plot",
    "pool",
    "pool_tests",
    "proportional_hazards",
    "read",
    "report",
    "restricted_mean",
    "save",
    "scan",
    "screen",
    "select",
    "sensitivity",
    "simulate",
    "study",
    "validate",
    "weigh",
]

# These load on first use, which keeps `import lacunar` quick.
_MODULES = ("datasets", "plot", "simulate", "sklearn")
_HOMES = {
    "bootstrap": "analysis.bootstrap",
    "conditional_mean": "analysis.bootstrap.conditional_mean",
    "compare": "analysis.compare",
    "describe": "analysis.describe",
    "kaplan_meier": "analysis.kaplan_meier",
    "marginal": "analysis.marginal",
    "performance": "analysis.performance",
    "Predictor": "analysis.prediction.predictor",
    "Selection": "analysis.prediction.selection",
    "select": "analysis.prediction.selection",
    "validate": "analysis.prediction.validation",
    "cook_kosorok": "analysis.cook_kosorok",
    "incidence": "analysis.incidence",
    "scan": "analysis.scan",
    "screen": "analysis.screen",
    "Sensitivity": "analysis.sensitivity",
    "sensitivity": "analysis.sensitivity",
    "study": "analysis.study",
    "balance": "analysis.propensity.balance",
    "correlations": "analysis.correlations",
    "log_rank": "analysis.log_rank",
    "proportional_hazards": "analysis.proportional_hazards",
    "restricted_mean": "analysis.restricted_mean",
    "weigh": "analysis.propensity",
    "add_visits": "data.visits",
    "person_periods": "data.periods",
    "export": "files.exporting",
    "read": "files.reading",
    "load": "files.saved.saving",
    "save": "files.saved.saving",
    "report": "reporting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"lacunar.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'lacunar' has no attribute {name!r}")
        return getattr(importlib.import_module(f"lacunar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
