"""Dispersion, the sandwich, clusters and sampling weights: against statsmodels and plain NumPy."""

import ncvrs
import numpy as np
import pytest
import statsmodels.api as sm
from ncvrs.estimators import NonconvexRegressorCV
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import certify, problems

GLMS = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
GROUPS = np.random.default_rng(3).integers(50, size=240)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}}


def unpenalised(X, y, errors, sample_weight=None, **options):
    model = ncvrs.fit(X, y, lambdas=0, tol=1e-10, sample_weight=sample_weight, **options)[0]
    return ncvrs.intervals(model, X, y, sample_weight=sample_weight, **errors)


def assert_agrees(found, theirs, factor=1.0):
    assert_allclose(found.standard_error, factor * theirs.bse[1:], rtol=1e-6)
    if factor == 1:
        assert_allclose([found.lower, found.upper], theirs.conf_int()[1:].T, rtol=1e-5, atol=1e-8)
        assert_allclose(found.p_value, theirs.pvalues[1:], rtol=1e-4)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_least_squares_is_that_of_statsmodels(is_weighted):
    X, y = problems.simple(n=240, p=5)
    weight = np.random.default_rng(0).lognormal(2, 1, 240) if is_weighted else None
    theirs = sm.WLS(y, sm.add_constant(X), 1 if weight is None else weight)
    kind = {"weight_kind": "sampling" if is_weighted else "counts"}
    intervals = unpenalised(X, y, {}, weight, **kind)
    assert intervals.variance == ("robust" if is_weighted else "model")
    assert_agrees(intervals, theirs.fit(cov_type="HC1" if is_weighted else "nonrobust"))
    for errors, named in (
        ({"variance": "robust"}, {"cov_type": "HC1"}),
        ({"groups": GROUPS}, CLUSTERED),
    ):
        assert_agrees(unpenalised(X, y, errors, weight, **kind), theirs.fit(**named))


@pytest.mark.parametrize("family", GLMS)
def test_a_glm_is_that_of_statsmodels(family):
    X, y = problems.simple(family, 240, 5)
    theirs = sm.GLM(y, sm.add_constant(X), GLMS[family])
    assert_agrees(unpenalised(X, y, {"dispersion": 1}, family=family), theirs.fit(tol=1e-12))
    assert_agrees(
        unpenalised(X, y, {"groups": GROUPS}, family=family), theirs.fit(tol=1e-12, **CLUSTERED)
    )
    robust = unpenalised(X, y, {"variance": "robust"}, family=family)
    assert_agrees(robust, theirs.fit(tol=1e-12, cov_type="HC0"), np.sqrt(240 / 234))


def means(family):
    """Overdispersed rates with their exposures, or proportions with their trials."""
    rng = np.random.default_rng(0)
    X, size = rng.standard_normal((240, 5)), rng.integers(5, 40, 240)
    mean = np.exp(X[:, 0] / 2) * rng.gamma(2, 0.5, 240)
    counts = (
        rng.poisson(size * mean) if family == "poisson" else rng.binomial(size, mean / (1 + mean))
    )
    return X, counts / size, size


@pytest.mark.parametrize("family", GLMS)
def test_a_rate_or_a_proportion_is_one_observation(family):
    X, y, size = means(family)
    theirs = sm.GLM(y, sm.add_constant(X), GLMS[family], var_weights=size)
    found = unpenalised(X, y, {}, size, family=family)
    assert found.dispersion > 2
    assert_agrees(found, theirs.fit(scale="X2", tol=1e-12))
    assert f"dispersion {found.dispersion:.4g}" in found.summary()
    robust = unpenalised(X, y, {"variance": "robust"}, size, family=family)
    assert_agrees(robust, theirs.fit(tol=1e-12, cov_type="HC0"), np.sqrt(240 / 234))


def test_dispersion_scales_every_rate_and_is_at_least_one():
    X, y, size = means("poisson")
    y, offset = np.round(y * size), {"offset": np.log(size)}
    path = ncvrs.fit(X, y, family="poisson", **offset)
    mean = path[30].predict(X, **offset)
    pearson = np.sum((y - mean) ** 2 / mean) / (239 - len(path[30].support))
    estimated, plain = (ncvrs.local_fdr(path[30], X, y, dispersion=d, **offset) for d in (None, 1))
    assert estimated.dispersion == pytest.approx(pearson)
    assert_allclose(estimated.z * np.sqrt(pearson), plain.z)
    estimated, given = (ncvrs.mfdr(path, X, y, dispersion=d, **offset) for d in (None, pearson))
    assert estimated.expected_false[30] == pytest.approx(given.expected_false[30])
    steady = np.round(mean)
    model = ncvrs.fit(X, steady, family="poisson", **offset)[60]
    assert ncvrs.intervals(model, X, steady, **offset).dispersion == 1


