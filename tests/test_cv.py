"""Cross-validation, against loops over separate fits."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics, model_selection
from support import problems

ERRORS = {
    "mse": lambda y, mean: (y - mean) ** 2,
    "mae": lambda y, mean: np.abs(y - mean),
    "deviance": lambda y, mean: -2 * np.log(np.where(y, mean, 1 - mean)),
    "misclassification": lambda y, mean: y != (mean > 0.5),
}
CONVEX = {"penalty": "lasso", "tol": 1e-10}


def by_hand(X, y, splits, lambdas, weight=None, offset=None, **options):
    """Each split's held-out rows and their linear predictors."""
    weight = np.ones(len(y)) if weight is None else weight
    offset = np.zeros(len(y)) if offset is None else offset
    for train, test in splits:
        rows = {"sample_weight": weight[train], "offset": offset[train]}
        path = ncvrs.fit(X[train], y[train], lambdas=lambdas, **rows, **options)
        yield test, path.predict(X[test], "link", offset[test])


def splits_of(fold_ids):
    return [(fold_ids != k, fold_ids == k) for k in np.unique(fold_ids)]


@pytest.mark.parametrize("p", [15, 300])
@pytest.mark.parametrize(
    ("family", "measure"),
    [("gaussian", "deviance"), ("gaussian", "mae"), *(("binomial", name) for name in ERRORS)],
)
def test_means_over_rows(family, measure, p):
    X, y = problems.simple(family, p=p)
    weight, offset = np.arange(len(y)) % 3, np.cos(np.arange(len(y)))
    options = {"family": family, **CONVEX}
    cv = ncvrs.cross_validate(
        X,
        y,
        folds=4,
        measure=measure,
        sample_weight=weight,
        offset=offset,
        n_lambdas=12,
        lambda_min_ratio=0.1,
        **options,
    )
    link = np.empty((len(y), 12))
    for test, values in by_hand(
        X, y, splits_of(cv.fold_ids), cv.lambdas, weight, offset, **options
    ):
        link[test] = values
    assert_allclose(cv.predictions, link, atol=1e-6)

    mean = link if family == "gaussian" else 1 / (1 + np.exp(-link))
    error = ERRORS["mse" if (family, measure) == ("gaussian", "deviance") else measure]
    errors, w, m = error(y[:, None], mean), weight / weight.sum(), np.count_nonzero(weight)
    assert_allclose(cv.mean, w @ errors, atol=1e-6)
    assert_allclose(cv.se, np.sqrt(w**2 @ (errors - w @ errors) ** 2 * m / (m - 1)), atol=1e-6)
    best = np.repeat(errors, weight, axis=0).mean(axis=0).argmin()
    assert cv.lambda_min == cv.best.lam == cv.lambdas[best]
    assert cv.lambda_1se == cv.one_se.lam == cv.lambdas[cv.mean <= cv.mean[best] + cv.se[best]][0]
    assert_array_equal(cv.predict(X, offset=offset), cv.best.predict(X, offset=offset))


def test_auc_is_averaged_over_folds_and_larger_is_better():
    X, y = problems.simple("binomial", kind="snp")
    weight = 1 + np.arange(len(y)) % 3
    cv = ncvrs.cross_validate(
        X, y, family="binomial", folds=5, measure="auc", sample_weight=weight, n_lambdas=9
    )
    areas = [
        [
            metrics.roc_auc_score(y[test], link, sample_weight=weight[test])
            for link in cv.predictions[test].T
        ]
        for _, test in splits_of(cv.fold_ids)
    ]
    assert_allclose(cv.mean, np.mean(areas, axis=0))
    assert_allclose(cv.se, np.std(areas, axis=0, ddof=1) / np.sqrt(5), atol=1e-12)
    assert cv.lambda_min == cv.lambdas[cv.mean.argmax()]
    assert cv.lambda_1se == cv.lambdas[cv.mean >= cv.mean.max() - cv.se[cv.mean.argmax()]][0]


