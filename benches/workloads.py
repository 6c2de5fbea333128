"""The benchmark's data sets, and lacunar's side of each workload. `peers.R` has the other side."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import lacunar as lc


@dataclass(frozen=True)
class Workload:
    title: str
    peer: str
    data: Callable[[], pd.DataFrame]
    # From the frame to the pooled table.
    run: Callable[[pd.DataFrame], pd.DataFrame]


def _holes(frame: pd.DataFrame, names: list[str], share: Any, rng: np.random.Generator) -> pd.DataFrame:
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name in names})


def quadratic() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    z = rng.normal(size=1000)
    x = z + rng.normal(size=1000)
    return _holes(pd.DataFrame({"y": z + x + x**2 + rng.normal(size=1000), "z": z, "x": x}), ["x"], 0.27, rng)


def _seven(rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    """Correlated covariates, of which x4 and x7 are binary, and a linear predictor."""
    x = 0.5 * rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 7))
    x[:, [3, 6]] = x[:, [3, 6]] > 0
    frame = pd.DataFrame(x, columns=[f"x{k}" for k in range(1, 8)])
    return _holes(frame, ["x1", "x2", "x3", "x4"], 0.25, rng), x @ [
        0.5,
        -0.5,
        0.3,
        0.5,
        0.3,
        -0.3,
        0.2,
    ] + 0.3 * x[:, 0] * x[:, 1]


def logistic() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    frame, eta = _seven(5000, rng)
    return frame.assign(y=(rng.logistic(eta) > 0).astype(int))


def cox() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    frame, eta = _seven(418, rng)
    onset, end = rng.exponential(np.exp(-eta)), rng.exponential(0.5, 418)
    return frame.assign(time=np.minimum(onset, end), event=(onset <= end).astype(int))


def wide(rows: int = 10_000, columns: int = 20) -> pd.DataFrame:
    """Three fifths of the columns have gaps. Of twelve, 8 are numbers, 3 binary and 1 has four levels."""
    rng = np.random.default_rng(1)
    common, frame = 0.6 * rng.normal(size=rows), {}
    for k in range(columns):
        x, gapped = common + rng.normal(size=rows), k < 0.6 * columns
        gaps = rng.random(rows) < 0.15 * gapped
        if gapped and k % 12 >= 8:
            cuts = [0.0] if k % 12 < 11 else [-0.8, 0.0, 0.8]
            frame[f"x{k + 1}"] = pd.Categorical.from_codes(
                np.where(gaps, -1, np.digitize(x, cuts)), list("abcd")[: len(cuts) + 1]
            )
        else:
            frame[f"x{k + 1}"] = np.where(gaps, np.nan, x)
    return pd.DataFrame(frame)


def scanned() -> pd.DataFrame:
    """The size of Brownstein et al.'s cohort, with about as many events."""
    data = lc.simulate.screened(2737, beta=-3, seed=1).data
    return data.assign(sex=np.arange(2737) % 2)


def genotypes(rows: int, markers: int, seed: int = 1) -> Any:
    rng = np.random.default_rng(seed)
    thresholds = (rng.uniform(0.05, 0.5, (markers, 1)) * 256).astype(np.uint8)
    alleles = rng.integers(0, 256, (2, markers, rows), np.uint8) < thresholds
    return (alleles[0].view(np.int8) + alleles[1].view(np.int8)).T


def _pooled(
    model: Any, m: int, sweeps: Any = 10, analysis: Any = None, **options: Any
) -> Callable[[Any], Any]:
    return lambda data: (
        lc.impute(data, model, m=m, iterations=sweeps, seed=1, **options).fit(analysis).table()
    )


def _normal(*names: str) -> dict[str, lc.Conditional]:
    """The family that smcfcs uses."""
    return dict.fromkeys(names, lc.Conditional(family="gaussian"))


