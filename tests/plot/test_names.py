import pytest
from matplotlib.text import Text

import lacunar as lc
from lacunar.plot.names import Names

LABELS = {"nodes": "Positive nodes", "rx": "Treatment", "time": "Days of follow-up", "age": "Age, $ or $"}
MODEL = lc.Cox("Surv(time, status) ~ rx + nodes + obstruct + log(age)")


@pytest.fixture(scope="module")
def data(colon):
    data = colon[:400].copy()
    data.attrs["labels"] = LABELS
    return data


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    """The labels must outlast a file."""
    path = tmp_path_factory.mktemp("names") / "run.lacunar"
    lc.save(lc.impute(data.assign(nodes=data["nodes"].mask(data.index % 5 == 0)), MODEL, m=3, seed=1), path)
    return lc.load(path)


def words(figure):
    return " | ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda run, data: lc.plot.missing(data), ["Positive nodes"]),
        (lambda run, data: lc.plot.imputed(run), ["Positive nodes"]),
        (lambda run, data: lc.plot.check(run), ["Positive nodes"]),
        (lambda run, data: lc.plot.trace(run), ["mean(Positive nodes)"]),
        (lambda run, data: lc.plot.calibration(run, times=[365]), ["By Days of follow-up 365"]),
        (
            lambda run, data: lc.plot.calibration(data, lc.GLM("time ~ rx + age").fit(data)),
            ["Observed mean of Days of follow-up"],
        ),
        (lambda run, data: lc.plot.forest(run.fit()), ["Treatment[T.", "log(Age, $ or $)", "obstruct"]),
        (lambda run, data: lc.plot.forest(MODEL.fit(data, missing="drop"), "nodes"), ["Positive nodes"]),
        (
            lambda run, data: lc.plot.kaplan_meier(run, "Surv(time, status) ~ rx"),
            ["Treatment = Obs", "Days of follow-up"],
        ),
        (
            lambda run, data: lc.plot.survival(run.fit(), data.loc[[0, 0]].assign(nodes=[1, 5])),
            ["Positive nodes = 5", "Days of follow-up"],
        ),
        (
            lambda run, data: lc.plot.marginal(run, "nodes", by="rx", times=[365]),
            ["Positive nodes", "Treatment = Obs"],
        ),
        (lambda run, data: lc.plot.balance(lc.weigh(run, "obstruct ~ nodes")), ["Positive nodes"]),
        (
            lambda run, data: lc.plot.sensitivity(
                lc.sensitivity(data, MODEL, "nodes", [0, 1], term="delta", m=2, seed=1)
            ),
            ["Treatment[T.", "delta for Positive nodes"],
        ),
        (
            lambda run, data: lc.plot.volcano(
                lc.screen(data, lc.Cox("Surv(time, status) ~ exposure"), exposures=["nodes", "age"], seed=1)
            ),
            ["Positive nodes"],
        ),
    ],
)
def test_a_figure_calls_columns_by_their_labels(run, data, draw, expected):
    found = words(draw(run, data))
    assert [text for text in expected if text not in found] == []


def test_a_trial_has_its_labels_on_both_axes():
    trial = lc.datasets.load("btheb")
    trial.attrs["labels"] = {"bdi": "Depression", "month": "Months since entry"}
    model = lc.MMRM("bdi ~ treatment * C(month)", groups="id", visit="month")
    (axes,) = lc.plot.visits(lc.impute(trial, model, m=2, seed=1)).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Months since entry", "Mean Depression (95% CI)")


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ("g[T.x]:x", "G[T.x]:X"),
        ("log(x + x.y + xx)", "log(X + x.y + xx)"),
        ("ns(x, df=3)[1]", "ns(X, df=3)[1]"),
        ("I(g == 'x')", "I(G == 'x')"),
        ("`a b`:log", "A and B:Diary"),
        ("a b", "A and B"),
    ],
)
def test_only_columns_are_relabelled(term, shown):
    assert Names({"x": "X", "g": "G", "log": "Diary", "df": "D", "a b": "A and B"}).term(term) == shown
