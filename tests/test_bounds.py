"""Bounds on the coefficients."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs.estimators import NonconvexRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import Lasso
from support import certify, problems

pytestmark = pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
X, Y = problems.simple(p=6)
FRAME = pd.DataFrame(X, columns=[*"abcdef"])


@pytest.mark.parametrize("seed", range(120))
def test_random_paths_are_certified_within_their_bounds(seed):
    rng = np.random.default_rng(seed)
    X, y, options = problems.draw(seed, problems.FAMILIES[seed % 4])
    options = problems.grouped(options, X.shape[1], rng) if seed % 5 == 0 else options
    options = problems.bounded(X, y, options | {"n_lambdas": 20, "max_features": 60}, rng)
    path = ncvrs.fit(X, y, **options)
    assert path.stop_reason != "max_iter"
    assert problems.violation(path, X, y, options).max() <= 1e-5


@pytest.mark.parametrize(
    ("family", "form"), [("gaussian", np.asarray), ("binomial", sparse.csc_array)]
)
def test_large_models(family, form):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 600)) * (rng.random((1500, 600)) < 0.04)
    y = problems.outcome(family, X @ rng.standard_normal(600) / 2, rng)
    options = {"family": family, "bounds": (-0.3, 0.7)}
    path = ncvrs.fit(form(X), y, n_lambdas=40, lambda_min_ratio=0.03, **options)
    assert min(np.sum(path.coef[-1] == bound) for bound in (-0.3, 0.7)) > 30
    assert problems.violation(path, X, y, options).max() <= 1e-5


def test_no_penalty_gives_bounded_least_squares():
    lower, upper = np.array([0, -0.01, -0.3, 0, -1, -np.inf]), np.array([0.7, 0.01, 0, 9, 0.1, 0])
    expected = optimize.lsq_linear(X - X.mean(axis=0), Y, (lower, upper), method="bvls")
    found = ncvrs.fit(X, Y, bounds=(lower, upper), lambdas=0).coef[0]
    assert_allclose(found, expected.x, atol=1e-9)
    assert_array_equal((found == lower) | (found == upper), expected.active_mask != 0)


def test_positive_is_that_of_scikit_learn():
    ours = NonconvexRegressor(0.05, penalty="lasso", standardize=False, positive=True, tol=1e-10)
    assert_allclose(
        ours.fit(X, Y).coef_, Lasso(0.05, positive=True, tol=1e-14).fit(X, Y).coef_, atol=1e-8
    )
    with pytest.raises(ValueError, match="positive must be False when bounds is given"):
        ours.set_params(bounds=(0, 1)).fit(X, Y)


def test_the_grid_starts_where_a_feature_can_enter():
    scores = (Y - Y.mean()) @ X / X.std(axis=0) / len(X)
    assert_allclose(ncvrs.fit(X, Y, bounds=(None, 0)).lambdas[0], -scores.min())
    assert ncvrs.fit(X, Y, bounds=(0, 0)).lambdas.tolist() == [0]


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_bounds_out_of_reach_change_nothing(family):
    X, y = problems.simple(family)
    paths = (ncvrs.fit(X, y, family=family, bounds=bounds) for bounds in (None, (-1e3, 1e3)))
    assert_array_equal(*(path.coef for path in paths))


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_coefficient_that_stays_on_its_bound_has_no_part_in_convexity(family):
    X, y = problems.simple(family, n=60, p=40, rho=0.8)
    options = {"family": family, "penalty": "mcp", "gamma": 3, "bounds": (-0.1, 0.2)}
    path = ncvrs.fit(X, y, n_lambdas=30, **options)
    expected = certify.convexity_margin(X, y, path.lambdas, path.coef, path.intercept, **options)
    assert_allclose(ncvrs.local_convexity(path, X, y).margin, expected, atol=1e-7)
    assert path.lambda_star == np.append(path.lambdas[expected < 0], 0)[0]


def test_noise_can_enter_on_one_side_only():
    X, y = problems.simple(n=200, p=90, rho=0)
    X[:, 30] *= -1
    options = {"lambdas": 0.3, "penalty": "lasso"}
    both, one = (ncvrs.fit(X, y, bounds=bounds, **options) for bounds in (None, (0, None)))
    assert_allclose(one.coef, both.coef, atol=1e-5)
    assert_allclose(
        2 * ncvrs.mfdr(one, X, y).expected_false, ncvrs.mfdr(both, X, y).expected_false, rtol=1e-3
    )


@pytest.mark.parametrize(
    "bounds",
    [
        ({"c": -0.2}, {"a": 0.5}),
        [pd.Series({"c": -0.2}), {0: 0.5}],
        np.array([[-9, -9, -0.2, -9, -9, -9], [0.5, 9, 9, 9, 9, 9]]),
    ],
)
def test_the_ways_to_give_them_and_what_results_say(bounds, tmp_path):
    ncvrs.select(FRAME, Y, bounds=bounds).save(tmp_path / "file")
    cv = ncvrs.load(tmp_path / "file")
    assert (cv.best.selected["a"], cv.best.selected["c"]) == (0.5, -0.2)
    assert cv.path.at(0.9 * cv.lambdas[-2] + 0.1 * cv.lambdas[-1]).coef[0] == 0.5
    assert "On a bound: 'a', 'c'" in cv.best.summary(FRAME, Y)
    with pytest.raises(ValueError, match="intervals are not defined for a model with bounds"):
        ncvrs.intervals(cv.best, FRAME, Y)


def test_a_bounded_coefficient_has_a_finite_estimate():
    X, y = problems.simple("binomial", p=3)
    X[:, 1] = y * (np.arange(len(y)) % 2)
    assert ncvrs.fit(X, y, family="binomial")[-1].separating == (1,)
    assert ncvrs.fit(X, y, family="binomial", bounds=(None, 3))[-1].separating == ()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": ({"b": 0.1}, None)}, r"column 'b' has \(0.1, inf\), which excludes zero"),
        ({"bounds": (-2, -1)}, "excludes zero"),
        ({"bounds": (np.nan, 1)}, "excludes zero"),
        ({"bounds": 0}, "bounds must be a pair"),
        ({"bounds": {"a": (0, 1), "b": (0, 1)}}, "bounds must be a pair"),
        ({"bounds": ([0, 0], 1)}, "2 lower ones, but X has 6 features"),
        ({"bounds": (0, "inf")}, "upper must be a number"),
        ({"bounds": ({"z": 0}, 1)}, "bounds names 'z'"),
        ({"bounds": (0, 1), "solver": "lla"}, "unless bounds is None"),
        ({"bounds": (0, 1), "feature_groups": {"g": ["c", "d"]}}, "column 'c' .* is in a group"),
        ({"lower_limits": 0}, "'lower_limits' is called 'bounds'"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ncvrs.fit(FRAME, Y, **options)
