from contextlib import suppress
from itertools import product

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lacunar as lc
from lacunar.data.table import Table
from lacunar.formula.design import build_design
from lacunar.formula.factors import Compiler
from lacunar.formula.terms import right_side

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=60),
        "x": RNG.gamma(3, size=60),
        "z": RNG.normal(size=60),
        "k": RNG.integers(1, 4, 60),
        "g": pd.Categorical(RNG.choice(["b", "a", "c"], 60), ["c", "a", "b"]),
        "h": pd.Series(RNG.choice(["u", "v"], 60), dtype=object),
    }
)


def matrix(text, data=DATA):
    table = Table(data)
    design = build_design(right_side(text).terms(), Compiler(table))
    return pd.DataFrame(dict(zip(design.names, table.evaluate(design.features), strict=True)))


@pytest.mark.parametrize(
    "text",
    [
        "x + z",
        "g * h",
        "0 + g + h",
        "g:h",
        "x:g",
        "x + x:g + h:z",
        "g / x",
        "(x + z + h)**2 - x:z",
        "x * g * h - 1",
        "C(k) * z",
        "np.log(x) + np.sqrt(x):z + np.exp(z) + np.abs(z) + np.log1p(x)",
        "I(x ** 2) + I(x / (1 + z * z)) + I(-x + 2 * z)",
        "center(x) + scale(z)",
        "poly(x, 3) * h",
        "poly(x, degree=2, raw=True)",
        "bs(x, df=5)",
        "bs(x, knots=[2, 3], degree=2):h",
        "0 + cr(x, df=4)",
        "cr(z, df=3, constraints='center')",
        "C(g, contr.treatment(base='a'))",
    ],
)
def test_matches_formulaic(text):
    expected = pd.DataFrame(formulaic.model_matrix(text, DATA))
    pd.testing.assert_frame_equal(matrix(text), expected, check_dtype=False, atol=1e-9)


@pytest.mark.parametrize(
    ("habit", "python"),
    [
        ("I(x^2)", "I(x**2)"),
        ("factor(k)", "C(k)"),
        ("log(x)", "np.log(x)"),
        ("(x + z)^2", "x * z"),
        ("I(k == 1 | x > 3 & z < 0)", "I(k == 1 or (x > 3 and z < 0))"),
        ("I(g %in% c('a', 'b'))", "I(g != 'c')"),
        ("relevel(g, ref='a')", "C(g, Treatment('a'))"),
    ],
)
def test_r_habits(habit, python):
    np.testing.assert_array_equal(matrix(habit), matrix(python))


# The term labels of `terms(~ ...)` in R 4.2.2.
NESTED_IN_R = {
    "b %in% a": "b:a",
    "a + b %in% a": "a a:b",
    "(b + c) %in% a": "b:a c:a",
    "c %in% (a + b)": "c:a:b",
    "(c + d) %in% (a + b)": "c:a:b d:a:b",
    "a:b %in% c": "a:b:c",
    "a %in% b:c": "a:b:c",
    "(a + b):c %in% d": "a:c:d b:c:d",
    "a %in% (b+c):d": "a:b:c:d",
    "a * b %in% c": "a b:c a:b:c",
    "a %in% b * c": "c a:b a:b:c",
    "a / b %in% c": "a a:b:c",
    "a %in% b / c": "a:b a:b:c",
    "a %in% b %in% c": "a:b:c",
    "a %in% (b + c)^2": "a:b:c",
    "(a + b)^2 %in% c": "a:c b:c a:b:c",
    "a/b": "a a:b",
    "(a+b)/c": "a b a:b:c",
    "a/(b+c)": "a a:b a:c",
    "a/b/c": "a a:b a:b:c",
    "a*b/c": "a b a:b a:b:c",
    "a/b*c": "a c a:b a:c a:b:c",
    "a/b:c": "a a:b:c",
    "a:b/c": "a:b a:b:c",
    "(a+b)/(c+d)": "a b a:b:c a:b:d",
    "a %in% a": "a",
    "a*b - b %in% a": "a b",
}


@pytest.mark.parametrize("text", NESTED_IN_R)
def test_nesting_gives_the_terms_that_r_gives(text):
    found = [{tree.label for tree in term} for term in right_side(text).terms()]
    assert found == [set(), *(set(term.split(":")) for term in NESTED_IN_R[text].split())]


def test_a_nested_slope_has_no_main_effect_unless_it_is_asked_for():
    assert list(matrix("x %in% h")) == ["Intercept", "h[u]:x", "h[v]:x"]
    pd.testing.assert_frame_equal(matrix("h + x %in% h"), matrix("h / x"))


def test_in_is_nesting_between_terms_and_membership_inside_one():
    found = matrix("x + x %in% I(k %in% c(1, 3))").iloc[:, 2:]
    np.testing.assert_array_equal(found, (DATA["x"] * (DATA["k"] != 2)).to_frame())


