"""Ordinary inputs at the edges of skips, types, domains and risk sets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
from support import punched


def asked_of_smokers(rng, answers, otherwise):
    smoker = rng.binomial(1, 0.6, 300)
    answer = pd.Series(rng.choice(answers, 300)).where(smoker == 1)
    data = pd.DataFrame({"y": rng.normal(size=300) + smoker, "smoker": smoker, "answer": answer})
    data = punched(data, rng, answer=0.2)
    data.loc[rng.random(300) < 0.15, ["smoker", "answer"]] = None
    return data, lc.Conditional(where="smoker == 1", otherwise=otherwise)


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ smoker + C(answer)")], ids=["fcs", "smc"])
@pytest.mark.parametrize("answers", [["b", "d"], ["b", "d", "f"]], ids=["two", "three"])
@pytest.mark.parametrize("otherwise", ["a", "c", "z"])
def test_a_skipped_label_may_sort_anywhere(rng, model, answers, otherwise):
    data, skip = asked_of_smokers(rng, answers, otherwise)
    for frame in lc.impute(data, model, conditionals={"answer": skip}, m=2, iterations=5, seed=1):
        assert ((frame["answer"] == otherwise) == (frame["smoker"] == 0)).all()


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
@pytest.mark.parametrize("otherwise", [-1, 99])
@pytest.mark.parametrize("method", ["smc", "fcs"])
def test_a_skipped_code_need_be_no_level(rng, family, otherwise, method):
    data, _ = asked_of_smokers(rng, [0.0, 1.0, 2.0], otherwise)
    skip = lc.Conditional(family=family, where="smoker == 1", otherwise=otherwise, fit_where="y > -9")
    model = lc.GLM("y ~ smoker + answer")
    for frame in lc.impute(
        data, model, method=method, conditionals={"answer": skip}, m=2, iterations=5, seed=1
    ):
        assert ((frame["answer"] == otherwise) == (frame["smoker"] == 0)).all()
        assert set(frame["answer"]) == {0, 1, 2, otherwise}


def test_skipped_gaps_do_not_count_as_data_where_a_model_is_fitted(rng):
    asked = rng.random(2000) < 0.5
    x = np.where(asked & (rng.random(2000) < 0.7), rng.normal(10, 1, 2000), np.nan)
    data = pd.DataFrame({"y": rng.normal(size=2000), "asked": asked, "x": x})
    skip = lc.Conditional("1", where="asked", otherwise=0, fit_where="y > -9")
    frame = lc.impute(data, lc.GLM("y ~ x"), conditionals={"x": skip}, m=1, iterations=10, seed=1)[0]
    imputed = frame["x"][asked & np.isnan(x)]
    assert abs(imputed.mean() - 10) < 4.4 * np.sqrt(1 / len(imputed) + 1 / np.isfinite(x).sum())


@pytest.mark.parametrize("condition", ["q{0} == 1", "q{0} in [1, 2]", "q{0} == 1 and q{1} == 1"])
def test_the_plan_of_a_chain_of_skips_grows_no_faster_than_its_designs(rng, condition):
    def plan_size(depth):
        answers = np.cumprod(rng.random((200, depth)) < 0.95, axis=1).astype(float)
        data = pd.DataFrame(answers).add_prefix("q").assign(y=rng.normal(size=200))
        for k in range(depth):
            data.iloc[3 * k : 3 * k + 3, k:depth] = np.nan
        skips = {
            f"q{k}": lc.Conditional(where=condition.format(k - 1, max(k - 2, 0)), otherwise=0)
            for k in range(1, depth)
        }
        imps = lc.impute(data, lc.GLM("y ~ ."), conditionals=skips, m=1, iterations=2, seed=1)
        assert (np.diff(imps[0].iloc[:, :depth], axis=1) <= 0).all()
        return len(imps._setup.schedule.json())

    # Each column has a design of the earlier ones, so twice the depth is four times the size.
    assert plan_size(20) < 4.5 * plan_size(10)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_counts_that_outgrow_their_type_get_a_larger_one_in_every_frame(rng, library):
    counts = [None] * 100 + rng.poisson(118, 200).clip(max=127).tolist()
    data = pd.DataFrame({"x": rng.normal(size=300), "k": pd.array(counts, dtype="Int8")})
    data = pl.from_pandas(data) if library == "polars" else data
    imps = lc.impute(data, conditionals={"k": lc.Conditional(family="poisson")}, m=3, seed=1)
    assert {str(frame["k"].dtype) for frame in [*imps, imps.to_long()]} == {"Int64"}
    assert 127 < imps[0]["k"].max() < 200
    assert any("'k'" in note and "64 bits" in note for note in imps.notes)


DOMAINS = {
    "sqrt(dose)": (0, np.inf),
    "I(dose^0.5)": (0, np.inf),
    "sqrt(2 * dose + 0.1)": (-0.05, np.inf),
    "sqrt(1 - dose)": (-np.inf, 1),
    "sqrt(dose) + sqrt(1 - dose)": (0, 1),
    "log(1.01 - dose)": (-np.inf, 1.01),
    "log1p(dose - 0.99)": (-0.01, np.inf),
}


@pytest.mark.parametrize("family", [None, "gaussian"])
@pytest.mark.parametrize("method", ["fcs", "normal", "latent_normal"])
@pytest.mark.parametrize("terms", DOMAINS)
def test_normal_draws_stay_where_the_formula_exists(rng, terms, method, family):
    data = pd.DataFrame({"set": np.arange(400) // 2, "case": [1, 0] * 200, "dose": rng.random(400)})
    model, stated = lc.ConditionalLogit(f"case ~ {terms}", strata="set"), lc.Conditional(family=family)
    with pytest.warns(lc.LacunarWarning, match="not compatible"):
        imps = lc.impute(
            punched(data, rng, dose=0.3),
            model,
            method=method,
            conditionals={"dose": stated},
            m=3,
            iterations=10,
            seed=1,
        )
    assert all(frame["dose"].between(*DOMAINS[terms]).all() for frame in imps)
    assert np.isfinite(imps.fit().params).all()


def two_cohorts(rng):
    """They never share a risk set, so adding a constant to one cohort's covariate changes nothing."""
    late, x = np.arange(600) >= 300, rng.normal(size=600)
    entry = 100.0 * late + rng.random(600)
    time = entry + 1 + np.minimum(rng.exponential(size=600) * np.exp(-x), 49)
    data = pd.DataFrame({"entry": entry, "time": time.round(1), "event": rng.binomial(1, 0.9, 600), "x": x})
    return data, late


