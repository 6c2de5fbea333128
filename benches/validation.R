# What lc.validate does, with mice and glm: Rscript validation.R DATA FORMULA REPLICATES. Prints seconds and the optimism of the AUC.
suppressMessages(library(mice))
arguments <- commandArgs(TRUE); formula <- as.formula(arguments[2])
data <- read.csv(arguments[1], na.strings = "", stringsAsFactors = TRUE)[all.vars(formula)]
y <- data[[1]]; n <- nrow(data); set.seed(1)
measures <- function(risk, y) {
  events <- sum(y); logit <- qlogis(risk)
  c((sum(rank(risk)[y == 1]) - events * (events + 1) / 2) / events / (length(y) - events), mean((y - risk)^2),
    coef(glm(y ~ logit, binomial)), coef(glm(y ~ 1, binomial, offset = logit)))
}
optimism <- function() {
  rows <- sample(n, replace = TRUE)
  fits <- lapply(complete(mice(data[rows, ], printFlag = FALSE), "all"), function(one) glm(formula, binomial, one))
  coefficients <- rowMeans(sapply(fits, coef))
  # Only the rows with gaps are added, to be filled from the sample's regressions and without their outcome.
  gapped <- which(!complete.cases(data)); judged <- data
  blind <- mice(data[c(rows, gapped), -1], ignore = seq_len(n + length(gapped)) > n, printFlag = FALSE)
  risk <- rowMeans(sapply(complete(blind, "all"), function(one) {
    judged[gapped, -1] <- one[-seq_len(n), ]
    plogis(model.matrix(formula, judged) %*% coefficients)
  }))
  measures(risk[rows], y[rows]) - measures(risk, y)
}
invisible(optimism())
seconds <- system.time(found <- replicate(as.integer(arguments[3]), optimism()))[["elapsed"]]
cat(seconds, mean(found[1, ]))
