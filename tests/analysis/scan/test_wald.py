import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from bed_reader import to_bed
from scipy import integrate, stats

import lacunar as lc
from genome import cohorts
from lacunar.analysis.scan import wald
from lacunar.analysis.scan.wald import _neg_log10_p
from support import ERRORS, WALD_LIMITS, assert_within, punched

pytestmark = WALD_LIMITS
EXAMINED = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=0)}


def genotypes(rng, rows, count):
    return rng.binomial(2, rng.uniform(0.1, 0.5, count), (rows, count)).astype(np.int8)


@pytest.fixture
def imps():
    simulation = lc.simulate.screened(300, seed=1)
    return lc.impute(simulation.data, simulation.model, conditionals=EXAMINED, m=3, seed=1)


@pytest.mark.parametrize("covariates", ["1", "z", "z + noise + I(z^2)", "bs(z, df=5) + noise * I(z > 2)"])
@pytest.mark.parametrize(
    "options", [{}, {"ties": "breslow", "strata": "site"}, {"strata": "site", "entry": "entry"}]
)
def test_each_row_is_the_fit_with_that_marker(rng, covariates, options):
    data = lc.simulate.screened(500, seed=1).data.assign(
        time=lambda d: d["time"].round(1), site=np.arange(500) % 3
    )
    calls = pd.DataFrame(genotypes(rng, 500, 9).astype(float)).add_prefix("g")
    calls = punched(
        calls.assign(strong=rng.normal(-np.log(data["time"] + 0.1)) * 1e3, rare=np.arange(500) < 6),
        rng,
        g0=0.1,
    )
    data = punched(data.assign(entry=data["time"] - rng.uniform(0.1, 3, 500)), rng, noise=0.2).join(
        calls.fillna(calls.mean())
    )
    model = lc.Cox(f"Surv(time, event) ~ {covariates}", **options)
    imps = lc.impute(data, model, conditionals=EXAMINED, m=3, iterations=3, seed=1)
    found = lc.scan(imps, calls)
    for name in calls:
        expected = imps.fit(lc.Cox(f"{model.formula} + {name}", **options)).table().loc[name]
        np.testing.assert_allclose(
            found.loc[name, expected.index].astype(float), expected, rtol=2e-5, atol=1e-7
        )
        np.testing.assert_allclose(
            found.loc[name, ["estimate", "std_error"]].astype(float), expected.iloc[:2], rtol=1e-6
        )
    assert found["n_missing"].tolist() == calls.isna().sum().tolist()


def test_hopeless_markers_get_a_status(imps, rng):
    data = imps.data
    safe = (data["event"] == 0) & (data["time"] > 3)
    calls = np.column_stack([np.ones(300), np.full(300, np.nan), 3 * data["z"], safe, rng.random(300)])
    found = lc.scan(imps, calls)
    assert found["status"].tolist() == ["monomorphic", "monomorphic", "collinear", "diverging", "ok"]
    assert found["estimate"].isna().tolist() == [True] * 4 + [False]


def test_every_source_gives_the_same_rows(imps, rng, tmp_path, monkeypatch):
    calls = genotypes(rng, 300, 21)
    calls[rng.random(calls.shape) < 0.05] = -127
    floats, expected = np.where(calls < 0, np.nan, calls), lc.scan(imps, calls, threads=1)
    monkeypatch.setattr(wald, "BLOCK_CALLS", 1)
    np.save(tmp_path / "calls.npy", calls)
    order = rng.permutation(300)
    labelled = pd.DataFrame(floats).add_prefix("rs").assign(id=imps.data["id"]).iloc[order]
    properties = {
        "iid": [*labelled["id"].astype(str), "other"],
        "allele_1": ["A"] * 21,
        "allele_2": ["G"] * 21,
        "chromosome": ["X"] * 21,
    }
    to_bed(tmp_path / "calls.bed", np.vstack([floats[order], np.ones(21)]), properties)
    sources = [
        (floats.astype("float32"), None),
        (np.asfortranarray(calls), None),
        (np.load(tmp_path / "calls.npy", mmap_mode="r"), None),
    ]
    for source, id in [
        *sources,
        (labelled, "id"),
        (pl.from_pandas(labelled), "id"),
        (tmp_path / "calls.bed", "id"),
    ]:
        found = lc.scan(imps, source, id=id)
        pd.testing.assert_frame_equal(
            found[expected.columns].set_axis(expected.index), expected, check_exact=True
        )
    assert found.iloc[0][["chromosome", "effect_allele", "other_allele"]].tolist() == ["X", "A", "G"]


@pytest.mark.parametrize("complete", [True, False])
def test_null_markers_are_uniform_or_conservative(rng, complete):
    simulation = lc.simulate.screened(3000, seed=1)
    data = simulation.complete if complete else simulation.data
    p = lc.scan(
        lc.impute(data, simulation.model, conditionals=EXAMINED, m=5, seed=1), genotypes(rng, 3000, 6000)
    )["p_value"]
    assert stats.kstest(
        p, "uniform", alternative="two-sided" if complete else "greater"
    ).pvalue > 2 * stats.norm.sf(ERRORS)


