import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import punched


def test_each_value_is_the_run_with_that_coefficient_held(btheb):
    model = lc.LinearMixed("bdi ~ month", groups="id")
    spec = lc.Missingness("latent + treatment", dropout="month")
    table = lc.sensitivity(btheb, model, "bdi", [0.2, 0, -0.1], missingness={"bdi": spec}, seed=1)
    assert table["value"].tolist() == [0.2, 0.2, 0, 0, -0.1, -0.1]
    for value, rows in table.groupby("value"):
        held = lc.Missingness(spec.predictors, fixed={"latent": value}, dropout="month")
        expected = (
            lc.impute(btheb, model, missingness={"bdi": held}, iterations=table.attrs["iterations"], seed=1)
            .fit()
            .table()
        )
        pd.testing.assert_frame_equal(pd.DataFrame(rows).set_index("term").drop(columns="value"), expected)


def test_common_random_numbers_make_delta_exactly_linear_and_the_tipping_point_is_found(rng):
    data = punched(pd.DataFrame({"y": rng.normal(0.5, 1, 200)}), rng, y=0.3)
    model = lc.GLM("y ~ 1")
    table = lc.sensitivity(data, model, "y", np.arange(-4, 1, 0.25), term="delta", seed=1)
    np.testing.assert_allclose(np.diff(table["estimate"]), 0.25 * data["y"].isna().mean())
    at = lc.impute(
        data, model, conditionals={"y": lc.Conditional(delta=table.tipping_point("Intercept"))}, seed=1
    )
    assert at.fit().pvalues["Intercept"] == pytest.approx(0.05, abs=0.002)
    assert table[table["value"] >= 0].tipping_point("Intercept") is None


def test_delta_among_the_unexamined_keeps_the_rest_of_the_conditional():
    simulation = lc.simulate.screened(seed=1)
    conditionals = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=0)}
    table = lc.sensitivity(
        simulation.data, simulation.model, "event", [-50], term="delta", conditionals=conditionals
    )
    assert table["estimate"].item() == pytest.approx(
        simulation.model.fit(simulation.data.fillna(0)).params["z"]
    )
    with pytest.raises(lc.ModelError, match="'z' has no missing values"):
        lc.sensitivity(simulation.data, simulation.model, "z", [1], term="delta")


@pytest.mark.parametrize(
    ("formula", "column", "meaning"),
    [
        ("Temp ~ Ozone", "Ozone", "adds to its value"),
        ("Temp ~ log2(Ozone)", "Ozone", "adds to its logarithm"),
        ("log(Ozone) ~ Temp", "Ozone", "adds to its expression in the formula"),
        ("Temp ~ smog", "smog", "adds to the log odds of 'low' against 'high'"),
    ],
)
def test_the_table_says_what_delta_adds_to(air, formula, column, meaning):
    air["smog"] = air["Ozone"].map(lambda value: "high" if value > 40 else "low", na_action="ignore")
    shifts = lc.sensitivity(air, lc.GLM(formula), column, [0, 1], term="delta", m=2, seed=1)
    assert repr(shifts).startswith(f"Varying delta for {column}, which {meaning}\n")


def test_a_model_can_be_fitted_to_one_visit():
    trial, ancova = lc.datasets.load("btheb"), lc.GLM("bdi ~ bdi_pre + treatment")
    model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
    run = lambda **options: lc.sensitivity(trial, model, "bdi", [0, 3], term="delta", m=3, seed=1, **options)  # noqa: E731
    by_hand = run(analysis=lambda frame: ancova.fit(frame.query("month == 8")))
    np.testing.assert_allclose(run(analysis=ancova, where="month == 8")["estimate"], by_hand["estimate"])
    with pytest.raises(lc.ModelError, match="pick its own rows"):
        run(analysis=len, where="month == 8")
