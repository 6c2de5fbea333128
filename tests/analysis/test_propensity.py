"""Propensity weights against R, their errors against brute force, and their effects against a known truth."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import answers, assert_recovers, derivatives, expit, punched

SCORE = "obstruct ~ age + nodes + differ"
COX = lc.Cox("Surv(time, status) ~ obstruct", weights="weight")
LINEAR = lc.GLM("y ~ t", weights="weight")
ESTIMANDS = ["ate", "att", "overlap"]
close = partial(np.testing.assert_allclose, rtol=1e-6)


def study(rng, rows, strength=0.8):
    x, z = rng.normal(size=(2, rows))
    t = rng.binomial(1, expit(strength * x - 0.3 * z))
    data = pd.DataFrame({"x": x, "z": z, "t": t, "y": t + 2 * x + z + rng.normal(size=rows)})
    return data.assign(time=rng.exponential(np.exp(-x / 2)), event=rng.binomial(1, 0.8, rows))


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_effects_and_balance_are_rs(colon, estimand):
    data, answer = colon.dropna(), answers("analyses")["weighted"][estimand]
    weighted = lc.weigh(data, SCORE, estimand=estimand)
    close(weighted.fit(COX).params, answer["cox"])
    close(np.diff(lc.describe(weighted, by="obstruct", columns="age")["estimate"]), answer["age"], atol=1e-7)
    table, ages = lc.balance(weighted), data.groupby("obstruct")["age"]
    assert list(table.index) == ["age", "nodes", "differ[moderate]", "differ[T.poor]", "differ[T.well]"]
    spread = np.sqrt(ages.var()[1] if estimand == "att" else ages.var().mean())
    close(table.loc["age"] * spread, [ages.mean().diff()[1], answer["age"], abs(answer["age"])], atol=1e-7)


@pytest.mark.parametrize(
    "estimand", ["ate", *(pytest.param(one, marks=pytest.mark.slow) for one in ESTIMANDS[1:])]
)
def test_errors_are_those_of_differentiating_the_whole_analysis(rng, estimand):
    """A row's sampling weight moves both models, as its presence does."""
    data = study(rng, 30, 0.3).assign(s=rng.uniform(1, 2, 30))

    def analysed(sampled):
        weighted = lc.weigh(data.assign(s=sampled), "t ~ x + z", estimand=estimand, weights="s")
        cox = lc.Cox("Surv(time, event) ~ t", weights="weight", ties="breslow")
        tables = [
            weighted.fit(LINEAR).table(),
            weighted.fit(cox).table(),
            lc.restricted_mean(weighted, "Surv(time, event) ~ t", 0.7),
        ]
        return np.vstack([table.to_numpy()[-1, :2] for table in tables])

    influence = derivatives(lambda sampled: analysed(sampled)[:, 0], data["s"].to_numpy(), 1e-3)
    close(analysed(data["s"])[:, 1] ** 2, 30 * influence.var(axis=0, ddof=1), rtol=1e-3)


def test_weighting_removes_a_confounder_that_has_gaps(rng):
    data = study(rng, 4000)
    data = punched(data, rng, x=expit(data["y"] / 2 - 1))
    imps = lc.impute(data, lc.GLM("y ~ t + x + z"), m=10, seed=1)
    weighted = pickle.loads(pickle.dumps(lc.weigh(imps, "t ~ x + z")))
    fit = weighted.fit(LINEAR)
    assert_recovers(fit, {"t": 1.0}, rather_than=imps.fit(lc.GLM("y ~ t")).params["t"])
    close(fit.table(), lc.pool(lc.weigh(frame, "t ~ x + z").fit(LINEAR) for frame in imps).table())
    close(lc.marginal(weighted, "t", model=LINEAR).iloc[0, :2], fit.table().iloc[1, :2])
    assert "allow for the weights being estimated" in " ".join(fit.notes)
    assert weighted.model == lc.GLM("y ~ t + x + z", weights="weight")
    means = [np.average(frame["x"], weights=frame["weight"]) for frame in weighted]
    close(lc.describe(weighted, columns="x")["estimate"], np.mean(means))
    close(*(lc.describe(one, columns="x", weights=False)["estimate"] for one in (weighted, imps)))
    table = lc.balance(weighted, terms="I(x^2)")
    assert table.loc["x", "before"] > 0.5 > 0.1 > table["worst"].max()
    assert (table["worst"] > table["after"].abs()).all()
    assert (lc.describe(weighted, by="t", columns=["x", "z"], tests=True)["smd"] < 0.1).all()


def test_trimming_caps_the_weights_and_spares_the_treated_of_their_own_effect(rng):
    data = study(rng, 300)
    plain, capped, same = (lc.weigh(data, "t ~ x", trim=trim)[0]["weight"] for trim in (None, 0.9, 0.1))
    close(capped, plain.clip(upper=plain.quantile(0.9)))
    close(same, capped)
    assert (lc.weigh(data, "t ~ x", estimand="att", trim=0.6)[0].query("t == 1")["weight"] == 1).all()


def test_map_keeps_the_estimation_only_while_the_weights_stand(rng):
    weighted = lc.weigh(study(rng, 300), "t ~ x + z")
    close(weighted.map(lambda d: d.assign(y=-d["y"])).fit(LINEAR).bse, weighted.fit(LINEAR).bse)
    fewer = weighted.map(lambda d: d[d["z"] > 0])
    close(fewer.fit(LINEAR).bse, LINEAR.fit(fewer[0]).bse)
    assert "as known" in " ".join(fewer.fit(LINEAR).notes)


