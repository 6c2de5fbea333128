# Pools exported.csv with mice, and writes mice_pooled.csv. Run here: Rscript mice.R
#
# exported.csv came from:
#   data = lc.datasets.load("colon")[["age", "sex", "nodes", "differ"]].iloc[60:120]
#   lc.export(lc.impute(data, m=4, iterations=10, seed=1), "exported.csv")
suppressPackageStartupMessages(library(mice))

imps <- as.mids(read.csv("exported.csv", stringsAsFactors = TRUE))
pooled <- pool(with(imps, lm(age ~ sex + nodes + differ)))
answers <- cbind(summary(pooled, conf.int = TRUE), pooled$pooled[c("riv", "fmi")])
columns <- c("term", "estimate", "std.error", "df", "p.value", "2.5 %", "97.5 %", "riv", "fmi")
write.csv(answers[columns], "mice_pooled.csv", row.names = FALSE)
