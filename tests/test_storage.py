"""Every storage gives what the dense array gives."""

import os
import subprocess
import sys
from functools import cache

import dask.array as da
import ncvrs
import numpy as np
import pytest
from scipy import sparse
from support import plink, problems


def mapped(X, folder, dtype, order):
    np.save(folder / "X.npy", np.asarray(X, dtype, order))
    return np.load(folder / "X.npy", mmap_mode="r")


def untidy(X):
    """Unsorted, repeated and zero entries, with 64-bit indices."""
    tidy = sparse.csc_array(X)
    columns = [slice(*ends) for ends in zip(tidy.indptr, tidy.indptr[1:], strict=False)]
    rows = [np.r_[tidy.indices[span][::-1], 3, tidy.indices[span]] for span in columns]
    values = [
        np.r_[tidy.data[span][::-1] + 1, 0, -np.ones(len(tidy.data[span]))] for span in columns
    ]
    matrix = sparse.csc_array(X.shape)
    matrix.data, matrix.indices = np.concatenate(values), np.concatenate(rows).astype(np.int64)
    matrix.indptr = np.cumsum([0, *map(len, rows)])
    return matrix


STORAGES = {
    "int8": lambda X, _: X.astype(np.int8),
    "uint8 by columns": lambda X, _: np.asfortranarray(X, np.uint8),
    "mapped int8 by columns": lambda X, folder: mapped(X, folder, np.int8, "F"),
    "mapped float32": lambda X, folder: mapped(X, folder, np.float32, "C"),
    "csc": lambda X, _: sparse.csc_array(X),
    "csr matrix of integers": lambda X, _: sparse.csr_matrix(X.astype(int)),
    "untidy csc": lambda X, _: untidy(X),
    "plink": lambda X, folder: ncvrs.read_plink(plink.write(folder / "X", X)),
    "dask": lambda X, _: da.from_array(X, ((100, 0, 171), (25, 35))),
}


def genotypes(family):
    """With common, rare, empty, constant and full columns."""
    rng = np.random.default_rng(1)
    X = rng.binomial(2, np.resize([0.4, 0.04, 0.05], 60), (271, 60)).astype(float)
    X[:, 5], X[:, 8], X[:, 11] = 0, 2, rng.integers(1, 3, 271)
    y = problems.outcome(family, (X - X.mean(axis=0))[:, :3] @ [1.0, -2.0, 2.0], rng)
    return X, y, rng.integers(0, 4, 271)


def robust(path, X, y, rows):
    model, clustered = path[8], {"groups": np.arange(271) % 60} | rows
    return {
        "robust mfdr": ncvrs.mfdr(path, X, y, variance="robust", **rows).expected_false,
        "clustered mfdr": ncvrs.mfdr(path, X, y, **clustered).expected_false,
        "clustered z": ncvrs.local_fdr(model, X, y, **clustered).z,
        "clustered upper": ncvrs.intervals(model, X, y, **clustered).upper,
        "debiased": ncvrs.intervals(model, X, y, method="debiased", features=[1, 5], **rows).upper,
        "refit": ncvrs.refit(model, X, y, **clustered).intervals.upper,
    }


def everything(X, y, weight, family):
    rows = {"sample_weight": weight}
    options = {"family": family, "n_lambdas": 15, "lambda_min_ratio": 0.25, "tol": 1e-10} | rows
    cv = ncvrs.cross_validate(X, y, folds=3, gamma=30, **options)
    path, model = cv.path, cv.path[8]
    search = ncvrs.select_gamma(X, y, gammas=[40, 30], folds=2, **options)
    return {
        "lambdas": path.lambdas,
        "coef": path.coef,
        "intercept": path.intercept,
        "convex": path.locally_convex,
        "cv": cv.mean,
        "gamma": search.cv.mean,
        "predict": path.predict(X),
        "residuals": model.residuals(X, y),
        "margin": ncvrs.local_convexity(path, X, y, **rows).margin,
        "convex_gamma": ncvrs.convex_gamma(X, **rows),
        "mfdr": ncvrs.mfdr(path, X, y, **rows).expected_false,
        "shuffles": ncvrs.mfdr(path, X, y, method="permutation", n_permutations=2, **rows).rate,
        "fdr": ncvrs.local_fdr(model, X, y, **rows).fdr,
        "upper": ncvrs.intervals(model, X, y, **rows).upper,
        **robust(path, X, y, rows),
        "stable": ncvrs.stability_selection(X, y, n_pairs=2, gamma=30, **options).frequency,
    }


@cache
def dense(family):
    return everything(*genotypes(family), family)


@pytest.mark.filterwarnings("ignore::ncvrs.ConvexityWarning")
@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_conformance(storage, family, tmp_path):
    X, y, weight = genotypes(family)
    assert np.count_nonzero(dense(family)["coef"][-1]) >= 3
    for name, found in everything(STORAGES[storage](X, tmp_path), y, weight, family).items():
        np.testing.assert_allclose(found, dense(family)[name], 1e-6, 1e-7, err_msg=name)


