"""Counts."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import PoissonRegressor
from support import problems

X, Y = problems.simple("poisson", n=300)


def test_the_unpenalised_fit_with_exposure_is_that_of_scikit_learn():
    exposure, weight = np.random.default_rng(0).uniform(0.5, 4, (2, 300))
    rows = {"offset": np.log(exposure), "sample_weight": weight}
    path = ncvrs.fit(X, Y, family="poisson", lambdas=0, **rows)
    other = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    other.fit(X, Y / exposure, sample_weight=weight * exposure)
    assert_allclose(path.coef[0], other.coef_, atol=1e-8)
    mean = path[0].predict(X, offset=rows["offset"])
    assert_allclose(mean, other.predict(X) * exposure, rtol=1e-7)
    assert_allclose(path.log_likelihood, weight @ stats.poisson.logpmf(Y, mean))
    residuals = path[0].residuals(X, Y, kind="deviance", **rows)
    assert_allclose(path.deviance, weight @ residuals**2)
    assert np.array_equal(np.sign(residuals), np.sign(Y - mean))


@pytest.mark.parametrize("rescale", ["adaptive", "fixed"])
@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("mean", [0.01, 1e6])
def test_extreme_means_give_a_whole_path(mean, penalty, rescale):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3000, 12))
    y = rng.poisson(mean * np.exp(0.5 * x[:, 0] - 0.4 * x[:, 5]))
    options = {"family": "poisson", "penalty": penalty, "rescale": rescale}
    path = ncvrs.fit(x, y, **options)
    assert len(path) == 100
    assert problems.violation(path, x, y, options).max() <= 1e-5
    assert_allclose(path.predict(x).mean(axis=0), y.mean(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_many_zeros_and_nearly_as_many_features_as_rows(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(30, 120)
    x = problems.design("chain", n, n - rng.integers(1, 10), 0.5, rng)
    y = rng.poisson(np.exp(x[:, 0] - x[:, 4] - 2)) + (np.arange(n) == 0)
    options = {"family": "poisson", "penalty": ("mcp", "scad")[seed % 2]}
    path = ncvrs.fit(x, y, **options)
    assert path.stop_reason != "max_iter"
    assert problems.violation(path, x, y, options).max() <= 1e-5


def test_a_constant_in_the_offset_moves_only_the_intercept():
    plain, moved = (
        ncvrs.fit(X, Y, family="poisson", offset=X[:, 1] + c, tol=1e-9) for c in (0, 900)
    )
    assert_allclose(moved.coef, plain.coef, atol=1e-7)
    assert_allclose(moved.intercept + 900, plain.intercept, atol=1e-7)


def test_the_held_out_deviance():
    cv = ncvrs.cross_validate(X, Y, family="poisson")
    y, mean = Y[:, None], np.exp(cv.predictions)
    deviance = 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, mean))
    assert_allclose(cv.mean, deviance.mean(axis=0))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (
            np.where(np.arange(300) == 7, -1, Y),
            "y holds -1.0 at row 7.* at least 0 for the poisson",
        ),
        (0 * Y, "y is constant: 0 in every row"),
    ],
)
def test_bad_counts(y, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.fit(X, y, family="poisson")
