"""Compiling one factor of a formula: a column, or a call such as `log(x)`, `C(stage)` or `bs(age, df=4)`."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from lacunar.data.columns import Column, natural_order
from lacunar.data.frames import Frame
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_number, counted, listed, suggest
from lacunar.formula import bands, bases, expr
from lacunar.formula.expr import Expr
from lacunar.formula.syntax import Tree, parse, quote, tokenize
from lacunar.native import Array, evaluate
from lacunar.remedies import Step, arg

_MOST_OPERATIONS = 2_000
_MOST_DEPTH = 80
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_ELSEWHERE = {
    "Surv": "Surv() belongs on the left of a Cox or Cure model",
    "offset": "give the GLM an " + arg.offset + " or " + arg.exposure + " column instead",
    "strata": "give the model a " + arg.strata + " column instead",
    **dict.fromkeys(
        ("cluster", "frailty", "tt"),
        "lacunar's models do not have it; impute without it, and give " + Step("imps.fit") + " a function "
        "that fits yours",
    ),
    "ns": "write natural splines as cr(x, df=4, constraints='center')",
    "is.na": "compute whether it is missing as a column, as with data['x'].isna()",
    "ifelse": "multiply by conditions, as in 2 * (x > 0), or use cut() for bands",
}
_OWN_BASIS = (
    "Knots and centres come from the complete rows alone, so those terms' coefficients differ in meaning "
    "from an imputation's. Compare the curves, or use lc.report."
)


@dataclass(frozen=True)
class Category:
    code: Expr
    # Each level's code and label. The first is the reference, unless another is named.
    levels: tuple[tuple[float, object], ...]
    reference: int = 0
    ordered: bool = False
    unused: tuple[object, ...] = ()

    def position(self, label: object) -> int:
        labels = [label for _, label in self.levels]
        if label not in labels:
            raise ModelError(f"there is no level {label!r}; the levels are {listed(labels)}")
        return labels.index(label)

    def in_natural_order(self) -> "Category":
        """Reorders the levels so that "Week 2" comes before "Week 10", unlike in the alphabet."""
        labels = [label for _, label in self.levels]
        order = natural_order(labels, self.ordered or not all(isinstance(label, str) for label in labels))
        return self if order is None else replace(self, levels=tuple(self.levels[place] for place in order))


@dataclass(frozen=True)
class Basis:
    curves: tuple[tuple[int, Expr], ...]
    # A natural spline that is not centred has curves that add up to one, as an intercept does.
    needs_centring: bool = False


@dataclass(frozen=True)
class _Reference:
    label: object


Factor = Expr | Category | Basis
_Built = TypeVar("_Built")


class Compiler:
    """Reads names from `table`, except those in `scope`, which also holds any extra functions."""

    def __init__(self, table: Table, scope: Mapping[str, int | Callable[..., Any]] | None = None) -> None:
        self.table, self.scope = table, scope or {}
        # The columns whose levels are to be in their natural order, as visits are.
        self.in_order: set[int] = set()

    def factor(self, tree: Tree) -> Factor:
        try:
            value = self._value(tree.root)
            factor = value if isinstance(value, Category | Basis) else self._number(value)
        except ModelError as error:
            end = "" if str(error).endswith((".", "?")) else "."
            raise ModelError(f"In {tree.label[:200]!r}: " + error._message + end) from None
        except RecursionError:
            raise ModelError(f"{tree.label[:50]!r}... is too long. Compute it as a column.") from None
        if isinstance(factor, tuple) and expr.bare_column(factor) is None:
            self.observed(factor, tree.label)
        return factor

    def number(self, tree: Tree) -> Expr:
        factor = self.factor(tree)
        if isinstance(factor, Category | Basis):
            raise DataError(f"{tree.label!r} must be a single column of numbers. Convert it, or compare it.")
        return factor

    def category(self, tree: Tree) -> Category:
        """Compiles the tree as a category, with a level for each value that it was seen to take."""
        factor = self.factor(tree)
        if isinstance(factor, Basis):
            raise DataError(f"{tree.label!r} is several columns, so it cannot form groups. Name one.")
        return factor if isinstance(factor, Category) else self._category(factor)

    def named(self, text: object) -> Tree:
        """Parses what an option names: a column, whatever its name is, or else an expression."""
        is_a_name = not isinstance(text, str) or text in self.table.frame.names
        if is_a_name or not set(str(text)) & set("()<>=`"):
            return Tree(ast.Name(str(text)), str(text))
        return parse(tokenize(text))

    def complete_number(self, name: object, role: str) -> Expr:
        number = self.table.read(name)
        self.table.require_complete([number], role)
        if self.table[number].kind == "category":
            raise DataError(f"As {role}, column {str(name)!r} must hold numbers. Convert it.")
        return expr.column(number)

    def condition(self, text: str) -> Expr:
        """Compiles a condition, which is one on the rows where `text` holds and zero on the rest."""
        condition = self.number(parse(tokenize(text)))
        values = self.observed(condition, text)
        if not ((values == 0) | (values == 1)).all():
            raise ModelError(
                f"{text!r} is not true or false on each row. Write a comparison, such as q == 1."
            )
        return condition

    def observed(self, value: Expr, label: str = "", as_given: bool = False) -> Array:
        """Evaluates `value` where all its columns are known; `as_given`, before any was completed."""
        table, known = self.table, np.ones(self.table.rows, dtype=bool)
        for number in expr.columns(value):
            if (column := self.table[number]).proxy is not None:
                table = table.copy()
                table.columns[number] = replace(column, values=column.proxy)
            known[table[number].gaps] = False
            if as_given and number in table.filled and column.proxy is None:
                known[table.filled[number]] = False
        values: Array = table.evaluate([value])[0][known]
        if wrong := int((~np.isfinite(values)).sum()):
            names = listed(self.table[number].name for number in expr.columns(value))
            raise DataError(
                f"{repr(label) if label else 'A transformation'} is infinite or undefined on "
                f"{counted(wrong, 'row')}. Correct those values of {names or 'it'}, or transform another way."
            )
        return values

    def _observed_values(self, value: object) -> Array:
        """The observed values from which levels, knots and centres are fixed."""
        if not len(values := self.observed(self._number(value), as_given=True)):
            raise ModelError("its columns are never observed together, so it has no levels, knots or centre")
        return values

    def _from_observed(self, x: object, build: Callable[[Array], _Built]) -> _Built:
        """Builds a basis or a centring from the observed values, which fix what coefficients mean."""
        own = build(self._observed_values(x))
        if self.table.taken_from is None:
            return own
        whole = self._before_dropping(self._number(x), self.table.taken_from[0])
        if whole is not None and (self.table.keeps_whole_bases or build(whole) == own):
            return build(whole)
        self.table.note(_OWN_BASIS)
        return own

    def _before_dropping(self, value: Expr, whole: Frame) -> Array | None:
        """Evaluates `value` in all the data; `None` if it reads a category, whose codes may differ there."""
        arrays = [np.zeros(whole.rows)] * len(self.table.columns)
        for number in expr.columns(value):
            if self.table[number].kind == "category":
                return None
            arrays[number] = whole.read(self.table[number].name).values
        values: Array = evaluate(arrays, [value])[0]
        return values[np.isfinite(values)]

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() | bool() as constant):
                return constant
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return number
            case ast.Name(id=name) if name in bands.INFINITY and name not in self.table.frame.names:
                return math.inf
            case ast.Name(id=name):
                special = self.scope.get(name)
                return self.column(special if isinstance(special, int) else self.table.read(name))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._value(item) for item in items]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value, by = self._value(operand), -1 if isinstance(sign, ast.USub) else 1
                return by * value if isinstance(value, int | float) else ("multiply", by, self._number(value))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return expr.negated(self._number(self._value(operand)))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _ARITHMETIC:
                return (_ARITHMETIC[type(operator)], *(self._number(self._value(x)) for x in (left, right)))
            case ast.BoolOp(op=operator, values=operands):
                truths = [expr.negated(expr.negated(self._number(self._value(x)))) for x in operands]
                threshold = len(truths) - 0.5 if isinstance(operator, ast.And) else 0.5
                return ("less", threshold, expr.total(*truths))
            case ast.Compare(left=left, ops=operators, comparators=others):
                values = [self._value(operand) for operand in (left, *others)]
                return expr.product(*map(self._compare, operators, values, values[1:]))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                return self._call(name, arguments, keywords)
        raise ModelError("only columns, numbers, arithmetic, comparisons and the known functions may be used")

    def column(self, number: int) -> Expr | Category:
        column, value = self.table[number], self.table.definitions.get(number, expr.column(number))
        if column.kind != "category":
            return value
        levels = tuple((float(code), label) for code, label in enumerate(column.levels))
        category = Category(value, levels, 0, column.ordered, column.unused_levels)
        return category.in_natural_order() if number in self.in_order else category

    def _number(self, value: object) -> Expr:
        if isinstance(value, int | float):
            if math.isinf(value):
                raise ModelError("infinity can only be a break of cut()")
            return float(value)
        if isinstance(value, Category):
            names = listed(self.table[number].name for number in expr.columns(value.code))
            raise ModelError(f"{names} holds categories, not numbers; compare it with a level, or convert it")
        if not isinstance(value, tuple):
            raise ModelError("a single column of numbers is needed in place of text, a list or a spline")
        if expr.depth(value) > _MOST_DEPTH or len(expr.parts(value)) > _MOST_OPERATIONS:
            raise ModelError("it is too long; compute it as a column")
        return value

    def _compare(self, operator: ast.cmpop, left: Any, right: Any) -> Expr:
        if isinstance(operator, ast.In | ast.NotIn):
            items = right if isinstance(right, list) else [right]
            found = ("less", 0.0, expr.total(*(self._compare(ast.Eq(), left, item) for item in items)))
            return found if isinstance(operator, ast.In) else expr.negated(found)
        equality = isinstance(operator, ast.Eq | ast.NotEq)
        sides = [left, right]
        for side, (category, label) in enumerate([(left, right), (right, left)]):
            if isinstance(category, Category) and isinstance(label, str | int | float):
                if not (equality or category.ordered):
                    raise ModelError("only an ordered category can be compared with < or >")
                never = equality and label in category.unused
                sides[side] = category.code
                sides[1 - side] = -1.0 if never else category.levels[category.position(label)][0]
        a, b = map(self._number, sides)
        less = ("less", a, b) if type(operator) in (ast.Lt, ast.GtE) else ("less", b, a)
        holds = ("equal", a, b) if equality else less
        return holds if isinstance(operator, ast.Eq | ast.Lt | ast.Gt) else expr.negated(holds)

    def _call(self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> Any:
        functions = self._functions() | {
            key: function for key, function in self.scope.items() if callable(function)
        }
        name = name.removeprefix("np.").removeprefix("numpy.")
        if name not in functions:
            for column in self.table.frame.names:
                if "(" in column and column.partition("(")[0].strip() == name:
                    raise ModelError(f"there is no function {name!r}; write the column as {quote(column)}")
            raise ModelError(
                _ELSEWHERE.get(name) or f"there is no function {name!r}. {suggest(name, functions)}"
            )
        values = [self._value(argument) for argument in arguments]
        options = {str(keyword.arg): self._value(keyword.value) for keyword in keywords}
        try:
            with np.errstate(all="raise", under="ignore"):
                return functions[name](*values, **options)
        except (DataError, ModelError):
            raise
        except (TypeError, ValueError, ArithmeticError, IndexError):
            takes = ", ".join(inspect.signature(getattr(bases, name, functions[name])).parameters)
            raise ModelError(f"{name}() cannot use these arguments; it takes ({takes})") from None

    def _functions(self) -> dict[str, Callable[..., Any]]:
        def unary(name: str, divisor: float = 1.0) -> Callable[[object], Expr]:
            return lambda x: expr.product((name, self._number(x)), 1.0 / divisor)

        def basis(build: Callable[..., dict[int, bases.Curve]]) -> Callable[..., Basis]:
            def expand(x: object, *arguments: Any, **options: Any) -> Basis:
                curves = self._from_observed(x, lambda values: build(values, *arguments, **options))
                columns = tuple((suffix, (curve, self._number(x))) for suffix, curve in curves.items())
                return Basis(columns, build is bases.cr and not options.get("constraints"))

            return expand

        return {
            **{name: unary(name) for name in ("log", "log1p", "exp", "sqrt", "abs")},
            **{f"log{base}": unary("log", float(np.log(base))) for base in (2, 10)},
            **{build.__name__: basis(build) for build in (bases.poly, bases.bs, bases.cr)},
            **dict.fromkeys(("C", "factor", "as.factor"), self._category),
            "cut": self._cut,
            "relevel": lambda x, ref: self._category(x, _Reference(ref)),
            "Treatment": lambda reference=None, base=None: _Reference(
                base if reference is None else reference
            ),
            "contr.treatment": lambda base=None: _Reference(base),
            "I": lambda x: x,
            "c": lambda *items: list(items),
            "center": lambda x: self._scale(x, scale=False),
            "scale": self._scale,
        }

    def _cut(self, x: object, breaks: object, labels: object = None, right: bool = True) -> Category:
        code, names = bands.cut(self._number(x), self._observed_values(x), breaks, labels, bool(right))
        return Category(code, tuple((float(place), name) for place, name in enumerate(names)), ordered=True)

    def _scale(self, x: object, center: bool | float = True, scale: bool | float = True) -> Expr:
        def scaled(values: Array) -> Expr:
            middle = float(values.mean()) if center is True else check_number("center", center)
            spread = float(np.sqrt(((values - middle) ** 2).sum() / max(len(values) - 1, 1)))
            divisor = spread if scale is True else check_number("scale", scale)
            return expr.product(("subtract", self._number(x), middle), 1.0 / (divisor or 1.0))

        return self._from_observed(x, scaled)

    def _category(self, x: Any, contrasts: Any = None, levels: Any = None) -> Category:
        if not isinstance(x, Category):
            code, number = self._number(x), expr.bare_column(self._number(x))
            truth = isinstance(code, tuple) and code[0] in ("equal", "less")
            values = np.array([0.0, 1.0]) if truth else np.unique(self._observed_values(code))
            column = (
                Column("", "boolean" if truth else "number", values) if number is None else self.table[number]
            )
            x = Category(code, tuple((float(value), column.label(value)) for value in values))
        if levels is not None:
            labels = [label for _, label in x.levels]
            if absent := [label for label in labels if label not in levels]:
                raise ModelError(f"levels leaves out {listed(absent)}, which the data hold")
            x = replace(x, levels=tuple(sorted(x.levels, key=lambda level: levels.index(level[1]))))
        if not isinstance(contrasts := contrasts or _Reference(None), _Reference):
            raise ModelError("only treatment contrasts exist; name the reference as C(x, Treatment('level'))")
        category: Category = x
        return replace(category, reference=0 if contrasts.label is None else x.position(contrasts.label))
