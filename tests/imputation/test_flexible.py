"""The default for numbers under `smc`: right on skewed and heaped columns, with values they could hold."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.data.steps import Seen, step_of
from support import SMC_MAY_MISFIT, assert_biased, assert_recovers, assert_within, expit, punched

N = 20_000
RUN = {"m": 5, "iterations": 30, "seed": 1}
FLEXIBLE, GAUSSIAN = lc.Conditional(family="flexible"), lc.Conditional(family="gaussian")
COLUMNS = {
    "nodes": lambda rng, n: rng.choice(lc.datasets.load("colon")["nodes"].dropna(), n),
    "mostly zero": lambda rng, n: rng.binomial(1, 0.3, n) * (1.0 + rng.poisson(12, n)),
    "skewed": lambda rng, n: rng.lognormal(0, 0.8, n),
    "tenths": lambda rng, n: rng.lognormal(0, 0.8, n).round(1),
    "zero or continuous": lambda rng, n: rng.binomial(1, 0.5, n) * rng.gamma(2, size=n),
    "top-coded": lambda rng, n: np.minimum(100, 5 * (rng.normal(85, 20, n) // 5)).clip(5),
    "rating": lambda rng, n: rng.choice(np.arange(1.0, 6), n, p=[0.1, 0.1, 0.2, 0.4, 0.2]),
    "signed": lambda rng, n: 1 - rng.gamma(1.5, size=n),
}


def drawn(imps, name="x"):
    return np.concatenate([frame[name][imps.data[name].isna()].to_numpy(dtype=float) for frame in imps])


def with_outcome(rng, x, kind):
    """The complete data, the model, the truth, and how ill each row is."""
    slope = 0.7 / x.std()
    eta, data = slope * (x - x.mean()), pd.DataFrame({"x": x})
    if kind == "logistic":
        y = 1.0 * (rng.random(len(x)) < expit(eta - 0.5))
        return data.assign(y=y), lc.GLM("y ~ x", "binomial"), {"x": slope}, 2 * y - 1
    if kind == "linear":
        y = rng.normal(eta)
        return data.assign(y=y), lc.GLM("y ~ x"), {"x": slope}, np.tanh(y)
    if kind == "mixed":
        y = rng.normal(rng.normal(eta, 0.5)[:, None], size=(len(x), 2))
        long = pd.DataFrame({"x": x.repeat(2), "y": y.ravel(), "id": np.arange(y.size) // 2})
        return long, lc.LinearMixed("y ~ x", groups="id"), {"x": slope}, np.tanh(y.mean(axis=1))
    onset = rng.exponential(np.exp(-eta))
    data = data.assign(time=np.minimum(onset, 1), event=1.0 * (onset < 1))
    return data, lc.Cox("Surv(time, event) ~ x"), {"x": slope}, 2 * data["event"].to_numpy() - 1


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        *((column, "logistic") for column in COLUMNS),
        *(
            (column, kind)
            for column in ("nodes", "zero or continuous")
            for kind in ("linear", "cox", "mixed")
        ),
    ],
)
def test_a_covariate_that_is_missing_by_outcome(rng, column, kind):
    x = COLUMNS[column](rng, N // 2 if kind == "mixed" else N)
    whole, model, truth, illness = with_outcome(rng, x, kind)
    gaps = (rng.random(len(x)) < expit(illness - 0.6)).repeat(len(whole) // len(x))
    data = whole.assign(x=whole["x"].mask(gaps))
    imps = lc.impute(data, model, **RUN)
    assert_recovers(imps.fit(), truth, complete=model.fit(whole), gapped=data)
    # The imputed values have the distribution of the hidden ones, which the observed ones do not.
    hidden = whole["x"][gaps]
    for cut in np.unique(hidden.quantile([0.1, 0.5, 0.9])):
        share = (hidden <= cut).mean()
        # Errors from the hidden values, the parameters and the draws: about four times the first.
        error = 2 * np.sqrt(share * (1 - share) * len(whole) / len(x) / gaps.sum()) + 1e-9
        assert_within((drawn(imps) <= cut).mean(), share, error)


def test_a_normal_model_of_the_same_column_is_biased(rng):
    whole, model, truth, illness = with_outcome(rng, COLUMNS["skewed"](rng, N), "logistic")
    with pytest.warns(lc.LacunarWarning, match="'x' is imputed as gaussian"):
        imps = lc.impute(
            punched(whole, rng, x=expit(illness - 0.3)), model, conditionals={"x": GAUSSIAN}, **RUN
        )
    assert_biased(imps.fit(), "x", truth["x"])
    assert drawn(imps).min() < 0


@pytest.mark.parametrize("term", ["I(x^2)", "I(1 * (x > 0))", "x:z", "log1p(x)"])
def test_terms_of_a_count_with_many_zeros(rng, term):
    z = rng.normal(size=N)
    x = rng.poisson(np.exp(0.3 * z) * rng.gamma(0.8, 2, N)).astype(float)
    values = {
        "I(x^2)": x**2 / 20,
        "I(1 * (x > 0))": 1.0 * (x > 0),
        "x:z": x * z / 3,
        "log1p(x)": np.log1p(x),
    }[term]
    whole = pd.DataFrame({"x": x, "z": z, "y": rng.normal(values + z)})
    model, data = lc.GLM(f"y ~ z + {term}"), punched(whole, rng, x=0.2 + 0.3 * (whole["y"] > 0.5))
    fit = lc.impute(data, model, **RUN).fit()
    truth = {fit.params.index[2]: {"I(x^2)": 1 / 20, "x:z": 1 / 3}.get(term, 1)}
    assert_recovers(fit, truth, rather_than={name: 0.8 * value for name, value in truth.items()})


@pytest.mark.parametrize(
    ("method", "role"), [("smc", "covariate"), ("smc", "auxiliary"), ("fcs", "covariate")]
)
@pytest.mark.parametrize("column", COLUMNS)
@SMC_MAY_MISFIT
def test_draws_are_values_that_the_column_could_hold(rng, column, method, role):
    x = COLUMNS[column](rng, 1500)
    data = punched(
        pd.DataFrame({"x": x, "y": rng.normal(x / x.std()), "z": rng.normal(size=1500)}), rng, x=0.3
    )
    model = lc.GLM("y ~ z + x" if role == "covariate" else "y ~ z")
    conditionals = {"x": FLEXIBLE} if method == "fcs" else {}
    options = {"method": method, "conditionals": conditionals, "auxiliary": ["x"]}
    values = drawn(lc.impute(data, model, m=10, iterations=10, seed=1, **options))
    step = {"skewed": None, "zero or continuous": None, "signed": None, "tenths": 0.1, "top-coded": 5}.get(
        column, 1
    )
    if step:
        assert np.array_equal(values, (values / step).round() * step if step >= 1 else values.round(1))
    else:
        assert len(np.unique(values[values != 0])) == np.count_nonzero(values)
    assert column == "signed" or values.min() >= 0
    assert column != "skewed" or values.min() > 0
    for heap in {"top-coded": [100], "rating": [1, 5], "mostly zero": [0], "zero or continuous": [0]}.get(
        column, []
    ):
        assert heap in (values.min(), values.max())
        share = (x == heap).mean()
        assert_within((values == heap).mean(), share, np.sqrt(share * (1 - share) / 450))


@pytest.mark.parametrize("dtype", ["Int8", "Int64", "UInt16", "Float32", "int64[pyarrow]"])
def test_whole_numbers_keep_their_dtype(colon, dtype):
    imps = lc.impute(colon.astype({"nodes": dtype}), lc.Cox("Surv(time, status) ~ nodes"), m=3, seed=1)
    assert imps[0]["nodes"].dtype == dtype
    assert "in steps of 1, at least 0" in imps.plan
    assert not imps.notes


@pytest.mark.parametrize(
    ("bounds", "term", "inside"),
    [
        ((None, None), "x", lambda x: x > 0),
        ((0.0, 1.0), "x", lambda x: (x > 0) & (x < 1)),
        ((None, None), "log(1 - x)", lambda x: (x > 0) & (x < 1)),
        ((-5.0, None), "x", lambda x: x > -5),
    ],
)
def test_bounds_and_the_formula_decide_the_range(rng, bounds, term, inside):
    x = rng.beta(1.2, 1.2, 300)
    data = punched(pd.DataFrame({"x": x, "y": rng.normal(x)}), rng, x=0.5)
    conditionals = {"x": lc.Conditional(bounds=bounds)}
    values = drawn(
        lc.impute(data, lc.GLM(f"y ~ {term}"), conditionals=conditionals, m=100, iterations=8, seed=1)
    )
    assert inside(values).all()
    assert (values.min() < 0) == (bounds[0] == -5)


def test_a_few_set_values_are_the_only_ones_drawn(rng):
    dose = rng.choice([0.0, 10, 25, 50], 600)
    data = punched(pd.DataFrame({"x": dose, "y": rng.normal(dose / 20)}), rng, x=0.3)
    assert set(drawn(lc.impute(data, lc.GLM("y ~ x"), **RUN))) == {0, 10, 25, 50}


def test_a_normal_covariate_costs_little_precision(rng):
    x = rng.normal(size=1000)
    data = pd.DataFrame({"x": x, "y": rng.normal(0.5 * x)})
    data = punched(data, rng, x=expit(data["y"] - 0.5))
    run = {"m": 400, "iterations": 15, "seed": 1}
    fits = [
        lc.impute(data, lc.GLM("y ~ x"), conditionals={"x": one}, **run).fit() for one in (FLEXIBLE, GAUSSIAN)
    ]
    # About 0.4 of each variance lies between imputations, and that part has a relative error of 7%.
    assert_within(max(fits[0].bse["x"] / fits[1].bse["x"], 1.05), 1.05, 0.4 * 0.07 / np.sqrt(2))


def test_a_skewed_auxiliary_that_explains_the_gaps(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], N)
    x, marker = np.exp(0.7 * scores.T)
    whole = pd.DataFrame({"x": x, "marker": marker.round(1), "y": rng.normal(0.5 * x)})
    data = punched(whole, rng, x=expit(1.5 * scores[:, 1] - 0.5))
    imps = lc.impute(data, lc.GLM("y ~ x"), auxiliary=["marker"], **RUN)
    mean = lc.GLM("x ~ 1")
    assert_recovers(imps.fit(mean), {"Intercept": x.mean()}, rather_than={"Intercept": data["x"].mean()})
    assert_recovers(imps.fit(), {"x": 0.5}, rather_than={"x": 0.45})


def test_a_skewed_predictor_also_enters_by_its_logarithm(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], N)
    x, z = np.exp(0.8 * scores.T)
    whole = pd.DataFrame({"x": x, "z": z, "y": 1.0 * (rng.random(N) < expit(0.4 * x + 0.4 * z - 1.5))})
    model, data = lc.GLM("y ~ x + z", "binomial"), punched(whole, rng, x=0.2 + 0.4 * whole["y"])
    imps = lc.impute(data, model, **RUN)
    assert_recovers(imps.fit(), {"x": 0.4, "z": 0.4}, complete=model.fit(whole), gapped=data)
    assert "flexible regression on z, with log(z)" in imps.plan
    assert imps.summary().loc["x", "predictors"] == ["z"]


@pytest.mark.parametrize(("subjects", "visits", "between"), [(1500, 4, 2.0), (1500, 4, 0.2), (8, 500, 1.0)])
def test_a_repeated_count_resembles_its_subjects_other_values(rng, subjects, visits, between):
    code = np.arange(subjects * visits) // visits
    x = np.exp(1.5 + 0.3 * (between * rng.normal(size=subjects)[code] + rng.normal(size=len(code)))).round()
    whole = pd.DataFrame({"id": code, "x": x, "y": rng.normal(0.2 * x + rng.normal(size=subjects)[code])})
    model, data = lc.LinearMixed("y ~ x", groups="id"), punched(whole, rng, x=0.3)
    imps = lc.impute(data, model, **RUN)
    assert_recovers(imps.fit(), {"x": 0.2}, complete=model.fit(whole), gapped=data)
    gaps, means = data["x"].isna(), np.log1p(data["x"]).groupby(code).transform("mean")
    alike = [np.log1p(frame["x"][gaps]).corr(means[gaps]) for frame in (whole, imps[0])]
    assert_within(np.arctanh(alike[1]), np.arctanh(alike[0]), np.sqrt(2 / gaps.sum()))


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (np.arange(3.0, 60), (1, 1)),
        (np.arange(20) * 10.0, (10, 1)),
        (np.array([10.0, 30, 40]), (1, 1)),
        (np.arange(-20, 20) / 4, (25, 100)),
        (np.arange(1, 200) * 0.1, (1, 10)),
        ((np.arange(300, 900) / 100).astype(np.float32).astype(float), (1, 100)),
        (np.arange(1, 50) * 1e-9, (1, 1e9)),
        (1e12 + np.arange(50.0), (1, 1)),
        (np.sqrt(np.arange(2.0, 40)), None),
        (1e-9 * np.sqrt(np.arange(2.0, 40)), None),
        (1e9 + np.sqrt(np.arange(2.0, 40)), None),
    ],
)
def test_the_step_is_read_from_the_values(values, step):
    assert step_of(Seen.of(values)) == step


@pytest.mark.parametrize("rows", [6, 12, 40])
@pytest.mark.parametrize("column", COLUMNS)
def test_a_handful_of_rows_gives_sane_values(rng, column, rows):
    x = COLUMNS[column](rng, rows + 4)
    data = pd.DataFrame({"x": np.append(x[:rows], [np.nan] * 4), "y": rng.normal(size=rows + 4)})
    values = drawn(lc.impute(data, lc.GLM("y ~ x"), m=20, iterations=20, seed=1))
    assert np.isfinite(values).all()
    assert x[:rows].min() <= np.median(values) <= x[:rows].max()


def test_delta_keeps_a_normal_model_unless_flexible_is_asked_for(rng):
    x = rng.normal(50, 10, 4000)
    data = punched(pd.DataFrame({"x": x, "y": rng.normal(size=4000)}), rng, x=0.3)
    for conditional, family in [
        (lc.Conditional(delta=5), "gaussian"),
        (lc.Conditional(family="flexible", delta=0.5), "flexible"),
    ]:
        imps = lc.impute(data, lc.GLM("y ~ x"), conditionals={"x": conditional}, **RUN)
        assert imps.summary().loc["x", "family"] == family
        assert_within(drawn(imps).mean(), 55, 10 * np.sqrt(1 / 2800 + 1 / 6000))
    assert any("residual standard deviations" in note for note in imps.notes)


@pytest.mark.parametrize("term", ["x", "I(x > 1)"])
def test_a_tail_that_nothing_holds_back_stays_of_the_columns_size(rng, term):
    """A binary outcome cannot tell large from absurd, and a far-out predictor pushes some gaps there."""
    z = rng.lognormal(size=1000)
    x = z**0.7 * rng.lognormal(0, 0.4, 1000)
    z[:3] *= 30
    data = pd.DataFrame({"x": x, "z": z, "y": rng.random(1000) < expit(0.4 * x - 1)})
    data = punched(data, rng, x=np.where(np.arange(1000) < 3, 1, 0.1 + 0.5 * data["y"]))
    imps = lc.impute(data, lc.GLM(f"y ~ {term} + z", "binomial"), m=200, iterations=10, seed=1)
    assert imps.to_long()["x"].max() < 1000 * x.max()


@pytest.mark.parametrize("otherwise", [0, -1, 0.5])
def test_a_skipped_value_is_within_the_domain_of_its_logarithm(otherwise, rng):
    asked = rng.binomial(1, 0.7, 400)
    data = pd.DataFrame({"asked": asked, "dose": np.where(asked, rng.lognormal(size=400), np.nan)})
    data = punched(data.assign(y=rng.normal(size=400), x=rng.normal(size=400)), rng, x=0.2)
    skip = {"dose": lc.Conditional(where="asked == 1", otherwise=otherwise)}
    imps = lc.impute(data, lc.GLM("y ~ dose + x"), conditionals=skip, m=2, seed=1)
    assert "log(dose)" in imps.plan
    assert np.isfinite(imps[0]["x"]).all()
