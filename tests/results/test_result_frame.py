"""What a user prints after a fit shows its intervals and its notes, however narrow the terminal."""

import pickle

import pandas as pd
import pytest

import lacunar as lc
from lacunar.results import display

MODEL = lc.GLM("status ~ rx + nodes + differ", "binomial")
TABLES = {
    "marginal": lambda imps: lc.marginal(imps, "rx", by="sex"),
    "contrast": lambda imps: imps.fit().contrast({"<b>five nodes": "5 * nodes"}),
    "performance": lc.performance,
    "sensitivity": lambda imps: lc.sensitivity(imps.data, MODEL, "nodes", [0, 1], term="delta", m=3, seed=1),
}


@pytest.fixture
def imps(colon):
    return lc.impute(colon, MODEL, m=3, seed=1)


@pytest.mark.parametrize("name", TABLES)
def test_a_printed_table_has_its_intervals(imps, name):
    table = TABLES[name](imps)
    with pd.option_context("display.max_columns", 4, "display.width", 40):
        shown = [repr(table), table._repr_html_(), repr(pickle.loads(pickle.dumps(table)))]
    for text in shown:
        assert all(display.number(one) in text for one in [*table["conf_low"], *table["conf_high"]])
    assert "<b>five" not in shown[1]


def test_the_fits_notes_are_printed_with_what_follows_from_it(imps):
    unforeseen = lc.GLM("status ~ rx * nodes", "binomial")
    for table in (lc.marginal(imps, "rx", model=unforeseen), lc.performance(imps, unforeseen)):
        assert "did not allow for 'rx:nodes'" in repr(table)
        assert "did not allow for" in table._repr_html_()


def test_columns_that_the_user_picks_are_all_printed(imps):
    table = TABLES["sensitivity"](imps)
    assert "mc_error" not in repr(table)
    assert "mc_error" in repr(table[["estimate", "mc_error"]])
    assert "mc_error" in repr(table.T)
    assert "Empty" in repr(table[:0])


def test_the_summary_prints_every_column(imps):
    with pd.option_context("display.max_columns", 2):
        assert all(name in repr(imps.summary()) for name in imps.summary().columns)


@pytest.mark.parametrize(
    ("column", "options", "title"),
    [
        ("rx", {}, "Difference in adjusted probability of status, against rx = Lev\n"),
        (
            "rx",
            {"kind": "risk", "scale": "ratio", "at": ["Obs", "Lev"]},
            "Ratio of adjusted probability of status, against rx = Obs",
        ),
        ("rx", {"scale": "mean"}, "Adjusted probability of status, by rx\n"),
        ("nodes", {}, "Average change in the probability of status for each unit of nodes\n"),
    ],
)
def test_a_marginal_effect_says_what_it_is(imps, column, options, title, tmp_path):
    table = lc.marginal(imps, column, **options)
    lc.export(table, tmp_path / "table.html")
    page = (tmp_path / "table.html").read_text(encoding="utf-8")
    assert repr(table).startswith(title)
    assert title.strip() in page
    assert "mc_error" not in page
    assert (">p</th>" in page) == (options.get("scale") != "mean")
