"""Identities that the data show, and near misses that must not be taken for them."""

import re

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.errors import collected_warnings
from support import assert_completes, assert_recovers, expit, punched


def found(data, model=None, **options):
    """Each derived column's expression, as the plan has it."""
    with collected_warnings():
        plan = lc.impute(data, model, m=1, iterations=1, seed=1, **options).plan
    return dict(re.findall(r"^(.+) \([\d,]+ missing\): derived as (.+)$", plan, re.MULTILINE))


def people(rng, n=600):
    height = rng.normal(170, 9, n).round()
    data = {"height": height, "weight": (rng.lognormal(3.2, 0.17, n) * (height / 100) ** 2).round(1)}
    trait = rng.normal(size=n)
    data |= {f"q{k}": 1.0 + np.digitize(trait + rng.normal(size=n), [-1, 0, 0.5, 1.5]) for k in range(4)}
    data |= {"celsius": rng.normal(37, 0.8, n).round(1), "visits": 1.0 * rng.poisson(2, n)}
    data |= {"years": rng.uniform(1, 9, n).round(2), "pre": rng.normal(140, 15, n).round()}
    return pd.DataFrame(data).assign(post=lambda d: (d["pre"] + rng.normal(-5, 9, n)).round())


def body_mass(d):
    return d["weight"] / (d["height"] / 100) ** 2


EQUATIONS = {
    "weight": lambda d: d["weight"],
    "height / 100": lambda d: d["height"] / 100,
    "height / 2.54": lambda d: (d["height"] / 2.54).round(2),
    "2.20462 * weight": lambda d: d["weight"] * 2.20462,
    "1.8 * celsius + 32": lambda d: (d["celsius"] * 1.8 + 32).round(1),
    "6 - q0": lambda d: 6 - d["q0"],
    "post - pre": lambda d: d["post"] - d["pre"],
    "q0 + q1 + q2 + q3": lambda d: d.filter(like="q").sum(axis=1, skipna=False),
    "q0 + q1 + q2 + 6 - q3": lambda d: d["q0"] + d["q1"] + d["q2"] + 6 - d["q3"],
    "(q0 + q1 + q2) / 3": lambda d: ((d["q0"] + d["q1"] + d["q2"]) / 3).round(2),
    "10000 * weight / height^2": lambda d: body_mass(d).round(1),
    "10000 * weight / height^2 ": lambda d: np.floor(body_mass(d) * 100) / 100,
    "10000 * weight / height^2  ": lambda d: body_mass(d).astype("float32"),
    "height^0.5 * weight^0.5 / 60": lambda d: np.sqrt(d["height"] * d["weight"] / 3600).round(3),
    "visits / years": lambda d: (d["visits"] / d["years"]).round(4),
}


@pytest.mark.parametrize("text", EQUATIONS)
def test_an_equation_is_found_as_it_would_be_written(rng, text):
    data = people(rng)
    data = punched(data, rng, **dict.fromkeys(data.columns, 0.1))
    data["result"] = EQUATIONS[text](data)
    assert found(data) == {"result": text.strip()}
    imps = lc.impute(data, m=1, iterations=2, seed=1)
    assert_completes(data, imps[0])
    assert f"'result' is {text.strip()}," in " ".join(imps.notes)
    np.testing.assert_allclose(imps[0]["result"], EQUATIONS[text](imps[0]), atol=0.011)


@pytest.mark.parametrize("text", ["height / 100", "q0 + q1 + q2 + q3", "10000 * weight / height^2"])
def test_gaps_that_fall_apart_are_deduced_or_met(rng, text):
    whole = people(rng, 1500).assign(result=EQUATIONS[text])
    data = punched(whole, rng, **dict.fromkeys(whole.columns, 0.25))
    done = lc.impute(data, m=1, iterations=3, seed=1)[0]
    assert_completes(data, done)
    np.testing.assert_allclose(done["result"], EQUATIONS[text](done), atol=0.101)


def test_a_result_computed_before_its_inputs_were_rounded(rng):
    exact = pd.DataFrame({"height": rng.normal(170, 9, 500), "weight": rng.lognormal(4.3, 0.2, 500)})
    data = exact.assign(bmi=body_mass).round({"height": 0, "weight": 1, "bmi": 2})
    data.loc[:99, ["weight", "bmi"]] = np.nan
    assert found(data) == {"bmi": "10000 * weight / height^2"}


