"""A curve or a product gets a note unless the imputation's terms span it."""

import pandas as pd
import pytest

import lacunar as lc
from support import punched

SHORT = {"m": 2, "iterations": 1, "seed": 1}


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.uniform(1, 5, (200, 4)), columns=["y", "x", "w", "v"])
    others = {"g": rng.choice(list("abc"), 200), "b": rng.integers(0, 2, 200), "year": frame["w"] * 5 + 2000}
    return punched(frame.assign(**others), rng, x=0.2)


def unforeseen(imps, formula):
    notes = [note for note in imps.fit(lc.GLM(formula)).notes if "did not allow for" in note]
    return "".join(note.partition("allow for ")[2].partition(", which")[0] for note in notes)


@pytest.mark.parametrize(
    ("imputing", "analysis", "absent"),
    [
        ("x * w", "x * w + I(x^2)", "'I(x ^ 2)'"),
        ("x * g", "x * g + I(x^2)", "'I(x ^ 2)'"),
        ("x + w + I(x^2) + I(w^2)", "x * w", "'x:w'"),
        ("x + I(x^2)", "x + I(x^2) + I(x^3)", "'I(x ^ 3)'"),
        ("x + I(x^2)", "poly(x, 3)", "'poly(x, 3)'"),
        ("x + I(x^2)", "log(x)", "'log(x)'"),
        ("x + I(x^2)", "bs(x, df=4)", "'bs(x, df=4)'"),
        ("x + I(x^2)", "x + I(x > 3)", "'I(x > 3)'"),
        ("x * w + x * v + w * v", "x * w * v", "'x:w:v'"),
        ("x * w + I(x^2)", "x * w + I(x^2):w", "'I(x ^ 2):w'"),
        ("x + g + x:I(g == 'a')", "x * g", "'x:g'"),
        ("x + poly(year, 2)", "x + I(year^3)", "'I(year ^ 3)'"),
        ("x + I(x^2)", "poly(x, 2)", ""),
        ("poly(x, 3)", "x + I(x^2)", ""),
        ("x + year + I(year^2) + I(year^3)", "x + poly(year, 3)", ""),
        ("bs(x, df=5)", "poly(x, 3)", ""),
        ("bs(x, df=5) + w", "bs(x, df=5)", ""),
        ("log(x)", "log(x / 10)", ""),
        ("x * w", "w * x", ""),
        ("x * w", "scale(x) * I(w / 10 - 2)", ""),
        ("x * w", "I(w * x)", ""),
        ("x * w * v", "x * v", ""),
        ("x * g", "g + x:g", ""),
        ("x * g", "x + x:I(g == 'b')", ""),
        ("x + w", "I(x - w)", ""),
        ("x + b", "x + I(b^2)", ""),
    ],
)
def test_a_term_is_noted_unless_it_is_spanned(data, imputing, analysis, absent):
    assert unforeseen(lc.impute(data, lc.GLM(f"y ~ {imputing}"), **SHORT), f"y ~ {analysis}") == absent


def test_a_curve_counts_only_where_it_is_related_to_the_outcome(data, rng):
    data = punched(data[["y", "x", "w"]], rng, w=0.2)
    for model in (None, lc.GLM("y ~ x + w")):
        imps = lc.impute(data, model, conditionals={"w": "x + I(x^2)" + " + y" * (model is None)}, **SHORT)
        assert unforeseen(imps, "y ~ x + I(x^2)") == "'I(x ^ 2)'"
        assert unforeseen(imps, "w ~ x + I(x^2)") == ""


def test_a_lognormal_column_allows_for_its_logarithm(data):
    imps = lc.impute(data[["y", "x"]], conditionals={"x": lc.Conditional(family="lognormal")}, **SHORT)
    assert unforeseen(imps, "y ~ log(x)") == ""
