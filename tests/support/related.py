"""Samples with relatives, and the mixed model in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from . import problems


def siblings(n, p, rng, size=4):
    """The allele counts of families of full sibs."""
    frequency, families = rng.uniform(0.1, 0.5, p), np.arange(n) // size
    parents = rng.random((families[-1] + 1, 2, 2, p)) < frequency
    is_first = rng.random((n, 2, p)) < 0.5
    return np.where(is_first, parents[families, :, 0], parents[families, :, 1]).sum(axis=1) * 1.0


def standardised(X, like=None):
    """The columns that vary, as those of `like` are standardised."""
    like = X if like is None else like
    varies = np.ptp(like, axis=0) > 0
    return (X - like.mean(axis=0))[:, varies] / like.std(axis=0)[varies]


def kinship(X, training=None):
    Z = standardised(X if training is None else training)
    return standardised(X, training) @ Z.T / Z.shape[1]


def trait(X, effects, share, rng):
    """The first columns have these effects, and all have the `share` of the rest."""
    Z = standardised(X)
    background = Z @ rng.standard_normal(Z.shape[1]) * np.sqrt(share / Z.shape[1])
    return Z[:, : len(effects)] @ effects + background + rng.normal(0, np.sqrt(1 - share), len(X))


def covariance(K, heritability):
    return heritability * K + (1 - heritability) * np.eye(len(K))


def reml(K, fixed, y):
    values, vectors = np.linalg.eigh(K)
    fixed, y = vectors.T @ fixed, vectors.T @ y

    def deviance(heritability):
        weight = 1 / (heritability * values + 1 - heritability)
        information = (fixed.T * weight) @ fixed
        residual = y - fixed @ np.linalg.solve(information, (fixed.T * weight) @ y)
        logs = np.linalg.slogdet(information)[1] - np.log(weight).sum()
        return logs + (len(y) - fixed.shape[1]) * np.log(weight @ residual**2)

    return minimize_scalar(deviance, bounds=(0, 0.99), method="bounded").x


def whitened(X, y, V, fit_intercept=True):
    """X and y, with the whitened intercept projected out of both."""
    values, vectors = np.linalg.eigh(V)
    table = (vectors / np.sqrt(values)).T @ np.column_stack([np.ones(len(y)), X, y])
    ones = table[:, 0] / np.linalg.norm(table[:, 0])
    table -= fit_intercept * np.outer(ones, ones @ table)
    return table[:, 1:-1] * (np.ptp(X, axis=0) > 0), table[:, -1]


def blup(K_new, K, heritability, residual):
    return heritability * K_new @ np.linalg.solve(covariance(K, heritability), residual)


def require_certified(path, x, y, kinship, options):
    V, y = covariance(kinship, path.heritability), y - options.get("offset", 0)
    has_intercept, tol = options.get("fit_intercept", True), options.get("tol", 1e-5)
    plain = SimpleNamespace(lambdas=path.lambdas, coef=path.coef, intercept=0 * path.intercept)
    options = {name: value for name, value in options.items() if name != "offset"}
    # A second copy with the other sign is centred already, and has the same scores.
    white = (np.concatenate([part, -part]) for part in whitened(x, y, V, has_intercept))
    assert problems.violation(plain, *white, options | {"fit_intercept": True}).max() <= tol
    weight = np.linalg.solve(V, np.ones(len(y)))
    mean = weight @ (y[:, None] - x @ path.coef.T) / weight.sum()
    assert_allclose(path.intercept, has_intercept * mean, atol=1e-6 * np.std(y))
