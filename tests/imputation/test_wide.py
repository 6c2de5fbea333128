"""Tables with many columns, or with categories of many levels."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.sklearn import Imputer
from support import ERRORS, assert_as_if_complete, assert_completes, expit, punched


def items(rng, rows=1200, columns=80):
    """Two factors, and one pair that shares more than those."""
    factors = rng.normal(size=(rows, 2))
    data = pd.DataFrame(factors[:, np.arange(columns) % 2] + rng.normal(size=(rows, columns))).add_prefix("v")
    return data.assign(v1=data["v1"] + 0.5 * data["v0"])


def test_a_module_that_is_missing_whole_keeps_its_correlations(rng):
    """Components of the observed cells alone would be zero there, and leave its items unrelated."""
    whole = items(rng)
    whole.iloc[:, 3::2] += 0.5 * whole.iloc[:, ::2].mean(axis=1).to_numpy()[:, None]
    data, skipped = whole.mask(rng.random(whole.shape) < 0.1), rng.random(len(whole)) < 0.2
    data.iloc[skipped, 41::2] = np.nan
    imps = lc.impute(data, m=8, seed=1)

    predictors = imps.summary()["predictors"]
    assert predictors.map(len).max() <= 21
    assert "v0" in predictors["v1"]
    assert all("principal components" in own for own in predictors)

    def scores(frame):
        return frame.assign(module=frame.iloc[:, 41::2].mean(axis=1), rest=frame.iloc[:, :40].mean(axis=1))

    for formula in ("v1 ~ v0 + v3 + v4", "v41 ~ v43 + v45 + v2", "rest ~ module"):
        model = lc.GLM(formula)
        pooled = imps.fit(lambda frame, model=model: model.fit(scores(frame)))
        assert_as_if_complete(pooled, model.fit(scores(whole)))


def test_a_column_that_decides_the_gaps_is_kept_among_many(rng):
    whole = items(rng)
    data = punched(whole, rng, v1=expit(2 * whole["v0"] - 0.5))
    model = lc.GLM("v1 ~ v2")
    assert_as_if_complete(lc.impute(data, m=10, seed=1).fit(model), model.fit(whole))


def test_a_wide_run_is_extended_saved_and_applied(rng, tmp_path):
    whole = items(rng, 500, 64).assign(site=rng.choice([f"s{k}" for k in range(20)], 500))
    whole["v5"] += whole["site"].str[1:].astype(int) / 5
    data = whole.mask(rng.random(whole.shape) < 0.05).assign(v7=whole["v7"])
    imps = lc.impute(data[:400], m=2, iterations=2, seed=1)
    assert "level means of site" in imps.summary().loc["v5", "predictors"]
    lc.save(imps, tmp_path / "run")
    longer = lc.load(tmp_path / "run").extend(iterations=1)
    pd.testing.assert_frame_equal(longer[1], lc.impute(data[:400], m=2, iterations=3, seed=1, threads=1)[1])

    new = whole[400:].assign(v7=np.nan, v8=np.nan)
    for filled in (
        longer.apply(new, seed=1)[0],
        Imputer(m=2).set_output(transform="pandas").fit(data[:400]).transform(new),
    ):
        assert_completes(new, filled)
        # A draw has a correlation of one half with the truth, and a mean more.
        for name in ("v7", "v8"):
            assert filled[name].corr(whole[name]) > 0.5 - ERRORS * 0.075


def test_a_model_keeps_its_own_columns_among_many_auxiliaries(rng):
    whole = items(rng, 800, 66)
    whole["y"] = whole["v0"] * whole["v1"] / 2 + whole["v2"] + rng.normal(size=800)
    data = punched(whole, rng, v0=0.3, v9=0.1)
    model, others = lc.GLM("y ~ v0 * v1", robust=True), [f"v{k}" for k in range(2, 66)]
    imps = lc.impute(data, model, auxiliary=others, m=10, seed=1)
    assert {"v1", "y", "principal components"} <= set(imps.summary().loc["v0", "predictors"])
    assert_as_if_complete(imps.fit(), model.fit(whole))


def test_many_sites_predict_without_taking_from_a_slope(rng):
    site = rng.integers(200, size=6000)
    x = rng.normal(size=200)[site] + rng.normal(size=6000)
    whole = pd.DataFrame({"site": [f"s{k}" for k in site], "x": x})
    whole["y"] = x + 2 * rng.normal(size=200)[site] + rng.normal(size=6000)
    imps = lc.impute(punched(whole, rng, y=0.3), m=10, seed=1)
    model = lc.GLM("y ~ x + site")
    assert_as_if_complete(imps.fit(model), model.fit(whole), ["x"])


@pytest.mark.parametrize("model", [None, lc.GLM("y ~ age")])
def test_a_category_of_many_levels_is_drawn_with_its_relations(model, rng):
    code = rng.integers(300, size=6000)
    whole = pd.DataFrame({"code": [f"c{k}" for k in code], "ward": [f"w{k}" for k in code % 150 // 3]})
    whole["age"] = 3 * rng.normal(size=300)[code] + rng.normal(size=6000)
    whole["y"] = whole["age"] + rng.normal(size=6000)
    data = punched(whole, rng, code=0.2)
    imps = lc.impute(data, model, auxiliary=["code", "ward"] if model else (), m=2, seed=1)
    assert imps.summary().loc["code", "family"] == "tree"
    assert_completes(data, imps[0], None if model is None else ["code"])
    drawn = imps[0][data["code"].isna()]
    # Drawn at random, a code would have the right ward once in fifty, and no relation to age.
    assert (drawn["code"].map(whole.groupby("code")["ward"].first()) == drawn["ward"]).mean() > 0.2
    assert drawn["code"].map(whole.groupby("code")["age"].mean()).corr(drawn["age"]) > 0.7


def test_donors_from_a_part_of_many_rows_are_proper(rng):
    """The imputed values' mean varies between chains as under an approximate Bayesian bootstrap."""
    data = pd.DataFrame({"x": rng.normal(size=6000), "y": rng.exponential(size=6000)})
    data.loc[:2999, "y"] = np.nan
    imps = lc.impute(data, conditionals={"y": lc.Conditional(family="tree")}, m=200, seed=1)
    means = imps.trace["mean(y)"]
    ratio = means.var() / (data["y"].var() * (1 / 3000 + 1 / 3000))
    assert abs(ratio - 1) < ERRORS * np.sqrt(2 / 199)


