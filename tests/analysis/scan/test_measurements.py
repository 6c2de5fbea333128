"""A scan tells of the gaps that it fills, and of the estimates that one step cannot give."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc

ROWS = 1500
SHAPES = {
    "log-normal": lambda rng: np.exp(rng.normal(size=(ROWS, 12))),
    "mirrored": lambda rng: -np.exp(rng.normal(size=(ROWS, 12))),
    "long-tailed": lambda rng: rng.standard_t(3, (ROWS, 12)),
    "normal": lambda rng: rng.normal(size=(ROWS, 12)),
}
MODELS = {
    "binomial": lambda terms: lc.GLM(f"event ~ {terms}", "binomial"),
    "poisson": lambda terms: lc.GLM(f"count ~ {terms}", "poisson"),
    "cox": lambda terms: lc.Cox(f"Surv(time, event) ~ {terms}"),
    "gaussian": lambda terms: lc.GLM(f"count ~ {terms}"),
}


def cohort(rng, effect=0.0):
    risk = np.exp(0.4 * (z := rng.normal(size=ROWS)) + effect)
    onset, end = rng.exponential(1 / risk), rng.exponential(0.3, ROWS)
    outcomes = {"time": np.minimum(onset, end), "event": 1 * (onset < end), "count": rng.poisson(risk / 2)}
    return pd.DataFrame({"z": z, **outcomes})


def imputed(data, model="cox"):
    return lc.impute(data, MODELS[model]("z"), m=2, seed=1)


@pytest.mark.filterwarnings("ignore:The estimate is only rough")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", SHAPES)
def test_an_estimate_is_near_the_full_fits_or_is_marked_as_rough(model, shape, rng):
    markers = SHAPES[shape](rng)
    data = cohort(
        rng, ((markers - markers.mean(0)) / markers.std(0) @ np.linspace(-0.3, 0.3, 12)).clip(-3, 3)
    )
    hits = lc.scan(imputed(data, model), markers, method="score", refit=0)
    assert (~hits["rough"]).sum() >= (12 if model == "gaussian" or shape == "normal" else 1)
    for k in np.flatnonzero(~hits["rough"]):
        full = MODELS[model]("x + z").fit(data.assign(x=markers[:, k])).table().loc["x"]
        assert hits["estimate"][k] == pytest.approx(full["estimate"], rel=0.1, abs=full["std_error"] / 4)


def test_a_rough_estimate_of_a_measurement_warns_unless_it_is_refitted(rng):
    lead = pd.DataFrame({"lead": np.exp(rng.normal(size=ROWS))})
    imps = imputed(cohort(rng, 0.15 * lead["lead"].clip(upper=15).to_numpy()), "binomial")
    with pytest.warns(lc.LacunarWarning, match=r"only rough for 1 marker \('lead'\).*lc.screen"):
        assert lc.scan(imps, lead, method="score", refit=0)["rough"].all()
    hits = lc.scan(imps, lead, method="score", refit=1)
    assert hits["refitted"].all()
    assert not hits["rough"].any()


def test_a_rough_estimate_of_a_rare_allele_gets_a_note(rng):
    allele = rng.binomial(2, 0.01, ROWS)
    hits = lc.scan(imputed(cohort(rng, 2.0 * allele)), allele, method="score", refit=0)
    assert hits["rough"].all()
    assert "only rough" in hits.attrs["notes"][0]


@pytest.mark.parametrize("method", ["wald", "score"])
@pytest.mark.parametrize(
    ("is_genotype", "share", "told"),
    [
        (False, 0.5, "warning"),
        (False, 0.06, "warning"),
        (False, 0.002, "note"),
        (False, 0, None),
        (True, 0.5, "warning"),
        (True, 0.1, "note"),
        (True, 0.02, None),
    ],
)
def test_gaps_filled_with_the_mean_are_told_of(method, is_genotype, share, told, rng):
    values = rng.binomial(2, 0.4, (ROWS, 2)) if is_genotype else rng.normal(size=(ROWS, 2))
    markers, imps = pd.DataFrame(values, columns=["whole", "gapped"], dtype=float), imputed(cohort(rng))
    markers.loc[markers.index < share * ROWS, "gapped"] = np.nan
    if told == "warning":
        with pytest.warns(
            lc.LacunarWarning, match=rf"1 marker \('gapped'\), on up to {share:.1%}.*lc.screen"
        ):
            lc.scan(imps, markers, method=method)
    else:
        notes = lc.scan(imps, markers, method=method).attrs["notes"]
        assert ["mean for 1 marker ('gapped')" in note for note in notes] == [True] * (told == "note")
