"""P-values from many splits, against one split by hand and against the truth."""

import itertools
import pickle

import matplotlib.pyplot as plt
import ncvrs
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import problems, tables

QUICK = {"folds": 3, "n_lambdas": 15, "lambda_min_ratio": 0.05}


def test_classes_are_tested_by_the_likelihood_ratio():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 2))
    y = tables.outcome("multinomial", X @ [0.4, 0.5], rng)
    found = ncvrs.multi_split(X, y, family="multinomial", n_splits=9, lambdas=0, folds=2).p_value
    full, without = (sm.MNLogit(y, sm.add_constant(T)).fit(disp=0).llf for T in (X, X[:, 1]))
    # Half of the rows have about half of the statistic.
    assert_allclose(stats.chi2.isf(found[0] / 4, 2), full - without, rtol=0.15)


def test_the_p_values_of_one_split_are_those_of_some_half():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((22, 2))
    y = X @ [2, 1.5] + rng.standard_normal(22)
    groups = np.arange(22) % 6
    found = ncvrs.multi_split(
        X, y, n_splits=1, lambdas=0, groups=groups, folds=2, tol=1e-10
    ).p_value
    expected = []
    for chosen in map(list, itertools.combinations(range(6), 3)):
        rows = np.isin(groups, chosen)
        kind = {"cov_type": "cluster", "cov_kwds": {"groups": groups[rows]}}
        # Twice the median of one split, times the two that were selected.
        expected.append(4 * sm.OLS(y[rows], sm.add_constant(X[rows])).fit(**kind).pvalues[1:])
    assert np.isclose(expected, found, rtol=1e-4, atol=0).all(axis=1).sum() == 1


@pytest.mark.parametrize("family", tables.FAMILIES)
def test_true_features_are_found_and_no_others(family):
    found = []
    for rng in map(np.random.default_rng, range(4)):
        X = problems.design("chain", 300, 30, 0.5, rng)
        y = tables.outcome(family, 1.3 * (X[:, 0] - X[:, 10]), rng)
        found.append([*ncvrs.multi_split(X, y, family=family, n_splits=9, **QUICK).selected])
    assert found == [[0, 10]] * 4


def test_a_group_has_one_p_value_and_the_result_is_seeded():
    X, y = tables.trial(n=400)
    X.loc[::9, "age"] = np.nan
    options = QUICK | {"missing": "drop", "splines": "bili", "interactions": ("arm", "stage")}
    one, two = (ncvrs.multi_split(X, y, n_splits=6, n_jobs=count, **options) for count in (1, 2))
    assert_array_equal(one.p_value, two.p_value)
    assert (ncvrs.multi_split(X, y, n_splits=6, seed=1, **options).p_value != one.p_value).any()
    by_group = one.to_frame().groupby("group").p_value
    assert (by_group.nunique() == 1).all()
    assert {"age", "bili (curve)", "arm:stage"} <= {*by_group.min().loc[lambda p: p < 0.05].index}
    assert_allclose(one.p_value[one.frequency <= 0.5], 1)
    assert "bili (curve) " in pickle.loads(pickle.dumps(one)).summary()
    assert not one.cautions
    plt.switch_backend("agg")
    assert "arm:stage" in [text.get_text() for text in one.plot().get_yticklabels()]
    plt.close("all")


def test_imputed_copies_are_pooled():
    X, y = tables.with_gaps("gaussian", 200, 6)
    rng = np.random.default_rng(0)
    copies = [np.where(np.isnan(X), rng.normal(10, 3, X.shape), X) for _ in range(3)]
    found = ncvrs.multi_split(ncvrs.Imputed(copies), y, n_splits=5, **QUICK)
    assert [*found.selected] == [0, 1, 5]
    assert "pooled by Rubin's rules" in found.summary()


def test_it_says_what_may_mislead():
    X, _ = problems.simple("gaussian")
    found = ncvrs.multi_split(X, X[:, 0] + X[:, 1] > 0, family="binomial", n_splits=3, **QUICK)
    assert found.n_untested == 3
    assert (found.p_value == 1).all()
    assert "no finite fit" in found.cautions[0]
    found = ncvrs.multi_split(X, X[:, 0] + X[:, 14] ** 2, penalty="mcp", n_splits=3, **QUICK)
    assert "only one of two correlated features" in found.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_splits": 0}, "n_splits must be from 1"),
        ({"bounds": (0, None)}, "bounds must be left out"),
        ({"y": np.eye(120, 2)}, "y has 2 outcomes, but these p-values are for one"),
        (
            {"family": "multinomial", "variance": "robust"},
            "variance must be left out for 3 classes",
        ),
        ({"family": "binomial", "y": np.arange(120) == 0}, "y cannot be split in half"),
        ({"variance": "model", "groups": np.arange(120) // 2}, "variance must be"),
    ],
)
def test_a_wrong_request_is_refused_by_name(options, message):
    X = problems.simple("gaussian")[0]
    with pytest.raises(ValueError, match=message):
        ncvrs.multi_split(X, **{"y": np.digitize(X[:, 0] + X[:, 1] ** 2, [0, 1])} | options)