def survey(rng, rows=900):
    data = pd.DataFrame({"age": rng.integers(5, 80, rows), "sex": rng.choice(["f", "m"], rows)})
    data["smokes"] = pd.Categorical(rng.choice(["no", "yes"], rows)).copy()
    data.loc[data["age"] < 18, "smokes"] = None
    data["packs"] = pd.Series(rng.integers(1, 9, rows)).where(data["smokes"] == "yes")
    data["births"] = pd.Series(rng.poisson(2, rows)).where((data["sex"] == "f") & (data["age"] >= 18))
    return punched(data.assign(bmi=rng.normal(25, 3, rows)), rng, smokes=0.02, packs=0.1, births=0.1, bmi=0.2)


def test_skip_patterns_come_as_one_warning_of_each_kind_and_can_be_passed_back(rng):
    data = survey(rng)
    with pytest.warns(lc.LacunarWarning, match="skip_patterns") as caught:
        skips = lc.impute(data, m=2, iterations=2, seed=1).skip_patterns()
    assert [set(one.message.columns) for one in caught] == [{"packs", "births"}, {"smokes"}]
    assert set(skips) == {"smokes", "packs", "births"}
    filled = lc.impute(data, conditionals=skips, m=2, iterations=4, seed=1)[0]
    assert ((filled["smokes"] == "not asked") == (data["age"] < 18)).all()
    assert ((filled["packs"] > 0) == (filled["smokes"] == "yes")).all()
    assert (filled.loc[(data["sex"] == "m") | (data["age"] < 18), "births"] == 0).all()


def test_gaps_at_random_are_no_skip_pattern(rng):
    data = survey(rng).dropna(subset="smokes").drop(columns=["packs", "births"])
    assert lc.impute(punched(data, rng, smokes=0.5), m=2, iterations=1, seed=1).skip_patterns() == {}


