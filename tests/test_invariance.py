"""The same problem, however it is written, has the same answer."""

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import problems

families = pytest.mark.parametrize("family", problems.FAMILIES)
# Narrow enough to be held whole, and wide enough to need passes over X.
both_widths = pytest.mark.parametrize("p", [15, 400])


def fit(X, y, family, **options):
    grid = {} if "lambdas" in options else {"lambda_min_ratio": 0.2, "n_lambdas": 30}
    options |= {"ties": "breslow"} if family == "cox" else {}
    return ncvrs.fit(X, y, family=family, gamma=8, tol=1e-9, **grid, **options)


def assert_same(found, expected, atol=1e-6):
    assert_allclose(found.lambdas, expected.lambdas, rtol=1e-9)
    assert_allclose(found.coef, expected.coef, atol=atol)
    assert_allclose(found.intercept, expected.intercept, atol=atol)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


FORMS = {
    "int8": lambda X: X.astype(np.int8),
    "int64": lambda X: X.astype(np.int64),
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "long double": lambda X: X.astype(np.longdouble),
    "object": lambda X: X.astype(object),
    "lists": lambda X: X.tolist(),
    "fortran": np.asfortranarray,
    "fortran float32": lambda X: np.asfortranarray(X, np.float32),
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "byte-swapped": lambda X: X.astype(">f8"),
    "read-only": read_only,
    "unaligned": unaligned,
    "masked, with nothing masked": np.ma.masked_invalid,
}


@families
@both_widths
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_a_matrix(family, p, form):
    X, y = problems.simple(family, p=p, kind="snp")
    given, outcome = FORMS[form](X), y.copy()
    path = fit(given, outcome, family)
    assert_same(path, fit(X, y, family))
    assert_allclose(path.predict(given), path.predict(X))
    assert_array_equal(given, X)
    assert_array_equal(outcome, y)


def test_booleans_are_zeros_and_ones():
    X, y = problems.simple()
    assert_same(fit(X > 0, y, "gaussian"), fit(1.0 * (X > 0), y, "gaussian"))


@families
@both_widths
@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-9, 0), (1e9, 0), (1e-200, 0), (1e200, 0), (1, 1e9)]
)
def test_a_column_in_other_units(family, p, scale, shift):
    X, y = problems.simple(family, p=p, kind="snp")
    expected = fit(X, y, family)
    changed = [expected.support[0], p - 1]
    X[:, changed] = X[:, changed] * scale + shift
    path = fit(X, y, family)
    coef = path.coef.copy()
    coef[:, changed] *= scale
    assert_allclose(coef, expected.coef, atol=1e-6)


@both_widths
@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-9, 0), (1e9, 0), (1e-100, 0), (1e100, 0), (1, 1e9)]
)
def test_an_outcome_in_other_units(p, scale, shift):
    X, y = problems.simple(p=p)
    y = np.round(y * 64) / 64
    assert_allclose(
        fit(X, y * scale + shift, "gaussian").coef / scale, fit(X, y, "gaussian").coef, atol=1e-6
    )


@families
@both_widths
def test_weights_are_counts(family, p):
    X, y = problems.simple(family, p=p)
    counts = np.arange(len(y)) % 3
    expected = fit(np.repeat(X, counts, axis=0), np.repeat(y, counts, axis=0), family)
    X[0] = 1e60  # a row of weight zero is not there at all
    path = fit(X, y, family, sample_weight=counts)
    assert_same(path, expected)
    assert_allclose(path.bic, expected.bic)
    assert_allclose(path.deviance, expected.deviance)
    assert_same(fit(X, y, family, sample_weight=1000 * counts), expected)


def test_rows_of_weight_zero_do_not_lengthen_the_grid():
    X, y = problems.simple(n=60, p=40)
    path = ncvrs.fit(X, y, sample_weight=np.arange(60) % 2)
    assert path.lambdas[-1] / path.lambdas[0] == pytest.approx(0.05)


@families
@both_widths
def test_rows_and_columns_in_another_order(family, p):
    X, y = problems.simple(family, p=p)
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(len(y)), rng.permutation(p)
    path, expected = fit(X[rows][:, columns], y[rows], family), fit(X, y, family)
    convex = expected.locally_convex
    assert convex.sum() > 10
    assert_allclose(path.coef[convex], expected.coef[convex][:, columns], atol=1e-6)


@families
def test_a_constant_in_the_offset_moves_only_the_intercept(family):
    X, y = problems.simple(family)
    offset = np.sin(np.arange(len(y)))
    path, expected = fit(X, y, family, offset=offset + 500), fit(X, y, family, offset=offset)
    assert_allclose(path.coef, expected.coef, atol=1e-7)
    assert_allclose(path.intercept, expected.intercept - 500 * (family != "cox"))


@pytest.mark.parametrize(
    "labels", [[-1, 1], [1, 2], [1.0, 2.0], [False, True], ["control", "sick"], [b"a", b"b"]]
)
@pytest.mark.parametrize("dtype", [None, object])
def test_any_two_labels(labels, dtype):
    X, y = problems.simple("binomial")
    labels, expected = np.array(labels, dtype), fit(X, y, "binomial")
    path = fit(X, labels[y.astype(int)][:, None], "binomial")
    assert_same(path, expected)
    assert_array_equal(path.classes, labels)
    assert_array_equal(path.predict(X, "class"), labels[(expected.predict(X) > 0.5).astype(int)])


def test_proportions_are_their_trials():
    X, _ = problems.simple(n=30, p=4)
    events = np.round(10 / (1 + np.exp(-X[:, 0]))).astype(int)
    trials = (np.arange(10) < events[:, None]).ravel()
    path = fit(X, events / 10, "binomial", sample_weight=np.full(30, 10))
    expected = fit(np.repeat(X, 10, axis=0), trials, "binomial")
    assert_same(path, expected)
    assert_allclose(path.log_likelihood, expected.log_likelihood)


def test_proportions_never_saturate():
    X, _ = problems.simple()
    path = ncvrs.fit(X, 1 / (1 + np.exp(-X[:, 0])), family="binomial")
    assert (len(path), path.stop_reason) == (100, "complete")
    assert path.deviance[-1] < 1e-4 * path.deviance[0]


@families
@pytest.mark.parametrize("shape", [(300, 3000), (3000, 120)])
@pytest.mark.parametrize("order", "CF")
def test_threads_change_no_bit(family, shape, order):
    X, y = problems.simple(family, *shape)
    X = np.asarray(X, order=order)
    options = {"family": family, "folds": 3, "lambda_min_ratio": 0.15 if shape[1] > 1000 else 0.01}
    one, *others = (ncvrs.cross_validate(X, y, n_jobs=jobs, **options) for jobs in (1, 2, None))
    for other in others:
        for name in ("mean", "se", "predictions", "fold_ids"):
            assert_array_equal(getattr(other, name), getattr(one, name))
        assert_array_equal(other.path.coef, one.path.coef)
        assert_array_equal(other.path.violation, one.path.violation)
