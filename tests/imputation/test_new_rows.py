"""New rows are imputed as the run's own were, and nothing is learnt from them."""

import pickle
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from calls import CALLS
from support import (
    DESIGN,
    ERRORS,
    SMC_MAY_MISFIT,
    assert_completes,
    assert_recovers,
    assert_within,
    expit,
    punched,
    sampled,
)

VERSION_1 = Path(__file__).parents[1] / "files" / "version_1"
load = lc.datasets.load
_rng = np.random.default_rng(1)
_air, _lung, _colon = load("airquality"), load("lung").dropna(subset="inst"), load("colon")
_limited = _air.assign(limit=np.where(_air["Month"] < 7, 15.0, 20.0))
_limited = _limited.assign(limit=_limited["limit"].where(_limited["Ozone"] < _limited["limit"]))
_limited["Ozone"] = _limited["Ozone"].mask(_limited["limit"].notna())
_visits = load("btheb").assign(bdi_pre=lambda d: d["bdi_pre"].mask(d["id"] % 4 == 0))
_marks = pd.get_dummies(_colon["rx"], dtype=float).mask(pd.Series(_colon.index % 4 == 0), axis=0)
_sets = partial(
    lc.impute, load("bdendo").drop(index=[1, 7]), lc.ConditionalLogit("case ~ ob + duration", strata="set")
)

SEQUENTIAL = {name: call for name, call in CALLS.items() if name not in ("normal", "matched-latent")} | {
    # In `CALLS` these have a column beside its own categories, and 20 sweeps would not settle that.
    "matched-smc": partial(_sets, method="smc"),
    "cox-strata": partial(lc.impute, _lung, lc.Cox("Surv(time, status) ~ age + meal.cal", strata="sex")),
    "cox-many-strata-fcs": partial(
        lc.impute,
        _colon.assign(site=_colon.index % 25),
        lc.Cox("Surv(time, status) ~ nodes", strata="site"),
        method="fcs",
    ),
    "weibull-cure-fcs": partial(
        lc.impute,
        punched(_colon, _rng, age=0.3),
        lc.Cure("Surv(time, status) ~ age", baseline="weibull"),
        method="fcs",
    ),
    "survey": partial(lc.impute, sampled(_air), lc.GLM("Ozone ~ Solar.R + Temp", **DESIGN)),
    "limits": partial(
        lc.impute,
        _limited,
        lc.GLM("Temp ~ log(Ozone)"),
        conditionals={"Ozone": lc.Conditional(between=(None, "limit"))},
    ),
    "delta": partial(
        lc.impute,
        _air,
        conditionals={
            "Ozone": lc.Conditional(delta=20),
            "Solar.R": lc.Conditional(family="gaussian", bounds=(0, 340)),
        },
    ),
    "ordinal": partial(
        lc.impute,
        punched(_colon, _rng, extent=0.3),
        lc.GLM("status ~ extent + age", "binomial"),
        conditionals={"extent": lc.Conditional(family="ordinal")},
    ),
    "indicators": partial(lc.impute, _colon[["age", "nodes", "status"]].join(_marks)),
    "groups-chained": partial(lc.impute, _visits, groups="id"),
    "mixed-previous": partial(
        lc.impute,
        _visits,
        lc.LinearMixed("bdi ~ month + bdi_pre", groups="id"),
        missingness={"bdi": lc.Missingness("latent + previous(bdi)", dropout="month")},
    ),
    "mixed-fcs": partial(
        lc.impute, _visits, lc.LinearMixed("bdi ~ month + bdi_pre", groups="id"), method="fcs"
    ),
    "matched-variables": partial(
        lc.impute, load("bdendo"), lc.ConditionalLogit("case ~ ob + duration", strata="set", matching=["age"])
    ),
}


@cache
def short_run(name):
    return SEQUENTIAL[name](m=2, iterations=3, seed=1, threads=1)


def relabelled(data):
    """The same rows, in clusters that the run never saw."""
    return data.assign(**{name: data[name] + 10_000 for name in ("id", "inst", "set", "psu") if name in data})


def summaries(imps):
    """By chain: each filled column's mean and spread over its gaps, and its relation to the other columns."""
    data = imps.data
    names = [name for name in data if data[name].isna().any() and imps[0][name].notna().all()]
    others = [name for name in data if name not in ("id", "inst", "set", "psu", "limit")]
    long = imps.to_long()[len(data) :]
    coded = (
        long[name] if long[name].dtype.kind in "fi" else pd.factorize(long[name], sort=True)[0]
        for name in others
    )
    numbers = np.array(list(coded), dtype=float).reshape(len(others), len(imps), len(data))
    scores = np.nan_to_num(
        (numbers - numbers.mean(axis=2, keepdims=True)) / numbers.std(axis=2, keepdims=True)
    )
    found = {}
    for name in names:
        gaps, own = data[name].isna().to_numpy(), scores[others.index(name)]
        found[name, "mean"] = numbers[others.index(name)][:, gaps].mean(axis=1)
        found[name, "spread"] = np.abs(own[:, gaps]).mean(axis=1)
        found[name, "relation"] = (own * (scores.sum(axis=0) - own))[:, gaps].mean(axis=1)
    return pd.DataFrame(found)


