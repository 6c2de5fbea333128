"""A formula in an old saved run keeps the meaning that it was imputed under."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.data.frames import as_frame
from lacunar.files.saved.released_formulas import rewritten
from lacunar.imputation.options import Request

RNG = np.random.default_rng(0)
FRAME = as_frame(
    pd.DataFrame({"y": RNG.normal(size=30), "x": RNG.normal(size=30), "k": np.arange(30) % 4}).assign(
        flag=lambda data: data["k"] > 1
    )
)


def request(formula, where):
    conditionals = {"x": lc.Conditional(where=where, otherwise=0)}
    return Request.checked(lc.GLM(formula), "smc", {}, conditionals, [], "posterior")


@pytest.mark.parametrize(
    ("saved", "today"),
    [
        ("y ~ flag:x", "y ~ 1 + as.numeric(flag):x"),
        ("y ~ 0 + I(k > 1)", "y ~ 0 + as.numeric(I(k > 1))"),
        ("y ~ (x - 1)", "y ~ 1 + x"),
        ("y ~ I(k + 1 %in% c(1, 2))", "y ~ 1 + as.numeric(I(k + 1 in c(1, 2)))"),
        ("k + 1 %in% c(1, 2) ~ x", "k + 1 in c(1, 2) ~ 1 + x"),
        *((same, same) for same in ["y~flag*x", "y ~ x %in% C(k) + I(k %in% c(1, 2))", "y ~ .", "y ~ x - 1"]),
    ],
)
def test_only_what_changed_its_meaning_is_rewritten(saved, today):
    assert rewritten(request(saved, "k %in% c(1)"), FRAME) == request(today, "k %in% c(1)")


def test_a_condition():
    assert rewritten(request("y ~ x", "k + 1 %in% c(2)"), FRAME) == request("y ~ x", "k + 1 in c(2)")
