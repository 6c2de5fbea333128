"""Person-periods, and the logistic model of their hazard."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_as_if_complete, assert_within, expit, punched

SUBJECTS = {"x": [0.5, None, 2.0], "arm": ["a", "b", None], "time": [2, 1, 3], "event": [True, False, True]}
PLAIN = lc.GLM("event ~ C(period) + x + z", "binomial")
MODEL = replace(PLAIN, id="id")
long = partial(lc.person_periods, time="time", event="event")


def cohort(rng, size):
    """The whole, and the same with 40% of `x` missing by the outcome."""
    z = rng.binomial(1, 0.5, size)
    x = rng.normal(0.5 * z)
    events = rng.random((size, 4)) < expit(-1.5 + 1.5 * x + 0.5 * z)[:, None]
    happened = events.any(axis=1)
    full = pd.DataFrame(
        {"x": x, "z": z, "time": np.where(happened, events.argmax(axis=1) + 1, 4), "event": happened}
    )
    return full, punched(full, rng, x=0.15 + 0.4 * happened)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_small_table_by_hand(library):
    module = pytest.importorskip(library)
    data = (module.table if library == "pyarrow" else module.DataFrame)(SUBJECTS)
    periods = long(data)
    assert type(periods) is type(data)
    expected = {
        "id": [1, 1, 2, 3, 3, 3],
        "period": [1, 2, 1, 1, 2, 3],
        "event": [0, 1, 0, 0, 0, 1],
        "x": [0.5, 0.5, None, 2, 2, 2],
        "arm": ["a", "a", "b", None, None, None],
    }
    found = periods if library == "pandas" else periods.to_pandas()
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected), check_dtype=False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": [0, 1, 2]}, "whole periods from 1"),
        ({"time": [1.5, 1, 2]}, "holds 1.5"),
        ({"time": [np.inf, 1, 2]}, "whole periods from 1"),
        ({"time": list("abc")}, "Convert it"),
        ({"time": [None, 1, 2]}, "missing on 1 row"),
        ({"event": [1, 2, 2]}, "0/1"),
        ({"event": [1, None, 0]}, "missing on 1 row"),
        ({"id": [1, 1, 2]}, "several rows"),
        ({"period": 1}, "already have"),
    ],
)
def test_what_has_no_periods_is_refused(change, words):
    with pytest.raises(lc.DataError, match=words):
        long(pd.DataFrame(SUBJECTS | change))


def test_subjects_keep_their_labels_and_are_no_covariate():
    assert long(pd.DataFrame(SUBJECTS, pd.Index(list("pqr"), name="id")))["id"].tolist() == list("ppqrrr")
    periods = long(cohort(np.random.default_rng(1), 50)[0])
    assert "id" not in replace(MODEL, formula="event ~ .").fit(periods).params


def test_the_model_refuses_other_rows():
    periods = long(cohort(np.random.default_rng(1), 50)[0])
    with pytest.raises(lc.ModelError, match="binomial"):
        lc.GLM("y ~ x", id="id")
    with pytest.raises(lc.DataError, match="several rows for one period"):
        MODEL.fit(pd.concat([periods, periods[:1]]))
    with pytest.raises(lc.DataError, match="no column 'year'"):
        replace(MODEL, period="year").fit(periods)
    pd.testing.assert_frame_equal(MODEL.fit(periods).table(), PLAIN.fit(periods).table())


def test_a_subject_gets_one_value_from_the_true_conditional():
    full, data = cohort(np.random.default_rng(1), 6000)
    imps = lc.impute(long(data).sample(frac=1, random_state=1), MODEL, m=20, method="smc", seed=1)
    assert_as_if_complete(imps.fit(), MODEL.fit(long(full)))
    assert (imps[0].groupby("id")["x"].nunique() == 1).all()
    # By quadrature: the mean of x given z, the time and the event.
    gaps, grid = full[data["x"].isna()], np.linspace(-6, 6, 121)
    z, time, event = gaps[["z", "time", "event"]].to_numpy(float).T[..., None]
    hazard = expit(-1.5 + 1.5 * grid + 0.5 * z)
    density = np.exp(-((grid - 0.5 * z) ** 2) / 2) * hazard**event * (1 - hazard) ** (time - event)
    errors = [
        one.groupby("id")["x"].first().to_numpy()[gaps.index] - density @ grid / density.sum(axis=1)
        for one in imps
    ]
    by_outcome = pd.DataFrame(np.transpose(errors)).groupby((time + 1 - event).ravel()).mean()
    assert_within(by_outcome.mean(axis=1), 0, by_outcome.std(axis=1))


@pytest.mark.parametrize("options", [{}, {"method": "fcs"}, {"auxiliary": ["extent"]}], ids=str)
def test_a_real_trial_agrees_with_its_complete_data(options):
    colon = lc.datasets.load("colon").dropna().assign(time=lambda d: (d["time"] // 365 + 1).clip(upper=5))
    periods = partial(lc.person_periods, time="time", event="status")
    model = lc.GLM("status ~ C(period) + rx + nodes + age", "binomial", id="id")
    data = punched(colon, np.random.default_rng(1), nodes=0.2 + 0.4 * colon["status"])
    imps = lc.impute(periods(data), model, seed=1, **options)
    assert_as_if_complete(imps.fit(), model.fit(periods(colon)))
    assert (imps[0].groupby("id")["nodes"].nunique() == 1).all()


def test_the_other_routes_are_warned_of():
    data = cohort(np.random.default_rng(1), 300)[1]
    quick, periods = partial(lc.impute, m=2, iterations=3, seed=1), long(data)
    for route in (
        lambda: quick(periods.drop(columns="id"), PLAIN),
        lambda: quick(periods.sample(frac=1, random_state=1), PLAIN, groups="id"),
        lambda: quick(periods, lc.GLMM(PLAIN.formula, groups="id")),
        lambda: quick(periods, groups="id").fit(PLAIN),
        lambda: quick(data, lc.Cox("Surv(time, event) ~ x + z")).map(long).fit(PLAIN),
    ):
        with pytest.warns(lc.LacunarWarning, match="periods at risk"):
            route()
    assert not any("periods at risk" in note for note in quick(periods, MODEL).fit(PLAIN).notes)
