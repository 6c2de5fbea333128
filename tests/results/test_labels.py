"""Whole-number levels print alike, whether they are stored as integers or as floats."""

import pickle
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import punched


@pytest.fixture
def graded(rng):
    n = 400
    data = pd.DataFrame({"grade": rng.integers(1, 4, n), "dose": rng.choice([-10, 0, 20], n)})
    data = data.assign(x=rng.normal(size=n), y=rng.normal(8 * (rng.random(n) < 0.5)), id=np.arange(n) // 4)
    event = rng.random(n) < 0.6
    return data.assign(time=np.where(event, rng.exponential(size=n), 30), event=event)


MODELS = [
    lc.GLM("y ~ C(grade) * C(dose) + C(grade):x"),
    lc.GLM("y ~ 0 + C(dose) + C(grade, Treatment(3)):poly(x, 2)"),
    lc.Cox("Surv(time, event) ~ C(grade) * x"),
    lc.Cure("Surv(time, event) ~ C(grade)", incidence="C(dose)"),
    lc.Cure("Surv(time, event) ~ C(grade)", baseline="weibull"),
    lc.LinearMixed("y ~ C(grade)", groups="id"),
    lc.Mixture("y ~ C(grade)", membership="C(dose)"),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.formula)
def test_floats_print_as_integers_do_and_keep_their_names(graded, model):
    integers, floats = model.fit(graded), model.fit(graded.astype({"grade": float, "dose": float}))
    assert (str(floats), floats._repr_html_()) == (str(integers), integers._repr_html_())
    assert any("2.0]" in name for name in floats.params.index)
    assert floats.table().index.equals(floats.params.index)
    for label, name in zip(integers.params.index, floats.params.index, strict=True):
        assert floats.test(label) == floats.test(name)
        assert floats.test(label).terms == (name,)
        assert str(floats.test(name)) == str(integers.test(label))


def test_a_pooled_fit_takes_a_label_without_its_section(graded, rng):
    model = lc.Cure("Surv(time, event) ~ C(grade)")
    pooled = lc.impute(punched(graded, rng, grade=0.1), model, m=2, iterations=3, seed=1).fit()
    test = pooled.test("C(grade)[T.2]")
    assert test.terms == ("incidence/C(grade)[T.2.0]", "latency/C(grade)[T.2.0]")
    assert "incidence/C(grade)[T.2], latency/C(grade)[T.2]:" in str(pickle.loads(pickle.dumps(test)))
    assert len(astuple(test)) == 5
    assert ".0]" not in str(pooled)


@pytest.mark.parametrize(
    ("levels", "printed"),
    [
        ([1.0, 1.5, 2.0], ["1.5", "2"]),
        (["1.0", "2.0", "3.0"], ["2.0", "3.0"]),
        ([1.0, 2.0, "2", 3.0], ["2.0", "2", "3"]),
        ([1.0, 100.0, 1e20], ["100", "1e+20"]),
    ],
)
def test_text_and_fractions_stay_and_no_two_levels_print_alike(rng, levels, printed):
    level = pd.Categorical.from_codes(np.arange(60) % len(levels), pd.Index(levels))
    fit = lc.GLM("y ~ g").fit(pd.DataFrame({"y": rng.normal(size=60), "g": level}))
    labels = [line.split()[0] for line in str(fit).splitlines() if line.startswith("g[")]
    assert labels == [f"g[T.{level}]" for level in printed]
    assert [fit.test(label).terms[0] for label in labels] == list(fit.params.index[1:])


@pytest.mark.parametrize("terms", [None, ["C(grade)[T.2]", "C(grade)[T.3.0]"]])
def test_a_forest_plot_gives_a_level_one_row_however_it_is_stored(graded, terms):
    model = lc.GLM("y ~ C(grade)")
    (axes,) = lc.plot.forest([model.fit(graded.astype({"grade": float})), model.fit(graded)], terms).axes
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["C(grade)[T.2]", "C(grade)[T.3]"]
    assert len(axes.texts) == 4


@pytest.mark.parametrize("term", ["latency/C(grade)[T.2]", "C(grade)[T.2]", "C(grade)[T.2.0]"])
def test_a_sensitivity_plot_takes_either_spelling(term):
    names = ["latency/C(grade)[T.2.0]", "latency/C(grade)[T.20.0]"]
    table = pd.DataFrame({"term": names, "value": 0.0, "estimate": [1, 5], "conf_low": 0, "conf_high": 9})
    (axes,) = lc.plot.sensitivity(table, term).axes
    assert axes.lines[0].get_ydata().tolist() == [1]


def test_a_studys_truth_takes_either_spelling(graded):
    floats, truth = graded.astype({"grade": float}), {"C(grade)[T.2]": 0, "C(grade)[T.3.0]": 0}
    model = lc.GLM("y ~ C(grade)")
    summary = lc.study(lambda seed: floats, {"fit": model.fit}, truth, replicates=2, seed=1)
    np.testing.assert_allclose(summary["bias"], model.fit(floats).params[1:])


def test_the_report_prints_labels(graded, rng, tmp_path):
    imps = lc.impute(punched(graded, rng, grade=0.1), lc.GLM("y ~ C(grade)"), m=2, iterations=3, seed=1)
    lc.report(imps, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ">C(grade)[T.2]<" in page


@pytest.mark.parametrize("term", ["C(grade)[T.2]", "C(grade)[T.2.0]"])
def test_a_tipping_point_takes_either_spelling(term):
    columns = {"term": "C(grade)[T.2.0]", "value": [0.0, 1.0], "conf_low": [-1, 1], "conf_high": [2, 4]}
    assert lc.Sensitivity(columns).tipping_point(term) == 0.5
