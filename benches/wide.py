"""The bias of bounded predictors, and a screen's false discoveries: wide.py [bias|screen] [REPLICATES]"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import lacunar as lc

ROWS, COLUMNS = 1500, 100
# Each design's own analysis, on columns that no imputation was told of.
MODEL = lc.GLM("v0 ~ v1 + v2 + v3 + v50 + v51 + v99")


def table(design: str, rng: np.random.Generator) -> pd.DataFrame:
    fixed, noise = np.random.default_rng(0), rng.normal(size=(ROWS, COLUMNS))
    if design == "Five factors":
        values = rng.normal(size=(ROWS, 5)) @ fixed.normal(0, 0.45, (5, COLUMNS)) + noise
    elif design == "Scales of five items":
        values = (
            np.repeat(rng.normal(size=(ROWS, COLUMNS // 5)) + 0.5 * rng.normal(size=(ROWS, 1)), 5, 1) + noise
        )
    else:
        # The worst case: each column has many weak relations, and no component carries them.
        values = noise @ (np.eye(COLUMNS) + fixed.normal(0, 0.06, (COLUMNS, COLUMNS)))
    return pd.DataFrame(values).add_prefix("v")


def bias(replicates: int) -> None:
    calls = {"Default": {}, "Every column": {"max_predictors": COLUMNS}, "10 columns": {"max_predictors": 10}}
    for design in ("Five factors", "Scales of five items", "Many weak relations"):
        rng = np.random.default_rng(1)
        truth = MODEL.fit(pd.concat([table(design, rng) for _ in range(200)])).params
        errors, covered = {name: [] for name in calls}, {name: [] for name in calls}
        for seed in range(replicates):
            whole = table(design, rng)
            # A fifth of each column is hidden, more often where the complete last column is high.
            chances = expit(whole[["v99"]].to_numpy() / whole["v99"].std() - 1.6)
            data = whole.mask(rng.random(whole.shape) < chances).assign(v99=whole["v99"])
            complete = MODEL.fit(whole).params
            for name, options in calls.items():
                imps = lc.impute(data, m=5, iterations=5, derived=False, seed=seed, threads=1, **options)
                found = imps.fit(MODEL).table()
                errors[name].append((found["estimate"] - complete) / found["std_error"])
                covered[name].append((found["conf_low"] < truth) & (truth < found["conf_high"]))
        for name in calls:
            sizes, error = np.abs(np.mean(errors[name], axis=0)), np.std(errors[name], axis=0).max()
            print(
                f"{design}, {name}: largest bias {sizes.max():.2f} (error {error / replicates**0.5:.2f}), "
                f"coverage {np.mean(covered[name]):.1%}",
                flush=True,
            )


def assays(rng: np.random.Generator, count: int, rows: int = 1000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A tenth of the exposures matter. Two batches have limits that hide 30% and 50%."""
    age, batch = rng.normal(size=rows), rng.integers(2, size=rows)
    y = rng.binomial(1, expit(0.5 * age - 0.5))
    effects = 0.25 * (np.arange(count) < count // 10)
    values = np.exp(0.5 * age[:, None] + np.outer(y, effects) + rng.normal(size=(rows, count)))
    limits = pd.DataFrame(np.quantile(values, [0.3, 0.5], axis=0)).add_prefix("x").rename_axis("batch")
    seen = pd.DataFrame(np.where(values > limits.to_numpy()[batch], values, np.nan)).add_prefix("x")
    return pd.concat([pd.DataFrame({"y": y, "age": age, "batch": batch}), seen], axis=1), limits


def screen(replicates: int, count: int = 100) -> None:
    rng, model = np.random.default_rng(2), lc.GLM("y ~ log(exposure) + age", "binomial")
    is_null, shares, power, sizes = np.arange(count) >= count // 10, [], [], []
    for seed in range(replicates):
        data, limits = assays(rng, count)
        found = lc.screen(data, model, exposures=limits.columns, limits=limits, m=10, seed=seed)
        is_found = found["q_value"].to_numpy() <= 0.1
        shares.append((is_found & is_null).sum() / max(is_found.sum(), 1))
        power.append(is_found[~is_null].mean())
        sizes.append((found["p_value"][is_null] < 0.05).mean())
    for name, values in (("False discovery rate at 10%", shares), ("Power", power), ("Size at 5%", sizes)):
        print(f"{name}: {np.mean(values):.1%} (error {np.std(values, ddof=1) / replicates**0.5:.1%})")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lc.LacunarWarning)
    for part in [{"bias": bias, "screen": screen}[sys.argv[1]]] if sys.argv[1:] else (bias, screen):
        part(int(sys.argv[2]) if sys.argv[2:] else 30)
