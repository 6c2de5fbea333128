"""The imputation model, and what is read from it."""

import json
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from calls import CALLS
from lacunar import native
from lacunar.files.saved import documents
from lacunar.imputation.run.schedule import Schedule
from lacunar.models.base.model import MODELS

every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@every_call
def test_the_model_survives_json_and_gives_the_same_steps(call):
    setup = call(m=1, iterations=1, seed=1)._setup
    again = documents.read(json.loads(documents.dumps(setup.model)))
    assert again == setup.model
    assert Schedule(again, setup.chain_table).json() == setup.schedule.json()


@every_call
def test_each_chain_keeps_its_last_parameters_in_the_units_of_the_data(call, tmp_path):
    lc.save(call(m=2, iterations=3, seed=1), tmp_path / "run")
    imps = lc.load(tmp_path / "run")
    last, kept = imps.trace.xs(3, level="sweep"), imps._chains.parameters
    # A cluster mean's coefficient has the name of the column's own mean, and follows it.
    last = last.loc[:, ~last.columns.duplicated(keep="last")]
    assert set(kept) == set(imps._setup.schedule.submodels)
    for submodel in (*imps._setup.model.outcomes, *imps._setup.model.missingness):
        names = submodel.coefficient_names + submodel.variance_names
        if set(names) <= set(last):
            # An MMRM's covariances follow, and are not watched.
            np.testing.assert_array_equal(kept[submodel][:, : len(names)], last[names])


def test_the_last_parameters_of_a_conditional_are_those_of_its_regression(rng):
    x = rng.normal(50, 10, 20_000)
    data = pd.DataFrame({"x": x, "y": np.append(np.nan, 3 + 2 * x[1:] + 4 * rng.normal(size=len(x) - 1))})
    (drawn,) = lc.impute(data, m=4, seed=1)._chains.parameters.values()
    fit = lc.GLM("y ~ x").fit(data, missing="drop")
    expected, error = [*fit.params, *fit.components], [*fit.bse, 16 * np.sqrt(2 / len(x))]
    assert (np.abs(drawn - expected) < 4.4 * np.array(error)).all()


def test_the_summary_has_a_row_for_each_imputed_column(colon):
    model = lc.Cox("Surv(time, status) ~ differ + age + nodes")
    imps = lc.impute(colon, model, conditionals={"nodes": lc.Conditional(family="poisson")}, m=3, seed=1)
    summary, long = imps.summary(), pd.concat(list(imps))
    assert summary.index.tolist() == ["nodes", "differ"]
    assert summary["missing"].tolist() == colon[["nodes", "differ"]].isna().sum().tolist()
    assert summary["family"].tolist() == ["poisson", "multinomial"]
    assert summary["predictors"].tolist() == [["differ", "age"], ["age", "nodes"]]
    commonest = colon["differ"].mode()[0]
    assert summary["level"].tolist() == [None, commonest]
    assert summary["observed_mean"].tolist() == pytest.approx(
        [colon["nodes"].mean(), (colon["differ"].dropna() == commonest).mean()]
    )
    gaps = pd.concat([colon.isna()] * 3)
    assert summary["imputed_mean"].tolist() == pytest.approx(
        [long["nodes"][gaps["nodes"]].mean(), (long["differ"][gaps["differ"]] == commonest).mean()]
    )


@every_call
def test_the_summary_counts_the_gaps_that_were_filled(call):
    imps = call(m=2, iterations=1, seed=1)
    filled = imps.data.isna().sum() - imps[0].isna().sum()
    assert imps.summary()["missing"].to_dict() == filled[filled > 0].to_dict()
    assert np.isfinite(imps.summary()[["observed_mean", "imputed_mean"]]).all(axis=None)


def test_the_summary_of_complete_data_is_empty_and_a_joint_model_lists_the_other_columns(air):
    assert lc.impute(air.dropna(), seed=1).summary().empty
    summary = lc.impute(air[["Ozone", "Solar.R", "Wind"]], method="normal", m=2, seed=1).summary()
    assert summary.loc["Ozone", "predictors"] == ["Solar.R", "Wind"]


def test_a_column_named_like_a_parameter_is_watched_as_what_it_is(rng):
    data = pd.DataFrame(rng.normal(size=(50, 2)), columns=["y", "missing(y)/Intercept"])
    data.iloc[:9, 1] = np.nan
    imps = lc.impute(data, lc.GLM("y ~ `missing(y)/Intercept`"), m=2, iterations=2, seed=1)
    assert {value.kind for value in imps._chains.watched} == {"mean", "parameter"}


def test_every_public_model_is_registered_with_all_its_options():
    public = {kind for kind in map(lc.__getattribute__, vars(lc)) if hasattr(kind, "_compile")}
    assert public == set(MODELS.values())
    for kind in public:
        assert {"formula", *kind._options} == {field.name for field in fields(kind)}


def test_a_panic_in_the_core_is_an_ordinary_error_that_asks_for_a_report(air, capfd):
    with pytest.raises(lc.LacunarError, match=r"Please report it.*index out of bounds"):
        native.evaluate([np.zeros(3)], [("column", 5)])
    imps = lc.impute(air, m=4, iterations=1, seed=1, threads=2)
    schedule = imps._setup.schedule
    schedule.monitors.append(type(schedule.monitors[0])(0, ("column", 99)))
    with pytest.raises(lc.LacunarError, match="Please report it"):
        imps.extend(iterations=1)
    assert not capfd.readouterr().err
