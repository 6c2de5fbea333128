"""Imputations that were changed with `map`, or brought in, give what a run or a loop over them would."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc

MODEL = lc.Cox("Surv(time, status) ~ rx + bs(nodes, df=4) + scale(age) + differ")
LOGISTIC = lc.GLM("status ~ rx + nodes", "binomial")
CURVES = "Surv(time, status) ~ differ"
close = partial(np.testing.assert_allclose, rtol=1e-6)
pytestmark = pytest.mark.filterwarnings("ignore:.*takes its regressions to be true")


@pytest.fixture(scope="module")
def imps():
    data = lc.datasets.load("colon")[["time", "status", "rx", "nodes", "age", "differ", "sex"]][:500]
    return lc.impute(data, MODEL, m=3, seed=1)


ANALYSES = {
    "fit": lambda source: source.fit(MODEL).table(),
    "subgroup": lambda source: source.fit(LOGISTIC, where="differ != 'poor'").table(),
    "function": lambda source: source.fit(LOGISTIC.fit, where="nodes > 2").table(),
    "describe": lambda source: lc.describe(source, by="differ", tests=True).select_dtypes("number"),
    "marginal": lambda source: lc.marginal(source, "rx", model=MODEL, times=[900], by="differ"),
    "compare": lambda source: lc.compare(source, LOGISTIC, "status ~ rx").p_value,
    "performance": lambda source: lc.performance(source, MODEL),
    "kaplan_meier": lambda source: lc.kaplan_meier(source, CURVES, times=[900]).select_dtypes("number"),
    "log_rank": lambda source: lc.log_rank(source, CURVES).p_value,
    "restricted_mean": lambda source: lc.restricted_mean(source, CURVES, 900),
    "proportional_hazards": lambda source: lc.proportional_hazards(source, MODEL),
    "correlations": lc.correlations,
    "weigh": lambda source: lc.balance(lc.weigh(source, "sex ~ nodes + differ")),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_the_same_data_sets_give_the_runs_answers(imps, name):
    expected = ANALYSES[name](imps)
    for source in (imps.map(lambda frame: frame), lc.Imputations.from_long(imps.to_long())):
        close(ANALYSES[name](source), expected)


def test_rates_follow_the_changed_rows(imps):
    close(lc.incidence(imps.map(lambda frame: frame), by="differ"), lc.incidence(imps, by="differ"))
    older = imps.map(lambda d: d[d["age"] > 60][::-1].assign(time=lambda d: d["time"] / 365))
    close(lc.incidence(older)["rate"], 100 * older[0]["status"].sum() / older[0]["time"].sum())


def test_data_sets_of_different_sizes_are_pooled_as_a_loop_would(imps):
    some = imps.map(lambda d: d[d["nodes"] > 3].assign(many=d["nodes"] > 6))
    assert len({len(frame) for frame in some}) > 1
    model = lc.Cox("Surv(time, status) ~ many + age", strata="differ")
    close(some.fit(model).table(), lc.pool(map(model.fit, some)).table())
    assert "'many' was made after imputing" in str(some.fit(model))
    for analysis in (
        partial(lc.compare, full=LOGISTIC, reduced="status ~ rx"),
        partial(lc.log_rank, formula=CURVES),
    ):
        close(analysis(some).p_value, analysis(imps, where="nodes > 3").p_value)
    columns = {"columns": ["nodes", "differ"], "by": "sex"}
    within = lc.describe(imps, where="nodes > 3", **columns)
    pd.testing.assert_frame_equal(pd.DataFrame(lc.describe(some, **columns)), pd.DataFrame(within))
    assert "no gaps are counted in 'many'" in str(lc.describe(some, columns="many"))
    assert some.to_long().groupby(".imp").size().to_dict() == {
        k + 1: len(frame) for k, frame in enumerate(some)
    }


def test_as_many_rows_need_not_be_the_same_rows(imps):
    largest = imps.map(lambda d: d.nlargest(150, "nodes"))
    means = [frame["age"].mean() for frame in largest]
    assert np.ptp(means) > 0
    close(lc.describe(largest, columns="age")["estimate"], np.mean(means))


def test_a_reshaped_table_has_one_set_of_knots_and_levels(btheb):
    wide = btheb.pivot(index=["id", "treatment"], columns="month", values="bdi").add_prefix("m").reset_index()
    imps = lc.impute(wide, m=3, seed=1, exclude=["id"])
    long = imps.map(lambda d: d.melt(["id", "treatment"], var_name="visit", value_name="bdi"))
    model = lc.LinearMixed("bdi ~ treatment + visit", groups="id")
    close(long.fit(model).table(), lc.pool(map(model.fit, long)).table())
    assert lc.describe(long, columns="bdi")["missing"].item() == np.count_nonzero(
        np.ptp([d["bdi"] for d in long], axis=0)
    )
    centred = imps.map(lambda d: d.assign(x=d["m8"] - d["m8"].mean())).fit(lc.GLM("m2 ~ scale(x)"))
    raw = imps.fit(lc.GLM("m2 ~ m8"))
    ratios = [
        one.params.iloc[1] / other.params.iloc[1] for one, other in zip(centred.fits, raw.fits, strict=True)
    ]
    close(ratios, ratios[0])


def test_a_level_that_one_data_set_lacks_keeps_the_others_meaning(rng):
    frame = pd.DataFrame({"y": rng.normal(size=30), "g": ["a", "c"] * 15})
    other = frame.assign(g=["b", "b", *frame["g"][2:]])
    with pytest.warns(lc.LacunarWarning, match="In 1 of 2 fits: Not estimable"):
        fit = lc.Imputations.from_frames([frame, other]).fit(lc.GLM("y ~ g"))
    assert np.isnan(fit.params["g[T.b]"])
    close(fit.params["g[T.c]"], np.mean([lc.GLM("y ~ g").fit(d).params["g[T.c]"] for d in (frame, other)]))


def test_a_mapped_run_keeps_its_model_its_design_and_its_cautions(imps):
    same = pickle.loads(pickle.dumps(imps.map(lambda d: d)))
    close(same.fit().table(), imps.fit().table())
    assert "did not allow for 'rx:nodes'" in str(same.fit(lc.GLM("status ~ rx * nodes", "binomial")))
    pd.testing.assert_frame_equal(same.data, imps.data)
    survey = lc.impute(
        imps.data.assign(w=imps.data["age"] / 50), lc.GLM("nodes ~ sex", weights="w"), m=2, seed=1
    )
    close(*(lc.describe(one, columns="nodes")["std_error"] for one in (survey, survey.map(lambda d: d))))
    with pytest.raises(lc.DataError, match="no longer have 'w'"):
        lc.describe(survey.map(lambda d: d.drop(columns="w")))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_frames(imps, convert, tmp_path):
    source = lc.Imputations.from_long(convert(imps.to_long())).map(lambda frame: frame)
    weighted = lc.weigh(source, "sex ~ nodes")
    assert type(weighted[0]) is type(weighted.to_long()) is type(convert(imps[0]))
    close(source.fit(MODEL).table(), imps.fit().table())
    lc.export(weighted, tmp_path / "long.parquet")
    assert len(pd.read_parquet(tmp_path / "long.parquet")) == 4 * 500


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav"])
def test_an_export_comes_back(imps, suffix, tmp_path):
    lc.export(imps.map(lambda d: d.assign(many=d["nodes"] > 4)), path := tmp_path / f"long.{suffix}")
    long = lc.read(path)
    back = lc.Imputations.from_long(long.sample(frac=1, random_state=1))
    close(back.fit(MODEL).table(), imps.fit().table())
    assert back.data["nodes"].isna().sum() == imps.data["nodes"].isna().sum()
    with pytest.raises(lc.DataError, match="from_long"):
        LOGISTIC.fit(long, missing="drop")


def test_statas_style_that_repeats_only_incomplete_rows(imps):
    long = imps.to_long().rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
    short = long[(long["_mi_m"] == 0) | np.tile(imps.data.isna().any(axis=1), 4)]
    close(lc.Imputations.from_long(short).fit(MODEL).table(), imps.fit().table())


@pytest.mark.parametrize(
    "call",
    [
        LOGISTIC.fit,
        partial(LOGISTIC.fit, where="`.imp` > 1"),
        lc.describe,
        lc.correlations,
        partial(lc.marginal, column="rx", model=LOGISTIC),
        partial(lc.performance, model=LOGISTIC),
        partial(lc.kaplan_meier, formula=CURVES),
        partial(lc.log_rank, formula=CURVES),
        partial(lc.weigh, formula="sex ~ nodes"),
        partial(lc.bootstrap, model=LOGISTIC),
    ],
)
def test_stacked_imputations_are_refused(imps, call):
    with pytest.raises(lc.DataError, match="stacked"):
        call(imps.to_long().query("`.imp` > 0"))


def test_one_part_of_a_stack_can_be_analysed(imps):
    stack = imps.to_long().query("`.imp` > 0")
    close(LOGISTIC.fit(stack, where="`.imp` == 2").params, LOGISTIC.fit(imps[1]).params)
    close(lc.describe(stack, by=".imp", columns="nodes")["estimate"], [d["nodes"].mean() for d in imps])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda imps: imps.map(lambda d: None), "must return a frame"),
        (lambda imps: imps.map(lambda d: d["age"]), "must return a frame"),
        (lambda imps: imps.map("age"), "takes a function"),
        (lambda imps: imps.map(lambda d: d[:0]), "leaves no rows"),
        (lambda imps: imps.map(lambda d: d.assign(**{str(d["nodes"].sum()): 1})), "differ in the columns"),
        (lambda imps: imps.map(lambda d: d.assign(age=d["age"].shift())).fit(), "'age' has missing"),
        (lambda imps: imps.map(lambda d: d).extend(m=1), "needs the chains"),
        (lambda imps: imps.map(lambda d: d).apply(imps.data), "needs the chains"),
        (lambda imps: lc.save(imps.map(lambda d: d), "never.lacunar"), "needs the chains"),
        (lambda imps: lc.Imputations.from_frames(imps[0]), "list of completed frames"),
        (lambda imps: lc.Imputations.from_frames(imps[:1]), "at least two"),
        (lambda imps: lc.Imputations.from_frames([imps[0], imps[1][1:]]), "499 to 500 rows"),
        (lambda imps: lc.Imputations.from_frames([imps.data, *imps]), "If that is the original"),
        (
            lambda imps: lc.Imputations.from_frames(imps, data=imps.data.assign(age=1)),
            "observed values of 'age'",
        ),
        (lambda imps: lc.Imputations.from_frames(imps).fit(), "no model of their own"),
        (lambda imps: lc.Imputations.from_long(imps[0]), "no column '.imp'"),
        (lambda imps: lc.Imputations.from_long(imps[0], imputation="rx"), "must number the imputations"),
        (lambda imps: lc.Imputations.from_long(imps.to_long()[:-1]), "same values of '.id'"),
    ],
)
def test_bad_input(imps, call, words):
    with pytest.raises(lc.LacunarError, match=words):
        call(imps)


def test_one_imputation_repeated_is_warned_of(imps):
    with pytest.warns(lc.LacunarWarning, match="all the same"):
        lc.Imputations.from_frames([imps[0], imps[0]], data=imps.data)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_tables_from_a_function_are_pooled_on_their_own_scale(imps, scale):
    analysis = partial(lc.marginal, column="rx", model=LOGISTIC, scale=scale)
    pooled = imps.fit(analysis)
    close(pooled.table(exp=scale == "ratio").iloc[:, :3], analysis(imps).iloc[:, :3])
    for call in (lambda: pooled.test(pooled.params.index), lambda: pooled.contrast("Obs - `Lev+5FU`")):
        with pytest.raises(lc.ModelError, match="no covariances"):
            call()
    with pytest.raises(lc.ModelError, match="which scale"):
        imps.fit(lambda d: analysis(d).round(2))


def test_sensitivity_takes_any_analysis(air):
    model, simple = lc.GLM("Ozone ~ Wind + Temp"), lc.GLM("Ozone ~ Wind")
    run = partial(lc.sensitivity, air, model, "Ozone", [0, 10], term="delta", m=3, iterations=5, seed=1)
    by_model = run(analysis=simple)
    assert set(by_model["term"]) == {"Intercept", "Wind"}
    close(run(analysis=simple.fit).select_dtypes("number"), by_model.select_dtypes("number"))
    close(
        run(analysis=lambda d: lc.marginal(d, "Wind", model=simple))["std_error"], by_model["std_error"][1::2]
    )
    means = run(analysis=lambda d: d["Ozone"].mean())
    close(np.diff(means["estimate"]), 10 * air["Ozone"].isna().mean(), rtol=0.05)
    with pytest.raises(lc.ModelError, match="no interval"):
        means.tipping_point("estimate")
    tests = run(analysis=lambda d: simple.fit(d).test("Wind"))
    assert "D2" in str(tests)
    assert (tests["p_value"] < 0.01).all()
