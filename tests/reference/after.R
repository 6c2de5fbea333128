# What follows a fit, from R's survey, survival, emmeans, marginaleffects and mitml: Rscript tests/reference/after.R
source("tests/reference/shared.R")
suppressMessages({ library(survey); library(emmeans); library(marginaleffects); library(lme4); library(splines) })
emm_options(lmer.df = "satterthwaite")
options(marginaleffects_numDeriv = list(method = "Richardson"))
colon <- na.omit(bundled("colon")); lung <- bundled("lung"); nhanes <- bundled("nhanes")
air <- na.omit(bundled("airquality")); btheb <- na.omit(bundled("btheb"))
awkward <- read.csv("tests/reference/data/awkward.csv")
tight <- glm.control(epsilon = 1e-14, maxit = 100)
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)
plain <- function(estimate, se, ...) list(estimate = I(unname(c(estimate))), se = I(unname(c(se))), ...)
fitted <- function(fit, ...) plain(coef(fit), sqrt(diag(vcov(fit))), ...)
effect <- function(table) plain(table$estimate, table$std.error)
out <- list()

# The tests make the same design from each row's position.
sampled <- function(data) {
  row <- seq_len(nrow(data)) - 1
  cbind(data, w = 0.5 + (row %% 7)^2 / 4, psu = row %% 24, stratum = row %% 24 %% 5)
}
designs <- function(data) list(
  weights = svydesign(~1, weights = ~w, data = data),
  cluster = svydesign(~psu, weights = ~1, data = data),
  strata = svydesign(~1, strata = ~stratum, weights = ~1, data = data),
  all = svydesign(~psu, strata = ~stratum, weights = ~w, data = data))
refitted <- function(formula, design, family) {
  # A second fit from the first makes the covariance that of the final estimate.
  start <- coef(svyglm(formula, design, family = family, control = tight))
  do.call(svyglm, list(formula, design, family = family, control = tight, start = start))
}
colon <- sampled(colon)
for (name in names(designs(colon))) {
  design <- designs(colon)[[name]]
  out$survey[[name]] <- list(
    gaussian = fitted(refitted(log(time) ~ rx + age + nodes, design, gaussian()), df = degf(design)),
    binomial = fitted(refitted(status ~ rx + age + nodes, design, quasibinomial())),
    poisson = fitted(refitted(status ~ rx + age + nodes + offset(log(time)), design, quasipoisson())),
    cox = fitted(svycoxph(Surv(time, status) ~ rx + age + nodes, design, control = exact)))
}
whole <- designs(colon)$all
part <- subset(whole, age > 76)
out$subgroup <- list(glm = fitted(refitted(status ~ sex + nodes, part, quasibinomial()), df = degf(part)),
                     cox = fitted(svycoxph(Surv(time, status) ~ sex + nodes, part, control = exact)))

survey <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = nhanes)
model <- refitted(high_cholesterol ~ age + race + sex, survey, quasibinomial())
means <- svyby(~high_cholesterol, ~sex, survey, svymean, na.rm = TRUE)
shares <- svymean(~race, survey)
out$nhanes <- list(
  fit = fitted(model, df = degf(survey), race = c(regTermTest(model, ~race, df = Inf)$chisq)),
  sex = effect(avg_comparisons(model, variables = "sex", wts = "weight", newdata = na.omit(nhanes))),
  means = plain(coef(means), SE(means)), shares = plain(coef(shares), SE(shares)))
nodes <- svyby(~nodes, ~rx, whole, svymean)
out$described <- plain(coef(nodes), SE(nodes), sd = unname(sqrt(coef(svyby(~nodes, ~rx, whole, svyvar)))),
                       quartiles = unname(coef(svyquantile(~time, whole, c(0.5, 0.25, 0.75)))))
rate <- svyratio(~status, ~time, whole)
out$rate <- plain(coef(rate), SE(rate))

awkward <- sampled(awkward)
for (ties in c("efron", "breslow")) {
  out$robust[[ties]] <- list(
    rows = fitted(coxph(Surv(time, status) ~ age + sex, lung, robust = TRUE, ties = ties, control = exact)),
    lung = fitted(coxph(Surv(time, status) ~ age + sex + ph.ecog, lung, cluster = inst, ties = ties, control = exact)),
    awkward = fitted(coxph(Surv(entry, time, event) ~ x * z + strata(site), awkward, weights = w, cluster = psu,
                           ties = ties, control = exact)))
}

logistic <- glm(status ~ rx * sex + age + I(age^2) + log1p(nodes), binomial, colon, control = tight)
logistic <- update(logistic, start = coef(logistic))
linear <- lm(Ozone ~ bs(Temp, df = 4) + Wind * factor(Month), air)
rates <- glm(status ~ rx * age + offset(log(time)), poisson, colon, control = tight)
mixed <- lmerTest::lmer(bdi ~ bdi_pre + month * treatment + (1 | id), btheb,
                        control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11)))
