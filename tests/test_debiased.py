"""Debiased intervals. benches/calibration.py has their coverage on many kinds of data."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso
from support import certify, problems


def debiased(model, X, y, **options):
    return ncvrs.intervals(model, X, y, method="debiased", **options)


def test_the_estimate_is_that_of_bellec_and_zhang():
    X, y = problems.simple(n=200, p=40)
    model = ncvrs.fit(X, y, penalty="lasso", tol=1e-10)[30]
    Z, r = (X - X.mean(axis=0)) / X.std(axis=0), model.residuals(X, y)
    found, spare = debiased(model, X, y, features=[0, 1]), 199 - len(model.support)
    for j in (0, 1):
        others = np.delete(Z, j, axis=1)
        for lam in np.abs(Z[:, j] @ others).max() / 200 * 0.7 ** np.arange(45):
            q = Z[:, j] - Lasso(lam, tol=1e-12).fit(others, Z[:, j]).predict(others)
            if np.abs(q @ others).max() <= 0.5 * np.linalg.norm(q):
                break
        gain = 200 / spare / (q @ X[:, j])
        assert found.estimate[j] == pytest.approx(model.coef[j] + gain * (q @ r), abs=1e-4)
        assert found.standard_error[j] == pytest.approx(
            gain * np.linalg.norm(q) * np.sqrt(r @ r / 200), rel=1e-3
        )
    assert np.isnan([found.estimate[2:], found.lower[2:], found.p_value[2:]]).all()


def test_true_features_side_by_side_are_covered_where_projection_fails():
    covered = []
    for rng in map(np.random.default_rng, range(20)):
        X = problems.design("chain", 100, 200, 0.7, rng)
        y = X[:, :5].sum(axis=1) / 2 + rng.standard_normal(100)
        model = ncvrs.select(X, y, folds=5).best
        both = ncvrs.intervals(model, X, y), debiased(model, X, y, features=range(5))
        covered.append(
            [np.mean((limits.lower[:5] < 0.5) & (limits.upper[:5] > 0.5)) for limits in both]
        )
    assert np.mean(covered, axis=0)[0] < 0.7
    assert np.mean(covered, axis=0)[1] >= 0.9
    assert 'method="debiased"' in both[0].summary()
    assert not both[1].cautions


@pytest.mark.parametrize(
    "errors", [{}, {"groups": np.arange(600) // 3}], ids=["model", "clustered"]
)
@pytest.mark.parametrize("family", [*problems.FAMILIES, "strata"])
def test_with_many_rows_it_is_near_the_unpenalised_fit(family, errors):
    X, y = problems.simple(family.replace("strata", "cox"), 600, 12)
    rows = {"strata": np.arange(600) % 5} if family == "strata" else {}
    X = X + 3 * np.random.default_rng(1).standard_normal((5, 12))[rows.get("strata", 0)]
    path = ncvrs.fit(X, y, family=family.replace("strata", "cox"), **rows)
    found = debiased(path.select("bic"), X, y, **rows, **errors)
    whole = ncvrs.intervals(path.at(0, X, y, **rows), X, y, **rows, **errors)
    assert np.all(np.abs(found.estimate - whole.estimate) < 0.6 * whole.standard_error)
    assert_allclose(found.standard_error, whole.standard_error, rtol=0.2)
    assert not ncvrs.intervals(path.select("bic"), X, y, **rows, **errors).cautions


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_copies_and_constants_have_no_interval_and_a_near_copy_a_wide_one(family):
    X, y = problems.simple(family, 80, 120)
    X[:, 1], X[:, 2], X[:, 41] = X[:, 0], 7, X[:, 40] + 0.02 * X[:, 100]
    X[:, 100] = np.random.default_rng(1).standard_normal(80)
    model = ncvrs.fit(X, y, family=family, max_features=4)[-1]
    found = [debiased(model, X, y, features=[0, 1, 2, 40, 80], n_jobs=k) for k in (1, 2)]
    assert_array_equal(found[0].upper, found[1].upper)
    assert found[0].upper[:3].tolist() == [np.inf] * 3
    # The near copy's is wide enough for the whole effect, which is 1, to belong to either.
    assert (
        found[0].upper[80] - found[0].lower[80] < 2 < found[0].upper[40] - found[0].lower[40] < 99
    )
    assert "Infinite for 3 features" in found[0].summary()
    assert any("towards zero" in caution for caution in found[0].cautions) == (
        family in ("binomial", "cox")
    )


@pytest.mark.parametrize("method", ["projection", "debiased"])
def test_features_go_by_name_number_category_group_or_mask(method):
    X, y = problems.simple(p=4)
    frame = pd.DataFrame(X, columns=[*"abcd"]).assign(site=[*"xyz"] * 40)
    model = ncvrs.fit(frame, y, feature_groups={"pair": ["c", "d"]})[30]
    every = ncvrs.intervals(model, frame, y, method=method)
    for features, columns in [
        ("b", [1]),
        (np.int64(1), [1]),
        (["site", 0, "a"], [0, 4, 5]),
        (["pair"], [2, 3]),
        (np.arange(6) == 4, [4]),
        (model.selected, model.support),
        ([], []),
    ]:
        found = ncvrs.intervals(model, frame, y, method=method, features=features)
        assert_array_equal(found.upper, np.where(np.isin(range(6), columns), every.upper, np.nan))
        assert f"of {len(columns)} exclude" in repr(found)
        assert "nan" not in found.summary()
    for features, message in [
        ("sit", "did you mean 'site'"),
        ([6], "names 6"),
        ([True], "1 flags"),
    ]:
        with pytest.raises(ValueError, match=message):
            ncvrs.intervals(model, frame, y, method=method, features=features)


def test_matched_pairs_are_no_more_precise_than_their_likelihood_allows():
    (X, y), pairs = problems.simple("cox", 1000, 6, rho=0.6), {"strata": np.arange(1000) // 2}
    model = ncvrs.fit(X, y, family="cox", lambdas=0.01, **pairs)[0]
    Z, outcome = X[:, model.support], certify.Outcome("cox", y, **pairs)
    least = np.sqrt(np.diag(np.linalg.inv(1000 * outcome.hessian(X @ model.coef, Z))))
    ratios = debiased(model, X, y, **pairs).standard_error[model.support] / least
    assert 1 - 1e-9 < ratios.min() <= ratios.max() < 1.1


def test_features_that_together_separate_some_rows_are_not_significant():
    X, y = problems.simple("binomial", 200, 3)
    X[:, 1] = X[:, 1] > 0
    X[:, 2] = X[:, 1] + ((y == 0) & (np.arange(200) < 60))
    found = debiased(ncvrs.fit(X, y, family="binomial")[-1], X, y)
    assert found.p_value[1:].min() > 0.9 > 0.01 > found.p_value[0]
