"""Random problems, each checked against an independent statement of the conditions."""

import ncvrs
import numpy as np
import pytest
from support import certify, problems

# No family stands for a random choice of gaussian and binomial.
CASES = [
    (family, "cd" if seed < 0.75 * count else "lla", seed)
    for family, count in ((None, 400), ("poisson", 140), ("cox", 140))
    for seed in range(count)
]


def hessians(path, X, y, options):
    """For each λ: the loss's Hessian in any columns, and each column's penalty and its scale."""
    p, outcome = X.shape[1], certify.Outcome(y=y, **options)
    weight = outcome.weight
    Z, scale = certify.unit_columns(X, weight, centre=options["fit_intercept"])
    if not options["standardize"]:
        Z, scale = Z * scale, np.ones(p)
    eta = path.predict(X, "link", options.get("offset"))
    for k in range(len(path)):
        h = weight * outcome.residual_and_curvature(eta[:, k])[1]
        stretch = h @ Z**2 if options["rescale"] == "adaptive" else np.ones(p)

        def least_eigenvalue(columns, diagonal, h=h, k=k):
            hessian = outcome.hessian(eta[:, k], Z[:, columns], options["fit_intercept"])
            size = np.sqrt(h @ Z[:, columns] ** 2)
            matrix = (hessian - np.diag(diagonal[columns])) / np.outer(size, size)
            return np.linalg.eigvalsh(matrix)[0] if columns.any() else np.inf

        yield least_eigenvalue, stretch, np.abs(path.coef[k]) * scale * stretch


def check_second_order(path, X, y, options):
    """λ* is where c* turns negative, and true objectives are at local minima."""
    factor = np.nan_to_num(options.get("penalty_factor", np.ones(X.shape[1])), posinf=0)
    share = options.get("l1_ratio", 1)
    bend = (factor > 0) / (path.gamma - (path.penalty == "scad"))
    points, nonzero = list(hessians(path, X, y, options)), path.coef != 0
    for k, lam in enumerate(path.lambdas):
        ridge, level = lam * (1 - share) * factor, lam * share * factor
        if k == 0 or path.locally_convex[k - 1]:
            after = min(k + 1, len(path) - 1)
            least_eigenvalue, stretch, _ = points[after]
            margin = least_eigenvalue(nonzero[k] | nonzero[after], (bend - ridge) * stretch)
            assert margin > -1e-6 if path.locally_convex[k] else margin < 1e-6
        if path.family == "gaussian" or options["rescale"] == "fixed":
            least_eigenvalue, stretch, size = points[k]
            is_bent = (size < path.gamma * level) & (size > level * (path.penalty == "scad"))
            assert least_eigenvalue(nonzero[k], (bend * is_bent - ridge) * stretch) > -1e-6


@pytest.mark.filterwarnings("ignore:.*No requested lambda:ncvrs.ConvergenceWarning")
@pytest.mark.parametrize(("family", "solver", "seed"), CASES)
def test_every_path_is_certified(family, solver, seed):
    X, y, options = problems.draw(seed, family)
    path = ncvrs.fit(X, y, solver=solver, **options)
    assert path.stop_reason in ("complete", "saturated" if path.family != "gaussian" else None)
    measured = problems.violation(path, X, y, options)
    assert measured.max() <= 1e-5
    np.testing.assert_allclose(path.violation, measured, atol=1e-9)
    if path.penalty != "lasso":
        check_second_order(path, X.astype(float), y, options)


@pytest.mark.parametrize("seed", range(300, 360))
def test_a_tight_tolerance_is_met(seed):
    X, y, options = problems.draw(seed, problems.FAMILIES[seed % 4])
    path = ncvrs.fit(X, y, tol=1e-9, **options)
    assert path.stop_reason != "max_iter"
    assert problems.violation(path, X, y, options).max() <= 1e-9


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_bound_shrinks_far_down_the_path(family):
    X, y = problems.simple(family, n=300)
    path = ncvrs.fit(X, y, family=family, lambda_min_ratio=1e-10)
    bound = np.clip(1e-5 * 1000 * path.lambdas / path.lambdas[0], 1e-10, 1e-5)
    assert len(path) == 100
    assert np.all(problems.violation(path, X, y, {"family": family}) <= bound)


@pytest.mark.parametrize("seed", range(8))
def test_paths_that_are_checked_on_a_sketch(seed):
    """These are large enough for one, and have columns that it holds badly."""
    rng, family = np.random.default_rng(seed), problems.FAMILIES[seed % 4]
    X, y = problems.simple(family, 150, 7100, seed, ("chain", "snp", "equal")[seed % 3])
    X[:, 5::7] = np.exp(3 * X[:, 5::7])
    X[:, 6::7] += 1e6
    weight = rng.exponential(size=150) ** 2 * (np.arange(150) != 9)
    options = {"family": family, "sample_weight": weight, "penalty": ("mcp", "lasso")[seed // 4]}
    X = np.asfortranarray(X) if seed % 2 else X
    path = ncvrs.fit(X, y, max_features=40, **options)
    assert len(path) > 10
    assert problems.violation(path, X, y, options).max() <= 1e-5
    cv = ncvrs.cross_validate(X, y, folds=3, max_features=40, **options)
    np.testing.assert_array_equal(cv.path.support_coef, path.support_coef)
