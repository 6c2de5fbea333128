"""A trial with dropout: the primary MMRM, a reference-based analysis and a tipping point."""

import pandas as pd

import lacunar as lc

SHOWN = ["estimate", "conf_low", "conf_high", "p_value"]

trial = lc.datasets.load("btheb")
trial["treatment"] = pd.Categorical(trial["treatment"], ["TAU", "BtheB"])
model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")

print("Treatment less usual care, if dropout is at random:")
primary = model.fit(trial, missing="drop")
print(lc.marginal(primary, "treatment", by="month")[SHOWN].round(3).to_string(), end="\n\n")

print("If treated patients who leave do as well as usual care from then on:")
imps = lc.impute(trial, model, reference=lc.Reference("treatment", "TAU", "jump"), m=1000, seed=1)
print(lc.marginal(imps, "treatment", by="month")[SHOWN].round(3).to_string(), end="\n\n")

print("Averaged over the visits, if their scores are worse than at random by each value:")
later = " + ".join(f"`treatment[T.BtheB]:C(month)[T.{month}]`" for month in (3, 5, 8))
average = {"average": f"`treatment[T.BtheB]` + ({later}) / 4"}
treated = {"bdi": lc.Conditional(delta="treatment == 'BtheB'")}
shifts = lc.sensitivity(
    trial, model, "bdi", [-4, -2, 0, 2], term="delta", contrast=average, conditionals=treated, m=1000, seed=1
)
print(shifts.loc[shifts["term"] == "average", ["value", *SHOWN]].round(3).to_string(index=False))
print(f"The interval reaches zero at a shift of {shifts.tipping_point('average'):.1f} points.")
