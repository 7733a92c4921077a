# Times an R solver on the problem in a folder, and leaves its path there.
# Usage: Rscript peers.R FOLDER ncvreg|cv.ncvreg|glmnet FAMILY GAMMA
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

family <- arguments[3]
is_cox <- family == "cox"
y <- if (is_cox) matrix(numbers("y"), ncol = 2) else numbers("y")
if (is_cox) colnames(y) <- c("time", "status")
X <- matrix(numbers("X"), nrow = NROW(y))
lambdas <- numbers("lambdas")

mcp <- function(regression, survival, ...) {
  options <- list(penalty = "MCP", gamma = as.numeric(arguments[4]), convex = FALSE, warn = FALSE, ...)
  # Cross-validation looks at the name that it was called by.
  library(ncvreg)
  solver <- if (is_cox) survival else regression
  if (!is_cox) options$family <- family
  function(X, lambdas) do.call(solver, c(list(quote(X), quote(y), lambda = lambdas), options))
}
solve <- switch(arguments[2],
  ncvreg = mcp("ncvreg", "ncvsurv", returnX = FALSE),
  cv.ncvreg = mcp("cv.ncvreg", "cv.ncvsurv", fold = numbers("folds") + 1),
  glmnet = function(X, lambdas) glmnet::glmnet(X, y, family = family, lambda = lambdas)
)

# Loading and byte-compiling stay outside the clock.
for (turn in 1:2) invisible(suppressWarnings(solve(X[, 1:3], lambdas[1:2])))
invisible(gc())
start <- Sys.time()
fit <- suppressWarnings(solve(X, lambdas))
seconds <- as.numeric(Sys.time() - start, units = "secs")

if (arguments[2] == "cv.ncvreg") fit <- fit$fit
writeBin(c(seconds, as.vector(rbind(if (is_cox) 0 else fit$a0, as.matrix(fit$beta)))), place("result"))