@pytest.mark.parametrize("storage", STORAGES)
def test_wide_data_are_certified_by_passes(storage, tmp_path):
    X, y = problems.simple("binomial", 300, 1500, kind="snp")
    stored = da.from_array(X, (130, 400)) if storage == "dask" else STORAGES[storage](X, tmp_path)
    paths = [ncvrs.fit(stored, y, family="binomial", max_features=50, n_jobs=k) for k in (1, 2)]
    assert problems.violation(paths[0], X, y, {"family": "binomial"}).max() <= 1e-5
    np.testing.assert_array_equal(paths[0].support_coef, paths[1].support_coef)
    assert "coef" not in vars(ncvrs.cross_validate(stored, y, folds=2, n_lambdas=3).path[-1])


@pytest.mark.parametrize("form", ["coo", "lil", "dok", "bsr", "dia", "bool", "dense bool"])
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_other_forms(form):
    X, y, _ = genotypes("gaussian")
    X = X > 0
    stored = sparse.csr_array(X) if form == "bool" else X
    stored = stored if "bool" in form else sparse.csr_array(1.0 * X).asformat(form)
    found, expected = (ncvrs.fit(x, y, penalty="lasso", tol=1e-10) for x in (stored, 1.0 * X))
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-7)


def test_a_sparse_column_with_a_large_mean():
    X, y, _ = genotypes("gaussian")
    X[:, 0] += 1e9
    found, expected = (ncvrs.fit(x, y, penalty="lasso") for x in (sparse.csc_array(X), X))
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-4)


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize(
    ("penalty", "rescale"), [("lasso", "fixed"), ("mcp", "adaptive"), ("scad", "fixed")]
)
def test_large_sparse_models_need_no_hessian(family, penalty, rescale):
    rng = np.random.default_rng(0)
    X = sparse.random(3000, 1500, 0.01, "csc", random_state=rng)
    y = problems.outcome(family, X[:, :10] @ np.resize([2.0, -2.0], 10), rng)
    options = {"family": family, "penalty": penalty, "rescale": rescale}
    path = ncvrs.fit(X, y, max_features=620, n_lambdas=60, convexity=False, **options)
    assert (path.stop_reason, path.n_nonzero[-1] > 500) == ("max_features", True)
    assert problems.violation(path, X.toarray(), y, options).max() <= 1e-5


@pytest.mark.parametrize(
    "convert", [sparse.csr_array, sparse.coo_array, np.float32, lambda X: da.from_array(X, 50)]
)
def test_nan_is_refused_by_place(convert):
    X, y, _ = genotypes("gaussian")
    path, X[[200, 130], [2, 57]] = ncvrs.fit(X, y), np.nan
    for call in (path.predict, lambda X: ncvrs.fit(X, y)):
        with pytest.raises(ValueError, match="NaN at row 130, column 57"):
            call(convert(X))


@pytest.mark.parametrize("form", ["csc", "csr", "coo", "bsr"])
@pytest.mark.parametrize("index", [-1, 10**6])
def test_sparse_indices_out_of_range(form, index):
    X, y, _ = genotypes("gaussian")
    X = sparse.csc_array(X).asformat(form)
    (X.row if form == "coo" else X.indices)[7] = index
    with pytest.raises(ValueError, match=f"index {index}, out of range"):
        ncvrs.fit(X, y)


def test_sparse_input_is_not_tidied_in_place():
    X, y, _ = genotypes("gaussian")
    matrix = untidy(X)
    ncvrs.fit(matrix, y)
    np.testing.assert_array_equal(matrix.indices, untidy(X).indices)
    matrix.indptr[4] = 10**6
    with pytest.raises(ValueError, match="do not match its entries"):
        ncvrs.fit(matrix, y)


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory as Linux does")
@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((10**5, 4000), "family='poisson', penalty_factor=[0] * 4000", "4000 more columns"),
        ((20, 30000), "l1_ratio=1e-6, lambdas=[1.0], penalty='lasso'", "a model of"),
        ((20, 30000), "penalty_factor=[0] * 29999 + [1]", "a model of"),
    ],
)
def test_too_large_a_working_set_is_a_memory_error(shape, options, cause):
    code = f"""if True:
        import resource, ncvrs, numpy as np
        column = np.random.default_rng(0).integers(0, 3, sum({shape}), np.int8)
        X = np.lib.stride_tricks.as_strided(column, {shape}, (1, 1))
        used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (used + 2**27, used + 2**27))
        try:
            ncvrs.fit(X, X[:, 0], n_jobs=1, {options})
        except MemoryError as error:
            print(error, len(ncvrs.fit(X[:20, :5], X[:20, 0])))
    """
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )
    assert cause in done.stdout, done.stderr
    assert "max_features" in done.stdout
