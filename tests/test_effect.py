"""Double selection, against two selections by hand and statsmodels."""

import matplotlib.pyplot as plt
import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from support import plink, problems, tables


def confounded(family, seed=0, n=400):
    """The dose has no effect. a and b predict it well and y weakly, and c predicts only y."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, 12)), columns=[*"abcdefghijkl"])
    X.insert(3, "dose", X.a + X.b + rng.standard_normal(n))
    return X, tables.outcome(family, 0.25 * (X.a + X.b).to_numpy() + X.c.to_numpy(), rng)


@pytest.mark.parametrize("groups", [None, np.arange(400) // 2])
def test_it_is_the_robust_refit_on_the_union_of_two_lassos(groups):
    X, y = confounded("gaussian")
    others, shared = X.drop(columns="dose"), {"penalty": "lasso", "groups": groups}
    union = {
        *ncvrs.select(X, y, penalty_factor={"dose": 0}, **shared).one_se.selected,
        *ncvrs.select(others, X.dose, **shared).one_se.selected,
    }
    found = ncvrs.effect(X, y, of="dose", groups=groups, level=0.9, tol=1e-9)
    assert {*found.adjusted_for} == union - {"dose"} >= {"a", "b", "c"}
    kind = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    theirs = sm.OLS(y, sm.add_constant(X[[*union]])).fit(
        **({"cov_type": "HC1"} if groups is None else kind)
    )
    (row,) = found.to_frame().itertuples()
    assert row.feature == "dose"
    assert_allclose([row.lower, row.upper], theirs.conf_int(0.1).loc["dose"], rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma", "cox"])
def test_no_effect_is_rarely_found(family):
    p_values = [
        ncvrs.effect(*confounded(family, seed), of="dose", family=family, folds=5)
        .tests()
        .p_value[0]
        for seed in range(40)
    ]
    assert np.sum(np.less(p_values, 0.05)) <= 5


def test_all_its_tables_have_that_feature_alone(tmp_path):
    X, y = confounded("binomial")
    X["dose"] = pd.cut(X.dose, [-9, -1, 1, 9], labels=["low", "middle", "high"])
    found = ncvrs.effect(X, y, of="dose", family="binomial", penalty_factor={"l": 0})
    assert {"a", "b", "c", "l"} <= {*found.adjusted_for}
    found.save(tmp_path / "saved")
    levels = ["dose[middle]", "dose[high]"]
    plt.switch_backend("agg")
    for table in (found, ncvrs.load(tmp_path / "saved")):
        assert table.adjusted_for == found.adjusted_for
        assert [*table.to_frame().feature] == levels
        assert table.tests()[["term", "df"]].to_numpy().tolist() == [["dose", 2]]
        assert np.isfinite(table.intervals.estimate).sum() == 2
        assert [text.get_text() for text in table.plot().get_yticklabels()] == levels
        summary = table.summary()
        assert "Reference levels: dose = low" in summary
        assert not any(words in summary for words in ("ignore", "intercept", "\nl "))
    plt.close("all")
    assert ncvrs.refit(found, X, y).adjusted_for is None

    recoded = X.assign(dose=X.dose.cat.reorder_categories(["high", "low", "middle"]))
    other = ncvrs.effect(recoded, y, of="dose", family="binomial", penalty_factor={"l": 0})
    assert other.adjusted_for == found.adjusted_for
    assert_allclose(other.tests().statistic, found.tests().statistic, rtol=1e-3)


def test_gaps_curves_copies_and_storages(tmp_path):
    X, y = confounded("gaussian")
    expected = ncvrs.effect(X, y, of="dose", tol=1e-9).intervals.upper[3]
    for stored in (sparse.csc_matrix(X), ncvrs.Imputed([X, X])):
        assert_allclose(ncvrs.effect(stored, y, of=3, tol=1e-9).intervals.upper[3], expected, 0.02)

    X.loc[::9, ["dose", "a"]] = np.nan
    found = ncvrs.effect(X, y + X.dose.fillna(0) ** 2, of="dose", missing="impute", splines="auto")
    assert "dose (missing)" in found.adjusted_for
    assert found.tests()[["kind", "df"]].to_numpy().tolist() == [["curved", 3]]
    rows = X.notna().all(axis=1)
    dropped = ncvrs.effect(X, y, of="dose", missing="drop").to_frame()
    assert_allclose(dropped.upper, ncvrs.effect(X[rows], y[rows], of="dose").to_frame().upper, 1e-3)

    counts = problems.design("snp", 400, 30, 0.8, np.random.default_rng(0))
    study = ncvrs.read_plink(plink.write(tmp_path / "set", counts))
    found = ncvrs.effect(study, y + counts[:, 5], of=study.feature_names[6])
    assert study.feature_names[5] in found.adjusted_for


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "doze"}, "of names 'doze', but no feature has that name; did you mean 'dose'"),
        ({"of": "site[b]"}, "only a part of 'site'"),
        ({"of": "one"}, "X column 'one' is constant"),
        ({"of": "twice"}, "X column 'twice' is a mix of other columns"),
        ({"interactions": "all"}, "X column 'dose' has no one effect if it interacts"),
        ({"bounds": ({"a": 0}, None)}, "bounds must be left out"),
        ({"family": "multinomial"}, "y has 3 classes, but an effect is for one outcome"),
        ({"keep_predictions": True}, "keep_predictions must be left out"),
        ({"level": 95}, "level must be above 0 and below 1"),
    ],
)
def test_a_wrong_request_is_refused_by_name(options, message):
    X, y = confounded("multinomial", n=99)
    X = X.assign(site=[*"abc"] * 33, one=1, twice=2 * X.c)
    with pytest.raises(ValueError, match=message):
        ncvrs.effect(X, y, **{"of": "dose"} | options)
