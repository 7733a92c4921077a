"""certify.py for groups of columns, in plain NumPy. It shares no code with the library."""

import numpy as np

from . import certify


class Bases:
    """The groups' orthonormal columns Q, side by side. `owner` has each one's group."""

    def __init__(self, X, labels, weight, centre=True):
        self.weight, self.members = weight, np.unique(labels, return_inverse=True)[1]
        self.Z, self.scale = certify.unit_columns(X, weight, centre)
        self.Z = np.asfortranarray(self.Z)
        self.first, parts = np.unique(self.members, return_index=True)[1], []
        self.columns = [np.flatnonzero(self.members == k) for k in range(len(self.first))]
        for Z in (self.Z[:, columns] for columns in self.columns):
            _, values, turns = np.linalg.svd(Z * np.sqrt(weight)[:, None], full_matrices=False)
            parts.append(Z @ (turns[values > 1e-7].T / values[values > 1e-7]))
        self.Q, self.rank = np.hstack(parts), np.array([part.shape[1] for part in parts])
        self.squares = self.Q**2
        self.parts, self.starts = parts, np.cumsum([0, *self.rank])
        self.owner = np.repeat(np.arange(len(parts)), self.rank)

    def sums(self, values):
        return np.bincount(self.owner, values, len(self.rank))

    def lengths(self, values):
        return np.sqrt(self.sums(values**2))

    def coordinates(self, coef):
        b, standardised = np.zeros(len(self.owner)), coef * self.scale
        for k in np.unique(self.members[coef != 0]):
            effect = self.Z[:, self.columns[k]] @ standardised[self.columns[k]]
            b[self.starts[k] : self.starts[k + 1]] = (self.weight * effect) @ self.parts[k]
        return b

    def levels(self, penalty_factor):
        """Per unit of λ."""
        factor = np.broadcast_to(
            1.0 if penalty_factor is None else penalty_factor, len(self.members)
        )
        return np.where(
            self.rank > 0, factor[self.first] * np.sqrt(np.maximum(self.rank, 1)), np.inf
        )

    def score_unit(self, outcome, null):
        """A group's score is that of one column: the mix of its own that fits the residual best."""
        scores = (self.weight * outcome.residual_and_curvature(null)[0]) @ self.Q
        roots = np.sqrt(np.maximum(self.rank, 1))
        best = np.argmax(self.lengths(scores) / roots)
        best_scores = scores * (self.owner == best)
        column = self.Q @ best_scores / max(np.linalg.norm(best_scores), 1e-300) / roots[best]
        return certify.score_unit(column[:, None], outcome, null)

    def curvatures(self, h):
        return self.sums((self.weight * h) @ self.squares) / np.maximum(self.rank, 1)


def _within_bounds(bases, push, coef, bounds):
    """Only a column that is alone in its group has bounds. Its basis may point the other way."""
    push = push.copy()
    for group in np.flatnonzero(bases.rank == 1):
        if len(bases.columns[group]) == 1:
            column, place = bases.columns[group][0], bases.starts[group]
            limits = np.reshape(bounds, (2, -1))[:, column]
            sign = np.sign(bases.parts[group][:, 0] @ (bases.weight * bases.Z[:, column]))
            push[place] = certify.within_bounds(sign * push[place], coef[column], limits)
    return push


def violation(
    X,
    y,
    lambdas,
    coef,
    intercept,
    *,
    feature_groups,
    family="gaussian",
    penalty="mcp",
    gamma=None,
    l1_ratio=1.0,
    rescale="adaptive",
    penalty_factor=None,
    offset=None,
    fit_intercept=True,
    bounds=None,
    thresholds=None,
    **rows,
):
    """The violation at each lambda, to be compared with `tol`."""
    outcome = certify.Outcome(family, y, **rows)
    X = outcome.columns(X)
    gamma, weight = gamma or (3.7 if penalty == "scad" else 3.0), outcome.weight
    offset = np.zeros(len(X)) if offset is None else np.asarray(offset)
    bases = Bases(X, feature_groups, weight, fit_intercept)
    roots = np.sqrt(np.maximum(bases.rank, 1))
    unit = bases.score_unit(outcome, outcome.null_link(offset, fit_intercept))

    barred = np.isinf(bases.levels(penalty_factor))
    levels, worst = np.where(barred, 0, bases.levels(penalty_factor)), np.empty(len(lambdas))
    for k, lam in enumerate(lambdas):
        on = np.flatnonzero(coef[k])
        eta = certify.product(X[:, on], coef[k, on]) + intercept[k] + offset
        residual, h = outcome.residual_and_curvature(eta)
        score, u = (weight * residual) @ bases.Q, bases.coordinates(coef[k])
        if rescale == "adaptive" and penalty != "lasso":
            u = u * bases.curvatures(h)[bases.owner]
        size, l1, l2 = bases.lengths(u), lam * l1_ratio * levels, lam * (1 - l1_ratio) * levels
        pull = certify.penalty_slope(size, l1, gamma, penalty) / np.where(size > 0, size, 1) + l2
        push = score - pull[bases.owner] * u
        if bounds is not None:
            push = _within_bounds(bases, push, coef[k], bounds)
        breach = bases.lengths(push) - l1 * (size == 0)
        breach[barred] = 0
        if (barred[bases.members] | (bases.scale == 0))[on].any():
            breach[:] = np.inf
        free = certify.free_score(outcome, eta, residual, fit_intercept, thresholds, k)
        worst[k] = max((breach / roots).max(), free)
    return worst / unit
