# Mixed, competing, start-stop, count and categorical fits: Rscript tests/reference/models.R
source("tests/reference/shared.R")
suppressMessages({ library(lme4); library(MASS); library(nnet) })
colon <- na.omit(bundled("colon")); btheb <- na.omit(bundled("btheb")); mgus <- na.omit(bundled("mgus"))
toenail <- na.omit(bundled("toenail")); heart <- bundled("heart")
# Contagious bovine pleuropneumonia in Ethiopian herds (Lesnoff et al. 2004), from lme4.
cbpp <- stored("cbpp", lme4::cbpp)
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)
tight <- glm.control(epsilon = 1e-14, maxit = 200)
out <- list()

# With quadrature, glmer leaves the saturated model's likelihood out of that of counts.
mixed <- function(formula, data, family, saturated = 0, points = 25) {
  control <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
  fit <- glmer(formula, data, family, nAGQ = points, control = control)
  modifyList(answer(fit, fixef(fit), variance = c(VarCorr(fit)[[1]])), list(loglik = c(logLik(fit)) + saturated))
}
out$glmm <- list(
  toenail = mixed(outcome ~ treatment * month + (1 | id), toenail, binomial),
  toenail_100 = mixed(outcome ~ treatment * month + (1 | id), toenail, binomial, points = 100),
  cbpp = mixed(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), cbpp, binomial,
               with(cbpp, sum(dbinom(incidence, size, incidence / size, log = TRUE)))),
  btheb = mixed(bdi ~ month + treatment + offset(log(bdi_pre)) + (1 | id), btheb, poisson,
                sum(dpois(btheb$bdi, btheb$bdi, log = TRUE))))

mgus$cause <- factor(mgus$cause, c("censored", "death", "progression"))
mgus$id <- seq_len(nrow(mgus))
for (ties in c("efron", "breslow")) {
  out$heart[[ties]] <- answer(coxph(Surv(start, stop, event) ~ age * transplant + surgery, heart, ties = ties, control = exact))
  each <- lapply(c("death", "progression"), function(one)
    answer(coxph(Surv(time, cause == one) ~ age + sex + mspike, mgus, ties = ties, control = exact)))
  out$causes[[ties]] <- list(estimate = unlist(lapply(each, `[[`, "estimate")), se = unlist(lapply(each, `[[`, "se")),
                             loglik = sum(sapply(each, `[[`, "loglik")))
}
causes <- coxph(Surv(time, cause) ~ age + sex + mspike, mgus, id = id, ties = "breslow", control = exact)
curves <- summary(survfit(causes, data.frame(age = c(60, 80), sex = c("F", "M"), mspike = c(0.5, 2))), times = c(12, 60, 240))
out$incidence <- c(aperm(curves$pstate[, , 2:3], c(1, 3, 2)))

out$cbind <- answer(glm(cbind(incidence, size - incidence) ~ factor(period), binomial, cbpp, control = tight))
counts <- glm.nb(nodes ~ differ + age + sex + offset(log(time)), colon, control = tight)
out$negative_binomial <- answer(counts, theta = counts$theta)
colon$grade <- factor(colon$differ, c("well", "moderate", "poor"))
colon$decades <- colon$age / 10
ordinal <- polr(grade ~ log1p(nodes) + decades + rx, colon, Hess = TRUE, control = list(reltol = 1e-15, maxit = 1000))
out$ordinal <- answer(ordinal, c(coef(ordinal), ordinal$zeta), shares = c(t(fitted(ordinal)[1:3, ])))
nominal <- multinom(differ ~ log1p(nodes) + decades + rx, colon, reltol = 1e-15, abstol = 0, maxit = 2000, trace = FALSE)
out$multinomial <- answer(nominal, c(t(coef(nominal))), shares = c(t(fitted(nominal)[1:3, ])))
keep(out, "models")