def assert_alike(imps, *applied):
    """A chain's two draws share its parameters, so their differences are independent with a mean of zero."""
    own = summaries(imps)
    for differences in (summaries(one) - own for one in applied):
        varies = differences.std() > 1e-9
        assert (differences.loc[:, ~varies].abs() < 1e-9).all(axis=None)
        assert_within(differences.mean()[varies], 0, differences.sem()[varies])


@pytest.mark.parametrize("name", [name for name in SEQUENTIAL if name != "matched-fcs"])
def test_the_runs_own_rows_get_imputations_like_its_own(name):
    imps = SEQUENTIAL[name](m=50, iterations=20, seed=1)
    data, others = imps.data, relabelled(imps.data)
    assert_alike(
        imps, *(imps.apply(new, seed=2) for new in ([data] if others.equals(data) else [data, others]))
    )


@pytest.mark.parametrize("name", SEQUENTIAL)
@pytest.mark.parametrize("outcome", ["given", "absent"])
def test_any_column_is_filled_and_the_rest_come_back_as_they_were(name, outcome):
    imps = short_run(name)
    needs, new = imps._applier._as_run, relabelled(imps.data)
    # A missingness model needs its predictors observed.
    free = sorted(needs._complete - ({"age"} if name == "cure" else set()))
    new = punched(new, np.random.default_rng(1), **dict.fromkeys(free, 0.15))
    new = new.drop(columns=[*needs.responses, *needs.times] if outcome == "absent" else [])
    filled = {*free, *(one for one in new if imps[0][one].notna().all())}
    before = new.copy()
    assert_completes(new, imps.apply(new, seed=1)[0], filled)
    pd.testing.assert_frame_equal(new, before)


@pytest.mark.parametrize("name", SEQUENTIAL)
def test_a_loaded_or_pickled_run_gives_the_same_draws_on_any_threads(name, tmp_path):
    imps = short_run(name)
    new = relabelled(imps.data)
    expected = imps.apply(new, seed=5).to_long()
    lc.save(imps, tmp_path / "run")
    for other in (lc.load(tmp_path / "run"), pickle.loads(pickle.dumps(imps))):
        pd.testing.assert_frame_equal(other.apply(new, seed=5).to_long(), expected)
    assert not imps.apply(new, seed=6).to_long().equals(expected)


@pytest.mark.parametrize("path", sorted(VERSION_1.glob("*.lacunar")), ids=lambda path: path.stem)
def test_a_run_in_the_first_format_is_applied(path):
    imps = lc.load(path)
    if imps._setup.model.joint:
        with pytest.raises(lc.ModelError, match=r'cannot impute new rows. Impute with method="fcs" or "smc"'):
            imps.apply(imps.data)
        return
    own, applied = (
        pd.DataFrame(one[0].to_pandas() if hasattr(one[0], "to_pandas") else one[0])
        for one in (imps, imps.apply(imps.data))
    )
    pd.testing.assert_frame_equal(applied.isna(), own.isna())


def test_a_run_in_the_first_format_gets_parameters_like_its_own():
    imps = lc.load(VERSION_1 / "cox.lacunar").extend(m=60)
    bare = lc.Imputations(imps._setup, replace(imps._chains, parameters={}))
    assert_alike(imps, bare.apply(imps.data, seed=1))


def world(rows, rng, shift=0.0):
    """x | z is normal with a variance of 0.75, and y has an interaction."""
    z = rng.normal(size=rows) + shift
    x = 0.5 * z + 0.75**0.5 * rng.normal(size=rows)
    return pd.DataFrame({"y": x + z + x * z + rng.normal(size=rows), "x": x, "z": z})


def test_each_chain_draws_from_the_parameters_that_its_trace_ends_with():
    rng = np.random.default_rng(1)
    imps = lc.impute(punched(world(40, rng), rng, x=0.3, y=0.2), lc.GLM("y ~ x + z"), m=5, seed=1)
    new = world(20_000, rng)
    applied = imps.apply(new.assign(y=new["y"].where(new.index == 0)), seed=1)
    last = imps.trace.xs(imps.iterations, level="sweep")
    for chain, frame in enumerate(applied):
        fit = lc.GLM("y ~ x + z").fit(frame)
        assert_within(fit.params, last.loc[chain, fit.params.index], fit.bse)
        assert (fit.bse < last[fit.params.index].std() / ERRORS).all()


