"""Every instruction set that this machine has gives the scalar path's fits."""

import json
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from lacunar import _core

SCRIPT = """
import json, numpy as np, lacunar as lc
colon = lc.datasets.load("colon").dropna()
right = "rx + age + nodes + differ"
models = [lc.GLM(f"time ~ {right}"), lc.GLM(f"status ~ {right}", "binomial"), lc.Mixture("log(time) ~ age")]
models += [lc.Cure(f"Surv(time, status) ~ {right}"), lc.ConditionalLogit("status ~ age", strata="extent")]
numbers = [model.fit(colon).table().iloc[:, :2] for model in models]
markers = np.random.default_rng(1).binomial(2, 0.3, (len(colon), 11))
for covariates in ("age", right + " + sex"):
    imps = lc.impute(colon, lc.Cox(f"Surv(time, status) ~ {covariates}"), m=2)
    numbers += [lc.scan(imps, markers, method=method).iloc[:, :2] for method in ("wald", "score")]
print(json.dumps([lc._core.vector_level(), np.concatenate(numbers).tolist()]))
"""


@cache
def at(level):
    return json.loads(
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | {"LACUNAR_SIMD": level})
    )


@pytest.mark.parametrize("level", ["avx512", "avx2", "neon"])
def test_a_level_matches_the_scalar_path(level):
    chosen, numbers = at(level)
    if chosen != level:
        pytest.skip(f"this processor has no {level}")
    assert at("scalar")[0] == "scalar"
    np.testing.assert_allclose(numbers, at("scalar")[1], rtol=1e-7)


def test_no_vector_instruction_was_compiled_as_a_function():
    """One that is not inlined keeps its name in the library, and makes its kernel several times slower."""
    assert (
        re.findall(rb"core_arch[\w$.]{0,30}(_mm(?:256|512)_\w{3,12})", Path(_core.__file__).read_bytes())
        == []
    )
