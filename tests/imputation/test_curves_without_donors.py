"""A curve or a product in a column that cannot take donors, once the model is doubted."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import assert_as_if_complete, punched

RUN, ROWS = {"m": 10, "seed": 1}, 4000
UNDER_A_LIMIT = {"x": lc.Conditional(between=(None, 0.7))}
SQUARE, PRODUCT = "log(x) + I(log(x)^2) + g", "log(x) * g"


def cohort(rng, terms=SQUARE):
    logged, g, site = rng.normal(size=ROWS), rng.integers(0, 2, ROWS), np.arange(ROWS) % 40
    eta = 0.3 * logged + (0.25 * logged**2 if terms == SQUARE else 0.8 * logged * g)
    data = pd.DataFrame({"x": np.exp(logged), "g": g, "site": site, "w": rng.uniform(1, 2, ROWS)})
    return data.assign(y=rng.normal(eta)), eta


def undetected(data):
    return data.assign(x=data["x"].where(data["x"] > 0.7))


@pytest.mark.parametrize("terms", [SQUARE, PRODUCT])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"robust": True}, {}),
        ({"weights": "w"}, {}),
        ({"weights": "w", "cluster": "site"}, {}),
        ({"robust": True}, {"groups": "site"}),
        ({"robust": True}, {"auxiliary": ["marker"]}),
        ({"robust": True}, {"by": "g"}),
    ],
    ids=["robust", "weights", "survey", "groups", "auxiliary", "by"],
)
def test_sandwich_errors_do_not_flatten_a_term_under_a_limit(rng, terms, design, options):
    whole, _ = cohort(rng, terms)
    if "site" in (design | options).values():
        whole["y"] += rng.normal(0, 0.5, 40)[whole["site"]]
    whole["marker"] = rng.normal(whole["y"])
    model = lc.GLM(f"y ~ {terms}", **design)
    imps = lc.impute(undetected(whole), model, conditionals=UNDER_A_LIMIT, **options, **RUN)
    assert "so x has a wider outcome model" in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("outcome", ["logistic", "cox", "counts", "rates", "risks", "heavy tails"])
def test_each_kind_of_outcome_keeps_a_square(rng, outcome):
    data, eta = cohort(rng)
    eta, formula = eta.clip(max=3), f"y ~ {SQUARE}"
    if outcome == "cox":
        onset = rng.exponential(np.exp(-eta))
        whole = data.assign(y=onset.clip(max=2), event=onset < 2)
        model = lc.Cox(f"Surv(y, event) ~ {SQUARE}", robust=True)
    else:
        y, family, options = {
            "logistic": (1 * (rng.logistic(2 * eta - 1) > 0), "binomial", {}),
            "counts": (rng.poisson(rng.gamma(2, np.exp(eta))), "poisson", {}),
            "rates": (rng.poisson(data["w"] * np.exp(eta)), "poisson", {"exposure": "w"}),
            "risks": (1 * (rng.logistic(2 * eta - 1) > 0), "gaussian", {}),
            "heavy tails": (eta + rng.standard_t(3, ROWS), "gaussian", {}),
        }[outcome]
        whole, model = data.assign(y=y), lc.GLM(formula, family, robust=True, **options)
    imps = lc.impute(undetected(whole), model, conditionals=UNDER_A_LIMIT, **RUN)
    assert ("wider" in imps.plan) == (outcome not in ("logistic", "cox"))
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_other_columns_and_the_outcome_still_take_donors(rng):
    whole, model = cohort(rng)[0], lc.GLM(f"y ~ {SQUARE}", robust=True)
    imps = lc.impute(punched(undetected(whole), rng, g=0.2, y=0.2), model, conditionals=UNDER_A_LIMIT, **RUN)
    assert imps.summary()["family"].to_dict() == {"x": "flexible", "g": "tree", "y": "tree"}
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_an_auxiliary_of_an_incomplete_outcome_does_not_flatten_the_square(rng):
    whole, model = cohort(rng)[0], lc.GLM(f"y ~ {SQUARE}", robust=True)
    whole["marker"] = rng.normal(whole["y"], 0.4)
    data = punched(undetected(whole), rng, y=0.4)
    imps = lc.impute(data, model, conditionals=UNDER_A_LIMIT, auxiliary=["marker"], **RUN)
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("side", [-1, 1])
def test_a_tail_that_limits_hold_is_given_no_other_end(rng, side):
    """An end at one side bends the flexible scale at the other, which is where the gaps are."""
    x, g = rng.normal(size=6000), np.arange(6000) % 2
    whole, model = pd.DataFrame({"x": x, "g": g, "y": rng.normal(x)}), lc.GLM("y ~ x * g", robust=True)
    stated = {"x": lc.Conditional(between=(None, 0)[::side])}
    imps = lc.impute(whole.assign(x=whole["x"].where(side * x > 0)), model, conditionals=stated, **RUN)
    assert ("below" if side > 0 else "above") not in imps.plan
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("robust", [True, False], ids=["doubted", "the skipped column takes donors"])
def test_the_parent_of_a_skip_pattern_keeps_its_product(rng, robust):
    smokes, z = rng.integers(0, 2, 1500), rng.normal(size=1500)
    whole = pd.DataFrame({"smokes": smokes, "z": z, "packs": smokes * rng.gamma(4, 2, 1500)})
    whole["y"] = rng.normal(smokes * z + 0.05 * whole["packs"])
    data, model = punched(whole, rng, smokes=0.4), lc.GLM("y ~ smokes * z + packs", robust=robust)
    stated = {"packs": lc.Conditional(where="smokes == 1", otherwise=0, family=None if robust else "tree")}
    imps = lc.impute(
        data.assign(packs=data["packs"].where(data["smokes"].notna())), model, conditionals=stated, **RUN
    )
    assert any("that term may be biased" in note for note in imps.notes)
    assert_as_if_complete(imps.fit(), model.fit(whole))


@pytest.mark.parametrize("fault", ["spread", "hazards"])
def test_a_kernel_that_still_misfits_warns(rng, fault):
    data, eta = cohort(rng, PRODUCT)
    if fault == "spread":
        data, model = data.assign(y=rng.normal(eta, 0.4 + 2 * data["g"])), lc.GLM(f"y ~ {PRODUCT}")
    else:
        data = data.assign(y=rng.exponential(np.exp(-eta)) ** (0.4 + data["g"]), event=1)
        model = lc.Cox(f"Surv(y, event) ~ {PRODUCT}", robust=True)
    with pytest.warns(lc.LacunarWarning, match=f"Donors cannot serve for 'x'.*{fault}"):
        lc.impute(undetected(data), model, conditionals=UNDER_A_LIMIT, m=2, iterations=2, seed=1)


def test_a_screen_keeps_a_square_under_its_limits(rng):
    whole, model = cohort(rng)[0], lc.GLM("y ~ log(exposure) + I(log(exposure)^2)", robust=True)
    found = lc.screen(undetected(whole), model, exposures=["x"], limits={"x": 0.7}, **RUN).loc["x"]
    apart = found["estimate"] - model.fit(whole.rename(columns={"x": "exposure"})).params[found.index]
    assert (apart.abs() < 4.4 * found["std_error"] * np.sqrt(found["fmi"].clip(0.1))).all()


def test_a_stated_family_keeps_the_square_and_is_told_of_donors(rng):
    whole, model = cohort(rng)[0], lc.GLM(f"y ~ {SQUARE}", robust=True)
    with pytest.warns(lc.LacunarWarning, match="may be biased. Leave out its"):
        imps = lc.impute(
            punched(whole, rng, x=0.3), model, conditionals={"x": lc.Conditional(family="lognormal")}, **RUN
        )
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_a_model_with_no_wider_form_warns(rng):
    data, _ = cohort(rng)
    data["y"] += rng.lognormal(size=ROWS) + rng.normal(size=40)[data["site"]]
    model = lc.LinearMixed(f"y ~ {SQUARE}", groups="site")
    with pytest.warns(lc.LacunarWarning, match='may be biased. Compare with method="smc"'):
        lc.impute(undetected(data), model, conditionals=UNDER_A_LIMIT, m=2, iterations=2, seed=1)


@pytest.mark.parametrize(
    ("terms", "is_curved"),
    [
        ("x + I(w^2) * g", False),
        ("log(x)", False),
        ("I(x^2)", True),
        ("x + log(x)", True),
        ("ns(x, 3)", True),
        ("x:w", True),
        ("I(x / w)", True),
    ],
)
def test_what_counts_as_a_curve(rng, terms, is_curved):
    model, data = lc.GLM(f"y ~ {terms}", robust=True), undetected(cohort(rng)[0][:500])
    # The outcome follows none of these.
    with lc.errors.collected_warnings():
        imps = lc.impute(data, model, conditionals=UNDER_A_LIMIT, m=2, iterations=2, seed=1)
    assert ("wider" in imps.plan) == is_curved
    assert ("has the outcome as a predictor" in imps.plan) != is_curved


def test_new_rows_are_drawn_under_the_wider_model_whatever_their_outcome(rng):
    whole, model = cohort(rng)[0], lc.GLM(f"y ~ {SQUARE}", robust=True)
    imps = lc.impute(undetected(whole), model, conditionals=UNDER_A_LIMIT, **RUN)
    outcomes = np.repeat([-1.0, 4.0, 1e3, np.nan], 100)
    new = pd.DataFrame({"x": np.nan, "g": 0, "y": outcomes})
    with lc.errors.collected_warnings():
        drawn = imps.apply(new, seed=1)[0]
        without = imps.apply(new.drop(columns="y"), seed=1)[0]
    assert drawn["x"].between(0, 0.7).all()
    assert without["x"].between(0, 0.7).all()
    assert drawn["y"].notna().all()
    # Under the limit, only the far arm of the U explains a high outcome.
    assert drawn["x"][100:200].median() < drawn["x"][:100].median() / 2


def test_the_report_says_what_was_done(rng, tmp_path):
    model, data = lc.GLM(f"y ~ {SQUARE}", robust=True), undetected(cohort(rng)[0][:500])
    lc.report(lc.impute(data, model, conditionals=UNDER_A_LIMIT, m=2, seed=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "a more flexible regression on the same terms" in page
    assert "Regressions on the outcome" not in page
