# Repeated measures in the Beat the Blues trial, from mmrm: Rscript tests/reference/trials.R
source("tests/reference/shared.R")
suppressMessages({ library(mmrm); library(emmeans) })
btheb <- transform(bundled("btheb"), id = factor(id), visit = factor(month), treatment = factor(treatment))
# Some subjects also miss a visit and come back.
gapped <- transform(btheb, bdi = replace(bdi, (seq_along(bdi) - 1) %% 11 == 1, NA))
fitted <- function(covariance, data, reml) {
  formula <- as.formula(paste("bdi ~ bdi_pre + drug + treatment * visit +", covariance))
  fit <- mmrm(formula, data, reml = reml, optimizer = "BFGS", optimizer_control = list(reltol = 1e-15, maxit = 5000))
  differences <- as.data.frame(pairs(emmeans(fit, ~ treatment | visit), reverse = TRUE))
  answer(fit, df = unname(summary(fit)$coefficients[, "df"]), covariance = unname(c(unlist(VarCorr(fit)))),
         joint = unlist(df_md(fit, diag(length(coef(fit)))[8:10, ])[c("denom_df", "f_stat")]),
         differences = differences[c("estimate", "SE", "df")])
}
out <- list()
for (structure in c("us", "cs", "ar1")) for (by in c("id", "treatment / id")) {
  covariance <- sprintf("%s(visit | %s)", structure, by)
  out[[covariance]] <- list(reml = fitted(covariance, btheb, TRUE), ml = fitted(covariance, gapped, FALSE))
}
keep(out, "trials")
