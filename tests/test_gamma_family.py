"""Positive amounts. The link is not canonical, and the dispersion is free."""

import ncvrs
import numpy as np
import pytest
import statsmodels.api as sm
from ncvrs.estimators import NonconvexRegressor, NonconvexRegressorCV
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.linear_model import GammaRegressor
from sklearn.utils import get_tags
from support import certify, problems

N = 300
X, Y = problems.simple("gamma", n=N)
TRUE = [0, 5, 10]
OFFSET = np.random.default_rng(1).normal(0, 0.3, N)
COUNTS = np.random.default_rng(2).integers(1, 4, N).astype(float)
CLUSTERS = np.arange(N) // 5


def glm(columns, **options):
    family = sm.families.Gamma(sm.families.links.Log())
    return sm.GLM(Y, sm.add_constant(X[:, columns]), family, **options)


def require_certified(path, x, y, options):
    assert path.stop_reason == "complete"
    assert problems.violation(path, x, y, options).max() <= 1e-5


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"rescale": "fixed", "l1_ratio": 0.5},
        {"sample_weight": COUNTS, "offset": OFFSET},
        {"feature_groups": np.arange(60) // 3},
        {"bounds": (np.full(60, -0.1), np.full(60, 0.2))},
        {"fit_intercept": False, "standardize": False},
        {"solver": "lla"},
    ],
    ids="+".join,
)
def test_paths_are_certified_in_dense_and_sparse_storage(penalty, more):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((N, 60)) * (rng.random((N, 60)) < 0.1)
    y = problems.outcome("gamma", x[:, :3] @ [2, -2, 1], rng)
    options = {"family": "gamma", "penalty": penalty, **more}
    for stored in (x, sparse.csc_array(x)):
        require_certified(ncvrs.fit(stored, y, **options), x, y, options)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_are_certified(seed):
    x, y, options = problems.draw(seed, "gamma")
    require_certified(ncvrs.fit(x, y, **options), x, y, options)


def test_the_unpenalised_fit_is_that_of_scikit_learn():
    rows = {"offset": OFFSET, "sample_weight": COUNTS}
    path = ncvrs.fit(X, Y, family="gamma", lambdas=0, **rows)
    other = GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    other.fit(X, Y / np.exp(OFFSET), sample_weight=COUNTS)
    assert_allclose(path.coef[0], other.coef_, atol=1e-8)
    mean = path[0].predict(X, offset=OFFSET)
    assert_allclose(mean, other.predict(X) * np.exp(OFFSET), rtol=1e-7)
    assert_allclose(path[0].predict(X, "link", OFFSET), np.log(mean), atol=1e-12)
    assert_allclose(path[0].residuals(X, Y, **rows), Y - mean, atol=1e-12)
    residuals = path[0].residuals(X, Y, kind="deviance", **rows)
    assert_allclose(residuals, glm(TRUE).family.resid_dev(Y, mean), atol=1e-9)
    assert_allclose(path.deviance, COUNTS @ residuals**2)


@pytest.mark.parametrize("shape", [0.3, 3, 1e6])
def test_the_criteria_are_those_of_r(shape):
    """R's glm takes the dispersion as the mean deviance, and counts it as a parameter."""
    y = np.exp(X[:, 0]) * np.random.default_rng(0).gamma(shape, 1 / shape, N)
    path = ncvrs.fit(X, y, family="gamma", sample_weight=COUNTS, n_lambdas=20)
    n = COUNTS.sum()
    dispersion = path.deviance / n
    densities = stats.gamma.logpdf(y[:, None], 1 / dispersion, scale=path.predict(X) * dispersion)
    assert_allclose(path.log_likelihood, COUNTS @ densities)
    assert_allclose(path.aic, -2 * path.log_likelihood + 2 * (path.n_nonzero + 2))
    assert_allclose(path.bic, -2 * path.log_likelihood + np.log(n) * (path.n_nonzero + 2))
    assert path.dispersion == 1


def test_a_refit_has_the_expected_information_and_pearsons_dispersion():
    rows = {"offset": OFFSET, "sample_weight": COUNTS}
    model = ncvrs.fit(X, Y, family="gamma", **rows).select("ebic")
    refitted = ncvrs.refit(model, X, Y, **rows)
    other = glm(model.support, offset=OFFSET, freq_weights=COUNTS).fit(tol=1e-13, use_t=True)
    found = refitted.intervals
    assert_allclose(refitted.support_coef, other.params[1:], rtol=1e-6)
    assert_allclose(found.dispersion, other.scale, rtol=1e-6)
    assert_allclose(found.standard_error[model.support], other.bse[1:], rtol=1e-6)
    assert_allclose(found.lower[model.support], other.conf_int()[1:, 0], rtol=1e-6)
    assert_allclose(refitted.to_frame()["ratio"], np.exp(other.params[1:]), rtol=1e-6)
    assert "mean ratio" in refitted.summary()


@pytest.mark.parametrize("groups", [None, CLUSTERS], ids=["rows", "clusters"])
def test_a_robust_refit_has_the_observed_information(groups):
    model = ncvrs.fit(X, Y, family="gamma").select("ebic")
    found = ncvrs.refit(model, X, Y, variance="robust", groups=groups).intervals
    # With each row as a cluster, statsmodels' correction is HC1. Its Newton fit has the Hessian.
    clusters = {"groups": np.arange(N) if groups is None else groups}
    other = glm(model.support).fit(method="newton", cov_type="cluster", cov_kwds=clusters)
    assert_allclose(found.standard_error[model.support], other.bse[1:], rtol=1e-6)


