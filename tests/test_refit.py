"""The unpenalised model on the selected features, and its table."""

import pickle
import re

import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from support import problems

PEERS = {
    "gaussian": lambda X, y: sm.OLS(y, sm.add_constant(X, False)).fit(),
    "binomial": lambda X, y: sm.Logit(y, sm.add_constant(X, False)).fit(disp=False),
    "poisson": lambda X, y: sm.Poisson(y, sm.add_constant(X, False)).fit(disp=False),
    "cox": lambda X, y: sm.PHReg(y[:, 0], X, y[:, 1]).fit(),
}
RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_table_is_that_of_statsmodels(family, tmp_path):
    X, y = problems.simple(family, 200, 300)
    model = ncvrs.fit(X, y, family=family, penalty="scad", l1_ratio=0.8, max_features=5)[-1]
    refit = ncvrs.refit(model, X, y, level=0.9, **{"dispersion": 1} if family == "poisson" else {})
    theirs = PEERS[family](X[:, model.support], y)
    table, count = refit.to_frame(), len(model.support)
    assert isinstance(refit, ncvrs.Model)
    assert_array_equal(refit.support, model.support)
    assert_allclose(table.coef, theirs.params[:count], rtol=1e-6)
    assert_allclose(table[["lower", "upper"]], theirs.conf_int(0.1)[:count], rtol=1e-5)
    assert_allclose(table.p_value, theirs.pvalues[:count], rtol=1e-4)
    text = refit.summary()
    assert sum("ignore the selection" in line for line in text.splitlines()) == 1
    assert "ignore the selection" in ncvrs.intervals(refit, X, y).summary()
    if family in RATIOS:
        ends = np.exp(theirs.conf_int(0.1)[:count])
        assert_allclose(table[["ratio_lower", "ratio_upper"]], ends, rtol=1e-5)
        assert f"{RATIOS[family]}  " in text
        assert "{:.4g} to {:.4g}".format(*ends[0]) in text

    refit.save(tmp_path / "refit")
    for copy in (ncvrs.load(tmp_path / "refit"), pickle.loads(pickle.dumps(refit))):
        assert copy.summary() == text
        assert_array_equal(copy.predict(X), refit.predict(X))
        assert_array_equal(copy.intervals.upper, refit.intervals.upper)


def clinic(n=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(60, 10, n), "income": rng.normal(4e4, 1e4, n)})
    X["site"], X["noise"] = rng.choice([*"abc"], n), rng.standard_normal(n)
    eta = (X.age - 60) / 10 - (X.income - 4e4) / 1e4 + 1.5 * (X.site == "c")
    return X, eta + rng.logistic(size=n) > 0


def test_other_rows_may_refit_a_model_with_a_category():
    X, y = clinic(600)
    refit = ncvrs.refit(ncvrs.select(X[:400], y[:400], family="binomial").one_se, X[400:], y[400:])
    coded = pd.get_dummies(X[400:].drop(columns="noise"), drop_first=True, dtype=float)
    assert_allclose(refit.support_coef, PEERS["binomial"](coded, y[400:]).params[:4], rtol=1e-6)
    assert [*refit.selected_groups] == ["age", "income", "site"]


def test_plots_per_standard_deviation_and_as_ratios():
    X, y = clinic()
    refit = ncvrs.refit(ncvrs.select(X, y, family="binomial").one_se, X, y)
    ends = np.array([refit.intervals.lower[:2], refit.intervals.upper[:2]])
    scale = X[["age", "income"]].std(ddof=0).to_numpy()
    for options, expected, label in [
        ({}, np.exp(ends), "odds ratio, with"),
        ({"standardize": True}, np.exp(ends * scale), "odds ratio per SD"),
        ({"standardize": True, "ratios": False}, ends * scale, "coefficient per SD"),
    ]:
        ax = refit.plot(**options)
        assert_allclose(np.array(ax.collections[0].get_segments())[:2, :, 0].T, expected)
        assert ax.get_xlabel().startswith(label)
        assert (ax.get_xscale() == "log") == ("ratio" in label)
        pyplot.close(ax.figure)
    assert_allclose(refit.intervals.to_frame(ratios=True).upper[:2], np.exp(ends[1]))
    assert "Estimates are odds ratios" in refit.intervals.summary(ratios=True)
    with pytest.raises(ValueError, match="ratios must be False for the gaussian"):
        ncvrs.refit(ncvrs.fit(X, 1.0 * y)[9], X, 1.0 * y).plot(ratios=True)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_model_without_features(family):
    X, y = problems.simple(family)
    model = ncvrs.fit(X, y, family=family)[0]
    refit = ncvrs.refit(model, X, y, variance="robust")
    assert (refit.selected, len(refit.to_frame())) == ({}, 0)
    assert_allclose(refit.predict(X), model.predict(X))
    assert "on 0 of 15 features" in refit.summary()


