"""Imputation under a mixed model for repeated measures: at random, by reference, and with a delta."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import after
import lacunar as lc
import trials
from support import ERRORS, assert_completes, assert_within, expit, largest_inflation, se_error

MODEL = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
MONTHS = [2, 3, 5, 8]
JUMP = lc.Reference("treatment", "TAU")


@pytest.fixture
def trial():
    return lc.datasets.load("btheb")


def covariance_of(fit, arm):
    own = {
        name.split("/")[-1]: value
        for name, value in fit.components.items()
        if name.startswith((arm, "var", "cor"))
    }
    spreads, correlations = np.sqrt([own[f"variance({month})"] for month in MONTHS]), np.eye(4)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        correlations[i, j] = correlations[j, i] = own[f"correlation({MONTHS[i]}, {MONTHS[j]})"]
    return correlations * np.outer(spreads, spreads)


def conditional_means(data, model, strategy, picked=None):
    """The data with each gap's expectation under the fit to the observed rows."""
    fit, filled = model.fit(data, missing="drop"), []
    data = data.assign(
        own=fit.predict(data)["estimate"], control=fit.predict(data.assign(treatment="TAU"))["estimate"]
    )
    for subject, rows in data.groupby("id"):
        y, own, control = rows[["bdi", "own", "control"]].to_numpy().T.copy()
        seen, sigma = ~np.isnan(y), covariance_of(fit, rows["treatment"].iloc[0])
        y[~seen] = (own + sigma[:, seen] @ np.linalg.solve(sigma[seen][:, seen], (y - own)[seen]))[~seen]
        k = np.flatnonzero(seen).max(initial=-1) + 1
        if strategy and (picked is None or subject in picked):
            gained = (own - control)[k - 1] if k and strategy == "increments" else 0
            before, sigma = control if strategy == "copy" else own, covariance_of(fit, "TAU")
            y[k:] = control[k:] + gained + sigma[k:, :k] @ np.linalg.solve(sigma[:k, :k], (y - before)[:k])
        filled.append(y)
    return data.assign(bdi=np.concatenate(filled))


ANCOVA = lc.GLM("bdi ~ bdi_pre + treatment")


@pytest.mark.parametrize("strategy", [None, "jump", "copy", "increments"])
def test_each_strategy_gives_its_conditional_mean_estimate(strategy, trial):
    reference = strategy and replace(JUMP, strategy=strategy)
    imps = lc.impute(trial, MODEL, reference=reference, m=1500, seed=1)
    pooled = imps.fit(ANCOVA, where="month == 8").table().loc["treatment[T.TAU]"]
    expected = ANCOVA.fit(conditional_means(trial, MODEL, strategy), where="month == 8").params[
        "treatment[T.TAU]"
    ]
    assert pooled["mc_error"] < 0.04
    assert_within(pooled["estimate"], expected, pooled["mc_error"])


@pytest.mark.parametrize("strategy", [None, "jump", "copy", "increments"])
def test_each_gap_has_its_conditional_mean_with_three_arms_and_their_own_covariances(strategy, rng):
    """The trial is so large that the parameters' posterior mean is their estimate."""
    data = trials.trial(rng, 2400)[1].rename(columns={"baseline": "bdi_pre"})
    data["treatment"] = np.where(data["arm"] == 0, "TAU", np.where(data["id"] % 4 == 1, "low", "high"))
    data["bdi"] += np.where(data["treatment"] == "high", rng.normal(-2 * data["month"], 9), 0)
    # Some come back after a gap, and some have no outcome at all.
    data["bdi"] = data["bdi"].mask((rng.random(len(data)) < 0.1) | (data["id"] % 23 == 0))
    data["reason"] = np.where((data["id"] % 3 > 0) & (data["month"] == 8), "toxicity", None)
    model, picked = replace(MODEL, by="treatment"), set(data["id"][data["id"] % 3 > 0])
    reference = strategy and lc.Reference("treatment", "TAU", strategy, where="reason == 'toxicity'")
    imps, gaps = lc.impute(data, model, reference=reference, m=60, seed=1), data["bdi"].isna()
    errors = pd.DataFrame([done["bdi"] for done in imps]).T.sub(
        conditional_means(data, model, strategy, picked)["bdi"], axis=0
    )
    by_cell = errors[gaps].groupby([data["treatment"], data["month"], data["id"].isin(picked)]).mean()
    assert_within(by_cell.mean(axis=1), 0, by_cell.sem(axis=1))
    assert imps[0]["reason"].isna().equals(data["reason"].isna())


