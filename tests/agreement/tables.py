"""Complete tables, real and simulated, each with an analysis that does not describe it exactly."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc

ROWS = 2400


@dataclass
class Study:
    name: str
    table: pd.DataFrame
    model: Any
    # The columns that may be hidden, each with the columns of the units that lose it whole.
    hidable: dict[str, list[str]]
    auxiliary: list[str] = field(default_factory=list)
    # The clusters, outermost first, if the model has none of its own; and a complete column of few levels.
    groups: list[str] = field(default_factory=list)
    arm: str | None = None
    # What a skip pattern and a derived column would need.
    conditionals: dict = field(default_factory=dict)
    derived: dict = field(default_factory=dict)


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def resampled(rng, table, unit=None):
    """Units are numbered afresh."""
    if unit is None:
        return table.iloc[rng.integers(len(table), size=ROWS)].reset_index(drop=True)
    members = list(table.groupby(unit).indices.values())
    chosen = [members[k] for k in rng.integers(len(members), size=ROWS * len(members) // len(table))]
    rows = table.iloc[np.concatenate(chosen)].reset_index(drop=True)
    return rows.assign(**{unit: np.repeat(np.arange(len(chosen)), list(map(len, chosen)))})


def real(rng):
    visits = {"groups": "id", "visit": "month"}
    name, unit, model, hidable, auxiliary, arm = pick(
        rng,
        [
            (
                "colon",
                None,
                lc.Cox("Surv(time, status) ~ rx + nodes * sex + age"),
                "nodes age",
                "extent",
                "sex",
            ),
            (
                "colon",
                None,
                lc.GLM("status ~ rx + nodes + C(differ)", "binomial"),
                "nodes differ status",
                "age",
                "rx",
            ),
            (
                "colon",
                None,
                lc.GLM("nodes ~ age + C(differ) + sex", "poisson"),
                "age differ nodes",
                "time",
                "sex",
            ),
            ("colon", None, lc.Cure("Surv(time, status) ~ nodes + age + sex"), "nodes age", "extent", None),
            (
                "mgus",
                None,
                lc.CompetingRisks("Surv(time, cause) ~ age + hgb + sex", censored="censored"),
                "hgb age",
                "creat",
                "sex",
            ),
            ("mgus", None, lc.GLM("creat ~ age * sex + hgb"), "hgb age creat", "mspike", "sex"),
            (
                "btheb",
                "id",
                lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", **visits),
                "bdi bdi_pre",
                "drug",
                None,
            ),
            (
                "btheb",
                "id",
                lc.LinearMixed("bdi ~ bdi_pre * month", groups="id"),
                "bdi bdi_pre",
                "length",
                None,
            ),
            (
                "toenail",
                "id",
                lc.GLMM("outcome ~ treatment * month", groups="id"),
                "outcome treatment",
                "",
                None,
            ),
            (
                "bdendo",
                "set",
                lc.ConditionalLogit("case ~ duration + ob", strata="set"),
                "duration ob",
                "",
                None,
            ),
        ],
    )
    table = lc.datasets.load(name)
    used = [one for one in table if one in repr(model) or one in auxiliary.split()]
    table = table[used].dropna()
    if name == "bdendo":
        table = table[table.groupby("set")["case"].transform("nunique") == 2]
    table = resampled(rng, table, unit)
    is_shared = lambda column: unit and table.groupby(unit)[column].nunique().max() == 1  # noqa: E731
    units = {column: [unit] if is_shared(column) else [] for column in hidable.split()}
    return Study(f"{name} {model!r}", table, model, units, auxiliary.split(), arm=arm)


def covariates(rng, rows):
    """Pupils with four visits each, in schools. `x` varies by row, `p` by pupil and `s` by school."""
    pupil, visit = np.divmod(np.arange(rows), 4)
    school, t = pupil // 10, rng.integers(2, size=rows)[pupil]
    normal = lambda codes=None: rng.normal(size=rows)[slice(None) if codes is None else codes]  # noqa: E731
    z, s = normal(), normal(school)
    trait = (
        0.4 * z + rng.choice([0, 0.3]) * z**2 + 0.5 * normal(pupil) + 0.3 * normal(school) + 0.7 * normal()
    )
    kinds = {
        "normal": trait,
        "skewed": np.exp(0.5 * trait).round(2),
        "count": rng.poisson(np.exp(0.4 * trait)).astype(float),
        "binary": 1.0 * (trait > 0.3),
    }
    odds = np.c_[0 * z, 0.5 * z + normal(school), normal(school) - 0.5] + rng.gumbel(size=(rows, 3))
    smokes = 1.0 * (normal() + 0.3 * z > 0)
    table = {"school": school, "pupil": pupil % 10, "id": pupil, "visit": visit, "t": t, "z": z, "s": s}
    table |= {"x": kinds[kind := pick(rng, kinds)], "p": 0.3 * s + normal(pupil), "smokes": smokes}
    table |= {"g": np.array(list("abc"))[odds.argmax(axis=1)], "packs": smokes * rng.gamma(3, 0.3, rows)}
    return pd.DataFrame(table | {"x_z": table["x"] * z}), kind


TERMS = {
    "x + z + t": "x z",
    "x * t + z": "x z",
    "x * z + t": "x z",
    "x + z + I(z^2) + t": "x z",
    "x + g + t": "x g",
    "g * t + z": "g z",
    "smokes + packs + x + t": "smokes packs x",
    "x + z + x_z + t": "x z",
}


def linear_predictor(rng, table):
    """It has curves and products that the formula may lack."""
    x = (table["x"] - table["x"].mean()) / table["x"].std()
    eta = 0.4 * x + 0.3 * table.eval("z + t + packs + (g == 'b')") + 0.3 * x * table["t"]
    return (eta + rng.choice([0, 0.2]) * table["z"] ** 2 + rng.choice([0, -0.15]) * x * table["z"]).to_numpy()


def errors(rng, eta):
    count = len(eta)
    return pick(
        rng,
        [rng.normal(size=count), rng.exponential(size=count) * np.exp(0.2 * eta), rng.standard_t(5, count)],
    )


def single_level(rng, table, right, eta):
    rows, frailty = len(table), rng.gamma(2, 0.5, len(table))
    onset, end = rng.exponential(np.exp(-eta) / frailty), rng.uniform(0, 3, rows)
    other, late = rng.exponential(np.exp(0.3 * table["z"]) * 3), rng.uniform(0, 8, rows)
    uncured = np.where(rng.logistic(eta) > 0, 4 * -np.expm1(-onset / 3), np.inf)
    y, times = eta + errors(rng, eta), np.c_[end, onset, other]
    survival, weights = f"Surv(time, y) ~ {right}", np.exp(0.3 * y.clip(-3, 3) + 0.3 * rng.normal(size=rows))
    return pick(
        rng,
        [
            (lc.GLM(f"y ~ {right}"), {"y": y}),
            (lc.GLM(f"y ~ {right}", weights="w", cluster="school"), {"y": y, "w": weights}),
            (lc.GLM(f"y ~ {right}", "binomial"), {"y": 1.0 * (y > 1)}),
            (lc.GLM(f"y ~ {right}", "poisson"), {"y": rng.poisson(np.exp(eta / 2) * frailty)}),
            (
                lc.GLM(f"y ~ {right}", "negative_binomial"),
                {"y": rng.poisson(np.exp(y.clip(max=5) / 2) * frailty)},
            ),
            (lc.GLM(f"y ~ {right}", "ordinal"), {"y": np.digitize(y, [0, 1, 2])}),
            (lc.GLM(f"y ~ {right}", "multinomial"), {"y": np.digitize(y, [0.3, 1.5])}),
            (lc.Cox(survival), {"time": np.minimum(onset, end), "y": 1.0 * (onset < end)}),
            (
                lc.ParametricSurvival(survival, pick(rng, ["weibull", "lognormal", "loglogistic", "spline"])),
                {"time": np.minimum(onset, end), "y": 1.0 * (onset < end)},
            ),
            (lc.CompetingRisks(survival), {"time": times.min(axis=1), "y": times.argmin(axis=1)}),
            (lc.FineGray(survival, cause=1), {"time": times.min(axis=1), "y": times.argmin(axis=1)}),
            (lc.Cure(survival), {"time": np.minimum(uncured, late), "y": 1.0 * (uncured < late)}),
        ],
    )


def multilevel(rng, table, right, eta):
    pupil, school = table["id"].to_numpy(), table["school"].to_numpy()
    effects = rng.normal(size=(3, len(table)))
    eta = (
        eta + 0.8 * effects[0, pupil] + 0.4 * effects[1, school] + 0.4 * table.eval("p + s + 0.3 * t * visit")
    )
    eta = (eta + rng.choice([0, 0.2]) * effects[2, pupil] * table["visit"]).to_numpy()
    y, formula = eta + errors(rng, eta), f"y ~ {right} + p + t * visit"
    return pick(
        rng,
        [
            (lc.LinearMixed(formula, groups="id"), {"y": y}),
            (lc.LinearMixed(formula, groups="id", random="visit"), {"y": y}),
            (lc.LinearMixed(f"{formula} + s", groups=["school", "pupil"]), {"y": y}),
            (lc.GLMM(formula, groups="id"), {"y": 1.0 * (y > 1)}),
            (lc.GLMM(formula, "poisson", groups="id"), {"y": rng.poisson(np.exp(y.clip(max=6) / 3))}),
            (
                lc.GLMM(formula, "negative_binomial", groups="id"),
                {"y": rng.poisson(np.exp(y.clip(max=6) / 3) * rng.gamma(2, 0.5, len(y)))},
            ),
            (lc.MMRM(f"y ~ {right} + p + t * C(visit)", groups="id", visit="visit"), {"y": y}),
            (lc.LinearMixed(formula, groups="id", df="kenward_roger"), {"y": y}),
            (
                lc.Cox(f"Surv(visit, stop, y) ~ {right} + p", id="id", cluster=pick(rng, ["id", None])),
                {"stop": table["visit"] + 1, "y": 1.0 * (y > 2)},
            ),
        ],
    )


def periods(rng, table, right, eta):
    """Each pupil's visits are periods at risk. Those after an event get no period, and are dropped."""
    y = pd.Series(1 * (rng.logistic(eta + 0.4 * table["p"]) > 2))
    period = (table["visit"] + 1).where(y.groupby(table["id"]).cumsum() == y)
    return lc.GLM(f"y ~ C(period) + {right} + p", "binomial", id="id"), {"y": y, "period": period}


