# Fits bigstatsr's lasso, with its defaults but for the folds, and predicts the samples after the first n.
# Arguments: the prefix of a PLINK set, a folder that holds y, n, and the number of folds.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
n <- as.integer(arguments[3])
suppressMessages(library(bigsnpr))

files <- snp_readBed(paste0(arguments[1], ".bed"), backingfile = file.path(folder, "genotypes"))
G <- snp_attach(files)$genotypes
y <- readBin(file.path(folder, "y"), "double", nrow(G))
set.seed(1)
seconds <- system.time(
  model <- big_spLinReg(G, y[1:n], ind.train = 1:n, K = as.integer(arguments[4]))
)[["elapsed"]]
predictions <- predict(model, G, ind.row = (n + 1):nrow(G))
writeBin(c(seconds, summary(model)$nb_var, predictions), file.path(folder, "result"))
