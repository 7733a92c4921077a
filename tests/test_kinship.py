"""The mixed model, against its definition in plain NumPy."""

import pickle

import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from support import plink, related

N, P = 300, 700
RNG = np.random.default_rng(0)
ALL = related.siblings(N + 60, P, RNG)[RNG.permutation(N + 60)]
TRAIT = 5 + related.trait(ALL, [0.6, -0.5], 0.5, RNG)
X, Y, NEW, NEW_Y = ALL[:N], TRAIT[:N], ALL[N:], TRAIT[N:]
K, K_NEW = related.kinship(X), related.kinship(NEW, X)
SHORT = {"n_lambdas": 12, "lambda_min_ratio": 0.25}
FORCED = np.where(np.arange(P) == 7, 0, np.where(np.arange(P) == 8, np.inf, 1))

either_kinship = pytest.mark.parametrize("kinship", ["auto", K], ids=["auto", "matrix"])


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"penalty": "lasso", "offset": RNG.standard_normal(N)},
        {"penalty": "scad", "l1_ratio": 0.5, "standardize": False},
        {"penalty_factor": FORCED},
        {"feature_groups": np.arange(P) // 4},
        {"bounds": (np.zeros(P), np.full(P, 0.3))},
        {"fit_intercept": False},
        {"solver": "lla"},
    ],
    ids="+".join,
)
def test_paths_are_certified_on_the_whitened_problem(more):
    path = ncvrs.fit(X, Y, kinship="auto", **SHORT, **more)
    assert path.n_nonzero[-1] > 0
    is_in_kinship = more.get("penalty_factor", np.ones(P)) == 1
    related.require_certified(path, X, Y, related.kinship(X[:, is_in_kinship]), more)


@pytest.mark.parametrize("storage", ["sparse", "int8", "float32", "Fortran", "PLINK", "far"])
def test_every_storage_gives_the_same(storage, tmp_path):
    x = stored = X
    if storage == "PLINK":
        calls = np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)
        x, stored = plink.imputed(calls), ncvrs.read_plink(plink.write(tmp_path / "set", calls))
    else:
        convert = {"sparse": sparse.csc_array, "Fortran": np.asfortranarray}
        stored = (
            X + 1e6 if storage == "far" else convert.get(storage, lambda x: x.astype(storage))(X)
        )
    ours, plain = (ncvrs.select(v, Y, kinship="auto", folds=3, **SHORT) for v in (stored, x))
    assert_allclose(ours.path.coef, plain.path.coef, atol=1e-5)
    assert_allclose(ours.mean, plain.mean, rtol=1e-5)
    assert_allclose(ours.predict(stored), plain.predict(x), atol=1e-5)


@pytest.mark.parametrize("scale", [1, 0.5, 1000])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_the_heritability_is_that_of_reml(share, scale):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((N, 3))
    y = related.trait(X, [], share, rng) + x[:, 0]
    found = ncvrs.fit(x, y, kinship=scale * K, penalty_factor=[0, 0, np.inf]).heritability
    expected = related.reml(K, sm.add_constant(x[:, :2]), y)
    assert_allclose(scale * found / (scale * found + 1 - found), expected, atol=0.003)


def test_the_clear_features_are_fixed_effects_of_the_heritability():
    path = ncvrs.fit(X, Y, kinship="auto")
    selected = ncvrs.mfdr(path, X, Y).select(0.1).support
    assert {0, 1} <= {*selected}
    assert_allclose(
        path.heritability, related.reml(K, sm.add_constant(X[:, selected]), Y), atol=0.01
    )
    assert abs(path.heritability - related.reml(K, np.ones((N, 1)), Y)) > 0.03


def test_no_penalty_is_generalised_least_squares():
    x = X[:, :5]
    path = ncvrs.fit(x, Y, kinship=K, lambdas=0)
    assert_allclose(path.heritability, related.reml(K, sm.add_constant(x), Y), atol=0.003)
    other = sm.GLS(Y, sm.add_constant(x), related.covariance(K, path.heritability)).fit()
    assert_allclose([*path.intercept, *path.coef[0]], other.params, rtol=1e-7)
    assert_allclose(path.log_likelihood, other.llf)
    assert_allclose(path.aic, other.aic + 4)  # for σ² and h²


