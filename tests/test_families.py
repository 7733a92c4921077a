"""What every further family must have, judged by its definition in plain NumPy."""

import pickle

import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs import estimators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import certify, plink, problems

N, TRUE = 320, [0, 5, 10]
RNG = np.random.default_rng(0)
X = problems.design("chain", N, 15, 0.4, RNG)
ETA = X[:, TRUE] @ [1.2, -1.0, 0.8]
OFFSET = RNG.normal(0, 0.3, N)
# One for each matched set.
COUNTS = np.repeat(RNG.integers(1, 4, N // problems.SET_SIZE), problems.SET_SIZE).astype(float)

RATIOS = {"negative_binomial": "rate", "tweedie": "mean", "huber": None, "ordinal": "odds"}
RATIOS |= {"matched": "odds", "fine_gray": "subdistribution hazard"}

every_family = pytest.mark.parametrize("family", problems.FURTHER_FAMILIES)


def study(family, eta=ETA):
    return problems.outcome_and_options(family, eta, np.random.default_rng(1))


def require_certified(path, x, y, options):
    assert path.stop_reason in ("complete", "saturated", "past_best")
    assert problems.violation(path, x, y, options).max() <= 1e-5


def judge(result, y, options):
    return certify.Outcome(y=y, parameters=result.family_parameters, **options)


@every_family
@pytest.mark.parametrize(
    "more",
    [
        {"penalty": "lasso"},
        {"penalty": "scad", "rescale": "fixed", "l1_ratio": 0.5},
        {"sample_weight": COUNTS, "offset": OFFSET},
        {"feature_groups": np.arange(60) // 3},
        {"bounds": (np.full(60, -0.1), np.full(60, 0.2))},
        {"standardize": False, "solver": "lla"},
    ],
    ids="+".join,
)
def test_paths_are_certified_in_dense_and_sparse_storage(family, more):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((N, 60)) * (rng.random((N, 60)) < 0.1)
    y, options = study(family, x[:, :3] @ [2, -2, 1])
    options |= more | {"n_lambdas": 20, "lambda_min_ratio": 0.05}
    for stored in (x, sparse.csc_array(x)):
        require_certified(ncvrs.fit(stored, y, **options), x, y, options)


@every_family
def test_genotypes_with_missing_calls(family, tmp_path):
    rng = np.random.default_rng(0)
    calls = problems.design("snp", N, 30, 0.5, rng)
    y, options = study(family, calls[:, 3] - calls[:, 20])
    calls[rng.random(calls.shape) < 0.05] = np.nan
    cv = ncvrs.select(ncvrs.read_plink(plink.write(tmp_path / "set", calls)), y, **options)
    require_certified(cv.path, plink.imputed(calls), y, options)


@every_family
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_problems_are_certified(family, seed):
    x, y, options = problems.draw(seed, family)
    options["n_lambdas"] = 20
    require_certified(ncvrs.fit(x, y, **options), x, y, options)


@every_family
def test_the_deviance_and_its_residuals(family):
    y, options = study(family)
    options |= {"sample_weight": COUNTS, "offset": OFFSET}
    path = ncvrs.fit(X, y, n_lambdas=8, **options)
    outcome = judge(path, y, options)
    losses = [outcome.loss(X @ model.coef + model.intercept + OFFSET) for model in path]
    assert_allclose(path.deviance, 2 * COUNTS.sum() * np.array(losses), rtol=1e-9)
    residuals = path[4].residuals(X, y, kind="deviance", **problems.per_row(options))
    if family in ("matched", "fine_gray"):
        expected = outcome.residual_and_curvature(X @ path.coef[4] + OFFSET)[0]
        assert_allclose(path[4].residuals(X, y, **problems.per_row(options)), expected, atol=1e-9)
        assert_array_equal(np.sign(residuals), np.sign(expected))
    else:
        assert_allclose(COUNTS @ residuals**2, path.deviance[4])


@every_family
def test_a_weight_counts_as_repeated_rows(family):
    y, options = study(family)
    options |= {"lambdas": [0.05, 0], "tol": 1e-9}
    options |= {"ties": "breslow"} if family == "fine_gray" else {}
    weighted = ncvrs.fit(X, y, sample_weight=COUNTS, **options)
    rows = np.concatenate([np.flatnonzero(k < COUNTS) for k in range(3)])
    if family == "matched":
        copy = np.repeat(range(3), [np.sum(k < COUNTS) for k in range(3)])
        options["strata"] = options["strata"][rows] + N * copy
    repeated = ncvrs.fit(X[rows], y[rows], **options)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert_allclose(weighted.bic, repeated.bic, rtol=1e-6)


@every_family
def test_local_convexity_takes_the_true_hessian(family):
    rng = np.random.default_rng(2)
    x = problems.design("chain", 120, 40, 0.4, rng)
    y, options = study(family, x[:, 0] - x[:, 20])
    options |= {"penalty": "mcp", "gamma": 2.5}
    path = ncvrs.fit(x, y, n_lambdas=30, lambda_min_ratio=0.05, **options)
    arguments = x, y, path.lambdas, path.coef, path.intercept
    margin = certify.convexity_margin(*arguments, parameters=path.family_parameters, **options)
    found = ncvrs.local_convexity(path, x, y, **problems.per_row(options))
    assert_allclose(found.margin, margin, atol=1e-7)
    assert_array_equal(path.locally_convex, np.minimum.accumulate(margin) > 0)
    assert 0 < path.locally_convex.sum() < len(path)


@every_family
@pytest.mark.parametrize("penalty", ["mcp", "auto"])
def test_a_selection_finds_the_true_features_and_is_saved(family, penalty, tmp_path):
    y, options = study(family)
    cv = ncvrs.select(X, y, penalty=penalty, **options)
    assert {*TRUE} <= {*cv.one_se.selected}
    assert {*TRUE} <= {*cv.path.select("ebic").selected} <= {*TRUE, *cv.best.selected}
    cv.save(tmp_path / "cv")
    for again in (ncvrs.load(tmp_path / "cv"), pickle.loads(pickle.dumps(cv))):
        assert again.summary() == cv.summary()
        assert again.path.family_parameters == cv.path.family_parameters
        assert_array_equal(again.predict(X), cv.predict(X))


@every_family
def test_a_fold_is_fitted_as_if_it_were_the_data(family):
    y, options = study(family)
    cv = ncvrs.cross_validate(X, y, folds=3, n_lambdas=6, penalty="lasso", tol=1e-9, **options)
    if family in ("negative_binomial", "huber"):
        kind = {"huber": ncvrs.families.Huber}.get(family, ncvrs.families.NegativeBinomial)
        options["family"] = kind(**cv.path.family_parameters)
    train = cv.fold_ids != 0
    if family == "matched":
        assert np.ptp(cv.fold_ids.reshape(-1, problems.SET_SIZE), axis=1).max() == 0
        options["strata"] = options["strata"][train]
    fold = ncvrs.fit(X[train], y[train], lambdas=cv.lambdas, penalty="lasso", tol=1e-9, **options)
    assert_allclose(cv.predictions[~train], fold.predict(X[~train], "link"), atol=1e-6)


@every_family
def test_inference_finds_the_true_features(family):
    y, options = study(family)
    rows = problems.per_row(options)
    path = ncvrs.fit(X, y, **options)
    model = ncvrs.mfdr(path, X, y, **rows).select(0.01)
    assert_array_equal(model.support, TRUE)
    shuffled = ncvrs.mfdr(path, X, y, method="permutation", n_permutations=5, **rows)
    assert {*TRUE} <= {*shuffled.select(0.1).support}
    assert ncvrs.local_fdr(model, X, y, **rows).fdr[TRUE].max() < 0.05
    for method in ("projection", "debiased"):
        assert ncvrs.intervals(model, X, y, method=method, **rows).p_value[TRUE].max() < 1e-3
    halves = ncvrs.multi_split(X, y, n_splits=4, folds=3, **options)
    assert {*TRUE[:2]} <= {*np.flatnonzero(halves.p_value < 0.05)} <= {*TRUE}


@every_family
def test_a_refit_and_an_effect_have_their_kind_of_ratio(family, tmp_path):
    ratio = RATIOS[family]
    y, options = study(family)
    model = ncvrs.fit(X, y, **options).select("ebic")
    refitted = ncvrs.refit(model, X, y, **problems.per_row(options))
    outcome = judge(refitted, y, options)
    residual = outcome.residual_and_curvature(X @ refitted.coef + refitted.intercept)[0]
    assert_allclose(residual @ X[:, model.support] / N, 0, atol=1e-8)
    assert ("ratio" in refitted.to_frame()) == bool(ratio)
    assert not ratio or f"{ratio} ratio" in refitted.summary()
    refitted.save(tmp_path / "refit")
    assert ncvrs.load(tmp_path / "refit").summary() == refitted.summary()
    found = ncvrs.effect(X, y, of=0, folds=3, **options).intervals
    assert found.lower[0] < refitted.coef[0] < found.upper[0]


@every_family
def test_validation_agrees_with_new_rows(family):
    y, options = study(family)
    checked = ncvrs.validate(X, y, outer_folds=4, folds=3, **options)
    rng = np.random.default_rng(5)
    x = problems.design("chain", 4000, 15, 0.4, rng)
    new, rows = problems.outcome_and_options(family, x[:, TRUE] @ [1.2, -1.0, 0.8], rng)
    fresh = ncvrs.select(X, y, **options).best.evaluate(x, new, **problems.per_row(rows))
    # A partial likelihood grows with the risk sets.
    for name in {*fresh.scores} - ({"deviance"} if family == "fine_gray" else set()):
        error = np.hypot(checked.se[name], fresh.se[name])
        assert abs(checked.scores[name] - fresh.scores[name]) < 3.5 * error, name
    assert 0.75 < fresh.calibration_slope < 1.25
    assert checked.summary()


@every_family
def test_a_table_with_gaps_curves_and_imputed_copies(family):
    y, options = study(family, ETA + X[:, 1] ** 2 / 2)
    table = pd.DataFrame(X[:, [1, *TRUE]], columns=[*"abcd"])
    table.loc[::9, "c"] = np.nan
    model = ncvrs.select(table, y, missing="impute", splines=["a"], folds=4, **options).best
    assert model.terms["a"] == "curved"
    dropped = ncvrs.fit(table, y, missing="drop", lambdas=0, **options)
    kept = table.c.notna().to_numpy()
    rows = {name: value[kept] for name, value in problems.per_row(options).items()}
    assert_allclose(dropped.coef, ncvrs.fit(table[kept], y[kept], lambdas=0, **options | rows).coef)

    # Copies that do not differ are one table.
    copies, filled = ncvrs.Imputed([table.fillna(0)] * 3), table.fillna(0)
    pooled, single = (
        ncvrs.refit(ncvrs.fit(x, y, lambdas=0, **options)[0], x, y, **problems.per_row(options))
        for x in (copies, filled)
    )
    assert_allclose(pooled.coef, single.coef, rtol=1e-5)
    assert_allclose(pooled.intervals.standard_error, single.intervals.standard_error, rtol=1e-4)


@every_family
def test_the_estimators(family):
    y, options = study(family)
    kind = {"ordinal": "Classifier", "matched": "Classifier", "fine_gray": "Cox"}
    name = "Nonconvex" + kind.get(family, "Regressor")
    chosen, rows = {} if family == "matched" else {"family": family}, problems.per_row(options)
    cv = ncvrs.select(X, y, **options)
    single = getattr(estimators, name)(cv.lambda_min, **chosen).fit(X, y, **rows)
    assert_allclose(np.ravel(single.coef_), cv.best.coef, atol=1e-3)
    validated = getattr(estimators, name + "CV")(**chosen).fit(X, y, **rows)
    assert {*TRUE} <= {*np.flatnonzero(validated.coef_)}
    assert validated.score(X, y, **rows) > (0.1 if name.endswith("Regressor") else 0.4)


@every_family
def test_tall_data_have_the_same_folds(family):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((6000, 5))
    y, options = study(family, x[:, 0] - x[:, 1] / 2)
    options |= {"folds": np.arange(6000) // 2000, "n_lambdas": 8, "tol": 1e-8}
    tall, plain = (ncvrs.cross_validate(v, y, **options) for v in (x, sparse.csc_array(x)))
    assert_allclose(tall.mean, plain.mean, rtol=1e-6)
    assert_allclose(tall.path.coef, plain.path.coef, atol=1e-6)
