"""Text to syntax trees. Names are swapped for placeholders first, so that any name can be written."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from lacunar.errors import ModelError

MOST_CHARACTERS = 50_000
MOST_NESTING = 40

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    |(?P<name>\.?[^\W\d][\w.]*)
    |`(?P<quoted>(?:[^`]|``)+)`
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|[<>=!]=|&&|\|\||%in%|[-+*/^:~<>=!&|,.()\[\]{}]))""",
    re.VERBOSE,
)
# R's spellings, whose precedence is that of Python's words and not of its symbols.
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in"}
_WORDS = {"TRUE": "True", "FALSE": "False"} | {w: w for w in ["and", "or", "not", "in", "True", "False"]}
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Token(NamedTuple):
    kind: str
    text: str

    def is_symbol(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.text in symbols


@dataclass(frozen=True, eq=False)
class Tree:
    """An expression whose `Name` nodes hold the user's names. It is only ever walked, never compiled."""

    root: ast.expr
    label: str


def quote(name: str) -> str:
    """A column's name as a formula must write it: in backticks, unless it is a plain word."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name.replace('`', '``')}`"


def literal(label: object) -> str:
    """A value as a formula must write it. Text has no escapes, so it takes the marks that it lacks."""
    if not isinstance(label, str):
        return repr(label)
    return f'"{label}"' if "'" in label else f"'{label}'"


def names_in(text: str) -> list[str]:
    """The names in a formula that are not those of functions."""
    tokens = tokenize(text)
    is_called = [after.is_symbol("(") for after in tokens[1:]] + [False]
    named = (token for token, called in zip(tokens, is_called, strict=False) if not called)
    return list(dict.fromkeys(token.text for token in named if token.kind in ("name", "quoted")))


def tokenize(text: object) -> tuple[Token, ...]:
    """A formula's numbers, names, quoted names, texts and symbols, with their brackets checked."""
    if not isinstance(text, str):
        raise ModelError(f"A formula must be text, such as 'y ~ x', not {text!r}.")
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"A formula may have {MOST_CHARACTERS:,} characters, not {len(text):,}. Shorten it.")
    tokens: list[Token] = []
    place, end = 0, len(text.rstrip())
    while place < end:
        match = _TOKEN.match(text, place)
        if match is None or match.lastgroup is None:
            raise ModelError(
                f"Cannot read {text[place:].strip()[:20]!r} in {text!r}. Put unusual names in `backticks`."
            )
        found = match[match.lastgroup]
        tokens.append(Token(match.lastgroup, found.replace("``", "`") if match["quoted"] else found))
        place = match.end()
    depths = nesting(tuple(tokens))
    if min(depths, default=0) < 0 or any(depths[-1:]):
        raise ModelError(f"The brackets in {text!r} do not match. Close each one that is opened.")
    if max(depths, default=0) > MOST_NESTING:
        raise ModelError(f"A formula may nest {MOST_NESTING} brackets at most. Compute the term as a column.")
    return tuple(tokens)


def nesting(tokens: tuple[Token, ...]) -> list[int]:
    """How many brackets are open after each token."""
    return list(accumulate(_NESTING.get(text, 0) if kind == "symbol" else 0 for kind, text in tokens))


@lru_cache(maxsize=4096)
def parse(tokens: tuple[Token, ...]) -> Tree:
    """The tokens of one expression as a tree, labelled with its text in a standard spacing."""
    if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
        return Tree(ast.Name(tokens[0].text), tokens[0].text)
    written = " ".join(token.text for token in tokens)
    source = []
    for place, (kind, text) in enumerate(tokens):
        if kind == "name" and text in _WORDS:
            source.append(_WORDS[text])
        else:
            source.append(_SPELLINGS.get(text, text) if kind in ("symbol", "number") else f"_{place}_")
    try:
        root = ast.parse(" ".join(source), mode="eval").body
        label = ast.unparse(root)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(
            f"Cannot read {written[:200]!r}. Check its operators and commas, and compare with ==."
        ) from None
    if any(token.is_symbol("^") for token in tokens):
        label = label.replace("**", "^")

    def show(match: re.Match[str]) -> str:
        kind, text = tokens[int(match[1])]
        return repr(text[1:-1]) if kind == "text" else quote(text) if kind == "quoted" else text

    return Tree(_Restore(tokens).visit(root), re.sub(r"_(\d+)_", show, label))


class _Restore(ast.NodeTransformer):
    def __init__(self, tokens: tuple[Token, ...]) -> None:
        self.tokens = tokens

    def visit_Name(self, node: ast.Name) -> ast.expr:
        kind, text = self.tokens[int(node.id.strip("_"))]
        return ast.Constant(text[1:-1]) if kind == "text" else ast.Name(text)

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(node.arg and self.tokens[int(node.arg.strip("_"))].text, self.visit(node.value))
