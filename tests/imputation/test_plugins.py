"""A column method or a study design takes one file, and no edit anywhere else."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.imputation.column_method import METHODS
from lacunar.imputation.resolve.study_design import DESIGNS
from lacunar.models.base.model import MODELS
from support import ERRORS, assert_within, punched


@pytest.fixture
def plug_in():
    before = [(register, dict(register)) for register in (METHODS, DESIGNS, MODELS)]
    yield lambda name: runpy.run_path(Path(__file__).parent / "plugins" / f"{name}.py", run_name=__name__)
    for register, entries in before:
        register.clear()
        register.update(entries)


def through_a_file(imps, folder):
    """The loaded run, which must go on as the original does, and its report."""
    lc.save(imps, folder / "run")
    loaded = lc.load(folder / "run")
    for use in (lambda run: run.extend(iterations=1), lambda run: run.apply(imps.data, seed=1)):
        pd.testing.assert_frame_equal(use(loaded).to_long(), use(imps).to_long(), check_exact=True)
    lc.report(loaded, folder / "report.html")
    return loaded, (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ x + z")], ids=["fcs", "smc"])
def test_a_new_column_method(plug_in, model, rng, tmp_path):
    with pytest.raises(lc.ModelError, match="not known"):
        lc.Conditional(family="cube_root")
    plug_in("cube_root")
    z = rng.normal(size=3000)
    x = (3 + z / 2 + rng.normal(size=len(z)) / 3) ** 3
    data = punched(pd.DataFrame({"x": x, "z": z, "y": rng.normal(size=len(z))}), rng, x=0.4)
    imps = lc.impute(data, model, conditionals={"x": lc.Conditional(family="cube_root")}, m=5, seed=1)
    loaded, page = through_a_file(imps, tmp_path)

    assert "x (" in loaded.plan
    assert "linear regression of its cube root for x" in page
    assert "A cube root makes a gamma variable nearly normal." in page
    for completed in (loaded[0], loaded.apply(data.assign(x=np.nan), seed=1)[0]):
        residuals = np.cbrt(completed["x"]) - z / 2
        # The run's parameters are known about as well as the observed rows tell.
        error = np.sqrt(2 / data["x"].count()) / 3
        assert_within([residuals.mean(), residuals.std()], [3, 1 / 3], [error * 1.3, error])
    with pytest.raises(lc.ModelError, match="bounds= does not apply to 'x', which is imputed as cube_root"):
        lc.impute(data, model, conditionals={"x": lc.Conditional(family="cube_root", bounds=(0, 999))})


@pytest.mark.parametrize("method", ["smc", "fcs"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_new_study_design(plug_in, method, weights, rng, tmp_path):
    plugin = plug_in("batches")
    batch = np.arange(1200) % 3
    x = 4.0 * batch + rng.normal(size=len(batch))
    data = pd.DataFrame(
        {"y": rng.normal(size=len(x)), "x": x, "batch": batch, "w": rng.uniform(1, 2, len(x))}
    )
    data, model = punched(data, rng, x=0.3), plugin["BatchedGLM"]("y ~ x", weights=weights)
    imps = lc.impute(data, model, method=method, m=5, seed=1)

    # Its own threshold is no part of a saved run either.
    plugin["are_few"].rule.__globals__["MOST_BATCHES"] = 0
    loaded, page = through_a_file(imps, tmp_path)
    assert loaded.model == model
    assert "Every regression allowed for the batches in batch." in page
    assert ("log(w)" in loaded.plan) == (weights is not None)
    gaps = data["x"].isna()
    for completed in (loaded[0], loaded.apply(data, seed=1)[0]):
        means = completed["x"][gaps].groupby(data["batch"]).mean()
        assert_within(means, [0, 4, 8], np.sqrt(3 / gaps.sum() + 6 / (~gaps).sum()))
    without = lc.impute(data, model, method=method, m=1, seed=1)[0]["x"][gaps & (batch == 0)]
    assert without.mean() > ERRORS * without.sem()
    with pytest.raises(lc.ModelError, match="cannot allow for both batches and groups="):
        lc.impute(data.assign(site=data.index // 9), model, method=method, groups="site")
