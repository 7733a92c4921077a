"""Times `select` on problems as users bring them: X, y and a family, with no grid."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import time
import warnings
from typing import Any, NamedTuple

import ncvrs
import numpy as np
from scipy import sparse
from support import datasets, problems

# name: family, n, p, design, signals, standard deviation of the true linear predictor
SIMULATED = {
    "logistic-clinic": ("binomial", 2000, 1000, "chain", 20, 2.0),
    "logistic-omics": ("binomial", 2000, 10000, "chain", 20, 2.0),
    "poisson-claims": ("poisson", 2000, 1000, "chain", 20, 2.0),
    "cox-cohort": ("cox", 2000, 500, "chain", 20, 1.0),
    "cox-omics": ("cox", 1000, 5000, "chain", 20, 1.0),
    "linear-square": ("gaussian", 5000, 3000, "chain", 30, 1.0),
    "linear-polygenic": ("gaussian", 5000, 20000, "snp", 500, 1.0),
    "logistic-text": ("binomial", 10000, 50000, "words", 200, 3.0),
}
REAL = {"riboflavin": "riboflavin", "mice-bmi": "snp_mice", "mice-obese": "snp_mice"}
NAMES = [*REAL, *SIMULATED]
# Each row of text has this many words, and the effects are among this many of the commonest.
WORDS_IN_ROW, COMMON_WORDS = 100, 2000


class Problem(NamedTuple):
    X: Any
    y: np.ndarray
    family: str


def words(n: int, p: int, rng: np.random.Generator) -> sparse.csc_matrix:
    """Counts of words that have Zipf's frequencies."""
    share = 1 / np.arange(10, p + 10)
    drawn = rng.choice(p, WORDS_IN_ROW * n, p=share / share.sum())
    rows = np.repeat(np.arange(n), WORDS_IN_ROW)
    return sparse.csc_matrix((np.ones(len(rows)), (rows, drawn)), (n, p))


def make(name: str, seed: int = 0) -> Problem:
    if name in REAL:
        X, y, _ = datasets.load(REAL[name])
        if name == "mice-obese":
            return Problem(X, 1.0 * (y > np.median(y)), "binomial")
        return Problem(X, y, "gaussian")
    family, n, p, kind, signals, spread = SIMULATED[name]
    rng, beta = np.random.default_rng(seed), np.zeros(p)
    if kind == "words":
        X = words(n, p, rng)
    else:
        X = problems.design(kind, n, p, 0.8 if kind == "snp" else 0.5, rng)
    among = COMMON_WORDS if kind == "words" else p
    beta[rng.choice(among, signals, replace=False)] = rng.standard_normal(signals)
    eta = X @ beta
    return Problem(
        X, problems.outcome(family, spread * (eta - eta.mean()) / eta.std(), rng), family
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)
    print("| problem | size | seconds | best λ | λs visited | features |\n|---|" + "--:|" * 5)
    for name in given.names:
        X, y, family = make(name, given.seed)
        start = time.process_time()
        cv = ncvrs.select(X, y, family=family, n_jobs=1)
        seconds, size = time.process_time() - start, "{:,} × {:,}".format(*X.shape)
        cells = f"{seconds:.2f} | {cv.best_index + 1} | {len(cv.lambdas)} | {len(cv.best.support)}"
        print(f"| {name} | {size} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
