"""Times a propensity-weighted analysis against the same steps in R: python benches/weighting.py.

Both make 20 imputations, weigh within each, compute the balance, and pool a weighted linear model. R uses
mice with its defaults, `glm`, and `svyglm`, as MatchThem does.
"""

import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import lacunar as lc

DATA = Path(__file__).parents[1] / "docs" / "data" / "nhefs.csv"
TERMS = "female + white + age + I(age^2) + school + income + cigarettes + years + exercise + kg + cholesterol"
IN_R = """
suppressMessages({ library(mice); library(survey) })
given <- commandArgs(TRUE); data <- read.csv(given[1], stringsAsFactors = TRUE)
clock <- function(step) system.time(step)[["elapsed"]]
once <- function() c(clock(imps <- mice(data, m = 20, seed = 1, printFlag = FALSE)), clock({
  each <- lapply(complete(imps, "all"), function(d) {
    score <- glm(as.formula(paste("quit ~", given[2])), binomial, d); x <- model.matrix(score)[, -1]
    t <- d$quit == 1; d$weight <- ifelse(t, 1 / fitted(score), 1 / (1 - fitted(score)))
    apart <- function(w) apply(x, 2, function(v)
      (weighted.mean(v[t], w[t]) - weighted.mean(v[!t], w[!t])) / sqrt((var(v[t]) + var(v[!t])) / 2))
    list(fit = svyglm(gain ~ quit, svydesign(~1, weights = ~weight, data = d)),
         balance = cbind(apart(rep(1, nrow(d))), apart(d$weight)))
  })
  pooled <- summary(pool(lapply(each, `[[`, "fit")))
}), pooled$estimate[2], pooled$std.error[2])
cat(apply(replicate(3, once()), 1, median))
"""


def once(data, model):
    start = time.perf_counter()
    imps = lc.impute(data, model, seed=1)
    imputed = time.perf_counter()
    weighted = lc.weigh(imps, f"quit ~ {TERMS}")
    lc.balance(weighted)
    table = weighted.fit(lc.GLM("gain ~ quit", weights="weight")).table()
    return imputed - start, time.perf_counter() - imputed, *table.loc["quit", ["estimate", "std_error"]]


def main():
    data = pd.read_csv(DATA)
    models = {
        "lacunar": None,
        "lacunar, with a model": lc.GLM(f"gain ~ quit + {TERMS}"),
        "lacunar, with products": lc.GLM(f"gain ~ quit * ({TERMS})"),
    }
    rows = {name: np.median([once(data, model) for _ in range(5)], axis=0) for name, model in models.items()}
    printed = subprocess.run(
        ["Rscript", "-", DATA, TERMS], input=IN_R, text=True, stdout=subprocess.PIPE, check=True
    )
    rows["R"] = np.array(printed.stdout.split(), dtype=float)
    table = pd.DataFrame(rows, ["imputing", "the rest", "estimate", "std_error"]).T
    table["in all"] = table["imputing"] + table["the rest"]
    table["times as fast"] = table.loc["R", "in all"] / table["in all"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
