import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lacunar as lc
from lacunar.analysis.screen import columns, q_values
from lacunar.analysis.screen.limits import Limits
from lacunar.cli import main
from support import assert_within, expit

MODEL = lc.GLM("y ~ log(exposure) + age", "binomial")


def assays(rng, rows=600, count=3):
    """Only the first matters. The second batch's limit is the higher."""
    data = pd.DataFrame({"age": rng.normal(size=rows), "batch": rng.choice(["a", "b"], rows)})
    names = [f"x{k}" for k in range(count)]
    whole = data.assign(**{name: np.exp(0.4 * data["age"] + rng.normal(size=rows)) for name in names})
    whole["y"] = rng.binomial(1, expit(0.8 * np.log(whole["x0"]) + 0.3 * data["age"]))
    limits = pd.DataFrame({name: [0.5, 1.1] for name in names}, pd.Index(["a", "b"], name="batch"))
    hidden = {name: whole[name].where(whole[name] > whole["batch"].map(limits[name])) for name in names}
    return whole, whole.assign(**hidden), limits


def test_limits_by_batch_give_the_complete_datas_answer(rng):
    whole, data, limits = assays(rng, 3000, 2)
    found = lc.screen(data, MODEL, exposures=limits.columns, limits=limits, m=10, seed=1)
    assert found.index.tolist() == [("x0", "log(exposure)"), ("x1", "log(exposure)")]
    assert found["missing"].tolist() == data[limits.columns].isna().sum().tolist()
    complete = lc.screen(whole, MODEL, exposures=limits.columns, m=2)
    direct = lc.GLM("y ~ log(x0) + age", "binomial").fit(whole)
    assert complete["estimate"].iloc[0] == pytest.approx(direct.params["log(x0)"])
    assert_within(
        found["estimate"], complete["estimate"], found["std_error"] * np.sqrt(found["fmi"].clip(0.1))
    )


def test_each_way_to_give_a_limit_means_the_same(rng):
    _, data, limits = assays(rng)
    data["lod"] = data["batch"].map(limits["x0"])

    def run(given, frame=data):
        return lc.screen(frame, MODEL, exposures=["x0"], limits=given, m=3, seed=1)

    pd.testing.assert_frame_equal(run(limits), run({"x0": "lod"}))
    pd.testing.assert_frame_equal(run(limits), run(limits, pl.from_pandas(data)))
    pd.testing.assert_frame_equal(run("minimum"), run({"x0": data["x0"].min()}))
    pd.testing.assert_frame_equal(run(None), run({"x1": 0.5}))


def test_q_values_by_hand():
    found = q_values(np.array([0.01, np.nan, 0.04, 0.03, 0.5]))
    np.testing.assert_allclose(found, [0.04, np.nan, 0.16 / 3, 0.16 / 3, 0.5])


def test_a_column_that_fails_stops_no_other_and_changes_none(rng):
    _, data, _ = assays(rng)
    data = data.assign(empty=np.nan, negative=data["age"], mixed=[1, "a"] * 300)
    with pytest.warns(lc.LacunarWarning, match="failed for 'empty', 'negative' and 'mixed'"):
        found = lc.screen(data, MODEL, exposures=["empty", "x1", "negative", "mixed", "x0"], m=3, seed=1)
    assert (found["status"] == "ok").tolist() == [False, True, False, False, True]
    assert "'empty'" in found["status"].iloc[0]
    alone = lc.screen(data, MODEL, exposures=["x0", "x1"], m=3, seed=1, threads=1)
    pd.testing.assert_frame_equal(found.loc[["x0", "x1"]], alone, check_exact=True, check_frame_type=False)
    assert lc.plot.volcano(found).axes[0].texts[0].get_text() == "x0"


@pytest.mark.parametrize("limits", [None, "minimum"])
def test_a_column_of_the_model_is_not_screened_against_itself(rng, limits):
    _, data, _ = assays(rng)
    model = lc.GLM("y ~ log(exposure) + log(x0)", MODEL.family)
    with pytest.warns(lc.LacunarWarning, match="failed for 'x0' and 'y'.*in the model already"):
        found = lc.screen(data, model, exposures=["x0", "y", "x1"], limits=limits, m=3, seed=1)
    assert found["q_value"].notna().tolist() == [False, False, True]
    with pytest.raises(lc.ModelError, match="'x0' is in the model already"):
        lc.screen(data, model, exposures=["x0"], limits=limits)


def test_outcomes_have_a_family_of_tests_for_each_term(lung):
    outcomes = ["meal.cal", "wt.loss", "pat.karno"]
    found = lc.screen(
        lung, lc.GLM("outcome ~ sex + age"), outcomes=outcomes, auxiliary=["wt.loss"], m=3, seed=1
    )
    assert found.index.tolist() == [(name, term) for name in outcomes for term in ("sex", "age")]
    of_age = found.xs("age", level="term")
    np.testing.assert_allclose(of_age["q_value"], q_values(of_age["p_value"].to_numpy()))


