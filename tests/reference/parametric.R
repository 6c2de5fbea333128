# Parametric survival fits: Rscript tests/reference/parametric.R
source("tests/reference/shared.R")
suppressMessages(library(flexsurv))
colon <- na.omit(bundled("colon")[c("time", "status", "rx", "age", "nodes")])
# flexsurv's numerical Hessian is off by 0.2% unless age is centred and scaled.
formula <- Surv(time, status) ~ rx + I((age - 60) / 10) + log1p(nodes)
new <- data.frame(rx = c("Obs", "Lev+5FU"), age = c(50, 70), nodes = c(1, 9))
out <- list()
for (distribution in c("weibull", "exponential", "lognormal", "loglogistic")) {
  fit <- survreg(formula, colon, dist = distribution, control = survreg.control(rel.tolerance = 1e-13))
  kept <- seq_along(coef(fit))
  # The times that 70% outlive, and the errors of their logarithms.
  times <- predict(fit, new, type = "uquantile", p = 0.3, se.fit = TRUE)
  out[[distribution]] <- list(estimate = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))[kept]), scale = fit$scale,
                              loglik = fit$loglik[2], log_times = unname(times$fit), log_time_se = unname(times$se.fit))
}
fit <- flexsurvspline(formula, data = colon, k = 2, control = list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-6, 8)))
curves <- summary(fit, new, t = c(100, 1000, 5000), ci = FALSE)
out$spline <- list(estimate = unname(fit$res[5:8, "est"]), se = unname(fit$res[5:8, "se"]), gamma = unname(fit$res[1:4, "est"]),
                   loglik = fit$loglik, survival = unname(unlist(lapply(curves, `[[`, "est"))))
keep(out, "parametric")
