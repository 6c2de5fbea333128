# A negative binomial mixed model of Thall and Vail's seizure counts: Rscript tests/reference/negative_binomial_mixed.R
source("tests/reference/shared.R")
suppressMessages(library(lme4))
epil <- stored("epil", MASS::epil[c("subject", "period", "y", "trt", "lbase", "lage")])
formula <- y ~ lbase + trt + lage + period + (1 | subject)
laplace <- suppressWarnings(glmer.nb(formula, epil))
out <- list(laplace = answer(laplace, fixef(laplace), theta = getME(laplace, "glmer.nb.theta"), variance = VarCorr(laplace)$subject[1]))

# glmer.nb has Laplace's approximation. This is the likelihood itself, summed over a fine grid of effects.
x <- model.matrix(laplace); z <- seq(-8, 8, 0.1)
deviance <- function(at) {
  means <- exp(outer(drop(x %*% at[1:5]), exp(at[7] / 2) * z, "+"))
  logs <- rowsum(matrix(dnbinom(epil$y, exp(at[6]), mu = means, log = TRUE), nrow(x)), epil$subject)
  -sum(log(exp(logs) %*% dnorm(z) * 0.1))
}
best <- optim(c(fixef(laplace), 2, -1.5), deviance, method = "BFGS", control = list(reltol = 1e-15, ndeps = rep(1e-5, 7)))
out$grid <- lapply(list(estimate = best$par[1:5], se = sqrt(diag(solve(optimHess(best$par, deviance))))[1:5], loglik = -best$value,
                        theta = exp(best$par[6]), variance = exp(best$par[7])), unname)
keep(out, "negative_binomial_mixed")