contrasted <- function(grid) {
  table <- summary(contrast(grid, "trt.vs.ctrl", adjust = "none"))
  plain(table$estimate, table$SE, df = I(pmin(table$df, 1e300)), p = I(table$p.value))
}
out$emmeans <- list(
  logistic = contrasted(emmeans(logistic, ~rx, at = list(sex = 1))),
  linear = contrasted(emmeans(linear, ~Month, at = list(Wind = 10))),
  mixed = contrasted(emmeans(mixed, ~treatment | month, at = list(month = c(2, 8)))))
compared <- function(how, ...) effect(avg_comparisons(logistic, variables = "rx", comparison = how, ...))
out$marginal <- list(
  difference = compared("differenceavg"), ratio = compared("lnratioavg"), odds_ratio = compared("lnoravg"),
  mean = effect(avg_predictions(logistic, variables = "rx")), by = compared("differenceavg", by = "sex"),
  sex = effect(avg_comparisons(logistic, variables = "sex")), age = effect(avg_slopes(logistic, variables = "age")),
  spline = effect(avg_slopes(linear, variables = "Temp")),
  at = effect(avg_comparisons(linear, variables = list(Temp = c(70, 90)))),
  month = effect(avg_comparisons(linear, variables = "Month")),
  rates = effect(avg_comparisons(rates, variables = "rx")))

# Standardised survival: the mean of survfit's curves for every row.
cox <- coxph(Surv(time, status) ~ rx + age + nodes + strata(sex), colon, ties = "breslow", control = exact)
out$standardised <- unlist(lapply(sort(unique(colon$rx)), function(arm) {
  each <- summary(survfit(cox, transform(colon, rx = arm)), times = c(365, 1825), extend = TRUE)$surv
  rowMeans(matrix(each, 2))
}))

curves <- function(fit, times) {
  at <- summary(fit, times = times)
  list(estimate = at$surv, low = at$lower, high = at$upper, se = at$std.err, at_risk = at$n.risk)
}
out$kaplan_meier <- list(
  colon = curves(survfit(Surv(time, status) ~ rx, colon, conf.type = "log-log"), c(100, 365, 1825)),
  lung = curves(survfit(Surv(time, status) ~ 1, lung, conf.type = "log-log"), sort(unique(lung$time[lung$status == 2]))),
  entry = curves(survfit(Surv(entry, time, event) ~ z, awkward, conf.type = "log-log"), c(1, 2, 4)),
  survey = curves(survfit(Surv(time, status) ~ 1, colon, weights = w, cluster = psu, robust = TRUE), c(365, 1825)))

concordant <- function(fit) with(concordance(fit), plain(concordance, sqrt(var)))
out$concordance <- list(
  logistic = concordant(logistic), cox = concordant(cox),
  entry = concordant(coxph(Surv(entry, time, event) ~ x + z, awkward)),
  weighted = concordant(coxph(Surv(time, status) ~ age + nodes, colon, weights = w)),
  matched = concordant(clogit(case ~ gall + est + strata(set), bundled("bdendo"))))
out$r_squared <- summary(linear)$r.squared
out$brier <- mean(residuals(logistic, "response")^2)

ratio <- function(full, reduced) {
  list(statistic = c(2 * (logLik(full) - logLik(reduced))), df = attr(logLik(full), "df") - attr(logLik(reduced), "df"))
}
out$compare <- list(
  logistic = ratio(logistic, update(logistic, . ~ rx + sex + age + log1p(nodes), start = NULL)),
  linear = ratio(linear, lm(Ozone ~ Temp + Wind, air)), cox = ratio(cox, update(cox, . ~ . - rx)),
  mixed = ratio(update(mixed, REML = FALSE), update(mixed, . ~ . - month:treatment, REML = FALSE)))

# D4 on data sets that the tests can make too: each gap takes an observed value, further along in each.
filled <- function(data, k) {
  data[] <- lapply(data, function(x) { seen <- x[!is.na(x)]; replace(x, is.na(x), seen[(k * seq_len(sum(is.na(x)))) %% length(seen) + 1]) })
  data
}
d4 <- function(data, fit, full, reduced) {
  sets <- lapply(1:5, function(k) filled(data, k))
  models <- lapply(list(full, reduced), function(formula) {
    structure(lapply(sets, function(d) do.call(fit, list(formula, d))), class = c("mitml.result", "list"))
  })
  test <- mitml::testModels(models[[1]], models[[2]], method = "D4", data = mitml::as.mitml.list(sets))$test
  list(statistic = test[1, "F.value"], df = test[1, "df2"], p = test[1, 4])
}
out$d4 <- list(
  linear = d4(bundled("airquality"), "lm", Ozone ~ Solar.R + Wind + Temp, Ozone ~ Temp),
  mixed = d4(bundled("btheb"), function(formula, d) do.call("lmer", list(formula, d, REML = FALSE)),
             bdi ~ bdi_pre + month + treatment + (1 | id), bdi ~ month + (1 | id)))
keep(out, "after")
