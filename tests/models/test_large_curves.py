"""The short cuts that keep curves linear in the rows, against the plain computations."""

import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar import _core
from lacunar.analysis.kaplan_meier import _Curve
from lacunar.models.survival import risk_grid


def survival(rng, rows):
    x, time = rng.normal(size=rows), rng.exponential(size=rows)
    return pd.DataFrame(
        {
            "x": x,
            "time": time * np.exp(-0.3 * x),
            "cause": rng.integers(3, size=rows),
            "site": rng.choice(list("abc"), rows),
            "w": rng.lognormal(size=rows) * (rng.random(rows) < 0.95),
        }
    )


def by_the_matrix(curve, sampling, at):
    influence = np.zeros((len(sampling.weights), len(at)))
    influence[curve.rows] = curve.table.influence(curve.table.surviving, at)
    return sampling.variances(influence)


@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "psu"},
        {"sampling_strata": "region"},
        {"cluster": "psu", "sampling_strata": "region"},
        *(
            {"cluster": "psu", "sampling_strata": "lonely", "lonely_psu": rule}
            for rule in ("certainty", "remove", "adjust", "average")
        ),
    ],
)
def test_a_survey_curves_variance_is_that_of_its_influence_values(design, entry, rng, monkeypatch):
    data = survival(rng, 400).assign(psu=rng.integers(24, size=400))
    data["time"] = data["time"].round(2) + 0.01
    data["entry"] = data["time"] * rng.random(400) * (rng.random(400) < 0.5)
    data["region"], data["lonely"] = (
        data["psu"] // 6,
        np.where(data["psu"] < 3, -data["psu"] - 1, data["psu"] // 6),
    )
    options = {"weights": "w", "entry": entry, "where": "psu != 7", **design}
    found = lc.kaplan_meier(data, "Surv(time, cause > 0) ~ site", **options)
    monkeypatch.setattr(_Curve, "_survey_variance", by_the_matrix)
    pd.testing.assert_frame_equal(
        found, lc.kaplan_meier(data, "Surv(time, cause > 0) ~ site", **options), rtol=1e-9
    )


@pytest.mark.parametrize("kind", ["incidence", "survival"])
def test_interpolated_incidences_are_the_exact_ones(kind, rng, monkeypatch):
    data = survival(rng, 300)
    fit = lc.CompetingRisks("Surv(time, cause) ~ x + site").fit(data)
    many = survival(rng, 3000)
    # At the last time, some rows have next to no chance left.
    times = [0, 0.02, 1, data["time"].max()]

    def chosen(log_risks):
        return risk_grid.Chebyshev(log_risks, [30, 30]) if len(log_risks) == 300 else cheapest(log_risks)

    def results():
        return fit.predict(many, kind=kind, times=times), lc.marginal(
            fit, "x", times=times[1:], kind=kind, by="site"
        )

    cheapest = risk_grid.cheapest
    assert isinstance(cheapest(np.outer(many["x"], [0.3, 0.3])), risk_grid.Chebyshev)
    monkeypatch.setattr(risk_grid, "cheapest", chosen)
    found = results()
    monkeypatch.setattr(risk_grid, "cheapest", risk_grid.Distinct)
    for one, exact in zip(found, results(), strict=True):
        np.testing.assert_allclose(one, exact, rtol=1e-6)


def test_a_baseline_serves_every_level_and_follows_the_times(rng, monkeypatch):
    data, calls, baseline = survival(rng, 300), [], _core.baseline
    model = lc.Cox("Surv(time, cause > 0) ~ site + x")
    fit = model.fit(data)
    monkeypatch.setattr(_core, "baseline", lambda *given: calls.append(1) or baseline(*given))
    lc.marginal(fit, "site", times=[0.5])
    assert len(calls) == 1
    pd.testing.assert_frame_equal(
        fit.predict(data, times=[1, 2]), model.fit(data).predict(data, times=[1, 2])
    )
