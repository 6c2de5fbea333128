"""The library's messages give their remedies in Python. On the command line they are spelt as flags."""

import ast
import re
import shlex
import sys

from lacunar.cli.inputs import READING
from lacunar.cli.shell import flag
from lacunar.models.base.model import MODELS

_OF_A_CONDITIONAL = ("bounds", "between", "otherwise", "fit_where", "delta")
_OF_IMPUTING = (
    "method",
    "auxiliary",
    "derived",
    "exclude",
    "groups",
    "max_predictors",
    "reference",
    "m",
    "draws",
)
_OTHERS = (
    "iterations",
    "seed",
    "threads",
    "where",
    "bootstrap",
    "use_latent",
    "df_complete",
    "by",
    "id",
    "refit",
)
_RENAMED = {"conditionals": "--conditional", "m": "-m"}
_MODEL_NAMES = {kind.__name__: name for name, kind in MODELS.items()}
_KEYWORDS = {
    *READING,
    *_OF_A_CONDITIONAL,
    *_OF_IMPUTING,
    *_OTHERS,
    *_RENAMED,
    *("missingness", "dropout"),
    *(field for kind in MODELS.values() for field in kind._options),
}
_PHRASES = {
    "Look at imps.diagnostics(), then run on with imps.extend(iterations=...)": (
        "Look at the chains in --report, then run longer with --iterations"
    ),
    "lc.Missingness(..., fixed=...)": "--missingness 'COLUMN ~ PREDICTORS; fixed[TERM]=VALUE'",
    "an lc.Reference(arm, control)": "'ARM; control=LABEL'",
    "an lc.MMRM as the model": "--model mmrm",
    "was not written by lc.save": "was not written by lacunar impute --save",
    "Open it with lc.load": "Give it to lacunar scan",
    "read a table with lc.read": "give one table",
    "If it means missing, use None": "If it means missing, name it in --na-values",
    "Convert it with .dt.to_timestamp(), or to text": "Convert it to dates or to text",
    'lc.sensitivity varies if given term="delta"': "you can vary from run to run",
}
_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_VALUE = rf"\{{.*?\}}|\[.*?\](?=[.,;]|\s|$)|\([^()]*\)|{_QUOTED}|-?\w+(?:\.\d+)?|\.\.\."
_PARTS = re.compile(
    "|".join(
        [
            "(?P<phrase>" + "|".join(re.escape(one).replace("\\ ", r"\s+") for one in _PHRASES) + ")",
            rf"(?:lc\.)?Conditional\((?P<settings>(?:{_QUOTED}|[^()])*)\)",
            rf"lc\.(?P<model>{'|'.join(_MODEL_NAMES)})\b(?:\((?P<formula>{_QUOTED})\))?",
            rf"(?P<function>\b(?:lc|imps)\.\w+(?:\((?:{_QUOTED}|[^()])*\))?)",
            rf"(?<![\w.-])(?P<keyword>{'|'.join(sorted(_KEYWORDS))})=(?!=)(?P<value>{_VALUE})?",
            # What is in quotation marks is the user's own.
            rf"(?<!\w)(?:{_QUOTED})(?!\w)",
        ]
    )
)


def as_flags(message: str) -> str:
    def spelt(match: re.Match[str]) -> str:
        if match["phrase"]:
            return _PHRASES[" ".join(match["phrase"].split())]
        if match["settings"] is not None:
            pairs = re.findall(rf"(\w+)=({_VALUE})?", match["settings"])
            settings = (f"{name}={_plain(value) or '...'}" for name, value in pairs)
            return f"--conditional {_quoted('; '.join(['COLUMN', *settings]))}"
        if match["model"]:
            return f"--model {_MODEL_NAMES[match['model']]}" + (
                f" --formula {match['formula']}" if match["formula"] else ""
            )
        if match["function"]:
            return f"{match['function']} (in Python)"
        return _keyword(match["keyword"], match["value"], message) if match["keyword"] else match[0]

    return _PARTS.sub(spelt, message)


def with_notes_as_flags(printed: str) -> str:
    """Only the notes that end a printed result give remedies."""
    first = re.search(r"(?m)^ *Note: ", printed)
    return printed[: first.start()] + as_flags(printed[first.start() :]) if first else printed


def _plain(value: str | None) -> str:
    """As a setting is written within a flag: no quotation marks or brackets, and nothing for an open end."""
    if value and value.startswith("("):
        return re.sub(r"[()' ]|None", "", value)
    return value[1:-1] if value and value[0] in "'\"" else value or ""


def _keyword(option: str, value: str | None, message: str) -> str:
    """Three keywords mean two things each, and the rest of the message tells which."""
    is_a_setting = {
        "where": not re.search("subgroup|use_latent|takes a condition", message),
        "family": bool(re.search("flexible|imputed", message)),
    }
    if is_a_setting.get(option, option in _OF_A_CONDITIONAL):
        return f"{option}={_plain(value)} in --conditional"
    if option == "dropout":
        return f"dropout={_plain(value)} in --missingness"
    name = (
        "--covariance-by"
        if option == "by" and "covariance" in message
        else _RENAMED.get(option, flag(option))
    )
    try:
        return name if value in (None, "...") else _with_value(option, name, ast.literal_eval(value or ""))
    except (ValueError, SyntaxError):
        return f"{name} {value}"


def _with_value(option: str, name: str, value: object) -> str:
    if isinstance(value, bool):
        return name if value else flag(f"no_{option}")
    values: list[object]
    if isinstance(value, dict):
        name = flag("na_values_in") if option == "na_values" else name
        values = [f"{key}={item[0] if isinstance(item, list) else item}" for key, item in value.items()]
    elif option == "skiprows" and isinstance(value, list):
        values = ["".join(f"{row}," for row in value)]
    elif value == [...]:
        values = ["A,B,..."]
    else:
        values = (
            value
            if isinstance(value, list)
            else ["none" if value is None else "tab" if value == "\t" else value]
        )
    # Joined by an equals sign where argparse would take the value for another option.
    return " ".join(
        f"{name}{'=' if text.startswith('-') else ' '}{_quoted(text)}" for text in map(str, values)
    )


def _quoted(text: str) -> str:
    """For the user's shell. Windows' own does not take single quotation marks."""
    quoted = shlex.quote(text)
    return f'"{text}"' if sys.platform == "win32" and quoted != text and '"' not in text else quoted
