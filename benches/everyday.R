# Times a cross-validation at its defaults on the problem in each folder, and leaves its best model there.
# Usage: Rscript everyday.R cv.glmnet|grouped|cv.ncvreg FAMILY FOLDS FOLDER...
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[2]
is_cox <- family == "cox"
folds <- as.integer(arguments[3])
folders <- arguments[-(1:3)]

if (arguments[1] != "cv.ncvreg") {
  # "grouped" has classes share their features, as ours do. It is not the default, and is slower.
  classes <- if (arguments[1] == "grouped") "grouped" else "ungrouped"
  solve <- function(X, y) {
    cv <- glmnet::cv.glmnet(X, y, family = family, nfolds = folds, type.multinomial = classes)
    coef(cv, s = "lambda.min")
  }
} else {
  library(ncvreg)
  solve <- function(X, y) {
    coef(if (is_cox) cv.ncvsurv(X, y, nfolds = folds) else cv.ncvreg(X, y, family = family, nfolds = folds))
  }
}

for (folder in folders) {
  place <- function(name) file.path(folder, name)
  numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)
  y <- if (is_cox) matrix(numbers("y"), ncol = 2) else numbers("y")
  if (is_cox) colnames(y) <- c("time", "status")
  X <- if (file.exists(place("rows"))) {
    starts <- numbers("starts")
    Matrix::sparseMatrix(
      numbers("rows"), p = starts, x = numbers("X"), dims = c(NROW(y), length(starts) - 1), index1 = FALSE
    )
  } else {
    matrix(numbers("X"), nrow = NROW(y))
  }

  # Loading and byte-compiling stay outside the clock.
  set.seed(0)
  if (folder == folders[1]) invisible(suppressWarnings(solve(X[, 1:3], y)))
  invisible(gc())
  seconds <- system.time(model <- suppressWarnings(solve(X, y)))
  model <- if (is.list(model)) unlist(lapply(model, as.vector)) else as.vector(model)
  writeBin(c(sum(seconds[1:2]), if (is_cox) 0, model), place("result"))
}
