"""Each option of `fit`, and inputs that are odd but valid."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet, LogisticRegression
from support import datasets, problems

both_families = pytest.mark.parametrize("family", ["gaussian", "binomial"])


def certified(X, y, **options):
    path = ncvrs.fit(X, y, **options)
    assert problems.violation(path, X, y, options).max() <= options.get("tol", 1e-5)
    return path


def separable():
    X, _ = problems.simple(n=60, p=8)
    return X, 1.0 * (X[:, 0] + X[:, 1] > 0)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
def test_lambda_zero_is_least_squares(penalty):
    X, y = problems.simple(kind="equal", rho=0.99)
    expected = np.linalg.lstsq(np.column_stack([np.ones(len(y)), X]), y, rcond=None)[0]
    model = ncvrs.fit(X, y, penalty=penalty, lambdas=[0])[0]
    assert_allclose([model.intercept, *model.coef], expected, atol=1e-8)


def test_lambda_zero_is_logistic_regression():
    X, y = problems.simple("binomial", n=400, kind="equal", rho=0.9)
    # scikit-learn 1.10 replaces C by its inverse.
    free = {"alpha": 1e-300} if "alpha" in LogisticRegression().get_params() else {"C": 1e300}
    expected = LogisticRegression(**free, solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert_allclose(ncvrs.fit(X, y, family="binomial", lambdas=0).coef, expected.coef_, atol=1e-7)


def test_the_unstandardised_lasso_is_the_elastic_net():
    X, y = problems.simple()
    X *= np.arange(1, 16)
    expected = ElasticNet(alpha=0.2, l1_ratio=0.6, tol=1e-14).fit(X, y)
    path = ncvrs.fit(X, y, penalty="LASSO", l1_ratio=0.6, lambdas=0.2, standardize=False, tol=1e-10)
    assert_allclose(path.coef[0], expected.coef_, atol=1e-8)
    assert (path.penalty, path.gamma, path.lambda_star) == ("lasso", None, 0)


@both_families
def test_the_grid_starts_where_the_first_feature_enters(family):
    X, y = problems.simple(family)
    factor = np.r_[0, 0, np.inf, np.linspace(0.5, 2, 12)]
    options = {"family": family, "penalty_factor": factor, "l1_ratio": 0.7}
    path = certified(X, y, n_lambdas=7, lambda_min_ratio=0.1, **options)
    assert_allclose(path.lambdas, path.lambdas[0] * np.geomspace(1, 0.1, 7))
    near = certified(X, y, lambdas=path.lambdas[0] * np.array([1, 0.999]), **options)
    assert near.n_nonzero.tolist() == [2, 3]
    assert 2 not in path.support


def test_factors_by_column_number():
    X, y = problems.simple()
    expected = ncvrs.fit(X, y, penalty_factor=np.r_[1, 0, 1, 3, np.ones(11)])
    assert_array_equal(ncvrs.fit(X, y, penalty_factor={1: 0, 3: 3}).coef, expected.coef)


@both_families
def test_lambdas_are_sorted_and_each_is_solved(family):
    X, y = problems.simple(family)
    path = certified(X, y, family=family, lambdas=[0.01, 50, 0.1, 0.01])
    assert path.lambdas.tolist() == [50, 0.1, 0.01, 0.01]
    assert_array_equal(path.coef[2], path.coef[3])


def test_a_single_lambda_is_reached_along_the_path():
    X, y = problems.simple(n=40, p=60, kind="equal", rho=0.8)
    path = ncvrs.fit(X, y, gamma=1.5, tol=1e-9)
    assert not path.locally_convex[90]
    assert_allclose(
        ncvrs.fit(X, y, gamma=1.5, tol=1e-9, lambdas=path.lambdas[90]).coef[0],
        path.coef[90],
        atol=1e-6,
    )


@both_families
def test_one_column_and_one_lambda(family):
    X, y = problems.simple(family, p=1)
    path = certified(X, y, family=family, lambdas=0.01)
    assert (path.coef.shape, path.predict(X[:1]).shape, list(path[0].selected)) == (
        (1, 1),
        (1, 1),
        [0],
    )
    assert certified(X, y, family=family, n_lambdas=1).n_nonzero.tolist() == [0]


def test_two_rows():
    assert certified([[0, 1], [1, 3]], [1, 2]).coef[-1].tolist() == pytest.approx([1, 0])


@both_families
@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("p", [10, 200])
def test_constants_stay_out_and_duplicates_yield_to_the_first(family, penalty, p):
    X, y = problems.simple(family, p=p)
    options = {"family": family, "penalty": penalty, "lambda_min_ratio": 0.1}
    path = certified(np.column_stack([X, np.full(len(y), 0.1), 2 - 3 * X, X]), y, **options)
    assert 0 < path.support.max() < p


def test_a_column_of_ones_survives_without_an_intercept():
    X, y = problems.simple()
    options = {"fit_intercept": False, "penalty_factor": np.r_[0, np.ones(15)], "lambdas": 0}
    path = certified(np.column_stack([np.ones(len(y)), X]), y + 5, **options)
    assert path.intercept.tolist() == [0]
    assert path.coef[0, 0] == pytest.approx(ncvrs.fit(X, y + 5, lambdas=0).intercept[0])


@pytest.mark.parametrize(
    "options", [{}, {"penalty_factor": [np.inf] * 3}, {"penalty_factor": [0] * 3}]
)
def test_a_path_on_which_nothing_can_enter_has_one_point(options):
    X, y = problems.simple(p=3)
    path = ncvrs.fit(X if options else np.ones_like(X), y, **options)
    assert (path.lambdas.tolist(), path.stop_reason) == ([0], "complete")
    assert path[0].predict(X).mean() == pytest.approx(y.mean())


@both_families
def test_nearly_collinear_unpenalised_columns(family):
    X, y = problems.simple(family, n=300, p=30)
    X[:, :20] = problems.design("equal", 300, 20, 0.999, np.random.default_rng(1))
    X[:, 1] = X[:, 0]
    path = certified(X, y, family=family, penalty_factor=np.arange(30) >= 20)
    assert len(path) == 100
    assert not path.coef[0, 20:].any()
    assert path.coef[1, 20:].any()


def test_the_mice_genotypes_with_their_duplicates(shared):
    X, y, _ = datasets.load("snp_mice")
    path = certified(X, y, lambda_min_ratio=0.25, n_lambdas=30)
    first_copies = np.unique(X.astype(np.int8), axis=1, return_index=True)[1]
    assert len(path) == 30
    assert len(path.support) > 50
    assert set(path.support) <= set(first_copies)


def test_max_features_cuts_the_path_quietly():
    X, y = problems.simple(p=300)
    whole, path = ncvrs.fit(X, y), ncvrs.fit(X, y, max_features=5)
    assert path.stop_reason == "max_features"
    assert len(path) == np.argmax(whole.n_nonzero > 5)


@pytest.mark.parametrize(
    "options", [{}, {"gamma": 1.01}, {"rescale": "fixed"}, {"penalty": "lasso"}]
)
def test_separable_classes_saturate_quietly(options):
    X, y = separable()
    path = certified(X, y, family="binomial", **options)
    assert path.stop_reason == "saturated"
    assert path.deviance.min() >= 0.01 * path.deviance[0]


def test_the_lasso_goes_on_through_the_callers_lambdas():
    X, y = separable()
    path = certified(X, y, family="binomial", penalty="lasso", lambdas=[1, 1e-3, 1e-6])
    assert path.stop_reason == "complete"
    assert path.deviance[-1] < 1e-3 * path.deviance[0]


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_a_path_is_never_empty(penalty):
    X, y = separable()
    with pytest.warns(ncvrs.ConvergenceWarning, match="saturated.*No requested lambda"):
        path = certified(X, y, family="binomial", penalty=penalty, lambdas=[0])
    assert len(path) == 1
    assert path.lambdas[0] > 0


def test_unpenalised_features_that_separate_the_classes():
    X, y = separable()
    with pytest.warns(ncvrs.ConvergenceWarning, match="saturated"):
        path = certified(X, y, family="binomial", penalty_factor=np.arange(8) > 1)
    assert (len(path), path.stop_reason) == (1, "saturated")


def test_running_out_of_iterations_cuts_the_path_with_a_warning():
    X, y = problems.simple("binomial", kind="equal", rho=0.9)
    with pytest.warns(ncvrs.ConvergenceWarning, match=r"lambda=0\.\d+ \(max_iter\)") as caught:
        path = certified(X, y, family="binomial", max_iter=3)
    assert path.stop_reason == "max_iter"
    assert path.n_iter.max() <= 3
    assert caught[0].filename == __file__


def test_convexity_can_be_skipped():
    X, y = problems.simple("binomial", p=100)
    path = ncvrs.fit(X, y, family="binomial", convexity=False)
    assert_array_equal(path.coef, ncvrs.fit(X, y, family="binomial").coef)
    assert (path.lambda_star, path.locally_convex, path[3].locally_convex) == (None, None, None)
    assert "not checked" in path.summary()
