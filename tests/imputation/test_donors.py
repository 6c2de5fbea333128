"""Guided donors, and the evidence on which the default chooses them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import binom

import lacunar as lc
from support import ERRORS, SMC_MAY_MISFIT, assert_completes, assert_within, punched

RUN = {"m": 5, "iterations": 4, "seed": 1}
TREE = lc.Conditional(family="tree")


def families(imps):
    return imps.summary()["family"].to_dict()


def people(rng, n):
    x, z = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n).T
    return pd.DataFrame({"x": x, "z": z, "g": 1.0 * (rng.random(n) < 0.5)})


def timed(rng, data, eta):
    event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(data))
    return data.assign(t=np.minimum(event, censoring), y=1 * (event < censoring))


# For each model: its outcome, given the linear predictor.
OUTCOMES = {
    "gaussian": lambda rng, data, eta: data.assign(y=rng.normal(eta)),
    "binomial": lambda rng, data, eta: data.assign(y=1 * (rng.logistic(eta) > 0)),
    "poisson": lambda rng, data, eta: data.assign(y=rng.poisson(np.exp(eta / 2))),
    "negative_binomial": lambda rng, data, eta: data.assign(y=rng.poisson(rng.gamma(2, np.exp(eta / 2)))),
    "ordinal": lambda rng, data, eta: data.assign(y=np.digitize(rng.logistic(eta), [-1, 1])),
    "multinomial": lambda rng, data, eta: data.assign(
        y=(np.outer(eta, [0, 1, -1]) + rng.gumbel(size=(len(eta), 3))).argmax(axis=1)
    ),
    "cox": timed,
}


def model_of(name):
    return lc.Cox("Surv(t, y) ~ x + z + g") if name == "cox" else lc.GLM("y ~ x + z + g", name)


def hidden(rng, whole):
    return punched(whole, rng, x=expit(2 * whole["y"].rank(pct=True) - 1.7))


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_true_model_keeps_its_kernel(rng, name):
    switched = 0
    for _ in range(20):
        data = people(rng, 500)
        data = hidden(rng, OUTCOMES[name](rng, data, data.eval("0.7 * x - 0.5 * z + 0.5 * g")))
        switched += families(lc.impute(data, model_of(name), m=1, iterations=1, seed=1))["x"] == "tree"
    assert switched <= binom.isf(1e-5, 20, 0.03)


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_model_that_lacks_a_curve_gets_the_complete_datas_answer(rng, name):
    data, model = people(rng, 3000), model_of(name)
    whole = OUTCOMES[name](rng, data, data.eval("0.7 * x - 0.5 * x * x + 0.5 * x * g + 0.3 * z"))
    imps = lc.impute(hidden(rng, whole), model, **RUN | {"m": 20})
    assert imps.plan.partition("\n")[0].endswith("so x takes guided donors")
    fit, complete = imps.fit(), model.fit(whole)
    # The two estimates differ with the variance that the gaps add.
    assert_within(fit.params, complete.params, fit.bse * np.sqrt(fit.table()["fmi"]))


def test_intervals_cover_under_skewed_uneven_errors_where_the_kernel_is_biased(rng):
    model, found = lc.GLM("y ~ x + z"), {None: [], "smc": []}
    for seed in range(100):
        data = people(rng, 400)
        whole = data.assign(y=data["x"] + np.exp(data["z"] / 2) * (rng.gamma(1, 1.5, 400) - 1.5))
        gapped, robust = hidden(rng, whole), lc.GLM(model.formula, robust=True)
        for method in [None, "smc"][: 1 + (seed < 40)]:
            with lc.errors.collected_warnings() as said:
                fit = lc.impute(gapped, model, method=method, **RUN | {"seed": seed}).fit(robust)
            assert any("takes its regressions to be true" in text for text, _ in said) == (method == "smc")
            low, high = fit.table().loc["x", ["conf_low", "conf_high"]]
            found[method].append((fit.params["x"] - model.fit(whole).params["x"], low < 1 < high))
    (errors, covered), (of_the_kernel, _) = (np.array(found[method]).T for method in found)
    assert_within(covered.mean(), 0.95, np.sqrt(0.95 * 0.05 / 100))
    assert abs(errors.mean()) < abs(of_the_kernel.mean()) / 2
    assert abs(of_the_kernel.mean()) > ERRORS * of_the_kernel.std() / np.sqrt(40)


def test_only_the_covariate_whose_own_regression_misfits_takes_donors(rng):
    switched = 0
    for _ in range(10):
        data = people(rng, 1000).assign(x=lambda d: d["z"] ** 2 + rng.normal(size=1000))
        data = punched(data.assign(y=rng.normal(data["z"] + data["g"])), rng, x=0.3, g=0.3)
        imps = lc.impute(data, model_of("gaussian"), m=1, iterations=1, seed=1)
        assert families(imps)["x"] == "tree"
        switched += families(imps)["g"] == "tree"
    # The outcome's regression and the other covariate's each fail one time in twenty.
    assert switched <= binom.isf(1e-4, 10, 0.1)


def test_the_choice_and_the_draws_depend_on_no_threads_and_survive_saving(colon, tmp_path):
    data, model = punched(colon, np.random.default_rng(1), nodes=0.3), lc.GLM("time ~ nodes + age + differ")
    one, two = (lc.impute(data, model, threads=threads, **RUN) for threads in (1, 2))
    assert set(families(one).values()) == {"tree"}
    pd.testing.assert_frame_equal(one.to_long(), two.to_long())
    lc.save(lc.impute(data, model, **RUN | {"iterations": 2}), tmp_path / "run")
    pd.testing.assert_frame_equal(lc.load(tmp_path / "run").extend(iterations=2).to_long(), one.to_long())


def test_overdispersed_counts_with_robust_errors(rng):
    data = people(rng, 8000).assign(x=lambda d: 1.0 * (d["x"] > 0))
    whole = data.assign(y=rng.poisson(np.exp(1 + 0.4 * data["x"]) * rng.gamma(1, 1, len(data))))
    model = lc.GLM("y ~ x + g", "poisson", robust=True)
    fit = lc.impute(punched(whole, rng, x=1 / 3), model, **RUN | {"m": 20}).fit()
    assert_within(fit.params, model.fit(whole).params, fit.bse * np.sqrt(fit.table()["fmi"]))


@SMC_MAY_MISFIT
@pytest.mark.parametrize("method", [None, "smc", "fcs"])
@pytest.mark.parametrize("family", ["poisson", "gaussian"])
@pytest.mark.parametrize("rows", [40, 4000])
def test_a_yes_or_no_outcome_stays_so_under_any_family(rng, family, method, rows):
    data = people(rng, rows).assign(y=lambda d: 1.0 * (rng.random(rows) < 0.4 + 0.3 * d["g"]))
    gapped = punched(data, rng, y=0.2 + 0.3 * data["g"])
    imps = lc.impute(gapped, lc.GLM("y ~ g", family, robust=True), method=method, **RUN)
    assert set(pd.concat(list(imps))["y"]) == {0, 1}
    assert_within(pd.concat(list(imps))["y"].mean(), 0.55, np.sqrt(0.25 / gapped["y"].count()))


@pytest.mark.parametrize(("rows", "share"), [(100, 0.15), (300, 0.05), (300, 0.15), (1000, 0.1)])
def test_a_mostly_zero_column_gets_possible_values_from_its_kernel(rng, rows, share):
    data = people(rng, rows).assign(x=np.where(rng.random(rows) < share, 1.0 + rng.poisson(9, rows), 0))
    data = punched(OUTCOMES["binomial"](rng, data, 0.08 * data["x"]), rng, x=0.25)
    imps = lc.impute(data, model_of("binomial"), method="smc", seed=1)
    assert imps.to_long()["x"].max() < 5 * data["x"].max()


@pytest.mark.parametrize("kind", ["number", "count", "two levels", "ordered", "unordered"])
def test_a_tree_by_name_keeps_a_curve_for_any_type_and_gives_observed_values(rng, kind):
    z = rng.uniform(-2, 2, 4000)
    size = z**2 + rng.normal(0, 0.5, len(z))
    grade = np.digitize(size, [0.5, 2])
    x = {
        "number": size,
        "count": rng.poisson(z**2),
        "two levels": np.where(size > 1, "high", "low"),
        "ordered": pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True),
        "unordered": np.array(["mid", "low", "high"])[grade],
    }[kind]
    whole = pd.DataFrame({"x": x, "z": z})
    data = punched(whole, rng, x=expit(z))
    imps, gaps = lc.impute(data, conditionals={"x": TREE}, m=20, seed=1), data["x"].isna()
    assert_completes(data, imps[0])
    assert set(imps[0]["x"]) <= set(data["x"])

    def weighed(frame):
        values = frame["x"].astype(float) if kind in ("number", "count") else frame["x"] == "high"
        return (values * (z**2 - 4 / 3))[gaps].mean()

    drawn = np.array([weighed(frame) for frame in imps])
    # If the imputations are proper, the truth is one more of them.
    assert_within(drawn.mean(), weighed(whole), drawn.std(ddof=1))


def test_delta_adds_to_a_number_and_tilts_a_categorys_odds(rng):
    data = punched(people(rng, 6000), rng, x=0.3, g=0.3)

    def drawn(name, delta):
        stated = {name: lc.Conditional(family="tree", delta=delta)}
        imps = lc.impute(data[[name, "z"]], conditionals=stated, m=20, seed=1)
        return np.array([frame[name][data[name].isna()] for frame in imps])

    np.testing.assert_allclose(drawn("x", 2.5), drawn("x", 0) + 2.5)
    main, tilted = drawn("g", "0"), drawn("g", 1)
    assert (tilted >= main).all()
    assert_within(logit(tilted.mean()) - logit(main.mean()), 1, 2 / np.sqrt(main.size))


def test_delta_tilts_a_rare_outcome_in_full(rng):
    data = people(rng, 20_000)
    data = punched(OUTCOMES["binomial"](rng, data, 0.7 * data["x"] - 3), rng, y=0.4)
    model, gaps = lc.GLM("y ~ x + z", "binomial", robust=True), data["y"].isna()
    imps = lc.impute(data, model, conditionals={"y": lc.Conditional(delta=2)}, **RUN)
    risks = np.array([frame["y"][gaps].mean() for frame in imps])
    # The observed rows tell the log odds to within 0.04, and so this risk to within 0.008.
    assert_within(risks.mean(), expit(0.7 * data["x"][gaps] - 1).mean(), 0.008 * np.sqrt(1 + 2 / 5))


def test_a_sensitivity_analysis_passes_through_the_main_one_on_the_formulas_scale(air):
    model = lc.GLM("Temp ~ log(Ozone) + Wind", robust=True)
    main = lc.impute(air, model, m=3, seed=1)
    shifted = lc.impute(air, model, conditionals={"Ozone": lc.Conditional(delta=1)}, m=50, seed=1)
    assert families(shifted) == families(main) == {"Ozone": "tree"}
    logs = [np.log(pd.concat(list(imps))["Ozone"]).mean() for imps in (main, shifted)]
    assert_within((logs[1] - logs[0]) * len(air) / 37, 1, np.log(air["Ozone"]).std() / np.sqrt(37))


def test_a_gap_beyond_every_donor_follows_the_trend_within_bounds_and_reach(rng):
    data = people(rng, 2000).assign(x=lambda d: 10 + d["z"] + rng.normal(0, 0.1, 2000))
    data = data.assign(x=data["x"].mask(data["z"] > 1), y=rng.normal(size=2000))
    model, (low, high) = lc.GLM("y ~ x + z", robust=True), data["x"].agg(["min", "max"])
    assert high + 0.5 < lc.impute(data, model, **RUN)[0]["x"].max() <= high + (high - low) / 4 + 1e-9
    bounded = lc.impute(data, model, conditionals={"x": lc.Conditional(bounds=(None, 11.5))}, **RUN)
    assert bounded[0]["x"].max() == high


def test_a_skipped_column_takes_donors_under_a_parent_with_gaps(rng):
    data = people(rng, 4000).assign(x=lambda d: d["g"] * rng.gamma(3, size=4000))
    whole = data.assign(y=data["g"] + 0.5 * data["x"] + rng.exponential(size=4000))
    gapped = punched(whole, rng, x=0.3, g=0.2)
    gapped["x"] = gapped["x"].mask(gapped["g"].isna())
    model, skip = lc.GLM("y ~ g + x"), {"x": lc.Conditional(where="g == 1", otherwise=0)}
    imps = lc.impute(gapped, model, conditionals=skip, **RUN | {"m": 20})
    assert families(imps) == {"g": "binomial", "x": "tree"}
    assert all(((frame["x"] > 0) == (frame["g"] == 1)).all() for frame in imps)
    fit = imps.fit()
    assert_within(fit.params, model.fit(whole).params, fit.bse * np.sqrt(fit.table()["fmi"]))


def test_new_rows_get_the_runs_trees_with_or_without_the_outcome(rng):
    data = people(rng, 6000).assign(x=lambda d: d["z"] ** 2 + rng.normal(0, 0.5, 6000))
    whole = data.assign(y=rng.normal(data["x"], 0.5))
    imps = lc.impute(punched(whole[:3000], rng, x=0.3), model_of("gaussian"), **RUN)
    new = whole[3000:].assign(x=np.nan)
    # A draw differs from the truth by twice the conditional variance. Rare tails add a little.
    for rows, variance in ((new, 0.125), (new.drop(columns="y"), 0.25)):
        squares = (imps.apply(rows, seed=1)[0]["x"] - whole["x"][3000:]) ** 2
        assert 0.8 < squares.median() / (0.455 * 2 * variance) < 1.3


@pytest.mark.parametrize("stated", [{"family": "flexible"}, {"family": "lognormal"}, {"between": (0, None)}])
def test_a_column_that_needs_a_density_cannot_run_away_under_a_wrong_model(rng, stated):
    """A normal outcome model would explain each high reading by an extreme covariate."""
    data, model = people(rng, 3000).assign(x=lambda d: np.exp(0.4 * d["x"])), lc.GLM("y ~ x + z")
    whole = data.assign(y=data["x"] + rng.lognormal(size=len(data)))
    with lc.errors.collected_warnings():
        imps = lc.impute(hidden(rng, whole), model, conditionals={"x": lc.Conditional(**stated)}, seed=1)
    assert "times the outcome model" not in imps.plan
    assert "so x has the outcome as a predictor" in imps.plan
    assert stated.get("family") == "lognormal" or imps.to_long()["x"].max() < 1.5 * whole["x"].max()
    fit = imps.fit()
    assert_within(fit.params, model.fit(whole).params, fit.bse * np.sqrt(fit.table()["fmi"]))


def test_an_outcome_that_must_be_drawn_from_a_doubted_model_is_named(air):
    stated = {"Ozone": lc.Conditional(between=(0, 50))}
    with lc.errors.collected_warnings():
        imps = lc.impute(air, lc.GLM("Ozone ~ Solar.R", robust=True), conditionals=stated, **RUN)
    assert families(imps) == {"Ozone": "gaussian", "Solar.R": "tree"}
    assert any(note.startswith("'Ozone' is still drawn from the model") for note in imps.notes)


def test_a_true_curve_that_rests_on_a_tail_keeps_its_kernel_though_the_covariate_misfits(rng):
    kept = 0
    for _ in range(10):
        data = people(rng, 1500).assign(x=lambda d: np.exp(0.3 * d["z"] ** 2 + 0.4 * d["x"]).clip(upper=30))
        data = hidden(rng, data.assign(y=rng.normal(0.02 * data["x"] ** 2)))
        imps = lc.impute(data, lc.GLM("y ~ x + I(x^2) + z"), m=1, iterations=1, seed=1)
        kept += "the model for 'x'" not in imps.plan
    assert kept == 10


def test_with_no_model_only_a_column_that_matching_misfits_takes_a_tree(rng):
    z, w = rng.normal(size=(2, 3000))
    whole = pd.DataFrame({"z": z, "w": w, "x": rng.normal(z * w), "few": rng.normal(z**2)})
    data = punched(whole, rng, x=0.3, few=0.03)
    imps = lc.impute(data, seed=1)
    assert families(imps) == {"x": "tree", "few": "pmm"}
    assert families(lc.impute(data, method="fcs", **RUN))["x"] == "pmm"
    with lc.errors.collected_warnings():
        fit = imps.fit(model := lc.GLM("x ~ z * w"))
    assert_within(fit.params, model.fit(whole).params, fit.bse)


def test_with_no_model_linear_relations_keep_matching(rng):
    runs = (lc.impute(punched(people(rng, 500), rng, x=0.3), m=1, iterations=1, seed=1) for _ in range(20))
    assert sum(families(imps)["x"] == "tree" for imps in runs) <= binom.isf(1e-5, 20, 0.05)


def test_a_tree_is_refused_by_name_where_it_cannot_hold(air):
    with pytest.raises(lc.ModelError, match="does not apply to 'Ozone', as it defines the model's latent"):
        lc.impute(air, lc.Mixture("Ozone ~ Temp"), conditionals={"Ozone": TREE})
    with pytest.raises(lc.ModelError, match="does not apply to 'Ozone'"):
        lc.impute(air, conditionals={"Ozone": lc.Conditional(family="tree", between=(0, 50))})


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_weak_predictors_cost_no_precision_and_a_rare_outcome_keeps_its_prevalence(rng, family):
    """With only outcomes missing, the complete cases are efficient."""
    data, model = people(rng, 10_000), lc.GLM("y ~ g + z", family, robust=True)
    data = punched(OUTCOMES[family](rng, data, np.full(len(data), -3.0)), rng, y=0.4)
    fit, cases = lc.impute(data, model, **RUN | {"m": 40}).fit(), model.fit(data, missing="drop")
    assert_within(fit.params, cases.params, cases.bse * np.sqrt(2 * 0.4 / 40))
    assert_within(np.log(fit.bse / cases.bse), 0, 0.4 * np.sqrt(0.5 / 39))


def test_a_count_with_an_exposure_is_guided_by_its_fitted_mean(rng):
    model, errors = lc.GLM("y ~ x + z", "poisson", exposure="t", robust=True), []
    for _ in range(20):
        data = people(rng, 1000).assign(t=rng.lognormal(size=1000))
        whole = data.assign(y=rng.poisson(data.eval("t * exp(0.5 * x + 0.3 * z)")))
        fit = lc.impute(punched(whole, rng, y=0.4), model, **RUN).fit()
        errors.append(((fit.params - model.fit(whole).params) / fit.bse)["x"])
    assert abs(np.mean(errors)) < 0.5


@pytest.mark.parametrize("delta", [-3, 0.01, 1])
@pytest.mark.parametrize("kind", ["ordinal", "multinomial", "poisson", "root"])
def test_delta_gives_an_outcome_only_values_that_it_can_have_and_moves_it_one_way(rng, kind, delta):
    data = people(rng, 1000)
    data = punched(OUTCOMES["poisson" if kind == "root" else kind](rng, data, data["x"]), rng, y=0.4)
    model = lc.GLM("sqrt(y) ~ x", robust=True) if kind == "root" else lc.GLM("y ~ x", kind, robust=True)
    with lc.errors.collected_warnings():
        imps = lc.impute(data, model, conditionals={"y": lc.Conditional(delta=delta)}, **RUN)
    drawn = imps[0]["y"][data["y"].isna()]
    if kind in ("ordinal", "multinomial"):
        assert set(drawn) <= {0, 1, 2}
    assert (drawn >= 0).all()
    assert kind == "root" or (drawn % 1 == 0).all()
    assert abs(delta) < 1 or np.sign(drawn.mean() - data["y"].mean()) == np.sign(delta)


@pytest.mark.parametrize("bounds", [None, (0, 1)])
def test_a_far_gap_stays_where_the_formula_exists(rng, bounds):
    odds = rng.normal(0, 2, 1000)
    data = pd.DataFrame({"p": np.where(np.abs(odds) > 3, np.nan, expit(odds)), "y": rng.normal(odds, 0.1)})
    model = lc.GLM("y ~ log(p / (1 - p))", robust=True)
    imps = lc.impute(data, model, conditionals={"p": lc.Conditional(bounds=bounds)}, **RUN)
    assert all(frame["p"].between(0, 1, inclusive="neither").all() for frame in imps)


def test_a_kernel_whose_values_stray_is_judged_more_strictly(rng):
    """An effect that levels off makes the kernel invent extremes, which then hide the curve."""
    model, beyond = lc.Cox("Surv(t, y) ~ x + z"), []
    for seed in range(10):
        data = people(rng, 1500)
        whole = timed(rng, data, 0.8 * data["x"] - 1).assign(
            x=np.exp(0.7 * data["x"]), z=np.exp(0.7 * data["z"])
        )
        imps = lc.impute(hidden(rng, whole), model, m=5, iterations=10, seed=seed)
        beyond.append(imps.to_long()["x"].max() / whole["x"].max())
    assert max(beyond) < 1.5


def test_a_kernel_that_passes_its_trial_and_then_runs_away_is_replaced(rng, monkeypatch):
    monkeypatch.setattr(lc.imputation.checks.misfit, "found", lambda *_: ())
    data = people(rng, 2000).assign(x=lambda d: np.exp(0.5 * d["x"]))
    whole = data.assign(y=0.2 * data["x"] + rng.lognormal(0, 1.5, len(data)))
    imps = lc.impute(hidden(rng, whole), lc.GLM("y ~ x + z"), m=3, iterations=60, seed=1)
    assert imps.plan.startswith("the outcome's likelihood drives 'x' far beyond its values, so x takes")
    assert imps.to_long()["x"].max() < 1.5 * whole["x"].max()


@pytest.mark.parametrize("levels", [2, 5, 20])
def test_a_category_is_not_extrapolated_beyond_its_donors(rng, levels):
    """As with a stage of puberty that is never recorded in infants. How far beyond must then not matter."""
    age, is_young = rng.uniform(8, 20, 600), np.arange(600) < 200
    height = 5 * age + rng.normal(0, 2, 600)
    stage = pd.qcut(age + rng.normal(size=600), levels, labels=[f"s{k}" for k in range(levels)])

    def imputed(young_age):
        data = pd.DataFrame({"age": age, "height": height, "stage": pd.Series(stage).mask(is_young)})
        data.loc[is_young, ["age", "height"]] = young_age, 5 * young_age
        return np.array(
            [frame["stage"].cat.codes for frame in lc.impute(data, conditionals={"stage": TREE}, **RUN)]
        )

    np.testing.assert_array_equal(imputed(5.0), imputed(1.0))


@pytest.mark.parametrize("outcome", ["y", "log(y)"])
def test_the_outcomes_delta_does_not_spread_to_a_covariates_donors(rng, outcome):
    """Its gaps are completely at random, so their shift says nothing of any covariate."""
    data = people(rng, 4000)
    y = rng.normal(data["x"] + 0.3 * data["x"] ** 2)
    gapped = punched(data.assign(y=y if outcome == "y" else np.exp(y)), rng, x=0.3, y=0.4)
    model = lc.GLM(f"{outcome} ~ x + I(x^2) + z", robust=True)
    imps = lc.impute(gapped, model, conditionals={"y": lc.Conditional(delta=3)}, **RUN)
    both = gapped["x"].isna() & gapped["y"].isna()
    errors = imps[0]["x"][both] - data["x"][both]
    assert_within(errors.mean(), 0, errors.sem())


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_the_highest_counts_take_their_covariate_from_the_right_end(rng, family):
    for _ in range(10):
        data = people(rng, 10_000).assign(t=rng.lognormal(size=10_000))
        whole = data.assign(y=rng.poisson(data["t"] * rng.exponential(np.exp(1 + data["x"]))))
        gapped = punched(whole, rng, x=0.1 + 0.7 * whole["y"].rank(pct=True))
        with lc.errors.collected_warnings():
            imps = lc.impute(gapped, lc.GLM("y ~ x + z", family, exposure="t", robust=True), **RUN)
        highest = whole["y"].nlargest(5).index
        assert min(frame["x"][highest].min() for frame in imps) > -2


def test_a_count_far_beyond_the_donors_takes_a_covariate_from_the_right_end(rng):
    data = people(rng, 5000)
    whole = data.assign(y=rng.poisson(rng.gamma(2, np.exp(1 + data["x"]))))
    whole.loc[:19, "y"] = 30 * whole["y"].max()
    gapped = punched(whole, rng, x=np.where(whole.index < 20, 1, 0.3))
    with lc.errors.collected_warnings():
        imps = lc.impute(gapped, lc.GLM("y ~ x + z", "negative_binomial", robust=True), **RUN)
    assert min(frame["x"][:20].min() for frame in imps) > 0
