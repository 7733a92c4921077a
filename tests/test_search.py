"""The search: what it visits is the whole grid's, and it stops neither early nor late."""

import warnings

import ncvrs
import numpy as np
import pytest
from ncvrs._base.calling import Bar
from ncvrs.estimators import NonconvexRegressorCV
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.model_selection import RepeatedKFold, TimeSeriesSplit
from support import datasets, problems
from test_storage import STORAGES, genotypes


def assert_leads(search, whole):
    """The search is, bit for bit, the start of the whole grid."""
    count = len(search.lambdas)
    for name in ("lambdas", "mean", "se"):
        assert_array_equal(getattr(search, name), getattr(whole, name)[:count])
    assert_array_equal(search.predictions, whole.predictions[:, :count])
    for name in ("coef", "intercept", "violation", "deviance"):
        assert_array_equal(getattr(search.path, name)[:count], getattr(whole.path, name)[:count])


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("p", [60, 300])
def test_it_stops_past_the_best_with_the_solutions_of_the_whole_grid(p, family, penalty):
    X, y = problems.simple(family, 150, p)
    options = {"family": family, "penalty": penalty, "folds": 5}
    search, whole = ncvrs.select(X, y, **options), ncvrs.cross_validate(X, y, **options)
    assert_leads(search, whole)
    assert (search.best_index, search.one_se_index) == (whole.best_index, whole.one_se_index)
    assert (
        problems.violation(search.path, X, y, {"family": family, "penalty": penalty}).max() < 2e-5
    )
    if len(search.lambdas) < len(whole.lambdas):
        assert (search.path.stop_reason, len(search.path)) == ("past_best", len(search.lambdas))
        assert search.mean[-1] > search.mean.min() + search.se[search.best_index] / 2
    else:
        assert (penalty, family, p) != ("mcp", "gaussian", 300)
        assert search.path.stop_reason in (whole.path.stop_reason, "past_best")


@pytest.mark.parametrize("patience", [1, 7, 30])
def test_with_small_models_it_waits_as_long_as_it_is_told(patience):
    X, y = problems.simple(n=24, p=16)
    whole = ncvrs.cross_validate(X, y, lambda_min_ratio=1e-4)
    search = ncvrs.select(X, y, lambda_min_ratio=1e-4, patience=patience)
    for last in range(100):
        best = whole.mean[: last + 1].argmin()
        bar = max(whole.mean[best] + 2 * whole.se[best], whole.mean[last - 1])
        if last - best >= patience and whole.mean[last] >= bar:
            break
    assert len(search.lambdas) == last + 1 < 100


def test_a_steep_rise_among_large_models_ends_it_sooner():
    cv = ncvrs.select(*problems.simple("cox", 500, 2000), family="cox")
    assert cv.path.stop_reason == "past_best"
    assert len(cv.lambdas) - 1 - cv.best_index < 20


def test_a_pair_that_tells_only_by_its_difference_is_waited_for():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 30))
    X[:, 2] = X[:, 1] + 0.05 * X[:, 2]
    cv = ncvrs.select(X, X[:, 0] + 20 * (X[:, 2] - X[:, 1]) + rng.standard_normal(400))
    assert {0, 1, 2} <= set(cv.best.selected)


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 20},
        {"folds": 90},
        {"folds": RepeatedKFold(n_splits=5, n_repeats=4, random_state=0)},
        {"folds": TimeSeriesSplit(3)},
        {"folds": [(np.arange(60), np.arange(60, 90))]},
        {"groups": np.arange(90) // 3},
        {"measure": "r2"},
        {"lambdas": np.geomspace(1, 0.01, 60)},
        {"solver": "lla", "n_lambdas": 40},
        {"l1_ratio": 0.5, "sample_weight": np.arange(90) % 3, "offset": np.cos(np.arange(90))},
    ],
    ids=lambda options: " ".join(options),
)
def test_with_other_options(options):
    X, y = problems.simple(n=90, p=70)
    search = ncvrs.select(X, y, **options)
    assert search.path.stop_reason == "past_best"
    assert_leads(search, ncvrs.cross_validate(X, y, **options))


@pytest.mark.parametrize("storage", STORAGES)
def test_on_every_storage(storage, tmp_path):
    X, y, _ = genotypes("gaussian")
    stored, expected = STORAGES[storage](X, tmp_path), ncvrs.select(X, y, folds=3, gamma=30)
    found = ncvrs.select(stored, y, folds=3, gamma=30)
    assert found.path.stop_reason == "past_best"
    assert_allclose(found.mean, expected.mean, rtol=1e-4)