@either_kinship
def test_a_refit_keeps_the_kinship_of_all_columns(kinship, tmp_path):
    model = ncvrs.fit(X, Y, kinship=kinship).select("ebic")
    refitted, x = ncvrs.refit(model, X, Y, kinship=kinship), sm.add_constant(X[:, model.support])
    assert_allclose(refitted.heritability, related.reml(K, x, Y), atol=0.003)
    other = sm.GLS(Y, x, related.covariance(K, refitted.heritability)).fit()
    refitted.save(tmp_path / "refit")
    again = ncvrs.refit(ncvrs.load(tmp_path / "refit"), X, Y, kinship=kinship)
    for found in (refitted, again):
        assert_allclose(found.support_coef, other.params[1:], rtol=1e-6)
        assert_allclose(found.intervals.lower[model.support], other.conf_int()[1:, 0], rtol=1e-6)


def test_no_heritability_is_the_plain_fit():
    ours, plain = ncvrs.select(X, Y, kinship=K, heritability=0), ncvrs.select(X, Y)
    assert_allclose(ours.mean, plain.mean, rtol=1e-4)
    assert_allclose(ours.path.bic, plain.path.bic, rtol=1e-5)


@either_kinship
def test_predictions_have_the_blup(kinship, tmp_path):
    cv = ncvrs.select(X, Y, kinship=kinship, folds=3, **SHORT)
    path, new = cv.path, {} if isinstance(kinship, str) else {"kinship": K_NEW}
    fixed = [x @ path.coef.T + path.intercept for x in (X, NEW)]
    expected = fixed[1] + related.blup(K_NEW, K, cv.heritability, Y[:, None] - fixed[0])
    assert_allclose(path.predict(NEW, **new), expected)
    assert_allclose(path.at(path.lambdas[2:4].mean()).predict(NEW, **new), expected[:, 2:4].mean(1))
    expected = expected[:, cv.best_index]
    assert_allclose(cv.best.residuals(NEW, NEW_Y, **new), NEW_Y - expected)
    assert_allclose(np.ravel(cv.best.evaluate(NEW, NEW_Y, **new).predictions), expected)
    cv.save(tmp_path / "cv")
    cv.best.save(tmp_path / "best", compact=True)
    for again in (*map(ncvrs.load, tmp_path.iterdir()), pickle.loads(pickle.dumps(cv))):
        assert_allclose(again.predict(NEW, **new), expected)
    assert ncvrs.load(tmp_path / "cv").summary() == cv.summary()


