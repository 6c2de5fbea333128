"""A cure model of a colon cancer trial, where a missing tumour grade may depend on being cured."""

import lacunar as lc

colon = lc.datasets.load("colon")
model = lc.Cure("Surv(time, status) ~ rx + age + nodes + differ")

imps = lc.impute(colon, model, missingness={"differ": "latent + age"}, seed=1)
print(imps, end="\n\n")
print(imps.fit(), end="\n\n")

print("The complete cases, for comparison:", end="\n\n")
print(model.fit(colon, missing="drop"))
