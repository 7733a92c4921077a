"""Imputed copies, against stacking by hand, and against Rubin's rules on statsmodels' fits."""

import dask.array
import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from ncvrs import estimators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.model_selection import KFold
from support import tables

M = 5
GRID = {"penalty": "lasso", "n_lambdas": 10, "lambda_min_ratio": 0.05, "tol": 1e-9}


def copies(family, n=200):
    X, y = tables.with_gaps(family, n, 6, share=0.2)
    rng = np.random.default_rng(1)
    return [np.where(np.isnan(X), rng.normal(10, 3, X.shape), X) for _ in range(M)], y


@pytest.mark.parametrize("family", tables.FAMILIES)
@pytest.mark.parametrize("n", [200, 1500])
def test_copies_are_stacked_with_shared_weights_and_folds(family, n):
    each, y = copies(family, n)
    options = (
        GRID | {"family": family, "tol": 1e-7} | ({"ties": "breslow"} if family == "cox" else {})
    )
    cv = ncvrs.cross_validate(ncvrs.Imputed(each), y, **options)
    assert_array_equal(cv.fold_ids, ncvrs.cross_validate(each[0], y, **options).fold_ids)
    stacked = ncvrs.cross_validate(
        np.vstack(each),
        np.concatenate([y] * M),
        sample_weight=np.full(M * n, 1 / M),
        folds=np.tile(cv.fold_ids, M),
        groups=np.tile(np.arange(n), M),
        **options,
    )
    assert_allclose(cv.path.coef, stacked.path.coef, atol=1e-6)
    assert_allclose(
        [cv.mean, cv.se, cv.path.bic], [stacked.mean, stacked.se, stacked.path.bic], 1e-5
    )
    assert_allclose(cv.predictions, np.mean(np.split(stacked.predictions, M), axis=0), atol=1e-5)
    assert f"on {n} rows" in cv.summary()
    assert "5 imputed copies" in cv.summary()
    assert_allclose(cv.predict(ncvrs.Imputed(each)), np.mean([*map(cv.predict, each)], axis=0))


@pytest.mark.parametrize("family", tables.FAMILIES)
@pytest.mark.parametrize("weight_kind", ["counts", "sampling"])
def test_copies_that_all_agree_give_the_fit_of_one(family, weight_kind):
    """With Efron's rule, a row's copies must not count as ties."""
    X, y = tables.trial(family, 150)
    weight = np.random.default_rng(0).integers(1, 4, 150)
    options = GRID | {"family": family, "sample_weight": weight, "weight_kind": weight_kind}
    if family == "cox":
        y[:, 0] = y[:, 0].round(1)
    path, expected = (
        ncvrs.fit(T, y, splines="bili", **options) for T in (ncvrs.Imputed([X] * 3), X)
    )
    assert_allclose(path.coef, expected.coef, atol=1e-6)
    assert_allclose([path.aic, path.bic], [expected.aic, expected.bic], rtol=1e-7)
    assert path.select().lam == pytest.approx(expected.select().lam)


