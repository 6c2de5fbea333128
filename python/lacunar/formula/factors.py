"""Compiling one factor of a formula: a column, or a call such as `log(x)`, `C(stage)` or `bs(age, df=4)`."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from lacunar.data.columns import Column
from lacunar.data.frames import Frame
from lacunar.data.table import Table
from lacunar.errors import DataError, ModelError, check_number, counted, listed, suggest, warn
from lacunar.formula import bands, bases, categories, expr, piecewise
from lacunar.formula.arguments import flag, matched
from lacunar.formula.categories import SCHEMES, Category, Contrasts
from lacunar.formula.expr import Expr
from lacunar.formula.syntax import Tree, parse, quote, tokenize
from lacunar.native import Array, evaluate
from lacunar.remedies import Step, arg

__all__ = ["Basis", "Category", "Compiler", "Factor"]

_MOST_LISTED = 1_000
_MOST_OPERATIONS = 2_000
_MOST_DEPTH = 80
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_DIVISIONS = {ast.FloorDiv: piecewise.quotient, ast.Mod: piecewise.remainder}
# What these names mean, unless the data have such a column.
_CONSTANTS = {"T": True, "F": False, "NULL": None, "pi": math.pi} | dict.fromkeys(bands.INFINITY, math.inf)
_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "sd": partial(np.std, ddof=1),
    "min": np.min,
    "max": np.max,
}
_ELSEWHERE = {
    "Surv": "Surv() belongs on the left of a Cox or Cure model",
    "offset": "give the GLM an " + arg.offset + " or " + arg.exposure + " column instead",
    "strata": "give the model a " + arg.strata + " column instead",
    "cluster": "give the model a " + arg.cluster + " column instead",
    **dict.fromkeys(
        ("frailty", "tt"),
        "lacunar's models do not have it; impute without it, and give " + Step("imps.fit") + " a function "
        "that fits yours",
    ),
    **dict.fromkeys(("rcs", "pspline", "s"), "write a spline with fixed knots, as in ns(x, df=4)"),
    **dict.fromkeys(
        ("us", "cs", "ar1"),
        "give an MMRM its " + arg.groups + ", " + arg.visit + " and " + arg.covariance + " instead",
    ),
    "interaction": "write a:b, which has a column for each combination",
    "as.character": "write factor(x) for levels, or convert the column",
    "is.na": "compute whether it is missing as a column, as with data['x'].isna()",
}
_NO_SUCH_CONTRASTS = (
    "the contrasts may be treatment, sum, helmert, poly or SAS, as in C(x, sum) or C(x, Treatment('level'))"
)
_OWN_BASIS = (
    "Knots and centres come from the complete rows alone, so those terms' coefficients differ in meaning "
    "from an imputation's. Compare the curves, or use lc.report."
)


@dataclass(frozen=True)
class Basis:
    curves: tuple[tuple[int, Expr], ...]
    # A natural spline that is not centred has curves that add up to one, as an intercept does.
    needs_centring: bool = False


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

    def is_logical(self, node: ast.expr) -> bool:
        """Whether R would hold this as true or false, and so code it in a formula as a category."""
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
                return True
            case ast.Name(id=name) if name in self.table.numbers and name not in self.scope:
                return self.table[self.table.numbers[name]].kind == "boolean"
            case ast.Name(id=name):
                return isinstance(_CONSTANTS.get(name), bool)
            case (
                ast.Call(func=ast.Name(id="I"), args=values)
                | ast.Call(func=ast.Name(id="ifelse"), args=[_, *values], keywords=[])
            ):
                return all(map(self.is_logical, values))
        return isinstance(node, ast.Call) and ast.unparse(node.func) in ("as.logical", "xor")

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
            known &= ~np.isnan(table[number].as_measured)
            if as_given and number in table.filled and table[number].proxy is None:
                known[table.filled[number]] = False
        values: Array = table.as_measured([value])[0][known]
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
            case ast.Name(id=name) if name in _CONSTANTS and name not in self.table.frame.names:
                return _CONSTANTS[name]
            case ast.Name(id="NA") if "NA" not in self.table.frame.names:
                raise ModelError("a formula cannot make or test for NA; set those gaps in the data")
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
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _DIVISIONS:
                return _DIVISIONS[type(operator)](*(self._number(self._value(x)) for x in (left, right)))
            case ast.BinOp(left=left, op=ast.MatMult(), right=right):
                return _sequence(self._value(left), self._value(right))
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
        category = Category(value, levels, 0, column.ordered, column.unused_levels, column.declared)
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
                if not equality and category.levels != tuple(sorted(category.levels)):
                    # Its codes are not in the order of its levels.
                    ranks = category.ranks()
                    sides[side], sides[1 - side] = category.scored(ranks), ranks[category.position(label)]
                    continue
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
        function = functions[name]
        parameters = inspect.signature(getattr(bases, name, function)).parameters.values()
        names = [one.name for one in parameters if one.kind != one.VAR_POSITIONAL]
        options = [(str(keyword.arg), keyword.value) for keyword in keywords]
        try:
            # A function of any number of values takes them all by position.
            leading = arguments if len(names) < len(parameters) else []
            positional = sum(one.kind == one.POSITIONAL_OR_KEYWORD for one in parameters)
            given = matched(names, arguments[len(leading) :], options, positional)
            values = {key: self._argument(key, node) for key, node in given.items()}
            with np.errstate(all="raise", under="ignore"):
                return function(*map(self._value, leading), **values)
        except (DataError, ModelError):
            raise
        except (TypeError, ValueError, ArithmeticError, IndexError):
            takes = ", ".join(one.name for one in parameters)
            raise ModelError(f"{name}() cannot use these arguments; it takes ({takes})") from None

    def _argument(self, parameter: str, node: ast.expr) -> Any:
        """The `sum` of `C(x, sum)` names contrasts, even if the data have such a column."""
        match node:
            case ast.Name(id=name) | ast.Constant(value=str() as name) if parameter == "contrasts":
                if name not in SCHEMES:
                    raise ModelError(_NO_SUCH_CONTRASTS)
                return Contrasts(SCHEMES[name])
        return self._value(node)

    def _functions(self) -> dict[str, Callable[..., Any]]:
        def unary(name: str, divisor: float = 1.0) -> Callable[[object], Expr]:
            return lambda x: expr.product((name, self._number(x)), 1.0 / divisor)

        def numeric(build: Callable[[Expr], Expr]) -> Callable[[object], Expr]:
            return lambda x: build(self._number(x))

        def parallel(choose: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
            return lambda *values: reduce(lambda a, b: self._number(choose(a, b)), map(self._number, values))

        def summary(of: Callable[[Array], Any]) -> Callable[..., float]:
            return lambda x, *, na_rm=True: self._from_observed(x, lambda values: float(of(values)))

        def contrasts(scheme: str) -> Callable[..., Contrasts]:
            return lambda n=None: Contrasts(scheme, size=n)

        def basis(build: Callable[..., dict[int, bases.Curve]]) -> Callable[..., Basis]:
            def expand(x: object, **options: Any) -> Basis:
                curves = self._from_observed(x, lambda values: build(values, **options))
                columns = tuple((suffix, (curve, self._number(x))) for suffix, curve in curves.items())
                return Basis(columns, build is bases.cr and not options.get("constraints"))

            return expand

        return {
            **{name: unary(name) for name in ("log1p", "exp", "sqrt", "abs")},
            **{f"log{base}": unary("log", float(np.log(base))) for base in (2, 10)},
            **{
                one.__name__: numeric(one)
                for one in (piecewise.floor, piecewise.ceiling, piecewise.trunc, piecewise.sign)
            },
            **{name: summary(of) for name, of in _SUMMARIES.items()},
            **{build.__name__: basis(build) for build in (bases.poly, bases.bs, bases.ns, bases.cr)},
            **{name: contrasts(scheme) for name, scheme in SCHEMES.items() if name != scheme},
            **dict.fromkeys(("factor", "droplevels"), self._factor),
            **dict.fromkeys(("ordered", "as.ordered"), partial(self._factor, ordered=True)),
            **dict.fromkeys(("as.numeric", "as.double"), self._as_numeric),
            "as.integer": lambda x: piecewise.trunc(self._as_numeric(x)),
            "as.logical": lambda x: expr.negated(expr.negated(self._number(x))),
            "as.factor": self._with_contrasts,
            "C": self._with_contrasts,
            "relevel": lambda x, ref: categories.releveled(self._category(x), ref, isinstance(x, Category)),
            "Treatment": lambda reference=None, base=None: Contrasts(
                label=base if reference is None else reference
            ),
            # With `n` it is R's function, whose base is a level's number. Without, it is formulaic's.
            "contr.treatment": lambda n=None, base=None: (
                Contrasts(label=base) if n is None else Contrasts(number=base, size=n)
            ),
            "cut": self._cut,
            "log": self._log,
            "round": lambda x, digits=0: piecewise.rounded(
                self._number(x), range(-15, 16).index(digits) - 15
            ),
            "pmin": parallel(piecewise.smaller),
            "pmax": parallel(piecewise.larger),
            "ifelse": self._ifelse,
            "xor": lambda x, y: expr.negated(("equal", *(expr.negated(self._number(v)) for v in (x, y)))),
            "I": lambda x: x,
            "c": lambda *items: [one for x in items for one in (x if isinstance(x, list) else [x])],
            "seq": _sequence,
            "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1), *, na_rm=True: self._from_observed(
                x, lambda values: np.quantile(values, np.array(probs, dtype=float)).tolist()
            ),
            "center": lambda x: self._scale(x, scale=False),
            "scale": self._scale,
        }

    def _log(self, x: object, base: object = None) -> Expr:
        value = ("log", self._number(x))
        if isinstance(base, int | float):
            return expr.product(value, 1.0 / float(np.log(self._number(base))))
        return value if base is None else ("divide", value, ("log", self._number(base)))

    def _ifelse(self, test: object, yes: object, no: object) -> Expr | Category:
        branches = [Category(0.0, ((0.0, x),)) if isinstance(x, str) else x for x in (yes, no)]
        texts = [branch for branch in branches if isinstance(branch, Category) and not branch.numbered]
        if len(texts) < 2:
            return piecewise.chosen(*map(self._number, (test, yes, no)))
        labels = sorted({str(label) for text in texts for label in text.labels})
        codes = (text.scored([labels.index(str(label)) for label in text.labels]) for text in texts)
        code = self._number(piecewise.chosen(self._number(test), *codes))
        return Category(code, tuple((float(place), label) for place, label in enumerate(labels)))

    def _as_numeric(self, x: object) -> Expr:
        if not isinstance(x, Category):
            return self._number(x)
        if not x.numbered:
            raise ModelError(
                "text has no numbers; convert it, or number its levels with as.numeric(factor(x))"
            )
        if (number := expr.bare_column(x.code)) is not None and self.table[number].kind != "category":
            # A number might be imputed between its levels, where it has no rank.
            self.table.require_complete([number], "a number inside as.numeric(factor())")
        return x.scored(x.ranks())

    def _cut(
        self,
        x: object,
        breaks: object,
        labels: object = None,
        fourth: object = None,
        right: object = None,
        *,
        include_lowest: object = False,
        ordered_result: object = True,
        dig_lab: object = None,
    ) -> Expr | Category:
        """R's fourth argument is `include.lowest`. Here, as in pandas, it is `right` if that is not given."""
        if right is not None:
            include_lowest = include_lowest if fourth is None else fourth
        elif not (right := fourth is None or flag(fourth)):
            warn("The fourth argument of cut() is read as right=, but in R it is include.lowest=. Name it.")
        values, given = self._observed_values(x), None if labels is False else labels
        code, names = bands.cut(self._number(x), values, breaks, given, flag(right), flag(include_lowest))
        if labels is False:
            return ("add", code, 1.0)
        levels = tuple((float(place), name) for place, name in enumerate(names))
        return Category(code, levels, ordered=True, numbered=tuple(names))

    def _scale(self, x: object, center: bool | float = True, scale: bool | float = True) -> Expr:
        def scaled(values: Array) -> Expr:
            middle = float(values.mean()) if center is True else check_number("center", center or 0)
            spread = float(np.sqrt(((values - middle) ** 2).sum() / max(len(values) - 1, 1)))
            divisor = spread if scale is True else check_number("scale", scale or 0)
            return expr.product(("subtract", self._number(x), middle), 1.0 / (divisor or 1.0))

        return self._from_observed(x, scaled)

    def _category(self, x: Any) -> Category:
        if isinstance(x, Category):
            return x
        code, number = self._number(x), expr.bare_column(self._number(x))
        truth = isinstance(code, tuple) and code[0] in ("equal", "less")
        values = np.array([0.0, 1.0]) if truth else np.unique(self._observed_values(code))
        column = (
            Column("", "boolean" if truth else "number", values) if number is None else self.table[number]
        )
        return Category(code, tuple((float(value), column.label(value)) for value in values))

    def _factor(
        self, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None, contrasts: Any = None
    ) -> Category:
        if isinstance(levels, Contrasts):
            # As a synonym of C(), it takes contrasts second.
            levels, labels, contrasts = labels, None, levels
        category = categories.with_levels(self._category(x), levels, labels)
        category = replace(category, ordered=category.ordered if ordered is None else flag(ordered))
        return self._with_contrasts(category, contrasts)

    def _with_contrasts(
        self, x: Any, contrasts: Any = None, levels: Any = None, *, base: Any = None
    ) -> Category:
        category = self._category(x)
        if isinstance(levels, int):
            raise ModelError("all of a category's contrasts are kept; for a trend, write as.numeric(x)")
        if levels is not None or not category.numbered:
            category = categories.with_levels(category, levels)
        if contrasts is None and base is None:
            return category
        if not isinstance(contrasts := contrasts or Contrasts(), Contrasts):
            raise ModelError(_NO_SUCH_CONTRASTS)
        return categories.with_contrasts(
            category, contrasts if base is None else replace(contrasts, number=base)
        )


def _sequence(from_: Any, to: Any, by: Any = None) -> list[float]:
    """R's `from:to` and `seq(from, to, by)`."""
    if not all(isinstance(end, int | float) and math.isfinite(end) for end in (from_, to)):
        raise ModelError("a range such as 1:3 needs two numbers; multiply columns with *")
    by = (1 if to >= from_ else -1) if by is None else by
    if not 0 <= (count := (to - from_) / by) < _MOST_LISTED:
        raise ModelError(f"a range may have 1 to {_MOST_LISTED:,} values; compare with < and > instead")
    return [round(from_ + step * by, 12) for step in range(int(count + 1e-10) + 1)]
