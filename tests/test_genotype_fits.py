"""Folds that stand on their own rows, and large models of packed genotypes, against dense fits."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import certify, plink, problems

EXACT = {"penalty": "lasso", "tol": 1e-11, "n_lambdas": 8, "lambda_min_ratio": 0.15}


def simulate(n, p, family, signals=3, missing=0.1, seed=0):
    rng = np.random.default_rng(seed)
    counts = problems.design("snp", n, p, 0.8, rng)
    counts[:, ::2] = 2 - counts[:, ::2]
    width = (3,) if family in ("multinomial", "outcomes") else ()
    effects = rng.standard_normal((signals, *width)) / np.sqrt(signals)
    eta = (counts - counts.mean(axis=0))[:, rng.choice(p, signals, replace=False)] @ effects
    y = problems.outcome(family.replace("outcomes", "gaussian"), eta, rng)
    counts[rng.random((n, p)) < missing * (np.arange(p) % 3 > 0)] = np.nan
    return counts, y, rng


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("family", "p", "extra"),
    [
        ("gaussian", 20, ""),
        ("gaussian", 1500, "weights"),
        ("gaussian", 1500, "dosages"),
        ("gaussian", 20, "dosages"),
        ("gaussian", 300, "groups"),
        ("gaussian", 300, "no intercept"),
        ("binomial", 1500, "covariates"),
        ("poisson", 300, "weights"),
        ("multinomial", 300, ""),
        ("outcomes", 1500, "covariates"),
    ],
)
def test_each_fold_fills_missing_calls_from_its_own_training_rows(tmp_path, family, p, extra):
    counts, y, rng = simulate(150, p, family)
    counts[:, 5], counts[7, 5], counts[8:10, 5] = 0, 1, np.nan  # one carrier
    if extra == "dosages":
        counts[:, :10] = (
            np.round(16384 * (0.9 * counts[:, :10] + 0.1 * rng.random((150, 10)))) / 16384
        )
    (plink.write_pgen if extra == "dosages" else plink.write)(tmp_path / "a", counts)
    covariates = rng.standard_normal((150, 2 * (extra == "covariates")))
    weight = rng.integers(0, 4, 150) * 0.5 if extra == "weights" else np.ones(150)
    options = EXACT | {"family": family.replace("outcomes", "gaussian")}
    options |= {"fit_intercept": extra != "no intercept"}
    options |= {"feature_groups": np.arange(p) // 3} if extra == "groups" else {}
    X = ncvrs.read_plink(tmp_path / "a", covariates=covariates)
    cv = ncvrs.cross_validate(X, y, folds=3, sample_weight=weight, **options)

    options |= {"n_lambdas": 100, "lambda_min_ratio": None, "lambdas": cv.lambdas}
    options |= {"penalty_factor": np.r_[np.zeros(covariates.shape[1]), np.ones(p)]}
    for fold in range(3):
        training_weight = weight * (cv.fold_ids != fold)
        dense = np.column_stack([covariates, plink.imputed(counts, training_weight)])
        trained = ncvrs.fit(dense, y, sample_weight=training_weight, **options)
        expected = trained.predict(dense, "link")
        assert_allclose(
            cv.predictions[cv.fold_ids == fold], expected[cv.fold_ids == fold], atol=1e-6
        )


def test_singletons_with_missing_calls_do_not_wreck_the_folds(tmp_path):
    counts, y, rng = simulate(200, 30, "gaussian")
    rare = np.zeros((200, 60))
    rare[rng.permutation(200)[:60], range(60)] = 1
    rare[rng.permutation(200)[:60], range(60)] = np.nan
    X = ncvrs.read_plink(plink.write(tmp_path / "a", np.hstack([counts, rare, 2 - rare])))
    assert np.abs(ncvrs.cross_validate(X, y).predictions).max() < 10 * np.abs(y).max()
    assert max(ncvrs.stability_selection(X, y, n_pairs=10).support, default=0) < 30


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_large_model_of_packed_columns_is_certified(tmp_path, family, penalty):
    """Its rows and features are enough for sweeps in panels. It has copies and near copies."""
    counts, y, rng = simulate(4300, 900, family, 200, 0.02)
    counts[:, 1:300:3] = counts[:, :300:3]
    counts[:5, 1:150:3] = 1
    covariates = rng.standard_normal((4300, 1)) + 0.1 * rng.standard_normal((4300, 3))
    X = ncvrs.read_plink(plink.write(tmp_path / "a", counts), covariates=covariates)
    dense = np.column_stack([covariates, plink.imputed(counts)])
    model = {"family": family, "penalty": penalty, "penalty_factor": 1.0 * (np.arange(903) >= 3)}
    grid = {"n_lambdas": 20, "lambda_min_ratio": 0.08}
    alone, shared = (
        ncvrs.cross_validate(X, y, folds=3, n_jobs=jobs, **model, **grid) for jobs in (1, 2)
    )
    path = alone.path
    assert (path.stop_reason, len(alone.lambdas)) == ("complete", 20)
    assert path.n_nonzero[-1] > 200
    assert (
        certify.violation(dense, y, path.lambdas, path.coef, path.intercept, **model).max() <= 1e-5
    )
    assert_array_equal(alone.mean, shared.mean)
    assert_allclose(path.predict(X[:9], "link"), path.predict(dense[:9], "link"), atol=1e-10)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("outcomes", {}),
        ("multinomial", {}),
        ("gaussian", {"feature_groups": np.arange(500) // 4}),
        ("binomial", {"bounds": (-0.02, 0.1)}),
        ("gaussian", {"solver": "lla", "l1_ratio": 0.5}),
    ],
)
def test_other_kinds_of_model_on_packed_columns(tmp_path, family, options):
    counts, y, _ = simulate(4200, 500, family, 150, 0.02)
    options = options | EXACT | {"family": family.replace("outcomes", "gaussian"), "tol": 1e-9}
    options |= {"lambda_min_ratio": 0.06}
    found, expected = (
        ncvrs.fit(X, y, **options)
        for X in (ncvrs.read_plink(plink.write(tmp_path / "a", counts)), plink.imputed(counts))
    )
    assert found.n_nonzero[-1] > 140
    assert_allclose(found.coef, expected.coef, atol=1e-7)


def test_progress_shows_lambda_size_and_error(capsys):
    from ncvrs._base.calling import Bar

    Bar("cross_validate", 0).show(0.5, (0.0123, 2517), 1.2345678)
    assert "lambda 0.0123, 2517 features, CV 1.235" in capsys.readouterr().err


@pytest.mark.parametrize("n", [200, 4100])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_covariates_of_whole_numbers_are_not_taken_for_genotypes(tmp_path, family, n):
    counts, y, rng = simulate(n, 30, family)
    ranges = (0, 3), (1, 4), (-2, 3), (0, 260), (256, 259)
    covariates = np.column_stack([rng.integers(*ends, n) for ends in ranges])
    X = ncvrs.read_plink(plink.write(tmp_path / "a", counts), covariates=covariates)
    dense, factors = np.column_stack([covariates, plink.imputed(counts)]), np.arange(35) >= 5
    expected = ncvrs.fit(dense, y, family=family, penalty_factor=1.0 * factors, **EXACT)
    assert_allclose(ncvrs.fit(X, y, family=family, **EXACT).coef, expected.coef, atol=1e-7)
