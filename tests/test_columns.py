"""Every kind of column means the same in every library, and no gap passes for a value."""

import datetime
import tracemalloc
from decimal import Decimal

import dask.array as da
import narwhals.stable.v2 as nw
import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from ncvrs.estimators import NonconvexClassifier, NonconvexRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

N = 120
RNG = np.random.default_rng(0)
X1, CODES = RNG.standard_normal(N), RNG.integers(0, 3, N)
Y = X1 + np.array([0, 2, -1])[CODES] + RNG.standard_normal(N)
DAYS = [datetime.datetime(2020, month, 1) for month in (1, 2, 3)]


def plain(X, y=Y, **options):
    return ncvrs.fit(X, y, penalty="lasso", lambdas=0, tol=1e-10, **options)[-1]


def encoded(levels, kind=None, ordered=True, codes=CODES):
    return pa.DictionaryArray.from_arrays(codes, pa.array(levels, kind), ordered=ordered)


def by_arrow(column):
    return pa.table({"x": X1, "c": column})


def by_pandas(column):
    frame = by_arrow(column).to_pandas()
    if pa.types.is_dictionary(column.type) and getattr(column.type.value_type, "tz", None):
        frame["c"] = frame.c.cat.rename_categories(column.dictionary.to_pylist())
    return frame


def by_polars(column):
    """Its ordered categories hold only text."""

    def text(value):
        is_span = isinstance(value, pd.Timedelta)
        return None if value is None else str(value.to_pytimedelta() if is_span else value)

    if pa.types.is_dictionary(column.type) and column.type.ordered:
        kind = pl.Enum([*map(text, column.dictionary.to_pylist())])
        return pl.DataFrame({"x": X1, "c": pl.Series([*map(text, column.to_pylist())], dtype=kind)})
    return pl.from_arrow(by_arrow(column))


def in_chunks(column):
    return pa.concat_tables([by_arrow(column)[:50], by_arrow(column)[50:]])


LIBRARIES = {
    "pandas": by_pandas,
    "pandas on arrow": lambda column: by_arrow(column).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": by_polars,
    "arrow": in_chunks,
    "record batch": lambda column: by_arrow(column).to_batches()[0],
    "narwhals": lambda column: nw.from_native(by_arrow(column)),
}
NUMBERS = {
    **{
        str(kind): pa.array(CODES).cast(kind)
        for kind in (pa.int8(), pa.uint8(), pa.int64(), pa.uint64(), pa.float32(), pa.float64())
    },
    "decimal": pa.array([Decimal(int(code)) for code in CODES]),
    "bool": pa.array(CODES > 0),
}
# Each has its levels but the first.
CATEGORIES = {
    "text": (pa.array(np.array([*"abc"])[CODES]), "b", "c"),
    "large text": (pa.array(np.array([*"abc"])[CODES], pa.large_string()), "b", "c"),
    "unordered": (encoded([*"abc"], ordered=False), "b", "c"),
    "ordered": (encoded(["low", "mid", "high", "unused"]), "mid", "high"),
    "numbers": (encoded([20, 5, 10]), "5", "10"),
    "booleans": (encoded([True, False], codes=CODES % 2), "False"),
    **{
        f"times in {unit}": (encoded(DAYS, pa.timestamp(unit)), *map(str, DAYS[1:]))
        for unit in ("s", "us", "ns")
    },
    "dates": (encoded([day.date() for day in DAYS]), "2020-02-01", "2020-03-01"),
    "zoned": (encoded(DAYS, pa.timestamp("ns", "UTC")), *(f"{day}+00:00" for day in DAYS[1:])),
    "durations": (
        encoded([day - DAYS[0] for day in DAYS], pa.duration("ns")),
        *(str(day - DAYS[0]) for day in DAYS[1:]),
    ),
}
libraries = pytest.mark.parametrize("library", LIBRARIES)


def least_squares(*columns):
    return np.linalg.lstsq(np.column_stack([*columns, np.ones(N)]), Y, rcond=None)[0][:-1]


def assert_all_predict_alike(model, column):
    expected = model.predict(by_arrow(column))
    for name, make in LIBRARIES.items():
        assert_array_equal(model.predict(make(column)), expected, name)
    turned = pa.record_batch({"c": column, "x": X1})
    assert_array_equal(model.predict(turned), expected)


