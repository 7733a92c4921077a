"""Agreement with ncvreg, glmnet and survival on real data."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import datasets, problems

pytestmark = pytest.mark.usefixtures("shared")

WITH_CV = [f"{data}-{name}" for data in ("heart", "prostate") for name in ("lasso", "mcp", "scad")]
CASES = [
    *WITH_CV,
    *("golub-lasso", "golub-mcp20", "golub-mcp5", "golub-scad20"),
    *("heart-lasso-weights", "heart-snet-factors", "prostate-mnet-factors"),
    *("riboflavin-mcp", "riboflavin-scad"),
    *("insurance-lasso-offset", "insurance-mcp", "nki70-mcp", "nki70-scad"),
]


WITH_MFDR = ("golub", "riboflavin", "heart-mcp", "heart-scad", "prostate-mcp", "prostate-scad")


def load(case):
    reference = datasets.reference(case)
    X, y, rows = datasets.load(reference["data"])
    return reference, X, y, reference["options"] | rows


@pytest.mark.parametrize(("tol", "agreement"), [(1e-9, 1e-5), (1e-5, 2e-2)])
@pytest.mark.parametrize("case", CASES)
def test_path(case, tol, agreement):
    reference, X, y, options = load(case)
    path = ncvrs.fit(X, y, tol=tol, **options)
    assert problems.violation(path, X, y, options).max() <= tol
    assert_allclose(path.lambdas, reference["lambdas"], rtol=2e-6)

    unique = reference["unique_until"]
    expected = np.zeros_like(path.coef)
    expected[:, reference["support"]] = reference["coef"]
    assert np.abs((path.coef - expected) * X.std(axis=0))[:unique].max() <= agreement
    at_means = path.intercept - reference["intercept"] + (path.coef - expected) @ X.mean(axis=0)
    assert np.abs(at_means[:unique]).max() <= agreement

    if path.family == "cox":  # for which the references have no λ*
        return
    first = reference.get("first_nonconvex", len(path))
    assert path.lambda_star == (path.lambdas[first] if first < len(path) else 0)
    assert path.locally_convex.tolist() == [k < first for k in range(len(path))]


@pytest.mark.parametrize("case", ["khan-lasso", "yeast-lasso", "heart-bounded", "prostate-bounded"])
def test_classes_outcomes_and_bounds(case):
    reference, X, y, options = load(f"blocks/{case}")
    path = ncvrs.fit(X, y, tol=1e-9, **options)
    assert_allclose(path.lambdas, reference["lambdas"], rtol=1e-9)
    expected = np.zeros_like(path.coef)
    expected[..., reference["support"]] = reference["coef"]
    assert np.abs((path.coef - expected) * X.std(axis=0)).max() <= 1e-5
    assert_allclose(
        path.intercept + (path.coef - expected) @ X.mean(axis=0), reference["intercept"], atol=1e-5
    )


@pytest.mark.parametrize("case", [case for case in CASES if "-lasso-" not in case])
def test_likelihood_and_bic(case):
    reference, X, y, options = load(case)
    path = ncvrs.fit(X, y, tol=1e-9, **options)
    for name in ("log_likelihood", "bic"):
        expected = np.array(reference[name], dtype=float)[: reference["unique_until"]]
        known = np.flatnonzero(~np.isnan(expected))
        assert len(known) > 20
        assert_allclose(getattr(path, name)[known], expected[known], atol=1e-4)


@pytest.mark.parametrize("case", ["lung-breslow", "lung-efron"])
def test_unpenalised_cox_fits(case):
    reference, X, y, options = load(case)
    path = ncvrs.fit(X, y, lambdas=0, **options)
    assert_allclose(path.coef, reference["coef"], rtol=1e-6)
    assert_allclose(path.log_likelihood, reference["log_likelihood"], rtol=1e-10)


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith(WITH_MFDR)])
def test_marginal_false_discovery_rates(case):
    reference, X, y, options = load(case)
    # A normal tail magnifies the millionth by which ncvreg raises its grid.
    path = ncvrs.fit(X, y, tol=1e-9, lambdas=reference["lambdas"], **options)
    rate = ncvrs.mfdr(path, X, y).rate
    unique = reference["unique_until"]
    assert_allclose(rate[:unique], reference["mfdr"][:unique], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("case", WITH_CV)
def test_cross_validation(case):
    reference, X, y, options = load(case)
    folds = np.arange(len(y)) % 5
    cv = ncvrs.cross_validate(X, y, folds=folds, tol=1e-9, **options)
    parts = (
        ncvrs.fit(X[folds != k], y[folds != k], lambdas=cv.lambdas, **options) for k in range(5)
    )
    unique = min(part.locally_convex.sum() for part in parts)
    assert unique > 20
    assert_allclose(cv.mean[:unique], reference["cv_mean"][:unique], rtol=1e-5)
    assert_allclose(cv.se[:unique], reference["cv_se"][:unique], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "genes"),
    [({"gamma": 20}, 11), ({"penalty": "scad", "gamma": 20}, 13), ({"penalty": "lasso"}, 13)],
)
def test_the_published_leukemia_models_are_on_the_path(shared, options, genes):
    with np.load(shared / "data" / "golub.npz") as data:
        path = ncvrs.fit(data["X"], data["y"], family="binomial", **options)
        errors = (path.predict(data["X_test"], "class") != data["y_test"][:, None]).sum(axis=0)
    assert np.any((errors == 3) & (path.n_nonzero == genes))
