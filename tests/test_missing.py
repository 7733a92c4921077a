"""Gaps that are refused, dropped or filled, against tables that were dropped or filled by hand."""

import tracemalloc

import dask.array
import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from ncvrs import estimators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import plink, problems, tables

GRID = {"penalty": "lasso", "n_lambdas": 8, "lambda_min_ratio": 0.05, "tol": 1e-9}


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


STORAGES = {
    "rows": lambda X, _: X,
    "columns": lambda X, _: np.asfortranarray(X),
    "single": lambda X, _: X.astype(np.float32),
    "objects": lambda X, _: np.where(np.isnan(X), None, X),
    "masked": lambda X, _: np.ma.masked_array(np.nan_to_num(X, nan=-1), np.isnan(X)),
    "mapped": mapped,
    "sparse": lambda X, _: sparse.csr_matrix(X),
    "dask": lambda X, _: dask.array.from_array(X, chunks=(70, 5)),
    "masked dask": lambda X, _: dask.array.ma.masked_invalid(dask.array.from_array(X, (70, 5))),
    "pandas": lambda X, _: pd.DataFrame(X),
    "nullable": lambda X, _: pd.DataFrame(X).astype("Float64"),
    "polars": lambda X, _: pl.DataFrame(X).fill_nan(None),
    "arrow": lambda X, _: pa.Table.from_pandas(pd.DataFrame(X)),
}


def partly_zero(family):
    """Values that single precision holds, with some columns mostly zero."""
    X, y = tables.with_gaps(family, 160, 8)
    X[:, 2:4] = np.where(X[:, 2:4] < 14, 0, X[:, 2:4])
    return X.astype(np.float32).astype(float), y


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_every_storage_gives_the_fit_of_a_table_that_was_treated_by_hand(
    storage, missing, tmp_path
):
    X, y = partly_zero("binomial")
    rows = ~np.isnan(X).any(axis=1) if missing == "drop" else np.ones(len(X), bool)
    by_hand = X[rows] if missing == "drop" else tables.filled(X)
    stored = STORAGES[storage](X.copy(), tmp_path)
    cv = ncvrs.cross_validate(stored, y, family="binomial", missing=missing, folds=3, **GRID)
    expected = ncvrs.fit(by_hand, y[rows], family="binomial", **GRID)
    assert_allclose(cv.path.coef, expected.coef, atol=1e-7)
    dense = ncvrs.cross_validate(X, y, family="binomial", missing=missing, folds=3, **GRID)
    assert_allclose(cv.predictions, dense.predictions, atol=1e-6)
    found = ncvrs.refit(cv.path[-1], stored, y).to_frame()
    assert_allclose(
        found.p_value, ncvrs.refit(expected[-1], by_hand, y[rows]).to_frame().p_value, 1e-4
    )
    if missing == "impute":
        assert_allclose(cv.path.predict(stored), expected.predict(by_hand), atol=1e-7)