@pytest.mark.parametrize("draws", ["posterior", "bootstrap"])
@pytest.mark.parametrize("covariance", ["unstructured", "compound", "ar1"])
def test_imputing_at_random_gives_the_fit_to_the_observed_rows(covariance, draws, rng):
    data = trials.trial(
        rng,
        600,
        trials.COVARIANCE
        if covariance == "unstructured"
        else 80 * np.eye(4) + 30 * (covariance == "compound"),
    )[1]
    model = lc.MMRM(trials.FORMULA, groups="id", visit="month", covariance=covariance)
    pooled, fit = lc.impute(data, model, draws=draws, m=200, seed=1).fit(), model.fit(data, missing="drop")
    assert_within(pooled.params, fit.params, pooled.table()["mc_error"])
    # A bootstrap's variance is a sandwich, which differs from the model's by chance.
    assert_within(pooled.bse, fit.bse, se_error(pooled) * (1 if draws == "posterior" else 2))
    np.testing.assert_allclose(pooled.components, fit.components, rtol=0.02, atol=0.01)


def test_a_delta_is_added_on_top_and_nothing_flows_back(trial):
    trial["bdi_pre"] = trial["bdi_pre"].mask(trial["id"] % 6 == 0)
    run = partial(lc.impute, trial, MODEL, m=2, iterations=5, seed=1)
    delta = {"bdi": lc.Conditional(delta="(treatment == 'BtheB') * month")}
    plain, jumped, shifted = run()[1], run(reference=JUMP)[1], run(reference=JUMP, conditionals=delta)[1]
    expected = trial["bdi"].isna() * (trial["treatment"] == "BtheB") * trial["month"]
    np.testing.assert_allclose(shifted["bdi"] - jumped["bdi"], expected, atol=1e-9)
    assert plain["bdi_pre"].equals(shifted["bdi_pre"])
    assert_completes(trial, shifted)


def test_a_tipping_point_is_where_the_contrasts_interval_reaches_zero(trial):
    first = {
        "month 2": "`treatment[T.TAU]`",
        "month 3": "`treatment[T.TAU]` + `treatment[T.TAU]:C(month)[T.3]`",
    }
    delta = "treatment == 'BtheB'"
    options = {"reference": JUMP, "seed": 1, "iterations": 16}
    found = lc.sensitivity(
        trial,
        MODEL,
        "bdi",
        range(-12, 1),
        term="delta",
        contrast=first,
        conditionals={"bdi": lc.Conditional(delta=delta)},
        **options,
    )
    at = {"bdi": lc.Conditional(delta=f"{found.tipping_point('month 3')} * ({delta})")}
    there = lc.impute(trial, MODEL, conditionals=at, **options).fit().contrast(first)
    assert there.loc["month 3", "conf_low"] == pytest.approx(0, abs=0.01)


def test_a_missing_baseline_has_its_exact_conditional_distribution(rng):
    full, data = trials.trial(rng, 4000)
    noise = rng.normal(0, 10, 4000).repeat(4)
    data = data.assign(bdi=data["bdi"] + 0.6 * (noise - data["baseline"]), baseline=noise)
    is_hidden = data["id"] % 4 < 2
    model = lc.MMRM(trials.FORMULA, groups="id", visit="month")
    imps = lc.impute(data.assign(baseline=data["baseline"].mask(is_hidden)), model, m=4, seed=1)
    residuals = (
        (data["bdi"] - 15).to_numpy().reshape(-1, 4)
        - trials.TREND
        - np.outer(full["arm"][::4], trials.EFFECT)
    )
    scores = []
    for subject in np.flatnonzero(is_hidden[::4]):
        seen = ~np.isnan(residuals[subject])
        weights = 0.6 * np.linalg.inv(trials.COVARIANCE[seen][:, seen]).sum(axis=0)
        precision = 0.01 + 0.6 * weights.sum()
        scores.append((weights @ residuals[subject, seen] / precision, precision**-0.5))
    mean, spread = np.transpose(scores)
    z = (imps[3]["baseline"][is_hidden].to_numpy()[::4] - mean) / spread
    # The parameters' own error adds about as much again to each variance.
    assert_within(
        [z.mean(), z.var(), np.mean(z * mean) / mean.std()], [0, 1, 0], np.sqrt(np.array([2, 4, 2]) / len(z))
    )