@libraries
@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers(library, kind):
    model = plain(LIBRARIES[library](NUMBERS[kind]))
    assert_allclose(model.coef, least_squares(X1, CODES > 0 if kind == "bool" else CODES))
    assert_all_predict_alike(model, NUMBERS[kind])


@libraries
@pytest.mark.parametrize("kind", CATEGORIES)
def test_categories(library, kind):
    column, *levels = CATEGORIES[kind]
    model = plain(LIBRARIES[library](column))
    indicators = [CODES == 1] if kind == "booleans" else [CODES == 1, CODES == 2]
    assert model.feature_names == ("x", *(f"c[{level}]" for level in levels))
    assert_allclose(model.coef, least_squares(X1, *indicators))
    assert_all_predict_alike(model, column)


def with_gap(column):
    return column.take(pa.array(np.arange(N), mask=np.arange(N) == 7))


@libraries
def test_a_null_of_any_type_is_refused_wherever_it_goes(library):
    for column in (*NUMBERS.values(), *(entry[0] for entry in CATEGORIES.values())):
        frame = LIBRARIES[library](with_gap(column))
        with pytest.raises(ValueError, match=r"'c'.*row 7|row 7.*'c'"):
            ncvrs.fit(frame, Y)
        with pytest.raises(ValueError, match=r"y holds .* at row 7"):
            ncvrs.fit(X1[:, None], frame["c"], family="multinomial")
        with pytest.raises(ValueError, match=r"groups holds .* at row 7"):
            ncvrs.cross_validate(X1[:, None], Y, groups=frame["c"], folds=2)


@libraries
def test_an_ordered_outcome_keeps_its_event(library):
    x, is_case = np.repeat([0.0, 1.0], 60)[:, None], np.arange(N) % 60 < np.repeat([12, 30], 60)
    frame = LIBRARIES[library](encoded(["control", "case"], codes=is_case.astype("int8")))
    alone = frame[["c"]] if "pandas" in library else frame.select(["c"])
    for y in (frame["c"], alone):
        assert plain(x, y, family="binomial").coef[0] == pytest.approx(np.log(4))


@libraries
def test_estimators_take_every_library(library):
    frame = LIBRARIES[library](CATEGORIES["ordered"][0])
    estimator = NonconvexRegressor(0, penalty="lasso", tol=1e-10).fit(frame, Y, sample_weight=2.0)
    assert_allclose(estimator.predict(frame), plain(frame).predict(frame))
    assert NonconvexClassifier().fit(Y[:, None], frame["c"]).classes_.tolist() == [
        "high",
        "low",
        "mid",
    ]


def test_an_unordered_dictionary_is_sorted():
    for levels, names in (([*"cba"], "bc"), ([20, 5, 10], ("10", "20"))):
        found = plain(by_arrow(encoded(levels, ordered=False))).feature_names
        assert found == ("x", *(f"c[{name}]" for name in names))


def test_integers_of_128_bits():
    column = pl.Series(CODES, dtype=pl.Int128)
    assert_allclose(plain(pl.DataFrame({"x": X1, "c": column})).coef, least_squares(X1, CODES))
    assert_allclose(plain(X1[:, None], column).coef, plain(X1[:, None], CODES).coef)
    huge = pl.Series([2**100 + int(code) for code in CODES], dtype=pl.Int128)
    assert ncvrs.cross_validate(X1[:, None], Y, folds=huge).n_folds == 3


def test_masked_values_are_refused():
    X, y = np.c_[X1, CODES], np.ma.masked_array(Y, np.arange(N) == 7)
    for name in ("y", "offset"):
        with pytest.raises(ValueError, match=f"{name} is masked at row 7"):
            ncvrs.fit(X, **{"y": Y, name: da.from_array(y, chunks=40)})
    with pytest.raises(ValueError, match="y is masked at row 7"):
        ncvrs.fit(X, (da.from_array(abs(y)), CODES > 0), family="cox")
    blocks = da.from_array(np.ma.column_stack([y, CODES]), chunks=40)
    for use in (plain, plain(X).predict):
        with pytest.raises(ValueError, match="X is masked"):
            use(blocks)


