# R's complete-data fits and pooling arithmetic: Rscript tests/reference/fits.R
source("tests/reference/shared.R")
suppressMessages({ library(lme4); library(mixtools); library(flexmix); library(mitml); library(mice) })
set.seed(1)
colon <- bundled("colon"); lung <- bundled("lung"); air <- bundled("airquality")
out <- list()

tight <- glm.control(epsilon = 1e-14, maxit = 100)
glms <- list(
  list("airquality", "log(Ozone) ~ Solar.R + Wind * Temp", "gaussian"),
  list("airquality", "Ozone ~ poly(Temp, 3) + factor(Month)", "gaussian"),
  list("airquality", "Ozone ~ 0 + Wind + I(Wind^2)", "gaussian"),
  list("colon", "status ~ rx + age + log1p(nodes) + differ", "binomial"),
  list("colon", "status ~ rx * sex", "binomial"),
  list("colon", "nodes ~ rx + scale(age) + I(extent > 2)", "poisson"))
out$glm <- lapply(glms, function(case) {
  data <- na.omit(bundled(case[[1]])[all.vars(as.formula(case[[2]]))])
  # A second fit from the first makes the covariance that of the final estimate.
  fit <- glm(as.formula(case[[2]]), case[[3]], data, control = tight)
  fit <- glm(as.formula(case[[2]]), case[[3]], data, control = tight, start = coef(fit))
  answer(fit, data = case[[1]], formula = case[[2]], family = case[[3]])
})
rates <- glm(status ~ rx + age + offset(log(time)), poisson, colon, control = tight)
link <- predict(rates, data.frame(rx = c("Obs", "Lev"), age = c(50, 70), time = c(365, 1)), se.fit = TRUE)
out$exposure <- answer(rates, link = unname(link$fit), link_se = unname(link$se.fit))

n <- 150
awkward <- data.frame(x = rnorm(n), z = rbinom(n, 1, 0.4), site = sample(c("a", "b", "c"), n, TRUE))
awkward$time <- round(rexp(n, exp(0.5 * awkward$x)) * 4)
awkward$event <- rbinom(n, 1, 0.7) * (awkward$site != "c")
awkward$entry <- awkward$time - sample(1:6, n, TRUE)
awkward <- stored("awkward", awkward)
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)
curves <- function(fit, new, times) {
  at <- lapply(seq_len(nrow(new)), function(i) summary(survfit(fit, new[i, ], conf.type = "log-log"), times = times))
  sapply(c("surv", "lower", "upper"), function(part) unlist(lapply(at, `[[`, part)), simplify = FALSE)
}
for (ties in c("efron", "breslow")) {
  plain <- coxph(Surv(time, status) ~ age + sex + ph.ecog + wt.loss, lung, ties = ties, control = exact)
  layered <- coxph(Surv(time, event) ~ x + z + strata(site), awkward, ties = ties, control = exact)
  out$cox[[ties]] <- list(
    lung = answer(plain, curves = curves(plain, data.frame(age = c(50, 70), sex = 1:2, ph.ecog = 1, wt.loss = 5), c(100, 400))),
    strata = answer(layered, curves = curves(layered, data.frame(x = c(0, 1), z = 1, site = c("b", "a")), c(1, 4))),
    entry = answer(coxph(Surv(entry, time, event) ~ x * z + strata(site), awkward, ties = ties, control = exact)))
}

sets <- data.frame(set = rep(1:40, sample(2:12, 40, TRUE)))
sets$x <- rnorm(nrow(sets)); sets$g <- sample(c("a", "b", "c"), nrow(sets), TRUE)
sets$case <- rbinom(nrow(sets), 1, plogis(0.7 * sets$x + rnorm(40)[sets$set]))
sets <- stored("sets", sets[sample(nrow(sets)), ])
out$clogit <- list(
  bdendo = answer(clogit(case ~ gall + hyp + ob + est + strata(set), bundled("bdendo"), method = "exact", control = exact)),
  sets = answer(clogit(case ~ x + g + strata(set), sets, method = "exact", control = exact)))

mixed <- list(
  list("sleepstudy", "Reaction ~ Days", "Days", "Subject"),
  list("sleepstudy", "Reaction ~ Days", "1", "Subject"),
  list("btheb", "bdi ~ bdi_pre + month + treatment + drug + length", "1", "id"),
  list("btheb", "bdi ~ bdi_pre + month * treatment", "month", "id"))
careful <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11))
out$mixed <- unlist(lapply(c(TRUE, FALSE), function(reml) lapply(mixed, function(case) {
  fit <- lmer(as.formula(sprintf("%s + (%s | %s)", case[[2]], case[[3]], case[[4]])), bundled(case[[1]]), REML = reml, control = careful)
  parts <- as.data.frame(VarCorr(fit))
  answer(fit, fixef(fit), data = case[[1]], formula = case[[2]], random = case[[3]], groups = case[[4]], reml = reml,
         components = ifelse(is.na(parts$var2), parts$vcov, parts$sdcor))
})), recursive = FALSE)