@pytest.mark.parametrize("limits", [{"between": (60, None)}, {"between": (None, 1)}, {"bounds": (2, 49)}])
def test_a_covariate_keeps_its_limits_however_unlikely_the_outcomes_make_them(limits, trial):
    data = trial.assign(bdi_pre=trial["bdi_pre"].mask(trial["id"] % 6 == 0))
    stated = {"bdi_pre": lc.Conditional(family="gaussian", **limits)}
    drawn = lc.impute(data, MODEL, conditionals=stated, m=2, iterations=1, seed=1)[0]["bdi_pre"]
    ((low, high),) = limits.values()
    assert drawn[data["bdi_pre"].isna()].between(low or -np.inf, high or np.inf).all()


def test_an_auxiliary_that_decides_dropout_removes_the_bias(rng):
    full = trials.trial(rng, 3000)[0].assign(frail=rng.normal(size=3000).repeat(4))
    full["bdi"] += full["frail"] * full["month"]
    data = full.assign(bdi=full["bdi"].mask((full["frail"] > 0.3) & (full["arm"] == 1) & (full["month"] > 3)))
    model = lc.MMRM(trials.FORMULA, groups="id", visit="month")
    plain, helped = (
        lc.impute(data, model, auxiliary=one, seed=1).fit().contrast(trials.LAST) for one in ([], ["frail"])
    )
    assert_within(helped["estimate"], trials.EFFECT[-1], helped["std_error"])
    assert (plain["conf_high"] < trials.EFFECT[-1] - 1).all()


