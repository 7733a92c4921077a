"""R², the customary scores, and one validation set, against formulas worked pair by pair."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics
from support import problems

HELD_OUT = np.arange(200, 300)
ONE_SET = {"folds": [(np.arange(200), HELD_OUT)], "n_lambdas": 8, "lambda_min_ratio": 0.05}


def in_order(first, second):
    return (1 + np.sign(first[:, None] - second)) / 2


@pytest.mark.parametrize("family", problems.FAMILIES[:3])
def test_r2_is_that_of_scikit_learn(family):
    (X, y), weight = problems.simple(family), 1 + np.arange(120) % 3
    options = {"family": family, "penalty": "lasso", "sample_weight": weight, "n_lambdas": 8}
    cv, mse = (ncvrs.cross_validate(X, y, measure=name, **options) for name in ("r2", "mse"))
    inverse = {"gaussian": np.array, "poisson": np.exp, "binomial": lambda x: 1 / (1 + np.exp(-x))}
    means = inverse[family](cv.predictions.T)
    assert_allclose(cv.mean, [metrics.r2_score(y, mean, sample_weight=weight) for mean in means])
    assert (cv.best_index, cv.one_se_index) == (mse.best_index, mse.one_se_index)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_scores_are_the_measures_at_the_best(family):
    X, y = problems.simple(family)
    options = {"family": family, "penalty": "lasso", "n_lambdas": 10}
    cv = ncvrs.cross_validate(X, y, **options)
    expected = {"binomial": ["misclassification", "auc"], "cox": ["concordance"]}
    assert list(cv.scores) == expected.get(family, ["r2"])
    for name, score in cv.scores.items():
        assert score == ncvrs.cross_validate(X, y, measure=name, **options).mean[cv.best_index]


def test_the_auc_of_one_set_has_the_error_of_delong():
    X, y = problems.simple("binomial", 300, kind="snp")
    cv = ncvrs.cross_validate(X, y, family="binomial", measure="auc", **ONE_SET)
    for link, mean, se in zip(cv.predictions[HELD_OUT].T, cv.mean, cv.se, strict=True):
        pairs = in_order(link[y[HELD_OUT] == 1], link[y[HELD_OUT] == 0])
        variance = sum(pairs.mean(axis=k).var(ddof=1) / pairs.shape[1 - k] for k in (0, 1))
        assert (mean, se) == pytest.approx((pairs.mean(), np.sqrt(variance)))


@pytest.mark.parametrize("size", [1, 4])
def test_the_concordance_of_one_set_has_the_error_of_the_jackknife(size):
    X, y = problems.simple("cox", 300)
    groups = {"groups": np.arange(300) // size} if size > 1 else {}
    cv = ncvrs.cross_validate(X, y, family="cox", measure="concordance", **ONE_SET, **groups)
    (time, event), link = y[HELD_OUT].T, cv.predictions[HELD_OUT, -1]
    compared = (time[:, None] < time) * event[:, None]

    def concordance(weight):
        return weight @ (compared * in_order(link, link)) @ weight / (weight @ compared @ weight)

    units = np.repeat(np.eye(100 // size), size, axis=1)
    slopes = [(concordance(1 + 1e-6 * u) - concordance(1 - 1e-6 * u)) / 2e-6 for u in units]
    assert cv.mean[-1] == pytest.approx(concordance(np.ones(100)))
    assert cv.se[-1] == pytest.approx(np.std(slopes, ddof=1) * np.sqrt(len(units)), rel=1e-5)


def test_the_cox_deviance_of_one_set_is_a_mean_over_its_events():
    X, y = problems.simple("cox", 300)
    cv = ncvrs.cross_validate(X, y, family="cox", **ONE_SET)
    (time, event), link = y[HELD_OUT].T, cv.predictions[HELD_OUT]
    terms = 2 * (np.log((time[:, None] <= time) @ np.exp(link)) - link)[event == 1]
    assert_allclose(cv.mean, terms.mean(axis=0))
    assert_allclose(cv.se, terms.std(axis=0, ddof=1) / np.sqrt(len(terms)))


@pytest.mark.parametrize(
    ("family", "measure", "message"),
    [
        ("binomial", "auc", "both classes"),
        ("cox", "deviance", "at least 2 events"),
        ("cox", "concordance", "outlasts an event"),
        ("poisson", "r2", "two different outcomes"),
    ],
)
def test_a_set_that_holds_too_little_is_refused(family, measure, message):
    X, y = problems.simple(family, 300)
    y[(HELD_OUT, 1) if family == "cox" else HELD_OUT] = 0
    with pytest.raises(ValueError, match=f"folds must hold out.*{message}"):
        ncvrs.select(X, y, family=family, measure=measure, **ONE_SET)
