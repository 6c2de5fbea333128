"""Imputed values that are unlike any observed one get a note."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT

MODEL = lc.GLM("Temp ~ Ozone + Wind")


def far(imps):
    return [note for note in imps.notes if note.startswith("Imputed values")]


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("delta", [-40, 400])
def test_a_shift_below_zero_or_far_above_is_noted_unless_bounds_say_what_is_possible(air, method, delta):
    options = {"method": method, "m": 5, "seed": 1}
    imps = lc.impute(air, MODEL, conditionals={"Ozone": lc.Conditional(delta=delta)}, **options)
    every = imps.to_long()["Ozone"]
    (note,) = far(imps)
    assert "'Ozone'" in note
    assert "from 1 to 168" in note
    reached = float(note.partition("reach ")[2].partition(",")[0])
    assert reached == pytest.approx(every.min() if delta < 0 else every.max(), rel=1e-3)
    bounded = {"Ozone": lc.Conditional(delta=delta, bounds=(0, 2000))}
    assert far(lc.impute(air, MODEL, conditionals=bounded, **options)) == []


@SMC_MAY_MISFIT
def test_a_tail_that_the_outcome_calls_for_is_noted(rng):
    x = np.exp(rng.normal(size=300))
    data = pd.DataFrame({"y": np.log(x) + rng.normal(0, 0.2, 300), "x": np.where(x > 2, np.nan, x)})
    assert len(far(lc.impute(data, lc.GLM("y ~ log(x)"), method="smc", m=5, iterations=20, seed=1))) == 1


@SMC_MAY_MISFIT
def test_donors_and_outcomes_get_none(air):
    assert far(lc.impute(air, seed=1)) == []
    imps = lc.impute(air, lc.GLM("Ozone ~ Temp + Wind"), method="smc", seed=1)
    assert imps.to_long()["Ozone"].min() < 0
    assert far(imps) == []


def test_a_sensitivity_analysis_shows_it_for_its_furthest_value(air):
    shifts = lc.sensitivity(air, MODEL, "Ozone", [0, -30, -60], term="delta", m=3, seed=1)
    assert "At the value -60: Imputed values of 'Ozone' reach -" in repr(shifts[shifts["term"] == "Ozone"])


def test_the_value_of_a_question_that_did_not_apply_is_no_extreme(air):
    air["Temp"] = air["Temp"].mask((air["Month"] == 5) | (air["Day"] == 1))
    skipped = {"Temp": lc.Conditional(where="Month > 5", otherwise=0)}
    assert far(lc.impute(air, conditionals=skipped, m=2, seed=1)) == []
