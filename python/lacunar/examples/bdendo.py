"""A matched study of endometrial cancer: the complete cases beside six ways of imputing obesity."""

import pandas as pd

import lacunar as lc

bdendo = lc.datasets.load("bdendo")
formula = "case ~ gall + hyp + ob + est"
models = {
    "matching variables": lc.ConditionalLogit(formula, strata="set", matching=["age"]),
    "matched set": lc.ConditionalLogit(formula, strata="set"),
}

fits: dict[str, lc.Fit | lc.Pooled] = {"complete cases": models["matched set"].fit(bdendo, missing="drop")}
for way, model in models.items():
    for method in ("fcs", "normal", "latent_normal"):
        fits[f"{method}, {way}"] = lc.impute(bdendo, model, method=method, m=50, seed=1).fit()

print("Odds ratios (95% CI)")
cell = "{estimate:.2f} ({conf_low:.2f} to {conf_high:.2f})"
rows = {name: [cell.format(**row) for _, row in fit.table(exp=True).iterrows()] for name, fit in fits.items()}
print(pd.DataFrame(rows, fits["complete cases"].params.index).T.to_string())
