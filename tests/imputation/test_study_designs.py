"""In each design, and with each option, the pooled fit is the one that the complete data give."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import lacunar as lc
from agreement.judge import FALSE_ALARMS, judged
from support import answers, assert_as_if_complete, assert_within, punched, stored

RUN = {"m": 10, "seed": 1}


@pytest.mark.parametrize("first", range(1000, 1016, 4))
def test_a_sample_of_generated_combinations_agrees(first):
    """`make agreement` runs hundreds. Two alarms in four have a chance of 6 in 10,000."""
    outcomes = [judged(seed) for seed in range(first, first + 4)]
    assert FALSE_ALARMS == 0.01
    assert sum(one.outcome == "agrees" for one in outcomes) >= 3, outcomes


def visits(rng, subjects=600, count=4):
    subject, visit = np.divmod(np.arange(subjects * count), count)
    arm, base = rng.integers(2, size=subjects)[subject], rng.normal(size=subjects)[subject]
    error = rng.normal(size=subjects)[subject] + rng.normal(size=len(visit))
    data = pd.DataFrame({"id": subject, "visit": visit, "arm": arm, "base": base})
    y = 0.5 * base + 0.6 * arm * visit + error
    return data.assign(
        y=y, proxy=y + 0.5 * rng.normal(size=len(y)), residual=error + 0.5 * rng.normal(size=len(y))
    )


@pytest.mark.parametrize("method", [None, "fcs"])
def test_an_auxiliary_keeps_a_product(rng, method):
    whole = visits(rng, 2000).drop(columns="id")
    model = lc.GLM("y ~ arm * visit")
    imps = lc.impute(
        punched(whole, rng, y=0.4, residual=0.2), model, method=method, auxiliary="residual", **RUN
    )
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("auxiliary", ["proxy", "residual"])
@pytest.mark.parametrize("kind", ["mixed", "mmrm"])
def test_a_visits_auxiliary_keeps_arm_by_visit(rng, kind, auxiliary):
    whole = visits(rng)
    has_left = (rng.random(len(whole)) < 0.2).reshape(-1, 4).cumsum(axis=1).ravel() * whole["visit"] > 0
    lost = ["y", auxiliary][: 1 + (auxiliary == "proxy")]
    formula = "y ~ base + arm * C(visit)"
    model = (
        lc.MMRM(formula, groups="id", visit="visit")
        if kind == "mmrm"
        else lc.LinearMixed(formula, groups="id")
    )
    data = whole.assign(**{name: whole[name].mask(has_left) for name in lost})
    assert_as_if_complete(lc.impute(data, model, auxiliary=auxiliary, **RUN).fit(), model.fit(whole))


def test_a_skewed_outcome_over_visits_takes_donors_and_delta_does_not_carry(rng):
    whole = visits(rng, 1000).assign(y=lambda d: np.exp(d["y"] / 3))
    earlier = whole.groupby("id")["y"].shift()
    has_left = pd.Series(rng.random(len(whole)) < expit(earlier - 2.5)).groupby(whole["id"]).cummax()
    data = punched(whole.assign(y=whole["y"].mask(has_left)), rng, y=0.05)
    model = lc.MMRM("y ~ base + arm * C(visit)", groups="id", visit="visit")
    # Over half of the last visit is missing, so its variance needs many imputations.
    run = RUN | {"m": 40, "iterations": 4}
    imps = lc.impute(data, model, **run)
    assert "at each visit in turn" in imps.plan
    assert imps[0]["y"].min() > 0
    assert_as_if_complete(imps.fit(), model.fit(whole))
    shifted = lc.impute(data, model, conditionals={"y": lc.Conditional(delta=2)}, **run)
    moved = np.array([(b["y"] - a["y"])[data["y"].isna()].mean() for a, b in zip(imps, shifted, strict=True)])
    assert_within(moved.mean(), 2, moved.std() / np.sqrt(39) + 1e-9)


@pytest.mark.parametrize("cluster", ["id", None])
def test_recurrent_events_with_a_frailty(rng, cluster):
    whole = visits(rng, 1500, 6).assign(stop=lambda d: d["visit"] + 1)
    whole["event"] = 1 * (
        rng.random(9000) < 0.15 * rng.gamma(1, 1, 1500)[whole["id"]] * np.exp(0.5 * whole["arm"])
    )
    model = lc.Cox("Surv(visit, stop, event) ~ arm + base", id="id", cluster=cluster)
    data = whole.assign(arm=whole["arm"].mask((rng.random(1500) < 0.35)[whole["id"]]))
    assert_as_if_complete(lc.impute(data, model, **RUN).fit(), model.fit(whole))


def test_overdispersed_counts_in_a_mixed_model(rng):
    whole = visits(rng, 100, 30).assign(x=rng.integers(2, size=3000) * 1.0)
    whole["y"] = rng.poisson(
        5 * np.exp(0.2 * whole["x"] + 0.4 * whole["base"]) * rng.gamma(1.5, 1 / 1.5, 3000)
    )
    model = lc.GLMM("y ~ x", "poisson", groups="id")
    assert_as_if_complete(lc.impute(punched(whole, rng, x=0.3), model, **RUN).fit(), model.fit(whole), ["x"])


@pytest.mark.parametrize("method", [None, "smc", "fcs"])
def test_weights_that_restate_the_outcome(rng, method):
    z, x = rng.integers(2, size=60_000), rng.normal(size=60_000)
    y = 0.4 * x + 0.3 * z + 0.5 * x * z + rng.normal(size=60_000)
    chance = np.where(y > 1.5, 0.4, 0.06)
    whole = pd.DataFrame({"y": y, "x": x, "z": z, "w": 1 / chance})[rng.random(60_000) < chance]
    model = lc.GLM("y ~ x * z", weights="w")
    with lc.errors.collected_warnings():
        imps = lc.impute(punched(whole, rng, x=0.38), model, method=method, **RUN)
    assert "slopes that vary with log(w)" in imps.plan
    if method is None:
        assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("matching", [None, ["base"]])
@pytest.mark.parametrize("terms", ["smokes + packs + x", "x * packs", "packs + I(packs^2)"])
def test_matched_sets_keep_a_skip_pattern(rng, terms, matching):
    whole = visits(rng, 300).assign(x=rng.normal(size=1200), smokes=1.0 * rng.integers(2, size=1200))
    whole["packs"] = whole["smokes"] * rng.gamma(3, 0.3, 1200)
    risk = (0.5 * whole["packs"] + rng.gumbel(size=1200)).to_numpy().reshape(-1, 4)
    whole["case"] = 1 * (risk == risk.max(axis=1, keepdims=True)).ravel()
    data = punched(whole, rng, smokes=0.2, packs=0.1)
    data["packs"] = data["packs"].mask(data["smokes"].isna())
    model, skip = (
        lc.ConditionalLogit(f"case ~ {terms}", strata="id", matching=matching),
        lc.Conditional(where="smokes == 1", otherwise=0),
    )
    with lc.errors.collected_warnings():
        imps = lc.impute(data, model, method="smc", conditionals={"packs": skip}, iterations=8, **RUN)
    assert all(((frame["packs"] > 0) == (frame["smokes"] == 1)).all() for frame in imps)
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize(
    "model", [lc.CompetingRisks("Surv(time, cause) ~ x"), lc.Cox("Surv(time, cause == 1) ~ x")]
)
def test_an_unknown_cause_among_known_deaths_is_a_cause(rng, model):
    x = rng.normal(size=3000)
    times = np.c_[rng.uniform(0, 3, 3000), rng.exponential(2, (3000, 2)) / np.exp(np.outer(x, [0.7, -0.7]))]
    whole = pd.DataFrame({"time": times.min(axis=1), "cause": times.argmin(axis=1), "x": x})
    whole["status"] = np.where(whole["cause"] > 0, "dead", "alive")
    data = punched(whole, rng, cause=0.05 + 0.4 * (whole["cause"] > 0), status=0.01)
    imps = lc.impute(data, model, **RUN)
    assert all(((frame["cause"] > 0) == (frame["status"] == "dead")).all() for frame in imps)
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("options", [{}, {"method": "fcs"}, {"groups": "id"}])
@pytest.mark.parametrize("baseline", ["breslow", "weibull"])
def test_a_cure_model_with_unknown_events_or_with_groups(rng, baseline, options):
    whole = visits(rng, 100, 15)[["id", "base"]].assign(x=rng.normal(size=1500))
    onset = np.where(
        rng.logistic(0.5 * whole["x"]) > 0, rng.weibull(2, 1500) / np.exp(0.2 * whole["x"]), np.inf
    )
    end = rng.uniform(0, 8, 1500)
    whole = whole.assign(time=np.minimum(onset, end), event=1 * (onset < end))
    model, data = (
        lc.Cure("Surv(time, event) ~ x + base", baseline=baseline),
        punched(whole, rng, event=0.25, x=0.2),
    )
    imps = lc.impute(data, model, **options, **RUN)
    last = data["time"][data["event"] == 1].max()
    for which, frame in enumerate(imps):
        assert frame["time"][frame["event"] == 1].max() == last
        assert (imps.latent["latent", which][frame["event"] == 1] == 1).all()
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("kind", ["glm", "glm with an auxiliary", "mmrm"])
def test_a_reference_with_one_visit_draws_dropouts_as_controls(rng, kind):
    whole = visits(rng, 3000).query("visit == 3").assign(other=lambda d: d["base"] + rng.normal(size=3000))
    data = punched(whole, rng, y=0.3)
    model = (
        lc.MMRM("y ~ arm + base", groups="id", visit="visit") if kind == "mmrm" else lc.GLM("y ~ arm + base")
    )
    auxiliary = ["other"] * ("auxiliary" in kind)
    fit = lc.impute(data, model, reference=lc.Reference("arm", 0), auxiliary=auxiliary, m=40, seed=1).fit()
    seen = lc.GLM("y ~ arm + base").fit(data, missing="drop").params
    by_hand = data.assign(y=data["y"].fillna(seen["Intercept"] + seen["base"] * data["base"]))
    noise = np.hypot(fit.table()["mc_error"], 0.1 * fit.bse * len(auxiliary))
    assert_within(fit.params, lc.GLM("y ~ arm + base").fit(by_hand).params, noise)


@pytest.mark.parametrize("choice", answers("designs")["lonely"])
def test_a_stratum_with_one_cluster_is_treated_as_survey_does(choice):
    data = stored("nested").query("district < 3 or school == 0").eval("weight = 1 + t")
    design = {"weights": "weight", "cluster": "school", "sampling_strata": "district"}
    with pytest.raises(lc.DataError, match='lonely_psu="adjust"'):
        lc.GLM("y ~ x + t", **design).fit(data)
    model = lc.GLM("y ~ x + t", **design, lonely_psu=choice)
    np.testing.assert_allclose(model.fit(data).bse, answers("designs")["lonely"][choice], rtol=1e-6)
    gapped = data.assign(x=data["x"].mask(data.index % 5 == 0))
    assert lc.describe(lc.impute(gapped, model, m=2, iterations=2, seed=1), columns=["x"]) is not None
    with pytest.raises(lc.ModelError, match="cannot be resampled"):
        lc.bootstrap(gapped, model, iterations=2)


@pytest.mark.parametrize(
    "call",
    [
        {},
        {"model": lc.GLM("y ~ x")},
        {"model": lc.GLM("y ~ x"), "method": "fcs"},
        {"model": lc.GLM("y ~ x", robust=True)},
        {"groups": "id"},
    ],
    ids=["no model", "smc", "fcs", "donors", "groups"],
)
def test_by_keeps_each_levels_own_slope_and_spread(rng, call):
    whole = visits(rng, 100, 30)[["id", "arm"]].assign(x=rng.normal(size=3000))
    whole["y"] = np.where(whole["arm"], whole["x"], -whole["x"]) + (1 + whole["arm"]) * rng.normal(size=3000)
    data = punched(whole, rng, x=0.3, y=0.3)
    imps = lc.impute(data if "groups" in call else data.drop(columns="id"), by="arm", **call, **RUN)
    assert "apart for each arm" in imps.plan
    for arm in (0, 1):
        fit = imps.fit(lc.GLM("y ~ x"), where=f"arm == {arm}")
        assert_as_if_complete(fit, lc.GLM("y ~ x").fit(whole, where=f"arm == {arm}"))
        assert not any("subgroup" in note and "pulls" in note for note in fit.notes)
    with pytest.raises(lc.DataError, match="never saw 2"):
        imps.apply(imps.data.assign(arm=2))


def test_by_is_refused_where_it_cannot_hold(rng):
    data = punched(visits(rng, 50), rng, y=0.3)
    for options, words in (
        ({"by": "y"}, "'y' is missing"),
        ({"by": "proxy"}, "needs from 2"),
        ({"by": ["arm", "visit"]}, "takes one column"),
        ({"by": "arm", "method": "normal"}, "by="),
        ({"by": "arm", "model": lc.LinearMixed("y ~ visit", groups="id")}, "does not apply to LinearMixed"),
        ({"by": "arm", "model": lc.MMRM("y ~ 1", groups="id", visit="visit")}, "by="),
        (
            {"by": "visit", "data": data.assign(y=data["y"].mask(data["visit"] == 2))},
            "never observed where visit == 2",
        ),
    ):
        with pytest.raises(lc.LacunarError, match=words), lc.errors.collected_warnings():
            lc.impute(**{"data": data} | options)


def test_a_limit_stays_a_predictor_unless_it_restates_the_column(rng):
    start = rng.uniform(0, 1000, 400)
    data = punched(pd.DataFrame({"start": start, "end": start + rng.gamma(5, 1, 400)}), rng, end=0.25)
    imps = lc.impute(data, conditionals={"end": lc.Conditional(between=("start", None))}, m=2, seed=1)
    assert (imps[0]["end"] - start).mean() < 10
    copied = data.assign(start=data["end"].fillna(data["start"]), z=rng.normal(size=400))
    imps = lc.impute(
        copied, conditionals={"end": lc.Conditional(between=("start", None))}, m=2, seed=1, derived=False
    )
    assert imps.summary().loc["end", "predictors"] == ["z"]


def test_an_autoregression_keeps_the_place_of_a_visit_with_no_outcome(rng):
    covariance = 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
    data = visits(rng, 1000, 5).assign(y=rng.multivariate_normal(np.zeros(5), covariance, 1000).ravel())
    data["y"] = data["y"].mask(data["visit"] % 2 == 1)
    fit = lc.MMRM("y ~ 1", groups="id", visit="visit", covariance="ar1").fit(data, missing="drop")
    assert_within(fit.components["correlation"], 0.7, 0.015)


@pytest.mark.parametrize("covariance", ["unstructured", "ar1", "compound"])
def test_a_visit_at_which_a_change_is_zero_is_named(rng, covariance):
    data = visits(rng, 100).assign(y=lambda d: d["y"] - d.groupby("id")["y"].transform("first"))
    with lc.errors.collected_warnings() as said:
        lc.MMRM("y ~ arm * C(visit)", groups="id", visit="visit", covariance=covariance).fit(data)
    assert any("same for everyone at visit 0" in text for text, _ in said)


def test_automatic_auxiliaries_leave_out_what_the_call_could_not_use(rng):
    data = punched(visits(rng, 200), rng, y=0.3)
    model = lc.MMRM("y ~ arm * C(visit)", groups="id", visit="visit")
    imps = lc.impute(data, model, reference=lc.Reference("arm", 0), auxiliary="auto", m=2, seed=1)
    assert "auxiliary=\"auto\" picked 'base'." in imps.notes
    data = data.assign(proxy=data["proxy"].where(data["arm"] == 1), residual=0.0, base=0.0)
    imps = lc.impute(data.drop(columns="id"), lc.GLM("y ~ arm"), auxiliary="auto", m=2, seed=1)
    assert "proxy" not in imps.plan


def test_chains_wait_for_columns_that_hardly_overlap_and_not_for_an_auxiliary(rng):
    a, b = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 1000).T
    whole, turn = (
        pd.DataFrame({"a": a, "b": b, "x": rng.normal(size=1000), "y": rng.normal(size=1000)}),
        rng.random(1000),
    )
    data = punched(whole, rng, x=0.2).assign(a=whole["a"].mask(turn < 0.62), b=whole["b"].mask(turn > 0.67))
    # A sweep forgets 5 in 67 of the start.
    assert lc.impute(data, seed=1).iterations >= 40
    assert lc.impute(data, lc.GLM("y ~ x"), auxiliary=["a", "b"], seed=1).iterations <= 24


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_complete_auxiliary_whose_effect_differs_by_arm_is_tested_too(rng, family):
    whole = pd.DataFrame({"arm": rng.integers(2, size=4000), "u": rng.normal(size=4000)})
    eta = whole.eval("0.5 * arm + (2 * arm - 1) * u")
    whole["y"] = rng.poisson(np.exp(eta / 2)) if family == "poisson" else 1 * (rng.logistic(eta) > 0)
    model = lc.GLM("y ~ arm", family)
    imps = lc.impute(punched(whole, rng, y=expit(1.5 * whole["u"] - 0.7)), model, auxiliary="u", **RUN)
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("call", ["mixed", "clustered", "no model"])
def test_dropout_that_follows_the_latest_value_when_subjects_have_their_own_trends(rng, call):
    whole = visits(rng, 1500)[["id", "visit", "arm", "y"]]
    whole["y"] += rng.normal(size=1500)[whole["id"]] * whole["visit"]
    leaves = pd.Series(rng.random(6000) < expit(0.7 * whole.groupby("id")["y"].shift() - 2.5))
    data = whole.assign(y=whole["y"].mask(leaves.groupby(whole["id"]).cummax())).sample(
        frac=1, random_state=1
    )
    model = (
        lc.GLM("y ~ arm * visit", cluster="id")
        if call == "clustered"
        else lc.LinearMixed("y ~ arm * visit", groups="id")
    )
    imps = lc.impute(
        data, **{"groups": "id"} if call == "no model" else {"model": model}, iterations=2, **RUN
    )
    assert "the other visits" in imps.summary().loc["y", "predictors"]
    assert not any("at place" in note for note in imps.notes)
    assert_as_if_complete(imps.fit(model), model.fit(whole))
    # A subject's new rows stand by themselves, whether or not the run saw that subject.
    known, unknown = (imps.apply(data.assign(id=data["id"] + step), seed=1)[0]["y"] for step in (0, 10_000))
    assert_within(known.mean(), unknown.mean(), whole["y"].std() * np.sqrt(2 / 1500))


@pytest.mark.parametrize("terms", ["x + z", "x * z"])
def test_a_set_that_shares_more_than_its_matching_variables(rng, terms):
    whole = visits(rng, 500).assign(z=rng.normal(size=2000))
    whole["x"] = rng.normal(size=500)[whole["id"]] + rng.normal(size=2000)
    risk = (0.7 * whole["x"] + rng.gumbel(size=2000)).to_numpy().reshape(-1, 4)
    whole["case"] = 1 * (risk == risk.max(axis=1, keepdims=True)).ravel()
    model = lc.ConditionalLogit(f"case ~ {terms}", strata="id", matching=["base"])
    imps = lc.impute(punched(whole, rng, x=0.3), model, **RUN)
    assert "misses what a set shares" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("model", [lc.GLM("y ~ arm"), lc.MMRM("y ~ arm", groups="id", visit="visit")])
def test_an_auxiliary_from_after_randomisation_cannot_undo_a_reference(rng, model):
    data, reference = (
        punched(visits(rng).query("visit == 3").drop(columns="residual"), rng, y=0.3),
        lc.Reference("arm", 0),
    )
    with pytest.raises(lc.ModelError, match="'proxy' differs between the arms"):
        lc.impute(data, model, reference=reference, auxiliary="proxy")
    assert "proxy" not in lc.impute(data, model, reference=reference, auxiliary="auto", m=2).plan
