"""Random valid formulas must be accepted, and give the design that another construction gives."""

import random
from functools import reduce
from typing import NamedTuple

import formulaic
import numpy as np
import pandas as pd
import pytest

from lacunar.data.table import Table
from lacunar.formula.design import build_design
from lacunar.formula.factors import Compiler
from lacunar.formula.terms import right_side

ROWS = 400
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(0.5, 2, ROWS),
        "z": RNG.normal(size=ROWS),
        "w": RNG.uniform(0.5, 2, ROWS),
        "v": RNG.normal(size=ROWS),
        "k": RNG.integers(1, 4, ROWS),
        "g": pd.Categorical(RNG.choice(["b", "a", "c"], ROWS), ["c", "a", "b"]),
        "h": pd.Series(RNG.choice(["u", "v"], ROWS), dtype=object),
    }
)
# Each batch is one test, with its own seed.
BATCHES, PER_BATCH = pytest.mark.parametrize("seed", range(4)), 60


def matrix(text, data=DATA):
    table = Table(data)
    design = build_design(right_side(text).terms(), Compiler(table))
    columns = dict(zip(design.names, table.evaluate(design.features), strict=True))
    return pd.DataFrame(columns, data.index)


class Written(NamedTuple):
    """Part of a formula, how tightly its last operator binds, and what it means."""

    text: str
    precedence: int
    meaning: object

    def within(self, precedence):
        return self.text if self.precedence >= precedence else f"({self.text})"


ATOM = 9


def joined(draw, left, symbol, right, precedence, meaning):
    """With only the brackets that an operator which groups from the left needs."""
    space = " " if symbol.isalpha() else draw.choice(["", " ", "  "])
    text = left.within(precedence) + space + symbol + space + right.within(precedence + 1)
    return Written(text, precedence, meaning)


# Each factor's columns, with an indicator for every level of a category.
FACTORS = {
    "x": DATA[["x"]],
    "z": DATA[["z"]],
    "np.log(w)": np.log(DATA[["w"]]),
    "poly(v, 2, raw=True)": np.column_stack([DATA["v"], DATA["v"] ** 2]),
    "g": pd.get_dummies(DATA["g"]),
    "h": pd.get_dummies(DATA["h"]),
    "C(k)": pd.get_dummies(DATA["k"]),
}


def crossed(left, right):
    return {a | b for a in left for b in right}


def nested(inner, outer):
    return crossed(inner, {frozenset().union(*outer)})


# R's precedence and meaning, on terms that are sets of factors.
BETWEEN_TERMS = {
    "+": (1, set.union),
    "-": (1, set.difference),
    "*": (2, lambda left, right: left | right | crossed(left, right)),
    "/": (2, lambda left, right: left | nested(right, left)),
    "%in%": (3, nested),
    ":": (4, crossed),
}


def random_terms(draw, factors, symbols, depth=3):
    if depth == 0 or draw.random() < 0.15:
        factor = draw.choice(factors)
        return Written(factor, ATOM, {frozenset([factor])})
    left, right = (random_terms(draw, factors, symbols, depth - 1) for _ in range(2))
    if draw.random() < 0.1 and len(left.meaning) > 1:
        return Written(f"({left.text}){draw.choice(['^', '**'])}2", 5, crossed(left.meaning, left.meaning))
    symbol = draw.choice(symbols)
    precedence, operation = BETWEEN_TERMS[symbol]
    meaning = operation(left.meaning, right.meaning)
    return joined(draw, left, symbol, right, precedence, meaning) if meaning else left


def random_formula(draw, symbols):
    """The text, and its terms. The intercept is the term with no factors."""
    text, _, terms = random_terms(draw, draw.sample(list(FACTORS), 4), symbols)
    form = draw.choice(["{}", "{}", "1 + {}", "0 + {}", "{} - 1", "-1 + {}", "{} + 0"])
    return form.format(text), terms | {frozenset()} if form in ("{}", "1 + {}") else terms


def every_product(term):
    def multiplied(left, right):
        return (left[:, :, None] * np.asarray(right, dtype=float)[:, None, :]).reshape(ROWS, -1)

    return reduce(multiplied, (FACTORS[factor] for factor in sorted(term)), np.ones((ROWS, 1)))


@BATCHES
def test_a_design_is_a_basis_of_its_terms_products(seed):
    draw, rank = random.Random(seed), np.linalg.matrix_rank
    for _ in range(PER_BATCH):
        text, terms = random_formula(draw, ["+", *BETWEEN_TERMS])
        assert {frozenset(tree.label for tree in term) for term in right_side(text).terms()} == terms, text
        found, expected = matrix(text).to_numpy(), np.hstack([every_product(term) for term in terms])
        assert found.shape[1] == rank(found) == rank(expected) == rank(np.hstack([found, expected])), text


@BATCHES
def test_names_order_and_values_are_formulaics(seed):
    draw = random.Random(seed)
    for _ in range(PER_BATCH):
        text, _ = random_formula(draw, list("++-*/:"))
        expected = pd.DataFrame(formulaic.model_matrix(text, DATA))
        pd.testing.assert_frame_equal(matrix(text), expected, check_dtype=False, atol=1e-12, obj=text)


NUMBERS = {"2": 2.0, "0.5": 0.5, ".25": 0.25, "3.": 3.0, "1e-1": 0.1, "2E+0": 2.0}
ARITHMETIC = {"+": (5, np.add), "-": (5, np.subtract), "*": (6, np.multiply)}
POSITIVE = {"+": (5, np.add), "*": (6, np.multiply), "/": (6, np.divide)}
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
LOGIC = dict.fromkeys(["|", "||", "or"], (1, np.logical_or)) | dict.fromkeys(
    ["&", "&&", "and"], (2, np.logical_and)
)
FUNCTIONS = {"log": np.log, "log1p": np.log1p, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}


