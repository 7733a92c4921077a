"""Bad input is refused with a message that names the argument and the value."""

import re

import ncvrs
import numpy as np
import pytest
from support import problems

X, y = problems.simple(n=30, p=5)
LABELS = np.arange(30) % 2


def spoilt(array, value, *places):
    array = array.astype(float if isinstance(value, float) else object)
    for place in places:
        array[place] = value
    return array


def refused(message):
    return pytest.raises((ValueError, TypeError), match=re.escape(message))


BAD_FITS = [
    ({"X": spoilt(X, np.nan, (9, 1), (4, 3))}, "X holds NaN at row 4, column 3"),
    ({"X": spoilt(X, -np.inf, (0, 2)).astype("f4", order="F")}, "X holds -inf at row 0, column 2"),
    ({"X": spoilt(X, np.nan, (1, 2)), "sample_weight": 1 - LABELS}, "NaN at row 1, column 2"),
    ({"X": spoilt(X, None, (2, 1))}, "X holds None at row 2, column 1"),
    ({"X": spoilt(X, "1,5", (2, 1))}, "X holds '1,5' at row 2, column 1"),
    ({"X": np.ma.masked_equal(spoilt(X, 9.0, (3, 4)), 9)}, "X is masked at row 3, column 4"),
    ({"X": X + 0j}, "X must hold real numbers, not complex128"),
    ({"X": X.astype(str)}, "X must hold real numbers"),
    ({"X": X[:, 0]}, "X must have two dimensions, not shape (30,)"),
    ({"X": [[1, 2], [3]]}, "X must be rectangular"),
    ({"X": None}, "X must be an array, not NoneType"),
    ({"X": X[:0], "y": y[:0]}, "X has shape (0, 5)"),
    ({"X": X[:0], "y": y[:0], "family": "binomial"}, "X has shape (0, 5)"),
    ({"X": X[:, :0]}, "X has shape (30, 0)"),
    ({"X": X * 1e305}, "X column 0 varies on a scale outside"),
    ({"y": y[1:]}, "y has shape (29,), but X has shape (30, 5)"),
    ({"y": X, "family": "poisson"}, "y must have one dimension, not shape (30, 5)"),
    ({"y": spoilt(y, np.inf, 7)}, "y holds inf at row 7"),
    ({"y": np.full(30, 2.5)}, "y is constant: 2.5"),
    ({"y": y * 1e200}, "y or the offset varies on a scale outside"),
    ({"y": y * 1e-200}, "y or the offset varies on a scale outside"),
    ({"y": np.array(["a", "b"] * 15)}, "y must hold real numbers"),
    ({"y": np.ones(30, int), "family": "binomial"}, "y has one class (1)"),
    ({"y": LABELS, "sample_weight": LABELS, "family": "binomial"}, "y has one class (1)"),
    ({"y": np.arange(30) % 3, "family": "binomial"}, "y has 3 classes (0, 1, 2)"),
    ({"y": spoilt(LABELS, np.nan, 3), "family": "binomial"}, "y holds nan at row 3"),
    ({"y": spoilt(LABELS, "a", 3), "family": "binomial"}, "y mixes labels of types int and str"),
    ({"sample_weight": spoilt(LABELS, -1.0, 5)}, "sample_weight holds -1.0 at row 5"),
    ({"sample_weight": np.zeros(30)}, "sample_weight sums to 0.0"),
    ({"sample_weight": np.ones(3)}, "sample_weight has shape (3,), but X has shape (30, 5)"),
    ({"offset": spoilt(y, np.nan, 5)}, "offset holds NaN at row 5"),
    ({"offset": np.ones(3)}, "offset has shape (3,), but X has shape (30, 5)"),
    (
        {"family": "logit"},
        "one of 'gaussian', 'binomial', 'poisson', 'cox', 'multinomial', 'gamma', "
        "'negative_binomial', 'tweedie', 'huber', 'ordinal', 'fine_gray', not 'logit'",
    ),
    ({"penalty": "ridge"}, 'penalty must be one of "mcp", "scad", "lasso", "auto", not "ridge"'),
    ({"rescale": None}, "rescale must be a string, not None"),
    ({"gamma": 1}, "gamma must be finite and above 1 for MCP, not 1.0"),
    ({"gamma": 2, "penalty": "scad"}, "gamma must be finite and above 2 for SCAD, not 2.0"),
    ({"gamma": 3, "penalty": "lasso"}, "gamma must be left out for the lasso, not 3.0"),
    ({"gamma": "3"}, "gamma must be a number, not '3'"),
    ({"l1_ratio": 1e-300}, "l1_ratio must be at least 1e-100, not 1e-300"),
    ({"l1_ratio": 0}, "l1_ratio must be above 0 and at most 1, not 0.0"),
    ({"penalty_factor": [1, 1, -2, 1, 1]}, "penalty_factor holds -2.0 at column 2"),
    ({"penalty_factor": [1, np.nan, 1, 1, 1]}, "penalty_factor holds NaN at column 1"),
    ({"penalty_factor": [1]}, "penalty_factor has shape (1,), but X has shape (30, 5)"),
    ({"penalty_factor": {"age": 0}}, "penalty_factor names 'age'"),
    ({"lambdas": [1, -0.5]}, "lambdas holds -0.5 at position 1"),
    ({"lambdas": []}, "lambdas must be from 1 to 100000, not 0"),
    ({"lambdas": [1], "n_lambdas": 5}, "n_lambdas must be left out when lambdas is given"),
    ({"lambdas": [1], "lambda_min_ratio": 0.1}, "lambda_min_ratio must be left out"),
    ({"n_lambdas": 10**10}, "n_lambdas must be from 1 to 100000, not 10000000000"),
    ({"n_lambdas": 10**30}, "n_lambdas must be below 2**63"),
    ({"n_lambdas": 2.5}, "n_lambdas must be an integer, not 2.5"),
    ({"lambda_min_ratio": 1}, "lambda_min_ratio must be above 0 and below 1, not 1.0"),
    ({"max_features": -1}, "max_features must not be negative, but is -1"),
    ({"max_features": 1, "penalty_factor": [0] * 5}, "unpenalised features, 5, not 1"),
    ({"standardize": "no"}, "standardize must be True or False, not 'no'"),
    ({"tol": 0}, "tol must be at least 1e-14 and below 1, not 0.0"),
    ({"max_iter": 0}, "max_iter must be at least 1, not 0"),
    ({"n_jobs": 0}, "n_jobs must be at least 1, or None or -1 for all cores, not 0"),
    ({"standardise": True}, "standardise"),
]


