"""Tables as they come, and what filling and expanding them by hand gives."""

import numpy as np
import pandas as pd

from . import problems

FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "cox", "multinomial")


def outcome(family, eta, rng):
    if family == "multinomial":
        return problems.outcome(family, np.outer(eta, [1, 0, -1]), rng)
    return problems.outcome(family, eta, rng)


def with_gaps(family, n, p, share=0.1, seed=0):
    """X, with gaps in the first half of its columns, and y. A gap in the first column tells."""
    rng = np.random.default_rng(seed)
    X = problems.design("chain", n, p, 0.3, rng)
    is_gap = (rng.random((n, p)) < share) & (np.arange(p) < (p + 1) // 2)
    y = outcome(family, X[:, 0] - X[:, 1] + 0.7 * X[:, -1] + 1.5 * is_gap[:, 0], rng)
    return np.where(is_gap, np.nan, 3 * X + 10), y


def filled(X, training=slice(None), weight=None):
    """With the means of the training rows, and then an indicator for each column that has a gap."""
    is_gap = np.isnan(X)
    weights = ~is_gap[training] * (1 if weight is None else weight[training, None])
    means = (np.nan_to_num(X[training]) * weights).sum(axis=0) / weights.sum(axis=0)
    return np.column_stack([np.where(is_gap, means, X), is_gap[:, is_gap.any(axis=0)]])


def trial(family="gaussian", n=500, seed=0):
    """A frame in which age is linear, bili is curved, and arm interacts with stage; and y."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(55, 10, n),
            "arm": rng.choice(["drug", "placebo"], n),
            "bili": rng.uniform(0, 4, n),
            "stage": pd.Categorical(rng.choice(["I", "II", "III"], n)),
            "noise": rng.normal(size=n),
            "score": rng.integers(5, size=n),
        }
    )
    eta = 0.08 * (X.age - 55) + (X.bili - 2) ** 2 - 1.3
    eta += np.where(X.arm == "drug", 1, -1) * np.where(X.stage == "III", 1, -0.5)
    return X, outcome(family, eta.to_numpy(), rng)
