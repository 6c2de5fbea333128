# Prediction models, from R's rms, survival, riskRegression and glmnet: Rscript tests/reference/prediction.R
source("tests/reference/shared.R")
suppressMessages({ library(rms); library(glmnet); library(riskRegression); library(prodlim) })
old <- bundled("rotterdam"); new <- bundled("gbsg")
terms <- "age + size + log(nodes) + log1p(pgr) + hormon"
model <- function(outcome) as.formula(paste(outcome, "~", terms))
answers <- list()

# A model from Rotterdam, judged in the German cohort.
logit <- predict(glm(model("status"), binomial, old), new)
answers$binary <- as.list(val.prob(logit = logit, y = new$status, pl = FALSE)[c("C (ROC)", "Brier", "Slope", "Intercept")])
answers$binary$large <- unname(coef(glm(new$status ~ 1, binomial, offset = logit)))
answers$binary$auc_se <- sqrt(concordance(new$status ~ logit)$var)
answers$binary$slope_se <- sqrt(sandwich::sandwich(glm(new$status ~ logit, binomial))[2, 2])

mean <- predict(lm(model("log1p(er)"), old), new); y <- log1p(new$er)
answers$linear <- list(r_squared = 1 - sum((y - mean)^2) / sum((y - mean(y))^2), rmse = sqrt(mean((y - mean)^2)),
                       line = unname(coef(ols(y ~ mean))), large = mean(y - mean))

rate <- glm(update(model("status"), ~ . + offset(log(time))), poisson, old)
linear <- predict(rate, new) - log(new$time)
answers$poisson <- list(line = unname(coef(glm(status ~ linear + offset(log(time)), poisson, new))),
                        large = log(sum(new$status) / sum(predict(rate, new, type = "response"))))

at_times <- function(risks, formula, data, times, ...) {
  score <- Score(list(risks), formula, data, times = times, null.model = FALSE, cens.model = "km", ...)
  list(auc = score$AUC$score$AUC, auc_se = score$AUC$score$se, brier = score$Brier$score$Brier, brier_se = score$Brier$score$se)
}
times <- c(730, 1825)
cox <- coxph(model("Surv(time, status)"), old, x = TRUE); linear <- predict(cox, new)
risks <- 1 - t(summary(survfit(cox, new), times = times)$surv)
ranked <- concordance(cox, newdata = new); observed <- summary(survfit(Surv(time, status) ~ 1, new), times = times)
answers$cox <- c(list(
  concordance = ranked$concordance, concordance_se = sqrt(ranked$var),
  slope = unname(coef(coxph(Surv(time, status) ~ linear, new))),
  intercept = log(sum(new$status) / sum(predict(cox, new, type = "expected"))),
  ratio = (1 - observed$surv) / colMeans(risks), risks = risks[1:3, ]
), at_times(risks, Hist(time, status) ~ 1, new, times))
known <- rttright(Surv(time, status) ~ 1, new, times = 1825)
answers$cox$line <- unname(coef(glm(I(status & time <= 1825) ~ qlogis(risks[, 2]), quasibinomial, new, weights = known)))

cox <- coxph(update(model("Surv(time, status)"), ~ . + strata(meno)), old); linear <- predict(cox, new, reference = "zero")
answers$stratified <- list(concordance = concordance(Surv(time, status) ~ linear + strata(meno), new, reverse = TRUE)$concordance,
                           slope = unname(coef(coxph(Surv(time, status) ~ linear + strata(meno), new))),
                           intercept = log(sum(new$status) / sum(predict(cox, new, type = "expected"))))

# Competing risks: odd rows against even ones.
mgus <- na.omit(bundled("mgus")[c("time", "cause", "age", "hgb", "mspike")]); mgus$id <- seq_len(nrow(mgus))
mgus$cause <- relevel(factor(mgus$cause), "censored"); odd <- mgus[c(TRUE, FALSE), ]; even <- mgus[c(FALSE, TRUE), ]
curves <- survfit(coxph(Surv(time, cause) ~ age + hgb + mspike, odd, id = id, ties = "breslow"), even)
even$code <- as.integer(even$cause) - 1
for (k in 1:2) {
  risks <- curves$pstate[findInterval(120, curves$time), , k + 1]
  observed <- summary(survfit(Surv(time, cause) ~ 1, even), times = 120)$pstate[k + 1]
  answers$competing[[levels(mgus$cause)[k + 1]]] <- c(
    list(ratio = observed / mean(risks)), at_times(cbind(risks), Hist(time, code) ~ 1, even, 120, cause = k))
}

# Optimism, from many samples.
set.seed(1)
small <- new[seq(1, 686, 3), ]
answers$optimism <- as.list(validate(lrm(model("status"), small, x = TRUE, y = TRUE), B = 5000)[c("Dxy", "Intercept", "Slope", "B"), "optimism"])
answers$cox_optimism <- as.list(validate(cph(model("Surv(time, status)"), small, x = TRUE, y = TRUE), B = 5000)[c("Dxy", "Slope"), "optimism"])

# The lasso, with unequal weights and given folds, at penalties that fall to a thousandth of the first.
x <- with(new, cbind(age, meno, grade, log(nodes), log1p(pgr), hormon))
weights <- 0.5 + (seq_len(686) - 1) %% 7 / 4; folds <- (seq_len(686) - 1) %% 10 + 1
# glmnet takes a row that is censored at an event's time out of that risk set only if it comes earlier.
followed <- Surv(new$time + 0.5 * (1 - new$status), new$status)
outcomes <- list(gaussian = log1p(new$er), binomial = new$status, poisson = new$status, cox = followed)
for (family in names(outcomes)) for (kept in c(FALSE, TRUE)) {
  factors <- c(!kept, rep(1, 5)); offset <- if (family == "poisson") log(new$time)
  fit <- function(how, ...) how(x, outcomes[[family]], family = family, weights = weights, offset = offset,
                                penalty.factor = factors, thresh = 1e-14, ...)
  penalties <- fit(glmnet)$lambda[1] * 1e-3^(0:49 / 49)
  found <- fit(cv.glmnet, lambda = penalties, foldid = folds)
  answers$lasso[[paste0(family, if (kept) " kept")]] <- list(
    # glmnet scales the factors to a mean of one.
    penalties = penalties / mean(factors), deviances = found$cvm,
    coefficients = t(as.matrix(coef(found$glmnet.fit)))[c(5, 15, 40), ])
}
keep(answers, "prediction")