@pytest.mark.parametrize("function", [ncvrs.fit, ncvrs.cross_validate])
@pytest.mark.parametrize(("arguments", "message"), BAD_FITS, ids=[case[1] for case in BAD_FITS])
def test_fitting(function, arguments, message):
    with refused(message):
        function(**{"X": X, "y": y} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "folds must be from 2 to the number of rows, 30, not 1"),
        ({"folds": 31}, "folds must be from 2 to the number of rows, 30, not 31"),
        ({"folds": 2.0}, "folds must be an integer, not 2.0"),
        ({"folds": [0, 1]}, "folds has shape (2,), but X has shape (30, 5)"),
        ({"folds": [4] * 30}, "number of folds must be at least 2, not 1"),
        ({"folds": spoilt(LABELS, np.nan, 2)}, "folds holds nan at row 2"),
        ({"folds": [([0, 1, 2], [2, 3])]}, "folds both trains on row 2 and holds it out"),
        ({"folds": [([0, 1], [30])]}, "folds names row 30, but X has 30 rows"),
        ({"folds": [([], [1, 2])]}, "folds leaves fold 0 no rows to train on"),
        ({"groups": LABELS}, "folds must be from 2 to the number of groups, 2, not 10"),
        ({"groups": LABELS, "folds": np.arange(30) % 3}, "which groups puts together"),
        ({"groups": [1]}, "groups has shape (1,)"),
        ({"seed": -1}, "seed must not be negative"),
        ({"measure": "rmse"}, 'measure must be one of "deviance"'),
        ({"measure": "auc"}, 'for this family, not "auc"'),
        ({"y": np.arange(30) == 0, "family": "binomial"}, "training rows whose y holds one class"),
        ({"y": LABELS, "family": "binomial", "folds": 30, "measure": "auc"}, "with both classes"),
        (
            {"y": X[:, 0] > 0, "family": "binomial", "lambdas": 0},
            "no value that every fold reached",
        ),
        ({"gama": 3}, "did you mean 'gamma'"),
    ],
)
def test_cross_validating(arguments, message):
    with refused(message):
        ncvrs.cross_validate(**{"X": X, "y": y} | arguments)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda path: path.predict(X), "offset is needed"),
        (lambda path: path[0].predict(X, offset=y[1:]), "offset has shape (29,)"),
        (lambda path: path.predict(X[:, 1:], offset=y), "(30, 4), but the model was fitted to 5"),
        (lambda path: path[0].predict(spoilt(X, np.nan, (1, 4)), offset=y), "row 1, column 4"),
        (lambda path: path.predict(X, "class", y), "kind must be one of 'response', 'link'"),
        (lambda path: path[0].residuals(X, spoilt(y, np.nan, 2), offset=y), "y holds NaN at row 2"),
        (lambda path: path.select("cv"), "criterion must be one of 'aic', 'bic', 'ebic', not 'cv'"),
        (lambda path: path.at(-1), "lam must be finite and at least 0, not -1"),
        (lambda path: path.at(0.1, X), "y is needed"),
        (lambda path: path.at(0.1, X, y), "offset is needed"),
        (lambda path: path.at(0.1, X[1:], y[1:], offset=y[1:]), "X has shape (29, 5)"),
        (lambda path: path[0.5], "index must be an integer, not 0.5"),
    ],
)
def test_using_a_path(use, message):
    path = ncvrs.fit(X, y, offset=LABELS)
    with refused(message):
        use(path)
