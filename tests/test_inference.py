"""Inference after selection, against its formulas in plain NumPy. benches/ has its calibration."""

import dataclasses
import pickle

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import certify, problems


def case(family, n=150, p=25, **extras):
    """Data on awkward scales, with weights, an offset and, for Cox, strata that matter."""
    X, y = problems.simple(family, n, p)
    rng = np.random.default_rng(1)
    rows = {"sample_weight": rng.integers(0, 3, n), "offset": rng.normal(0, 0.2, n)}
    if family == "cox":
        rows["strata"] = X[:, 3] > 0
    X = (X + 5) * rng.uniform(0.5, 2, p)
    return X, y, rows, {"family": family, "gamma": 8, "tol": 1e-9} | rows | extras


def by_hand(model, X, y, options):
    """The prepared columns' scales, Hessian, information and scores, and σ/√n."""
    outcome, n = certify.Outcome(y=y, **options), options["sample_weight"].sum()
    Z, scale = certify.unit_columns(X, outcome.weight)
    eta = model.predict(X, "link", options["offset"])
    r, h = outcome.residual_and_curvature(eta)
    H = outcome.hessian(eta, Z)
    v = np.diag(H) if model.family == "cox" else (outcome.weight * h) @ Z**2
    pearson = n * outcome.weight @ (r**2 / np.maximum(h, 1e-300)) / (n - len(model.support) - 1)
    unit = np.sqrt({"gaussian": pearson, "poisson": max(pearson, 1)}.get(model.family, 1) / n)
    return scale, H, v, (outcome.weight * r) @ Z, unit


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_analytic_rate(family, standardize):
    factor = np.r_[0, np.inf, 2, np.ones(22)]
    X, y, rows, options = case(family, l1_ratio=0.8, penalty_factor=factor, standardize=standardize)
    path = ncvrs.fit(X, y, n_lambdas=30, **options)
    found = ncvrs.mfdr(path, X, y, **rows)
    for k, model in enumerate(path):
        scale, _, v, _, unit = by_hand(model, X, y, options)
        level = 0.8 * model.lam * factor / (1 if standardize else scale)
        selected = len(model.support) - 1
        expected = min(2 * stats.norm.sf(level / np.sqrt(v) / unit)[2:].sum(), selected)
        assert found.expected_false[k] == pytest.approx(expected, rel=1e-7)
        assert found.rate[k] == pytest.approx(expected / max(selected, 1), rel=1e-7)
    assert found.select(0.1).lam == path.lambdas[found.rate <= 0.1].min()


def test_a_rate_that_falls_again_in_an_overfitted_model_is_not_selected():
    X, y = problems.simple("binomial")
    rate = np.r_[0, 0.9, 0.05, 0.3, 1, 0.02]
    path, sizes = ncvrs.fit(X, y, family="binomial", n_lambdas=6), np.r_[0, 1, 4, 6, 20, 19]
    found = ncvrs.MarginalFdr(path, "analytic", sizes, rate * sizes, rate)
    assert [found.select(most).lam for most in (0.1, 1)] == path.lambdas[[2, 5]].tolist()


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_statistics_and_intervals(family):
    X, y, rows, options = case(family)
    model = ncvrs.fit(X, y, **options)[30]
    scale, H, v, score, unit = by_hand(model, X, y, options)
    estimate = model.coef * scale + score / v
    assert_allclose(ncvrs.local_fdr(model, X, y, **rows).z, estimate * np.sqrt(v) / unit, rtol=1e-7)

    errors = np.empty(25)
    for j in range(25):
        both = [j, *np.setdiff1d(model.support, j)]
        inverse = np.linalg.inv(H[np.ix_(both, both)])
        errors[j] = unit * np.sqrt(inverse[0, 0])
        estimate[j] = model.coef[j] * scale[j] + inverse[0] @ score[both]
    found = ncvrs.intervals(model, X, y, level=0.9, **rows)
    reach = stats.norm.ppf(0.95) * errors
    assert_allclose(found.estimate, estimate / scale, rtol=1e-7)
    assert_allclose(
        [found.lower, found.upper], [estimate - reach, estimate + reach] / scale, rtol=1e-6
    )
    assert_allclose(found.p_value, 2 * stats.norm.sf(np.abs(estimate) / errors), rtol=1e-5)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_local_rates_part_signal_from_noise(family):
    X, y = problems.simple(family, n=600, p=300, rho=0)
    model = ncvrs.fit(X, y, family=family, max_features=10).select("ebic")
    found = ncvrs.local_fdr(model, X, y)
    assert found.fdr[::100].max() < 0.01
    assert np.median(found.fdr) > 0.95
    assert np.all(np.diff(found.fdr[np.argsort(np.abs(found.z))]) <= 0)
    lines = model.summary(X, y).splitlines()
    assert ["feature", "estimate", "marginal", "z", "local", "fdr"] in map(str.split, lines)
    assert any("is not Wald's" in line for line in lines)
    assert ["100", f"{model.coef[100]:.5g}", f"{found.z[100]:.2f}"] in (
        s.split()[:3] for s in lines
    )


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_constant_and_copied_columns_have_no_interval(family):
    X, y = problems.simple(family)
    X = np.column_stack([X, np.ones(120), X[:, 0]])
    for l1_ratio in (1, 0.5):  # a ridge term selects both copies
        model = ncvrs.fit(X, y, family=family, l1_ratio=l1_ratio)[30]
        found, local = ncvrs.intervals(model, X, y), ncvrs.local_fdr(model, X, y)
        assert found.upper[15:].tolist() == [np.inf] * 2
        assert found.p_value[15:].tolist() == [1, 1]
        assert np.isfinite(found.upper[1:15]).all()
        assert (local.z[15], local.fdr[15]) == (0, 1)