def test_notes_of_one_kind_are_one_note_with_all_their_columns(rng):
    data = pd.DataFrame(rng.normal(size=(30, 14))).add_prefix("v").mask(rng.random((30, 14)) < 0.2)
    (note,) = [note for note in lc.impute(data, m=2, iterations=1, seed=1).notes if "shrunk" in note]
    assert set(note.columns) == set(data.columns[data.isna().any()])
    assert "Likewise for" in note


@pytest.mark.parametrize("hidden_by", ["a curve", "its own curve", "arms", "clusters"])
def test_a_predictor_stays_though_its_correlation_hides_it(hidden_by, rng):
    rows = 2000
    x, noise, arm, site = *rng.normal(size=(2, rows)), np.arange(rows) % 2, np.arange(rows) // 10
    between = 8 * rng.normal(size=(2, rows))[:, site]
    columns, options, model = {
        "a curve": ({"x": x, "y": x**2 + noise}, {}, lc.GLM("y ~ I(x^2)")),
        "its own curve": ({"x": x**2 + noise, "y": x}, {}, lc.GLM("x ~ I(y^2)")),
        "arms": ({"x": x, "y": (2 * arm - 1) * x + noise, "arm": arm}, {"by": "arm"}, lc.GLM("y ~ x * arm")),
        "clusters": (
            {"x": between[0] + x, "y": between[1] + x + noise / 2, "site": site},
            {"groups": "site"},
            lc.LinearMixed("y ~ x", groups="site"),
        ),
    }[hidden_by]
    whole = items(rng, rows, 70).assign(**columns)
    imps = lc.impute(punched(whole, rng, y=0.4), seed=1, **options)
    assert "x" in imps.summary()["predictors"]["y"]
    if hidden_by != "its own curve":
        assert_as_if_complete(imps.fit(model), model.fit(whole))


def test_level_means_leave_the_slope_between_two_incomplete_columns(rng):
    site, effects = rng.integers(150, size=5000), rng.normal(size=(2, 150))
    whole = pd.DataFrame({"site": site.astype(str), "x": 2 * effects[0, site] + rng.normal(size=5000)})
    whole["y"] = effects[1, site] + whole["x"] + rng.normal(size=5000)
    data, model = punched(whole, rng, x=0.4, y=0.4), lc.LinearMixed("y ~ x", groups="site")
    assert_as_if_complete(lc.impute(data, seed=1).fit(model), model.fit(whole), ["x"])
    with_a_model = lc.impute(data.assign(y=whole["y"]), lc.GLM("y ~ x"), auxiliary=["site"], seed=1)
    assert_as_if_complete(with_a_model.fit(), lc.GLM("y ~ x").fit(whole), ["x"])


@pytest.mark.filterwarnings("ignore:Only the rows where")
@pytest.mark.parametrize("label", ["a\\b", "it's", 'six "', "two\nlines"])
def test_a_skip_pattern_can_be_passed_back_whatever_its_label(label, rng):
    data = pd.DataFrame({"job": rng.choice([label, "none"], 300), "age": rng.normal(size=300)})
    data["hours"] = np.where(data["job"] == label, rng.poisson(30, 300), np.nan)
    skips = lc.impute(data, m=1, iterations=1, seed=1).skip_patterns()
    assert (lc.impute(data, conditionals=skips, m=1, seed=1)[0]["hours"] > 0).equals(data["job"] == label)


def test_a_table_so_large_that_idle_columns_are_put_away_gets_the_same_draws(rng):
    """The complete columns, which predict nothing here, make it large."""
    rows, gapped = 125_000, [f"v{place}" for place in range(6)]
    data = pd.DataFrame(rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 70))).add_prefix("v")
    data[gapped] = data[gapped].mask(rng.random((rows, 6)) < 0.1)
    stated = {
        name: lc.Conditional(f"{gapped[place - 1]} + v6", family=("gaussian", "pmm", "tree")[place % 3])
        for place, name in enumerate(gapped)
    }
    run = {"conditionals": stated, "derived": False, "m": 2, "seed": 1}
    large, small = lc.impute(data, iterations=1, **run), lc.impute(data.iloc[:, :7], iterations=2, **run)
    assert len(large._setup.chain_table.columns) >= 70
    for first, second in zip(large.extend(iterations=1), small, strict=True):
        pd.testing.assert_frame_equal(first[gapped], second[gapped], check_exact=True)
