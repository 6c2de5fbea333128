"""What each kind of prediction is called, in a heading or on an axis."""

from lacunar.models.base.compiled import Compiled
from lacunar.submodels.families import Binomial

_WORDS = {
    "survival": "survival",
    "risk": "risk",
    "incidence": "cumulative incidence",
    "probability": "probability",
    "cured": "share cured",
    "class": "share in the class",
    "linear": "linear predictor",
}


def is_a_risk(compiled: Compiled) -> bool:
    """Whether the model's mean is the chance of a yes."""
    return "mean" in compiled.kinds and isinstance(compiled.outcomes[0].family, Binomial)


def words(compiled: Compiled, kind: str) -> str:
    return _WORDS.get(kind) or f"{'probability of' if is_a_risk(compiled) else 'mean'} {compiled.left.label}"


def heading(text: str) -> str:
    """Capitalises the first letter. Unlike `capitalize`, it leaves a column's name alone."""
    return text[:1].upper() + text[1:]