def fit_by_statsmodels(family, X, y, groups):
    """The estimates and their covariance, without the intercept."""
    if family == "cox":
        fitted = sm.PHReg(y[:, 0], X, y[:, 1], ties="efron").fit()
        return fitted.params, fitted.cov_params()
    kind = {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    model = (sm.OLS if family == "gaussian" else sm.Logit)(y, sm.add_constant(X))
    fitted = model.fit(**kind) if family == "gaussian" else model.fit(disp=0, **kind)
    return fitted.params[1:], fitted.cov_params()[1:, 1:]


@pytest.mark.parametrize(
    ("family", "groups"),
    [("gaussian", None), ("binomial", None), ("cox", None), ("binomial", np.arange(400) // 2)],
)
def test_a_refit_is_pooled_by_rubins_rules(family, groups, tmp_path):
    each, y = copies(family, 400)
    X = ncvrs.Imputed(each)
    model = ncvrs.fit(X, y, family=family, splines=[1], lambdas=0.001, tol=1e-10)[0]
    ncvrs.refit(model, X, y, groups=groups).save(tmp_path / "saved")
    pooled = ncvrs.load(tmp_path / "saved")
    fits = [
        fit_by_statsmodels(family, model.transform(copy).to_numpy(), y, groups) for copy in each
    ]
    estimates, covariances = map(np.array, zip(*fits, strict=True))
    within, between = covariances.mean(axis=0), (1 + 1 / M) * np.cov(estimates.T)
    assert_allclose(pooled.support_coef, estimates.mean(axis=0), rtol=1e-5)
    assert_allclose(pooled.covariance, within + between, rtol=1e-4, atol=1e-10)

    error = np.sqrt(np.diag(within + between))
    share = np.diag(between) / error**2
    freedom = (M - 1) / share**2
    if family == "gaussian":
        complete = len(y) - len(error) - 1
        freedom = 1 / (1 / freedom + (complete + 3) / (complete + 1) / complete / (1 - share))
    found, estimate = pooled.intervals, estimates.mean(axis=0)
    assert_allclose(
        found.upper[pooled.support], estimate + stats.t.ppf(0.975, freedom) * error, 1e-3
    )
    assert_allclose(
        found.p_value[pooled.support], 2 * stats.t.sf(abs(estimate / error), freedom), 2e-2
    )
    assert "pooled by Rubin's rules" in pooled.summary()

    if family != "gaussian":  # D1, for the curve
        curve = np.ix_([1, 6, 7], [1, 6, 7])
        increase = np.trace(between[curve] @ np.linalg.inv(within[curve])) / 3
        statistic = (
            estimate[[1, 6, 7]]
            @ np.linalg.solve(within[curve], estimate[[1, 6, 7]])
            / (1 + increase)
        )
        freedom = 4 + 8 * (1 + (1 - 2 / 12) / increase) ** 2
        test = pooled.tests().iloc[1]
        assert_allclose(
            [test.statistic, test.p_value], [statistic, stats.f.sf(statistic / 3, 3, freedom)], 1e-3
        )


@pytest.mark.parametrize("family", ["multinomial", "cox"])
def test_a_pooled_model_is_the_mean_of_the_copies(family):
    each, y = copies(family)
    model = ncvrs.fit(ncvrs.Imputed(each), y, family=family, **GRID)[-1]
    pooled = ncvrs.refit(model, ncvrs.Imputed(each), y)
    alone = [ncvrs.refit(model, copy, y) for copy in each]
    assert_allclose(
        pooled.predict(each[0], "link"),
        np.mean([m.predict(each[0], "link") for m in alone], 0),
        atol=1e-7,
    )
    if family == "cox":
        logs = [np.log(m.cumulative_hazard(each[0], [1])) for m in alone]
        assert_allclose(np.log(pooled.cumulative_hazard(each[0], [1])), np.mean(logs, 0), atol=0.01)


@pytest.mark.parametrize("store", [pd.DataFrame, sparse.csr_matrix, dask.array.from_array])
def test_copies_may_have_any_storage_and_any_kind_of_folds(store):
    each, y = copies("gaussian", 90)
    rows = {"offset": y / 3, "groups": np.arange(90) // 3}
    expected = ncvrs.cross_validate(
        ncvrs.Imputed(each), y, folds=np.arange(90) // 30, **rows, **GRID
    )
    cv = ncvrs.cross_validate(
        ncvrs.Imputed(map(store, each)), y, folds=KFold(3), **rows | {"groups": None}, **GRID
    )
    assert_allclose(cv.predictions, expected.predictions, atol=1e-6)


def test_frames_share_their_levels_and_remaining_gaps_are_treated():
    X, y = tables.trial(n=200)
    other = X.assign(arm=X.arm.mask(X.index < 3, "other"))[X.columns[::-1]]
    other.loc[5, "age"] = y[9] = np.nan
    cv = ncvrs.select(ncvrs.Imputed([X, other]), y, missing="drop", penalty="auto")
    assert "arm[other]" in cv.path.feature_names
    assert_array_equal(np.flatnonzero(cv.fold_ids < 0), [5, 9])
    with pytest.raises(ValueError, match=r"'age' \(1\), y \(1\)"):
        ncvrs.fit(ncvrs.Imputed([X, other]), y)


def test_an_estimator_predicts_the_mean_of_the_copies():
    each, y = copies("binomial")
    X = ncvrs.Imputed(each)
    fitted = estimators.NonconvexClassifierCV().fit(X, y)
    mean = np.mean([*map(fitted.predict_proba, each)], axis=0)
    assert_allclose([fitted.predict_proba(X), np.exp(fitted.predict_log_proba(X))], [mean] * 2)
    assert fitted.score(X, y) == np.mean(mean.argmax(axis=1) == y) > max(y.mean(), 1 - y.mean())


def test_what_cannot_allow_for_the_imputation_is_refused_by_name():
    each, y = copies("gaussian")
    X = ncvrs.Imputed(each)
    path = ncvrs.fit(X, y)
    for call, fitted in [
        (ncvrs.mfdr, path),
        (ncvrs.local_fdr, path[9]),
        (ncvrs.intervals, path[9]),
    ]:
        with pytest.raises(ValueError, match="Imputed copies, whose differences only refit"):
            call(fitted, X, y)
    with pytest.raises(ValueError, match="Imputed copies, whose differences only refit"):
        ncvrs.stability_selection(X, y)
    with pytest.raises(TypeError, match="transform takes one table"):
        path[9].transform(X)
    with pytest.raises(ValueError, match=r"y has shape \(1000,\), but X has shape \(200, 6\)"):
        ncvrs.fit(X, np.tile(y, M))
    with pytest.raises(
        ValueError, match=r"sample_weight has shape \(3,\), but X has shape \(200, 6\)"
    ):
        ncvrs.fit(X, y, sample_weight=[1, 2, 3])


def test_copies_that_are_not_alike_are_refused():
    X, y = tables.trial(n=60)
    for given, error, message in [
        (X, TypeError, "a list of completed tables, not a DataFrame"),
        ([X], ValueError, "at least two copies"),
        ([X, X[1:]], ValueError, r"copy 1 has shape \(59, 6\)"),
        ([X, X[::-1]], ValueError, "another index"),
        ([X, X.rename(columns={"age": "years"})], ValueError, "differ in 'age', 'years'"),
        ([X, X.astype({"score": "category"})], ValueError, "differ in 'score'"),
    ]:
        with pytest.raises(error, match=message):
            ncvrs.fit(ncvrs.Imputed(given), y)


def test_a_copy_that_still_has_a_gap_is_named_as_that():
    X, y = tables.with_gaps("gaussian", 40, 2)
    with pytest.raises(ValueError, match="copies of Imputed should be complete"):
        ncvrs.fit(ncvrs.Imputed([X, X]), y)
