"""Choosing the penalty: the rule, what the candidates share, and what is said of the winner."""

import pickle
import re
import signal
import threading

import ncvrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from ncvrs import estimators
from ncvrs._base.calling import Bar
from numpy.testing import assert_allclose, assert_array_equal
from support import datasets, problems
from test_saving import assert_same
from test_storage import STORAGES, genotypes


def few_strong(family="gaussian", n=200, p=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    size = 3 if family == "poisson" else 1.5
    return X, problems.outcome(family, X[:, :4] @ [size, -size, size, -size], rng)


def many_weak(seed=0):
    rng = np.random.default_rng(seed)
    X = problems.design("chain", 150, 300, 0.6, rng)
    return X, problems.outcome("gaussian", 0.3 * X[:, :100] @ rng.standard_normal(100), rng)


def auto(X, y, **options):
    return ncvrs.select(X, y, penalty="auto", **options)


def alone(candidate, X, y, **options):
    """That penalty's own cross-validation, at the λs that it compared."""
    settings = {
        "penalty": candidate.penalty,
        "gamma": candidate.gamma,
        "lambdas": candidate.lambdas,
    }
    return ncvrs.cross_validate(X, y, **settings, **options)


def judged(cv, options):
    return options | {"penalty": cv.path.penalty, "gamma": cv.path.gamma}


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_mcp_wins_where_a_few_features_are_strong(family):
    X, y = few_strong(family, n=400)
    cv, lasso = auto(X, y, family=family), ncvrs.select(X, y, family=family, penalty="lasso")
    assert (cv.path.penalty, cv.best.penalty, cv.best.locally_convex) == ("mcp", "mcp", True)
    assert {0, 1, 2, 3} <= set(cv.best.selected)
    assert 2 * len(cv.best.support) < len(lasso.best.support)
    assert cv.mean[cv.best_index] < lasso.mean.min()
    assert problems.violation(cv.path, X, y, judged(cv, {"family": family})).max() < 2e-5
    [line] = [line for line in cv.summary().splitlines() if "won" in line]
    assert line.startswith(f"MCP (gamma={cv.path.gamma:g}) won: deviance ")
    assert line.endswith(f"{lasso.mean.min():.4g} with {len(lasso.best.support)} for the lasso")


@pytest.mark.parametrize("seed", range(3))
def test_the_lasso_wins_where_many_are_weak_and_is_its_own_search(seed):
    X, y = many_weak(seed)
    cv, lasso = auto(X, y), ncvrs.select(X, y, penalty="lasso")
    assert (cv.path.penalty, cv.path.gamma) == ("lasso", None)
    for name in ("lambdas", "mean", "se", "predictions", "fold_ids", "one_se_index"):
        assert_array_equal(getattr(cv, name), getattr(lasso, name))
    assert_array_equal(cv.path.coef, lasso.path.coef)
    assert re.search("The lasso (won|was kept)", cv.summary())


@pytest.mark.parametrize("seed", range(8))
def test_best_is_the_smallest_model_that_is_as_good_as_the_least_error(seed):
    X, y = many_weak(seed) if seed % 2 else problems.simple(n=100, p=60, seed=seed)
    cv = auto(X, y)
    least, sizes = cv.mean.argmin(), cv.path.n_nonzero[: len(cv.mean)]
    differences = (cv.predictions - y[:, None]) ** 2 - (
        cv.predictions[:, [least]] - y[:, None]
    ) ** 2
    paired = differences.std(axis=0, ddof=1) / np.sqrt(len(y))
    is_as_good = cv.mean - cv.mean[least] <= np.minimum(0.1 * cv.se[least], paired)
    assert is_as_good[cv.best_index]
    assert sizes[cv.best_index] == sizes[: least + 1][is_as_good[: least + 1]].min()
    assert cv.one_se_index <= cv.best_index <= least
    assert ("the smallest model" in cv.summary()) == (cv.best_index != least)


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("kind", ["chain", "equal"])
def test_each_candidate_is_its_penalty_on_the_same_folds_as_far_as_it_is_convex(kind, family):
    X, y = problems.simple(family, 120, 200, kind=kind, rho=0.7)
    cv = auto(X, y, family=family, tol=1e-8)
    assert [one.gamma for one in cv.candidates] in ([None, 3], [None, 3, 8])
    for candidate in cv.candidates:
        expected = alone(candidate, X, y, family=family, tol=1e-8)
        assert_allclose(candidate.mean, expected.mean, rtol=1e-4)
        assert_array_equal(candidate.n_nonzero, expected.path.n_nonzero)
        assert candidate.best_index == expected.best_index
        assert candidate.locally_convex.all()
        path = ncvrs.fit(X, y, family=family, penalty=candidate.penalty, gamma=candidate.gamma)
        assert candidate.lambdas[-1] > path.lambda_star


def test_a_larger_gamma_is_tried_only_where_the_first_stops_being_convex_too_soon():
    assert [one.gamma for one in auto(*few_strong(n=400)).candidates] == [None, 3]
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 1000))
    cv = auto(X, problems.outcome("gaussian", 0.7 * X[:, :18].sum(axis=1), rng))
    assert [one.gamma for one in cv.candidates] == [None, 3, 8]


