"""An outcome of each model, with a term of each form, and gaps that depend on that outcome."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

import lacunar as lc
from realistic.populations import POPULATIONS, population

OUTCOMES = ("linear", "logistic", "cox", "cure", "mixed")
FORMS = ("main", "square", "interaction", "threshold")
SHARES = (0.3, 0.4, 0.5)
VISITS = 3
# For one standard deviation of each term; a threshold's is for crossing it.
EFFECT, THRESHOLD_EFFECT = 0.5, 0.8


@dataclass(frozen=True)
class Design:
    population: str
    outcome: str
    form: str
    share: float
    subjects: int = 1000
    altered: str = ""

    @property
    def name(self) -> str:
        return f"{self.population}-{self.outcome}-{self.form}" + (f"/{self.altered}" if self.altered else "")

    @cached_property
    def terms(self) -> dict[str, pd.Series]:
        """Each term of the formula, on the rows of the population."""
        rows = population(self.population, self.altered)
        x, z = rows["x"], rows["z"]
        middle, other, cut = round(x.mean(), 1), round(z.mean(), 1), x.median()
        of_x = {
            "main": {"x": x},
            "square": {"x": x, f"I((x - {middle})^2)": (x - middle) ** 2},
            "interaction": {"x": x, f"I((x - {middle}) * (z - {other}))": (x - middle) * (z - other)},
            "threshold": {f"I(1 * (x > {cut}))": 1.0 * (x > cut)},
        }
        return of_x[self.form] | {"z": z, "w": rows["w"]}

    @cached_property
    def coefficients(self) -> list[float]:
        effects = [EFFECT / values.std() for values in self.terms.values()]
        if self.form == "threshold":
            effects[0] = THRESHOLD_EFFECT
        return [*effects[:-1], -effects[-1]]

    @property
    def formula(self) -> str:
        left = "Surv(time, event)" if self.outcome in ("cox", "cure") else "y"
        return f"{left} ~ {' + '.join(self.terms)}" + (" + visit" if self.outcome == "mixed" else "")

    @property
    def model(self) -> Any:
        match self.outcome:
            case "linear":
                return lc.GLM(self.formula)
            case "logistic":
                return lc.GLM(self.formula, "binomial")
            case "cox":
                return lc.Cox(self.formula)
            case "cure":
                return lc.Cure(self.formula)
        return lc.LinearMixed(self.formula, groups="id")

    @property
    def truth(self) -> dict[str, float]:
        """By term, and in a cure model by part."""
        parts = ("incidence/", "latency/") if self.outcome == "cure" else ("",)
        each = list(zip(self.terms, self.coefficients, strict=True))
        return {part + term: value for part in parts for term, value in each}

    def draw(self, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """One data set, before and after `x` is hidden."""
        rng, rows, n = np.random.default_rng(seed), population(self.population, self.altered), self.subjects
        linear = np.column_stack(list(self.terms.values())) @ self.coefficients
        picked = rng.integers(len(rows), size=n)
        data, eta = rows.iloc[picked].reset_index(drop=True), (linear - np.median(linear))[picked]
        if self.outcome == "linear":
            data["y"] = severity = eta + rng.normal(size=n)
        elif self.outcome == "logistic":
            data["y"] = severity = 1.0 * (rng.logistic(eta - 0.5) > 0)
        elif self.outcome == "mixed":
            visits = (eta + 0.7 * rng.normal(size=n))[:, None] + rng.normal(size=(n, VISITS))
            severity = visits.mean(axis=1)
        else:
            onset = rng.exponential(np.exp(-eta))
            if self.outcome == "cure":
                # Every event comes by time 4, and half the subjects are followed for longer.
                onset = np.where(rng.logistic(eta + 0.3) > 0, 4 * -np.expm1(-onset / 3), np.inf)
            end = rng.uniform(0, 8 if self.outcome == "cure" else 3, n)
            data["time"], data["event"] = np.minimum(onset, end), 1.0 * (onset <= end)
            severity = data["event"] - data["time"].rank() / n
        hidden = data.assign(x=data["x"].mask(rng.random(n) < _chances(severity, self.share)))
        if self.outcome != "mixed":
            return data, hidden
        long = {"id": np.repeat(np.arange(n), VISITS), "visit": np.tile(np.arange(VISITS), n)}
        long["y"] = visits.ravel() + 0.2 * long["visit"]
        complete, gapped = (
            one.iloc[long["id"]].reset_index(drop=True).assign(**long) for one in (data, hidden)
        )
        return complete, gapped


def _chances(severity: Any, share: float) -> Any:
    """The log odds of a gap rise by one for each standard deviation of the outcome's normal scores."""
    scores = ndtri(pd.Series(severity).rank().to_numpy() / (len(severity) + 1))
    scores = (scores - scores.mean()) / scores.std()
    return expit(scores + brentq(lambda level: expit(scores + level).mean() - share, -9, 9))


def every_design() -> list[Design]:
    cells = product(enumerate(POPULATIONS), enumerate(OUTCOMES), enumerate(FORMS))
    return [
        Design(name, outcome, form, SHARES[(i + j + k) % 3]) for (i, name), (j, outcome), (k, form) in cells
    ]


def usual_designs() -> list[Design]:
    """Each population with each outcome, and the forms in rotation."""
    names = list(POPULATIONS)
    turn = lambda one: names.index(one.population) + OUTCOMES.index(one.outcome)  # noqa: E731
    return [one for one in every_design() if one.form == FORMS[turn(one) % len(FORMS)]]
