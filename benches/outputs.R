# Times glmnet's grouped multinomial or mgaussian on the problem in a folder, and leaves its path there.
# Usage: Rscript outputs.R FOLDER FAMILY ROWS
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)

X <- matrix(numbers("X"), nrow = as.integer(arguments[3]))
y <- matrix(numbers("y"), nrow = nrow(X))
solve <- function(X, lambda) {
  if (arguments[2] == "multinomial") {
    glmnet::glmnet(X, factor(y), "multinomial", lambda = lambda, type.multinomial = "grouped")
  } else {
    glmnet::glmnet(X, y, "mgaussian", lambda = lambda)
  }
}
lambdas <- numbers("lambdas")

# Loading and byte-compiling stay outside the clock.
for (turn in 1:2) invisible(solve(X[, 1:20], lambdas[1:2]))
invisible(gc())
start <- Sys.time()
fit <- solve(X, lambdas)
seconds <- as.numeric(Sys.time() - start, units = "secs")
path <- lapply(seq_along(fit$beta), function(k) rbind(fit$a0[k, ], as.matrix(fit$beta[[k]])))
writeBin(c(seconds, length(fit$lambda), unlist(path)), place("result"))
