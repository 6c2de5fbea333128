import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_completes, assert_fit, assert_within


@pytest.mark.parametrize(
    "answer", answers("fits")["mixed"], ids=lambda a: f"{a['data']}-{a['random']}-{a['reml']}"
)
def test_agrees_with_lme4(answer):
    model = lc.LinearMixed(
        answer["formula"], **{option: answer[option] for option in ("groups", "random", "reml")}
    )
    fit = model.fit(lc.datasets.load(answer["data"]), missing="drop")
    assert_fit(fit, answer, 1e-5)
    np.testing.assert_allclose(fit.components, answer["components"], rtol=1e-4)


@pytest.mark.parametrize("relabel", [lambda ids: "p" + (ids * 37 % 101).astype(str), lambda ids: ids + 2**60])
def test_labels_and_row_order_do_not_matter(btheb, relabel):
    model = lc.LinearMixed("bdi ~ month", groups="id", random="month")
    shuffled = btheb.assign(id=relabel(btheb["id"])).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        model.fit(shuffled, missing="drop").table(), model.fit(btheb, missing="drop").table()
    )


def test_the_origin_of_time_does_not_matter():
    data, model = (
        lc.datasets.load("sleepstudy"),
        lc.LinearMixed("Reaction ~ Days", groups="Subject", random="Days"),
    )
    plain, shifted = model.fit(data), model.fit(data.assign(Days=data["Days"] + 2000))
    np.testing.assert_allclose(shifted.table().loc["Days"], plain.table().loc["Days"], rtol=1e-6)


@pytest.mark.parametrize("random", ["1", "t"])
def test_a_variance_of_zero_is_noted_and_is_least_squares(rng, random):
    # Residuals with no mean or slope within any subject.
    noise = np.outer(rng.normal(size=50), [1, -2, 1]).ravel()
    data = pd.DataFrame({"id": np.repeat(range(50), 3), "t": np.tile(range(3), 50), "y": noise})
    model = lc.LinearMixed("y ~ t", groups="id", random=random)
    fit = model.fit(data)
    assert "boundary" in fit.notes[0]
    np.testing.assert_allclose(fit.bse, lc.GLM("y ~ t").fit(data).bse, rtol=1e-6)
    imps = lc.impute(data.assign(y=data["y"].mask(data.index % 7 == 0)), model, m=5, seed=1)
    assert np.isfinite(imps.fit().components).all()


def test_the_bootstrap_resamples_whole_subjects():
    data = lc.simulate.mixed(2000, seed=1).complete
    fit = lc.LinearMixed("y ~ 1", groups="id").fit(data, bootstrap=600, seed=1)
    expected = data.groupby("id")["y"].mean().sem()
    assert_within(fit.bse, expected, expected / np.sqrt(2 * 600))


def test_groups_must_be_known_and_repeated(btheb):
    with pytest.raises(lc.DataError, match="'id' is missing on 4 rows"):
        lc.impute(
            btheb.assign(id=btheb["id"].mask(btheb["id"] == 1)), lc.LinearMixed("bdi ~ month", groups="id")
        )
    with pytest.raises(lc.DataError, match="some with several rows"):
        lc.LinearMixed("bdi ~ 1", groups="id").fit(btheb[btheb["month"] == 2], missing="drop")


@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_clusters_of_one_and_a_cluster_with_nothing_observed(method):
    simulation = lc.simulate.mixed(300, seed=1)
    whole = simulation.complete
    data = whole[(whole["id"] % 3 > 0) | ~whole["id"].duplicated()].copy()
    data.loc[data["id"].isin([2, 3]), ["y", "x1", "x2"]] = np.nan
    imps = lc.impute(data, simulation.model, method=method, m=20, seed=1)
    assert_completes(data, imps[0])
    pooled, observed = imps.fit(), simulation.model.fit(data, missing="drop")
    assert_within(pooled.params, observed.params, pooled.table()["mc_error"])
