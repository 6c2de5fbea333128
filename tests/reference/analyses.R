# Tests, means and weights from R's survival, car, survey, mice and mitml: Rscript tests/reference/analyses.R
source("tests/reference/shared.R")
suppressMessages({ library(car); library(survey); library(mice); library(mitml) })
colon <- na.omit(bundled("colon")); lung <- bundled("lung"); heart <- bundled("heart")
air <- na.omit(bundled("airquality"))
row <- seq_len(nrow(colon)) - 1
colon <- transform(colon, months = ceiling(time / 30), untied = time + row / 1000, w = 0.5 + (row %% 7)^2 / 4, psu = row %% 24, stratum = row %% 24 %% 5)
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = colon)
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)
out <- list()

out$log_rank <- list(
  plain = survdiff(Surv(time, status) ~ rx, colon)$chisq,
  tied = survdiff(Surv(months, status) ~ rx + sex, colon)$chisq,
  strata = survdiff(Surv(months, status) ~ differ + strata(sex, obstruct), colon)$chisq,
  survey = unname(svylogrank(Surv(untied, status) ~ sex, design, method = "score")[1]^2))

zph <- function(fit, ...) I(unname(cox.zph(fit, ...)$table[, "chisq"]))
tied <- Surv(months, status) ~ rx * sex + age + nodes
out$zph <- c(
  sapply(c("km", "rank", "identity", "log"), function(g) zph(coxph(tied, colon, control = exact), transform = g), simplify = FALSE),
  list(breslow = zph(coxph(tied, colon, ties = "breslow", control = exact)),
       strata = zph(coxph(Surv(months, status) ~ rx + nodes + strata(differ), colon, control = exact)),
       intervals = zph(coxph(Surv(start, stop, event) ~ age + transplant, heart, control = exact))))

means <- summary(survfit(Surv(months, status) ~ rx, colon), rmean = 60)$table
out$restricted_mean <- list(estimate = unname(means[, "rmean"]), se = unname(means[, "se(rmean)"]))

tight <- glm.control(epsilon = 1e-14, maxit = 100)
chisq <- function(fit) I(na.omit(Anova(fit, test.statistic = "Wald")[["Chisq"]]))
linear <- Anova(lm(age ~ rx * differ * sex + nodes, colon))
out$anova <- list(
  linear = list(statistic = head(linear[["F value"]], -1), p = head(linear[["Pr(>F)"]], -1)),
  logistic = chisq(glm(status ~ rx * differ + sex * age + nodes, binomial, colon, control = tight)),
  cox = chisq(coxph(Surv(time, status) ~ rx * differ + sex * age + nodes, colon, control = exact)))
delta <- deltaMethod(lm(Ozone ~ Wind + Temp, air), "exp(Temp / 10) * Wind^2 / sqrt(Temp)")
out$delta <- c(delta$Estimate, delta$SE)

out$table_one <- c(oneway.test(age ~ rx, colon)$p.value, chisq.test(colon$sex, colon$rx)$p.value,
                   chisq.test(colon$differ, colon$rx)$p.value)
out$weighted_t <- unname(svyttest(age ~ sex, design)$statistic)
out$correlation <- c(cor(air$Ozone, air$Wind), cor.test(air$Ozone, air$Wind)$conf.int,
                     cor(air$Ozone, air$Wind, method = "spearman"))
moments <- svymean(~ age + nodes + I(age^2) + I(nodes^2) + I(age * nodes), design)
names(moments) <- c("a", "b", "aa", "bb", "ab")
z <- svycontrast(moments, quote(0.5 * log((1 + (ab - a * b) / sqrt((aa - a^2) * (bb - b^2))) /
                                          (1 - (ab - a * b) / sqrt((aa - a^2) * (bb - b^2))))))
out$weighted_correlation <- unname(c(coef(z), SE(z)))

p <- fitted(glm(obstruct ~ age + nodes + differ, binomial, colon, control = tight))
treated <- colon$obstruct == 1
each <- list(ate = ifelse(treated, 1 / p, 1 / (1 - p)), att = ifelse(treated, 1, p / (1 - p)), overlap = ifelse(treated, 1 - p, p))
out$weighted <- lapply(each, function(ipw) list(
  cox = unname(coef(coxph(Surv(time, status) ~ obstruct, colon, weights = ipw, control = exact))),
  age = weighted.mean(colon$age[treated], ipw[treated]) - weighted.mean(colon$age[!treated], ipw[!treated])))

# mice's own imputations, which the tests bring in with from_long.
lung <- with(lung, data.frame(time, died = status - 1, age, sex, calories = meal.cal, loss = wt.loss,
                              fed = cut(meal.cal, c(0, 700, 1100, Inf), c("a", "b", "c"))))[1:150, ]
long <- stored("mice_long", complete(mice(lung[-5], m = 5, seed = 1, printFlag = FALSE), "long", include = TRUE))
frames <- unname(split(long, long$.imp)[-1])
fits <- lapply(frames, function(d) lm(loss ~ age + sex + fed, d))
smaller <- lapply(frames, function(d) lm(loss ~ age + sex, d))
test <- function(result) I(unname(result$test[1, 1:4]))
pooled <- summary(pool(fits))
product <- testConstraints(fits, constraints = "age * sex")
scores <- lapply(frames, function(d) survdiff(Surv(time, died) ~ fed, d))
fisher <- pool.scalar(sapply(frames, function(d) atanh(cor(d$loss, d$age))), rep(1 / 147, 5))
areas <- sapply(frames, function(d) summary(survfit(Surv(time, died) ~ fed, d), rmean = 500)$table[2, c("rmean", "se(rmean)")])
area <- pool.scalar(areas[1, ], areas[2, ]^2)
out$pooled <- list(
  estimate = pooled$estimate, se = pooled$std.error,
  d1 = test(testModels(fits, smaller, method = "D1", df.com = 145)),
  d2 = test(testModels(fits, smaller, method = "D2", use = "wald")),
  product = c(product$Qbar, sqrt(product$T)),
  log_rank = test(testConstraints(qhat = sapply(scores, function(s) setNames(s$obs - s$exp, c("a", "b", "c"))),
                                  uhat = sapply(scores, function(s) s$var, simplify = "array"), constraints = c("a", "b"))),
  correlation = c(tanh(fisher$qbar), sqrt(fisher$t), fisher$df),
  restricted_mean = c(area$qbar, sqrt(area$t), area$df))
keep(out, "analyses")
