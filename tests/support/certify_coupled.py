"""The likelihoods of ordered classes and of matched sets, in plain NumPy, for certify.Outcome."""

from itertools import combinations

import numpy as np


def logistic(x):
    """It keeps the digits of a tiny chance."""
    return np.exp(-np.logaddexp(0, -x))


class Ordered:
    """Proportional odds, at the thresholds that are best for each η."""

    def __init__(self, y, weight):
        self.weight, self.counts = weight, weight > 0
        present = np.unique(y[self.counts])
        self.classes = np.minimum(np.searchsorted(present, y), len(present) - 1)
        self.indicators = np.eye(len(present))[self.classes]

    def _edges(self, eta, thresholds):
        """How far each row's lower and upper threshold lie above its η."""
        edges = np.r_[-np.inf, thresholds, np.inf]
        return edges[self.classes] - eta, edges[self.classes + 1] - eta

    def _loss_at(self, eta, thresholds):
        lower, upper = self._edges(eta, thresholds)
        gaps = np.diff(np.r_[-np.inf, thresholds, np.inf])[self.classes]
        return self.weight @ (
            np.logaddexp(0, lower) + np.logaddexp(0, -upper) - np.log(-np.expm1(-gaps))
        )

    def _derivatives(self, eta, thresholds):
        """Of the loss: in the thresholds, once and twice; and in them and each row's η."""
        (lower, upper), sides = self._edges(eta, thresholds), self.indicators
        above, below = sides[:, :-1], sides[:, 1:]
        push = 1 / np.expm1(np.minimum(np.diff(np.r_[-np.inf, thresholds, np.inf]), 700))
        masses, across = self.weight @ sides, -np.diff(np.eye(len(push))[:, :-1], axis=0, prepend=0)
        slope = (self.weight * logistic(lower)) @ below - (self.weight * logistic(-upper)) @ above
        slope += (masses * push) @ across
        mixed = sum(
            side * (self.weight * logistic(edge) * logistic(-edge))[:, None]
            for side, edge in ((below, lower), (above, upper))
        )
        second = np.diag(mixed.sum(axis=0)) + (across.T * masses * push * (1 + push)) @ across
        return slope, second, mixed

    def threshold_scores(self, eta, thresholds):
        """The thresholds of classes that have no rows are passed over."""
        return self._derivatives(eta, np.unique(thresholds[np.isfinite(thresholds)]))[0]

    def thresholds(self, eta):
        """By Newton's method, with its steps halved until they do no harm."""
        shares = np.cumsum(self.weight @ self.indicators)[:-1]
        order = np.argsort(eta)
        places = np.minimum(np.searchsorted(np.cumsum(self.weight[order]), shares), len(eta) - 1)
        found = eta[order][places] + np.log(shares / np.maximum(1 - shares, 1e-16))
        reach = 10 + np.ptp(eta[self.counts])
        for _ in range(300):
            slope, second, _ = self._derivatives(eta, found)
            step = np.linalg.solve(second + np.diag(1e-100 + np.abs(slope) / reach), -slope)
            loss = self._loss_at(eta, found) * (1 + 1e-14)
            while np.any(np.diff(found + step) <= 0) or self._loss_at(eta, found + step) > loss:
                step /= 2
            found = found + step
            if np.abs(slope).max() < 1e-18 or np.abs(step).max() < 1e-9 * np.diff(found).min(
                initial=1
            ):
                break
        return found

    def residual_and_curvature(self, eta):
        lower, upper = self._edges(eta, self.thresholds(eta))
        curvature = sum(logistic(edge) * logistic(-edge) for edge in (lower, upper))
        return logistic(lower) - logistic(-upper), curvature

    def loss(self, eta):
        return self._loss_at(eta, self.thresholds(eta))

    def hessian(self, eta, Z):
        _, second, mixed = self._derivatives(eta, self.thresholds(eta))
        shared = mixed.T @ Z
        return (Z.T * mixed.sum(axis=1)) @ Z - shared.T @ np.linalg.lstsq(second, shared, None)[0]


class Matched:
    """Lists every way to place a set's cases, so it is for small sets."""

    def __init__(self, y, weight, strata):
        self.y, self.weight = y, weight
        self.sets = np.unique(strata, return_inverse=True)[1]
        alike = {}
        for label in range(self.sets.max() + 1):
            rows = np.flatnonzero(self.sets == label)
            alike.setdefault((len(rows), int(y[rows].sum())), []).append(rows)
        # The sets of each kind, by rows; and the indicators of the ways.
        self.kinds = [
            (
                np.array(rows),
                np.array([np.isin(range(m), way) for way in combinations(range(m), k)]),
            )
            for (m, k), rows in alike.items()
        ]

    def centred(self, X):
        X = X.copy()
        for rows, _ in self.kinds:
            differences = X[rows] - X[rows[:, :1]]
            X[rows] = differences - differences.mean(axis=1, keepdims=True)
        return X

    def _ways(self, eta):
        """For each kind: its rows and ways, their chances, and each set's loss."""
        for rows, ways in self.kinds:
            logs = np.einsum("swm,sm->sw", ways - self.y[rows][:, None], eta[rows])
            total = np.logaddexp.reduce(logs, axis=1)
            yield rows, ways, np.exp(logs - total[:, None]), total

    def residual_and_curvature(self, eta):
        residual, curvature = np.zeros((2, len(eta)))
        for rows, ways, chances, _ in self._ways(eta):
            case, control, size = chances @ ways, chances @ ~ways, rows.shape[1]
            residual[rows] = np.where(self.y[rows] > 0, control, -case)
            curvature[rows] = case * control * size / max(size - 1, 1)
        return residual, curvature

    def loss(self, eta):
        return sum(self.weight[rows[:, 0]] @ losses for rows, _, _, losses in self._ways(eta))

    def hessian(self, eta, Z):
        total = np.zeros((Z.shape[1], Z.shape[1]))
        for rows, ways, chances, _ in self._ways(eta):
            sums = ways @ Z[rows]
            sums -= chances[:, None] @ sums
            sums *= np.sqrt(self.weight[rows[:, :1]] * chances)[..., None]
            total += np.einsum("swa,swb->ab", sums, sums, optimize=True)
        return total
