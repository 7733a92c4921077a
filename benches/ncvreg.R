# Times ncvreg on the problem in a folder, and leaves its path there.
# Usage: Rscript ncvreg.R FOLDER FAMILY GAMMA
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

is_cox <- arguments[2] == "cox"
y <- if (is_cox) matrix(numbers("y"), ncol = 2) else numbers("y")
X <- matrix(numbers("X"), nrow = NROW(y))
lambdas <- numbers("lambdas")
solver <- if (is_cox) ncvreg::ncvsurv else function(...) ncvreg::ncvreg(..., family = arguments[2])
solve <- function(X, y, lambdas) {
  solver(
    X, y, penalty = "MCP", gamma = as.numeric(arguments[3]),
    lambda = lambdas, convex = FALSE, returnX = FALSE, warn = FALSE
  )
}

# Loading and byte-compiling stay outside the clock.
invisible(solve(X[, 1:2], y, lambdas[1:2]))
invisible(gc())
start <- Sys.time()
fit <- solve(X, y, lambdas)
seconds <- as.numeric(Sys.time() - start, units = "secs")
writeBin(c(seconds, as.vector(rbind(if (is_cox) 0, fit$beta))), place("result"))
