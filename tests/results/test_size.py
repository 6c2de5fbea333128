"""The line of a printed fit that says how much data it rests on."""

import pytest
import statsmodels.formula.api as smf

import lacunar as lc
from lacunar.results.size import in_words


def size_line(fit):
    return str(fit).splitlines()[1].partition(";")[0]


@pytest.mark.parametrize("fit", [lc.GLM("time ~ age").fit, lambda rows: smf.ols("time ~ age", rows).fit()])
def test_subgroups_of_different_sizes_give_a_range_of_rows(lung, fit):
    assert size_line(lc.pool(fit(lung[:rows]) for rows in (100, 95, 104))) == "95 to 104 rows"
    assert size_line(lc.pool(fit(lung[:rows]) for rows in (100, 100))) == "100 rows"


def test_imputed_events_give_a_range_beside_the_rows():
    data = lc.simulate.screened(1200, seed=1).data
    examined = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=0)}
    imps = lc.impute(data, lc.Cox("Surv(time, event) ~ z"), conditionals=examined, m=5, seed=1)
    events = [int(frame["event"].sum()) for frame in imps]
    assert size_line(imps.fit()) == f"1,200 rows, {min(events)} to {max(events)} events"


def test_groups_and_sets_give_ranges():
    sleep, mixed = lc.datasets.load("sleepstudy"), lc.LinearMixed("Reaction ~ Days", groups="Subject")
    assert (
        size_line(lc.pool([mixed.fit(sleep), mixed.fit(sleep[:150])])) == "150 to 180 rows, 15 to 18 groups"
    )
    pairs = lc.simulate.matched(100, "MCAR", controls=1, seed=1).complete.sort_values("set")
    matched = lc.ConditionalLogit("case ~ xb", strata="set")
    pooled = lc.pool([matched.fit(pairs[:160]), matched.fit(pairs)])
    assert size_line(pooled) == "160 to 200 rows, 80 to 100 informative sets"


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ([((1, "row"),)], "1 row"),
        ([((999, "row"), (0, "event")), ((1001, "row"), (1, "event"))], "999 to 1,001 rows, 0 to 1 event"),
        ([((9, "row"), (4, "event"), (2, "unknown"))], "9 rows, 4 events, 2 unknown"),
        ([((9, "row"), (4, "event")), ((9, "row"),)], "9 rows"),
        ([((9, "row"),), ()], ""),
    ],
)
def test_only_what_every_fit_counts_is_given(sizes, words):
    assert in_words(sizes) == words