@pytest.mark.parametrize(
    "more", [{}, {"feature_groups": np.arange(40) // 2}, {"fit_intercept": False}]
)
def test_a_fold_whitens_its_own_rows(more):
    x = np.column_stack([X[:, :38], np.arange(N) < 3, X[:, 39] + 1e7 * (np.arange(N) == 0)])
    # The last split trains on some of the other rows alone.
    splits = [
        (np.r_[100:N], np.r_[:100]),
        (np.r_[:100, 200:N], np.r_[100:200]),
        (np.r_[:150], np.r_[200:N]),
    ]
    options = {"penalty": "lasso", "heritability": 0.4, "tol": 1e-9, **more}
    cv = ncvrs.cross_validate(x, Y, kinship=K, folds=splits, **SHORT, **options)
    for train, test in splits:
        fold = ncvrs.fit(
            x[train], Y[train], kinship=K[np.ix_(train, train)], lambdas=cv.lambdas, **options
        )
        expected = fold.predict(x[test], kinship=K[np.ix_(test, train)])
        assert_allclose(cv.predictions[test], expected, rtol=1e-5, atol=1e-5)


def test_leaving_out_one_row_at_a_time():
    n = 40
    cv = ncvrs.cross_validate(
        X[:n, :3], Y[:n], kinship=K[:n, :n], heritability=0.5, folds=n, lambdas=0
    )
    inverse, fixed = np.linalg.inv(related.covariance(K[:n, :n], 0.5)), sm.add_constant(X[:n, :3])
    inverse -= inverse @ fixed @ np.linalg.solve(fixed.T @ inverse @ fixed, fixed.T @ inverse)
    assert_allclose(cv.predictions[:, 0], Y[:n] - inverse @ Y[:n] / np.diag(inverse))


def test_a_choice_of_penalty_says_what_each_part_predicts():
    options = {"kinship": "auto", "penalty": "auto", "penalty_factor": FORCED, "folds": 5}
    cv, alone = (ncvrs.select(X, Y, n_jobs=count, **options) for count in (2, 1))
    assert cv.summary() == alone.summary()
    assert_array_equal(cv.predictions, alone.predictions)
    assert {0, 1, 7} <= {*cv.best.support}
    fixed, random = cv._r2_of_parts
    assert cv.baseline["r2"] < min(fixed, random) <= max(fixed, random) < cv.scores["r2"]
    assert f"alone: {fixed:.3f}; of the random effect alone: {random:.3f}" in cv.summary()
    assert f"heritability {cv.heritability:.3f}, as estimated" in cv.summary()


@either_kinship
def test_inference_is_that_of_the_whitened_data(kinship):
    path = ncvrs.fit(X, Y, kinship=kinship, **SHORT)
    x, y = related.whitened(X, Y, related.covariance(K, path.heritability))
    model, given = path[5], {"kinship": kinship}
    variance = np.sum((y[:, None] - x @ path.coef.T) ** 2, axis=0) / (N - 1 - path.n_nonzero)
    expected = np.minimum(
        2 * P * stats.norm.sf(path.lambdas * np.sqrt(N / variance)), path.n_nonzero
    )
    assert_allclose(ncvrs.mfdr(path, X, Y, **given).expected_false, expected, rtol=1e-6)
    shuffled = ncvrs.mfdr(path, X, Y, method="permutation", n_permutations=10, **given)
    assert {0, 1} <= {*shuffled.select(0.1).support}
    lengths = np.linalg.norm(x, axis=0)
    z = ((y - x @ model.coef) @ x / lengths + model.coef * lengths) / np.sqrt(variance[5])
    assert_allclose(ncvrs.local_fdr(model, X, Y, **given).z, z, atol=1e-6)
    found = ncvrs.intervals(model, X, Y, **given)
    assert_allclose(found.standard_error[:2], np.sqrt(variance[5]) / lengths[:2], rtol=0.05)
    debiased = ncvrs.intervals(model, X, Y, method="debiased", features=[0, 1], **given)
    truth = [0.6, -0.5] / ALL[:, :2].std(axis=0)
    assert np.all((debiased.lower[:2] < truth) & (truth < debiased.upper[:2]))
    assert ncvrs.local_convexity(path, X, Y, **given).lambda_star == path.lambda_star
    assert_allclose(path.at(model.lam, X, Y, **given).coef, model.coef, atol=1e-5)


def test_an_effect_of_families_lets_no_false_variants_in():
    false = {None: 0, "auto": 0}
    for rng in map(np.random.default_rng, range(5)):
        x = related.siblings(400, 1500, rng, size=20)
        y = np.repeat(rng.standard_normal(20), 20) + rng.standard_normal(400)
        for kinship in false:
            path = ncvrs.fit(x, y, kinship=kinship, max_features=30)
            false[kinship] += len(ncvrs.mfdr(path, x, y).select(0.1).support)
    assert false["auto"] <= 2 < 20 < false[None]


@either_kinship
def test_an_outer_fold_is_a_selection_without_its_rows(kinship):
    train, test, options = np.r_[:200], np.r_[200:N], {"folds": 3, **SHORT}
    checked = ncvrs.validate(X, Y, kinship=kinship, outer_folds=[(train, test)], **options)
    is_auto = isinstance(kinship, str)
    cv = ncvrs.select(X[train], Y[train], kinship="auto" if is_auto else K[:200, :200], **options)
    expected = cv.predict(X[test], kinship=None if is_auto else K[200:, :200])
    assert_allclose(np.ravel(checked.predictions)[test], expected, atol=1e-5)


@pytest.mark.parametrize("heritability", [None, 0.5])
def test_windows_leave_the_neighbours_of_a_promising_variant_out(heritability, tmp_path):
    # Column 2 is a neighbour of column 0. The last is as like it, but far away.
    x = X.copy()
    x[:250, [2, -1]] = X[:250, :1]
    options = {"heritability": heritability, **SHORT}
    path, plain = (ncvrs.fit(x, Y, kinship=kind, **options) for kind in ("windows", "auto"))
    is_kept = path._setup.options.kinship_factor > 0
    assert_array_equal(is_kept[[0, 1, 2, -1]], [False, False, False, True])
    assert path.lambdas[0] > plain.lambdas[0]
    related.require_certified(path, x, Y, related.kinship(x[:, is_kept]), {})
    path.save(tmp_path / "path")
    again = ncvrs.load(tmp_path / "path")
    assert {0, 1} <= {*ncvrs.refit(ncvrs.mfdr(again, x, Y).select(0.1), x, Y).support}


def test_twins_gaps_and_curves():
    twins = np.r_[:N, :20]
    path = ncvrs.fit(X[twins], Y[twins], kinship="auto", **SHORT)
    related.require_certified(path, X[twins], Y[twins], related.kinship(X[twins]), {})

    table = pd.DataFrame(X[:, :4], columns=[*"abcd"]).assign(age=RNG.normal(size=N))
    table.loc[:9, "c"] = np.nan
    dropped = ncvrs.select(table, Y, kinship=K, missing="drop", **SHORT)
    kept = ncvrs.select(table[10:].to_numpy(), Y[10:], kinship=K[10:, 10:], **SHORT)
    assert_allclose(
        dropped.predict(table[10:], kinship=K[10:]),
        kept.predict(table[10:].to_numpy(), kinship=K[10:, 10:]),
    )
    y = Y + table.age**2
    model = ncvrs.select(table, y, kinship=K, missing="impute", splines=["age"]).best
    assert model.terms["age"] == "curved"


def spoilt(i, j, value):
    matrix = K.copy()
    matrix[i, j] = value
    return matrix


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinship": spoilt(5, 2, 0.9)}, "kinship is not symmetric"),
        ({"kinship": spoilt(5, 5, -1)}, "kinship is not positive semi-definite"),
        ({"kinship": 0 * K}, "kinship is not positive semi-definite"),
        ({"kinship": spoilt(2, 5, np.nan)}, "kinship holds (NaN|nan)"),
        ({"kinship": K[1:, 1:]}, "of other samples"),
        ({"kinship": K[0]}, "or a matrix"),
        ({"kinship": None, "heritability": 0.5}, "needs kinship"),
        ({"kinship": "windows"}, "kinship must leave no windows out"),
        ({"heritability": 1}, "heritability must be at least 0 and below 1"),
        ({"family": "huber"}, "kinship is for the gaussian family alone"),
        ({"sample_weight": np.ones(N)}, "kinship cannot be combined with sample_weight"),
        ({"penalty_factor": np.full(P, np.inf)}, "no penalised column"),
        ({"folds": [(np.r_[:100, :100], np.r_[100:N])]}, "folds must neither repeat"),
    ],
)
def test_a_refusal_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.select(X, Y, **{"kinship": "auto"} | options)


def test_what_has_no_mixed_model_is_refused_by_name():
    path = ncvrs.fit(X, Y, kinship=K, **SHORT)
    calls = [
        lambda: ncvrs.fit(X, np.c_[Y, -Y], kinship="auto"),
        lambda: ncvrs.fit(ncvrs.Imputed([X, X]), Y, kinship="auto"),
        lambda: ncvrs.effect(X, Y, of=0, kinship="auto"),
        lambda: ncvrs.multi_split(X, Y, kinship="auto"),
        lambda: ncvrs.stability_selection(X, Y, kinship="auto"),
        lambda: ncvrs.mfdr(path, X, Y),
        lambda: ncvrs.mfdr(path, X, Y, kinship=K, variance="robust"),
        lambda: ncvrs.mfdr(ncvrs.fit(X, Y, **SHORT), X, Y, kinship=K),
        lambda: path.predict(NEW),
        lambda: path.predict(NEW, kinship=K),
        lambda: ncvrs.fit(np.arange(20_001.0)[:, None], np.arange(20_001.0), kinship="auto"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="kinship"):
            call()
    with pytest.raises(ValueError, match="not the data"):
        ncvrs.mfdr(path, X, Y, kinship=np.eye(N))
