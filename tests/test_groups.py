"""Paths of grouped features, against their definition and against grpreg."""

import subprocess
import sys

import dask.array as da
import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import certify, certify_groups, datasets, plink, problems

pytestmark = pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
REFERENCES = [
    *("birthwt-lasso", "birthwt-mcp", "birthwt-scad"),
    *("birthwt-low-lasso", "birthwt-low-mcp", "veteran-lasso"),
]
LABELS = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 3, 4, 1, 5, 6, 6])


def assert_certified(X, y, stored=None, **options):
    path = ncvrs.fit(X if stored is None else stored, y, **options)
    assert path.stop_reason != "max_iter"
    assert problems.violation(path, X, y, options).max() <= options.get("tol", 1e-5)
    return path


@pytest.mark.parametrize("case", REFERENCES)
def test_agreement_with_grpreg(case, shared):
    reference = datasets.reference(f"blocks/{case}")
    X, y, given = datasets.load(reference["data"])
    path = assert_certified(X, y, tol=1e-9, **reference["options"], **given)
    assert_allclose(path.lambdas, reference["lambdas"], rtol=2e-6)
    unique, expected = reference["unique_until"], np.zeros_like(path.coef)
    expected[:, reference["support"]] = reference["coef"]
    assert np.abs((path.coef - expected) * X.std(axis=0))[:unique].max() <= 1e-5
    assert_allclose(path.intercept[:unique], reference["intercept"][:unique], atol=1e-4)


def test_the_shared_certificate_agrees(shared, tmp_path):
    X, y = problems.simple("binomial")
    options = {"family": "binomial", "feature_groups": LABELS}
    path = ncvrs.fit(X, y, tol=1e-3, **options)
    np.savez(tmp_path / "fit", X, y, path.lambdas, path.coef, path.intercept)
    code = f"""if True:
        import certify_blocks, numpy as np
        fit = np.load({str(tmp_path / "fit.npz")!r}).values()
        print(*certify_blocks.violation(*fit, family="binomial", feature_groups={LABELS.tolist()}))
    """
    theirs = subprocess.check_output([sys.executable, "-Bc", code], cwd=shared / "check").split()
    assert_allclose(np.float64(theirs), problems.violation(path, X, y, options), atol=1e-10)
    assert_allclose(np.float64(theirs), path.violation, atol=1e-10)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("family", problems.FAMILIES)
def test_random_problems_are_certified(family, seed):
    X, y, options = problems.draw(seed, family)
    X = X[:, :200]
    if "penalty_factor" in options:
        options["penalty_factor"] = np.maximum(options["penalty_factor"][:200], 0.3)
    options = problems.grouped(options, X.shape[1], np.random.default_rng(seed))
    assert_certified(X, y, n_lambdas=30, **options)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_groups_of_one_give_the_plain_path(family):
    X, y = problems.simple(family)
    plain, alone = (
        ncvrs.fit(X, y, family=family, feature_groups=labels) for labels in (None, range(15))
    )
    assert_array_equal(plain.coef, alone.coef)
    assert_array_equal(plain.ebic, alone.ebic)


