"""Many rows and few columns: tiles, folds that are masks, and errors that are summed by blocks."""

import os
import subprocess
import sys

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import certify, problems

# Five tiles, of which the last is short and odd.
N, P = 4501, 12
GRID = {"n_lambdas": 12, "lambda_min_ratio": 0.01}
FAMILIES = (*problems.FAMILIES, "gamma", "multinomial", "outcomes")
# From so many entries the folds share their readings of the tiles, and from so many rows their
# predictions are not kept.
LARGE = (70_001, 16)


def tall(family, n=N, p=P, seed=0, kind="chain"):
    """X, y and the option `family`."""
    if family in ("multinomial", "outcomes"):
        family = family.replace("outcomes", "gaussian")
        return *problems.with_outputs(family, 3, n, p, seed, kind), {"family": family}
    return *problems.simple(family, n, p, seed, kind), {"family": family}


def small(family):
    """The judge of a Cox model needs a matrix of events by rows."""
    return tall(family, 1100 if family == "cox" else N)


def rows_of(options, rows):
    return options | {name: value[rows] for name, value in problems.per_row(options).items()}


def link_by_separate_fits(cv, X, y, options):
    """A `tol` this small is solved on the columns in double precision, and not on tiles."""
    link = np.empty_like(cv.predictions)
    for held in (cv.fold_ids == k for k in range(cv.n_folds)):
        kept = rows_of(options, ~held)
        path = ncvrs.fit(X[~held], y[~held], lambdas=cv.lambdas, tol=1e-9, **kept)
        link[held] = path.predict(X[held], "link", rows_of(options, held).get("offset"))
    return link


def assert_folds_are_separate_fits(X, y, options, folds=3):
    cv = ncvrs.cross_validate(X, y, folds=folds, **GRID, **options)
    assert len(cv.lambdas) == GRID["n_lambdas"]
    difference = cv.predictions - link_by_separate_fits(cv, X, y, options)
    if options["family"] == "cox":
        for held in (cv.fold_ids == k for k in range(cv.n_folds)):
            difference[held] -= difference[held].mean(axis=0)
    assert np.sqrt(np.mean(difference**2, axis=0)).max() < 1e-4
    return cv


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
def test_paths_are_certified_on_x_as_it_was_given(family, penalty):
    X, y, options = small(family)
    X = X * np.logspace(-4, 4, P) + np.logspace(-2, 5, P)
    options["penalty"] = penalty
    path = ncvrs.fit(X, y, n_lambdas=30, **options)
    assert path.stop_reason == "complete"
    assert problems.violation(path, X, y, options).max() <= 1e-5


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("far", [1e3, 1e6, 1e9])
def test_a_far_value_costs_the_other_rows_no_digits(family, far):
    X, y, options = small(family)
    X[7, 1], X[:, 2] = far, np.exp(3 * X[:, 2])
    path = ncvrs.fit(X, y, n_lambdas=30, penalty="lasso", **options)
    assert len(path) == 30
    assert problems.violation(path, X, y, options | {"penalty": "lasso"}).max() <= 1e-5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("variant", ["plain", "rows", "groups", "penalties", "raw", "counts"])
def test_folds_give_what_their_own_rows_give(family, variant):
    X, y, options = tall(family, kind="snp" if variant == "counts" else "chain")
    rng, has_several = np.random.default_rng(1), family in ("multinomial", "outcomes")
    if variant == "rows":
        options["sample_weight"] = rng.exponential(size=N) * (rng.random(N) > 0.1)
        options["offset"] = 0.3 * rng.standard_normal((N, 3) if has_several else N)
    if variant == "rows" and family == "cox":
        y[:, 0], options["strata"] = y[:, 0].round(1) + 1, np.arange(N) % 4
        y = np.column_stack([y[:, 0] * rng.uniform(0, 0.9, N), y])
    if variant == "groups":
        X[:, 1:4] = rng.integers(4, size=(N, 1)) == np.arange(3)
        options["feature_groups"] = [0, 1, 1, 1, 2, 2, 3, 4, 5, 2, 6, 7]
    if variant == "penalties":
        options |= {"penalty_factor": [1, 0, np.inf, *np.linspace(0.5, 2, P - 3)], "l1_ratio": 0.7}
        options |= {} if has_several else {"bounds": (-0.5, np.inf)}
    if variant == "raw":
        X = X * np.linspace(0.8, 1.5, P) + 0.2
        options |= {"standardize": False, "fit_intercept": family == "cox"}
    assert_folds_are_separate_fits(X, y, options | {"gamma": 8})


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_columns_that_one_fold_has_nearly_or_wholly_to_itself(family):
    X, y, options = tall(family)
    folds = np.arange(N) % 3
    X[:, 1] *= folds == 0
    X[:, 2] *= np.where(folds == 1, 1, 0.01)
    assert_folds_are_separate_fits(X, y, options | {"penalty": "lasso"}, folds)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_storage_gives_the_same_curve(family):
    X, y, options = tall(family, kind="snp")
    X[:, :6] *= np.random.default_rng(1).random((N, 6)) < 0.05
    expected = ncvrs.cross_validate(X, y, folds=3, **GRID, **options).mean
    for other in (
        np.asfortranarray(X),
        X.astype(np.float32),
        X.astype(np.int8),
        sparse.csc_array(X),
    ):
        assert_allclose(
            ncvrs.cross_validate(other, y, folds=3, **GRID, **options).mean, expected, 1e-6
        )


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
def test_a_large_table(family):
    X, y, options = tall(family, *LARGE)
    options["sample_weight"] = np.random.default_rng(1).integers(3, size=len(y)).astype(float)
    cv = assert_folds_are_separate_fits(X, y, options)
    alone = ncvrs.fit(X, y, **GRID, **options)
    assert_array_equal(cv.path.coef, alone.coef)
    for n_jobs in (1, 3):
        other = ncvrs.cross_validate(X, y, folds=3, n_jobs=n_jobs, **GRID, **options)
        assert_array_equal([other.mean, other.se], [cv.mean, cv.se])
        assert_array_equal(other.predictions, cv.predictions)