@pytest.mark.parametrize("shift", [45, -45, 200])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_risk_sums_with_late_entry_do_not_cancel(rng, shift, ties):
    data, late = two_cohorts(rng)
    model = lc.Cox("Surv(time, event) ~ x", entry="entry", ties=ties)
    expected, fit = model.fit(data), model.fit(data.assign(x=data["x"] + shift * late))
    np.testing.assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse], rtol=1e-7)
    assert fit.loglik == pytest.approx(expected.loglik, rel=1e-10)
    assert ties.title() in str(fit)


@pytest.mark.parametrize("shift", [45, -45])
def test_a_scan_with_late_entry_does_not_cancel_in_a_covariate_or_a_marker(rng, shift):
    data, late = two_cohorts(rng)
    data["z"], markers = rng.normal(size=600), rng.normal(size=(600, 3))
    shifted = data["x"] + shift * late

    def scanned(frame, covariate, markers):
        model = lc.Cox(f"Surv(time, event) ~ {covariate}", entry="entry")
        return lc.scan(lc.impute(frame, model, m=2, seed=1), markers)[["estimate", "std_error"]]

    np.testing.assert_allclose(
        scanned(data.assign(x=shifted), "x", markers), scanned(data, "x", markers), 1e-5
    )
    np.testing.assert_allclose(scanned(data, "z", shifted.to_frame()), scanned(data, "z", data[["x"]]), 1e-5)


ANALYSES = {
    "stratum": lambda x: lc.Cox(f"Surv(time, event) ~ {x}", strata="site"),
    "time": lambda x: lc.Cox(f"Surv(later, event) ~ {x}"),
    "group": lambda x: lc.LinearMixed(f"time ~ {x}", groups="site"),
    "offset-itself": lambda x: lc.GLM(f"time ~ {x}", offset="x"),
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
@pytest.mark.filterwarnings("ignore:This is a survival analysis")
def test_a_scale_is_that_of_the_observed_values_whatever_else_was_imputed(rng, analysis):
    x, time = rng.lognormal(size=400), rng.exponential(size=400)
    data = pd.DataFrame({"time": time, "event": 1, "site": rng.choice(list("nsew"), 400), "x": x})
    data = punched(data.assign(later=time + rng.random(400)), rng, x=0.4, site=0.05, later=0.05)
    imps = lc.impute(data, m=3, iterations=3, seed=1)
    scaled, plain = (imps.fit(analysis(term)).fits for term in ("scale(x)", "x"))
    units = [a.params["scale(x)"] / b.params["x"] for a, b in zip(scaled, plain, strict=True)]
    assert units == pytest.approx([data["x"].std()] * 3, rel=1e-4)