def test_the_callers_array_keeps_its_gaps_and_is_not_copied():
    X, y = tables.with_gaps("gaussian", 20_000, 40)
    before = X.copy()
    tracemalloc.start()
    ncvrs.select(X, y, missing="impute", keep_predictions=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert_array_equal(X, before)


# Small data take a Gram matrix, wide data need passes, and tall data are read in tiles.
SHAPES = {"small": (200, 10), "wide": (90, 300), "tall": (3000, 6), "very tall": (40_000, 15)}


@pytest.mark.parametrize(
    ("family", "shape", "options"),
    [
        *((family, shape, {}) for family in tables.FAMILIES for shape in ("small", "wide", "tall")),
        *((family, "tall", {"penalty": "mcp"}) for family in tables.FAMILIES),
        *((family, "very tall", {"penalty": "mcp"}) for family in ("gaussian", "binomial")),
        *(
            (f, s, {"fit_intercept": False})
            for f in ("gaussian", "poisson")
            for s in ("small", "tall")
        ),
        *(
            (f, s, {"groups": True})
            for f in ("gaussian", "binomial")
            for s in ("small", "wide", "tall")
        ),
    ],
)
def test_a_fold_predicts_as_a_fit_to_its_own_rows_filled_from_them(family, shape, options):
    (n, p), options = SHAPES[shape], GRID | {"family": family, "tol": 1e-7} | options
    X, y = tables.with_gaps(family, n, p)
    # The folds differ in their means, so that another's fill would show.
    folds = np.arange(n) % 3
    X[folds == 0, :2] += 2
    weight = np.random.default_rng(1).integers(1, 4, n).astype(float)
    labels = np.arange(p) // 2 if options.pop("groups", False) else None
    options["lambda_min_ratio"] = 0.3 if shape == "wide" else 0.02
    cv = ncvrs.cross_validate(
        X, y, folds=folds, missing="impute", sample_weight=weight, feature_groups=labels, **options
    )
    on_grid = {key: value for key, value in options.items() if key not in problems.GRID}
    for fold in range(3):
        training = folds != fold
        by_hand = tables.filled(X, training, weight)
        groups = None if labels is None else [*labels, *range(p, by_hand.shape[1])]
        path = ncvrs.fit(
            by_hand[training],
            y[training],
            lambdas=cv.lambdas,
            sample_weight=weight[training],
            feature_groups=groups,
            **on_grid,
        )
        assert_allclose(
            cv.predictions[~training], path.predict(by_hand[~training], "link"), atol=1e-4
        )


@pytest.mark.parametrize("family", tables.FAMILIES)
@pytest.mark.parametrize("n", [300, 3000])
def test_dropping_gives_the_selection_of_the_complete_rows(family, n):
    X, y = tables.with_gaps(family, n, 8)
    y = y.astype(float)
    y[::25] = np.nan
    rows = ~np.isnan(np.column_stack([X, y])).any(axis=1)
    cv = ncvrs.select(X, y, family=family, penalty="auto", missing="drop")
    expected = ncvrs.select(X[rows], y[rows], family=family, penalty="auto")
    assert_array_equal(cv.fold_ids[rows], expected.fold_ids)
    assert_allclose([cv.mean, cv.se], [expected.mean, expected.se], rtol=1e-4)
    assert_allclose(cv.path.bic, expected.path.bic, rtol=1e-6)
    assert (cv.fold_ids[~rows] == -1).all()
    assert np.isnan(cv.predictions[~rows]).all()
    summary = " ".join(cv.summary().split())
    assert f"on {rows.sum()} rows" in summary
    assert f"gaps: {n - rows.sum()} of {n} rows" in summary
    assert f"The gaps are in column {np.isnan(X).sum(axis=0).argmax()} (" in summary

    residuals = cv.best.residuals(X, y)
    assert np.isnan(residuals[~rows]).all()
    assert_allclose(residuals[rows], expected.best.residuals(X[rows], y[rows]), atol=1e-3)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_later_calls_treat_the_gaps_as_the_fit_did(missing):
    X, y = tables.with_gaps("gaussian", 200, 10)
    y[:7] = np.nan
    rows = ~np.isnan(y) & (~np.isnan(X).any(axis=1) if missing == "drop" else True)
    by_hand = X[rows] if missing == "drop" else tables.filled(X[rows])
    groups = np.arange(200) // 2

    def numbers(X, y, groups, **options):
        path = ncvrs.fit(X, y, n_lambdas=20, tol=1e-9, **options)
        model = path[8]
        return [
            ncvrs.mfdr(path, X, y).rate,
            ncvrs.mfdr(path, X, y, method="permutation", n_permutations=5).rate,
            ncvrs.local_fdr(model, X, y, groups=groups).z,
            ncvrs.intervals(model, X, y).lower,
            ncvrs.intervals(model, X, y, method="debiased", features=[0]).lower,
            ncvrs.refit(model, X, y, groups=groups).covariance,
            ncvrs.local_convexity(path, X, y).margin,
            path.at(0.2, X, y).coef,
        ]

    pairs = numbers(X, y, groups, missing=missing), numbers(by_hand, y[rows], groups[rows])
    for found, expected in zip(*pairs, strict=True):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


def test_dropped_rows_change_no_half_and_no_fold_of_groups_or_sets():
    X, y = tables.with_gaps("cox", 240, 8)
    rows, sets = ~np.isnan(X).any(axis=1), np.arange(240) // 4
    for name in ("groups", "strata"):
        cv = ncvrs.select(X, y, family="cox", missing="drop", **{name: sets})
        expected = ncvrs.select(X[rows], y[rows], family="cox", **{name: sets[rows]})
        assert_array_equal(cv.fold_ids[rows], expected.fold_ids)
    options = {"family": "cox", "n_pairs": 5, "expected_false": 8}
    found = ncvrs.stability_selection(X, y, missing="drop", **options)
    assert_array_equal(
        found.frequency, ncvrs.stability_selection(X[rows], y[rows], **options).frequency
    )


def gappy_trial(family="gaussian"):
    X, y = tables.trial(family, 300)
    X.loc[::7, "age"] = X.loc[::10, "stage"] = X.loc[3:5, "arm"] = None
    return X, y


def test_the_default_error_counts_the_gaps_by_column_and_names_the_option():
    X, y = gappy_trial()
    y[1] = np.nan
    counts = r"72 of 300 rows, in 'age' \(43\), 'stage' \(30\), 'arm' \(3\), y \(1\)"
    with pytest.raises(ValueError, match=rf'{counts}\. missing="drop" .* missing="impute"'):
        ncvrs.select(X, y)
    numbers = X[["noise", "age"]]
    for stored, name in [(numbers, "'age'"), (sparse.csc_matrix(numbers), "column 1")]:
        for options in ({}, {"splines": "auto"}):
            with pytest.raises(ValueError, match=rf"43 of 300 rows, in {name} \(43\)\. missing="):
                ncvrs.fit(stored, X.noise, **options)
    with pytest.raises(
        ValueError, match=r"^X holds inf at row 1, column 0; every value must be finite$"
    ):
        ncvrs.fit([[np.nan], [np.inf], [1]], [0, 1, 2], missing="impute")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_category_gets_a_level_for_its_gaps(library):
    X, y = gappy_trial()
    model = ncvrs.fit(library(X), y, missing="impute", lambdas=0, tol=1e-10)[0]
    names = {"age (missing)", "stage[(missing)]", "arm[(missing)]"}
    assert {name for name in model.feature_names if "missing" in name} == names
    by_hand = X.assign(
        age=X.age.fillna(X.age.mean()),
        gap=X.age.isna(),
        arm=X.arm.fillna("z"),
        stage=X.stage.astype(object).fillna("z"),
    )
    expected = ncvrs.fit(by_hand, y, lambdas=0, tol=1e-10)[0].predict(by_hand)
    assert_allclose(model.predict(library(X)), expected, atol=1e-7)
    assert "biases effects" in " ".join(ncvrs.refit(model, library(X), y).summary().split())


def test_a_level_that_only_dropped_rows_have_is_no_level():
    X, y = gappy_trial()
    X.loc[::14, "arm"] = "a first"
    rows = X.notna().all(axis=1)
    model, expected = ncvrs.select(X, y, missing="drop").best, ncvrs.select(X[rows], y[rows]).best
    assert model.feature_names == expected.feature_names
    assert_allclose(model.coef, expected.coef, atol=1e-6)
    assert_allclose(ncvrs.refit(model, X, y).coef, ncvrs.refit(expected, X[rows], y[rows]).coef)


def test_a_category_of_many_levels_stays_sparse_with_gaps():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=3000), "town": rng.integers(300, size=3000)})
    y = X.x + X.town % 2 + rng.normal(size=3000)
    X["town"] = X.town.astype("category")
    complete = ncvrs.select(X, y, missing="impute").best
    X.loc[::9, "town"] = X.loc[::11, "x"] = None
    model = ncvrs.select(X, y, missing="impute").best
    assert model.terms["town"] == "category"
    assert "town[(missing)]" in model.selected
    assert np.isfinite(complete.predict(X)).all()


