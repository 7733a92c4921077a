"""Problems as users bring them: X, y and a family, with no grid."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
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
# Many rows, as registries and insurers have them; and several classes.
TALL = {
    "logistic-registry": ("binomial", 200_000, 30, "chain", 10, 1.5),
    "logistic-rare": ("binomial", 100_000, 200, "chain", 10, 1.0),
    "linear-sensors": ("gaussian", 1_000_000, 20, "chain", 8, 1.0),
    "cox-registry": ("cox", 100_000, 50, "chain", 10, 1.0),
    "poisson-policies": ("poisson", 200_000, 10, "table", 5, 1.0),
    "classes-survey": ("multinomial", 20_000, 40, "chain", 10, 1.5),
    "classes-text": ("multinomial", 5000, 10_000, "words", 100, 3.0),
}
# For extremes.py, which gives the first a fold for each row.
EXTREME = {
    "leave-one-out": ("binomial", 2000, 20, "chain", 8, 1.5),
    "many-classes": ("multinomial", 10_000, 20_000, "words", 100, 3.0),
}
WIDE_NAMES = [*REAL, *SIMULATED]
NAMES = [*WIDE_NAMES, *TALL]
# Each row of text has this many words. The effects are among so many of the commonest, for two
# classes and for more.
WORDS_IN_ROW, COMMON_WORDS, COMMONEST_WORDS = 100, 2000, 1000
CLASSES = {"classes-survey": 6, "classes-text": 6, "many-classes": 20}
# It makes about one row in a hundred a case.
RARE_INTERCEPT = -5
# A table's categories: the number of levels, and the standard deviation of their effects.
CATEGORIES = {3: 0.4, 5: 0.0, 12: 0.3, 50: 0.2}


class Problem(NamedTuple):
    X: Any
    y: np.ndarray
    family: str

    def as_matrix(self) -> "Problem":
        """For peers, which take no frame: with an indicator for each level but the first."""
        if not isinstance(self.X, pd.DataFrame):
            return self
        return self._replace(X=pd.get_dummies(self.X, drop_first=True).to_numpy(float))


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
    family, n, p, kind, signals, spread = (SIMULATED | TALL | EXTREME)[name]
    rng, n = np.random.default_rng(seed), round(growth * n)
    has_classes = family == "multinomial"
    if kind == "words":
        X, among = words(n, p, rng), COMMONEST_WORDS if has_classes else COMMON_WORDS
    elif kind == "snp":
        X, among = problems.design("snp", n, p, 0.8, rng), p
    else:
        X, among = problems.design("chain", n, p, 0.5, rng), p
    beta = np.zeros((p, CLASSES.get(name, 1)))
    beta[rng.choice(among, signals, replace=False)] = rng.standard_normal((signals, beta.shape[1]))
    eta = X @ beta
    eta = spread * (eta - eta.mean(axis=0)) / eta.std(axis=0)
    if has_classes:
        return Problem(X, 1.0 * np.argmax(eta + rng.gumbel(size=eta.shape), axis=1), family)
    eta = eta[:, 0]
    if name == "logistic-rare":
        eta += RARE_INTERCEPT
    if kind == "table":
        X = pd.DataFrame(X).add_prefix("x")
        for count, effect in CATEGORIES.items():
            levels = rng.integers(count, size=n)
            X[f"c{count}"] = pd.Categorical(levels)
            eta += effect * rng.standard_normal(count)[levels]
    return Problem(X, problems.outcome(family, eta, rng), family)


def with_new_rows(name: str, seed: int = 0) -> tuple[Problem, Problem]:
    """A simulated problem at its usual size, or four fifths of the real data; and other rows."""
    X, y, family = make(name, seed, 1.25)
    is_new = np.random.default_rng(seed).permutation(len(y)) % 5 == 0
    return Problem(X[~is_new], y[~is_new], family), Problem(X[is_new], y[is_new], family)
