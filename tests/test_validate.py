"""Nested cross-validation, against a loop of selections by hand."""

import pickle

import dask.array
import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import metrics
from sklearn.model_selection import GroupKFold, ShuffleSplit, TimeSeriesSplit
from support import plink, problems, tables

QUICK = {"folds": 3, "n_lambdas": 12, "lambda_min_ratio": 0.05}


@pytest.mark.parametrize("family", tables.FAMILIES)
@pytest.mark.parametrize("n", [240, 3000])
def test_each_fold_repeats_the_whole_selection_on_its_training_rows(family, n):
    X, y = tables.trial(family, n)
    X.loc[::9, "bili"] = X.loc[7, "age"] = np.nan
    options = QUICK | {
        "family": family,
        "penalty": "auto",
        "missing": "impute",
        "splines": ["age", "bili"],
        "interactions": [("arm", "stage")],
        "penalty_factor": {"noise": 0},
        "tol": 1e-8,
    }
    times = {"times": [1]} if family == "cox" else {}
    check = ncvrs.validate(X, y, outer_folds=3, rule="1se", **times, **options)
    assert_array_equal(check.fold_ids, ncvrs.select(X, y, **options).fold_ids)
    models = []
    for fold in range(3):
        new = check.fold_ids == fold
        models.append(model := ncvrs.select(X[~new], y[~new], **options).one_se)
        assert_allclose(check.predictions[new], model.predict(X[new], "link"), atol=1e-5)
        if times:
            assert_allclose(check.survival[new], model.survival(X[new], [1]), atol=1e-5)
    assert check.sizes.tolist() == [len(model.support) for model in models]
    assert check.penalties == tuple((model.penalty, model.gamma) for model in models)
    chosen = {name: np.mean([name in one.selected for one in models]) for name in check.frequency}
    assert check.frequency == chosen
    assert check.frequency["bili (curve 2)"] > 0
    assert check.baseline.keys() == check.scores.keys()


def test_a_fold_fills_missing_calls_from_its_own_samples(tmp_path):
    rng = np.random.default_rng(0)
    counts = problems.design("snp", 300, 20, 0.3, rng)
    y, age = counts[:, 3] + rng.normal(size=300), rng.normal(size=300)
    counts[rng.random(counts.shape) < 0.2] = age[::8] = np.nan
    prefix = plink.write(tmp_path / "set", counts)
    options = QUICK | {"missing": "impute", "splines": "age", "tol": 1e-9}
    X = ncvrs.read_plink(prefix, covariates=pd.DataFrame({"age": age}))
    check = ncvrs.validate(X, y, outer_folds=3, **options)
    new = check.fold_ids == 0
    training, held_out = (
        ncvrs.read_plink(
            plink.write(tmp_path / name, counts[rows]), covariates=pd.DataFrame({"age": age[rows]})
        )
        for name, rows in (("training", ~new), ("held out", new))
    )
    expected = ncvrs.select(training, y[~new], **options).predict(held_out)
    assert_allclose(check.predictions[new], expected, atol=1e-6)
    assert 0.3 < check.effect_per_sd < 0.9


def test_a_level_that_a_fold_has_not_seen_is_predicted_as_the_average():
    X, y = tables.trial(n=90)
    y += 3 * (X.stage == "III")
    predictions = []
    for levels in (["rare", "I", "II", "III"], ["III", "I", "II", "rare"]):
        stage = pd.Categorical(X.stage.astype(object).mask(X.index == 0, "rare"), levels)
        check = ncvrs.validate(X.assign(stage=stage), y, outer_folds=3, tol=1e-9, **QUICK)
        predictions.append(check.predictions)
    assert_allclose(*predictions, atol=1e-6)


def test_scores_are_those_of_the_held_out_predictions():
    X, y = problems.simple("binomial", 200, 15)
    check = ncvrs.validate(X, y, family="binomial", outer_folds=4, **QUICK)
    folds = [check.fold_ids == fold for fold in range(4)]
    aucs = [metrics.roc_auc_score(y[new], check.predictions[new]) for new in folds]
    pairs = [y[new].sum() * (1 - y[new]).sum() for new in folds]
    assert_allclose(check.scores["auc"], np.average(aucs, weights=pairs))
    brier = metrics.brier_score_loss(y, 1 / (1 + np.exp(-check.predictions)))
    assert_allclose(check.scores["brier"], brier)
    assert isinstance(check, ncvrs.Performance)
    assert pickle.loads(pickle.dumps(check)).summary() == check.summary()


