import pytest

import lacunar as lc
from support import assert_recovers

LATENT = [(design, mechanism, {}) for design in ("mixed", "cure") for mechanism in "ABCD"]
LATENT += [("mixture", mechanism, {}) for mechanism in "ABC"] + [
    ("mixture", mechanism, {"missing": "y"}) for mechanism in "CD"
]


@pytest.mark.parametrize(("design", "mechanism", "options"), LATENT)
def test_latent_designs_have_the_stated_truth_and_gaps(design, mechanism, options):
    simulation = getattr(lc.simulate, design)(10_000, mechanism, seed=1, **options)
    assert_recovers(simulation.model.fit(simulation.complete), simulation.truth, rather_than=0)
    rows = simulation.complete.assign(gap=simulation.data.isna().any(axis=1))[
        :: 3 if design == "mixed" else 1
    ]
    rows["latent"] = simulation.latent.astype("category" if design == "mixture" else float).array
    terms = " + ".join(
        name.replace("Intercept", "1").removesuffix("[T.2]") for name in simulation.missingness
    )
    # The weakest dependence on a latent variable in any mechanism is 0.3.
    shifted = {name: value + 0.3 for name, value in simulation.missingness.items()}
    assert_recovers(
        lc.GLM(f"gap ~ {terms}", "binomial").fit(rows), simulation.missingness, rather_than=shifted
    )
    assert 0.35 < rows["gap"].mean() < 0.6


@pytest.mark.parametrize("design", ["standard", "interaction", "skewed"])
@pytest.mark.parametrize("mechanism", ["MCAR", "MAR-A", "MAR-B"])
def test_matched_designs(design, mechanism):
    simulation = lc.simulate.matched(5000, mechanism, controls=2, missing=0.1, design=design, seed=1)
    assert_recovers(simulation.model.fit(simulation.complete), simulation.truth, rather_than=0)
    rows = simulation.complete.assign(gap=simulation.data["xa"].isna())
    assert_recovers(lc.GLM("gap ~ 1").fit(rows), {"Intercept": 0.1}, rather_than=0.25)
    slopes = {"scon": 0.25 * (mechanism != "MCAR"), "xb:case": 0.25 * (mechanism == "MAR-B")}
    other_mechanisms = {name: 0.25 - slope for name, slope in slopes.items()}
    assert_recovers(
        lc.GLM("gap ~ scat + scon + xb * case", "binomial").fit(rows), slopes, rather_than=other_mechanisms
    )


@pytest.mark.parametrize(
    ("mechanism", "shares"), [("MCAR", (0.4, 0)), ("MNAR1", (0.3, 0.2)), ("MNAR2", (0.2, 0.4))]
)
def test_screened_designs(mechanism, shares):
    data, complete, truth = lc.simulate.screened(20_000, mechanism, beta=-1.5, negatives_missing=0.1, seed=1)
    assert_recovers(lc.Cox("Surv(time, event) ~ z").fit(complete), truth, rather_than=-0.5)
    rows = complete.assign(gap=data["event"].isna())
    assert_recovers(
        lc.GLM("gap ~ event").fit(rows[rows["q"] == 1]),
        dict(zip(["Intercept", "event"], shares, strict=True)),
        # The mechanisms are at least 0.1 apart.
        rather_than=[share + 0.1 for share in shares],
    )
    assert_recovers(lc.GLM("gap ~ 1").fit(rows[rows["q"] == 0]), {"Intercept": 0.1}, rather_than=0)
