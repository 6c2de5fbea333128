"""What an R user would type either works, or is told what to write."""

import pytest

import lacunar as lc

LUNG = lc.datasets.load("lung")
MODEL = lc.GLM("time ~ age + wt.loss")


@pytest.fixture(scope="module")
def imps():
    return lc.impute(LUNG, MODEL, m=2, seed=1)


@pytest.mark.parametrize("term", ['I(group == "old")', "I(group == 'old')"])
def test_a_term_is_found_as_its_formula_spells_it(term):
    data = LUNG.assign(group=LUNG["age"].gt(65).map({True: "old", False: "young"}))
    fit = lc.GLM(f"time ~ {term} * pat.karno").fit(data, missing="drop")
    for asked, place in ((term, 1), (f"pat.karno:{term}", 3)):
        assert fit.test(asked).p_value == pytest.approx(fit.table()["p_value"].iloc[place])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_quasi_family_names_its_own(family):
    with pytest.raises(lc.ModelError, match=f'Use family="{family}".*robust=True'):
        lc.GLM("y ~ x", f"quasi{family}")


@pytest.mark.parametrize("structure", ["us", "cs", "ar1"])
def test_a_covariance_in_the_formula_points_to_the_option(structure):
    model = lc.MMRM(f"bdi ~ treatment + {structure}(month | id)", groups="id", visit="month")
    with pytest.raises(lc.ModelError, match="covariance="):
        model.fit(lc.datasets.load("btheb"), missing="drop")


def test_an_update_formula_is_to_be_written_out(imps):
    with pytest.raises(lc.ModelError, match="Write the whole formula"):
        lc.compare(imps, MODEL, ". ~ . - age")


def test_a_bare_formula_is_told_of_models_and_not_of_an_option_that_was_not_given(imps):
    with pytest.raises(lc.ModelError, match=r"lc\.GLM") as refusal:
        imps.fit("time ~ age")
    assert "bootstrap" not in str(refusal.value)
