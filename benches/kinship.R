# Prints the seconds of plmmr's cross-validation. benches/kinship.py runs it.
suppressMessages(library(plmmr))
read <- function(name) {
  file <- file.path(commandArgs(TRUE)[1], name)
  readBin(file, "double", file.size(file) / 8)
}
y <- read("y")
x <- matrix(read("x"), length(y))
RhpcBLASctl::blas_set_num_threads(1)
cat(system.time(cv_plmm(x, y, penalty = "MCP", nfolds = 10))[["elapsed"]])