@pytest.mark.parametrize("method", ["smc", "fcs"])
@SMC_MAY_MISFIT
def test_other_rows_change_nothing_about_a_rows_imputations(method):
    rng = np.random.default_rng(2)
    imps = lc.impute(punched(world(300, rng), rng, x=0.3), lc.GLM("y ~ x + z"), method=method, m=4, seed=1)
    rows = pd.DataFrame({"y": 1.0, "x": np.nan, "z": 0.5}, range(3000))
    misleading = world(9000, rng, shift=3.0).assign(x=lambda d: -10 * d["x"])
    alone, among = (imps.apply(new, seed=1) for new in (rows, pd.concat([misleading, rows])))
    for one, other in zip(alone, among, strict=True):
        assert_within(other["x"][-3000:].mean(), one["x"].mean(), 2**0.5 * one["x"].sem())


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("how", ["absent", "empty"])
def test_without_the_outcome_a_column_follows_the_other_columns_alone(method, how):
    """The run's gaps lay at high outcomes, so a regression on its observed rows would be too low."""
    rng = np.random.default_rng(3)
    whole = world(20_000, rng).assign(y=lambda d: d["x"] + d["z"] + rng.normal(size=len(d)))
    data = punched(whole, rng, x=expit(1.5 * whole["y"] - 1))
    imps = lc.impute(data, lc.GLM("y ~ x + z"), method=method, m=8, seed=1)
    new = world(20_000, rng).assign(x=np.nan)
    applied = imps.apply(new.drop(columns="y") if how == "absent" else new.assign(y=np.nan), seed=1)
    assert "neither used nor filled" in applied.notes[0]
    assert how == "absent" or applied[0]["y"].isna().all()
    fit = lc.pool([lc.GLM("x ~ z + y").fit(frame.assign(y=new["y"])) for frame in applied])
    # The run's own sampling error counts as much as that of the new rows.
    assert_within(fit.params, [0, 0.5, 0], 2**0.5 * fit.bse)
    assert lc.GLM("x ~ z").fit(data.dropna()).params["Intercept"] < -ERRORS * 2**0.5 * fit.bse["Intercept"]


def test_a_column_that_was_complete_is_imputed_compatibly_with_the_model():
    rng = np.random.default_rng(4)
    imps = lc.impute(world(30_000, rng), lc.GLM("y ~ x * z"), m=10, seed=1)
    whole = world(4000, rng)
    new = punched(whole, rng, x=expit(whole["y"] - 1) * 0.6, z=0.2)
    truth = {"x": 1, "z": 1, "x:z": 1}
    assert_recovers(imps.apply(new, seed=1).fit(), truth, rather_than=[0.8] * 3)


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ a + b")], ids=["fcs", "smc"])
def test_close_columns_that_were_never_missing_together_forget_their_start(model):
    rng = np.random.default_rng(5)

    def rows(count):
        y = rng.normal(size=count)
        a = 0.8 * y + 0.6 * rng.normal(size=count)
        return pd.DataFrame({"y": y, "a": a, "b": a + 0.2 * rng.normal(size=count)})

    data = rows(20_000)
    applied = lc.impute(data, model, m=2, seed=1).apply(rows(2000).assign(a=np.nan, b=np.nan), seed=1)
    fit = lc.GLM("b ~ y").fit(applied[0])
    assert_within(fit.params, [0, 0.8], fit.bse)


def clustered(groups, size, rng):
    """x has a variance of 4 between groups and 1 within; w is a group's own."""
    effect, w = 2 * rng.normal(size=groups), rng.normal(size=groups)
    id = np.repeat(np.arange(groups), size)
    x = effect[id] + rng.normal(size=len(id))
    return pd.DataFrame({"id": id, "x": x, "w": w[id], "y": effect[id] + rng.normal(size=len(id))}), effect


@pytest.fixture(scope="module", params=["groups", "mixed", "smc"])
def in_clusters(request):
    rng = np.random.default_rng(6)
    data, effect = clustered(1000, 6, rng)
    data = punched(data, rng, x=0.2).assign(w=data["w"].mask(data["id"] % 4 == 0))
    if request.param == "groups":
        return lc.impute(data, groups="id", exclude="y", m=4, seed=1), effect
    if request.param == "smc":
        data["y"] = rng.normal(size=len(data))
        return lc.impute(data, lc.GLM("y ~ x + w"), groups="id", m=4, seed=1), effect
    return lc.impute(data, lc.LinearMixed("x ~ w", groups="id"), m=4, seed=1), effect