def test_the_candidates_share_their_passes_over_x():
    X, y = few_strong(n=300, p=20_000)

    def passes(penalty):
        request = ncvrs._calls.fit.read_request(X, y, {"penalty": penalty, "n_jobs": 1})
        options = ncvrs._calls.cv.read_cv_options(
            X, request.data, 10, None, 0, "deviance", 20, True
        )
        return request.run(ncvrs._core.cross_validate, options).path.passes

    assert passes("auto") < passes("lasso") + passes("mcp")


@pytest.mark.parametrize("most", [None, 6])
@pytest.mark.parametrize("folds", [5, 20])
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_no_bit_depends_on_the_threads(family, folds, most):
    X, y = problems.simple(family, 200, 600, rho=0.8)
    options = {"family": family, "folds": folds, "max_features": most}
    one, two = (auto(X, y, n_jobs=k, **options) for k in (1, 2))
    assert_same(one.candidates, two.candidates)
    assert_array_equal(one.path.coef, two.path.coef)
    assert_array_equal(one.predictions, two.predictions)
    assert one.summary() == two.summary()


@pytest.mark.parametrize("most", [None, 2])
@pytest.mark.parametrize("storage", STORAGES)
def test_on_every_storage(storage, most, tmp_path):
    X, y, _ = genotypes("gaussian")
    options = {"folds": 3, "max_features": most}
    found, expected = auto(STORAGES[storage](X, tmp_path), y, **options), auto(X, y, **options)
    assert (found.path.penalty, found.path.gamma) == (expected.path.penalty, expected.path.gamma)
    assert_allclose(found.best.coef, expected.best.coef, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"feature_groups": np.arange(30) // 3},
        {"bounds": (-0.5, np.inf)},
        {"l1_ratio": 0.7},
        {"penalty_factor": np.arange(30) % 7 / 3},
        {"sample_weight": np.arange(150) % 3, "offset": np.cos(np.arange(150))},
        {"solver": "lla", "n_lambdas": 30},
        {"lambdas": np.geomspace(1, 0.01, 25)},
        {"standardize": False, "fit_intercept": False},
    ],
    ids=" ".join,
)
def test_with_the_options_of_a_fit(options):
    X, y = problems.simple(n=150, p=30)
    cv = auto(X, y, **options)
    assert cv.path.locally_convex[: len(cv.lambdas)].all()
    assert problems.violation(cv.path, X, y, judged(cv, options)).max() < 2e-5
    assert {10, 20} <= set(cv.best.selected)


