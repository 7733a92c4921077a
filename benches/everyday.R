# Times a cross-validation at its defaults on the problem in a folder, and leaves its best model there.
# Usage: Rscript everyday.R FOLDER cv.glmnet|cv.ncvreg FAMILY
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

family <- arguments[3]
is_cox <- family == "cox"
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

if (arguments[2] == "cv.glmnet") {
  solve <- function(X) coef(glmnet::cv.glmnet(X, y, family = family), s = "lambda.min")
} else {
  library(ncvreg)
  solve <- function(X) coef(if (is_cox) cv.ncvsurv(X, y) else cv.ncvreg(X, y, family = family))
}

# Loading and byte-compiling stay outside the clock.
set.seed(0)
invisible(suppressWarnings(solve(X[, 1:3])))
invisible(gc())
seconds <- system.time(model <- suppressWarnings(solve(X)))
writeBin(c(sum(seconds[1:2]), if (is_cox) 0, as.vector(model)), place("result"))
