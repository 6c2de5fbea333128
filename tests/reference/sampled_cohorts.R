# Fine-Gray, case-cohort and nested case-control fits: Rscript tests/reference/sampled_cohorts.R
source("tests/reference/shared.R")
suppressMessages(library(cmprsk))
out <- list()

mgus <- na.omit(bundled("mgus")[c("time", "cause", "age", "sex", "hgb")])
# crr's term for the censoring curve is exact only without ties.
mgus$time <- mgus$time + (seq_len(nrow(mgus)) * 7919 %% 10007) / 1e8
x <- model.matrix(~ age + sex + hgb, mgus)[, -1]
for (cause in c("death", "progression")) {
  fit <- crr(mgus$time, mgus$cause, x, failcode = cause, cencode = "censored", gtol = 1e-12, maxiter = 50)
  curves <- predict(fit, rbind(c(60, 0, 14), c(80, 1, 11)))
  out[[cause]] <- list(estimate = unname(fit$coef), se = sqrt(diag(fit$var)), loglik = fit$loglik,
                       incidence = c(curves[findInterval(c(24.5, 120.5), curves[, 1]), -1]))
}
tied <- crr(floor(mgus$time), mgus$cause, x, failcode = "death", cencode = "censored", gtol = 1e-12, maxiter = 50)
out$tied <- list(estimate = unname(tied$coef), se = sqrt(diag(tied$var)))

wilms <- bundled("wilms")
sample <- wilms[wilms$subcohort == 1 | wilms$relapse == 1, ]
sample$id <- seq_len(nrow(sample))
formula <- Surv(time, relapse) ~ factor(stage) + histology + age
fit <- cch(formula, sample, subcoh = ~subcohort, id = ~id, cohort.size = nrow(wilms))
sample$entry <- ifelse(sample$subcohort == 1, 0, sample$time - 0.5)
robust <- coxph(update(formula, Surv(entry, time, relapse) ~ .), sample, cluster = id)
out$case_cohort <- list(estimate = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), robust = unname(sqrt(diag(vcov(robust)))))

set.seed(1)
sets <- do.call(rbind, lapply(which(wilms$relapse == 1)[1:200], function(case) {
  others <- setdiff(which(wilms$time > wilms$time[case]), case)
  data.frame(row = c(case, base::sample(others, 2)) - 1, set = case, case = c(1, 0, 0), n = length(others) + 1)
}))
sets <- stored("wilms_sets", sets)
out$nested <- answer(clogit(case ~ factor(stage) + histology + age + strata(set), cbind(sets, wilms[sets$row + 1, ])))
keep(out, "sampled_cohorts")