def column(name):
    return Written(name, ATOM, DATA[name].to_numpy(dtype=float))


def operated(draw, operators, left, right):
    symbol = draw.choice(list(operators))
    precedence, operation = operators[symbol]
    return joined(draw, left, symbol, right, precedence, operation(left.meaning, right.meaning))


def random_positive(draw, depth):
    if depth == 0:
        text = draw.choice(["x", "w", "k", draw.choice(list(NUMBERS))])
        return Written(text, ATOM, np.full(ROWS, NUMBERS[text])) if text in NUMBERS else column(text)
    left = random_positive(draw, depth - 1)
    if draw.random() < 0.25:
        power = draw.choice([2, -1, 0.5])
        return Written(f"{left.within(ATOM)}{draw.choice(['^', '**'])}{power}", 8, left.meaning**power)
    return operated(draw, POSITIVE, left, random_positive(draw, depth - 1))


def random_number(draw, depth):
    kind = draw.choice(["sum", "sum", "minus", "function", "abs", "truth"]) if depth else "plain"
    if kind == "plain":
        return draw.choice([column("z"), random_positive(draw, 1)])
    if kind == "function":
        name, inner = draw.choice(list(FUNCTIONS)), random_positive(draw, depth - 1)
        return Written(
            f"{draw.choice(['', 'np.'])}{name}({inner.text})", ATOM, FUNCTIONS[name](inner.meaning)
        )
    inner = random_number(draw, depth - 1)
    if kind == "minus":
        return Written(f"-{inner.within(7)}", 7, -inner.meaning)
    if kind == "abs":
        return Written(f"abs({inner.text})", ATOM, np.abs(inner.meaning))
    other = random_truth(draw, depth - 1) if kind == "truth" else random_number(draw, depth - 1)
    return operated(draw, ARITHMETIC, inner, other)


def random_truth(draw, depth):
    kind = draw.choice(["logic", "logic", "not"] if depth else ["compare", "level", "member"])
    if kind == "logic":
        return operated(draw, LOGIC, random_truth(draw, depth - 1), random_truth(draw, depth - 1))
    if kind == "not":
        inner = random_truth(draw, depth - 1)
        return Written(draw.choice(["!", "not "]) + inner.within(3), 3, ~inner.meaning)
    if kind == "compare":
        symbol, name, limit = draw.choice(list(COMPARISONS)), draw.choice("kxz"), draw.choice([-1, 1, 2])
        return Written(f"{name} {symbol} {limit}", 4, COMPARISONS[symbol](DATA[name].to_numpy(), limit))
    if kind == "level":
        level, mark = draw.choice("abc"), draw.choice("'\"")
        return Written(f"g == {mark}{level}{mark}", 4, (DATA["g"] == level).to_numpy())
    name, members = draw.choice([("g", draw.sample("abc", 2)), ("k", draw.sample([1, 2, 3, 4], 2))])
    form = draw.choice(["{} %in% c({!r}, {!r})", "{} in [{!r}, {!r}]", "{} in ({!r}, {!r})"])
    return Written(form.format(name, *members), 4, DATA[name].isin(members).to_numpy())


@BATCHES
@pytest.mark.parametrize("generate", [random_number, random_truth])
def test_arithmetic_and_logic_give_numpys_values(seed, generate):
    draw = random.Random(seed)
    for _ in range(PER_BATCH):
        text, _, expected = generate(draw, 3)
        found = matrix(f"I({text})").iloc[:, 1]
        np.testing.assert_allclose(found, expected.astype(float), rtol=1e-9, atol=1e-9, err_msg=text)


# Among them are Python's and R's keywords, the functions' names, and what the parser uses as placeholders.
BARE_NAMES = ["ph.ecog", ".x", "x.", "_0_", "_1_", "f0", "f1", "âge", "体重", "class", "lambda", "None", "if"]
BARE_NAMES += ["c", "C", "I", "log", "np", "scale", "T", "e1", "x1e5", "nan", "Inf", "a_1_b"]
QUOTED_NAMES = [
    "two words",
    "a+b",
    "a:b",
    "(x",
    "x)",
    "50%",
    "%in%",
    "in",
    "not",
    "TRUE",
    "1",
    "0",
    "2nd",
    ".",
]
QUOTED_NAMES += ["a~b", "it's", 'say "x"', "back`tick", "log(x)", "x^2", "a\\1", " padded ", "[", "-", "x|y"]


@BATCHES
def test_a_columns_name_changes_nothing(seed):
    draw = random.Random(seed)
    forms = ["{x} * {g} + {z}", "log({x}) + {z}:{g}", "I({x} * {z} - {x}) + I({g} == 'a')", "{x} %in% C({g})"]
    forms += ["{g} / poly({z}, 2) + scale({x})", "({x} + {z} + {g})^2 - {z}", "I({x} + 1) + I({z} + 1)"]
    for _ in range(PER_BATCH):
        form, names = (
            draw.choice(forms),
            dict(zip("xzg", draw.sample(BARE_NAMES + QUOTED_NAMES, 3), strict=True)),
        )
        typed = {
            role: name if name in BARE_NAMES and draw.random() < 0.7 else f"`{name.replace('`', '``')}`"
            for role, name in names.items()
        }
        found = matrix(form.format(**typed), DATA[list(names)].rename(columns=names))
        np.testing.assert_array_equal(found, matrix(form.format(x="x", z="z", g="g")), form.format(**typed))
