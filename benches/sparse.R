# Prints the median seconds of glmnet's lasso on the sparse problem in a folder.
place <- function(name) file.path(commandArgs(trailingOnly = TRUE)[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)
y <- numbers("y")
p <- numbers("p")
X <- Matrix::sparseMatrix(numbers("i") + 1, p = p, x = numbers("x"), dims = c(length(y), length(p) - 1))
lambdas <- numbers("lambdas")
cat(median(replicate(3, system.time(glmnet::glmnet(X, y, lambda = lambdas))[["elapsed"]])))