def test_a_stopped_screen_resumes_and_refuses_another(rng, tmp_path, monkeypatch):
    _, data, limits = assays(rng)
    call = {"exposures": limits.columns, "limits": limits, "m": 3, "threads": 1}
    terms, done = columns.Analysis._terms, []

    def stopping(self, job):
        done.append(job.name)
        if len(done) == 2:
            raise KeyboardInterrupt
        return terms(self, job)

    monkeypatch.setattr(columns.Analysis, "_terms", stopping)
    with pytest.raises(KeyboardInterrupt):
        lc.screen(data, MODEL, **call, checkpoint=tmp_path / "kept")
    resumed = lc.screen(data, MODEL, **call, checkpoint=tmp_path / "kept")
    assert done == ["x0", "x1", "x1", "x2"]
    pd.testing.assert_frame_equal(resumed, lc.screen(data, MODEL, **call, seed=resumed.attrs["seed"]))
    for other, changes in [
        (data.assign(x2=data["x2"] * 2), {}),
        (data[1:], {}),
        (data, {"limits": limits / 2}),
    ]:
        with pytest.raises(lc.DataError, match="other data, options or seed"):
            lc.screen(other, MODEL, **call | changes, checkpoint=tmp_path / "kept")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exposures": None}, "either exposures= or outcomes="),
        ({"exposures": ["x9"]}, "'x9'"),
        ({"exposures": ["x0", "x0"]}, "none twice"),
        ({"model": lc.GLM("y ~ age")}, "has no 'exposure'"),
        ({"model": lc.GLM("y ~ exposure + aeg")}, "Did you mean 'age'"),
        ({"limits": "half"}, "limits must be"),
        ({"limits": {"x00": 1}}, "'x00'"),
        ({"limits": pd.DataFrame({"x0": [1.0]})}, "index with the name"),
        ({"limits": pd.DataFrame({"x0": [1.0]}, pd.Index(["a"], name="batch"))}, "no row for 'b'"),
        ({"auxilary": []}, "no option 'auxilary'"),
        ({"m": 1}, "at least 2"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(changes, words, rng):
    with pytest.raises(lc.LacunarError, match=words):
        lc.screen(**{"data": assays(rng, 50)[1], "model": MODEL, "exposures": ["x0"]} | changes)


def test_the_command_gives_the_librarys_table(rng, tmp_path, monkeypatch, capsys):
    _, data, limits = assays(rng)
    monkeypatch.chdir(tmp_path)
    data.to_parquet("data.parquet")
    limits.to_csv("limits.csv")
    typed = (
        "screen data.parquet --model glm --family binomial --exposures x* --limits limits.csv -m 3 --seed 1"
    )
    assert main([*typed.split(), "--formula", MODEL.formula, "--json", "--out", "all.csv"]) == 0
    expected = lc.screen(data, MODEL, exposures=limits.columns, limits=limits, m=3, seed=1)[
        "q_value"
    ].tolist()
    assert [row["q_value"] for row in json.loads(capsys.readouterr().out)["table"]] == expected
    assert pd.read_csv("all.csv")["q_value"].tolist() == pytest.approx(expected)


def assert_near(found, complete):
    assert_within(
        found["estimate"], complete["estimate"], found["std_error"] * np.sqrt(found["fmi"].clip(0.1))
    )


@pytest.mark.parametrize("given", ["frame", "minimum"])
def test_a_covariate_keeps_its_own_limit(given, rng):
    whole, _, limits = assays(rng, 1000, 2)
    whole = whole.assign(x1=np.sqrt(whole["x0"] * whole["x1"]), y=np.log(whole["x0"]) + rng.normal(size=1000))
    limits = limits if given == "frame" else limits.clip(0.8, 0.8)
    data = whole.assign(
        **{name: whole[name].where(whole[name] > whole["batch"].map(limits[name])) for name in limits}
    )
    model, stated = lc.GLM("y ~ log(exposure) + log(x0)"), limits if given == "frame" else given
    with lc.errors.collected_warnings():
        found = lc.screen(data, model, exposures=["x0", "x1"], limits=stated, iterations=30, seed=1)
    assert_near(found.loc[["x1"]], lc.screen(whole, model, exposures=["x1"], m=2))


@pytest.mark.parametrize("word", ["exposure", "outcome"])
@pytest.mark.parametrize("limit", [-0.05, 0.05, 0.5])
def test_z_scores_go_on_below_zero(word, limit, rng):
    whole = pd.DataFrame({"z": rng.normal(size=2000)}).assign(
        y=lambda d: 0.5 * d["z"] + rng.normal(size=2000)
    )
    model, named = lc.GLM("y ~ exposure" if word == "exposure" else "outcome ~ y"), {f"{word}s": ["z"]}
    found = lc.screen(
        whole.assign(z=whole["z"].where(whole["z"] > limit)), model, limits={"z": limit}, seed=1, **named
    )
    assert_near(found, lc.screen(whole, model, m=2, **named))


@pytest.mark.parametrize("amount", ["lognormal", "exponential"])
def test_amounts_stay_above_zero(amount, rng):
    data = pd.DataFrame({"x": getattr(rng, amount)(size=300)})
    frame = lc.data.frames.as_frame(data.where(data > 0.7))
    assert Limits("minimum", frame, ["x"]).of(frame.read("x")).stated("x", None)[0].between[0] == 0


def test_a_limit_in_other_units_is_refused(rng):
    _, data, limits = assays(rng)
    with pytest.warns(lc.LacunarWarning, match="of 'x0' lie below its detection limit"):
        found = lc.screen(data, MODEL, exposures=["x0"], limits=1000 * limits, seed=1)
    assert found["estimate"].isna().all()


def test_a_checkpoint_knows_the_order_of_levels_and_what_a_function_holds(rng, tmp_path):
    _, data, _ = assays(rng, 200, 1)

    def screened(levels=("a", "b"), shift=0):
        own = lc.Conditional(family=lambda x, y, new, rng: shift + rng.choice(y, len(new)))
        ordered = data.assign(batch=pd.Categorical(data["batch"], levels))
        options = {"conditionals": {"exposure": own}, "checkpoint": tmp_path / "kept", "m": 2, "seed": 1}
        return lc.screen(ordered, lc.GLM("y ~ exposure * batch"), exposures=["x0"], **options)

    pd.testing.assert_frame_equal(screened(), screened())
    for change in ({"levels": ("b", "a")}, {"shift": 1}):
        with pytest.raises(lc.LacunarError, match="another path"):
            screened(**change)
