"""Prediction models: prediction.py [PART [COUNT]]

`optimism` sets the corrected AUC beside the same model's AUC on fresh rows, over COUNT data sets. `coverage`
checks the intervals of an external validation. `accuracy` sets a `Predictor` beside the run's own imputations
of new rows. `speed` needs R with mice, which draws COUNT samples.
"""

import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import lacunar as lc

SIMULATED = lc.GLM("y ~ .", "binomial")
COLON = lc.GLM("status ~ rx + sex + age + obstruct + nodes + differ + extent", "binomial")


def cohort(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Ten correlated predictors, of which five matter. A quarter of three is missing, by a fourth's value."""
    x = (rng.normal(size=(rows, 10)) + 0.6 * rng.normal(size=(rows, 1))) / np.sqrt(1.36)
    x[:, 2] = x[:, 2] > 0
    y = rng.random(rows) < expit(x[:, :5] @ [0.6, 0.4, 0.5, 0.3, -0.2] - 1.1)
    x[:, [0, 2, 5]] = np.where(rng.random((rows, 3)) < expit(x[:, [1]] / 2 - 1.15), np.nan, x[:, [0, 2, 5]])
    return pd.DataFrame(x).add_prefix("x").assign(y=y.astype(int))


def optimism(count: int = 200, *methods: str) -> None:
    print("select, apparent, corrected, fresh, corrected - fresh, its Monte Carlo error")
    for select in methods or ("none", "backward", "lasso"):
        found = []
        for seed in range(count):
            rng, rule = np.random.default_rng(seed), None if select == "none" else select
            data, run = cohort(400, rng), {"m": 5, "seed": seed, "threads": 1}
            # Few samples add noise to each data set's answer, and no bias to the mean of them.
            row = lc.validate(data, SIMULATED, select=rule, replicates=12, **run).loc["auc"]
            imps = lc.impute(data, SIMULATED, **run)
            predictor = lc.Predictor(imps, lc.select(imps, method=rule) if rule else None)
            fresh = lc.performance(cohort(4000, rng), fit=predictor).loc["auc", "estimate"]
            found.append([row["apparent"], row["corrected"], fresh, row["corrected"] - fresh])
        error = np.std(found, axis=0, ddof=1)[-1] / count**0.5
        print(select, *np.mean(found, axis=0).round(4), round(error, 4), flush=True)


def followed(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The same predictors, with two causes and censoring."""
    data = cohort(rows, rng).drop(columns="y")
    times = rng.exponential(size=(3, rows)) * [[2], [1], [2]]
    times[1] /= np.exp(data["x1"] * 0.7)
    return data.assign(time=times.min(axis=0), cause=times.argmin(axis=0))


def coverage(count: int = 500) -> None:
    rng = np.random.default_rng(1)
    competing = lc.CompetingRisks("Surv(time, cause) ~ x0 + x1 + x3")
    for draw, model, times in ((cohort, SIMULATED, None), (followed, competing, 1.0)):
        predictor = lc.Predictor(lc.impute(draw(300, rng), model, seed=1))
        truth = lc.performance(draw(60_000, rng), fit=predictor, times=times)["estimate"]
        tables = (lc.performance(draw(500, rng), fit=predictor, times=times) for _ in range(count))
        print(sum((one["conf_low"] < truth) & (truth < one["conf_high"]) for one in tables) / count)


def accuracy() -> None:
    """The root mean square distance from the risk that each new row would get with nothing hidden."""
    tables = {
        "rotterdam": "status ~ age + meno + size + grade + log(nodes) + log1p(pgr) + log1p(er)",
        "colon": COLON.formula,
        "mgus": "I(cause == 'death') ~ age + sex + hgb + log(creat) + mspike",
    }
    print("table, Predictor, apply with m = 20, apply with donors, the median or commonest value")
    for name, formula in tables.items():
        model, whole, found = lc.GLM(formula, "binomial"), lc.datasets.load(name).dropna(), []
        names = [column for column in whole if column in formula.partition("~")[2]]
        for seed in range(10):
            rng = np.random.default_rng(seed)
            data = whole.sample(frac=1, random_state=seed)
            hidden = data.assign(**data[names].mask(rng.random(data[names].shape) < 0.2))
            imps, donors = (
                lc.impute(hidden[::2], model, method=method, seed=seed) for method in (None, "fcs")
            )
            fit, new = imps.fit(), hidden[1::2][names]
            typical = {
                c: v.mode()[0] if v.dtype.kind != "f" else v.median() for c, v in hidden[::2][names].items()
            }
            filled = (imps.apply(new, seed=seed), donors.apply(new, seed=seed), new.fillna(typical))
            risks = [lc.Predictor(imps).predict(new), *map(fit.predict, filled)]
            truth = fit.predict(data[1::2])["estimate"]
            found.append([((one["estimate"] - truth) ** 2).mean() for one in risks])
        print(name, *np.sqrt(np.mean(found, axis=0)).round(4), flush=True)


def speed(in_r: int = 200) -> None:
    simulated = cohort(1000, np.random.default_rng(1))
    simulated_model = lc.GLM("y ~ " + " + ".join(simulated.columns[:-1]), "binomial")
    for data, model in ((lc.datasets.load("colon"), COLON), (simulated, simulated_model)):
        seconds = []
        for threads in (1, 1, None):
            start = time.perf_counter()
            table = lc.validate(data, model, seed=1, threads=threads)
            seconds.append(time.perf_counter() - start)
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder) / "data.csv", index=False)
            command = ["Rscript", Path(__file__).with_name("validation.R"), path, model.formula, str(in_r)]
            taken, found = map(float, subprocess.check_output(command, text=True).split())
        print(
            f"{model.formula}: {seconds[1]:.2f} s on one thread, {seconds[2]:.2f} s on all; "
            f"R {taken * 200 / in_r:.0f} s"
        )
        print(f"  optimism of the AUC {table.loc['auc', 'optimism']:.4f}; in R {found:.4f}")

        names = model.formula.partition(" ~ ")[2].split(" + ")
        row = data[names][data[names].isna().any(axis=1)][:1]
        numbers = pd.get_dummies(data[names], drop_first=True).astype(float)
        for column in data[names].select_dtypes(exclude="number"):
            numbers.loc[data[column].isna(), numbers.columns.str.startswith(f"{column}_")] = np.nan
        predictor, imputer = lc.Predictor(lc.impute(data, model, seed=1)), IterativeImputer().fit(numbers)
        calls = [
            (predictor.predict, row),
            (predictor.predict, row.iloc[0].to_dict()),
            (imputer.transform, numbers.loc[row.index]),
        ]
        micros = [
            min(timeit.repeat(lambda c=call, r=rows: c(r), number=100, repeat=7)) * 1e4
            for call, rows in calls
        ]
        print(
            "  one row: {:.0f} us from a frame, {:.0f} us from a dict; IterativeImputer {:.0f} us".format(
                *micros
            )
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (optimism, coverage, accuracy, speed)}
    for part in sys.argv[1:2] or ("optimism", "coverage", "accuracy"):
        parts[part](*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