def test_a_gap_that_only_new_rows_have():
    X, y = tables.trial()
    new = X[:4].assign(age=[np.nan, 50, 60, 70], arm=["drug", None, "drug", "drug"])
    fit = {
        name: ncvrs.fit(X, y, missing=name, lambdas=0)[0] for name in ("error", "drop", "impute")
    }
    at_mean = new.assign(age=new.age.fillna(X.age.mean()))
    shares = X.arm.value_counts(normalize=True)
    by_arm = [
        share * fit["error"].predict(at_mean.fillna({"arm": arm})) for arm, share in shares.items()
    ]
    assert_allclose(fit["impute"].predict(new), sum(by_arm), atol=1e-9)
    with pytest.raises(ValueError, match="column 'age' holds nan at row 0"):
        fit["error"].predict(new)
    with pytest.raises(ValueError, match=r"column 'age' has a gap at row 0.*missing=\"impute\""):
        fit["drop"].predict(new)
    assert_array_equal(fit["drop"].transform(new).isna().sum(axis=1), [1, 1, 0, 0])
    without = ncvrs.fit(X, y, missing="drop", penalty_factor={"age": np.inf, "arm": np.inf})
    assert_allclose(without.predict(new), without.predict(X[:4]))


@pytest.mark.parametrize("empty", [np.nan, None, pd.Categorical([None] * 500, ["a", "b"])])
def test_a_column_with_no_value_at_all(empty):
    X, y = tables.trial()
    with pytest.warns(UserWarning, match="no value at all in 'empty'"):
        path = ncvrs.fit(X.assign(empty=empty), y, missing="impute")
    assert_allclose(path.predict(X.assign(empty=empty)), ncvrs.fit(X, y).predict(X), atol=1e-6)
    with pytest.raises(ValueError, match=r"leaves no row.*'empty' \(500\)"):
        ncvrs.fit(X.assign(empty=empty), y, missing="drop")


