"""From the words of a published row to the data and the method that it describes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import lacunar as lc
from lacunar.simulate import Simulation

# As in Beesley et al. and Brownstein et al.
M = 10
# Fixed, to keep the study affordable: iterations="auto" would run about three times as many.
SWEEPS = {"mixed": 25, "cure": 20, "mixture": 30, "fcs": 6, "normal": 12, "latent_normal": 25}
COOK_KOSOROK_SAMPLES = 200

Method = Callable[[Simulation], Any]


@dataclass(frozen=True)
class Design:
    simulate: Callable[..., Simulation]
    method: Callable[[str], Method]
    # The model that replaces the simulation's own.
    model: Any = None

    def __call__(self, seed: int) -> Simulation:
        simulation = self.simulate(seed=seed)
        return replace(simulation, model=self.model or simulation.model)


def design(study: str, scenario: str) -> Design:
    if study in ("mixed", "cure", "mixture"):
        simulate = partial(getattr(lc.simulate, study), 500, "A" if scenario == "-" else scenario)
        return Design(simulate, partial(_method, partial(_latent, study)))
    if study == "matched":
        sets, controls, mechanism = re.findall(r"N=(\d+); M=(\d+); ([^;]+); 25%", scenario)[0]
        return Design(
            partial(lc.simulate.matched, int(sets), mechanism, controls=int(controls)),
            partial(_method, _matched),
        )
    words, beta = scenario.split("; beta=")
    mechanism = words.replace(" ", "") if "MNAR" in words else "MCAR" if words == "MCAR" else "MAR"
    negatives = 0.4 * ("S4" in words or "negative" in words)
    predictors = "z + time" + " + x" * ("x left out" not in words) + " + noise" * ("noise" in words)
    rows = {"fit_where": "q == 1"} if negatives else {"where": "q == 1", "otherwise": 0}
    simulate = partial(lc.simulate.screened, 1000, mechanism, beta=float(beta), negatives_missing=negatives)
    rates = lc.GLM("event ~ z", "poisson", exposure="time") if "Poisson" in study else None
    return Design(simulate, partial(_method, partial(_events, lc.Conditional(predictors, **rows))), rates)


def _method(imputing: Callable[..., Any], name: str) -> Method:
    return (
        partial(_shortcut, name)
        if name in ("full data", "complete cases", "all censored", "all events")
        else partial(imputing, name)
    )


def _shortcut(name: str, simulation: Simulation) -> lc.Fit:
    data = simulation.complete if name == "full data" else simulation.data
    return simulation.model.fit(
        data.fillna(float(name == "all events")) if "all" in name.split() else data, missing="drop"
    )


def _latent(study: str, name: str, simulation: Simulation) -> lc.Pooled:
    method, assumption, *variant = name.split("; ")
    missingness = None if assumption == "MAR" else {"x2": assumption.removeprefix("missingness ")}
    draws = "bootstrap" if "bootstrap draws" in variant else "posterior"
    imps = lc.impute(
        simulation.data,
        simulation.model,
        method=method,
        missingness=missingness,
        draws=draws,
        m=M,
        iterations=SWEEPS[study],
    )
    return imps.fit(use_latent="with latent" in variant)


def _events(conditional: lc.Conditional, name: str, simulation: Simulation) -> Any:
    if name == "cook_kosorok":
        return lc.cook_kosorok(simulation.data, simulation.model, conditional, bootstrap=COOK_KOSOROK_SAMPLES)
    return lc.impute(simulation.data, simulation.model, conditionals={"event": conditional}, m=M)


def _matched(name: str, simulation: Simulation) -> lc.Imputations:
    method, way = name.split("; ")
    model = simulation.model if way == "matching variables" else replace(simulation.model, matching=None)
    return lc.impute(simulation.data, model, method=method, m=M, iterations=SWEEPS[method])
