"""certify.py for several classes or outcomes, in plain NumPy and apart from the library."""

import numpy as np

from . import certify
from .certify_groups import Bases


class Outcome:
    """`y` has a column for each class or outcome, and so has every η."""

    def __init__(self, family, y, sample_weight=None):
        y, self.has_classes = np.asarray(y), family == "multinomial"
        weight = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        self.y = 1.0 * (y[:, None] == np.unique(y[weight > 0]) if self.has_classes else y)
        self.weight, self.size = weight / weight.sum(), weight.sum()

    def log_shares(self, eta):
        eta = eta - eta.max(axis=1, keepdims=True)
        return eta - np.log(np.exp(eta).sum(axis=1, keepdims=True))

    def residual_and_curvature(self, eta):
        if not self.has_classes:
            return self.y - eta, np.ones(len(eta))
        share = np.exp(self.log_shares(eta))
        # Summing the others keeps the digits of 1 − π.
        rest = share @ (1 - np.eye(share.shape[1]))
        return np.where(self.y > 0, rest, -share), (share * rest).sum(axis=1) / (len(rest.T) - 1)

    def loss(self, eta):
        terms = -self.y * self.log_shares(eta) if self.has_classes else (self.y - eta) ** 2 / 2
        return self.weight @ terms.sum(axis=1)

    def null_link(self, offset, fit_intercept):
        offset = np.zeros(self.y.shape) if offset is None else offset
        if not fit_intercept:
            return offset
        if not self.has_classes:
            return offset + self.weight @ (self.y - offset)
        for _ in range(10000):
            step = np.log(self.weight @ self.y / (self.weight @ np.exp(self.log_shares(offset))))
            offset = offset + step
            if np.abs(step).max() < 1e-12:
                break
        return offset


def score_unit(bases, outcome, null):
    """As certify.py has it."""
    residual, h = outcome.residual_and_curvature(null)
    scores = np.linalg.norm((outcome.weight * residual.T) @ bases.Q, axis=0)
    largest = (bases.lengths(scores) / np.sqrt(np.maximum(bases.rank, 1))).max()
    spread = (outcome.weight @ np.abs(residual)).sum()
    terms = outcome.weight @ h if outcome.has_classes else 0
    return largest if largest > 1e-10 * spread + 1e-12 * terms else max(spread + terms, 1e-100)


def violation(
    X,
    y,
    lambdas,
    coef,
    intercept,
    *,
    feature_groups=None,
    family="gaussian",
    penalty="mcp",
    gamma=None,
    l1_ratio=1.0,
    rescale="adaptive",
    penalty_factor=None,
    offset=None,
    sample_weight=None,
    fit_intercept=True,
    standardize=True,
):
    """The violation at each lambda, to be compared with `tol`. `coef` is (L, K, p)."""
    X, outcome = np.asarray(X, dtype=np.float64), Outcome(family, y, sample_weight)
    gamma, weight = gamma or (3.7 if penalty == "scad" else 3.0), outcome.weight
    offset = np.zeros(outcome.y.shape) if offset is None else np.asarray(offset)
    labels = np.arange(X.shape[1]) if feature_groups is None else feature_groups
    bases = Bases(X, labels, weight, fit_intercept)
    roots = np.sqrt(np.maximum(bases.rank, 1))
    # The root mean square of each column as the penalty sees it.
    sizes = 1.0 if standardize else np.where(bases.scale > 0, bases.scale, 1)

    def lengths(values):
        return bases.lengths(np.linalg.norm(values, axis=0))

    unit = score_unit(bases, outcome, outcome.null_link(offset, fit_intercept))
    barred = np.isinf(bases.levels(penalty_factor))
    levels, worst = np.where(barred, 0, bases.levels(penalty_factor)), np.empty(len(lambdas))
    for k, lam in enumerate(lambdas):
        on = np.flatnonzero(coef[k].any(axis=0))
        eta = certify.product(X[:, on], coef[k][:, on].T) + intercept[k] + offset
        residual, h = outcome.residual_and_curvature(eta)
        score = (weight * residual.T) @ bases.Q
        u = np.array([bases.coordinates(row) for row in coef[k]])
        if rescale == "adaptive" and penalty != "lasso":
            u = u * (bases.curvatures(h) * sizes)[bases.owner]
        else:
            u = u / (np.ones(len(roots)) * sizes)[bases.owner]
        size, l1, l2 = lengths(u), lam * l1_ratio * levels, lam * (1 - l1_ratio) * levels
        pull = certify.penalty_slope(size, l1, gamma, penalty) / np.where(size > 0, size, 1) + l2
        breach = lengths(score - (pull / sizes)[bases.owner] * u) - l1 / sizes * (size == 0)
        breach[barred] = 0
        if (barred[bases.members] | (bases.scale == 0))[on].any():
            breach[:] = np.inf
        intercept_score = np.abs(weight @ residual).max() if fit_intercept else 0
        worst[k] = max((breach / roots).max(), intercept_score)
    return worst / unit
