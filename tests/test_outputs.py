"""Several classes and outcomes: their paths, by the definitions and by other libraries."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse, special, stats
from sklearn import linear_model, metrics
from support import certify, certify_groups, certify_outputs, plink, problems

pytestmark = pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
FAMILIES = ("gaussian", "multinomial")


@pytest.mark.parametrize("seed", range(80))
def test_random_paths_are_certified(seed):
    rng = np.random.default_rng(seed)
    X, _, options = problems.draw(seed, ("gaussian", "binomial")[seed % 2])
    options = problems.grouped(options, X.shape[1], rng) if seed % 3 == 0 else options
    y, options = problems.several(X, options | {"n_lambdas": 20, "max_features": 60}, rng)
    path = ncvrs.fit(X, y, **options)
    assert path.stop_reason != "max_iter"
    assert problems.violation(path, X, y, options).max() <= 1e-5
    if path.family == "multinomial":
        assert np.all(np.abs(path.coef.sum(axis=1)) <= 1e-13 * np.abs(path.coef).sum(axis=1))


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
@pytest.mark.parametrize("groups", [None, np.arange(150) // 3])
def test_models_too_large_for_a_hessian(penalty, groups):
    X, y = problems.with_outputs("multinomial", 12, n=240, p=150)
    options = {"family": "multinomial", "penalty": penalty, "feature_groups": groups}
    path = ncvrs.fit(X, y, n_lambdas=30, lambda_min_ratio=0.15, **options)
    assert path.stop_reason != "max_iter"
    assert 11 * path.n_nonzero.max() > 128
    assert problems.violation(path, X, y, options).max() <= 1e-5


@pytest.mark.parametrize("l1_ratio", [1, 0.4])
def test_the_multi_task_lasso_of_scikit_learn(l1_ratio):
    X, Y = problems.with_outputs("gaussian", 4)
    theirs = linear_model.MultiTaskElasticNet(0.1, l1_ratio=l1_ratio, tol=1e-14)
    theirs = linear_model.MultiTaskLasso(0.1, tol=1e-14) if l1_ratio == 1 else theirs
    options = {"penalty": "lasso", "standardize": False, "l1_ratio": l1_ratio, "tol": 1e-11}
    ours, theirs = ncvrs.fit(2 * X + 1, Y, lambdas=0.1, **options)[0], theirs.fit(2 * X + 1, Y)
    assert_allclose(ours.coef, theirs.coef_, atol=1e-8)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-8)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # scikit-learn 1.6 has no other name
def test_no_penalty_gives_the_multinomial_regression_of_scikit_learn():
    X, y = problems.with_outputs("multinomial", 4, n=400, p=5)
    theirs = linear_model.LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12).fit(X, y)
    path = ncvrs.fit(X, y, family="multinomial", lambdas=0)
    assert_allclose(path[0].predict(X), theirs.predict_proba(X), atol=1e-7)
    assert_allclose(path.log_likelihood, -400 * metrics.log_loss(y, theirs.predict_proba(X)))
    assert_allclose(path.aic + 2 * path.log_likelihood, 2 * 3 * 6)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_two_classes_are_the_binomial_model(penalty):
    (X, y), options = problems.simple("binomial", n=300), {"penalty": penalty, "tol": 1e-10}
    ours = ncvrs.cross_validate(X, y, family="multinomial", n_lambdas=20, **options)
    plain = ncvrs.cross_validate(X, y, family="binomial", n_lambdas=20, **options)
    assert_allclose(ours.lambdas, plain.lambdas * np.sqrt(2))
    assert_allclose(ours.path.coef[:, 1] - ours.path.coef[:, 0], plain.path.coef, atol=1e-7)
    assert_allclose([ours.mean, ours.se], [plain.mean, plain.se], rtol=1e-6)
    assert_allclose(ours.path.bic, plain.path.bic)
    assert ours.scores == pytest.approx(plain.scores)
    assert_allclose(*(ncvrs.mfdr(cv.path, X, y).rate[1:] for cv in (ours, plain)), atol=1e-6)


def test_the_criteria_of_several_outcomes():
    X, Y = problems.with_outputs("gaussian", 3)
    path = ncvrs.fit(X, Y, n_lambdas=10)
    residuals = Y[:, None] - path.predict(X)
    sigma = np.sqrt((residuals**2).mean(axis=(0, 2)))[:, None]
    assert_allclose(path.deviance, (residuals**2).sum(axis=(0, 2)))
    assert_allclose(path.log_likelihood, stats.norm.logpdf(residuals, 0, sigma).sum(axis=(0, 2)))
    freedom = 3 * (path.n_nonzero + 1) + 1
    assert_allclose(path.bic, -2 * path.log_likelihood + freedom * np.log(len(X)))
    assert_allclose(path.ebic - path.bic, 2 * np.log(special.comb(15, path.n_nonzero)), atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("storage", ["sparse", "int8", "float32", "dask", "plink"])
def test_every_storage_gives_one_curve(family, storage, tmp_path):
    X, y = problems.with_outputs(family, 3, n=300, p=7100 if storage == "int8" else 200, kind="snp")
    X[:, 100:] *= np.random.default_rng(0).random(X[:, 100:].shape) < 0.1
    stored = {
        "sparse": lambda: sparse.csc_array(X),
        "dask": lambda: pytest.importorskip("dask.array").from_array(X, chunks=(170, 90)),
        "plink": lambda: ncvrs.read_plink(plink.write(tmp_path / "set", X)),
    }.get(storage, lambda: X.astype(storage))()
    options = {"family": family, "penalty": "lasso", "tol": 1e-9}
    grid = {"folds": 3, "n_lambdas": 8, "lambda_min_ratio": 0.3}
    found, expected = (ncvrs.cross_validate(matrix, y, **options, **grid) for matrix in (stored, X))
    assert_allclose(found.mean, expected.mean, rtol=1e-6)
    assert problems.violation(found.path, X, y, options).max() <= 1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_cross_validation_is_a_fit_to_each_fold(family):
    X, y = problems.with_outputs(family, 4, n=200)
    rng, folds = np.random.default_rng(0), np.arange(200) % 4
    weight, offset = rng.integers(1, 4, 200), rng.normal(0, 0.3, (200, 4))
    options = {"family": family, "penalty": "lasso", "lambdas": [0.2, 0.05], "tol": 1e-10}
    link = np.empty((200, 2, 4))
    for test in (folds == k for k in range(4)):
        rows = {"sample_weight": weight[~test], "offset": offset[~test]}
        path = ncvrs.fit(X[~test], y[~test], **options, **rows)
        link[test] = path.predict(X[test], "link", offset[test])

    truth = certify_outputs.Outcome(family, y).y[:, None]
    mean = special.softmax(link, axis=2) if family == "multinomial" else link
    errors = {"mse": ((truth - mean) ** 2).sum(axis=2), "mae": np.abs(truth - mean).sum(axis=2)}
    errors["r2"] = 1 - errors["mse"] / np.cov(truth[:, 0].T, aweights=weight, ddof=0).trace()
    errors["deviance"] = errors["mse"]
    if family == "multinomial":
        errors["deviance"] = -2 * (truth * np.log(mean)).sum(axis=2)
        errors["misclassification"] = link.argmax(axis=2) != y[:, None]
    options |= {"sample_weight": weight, "offset": offset, "folds": folds}
    for measure, losses in errors.items():
        cv = ncvrs.cross_validate(X, y, measure=measure, **options)
        assert_allclose(cv.mean, np.average(losses, axis=0, weights=weight), rtol=1e-6)
    assert_allclose(cv.predictions, link, atol=1e-7)
    if family == "multinomial":

        def auc(test):
            settings = {"multi_class": "ovr", "sample_weight": weight[test]}
            return metrics.roc_auc_score(y[test], mean[test, 1], **settings)

        found = ncvrs.cross_validate(X, y, measure="auc", **options).mean[1]
        assert_allclose(found, np.mean([auc(folds == k) for k in range(4)]))


def test_folds_share_out_every_class_and_threads_change_nothing():
    X, y = problems.with_outputs("multinomial", 5, n=300, p=400)
    one, two = (ncvrs.select(X, y, family="multinomial", folds=4, n_jobs=k) for k in (1, 2))
    assert_array_equal(one.mean, two.mean)
    assert all(np.ptp(np.bincount(one.fold_ids[y == k], minlength=4)) <= 1 for k in range(5))


def margins(X, y, path, groups, family, rescale):
    """c*(λ) from the whole Hessian, on an orthonormal basis of the free coefficients."""
    outcome, count = certify_outputs.Outcome(family, y), path.intercept.shape[1]
    bases = certify_groups.Bases(X, groups, outcome.weight)
    free = linalg.null_space(np.ones((1, count))) if family == "multinomial" else np.eye(count)
    width, blocks = free.shape[1], [np.array([*map(bases.coordinates, coef)]) for coef in path.coef]
    for k in range(len(path)):
        after = min(k + 1, len(path) - 1)
        on = np.flatnonzero(bases.lengths(np.abs(blocks[k]).sum(0) + np.abs(blocks[after]).sum(0)))
        link = path[after].predict(X, "link")
        share, h = special.softmax(link, axis=1), outcome.residual_and_curvature(link)[1]
        rows = np.eye(count) * share[:, None] - share[:, None] * share[..., None]
        rows = free.T @ rows @ free if family == "multinomial" else np.eye(count)[None]
        Q = np.column_stack([np.ones(len(X)), *(bases.parts[g] for g in on)])
        H = np.einsum("ia,ib,icd->acbd", Q, Q, rows * np.ones((len(X), 1, 1)), optimize=True)
        H = H.reshape(Q.shape[1] * width, -1) / len(X)
        H = H[width:, width:] - H[width:, :width] @ np.linalg.solve(
            H[:width, :width], H[:width, width:]
        )
        bends = []
        for g in on:
            v = bases.curvatures(h)[g] if rescale == "adaptive" else 1
            u = v * (blocks[after][:, bases.owner == g].T @ free).ravel()
            size, bend = np.linalg.norm(u), -np.eye(len(u)) / 3
            if size and blocks[k][:, bases.owner == g].any():
                level, along = (
                    path.lambdas[after] * np.sqrt(bases.rank[g]),
                    np.outer(u, u) / size**2,
                )
                across = certify.penalty_slope(size, level, 3, "mcp") / size
                bend = across * (np.eye(len(u)) - along) - along / 3
            bends.append(v * bend)
        yield np.linalg.eigvalsh(H + linalg.block_diag(*bends))[0] if len(on) else np.inf


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rescale", ["adaptive", "fixed"])
@pytest.mark.parametrize(("count", "size"), [(3, 1), (3, 2), (14, 1)])
def test_local_convexity_by_its_definition(family, rescale, count, size):
    X, y = problems.with_outputs(family, count, n=130, p=40, rho=0.6)
    groups, options = np.arange(40) // size, {"family": family, "rescale": rescale}
    path = ncvrs.fit(X, y, feature_groups=groups, n_lambdas=16, lambda_min_ratio=0.1, **options)
    expected = np.array([*margins(X, y, path, groups, **options)])
    assert_allclose(ncvrs.local_convexity(path, X, y).margin, expected, atol=1e-6)
    assert path.lambda_star == np.append(path.lambdas[expected < 0], 0)[0]


def test_separable_classes_end_the_path():
    X = problems.simple(n=90)[0]
    path = ncvrs.fit(X, np.digitize(X[:, 0], [-0.5, 0.5]), family="multinomial")
    assert path.stop_reason == "saturated"
    assert path.deviance[-1] >= 0.01 * path.deviance[0]


def test_a_feature_that_separates_one_class_is_named():
    X, y = problems.with_outputs("multinomial", 3, n=300, p=4)
    X[:, 3] = (y == 2) & (np.arange(300) % 2 == 0)
    assert ncvrs.fit(X, y, family="multinomial")[-1].separating == (3,)


def noisy(family, seed):
    """Unequal classes or correlated outcomes, with 6 true features of 200."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 200))
    eta = X[:, :6] @ rng.normal(0, 0.5, (6, 4))
    common = 2 * rng.standard_normal((300, 1)) if family == "gaussian" else [2, 1, 0, -0.5]
    return X, problems.outcome(family, eta + common, rng)