def test_subtotals_and_their_total(rng):
    data = pd.DataFrame(np.digitize(rng.normal(size=(900, 1)) + rng.normal(size=(900, 24)), [-1, 0, 1]))
    data = data.add_prefix("q").astype("Int64")
    data = data.mask(rng.random(data.shape) < 0.03)
    data = data.assign(
        first=data.iloc[:, :12].sum(axis=1, skipna=False), last=data.iloc[:, 12:].sum(axis=1, skipna=False)
    )
    data["total"] = data["first"] + data["last"]
    done = lc.impute(data, m=1, iterations=2, seed=1)[0]
    assert_completes(data, done)
    assert set(found(data)) == {"first", "last", "total"}
    assert (done["total"] == done.filter(like="q").sum(axis=1)).all()
    assert (done["first"] + done["last"] == done["total"]).all()


def test_dates_and_the_time_between_them(rng):
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(900, size=300), "D")
    data = pd.DataFrame({"start": start, "days": rng.integers(1, 700, 300)}).astype({"days": "Int64"})
    data["end"] = data["start"] + pd.to_timedelta(data["days"].astype(int), "D")
    data = punched(data, rng, days=0.3, end=0.3)
    done = lc.impute(data, m=1, seed=1)[0]
    assert_completes(data, done)
    assert ((done["end"] - done["start"]).dt.days == done["days"]).all()


def test_a_rounded_age_follows_from_its_dates(rng):
    birth = 1.0 * rng.integers(-9000, 9000, 300)
    data = pd.DataFrame({"birth": birth + 9000, "visit": 26_000.0 + rng.integers(0, 2000, 300)})
    data = punched(data, rng, visit=0.2)
    data.insert(0, "age", ((data["visit"] - data["birth"]) / 365.25).round(1))
    assert found(data).keys() == {"age"}


def test_identities_among_two_hundred_columns_with_no_complete_row(rng):
    data = pd.DataFrame(0.8 * rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 197))).add_prefix("x")
    data = data.mask(rng.random(data.shape) < 0.15).round(2)
    data = data.assign(total=data["x3"] + data["x70"] + data["x150"], copy=data["x9"] * 10)
    data["x20"], data["x21"] = np.exp(data["x20"] / 3).round(2), np.exp(data["x21"] / 3).round(2)
    data["ratio"] = data["x20"] / data["x21"]
    assert found(data, max_predictors=2) == {
        "total": "x3 + x70 + x150",
        "copy": "10 * x9",
        "ratio": "x20 / x21",
    }


@pytest.mark.parametrize("text", ["2.20462 * weight", "q0 + q1 + q2 + q3", "10000 * weight / height^2"])
@pytest.mark.parametrize("mistyped", ["result", "input"])
def test_a_few_mistyped_rows_are_named_and_left(rng, text, mistyped):
    data = people(rng).assign(result=EQUATIONS[text]).set_axis(range(1000, 1600))
    data.loc[1400:, ["weight", "q0", "result"]] = np.nan
    data.loc[[1003, 1050, 1077], "result" if mistyped == "result" else ["weight", "q0"]] *= 10
    imps = lc.impute(data, m=1, iterations=1, seed=1)
    assert_completes(data, imps[0])
    assert f"'result' is not {text} on 3 rows (1003, 1050 and 1077)." in " ".join(imps.notes)


@pytest.mark.parametrize(
    ("total", "words"),
    [(lambda q: q.sum(axis=1), "zero"), (lambda q: (q.mean(axis=1) * 4).round(), "the mean of the others")],
)
def test_a_total_of_the_answered_items_says_nothing_of_the_rest(rng, total, words):
    whole = people(rng).filter(like="q") - 1
    data = whole.mask(rng.random(whole.shape) < 0.1)
    data["total"] = total(data)
    with pytest.warns(lc.LacunarWarning, match=f"'total' seems to have been computed with {words}"):
        imps = lc.impute(data, m=1, seed=1)
    assert "deduced" not in imps.plan
    assert imps[0]["q0"][data["q0"].isna()].mean() > 1


