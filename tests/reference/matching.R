# mice, with donors that are resampled and predicted from the drawn coefficients: Rscript tests/reference/matching.R
source("tests/reference/shared.R")
suppressMessages(library(mice))
set.seed(1)

mice.impute.resampled <- function(y, ry, x, wy = !ry, ...) {
  x <- cbind(1, as.matrix(x))
  predicted <- x %*% norm.draw(y, ry, x)$beta
  pool <- sample(which(ry), replace = TRUE)
  y[pool][matchindex(predicted[pool], predicted[wy], 5L)]
}
chained <- function(data) complete(mice(data, m = 400, maxit = 10, method = "resampled", printFlag = FALSE), "all")

lung <- bundled("lung")[c("time", "status", "age", "sex", "ph.karno", "pat.karno", "meal.cal", "wt.loss")]
keep(list(
  airquality = pooled(chained(bundled("airquality")), function(d) lm(Ozone ~ Solar.R + Wind + Temp, d)),
  lung = pooled(chained(lung), function(d) coxph(Surv(time, status) ~ ., d))
), "matching")
