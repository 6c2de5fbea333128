"""A true value behind noisy measurements."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
from lacunar.cli import main
from support import SMC_MAY_MISFIT, assert_as_if_complete, assert_biased, assert_within, expit, punched

STATED = {"x": lc.Conditional(replicates=["w1", "w2"])}
RUN = {"conditionals": STATED, "seed": 1}
LINEAR = lc.GLM("y ~ x + z")
pytestmark = SMC_MAY_MISFIT


def measured(rng, rows=2000, repeated=0.4):
    """The error has half the variance of the truth."""
    z = rng.normal(size=rows)
    whole = pd.DataFrame({"z": z, "x": 0.6 * z + 0.8 * rng.normal(size=rows)})
    eta = 0.8 * whole["x"] + 0.3 * z
    onset, end = rng.exponential(np.exp(-eta)), rng.uniform(0, 3, rows)
    whole = whole.assign(
        y=eta + rng.normal(size=rows),
        curved=eta + 0.4 * whole["x"] ** 2 + rng.normal(size=rows),
        case=rng.binomial(1, expit(eta)),
        time=np.minimum(onset, end),
        event=1 * (onset < end),
        **{name: whole["x"] + 0.7 * rng.normal(size=rows) for name in ("w1", "w2")},
    )
    return whole, punched(whole.drop(columns="x"), rng, w1=0.05, w2=1 - repeated)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (LINEAR, None),
        (LINEAR, "fcs"),
        (lc.GLM("curved ~ x + I(x^2) + z", robust=True), None),
        (lc.FineGray("Surv(time, event) ~ x + z", cause=1), None),
        (lc.GLM("curved ~ x + I(x^2) + z"), None),
        (lc.GLM("case ~ x * z", "binomial"), None),
        (lc.Cox("Surv(time, event) ~ x + z"), None),
    ],
)
def test_replicates_undo_the_dilution(model, method, rng):
    whole, data = measured(rng)
    imps = lc.impute(punched(data, rng, z=0.2), model, method=method, **RUN)
    assert_as_if_complete(imps.fit(), model.fit(whole))
    assert_biased(model.fit(whole.assign(x=whole["w1"])), "x", 0.8)
    assert imps[0]["w2"].equals(data["w2"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (LINEAR, {"by": "visit"}),
        (LINEAR, {"groups": "site"}),
        (LINEAR, {"auxiliary": [f"v{k}" for k in range(70)]}),
        (None, {"exclude": ["curved", "case", "time", "event", "id", "site", "top"]}),
        (lc.GLM("y ~ x + z", cluster="site", weights="time"), {}),
        (lc.LinearMixed("y ~ x + z", groups="id"), {}),
        (lc.MMRM("y ~ x + z", groups="id", visit="visit"), {}),
        (lc.GLMM("case ~ x + z", groups="site"), {}),
        (lc.ConditionalLogit("top ~ x + z", strata="id"), {}),
        (lc.Cure("Surv(time, event) ~ x", incidence="z"), {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*The survival curve has no clear plateau")
def test_in_every_design(model, options, rng):
    whole, data = measured(rng, 1200)
    risk = pd.Series(whole["x"] + rng.gumbel(size=1200))
    more = pd.DataFrame(rng.normal(size=(1200, 70))).add_prefix("v")
    more = more.assign(id=more.index // 4, visit=more.index % 4, site=more.index // 20)
    more["top"] = risk == risk.groupby(more["id"]).transform("max")
    imps, analysis = lc.impute(data.join(more), model, iterations=30, m=12, **options, **RUN), model or LINEAR
    terms = [name for name in analysis.fit(whole.join(more)).params.index if name.endswith("x")]
    assert_as_if_complete(imps.fit(analysis), analysis.fit(whole.join(more)), terms)


@pytest.mark.parametrize("known", ["w2", "x"])
def test_few_repeats_do_not_leave_a_short_run_at_the_diluted_slope(known, rng):
    whole, _ = measured(rng, 1500)
    data = whole[["y", "w1"]].assign(
        **{known: whole[known].where(whole.index < (60 if known == "w2" else 25))}
    )
    stated, model = {"x": lc.Conditional(replicates=[name for name in data if "w" in name])}, lc.GLM("y ~ x")
    fit = lc.impute(data, model, conditionals=stated, iterations=16, seed=1).fit()
    assert_as_if_complete(fit, model.fit(whole), ["x"])
    # The error's variance is known to a fifth or a quarter, and so adds about that much of the correction.
    assert fit.bse["x"] > 0.06


def test_with_no_model_the_truth_has_its_own_spread(rng):
    whole, data = measured(rng)
    imps = lc.impute(pl.from_pandas(data[["y", "z", "w1", "w2"]]), **RUN)
    assert_as_if_complete(imps.fit(LINEAR), LINEAR.fit(whole))
    spreads = np.array([frame["x"].std() for frame in imps])
    assert_within(spreads.mean(), whole["x"].std(), spreads.std())


def test_nothing_depends_on_units(rng):
    data, model = measured(rng, 400)[1], lc.GLM("case ~ x + z", "binomial")
    fits = [
        lc.impute(
            data.assign(w1=unit * (data["w1"] + 9), w2=unit * (data["w2"] + 9)), model, iterations=30, **RUN
        ).fit()
        for unit in (1e-4, 1e4)
    ]
    assert fits[0].params["x"] == pytest.approx(1e8 * fits[1].params["x"], rel=1e-4)


def test_a_subjects_replicates_count_once(rng):
    whole, data = measured(rng, 600)
    rows, noise = np.repeat(whole.index, 4), rng.normal(size=2400)
    whole, data = (
        one.loc[rows].reset_index(names="id").assign(y=lambda d: d["y"] + noise) for one in (whole, data)
    )
    model = lc.LinearMixed("y ~ x + z", groups="id")
    imps = lc.impute(data, model, **RUN)
    assert (imps[0].groupby("id")["x"].nunique() == 1).all()
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_a_validation_subsample_calibrates_a_biased_measurement(rng):
    whole, _ = measured(rng)
    data = punched(whole.assign(w1=3 + 0.5 * whole["w1"] + 0.3 * whole["z"]), rng, x=0.8)
    imps = lc.impute(data, LINEAR, conditionals={"x": lc.Conditional(replicates="w1")}, seed=1)
    assert_as_if_complete(imps.fit(), LINEAR.fit(whole))
    assert imps.fit().bse["x"] < LINEAR.fit(data, missing="drop").bse["x"]


def test_a_real_misclassified_column(rng):
    whole, model = lc.datasets.load("wilms"), lc.Cox("Surv(time, relapse) ~ histology + C(stage) + age")
    data = whole.assign(histology=whole["histology"].where(rng.random(len(whole)) < 0.25))
    imps = lc.impute(data, model, conditionals={"histology": lc.Conditional(replicates=["local"])}, seed=1)
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_it_saves_applies_reports_and_runs_from_the_command_line(rng, tmp_path, capsys):
    whole, data = measured(rng, 500)
    model = lc.GLM("y ~ bs(x, df=4) + z")
    lc.save(imps := lc.impute(data, model, m=4, **RUN), tmp_path / "run")
    loaded = lc.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.fit().table(), imps.fit().table())
    assert len(loaded.extend(m=2)) == 6
    filled = loaded.apply(data.drop(columns="y"), seed=1)[0]["x"]
    assert (
        np.corrcoef(filled, whole["x"])[0, 1]
        > 0.6
        > np.corrcoef(loaded.apply(data[["z"]].assign(w1=np.nan, w2=np.nan), seed=1)[0]["x"], whole["x"])[
            0, 1
        ]
    )
    assert lc.marginal(loaded, "x")["estimate"].item() == pytest.approx(0.8, abs=0.44)
    assert np.isfinite(lc.describe(imps)["estimate"]).all()
    for refused in (lambda: lc.Predictor(imps), lambda: lc.validate(data, model, conditionals=STATED)):
        with pytest.raises(lc.ModelError, match="only the measurements"):
            refused()
    imps.summary(), imps.check(), lc.plot.imputed(imps), lc.plot.trace(imps), lc.plot.missing(imps)
    lc.report(imps, tmp_path / "report.html")
    assert "measured with" in (tmp_path / "report.html").read_text(encoding="utf-8")
    data.to_csv(tmp_path / "data.csv", index=False)
    options = [
        "--model",
        "glm",
        "--formula",
        "y ~ x + z",
        "--conditional",
        "x; replicates=w1,w2",
        "--seed",
        "1",
    ]
    assert not main(["impute", str(tmp_path / "data.csv"), *options])
    assert "the replicates of 'x'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "formula", "stated", "message"),
    [
        ({}, "y ~ x", {"replicates": ["w1"]}, "needs two replicates"),
        ({"w2": lambda d: d["w1"]}, "y ~ x", {}, "too few to tell the error"),
        ({"w2": "high"}, "y ~ x", {}, "'w2' does not hold numbers"),
        ({}, "y ~ x", {"replicates": ["w1", "w3"]}, "no column 'w3'"),
        ({}, "y ~ x + w1", {}, "'w1' measures 'x', and would count twice"),
        ({}, "x ~ z", {}, "use the mean of its replicates"),
        ({}, "y ~ x", {"delta": 1}, "would change nothing"),
        ({}, "y ~ x", {"family": "tree"}, "cannot show the shape"),
        ({}, "y ~ x", {"family": "pmm"}, "cannot show the shape"),
    ],
)
def test_refusals(change, formula, stated, message, rng):
    conditionals = {"x": lc.Conditional(**{"replicates": ["w1", "w2"]} | stated)}
    with pytest.raises(lc.LacunarError, match=message):
        lc.impute(measured(rng, 200)[1].assign(**change), lc.GLM(formula), conditionals=conditionals, seed=1)


def test_each_replicate_adds_its_own_precision():
    """With every variance and the slope one, a true value's precision is 2 plus its number of replicates.

    A variance from 20,000 rows has a relative error of 1%. Two of them and the slope give about 1.5%.
    """
    rng, rows = np.random.default_rng(1), 20_000
    x, names = rng.normal(size=rows), ["w1", "w2", "w3", "w4"]
    data = pd.DataFrame({name: rng.normal(x) for name in ["y", *names]})
    data.loc[rows // 2 :, names[1:]] = np.nan
    stated = {"x": lc.Conditional(replicates=names)}
    imps = lc.impute(data, lc.GLM("y ~ x"), conditionals=stated, m=5, seed=1)
    variances = np.var([frame["x"] for frame in imps], axis=0, ddof=1).reshape(2, -1).mean(axis=1)
    np.testing.assert_allclose(variances, [1 / 6, 1 / 3], rtol=4.4 * 0.015)
