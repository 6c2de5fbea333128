# mice, with donors that are resampled and predicted as lacunar does: Rscript tests/reference/matching.R
source("tests/reference/shared.R")
suppressMessages(library(mice))
set.seed(1)

mice.impute.resampled <- function(y, ry, x, wy = !ry, ...) {
  x <- cbind(1, as.matrix(x))
  fit <- norm.draw(y, ry, x)
  drawn <- drop(x %*% fit$beta)
  estimated <- drop(x %*% fit$coef)
  offered <- drawn
  offered[ry] <- fitted(lm(drawn[ry] ~ estimated[ry]))
  pool <- sample(which(ry), replace = TRUE)
  y[pool][matchindex(offered[pool], drawn[wy], 5L)]
}
chained <- function(data) complete(mice(data, m = 400, maxit = 10, method = "resampled", printFlag = FALSE), "all")

lung <- bundled("lung")[c("time", "status", "age", "sex", "ph.karno", "pat.karno", "meal.cal", "wt.loss")]
keep(list(
  airquality = pooled(chained(bundled("airquality")), function(d) lm(Ozone ~ Solar.R + Wind + Temp, d)),
  lung = pooled(chained(lung), function(d) coxph(Surv(time, status) ~ ., d))
), "matching")
