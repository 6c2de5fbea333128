"""Conditional means, and each subject's own strategy and event."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_within

MODEL = lc.MMRM("bdi ~ (bdi_pre + treatment) * C(month)", groups="id", visit="month")
LAST = {"analysis": lc.GLM("bdi ~ bdi_pre + treatment"), "where": "month == 7"}
TERM = "treatment[T.TAU]"


@pytest.fixture(scope="module")
def trial():
    """Some have an event before their last visit, a few with a gap between visits that were seen after it."""
    data = lc.datasets.load("btheb")
    data["month"] = data["month"].map({2: 4, 3: 5, 5: 6, 8: 7})
    number = data.groupby("id").ngroup()
    data["how"] = np.array(["jump", "copy", "increments", "random", None])[number // 2 % 5]
    data["when"] = np.array([4, 5, 6, 7, np.nan, 6, np.nan])[number % 7]
    return data.assign(bdi=data["bdi"].mask((number % 5 == 0) & (data["month"] == 4 + number % 4)))


def by_hand(data, model):
    """From the partitioned normal distributions of Carpenter, Roger and Kenward (2013)."""
    departs = data["how"].isin(["jump", "copy", "increments"]) & data["when"].notna()
    fit = model.fit(data[~(departs & (data["month"] >= data["when"]))].dropna(subset="bdi"))

    def covariance(arm):
        own, visits = (
            fit.components.filter(like=f"{arm}/").rename(lambda name: name.split("/")[1]),
            range(4, 8),
        )
        entry = lambda i, j: own.get(f"correlation({min(i, j)}, {max(i, j)})", 1.0)  # noqa: E731
        spread = np.sqrt([own[f"variance({visit})"] for visit in visits])
        return np.array([[entry(i, j) for i in visits] for j in visits]) * np.outer(spread, spread)

    means = (fit.predict(rows)["estimate"].to_numpy() for rows in (data, data.assign(treatment="TAU")))
    (own, control), filled = means, data["bdi"].to_numpy().copy()
    for rows in data.groupby("id").indices.values():
        first, mean, c = data.iloc[rows[0]], own[rows].copy(), covariance("TAU")
        s = covariance(first["treatment"])
        if departs.iloc[rows[0]]:
            k, gain = int(first["when"]) - 4, own[rows] - control[rows]
            slopes = c[k:, :k] @ np.linalg.inv(c[:k, :k])
            kept = {"jump": 0, "increments": gain[k - 1] if k else 0, "copy": slopes @ gain[:k]}[first["how"]]
            mean[k:], s[k:, :k] = control[rows][k:] + kept, slopes @ s[:k, :k]
            s[:k, k:], s[k:, k:] = s[k:, :k].T, c[k:, k:] - slopes @ (c[:k, :k] - s[:k, :k]) @ slopes.T
        y, seen = filled[rows], ~np.isnan(filled[rows])
        filled[rows] = np.where(
            seen, y, mean + s[:, seen] @ np.linalg.solve(s[seen][:, seen], (y - mean)[seen])
        )
    return filled


def test_each_subjects_strategy_and_event_with_outcomes_seen_afterwards(trial):
    model = lc.MMRM(MODEL.formula, groups="id", visit="month", by="treatment")
    reference, frames = lc.Reference("treatment", "TAU", "how", event="when"), []
    found = lc.conditional_mean(
        trial, model, reference=reference, analysis=lambda d: frames.append(d) or d["bdi"].mean()
    )
    np.testing.assert_allclose(frames[0]["bdi"], expected := by_hand(trial, model), atol=1e-4)
    assert "leaves out" in found.notes[-1]

    imps, gaps = lc.impute(trial, model, reference=reference, m=400, seed=1), trial["bdi"].isna()
    drawn = np.array([frame["bdi"][gaps] for frame in imps])
    assert_within(drawn.mean(axis=0), expected[gaps], drawn.std(axis=0) / 20)
    applied = np.array([frame["bdi"][gaps] for frame in imps.apply(trial, seed=2)])
    assert_within(applied.mean(axis=0), expected[gaps], drawn.std(axis=0) / 20)


def test_the_jackknife_is_that_of_a_loop_and_serves_contrasts(trial):
    data, reference = trial[:160], lc.Reference("treatment", "TAU")
    found = lc.conditional_mean(data, MODEL, reference=reference)
    each = pd.DataFrame(
        lc.conditional_mean(data[data["id"] != one], MODEL, reference=reference).params
        for one in data["id"].unique()
    )
    np.testing.assert_allclose(found.bse, np.sqrt(39 * each.var(ddof=0)), rtol=1e-4)
    last = found.contrast(f"{TERM} + {TERM}:C(month)[T.7]").iloc[0]
    ancova = lc.conditional_mean(data, MODEL, reference=reference, **LAST).table().loc[TERM]
    np.testing.assert_allclose(last, ancova, rtol=1e-4)
    # The rows of missed visits need not be there.
    attended = data[data["bdi"].notna() | (data["month"] == 4)]
    np.testing.assert_allclose(lc.conditional_mean(attended, MODEL, reference=reference).bse, found.bse)
    assert 0 < found.test("treatment:C(month)").p_value < 1
    assert "jackknife of 40 subjects" in str(found)


def test_delta_moves_the_filled_outcomes(trial):
    total = {"analysis": lambda frame: frame["bdi"].sum()}
    plain, moved = (
        lc.conditional_mean(trial[:160], MODEL, conditionals={"bdi": lc.Conditional(delta=delta)}, **total)
        for delta in (0, 2)
    )
    assert (moved.params - plain.params).item() == pytest.approx(2 * trial[:160]["bdi"].isna().sum())


def test_with_one_visit_a_column_says_who_is_drawn_as_a_control(trial):
    last, model = trial[trial["month"] == 7], LAST["analysis"]
    marked = last.assign(departs=last["how"].isin(["jump", "copy", "increments"]))
    references = (
        lc.Reference("treatment", "TAU", "how"),
        lc.Reference("treatment", "TAU", where="departs"),
    )
    first, second = (lc.impute(marked, model, reference=reference, seed=1).fit() for reference in references)
    pd.testing.assert_frame_equal(first.table(), second.table())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"how": "worst"}, {}, "'how' has 'worst', which is no strategy"),
        ({"when": 8}, {}, "'when' has 8, which is no visit"),
        ({"when": lambda d: d["month"]}, {}, "'when' changes within id"),
        ({"bdi_pre": lambda d: d["bdi_pre"].mask(d["id"] == 2)}, {}, "'bdi_pre' has missing values"),
        ({}, {"reference": lc.Reference("treatment", "TAU", "jmup")}, "or a column of them, not 'jmup'"),
        ({}, {"analysis": lc.GLM("I(bdi < 10) ~ treatment", "binomial")}, "only a linear model"),
        ({}, {"analysis": lc.GLM("I(bdi < 10) ~ treatment")}, "only a linear model"),
        ({}, {"analysis": lc.GLM("bdi_pre ~ bdi")}, "only a linear model"),
        ({}, {"where": "bdi < 10"}, "only a linear model"),
        ({}, {"reference": None, "conditionals": {"bdi": lc.Conditional(family="tree")}}, "MMRM itself"),
        ({}, {"analysis": len, "where": "month == 7"}, "picks its own rows"),
        ({}, {"model": LAST["analysis"]}, "needs an lc.MMRM"),
    ],
)
def test_refusals(change, options, message, trial):
    given = {"model": MODEL, "reference": lc.Reference("treatment", "TAU", "how", event="when")} | options
    with pytest.raises(lc.LacunarError, match=message):
        lc.conditional_mean(trial.assign(**change), **given)