def test_a_column_whose_values_all_agree_is_constant_once_it_is_filled():
    X, y = tables.with_gaps("gaussian", 2000, 4)
    X[:, 0] = np.where(np.isnan(X[:, 0]), np.nan, 0.1)
    cv = ncvrs.cross_validate(X, y, missing="impute")
    assert 0 not in cv.path.support
    assert "0 (missing)" in cv.best.selected


TIMES, EVENTS = tables.with_gaps("cox", 100, 4)[1].T
IS_GAP = np.arange(100) % 9 == 0
GAPPY_TIMES, WORDS = np.where(IS_GAP, np.nan, TIMES), np.where(EVENTS, "yes", "no")


@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("gaussian", [*np.where(IS_GAP, None, TIMES)]),
        ("gaussian", np.ma.masked_array(TIMES, IS_GAP)),
        ("gaussian", dask.array.from_array(GAPPY_TIMES)),
        ("gaussian", pl.Series(GAPPY_TIMES).fill_nan(None)),
        ("binomial", pd.Series(np.where(IS_GAP, None, WORDS))),
        ("binomial", pd.Categorical(np.where(IS_GAP, None, WORDS))),
        ("binomial", pd.array(np.where(IS_GAP, None, EVENTS > 0), "boolean")),
        ("binomial", pa.array(np.where(IS_GAP, None, WORDS))),
        ("cox", (pd.Series(GAPPY_TIMES), pd.Series(EVENTS > 0))),
        ("cox", pd.DataFrame({"time": TIMES, "event": np.where(IS_GAP, np.nan, EVENTS + 1)})),
        ("cox", np.rec.fromarrays([EVENTS > 0, GAPPY_TIMES])),
    ],
)
def test_a_row_without_its_outcome_is_dropped_and_counted(family, y):
    X = tables.with_gaps("cox", 100, 4)[0]
    whole = {"gaussian": TIMES, "binomial": EVENTS, "cox": np.column_stack([TIMES, EVENTS])}[family]
    path = ncvrs.fit(X, y, family=family, missing="impute", **GRID)
    expected = ncvrs.fit(tables.filled(X[~IS_GAP]), whole[~IS_GAP], family=family, **GRID)
    assert_allclose(path.coef, expected.coef, atol=1e-7)
    assert "12 of 100 rows. The gaps are in y (12)" in " ".join(path.summary().split())


