# R's side of plain.py. Rscript plain.R write FOLDER PACKAGE/TABLE ... writes each table and its factors' levels.
# Rscript plain.R time FOLDER NAME [TYPE FORMULA] prints the seconds that mice takes, or with a model smcfcs.
# With "once" in place of a model, mice makes one sweep of one chain; and with "cart", one imputation by trees.
# Rscript plain.R impute FOLDER NAME METHOD M overwrites the table with mice's imputations, one below another.
suppressMessages({ library(survival); library(mice); library(smcfcs); library(jsonlite) })
arguments <- commandArgs(TRUE)
path <- function(name, ending) file.path(arguments[2], paste0(name, ending))

write_table <- function(package, name) {
  found <- new.env()
  items <- data(package = package)$results[, "Item"]
  # Some share a file, which is listed as "lung (cancer)".
  file <- sub(".*\\((.*)\\)", "\\1", items[sub(" .*", "", items) == name])
  data(list = file, package = package, envir = found)
  table <- as.data.frame(found[[name]])
  write.csv(table, path(name, ".csv"), row.names = FALSE, na = "")
  factors <- lapply(Filter(is.factor, table), function(x) list(categories = I(levels(x)), ordered = is.ordered(x)))
  write_json(factors, path(name, ".json"), auto_unbox = TRUE)
}

read_table <- function(name) {
  table <- read.csv(path(name, ".csv"), na.strings = "", check.names = FALSE)
  factors <- read_json(path(name, ".json"), simplifyVector = TRUE)
  for (column in names(factors)) {
    table[[column]] <- factor(table[[column]], factors[[column]]$categories, ordered = factors[[column]]$ordered)
  }
  table
}

# smcfcs has no default methods, so each column gets the usual one for its type.
usual_method <- function(x) {
  if (!anyNA(x)) "" else if (is.ordered(x)) "podds" else if (is.factor(x)) "mlogit" else if (all(x %in% c(0, 1, NA))) "logreg" else "norm"
}

if (arguments[1] == "write") {
  for (source in strsplit(arguments[-(1:2)], "/")) write_table(source[1], source[2])
} else if (arguments[1] == "impute") {
  imps <- suppressWarnings(mice(read_table(arguments[3]), as.integer(arguments[5]), arguments[4], seed = 1, printFlag = FALSE,
                                remove.collinear = FALSE))
  write.csv(do.call(rbind, complete(imps, "all")), path(arguments[3], ".csv"), row.names = FALSE, na = "")
} else {
  table <- read_table(arguments[3])
  call <- if (length(arguments) == 3) function() mice(table) else if (arguments[4] == "once") function() {
    mice(table, m = 1, maxit = 1)
  } else if (arguments[4] == "cart") function() mice(table, m = 1, method = "cart") else function() {
    smcfcs(table, arguments[4], arguments[5], unname(sapply(table, usual_method)))
  }
  set.seed(1)
  timed <- function() system.time(capture.output(suppressWarnings(call())))[["elapsed"]]
  seconds <- timed()
  # A short call's first run is mostly loading and compiling.
  if (seconds < 1.5) seconds <- median(replicate(3, timed()))
  cat(seconds, "\n")
}
