# Kenward and Roger's adjustment: Rscript tests/reference/kenward_roger.R mixed, and again with mmrm
source("tests/reference/shared.R")
btheb <- na.omit(bundled("btheb")[c("id", "bdi", "bdi_pre", "treatment", "month")])
btheb <- transform(btheb[btheb$id <= 40, ], visit = factor(month), id = factor(id), treatment = factor(treatment))
out <- list()

if (commandArgs(TRUE)[1] == "mmrm") {
  library(mmrm)
  structures <- c(unstructured = "us", compound = "cs", ar1 = "ar1")
  for (name in names(structures)) for (by in c("", "treatment/")) {
    formula <- sprintf("bdi ~ bdi_pre + treatment * visit + %s(visit | %sid)", structures[name], by)
    fit <- mmrm(as.formula(formula), btheb, method = "Kenward-Roger", vcov = "Kenward-Roger-Linear",
                optimizer = "nlminb", optimizer_control = list(rel.tol = 1e-12, sing.tol = 1e-20))
    test <- df_md(fit, diag(9)[7:9, ])
    out[[paste0(name, if (by != "") " by arm")]] <- list(
      estimate = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), df = unname(summary(fit)$coefficients[, "df"]),
      f = test$f_stat, df_denom = test$denom_df)
  }
} else {
  suppressMessages({ library(lme4); library(pbkrtest) })
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11))
  adjusted <- function(formula, data, tested) {
    fit <- lmer(formula, data, control = control)
    covariance <- vcovAdj(fit); rows <- diag(length(fixef(fit)))
    test <- KRmodcomp(fit, rows[tested, ])$test["Ftest", ]
    list(estimate = unname(fixef(fit)), se = sqrt(diag(as.matrix(covariance), names = FALSE)), f = test$stat, df_denom = test$ddf,
         df = apply(rows, 1, function(row) Lb_ddf(t(row), vcov(fit), covariance)))
  }
  sleep <- bundled("sleepstudy"); nested <- read.csv("tests/reference/data/nested.csv")
  out$balanced <- adjusted(Reaction ~ Days + I(Days^2) + (Days | Subject), sleep, 2:3)
  out$intercepts <- adjusted(bdi ~ bdi_pre + month + (1 | id), btheb, 2:3)
  out$slopes <- adjusted(Reaction ~ Days + I(Days^2) + (Days | Subject), sleep[seq_len(180) %% 7 > 1, ], 2:3)
  out$nested <- adjusted(y ~ x + w + (1 | district / school / pupil), nested, 2:3)
}
keep(out, paste0("kenward_roger_", commandArgs(TRUE)[1]))