SEVEN = "x1 + x2 + x3 + x4 + x5 + x6 + x7"
EXAMINED = {"event": lc.Conditional("z + x + time", where="q == 1", otherwise=0)}
SCANNED = lc.Cox("Surv(time, event) ~ z + sex + noise")
SQUARE = lc.GLM("y ~ z + x + I(x^2)")
INTERACTION = lc.GLM(f"y ~ {SEVEN} + x1:x2", "binomial")
SURVIVAL = lc.Cox(f"Surv(time, event) ~ {SEVEN}")
MARKERS = genotypes(2737, 3295)
BY_SET = lc.ConditionalLogit("case ~ xcat + xa + xb", strata="set")
BY_MATCHING = lc.ConditionalLogit(BY_SET.formula, strata="set", matching=["scat", "scon"])


def matched() -> pd.DataFrame:
    return lc.simulate.matched(controls=4, seed=1).data


def causes() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    frame, eta = _seven(1000, rng)
    times = np.array(
        [rng.exponential(1, 1000), rng.exponential(np.exp(-eta)), rng.exponential(np.exp(eta / 2))]
    )
    return frame.assign(time=times.min(axis=0), cause=times.argmin(axis=0))


def repeated() -> pd.DataFrame:
    """The toenail trial's visits, with a covariate that has gaps."""
    data, rng = lc.datasets.load("toenail").dropna(), np.random.default_rng(1)
    return _holes(data.assign(x=rng.normal(0.5 * data["outcome"])), ["x"], 0.25, rng)


def cohort() -> pd.DataFrame:
    """About one in ten has the event."""
    rng = np.random.default_rng(1)
    frame, eta = _seven(6000, rng)
    onset, end = rng.exponential(25 * np.exp(-eta)), rng.uniform(0.5, 2, 6000)
    return frame.assign(time=np.minimum(onset, end), event=(onset <= end).astype(int))


def case_cohort() -> pd.DataFrame:
    return cohort().assign(member=lambda d: 1 * (d.index < 900)).query("member == 1 or event == 1")


def nested() -> pd.DataFrame:
    everyone, rng = cohort().sort_values("time"), np.random.default_rng(1)
    cases = np.flatnonzero(everyone["event"][:-1])
    rows = np.column_stack([cases, rng.integers(cases + 1, len(everyone))]).ravel()
    return everyone.iloc[rows].assign(set=cases.repeat(2), n=len(everyone) - cases.repeat(2))


def replicates() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    z, x = rng.normal(size=(2, 1000))
    frame = pd.DataFrame({"z": z, "x": np.nan, "w1": rng.normal(x, 0.7), "w2": rng.normal(x, 0.7)})
    return _holes(frame.assign(y=1 * (rng.logistic(x + z) > 0)), ["w2"], 0.6, rng)