def test_a_column_that_is_constant_within_strata_has_no_information():
    X, y = problems.simple("cox")
    X[:, 2] = strata = np.arange(120) % 2
    model = ncvrs.fit(X, y, family="cox", strata=strata)[30]
    assert ncvrs.local_fdr(model, X, y, strata=strata).z[2] == 0
    assert ncvrs.intervals(model, X, y, strata=strata).upper[2] == np.inf


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_shuffles_agree_with_the_formula_on_independent_noise(family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 200))
    # Only for gaussian do shuffles allow for what the true features explain.
    y = problems.outcome(family, X[:, :8].sum(axis=1) * (family == "gaussian"), rng)
    path = ncvrs.fit(X, y, family=family, penalty="lasso", max_features=25)
    formula = ncvrs.mfdr(path, X, y).expected_false
    if family != "gaussian":
        # Shuffles keep the sample's variance, where the formula has the model's.
        spread = path[0].residuals(X, y).std() / np.sqrt(400)
        formula = np.minimum(200 * 2 * stats.norm.sf(path.lambdas / spread), path.n_nonzero)
    shuffled = ncvrs.mfdr(path, X, y, method="permutation").expected_false
    assert formula.max() > 10
    assert_allclose(shuffled, formula, rtol=0.25, atol=0.4)


def test_shuffles_stay_within_strata():
    # Column 0 follows the strata, so within them it is too narrow to be selected early.
    X, y = problems.simple("cox", p=1)
    strata = np.arange(120) % 2
    X = X + 100 * strata[:, None]
    path = ncvrs.fit(X, y, family="cox", strata=strata, n_lambdas=10, lambda_min_ratio=0.7)
    assert ncvrs.mfdr(path, X, y, method="permutation", strata=strata).expected_false.max() < 0.1


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_resampling_depends_on_the_seed_and_not_on_the_threads(family):
    X, y, rows, options = case(family, p=100, tol=1e-5)
    path = ncvrs.fit(X, y, max_features=15, **options)

    def run(**given):
        rates = ncvrs.mfdr(path, X, y, method="permutation", n_permutations=20, **rows, **given)
        stable = ncvrs.stability_selection(X, y, n_pairs=10, **options, **given)
        return rates.rate, stable.frequency

    for one, many, other in zip(run(n_jobs=1), run(n_jobs=2), run(seed=1), strict=True):
        assert np.array_equal(one, many)
        assert not np.array_equal(one, other)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_stability_selection_finds_the_truth_within_its_quota(family):
    X, y = problems.simple(family, n=600, p=300)
    factor = {7: 0, 8: np.inf}
    found = ncvrs.stability_selection(
        X, y, family=family, expected_false=0.5, penalty_factor=factor
    )
    assert list(found.selected) == [0, 7, 100, 200]
    assert (found.q, found.bound) == (8, 64 / (0.5 * 298))
    assert found.frequency.sum() == pytest.approx(found.q + 1)


def test_strong_features_that_outnumber_the_quota_are_reported_with_the_remedy():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 40))
    y = X[:, :12].sum(axis=1) + rng.standard_normal(500)
    with pytest.warns(UserWarning, match="At least 12 features.*only 4.*expected_false=7.2 or"):
        found = ncvrs.stability_selection(X, y, n_pairs=10)
    assert "crowd each other out" in " ".join(found.summary().split())
    assert ncvrs.stability_selection(X, y, expected_false=7.2).support.tolist() == [*range(12)]


def test_groups_stay_in_one_half():
    # With two groups every pair has the same halves, so each frequency is 0, ½ or 1.
    X, y = problems.simple(p=40)
    found = ncvrs.stability_selection(X, y, expected_false=4, groups=np.arange(120) % 2)
    assert set(found.frequency) == {0, 0.5, 1}


@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_features_that_enter_together_are_ranked_on_their_own_half():
    # In each half, one feature has the larger effect and the other a far larger spread elsewhere.
    half, signs = np.arange(80) % 2, np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    Z = np.tile(np.repeat(signs, 2, axis=0), (10, 1)).astype(float)
    y = Z @ [1.0, 0.999]
    X = Z * np.where(half[:, None], [1, 100], [100, 1])
    found = ncvrs.stability_selection(X, y, expected_false=1, groups=half, n_pairs=1)
    assert (found.q, list(found.frequency)) == (1, [1, 0])


