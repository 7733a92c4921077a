"""The further families against other programs. R's figures are from MASS 7.3 and survival 3.8."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from ncvrs.families import Huber, NegativeBinomial, Tweedie
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import datasets, problems

needs_data = pytest.mark.usefixtures("shared")


def table(name):
    return pd.read_csv(datasets.SHARED / "data" / f"{name}.csv")


def unpenalised(X, y, **options):
    model = ncvrs.fit(X, y, lambdas=0, **options)[0]
    return ncvrs.refit(model, X, y, **problems.per_row(options))


def assert_table(refitted, estimates, errors, rtol=1e-5):
    assert_allclose(refitted.coef, estimates, rtol=rtol)
    assert_allclose(refitted.intervals.standard_error, errors, rtol=rtol)


@needs_data
def test_quine_as_in_glm_nb():
    data = table("quine")
    found = unpenalised(data.drop(columns="Days"), data.Days, family="negative_binomial")
    estimates = [-0.5693717, 0.0823203, -0.4484281, 0.0880802, 0.3569010, 0.2921092]
    errors = [0.1533334, 0.1599150, 0.2397466, 0.2361930, 0.2483244, 0.1864747]
    assert_table(found, estimates, errors)
    assert_allclose(found.family_parameters["theta"], 1.2748926)


@needs_data
def test_housing_as_in_polr():
    data = table("housing")
    y = pd.Categorical(data.Sat, ["Low", "Medium", "High"], ordered=True)
    found = unpenalised(
        data[["Infl", "Type", "Cont"]], y, family="ordinal", sample_weight=data.Freq
    )
    estimates = [-1.2888191, -0.7224254, 0.2061636, -0.5186647, 0.5723500, -0.3602840]
    errors = [0.1271561, 0.1242705, 0.1380364, 0.1334270, 0.1192380, 0.0955358]
    assert_table(found, estimates, errors)
    assert_allclose(found.thresholds, [-1.5728883, -0.3860449], rtol=1e-6)


@needs_data
@pytest.mark.parametrize(
    ("sets", "estimates", "errors"),
    [
        ("stratum", [1.9858755, 1.4090116], [0.3524435, 0.3607124]),
        ("pooled.stratum", [2.0278852, 1.4265103], [0.3460100, 0.3502751]),
    ],
)
def test_infert_as_in_clogit(sets, estimates, errors):
    data = table("infert")
    X = data[["spontaneous", "induced"]]
    assert_table(unpenalised(X, data.case, family="binomial", strata=data[sets]), estimates, errors)


@needs_data
def test_mgus2_as_in_finegray():
    data = table("mgus2").dropna()
    progressed = data.pstat == 1
    y = np.where(progressed, data.ptime, data.futime), np.where(progressed, 1, 2 * data.death)
    X = data.assign(sex=data.sex == "M")[["age", "sex", "hgb", "creat", "mspike"]].to_numpy(float)
    found = unpenalised(X, y, family="fine_gray")
    estimates = [-0.01813437, -0.1640335, -0.03495600, -0.3067155, 0.9068131]
    assert_table(found, estimates, [0.006257966, 0.1996424, 0.05055340, 0.2394656, 0.1564952])
    risks = found.cumulative_incidence([[60, 0, 13, 1, 2], [80, 1, 13, 1, 1]], [60, 120, 240])
    expected = [[0.0864368, 0.1572255, 0.2378399], [0.0213271, 0.0399700, 0.0627139]]
    assert_allclose(risks, expected, rtol=1e-5)
    # Aalen and Johansen's estimate, which one less Cox's survival would put at 23.5%.
    null = ncvrs.fit(X, y, family="fine_gray")[0]
    assert_allclose(null.cumulative_incidence(X[:1], [240]), 0.1007, rtol=1e-3)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (NegativeBinomial(2), sm.families.NegativeBinomial(alpha=0.5)),
        (Tweedie(1.3), sm.families.Tweedie(var_power=1.3)),
    ],
)
def test_a_given_parameter_as_in_statsmodels(ours, theirs):
    X, y = problems.simple(ours.name, n=300, p=6)
    other = sm.GLM(y, sm.add_constant(X), theirs).fit(tol=1e-13)
    found = unpenalised(X, y, family=ours)
    assert_table(found, other.params[1:], other.bse[1:])
    assert_allclose(ncvrs.fit(X, y, family=ours, lambdas=0).deviance, other.deviance)
    assert_allclose(found.residuals(X, y, kind="deviance"), other.resid_deviance, atol=1e-6)


def test_the_tweedie_likelihood_is_the_greatest_over_the_dispersion():
    X, y = problems.simple("tweedie", n=200, p=4)
    found = ncvrs.fit(X, y, family="tweedie", lambdas=0)
    mean, parts = found.predict(X), np.arange(1, 200)

    def log_likelihood(dispersion):
        """At the power 1.5, the parts are exponential."""
        rate, size = 2 * np.sqrt(mean) / dispersion, dispersion * np.sqrt(mean) / 2
        amount = np.maximum(y, 1e-300)[:, None]
        terms = parts * np.log(rate * amount / size) - np.log(amount) - amount / size
        terms -= special.gammaln(parts + 1) + special.gammaln(parts)
        return np.sum(np.where(y > 0, special.logsumexp(terms, axis=1), 0) - rate[:, 0])

    best = max(map(log_likelihood, np.linspace(0.7, 1.4, 141)))
    assert_allclose(found.log_likelihood, best, atol=0.01)


def test_huber_as_in_statsmodels():
    X, y = problems.simple("huber", n=300, p=6)
    other = sm.RLM(y, sm.add_constant(X)).fit(conv="coefs", tol=1e-12)
    found = unpenalised(X, y, family="huber")
    assert_allclose(found.coef, other.params[1:], rtol=1e-4)
    assert_allclose(found.family_parameters["delta"], 1.345 * other.scale, rtol=1e-4)
    assert_allclose(found.intervals.standard_error, other.bse[1:], rtol=0.2)
    for delta in (1e3, 1e20):
        wide = ncvrs.fit(X, y, family=Huber(delta), tol=1e-9)
        assert_allclose(wide.coef, ncvrs.fit(X, y, tol=1e-9).coef, atol=1e-7)


def test_ordinal_as_in_statsmodels():
    X, y = problems.simple("ordinal", n=300, p=4)
    other = OrderedModel(y, X, distr="logit").fit(method="newton", disp=False)
    found = unpenalised(X, y, family="ordinal")
    assert_table(found, other.params[:4], other.bse[:4], rtol=1e-4)
    assert_allclose(found.predict(X), other.predict(X), atol=1e-6)
    assert_allclose(ncvrs.fit(X, y, family="ordinal", lambdas=0).aic, other.aic)


def test_sets_with_several_cases_as_in_statsmodels():
    rng = np.random.default_rng(0)
    X, sets = rng.standard_normal((400, 3)), np.arange(400) // 40
    y = problems.cases(X[:, 0], sets, np.array([1, 2, 5, 10, 20, 20, 25, 30, 38, 39])[sets], rng)
    other = ConditionalLogit(y, X, groups=sets).fit(method="newton", disp=False)
    found = unpenalised(X, y, family="binomial", strata=sets)
    assert_table(found, other.params, other.bse, rtol=1e-4)


def test_successes_and_failures_as_in_statsmodels():
    rng = np.random.default_rng(0)
    X, trials = rng.standard_normal((60, 3)), rng.integers(1, 30, 60)
    successes = rng.binomial(trials, special.expit(X[:, 0]))
    y = np.column_stack([successes, trials - successes])
    other = sm.GLM(y, sm.add_constant(X), sm.families.Binomial()).fit()
    path = ncvrs.fit(X, y, family="binomial", lambdas=0)
    assert_table(ncvrs.refit(path[0], X, y, dispersion=1), other.params[1:], other.bse[1:])
    assert_allclose(path.deviance, other.deviance)
