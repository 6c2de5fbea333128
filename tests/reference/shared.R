# What the reference scripts share. Run them from the repository's root.
suppressMessages({ library(jsonlite); library(survival) })

bundled <- function(name) read.csv(file.path("python/lacunar/datasets", paste0(name, ".csv")), na.strings = "")

# Simulated data are written first and read back, so that R and the tests see the same digits.
stored <- function(name, data) {
  path <- file.path("tests/reference/data", paste0(name, ".csv"))
  data[] <- lapply(data, function(x) if (is.double(x)) signif(x, 5) else x)
  write.csv(data, path, row.names = FALSE, na = "", quote = FALSE)
  read.csv(path, na.strings = "")
}

# R's names as formulaic writes them are left to the tests, which compare by position.
answer <- function(fit, coefficients = coef(fit), ...) {
  list(estimate = I(unname(coefficients)), se = I(unname(sqrt(diag(as.matrix(vcov(fit)))))),
       loglik = as.numeric(logLik(fit)), ...)
}

# The standard error's own error comes from the spread of its two parts over the imputations.
pooled <- function(frames, fit) {
  fits <- lapply(frames, fit); M <- length(fits)
  each <- sapply(fits, coef); within <- sapply(fits, function(one) diag(vcov(one)))
  parts <- within + (1 + 1 / M) * M / (M - 1) * (each - rowMeans(each))^2
  se <- sqrt(rowMeans(parts))
  lapply(list(estimate = rowMeans(each), se = se, estimate_error = apply(each, 1, sd) / sqrt(M),
              se_error = apply(parts, 1, sd) / sqrt(M) / (2 * se)), unname)
}

keep <- function(answers, name) {
  write_json(answers, file.path("tests/reference", paste0(name, ".json")), digits = 12, auto_unbox = TRUE)
}
invisible(Sys.setlocale("LC_COLLATE", "C"))
