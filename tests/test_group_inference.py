"""Error rates and intervals, with groups for features."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import certify, certify_groups, problems

LABELS = np.arange(60) // 4


def factors(family, seed, n=400, count=60):
    """Unbalanced factors of five levels, of which the first five have effects."""
    rng = np.random.default_rng(seed)
    levels = rng.choice(5, (n, count, 1), p=[0.4, 0.25, 0.15, 0.12, 0.08])
    X = 1.0 * (levels == np.arange(1, 5)).reshape(n, -1)
    effects = rng.normal(0, 1.5 if family == "poisson" else 0.8, 20)
    return X, problems.outcome(family, X[:, :20] @ effects, rng)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_an_mfdr_of_a_tenth_gives_few_noise_groups(family):
    counts = np.zeros(2)
    for seed in range(25):
        X, y = factors(family, seed)
        options = {"feature_groups": np.arange(240) // 4, "max_features": 80, "n_lambdas": 50}
        path = ncvrs.fit(X, y, family=family, lambda_min_ratio=0.1, convexity=False, **options)
        chosen = ncvrs.mfdr(path, X, y).select(0.1).selected_groups
        counts += sum(label >= 5 for label in chosen), len(chosen)
    assert counts[1] > 60
    assert counts[0] <= 0.15 * counts[1]


def test_the_expected_number_of_noise_groups_is_a_sum_of_chi_squares():
    X, y = problems.simple(n=200, p=60)
    path = ncvrs.fit(X, y, feature_groups=LABELS, n_lambdas=20, lambda_min_ratio=0.05)
    found, variance = ncvrs.mfdr(path, X, y), path.deviance / (199 - path.n_nonzero)
    assert_array_equal(found.n_selected, path.n_nonzero // 4)
    expected = 15 * stats.chi2.sf(200 * 4 * path.lambdas**2 / variance, 4)
    assert_allclose(found.expected_false, np.minimum(expected, found.n_selected), rtol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_shuffles_count_groups_too(family):
    X, y = factors(family, 0, count=15)
    path = ncvrs.fit(X, y, family=family, feature_groups=LABELS, n_lambdas=20, lambda_min_ratio=0.1)
    analytic, shuffled = (
        ncvrs.mfdr(path, X, y, method=method) for method in ("analytic", "permutation")
    )
    k = np.argmax(analytic.expected_false > 1)
    assert 0.4 < shuffled.expected_false[k] / analytic.expected_false[k] < 2.5


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_group_has_one_z_and_its_intervals_come_from_a_step_with_the_model(family):
    X, y = problems.simple(family, 300, 60)
    model = ncvrs.fit(X, y, family=family, feature_groups=LABELS, max_features=12)[-1]
    outcome, eta = certify.Outcome(family, y), model.predict(X, "link")
    Z, scale = certify.unit_columns(X, outcome.weight)
    residual = outcome.residual_and_curvature(eta)[0]
    sigma = np.sqrt(residual @ residual / (299 - len(model.support))) ** (family == "gaussian")
    evidence, intervals = ncvrs.local_fdr(model, X, y), ncvrs.intervals(model, X, y)
    assert len(model.support) == 12
    for in_group in (np.equal(LABELS, label) for label in range(15)):
        information = outcome.hessian(eta, Z[:, in_group], has_intercept=False)
        step = np.linalg.solve(information, residual @ Z[:, in_group] / 300)
        estimate = model.coef[in_group] * scale[in_group] + step
        tail = stats.chi2.sf(300 * estimate @ information @ estimate / sigma**2, 4)
        if family == "cox":
            wider = information + (Z[:, in_group].T * residual) @ Z[:, in_group] / 900
            score = information @ estimate
            tail = max(tail, stats.chi2.sf(300 * score @ np.linalg.solve(wider, score), 4))
        assert_allclose(evidence.z[in_group], stats.norm.isf(tail / 2), rtol=1e-6)
        assert np.ptp(evidence.fdr[in_group]) == 0
        used = in_group | (model.coef != 0)
        inverse = np.linalg.inv(300 * outcome.hessian(eta, Z[:, used]))
        variances = np.diag(inverse)[in_group[used]]
        estimate = (model.coef * scale)[in_group] + inverse[in_group[used]] @ (
            residual @ Z[:, used]
        )
        upper = (estimate + stats.norm.isf(0.025) * sigma * np.sqrt(variances)) / scale[in_group]
        assert_allclose(intervals.upper[in_group], upper, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_rare_levels_do_not_make_a_noise_factor_significant(family):
    found = 0
    for rng in map(np.random.default_rng, range(10)):
        X = pd.DataFrame({f"f{j}": pd.Categorical(rng.geometric(0.35, 300)) for j in range(30)})
        y = problems.outcome(family, 2 * (age := rng.standard_normal(300)), rng)
        X["age"], options = age, {"n_lambdas": 20, "lambda_min_ratio": 0.15}
        model = ncvrs.fit(X, y, family=family, feature_groups="auto", **options).select("bic")
        table = ncvrs.local_fdr(model, X, y).to_frame()
        assert table.fdr.iloc[-1] < 0.01
        found += table.group[table.fdr < 0.1].nunique() - 1
    assert found <= 6


def test_local_fdr_does_not_depend_on_the_coding():
    X, y = factors("binomial", 1, count=15)
    other = np.column_stack([X, 1 - X[:, :4].sum(axis=1)])
    z = []
    for x, labels in ((X, LABELS), (other, [*LABELS, 0])):
        path = ncvrs.fit(x, y, family="binomial", feature_groups=labels, lambdas=0.03, tol=1e-10)
        z.append(ncvrs.local_fdr(path[0], x, y).z[:60])
        assert np.isfinite(ncvrs.intervals(path[0], x, y).upper).all()
    assert_allclose(*z, rtol=1e-6)
    assert certify_groups.Bases(other, labels, np.full(400, 1 / 400)).rank[0] == 4


def test_stability_selection_counts_groups():
    X, y = problems.simple(n=300, p=60)
    found = ncvrs.stability_selection(X, y, feature_groups=LABELS, expected_false=1.2, n_pairs=10)
    assert (found.q, found.bound, [*found.selected_groups]) == (3, 9 / (0.5 * 15), [0, 5, 10])
    assert_allclose(found.frequency.sum(), 3 * 4)
    assert "3 of 15 groups" in repr(found)


def test_other_data_are_refused():
    X, y = problems.simple(p=60)
    path = ncvrs.fit(X, y, feature_groups=LABELS, max_features=12)
    X[:, 57] = X[:, 56] + 0.01 * y
    with pytest.raises(ValueError, match="not the data of this fit"):
        ncvrs.mfdr(path, X, y)