def test_bounds_and_several_outputs_have_a_fit_but_no_table():
    X, Y = problems.with_outputs("gaussian", 3)
    several = ncvrs.fit(X, Y).select("ebic")
    design = np.column_stack([np.ones(120), X[:, several.support]])
    assert_allclose(
        ncvrs.refit(several, X, Y).support_coef, np.linalg.lstsq(design, Y, rcond=None)[0][1:].T
    )
    bounded = ncvrs.fit(X, Y[:, 0], bounds=(-0.3, 0.3))[20]
    assert np.abs(ncvrs.refit(bounded, X, Y[:, 0]).coef).max() == 0.3
    for model, y in ((several, Y), (bounded, Y[:, 0])):
        assert "p-value" not in ncvrs.refit(model, X, y).summary().split()
        with pytest.raises(ValueError, match="intervals are not defined"):
            ncvrs.refit(model, X, y, level=0.9)
        with pytest.raises(ValueError, match="intervals are not defined"):
            ncvrs.refit(model, X, y).plot()


def test_separation_is_refused_or_has_no_finite_interval():
    X, y = problems.simple("binomial", 40, 200)
    with pytest.raises(ValueError, match=r"has no unpenalised fit.*separate the outcomes"):
        ncvrs.refit(ncvrs.fit(X, y, family="binomial", penalty="lasso")[-1], X, y)
    X, y = problems.simple("binomial", 200, 3)
    X[:, 2] = (y == 0) & (np.arange(200) < 40)
    model = ncvrs.fit(X, y, family="binomial", penalty="lasso")[50]
    for variance in ("model", "robust"):
        with pytest.warns(ncvrs.ConvergenceWarning, match="separates the outcomes"):
            refit = ncvrs.refit(model, X, y, variance=variance)
        assert refit.intervals.p_value[2] > 0.9 > 0.01 > refit.intervals.p_value[0]
        assert np.ptp(np.log(refit.plot().get_xlim())) < 30
        pyplot.close()


def test_rows_that_a_mix_of_features_separates_have_no_short_robust_interval():
    X, y = problems.simple("binomial", 200, 3)
    X[:, 1] = X[:, 1] > 0
    X[:, 2] = X[:, 1] + ((y == 0) & (np.arange(200) < 60))
    refit = ncvrs.refit(ncvrs.fit(X, y, family="binomial")[-1], X, y, variance="robust")
    assert not refit.separating
    assert refit.intervals.p_value[1:].min() > 0.9 > 0.01 > refit.intervals.p_value[0]


def test_few_rows_have_students_intervals_unless_sigma_is_given():
    X, y = problems.simple(p=2)
    model, theirs = ncvrs.fit(X, y)[-1], PEERS["gaussian"](X[:6], y[:6])
    refit, known = (
        ncvrs.refit(model, X[:6], y[:6], dispersion=given) for given in (None, theirs.scale)
    )
    assert_allclose(refit.to_frame()[["lower", "upper"]], theirs.conf_int()[:2])
    assert_allclose(refit.intervals.p_value, theirs.pvalues[:2])
    assert_allclose(known.intervals.upper - known.coef, 1.959964 * theirs.bse[:2], 1e-6)


@pytest.mark.parametrize("column", [lambda X: 2 * X[:, 0], lambda X: 7], ids=["copy", "constant"])
def test_a_selected_feature_that_is_left_out_is_named(column, tmp_path):
    X, y = problems.simple(p=3)
    model = ncvrs.fit(X, y, feature_names=[*"abc"])[-1]
    X[:, 1] = column(X)
    with pytest.warns(UserWarning, match="leaves out 1 selected feature: 'b'"):
        refit = ncvrs.refit(model, X, y)
    assert_allclose(refit.support_coef, PEERS["gaussian"](X[:, ::2], y).params[:2])
    refit.save(tmp_path / "refit")
    assert "leaves out 1 selected feature: 'b'" in ncvrs.load(tmp_path / "refit").summary()


def test_other_rows_may_lack_the_first_level_of_a_category():
    X, y = clinic()
    model, rows = ncvrs.select(X, y, family="binomial").one_se, X.site != "a"
    assert not ncvrs.refit(model, X, y).intervals.cautions
    [caution] = ncvrs.refit(model, X[rows], y[rows]).intervals.cautions
    assert "do not compare each level with a first one" in caution


@pytest.mark.parametrize("first", [50, 100], ids=["fewer", "others"])
def test_other_rows_have_strata_of_their_own(first):
    (X, y), strata = problems.simple("cox", 200, 3), np.repeat([*"abcd"], 50)
    model = ncvrs.fit(X[:100], y[:100], family="cox", strata=strata[:100])[-1]
    X, y, strata = (array[first : 2 * first] for array in (X, y, strata))
    refit = ncvrs.refit(model, X, y, strata=strata)
    theirs = sm.PHReg(y[:, 0], X, y[:, 1], strata=strata).fit()
    assert_allclose([refit.coef, refit.intervals.standard_error], [theirs.params, theirs.bse], 1e-5)
    with pytest.raises(ValueError, match="strata holds 'a', which the fit did not see"):
        refit.survival(X, [1], strata="a")


def test_ratios_near_one_and_levels_near_all_keep_their_digits():
    X, y = problems.simple("binomial", 400, 1)
    refit = ncvrs.refit(ncvrs.fit(1e6 * X, y, family="binomial")[-1], 1e6 * X, y, level=1 - 5e-8)
    exact = refit.intervals.estimate[0], refit.intervals.lower[0], refit.intervals.upper[0]
    for text in (refit.summary(), refit.intervals.summary(ratios=True)):
        shown = np.log([*map(float, re.findall(r"\b1\.0000\d+", text))])
        assert_allclose(shown, exact, atol=0.05 * np.ptp(exact))
        assert "99.999995% interval" in text