def blank_rows(ids, size):
    """One more row has an outcome, so that it counts as given."""
    rows = pd.DataFrame({"id": np.repeat(ids, size), "x": np.nan, "w": np.nan})
    return pd.concat([rows, pd.DataFrame({"id": [-1], "x": [0.0], "w": [0.0]})], ignore_index=True)


def test_a_new_cluster_gets_a_new_effect_and_one_value_of_its_own_column(in_clusters):
    imps, _ = in_clusters
    by_cluster = imps.apply(blank_rows(np.arange(5000, 6000), 40), seed=1)[0][:-1].groupby("id")
    assert (by_cluster["w"].nunique() == 1).all()
    # The run's clusters and the new ones each give the variance an error.
    assert_within(by_cluster["x"].mean().var(), 4, 4 * (2 / 1000 + 2 / 1000) ** 0.5)


def test_a_new_clusters_observed_rows_tell_its_effect(in_clusters):
    imps, _ = in_clusters
    new, _ = clustered(500, 40, np.random.default_rng(7))
    new = new.assign(id=new["id"] + 5000, x=new["x"].where(new.index % 40 < 2))
    means = imps.apply(new, seed=1)[0]["x"][new["x"].isna()].groupby(new["id"]).mean()
    fit = lc.GLM("imputed ~ seen").fit(
        pd.DataFrame({"imputed": means, "seen": new.groupby("id")["x"].mean()})
    )
    assert_within(fit.params["seen"], 4 / 4.5, fit.bse["seen"])


def test_a_cluster_of_the_run_keeps_its_effect_and_its_values(in_clusters):
    imps, effect = in_clusters
    applied = imps.apply(blank_rows(np.arange(1000), 1), seed=1)
    assert "1,000 of the 1,001 labels in 'id' were in the run" in applied.notes[-1]
    for own, new in zip(imps, applied, strict=True):
        np.testing.assert_array_equal(new["w"][:-1], own.groupby("id")["w"].first())
    fit = lc.GLM("x ~ effect").fit(applied[0][:-1].assign(effect=effect))
    assert_within(fit.params["effect"], 4 / (4 + 1 / 4.8), fit.bse["effect"])


@pytest.mark.parametrize("items", ["abc", "abcdefghij"])
def test_identities_hold_in_new_rows_whichever_member_is_missing(items):
    rng = np.random.default_rng(8)

    def rows(count):
        scores = rng.binomial(20, rng.uniform(0.3, 0.7, (count, 1)), (count, len(items)))
        return pd.DataFrame(scores, columns=list(items)).assign(total=scores.sum(axis=1)).astype(float)

    whole = rows(200)
    new = punched(whole, rng, a=0.3, b=0.3, total=0.3)
    lone = new.isna().sum(axis=1) == 1
    for data in (rows(5000), punched(rows(5000), rng, a=0.2, b=0.2, total=0.2)):
        frame = lc.impute(data, m=2, seed=1).apply(new, seed=1)[0]
        np.testing.assert_array_equal(frame[list(items)].sum(axis=1), frame["total"])
        pd.testing.assert_frame_equal(frame[lone], whole[lone])


def test_a_stated_column_is_appended_and_a_skipped_one_gets_its_otherwise():
    data = load("bdendo").dropna(subset="ob")[["age", "ob", "duration"]].dropna()
    skip = {"duration": lc.Conditional("age", where="ob == 'Yes'", otherwise=0)}
    imps = lc.impute(data, derived={"old": "age > 70"}, conditionals=skip, m=2, seed=1)
    new = pd.DataFrame({"age": [60, 80], "ob": ["No", "No"], "duration": np.nan})
    assert imps.apply(new)[0][["duration", "old"]].to_numpy().tolist() == [[0, 0], [0, 1]]
    unsaid = lc.impute(data, conditionals={"duration": lc.Conditional("age", where="ob == 'Yes'")}, m=2)
    with pytest.raises(lc.DataError, match=r"'duration' is missing on 2 rows where .* otherwise="):
        unsaid.apply(new)


def test_many_rows_come_back_in_their_order():
    rng = np.random.default_rng(9)
    whole = world(10_000, rng).assign(x=lambda d: d["z"] + 0.2 * rng.normal(size=len(d)))
    new = punched(whole, rng, x=0.3, y=0.3)
    frame = lc.impute(whole, m=2, seed=1).apply(new, seed=1)[1]
    assert_completes(new, frame)
    assert (frame["x"] - frame["z"]).abs().max() < 0.2 * 8