@pytest.mark.parametrize(("penalty", "gamma"), [("lasso", None), ("mcp", 3), ("scad", 3.7)])
def test_orthonormal_groups_have_a_closed_form(penalty, gamma):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 15))
    X = np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(80)
    y = X @ rng.standard_normal(15)
    path = ncvrs.fit(X, y, penalty=penalty, feature_groups=LABELS, tol=1e-10)
    shape = getattr(ncvrs.penalties, "Lasso" if gamma is None else penalty.upper())
    shape = shape() if gamma is None else shape(gamma)
    for in_group in (np.equal(LABELS, label) for label in range(7)):
        z = y @ X[:, in_group] / 80
        sizes = [
            shape.threshold(np.linalg.norm(z), lam * in_group.sum() ** 0.5) for lam in path.lambdas
        ]
        assert_allclose(path.coef[:, in_group], np.outer(sizes, z / np.linalg.norm(z)), atol=1e-9)


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("count", [4, 90])
def test_recoding_a_group_changes_no_prediction(family, count):
    rng = np.random.default_rng(0)
    numbers, levels = rng.standard_normal((900, 4)), np.arange(900) % count
    y = problems.outcome(family, numbers[:, 0] + (levels % 2), rng)
    every, mixed = 1.0 * (levels[:, None] == np.arange(count)), numbers[:, :3] @ rng.random((3, 5))
    links, criteria = [], []
    for category, basis in (
        (every[:, 1:], numbers[:, :3]),
        (every[:, :-1], mixed),
        (every, mixed + 7),
    ):
        X = np.column_stack([category, basis, numbers[:, 3]])
        labels = np.repeat([0, 1, 2], [category.shape[1], basis.shape[1], 1])
        options = {"family": family, "gamma": 8, "n_lambdas": 20, "lambda_min_ratio": 0.06}
        cv = ncvrs.cross_validate(X, y, feature_groups=labels, folds=3, tol=1e-10, **options)
        links.append(np.vstack([cv.path.predict(X, "link"), cv.predictions]))
        criteria.append([cv.path.bic, cv.path.ebic])
        assert cv.path.coef[-1, 0] != 0
    assert_allclose(links[1:], [links[0]] * 2, atol=1e-5)
    assert_allclose(criteria[1:], [criteria[0]] * 2, rtol=1e-7)


def test_dependent_columns_get_the_shortest_coefficients_and_count_by_their_rank():
    X, y = problems.simple()
    X[:, 1], X[:, 2], X[:, 7] = 10 * X[:, 0], 5.0, X[:, 6] - X[:, 8]
    path = assert_certified(X, y, feature_groups=LABELS, lambdas=[1e-3], tol=1e-9)
    Z, fitted = certify.unit_columns(X, np.full(120, 1 / 120))[0], path.coef[0] * X.std(axis=0)
    assert_allclose(fitted, np.linalg.lstsq(Z, Z @ fitted, 1e-9)[0], atol=1e-10)
    assert (path.n_nonzero[0], path.coef[0, 2]) == (14, 0)
    assert_allclose(path.aic + 2 * path.log_likelihood, 2 * (12 + 2))


def test_ebic_counts_groups_and_max_features_counts_columns():
    X, y = problems.simple()
    path = ncvrs.fit(X, y, feature_groups=LABELS, max_features=7)
    assert (path.stop_reason, path.n_nonzero[-1], len(path[-1].selected_groups)) == (
        "max_features",
        6,
        3,
    )
    assert_allclose(path.ebic[-1] - path.bic[-1], 2 * np.log(35))


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_group_with_more_columns_than_rows(family):
    X, y = problems.simple(family, 40, 70)
    path = assert_certified(
        X, y, family=family, penalty="lasso", feature_groups=np.arange(70) // 60
    )
    assert path.coef[-1, :60].all()


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("storage", ["C", "float32", "int8", "sparse", "plink", "dask"])
def test_scattered_groups_are_certified_by_passes_on_every_storage(storage, family, tmp_path):
    X, y = problems.simple(family, 200, 1500, kind="snp")
    X *= np.random.default_rng(0).random(X.shape) < (0.2 if storage == "sparse" else 1)
    convert = {
        "C": np.array,
        "float32": np.float32,
        "int8": np.int8,
        "sparse": sparse.csc_array,
        "plink": lambda X: ncvrs.read_plink(plink.write(tmp_path / "X", X)),
        "dask": lambda X: da.from_array(X, (130, 400)),
    }
    options = {"family": family, "feature_groups": np.arange(1500) % 400, "max_features": 60}
    path = assert_certified(X, y, convert[storage](X), n_jobs=1, **options)
    assert path.n_nonzero[-1] > 20
    assert_array_equal(ncvrs.fit(convert[storage](X), y, **options).coef, path.coef)


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
def test_a_postcode(family, penalty):
    rng = np.random.default_rng(0)
    codes, age = np.arange(4000) % 400, rng.standard_normal(4000)
    frame = pd.DataFrame({"age": age, "postcode": pd.Categorical(codes)})
    y = problems.outcome(family, age + rng.standard_normal(400)[codes], rng)
    X = np.column_stack([age, codes[:, None] == np.arange(1, 400)])
    options = {"family": family, "penalty": penalty, "n_lambdas": 8, "lambda_min_ratio": 0.02}
    path = ncvrs.fit(frame, y, feature_groups="auto", **options)
    assert [*path[-1].selected_groups] == ["age", "postcode"]
    labels = {"feature_groups": np.arange(400) > 0}
    assert problems.violation(path, X, y, options | labels).max() <= 1e-5
    assert_allclose(path.predict(frame), path.predict(X), rtol=1e-9)


