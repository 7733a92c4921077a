"""The local linear approximation, against coordinate descent and the certificate."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import lars_path
from support import problems


@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_it_equals_coordinate_descent_where_the_objective_is_convex(family, penalty, rho):
    X, y = problems.simple(family, n=400, kind="equal", rho=rho)
    options = {"family": family, "penalty": penalty, "tol": 1e-9}
    if penalty != "lasso":
        options["gamma"] = ncvrs.convex_gamma(X, penalty) * (1.01 if family == "gaussian" else 4)
    cd, lla = (ncvrs.fit(X, y, solver=solver, **options) for solver in ("cd", "lla"))
    assert cd.lambda_star == lla.lambda_star == 0
    assert_allclose(lla.coef, cd.coef, atol=1e-6)
    assert lla.n_iter.sum() > (penalty != "lasso") * cd.n_iter.sum()


def test_a_lasso_takes_the_turns_of_lars():
    X, y = problems.simple(n=30, p=28, rho=0.9)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    knots, _, coef = lars_path(X, y, method="lasso")
    assert np.any((coef[:, :-1] != 0) & (coef[:, 1:] == 0)), "some feature must leave"
    between = (knots[:-1] + knots[1:]) / 2
    path = ncvrs.fit(X, y, penalty="lasso", solver="lla", lambdas=between, tol=1e-9)
    assert_allclose(path.coef, (coef[:, :-1] + coef[:, 1:]).T / 2, atol=1e-7)


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.filterwarnings("ignore:The unpenalised feature 7 has no coefficient")
def test_collinear_columns_and_zero_weights(family, penalty):
    X, y = problems.simple(family, n=200, p=6)
    X = np.column_stack([X, X[:, 0], -X[:, 1], X[:, 2] + X[:, 4], X[:, 3] - X[:, 5]])
    options = {"family": family, "penalty": penalty, "penalty_factor": np.ones(10)}
    options["penalty_factor"][[1, 7]] = 0
    path = ncvrs.fit(X, y, solver="lla", **options)
    assert path.stop_reason == "complete"
    assert problems.violation(path, X, y, options).max() <= 1e-5
    assert not path.coef[:, [6, 7]].any(), "of two copies, the first is selected"


def test_folds_use_it_too():
    X, y = problems.simple()
    cd, lla = (ncvrs.cross_validate(X, y, gamma=20, solver=solver) for solver in ("cd", "lla"))
    assert_allclose(lla.mean, cd.mean, rtol=1e-4)
    assert not np.array_equal(lla.mean, cd.mean)