def test_a_model_left_unfinished_selects_nothing():
    # With a ridge term, all near copies of a column enter at once.
    X, y = problems.simple(p=1)
    X = X + 1e-3 * np.random.default_rng(0).standard_normal((len(y), 900))
    found = ncvrs.stability_selection(X, y, l1_ratio=0.01, n_pairs=2)
    assert not found.frequency.any()


X, Y = problems.simple()
PATH = ncvrs.fit(X, Y, feature_names=[f"gene {j}" for j in range(15)])


@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_results_read_well_and_pickle():
    results = {
        "5%": ncvrs.mfdr(PATH, X, Y),
        "gene 5": ncvrs.local_fdr(PATH[30], X, Y),
        "95% intervals": ncvrs.intervals(PATH[30], X, Y),
        "expected to be false": ncvrs.stability_selection(X, Y),
    }
    for words, result in results.items():
        copy = pickle.loads(pickle.dumps(result))
        assert words in copy.summary()
        assert len(repr(copy)) < 80
        assert not any(v.flags.writeable for v in vars(copy).values() if isinstance(v, np.ndarray))


def crowded():
    model = ncvrs.fit(X[:10], Y[:10], penalty="lasso", l1_ratio=0.01)[-1]
    return ncvrs.intervals(model, X[:10], Y[:10])


BAD = [
    (lambda: ncvrs.mfdr(PATH[3], X, Y), "path must be a PathFit"),
    (lambda: ncvrs.local_fdr(PATH, X, Y), "model must be a Model"),
    (lambda: ncvrs.mfdr(PATH, X, -Y), "not the data of this fit"),
    (lambda: ncvrs.intervals(PATH[30], X, -Y), "not the data of this fit"),
    (lambda: PATH[30].summary(X), "y is needed"),
    (lambda: PATH.at(0.123).summary(X, Y), "this one is interpolated"),
    (lambda: ncvrs.mfdr(PATH, X, Y, method="bootstrap"), "method must be one of"),
    (lambda: ncvrs.mfdr(PATH, X, Y, n_permutations=9), 'are for method="permutation"'),
    (lambda: ncvrs.mfdr(PATH, X, Y, method="permutation", n_permutations=0), "from 1 to"),
    (lambda: ncvrs.mfdr(PATH, X, Y).select(5), "rate must be from 0 to 1"),
    (lambda: ncvrs.mfdr(ncvrs.fit(X, Y, lambdas=1e-3), X, Y).select(), "no lambda has a rate"),
    (lambda: ncvrs.intervals(PATH[3], X, Y, level=95), "level must be above 0 and below 1"),
    (crowded, "leaves none to estimate sigma"),
    (lambda: ncvrs.stability_selection(X, Y, threshold=0.5), "threshold must be above 0.5"),
    (lambda: ncvrs.stability_selection(X, Y, expected_false=0.1), "at least 0.133"),
    (lambda: ncvrs.stability_selection(X, Y, n_pairs=10**10), "n_pairs must be from 1 to"),
    (lambda: ncvrs.stability_selection(X, Y, max_features=3), "max_features must be left out"),
    (lambda: ncvrs.stability_selection(X, Y.max() == Y, family="binomial"), "split in half"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[case[1] for case in BAD])
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_coefficient_that_overflows_the_certificate_does_not_pass_it():
    X, y = problems.simple("poisson")
    model = ncvrs.fit(X, y, family="poisson")[20]
    spoilt = dataclasses.replace(model, support_coef=np.full(len(model.support), 1e300))
    with pytest.raises(ValueError, match="not the data of this fit"):
        ncvrs.intervals(spoilt, X, y)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_robust_rate_keeps_only_the_spread_of_variances_that_is_beyond_chance(family):
    X, y = problems.simple(family, 240, 60)
    X[:, 40:] = X[:, 40:] > 1.7
    path = ncvrs.fit(X, y, family=family, max_features=6, tol=1e-10)
    model, Z = path[-1], (X - X.mean(axis=0)) / X.std(axis=0)
    squares = model.residuals(X, y) ** 2 / (240 - len(model.support) - (family != "cox")) / 240
    variances, chance = squares @ Z**2, 2 * np.sum((squares / squares.sum()) ** 2)
    share = 57 * chance / np.sum((variances / variances.mean() - 1) ** 2)
    assert 0.05 < share < 1
    shrunk = variances + share * (variances.mean() - variances)
    expected = 2 * stats.norm.sf(model.lam / np.sqrt(shrunk)).sum()
    found = ncvrs.mfdr(path, X, y, variance="robust").expected_false[-1]
    assert found == pytest.approx(min(expected, len(model.support)))