CODINGS = {
    "code": lambda label: label.map({"never": 9, "former": 1, "current": 4}),
    "other words": lambda label: label.map({"never": "N", "former": "F", "current": "C"}),
    "one level": lambda label: label.map({"never": False, "former": False, "current": True}).astype(
        "boolean"
    ),
}


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("method", ["fcs", "smc"])
def test_a_recoding_stays_one(rng, coding, method):
    level = rng.integers(3, size=3000)
    whole = pd.DataFrame({"smoker": np.array(["never", "former", "current"])[level]})
    whole = whole.assign(y=level + rng.normal(size=3000), coded=CODINGS[coding](whole["smoker"]))
    both = rng.random(3000) < expit(whole["y"] - 2)
    data = punched(whole, rng, smoker=both + 0.1, coded=both + 0.1)
    model = lc.GLM("y ~ C(smoker, Treatment('never'))")
    imps = lc.impute(data, model, method=method, auxiliary="coded", m=5, iterations=8, seed=1)
    assert_completes(data, imps[0])
    assert (imps[0]["coded"] == CODINGS[coding](imps[0]["smoker"])).all()
    assert_recovers(
        imps.fit(), dict(zip(imps.fit().params.index[1:], [2, 1], strict=True)), rather_than=[1.6, 0.6]
    )


def test_a_model_may_name_the_code_and_numbers_keep_to_their_values(rng):
    dose = rng.choice([0, 10, 25, 100], 800)
    data = pd.DataFrame({"dose": dose, "step": np.searchsorted([0, 10, 25, 100], dose)})
    data = data.assign(y=dose / 50 + rng.normal(size=800)).mask(
        (rng.random(800) < 0.3)[:, None] & [True, True, False]
    )
    for options in ({}, {"model": lc.GLM("y ~ dose"), "auxiliary": ["step"]}):
        done = lc.impute(data, m=1, seed=1, **options)[0]
        assert (done["dose"] == np.array([0, 10, 25, 100])[done["step"].astype(int)]).all()


@pytest.mark.parametrize("drop_first", [False, True])
@pytest.mark.parametrize("method", ["fcs", "smc", "latent_normal"])
def test_indicators_are_imputed_as_one_category(rng, tmp_path, drop_first, method):
    level = rng.integers(4, size=3000)
    data = pd.get_dummies(pd.Series(level), prefix="g", drop_first=drop_first).astype("boolean")
    marks = list(data.columns)
    data["y"] = level / 2 + rng.normal(size=3000)
    data.loc[rng.random(3000) < expit(data["y"] - 1.5), marks] = None
    model = lc.GLM("y ~ g_1 + g_2 + g_3")
    options = {"model": model, "auxiliary": marks} if method == "smc" else {}
    imps = lc.impute(data, method=method, m=5, iterations=20, seed=1, **options)
    assert_completes(data, imps[0])
    assert imps[0][marks].sum(axis=1).between(1 - drop_first, 1).all()
    assert_recovers(imps.fit(model), {"g_3": 1.5}, rather_than=1.1)
    assert list(imps.summary().index) == marks
    lc.save(imps, tmp_path / "run")
    pd.testing.assert_frame_equal(
        lc.load(tmp_path / "run").extend(iterations=1)[0], imps.extend(iterations=1)[0]
    )


def test_indicators_that_are_partly_known_and_one_that_is_rare(rng):
    data = pd.get_dummies(pd.Series(rng.choice(4, 900, p=[0.5, 0.3, 0.195, 0.005])), prefix="g", dtype=float)
    data = data.mask(rng.random(data.shape) < 0.3).assign(y=rng.normal(size=900))
    done = lc.impute(data, m=1, seed=1)[0]
    assert_completes(data, done)
    assert (done.filter(like="g_").sum(axis=1) == 1).all()


NEAR_MISSES = {
    "correlated at 0.9998": lambda rng, x: x + rng.normal(0, 0.2, len(x)),
    "correlated at 0.999999": lambda rng, x: x + rng.normal(0, 0.014, len(x)),
    "the same on nine rows in ten": lambda rng, x: x + (rng.random(len(x)) < 0.1) * rng.normal(size=len(x)),
    "a ratio with noise": lambda rng, x: x**2 * rng.lognormal(0, 0.002, len(x)),
    "a slight curve": lambda rng, x: x + 0.001 * (x - 60) ** 2,
    "a threshold": lambda rng, x: 1.0 * (x > 60),
    "in tens": lambda rng, x: x // 10,
}


@pytest.mark.parametrize("kind", NEAR_MISSES)
@pytest.mark.parametrize("rows", [40, 300, 5000])
def test_nearly_collinear_columns_are_no_identity(rng, kind, rows):
    x = rng.normal(60, 10, rows).round(3)
    data = pd.DataFrame({"x": x, "near": NEAR_MISSES[kind](rng, x).round(3), "z": rng.normal(size=rows)})
    assert found(punched(data, rng, x=0.1, near=0.1)) == {}


