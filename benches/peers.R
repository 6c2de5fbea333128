# The peers' side of one workload: Rscript peers.R NAME DATA.csv. Its last line is the seconds taken.
if (commandArgs(TRUE)[1] == "mmrm_fit") library(mmrm) else suppressMessages({ library(survival); library(mice); library(smcfcs); library(jomo); library(mitools); library(lme4); library(arm) })
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2], na.strings = "", stringsAsFactors = TRUE)
set.seed(1)

rubin <- function(frames, fit, coefficients = coef) {
  fits <- lapply(frames, fit)
  MIcombine(lapply(fits, coefficients), lapply(fits, function(one) as.matrix(vcov(one))))
}
seven <- "x1 + x2 + x3 + x4 + x5 + x6 + x7"
methods <- function(data) unname(ifelse(colSums(is.na(data)) == 0, "", ifelse(names(data) == "x4", "logreg", "norm")))
compatible <- function(type, formula, m, fit) rubin(smcfcs(data, type, formula, methods(data), m = m, numit = 10)$impDatasets, fit)
matched <- function(frames) rubin(frames, function(d) clogit(case ~ xcat + xa + xb + strata(set), cbind(d[c("xcat", "xa")], data[c("case", "xb", "set")])))
from_jomo <- function(long) split(long, long$Imputation)[-1]
outcomes <- function(names) transform(data, xcat = factor(xcat))[names]
imputed_events <- function() {
  unknown <- is.na(data$event)
  model <- bayesglm(event ~ z + x + time, binomial, data[data$q == 1 & !unknown, ])
  design <- model.matrix(~ z + x + time, data[unknown, ])
  draws <- MASS::mvrnorm(10, coef(model), vcov(model))
  lapply(1:10, function(k) within(data, event[unknown] <- rbinom(sum(unknown), 1, plogis(design %*% draws[k, ]))))
}
# The scan's peer fits this many of the 3,295 markers, and its time is scaled up.
FITTED <- 300