@pytest.mark.parametrize("p", [20, 300])
def test_false_discovery_rates_of_wide_counts_name_the_robust_variance(p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, p))
    y = rng.poisson(np.exp(X[:, 0] / 2))
    path = ncvrs.fit(X, y, family="poisson", max_features=10)
    for rates, fitted in ((ncvrs.mfdr, path), (ncvrs.local_fdr, path.select("bic"))):
        cautions = rates(fitted, X, y).cautions
        assert ['variance="robust"' in caution for caution in cautions] == [True] * (p > 100)
        assert not rates(fitted, X, y, variance="robust").cautions


def test_a_table_with_no_row_to_spare_has_the_classical_variance():
    X, y, trials = np.array([[0.0], [1]]), np.array([0.2, 0.5]), np.array([50, 40])
    found = unpenalised(X, y, {}, trials, family="binomial")
    assert found.standard_error[0] == pytest.approx(np.sqrt(1 / 10 + 1 / 40 + 2 / 20))
    assert "no rows to estimate the dispersion" in found.cautions[0]


@pytest.mark.parametrize("groups", [None, GROUPS], ids=["rows", "clusters"])
@pytest.mark.parametrize("family", ["gaussian", *GLMS])
def test_the_sandwich_on_a_selected_model(family, groups):
    X, y = problems.simple(family, 240, 12)
    labels = np.r_[0, 0, 2:9, 9, 9, 9]
    model = ncvrs.fit(X, y, family=family, feature_groups=labels, tol=1e-10, max_features=5)[-1]
    r, h = certify.Outcome(family, y).residual_and_curvature(model.predict(X, "link"))
    h, pool = h * np.ones(240), np.eye(240) if groups is None else np.eye(50)[groups]
    pool = pool[:, pool.any(axis=0)]
    A = np.column_stack([np.ones(240), X[:, model.support]])
    sums = pool.T @ (A * h[:, None])
    leverage = np.sum(sums @ np.linalg.inv(A.T * h @ A) * sums, axis=1) / (h @ pool)
    found = ncvrs.intervals(model, X, y, variance="robust", groups=groups)
    basis = np.linalg.qr(A)[0]
    used = np.sum((pool.T @ basis) ** 2 / pool.sum(axis=0)[:, None])
    for j in range(12):
        columns = np.flatnonzero((labels == labels[j]) | (model.coef != 0))
        B = np.column_stack([np.ones(240), X[:, columns]])
        bread = np.linalg.inv(B.T * h @ B)[1 + columns.tolist().index(j)]
        variance = np.sum((pool.T @ (B @ bread * r) / (1 - leverage)) ** 2)
        if family == "gaussian" or model.coef[j]:
            assert found.standard_error[j] == pytest.approx(np.sqrt(variance), rel=1e-6)
        else:
            typical = r @ r / h.sum() * (h @ (B @ bread) ** 2) / (1 - used / pool.shape[1])
            assert found.standard_error[j] == pytest.approx(
                np.sqrt(max(variance, typical)), rel=1e-3
            )
    reference = stats.norm() if groups is None else stats.t(pool.shape[1] - 1)
    assert_allclose(found.upper - found.estimate, reference.ppf(0.975) * found.standard_error)
    assert_allclose(found.p_value, 2 * reference.sf(np.abs(found.estimate / found.standard_error)))


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_the_clustered_rate(family):
    X, y = problems.simple(family, 240, 30)
    path = ncvrs.fit(X, y, family=family, max_features=5, tol=1e-10)
    Z, pool = (X - X.mean(axis=0)) / X.std(axis=0), np.eye(50)[GROUPS]
    pool = pool[:, pool.any(axis=0)]
    between = np.sum((pool.T @ Z) ** 2 / pool.sum(axis=0)[:, None], axis=0) / 240
    model, count = path[-1], pool.shape[1]
    used = between[model.support].sum() + (family != "cox")
    parts = pool.T @ (Z * model.residuals(X, y)[:, None]) / 240
    spread = np.sqrt(np.sum(parts**2, axis=0) * count / (count - used))
    found = ncvrs.mfdr(path, X, y, groups=GROUPS)
    assert found.expected_false[-1] == pytest.approx(2 * stats.norm.sf(model.lam / spread).sum())
    assert f"clustered in {count} groups" in found.summary()