def matched(rng, table, right, eta):
    """Each pupil's four rows become a set, with its highest risk as the case."""
    risk = (eta + rng.gumbel(size=len(eta))).reshape(-1, 4)
    matching = pick(rng, [None, ["p"]])
    model = lc.ConditionalLogit(
        f"y ~ {right.replace(' + t', '')}".replace("* t", "* smokes"), strata="id", matching=matching
    )
    return model, {"y": 1 * (risk == risk.max(axis=1, keepdims=True)).ravel()}


def sampled(rng, table, right, eta):
    """A case-cohort sample, or sets of a case and two controls."""
    onset, end = rng.exponential(4 * np.exp(-eta)), rng.uniform(0, 2, len(eta))
    table = table.assign(time=np.minimum(onset, end), y=1.0 * (onset < end), eta=eta)
    survival = f"Surv(time, y) ~ {right}"
    if rng.random() < 0.5:
        table["member"] = rng.random(len(table)) < 0.3
        return lc.Cox(survival, subcohort="member", cohort_size=len(table)), table.query("member or y == 1")
    table = table.sort_values("time")
    cases = np.flatnonzero(table["y"][:-2])
    members = [[case, *(case + 1 + rng.choice(len(table) - case - 1, 2, replace=False))] for case in cases]
    return lc.Cox(survival, sets="set"), table.iloc[np.ravel(members)].assign(set=np.repeat(cases, 3))