@pytest.mark.parametrize("rows", [300, 5000])
def test_whole_numbers_that_nearly_agree_are_no_identity(rng, rows):
    data = people(rng, rows)
    slip = rng.choice([-1, 0, 1], rows, p=[0.05, 0.9, 0.05])
    sick, unrecorded = rng.integers(2, size=rows), rng.integers(2, size=rows)
    data = data.assign(again=data["pre"] + slip, birthday=data["height"] + rng.integers(2, size=rows))
    data = data.assign(
        total=data.filter(like="q").sum(axis=1) + unrecorded, rater=(data["q0"] + slip[::-1]).clip(1, 5)
    )
    data = data.assign(sick=sick, retest=np.where(slip == 1, 1 - sick, sick))
    data = data.assign(rare=1 * (data.index % 100 == 0), rarer=1 * (data.index % 150 == 7))
    assert found(punched(data, rng, **dict.fromkeys(data.columns, 0.05))) == {}


def test_a_yes_or_no_is_no_rounded_measurement(rng):
    cured = rng.random(300) < 0.3
    data = pd.DataFrame({"event": 1.0 * ~cured, "time": 30 * cured + rng.exponential(size=300)})
    assert found(punched(data, rng, event=0.2)) == {}


def test_a_product_of_answers_that_some_were_not_asked(rng):
    smokes = rng.random(600) < 0.5
    data = pd.DataFrame({"daily": 1.0 * rng.integers(1, 40, 600), "years": 1.0 * rng.integers(1, 50, 600)})
    data = punched(data, rng, daily=~smokes + 0.2, years=~smokes + 0.2)
    data = data.assign(smokes=smokes, packs=data["daily"] * data["years"] / 20)
    asked = dict.fromkeys(["daily", "years"], lc.Conditional(where="smokes", otherwise=0))
    done = lc.impute(data, conditionals=asked, m=1, seed=1)[0]
    np.testing.assert_allclose(done["packs"], done["daily"] * done["years"] / 20)
    assert (done["packs"][~smokes] == 0).all()


@pytest.mark.parametrize("rows", [4, 6, 10, 16, 24, 40])
@pytest.mark.parametrize("levels", [2, 3, 50])
def test_tiny_and_wide_tables_show_no_identity(rng, rows, levels):
    for _ in range(5):
        scores = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 30))
        data = pd.DataFrame(np.floor(expit(scores) * levels) + (levels > 2)).add_prefix("x")
        data.iloc[0, :5] = np.nan
        assert found(data) == {}


def test_the_search_can_be_turned_off_and_defers_to_a_stated_model(rng):
    data = punched(people(rng), rng, weight=0.2).assign(bmi=body_mass)
    assert set(found(data)) == {"bmi"}
    assert found(data, derived=False) == {}
    assert found(data, conditionals={"bmi": "pre"}).keys() == {"weight"}
    assert found(data, lc.GLM("post ~ bmi")) == {}
    assert set(found(data, lc.GLM("post ~ bmi"), auxiliary=["height", "weight"])) == {"weight"}


def test_a_redundant_column_costs_no_sweeps(rng):
    data = people(rng)
    data = punched(data, rng, **dict.fromkeys(data.columns, 0.2))
    more = data.assign(total=EQUATIONS["q0 + q1 + q2 + q3"], pounds=data["weight"] * 2.2)
    plain, redundant = (lc.impute(one, seed=1) for one in (data, more))
    assert redundant.iterations == plain.iterations
    pd.testing.assert_frame_equal(redundant[0][data.columns], plain[0])


def test_a_rounded_total_takes_in_no_stray_column(rng):
    """With few rows and many columns, some column will seem to explain part of the rounding."""
    for _ in range(30):
        data = pd.DataFrame(rng.normal(10, 4, (45, 43))).add_prefix("x")
        data["total"] = (data["x0"] + data["x1"] + data["x2"]).round()
        data.loc[:3, ["x0", "total"]] = np.nan
        found = [note for note in lc.impute(data, m=1, iterations=1).notes if "The data show" in note]
        assert all(set(re.findall(r"x\d+", note)) == {"x0", "x1", "x2"} for note in found)