def test_a_level_that_a_fold_lacks():
    X, y = problems.simple()
    X[:, 1], folds = np.arange(120) == 0, np.arange(120) % 3
    options = {"feature_groups": LABELS, "penalty": "lasso", "tol": 1e-10}
    cv = ncvrs.cross_validate(X, y, folds=folds, **options)
    trained = ncvrs.fit(X[folds > 0], y[folds > 0], lambdas=cv.lambdas, **options)
    assert_allclose(cv.predictions[folds == 0], trained.predict(X[folds == 0]), atol=1e-7)


def test_copies_of_a_group_do_not_share_its_effect():
    X, y = problems.simple(p=3)
    path = assert_certified(
        np.hstack([X, X @ np.triu(np.ones((3, 3)))]), y, feature_groups=[*"aaabbb"]
    )
    assert path.n_nonzero.max() == 3


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("rescale", ["fixed", "adaptive"])
def test_the_margin_is_that_of_a_numerical_hessian(family, penalty, rescale):
    X, y = problems.simple(family, 100, rho=0.8)
    gamma = 6 if rescale == "adaptive" or family == "gaussian" else 30
    options = {"family": family, "penalty": penalty, "gamma": gamma, "rescale": rescale}
    path = ncvrs.fit(X, y, feature_groups=LABELS, n_lambdas=15, lambda_min_ratio=0.02, **options)
    outcome = certify.Outcome(family, y)
    bases, expected = certify_groups.Bases(X, LABELS, outcome.weight), []
    for k in range(len(path)):
        after = path[min(k + 1, len(path) - 1)]
        eta, b = after.predict(X, "link"), bases.coordinates(after.coef)
        v = bases.curvatures(outcome.residual_and_curvature(eta)[1]) ** (rescale == "adaptive")
        was_on, is_on = bases.lengths(bases.coordinates(path.coef[k])) > 0, bases.lengths(b) > 0
        used, level = (was_on | is_on)[bases.owner], after.lam * np.sqrt(bases.rank)

        def slopes(b, v=v, level=level):
            size = bases.lengths(b)
            slope = certify.penalty_slope(v * size, level, gamma, penalty)
            return (slope / np.maximum(size, 1e-300))[bases.owner] * b

        steps = 1e-7 * np.eye(15)
        bends = np.array([slopes(b + step) - slopes(b - step) for step in steps]) / 2e-7
        # Along a block the definition takes the penalty's sharpest bend, wherever the block is.
        for group in range(7):
            in_group, lasts = bases.owner == group, was_on[group] and is_on[group]
            axis = b[in_group] / np.linalg.norm(b[in_group]) if lasts else None
            along = np.outer(axis, axis) if lasts else np.eye(in_group.sum())
            across, place = np.eye(in_group.sum()) - along, np.ix_(in_group, in_group)
            sharpest = v[group] / (gamma - (penalty == "scad"))
            bends[place] = across @ bends[place] @ across - sharpest * along
        hessian = outcome.hessian(eta, bases.Q[:, used]) + bends[np.ix_(used, used)]
        expected.append(np.linalg.eigvalsh(hessian).min(initial=np.inf))
    assert_allclose(ncvrs.local_convexity(path, X, y).margin, expected, atol=1e-6)
    assert_array_equal(path.locally_convex, np.minimum.accumulate(expected) >= 0)


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_lambda_star_of_a_large_model_is_where_the_margin_turns(family):
    (X, y), gamma = problems.simple(family, 400, 200, rho=0.7), 5 if family == "gaussian" else 6
    path = ncvrs.fit(
        X, y, family=family, gamma=gamma, feature_groups=np.arange(200) // 8, n_lambdas=40
    )
    assert path.lambda_star == ncvrs.local_convexity(path, X, y).lambda_star > 0
    assert path.n_nonzero[path.locally_convex].max() > 32
