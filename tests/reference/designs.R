# Nested mixed models, and surveys with a stratum of one cluster: Rscript tests/reference/designs.R
source("tests/reference/shared.R")
suppressMessages({ library(lmerTest); library(survey) })
nested <- read.csv("tests/reference/data/nested.csv")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")

mixed <- function(random, formula, groups, reml) {
  fit <- lmer(formula, nested, REML = reml, control = tight)
  table <- coef(summary(fit))
  variances <- subset(as.data.frame(VarCorr(fit)), is.na(var2))$vcov
  list(random = random, groups = groups, reml = reml, estimate = unname(table[, 1]), se = unname(table[, 2]),
       df = unname(table[, 3]), variances = variances, loglik = as.numeric(logLik(fit)))
}
three <- c("district", "school", "pupil")
out <- list(nested = list(
  mixed("1", y ~ x + w + t + (1 | district / school / pupil), three, TRUE),
  mixed("1", y ~ x + w + t + (1 | district / school), three[1:2], FALSE),
  mixed("t", y ~ x + w + t + (1 | district / school) + (t | district:school:pupil), three, TRUE)))

# The last district keeps one of its schools.
sample <- transform(subset(nested, district < 3 | school == 0), weight = 1 + t)
out$lonely <- sapply(c("certainty", "remove", "adjust", "average"), simplify = FALSE, function(choice) {
  options(survey.lonely.psu = choice)
  design <- svydesign(~school, strata = ~district, weights = ~weight, data = sample, nest = TRUE)
  unname(SE(svyglm(y ~ x + t, design)))
})
keep(out, "designs")
