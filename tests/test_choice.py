"""Ordinary data on which a wrong model could be chosen in silence."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import problems

GLMS = ("binomial", "poisson", "cox")


def without_events(family, y, rows):
    y = y.copy()
    y[(rows, 1) if family == "cox" else rows] = 0
    return y


def test_one_small_clinic_does_not_decide_the_cross_validation():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((300, 40))
    y = rng.random(300) < 1 / (1 + np.exp(-X[:, 1:4] @ [0.6, -0.6, 0.6]))
    X[:, 0], y[:8] = np.arange(300) < 8, np.arange(8) == 0
    cv = ncvrs.cross_validate(X, y, family="binomial", penalty_factor=np.arange(40) > 0)
    assert {1, 2, 3} <= set(cv.best.selected)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", GLMS)
def test_a_fold_without_a_finite_coefficient_has_a_bounded_effect(family, seed):
    # The clinic has one event. The fold that holds it out would call that impossible.
    X, y = problems.simple(family, 400, 30, seed)
    X[:, 1] = np.arange(400) < 8
    y = without_events(family, y, slice(8))
    y[0] = (np.median(y[:, 0]), 1) if family == "cox" else 1
    options = {"family": family, "penalty_factor": np.arange(30) != 1}
    loose, tight = (ncvrs.select(X, y, tol=tol, **options) for tol in (1e-6, 1e-9))
    assert {0, 10, 20} <= set(loose.best.selected)
    assert loose.mean.min() == pytest.approx(tight.mean.min(), rel=0.01)


@pytest.mark.parametrize("family", GLMS)
def test_one_wild_held_out_row_does_not_decide_the_curve(family):
    X, y = problems.simple(family, 3000, 12)
    options = {"family": family, "folds": [(np.arange(500), np.arange(500, 3000))]}
    y[-1] = (y[:, 0].max(), 0) if family == "cox" else 0
    plain = ncvrs.cross_validate(X, y, **options)
    X[-1, 0] = 1e4
    with pytest.warns(UserWarning, match="10000 at row 2999, column 0"):
        wild = ncvrs.cross_validate(X, y, lambdas=plain.lambdas, **options)
    assert_allclose(wild.mean, plain.mean, rtol=0.1)
    assert wild.mean.min() < wild.mean[:10].min()


def trial(family):
    """Nobody who took the drug had an event."""
    X, y = problems.simple(family, 300, 3)
    frame = pd.DataFrame({"age": X[:, 0], "drug": np.arange(300) < 60})
    return frame, without_events(family, y, slice(60))


@pytest.mark.filterwarnings("ignore::ncvrs.ConvexityWarning")
@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("call", [ncvrs.select, ncvrs.cross_validate, ncvrs.select_gamma])
def test_a_coefficient_without_a_finite_value_is_named(call, family):
    # At the top of its ladder, γ would still shrink the drug's coefficient.
    ladder = {"gammas": [5, 3]} if call is ncvrs.select_gamma else {}
    with pytest.warns(ncvrs.ConvergenceWarning) as caught:
        found = call(*trial(family), family=family, **ladder)
    assert any("'drug' separates" in str(warning.message) for warning in caught)
    assert getattr(found, "cv", found).best.separating == ("drug",)
    assert "'drug' separates" in found.summary()


@pytest.mark.parametrize("family", GLMS)
def test_so_it_is_by_a_criterion_and_not_where_the_lasso_shrinks_it(family):
    X, y = trial(family)
    with pytest.warns(ncvrs.ConvergenceWarning, match="'drug' separates"):
        ncvrs.fit(X, y, family=family).select()
    lasso = ncvrs.select(X, y, family=family, penalty="lasso").best
    assert (lasso.separating, lasso.selected["drug"] < 0) == ((), True)


@pytest.mark.parametrize("family", GLMS)
def test_one_event_gives_it_a_finite_value(family):
    X, y = trial(family)
    y[0] = (np.median(y[:, 0]), 1) if family == "cox" else 1
    assert ncvrs.fit(X, y, family=family).select().separating == ()


@pytest.mark.parametrize("family", GLMS)
def test_the_first_level_of_a_category_may_be_the_one_without_events(family):
    X, y = trial(family)
    X["drug"] = np.where(X["drug"], "a", np.resize(["b", "c"], 300))
    with pytest.warns(ncvrs.ConvergenceWarning, match="drug.*separate"):
        ncvrs.select(X, y, family=family, penalty_factor={"drug": 0})


def shares(rng, dtype):
    return rng.dirichlet(np.ones(5), 100).astype(dtype).sum(axis=1)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csc_array, pd.DataFrame])
@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize(("dtype", "size"), [(float, 1), (float, -3e9), (np.float32, 1)])
@pytest.mark.parametrize("p", [6, 150])
def test_a_column_that_is_constant_but_for_rounding_is_constant(p, dtype, size, family, form):
    X, y = problems.simple(family, 100, p)
    X = X.astype(dtype)
    X[:, 1] = size
    exact = ncvrs.cross_validate(form(X), y, family=family, penalty="lasso", folds=3, n_lambdas=20)
    X[:, 1] = size * shares(np.random.default_rng(0), dtype) * (1 + 1e-9 * (size < 0))
    assert np.ptp(X[:, 1]) > 0
    cv = ncvrs.cross_validate(form(X), y, family=family, penalty="lasso", folds=3, n_lambdas=20)
    assert not cv.path.coef[:, 1].any()
    assert_allclose(cv.mean, exact.mean, rtol=1e-3)


@pytest.mark.parametrize("p", [6, 150])
def test_it_may_be_so_in_one_fold_only(p):
    X, y = problems.simple(n=100, p=p)
    X[:, 1] = shares(np.random.default_rng(0), float)
    X[0, 1] = 2
    assert np.abs(ncvrs.cross_validate(X, y, penalty="lasso").predictions).max() < 10


@pytest.mark.parametrize("start", [1.7e9, 1.7e15, 0.5 + 1e9])
def test_a_small_real_spread_about_a_large_mean_is_kept(start):
    steps = np.arange(100) % 7.0
    path = ncvrs.fit((start + steps)[:, None], 2 * steps + np.cos(np.arange(100)) / 100)
    assert path.coef[-1, 0] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("groups", [None, np.arange(120) // 4])
def test_the_scale_of_the_weights_changes_no_standard_error(family, groups):
    X, y = problems.simple(family)
    options = {"family": family, "penalty": "lasso", "groups": groups}
    options |= {"ties": "breslow"} if family == "cox" else {}
    small, large = (
        ncvrs.cross_validate(X, y, sample_weight=scale * (1 + np.arange(120) % 3), **options)
        for scale in (1, 400)
    )
    assert_allclose(large.se, small.se, rtol=1e-3)
    assert large.one_se_index == small.one_se_index


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_a_criterion_that_picks_the_overfitted_end_says_so(criterion):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 2000))
    path = ncvrs.fit(X, X[:, 0] + rng.standard_normal(60))
    with pytest.warns(UserWarning, match=r'overfitted end.*ncvrs.select.*select\("ebic"\)'):
        path.select(criterion)
    assert "AIC and BIC picked the overfitted end" in path.summary()
    assert list(path.select("ebic").selected) == [0]


@pytest.mark.parametrize("family", GLMS)
def test_so_it_does_in_every_family(family):
    X, y = problems.simple(family, 80, 1000)
    # Further down, a Poisson model has fitted all its noise, and AIC turns back.
    path = ncvrs.fit(X, y, family=family, lambda_min_ratio=0.15 if family == "poisson" else None)
    with pytest.warns(UserWarning, match="AIC picked the overfitted end"):
        path.select("aic")


def test_the_whole_model_is_no_overfit_among_many_rows():
    X = problems.simple(n=300, p=10)[0]
    path = ncvrs.fit(X, X.sum(axis=1) + np.cos(np.arange(300)), penalty="lasso")
    assert path.select("aic").lam == path.lambdas[-1]


def test_new_rows_keep_the_event_coding_of_the_fit(tmp_path):
    X, y = problems.simple("cox", 200, 3)
    y[:, 1] += 1
    censored, model = y[:, 1] == 1, ncvrs.fit(X, y, family="cox")[-1]
    model.save(tmp_path / "model")
    for version in (model, ncvrs.load(tmp_path / "model")):
        found = version.residuals(X[censored], y[censored])
        assert_allclose(found, model.residuals(X, y)[censored])
    # Rows whose own coding is plain are read in it.
    assert_array_equal(model.residuals(X, y - [0, 1]), model.residuals(X, y))


def test_columns_with_two_levels_of_names_take_factors():
    X, y = problems.simple(n=50, p=4)
    X = pd.DataFrame(X, columns=pd.MultiIndex.from_product([["lab", "gene"], ["a", "b"]]))
    for factors in (pd.Series([1, 0, 1, 1], X.columns)[::-1], {("lab", "b"): 0}):
        assert_array_equal(ncvrs.fit(X, y, penalty_factor=factors).coef[0] != 0, [0, 1, 0, 0])
