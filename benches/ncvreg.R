# Times ncvreg on the problem in a folder, and leaves its path there.
# Usage: Rscript ncvreg.R FOLDER FAMILY GAMMA
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

y <- numbers("y")
X <- matrix(numbers("X"), nrow = length(y))
lambdas <- numbers("lambdas")
solve <- function(X, y, lambdas) {
  ncvreg::ncvreg(
    X, y, family = arguments[2], penalty = "MCP", gamma = as.numeric(arguments[3]),
    lambda = lambdas, convex = FALSE, returnX = FALSE, warn = FALSE
  )
}

# Loading and byte-compiling stay outside the clock.
invisible(solve(X[, 1:2], y, lambdas[1:2]))
invisible(gc())
start <- Sys.time()
fit <- solve(X, y, lambdas)
seconds <- as.numeric(Sys.time() - start, units = "secs")
writeBin(c(seconds, as.vector(fit$beta)), place("result"))
