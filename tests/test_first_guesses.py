"""What a newcomer is likely to type is answered with the remedy."""

import pytest

import lacunar as lc


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("ob ~ age", 'family="binomial"'),
        ("differ ~ age", 'family="ordinal" or "multinomial"'),
        ("age ~ is.na(nodes)", r"\.isna\(\)"),
    ],
)
def test_a_formula(colon, formula, remedy):
    with pytest.raises(lc.LacunarError, match=remedy):
        lc.impute(colon.assign(ob=colon["obstruct"].map({0: "No", 1: "Yes"})), lc.GLM(formula))


def test_a_natural_spline_as_r_counts_it(colon):
    with pytest.warns(lc.LacunarWarning, match="constraints='center'"):
        lc.GLM("time ~ cr(age, df=3)").fit(colon)


def test_a_table_for_word(colon, tmp_path):
    with pytest.raises(lc.DataError, match="html' for a word processor"):
        lc.export(lc.GLM("time ~ age").fit(colon), tmp_path / "table.docx")


def test_a_sensitivity_analysis_with_no_term(colon):
    with pytest.raises(lc.ModelError, match=r'^To vary .* term="delta"'):
        lc.sensitivity(colon, lc.GLM("time ~ nodes"), "nodes", [0, 1])
