"""`check` draws observed cells again. A right model covers 90% of them, and a wrong one shows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import lacunar as lc
from calls import CALLS
from lacunar.data.columns import Column
from lacunar.imputation.checks import held_out
from support import ERRORS, assert_within, expit, punched

SHORT = {"m": 2, "iterations": 2, "seed": 1}


def assert_right(table):
    """A draw minus its actual value has at most twice the variance of the column."""
    cells = table["cells"]
    assert_within(table["coverage"], 0.9, np.sqrt(0.09 / cells))
    assert_within(table["shift"], 0, np.sqrt(2 / cells))
    assert (table["misfit"] < largest_misfit(cells)).all()


def largest_misfit(cells):
    return stats.kstwobign.isf(2 * stats.norm.sf(ERRORS)) / np.sqrt(cells)


def redrawn(imps, name):
    return imps._held_out().redrawn[name]


def error(imps, name):
    """The root mean square of drawn minus actual values."""
    found = redrawn(imps, name)
    return np.sqrt(np.mean((found.draws - found.actual) ** 2))


@pytest.fixture
def line(rng):
    x = rng.normal(size=1500)
    return pd.DataFrame({"x": x, "y": x + rng.normal(size=1500)})


def test_by_hand():
    """Three draws. The first value is below all of its own, and the second ties with two, above the third."""
    column = Column("x", "number", np.array([0.0, 2.0, np.nan]))
    found = held_out.Redrawn(column, np.array([0.0, 2.0]), np.array([[1.0, 2.0], [1.0, 2.0], [5.0, 1.0]]))
    np.testing.assert_allclose(found.ranks, [1 / 2, 1 / 6, 1 / 6, 1 / 6])
    expected = {"cells": 2, "coverage": 1 / 3, "shift": 1, "spread": np.sqrt(2), "misfit": 1 / 4}
    assert found.statistics() == pytest.approx(expected)


def test_right_models_of_numbers_counts_and_categories(line, rng):
    x = line["x"]
    level = np.array(list("abc"))[np.argmax(np.outer(x, [0, 1, -1]) + rng.gumbel(size=(len(x), 3)), axis=1)]
    columns = {"count": rng.poisson(np.exp(x / 2)), "rare": rng.random(len(x)) < expit(x - 3), "level": level}
    families = {"y": "gaussian", "count": "poisson", "rare": "binomial", "level": "multinomial"}
    data = punched(line.assign(**columns), rng, **dict.fromkeys(families, expit(x - 1)))
    conditionals = {name: lc.Conditional("x", family=family) for name, family in families.items()}
    table = lc.impute(data, conditionals=conditionals, m=1, seed=1).check()
    assert list(table.index) == list(families)
    assert_right(table)
    assert_within(table.loc["y", "spread"], 1, np.sqrt(1 / table.loc["y", "cells"]))


def test_a_cell_is_never_its_own_donor(line, rng):
    imps = lc.impute(punched(line, rng, y=0.2), conditionals={"y": lc.Conditional(family="pmm")}, **SHORT)
    found = redrawn(imps, "y")
    assert len(found.actual) >= 500
    assert not (found.draws == found.actual).any()


@pytest.mark.filterwarnings("ignore:.*is imputed as")
def test_wrong_families_show(line, rng):
    data = line.assign(y=np.exp(1.5 * rng.normal(size=1500)), count=rng.negative_binomial(1, 0.05, 1500))
    wrong = {"y": lc.Conditional("x", family="gaussian"), "count": lc.Conditional("x", family="poisson")}
    table = lc.impute(punched(data, rng, y=0.2, count=0.2), conditionals=wrong, **SHORT).check()
    assert (table["misfit"] > largest_misfit(table["cells"])).all()
    # The counts have mean 19 and variance 380. The draws are Poisson with that mean.
    counts, draws = np.arange(400), stats.poisson(19)
    tie_break = np.linspace(0.005, 0.995, 100)[:, None]
    below = draws.cdf(counts - 1) + tie_break * draws.pmf(counts)
    covered = (1 - below**19 - (1 - below) ** 19).mean(axis=0) @ stats.nbinom(1, 0.05).pmf(counts)
    assert_within(table.loc["count", "coverage"], covered, np.sqrt(0.25 / table.loc["count", "cells"]))


def test_departures_from_missing_at_random_are_left_out(line, rng, btheb):
    data = punched(line[:200], rng, y=0.2)
    plain, shifted = (lc.impute(data, conditionals={"y": lc.Conditional(delta=d)}, **SHORT) for d in (0, 5))
    pd.testing.assert_frame_equal(plain.check(), shifted.check())
    model = lc.MMRM("bdi ~ treatment * C(month)", groups="id", visit="month")
    plain, jump = (
        lc.impute(btheb, model, reference=r, **SHORT) for r in (None, lc.Reference("treatment", "TAU"))
    )
    pd.testing.assert_frame_equal(plain.check(), jump.check())


def test_only_the_rows_that_a_column_is_fitted_to_are_checked(line, rng):
    data = punched(line.assign(y=line["y"] + 5 * (line["x"] > 0)), rng, y=0.2)
    stated = {"y": lc.Conditional("x", family="gaussian", fit_where="x < 0")}
    assert_right(lc.impute(data, conditionals=stated, **SHORT).check())


def test_a_total_does_not_give_its_parts_away(line, rng):
    data = punched(line, rng, y=0.2).assign(total=lambda d: d["x"] + d["y"])
    normal = {"y": lc.Conditional("x", family="gaussian")}
    imps = lc.impute(data, derived={"total": "x + y"}, conditionals=normal, **SHORT)
    assert_right(table := imps.check())
    # A draw and the actual value each have a residual variance of one.
    assert_within([error(imps, "y") ** 2, error(imps, "total") ** 2], 2, np.sqrt(8 / table["cells"]))


def test_a_derived_cell_is_compared_once(line, rng):
    data = punched(line[:100], rng, x=0.2, y=0.2)
    assert lc.impute(data, derived={"total": "x + y"}, **SHORT).check().loc["total", "cells"] == len(
        data.dropna()
    )


def test_indicators_are_hidden_together(rng):
    data = pd.get_dummies(pd.Series(rng.integers(0, 3, 600)), prefix="g", dtype=float)
    data = data.mask(pd.Series(rng.random(600) < 0.2), axis=0).assign(x=rng.normal(size=600))
    imps = lc.impute(data, **SHORT)
    assert_right(table := imps.check())
    assert_within([error(imps, name) ** 2 for name in table.index], 4 / 9, np.sqrt(0.25 / table["cells"]))


def test_a_subjects_constant_is_hidden_on_all_its_rows_and_counted_once(rng):
    base = rng.normal(size=300)
    data = pd.DataFrame({"id": np.arange(300), "base": base}).pipe(punched, rng, base=0.2)
    rows = data.loc[data.index.repeat(3)].assign(y=rng.normal(size=900) + rng.normal(size=300).repeat(3))
    imps = lc.impute(rows, lc.LinearMixed("y ~ base", groups="id"), **SHORT)
    assert_right(table := imps.check())
    assert table.loc["base", "cells"] == data["base"].count()
    assert_within(error(imps, "base") ** 2, 2, np.sqrt(8 / data["base"].count()))


def test_an_answer_does_not_give_away_that_it_was_asked(line, rng):
    smokes = 1.0 * (rng.random(1500) < 0.4)
    data = punched(line.assign(smokes=smokes, y=line["y"].where(smokes == 1)), rng, y=0.2)
    data.loc[rng.random(1500) < 0.1, ["smokes", "y"]] = np.nan
    stated = {"y": lc.Conditional("x", family="gaussian", where="smokes == 1", otherwise=-9), "smokes": "x"}
    imps = lc.impute(data, conditionals=stated, **SHORT)
    assert_right(table := imps.check())
    assert (redrawn(imps, "y").draws != -9).all()
    assert_within(error(imps, "smokes") ** 2, 2 * 0.4 * 0.6, np.sqrt(0.25 / table.loc["smokes", "cells"]))


def test_columns_that_cannot_be_checked_are_named(line, rng):
    data = punched(line.assign(y=line["y"].mask(line["y"] < -1), twice=2 * line["x"]), rng, twice=0.1)
    table = lc.impute(data, conditionals={"y": lc.Conditional(between=(None, -1))}, **SHORT).check()
    assert table["cells"].to_dict() == {"y": 0, "twice": 0}
    assert table["coverage"].isna().all()
    assert "'y' is not checked: its gaps lie within limits" in table.attrs["notes"][0]
    assert "'twice' is not checked: its gaps follow from other columns" in repr(table)


def test_a_level_that_one_row_has_stays(line, rng):
    data = punched(line[:100].assign(flag=0.0), rng, flag=0.2)
    data.loc[0, "flag"] = 1.0
    assert lc.impute(data, **SHORT).check().loc["flag", "cells"] == data["flag"].count() - 1


def test_it_depends_only_on_the_data_the_model_and_the_seed(air, tmp_path):
    imps = lc.impute(air, **SHORT)
    table = imps.check()
    assert table["cells"].to_dict() == air[["Ozone", "Solar.R"]].count().to_dict()
    lc.save(imps, tmp_path / "run.lacunar")
    others = [lc.load(tmp_path / "run.lacunar"), pickle.loads(pickle.dumps(imps)), imps.extend(m=1)]
    for other in (*others, lc.impute(pl.from_pandas(air), threads=1, **SHORT)):
        pd.testing.assert_frame_equal(other.check(), table)


def test_new_rows_are_refused_and_complete_data_have_no_rows(air):
    with pytest.raises(lc.ModelError, match="new rows cannot be checked"):
        lc.impute(air, **SHORT).apply(air, seed=1).check()
    assert lc.impute(air.dropna(), **SHORT).check().empty


@pytest.mark.parametrize("name", CALLS)
def test_every_kind_of_chain(name, monkeypatch):
    monkeypatch.setattr(held_out, "_ENOUGH_CELLS", 1)
    monkeypatch.setattr(held_out, "DRAWS", 2)
    imps = CALLS[name](**SHORT)
    table = imps.check()
    assert table.index.equals(imps.summary().index)
    request = imps._setup.request
    table = table.drop(
        [*request.replicates, *(name for name, one in request.conditionals.items() if one.between)]
    )
    assert table["cells"].between(1, imps.data[table.index].count()).all()
    assert np.isfinite(table[["coverage", "shift", "misfit"]]).all(axis=None)