co2 <- bundled("co2")
invisible(capture.output(tries <- lapply(1:20, function(i) regmixEM(co2$CO2, co2$GNP, k = 2, epsilon = 1e-13))))
# Fits in which a class passes through two or three points have unbounded likelihoods.
tries <- Filter(function(fit) min(fit$lambda) > 0.2, tries)
best <- tries[[which.max(sapply(tries, `[[`, "loglik"))]]
rising <- order(best$beta[1, ])
out$co2 <- list(estimate = c(best$beta[, rising]), shares = best$lambda[rising], variances = best$sigma[rising]^2, loglik = best$loglik)
n <- 600
classes <- data.frame(x = rnorm(n), w = rnorm(n))
second <- rbinom(n, 1, plogis(classes$w))
classes$count <- rpois(n, exp(ifelse(second, 2 - 0.3 * classes$x, 0.5 * classes$x)))
classes$y <- c(-3, 0, 4)[third <- sample(3, n, TRUE)] + c(1, -1, 0.5)[third] * classes$x + rnorm(n)
classes <- stored("classes", classes)
counts <- stepFlexmix(count ~ x, data = classes, k = 2, nrep = 5, verbose = FALSE, model = FLXMRglm(family = "poisson"),
                      concomitant = FLXPmultinom(~w), control = list(tolerance = 1e-14, iter.max = 2000))
out$poisson_mixture <- list(estimate = c(parameters(counts)[, order(parameters(counts)[1, ])]), loglik = counts@logLik)
invisible(capture.output(three <- regmixEM(classes$y, classes$x, beta = rbind(c(-3, 0, 4), c(1, -1, 0.5)), sigma = rep(1, 3), k = 3, lambda = rep(1 / 3, 3), epsilon = 1e-13)))
out$three_classes <- list(estimate = c(three$beta), loglik = three$loglik)

estimates <- matrix(round(rnorm(18, 1, 0.3), 3), 3, dimnames = list(c("a", "b", "c"), NULL))
covariances <- replicate(6, round(crossprod(matrix(rnorm(30), 10)) / 30, 4))
dimnames(covariances) <- list(rownames(estimates), rownames(estimates), NULL)
out$pooling <- list(estimates = t(estimates), covariances = aperm(covariances, c(3, 1, 2)))
for (df in c(40, Inf)) {
  scalar <- lapply(1:3, function(j) pool.scalar(estimates[j, ], covariances[j, j, ], n = df + 1, k = 1))
  joint <- testConstraints(qhat = estimates, uhat = covariances, constraints = c("a", "c"), df.com = if (is.finite(df)) df)
  out$pooling[[as.character(df)]] <- c(
    sapply(c("qbar", "t", "df", "r", "fmi"), function(part) sapply(scalar, `[[`, part), simplify = FALSE), list(d1 = c(joint$test)[1:4]))
}

chains <- list(drifting = apply(matrix(rnorm(404), 101), 2, function(e) stats::filter(e, 0.9, "recursive")),
               tied = matrix(rpois(240, 2), 40), spreads = matrix(rnorm(200), 50) %*% diag(c(1, 1, 1, 4)),
               short = matrix(rnorm(200), 10), alternating = apply(matrix(rnorm(240), 60), 2, function(e) stats::filter(e, -0.5, "recursive")))
out$diagnostics <- lapply(chains, function(draws) {
  draws <- round(draws, 3)
  list(draws = t(draws), r_hat = posterior::rhat(draws), ess = suppressWarnings(posterior::ess_bulk(draws)))
})

# Unequal sites, two of them with one row. Every site has the same mean of `flat`, and the same slope of `level`.
set.seed(2)
site <- rep(1:9, c(1, 1, 4, 7, 12, 18, 25, 30, 42))
n <- length(site)
sites <- data.frame(site, x = rnorm(n), size = rnorm(9)[site], arm = c("a", "b", "c")[site %% 3 + 1], rater = sample(c("p", "q", "r"), n, TRUE))
sites$y <- rnorm(9)[site] + (0.4 + 0.7 * rnorm(9)[site]) * sites$x + rnorm(9)[site] * (sites$rater == "q") + rnorm(n)
sites$flat <- resid(lm(rnorm(n) ~ factor(site))) + 0.4 * sites$x
sites$level <- resid(lm(rnorm(n) ~ factor(site) * sites$x)) + rnorm(9)[site] + 0.4 * sites$x
sites <- stored("sites", sites)
# The formula, the random terms, and the terms to test jointly.
unequal <- list(
  list("y ~ x + size + arm + rater", "1", "arm"),
  list("y ~ x + size + rater", "x", c("x", "size", "rater")),
  list("y ~ x + rater", "0 + rater", "rater"),
  list("y ~ x + I(2 * x) + size", "1", c("x", "size")),
  list("flat ~ x + size", "1", c("x", "size")),
  list("level ~ x + size", "x", c("x", "size")))
out$satterthwaite <- unlist(lapply(c(TRUE, FALSE), function(reml) lapply(unequal, function(case) {
  fit <- suppressMessages(lmerTest::lmer(as.formula(sprintf("%s + (%s | site)", case[[1]], case[[2]])), sites, REML = reml, control = careful))
  x <- model.matrix(fit)
  tested <- attr(x, "assign") %in% match(case[[3]], labels(terms(fit)))
  joint <- lmerTest::contest(fit, diag(ncol(x))[tested, ])
  rows <- lmerTest::contest(fit, x[c(1, 30, n), ], joint = FALSE)
  table <- coef(summary(fit))
  list(formula = case[[1]], random = case[[2]], reml = reml, boundary = isSingular(fit), terms = I(case[[3]]),
       df = unname(table[, "df"]), p_value = unname(table[, "Pr(>|t|)"]),
       joint = c(joint[["F value"]], joint$DenDF, joint[["Pr(>F)"]]), conf_low = rows$lower, conf_high = rows$upper)
})), recursive = FALSE)
keep(out, "fits")