@pytest.mark.parametrize(
    "options",
    [
        {"measure": "auc"},
        {"measure": "misclassification"},
        {"patience": None},
        {"patience": None, "folds": 25},
        {"folds": 40},
        {"folds": [(np.arange(200), np.arange(200, 300))]},
        {"groups": np.arange(300) // 3},
    ],
    ids=str,
)
def test_with_the_options_of_a_cross_validation(options):
    X, y = few_strong("binomial", 300, 20)
    cv = auto(X, y, family="binomial", **options)
    assert cv.best.locally_convex
    assert {0, 1, 2, 3} <= set(cv.best.selected)
    lasso = ncvrs.select(X, y, family="binomial", penalty="lasso", **options)
    assert_array_equal(cv.candidates[0].mean, lasso.mean)
    assert len(cv.candidates) > 1


@pytest.mark.parametrize("family", ["multinomial", "gaussian"])
def test_with_classes_and_several_outcomes(family):
    X, y = problems.with_outputs(family, 3, n=400, p=60)
    cv = auto(X, y, family=family)
    assert {0, 20, 40} <= set(cv.best.selected)
    assert cv.predictions.shape == (400, len(cv.lambdas), 3)
    assert problems.violation(cv.path, X, y, judged(cv, {"family": family})).max() < 2e-5


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
def test_mcp_must_win_by_a_margin_and_by_more_where_it_all_but_separates_the_classes():
    def row_deviances(cv, y):
        link = cv.predictions[:, cv.best_index].clip(-11.5, 11.5)
        return 2 * (np.logaddexp(0, link) - y * link)

    held_back = set()
    for seed in range(40):
        X, y = np.random.default_rng(seed).standard_normal((60, 20)), np.arange(60) % 2
        X[:, :2] += [1, 2.5][seed % 2] * y[:, None]
        cv = auto(X, y, family="binomial")
        lasso, *others = (alone(one, X, y, family="binomial") for one in cv.candidates)
        eligible = [lasso]
        for mcp in others:
            gains = row_deviances(lasso, y) - row_deviances(mcp, y)
            is_separated = mcp.path.deviance[mcp.best_index] < 0.25 * mcp.path.deviance[0]
            if gains.mean() > (2 if is_separated else 0.5) * gains.std(ddof=1) / np.sqrt(60):
                eligible.append(mcp)
            elif gains.mean() > 0:
                held_back.add(bool(is_separated))
        assert cv.path.gamma == min(eligible, key=lambda one: one.mean.min()).path.gamma
    assert held_back == {False, True}


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_panel_has_as_many_features_as_it_may_and_beats_the_lassos(family):
    X, y = few_strong(family, n=2300)
    cv = auto(X[:300], y[:300], family=family, max_features=4)
    assert (cv.path.penalty, [*cv.best.selected]) == ("mcp", [0, 1, 2, 3])
    assert all(one.n_nonzero.max() <= 4 for one in cv.candidates)
    assert cv.mean[cv.best_index] == cv.mean.min() < cv.candidates[0].mean.min()
    assert (
        problems.violation(cv.path, X[:300], y[:300], judged(cv, {"family": family})).max() < 2e-5
    )


def test_the_summary_says_whether_the_error_was_still_falling_at_the_cap():
    X, y = many_weak()
    assert "still falling at max_features=3" in auto(X, y, max_features=3).summary()
    X, y = few_strong()
    assert "still falling" not in auto(X, y, max_features=40).summary()
    assert "still falling" not in auto(X, y).summary()


@pytest.mark.filterwarnings("ignore:The best lambda")
def test_on_real_data_it_predicts_as_the_lasso_does_and_its_panel_far_better(shared):
    X, y, _ = datasets.load("riboflavin")
    errors = dict.fromkeys(("auto", "lasso", "auto 5", "lasso 5"), 0.0)
    for new in np.array_split(np.random.default_rng(0).permutation(len(y)), 8):
        for name in errors:
            penalty, _, most = name.partition(" ")
            rest = np.delete(X, new, axis=0), np.delete(y, new)
            cv = ncvrs.select(*rest, penalty=penalty, max_features=int(most) if most else None)
            errors[name] += np.sum((cv.predict(X[new]) - y[new]) ** 2)
    assert errors["auto"] < 1.25 * errors["lasso"]
    assert errors["auto 5"] < 0.9 * errors["lasso 5"]


def test_the_winner_serves_inference_and_comes_back_whole(tmp_path):
    X, y = few_strong()
    cv = auto(X, y)
    assert ncvrs.local_convexity(cv.path, X, y).lambda_star == 0
    assert ncvrs.refit(cv.one_se, X, y).to_frame()["feature"].tolist() == [0, 1, 2, 3]
    cv.save(tmp_path / "cv")
    for copy in (ncvrs.load(tmp_path / "cv"), pickle.loads(pickle.dumps(cv))):
        assert_same(copy, cv)
        assert copy.summary() == cv.summary()


def test_the_estimators_that_cross_validate_take_it():
    X, y = few_strong("binomial", 300, 20)
    fitted = estimators.NonconvexClassifierCV(penalty="auto", patience=20).fit(X, y)
    assert_array_equal(fitted.coef_[0], auto(X, y, family="binomial").best.coef)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (ncvrs.select, {"gamma": 3}, 'gamma must be left out for penalty "auto"'),
        (ncvrs.cross_validate, {"convexity": False}, 'convexity must be true for penalty "auto"'),
        (ncvrs.fit, {}, '"auto" .* only select and cross_validate'),
        (ncvrs.stability_selection, {}, '"auto" .* only select and cross_validate'),
        (ncvrs.select_gamma, {}, 'penalty must be MCP or SCAD.* not "auto"'),
    ],
)
def test_it_is_refused_by_name_where_it_means_nothing(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(*problems.simple(), penalty="auto", **options)


def test_the_bar_only_rises_and_a_signal_stops_it(monkeypatch):
    shares, show = [], Bar.show
    monkeypatch.setattr(Bar, "show", lambda *args: (shares.append(args[1]), show(*args)))
    X, y = problems.simple("binomial", 600, 4000)
    auto(X, y, family="binomial", progress=True)
    shares = [share for share in shares if share is not None]
    assert shares == sorted(shares)
    assert 0 < shares[-1] <= 1

    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        auto(X, y, family="binomial", folds=600)


@pytest.mark.parametrize(("measure", "best_of"), [("deviance", np.min), ("auc", np.max)])
def test_the_plot_has_each_candidates_best_at_each_size(measure, best_of):
    cv = auto(*few_strong("binomial"), family="binomial", measure=measure)
    ax = cv.plot_sizes(Figure().subplots())
    ax.figure.draw_without_rendering()
    for line, candidate in zip(ax.lines, cv.candidates, strict=False):
        assert_array_equal(line.get_xdata(), sizes := np.unique(candidate.n_nonzero))
        expected = [best_of(candidate.mean[candidate.n_nonzero == size]) for size in sizes]
        assert_array_equal(line.get_ydata(), expected)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:2] == ["lasso", "MCP (gamma=3)"]


def test_one_penalty_is_its_own_only_candidate():
    cv = ncvrs.select(*problems.simple(), penalty="scad", convexity=False)
    [candidate] = cv.candidates
    assert (candidate.penalty, candidate.gamma, candidate.locally_convex) == ("scad", 3.7, None)
    assert_array_equal(candidate.mean, cv.mean)
    assert "won" not in cv.summary()


@pytest.mark.parametrize("call", [ncvrs.cross_validate, ncvrs.select])
def test_the_advice_on_convexity_groups_categories_as_the_fit_did(call):
    X, y = problems.simple(n=60, p=100, rho=0.9)
    X = pd.DataFrame(X).add_prefix("x").assign(site=np.resize([*"abc"], 60))
    cv = call(X, y, gamma=1.1)
    advice = cv.summary().rpartition("To settle it: ")[2].partition(", with")[0]
    settled = eval(advice, {"ncvrs": ncvrs, "X": X, "y": y})
    assert (cv.best.locally_convex, settled.best.locally_convex) == (False, True)
    assert settled.path.feature_groups == cv.path.feature_groups
