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
# Fixed, to keep the study affordable: iterations="auto" would run several times as many.
SWEEPS = {"mixed": 25, "cure": 20, "mixture": 30, "fcs": 6, "normal": 12, "latent_normal": 25}
# The covariance of the sets' effects starts far from its posterior.
SWEEPS_BY_SET = SWEEPS | {"normal": 50, "latent_normal": 150}
COOK_KOSOROK_SAMPLES = 200
# The constant that leaves 25% missing among pairs leaves this share with four controls. Web Table 4's
# complete-case standard errors are those of this share, and 7% to 9% below those of 25%.
_MISSING = {("MAR-B", 4): 0.214}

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
        share = _MISSING.get((mechanism, int(controls)), 0.25)
        return Design(
            partial(lc.simulate.matched, int(sets), mechanism, controls=int(controls), missing=share),
            _matched_method,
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
    pooled = imps.fit(use_latent="with latent" in variant)
    return _by_rising_intercept(pooled) if study == "mixture" else pooled


def _by_rising_intercept(pooled: lc.Pooled) -> lc.Pooled:
    """The complete rows number the classes, and now and then their intercepts are the other way round."""
    if pooled.params["class1/Intercept"] <= pooled.params["class2/Intercept"]:
        return pooled
    first, second = (pooled.params.filter(like=f"class{k}/").index for k in (1, 2))
    old, new = [*first, *second], [*second, *first]
    pairs = [
        (fit.params[old].set_axis(new), fit.cov_params().loc[old, old].to_numpy()) for fit in pooled.fits
    ]
    return lc.pool(pairs, df_complete=pooled.df_complete)


def _events(conditional: lc.Conditional, name: str, simulation: Simulation) -> Any:
    if name == "cook_kosorok":
        return lc.cook_kosorok(simulation.data, simulation.model, conditional, bootstrap=COOK_KOSOROK_SAMPLES)
    return lc.impute(simulation.data, simulation.model, conditionals={"event": conditional}, m=M)


def _matched(name: str, simulation: Simulation) -> lc.Pooled:
    method, way = name.split("; ")
    model, sweeps = simulation.model, SWEEPS
    if way == "matched set":
        model, sweeps = replace(model, matching=None), SWEEPS_BY_SET
    return lc.impute(simulation.data, model, method=method, m=M, iterations=sweeps[method]).fit()


def _matched_method(name: str) -> Method:
    return partial(_unless_separated, _method(_matched, name))


def _unless_separated(method: Method, simulation: Simulation) -> Any:
    """Seaman and Keogh count a fit with no finite maximum as a failure, and leave it out."""
    fit = method(simulation)
    if any(note.startswith("The data separate") for note in fit.notes):
        raise lc.DataError("The data separate.")
    return fit
