"""Bias and coverage on tables with derived columns, clusters or many predictors: structures.py [NAME ...]"""

import argparse
import multiprocessing
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc


class Design(NamedTuple):
    generate: Callable[..., pd.DataFrame]
    truth: Mapping[str, float]
    # What `imps.fit` takes, and the options of each call of `impute`.
    analysis: Any
    calls: Mapping[str, dict[str, Any]]


def _hidden(data: pd.DataFrame, rng: np.random.Generator, **chances: Any) -> pd.DataFrame:
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < p) for name, p in chances.items()})


def ratio(seed: int, rows: int = 400) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    height, index = rng.normal(170, 9, rows).round(), rng.lognormal(3.2, 0.17, rows)
    weight = (index * (height / 100) ** 2).round(1)
    y = 0.2 * weight / (height / 100) ** 2 - 5 + rng.normal(size=rows)
    data = pd.DataFrame({"height": height, "weight": weight, "y": y})
    data = _hidden(data, rng, weight=expit(y - 0.7), height=0.15)
    return data.assign(bmi=(data["weight"] / (data["height"] / 100) ** 2).round(1))


def scale(seed: int, rows: int = 400) -> pd.DataFrame:
    """Five items from 0 to 3. A fifth of each are missing, which leaves the total for about two in five."""
    rng = np.random.default_rng(seed)
    items = np.digitize(rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 5)), [-0.5, 0.7, 1.7])
    data = pd.DataFrame(1.0 * items, columns=ITEMS).assign(y=0.2 * items.sum(axis=1) + rng.normal(size=rows))
    data = _hidden(data, rng, **dict.fromkeys(ITEMS, expit(0.7 * data["y"] - 2.2)))
    return data.assign(total=data[ITEMS].sum(axis=1, skipna=False))


def schools(seed: int, gapped: str, count: int = 60, size: int = 8) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(count), size)
    x = 0.8 * rng.normal(size=count)[school] + rng.normal(size=len(school))
    data = pd.DataFrame({"school": school, "x": x})
    noise = 0.7 * rng.normal(size=count)[school] + rng.normal(size=len(school))
    data["y"] = 0.5 * x + _with_mean(data)["mean_x"] + noise
    other = data["y" if gapped == "x" else "x"]
    return _hidden(data, rng, **{gapped: expit(other / other.std() - 0.5)})


def _with_mean(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(mean_x=data.groupby("school")["x"].transform("mean"))


def contextual(data: pd.DataFrame) -> lc.Fit:
    return lc.LinearMixed("y ~ x + mean_x", groups="school").fit(_with_mean(data))


def three_levels(seed: int, count: int = 60, pupils: int = 8, visits: int = 4) -> pd.DataFrame:
    """`s` is a school's, `p` a pupil's and `x` a visit's. Each is missing according to the outcome."""
    rng = np.random.default_rng(seed)
    pupil = np.arange(count * pupils * visits) // visits
    school, normal = pupil // pupils, partial(rng.normal, size=len(pupil))
    s, z = normal()[school], normal()
    p = 0.3 * s + 0.4 * normal()[school] + normal()[pupil]
    x = 0.3 * p + 0.3 * z + 0.4 * normal()[school] + 0.5 * normal()[pupil] + normal()
    y = 0.5 * (x + p + s + z) + 0.5 * normal()[school] + 0.7 * normal()[pupil] + normal()
    data = pd.DataFrame({"school": school, "pupil": pupil % pupils, "s": s, "p": p, "x": x, "z": z, "y": y})
    # The outcome's own gaps come after the first visit, on which the others depend.
    is_first = np.arange(len(y)) % visits == 0
    first = y[is_first][pupil]
    for name, units in (("s", school), ("p", pupil), ("x", np.arange(len(y)))):
        level = pd.Series(first).groupby(units).transform("mean")
        data[name] = data[name].mask(rng.random(len(y))[units] < expit(0.7 * level / level.std() - 1.1))
    return data.assign(y=data["y"].mask(~is_first & (rng.random(len(y)) < expit(z - 1.3))))


def wide(seed: int, rows: int = 400) -> pd.DataFrame:
    """`y` is missing according to one of its three proxies. Forty more columns go with `x` alone."""
    rng = np.random.default_rng(seed)
    x, error = rng.normal(size=(2, rows))
    y = 0.5 * x + error
    data = pd.DataFrame(0.3 * x[:, None] + rng.normal(size=(rows, 40))).add_prefix("other")
    data = data.assign(x=x, y=y, **{f"proxy{k}": y + (1 + k) * rng.normal(size=rows) for k in range(3)})
    return _hidden(data, rng, y=expit(data["proxy0"] - 0.5))


ITEMS = [f"item{k}" for k in range(5)]
BY_RATIO, BY_TOTAL, BY_X = lc.GLM("y ~ bmi"), lc.GLM("y ~ total"), lc.GLM("y ~ x")
NESTED = lc.LinearMixed("y ~ x + p + s + z", groups=["school", "pupil"])
CLUSTERED = {
    "no clusters": {"exclude": "school"},
    "groups": {"groups": "school"},
    "groups, GLM": {"groups": "school", "model": BY_X},
    "LinearMixed": {"model": lc.LinearMixed("y ~ x", groups="school")},
}
WIDE = {
    "no auxiliary": {"model": BY_X},
    "auto": {"model": BY_X, "auxiliary": "auto"},
    "every column": {},
    "max_predictors=10": {"max_predictors": 10},
    "max_predictors=10, GLM": {
        "model": BY_X,
        "method": "fcs",
        "auxiliary": list(wide(0).columns),
        "max_predictors": 10,
    },
}
DESIGNS = {
    "ratio": Design(
        ratio,
        {"bmi": 0.2},
        BY_RATIO,
        {"found": {}, "stated": {"model": BY_RATIO, "derived": {"bmi": "weight / (height / 100)^2"}}},
    ),
    "total": Design(
        scale,
        {"total": 0.2},
        BY_TOTAL,
        {"found": {}, "stated": {"model": BY_TOTAL, "derived": {"total": " + ".join(ITEMS)}}},
    ),
    "context-x": Design(partial(schools, gapped="x"), {"mean_x": 1.0}, contextual, CLUSTERED),
    "context-y": Design(partial(schools, gapped="y"), {"mean_x": 1.0}, contextual, CLUSTERED),
    "three-levels": Design(
        three_levels,
        dict.fromkeys("xps", 0.5),
        NESTED,
        {"LinearMixed": {"model": NESTED, "method": None}, "groups": {"groups": ["school", "pupil"]}},
    ),
    "selection": Design(wide, {"x": 0.5}, BY_X, WIDE),
}


def _pooled(analysis: Any, options: dict[str, Any], data: pd.DataFrame) -> lc.Pooled:
    believed = {"method": "smc"} if "model" in options else {}
    return lc.impute(data, m=10, **believed | options).fit(analysis)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(DESIGNS))
    parser.add_argument("--replicates", type=int, default=400)
    options = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        for name in options.names or DESIGNS:
            design = DESIGNS[name]
            methods = {label: partial(_pooled, design.analysis, call) for label, call in design.calls.items()}
            found = lc.study(
                design.generate,
                methods,
                design.truth,
                replicates=options.replicates,
                seed=1,
                executor=executor,
            )
            (truth,) = set(design.truth.values())
            found[["bias", "bias_mcse"]] /= truth
            shown = found[["bias", "bias_mcse", "coverage", "empirical_se", "failures", "warnings"]]
            print(
                f"\n{name}, with the bias as a share of the truth\n{shown.round(3).to_string()}", flush=True
            )


if __name__ == "__main__":
    main()
