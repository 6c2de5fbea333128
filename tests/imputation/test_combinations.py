"""Random combinations of model, method, family, skip and frame type.

Every gap gets a value that its column could hold, or an error of ours names the cause.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc

ROWS, SEEDS = 160, range(500)
FAMILIES = {
    "normal": [None, "flexible", "gaussian", "pmm"],
    "skewed": [None, "flexible", "gaussian", "lognormal", "pmm"],
    "count": [None, "flexible", "poisson", "pmm", "gaussian", "ordinal"],
    "yes": [None, "binomial"],
    "label": [None, "multinomial"],
    "grade": [None, "ordinal", "multinomial", "pmm"],
}
TERMS = {
    "normal": ["normal", "I(normal^2)", "scale(normal)"],
    "skewed": ["skewed", "sqrt(skewed)", "log1p(skewed)", "bs(skewed, df=4)"],
    "count": ["count", "I(count > 1)"],
    "yes": ["yes", "yes:age"],
    "label": ["label"],
    "grade": ["grade"],
}
LIMITS = {"normal": [(None, -0.5), (1, 2)], "skewed": [(None, 0.4), (2, None)], "count": [(1, 3), (3, None)]}
OTHERWISE = {"normal": [0, -9], "skewed": [0, 0.5], "count": [0, 99], "label": ["absent", "none"]}


def pick(rng, options):
    return options[rng.integers(len(options))]


def complete_data(rng):
    age, group = rng.normal(size=ROWS), np.arange(ROWS) // 4
    data = pd.DataFrame(
        {
            "age": age,
            "normal": age + rng.normal(size=ROWS),
            "skewed": rng.lognormal(age / 3),
            "count": pd.array(rng.poisson(2, ROWS), dtype=pick(rng, ["Int8", "Int64", "Float64"])),
            "yes": pd.array(rng.random(ROWS) < 0.4, dtype="boolean"),
            "label": rng.choice(["blue", "coral", "green"], ROWS),
            "grade": pd.Categorical.from_codes(
                rng.integers(3, size=ROWS), ["low", "mid", "high"], ordered=True
            ),
            "asked": rng.binomial(1, 0.7, ROWS).astype(float),
            "group": group,
            "visit": np.arange(ROWS) % 4,
        }
    )
    cured, time = rng.random(ROWS) < 0.3, rng.exponential(size=ROWS)
    return data.assign(
        y=data["normal"] + rng.normal(size=ROWS // 4)[group] + 4 * cured + rng.normal(size=ROWS),
        event=(~cured).astype(float),
        time=np.where(cured, 20 + time, time),
        tally=rng.poisson(3, ROWS).astype(float),
        cause=~cured * rng.integers(1, 3, ROWS).astype(float),
        case=data["visit"] == 0,
    )


def a_model(rng, terms):
    """With the outcome that may have gaps, if there is one."""
    return pick(
        rng,
        [
            (None, "y"),
            (lc.GLM(f"y ~ {terms}"), "y"),
            (lc.GLM(f"event ~ {terms}", "binomial"), "event"),
            (lc.GLM(f"tally ~ {terms}", "poisson"), "tally"),
            (lc.Cox(f"Surv(time, event) ~ {terms}", strata=pick(rng, [None, "visit", "group"])), "event"),
            (lc.Cure(f"Surv(time, event) ~ {terms}", baseline=pick(rng, ["breslow", "weibull"])), None),
            (lc.LinearMixed(f"y ~ {terms}", groups="group", random=pick(rng, ["1", "visit"])), "y"),
            (lc.GLM(f"tally ~ {terms}", pick(rng, ["negative_binomial", "poisson"])), "tally"),
            (lc.GLM(f"cause ~ {terms}", pick(rng, ["ordinal", "multinomial"])), "cause"),
            (lc.GLM(f"cbind(event, visit + 1 - event) ~ {terms}", "binomial"), None),
            (lc.GLMM(f"event ~ {terms}", groups="group", random=pick(rng, ["1", "visit"])), "event"),
            (lc.GLMM(f"tally ~ {terms}", "poisson", groups="group"), "tally"),
            (lc.CompetingRisks(f"Surv(time, cause) ~ {terms}"), "cause"),
            (lc.Cox(f"Surv(visit, visit + 1, event) ~ {terms}", id="group"), "event"),
            (
                lc.MMRM(
                    f"y ~ {terms}",
                    groups="group",
                    visit="visit",
                    covariance=pick(rng, ["unstructured", "ar1"]),
                ),
                "y",
            ),
            (lc.Mixture(f"y ~ {terms}"), "y"),
            (
                lc.ConditionalLogit(f"case ~ {terms}", strata="group", matching=pick(rng, [None, ["age"]])),
                None,
            ),
        ],
    )


def a_call(rng):
    """The data as pandas has them, the arguments, and the columns that must be filled."""
    data, names = complete_data(rng), list(rng.permutation(list(FAMILIES))[: rng.integers(1, 5)])
    auxiliary = [names.pop()] if len(names) > 1 and rng.random() < 0.4 else []
    model, outcome = a_model(rng, " + ".join(pick(rng, TERMS[name]) for name in names))
    method = pick(rng, model._methods if model else ["fcs", "fcs", "normal", "latent_normal"])
    sequential, gapped, conditionals = method in ("smc", "fcs"), [*names, *auxiliary], {}
    for name in [*names, *auxiliary]:
        possible = [one for one in FAMILIES[name] if one != "pmm" or method == "fcs"]
        options = {"family": pick(rng, possible)} if sequential else {}
        if sequential and name in OTHERWISE and rng.random() < 0.35:
            options |= {"where": "asked == 1", "otherwise": pick(rng, OTHERWISE[name])}
            data[name] = data[name].where(data["asked"] == 1)
            gapped += ["asked"] if rng.random() < 0.6 else []
        if (
            options.get("family") in ("flexible", "gaussian", "poisson")
            and name != "normal"
            and rng.random() < 0.5
        ):
            options["bounds"] = (0, pick(rng, [None, 200]))
        if sequential and rng.random() < 0.1:
            options["delta"] = pick(rng, [0.5, -1, "0.5 * (visit > 1)"])
        is_measured = sequential and name in LIMITS and options["family"] not in ("pmm", "ordinal")
        if is_measured and rng.random() < 0.25:
            options["between"] = pick(rng, LIMITS[name])
        conditionals[name] = lc.Conditional(**options)
    gapped += [outcome] if outcome and rng.random() < 0.4 else []
    for name in dict.fromkeys(gapped):
        data[name] = data[name].mask(rng.random(ROWS) < 0.2)
    if model is None:
        data = data[list(dict.fromkeys(["age", "asked", "visit", "y", *gapped]))]
    draws = "bootstrap" if sequential and rng.random() < 0.2 else "posterior"
    options = {"method": method, "conditionals": conditionals, "auxiliary": auxiliary, "draws": draws}
    return data, model, options, set(gapped)


def with_structure(rng, data, model, options):
    """Clusters, a limit on predictors, and columns that restate others."""
    options = options | {"max_predictors": pick(rng, [None, None, 1, 3])}
    if isinstance(model, lc.GLM | lc.Cox | None) and rng.random() < 0.4:
        data, options["groups"] = data.assign(group=np.arange(ROWS) // 4), "group"
    named = options["conditionals"]
    numbers = [name for name in ("normal", "skewed", "count") if name in named]
    restated = {}
    if numbers:
        options["derived"] = {"stated": f"{pick(rng, numbers)} {pick(rng, ['* age', '> 1', '+ visit'])}"}
        restated["total"] = data[[*numbers, "visit"]].astype(float).sum(axis=1, skipna=False)
    if "label" in named:
        restated["code"] = data["label"].map({"blue": 3, "coral": 1, "green": 2})
    # A result is then known on some rows where its inputs are not.
    data = data.assign(**restated)
    for name in named:
        data[name] = data[name].mask(rng.random(ROWS) < 0.1)
    plain = {name: one for name, one in named.items() if one.where or rng.random() < 0.5}
    auxiliary = [*options["auxiliary"], *restated, "visit", pick(rng, ["auto", "age"])]
    return data, options | {"auxiliary": auxiliary, "conditionals": plain}


def check_values(name, given, completed, conditional, family):
    seen = given[name].notna().to_numpy()
    assert completed[name].notna().all(), name
    assert completed[name][seen].tolist() == given[name][seen].tolist(), name
    drawn = ~seen
    if conditional.where:
        skipped = drawn & (completed["asked"] == 0).to_numpy()
        assert (completed[name][skipped] == conditional.otherwise).all(), name
        drawn = drawn & ~skipped
    values = completed[name][drawn]
    if family in ("binomial", "multinomial", "ordinal") or name in ("grade", "label"):
        assert set(values) <= set(given[name][seen]), name
        return
    values = values.to_numpy(dtype=float)
    assert (np.abs(values) < 1e6).all(), name
    for low, high in (conditional.bounds or (None, None), conditional.between or (None, None)):
        assert (values >= (-np.inf if low is None else low)).all(), name
        assert (values <= (np.inf if high is None else high)).all(), name
    keeps_its_kind = family in ("poisson", "flexible") or (
        family in ("pmm", "tree") and not conditional.delta
    )
    if keeps_its_kind and name in ("skewed", "count"):
        assert (values >= 0).all(), name
        assert name != "count" or (values % 1 == 0).all()


def with_trees(rng, model, options, gapped):
    """For most columns, where the model has a single level and the method is sequential."""
    is_single_level = model is None or isinstance(model, lc.GLM | lc.Cox | lc.CompetingRisks)
    if not is_single_level or options["method"] not in ("smc", "fcs"):
        return options
    stated = {
        name: options["conditionals"].get(name, lc.Conditional()) for name in gapped if name in FAMILIES
    }
    trees = {
        name: replace(own, family="tree")
        for name, own in stated.items()
        if not own.between and rng.random() < 0.7
    }
    return options | {"conditionals": options["conditionals"] | trees}


def refusal(seed, structured=False, trees=False):
    """The error, if there is one; otherwise the completed data have been checked."""
    rng = np.random.default_rng(seed)
    data, model, options, gapped = a_call(rng)
    if structured:
        data, options = with_structure(rng, data, model, options)
    options = with_trees(rng, model, options, gapped) if trees else options
    frame = pick(rng, [lambda d: d, pl.from_pandas, pa.Table.from_pandas])(data)
    with lc.errors.collected_warnings():
        try:
            imps = lc.impute(frame, model, m=2, iterations=4, seed=seed, **options)
            fit = model and imps.fit()
            applied = [] if imps._setup.model.joint or seed % 3 else imps.apply(frame, seed=seed)[:1]
        except (lc.DataError, lc.ModelError) as error:
            return str(error)
    assert fit is None or np.isfinite(fit.params).any()
    for completed in [*imps, *applied]:
        assert type(completed) is type(frame)
        completed = completed if isinstance(completed, pd.DataFrame) else completed.to_pandas()
        assert completed.filter(["stated", "total", "code"]).notna().all(axis=None)
        for name in gapped:
            stated = options["conditionals"].get(name, lc.Conditional())
            check_values(name, data, completed, stated, imps.summary().loc[name, "family"])
    return None


@pytest.mark.parametrize(
    ("seeds", "structured"), [*((SEEDS[k::4], False) for k in range(4)), (range(500, 650), True)], ids=str
)
def test_every_gap_is_filled_or_an_error_names_a_column(seeds, structured):
    refusals = {seed: message for seed in seeds if (message := refusal(seed, structured))}
    for seed, message in refusals.items():
        assert any(f"'{name}" in message for name in FAMILIES), (seed, message)
    # Most combinations are valid, so refusing them all must not pass.
    assert len(refusals) < 0.1 * len(seeds), refusals


def test_trees_hold_with_every_option_or_are_refused_by_name():
    refusals = [message for seed in range(700, 780) if (message := refusal(seed, seed % 4 == 0, trees=True))]
    assert all(any(f"'{name}" in message for name in FAMILIES) for message in refusals), refusals
    assert len(refusals) < 16, refusals
