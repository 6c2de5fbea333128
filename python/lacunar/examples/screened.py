"""A simulated cohort in which half of those who screen positive are never examined, with a marker scan."""

import numpy as np

import lacunar as lc

cohort = lc.simulate.screened(2000, beta=-1.5, seed=1).data
model = lc.Cox("Surv(time, event) ~ z")
examined = lc.Conditional("z + x + time", where="q == 1", otherwise=0)

imps = lc.impute(cohort, model, conditionals={"event": examined}, seed=1)
print("The data are simulated, with a true log hazard ratio of -1.5.", end="\n\n")
print(imps.fit(), end="\n\n")
print(lc.cook_kosorok(cohort, model, examined, seed=1), end="\n\n")

print("Events per 100 units of time:")
print(lc.incidence(imps).round(2).to_string())
print(
    f"Counting the unexamined as censored gives {100 * cohort['event'].sum() / cohort['time'].sum():.2f}.\n"
)

genotypes = np.random.default_rng(1).binomial(2, 0.3, (len(cohort), 1000)).astype(np.int8)
print("The strongest of 1,000 markers that have no effect:")
hits = lc.scan(imps, genotypes, method="score")
print(hits.nsmallest(3, "p_value")[["estimate", "std_error", "p_value"]].to_string())