@pytest.mark.parametrize("family", FAMILIES)
def test_false_discovery_rates_hold(family):
    picked, z = [], []
    for X, y in (noisy(family, seed) for seed in range(40)):
        path = ncvrs.fit(X, y, family=family, penalty="lasso", n_lambdas=30, lambda_min_ratio=0.2)
        model = ncvrs.mfdr(path, X, y).select(0.1)
        picked += model.support.tolist()
        z.append(ncvrs.local_fdr(model, X, y).z[6:])
    assert len(picked) > 80
    assert np.mean(np.array(picked) >= 6) <= 0.15
    assert np.mean(np.array(z) > 1.96) < 0.06


def test_the_chance_of_a_noise_block_is_that_of_its_scores():
    X, Y = noisy("gaussian", 0)
    path = ncvrs.fit(X, Y, n_lambdas=12, lambda_min_ratio=0.3)
    residuals, found = path[-1].residuals(X, Y), ncvrs.mfdr(path, X, Y).expected_false[-1]
    values = np.linalg.eigvalsh(residuals.T @ residuals / (299 - path.n_nonzero[-1]))
    squares = np.random.default_rng(0).chisquare(1, (200_000, 4)) @ values
    expected = 200 * np.mean(squares > 300 * path.lambdas[-1] ** 2)
    assert found == pytest.approx(min(expected, path.n_nonzero[-1]), rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("groups", [None, np.arange(30) // 2])
def test_every_method_finds_the_true_features(family, groups):
    X, y = problems.with_outputs(family, 3, n=500, p=30, rho=0)
    options, true = {"family": family, "feature_groups": groups}, {0, 10, 20}
    true |= {j + 1 for j in true if groups is not None}
    cv = ncvrs.select(X, y, **options)
    shuffled = ncvrs.mfdr(cv.path, X, y, method="permutation", n_permutations=20)
    stable = ncvrs.stability_selection(X, y, n_pairs=10, expected_false=2.2, **options)
    assert {*np.flatnonzero(ncvrs.local_fdr(cv.best, X, y).fdr < 0.01)} == true
    assert {*cv.path.select("ebic").support} == {*shuffled.select(0.001).support} == true
    assert {*np.flatnonzero(stable.frequency == 1)} == true