def test_what_goes_with_a_dropped_row_may_be_missing_too_and_errors_keep_the_rows_numbers():
    X, y = tables.with_gaps("cox", 100, 4)
    rows = ~np.isnan(X).any(axis=1)
    extras = {"sample_weight": np.ones(100), "offset": X[:, 0] / 9, "strata": np.arange(100.0) % 2}
    gappy = {name: np.where(rows, values, np.nan) for name, values in extras.items()}
    path = ncvrs.fit(X, y, family="cox", missing="drop", **gappy, **GRID)
    kept = {name: values[rows] for name, values in extras.items()}
    assert_allclose(
        path.coef, ncvrs.fit(X[rows], y[rows], family="cox", **kept, **GRID).coef, atol=1e-7
    )
    y[last := np.flatnonzero(rows)[-1], 0] = -1
    with pytest.raises(ValueError, match=f"at row {last}"):
        ncvrs.fit(X, y, family="cox", missing="drop")


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("n", [200, 2500])
def test_the_covariates_of_a_plink_set(missing, n, tmp_path):
    rng = np.random.default_rng(0)
    counts = problems.design("snp", n, 40, 0.3, rng)
    frame = pd.DataFrame({"dose": 1e-12 * rng.normal(size=n), "site": rng.choice([*"abc"], n)})
    y = 1e12 * frame.dose.to_numpy() + counts[:, 5] + rng.normal(size=n)
    counts[rng.random(counts.shape) < 0.03] = np.nan
    frame.loc[::8, "dose"] = frame.loc[::11, "site"] = None
    X = ncvrs.read_plink(plink.write(tmp_path / "set", counts), covariates=frame)
    with pytest.raises(ValueError, match=r"'dose' \(\d+\), 'site'.*missing=\"impute\""):
        ncvrs.fit(X, y)

    folds = np.arange(n) % 3
    cv = ncvrs.cross_validate(X, y, missing=missing, folds=folds, **GRID)
    is_kept = frame.notna().all(axis=1).to_numpy() | (missing == "impute")
    sites = pd.get_dummies(frame.site, dummy_na=missing == "impute").to_numpy()[:, 1:]
    table = np.column_stack([frame.dose, sites, counts])
    training = is_kept & (folds > 0)
    by_hand = tables.filled(table, training)[:, : table.shape[1] + 1]
    factors = np.arange(by_hand.shape[1]) > sites.shape[1]
    options = {"penalty": "lasso", "tol": 1e-9, "lambdas": cv.lambdas, "penalty_factor": factors}
    path = ncvrs.fit(by_hand[training], y[training], **options)
    held_out = is_kept & (folds == 0)
    assert_allclose(cv.predictions[held_out], path.predict(by_hand[held_out]), atol=1e-6)

    model = cv.path[-1]
    assert "rs5" in model.counted_alleles
    assert "dose (missing)" not in model.counted_alleles
    model.save(tmp_path / "model", compact=True)
    assert_allclose(ncvrs.load(tmp_path / "model").predict(X[is_kept]), model.predict(X[is_kept]))
    assert len(X.with_outcome(pd.Series(y, X.sample_ids), keep_incomplete=True)[1]) == n


def test_an_indicator_competes_unless_its_column_is_kept_out():
    X, y = tables.with_gaps("gaussian", 300, 4)
    path = ncvrs.fit(X, y, missing="impute", penalty_factor=[np.inf, 0, 1, 1], bounds=(None, 0))
    assert [*path[0].selected] == [1]
    assert [*path[-1].selected][-1] == "1 (missing)"
    assert "0 (missing)" not in path[-1].selected
    forced = ncvrs.fit(X, y, missing="impute", penalty_factor={"0 (missing)": 0})
    assert [*forced[0].selected] == ["0 (missing)"]


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_the_estimators_take_gaps(missing):
    X, y = gappy_trial("multinomial")
    labels = pd.Series([*"abc"])[y].reset_index(drop=True).mask(np.arange(300) % 30 == 1)
    fitted = estimators.NonconvexClassifierCV(missing=missing, class_weight="balanced", cv=3)
    fitted.fit(X, labels)
    assert [*fitted.classes_] == [*"abc"]
    assert len(fitted.feature_importances_) == X.shape[1]
    assert fitted.__sklearn_tags__().input_tags.allow_nan
    X, y = tables.with_gaps("gaussian", 100, 4)
    regressor = estimators.NonconvexRegressor(missing=missing).fit(X, y)
    assert_allclose(regressor.coef_, ncvrs.fit(X, y, missing=missing, lambdas=0.01).coef[0])