workloads <- list(
  linear = function() compatible("lm", "y ~ z + x + I(x^2)", 20, function(d) lm(y ~ z + x + I(x^2), d)),
  logistic = function() compatible("logistic", formula <- paste("y ~", seven, "+ x1:x2"), 4, function(d) glm(as.formula(formula), binomial, d)),
  cox = function() compatible("coxph", formula <- paste("Surv(time, event) ~", seven), 20, function(d) coxph(as.formula(formula), d)),
  chained = function() summary(pool(with(mice(data, m = 4, maxit = 10), lm(x1 ~ x2 + x9 + x12 + x20)))),
  mixed = function() {
    formula <- y ~ x1 + x2 + time + (1 | id)
    columns <- transform(data, x2 = factor(x2))[c("y", "x1", "x2", "time", "id")]
    long <- jomo.lmer(formula, columns, level = c(1, 2, 2, 1, 1), nburn = 50, nbetween = 50, nimp = 10)
    rubin(from_jomo(transform(long, id = clus)), function(d) lmer(formula, d), fixef)
  },
  competing = function() {
    formulas <- paste0("Surv(time, cause == ", 1:2, ") ~ ", seven)
    frames <- smcfcs(data, "compet", formulas, methods(data), m = 4, numit = 10)$impDatasets
    lapply(formulas, function(formula) rubin(frames, function(d) coxph(as.formula(formula), d)))
  },
  weibull = function() {
    formula <- paste("Surv(time, event) ~", seven)
    frames <- smcfcs(data, "weibull", formula, methods(data), m = 4, numit = 10)$impDatasets
    rubin(frames, function(d) survreg(as.formula(formula), d), function(fit) c(coef(fit), log(fit$scale)))
  },
  case_cohort = function() {
    data <- transform(data, entry = ifelse(member == 1, 0, time - 1e-6), id = seq_along(time))
    formula <- paste("Surv(entry, time, event) ~", seven)
    frames <- smcfcs.casecohort(data, formula, 0.15, "member", methods(data), m = 4, numit = 10)$impDatasets
    rubin(frames, function(d) coxph(as.formula(formula), d, cluster = id))
  },
  nested = function() {
    data$case <- rep(1:0, nrow(data) / 2)
    formula <- paste("Surv(time, case) ~", seven, "+ strata(set)")
    frames <- smcfcs.nestedcc(data, formula, "set", "event", "n", methods(data), m = 4, numit = 10)$impDatasets
    rubin(frames, function(d) clogit(as.formula(paste("case ~", seven, "+ strata(set)")), d))
  },
  replicates = function() {
    data$x <- NA_real_
    measures <- outer(names(data) == "x", names(data) %in% c("w1", "w2"))
    method <- ifelse(names(data) == "x", "latnorm", "")
    frames <- smcfcs(data, "logistic", "y ~ x + z", method, m = 20, numit = 10, errorProneMatrix = measures)$impDatasets
    rubin(frames, function(d) glm(y ~ x + z, binomial, d))
  },
  glmm = function() {
    formula <- outcome ~ treatment + month + x + (1 | id)
    long <- jomo.glmer(formula, transform(data, outcome = factor(outcome)), nburn = 50, nbetween = 50, nimp = 4)
    rubin(from_jomo(transform(long, id = clus)), function(d) glmer(formula, d, binomial), fixef)
  },
  glmm_fit = function() vcov(glmer(outcome ~ treatment * month + (1 | id), data, binomial, nAGQ = 25)),
  mmrm_fit = function() summary(mmrm(bdi ~ bdi_pre + drug + treatment * month + us(month | id), transform(data, month = factor(month), id = factor(id)))),
  events = function() rubin(imputed_events(), function(d) coxph(Surv(time, event) ~ z, d)),
  matched_fcs = function() {
    columns <- outcomes(c("xcat", "xa", "xb", "case", "scat", "scon"))
    matched(complete(mice(columns, m = 50, maxit = 10, method = c("logreg", "norm", rep("", 4))), "all"))
  },
  matched_fcs_set = function() {
    names <- c("xcat", "xa", "xb")
    wide <- do.call(cbind, lapply(1:5, function(j) setNames(data[seq(j, nrow(data), 5), names], paste0(names, j))))
    formulas <- list()
    for (j in 1:5) for (name in names[1:2]) {
      sums <- sapply(names, function(other) sprintf("I(%s)", paste0(other, setdiff(1:5, j), collapse = " + ")))
      formulas[[paste0(name, j)]] <- reformulate(c(paste0(setdiff(names, name), j), sums), paste0(name, j))
    }
    frames <- complete(mice(wide, m = 50, maxit = 10, formulas = formulas, method = rep(c("logreg", "norm"), 5)), "all")
    matched(lapply(frames, function(d) as.data.frame(sapply(names, function(name) c(t(d[paste0(name, 1:5)]))))))
  },
  latent_matching = function() {
    right <- data.frame(one = 1, data[c("xb", "case", "scat", "scon")])
    matched(from_jomo(jomo1(outcomes(c("xcat", "xa")), right, nburn = 100, nbetween = 100, nimp = 10)))
  },
  latent_set = function() {
    right <- data.frame(one = 1, data["case"])
    matched(from_jomo(jomo1ran(outcomes(c("xcat", "xa", "xb")), right, clus = data["set"], nburn = 100, nbetween = 100, nimp = 10)))
  },
  scan = function() for (d in imputed_events()) {
    x <- as.matrix(d[c("z", "sex", "noise", "q")]); y <- Surv(d$time, d$event)
    for (k in 1:FITTED) {
      x[, 4] <- markers[, k]
      coxph.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, "efron", NULL, resid = FALSE)
    }
  })

markers <- sapply(runif(FITTED, 0.05, 0.5), function(p) rbinom(nrow(data), 2, p))
timed <- function() system.time(capture.output(suppressWarnings(workloads[[arguments[1]]]())))[["elapsed"]]
seconds <- timed()
# A short workload's first run is mostly loading and compiling.
if (seconds < 1.5) seconds <- median(replicate(3, timed()))
cat(seconds * if (arguments[1] == "scan") 3295 / FITTED else 1, "\n")