@pytest.mark.filterwarnings("ignore:Some weights are extreme")
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_separated_groups_are_warned_of(rng, estimand):
    with pytest.warns(lc.LacunarWarning, match="do not overlap"):
        weighted = lc.weigh(study(rng, 200).assign(t=lambda d: d["x"] > 0), "t ~ x", estimand=estimand)
    assert np.isfinite(weighted[0]["weight"]).all()


def test_a_level_that_is_never_treated_matters_only_for_everyones_effect(rng):
    data = study(rng, 600, 0.3).assign(barred=lambda d: (d["t"] == 0) & (d.index < 30))
    with pytest.warns(lc.LacunarWarning, match="'barred' decides the treatment"):
        lc.weigh(data, "t ~ x + barred")
    assert np.isfinite(lc.weigh(data, "t ~ x + barred", estimand="att").fit(LINEAR).bse).all()


def test_extreme_weights_an_unweighted_model_and_an_unseen_outcome_are_warned_of(rng):
    data = study(rng, 500)
    with pytest.warns(lc.LacunarWarning, match="weights are extreme"):
        lc.weigh(pd.concat([data, data[:1].assign(x=-9.0, t=1)]), "t ~ x")
    with pytest.warns(lc.LacunarWarning, match="does not use the propensity weights"):
        lc.weigh(data, "t ~ x").fit(lc.GLM("y ~ t"))
    imps = lc.impute(punched(data, rng, x=0.3), lc.GLM("t ~ x + z", "binomial"), m=2, seed=1)
    with pytest.warns(lc.LacunarWarning, match="did not use the outcome 'y'"):
        lc.weigh(imps, "t ~ x + z").fit(LINEAR)


def test_the_variance_of_many_estimates_needs_only_their_sums(rng):
    data = study(rng, 120).assign(psu=lambda d: d.index % 24, h=lambda d: d.index % 24 % 5)
    fit = lc.weigh(data, "t ~ x + z").fit(
        lc.GLM("y ~ t", weights="weight", cluster="psu", sampling_strata="h")
    )
    sampling, influence = fit._predictor.compiled.sampling, rng.normal(size=(120, 3))
    added = sampling.added_variances(lambda numbers: numbers @ influence)
    close(sampling.known.variances(influence) + added, sampling.variances(influence))


@pytest.mark.slow
def test_the_report_has_the_weighted_analysis(colon, tmp_path):
    imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ obstruct + age + nodes + differ"), m=3, seed=1)
    weighted = lc.weigh(imps.map(lambda d: d[d["nodes"] > 1]), SCORE)
    lc.report(weighted, tmp_path / "report.html", model=COX, by="obstruct")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{np.exp(weighted.fit(COX).params.item()):.3f} (" in page
    assert all(words in page for words in ("Balance", "weighted by", "holds propensity weights"))


def test_the_plot_draws_the_table(colon, tmp_path):
    weighted = lc.weigh(lc.impute(colon, m=2, seed=1), SCORE)
    table, (axes,) = lc.balance(weighted), lc.plot.balance(weighted).axes
    order = [label.get_text() for label in axes.get_yticklabels()]
    close([line.get_xdata() for line in axes.lines[1:]], table.loc[order, ["before", "after"]].abs().T)
    lc.export(table, tmp_path / "balance.csv")
    again = lc.plot.balance(pd.read_csv(tmp_path / "balance.csv")).axes[0]
    assert [label.get_text() for label in again.get_yticklabels()] == order


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: lc.weigh(d, SCORE, estimand="atc"), "not known"),
        (lambda d: lc.weigh(d, SCORE, trim=5), "between 0 and 1"),
        (lambda d: lc.weigh(d, "rx ~ age"), "The treatment must be 0/1.*rx == 'Obs'"),
        (lambda d: lc.weigh(d.assign(obstruct=1), SCORE), "same on every row"),
        (lambda d: lc.weigh(d.assign(weight=70), SCORE), "already have a column 'weight'"),
        (lambda d: lc.weigh(d.assign(age=d["age"].shift()), SCORE), "missing values in 'age'"),
        (lambda d: lc.weigh(d, SCORE).fit(COX, bootstrap=20), "hold the weights fixed"),
        (lc.balance, "what lc.weigh returns"),
    ],
)
def test_bad_input(colon, call, words):
    with pytest.raises(lc.LacunarError, match=words):
        call(colon.dropna())


def test_groups_that_are_balanced_exactly_do_not_differ():
    data = lc.datasets.load("colon").dropna()
    weighted = lc.weigh(data, "obstruct ~ age + rx + C(differ)", estimand="overlap")
    imps = lc.impute(
        lc.datasets.load("colon"), lc.GLM("status ~ obstruct + age + rx + differ", "binomial"), m=3, seed=1
    )
    table = lc.describe(
        lc.weigh(imps, "obstruct ~ age + rx", estimand="overlap"),
        by="obstruct",
        columns=["age", "rx"],
        tests=True,
    )
    assert table["smd"].max() < 1e-6
    assert lc.balance(weighted)["after"].abs().max() < 1e-6


def test_a_model_that_takes_no_weights_is_named():
    model = lc.CompetingRisks("Surv(time, cause) ~ sex + hgb", censored="censored")
    weighted = lc.weigh(lc.impute(lc.datasets.load("mgus"), model, m=2, seed=1), "sex ~ hgb")
    with pytest.raises(lc.ModelError, match="CompetingRisks takes no weights"):
        lc.marginal(weighted, "sex", times=[60])
