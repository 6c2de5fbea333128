# Random formulas, and a fingerprint of the design matrix that R gives for each.
# For a larger check: Rscript tests/reference/formulas.R 3000, run tests/formula, and restore formulas.json.
source("tests/reference/shared.R"); library(splines)
count <- as.integer(c(commandArgs(TRUE), 500)[1])

set.seed(1); n <- 240
data <- stored("formulas", data.frame(
  x = round(runif(n, 0.5, 4), 3), z = round(rnorm(n), 3), w = round(runif(n, 1, 9), 3), k = sample(0:3, n, TRUE),
  j = sample(-6:9, n, TRUE), g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE),
  o = sample(c("low", "mid", "high"), n, TRUE), l = runif(n) < 0.5, m = runif(n) < 0.4))
data$g <- factor(data$g, c("c", "a", "b")); data$o <- ordered(data$o, c("low", "mid", "high"))
probe <- sin(seq_len(n)^2)

pick <- function(...) { options <- c(...); options[sample.int(length(options), 1)] }
# Each <name> becomes what that function draws. Nothing is bracketed, so that precedence decides the meaning.
filled <- function(text, depth) {
  while (grepl("<[a-z]+>", text)) {
    hole <- regmatches(text, regexpr("<[a-z]+>", text))
    text <- sub(hole, get(gsub("[<>]", "", hole))(depth - 1), text, fixed = TRUE)
  }
  text
}
whole <- function(depth) if (depth < 1) pick("j", "k", "j", "2L", "3") else filled(pick(
  "<whole> + <whole>", "<whole> - <whole>", "<whole> * <whole>", "-<whole>", "(<whole>)", "-j^2", "<whole> %% 3",
  "<whole> %/% 2", "j %% -4", "<whole> * k %in% c(1, 3)", "k %in% 2:3 + <whole>", "abs(<whole>)", "sign(<whole>)",
  "pmin(<whole>, <whole>)", "pmax(<whole>, 0, k)", "ifelse(<truth>, <whole>, <whole>)", "as.numeric(<truth>)",
  "floor(z)", "ceiling(w)", "trunc(2 * z)", "round(j / 2)", "as.integer(-w)", "as.numeric(g)", "as.integer(o)",
  "as.numeric(factor(k))", "as.numeric(relevel(g, 'b'))", "cut(w, c(0, 3, 6, 9), labels = FALSE)", "l * <whole>"), depth)
number <- function(depth) if (depth < 1) pick("x", "z", "w") else filled(pick(
  "<number> + <whole>", "<number> * <number>", "<number> - <number> / w", "-x^2", "2^-x * <number>", "x^2^0.5",
  "log(x, 2)", "log(w, base = 10)", "log(base = 3, w)", "log(x, exp(1))", "log(x, w + 1)", "base::log2(w)",
  "pmin(<number>, 2)", "pmax(<number>, <number>)", "ifelse(z > 0, log(z), <number>)", "ifelse(k == 0, 0, x / k)",
  "ifelse(<truth>, <number>, 1L)", "ifelse(no = x, test = <truth>, z)", "w %% 2", "x - mean(x)", "z / sd(z, na.rm = T)",
  "w - median(w) + min(x) * max(z)", "pi * <number>", "round(w / 7, 1)"), depth)
truth <- function(depth) if (depth < 1) pick("l", "m", "z > 0", "h == 'u'", "k >= 2") else filled(pick(
  "<truth> & <truth>", "<truth> | <truth>", "!<truth>", "(<truth>)", "!k == 2", "l == T", "m != F", "l == !m",
  "j + <whole> > 1", "j %in% 1:3", "j %in% -2:4", "!j %in% c(0:2, 7)", "k + j %in% 1:5 > 1", "-j %in% 1:3 < 0",
  "g %in% c('a', 'c')", "o > 'low'", "o <= 'mid'", "j %% 2 == 0", "xor(l, <truth>)", "j %in% seq(0, 8, by = 2)",
  "k %in% 1:2 == l", "ordered(k, levels = 3:0) > 2", "factor(k) == '1'", "w > quantile(w, 0.3)"), depth)

