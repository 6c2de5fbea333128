import numpy as np
import pandas as pd
import pytest

import lacunar as lc


@pytest.fixture(scope="session")
def colon():
    return lc.datasets.load("colon")


@pytest.fixture(scope="session")
def cure():
    return lc.Cure("Surv(time, status) ~ rx + nodes + differ")


@pytest.fixture(scope="session")
def imps(colon, cure):
    return lc.impute(colon, cure, m=3, iterations=10, seed=1)


@pytest.fixture(scope="session")
def pooled(imps):
    return imps.fit()


@pytest.fixture(scope="session")
def wide():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(200, 40))).add_prefix("x")
    return data.mask(rng.random(data.shape) < np.linspace(0.02, 0.2, 40))