@pytest.mark.parametrize("folds", [5, 20])
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_no_bit_depends_on_the_threads(family, folds):
    X, y = problems.simple(family, 200, 600)
    one, two = (ncvrs.select(X, y, family=family, folds=folds, n_jobs=k) for k in (1, 2))
    assert len(one.lambdas) == len(two.lambdas)
    assert_leads(one, two)


@pytest.mark.parametrize("seed", range(12))
def test_convexity_is_that_of_the_part_visited(seed):
    X, y = problems.simple(n=60, p=200, seed=seed, kind="equal")
    path = ncvrs.select(X, y, patience=1 + seed).path
    again = ncvrs.local_convexity(path, X, y)
    assert again.lambda_star == path.lambda_star


@pytest.mark.parametrize("folds", [10, 40])
def test_the_bar_only_rises(folds, monkeypatch):
    shares, show = [], Bar.show
    monkeypatch.setattr(Bar, "show", lambda *args: (shares.append(args[1]), show(*args)))
    X, y = problems.simple("binomial", 600, 4000)
    ncvrs.select(X, y, family="binomial", folds=folds, progress=True)
    shares = [share for share in shares if share is not None]
    assert shares == sorted(shares)
    assert all(0 <= share <= 1 for share in shares)


def one_large_effect():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 300))
    return X, X[:, :4] @ [50, 1, 1, -1] + 0.3 * rng.standard_normal(100)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize("folds", [10, 25])
def test_it_goes_on_past_a_grid_that_ends_too_soon(folds, penalty):
    X, y = one_large_effect()
    with pytest.warns(ncvrs.ConvergenceWarning, match="ends too soon.*ncvrs.select"):
        whole = ncvrs.cross_validate(X, y, penalty=penalty, folds=folds)
    cv = ncvrs.select(X, y, penalty=penalty, folds=folds)
    assert (whole.ends_too_soon, cv.ends_too_soon) == (True, False)
    assert {0, 1, 2, 3} <= set(cv.best.selected)
    assert cv.mean.min() < 0.16 < 3 < whole.mean.min()
    assert_array_equal(cv.mean[:100], whole.mean)
    assert_allclose(np.diff(np.log(cv.lambdas)), np.log(0.05) / 99)
    assert problems.violation(cv.path, X, y, {"penalty": penalty}).max() < 2e-5


@pytest.mark.parametrize("end", [{"lambda_min_ratio": 0.1}, {"lambdas": [40, 20, 10, 5]}])
def test_an_end_that_the_caller_chose_is_kept_and_remarked_on(end):
    cv = ncvrs.select(*one_large_effect(), **end)
    assert cv.ends_too_soon
    assert cv.lambdas[-1] > 0.099 * cv.lambdas[0]
    assert "Caution: The grid ends too soon" in cv.summary()


def test_a_ridge_term_does_not_swamp_an_outcome_in_small_units():
    X, y = load_diabetes(return_X_y=True)
    assert ncvrs.select(X, 1000 * y, l1_ratio=0.5).scores["r2"] > 0.47


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_it_ends_on_an_outcome_without_noise(penalty):
    X = problems.simple(p=200)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)
        cv = ncvrs.select(X, X[:, 0] - X[:, 9], penalty=penalty)
    assert_allclose(cv.best.coef[[0, 9]], [1, -1], rtol=1e-4)


@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
@pytest.mark.parametrize(
    ("name", "family"),
    [("prostate", "gaussian"), ("heart", "binomial"), ("lung", "cox"), ("riboflavin", "gaussian")],
)
def test_ordinary_data_draw_no_warning(name, family, penalty, shared):
    X, y, _ = datasets.load(name)
    for call in (ncvrs.select, ncvrs.cross_validate):
        assert not call(X, y, family=family, penalty=penalty).ends_too_soon


def test_the_other_calls_take_a_patience():
    X, y = problems.simple(p=100)
    expected = ncvrs.select(X, y, patience=9)
    assert len(expected.lambdas) < 100
    assert_array_equal(ncvrs.cross_validate(X, y, patience=9).mean, expected.mean)
    assert_array_equal(NonconvexRegressorCV(patience=9).fit(X, y).cv_.mean, expected.mean)
    assert_array_equal(ncvrs.select_gamma(X, y, gammas=[3], patience=9).cv.mean, expected.mean)
    assert len(ncvrs.select(X, y, patience=None).lambdas) == 100


@pytest.mark.parametrize("patience", [0, -1, 2.5, "long", True])
def test_a_patience_is_a_count(patience):
    with pytest.raises((TypeError, ValueError), match="patience must"):
        ncvrs.select(*problems.simple(), patience=patience)
