"""The `df` option of the linear mixed models."""

from lacunar.errors import ModelError, check_choice
from lacunar.models.base.model import Option
from lacunar.remedies import arg

OPTIONS = {"df": Option("text", "DF", "satterthwaite (default) or kenward_roger")}


def check(df: str, reml: bool) -> None:
    check_choice("df", df, ("satterthwaite", "kenward_roger"))
    if df == "kenward_roger" and not reml:
        raise ModelError(
            arg.df["kenward_roger"] + " is defined for REML. Leave out either it or " + arg.reml(False) + "."
        )


def method(df: str, reml: bool) -> str:
    """For a fit's title."""
    return "REML, Kenward-Roger" if df == "kenward_roger" else "REML" if reml else "ML"
