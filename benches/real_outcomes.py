"""Real tables with their real outcomes: does imputing give the answer that the complete data would have?

Each replicate resamples a table, and hides cells according to the outcome and one complete column. No model
is true, so the truth is the fit to the whole table, and every fit that can has sandwich errors.
"""

import argparse
import io
import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import lacunar as lc
from lacunar.errors import collected_warnings

NHANES, ADULTS = "NHANES::NHANESraw", "Age >= 20"
# The log odds of a gap, from the normal scores of the outcome and of the complete column.
GAPS = {
    "usual": lambda y, z: -0.9 + 0.8 * y + 0.4 * z,
    "steep": lambda y, z: -1.4 + 2.0 * y + 0.4 * z,
    "tails": lambda y, z: -1.7 + 0.7 * y * y + 0.7 * y * z,
    "heavy": lambda y, z: 0.45 + 0.8 * y + 0.4 * z,
}


class Design(NamedTuple):
    source: str
    formula: str
    # A GLM's or "cox"; or with `groups`, one of `GROUPED`.
    family: str
    hidden: str
    driver: str
    rows: str = ""
    # The column whose clusters are resampled whole, and how many of them make 2,000 rows' worth.
    groups: str = ""
    clusters: int = 0

    def model(self, robust: bool) -> Any:
        if self.groups or self.family == "survey":
            return GROUPED[self.family](self.formula, self.groups)
        kind = lc.Cox if self.family == "cox" else partial(lc.GLM, family=self.family)
        return kind(self.formula, robust=robust)


GROUPED: dict[str, Callable[[str, str], Any]] = {
    "mixed": lambda formula, groups: lc.LinearMixed(formula, groups=groups),
    "glmm": lambda formula, groups: lc.GLMM(formula, groups=groups),
    "mmrm": lambda formula, groups: lc.MMRM(formula, groups=groups, visit="visit"),
    "matched": lambda formula, groups: lc.ConditionalLogit(formula, strata=groups),
    "survey": lambda formula, _: lc.GLM(formula, weights="WTMEC2YR"),
}
PRESSURE, DIABETES = "BPSysAve ~ Age", "diabetic ~ Age"
DESIGNS = {
    "pressure": Design(
        NHANES,
        f"{PRESSURE} + Gender + BMI + TotChol + Poverty",
        "gaussian",
        "BMI TotChol Poverty",
        "Age",
        ADULTS,
    ),
    "pressure-products": Design(
        NHANES,
        f"{PRESSURE} * BMI + Gender * TotChol + Poverty",
        "gaussian",
        "BMI TotChol Poverty",
        "Age",
        ADULTS,
    ),
    "pressure-growth": Design(
        NHANES, f"{PRESSURE} + Gender + Height + Weight", "gaussian", "Height Weight", "Age", "Age >= 8"
    ),
    "hdl": Design(
        NHANES, "DirectChol ~ Age + Gender + Testosterone + BMI", "gaussian", "Testosterone BMI", "Age"
    ),
    "hdl-square": Design(
        NHANES,
        "DirectChol ~ Age + Gender + BMI + I(BMI^2) + Poverty",
        "gaussian",
        "BMI Poverty",
        "Age",
        ADULTS,
    ),
    "diabetes": Design(
        NHANES,
        f"{DIABETES} + Gender + BMI + DirectChol + BPSysAve",
        "binomial",
        "BMI DirectChol BPSysAve",
        "Age",
        ADULTS,
    ),
    "diabetes-products": Design(
        NHANES, f"{DIABETES} * BMI + Gender * DirectChol", "binomial", "BMI DirectChol", "Age", ADULTS
    ),
    "wages": Design(
        "AER::CPS1988",
        "log(wage) ~ education + experience + I(experience^2) + parttime + smsa",
        "gaussian",
        "experience parttime",
        "education",
    ),
    "earnings": Design("AER::CPSSW8", "earnings ~ education + age + gender", "gaussian", "education", "age"),
    "visits": Design(
        "AER::NMES1988",
        "visits ~ chronic + hospital + income + school + age + insurance",
        "poisson",
        "chronic income hospital",
        "age",
    ),
    "college": Design(
        "AER::CollegeDistance",
        "education ~ score + distance + tuition + fcollege + unemp",
        "gaussian",
        "score distance",
        "unemp",
    ),
    "diamonds": Design(
        "ggplot2::diamonds", "log(price) ~ carat + depth + table + color", "gaussian", "carat", "depth"
    ),
    "weight-square": Design("mice::fdgs", "wgt ~ hgt + I(hgt^2) + age * sex", "gaussian", "hgt", "age"),
    "light-chains": Design(
        "survival::flchain",
        "Surv(futime, death) ~ age + sex + kappa + lam + creatinine",
        "cox",
        "kappa creatinine",
        "age",
        "futime > 0",
    ),
    "breast": Design(
        "survival::rotterdam",
        "Surv(dtime, death) ~ age + nodes + pgr + grade + hormon",
        "cox",
        "nodes pgr",
        "age",
    ),
}
PBC = "survival::pbcseq"
IN_DESIGNS = {
    "pupils": Design(
        "mice::brandsma", "lpo ~ iqv + ses + lpr + sex", "mixed", "iqv lpr", "ses", "", "sch", 120
    ),
    "bilirubin": Design(
        PBC, "bili ~ day + albumin + ast + age", "mixed", "albumin ast", "day", "", "id", 300
    ),
    "bilirubin-outcome": Design(PBC, "bili ~ day * trt + age", "mixed", "bili", "day", "", "id", 300),
    "bilirubin-visits": Design(
        PBC,
        "bili ~ protime0 + trt * C(visit)",
        "mmrm",
        "bili protime0",
        "visit",
        "visits >= 4 > visit",
        "id",
        500,
    ),
    "liver-size": Design(
        PBC, "hepato ~ bili + albumin + day + age", "glmm", "bili albumin", "day", "", "id", 300
    ),
    "weighted-pressure": Design(
        NHANES, f"{PRESSURE} * BMI + Gender + TotChol", "survey", "BMI TotChol", "Age", ADULTS
    ),
    "matched-diabetes": Design(
        NHANES,
        "diabetic ~ BMI + DirectChol + BPSysAve",
        "matched",
        "BMI DirectChol",
        "BPSysAve",
        ADULTS,
        "set",
        650,
    ),
}
SETS = {
    "grouped": list(IN_DESIGNS),
    # Each has a square or a product in the first of its hidden columns.
    "curved": ["pressure-products", "hdl-square", "diabetes-products", "wages", "weight-square"],
}


