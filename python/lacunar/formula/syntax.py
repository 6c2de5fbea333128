"""Text to syntax trees. Names are swapped for placeholders first, so that any name can be written."""

import ast
import copy
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from lacunar.errors import ModelError
from lacunar.formula.precedence import Item, tree_of

MOST_CHARACTERS = 50_000
MOST_NESTING = 40

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?(?![\w.])
    |(?:(?:base|stats|splines|survival)::)?(?P<name>\.?[^\W\d][\w.]*)
    |`(?P<quoted>(?:[^`]|``)+)`
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|[<>=!]=|&&|\|\||%(?:in|/)?%|[-+*/^:~<>=!&|,.()\[\]{}]))""",
    re.VERBOSE,
)
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_WORDS = ("and", "or", "not", "in")
# The operators that Python would write in another way, or with another precedence.
_R_ONLY: dict[type, str] = {ast.Mod: " %% ", ast.FloorDiv: " %/% ", ast.MatMult: ":"}
_UNREADABLE = {
    "$": "Name the column alone, as x for data$x",
    "%": "The operators between % signs are %in%, %% and %/%. Put unusual names in `backticks`",
}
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
    """The names in a formula that are not those of functions or of their arguments."""
    tokens = tokenize(text)
    is_called = [after.is_symbol("(", "=") for after in tokens[1:]] + [False]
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
            rest = text[place:].strip()
            hint = _UNREADABLE.get(rest[0], "Put unusual names in `backticks`")
            raise ModelError(f"Cannot read {rest[:20]!r} in {text!r}. {hint}.")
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
    try:
        root = tree_of([_item(place, token) for place, token in enumerate(tokens)])
        label = _unparsed(root)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(
            f"Cannot read {written[:200]!r}. Check its operators and commas, and compare with ==."
            + " To take a part of a column, compute it first." * (Token("symbol", "[") in tokens)
        ) from None
    if any(token.is_symbol("^") for token in tokens):
        label = label.replace("**", "^")

    def show(match: re.Match[str]) -> str:
        kind, text = tokens[int(match[1])]
        return repr(text[1:-1]) if kind == "text" else quote(text) if kind == "quoted" else text

    return Tree(_Restore(tokens).visit(root), re.sub(r"_(\d+)_", show, label))


def part(node: ast.expr) -> Tree:
    """One argument of a tree's call, as a tree of its own."""
    return Tree(node, _unparsed(node))


def _item(place: int, token: Token) -> Item:
    kind, text = token
    if kind == "symbol" or (kind == "name" and text in _WORDS):
        return text
    if kind == "number":
        return ast.Constant(int(text) if text.isdigit() else float(text))
    return ast.Constant(_TRUTHS[text]) if kind == "name" and text in _TRUTHS else ast.Name(f"_{place}_")


def _unparsed(root: ast.expr) -> str:
    has_r = any(type(node) in _R_ONLY for node in ast.walk(root))
    return ast.unparse(_InR().visit(copy.deepcopy(root)) if has_r else root)


class _InR(ast.NodeTransformer):
    """Writes out R's own operators, with brackets enough for the label to be read back as the same tree."""

    def __init__(self) -> None:
        self.is_an_operand = False

    def generic_visit(self, node: ast.AST) -> ast.AST:
        is_an_operand, self.is_an_operand = self.is_an_operand, isinstance(node, ast.BinOp | ast.UnaryOp)
        super().generic_visit(node)
        self.is_an_operand = is_an_operand
        if not (isinstance(node, ast.BinOp) and type(node.op) in _R_ONLY):
            return node
        text = _R_ONLY[type(node.op)].join(
            ast.unparse(side)
            if isinstance(side, ast.Name | ast.Constant | ast.Call)
            else f"({ast.unparse(side)})"
            for side in (node.left, node.right)
        )
        return ast.Name(f"({text})" if is_an_operand else text)


class _Restore(ast.NodeTransformer):
    def __init__(self, tokens: tuple[Token, ...]) -> None:
        self.tokens = tokens

    def visit_Name(self, node: ast.Name) -> ast.expr:
        kind, text = self.tokens[int(node.id.strip("_"))]
        return ast.Constant(text[1:-1]) if kind == "text" else ast.Name(text)

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(node.arg and self.tokens[int(node.arg.strip("_"))].text, self.visit(node.value))
