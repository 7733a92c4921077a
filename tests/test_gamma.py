"""The hybrid choice of γ."""

import ncvrs
import numpy as np
import pytest
from support import datasets, problems

LADDER = [100, 50, 30, 20, 15, 10, 7, 5, 4, 3, 2.5, 2, 1.5]


@pytest.mark.usefixtures("shared")
@pytest.mark.parametrize(
    ("name", "family", "gamma"), [("golub", "binomial", 30), ("prostate", "gaussian", 2.5)]
)
def test_the_choices_on_ncvregs_paths(name, family, gamma):
    X, y, _ = datasets.load(name)
    assert ncvrs.select_gamma(X, y, family=family).gamma == gamma


def test_sparse_genetic_signals_allow_the_smallest_gamma():
    X, y = problems.simple("binomial", n=800, p=532, kind="snp", rho=0.8)
    assert ncvrs.select_gamma(X, y, family="binomial", lambda_min_ratio=0.2).gamma == 1.5


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize(("penalty", "criterion"), [("mcp", "bic"), ("scad", "aic")])
def test_the_search_is_the_rule_applied_by_hand(family, penalty, criterion):
    X, y = problems.simple(family, n=200, rho=0.85)
    options = {"family": family, "penalty": penalty}
    search = ncvrs.select_gamma(X, y, criterion=criterion, folds=4, seed=3, **options)

    tried, chosen = [], LADDER[0]
    for gamma in LADDER[: 11 if penalty == "scad" else 13]:
        path = ncvrs.fit(X, y, gamma=gamma, **options)
        lam = path.select(criterion).lam
        tried.append((gamma, lam, path.lambda_star, lam > path.lambda_star))
        if lam <= path.lambda_star:
            break
        chosen = gamma
    assert [(t.gamma, t.lam, t.lambda_star, t.passed) for t in search.trials] == tried
    assert search.gamma == chosen
    cv = ncvrs.cross_validate(X, y, gamma=chosen, folds=4, seed=3, **options)
    assert np.array_equal(search.cv.mean, cv.mean)
    verdicts = [
        line for line in search.summary().splitlines() if "passes" in line or "fails" in line
    ]
    assert [float(line.split()[0]) for line in verdicts] == [row[0] for row in tried]


def test_the_first_gamma_is_kept_with_a_warning_if_it_fails():
    X, y = problems.simple(n=40, p=200)
    with pytest.warns(ncvrs.ConvexityWarning, match="No gamma passed") as caught:
        search = ncvrs.select_gamma(X, y, gammas=[1.5, 2, 2])
    assert caught[0].filename == __file__
    assert (search.gamma, len(search.trials)) == (2, 1)


@pytest.mark.filterwarnings("ignore::ncvrs.ConvexityWarning")
def test_the_result_says_when_bic_runs_to_the_end():
    X, y = problems.simple(n=60, p=1000)
    search = ncvrs.select_gamma(X, y)
    assert search.trials[-1].overfits
    assert "BIC picked the end of the path" in search.summary()
    assert not ncvrs.select_gamma(X, y, criterion="ebic").trials[0].overfits
    assert "Caution" not in ncvrs.select_gamma(X[:, :9], y).summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "lasso"}, "the lasso has no gamma"),
        (
            {"gammas": [5, 2], "penalty": "scad"},
            "each of gammas must be .* above 2 for SCAD, not 2.0",
        ),
        ({"gammas": [3, np.nan]}, "each of gammas must be finite"),
        ({"gammas": []}, "gammas must be at least one value"),
        ({"gamma": 3}, "gamma must be left out, not 3"),
        ({"convexity": False}, "convexity must be true"),
        ({"criterion": "cv"}, 'criterion must be one of "aic", "bic", "ebic"'),
        ({"folds": 1}, "folds must be from 2"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.select_gamma(*problems.simple(), **options)


def test_by_cross_validation_the_best_convex_model_is_kept():
    X, y = problems.simple(n=100, p=1000, kind="equal")
    search = ncvrs.select_gamma(X, y, criterion="cross_validation", gammas=[100, 15, 2, 1.01])
    each = {gamma: ncvrs.select(X, y, gamma=gamma) for gamma in (100, 15, 2, 1.01)}
    assert [t.passed for t in search.trials] == [cv.best.locally_convex for cv in each.values()]
    assert not all(trial.passed for trial in search.trials)
    errors = {gamma: cv.mean.min() for gamma, cv in each.items() if cv.best.locally_convex}
    assert (search.gamma, search.cv.mean.min()) == min(errors.items(), key=lambda item: item[1])