@pytest.mark.parametrize("method", ["projection", "debiased"])
@pytest.mark.parametrize("size", [1, 3], ids=["row", "cluster"])
def test_a_level_that_one_unit_has_keeps_the_typical_variance(size, method):
    X, y = problems.simple(n=300, p=4)
    X[:, 3] = np.arange(300) < size
    y += 3 * X[:, 3]
    model, errors = ncvrs.fit(X, y, lambdas=0.02)[0], {"groups": np.arange(300) // size}
    found = ncvrs.intervals(model, X, y, method=method, **errors)
    assert found.standard_error[3] == pytest.approx(1 / np.sqrt(size), rel=0.15)
    for intervals in (found, ncvrs.refit(model, X, y, **errors).intervals):
        assert ["as a rare level or" in text for text in intervals.cautions] == [True]
    assert not ncvrs.intervals(model, X, y, method=method, features=[0, 1], **errors).cautions


def late_and_tied(rng, n=150):
    X = rng.binomial(2, np.resize([0.3, 0.04, 0.02], 24), (n, 24)) * rng.uniform(1, 2, 24)
    y = problems.outcome("cox", X[:, 0] - X[:, 3], rng)
    stop = np.ceil(8 * y[:, 0])
    return X, np.column_stack([np.floor(stop * rng.uniform(-0.5, 1, n)), stop, y[:, 1]])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("strata", [1, 4, 40])
def test_cox_information_with_ties_late_entry_and_strata(strata, ties):
    X, y = late_and_tied(rng := np.random.default_rng(strata))
    rows = {"strata": rng.integers(strata, size=150), "sample_weight": rng.integers(3, size=150)}
    options = {"family": "cox", "ties": ties} | rows
    path = ncvrs.fit(
        X, y, penalty="lasso", n_lambdas=12, lambda_min_ratio=0.3, tol=1e-10, **options
    )
    outcome, size = certify.Outcome(y=y, **options), rows["sample_weight"].sum()
    Z = certify.unit_columns(X, outcome.weight)[0]
    information = np.diag(outcome.hessian(path[-1].predict(X, "link"), Z))
    expected = 2 * stats.norm.sf(
        path.lambdas[-1] * np.sqrt(size / information[information > 1e-12])
    )
    for stored in (X, sparse.csc_array(X)):
        assert ncvrs.mfdr(path, stored, y, **rows).expected_false[-1] == pytest.approx(
            expected.sum()
        )
    dense, thin = (
        ncvrs.intervals(path[-1], stored, y, groups=np.arange(150) % 37, **rows).upper
        for stored in (X, sparse.csc_array(X))
    )
    assert_allclose(dense, thin, rtol=1e-8)


def test_a_rare_level_with_an_early_event_is_no_discovery():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_normal(300), np.zeros(300)])
    y = problems.outcome("cox", X[:, 0], rng)
    X[np.argsort(np.where(y[:, 1], y[:, 0], np.inf))[3], 1] = 1
    model = ncvrs.fit(X, y, family="cox", penalty_factor=[1, np.inf])[-1]
    expected = 1 - model.residuals(X, y)[X[:, 1] == 1][0]
    ratio = np.sqrt(2 * (expected - 1 - np.log(expected)))
    assert (1 - expected) / np.sqrt(expected) > 4
    assert 0.6 * ratio < ncvrs.local_fdr(model, X, y).z[1] < ratio
    assert ncvrs.intervals(model, X, y).lower[1] < 0


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_counted_row_is_a_repeated_row(family):
    X, y = problems.simple(family)
    weight = np.arange(120) % 3
    options = {"family": family, "tol": 1e-11, "max_features": 5}
    options |= {"ties": "breslow"} if family == "cox" else {}
    found = []
    for rows, given in (
        (np.arange(120), {"sample_weight": weight}),
        (np.repeat(range(120), weight), {}),
    ):
        path, data = ncvrs.fit(X[rows], y[rows], **options, **given), (X[rows], y[rows])
        errors = [{}, {"variance": "robust"}, {"groups": rows // 3}]
        found.append(
            [
                *(ncvrs.mfdr(path, *data, **given, **variance).rate for variance in errors),
                *(ncvrs.local_fdr(path[-1], *data, **given, **variance).z for variance in errors),
                *(
                    ncvrs.intervals(path[-1], *data, **given, **variance).upper
                    for variance in errors
                ),
            ]
        )
    assert_allclose(*map(np.concatenate, found), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("family", [*problems.FAMILIES, "multinomial"])
def test_the_scale_of_sampling_weights_means_nothing(family):
    X, y = problems.with_outputs(family, 3) if family == "multinomial" else problems.simple(family)
    weight, found = np.random.default_rng(0).lognormal(0, 0.5, 120), []
    for rows in ({"sample_weight": weight / weight.sum()}, {"sample_weight": 1e6 * weight}):
        path = ncvrs.fit(
            X, y, family=family, weight_kind="sampling", max_features=8, tol=1e-10, **rows
        )
        evidence = ncvrs.local_fdr(path.select("bic"), X, y, **rows)
        found.append(
            [*path.deviance, *path.ebic, *evidence.z, *ncvrs.mfdr(path, X, y, **rows).rate]
        )
    assert_allclose(*found, rtol=1e-6, atol=1e-9)
    kish = weight.sum() ** 2 / (weight @ weight)
    counted = ncvrs.fit(
        X, y, family=family, max_features=8, tol=1e-10, sample_weight=weight * kish / weight.sum()
    )
    assert_allclose(path.bic, counted.bic, rtol=1e-8)
    assert f"worth {kish:.6g} observations" in evidence.summary()


X, Y = problems.simple(n=240)
SURVEY = {"sample_weight": np.random.default_rng(0).uniform(5, 15, 240)}


@pytest.mark.parametrize(
    "weight", [SURVEY["sample_weight"], np.full(240, 800)], ids=["parts", "heavy"]
)
def test_weights_that_are_no_counts_draw_a_warning_wherever_n_matters(weight, tmp_path):
    rows = {"sample_weight": weight}
    ncvrs.select(X, Y, **rows).path.save(tmp_path / "path")
    path = ncvrs.load(tmp_path / "path")
    assert "weight_kind" in path.summary()
    for call in (
        path.select,
        lambda: ncvrs.select_gamma(X, Y, gammas=[9], **rows),
        lambda: ncvrs.mfdr(path, X, Y, **rows),
        lambda: path[9].summary(X, Y, **rows),
        *(
            lambda infer=infer: infer(path[9], X, Y, **rows)
            for infer in (ncvrs.intervals, ncvrs.local_fdr, ncvrs.refit)
        ),
    ):
        with pytest.warns(UserWarning, match='weight_kind="sampling"') as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]


def test_whole_weights_are_mentioned_and_tiny_ones_named_in_the_refusal():
    rows = {"sample_weight": SURVEY["sample_weight"].round()}
    assert (
        "weight_kind" in ncvrs.intervals(ncvrs.fit(X, Y, **rows).select(), X, Y, **rows).summary()
    )
    rows = {"sample_weight": np.full(240, 1 / 240)}
    with pytest.raises(ValueError, match=r"none to estimate sigma.*weight_kind"):
        ncvrs.intervals(ncvrs.fit(X, Y, **rows)[30], X, Y, **rows)


def test_a_model_remembers_that_its_folds_had_groups(tmp_path):
    cv = ncvrs.select(X, Y, groups=GROUPS)
    cv.best.save(tmp_path / "model")
    search = ncvrs.select_gamma(X, Y, gammas=[9], groups=GROUPS)
    estimator = NonconvexRegressorCV().fit(X, Y, groups=GROUPS)
    solved, refitted = cv.path.at(0.2, X, Y), ncvrs.refit(cv.best, X, Y, groups=GROUPS)
    for model in (
        ncvrs.load(tmp_path / "model"),
        search.cv.one_se,
        estimator.model_,
        solved,
        refitted,
    ):
        with pytest.warns(UserWarning, match="cross-validated with groups"):
            assert (
                "Pass the same groups"
                in ncvrs.intervals(model, X, Y, variance="robust").cautions[0]
            )
        assert ncvrs.intervals(model, X, Y, groups=GROUPS).variance == "robust"
    with pytest.warns(UserWarning, match="cross-validated with groups"):
        ncvrs.mfdr(cv.path, X, Y, method="permutation", n_permutations=1)


def patients(family, seed, count=3):
    """From two to eight visits each, with the same features and much the same outcome."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(range(120), rng.integers(2, 9, 120))
    X = rng.standard_normal((120, 60))
    is_several = family in ("multinomial", "several")
    eta = X[:, :4] @ (rng.choice([-1, 1], (4, count)) if is_several else [1.0, -1, 1, -1])
    y = problems.outcome(
        family.replace("several", "gaussian"), eta * (2 if family == "poisson" else 1), rng
    )
    return X[groups], y[groups], groups


@pytest.mark.parametrize("labels", [None, np.arange(60) // 2], ids=["columns", "blocks"])
@pytest.mark.parametrize("family", [*problems.FAMILIES, "multinomial", "several"])
def test_rates_hold_for_repeated_visits(family, labels):
    counts = np.zeros((4, 2))
    for seed in range(6):
        X, y, groups = patients(family, seed)
        options = {
            "feature_groups": labels,
            "max_features": 30,
            "n_lambdas": 40,
            "convexity": False,
        }
        path = ncvrs.fit(X, y, family=family.replace("several", "gaussian"), **options)
        shuffles = {"method": "permutation", "n_permutations": 5, "groups": groups}
        models = [
            ncvrs.mfdr(path, X, y, **settings).select()
            for settings in ({}, {"groups": groups}, shuffles)
        ]
        local = np.flatnonzero(ncvrs.local_fdr(models[1], X, y, groups=groups).fdr < 0.1)
        counts += [
            (np.sum(chosen >= 4), len(chosen)) for chosen in (*(m.support for m in models), local)
        ]
    assert counts[0, 0] > 0.4 * counts[0, 1]
    counts //= 1 if labels is None else 2
    assert np.all(counts[1:, 0] <= stats.binom.ppf(0.999, counts[1:, 1], 0.1))
    assert np.all(counts[1:, 1] >= (12 if labels is None else 6))


def test_clusters_that_are_strata_are_exchanged_whole():
    X, y = problems.simple("cox", 240, 40)
    rows = {"strata": np.arange(240) // 8}
    path = ncvrs.fit(X, y, family="cox", max_features=12, **rows)
    found = ncvrs.mfdr(path, X, y, method="permutation", groups=rows["strata"], **rows)
    assert {0, 14, 28} <= {*found.select().support}
    assert "keep 30 groups of rows whole" in found.summary()


def test_the_summary_says_when_the_residuals_refute_the_variance():
    rng = np.random.default_rng(1)  # X has the first stream
    for is_equal in (True, False):
        y = X[:, 0] + (1 if is_equal else np.abs(X[:, 0])) * rng.standard_normal(240)
        path = ncvrs.fit(X, y)
        for result in (
            ncvrs.mfdr(path, X, y),
            ncvrs.local_fdr(path[30], X, y),
            ncvrs.intervals(path[30], X, y),
        ):
            assert ('variance="robust"' in result.summary()) != is_equal
    few = ncvrs.intervals(path[30], X, y, groups=GROUPS % 8)
    assert any("few groups" in caution for caution in few.cautions)


PATH = ncvrs.fit(X, Y)
SEVERAL = problems.with_outputs("gaussian", 2)
BAD = [
    (lambda: ncvrs.fit(X, Y, weight_kind="survey"), "weight_kind must be one of"),
    (lambda: ncvrs.mfdr(PATH, X, Y, variance="hc3"), "variance must be one of"),
    (lambda: ncvrs.mfdr(PATH, X, Y, variance="model", groups=GROUPS), "when groups is given"),
    (lambda: ncvrs.mfdr(PATH, X, Y, method="permutation", dispersion=1), "analytic method alone"),
    (lambda: ncvrs.local_fdr(PATH[9], X, Y, dispersion=0), "dispersion must be finite and above"),
    (lambda: ncvrs.local_fdr(PATH[9], X, Y, dispersion=np.nan), "dispersion must be finite"),
    (lambda: ncvrs.local_fdr(PATH[9], X, Y, dispersion=2, groups=GROUPS), "for the robust var"),
    (lambda: ncvrs.local_fdr(ncvrs.fit(*SEVERAL)[9], *SEVERAL, dispersion=1), "several outcomes"),
    (lambda: ncvrs.intervals(PATH[9], X, Y, groups=GROUPS[1:]), r"groups has shape \(239,\)"),
    (lambda: ncvrs.intervals(PATH[9], X, Y, groups=0 * GROUPS), "number of groups must be at"),
    (lambda: ncvrs.intervals(PATH[9], X, Y, groups=np.where(GROUPS, 1, np.nan)), "groups holds"),
    (lambda: PATH[9].summary(groups=GROUPS), "X is needed"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[case[1] for case in BAD])
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_model_that_uses_up_its_clusters_is_refused_or_all_noise():
    groups = np.arange(240) // 40
    path = ncvrs.fit(shared := X[groups], Y, penalty="lasso", l1_ratio=0.1)
    assert_array_equal(ncvrs.mfdr(path, shared, Y, groups=groups).rate[-1], 1)
    with pytest.raises(ValueError, match="for 6 groups, too many for a robust variance"):
        ncvrs.intervals(path[-1], shared, Y, groups=groups)
