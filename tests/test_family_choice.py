"""What is particular to one further family: its parameter, its input, and the advice to take it."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs.families import FineGray, Huber, NegativeBinomial, Tweedie
from numpy.testing import assert_allclose, assert_array_equal
from support import problems

N, TRUE = 300, [0, 5, 10]
SETS = np.arange(N) // problems.SET_SIZE
X = problems.simple(n=N)[0]
Y = {name: problems.simple(name, n=N)[1] for name in ("gaussian", "binomial", "poisson", "cox")}
Y |= {name: problems.simple(name, n=N)[1] for name in problems.FURTHER_FAMILIES}


@pytest.mark.parametrize(("n", "p"), [(300, 10), (200, 600)])
@pytest.mark.parametrize("theta", [0.5, 5])
def test_theta_is_estimated_within_a_quarter(n, p, theta):
    ratios = []
    for rng in map(np.random.default_rng, range(11)):
        x = rng.standard_normal((n, p))
        y = rng.poisson(np.exp(1.5 + x[:, :3] @ [0.6, -0.6, 0.5]) * rng.gamma(theta, 1 / theta, n))
        path = ncvrs.fit(x, y, family="negative_binomial", n_lambdas=1)
        ratios.append(path.family_parameters["theta"] / theta)
    assert 0.75 < np.median(ratios) < 1.25


def test_counts_without_overdispersion_end_as_poisson(tmp_path):
    y = np.random.default_rng(0).binomial(6, 1 / (1 + np.exp(-X[:, 0])))
    path, poisson = (ncvrs.fit(X, y, family=name) for name in ("negative_binomial", "poisson"))
    assert path.family_parameters == {"theta": np.inf}
    assert "theta is infinite, so this is the Poisson model" in path.summary()
    assert_allclose(path.coef, poisson.coef, atol=1e-5)
    assert_allclose(path.log_likelihood, poisson.log_likelihood)
    path.save(tmp_path / "path")
    assert ncvrs.load(tmp_path / "path").family_parameters == {"theta": np.inf}


@pytest.mark.parametrize("code", [-99, 999, 1e12])
def test_huber_finds_what_gaussian_finds_on_clean_data(code):
    y = np.where(np.arange(N) % 50 == 0, code, Y["gaussian"])
    cv = ncvrs.select(X, y, family="huber")
    assert_array_equal(cv.one_se.support, ncvrs.select(X, Y["gaussian"]).one_se.support)
    assert_array_equal(cv.path.select("ebic").support, TRUE)
    assert_allclose(cv.path.family_parameters["delta"], 1.345, rtol=0.2)


@pytest.mark.parametrize("family", ["huber", "tweedie"])
@pytest.mark.parametrize("unit", [1e-30, 1e-3, 1e30])
def test_the_units_of_y_change_no_selection(family, unit):
    y = Y[family]
    plain, scaled = (ncvrs.select(X, values, family=family, tol=1e-9) for values in (y, unit * y))
    gain = unit if family == "huber" else 1
    assert_allclose(scaled.path.coef / gain, plain.path.coef, atol=1e-4)
    assert_array_equal(scaled.one_se.support, plain.one_se.support)
    for criterion in ("aic", "ebic"):
        assert_array_equal(*(cv.path.select(criterion).support for cv in (plain, scaled)))
    rates = ncvrs.mfdr(plain.path, X, y).rate, ncvrs.mfdr(scaled.path, X, unit * y).rate
    assert_allclose(*rates, atol=1e-3)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_tiny_delta_gives_least_absolute_deviations(penalty):
    from sklearn.linear_model import QuantileRegressor

    path = ncvrs.fit(X, Y["huber"], family=Huber(1e-6), penalty=penalty, lambdas=[1e-7, 1e-10])
    assert_allclose(path.coef[1], QuantileRegressor(alpha=0).fit(X, Y["huber"]).coef_, atol=1e-4)


def test_two_ordered_classes_are_the_binomial_fit():
    ordinal, binomial = (
        ncvrs.fit(X, Y["binomial"], family=name, tol=1e-9) for name in ("ordinal", "binomial")
    )
    assert_allclose(ordinal.coef, binomial.coef, atol=1e-6)
    assert_allclose(ordinal.thresholds[:, 0], -binomial.intercept, atol=1e-6)
    assert_allclose(ordinal.predict(X)[..., 1], binomial.predict(X), atol=1e-6)
    assert not ordinal.intercept.any()


def test_classes_go_in_their_categorys_order():
    names = ["poor", "fair", "good", "excellent"]
    y = pd.Categorical.from_codes(Y["ordinal"].astype(int), names, ordered=True)
    named, numbered = (ncvrs.fit(X, v, family="ordinal")[50] for v in (y, 10 * Y["ordinal"] - 3))
    assert_array_equal(named.coef, numbered.coef)
    assert [*named.classes] == names
    assert_array_equal(named.predict(X, "class"), np.array(names)[named.predict(X).argmax(axis=1)])


def test_shifting_a_matched_set_changes_nothing():
    shifts = 100 * np.random.default_rng(0).standard_normal((N, 15))[SETS]
    options = {"family": "binomial", "strata": SETS, "tol": 1e-9}
    plain, shifted = (ncvrs.select(x, Y["matched"], **options) for x in (X, X + shifts))
    assert_allclose(shifted.path.coef, plain.path.coef, atol=1e-7)
    assert_allclose(shifted.mean, plain.mean)


def test_sets_that_say_nothing_are_counted():
    y = np.where(SETS < 2, 0, np.where(SETS == 2, 1, Y["matched"]))
    path = ncvrs.fit(X, y, family="binomial", strata=SETS, lambdas=0)
    assert "75 matched sets; 3 with no case or no control say nothing" in path.summary()
    rest = ncvrs.fit(X[12:], y[12:], family="binomial", strata=SETS[12:], lambdas=0)
    assert_allclose(path.coef, rest.coef, atol=1e-7)


def test_without_competing_events_fine_gray_is_cox():
    ours, cox = (ncvrs.fit(X, Y["cox"], family=name)[60] for name in ("fine_gray", "cox"))
    assert_allclose(ours.coef, cox.coef)
    assert_allclose(ours.cumulative_incidence(X, [0.5, 1]), 1 - cox.survival(X, [0.5, 1]))


def test_another_cause():
    time, status = Y["fine_gray"].T
    swapped = time, np.array([0, 7, 1])[status.astype(int)]
    path = ncvrs.fit(X, swapped, family=FineGray(cause=7))
    assert_array_equal(path.coef, ncvrs.fit(X, Y["fine_gray"], family="fine_gray").coef)
    assert path.family_parameters == {"cause": 7}
    with pytest.raises(ValueError, match=r"survival is for the cox family.* cumulative_incidence"):
        path[9].survival(X, [1])


def test_a_fit_names_the_family_that_would_suit_it():
    def names(y, family, other):
        summaries = (call(X, y, family=family).summary() for call in (ncvrs.fit, ncvrs.select))
        return [f'family="{other}"' in summary for summary in summaries]

    assert all(names(Y["negative_binomial"], "poisson", "negative_binomial"))
    assert not any(names(Y["poisson"], "poisson", "negative_binomial"))
    assert all(names(np.where(np.arange(N) % 100, Y["gaussian"], 99), "gaussian", "huber"))
    assert not any(names(Y["gaussian"], "gaussian", "huber"))
    with pytest.raises(ValueError, match='family="fine_gray"'):
        ncvrs.fit(X, Y["fine_gray"], family="cox")


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y["poisson"] + 0.5, {"family": "negative_binomial"}, "row 0.* a whole count"),
        (0 * Y["poisson"], {"family": "negative_binomial"}, "y is constant"),
        (Y["poisson"], {"family": NegativeBinomial(0)}, "theta must be"),
        (Y["poisson"], {"family": NegativeBinomial(np.nan)}, "theta must be"),
        (Y["tweedie"], {"family": "gamma"}, "above 0.*tweedie"),
        (-Y["tweedie"], {"family": "tweedie"}, "for the tweedie family"),
        (Y["tweedie"], {"family": Tweedie(2)}, "power must be between 1 and 2"),
        (Y["huber"], {"family": Huber(-1)}, "delta must be above 0"),
        (np.resize(["low", "high", "mid"], N), {"family": "ordinal"}, "order is unknown"),
        (Y["huber"], {"family": "ordinal"}, "class"),
        (Y["ordinal"], {"family": "ordinal", "fit_intercept": False}, "fit_intercept"),
        (Y["ordinal"], {"family": "ordinal", "strata": SETS}, "strata"),
        (Y["fine_gray"], {"family": FineGray(3)}, "cause.*3"),
        (Y["fine_gray"], {"family": FineGray(0)}, "cause must be at least 1"),
        (Y["matched"], {"family": "binomial", "strata": np.arange(N)}, "no matched set with both"),
        (np.arange(N) % 2, {"family": "binomial", "strata": 0 * SETS}, "too large for the exact"),
        (
            Y["matched"],
            {"family": "binomial", "strata": SETS, "sample_weight": 1 + X[:, 0] ** 2},
            "one weight",
        ),
        (np.ones((N, 2)) / 2, {"family": "binomial"}, "whole numbers"),
    ],
)
def test_a_refusal_names_its_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.fit(X, y, **options)


def test_huber_has_only_the_robust_variance():
    model = ncvrs.fit(X, Y["huber"], family="huber").select("bic")
    assert ncvrs.intervals(model, X, Y["huber"]).variance == "robust"
    with pytest.raises(ValueError, match=r"variance must be .* for the huber family"):
        ncvrs.intervals(model, X, Y["huber"], variance="model")
