# mice's and smcfcs's plain calls on stacked data sets: Rscript peers.R OUTCOME FORMULA IN.csv OUT.csv
suppressMessages({ library(survival); library(mice); library(smcfcs) })
arguments <- commandArgs(TRUE)
outcome <- arguments[1]; formula <- arguments[2]
stacked <- read.csv(arguments[3], na.strings = "")
quiet <- function(code) { capture.output(result <- suppressMessages(suppressWarnings(code))); result }

by_mice <- function(data) {
  predictors <- data
  if (outcome %in% c("cox", "cure")) {
    # White and Royston's advice: the event and the cumulative hazard stand for the outcome.
    predictors$time <- nelsonaalen(data, time, event)
  }
  if (outcome == "mixed") {
    # x belongs to the subject, so it is imputed once, from the subject's outcomes side by side.
    predictors <- reshape(data, direction = "wide", idvar = "id", timevar = "visit", v.names = "y")
    predictors$id <- NULL
  }
  rows <- if (outcome == "mixed") data$id + 1 else seq_len(nrow(data))
  lapply(complete(mice(predictors, printFlag = FALSE), "all"), function(frame) frame$x[rows])
}

by_smcfcs <- function(data) {
  type <- c(linear = "lm", logistic = "logistic", cox = "coxph")[[outcome]]
  lapply(smcfcs(data, type, formula, ifelse(names(data) == "x", "norm", ""))$impDatasets, `[[`, "x")
}

methods <- list(mice = by_mice)
if (outcome %in% c("linear", "logistic", "cox")) methods$smcfcs <- by_smcfcs
found <- list()
for (replicate in unique(stacked$replicate)) for (name in names(methods)) {
  data <- stacked[stacked$replicate == replicate, names(stacked) != "replicate"]
  set.seed(replicate)
  imputed <- tryCatch(quiet(methods[[name]](data)), error = function(error) NULL)
  if (!is.null(imputed)) found[[length(found) + 1]] <- data.frame(replicate, method = name, x = setNames(imputed, 1:5))
}
write.csv(do.call(rbind, found), arguments[4], row.names = FALSE)
