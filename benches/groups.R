# Times grpreg's group MCP on the problem in a folder, and leaves its path there.
# Usage: Rscript groups.R FOLDER FAMILY
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

is_cox <- arguments[2] == "cox"
y <- if (is_cox) matrix(numbers("y"), ncol = 2) else numbers("y")
X <- matrix(numbers("X"), nrow = NROW(y))
solve <- function(X, group, lambda) {
  if (is_cox) {
    grpreg::grpsurv(X, y, group, penalty = "grMCP", lambda = lambda, warn = FALSE)
  } else {
    grpreg::grpreg(X, y, group, penalty = "grMCP", family = arguments[2], lambda = lambda, warn = FALSE)
  }
}
group <- numbers("groups") + 1
lambdas <- numbers("lambdas")

# Loading and byte-compiling stay outside the clock.
for (turn in 1:2) invisible(solve(X[, 1:20], group[1:20], lambdas[1:2]))
invisible(gc())
start <- Sys.time()
fit <- solve(X, group, lambdas)
seconds <- as.numeric(Sys.time() - start, units = "secs")
writeBin(c(seconds, as.vector(if (is_cox) rbind(0, fit$beta) else fit$beta)), place("result"))
