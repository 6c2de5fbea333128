"""How the runs in this folder were saved, and what was recorded of each.

It was run once, with commit 687f561, the release that wrote format version 1. Never run it again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import lacunar as lc
from lacunar import Conditional, Missingness

HERE = Path(__file__).parent


def calls():
    rng, load = np.random.default_rng(1), lc.datasets.load

    def punched(frame, *names):
        return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < 0.15) for name in names})

    air, bdendo, lung = load("airquality"), load("bdendo"), load("lung")
    colon = punched(load("colon").iloc[:200], "nodes", "differ", "sex")
    btheb = load("btheb").iloc[:160]
    sleep = load("sleepstudy")
    sleep = punched(sleep.assign(dose=rng.gamma(4, size=len(sleep))), "Reaction", "dose")

    n = 150
    x, z, smoker = rng.normal(size=n), rng.gamma(3, size=n), rng.binomial(1, 0.6, n)
    survey = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "twice_z": 2 * z,
            "smoker": smoker,
            "daily": smoker * rng.binomial(1, 0.7, n),
            "brand": np.where(smoker, rng.choice(["blue", "coral", "red"], n), "absent"),
            "grade": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], True),
            "visits": pd.array(rng.poisson(3, n), dtype="Int64"),
            "insured": pd.array(rng.random(n) < 0.5, dtype="boolean"),
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "years": rng.uniform(1, 3, n),
            "site": np.arange(n) // 6,
            "y": x + smoker + rng.normal(size=n),
            "two_lines": np.where(rng.random(n) < 0.5, 4 + x, -x) + rng.normal(size=n) / 2,
            "one_value": 7.0,
        }
    )
    survey["packs"] = survey["daily"] * rng.gamma(4, size=n)
    whole = survey
    survey = punched(survey, *survey.columns.drop(["years", "site", "twice_z"]))
    skips = {
        "daily": Conditional(where="smoker == 1", otherwise=0),
        "packs": Conditional(where="daily == 1", otherwise=0, bounds=(0, None)),
        "brand": Conditional(where="smoker == 1", otherwise="absent"),
    }
    events = punched(lung.assign(status=lung["status"] - 1.0, entry=lung["time"] / 4), "status")
    strata = survey.assign(time=rng.exponential(size=n), event=rng.binomial(1, 0.8, n))

    cure = lc.Cure("Surv(time, status) ~ nodes + differ + sex", incidence="nodes")
    weibull = lc.Cure("Surv(time, status) ~ nodes + sex", baseline="weibull")
    cox = lc.Cox("Surv(time, status) ~ age + wt.loss + meal.cal")
    mixed = lc.LinearMixed("bdi ~ month + treatment", groups="id", random="month")
    repeated = lc.LinearMixed("Reaction ~ Days + dose", groups="Subject")
    sets = lc.ConditionalLogit("case ~ ob + duration + C(dur)", strata="set")
    matching = lc.ConditionalLogit("case ~ ob + duration", strata="set", matching=["age"])
    ozone = lc.GLM("log(Ozone) ~ poly(Solar.R, 2) + Wind")
    families = {
        "x": Conditional("z + y", family="gaussian", bounds=(-4, 4)),
        "z": Conditional(family="lognormal"),
        "visits": Conditional(family="poisson"),
        "grade": Conditional(family="ordinal"),
        "y": Conditional(family="pmm", fit_where="years > 1.2"),
    }
    screened = {"status": Conditional("age + sex", where="age > 45", otherwise=0)}
    dropout = {"bdi": Missingness("latent + previous(bdi)", dropout="month", fixed={"latent": 0.1})}
    labelled = air.astype({"Ozone": "Int16"}).set_index(["Month", "Day"])

    return {
        "chained": (survey, None, {}),
        "chained-families": (survey[[*families, "years"]], None, {"conditionals": families}),
        "chained-skips": (survey[["y", "smoker", *skips]], None, {"conditionals": skips}),
        "chained-delta": (air, None, {"conditionals": {"Ozone": Conditional(delta=5)}}),
        "chained-bootstrap": (air, None, {"draws": "bootstrap"}),
        "chained-redundant": (survey[["y", "z", "twice_z", "years"]].assign(again=2 * z), None, {}),
        "joint-normal": (colon, None, {"method": "normal"}),
        "joint-latent": (survey[["x", "z", "brand", "insured"]], None, {"method": "latent_normal"}),
        "nothing-missing": (whole, lc.GLM("y ~ x"), {}),
        "one-sweep": (air, lc.GLM("Ozone ~ Wind"), {"iterations": "auto"}),
        "linear": (air, ozone, {"auxiliary": ["Temp"]}),
        "linear-fcs": (air, ozone, {"method": "fcs", "auxiliary": ["Temp"]}),
        "linear-integers": (labelled, lc.GLM("Wind ~ sqrt(Ozone)"), {}),
        "linear-polars": (pl.from_pandas(survey), lc.GLM("y ~ x + brand + visits + insured"), {}),
        "linear-pyarrow": (pa.Table.from_pandas(survey), lc.GLM("y ~ x * grade + log(z) + visits"), {}),
        "linear-skips": (survey, lc.GLM("y ~ smoker + packs + brand"), {"conditionals": skips}),
        "linear-delta": (
            survey,
            lc.GLM("y ~ x + smoker"),
            {"auxiliary": ["z"], "conditionals": {name: Conditional(delta=0.5) for name in ("y", "smoker")}},
        ),
        "linear-identity": (survey, lc.GLM("y ~ z"), {"auxiliary": ["twice_z"]}),
        "linear-nested": (
            survey,
            lc.GLM("y ~ x %in% brand + I(grade %in% c('low')) + (z + years) %in% smoker * insured"),
            {"conditionals": {"z": "years + x %in% brand"}},
        ),
        "logistic": (survey, lc.GLM("insured ~ x + C(smoker) + bs(z, df=4)", "binomial"), {}),
        "logistic-bootstrap": (survey, lc.GLM("insured ~ x + z", "binomial"), {"draws": "bootstrap"}),
        "poisson": (survey, lc.GLM("visits ~ x + grade", "poisson", exposure="years"), {}),
        "cox": (lung, cox, {}),
        "cox-fcs": (lung, cox, {"method": "fcs"}),
        "cox-events": (events, lc.Cox("Surv(time, status) ~ sex"), {"conditionals": screened}),
        "cox-entry": (events, lc.Cox("Surv(time, status) ~ wt.loss", strata="sex", entry="entry"), {}),
        "cox-many-strata": (strata, lc.Cox("Surv(time, event) ~ x + smoker", strata="site"), {}),
        "cure": (colon, cure, {"missingness": {"differ": "latent + age"}}),
        "cure-fcs-bootstrap": (colon, cure, {"method": "fcs", "draws": "bootstrap"}),
        "cure-weibull": (colon, weibull, {"auxiliary": ["age"]}),
        "mixed-dropout": (btheb, mixed, {"missingness": dropout}),
        "mixed-covariates": (sleep, repeated, {}),
        "mixed-fcs": (sleep, repeated, {"method": "fcs"}),
        "mixed-bootstrap": (sleep, repeated, {"draws": "bootstrap"}),
        "mixed-subject-level": (
            btheb.assign(drug=btheb["drug"].mask(rng.random(len(btheb)) < 0.6)),
            lc.LinearMixed("bdi ~ month + drug", groups="id"),
            {},
        ),
        "mixture": (survey, lc.Mixture("two_lines ~ x"), {}),
        "mixture-fcs": (survey, lc.Mixture("two_lines ~ x", membership="z"), {"method": "fcs"}),
        "matched-sets": (bdendo.drop(index=[1, 7]), sets, {}),
        "matched-sets-normal": (bdendo, sets, {"method": "normal"}),
        "matched-sets-latent": (bdendo, sets, {"method": "latent_normal"}),
        "matched-variables": (bdendo, matching, {}),
        "matched-variables-normal": (bdendo, matching, {"method": "normal"}),
        "matched-variables-latent": (bdendo, matching, {"method": "latent_normal"}),
    }


def described(imps):
    """What a user sees of a run, as JSON values."""

    def numbers(frame):
        return {str(name): values.tolist() for name, values in frame.items()}

    def as_pandas(frame):
        return frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()

    data, completed = as_pandas(imps.data), [as_pandas(frame) for frame in imps]
    gaps = {name: values.isna().to_numpy() for name, values in data.items() if values.isna().any()}
    first = imps[0]
    types = first.dtypes if hasattr(first, "dtypes") else first.schema.types
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pooled = imps.model and imps.fit().table()
    return {
        "printed": str(imps),
        "plan": imps.plan,
        "notes": imps.notes,
        "library": type(first).__module__.partition(".")[0],
        "types": list(map(str, types)),
        "imputed": {
            name: [list(map(str, frame[name][rows].dropna())) for frame in completed]
            for name, rows in gaps.items()
        },
        "latent": None if imps.latent is None else numbers(imps.latent),
        "trace": numbers(imps.trace),
        "pooled": None if pooled is None else {"terms": list(pooled.index), **numbers(pooled)},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (data, model, options) in calls().items():
        imps = lc.impute(data, model, **{"m": 2, "iterations": 3, "seed": 1} | options)
        lc.save(imps, HERE / f"{name}.lacunar")
        assert json.dumps(described(lc.load(HERE / f"{name}.lacunar"))) == json.dumps(described(imps)), name
        (HERE / f"{name}.json").write_text(json.dumps(described(imps)) + "\n")
    # The release wrote this one's trace in Fortran order, and then could not read it.
    lc.save(lc.load(HERE / "one-sweep.lacunar"), HERE / "saved-twice.lacunar")
    (HERE / "saved-twice.json").write_text((HERE / "one-sweep.json").read_text())
