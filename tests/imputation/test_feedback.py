"""Chained regressions on steep curves, where one far imputation could feed a farther one."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc


@pytest.mark.parametrize("term", ["I(x^3)", "I(x * x * x)", "poly(x, 3)", "bs(x, df=4)", "exp(x)"])
@pytest.mark.parametrize("groups", [None, "site"])
@pytest.mark.filterwarnings("ignore::lacunar.ConvergenceWarning")
def test_imputations_do_not_run_away(rng, term, groups):
    """Both columns are missing on rows whose outcome is far out, so they start where the curve is steep."""
    x = rng.normal(size=200)
    z = x + 0.3 * x**3 + 0.5 * rng.normal(size=200)
    data = pd.DataFrame({"x": x, "z": z, "y": x + rng.normal(size=200), "site": np.arange(200) // 4})
    data.loc[:4, ["x", "z", "y"]] = np.nan, np.nan, 30.0
    model = lc.GLM(f"y ~ {term} + z")
    imps = lc.impute(data, model, method="fcs", groups=groups, m=5, iterations=30, seed=1)
    # Half a range further out, none of these curves is a hundred times as high.
    assert imps.to_long()["z"].abs().max() < 100 * data["z"].abs().max()


@pytest.mark.filterwarnings("ignore::lacunar.LacunarWarning")
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("groups", [None, "id"])
def test_imputed_counts_and_their_covariate_do_not_feed_each_other(family, groups, rng):
    subject, x = np.arange(800) // 4, rng.normal(size=800)
    mean = np.exp(x + 0.7 * rng.normal(size=200)[subject]) * rng.gamma(2, 0.5, 800)
    whole = pd.DataFrame({"id": subject, "x": x, "y": rng.poisson(mean)})
    data = whole.assign(x=whole["x"].mask(rng.random(800) < 0.2 + 0.3 * (whole["y"] > 1)))
    data["y"] = data["y"].mask(rng.random(800) < 0.15)
    model = lc.GLMM("y ~ x", family, groups=groups) if groups else lc.GLM("y ~ x", family)
    imps = lc.impute(data, model, method="fcs", m=10, iterations=30, seed=1)
    assert max(frame["y"].max() for frame in imps) < 100 * whole["y"].max()
