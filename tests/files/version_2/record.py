"""How the runs in this folder were saved, and what was recorded of each.

It was run once, with commit d775ef7, the release that wrote format version 2. Never run it again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lacunar as lc
from calls import CALLS
from files.version_1.record import described
from lacunar import Conditional

HERE = Path(__file__).parent


def calls():
    """Beyond `CALLS`: one for each of that release's switches, and one for each other thing that it chose."""
    rng, load, n = np.random.default_rng(2), lc.datasets.load, 240

    def punched(frame, *names, share=0.15):
        return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name in names})

    x, z, dose = rng.normal(size=n), rng.lognormal(size=n), rng.choice([0, 10, 25], n)
    race, site = rng.integers(0, 3, n), np.arange(n) // 8
    whole = pd.DataFrame(
        {
            "id": np.arange(n) + 1,
            "x": x,
            "z": z,
            "dose": dose,
            "share": rng.uniform(0.02, 0.98, n),
            "near_x": x + rng.normal(size=n) / 8,
            "curve": x**2 + rng.normal(size=n) / 2,
            "height": rng.normal(1.7, 0.1, n).round(2),
            "weight": rng.normal(75, 12, n).round(1),
            "pre": rng.normal(50, 8, n),
            "site": site,
            "size": rng.normal(size=n // 8)[site],
            "w": rng.lognormal(0, 0.5, n),
            "y": x + np.log(z) + rng.normal(size=n // 8)[site] + rng.normal(size=n),
            **{f"race_{k}": 1.0 * (race == k) for k in range(3)},
        }
    )
    whole["post"] = whole["pre"] + x + rng.normal(size=n)
    whole["bmi"] = (whole["weight"] / whole["height"] ** 2).round(1)
    whole["heavy"] = 1.0 * (whole["weight"] > 80)
    whole["label"] = whole["dose"].map({0: "none", 10: "low", 25: "high"})
    gapped = punched(whole, *whole.columns.drop(["id", "site", "size", "w", "race_0", "race_1", "race_2"]))
    gapped.loc[rng.random(n) < 0.15, ["race_0", "race_1", "race_2"]] = None
    gapped.loc[site % 7 == 0, "size"] = None
    gapped.loc[:30, ["x", "near_x"]] = None

    wide = pd.DataFrame(rng.normal(size=(40, 14)) + rng.normal(size=(40, 1))).add_prefix("v")
    wide = punched(wide, "v0", "v1", "v2")
    rare = wide.assign(v0=wide["v0"].mask(wide.index > 7))
    tail = pd.DataFrame({"x": np.where(x > 0.3, np.nan, x + 3), "y": 4 * x + rng.normal(size=n) / 9})
    limited = whole.assign(z=whole["z"].mask(whole["z"] < 0.4))
    mgus, heart, bdendo = load("mgus").iloc[:400], load("heart"), load("bdendo")
    heart = punched(heart.assign(age=heart["age"].mask(heart["id"] % 5 == 0)), "transplant")
    btheb = load("btheb").iloc[:240]
    sets = punched(bdendo, "age")

    domain = lc.GLM("y ~ sqrt(1 - share) + sqrt(x + 5)")
    normal = {name: Conditional(family="gaussian") for name in ("share", "x")}
    cause = lc.Cox("Surv(time, cause == 'death') ~ hgb + mspike")
    weighted = lc.GLM("y ~ x + z", weights="w", cluster="site")
    body = ["height", "weight", "bmi", "y"]
    return {
        "whole-domain": (gapped, domain, {"conditionals": normal}),
        "whole-domain-joint": (
            bdendo.assign(years=bdendo["duration"] - 3),
            lc.ConditionalLogit("case ~ sqrt(years + 3) + est", strata="set"),
            {"method": "normal"},
        ),
        "flexible": (gapped, lc.GLM("y ~ x + z + dose + share"), {}),
        "shrinkage": (wide, None, {}),
        "few-rows": (rare, None, {}),
        "residual-matching": (tail, None, {"conditionals": {"x": Conditional(delta=0.25)}}),
        "stated-matching": (tail, None, {"conditionals": {"x": Conditional(family="pmm", delta=1)}}),
        "outcome-parts": (gapped, lc.GLM("I(post - pre) ~ x"), {}),
        "outcome-parts-fcs": (gapped, lc.GLM("I(post - pre) ~ x"), {"method": "fcs"}),
        "stated-curves": (gapped[["x", "curve", "y"]], None, {"conditionals": {"curve": "I(x^2) + y"}}),
        "identities": (gapped[[*body, "dose", "label", "race_0", "race_1", "race_2"]], None, {}),
        "identities-stated": (gapped, lc.GLM("y ~ weight"), {"derived": {"heavy": "weight > 80"}}),
        "identities-passive": (gapped, lc.GLM("bmi ~ x"), {"derived": {"bmi": "weight / height^2"}}),
        "numeric-identifiers": (gapped[["id", "x", "y"]], None, {}),
        "cluster-means": (gapped[["site", "size", "x", "dose", "y"]], None, {"groups": "site"}),
        "cluster-means-mixed": (
            gapped,
            lc.LinearMixed("y ~ x + share + size", groups="site"),
            {"auxiliary": ["pre"]},
        ),
        "few-clusters": (gapped[["site", "x", "z", "pre", "y"]][:40], None, {"groups": "site"}),
        "blocks": (gapped[["x", "near_x", "z", "y"]], None, {}),
        "held-curves": (gapped, lc.GLM("y ~ poly(x, 2) + z"), {"method": "fcs"}),
        "competing-causes": (mgus, cause, {}),
        "competing-causes-fcs": (mgus, cause, {"method": "fcs"}),
        "extreme-notes": (tail, lc.GLM("y ~ x"), {"conditionals": {"x": Conditional(delta=60)}}),
        "max-predictors": (wide, None, {"max_predictors": 3}),
        "automatic-auxiliaries": (gapped.drop(columns="bmi"), lc.GLM("y ~ x"), {"auxiliary": "auto"}),
        "limits": (limited, lc.GLM("y ~ log(z)"), {"conditionals": {"z": Conditional(between=(0, 0.4))}}),
        "survey": (gapped, weighted, {}),
        "survey-fcs": (gapped, weighted, {"method": "fcs"}),
        "survey-strata": (gapped, lc.GLM("y ~ x", weights="w", sampling_strata="site"), {}),
        "start-stop-varying": (heart, lc.Cox("Surv(start, stop, event) ~ age + transplant", id="id"), {}),
        "matched-product": (sets, lc.ConditionalLogit("case ~ duration * est + age", strata="set"), {}),
        "matched-curve": (
            bdendo,
            lc.ConditionalLogit("case ~ poly(duration, 2)", strata="set", matching=["age"]),
            {},
        ),
        "mmrm-bootstrap": (
            btheb,
            lc.MMRM("bdi ~ treatment * C(month)", groups="id", visit="month", covariance="ar1"),
            {"draws": "bootstrap", "auxiliary": ["bdi_pre"], "conditionals": {"bdi": Conditional(delta=2)}},
        ),
    }


def runs():
    short = {"m": 2, "iterations": 3, "seed": 1}
    for name, call in CALLS.items():
        yield name, call(**short)
    for name, (data, model, options) in calls().items():
        yield name, lc.impute(data, model, **short | options)
    # With every switch off.
    for name in ("chained", "chained-delta", "linear-integers", "mixed-covariates", "cox-many-strata"):
        first = lc.load(HERE.parent / "version_1" / f"{name}.lacunar")
        yield f"first-{name}", first.extend(iterations=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, imps in runs():
        lc.save(imps, HERE / f"{name}.lacunar")
        assert json.dumps(described(lc.load(HERE / f"{name}.lacunar"))) == json.dumps(described(imps)), name
        applied = None if imps._setup.model.joint else imps.apply(imps.data, seed=1).plan
        (HERE / f"{name}.json").write_text(json.dumps(described(imps) | {"applied": applied}) + "\n")
