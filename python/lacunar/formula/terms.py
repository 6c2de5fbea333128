"""Wilkinson's algebra of terms: the one place that uses formulaic, which sees placeholders only."""

import ast
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import Any

from lacunar.errors import ModelError
from lacunar.formula.syntax import Token, Tree, nesting, parse, quote, tokenize
from lacunar.remedies import arg

MOST_PRODUCTS = 50_000

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "&", "!")
# What stands in for a 0 or a 1, which in R is no term, and only sets whether there is an intercept.
_NO_TERM = "(none - none)"

Term = tuple[Tree, ...]


@dataclass(frozen=True)
class RightSide:
    tokens: tuple[Token, ...]
    text: str

    def terms(self, dot: Sequence[str] = (), brackets_are_local: bool = False) -> list[Term]:
        """The intercept is the term with no factors. A lone `.` stands for the `dot` columns.

        With `brackets_are_local`, as in old saved runs, a 0 or 1 acts only within its brackets.
        """
        factors: dict[str, Tree] = {}

        def placeholder(tokens: tuple[Token, ...]) -> str:
            tree = parse(tokens)
            factors.setdefault(tree.label, tree)
            return f"f{list(factors).index(tree.label)}"

        pieces, place, depths = [], 0, nesting(self.tokens)
        while place < len(self.tokens):
            token, end = self.tokens[place], place + 1
            if token.kind == "name" and self.tokens[end : end + 1] == (Token("symbol", "("),):
                end = depths.index(depths[place], end) + 1
            if condition := _bracketed_condition(self.tokens, depths, place):
                pieces.append(placeholder((Token("name", "I"), *condition)))
                end = place + len(condition)
            elif token.kind in ("name", "quoted"):
                pieces.append(placeholder(self.tokens[place:end]))
                if any(after.is_symbol("^", "**") for after in self.tokens[end : end + 1]):
                    raise ModelError(
                        f"In {self.text[:200]!r}, a power crosses terms, so it does nothing to a single one. "
                        f"For a power of its values, write I({_written(self.tokens[place:end])}^2)."
                    )
            elif token.is_symbol(".") and dot:
                pieces.append("(" + " + ".join(placeholder((Token("quoted", name),)) for name in dot) + ")")
            elif (
                token.is_symbol("+", "-", "*", "/", ":", "(", ")", "**", "^", "%in%") or token.text.isdigit()
            ):
                pieces.append(token.text)
            else:
                hint = (
                    "Name groups with "
                    + arg.groups
                    + " or "
                    + arg.strata
                    + ": (1 + x | id) is a mixed model "
                    "with " + arg.groups["id"] + " and " + arg.random["x"]
                    if token.is_symbol("|", "||")
                    else "Wrap arithmetic in I()"
                )
                raise ModelError(f"{token.text!r} cannot stand between terms in {self.text!r}. " + hint + ".")
            place = end
        trees = list(factors.values())
        try:
            source = " ".join(pieces) if brackets_are_local else _with_the_intercept_last(pieces)
            return [tuple(trees[number] for number in term) for term in _expand(source)]
        except ValueError as error:
            raise ModelError(f"Cannot read the terms of {self.text[:200]!r}: {error}") from None


def _bracketed_condition(tokens: tuple[Token, ...], depths: list[int], place: int) -> tuple[Token, ...]:
    """The tokens of a condition such as `(age > 65)` that starts here. R takes one as a term without I()."""
    if not tokens[place].is_symbol("("):
        return ()
    end = depths.index(depths[place] - 1, place)
    own = (tokens[at] for at in range(place, end) if depths[at] == depths[place])
    return tokens[place : end + 1] if any(token.is_symbol(*_COMPARISONS) for token in own) else ()


def _with_the_intercept_last(pieces: list[str]) -> str:
    """In R the last 0 or 1 decides the intercept, even from inside brackets, and each minus reverses it."""
    has_intercept, is_added, brackets, written = True, True, [True], []
    for before, piece, after in zip(["(", *pieces], pieces, [*pieces[1:], ")"], strict=False):
        is_an_intercept = piece in ("0", "1") and before not in ("^", "**")
        written.append(_NO_TERM if is_an_intercept else piece)
        if is_an_intercept:
            if before not in ("(", "+", "-") or after not in (")", "+", "-"):
                raise ValueError("0 and 1 can only be added or taken away. Wrap arithmetic in I().")
            has_intercept = is_added == (piece == "1")
        elif piece in ("+", "-"):
            is_added = (is_added if before in ("+", "-") else brackets[-1]) == (piece == "+")
        elif piece == "(":
            brackets.append(is_added)
        elif piece == ")":
            is_added = brackets.pop()
    return " ".join(written) + ("" if has_intercept else " - 1")