def test_noise_has_an_auc_of_a_half():
    aucs = []
    for rng in map(np.random.default_rng, range(40)):
        X, y = rng.standard_normal((100, 40)), np.arange(100) < 45
        aucs.append(ncvrs.validate(X, y, family="binomial", **QUICK).scores["auc"])
    assert abs(np.mean(aucs) - 0.5) < 0.02


def test_repeats_are_seeded_and_do_not_shrink_the_standard_error():
    X, y = problems.simple("gaussian", 150, 15)
    once = ncvrs.validate(X, y, **QUICK)
    one, two = (ncvrs.validate(X, y, repeats=4, n_jobs=count, **QUICK) for count in (1, 2))
    assert one.to_frame().equals(two.to_frame())
    assert_array_equal(one.sizes[:10], once.sizes)
    assert len(one.sizes) == 40
    assert one.scores != once.scores != ncvrs.validate(X, y, seed=1, **QUICK).scores
    assert one.se == pytest.approx(once.se, rel=0.1)


def test_outer_folds_keep_groups_and_matched_sets_whole():
    X, y = problems.simple("cox", 200, 15)
    sets = np.arange(200) // 4
    for options in (
        {"groups": sets},
        {"strata": sets},
        {"groups": sets, "outer_folds": GroupKFold(4)},
    ):
        check = ncvrs.validate(X, y, family="cox", **QUICK, **options)
        assert not np.ptp(check.fold_ids.reshape(50, 4), axis=1).any()
        assert check.scores["concordance"] > 0.6
    with pytest.raises(
        ValueError, match="times must be left out: a stratum that is held out whole"
    ):
        ncvrs.validate(X, y, family="cox", strata=sets, times=1)


def test_a_row_that_no_fold_holds_out_is_not_scored():
    X, y = problems.simple("gaussian", 120, 15)
    check = ncvrs.validate(X, y, outer_folds=TimeSeriesSplit(3), **QUICK)
    assert np.isnan(check.predictions[:30]).all()
    assert_allclose(
        check.predictions[30:60], ncvrs.select(X[:30], y[:30], **QUICK).predict(X[30:60]), 1e-4
    )
    assert_allclose(check.scores["r2"], metrics.r2_score(y[30:], check.predictions[30:]))
    assert "90 rows" in check.summary()


@pytest.mark.parametrize(
    "store", [sparse.csr_matrix, dask.array.from_array, lambda X: ncvrs.Imputed([X, X])]
)
def test_every_storage_validates_alike(store):
    X, y = problems.simple("poisson", 90, 15)
    rows = {"offset": X[:, 1] / 5, "sample_weight": np.arange(90) % 3}
    options = QUICK | rows | {"family": "poisson", "outer_folds": 3, "tol": 1e-9}
    found, expected = (ncvrs.validate(T, y, **options) for T in (store(X), X))
    assert_allclose(found.predictions, expected.predictions, atol=1e-6)
    assert found.se == pytest.approx(expected.se, rel=1e-5)


def test_models_without_a_feature_have_no_slope():
    X, y = problems.simple("gaussian")
    check = ncvrs.validate(X, y, lambdas=100, keep_predictions=False)
    assert np.isnan(check.calibration_slope)
    assert check.predictions is None
    assert "The models have 0 features" in check.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outer_folds": 1}, "outer_folds must be from 2 to the number of rows"),
        ({"outer_folds": [0, 1]}, r"outer_folds has shape \(2,\)"),
        ({"outer_folds": ShuffleSplit(9, random_state=0)}, "outer_folds holds a row out twice"),
        ({"outer_folds": [([0, 0, 1], [5, 6])]}, "outer_folds trains on a row twice"),
        ({"outer_folds": np.arange(120) % 2, "repeats": 2}, "repeats must be 1 unless"),
        ({"repeats": 0}, "repeats must be from 1"),
        ({"folds": 119}, "^folds must be from 2 to the number of rows, 108"),
        ({"rule": "best"}, "rule must be one of"),
    ],
)
def test_a_wrong_request_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.validate(*problems.simple("gaussian"), **options)
