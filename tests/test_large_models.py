"""The methods that only large problems reach: each one's results are certified like any other's."""

import ncvrs
import numpy as np
import pytest
from scipy import sparse
from support import problems


def polygenic(family, n, p, kind, seed=0):
    """A hundred small effects."""
    rng = np.random.default_rng(seed)
    X = problems.design(kind, n, p, 0.5, rng)
    eta = (X[:, :100] - X[:, :100].mean(axis=0)) @ rng.normal(0, 0.15, 100)
    return X, problems.outcome(family, eta, rng)


def assert_certified(X, y, least, **options):
    path = ncvrs.fit(X, y, max_features=least + 80, convexity=False, **options)
    assert path.n_nonzero.max() >= least
    X = X.toarray() if sparse.issparse(X) else X
    assert problems.violation(path, X, y, options).max() <= 1e-5


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_genotypes_that_are_held_as_bytes(family, penalty):
    X, y = polygenic(family, 1500, 1500, "snp")
    assert_certified(X, y, 200, family=family, penalty=penalty)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("noise", [None, 0.0, 1e-4])
def test_hundreds_of_features_with_copies_among_them(penalty, noise):
    X, y = polygenic("gaussian", 700, 1200, "chain")
    if noise is not None:
        X[:, -100:] = X[:, :100] + noise * X[:, -100:]
    assert_certified(X, y, 450, penalty=penalty, lambda_min_ratio=0.005)


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_a_path_on_which_nearly_every_feature_enters(penalty):
    X, y = polygenic("gaussian", 1500, 1100, "chain")
    assert_certified(X, y, 1020, penalty=penalty)


@pytest.mark.parametrize("strata", [1, 3, 200])
def test_a_large_cox_model(strata):
    X, y = polygenic("cox", 1000, 400, "chain")
    assert_certified(X, y, 150, family="cox", strata=np.arange(1000) % strata)


@pytest.mark.parametrize("family", problems.FAMILIES[:3])
@pytest.mark.parametrize("storage", ["dense", "bytes", "sparse"])
def test_folds_that_share_columns_give_what_their_own_rows_give(family, storage):
    X, y = polygenic(family, 1400, 1600, "chain" if storage == "dense" else "snp")
    if storage == "sparse":
        X = sparse.csr_array(X * (np.random.default_rng(1).random(X.shape) < 0.1))
    options = {"family": family, "penalty": "lasso", "tol": 1e-9}
    folds, errors = np.arange(len(y)) % 4, 0.0
    cv = ncvrs.cross_validate(
        X, y, folds=folds, n_lambdas=8, lambda_min_ratio=0.15, measure="mse", **options
    )
    assert cv.path.n_nonzero[-1] > 60
    for held in (folds == k for k in range(4)):
        path = ncvrs.fit(X[~held], y[~held], lambdas=cv.lambdas, **options)
        errors += np.sum((path.predict(X[held]) - y[held, None]) ** 2, axis=0)
    np.testing.assert_allclose(cv.mean, errors / len(y), rtol=1e-6)


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_many_classes_of_text_in_which_common_words_count_most(penalty):
    rng = np.random.default_rng(0)
    counts = rng.poisson(30 / np.arange(10, 1510), (1500, 1500))
    y = problems.outcome("multinomial", counts[:, :40] @ rng.normal(0, 0.3, (40, 10)), rng)
    assert_certified(sparse.csc_array(1.0 * counts), y, 60, family="multinomial", penalty=penalty)


def test_lambda_star_of_a_model_too_large_for_a_factor():
    rng = np.random.default_rng(0)
    X = sparse.random(12_000, 2600, 0.002, "csc", random_state=rng)
    y = X @ rng.standard_normal(2600) + 0.3 * rng.standard_normal(12_000)
    gram = np.asarray((X.T @ X).todense()) / 12_000 - np.outer(X.mean(axis=0), X.mean(axis=0))
    correlations = gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    gamma = 0.97 / np.linalg.eigvalsh(correlations)[0]
    path = ncvrs.fit(X, y, gamma=gamma, n_lambdas=20)
    last = np.count_nonzero(path.locally_convex) - 1
    assert path.n_nonzero[last] > 2048
    for k, is_convex in ((last, True), (last + 1, False)):
        active = np.flatnonzero(path.coef[k : k + 2].any(axis=0))
        least = np.linalg.eigvalsh(correlations[np.ix_(active, active)])[0]
        assert (least > 1 / gamma) == is_convex
