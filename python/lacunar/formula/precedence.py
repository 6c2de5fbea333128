"""An expression's tokens to a tree, with R's order of operations, which Python's parser does not have."""

import ast
from collections.abc import Sequence

# From the loosest. Python's `in` is a comparison, while R's `%in%` binds more tightly than `*`.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _PERCENT, _RANGE, _SIGN, _POWER = range(1, 11)
_INFIX: dict[str, tuple[int, ast.AST]] = {
    **dict.fromkeys(("|", "||", "or"), (_OR, ast.Or())),
    **dict.fromkeys(("&", "&&", "and"), (_AND, ast.And())),
    "==": (_COMPARISON, ast.Eq()),
    "!=": (_COMPARISON, ast.NotEq()),
    "<": (_COMPARISON, ast.Lt()),
    "<=": (_COMPARISON, ast.LtE()),
    ">": (_COMPARISON, ast.Gt()),
    ">=": (_COMPARISON, ast.GtE()),
    "in": (_COMPARISON, ast.In()),
    "not": (_COMPARISON, ast.NotIn()),
    "+": (_SUM, ast.Add()),
    "-": (_SUM, ast.Sub()),
    "*": (_PRODUCT, ast.Mult()),
    "/": (_PRODUCT, ast.Div()),
    "%in%": (_PERCENT, ast.In()),
    "%%": (_PERCENT, ast.Mod()),
    "%/%": (_PERCENT, ast.FloorDiv()),
    # Python has no node for a range, so `1:3` borrows one that formulas have no other use for.
    ":": (_RANGE, ast.MatMult()),
    **dict.fromkeys(("^", "**"), (_POWER, ast.Pow())),
}
_PREFIX: dict[str, tuple[int, ast.unaryop]] = {
    **dict.fromkeys(("!", "not"), (_NOT, ast.Not())),
    "-": (_SIGN, ast.USub()),
    "+": (_SIGN, ast.UAdd()),
}

# An operator or a bracket as its text, or else a finished leaf.
Item = str | ast.expr


def tree_of(items: Sequence[Item]) -> ast.expr:
    """Raises `SyntaxError` unless the items are one expression."""
    parser = _Parser(items)
    root = parser.expression()
    parser.expect("")
    return root


class _Parser:
    """Precedence climbing. The items are a stack, with an empty text at the bottom."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.items: list[Item] = ["", *reversed(items)]

    def take(self, text: str) -> bool:
        if found := self.items[-1] == text:
            self.items.pop()
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise SyntaxError

    def expression(self, above: int = 0) -> ast.expr:
        """Reads on while the operators bind more tightly than `above`."""
        left, previous = self.operand(), 0
        while isinstance(text := self.items[-1], str) and text in _INFIX and _INFIX[text][0] > above:
            level, operator = _INFIX[text]
            if self.items.pop() == "not":
                self.expect("in")
            right = self.expression(level - (level == _POWER))
            if isinstance(left, ast.BoolOp) and level == previous:
                left.values.append(right)
            elif isinstance(operator, ast.boolop):
                left = ast.BoolOp(operator, [left, right])
            elif isinstance(operator, ast.operator):
                left = ast.BinOp(left, operator, right)
            elif isinstance(operator, ast.cmpop):
                if isinstance(left, ast.Compare) and level == previous == _COMPARISON:
                    left = ast.Compare(left.left, [*left.ops, operator], [*left.comparators, right])
                else:
                    left = ast.Compare(left, [operator], [right])
            previous = level
        return left

    def operand(self) -> ast.expr:
        item = self.items.pop()
        if isinstance(item, ast.Name) and self.take("("):
            return self.call(item)
        if isinstance(item, ast.expr):
            return item
        if item in _PREFIX:
            level, operator = _PREFIX[item]
            return ast.UnaryOp(operator, self.expression(level))
        if item not in ("(", "["):
            raise SyntaxError
        closing, inside = ")" if item == "(" else "]", []
        while not self.take(closing):
            inside.append(self.expression())
            if len(inside) == 1 and self.take(")"):
                return inside[0]
            self.separator(closing)
        return ast.Tuple(inside) if item == "(" else ast.List(inside)

    def call(self, function: ast.Name) -> ast.Call:
        call = ast.Call(function, [], [])
        while not self.take(")"):
            if isinstance(name := self.items[-1], ast.Name) and self.items[-2] == "=":
                del self.items[-2:]
                call.keywords.append(ast.keyword(name.id, self.expression()))
            else:
                call.args.append(self.expression())
            self.separator(")")
        return call

    def separator(self, closing: str) -> None:
        if self.items[-1] != closing:
            self.expect(",")