def _written(tokens: tuple[Token, ...]) -> str:
    return quote(tokens[0].text) if len(tokens) == 1 else parse(tokens).label


def right_side(text: str) -> RightSide:
    """The terms of a formula that has no outcome. A leading ~ is allowed."""
    tokens = tokenize(text)
    tokens = tokens[1:] if tokens[:1] == (Token("symbol", "~"),) else tokens
    if not tokens or Token("symbol", "~") in tokens:
        raise ModelError(f"{text!r} should be a right-hand side alone, such as 'age + sex' or '1'.")
    return RightSide(tokens, text)


def two_sides(text: str) -> tuple[Tree, RightSide]:
    """The outcome's expression, and the terms after the ~."""
    tokens = tokenize(text)
    tildes = [place for place, token in enumerate(tokens) if token.is_symbol("~")]
    if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1) or nesting(tokens)[tildes[0]]:
        raise ModelError(f"{text!r} should have an outcome, one ~ and predictors, as in 'y ~ age + sex'.")
    if tokens[: tildes[0]] == (Token("symbol", "."),):
        raise ModelError(f"A dot cannot stand for the outcome in {text!r}. Write the whole formula out.")
    return parse(tokens[: tildes[0]]), RightSide(tokens[tildes[0] + 1 :], text)


@cache
def _parser() -> Any:
    """formulaic's parser, with R's `%in%`. Its own is `/` reversed, which adds the outer terms too."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver  # type: ignore[import-untyped]
    from formulaic.parser.types import Operator, OrderedSet, Term  # type: ignore[import-untyped]

    def nested(inner: Any, outer: Any) -> Any:
        """Each inner term, crossed with every factor of the outer ones."""
        within = reduce(operator.mul, outer, Term([]))
        return OrderedSet(within * term for term in inner)

    class Resolver(DefaultOperatorResolver):  # type: ignore[misc]
        @property
        def operators(self) -> list[Any]:
            usual = super().operators
            precedences = {rule.symbol: rule.precedence for rule in usual}
            # It binds less tightly than `:`, and more tightly than `*` and `/`.
            precedence = (precedences[":"] + precedences["*"]) / 2
            in_r = Operator("in", arity=2, precedence=precedence, associativity="left", to_terms=nested)
            return [in_r if rule.symbol == "in" else rule for rule in usual]

    return DefaultFormulaParser(operator_resolver=Resolver())


@lru_cache(maxsize=256)
def _expand(source: str) -> list[tuple[int, ...]]:
    """Each term of a formula in the placeholders f0, f1, ..., as the numbers of its factors."""
    from formulaic import Formula

    try:
        products = _products(source)
        terms = Formula(source, _parser=_parser()) if products <= MOST_PRODUCTS else None
        factors = [[factor.expr for factor in term.factors] for term in terms or ()]
    except Exception:
        raise ValueError("check that an operator stands between each two, and wrap numbers in I().") from None
    if terms is None:
        raise ValueError(f"they expand to more than {MOST_PRODUCTS:,} products. Use fewer interactions.")
    if any(not name.startswith("f") for term in factors if term != ["1"] for name in term):
        raise ValueError("only 0 and 1 may stand alone. Wrap arithmetic in I().")
    return [tuple(int(name[1:]) for name in term if name != "1") for term in factors]


def _products(source: str) -> float:
    """About how many products expanding will form, so that an explosion is refused before it starts."""
    if not re.search(r"[*^:/%]", source):
        return 0.0
    root = ast.parse(source.replace("^", "**").replace(":", "@").replace("%in%", "@"), mode="eval").body
    counts: dict[ast.AST, float] = {}
    for node in reversed(list(ast.walk(root))):
        count = counts[node.operand] if isinstance(node, ast.UnaryOp) else 1.0
        if isinstance(node, ast.BinOp):
            left, right = counts[node.left], counts[node.right]
            if isinstance(node.op, ast.Pow):
                count = max(left, 2.0) ** min(ast.literal_eval(node.right), 20)
            else:
                count = {ast.Mult: left * right + left + right, ast.MatMult: left * right}.get(
                    type(node.op), left + right
                )
        counts[node] = min(count, 2.0 * MOST_PRODUCTS)
    return max(counts.values())
