"""A mixed model of a depression trial, where dropout may depend on the patient's random intercept."""

import lacunar as lc

btheb = lc.datasets.load("btheb")
model = lc.LinearMixed("bdi ~ bdi_pre + month + treatment + drug + length", groups="id")
dropout = {"bdi": lc.Missingness("latent + treatment", dropout="month")}

imps = lc.impute(btheb, model, missingness=dropout, m=50, seed=1)
print(imps.fit(), end="\n\n")

print("Log odds of dropping out, per point of random intercept:")
print(imps.diagnostics().loc["missing(bdi)/latent", ["mean", "sd"]].round(3).to_string(), end="\n\n")

print("Usual care against treatment, with those log odds held at other values:")
table = lc.sensitivity(btheb, model, "bdi", [-0.2, -0.1, 0, 0.1, 0.2], missingness=dropout, m=50, seed=1)
effect = table[table["term"] == "treatment[T.TAU]"]
print(effect[["value", "estimate", "conf_low", "conf_high"]].round(2).to_string(index=False))
