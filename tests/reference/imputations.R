# The peers' pooled results, with their Monte Carlo errors: Rscript tests/reference/imputations.R
source("tests/reference/shared.R")
suppressMessages({ library(mice); library(smcfcs); library(jomo); library(pan) })
set.seed(1)
M <- 200
quiet <- function(code) { capture.output(result <- suppressWarnings(code)); result }

chained <- function(data, ...) complete(mice(data, m = M, maxit = 10, printFlag = FALSE, ...), "all")
out <- list()

out$mice_airquality <- pooled(chained(bundled("airquality")), function(d) lm(Ozone ~ Solar.R + Wind + Temp, d))
lung <- bundled("lung")[c("time", "status", "age", "sex", "ph.karno", "pat.karno", "meal.cal", "wt.loss")]
lung$status <- lung$status - 1
formula <- "Surv(time, status) ~ age + sex + ph.karno + pat.karno + meal.cal + wt.loss"
cox <- function(d) coxph(as.formula(formula), d)
out$mice_lung <- pooled(chained(lung), cox)
out$smcfcs_lung <- pooled(quiet(smcfcs(lung, "coxph", formula, c(rep("", 4), rep("norm", 4)), m = M, rjlimit = 10000))$impDatasets, cox)

n <- 300
study <- data.frame(set = rep(1:n, each = 3), case = c(1, 0, 0), s = rep(rnorm(n), each = 3))
study$xcat <- rbinom(3 * n, 1, plogis(-1 + 0.5 * study$s + 0.75 * study$case))
shared <- 0.5 * (study$xcat + study$s + study$case) + rnorm(3 * n, sd = sqrt(0.5))
study$xa <- shared + rnorm(3 * n, sd = sqrt(0.5)); study$xb <- shared + rnorm(3 * n, sd = sqrt(0.5))
study$xcat[runif(3 * n) < 0.25] <- NA; study$xa[runif(3 * n) < 0.25] <- NA
study <- stored("matched", study)
bdendo <- bundled("bdendo")[c("set", "case", "age", "ob", "gall", "est")]
bdendo[4:6] <- lapply(bdendo[4:6], function(x) as.numeric(x == "Yes"))

six <- function(data, matching, covariates) {
  binary <- covariates[sapply(data[covariates], function(x) all(x %in% c(0, 1, NA)))]
  gapped <- covariates[colSums(is.na(data[covariates])) > 0]
  factored <- data; factored[binary] <- lapply(data[binary], factor)
  filled <- function(values) { data[names(values)] <- lapply(values, function(x) as.numeric(as.character(x))); data }
  rounded <- function(values) {
    for (name in intersect(binary, names(values))) {
      w <- mean(values[[name]])
      values[[name]] <- ifelse(is.na(data[[name]]), as.numeric(values[[name]] > w - qnorm(w) * sqrt(w * (1 - w))), data[[name]])
    }
    filled(values)
  }
  fit <- function(d) clogit(reformulate(c(covariates, "strata(set)"), "case"), d)
  from_jomo <- function(long, columns) lapply(1:M, function(k) long[long$Imputation == k, columns, drop = FALSE])
  right <- data.frame(one = 1, data[c("case", matching, setdiff(covariates, gapped))])
  methods <- function(d) ifelse(colSums(is.na(d)) == 0, "", ifelse(sapply(d, is.factor), "logreg", "norm"))
  result <- list()

  long <- factored[c("case", matching, covariates)]
  result$fcs_matching <- pooled(lapply(chained(long, method = methods(long)), function(d) filled(d[covariates])), fit)
  normal <- quiet(jomo1con(data[gapped], right, nburn = 200, nbetween = 20, nimp = M))
  result$normal_matching <- pooled(lapply(from_jomo(normal, gapped), rounded), fit)
  latent <- quiet(jomo1(factored[gapped], right, nburn = 500, nbetween = 50, nimp = M))
  result$latent_normal_matching <- pooled(lapply(from_jomo(latent, gapped), filled), fit)

  # One row a set; each member's columns are imputed from its own and from sums over the others.
  size <- max(table(data$set)); place <- ave(data$set, data$set, FUN = seq_along)
  wide <- do.call(cbind, lapply(1:size, function(j) setNames(data[place == j, covariates], paste0(covariates, j))))
  targets <- names(wide)[colSums(is.na(wide)) > 0]
  formulas <- sapply(targets, function(target) {
    j <- as.integer(substring(target, nchar(target)))
    sums <- sapply(covariates, function(name) sprintf("I(%s)", paste0(name, setdiff(1:size, j), collapse = " + ")))
    reformulate(c(setdiff(paste0(covariates, j), target), sums), target)
  }, simplify = FALSE)
  method <- ifelse(sub(".$", "", targets) %in% binary, "logreg", "norm")
  by_row <- function(d) as.data.frame(sapply(covariates, function(name) c(t(d[paste0(name, 1:size)]))))
  result$fcs_set <- pooled(lapply(quiet(chained(wide, formulas = formulas, method = method)), function(d) filled(by_row(d))), fit)

  # pan's priors are given the scale that lacunar uses on standardised columns.
  y <- as.matrix(data[covariates]); spreads <- diag(apply(y, 2, var, na.rm = TRUE)); r <- ncol(y)
  prior <- list(a = r + 1, Binv = 0.01 * spreads, c = r + 1, Dinv = 0.1 * spreads)
  chain <- pan(y, data$set, cbind(1, data$case), 1:2, 1, prior, seed = 1, iter = 1000)
  result$normal_set <- pooled(lapply(1:M, function(k) {
    chain <<- pan(y, data$set, cbind(1, data$case), 1:2, 1, prior, seed = sample(1e6, 1), iter = 50, start = chain$last)
    rounded(setNames(as.data.frame(chain$y), covariates))
  }), fit)
  latent <- quiet(jomo1ran(factored[covariates], right[1:2], clus = data["set"], nburn = 1000, nbetween = 50, nimp = M))
  result$latent_normal_set <- pooled(lapply(from_jomo(latent, covariates), filled), fit)
  result
}
out$matched <- six(study, "s", c("xcat", "xa", "xb"))
out$bdendo <- six(bdendo, "age", c("ob", "gall", "est"))
keep(out, "imputations")
