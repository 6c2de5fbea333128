"""The suite's own check of recovery must not be satisfied by a wide interval."""

import pandas as pd
import pytest

import lacunar as lc
from support import assert_recovers, punched


def test_noisy_imputations_cover_the_truth_and_still_fail(rng):
    whole, model = pd.DataFrame({"y": rng.normal(1, 1, 2000)}), lc.GLM("y ~ 1")
    data, truth = punched(whole, rng, y=0.3), {"Intercept": 1}
    honest = lc.impute(data, model, m=10, seed=1).fit()
    noisy = lc.pool(model.fit(data.fillna(1 + shift)) for shift in [-2, 2] * 5)
    for bound in ({"rather_than": 0.7}, {"complete": model.fit(whole), "gapped": data}):
        assert_recovers(honest, truth, **bound)
        with pytest.raises(AssertionError, match="exceed"):
            assert_recovers(noisy, truth, **bound)
