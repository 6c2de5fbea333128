"""What a complete-case fit says that it left out."""

import re

import pytest

import lacunar as lc

LUNG = lc.datasets.load("lung")
MODELS = [lc.GLM("meal.cal ~ age + wt.loss"), lc.Cox("Surv(time, status) ~ meal.cal + wt.loss")]


@pytest.mark.parametrize("model", MODELS, ids=["linear", "cox"])
@pytest.mark.parametrize(
    ("where", "inside"),
    [(None, LUNG["age"] > 0), ("age > 65", LUNG["age"] > 65), ("wt.loss > 5", ~(LUNG["wt.loss"] <= 5))],
)
def test_the_rows_fitted_and_those_left_out_make_up_the_subgroup(model, where, inside):
    fit = model.fit(LUNG, missing="drop", where=where)
    (note,) = [note for note in fit.notes if note.startswith("Left out")]
    left_out, *unknown = map(int, re.findall(r"\d+", note))
    assert fit.nobs + left_out == inside.sum()
    assert unknown == ([LUNG["wt.loss"].isna().sum()] if where == "wt.loss > 5" else [])


def test_a_complete_subgroup_lost_nothing():
    data = LUNG.assign(has_all=LUNG[["meal.cal", "wt.loss"]].notna().all(axis=1))
    assert not any("Left out" in note for note in MODELS[0].fit(data, missing="drop", where="has_all").notes)