# A formula takes one factor from each of a few families, so that its factors seldom repeat each other.
families <- list(
  c("x", "log(x, 2)", "poly(x, 2)", "poly(x, 2, raw = T)", "poly(x, raw = TRUE, 3)", "poly(x, deg = 2L, raw = F)",
    "scale(x)", "scale(x, F)", "scale(x, T, F)", "scale(x, 2, 3)", "scale(x, scale = FALSE)"),
  c("z", "z", "ns(z)", "ns(z, 2)", "splines::ns(z, df = 3)", "ns(z, knots = 0)", "ns(z, NULL, c(-1, 0.5))",
    "ns(z, 2, Boundary.knots = c(-1, 1))", "ns(z, knots = quantile(z, c(0.3, 0.6)))", "bs(z)", "bs(z, 4)",
    "bs(z, 3, NULL, 2)", "bs(z, knots = 0, degree = 1)", "bs(z, NULL, 0, 2, F, c(-4, 4))",
    "bs(z, degree = 2, Boundary.knots = c(-2, 2))"),
  c("w", "cut(w, c(0, 4, Inf))", "cut(w, seq(0, 9, 3), right = F)", "cut(w, c(0, 5, 9), c('lo', 'hi'))",
    "cut(w, quantile(w, c(0, 0.5, 1)), include.lowest = TRUE)", "cut(w, c(0, 5, max(w)), NULL, T, F)",
    "ifelse(w > 6, 'top', ifelse(w > 3, 'middle', 'bottom'))", "(w > 5)"),
  c("g", "g", "relevel(g, 'b')", "relevel(g, ref = 2)", "factor(relevel(g, 'a'))", "factor(g, c('b', 'c', 'a'))",
    "C(g, sum)", "C(g, contr.sum)", "C(g, contr.sum(3))", "C(g, helmert)", "C(g, 'contr.helmert')", "C(g, poly)", "C(g, SAS)",
    "C(g, contr.treatment(3, base = 2))", "C(g, contr.treatment(3))", "C(g, base = 3)", "C(g, contr.treatment, base = 2)",
    "C(relevel(g, 'b'), sum)"),
  c("h", "h", "factor(h)", "as.factor(h)", "factor(h, labels = c('no', 'yes'))", "factor(h, levels = c('v', 'u'))"),
  c("k", "factor(k)", "as.factor(k)", "relevel(factor(k), '2')", "relevel(factor(k), ref = 4)", "factor(k, 3:0)",
    "factor(k, c(2, 0, 1, 3), c('p', 'q', 'r', 's'))", "factor(k, levels = c('1', '0', '2', '3'))", "factor(k > 1)",
    "C(factor(k), contr.treatment(4, 2))", "C(factor(k), contr.poly)", "ordered(k)"),
  c("o", "C(o, poly)", "C(o, treatment)", "factor(o, ordered = FALSE)"),
  c("l", "l", "I(!l)", "factor(l)"), c("m", "I(m & j > 0)", "(m | j > 5)", "as.logical(m)"))

terms_of <- function(factors, depth) {
  if (depth == 0 || runif(1) < 0.15) return(pick(factors))
  text <- sprintf(pick("%s + %s", "%s + %s", "%s + %s", "%s * %s", "%s:%s", "%s / %s", "%s %%in%% %s", "(%s) * (%s)", "(%s):(%s)",
               "(%s) / (%s)", "(%s + %s)^2", "%s - %s", "(%s - 1) + %s", "(%s + 0):%s", "%s * (1 + %s)", "%s - (%s - 1)"),
          terms_of(factors, depth - 1), terms_of(factors, depth - 1))
  # R gives no consistent meaning to a product with a bracket whose terms cancel.
  if (length(labels(terms(as.formula(paste("~", text)))))) text else pick(factors)
}
formula_text <- function() {
  kind <- runif(1)
  if (kind < 0.3) return(filled(pick("I(<whole>)", "I(<number>)", "I(<truth>)", "x:I(<truth>)", "0 + I(<truth>)"), 4))
  if (kind < 0.32) return(pick(".", ". - x - g", "0 + .", ". + x:h", ". - l + log(w)", "(. - g - o - j - k)^2", "z * (. - z)"))
  factors <- sapply(sample(families, 4), pick)
  sprintf(pick("%s", "%s", "%s", "%s", "0 + %s", "%s - 1", "-1 + %s", "%s + 0", "0 + %s + 1", "%s + -1", "%s - 0"),
          terms_of(factors, pick(1, 2, 2, 3)))
}

answer_for <- function(text) {
  described <- terms(as.formula(paste("~", text)), data = data)
  frame <- suppressWarnings(model.frame(described, data)); design <- model.matrix(described, frame)
  if (!ncol(design) %in% 1:60 || nrow(design) != n) return(NULL)
  parts <- svd(sweep(design, 2, pmax(sqrt(colSums(design^2)), 1e-12), "/"))
  if (any(parts$d > 1e-12 & parts$d < 1e-5)) return(NULL)
  basis <- parts$u[, parts$d > 1e-8, drop = FALSE]
  # Where R has spare columns, codes an ordered factor as a polynomial or has no intercept, codings may differ.
  is_polynomial <- any(sapply(frame, function(one) is.ordered(one) && is.null(attr(one, "contrasts"))))
  is_alike <- ncol(basis) == ncol(design) && !is_polynomial && attr(described, "intercept") == 1
  # So they may where several products stand in for a logical's missing margin.
  is_alike <- is_alike && !(any(grepl("FALSE(:|$)", colnames(design))) && sum(attr(described, "order") > 1) > 1)
  # R orders the columns of a product by where its factors first appear, so only a sum's order is compared.
  is_a_sum <- all(attr(described, "order") == 1)
  places <- if (is_a_sum) seq_len(ncol(design)) else 1
  list(text, ncol(basis), signif(sum(crossprod(basis, probe)^2), 8),
       if (is_alike) signif(sum(places * asinh(crossprod(design, probe))), 8) else NA)
}

# Every factor alone, and then the random ones.
answers <- sapply(unique(unlist(families)), answer_for, simplify = FALSE)
while (length(answers) < count) { text <- formula_text(); answers[[text]] <- answer_for(text) }
keep(unname(answers), "formulas")
