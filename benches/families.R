# Prints the seconds that glmnet takes with a family object. benches/families.py runs it.
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
read <- function(name) {
  file <- file.path(arguments[1], name)
  readBin(file, "double", file.size(file) / 8)
}
y <- read("y")
x <- matrix(read("x"), length(y))
family <- switch(arguments[2],
  negative_binomial = MASS::negative.binomial(as.numeric(arguments[3])),
  gamma = Gamma("log"),
  tweedie = statmod::tweedie(1.5, link.power = 0)
)
cat(system.time(glmnet(x, y, family = family, lambda = read("lambda")))[["elapsed"]])