@cache
def table(source: str, nhanes: Path | None) -> pd.DataFrame:
    file: Any = nhanes
    if source != NHANES or nhanes is None:
        package, name = source.split("::")
        load = f'tryCatch({source}, error = function(e) get(data("{name}", package = "{package}")))'
        code = f'write.csv(as.data.frame({load}), stdout(), row.names = FALSE, na = "")'
        file = io.BytesIO(subprocess.check_output(["Rscript", "-e", code]))
    frame = pd.read_csv(file, keep_default_na=False, na_values="", low_memory=False)
    if source == NHANES:
        frame["diabetic"] = 1 * (frame["Diabetes"] == "Yes")
    if source == PBC:
        subjects = frame.groupby("id")
        frame = frame.assign(visit=subjects.cumcount(), visits=subjects["id"].transform("size"))
        frame["protime0"] = subjects["protime"].transform("first")
    return frame.rename(columns={"lambda": "lam"})


def population(design: Design, nhanes: Path | None) -> pd.DataFrame:
    frame, words = table(design.source, nhanes), re.findall(r"\w+", repr(design.model(False)))
    frame = frame.query(design.rows) if design.rows else frame
    found = frame[[name for name in frame if name in words]].dropna()
    return (matched(found, frame) if design.family == "matched" else found).reset_index(drop=True)