@pytest.mark.parametrize("measure", ["deviance", "mse", "mae", "r2"])
def test_errors_summed_by_blocks_are_those_of_the_predictions(measure):
    X, y, options = tall("gaussian", *LARGE)
    cv = ncvrs.cross_validate(X, y, folds=3, measure=measure, **GRID, **options)
    errors = np.abs(cv.predictions - y[:, None]) ** (1 if measure == "mae" else 2)
    errors = 1 - errors / y.var() if measure == "r2" else errors
    differences = errors - errors[:, [cv.best_index]]
    assert_allclose(cv.mean, errors.mean(axis=0), rtol=1e-9, atol=1e-12)
    assert_allclose(cv.se, errors.std(axis=0, ddof=1) / np.sqrt(len(y)))
    assert_allclose(cv.paired_se, differences.std(axis=0, ddof=1) / np.sqrt(len(y)), atol=1e-12)


def test_a_large_frame_of_categories():
    X, y, options = tall("poisson", LARGE[0], 4)
    levels = np.random.default_rng(1).integers([3, 70], size=(len(y), 2))
    y = y + (levels[:, 1] % 2) * (levels[:, 0] == 1)
    frame = pd.DataFrame(X).add_prefix("x").assign(a=pd.Categorical(levels[:, 0]))
    frame["b"] = pd.Categorical(levels[:, 1])
    cv = ncvrs.select(frame, y, folds=3, **GRID, **options)
    coded = pd.get_dummies(frame, drop_first=True).to_numpy(float)
    options["feature_groups"] = np.repeat(np.arange(6), [1, 1, 1, 1, 2, 69])
    assert problems.violation(cv.path, coded, y, options).max() <= 1e-5
    assert_allclose(cv.predictions, link_by_separate_fits(cv, coded, y, options), atol=1e-3)


def test_auto_on_a_large_table_has_the_curve_of_its_winner():
    X, y, options = tall("binomial", *LARGE)
    one, two = (
        ncvrs.select(X, y, penalty="auto", folds=3, n_jobs=count, **options) for count in (1, 2)
    )
    assert one.summary() == two.summary()
    options |= {"penalty": one.path.penalty, "gamma": one.path.gamma}
    alone = ncvrs.cross_validate(X, y, folds=3, **options)
    assert_allclose(one.mean[:100], alone.mean[: len(one.mean)], rtol=1e-7)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_search_goes_past_the_grid_only_for_a_signal_between_near_copies(family, is_hidden):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, P))
    eta = 0.8 * X[:, 0] + 0.4 * is_hidden * X[:, 1]
    X[:, 1] = X[:, 0] + 3e-4 * X[:, 1]
    cv = ncvrs.select(X, problems.outcome(family, eta, rng), family=family, penalty="lasso")
    assert (len(cv.lambdas) > 100) == is_hidden
    assert cv.path.coef[-1, :2].all() == is_hidden


def test_leave_one_out():
    X, y, options = tall("binomial", 1100, 5)
    cv = ncvrs.cross_validate(X, y, folds=len(y), **GRID, **options)
    for row in (0, 600, 1099):
        kept = np.arange(len(y)) != row
        path = ncvrs.fit(X[kept], y[kept], lambdas=cv.lambdas, tol=1e-9, **options)
        assert_allclose(cv.predictions[row], path.predict(X[[row]], "link")[0], atol=3e-4)
    losses = [certify.Outcome("binomial", y).loss(link) for link in cv.predictions.T]
    assert_allclose(cv.mean, 2 * np.array(losses))


@pytest.mark.parametrize("shape", [(100, 10), LARGE])
@pytest.mark.parametrize("penalty", ["mcp", "auto"])
def test_predictions_can_be_left_out(shape, penalty, tmp_path):
    X, y, _ = tall("gaussian", *shape)
    kept = ncvrs.select(X, y, penalty=penalty)
    ncvrs.select(X, y, penalty=penalty, keep_predictions=False).save(tmp_path / "cv.npz")
    without = ncvrs.load(tmp_path / "cv.npz")
    assert without.predictions is None
    assert without.summary() == kept.summary()
    assert_array_equal([without.mean, without.paired_se], [kept.mean, kept.paired_se])


# This would take many minutes, so a test that ends has stopped it.
ENDLESS = """if True:
    import signal, threading, ncvrs
    from support import problems
    X, y = problems.simple("binomial", 70_000, 16)
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    try:
        ncvrs.cross_validate(X, y, family="binomial", folds=20_000, n_jobs={n_jobs})
    except KeyboardInterrupt:
        print(len(ncvrs.cross_validate(X, y, family="binomial", folds=2, n_lambdas=3).mean))
"""


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_folds_that_share_their_readings(n_jobs):
    command = [sys.executable, "-c", ENDLESS.format(n_jobs=n_jobs)]
    environment = os.environ | {"PYTHONPATH": os.path.dirname(__file__)}
    done = subprocess.run(command, capture_output=True, env=environment, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("3\n", "")