def test_the_sandwich_holds_where_the_mean_is_far_off():
    """Without an intercept, the observed information here is 10⁸ times the expected."""
    y = 1e8 * Y
    model = ncvrs.fit(X, y, family="gamma", fit_intercept=False, lambdas=0)[0]
    ratio = y / model.predict(X)
    parts = (X * (ratio - 1)[:, None]) @ np.linalg.inv((X.T * ratio) @ X)
    expected = np.sqrt(np.sum(parts**2, axis=0) * N / (N - X.shape[1]))
    found = ncvrs.intervals(model, X, y, variance="robust")
    assert_allclose(found.standard_error, expected, rtol=1e-6)
    assert_allclose(ncvrs.intervals(model, X, y).estimate, model.coef, rtol=1e-12)


def test_an_exact_refit_lies_within_its_intervals():
    y = np.exp(X @ np.linspace(0.1, 0.3, X.shape[1]))
    found = ncvrs.refit(ncvrs.fit(X, y, family="gamma")[-1], X, y, variance="robust").intervals
    assert np.all((found.lower <= found.estimate) & (found.estimate <= found.upper))


@pytest.mark.parametrize("unit", [1e-100, 1e-3, 1e6, 1e100])
def test_the_units_of_y_move_only_the_intercept(unit):
    plain, scaled = (ncvrs.select(X, y, family="gamma", tol=1e-9) for y in (Y, unit * Y))
    assert_allclose(scaled.path.coef, plain.path.coef, atol=1e-7)
    assert_allclose(scaled.path.intercept - np.log(unit), plain.path.intercept, atol=1e-7)
    assert_allclose(scaled.mean, plain.mean, rtol=1e-6)
    assert_allclose(scaled.scores["r2"], plain.scores["r2"], rtol=1e-6)
    assert_array_equal(scaled.best.support, plain.best.support)
    for criterion in ("aic", "bic", "ebic"):
        assert_array_equal(*(cv.path.select(criterion).support for cv in (plain, scaled)))
    rates = ncvrs.mfdr(plain.path, X, Y).rate, ncvrs.mfdr(scaled.path, X, unit * Y).rate
    assert_allclose(*rates, atol=1e-6)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_local_convexity_takes_the_true_hessian(penalty):
    x, y = problems.simple("gamma", n=80, p=40)
    options = {"family": "gamma", "penalty": penalty, "gamma": 3.5}
    path = ncvrs.fit(x, y, **options)
    arguments = x, y, path.lambdas, path.coef, path.intercept
    margin = certify.convexity_margin(*arguments, **options)
    assert_allclose(ncvrs.local_convexity(path, x, y).margin, margin, atol=1e-7)
    assert_array_equal(path.locally_convex, np.minimum.accumulate(margin) > 0)
    assert 0 < path.locally_convex.sum() < len(path)
    # The expected information would be that of least squares.
    expected = certify.convexity_margin(*arguments, **options | {"family": "gaussian"})
    assert not np.allclose(margin, expected, atol=0.01)


def test_the_held_out_deviance():
    cv = ncvrs.cross_validate(X, Y, family="gamma")
    ratio = Y[:, None] / np.exp(cv.predictions)
    assert_allclose(cv.mean, 2 * (ratio - 1 - np.log(ratio)).mean(axis=0))


@pytest.mark.parametrize("penalty", ["mcp", "auto"])
def test_a_selection_finds_the_true_features_and_is_saved(penalty, tmp_path):
    cv = ncvrs.select(X, Y, family="gamma", penalty=penalty)
    assert {*TRUE} <= {*cv.one_se.selected}
    assert "log ratios of the mean of y" in cv.summary()
    cv.save(tmp_path / "cv")
    again = ncvrs.load(tmp_path / "cv")
    assert again.summary() == cv.summary()
    assert_array_equal(again.predict(X), cv.predict(X))


def test_the_regressors():
    cv = ncvrs.select(X, Y, family="gamma")
    single = NonconvexRegressor(cv.lambda_min, family="gamma").fit(X, Y)
    assert_allclose(single.predict(X), cv.predict(X), rtol=1e-4)
    validated = NonconvexRegressorCV(family="gamma").fit(X, Y)
    assert {*TRUE} <= {*np.flatnonzero(validated.coef_)}
    assert validated.score(X, Y) > 0
    tags = get_tags(validated).target_tags
    assert (tags.positive_only, tags.multi_output) == (True, False)


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("shape", [1, 20])
def test_error_rates_are_about_as_stated(shape, variance):
    rng = np.random.default_rng(0)
    beta = np.r_[0.4, -0.4, 0.4, np.zeros(37)]
    covered, expected, false = [], 0, 0
    for _ in range(40):
        x = rng.standard_normal((400, 40))
        y = np.exp(x @ beta) * rng.gamma(shape, 1 / shape, 400)
        # A noise feature passes this λ about one time in fifteen.
        path = ncvrs.fit(x, y, family="gamma", lambdas=1.8 / np.sqrt(400 * shape))
        found = ncvrs.intervals(path[0], x, y, variance=variance)
        covered.append((found.lower <= beta) & (beta <= found.upper))
        expected += ncvrs.mfdr(path, x, y, variance=variance).expected_false[0]
        false += np.count_nonzero(path.coef[0, 3:])
    assert 0.93 < np.mean(covered) < 0.97
    assert 2 / 3 < false / expected < 4 / 3


@pytest.mark.parametrize("value", [0.0, -1.0])
def test_an_amount_must_be_positive(value):
    with pytest.raises(ValueError, match=f"y holds {value} at row 7.* above 0.* for the gamma"):
        ncvrs.fit(X, np.where(np.arange(N) == 7, value, Y), family="gamma")
