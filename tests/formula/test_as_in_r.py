"""A formula from an R script means the same here, or is refused with the way to write it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.data.table import Table
from lacunar.formula.design import build_design
from lacunar.formula.factors import Compiler
from lacunar.formula.syntax import parse, tokenize
from lacunar.formula.terms import right_side

REFERENCE = Path(__file__).parents[1] / "reference"
ANSWERS = json.loads((REFERENCE / "formulas.json").read_text())
DATA = pd.read_csv(REFERENCE / "data" / "formulas.csv")
DATA["g"] = pd.Categorical(DATA["g"], ["c", "a", "b"])
DATA["o"] = pd.Categorical(DATA["o"], ["low", "mid", "high"], ordered=True)
PROBE = np.sin(np.arange(1.0, len(DATA) + 1) ** 2)


def matrix(text, data=DATA):
    table = Table(data)
    design = build_design(right_side(text).terms(list(data)), Compiler(table))
    found = pd.DataFrame(dict(zip(design.names, table.evaluate(design.features), strict=True)))
    found.attrs["is_larger"] = any("R would leave out" in note.text for note in table.notes)
    return found


def difference(text, rank, projected, columns):
    """The length of a probe's projection identifies a column space, and its products identify columns."""
    found = matrix(text)
    design = found.to_numpy()
    u, d, _ = np.linalg.svd(design / np.maximum(np.linalg.norm(design, axis=0), 1e-12), full_matrices=False)
    basis = u[:, d > 1e-8]
    length = ((PROBE @ basis) ** 2).sum()
    if basis.shape[1] != rank or length != pytest.approx(projected, rel=1e-6, abs=1e-9):
        is_as_noted = found.attrs["is_larger"] and basis.shape[1] > rank and length > projected
        return None if is_as_noted else "space"
    if columns is None or found.attrs["is_larger"]:
        return None
    is_a_sum = all(len(term) < 2 for term in right_side(text).terms(list(DATA)))
    places = np.arange(1, design.shape[1] + 1) if is_a_sum else 1
    is_equal = (places * np.arcsinh(PROBE @ design)).sum() == pytest.approx(columns, rel=1e-6, abs=1e-6)
    return None if is_equal else "columns"


@pytest.mark.parametrize("batch", range(4))
def test_generated_formulas_give_rs_design(batch):
    assert not [(answer[0], kind) for answer in ANSWERS[batch::4] if (kind := difference(*answer))]


def test_a_label_reads_back_as_the_same_factor():
    """Selection writes formulas from labels."""
    for text, *_ in ANSWERS:
        if text.startswith("I(") and len(terms := right_side(text).terms()) == 2:
            tree, compiler = terms[-1][0], Compiler(Table(DATA))
            assert compiler.factor(parse(tokenize(tree.label))) == compiler.factor(tree), text


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("l * x", "Intercept l x l:x"),
        ("0 + l + h", "l h[u] h[v]"),
        ("0 + l", "l[False] l[True]"),
        ("l / x", "Intercept l l[False]:x l[True]:x"),
        ("x:as.numeric(l)", "Intercept x:as.numeric(l)"),
        ("o", "Intercept o[T.mid] o[T.high]"),
        ("C(g,Sum)", "Intercept C(g,Sum)[S.c] C(g,Sum)[S.a]"),
        ("C(o,poly)", "Intercept C(o,poly)[.L] C(o,poly)[.Q]"),
        ("(x>2)", "Intercept I(x>2)"),
        ("I(j%%2)+I(k%in%1:2)", "Intercept I(j%%2) I(kin1:2)"),
    ],
)
def test_names(text, names):
    assert [name.replace(" ", "") for name in matrix(text)] == names.split()


@pytest.mark.parametrize("name", ["T", "F", "pi", "NULL", "NA", "sum"])
def test_a_column_comes_before_a_constant_of_its_name(name):
    renamed = DATA.rename(columns={"x": name})
    np.testing.assert_array_equal(matrix(f"I({name}) + C(g, sum)", renamed), matrix("x + C(g, sum)"))


@pytest.mark.parametrize(
    ("text", "is_larger"),
    [("x:z + x:g", True), ("x + x:z + x:g", False), ("g:h", False), ("0 + g / x", False)],
)
def test_a_note_says_where_r_fits_less(text, is_larger):
    assert matrix(text).attrs["is_larger"] == is_larger


