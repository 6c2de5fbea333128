# Has haven read lacunar's exports of haven's own files, from each format to each: make haven
library(haven)
python <- commandArgs(trailingOnly = TRUE)[1]
export <- "import sys, warnings, lacunar as lc
warnings.simplefilter('ignore')
data = lc.read(sys.argv[1], numeric='pain')
lc.export(lc.impute(data, lc.GLM('nodes ~ smoker'), m=3, seed=1), sys.argv[2])"
read <- list(dta = read_dta, sav = function(path) read_sav(path, user_na = TRUE))

# Which rows share a kind of missing value, whatever the format calls it.
kinds <- function(x) {
  kind <- if (is.double(x) && any(is_tagged_na(x))) na_tag(x) else as.character(unclass(x))
  match(kind[is.na(x)], unique(kind[is.na(x)]))
}
ordinary <- function(x) as.vector(unclass(x))[!is.na(x)]

for (from in names(read)) for (to in names(read)) {
  source <- paste0("tests/files/data/haven.", from)
  path <- tempfile(fileext = paste0(".", to))
  stopifnot(system2(python, shQuote(c("-c", export, source, path))) == 0)
  given <- read[[from]](source)
  long <- read[[to]](path)
  stopifnot(long[[1]] == rep(0:3, each = nrow(given)), !anyNA(long$smoker[long[[1]] > 0]))
  for (name in names(given)) {
    x <- given[[name]]
    y <- long[[name]]
    first <- y[seq_along(x)]
    # Stata has labels for numbers only.
    is_renumbered <- to == "dta" && is.character(x) && is.labelled(x)
    same <- c(
      values = is_renumbered || identical(ordinary(x), ordinary(first)),
      gaps = identical(is.na(x), is.na(first)),
      kinds = is_renumbered || identical(kinds(x), kinds(first)),
      labels = !is.labelled(x) || identical(as.character(as_factor(x))[!is.na(x)], as.character(as_factor(first))[!is.na(x)]),
      codes = from != to || identical(attr(x, "labels"), attr(y, "labels"), single.NA = FALSE),
      missing = from != to || identical(attributes(x)[c("na_values", "na_range")], attributes(y)[c("na_values", "na_range")]),
      label = identical(attr(x, "label", exact = TRUE), attr(y, "label", exact = TRUE)),
      dates = inherits(x, "Date") == inherits(y, "Date")
    )
    if (!all(same)) stop(from, " to ", to, ", ", name, ": ", toString(names(which(!same))))
  }
  cat(from, "to", to, ":", ncol(given), "columns agree\n")
}
