"""Calls that could run to a plausible number while meaning something other than what was asked."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import lacunar as lc
from support import assert_within, expit, punched

SHORT = {"m": 2, "iterations": 2, "seed": 1}


@pytest.fixture
def study(rng):
    frame = pd.DataFrame(rng.normal(size=(200, 4)), columns=["x", "w", "v", "y"])
    frame = frame.assign(time=rng.exponential(size=200), event=np.arange(200) % 2, pair=np.arange(200) // 2)
    return punched(frame, rng, x=0.3)


CODINGS = [(0, 1), (1, 0), (2, 1), ("alive", "dead"), ("living", "dead")]


@pytest.mark.parametrize(("no", "yes"), CODINGS)
@pytest.mark.parametrize(
    ("model", "method", "family"),
    [
        (lambda event: lc.Cox(f"Surv(time, {event}) ~ 1"), "smc", None),
        (lambda event: lc.Cox(f"Surv(time, {event}) ~ 1"), "fcs", None),
        (lambda event: lc.GLM(f"I({event}) ~ 1", "poisson", exposure="time"), "smc", None),
        (lambda event: lc.GLM(f"I({event}) ~ 1", "binomial"), "smc", None),
        (lambda event: lc.GLM(f"I({event}) ~ 1", "binomial"), "fcs", None),
        (lambda event: lc.GLM(f"I({event}) ~ 1", "binomial"), "fcs", "binomial"),
    ],
)
def test_delta_raises_the_odds_of_the_models_event_however_it_is_coded(rng, no, yes, model, method, family):
    data = pd.DataFrame({"status": [no, yes, None, None] * 1000, "time": rng.exponential(size=4000)})
    conditionals = {"status": lc.Conditional(family=family, delta=1.5)}
    imps = lc.impute(data, model(f"status == {yes!r}"), method=method, conditionals=conditionals, m=1, seed=1)
    share = expit(1.5)
    error = share * (1 - share) * np.sqrt(2 * 4 / 2000 + 1 / (2000 * share * (1 - share)))
    assert_within((imps[0]["status"][data["status"].isna()] == yes).mean(), share, error)
    assert any(f"delta adds to the log odds of {yes!r}" in note for note in imps.notes)


@pytest.mark.parametrize(
    ("labels", "ordered", "words", "raised"),
    [
        ("ba", False, "'a' against 'b'", "a"),
        ("cab", False, "each other level against 'c'", "ab"),
        ("cab", True, "a higher level", "b"),
    ],
)
def test_a_note_says_which_levels_delta_raises(rng, labels, ordered, words, raised):
    values = pd.Categorical([*labels, None] * 300, list(labels), ordered)
    data = pd.DataFrame({"g": values, "x": rng.normal(size=len(values))})
    imps = lc.impute(data, conditionals={"g": lc.Conditional(delta=20)}, **SHORT)
    assert f"For 'g', delta adds to the log odds of {words}." in imps.notes
    assert set(imps[0]["g"][data["g"].isna()]) == set(raised)


def test_delta_on_an_event_with_several_codes_is_refused(study, rng):
    data = punched(study.assign(event=np.arange(200) % 3), rng, event=0.2)
    with pytest.raises(lc.ModelError, match="'event' does not take just two values"):
        lc.impute(data, lc.Cox("Surv(time, event == 1) ~ w"), conditionals={"event": lc.Conditional(delta=1)})


@pytest.mark.parametrize(
    ("model", "first", "otherwise"),
    [
        (lc.Cox("Surv(time, event) ~ w"), 1, 0),
        (lc.Cox("Surv(time, event) ~ w"), 0, 2),
        (lc.GLM("event ~ w", "poisson", exposure="time"), 0, 2),
        (lc.GLM("event ~ w", "binomial"), 0, -1),
    ],
)
def test_otherwise_cannot_add_a_code_to_a_binary_outcome(study, rng, model, first, otherwise):
    data = punched(study.assign(event=study["event"] + first), rng, event=0.3)
    with pytest.raises(lc.ModelError, match=r"'event' is coded .* a third code"):
        lc.impute(data, model, conditionals={"event": lc.Conditional(where="v > 0", otherwise=otherwise)})


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "model",
    [
        lambda formula: lc.GLM(formula, "binomial"),
        lambda formula: lc.ConditionalLogit(formula, strata="pair"),
    ],
)
def test_an_outcome_that_the_alphabet_chose_warns(study, dtype, model):
    def fit(formula, no, yes, dtype=dtype):
        return model(formula).fit(study.assign(s=study["event"].map({0: no, 1: yes}).astype(dtype))).params

    expected = fit("event ~ w", "", "")
    with pytest.warns(lc.LacunarWarning, match="s == 'control', only because .* s == 'case'"):
        np.testing.assert_allclose(fit("s ~ w", "control", "case"), -expected, atol=1e-8)
    for stated in (
        fit("s == 'case' ~ w", "control", "case"),
        fit("s ~ w", "No", "Yes"),
        fit("s ~ w", "control", "case", pd.CategoricalDtype(["control", "case"])),
    ):
        np.testing.assert_allclose(stated, expected, atol=1e-8)


def test_a_text_event_is_not_guessed_in_the_remedy(study):
    data = study.assign(**{"vital status": study["event"].map({0: "living", 1: "dead"})})
    with pytest.raises(lc.DataError, match="`vital status` == 'dead' or `vital status` == 'living'"):
        lc.Cox("Surv(time, `vital status`) ~ w").fit(data)


@pytest.mark.parametrize(
    "model",
    [
        lc.Cox("Surv(time, event) ~ w + w:log(time)"),
        lc.Cox("Surv(time / 365, event) ~ time"),
        lc.Cure("Surv(time, event) ~ w", incidence="I(time > 1)"),
        lc.Cure("Surv(time, event) ~ log(time)", baseline="weibull"),
    ],
)
def test_the_follow_up_time_is_no_predictor(study, model):
    with pytest.raises(lc.ModelError, match="follow-up time 'time"):
        model.fit(study)


def test_the_start_of_follow_up_is_a_predictor(study):
    data = study.assign(exit=study["w"] + study["time"])
    fits = [lc.Cox(f"Surv({time}, event) ~ w").fit(data).params for time in ("exit - w", "time")]
    np.testing.assert_allclose(*fits)


@pytest.mark.parametrize(
    ("imputing", "analysis", "absent"),
    [
        ("y ~ x", "y ~ x + w", "'w'"),
        ("y ~ x", "v ~ x", "'v'"),
        ("y ~ x", "y ~ x * w", "'w' and 'x:w'"),
        ("y ~ x + w", "y ~ x + I(x^2)", "'I(x ^ 2)'"),
        (None, "y ~ x * w", "'x:w'"),
        (None, "y ~ scale(x) + w + C(event)", None),
        ("y ~ x * w", "y ~ w:x", None),
        ("y ~ bs(x, df=4)", "y ~ x + I(x^2)", None),
        ("y ~ x", "y ~ w * v", None),
    ],
)
def test_an_analysis_that_the_imputation_did_not_foresee_is_noted(study, imputing, analysis, absent):
    notes = lc.impute(study, imputing and lc.GLM(imputing), **SHORT).fit(lc.GLM(analysis)).notes
    assert [note.partition(", which")[0] for note in notes] == (
        [f"The imputation did not allow for {absent}"] if absent else []
    )


def test_rows_that_another_package_drops_are_noted(study, rng):
    data = punched(study, rng, v=0.2)
    imps = lc.impute(data, lc.GLM("y ~ x"), **SHORT)
    assert imps.fit(lambda frame: smf.ols("y ~ x", frame).fit()).notes == []
    assert imps.fit(lambda frame: smf.ols("v ~ x", frame).fit()).notes == [
        f"A fit used {data['v'].count()} of the 200 rows. 'v' was not imputed."
    ]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
@pytest.mark.parametrize("model", [None, lc.GLM("y ~ x")])
def test_stacked_imputations_are_not_taken_for_data(study, tmp_path, suffix, model):
    lc.export(lc.impute(study, **SHORT), tmp_path / f"long.{suffix}")
    with pytest.raises(lc.DataError, match="stacked imputations"):
        lc.impute(lc.read(tmp_path / f"long.{suffix}"), model)


@pytest.mark.parametrize("labels", [["NA", "F"], ["", "F"], [" ", "F"]])
def test_a_level_that_looks_like_a_gap_is_noted(study, labels):
    (note,) = lc.GLM("y ~ sex").fit(study.assign(sex=labels * 100)).notes
    assert f"In 'sex', {labels[0]!r} counts as a level" in note


def test_a_level_given_as_alpha_warns(study):
    with pytest.warns(lc.LacunarWarning, match=r"a 5% interval. For 95%, use alpha=0.05"):
        lc.GLM("y ~ w").fit(study).conf_int(0.95)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: lc.GLM("event ~ w", "poisson", offset="log(time)").fit(data), "an expression"),
        (lambda data: lc.sensitivity(data, lc.GLM("y ~ x"), "x", [0, 1]), 'term="delta"'),
        (lambda data: lc.GLM("y ~ id").fit(data.assign(id=data.index.astype(str))), "'id' takes 199"),
        (lambda data: lc.GLM("y ~ BMI (kg/m2)").fit(data.assign(**{"BMI (kg/m2)": 1})), r"`BMI \(kg/m2\)`"),
        (lambda data: lc.Cox("Surv(time, event) ~ w + cluster(pair)").fit(data), "a cluster= column"),
        (lambda data: lc.Cox("Surv(time, event) ~ w + frailty(pair)").fit(data), "give imps.fit a function"),
        (lambda data: lc.GLM("y ~ sqr(w)").fit(data), r"'sqrt'\?$"),
        (
            lambda data: lc.cook_kosorok(data, lc.Cox("Surv(time, event) ~ w"), {"event": "w"}),
            "event's alone",
        ),
    ],
)
def test_a_remedy_leads_the_right_way(study, call, message):
    with pytest.raises(lc.LacunarError, match=message):
        call(study)
