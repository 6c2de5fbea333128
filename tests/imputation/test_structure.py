"""Whatever the analysis conditions on, and whatever ties rows together, must reach a column's own model."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_recovers, assert_within, expit, punched

METHODS = pytest.mark.parametrize("method", ["smc", "fcs"])
RUN = {"m": 10, "iterations": 25, "seed": 1}


@METHODS
@pytest.mark.parametrize("binary", [False, True])
def test_a_repeated_covariate_is_informed_by_the_subjects_other_values(rng, method, binary):
    ids = np.repeat(range(800), 4)
    x = rng.normal(size=800)[ids] + 0.3 * rng.normal(size=3200)
    x = 1.0 * (x > 0) if binary else x
    data = pd.DataFrame({"id": ids, "x": x, "y": x + rng.normal(size=800)[ids] + 0.5 * rng.normal(size=3200)})
    imps = lc.impute(punched(data, rng, x=0.3), lc.LinearMixed("y ~ x", groups="id"), method=method, **RUN)
    assert_recovers(imps.fit(), {"x": 1}, complete=imps.model.fit(data), gapped=imps.data)


@METHODS
def test_a_subject_level_auxiliary_informs_a_visit_level_covariate(rng, method):
    ids = np.repeat(range(1500), 3)
    a = rng.normal(size=1500)[ids]
    data = pd.DataFrame({"id": ids, "a": a, "x": rng.normal(a)}).assign(
        y=lambda d: rng.normal(0.5 * d["x"] + rng.normal(size=1500)[ids])
    )
    imps = lc.impute(
        punched(data, rng, x=expit(2 * a)),
        lc.LinearMixed("y ~ x", groups="id"),
        method=method,
        auxiliary=["a"],
        **RUN,
    )
    assert_recovers(imps.fit(), {"Intercept": 0, "x": 0.5}, complete=imps.model.fit(data), gapped=imps.data)


@METHODS
@pytest.mark.parametrize("given", ["entry", "strata"])
def test_entry_times_and_many_strata_predict_a_covariate(rng, method, given):
    site = rng.integers(0, 100, 4000)
    level = rng.normal(size=100)[site]
    x, entry = rng.normal(level, 0.5), (10 + 2 * level) * (given == "entry")
    time = entry + rng.exponential(np.exp(-0.7 * x - level * (given == "strata")))
    data = punched(pd.DataFrame({"x": x, "site": site, "entry": entry, "time": time, "event": 1}), rng, x=0.4)
    model = lc.Cox("Surv(time, event) ~ x", **{given: "entry" if given == "entry" else "site"})
    pooled = lc.impute(data, model, method=method, **RUN).fit()
    # Chained equations for a Cox model are an approximation that falls short by up to a quarter here.
    assert_within(
        pooled.params, np.clip(pooled.params, 0.7 * (1 if method == "smc" else 0.75), 0.7), pooled.bse
    )


@METHODS
def test_a_baseline_on_both_sides_stays_a_covariate(rng, method):
    base = rng.normal(size=5000)
    x = rng.normal(base, 0.6)
    data = pd.DataFrame({"base": base, "x": x, "y": rng.normal(0.5 * base + 0.5 * x)})
    imps = lc.impute(punched(data, rng, x=0.5, y=0.1), lc.GLM("I(y - base) ~ base + x"), method=method, **RUN)
    assert_recovers(imps.fit(), {"base": -0.5, "x": 0.5}, complete=imps.model.fit(data), gapped=imps.data)


@pytest.mark.parametrize("target", ["x", "count"])
def test_chained_equations_keep_the_exposure(rng, target):
    x = 1.0 * (rng.random(6000) < 0.5)
    time = rng.exponential(np.exp(-x)) if target == "x" else rng.lognormal(1, 1, 6000)
    count = np.ones(6000) if target == "x" else rng.poisson(time * np.exp(x))
    whole = pd.DataFrame({"x": x, "time": time, "count": count})
    data = punched(whole, rng, **{target: 0.4})
    conditionals = {"count": lc.Conditional("x", family="poisson")} if target == "count" else None
    imps = lc.impute(
        data, lc.GLM("count ~ x", "poisson", exposure="time"), method="fcs", conditionals=conditionals, **RUN
    )
    assert_recovers(imps.fit(), {"x": 1}, complete=imps.model.fit(whole), gapped=data)
    assert imps[0]["count"].cov(imps[0]["time"]) == pytest.approx(data["count"].cov(data["time"]), rel=0.2)


@METHODS
@pytest.mark.parametrize("child", ["tiny", "huge", "common", "rare"])
@pytest.mark.parametrize("modelled", [True, False])
def test_a_skip_patterns_parent_and_child_keep_their_distribution(rng, method, child, modelled):
    n = 6000
    s, z = 1.0 * (rng.random(n) < 0.5), rng.normal(size=n)
    value = {
        "tiny": 0.01 * rng.normal(5, 1, n),
        "huge": 100 * rng.normal(5, 1, n),
        "common": rng.random(n) < 0.5,
        "rare": rng.random(n) < 0.1,
    }[child]
    whole = pd.DataFrame({"s": s, "z": z, "c": s * value, "y": rng.normal(z)})
    data = punched(whole, rng, s=0.4, c=0.4)
    model = lc.GLM("y ~ s + z" + " + c" * modelled)
    imps = lc.impute(
        data, model, method=method, conditionals={"c": lc.Conditional(where="s == 1", otherwise=0)}, **RUN
    )
    for name in "sc":
        mean = lc.GLM(f"{name} ~ 1")
        assert_recovers(
            imps.fit(mean), {"Intercept": whole[name].mean()}, complete=mean.fit(whole), gapped=data[[name]]
        )


def test_an_event_whose_condition_has_gaps(rng):
    data = lc.simulate.screened(5000, beta=-1.5, seed=1).data
    data = punched(data, rng, z=0.1, q=np.where(data["event"].isna(), 0.01, 0))
    conditionals = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=0)}
    imps = lc.impute(data, lc.Cox("Surv(time, event) ~ z"), conditionals=conditionals, **RUN)
    assert_within(imps.diagnostics().loc["z", "mean"], -1.5, imps.fit().bse)
    assert all((frame["event"] <= frame["q"]).all() for frame in imps)


@METHODS
def test_a_predictor_that_fit_where_holds_constant_is_left_out(rng, method):
    arm = np.repeat([0, 1], 2000)
    data = punched(pd.DataFrame({"arm": arm, "y": 1.0 * (rng.random(4000) < 0.1)}), rng, y=0.5 * arm)
    options = {"method": method, "conditionals": {"y": lc.Conditional(fit_where="arm == 0")}} | RUN
    imps = lc.impute(data, lc.GLM("y ~ arm", "binomial"), **options)
    assert_within(
        [frame["y"][data["y"].isna()].mean() for frame in imps],
        data["y"][:2000].mean(),
        np.sqrt(0.09 / 1000 + 0.09 / 2000),
    )
    if method == "smc":
        with pytest.raises(lc.ModelError, match="would change the model"):
            lc.impute(
                punched(data.assign(x=rng.normal(size=4000)), rng, x=0.1),
                lc.GLM("y ~ arm + x", "binomial"),
                **options,
            )


def test_an_auxiliary_does_not_undo_delta(rng):
    y = rng.normal(size=4000)
    data = punched(pd.DataFrame({"y": y, "a": rng.normal(y, 0.3)}), rng, y=0.3)
    imps = lc.impute(
        data, lc.GLM("y ~ 1"), auxiliary=["a"], conditionals={"y": lc.Conditional(delta=1)}, **RUN
    )
    assert_recovers(imps.fit(), {"Intercept": y.mean() + data["y"].isna().mean()}, rather_than=y.mean())


def test_a_column_named_only_inside_previous_is_an_auxiliary(btheb, rng):
    spec = lc.Missingness("latent + previous(w)", dropout="month")
    imps = lc.impute(
        btheb.assign(w=rng.normal(size=400)),
        lc.LinearMixed("bdi ~ month", groups="id"),
        missingness={"bdi": spec},
        m=1,
        iterations=1,
    )
    assert "the model for 'w'" in imps.plan
