"""Warnings of a family that the data contradict. Tests turn any other warning into an error."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from support import SMC_MAY_MISFIT, punched

N = 1500
RUN = {"m": 2, "iterations": 5, "seed": 1}
COLUMNS = {
    "normal": lambda rng, z: rng.normal(20 + z),
    "lognormal": lambda rng, z: rng.lognormal(0.3 * z),
    "half zeros": lambda rng, z: np.maximum(0, rng.normal(z)),
    "poisson": lambda rng, z: rng.poisson(np.exp(1 + 0.5 * z)),
    "overdispersed": lambda rng, z: rng.negative_binomial(1, 1 / (1 + 5 * np.exp(0.3 * z))),
    "ages": lambda rng, z: rng.normal(60 + z, 2).round(),
}


def impute(rng, column, family, method, share=0.4):
    z = rng.normal(size=N)
    x = 1.0 * COLUMNS[column](rng, z)
    data = punched(pd.DataFrame({"x": x, "z": z, "y": rng.normal(0.3 * x / x.std())}), rng, x=share)
    model = lc.GLM("y ~ x + z") if method == "smc" else None
    return lc.impute(data, model, method=method, conditionals={"x": lc.Conditional(family=family)}, **RUN)


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize(
    ("column", "family", "fault"),
    [
        ("lognormal", "gaussian", "skewness of"),
        ("half zeros", "gaussian", "of its observed values are at its lowest"),
        ("overdispersed", "poisson", "variance is [3-9]"),
        ("ages", "poisson", r"variance is 0\.0"),
    ],
)
def test_a_stated_family_that_misfits(rng, column, family, fault, method):
    with pytest.warns(lc.LacunarWarning, match=rf"'x' is imputed as {family}, but .*{fault}.*flexible"):
        impute(rng, column, family, method)
    assert len(impute(rng, column, family, method, share=0.02)) == 2


def test_a_joint_model_is_checked_too(rng):
    with pytest.warns(lc.LacunarWarning, match="skewness"):
        impute(rng, "lognormal", "gaussian", "latent_normal")


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize(
    ("column", "family"), [("normal", "gaussian"), ("lognormal", "lognormal"), ("poisson", "poisson")]
)
def test_a_family_that_fits_is_never_questioned(rng, column, family, method):
    with lc.errors.collected_warnings() as raised:
        for _ in range(20):
            impute(rng, column, family, method)
    assert not raised


@pytest.mark.parametrize("model", [lc.GLM("y ~ arm + z"), lc.LinearMixed("y ~ arm + z", groups="id")])
@pytest.mark.parametrize(
    ("errors", "fault"), [("skewed", "skewness"), ("by arm", "spread out"), ("fan", "spread out")]
)
@SMC_MAY_MISFIT
def test_many_outcomes_from_a_normal_model_that_misfits(rng, errors, fault, model):
    arm, z = rng.binomial(1, 0.3, N), rng.uniform(0, 4, N)
    spread = {"skewed": 1, "by arm": 1 + 2 * arm, "fan": 0.2 + z}[errors]
    noise = rng.lognormal(size=N) if errors == "skewed" else rng.normal(size=N)
    whole = pd.DataFrame({"arm": arm, "z": z, "id": np.arange(N) // 10, "y": z + spread * noise})
    with pytest.warns(
        lc.LacunarWarning, match=rf"of the outcome 'y' is drawn from a normal model, but .*{fault}"
    ):
        lc.impute(punched(whole, rng, y=0.4), model, method="smc", **RUN)
    with lc.errors.collected_warnings() as raised:
        lc.impute(punched(whole, rng, y=0.05), model, **RUN)
        lc.impute(punched(whole.assign(y=rng.normal(z)), rng, y=0.4), model, **RUN)
    assert not raised
