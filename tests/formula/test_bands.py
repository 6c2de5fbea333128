"""`cut()`, in a formula and as a derived column."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc

BREAKS, LABELS = [0, 20, 60, np.inf], ["low", "middle", "high"]
CUT = "cut(Ozone, [0, 20, 60, Inf], labels=['low', 'middle', 'high'])"
MODEL = lc.GLM("Temp ~ band + Wind")


def bands(ozone, **options):
    return pd.cut(ozone, BREAKS, labels=LABELS, **options)


def assert_consistent(imps, spelling=None):
    for frame in imps:
        frame = frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()
        expected = [(spelling or {}).get(one, one) for one in bands(frame["Ozone"])]
        assert frame["band"].tolist() == expected


@pytest.mark.parametrize("right", [True, False])
def test_a_term_equals_pandas_bands(air, right):
    air = air.dropna().assign(band=lambda frame: bands(frame["Ozone"], right=right))
    assert (air["Ozone"] == 20).any()
    fit = lc.GLM(f"Temp ~ cut(Ozone, c(0, 20, 60, Inf), right={right}) + Wind").fit(air)
    np.testing.assert_allclose(fit.params, MODEL.fit(air).params)
    assert fit.params.index[1].endswith("[T.(20, 60]]" if right else "[T.[20, 60)]")


def test_a_term_follows_the_imputed_number(air):
    imps = lc.impute(air, lc.GLM(f"Temp ~ {CUT} + Wind"), m=3, seed=1)
    by_hand = imps.fit(lambda frame: MODEL.fit(frame.assign(band=bands(frame["Ozone"]))))
    np.testing.assert_allclose(imps.fit().params, by_hand.params)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    ("model", "method"), [(MODEL, "smc"), (MODEL, "fcs"), (None, "fcs"), (None, "normal")]
)
def test_an_appended_column_keeps_its_labels_and_their_order(air, kind, model, method):
    imps = lc.impute(kind(air), model, method=method, derived={"band": CUT}, m=2, seed=1)
    if method != "normal":
        assert_consistent(imps)
    assert imps.fit(MODEL).params.index.tolist()[1:3] == ["band[T.middle]", "band[T.high]"]
    if method != "normal":
        assert_consistent(imps.apply(kind(air[:30]), seed=1))


@pytest.mark.parametrize("spelling", [LABELS, ["c", "a", "b"], [1, 2, 3]])
def test_a_column_that_the_data_have_keeps_its_own_spelling(air, spelling, tmp_path):
    spelling = dict(zip(LABELS, spelling, strict=True))
    air["band"] = bands(air["Ozone"]).astype(object).map(spelling)
    imps = lc.impute(air, lc.GLM("Temp ~ C(band) + Wind"), derived={"band": CUT}, m=2, seed=1)
    assert_consistent(imps, spelling)
    lc.save(imps, tmp_path / "run")
    assert_consistent(lc.load(tmp_path / "run").extend(m=1), spelling)


def test_a_band_that_is_known_without_its_number_holds_the_draws(air):
    air["band"] = bands(air["Ozone"])
    air.loc[::5, "Ozone"] = np.nan
    assert_consistent(lc.impute(air, MODEL, derived={"band": CUT}, m=3, seed=1))


@pytest.mark.parametrize(
    "coded", [bands, lambda ozone: bands(ozone).astype(object), lambda x: (x // 50).clip(0, 2)]
)
def test_bands_that_are_not_stated_get_a_warning(air, coded):
    air["band"] = coded(air["Ozone"])
    with pytest.warns(lc.LacunarWarning, match=r"seems to be bands of 'Ozone'.*cut\(Ozone"):
        lc.impute(air, MODEL, auxiliary=["Ozone"], m=2, iterations=2, seed=1)


def test_a_category_that_only_follows_the_number_gets_none(air, rng):
    air["band"] = bands(air["Ozone"] * np.exp(rng.normal(0, 0.3, len(air))))
    assert "band" in lc.impute(air, MODEL, auxiliary=["Ozone"], m=2, iterations=2, seed=1).plan


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cut(Wind, 3)", "breaks must list"),
        ("cut(Wind, [0, 10, 5])", "must rise"),
        ("cut(Wind, [5, 10, Inf])", "no band holds .* -Inf"),
        ("cut(Wind, [-Inf, 0, 10, np.inf])", r"no observed value lies in '\(-inf, 0]'"),
        ("cut(Wind, [0, 10, Inf], labels=['a', 'a'])", "2 different texts"),
        ("I(Wind < Inf)", "only be a break"),
    ],
)
def test_bad_bands(air, term, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.GLM(f"Temp ~ {term}").fit(air)


def test_a_column_that_is_not_those_bands(air):
    air["band"] = np.where(air["Ozone"].isna(), None, np.where(air["Ozone"] > 60, "high", "low"))
    with pytest.raises(lc.DataError, match="does not have a value for each level"):
        lc.impute(air, MODEL, derived={"band": CUT})