def matched(rows: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Each case with two controls of the same sex and year of age, as far as those last."""
    alike = frame.loc[rows.index].groupby(["Gender", "Age"]).ngroup()
    turn = rows.groupby([alike, "diabetic"]).cumcount() // (2 - rows["diabetic"])
    rows = rows.assign(set=rows.groupby([alike, turn]).ngroup())
    return rows[rows.groupby("set")["diabetic"].transform("nunique") == 2]


def sample(design: Design, everyone: pd.DataFrame, size: int, gaps: str, seed: int) -> list[pd.DataFrame]:
    """Before and after hiding."""
    rng = np.random.default_rng(seed)
    if design.groups:
        members = list(everyone.groupby(design.groups).indices.values())
        picked = [members[k] for k in rng.integers(len(members), size=design.clusters * size // 2000)]
        whole = everyone.iloc[np.concatenate(picked)].reset_index(drop=True)
        whole[design.groups] = np.repeat(np.arange(len(picked)), list(map(len, picked)))
    else:
        whole = everyone.iloc[rng.integers(len(everyone), size=size)].reset_index(drop=True)
    outcome, hidden = re.findall(r"\w+", design.formula.partition("~")[0])[-1], {}
    deciding = whole[[outcome, design.driver]]
    if outcome in design.hidden.split():
        # An outcome's gaps must depend on what is observed: here its first visit, which is never hidden.
        first = whole.groupby(design.groups)[outcome].transform("first")
        deciding = deciding.assign(**{outcome: first})
    scores = ndtri(deciding.rank() / (len(whole) + 1))
    chance = expit(GAPS[gaps](*((scores - scores.mean()) / scores.std(ddof=0)).to_numpy().T))
    for name in design.hidden.split():
        is_gap = pd.Series(rng.random(len(whole)) < chance)
        if name == outcome:
            is_gap &= whole.duplicated(design.groups)
        elif design.groups and whole.groupby(design.groups)[name].nunique().max() == 1:
            is_gap = is_gap.groupby(whole[design.groups]).transform("first")
        hidden[name] = whole[name].mask(is_gap)
    return [whole, whole.assign(**hidden)]


def ours(
    method: str | None, data: pd.DataFrame, design: Design, seed: int, **options: Any
) -> list[pd.DataFrame]:
    """A kernel that runs away would never settle, so the named methods get a set length."""
    sweeps = "auto" if method is None else 20
    model = design.model(False)
    return list(
        lc.impute(data, model, method=method, m=5, iterations=sweeps, seed=seed, threads=1, **options)
    )


def mice(method: str, data: pd.DataFrame, design: Design, seed: int) -> list[pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder) / "data.csv", index=False)
        code = (
            'd <- read.csv(commandArgs(TRUE), na.strings = "", stringsAsFactors = TRUE); '
            f"imps <- mice::mice(d, method = {method}, seed = {seed}, printFlag = FALSE); "
            'write.csv(mice::complete(imps, "long"), stdout(), row.names = FALSE)'
        )
        long = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", code, file])))
    return [frame for _, frame in long.groupby(".imp")]


METHODS: dict[str, Callable[..., list[pd.DataFrame]]] = {
    "default": partial(ours, None),
    "smc": partial(ours, "smc"),
    "fcs": partial(ours, "fcs"),
    "mice": partial(mice, "NULL"),
    "cart": partial(mice, '"cart"'),
}


def score(design: Design, options: argparse.Namespace) -> dict[str, float]:
    """Bias is the worst term's, against the fit before hiding, in pooled standard errors."""
    everyone, analysis = population(design, options.nhanes), design.model(True)
    truth = analysis.fit(everyone).params.drop("Intercept", errors="ignore")
    numbers = everyone[design.hidden.split()].select_dtypes("number")
    tables, beyond = [], [0.0]
    for seed in range(options.replicates):
        whole, data = sample(design, everyone, options.size, options.gaps, seed)
        stated = {}
        if options.undetected:
            name = design.hidden.split()[0]
            limit = float(everyone[name].quantile(options.undetected))
            data = whole.assign(**{name: whole[name].where(whole[name] >= limit)})
            stated["conditionals"] = {name: lc.Conditional(between=(None, limit))}
        frames = METHODS[options.method](data, design, seed, **stated)
        fits = [
            lc.pool([analysis.fit(frame) for frame in frames]),
            analysis.fit(whole),
            analysis.fit(data, missing="drop"),
        ]
        tables.append(
            [
                fit.table().reindex(truth.index)[["estimate", "std_error", "conf_low", "conf_high"]]
                for fit in fits
            ]
        )
        filled = pd.concat(frames)[numbers.columns]
        outside = np.maximum(filled.max() - numbers.max(), numbers.min() - filled.min())
        beyond += list(outside / (numbers.max() - numbers.min()))
    # Each is replicates by fits by terms.
    estimates, errors, lows, highs = np.moveaxis(np.array(tables, dtype=float), -1, 0)
    off = (estimates[:, 0] - estimates[:, 1]) / errors[:, 0].mean(axis=0)
    worst, widths = np.abs(off.mean(axis=0)).argmax(), np.nanmean(highs - lows, axis=0)
    coverage = ((lows < truth.to_numpy()) & (truth.to_numpy() < highs)).mean(axis=(0, 2))
    return {
        "bias": abs(off[:, worst].mean()),
        "its_error": off[:, worst].std(ddof=1) / np.sqrt(len(off)),
        **dict(zip(("coverage", "of_complete_data", "of_complete_cases"), coverage, strict=True)),
        "width_to_cases": (widths[0] / widths[2]).mean(),
        "ranges_beyond": max(beyond),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help='by name, or "grouped" or "curved"')
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--method", choices=METHODS, default="default")
    parser.add_argument("--gaps", choices=GAPS, default="usual")
    parser.add_argument(
        "--undetected", type=float, help="hide instead this share of one column, under a limit"
    )
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--nhanes", type=Path, help="a CSV of NHANESraw, in place of R's package")
    options, rows = parser.parse_args(), {}
    for name in SETS.get(options.designs[0], options.designs):
        with collected_warnings():
            rows[name] = score((DESIGNS | IN_DESIGNS)[name], options)
        print(f"{name:18}", *(f"{key} {value:.2f};" for key, value in rows[name].items()), flush=True)
    print(pd.DataFrame(rows).T.agg(["mean", "median", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
