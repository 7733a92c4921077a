"""c*(λ), the γ of global convexity, and the refusal of other data."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import certify, datasets, problems


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize("case", ["prostate-scad", "heart-mcp", "golub-mcp20", "riboflavin-mcp"])
def test_the_curve_turns_negative_where_ncvreg_says(case):
    reference = datasets.reference(case)
    X, y, _ = datasets.load(reference["data"])
    path = ncvrs.fit(X, y, tol=1e-9, **reference["options"])
    margin = ncvrs.local_convexity(path, X, y).margin
    assert np.flatnonzero(margin < 0)[0] == reference["first_nonconvex"]


@pytest.mark.filterwarnings("ignore:.*No requested lambda:ncvrs.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(1000, 1080))
def test_the_curve_under_any_options(seed):
    X, y, options = problems.draw(seed, problems.FAMILIES[seed % 4])
    path = ncvrs.fit(X, y, **options)
    found = ncvrs.local_convexity(path, X, y, **problems.per_row(options))
    assert found.lambda_star == path.lambda_star
    expected = certify.convexity_margin(X, y, path.lambdas, path.coef, path.intercept, **options)
    assert_allclose(found.margin, expected, rtol=1e-6, atol=1e-8)


def test_a_fit_that_skipped_the_search_can_be_measured():
    X, y = problems.simple(n=30, p=60)
    path = ncvrs.fit(X, y, convexity=False)
    assert ncvrs.local_convexity(path, X, y).lambda_star == ncvrs.fit(X, y).lambda_star > 0


def test_no_features_give_an_infinite_margin():
    X, y = problems.simple()
    found = ncvrs.local_convexity(ncvrs.fit(X, y, lambdas=[100, 50]), X, y)
    assert found.margin.tolist() == [np.inf, np.inf]
    assert repr(found) == "<LocalConvexity: 2 lambdas, lambda_star=0>"


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_huge_means_and_tight_tolerances_still_pass_as_the_same_data(family):
    X, y = problems.simple(family)
    X = X * 10.0 ** np.arange(-7, 8) + 1e9 * (np.arange(15) >= 7)
    path = ncvrs.fit(X, y, family=family, tol=1e-11)
    assert ncvrs.local_convexity(path, X, y).lambda_star == path.lambda_star


@pytest.mark.parametrize(
    "use", [ncvrs.local_convexity, lambda path, *data, **rows: path.at(0.1, *data, **rows)]
)
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_other_data_are_refused(family, use):
    X, y = problems.simple(family)
    path = ncvrs.fit(X, y, family=family, max_features=3)
    changed, unseen = X.copy(), X.copy()
    changed[5, path.support[0]] += 1
    # A column that no model holds, but that should have entered.
    unseen[:, np.setdiff1d(range(15), path.support)[0]] = path[-1].residuals(X, y)
    for other in ((changed, y), (unseen, y), (X, y[::-1]), (X[:, ::-1], y)):
        with pytest.raises(ValueError, match="not the data of this fit"):
            use(path, *other)
    with pytest.raises(ValueError, match=r"shape \(119, 15\), but the path's had \(120, 15\)"):
        use(path, X[1:], y[1:])
    with pytest.raises(ValueError, match="offset must be left out"):
        use(path, X, y, offset=np.zeros(120))


def test_only_a_path_has_a_curve():
    X, y = problems.simple()
    with pytest.raises(TypeError, match=r"path must be a PathFit.*not a Model"):
        ncvrs.local_convexity(ncvrs.fit(X, y)[3], X, y)


def test_convex_gamma_is_the_edge_of_convexity():
    X, y = problems.simple(rho=0.8)
    weight = np.arange(120) % 3
    least = np.linalg.eigvalsh(np.corrcoef(np.repeat(X, weight, axis=0).T))[0]
    with_constant = np.column_stack([X, np.ones(120)])
    for penalty, expected in (("mcp", 1 / least), ("SCAD", 1 + 1 / least)):
        gamma = ncvrs.convex_gamma(with_constant, penalty, sample_weight=weight)
        assert gamma == pytest.approx(expected)
        options = {"penalty": penalty, "sample_weight": weight}
        assert ncvrs.fit(X, y, gamma=1.001 * gamma, **options).lambda_star == 0
        assert ncvrs.fit(X, y, gamma=0.999 * gamma, **options).lambda_star > 0


def test_convex_gamma_at_its_extremes():
    X, _ = problems.simple()
    assert ncvrs.convex_gamma(X[:15]) == np.inf
    assert ncvrs.convex_gamma(np.column_stack([X, X[:, 0] - 2 * X[:, 1]])) == np.inf
    assert ncvrs.convex_gamma(X[:, :1], "scad") == pytest.approx(2)
    with pytest.raises(ValueError, match="lasso is always convex"):
        ncvrs.convex_gamma(X, "lasso")
    X[3, 4] = np.nan
    with pytest.raises(ValueError, match="NaN at row 3, column 4"):
        ncvrs.convex_gamma(X)


def test_a_summary_says_when_the_choice_is_not_convex():
    X, y = problems.simple(n=40, p=100, rho=0.9)
    cv = ncvrs.cross_validate(X, y, gamma=1.1)
    assert not cv.best.locally_convex
    assert "in the nonconvex region" in cv.summary()
    assert 'ncvrs.select(X, y, penalty="auto")' in cv.summary()
    assert "nonconvex" not in ncvrs.cross_validate(X, y, penalty="lasso").summary()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_data_that_breach_the_certificate_only_slightly_are_refused(family):
    X, y = problems.simple(family)
    path, other = ncvrs.fit(X, y, family=family), y + 0.003 * (np.arange(len(y)) == 0)
    assert 2e-5 < problems.violation(path, X, other, {"family": family}).max() < 1e-3
    with pytest.raises(ValueError, match="not the data of this fit"):
        ncvrs.local_convexity(path, X, other)