@pytest.mark.parametrize(("statistic", "df"), [(45.0, 1e6), (60.0, 2000.0), (1e4, 300.0)])
def test_tiny_p_values_survive(statistic, df):
    peak = stats.t.logpdf(statistic, df)
    tail = integrate.quad(lambda t: np.exp(stats.t.logpdf(t, df) - peak), statistic, 1.2 * statistic)[0]
    found = _neg_log10_p(np.zeros(1), np.array([statistic]), np.array([df]))
    assert found[0] == pytest.approx(-(peak + np.log(2 * tail)) / np.log(10), abs=1e-4)


@pytest.mark.parametrize(
    ("source", "id", "message"),
    [
        (np.zeros((299, 2)), None, "299 rows, but the data have 300"),
        (pd.DataFrame({"id": range(5, 305), "g": 1}), "id", "lack 4 subjects"),
        (pd.DataFrame({"g": ["AA", "AG"] * 150}), None, "'g' must hold numbers"),
        (np.tile([[0], [-9]], (150, 1)), None, "code for missing"),
        ("absent.bed", "id", "no PLINK file"),
        ("absent.bed", None, "with id="),
    ],
)
def test_mistakes_are_named(imps, source, id, message):
    with pytest.raises(lc.LacunarError, match=message):
        lc.scan(imps, source, id=id)


@pytest.mark.parametrize("part", [lambda frame: frame, lambda frame: frame[0]])
def test_the_datas_labels_in_another_order_are_refused(rng, imps, part):
    calls = pd.DataFrame(genotypes(rng, 300, 2))
    with pytest.raises(lc.DataError, match="labels in another order"):
        lc.scan(imps, part(calls[::-1]))
    other_labels = calls.set_axis(calls.index + 1000)
    pd.testing.assert_frame_equal(lc.scan(imps, part(other_labels)), lc.scan(imps, part(calls)))


CONTAINERS = {
    "array": lambda calls: calls,
    "masked": lambda calls: np.ma.masked_equal(calls, -127),
    "list": lambda calls: calls.tolist(),
    "series": pd.Series,
    "pandas": lambda calls: pd.DataFrame({"g": calls}),
    "nullable": lambda calls: pd.DataFrame({"g": calls}).convert_dtypes(),
    "polars": lambda calls: pl.DataFrame({"g": calls}),
    "arrow": lambda calls: pa.table({"g": calls}),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("dtype", ["int8", "int64", "float32", "float64"])
@pytest.mark.parametrize("method", ["wald", "score"])
def test_a_missing_call_means_the_same_in_every_container(imps, container, dtype, method):
    gaps, calls = np.arange(300) % 50 == 3, np.arange(300) % 3
    held = {code: CONTAINERS[container](np.where(gaps, code, calls).astype(dtype)) for code in (-127, -9)}
    found, expected = (
        lc.scan(imps, one, method=method) for one in (held[-127], np.where(gaps, np.nan, calls))
    )
    pd.testing.assert_frame_equal(found.set_axis(expected.index), expected)
    assert found["n_missing"].item() == 6
    with pytest.raises(lc.DataError, match="-9 look like a code for missing"):
        lc.scan(imps, held[-9], method=method)


def test_the_warning_says_how_far_the_estimates_shrink(rng):
    marker = rng.binomial(2, 0.3, 100_000)
    complete, data = cohorts.cohort(rng, len(marker), 0.2, 0.3 * marker)
    with pytest.warns(lc.LacunarWarning, match='too near zero.*method="score"') as raised:
        found = lc.scan(cohorts.imputed(data, cohorts.COX, 10, 1), marker).iloc[0]
    whole = lc.Cox(f"{cohorts.COX.formula} + marker").fit(complete.assign(marker=marker)).params["marker"]
    lost = int(re.findall(r"(\d+)%", str(raised[0].message))[0]) / 100
    assert ERRORS * found["std_error"] < lost * whole
    assert_within(found["estimate"], (1 - lost) * whole, found["std_error"])


@pytest.mark.filterwarnings("error::lacunar.LacunarWarning")
def test_only_rare_alleles_are_warned_of_in_complete_data(rng):
    imps = lc.impute(cohorts.cohort(rng, 1000, 0.2).complete, cohorts.COX, m=2, seed=1)
    markers = pd.DataFrame({"common": rng.binomial(2, 0.3, 1000), "small": rng.uniform(0, 0.01, 1000)})
    assert (lc.scan(imps, markers)["status"] == "ok").all()
    with pytest.warns(lc.LacunarWarning, match='For 1 marker the minor allele count.*method="score"'):
        lc.scan(imps, markers.assign(rare=rng.binomial(2, 0.99, 1000)))
