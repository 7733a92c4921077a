"""Problems as users bring them: X, y and a family, with no grid."""

from typing import Any, NamedTuple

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


def make(name: str, seed: int = 0, growth: float = 1) -> Problem:
    """A simulated problem has `growth` times its usual rows."""
    if name in REAL:
        X, y, _ = datasets.load(REAL[name])
        if name == "mice-obese":
            return Problem(X, 1.0 * (y > np.median(y)), "binomial")
        return Problem(X, y, "gaussian")
    family, n, p, kind, signals, spread = SIMULATED[name]
    rng, beta, n = np.random.default_rng(seed), np.zeros(p), round(growth * n)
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


def with_new_rows(name: str, seed: int = 0) -> tuple[Problem, Problem]:
    """A simulated problem at its usual size, or four fifths of the real data; and other rows."""
    X, y, family = make(name, seed, 1.25)
    is_new = np.random.default_rng(seed).permutation(len(y)) % 5 == 0
    return Problem(X[~is_new], y[~is_new], family), Problem(X[is_new], y[is_new], family)