def test_missing_strings_are_refused_or_remarked():
    labels = [np.nan if i == 7 else "ab"[i % 2] for i in range(N)]
    forms = [labels, np.array(labels, object)]
    if hasattr(np, "dtypes") and hasattr(np.dtypes, "StringDType"):
        forms.append(np.array(labels, np.dtypes.StringDType(na_object=np.nan)))
    for y in forms:
        with pytest.raises(ValueError, match="y holds nan at row 7"):
            ncvrs.fit(X1[:, None], y, family="multinomial")
    with pytest.warns(UserWarning, match="'nan' looks like a missing value"):
        ncvrs.fit(pd.DataFrame({"c": [*map(str, labels)]}), Y)


def test_a_sparse_frame_stays_sparse():
    matrix = sparse.random(5000, 300, density=0.004, format="csc", random_state=0).toarray()
    columns = {f"w{j}": pd.arrays.SparseArray(c, fill_value=0) for j, c in enumerate(matrix.T)}
    frame = pd.DataFrame(columns).assign(age=np.arange(5000) % 7, site=[*"ab"] * 2500)
    y, options = matrix[:, 0] + 0.01 * frame.age, {"n_lambdas": 3, "lambda_min_ratio": 0.3}
    dense = ncvrs.fit(np.c_[matrix, frame.age, frame.site == "b"], y, **options)
    tracemalloc.start()
    path = ncvrs.fit(frame, y, **options)
    predictions = path.predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 4
    assert_allclose(path.coef, dense.coef, atol=1e-9)
    assert_allclose(predictions, dense.predict(np.c_[matrix, frame.age, frame.site == "b"]))
    frame["w5"] = pd.arrays.SparseArray(np.where(frame.index == 7, np.nan, 0), fill_value=0)
    with pytest.raises(ValueError, match="column 'w5' holds nan at row 7"):
        ncvrs.fit(frame, y)


def test_strata_from_several_columns():
    x, y = X1[:, None], (np.exp(-Y), np.ones(N))
    table = pd.DataFrame({"site": np.array([*"abc"])[CODES], "sex": np.arange(N) % 2})
    right = PHReg(y[0], x, strata=2 * CODES + table.sex.to_numpy()).fit().params
    forms = table, pl.from_pandas(table), table.to_numpy(), (table.site, table.sex)
    for strata in forms:
        assert_allclose(plain(x, y, family="cox", strata=strata).coef, right, atol=1e-6)
    model = plain(x, y, family="cox", strata=table)
    curves = (model.survival(x, [1.0], strata=given) for given in (table, table[["sex", "site"]]))
    assert_array_equal(*curves)


def test_times_that_differ_only_by_rounding_are_tied():
    entry, years = RNG.integers(400, 700, N) / 10, np.ceil(6 * np.exp(-Y / 2)) / 10
    x, event, follow_up = X1[:, None], CODES > 0, np.round(entry + years, 1) - entry
    assert len(set(follow_up)) > len(set(years))
    for ties in ("efron", "breslow"):
        found, exact = (plain(x, (t, event), family="cox", ties=ties) for t in (follow_up, years))
        assert_allclose(found.coef, PHReg(years, x, event, ties=ties).fit().params, atol=1e-6)
        assert_allclose(found.survival(x, years[:20]), exact.survival(x, years[:20]))
        assert_allclose(found.residuals(x, (years, event)), exact.residuals(x, (follow_up, event)))
    curves = (ncvrs.select(x, (t, event), family="cox").mean for t in (follow_up, years))
    assert_allclose(*curves)
    for jitter in (np.arange(N), RNG.random(N)):
        ranks = np.argsort(np.argsort(years + 1e-9 * jitter)) + 1
        parted = plain(x, (years + 1e-9 * jitter, event), family="cox")
        assert_allclose(parted.coef, PHReg(ranks, x, event).fit().params, atol=1e-6)


def test_a_groups_number_names_it_where_columns_have_names():
    X = pd.DataFrame(RNG.standard_normal((N, 6)), columns=[*"abcdef"])
    path = ncvrs.fit(X, Y, feature_groups=[1, 1, 2, 2, 3, 3], penalty_factor={3: 0}, lambdas=9)
    assert_allclose(path[-1].coef, [0, 0, 0, 0, *least_squares(X.e, X.f)], atol=1e-6)