@pytest.mark.parametrize(
    "text", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "cr(x, df=3)", "C(k)", "g"]
)
def test_a_gap_spoils_only_its_own_row(text):
    gapped = DATA.mask(np.outer(np.arange(60) == 0, np.ones(6, dtype=bool))).astype({"k": "Int64"})
    found = matrix(f"0 + {text}", gapped)
    assert found.iloc[0].isna().all()
    np.testing.assert_allclose(found.iloc[1:], matrix(f"0 + {text}", DATA.iloc[1:]), atol=1e-10)


def test_a_dot_stands_for_the_columns_with_no_role(lung):
    fit = lc.Cox("Surv(time, status) ~ . - inst", strata="sex").fit(lung.iloc[:, :5], missing="drop")
    assert list(fit.params.index) == ["age"]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch {path}')",
        "I(open('{path}', 'w'))",
        "I(x.to_csv('{path}'))",
        "np.save('{path}', x)",
        "I([open('{path}', 'w') for _ in x])",
        "I((lambda: open('{path}', 'w'))())",
        "{{open('{path}', 'w')}}",
        'C(x, eval(\'open("{path}", "w")\'))',
        "`open('{path}', 'w')`",
        'I(f\'{{open("{path}", "w")}}\')',
    ],
)
def test_neither_a_formula_nor_a_condition_runs_code(text, tmp_path, air):
    text = text.format(path=tmp_path / "ran")
    with pytest.raises(lc.LacunarError):
        lc.GLM(f"y ~ {text}").fit(DATA)
    with pytest.raises(lc.LacunarError):
        lc.impute(air.assign(x=1.0), conditionals={"Ozone": lc.Conditional(where=text, otherwise=0)})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "no column 'xx'. Did you mean 'x'"),
        ("y ~ log(z)", "infinite or undefined"),
        ("y ~ log(g)", "'g' holds categories"),
        ("y ~ x + (1 | g)", "groups="),
        ("y ~ sin(x)", "no function 'sin'"),
        ("y ~ x + x^2", r"write I\(x\^2\)"),
        ("y ~ z:log(x)**2", r"write I\(log\(x\)\^2\)"),
        ("y ~ x +", "Cannot read"),
        ("y ~ (x", "brackets"),
        ("y x", "one ~"),
        ("y ~ offset(x)", "offset="),
        ("y ~ I(g == 'd')", "no level 'd'"),
        ("y ~ y", "both sides"),
        ("g ~ x", "single column of numbers"),
        ("y ~ " + "(" * 50 + "x" + ")" * 50, "40 brackets"),
        ("y ~ x" + " + x" * 20_000, "50,000 characters"),
        ("y ~ (x + z + k + g + h)^30", "50,000 products"),
        ("y ~ C(x):C(z):g", "5,000 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.GLM(formula).fit(DATA)


PIECES = [
    *"xzkgh()()++*:-/^,.~[]`'|=<!&",
    "log(",
    "C(",
    "I(",
    "bs(",
    "poly(",
    "cr(",
    "scale(",
    "df=",
    "c(",
    "'a'",
]
PIECES += [
    "0",
    "1",
    "2",
    "3",
    "1e400",
    "==",
    "%in%",
    "True",
    "knots=",
    "levels=",
    "Treatment(",
    "relevel(",
    " ",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=12).map("".join))
def test_any_text_compiles_to_finite_columns_or_is_refused(text):
    try:
        found = matrix(text + ")" * (text.count("(") - text.count(")")))
    except lc.LacunarError:
        return
    assert np.isfinite(found.to_numpy(dtype=float)).all()


ARGUMENTS = ["True", "2", "0.5", "'a'", "[1, 2]", "g", "x", "(x > 3)", "poly(x, 2)", "Treatment()"]


@pytest.mark.parametrize("function", sorted(Compiler(Table(DATA))._functions()))
def test_any_kind_of_argument_compiles_to_finite_columns_or_is_refused(function):
    options = ["", *(f", {value}" for value in ARGUMENTS), ", raw=True", ", df=4", ", 2, True"]
    for first, rest in product(ARGUMENTS, options):
        with suppress(lc.LacunarError):
            assert np.isfinite(matrix(f"{function}({first}{rest})").to_numpy(dtype=float)).all()


@pytest.mark.parametrize(
    ("terms", "is_hinted"),
    [
        ("cr(Wind, df=4)", True),
        ("cr(Wind, df=3, constraints='center') + Wind", False),
        ("Wind + `cr(x)`", False),
    ],
)
def test_only_an_uncentred_spline_is_told_to_be_centred(air, terms, is_hinted):
    air["cr(x)"] = 2 * air["Wind"]
    with pytest.warns(lc.LacunarWarning, match="Not estimable") as caught:
        lc.GLM(f"Temp ~ {terms}").fit(air)
    assert ("needs constraints='center'" in str(caught[0].message)) == is_hinted