def simulated(rng):
    (table, kind), right = covariates(rng, ROWS), pick(rng, TERMS)
    design = pick(rng, [single_level] * 4 + [multilevel] * 4 + [periods, matched, sampled])
    eta, groups = linear_predictor(rng, table), []
    if design is single_level and rng.random() < 0.3:
        groups, eta = (
            pick(rng, [["school"], ["school", "pupil"]]),
            eta + 0.5 * rng.normal(size=ROWS)[table["school"]],
        )
    model, outcome = design(rng, table, right, eta)
    table = outcome.reset_index(drop=True) if design is sampled else table.assign(**outcome)
    eta = table.pop("eta") if design is sampled else eta
    table["a"] = (
        0.5 * table["x"]
        + rng.choice([0, 0.7]) * (table["y"].clip(upper=4) - eta)
        + rng.normal(size=len(table))
    )
    hidable = {name: [] for name in TERMS[right].split()}
    if design is periods:
        table, hidable["p"] = table.dropna(subset="period").reset_index(drop=True), ["id"]
    elif design is not matched and not isinstance(model, lc.Cox | lc.CompetingRisks | lc.FineGray):
        hidable["y"] = []
    if design is multilevel:
        hidable |= {"p": ["id"]} | ({"s": ["school"]} if " + s'" in repr(model) else {})
    study = Study(
        f"{kind} x, {model!r}",
        table,
        model,
        hidable,
        ["a"],
        groups,
        None if design in (matched, sampled) else "t",
    )
    if "packs" in right:
        study.conditionals = {"packs": lc.Conditional(where="smokes == 1", otherwise=0)}
    if "x_z" in right:
        study.derived = {"x_z": "x * z"}
    if design is single_level and kind == "normal" and right.startswith("x + z + t"):
        study.table = table.assign(**{name: rng.normal(table["x"], 0.6) for name in ("x1", "x2")})
        study.conditionals = {"x": lc.Conditional(replicates=["x1", "x2"])}
    if kind == "skewed" and rng.random() < 0.5:
        study.conditionals |= {"x": lc.Conditional(bounds=(0, None))}
    return study