WORKLOADS = {
    "linear": Workload("Linear with a square, 1,000 rows; m=20", "smcfcs", quadratic, _pooled(SQUARE, 20)),
    "linear/normal": Workload(
        "The same, with a normal covariate model",
        "smcfcs",
        quadratic,
        _pooled(SQUARE, 20, conditionals=_normal("x")),
    ),
    "logistic": Workload(
        "Logistic with an interaction, 5,000 rows; m=4", "smcfcs", logistic, _pooled(INTERACTION, 4)
    ),
    "logistic/normal": Workload(
        "The same, with normal covariate models",
        "smcfcs",
        logistic,
        _pooled(INTERACTION, 4, conditionals=_normal("x1", "x2", "x3")),
    ),
    "cox": Workload("Cox, 418 rows; m=20", "smcfcs", cox, _pooled(SURVIVAL, 20)),
    "cox/normal": Workload(
        "The same, with normal covariate models",
        "smcfcs",
        cox,
        _pooled(SURVIVAL, 20, conditionals=_normal("x1", "x2", "x3")),
    ),
    "chained": Workload(
        "Chained equations, 10,000 by 20; m=4",
        "mice",
        wide,
        _pooled(None, 4, analysis=lc.GLM("x1 ~ x2 + x9 + x12 + x20")),
    ),
    "mixed": Workload(
        "Mixed model, 500 subjects; 500 sweeps in all, m=10",
        "jomo.lmer, lme4",
        lambda: lc.simulate.mixed(seed=1).data,
        _pooled(lc.LinearMixed("y ~ x1 + x2 + time", groups="id"), 10, 50),
    ),
    "competing": Workload(
        "Competing risks, 1,000 rows; m=4",
        "smcfcs",
        causes,
        _pooled(lc.CompetingRisks(f"Surv(time, cause) ~ {SEVEN}"), 4),
    ),
    "weibull": Workload(
        "Weibull, 418 rows; m=4",
        "smcfcs",
        cox,
        _pooled(lc.ParametricSurvival(SURVIVAL.formula), 4, method="smc"),
    ),
    "case_cohort": Workload(
        "Case-cohort, 900 of 6,000 and the cases; m=4",
        "smcfcs",
        case_cohort,
        _pooled(lc.Cox(SURVIVAL.formula, subcohort="member", cohort_size=6000), 4, method="smc"),
    ),
    "nested": Workload(
        "Nested case-control pairs from 6,000; m=4",
        "smcfcs",
        nested,
        _pooled(lc.Cox(SURVIVAL.formula, sets="set", at_risk="n"), 4, method="smc"),
    ),
    "replicates": Workload(
        "Logistic with measurement error, 1,000 rows; m=20",
        "smcfcs",
        replicates,
        _pooled(
            lc.GLM("y ~ x + z", "binomial"),
            20,
            method="smc",
            conditionals={"x": lc.Conditional(replicates=["w1", "w2"])},
        ),
    ),
    "glmm": Workload(
        "Logistic mixed model, 294 subjects; 200 sweeps in all, m=4",
        "jomo.glmer, lme4",
        repeated,
        _pooled(lc.GLMM("outcome ~ treatment + month + x", groups="id"), 4, 50),
    ),
    "glmm_fit": Workload(
        "One fit of a logistic mixed model to the toenail trial",
        "glmer, 25 points",
        lambda: lc.datasets.load("toenail").dropna(),
        lambda data: lc.GLMM("outcome ~ treatment * month", groups="id").fit(data).table(),
    ),
    "mmrm_fit": Workload(
        "One unstructured MMRM of Beat the Blues, with degrees of freedom",
        "mmrm",
        lambda: lc.datasets.load("btheb").dropna(),
        lambda data: (
            lc.MMRM("bdi ~ bdi_pre + drug + treatment * C(month)", groups="id", visit="month")
            .fit(data)
            .table()
        ),
    ),
    "events": Workload(
        "Missing events, 1,000 rows; m=10",
        "bayesglm, coxph",
        lambda: lc.simulate.screened(seed=1).data,
        _pooled(lc.Cox("Surv(time, event) ~ z"), 10, "auto", conditionals=EXAMINED),
    ),
    "matched_fcs": Workload(
        "Matched FCS by matching variables, 500 sets of 5; m=50",
        "mice, clogit",
        matched,
        _pooled(BY_MATCHING, 50),
    ),
    "matched_fcs_set": Workload(
        "Matched FCS by set, 500 sets of 5; m=50", "mice, clogit", matched, _pooled(BY_SET, 50)
    ),
    "latent_matching": Workload(
        "Latent normal by matching variables; 1,000 sweeps in all, m=10",
        "jomo",
        matched,
        _pooled(BY_MATCHING, 10, 100, method="latent_normal"),
    ),
    "latent_set": Workload(
        "Latent normal by set; 1,000 sweeps in all, m=10",
        "jomo",
        matched,
        _pooled(BY_SET, 10, 100, method="latent_normal"),
    ),
    "scan": Workload(
        "Scan of 3,295 markers, 2,737 rows, 3 covariates; m=10",
        "coxph.fit",
        scanned,
        lambda data: lc.scan(lc.impute(data, SCANNED, conditionals=EXAMINED, m=10, seed=1), MARKERS),
    ),
}