@pytest.mark.parametrize(
    ("text", "meant", "message"),
    [
        ("relevel(factor(k), ref=2)", "relevel(factor(k), '2')", "ref='2' or ref='1'"),
        ("cut(j, c(-9, 0, 10), NULL, F)", "cut(j, c(-9, 0, 10), right=F)", "include.lowest"),
    ],
)
def test_what_r_reads_otherwise_keeps_its_meaning_with_a_warning(text, meant, message):
    with pytest.warns(lc.LacunarWarning, match=message):
        np.testing.assert_array_equal(matrix(text), matrix(meant))


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("offset(log(w))", "offset="),
        ("survival::strata(g)", "strata="),
        ("cluster(g)", "cluster="),
        ("(1 | g)", "groups="),
        ("(1 + x || g)", "random="),
        ("rcs(x, 3)", r"ns\(x, df=4\)"),
        ("interaction(g, h)", "a:b"),
        ("data$x", "column alone"),
        ("I(x %*% z)", "%in%, %% and %/%"),
        ("I(x[1])", "compute it first"),
        ("1/x", r"in I\(\)"),
        ("ifelse(l, x, NA)", "gaps in the data"),
        ("as.numeric(h)", r"as.numeric\(factor\(x\)\)"),
        ("poly(x, z, degree=2)", "it takes"),
        ("factor(k, labels=c('a', 'a', 'b', 'b'))", "to merge levels"),
        ("factor(k, levels=1:3)", "leaves out 0"),
        ("C(g, Diff)", "sum, helmert"),
        ("C(g, contr.sum(4))", "for 4 levels"),
        ("C(o, poly, 1)", "as.numeric"),
        ("I(x:w)", "two numbers"),
    ],
)
def test_what_has_no_equal_is_refused_by_name(terms, remedy):
    with pytest.raises(lc.ModelError, match=remedy):
        lc.GLM(f"j ~ {terms}").fit(DATA)


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(time = w, event = l)",
        "Surv(event = l == T, w)",
        "Surv(w, time2 = l)",
        "survival::Surv(w, l, type = 'right')",
        "Surv(0 * w, w, l %in% 1:2, type = 'counting')",
    ],
)
def test_survs_arguments(outcome):
    expected = lc.Cox("Surv(w, l) ~ x").fit(DATA).params
    np.testing.assert_allclose(lc.Cox(f"{outcome} ~ x").fit(DATA).params, expected)


@pytest.mark.parametrize("outcome", ["Surv(x, w, type='interval2')", "Surv(w, l, type='left')"])
def test_other_censoring_is_refused(outcome):
    with pytest.raises(lc.ModelError, match="type may only be"):
        lc.Cox(f"{outcome} ~ z").fit(DATA)


def gapped(*names):
    data = DATA.astype({"l": "boolean"})
    return data.assign(**{name: data[name].mask(data.index % 9 == at) for at, name in enumerate(names)})


@pytest.mark.filterwarnings("ignore:.*takes its regressions to be true")
@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize(
    "terms",
    [
        "l / z + C(g, sum)",
        "ifelse(z > 0, sqrt(z), 0) + factor(k, 3:0, c('p', 'q', 'r', 's'))",
        "pmin(z, 1) + as.numeric(g) + ifelse(l, 'yes', 'no')",
        "ns(z, knots = 0, Boundary.knots = c(-1, 1)) + I(k %/% 2)",
    ],
)
def test_terms_follow_imputed_values(terms, method):
    model = lc.GLM(f"w ~ {terms}")
    imps = lc.impute(gapped("z", "l", "g", "k"), model, method=method, m=2, iterations=3, seed=1)
    np.testing.assert_allclose(imps.fit().params, imps.fit(model.fit).params, atol=1e-8)


def test_new_labels_are_not_taken_for_lost_levels():
    fit = lc.GLM("w ~ factor(h, labels=c('no', 'yes')) + z").fit(gapped("z"), missing="drop")
    assert "never" not in str(fit)


@pytest.mark.parametrize("text", ["j * k %in% 2:3 > 0", "!(j <= 0) & k %/% 2 == T"])
def test_conditions_and_derived_columns_read_the_same_language(text):
    data, expected = gapped("z"), (DATA["j"] > 0) & (DATA["k"] >= 2)
    data["x"] = data["x"].where(expected)
    conditionals = {"x": lc.Conditional(where=text, otherwise=0)}
    imps = lc.impute(data, conditionals=conditionals, derived={"new": text}, m=2, iterations=2, seed=1)
    np.testing.assert_array_equal(imps[0]["new"], expected)
    np.testing.assert_array_equal(imps[0]["x"] != 0, expected)


def test_an_arguments_name_is_no_column():
    imps = lc.impute(gapped("z"), derived={"base": "log(x, base = 2)"}, m=2, iterations=2, seed=1)
    np.testing.assert_allclose(imps[0]["base"], np.log2(DATA["x"]))