def test_a_change_from_baseline_is_imputed_as_the_score_is(trial):
    change = replace(MODEL, formula="I(bdi - bdi_pre) ~ bdi_pre + treatment * C(month)")
    trial["bdi_pre"] = trial["bdi_pre"].mask(trial["id"] % 6 == 0)
    ours, theirs = (
        lc.impute(trial, model, reference=JUMP, m=2, iterations=6, seed=1)[1] for model in (change, MODEL)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_missed_visits_with_no_row_need_add_visits(trial):
    present = trial.dropna()
    for options in ({}, {"reference": JUMP}):
        with pytest.raises(lc.DataError, match=r"no row for 108 missed visits.*add_visits"):
            lc.impute(present, MODEL, **options)
    imps = lc.impute(lc.add_visits(present, groups="id", visit="month"), MODEL, reference=JUMP, m=2, seed=1)
    assert imps[0]["bdi"].notna().sum() == 4 * present["id"].nunique()
    gapped = present.assign(bdi_pre=present["bdi_pre"].mask(present["id"] % 6 == 0))
    assert any("add_visits" in note for note in lc.impute(gapped, MODEL, m=2, seed=1).notes)


def test_what_cannot_be_imputed_by_reference_is_named(trial):
    last_treated = (trial["month"] == 8) & (trial["treatment"] == "BtheB")
    words = trial["month"].map({2: "early", 3: "mid", 5: "late", 8: "end"})
    cases = {
        "'treatment' is never 'placebo'.*'BtheB' and 'TAU'": (
            trial,
            MODEL,
            {"reference": replace(JUMP, control="placebo")},
        ),
        "'treatment' changes within id 1": (
            trial.assign(treatment=trial["treatment"].mask(trial.index == 1, "BtheB")),
            MODEL,
            {},
        ),
        "needs the visits in order": (trial.assign(month=words), MODEL, {}),
        "no effect of 'treatment'": (trial, replace(MODEL, formula="bdi ~ C(month)"), {}),
        "'dose' is decided by 'treatment'": (
            trial.assign(dose=8 * (trial["treatment"] == "BtheB")),
            replace(MODEL, formula="bdi ~ treatment + C(month) + dose:month"),
            {"derived": False},
        ),
        "'bdi' is never observed in some cell": (
            trial.assign(bdi=trial["bdi"].mask(last_treated)),
            MODEL,
            {},
        ),
        "needs an lc.MMRM": (trial, lc.LinearMixed(MODEL.formula, groups="id"), {}),
        "takes only delta": (trial, MODEL, {"conditionals": {"bdi": lc.Conditional(bounds=(0, 63))}}),
        "'sleep' changes over the visits": (
            trial.assign(sleep=np.sin(trial.index)),
            MODEL,
            {"auxiliary": ["sleep"]},
        ),
    }
    for message, (data, model, options) in cases.items():
        with pytest.raises(lc.LacunarError, match=message):
            lc.impute(data, model, **{"reference": JUMP} | options)
    with pytest.warns(lc.LacunarWarning, match="changes nothing"):
        lc.impute(trial, MODEL, reference=replace(JUMP, where="bdi_pre > 99"), m=2, seed=1)


def test_a_saved_run_keeps_its_reference_and_the_report_says_so(trial, tmp_path):
    run = partial(
        lc.impute, trial, MODEL, reference=replace(JUMP, strategy="copy", where="drug == 'No'"), seed=1
    )
    lc.save(run(m=2, iterations=3), tmp_path / "run")
    longer = lc.load(tmp_path / "run").extend(m=1, iterations=2)
    pd.testing.assert_frame_equal(longer.to_long(), run(m=3, iterations=5).to_long())
    assert "copy reference" in longer.plan
    assert "information-anchored" in str(longer.fit())
    lc.report(longer, tmp_path / "report.html")
    assert (
        "imputed by copy reference after dropout (Carpenter, Roger and Kenward 2013)"
        in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize("reference", [JUMP, None])
def test_the_plot_shows_each_arms_observed_and_completed_means(trial, reference):
    imps = lc.impute(trial, MODEL, reference=reference, m=3, seed=1)
    lines = [line.get_ydata() for line in lc.plot.visits(imps).axes[0].lines]
    for data, drawn in ((pd.concat(imps), lines[::2]), (trial, lines[1::2])):
        np.testing.assert_allclose(np.ravel(drawn), data.groupby(["treatment", "month"])["bdi"].mean())


def test_a_missing_baseline_keeps_its_interaction_with_the_arm(rng):
    """The design of `trials.baseline_gaps`, with as many subjects as 80 of its trials."""
    full, data = trials.trial(rng, 16_000, modified=0.4)
    is_hidden = rng.random(16_000) < expit(-0.9 + 0.08 * (full["bdi"].to_numpy()[::4] - 18))
    model = lc.MMRM(f"{trials.FORMULA} + arm:baseline", groups="id", visit="month")
    imps = lc.impute(data.assign(baseline=data["baseline"].mask(is_hidden.repeat(4))), model, m=4, seed=1)
    truth = {trials.LAST: trials.EFFECT[-1], "baseline": 0.6, "`baseline:arm`": 0.4}
    pooled, known = (
        pd.concat(map(fit.contrast, truth)) for fit in (imps.fit(), model.fit(data, missing="drop"))
    )
    assert_within(pooled["estimate"], list(truth.values()), pooled["std_error"])
    inflation = (pooled["std_error"] / known["std_error"]).to_numpy()
    assert ((inflation > 0.9) & (inflation < largest_inflation(is_hidden.mean(), 4))).all(), inflation


def test_a_bootstrap_of_jump_to_reference_has_the_error_of_the_delta_method(rng):
    """Those who leave gain nothing, so the estimate is the effect at random times the share who stay."""
    data = trials.trial(rng, 200, by_outcome=0)[1]
    model = lc.MMRM(trials.FORMULA, groups="id", visit="month")
    effect = model.fit(data, missing="drop").contrast(trials.LAST).iloc[0]
    stays = data.query("arm == 1 and month == 8")["bdi"].notna()
    error = np.hypot(stays.mean() * effect["std_error"], effect["estimate"] * stays.sem())
    resampled = lc.bootstrap(data, model, reference=lc.Reference("arm", 0), replicates=400, seed=1)
    row = resampled.contrast(trials.LAST).iloc[0]
    assert_within(row["estimate"], stays.mean() * effect["estimate"], error / np.sqrt(row["df"]))
    assert_within(np.log(row["std_error"] / error), 0, np.sqrt(0.5 / row["df"]))
    # 80 replicates of `trials.jump` notice errors that are 28% too small, and a bias of half an error.
    assert ERRORS * np.sqrt(0.5 / row["df"]) < -np.log(0.72)
    assert ERRORS / np.sqrt(row["df"]) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [trials.at_random, trials.baseline_gaps, partial(trials.jump, replicates=40)]
)
def test_intervals_cover(design):
    found = after.summary([after.replicate(design, number) for number in range(80)]).drop(
        "Rubin's rules", errors="ignore"
    )
    assert_within(found["coverage"], 0.95, np.sqrt(0.95 * 0.05 / 80))
    assert_within(found["bias"], 0, found["bias_mcse"])