def test_groups_stay_whole_and_errors_are_taken_across_folds():
    X, y = problems.simple()
    groups = np.array([f"family {i % 20}" for i in range(len(y))])
    cv = ncvrs.cross_validate(X, y, folds=5, groups=groups)
    assert len(set(zip(groups, cv.fold_ids, strict=True))) == 20
    errors = [
        ((y[test, None] - cv.predictions[test]) ** 2).mean(axis=0)
        for _, test in splits_of(cv.fold_ids)
    ]
    assert_allclose(cv.mean, np.mean(errors, axis=0))
    assert_allclose(cv.se, np.std(errors, axis=0, ddof=1) / np.sqrt(5))
    assert (
        ncvrs.cross_validate(X, y, folds=model_selection.GroupKFold(4), groups=groups).n_folds == 4
    )


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.KFold(3, shuffle=True, random_state=0),
        model_selection.TimeSeriesSplit(3),
        model_selection.RepeatedKFold(n_splits=6, n_repeats=3, random_state=0),
    ],
)
def test_splitters(splitter):
    X, y = problems.simple()
    cv = ncvrs.cross_validate(X, y, folds=splitter, n_lambdas=8, **CONVEX)
    results = list(by_hand(X, y, splitter.split(X), cv.lambdas, **CONVEX))
    errors = np.concatenate([(y[test, None] - link) ** 2 for test, link in results])
    assert_allclose(cv.mean, errors.mean(axis=0))
    held_out = np.isin(np.arange(len(y)), np.concatenate([test for test, _ in results]))
    assert_array_equal(cv.fold_ids >= 0, held_out)
    assert_array_equal(np.isfinite(cv.predictions[:, 0]), held_out)
    same = ncvrs.cross_validate(X, y, folds=splitter.split(X), n_lambdas=8, **CONVEX)
    assert_array_equal(same.mean, cv.mean)


def test_folds_by_label_and_leave_one_out():
    X, y = problems.simple(n=40)
    named = ncvrs.cross_validate(X, y, folds=[f"site {i:02}" for i in range(40)], **CONVEX)
    assert named.fold_ids.tolist() == list(range(40))
    assert_allclose(ncvrs.cross_validate(X, y, folds=40, **CONVEX).mean, named.mean)


def test_random_folds_are_seeded_even_and_stratified():
    X, _ = problems.simple(n=100, p=4)
    y = np.arange(100) < 3
    first, again, other = (
        ncvrs.cross_validate(X, y, family="binomial", penalty="lasso", seed=seed).fold_ids
        for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert np.any(first != other)
    assert np.bincount(first).tolist() == [10] * 10
    assert len(set(first[y])) == 3


@pytest.mark.parametrize("p", [15, 300])
@pytest.mark.parametrize("row", [0, 7])
def test_a_fold_is_standardised_on_its_own_rows(p, row):
    X, y = problems.simple(p=p)
    X[:, 1] = 0.1
    X[row, :2] = 1e8, 5
    folds, lambdas = np.arange(len(y)) % 3, [0.5, 0.2, 0.1]
    with pytest.warns(UserWarning, match=f"1e.08 at row {row}, column 0"):
        cv = ncvrs.cross_validate(X, y, folds=folds, lambdas=lambdas, **CONVEX)
    for test, link in by_hand(X, y, splits_of(folds), lambdas, **CONVEX):
        assert_allclose(cv.predictions[test], link, rtol=1e-6, atol=1e-6)


def test_a_choice_from_a_stump_draws_one_warning():
    X, y = problems.simple(n=300)
    with pytest.warns(ncvrs.ConvergenceWarning, match="is the last of the") as caught:
        cv = ncvrs.cross_validate(X, y, max_features=1)
    assert len(caught) == 1
    assert cv.predictions.shape == (300, len(cv.lambdas))
    assert cv.lambda_min == cv.lambdas[-1]


def test_the_summary_shows_both_choices():
    X, y = problems.simple()
    cv = ncvrs.cross_validate(X, y)
    *_, best, one_se = cv.summary().splitlines()
    assert best.endswith(f"at lambda={cv.lambda_min:.4g}")
    assert one_se.startswith("one_se shrinks the same features")
    cv = ncvrs.cross_validate(X, y, penalty="lasso")
    assert f"one_se has {len(cv.one_se.selected)} features" in cv.summary()


def test_the_summary_of_a_large_model_fits_on_a_screen():
    X = np.random.default_rng(0).standard_normal((400, 60))
    lines = ncvrs.select(X[:, 1:], X.sum(axis=1), penalty="auto").summary().splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
