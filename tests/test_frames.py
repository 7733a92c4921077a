"""Data frames: names, categories, and what people really have in their columns."""

import datetime
import tracemalloc
from decimal import Decimal

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import plink, problems

N = 120
SITES = np.array(["north", "east", "west"])[np.arange(N) * 7 % 3]
NAMES = ("age", "site[north]", "site[west]", "dose", "smokes")
libraries = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
families = pytest.mark.parametrize("family", problems.FAMILIES)


def study(library, family="gaussian"):
    """A frame, the matrix that it stands for, and y."""
    rng = np.random.default_rng(0)
    age, dose, smokes = rng.normal(50, 9, N), rng.integers(0, 4, N), rng.random(N) < 0.4
    frame = library.DataFrame({"age": age, "site": SITES, "dose": dose, "smokes": smokes})
    X = np.column_stack([age, SITES == "north", SITES == "west", dose, smokes])
    return frame, X, problems.outcome(family, (age - 50) / 9 + 2 * X[:, 2] - 1, rng)


def with_column(library, values, name="odd"):
    frame, _, y = study(library)
    if library is pd:
        return frame.assign(**{name: values}), y
    return frame.with_columns(pl.Series(name, values)), y


@libraries
@families
@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_a_frame_is_its_matrix_at_every_entry_point(library, family):
    frame, X, y = study(library, family)
    outcome = library.DataFrame(y.reshape(N, -1))

    def everything(X, y):
        cv = ncvrs.cross_validate(X, y, family=family, folds=3)
        path, model = cv.path, cv.best
        return cv, [
            *(cv.mean, path.coef, path.predict(X), model.residuals(X, y)),
            path.at(1.1 * model.lam, X, y).coef,
            ncvrs.local_convexity(path, X, y).margin,
            ncvrs.convex_gamma(X),
            ncvrs.mfdr(path, X, y).rate,
            ncvrs.local_fdr(model, X, y).z,
            ncvrs.intervals(model, X, y).upper,
            ncvrs.select_gamma(X, y, family=family, gammas=50, folds=3).cv.mean,
            ncvrs.stability_selection(X, y, family=family, n_pairs=3).frequency,
            model.survival(X, [0.5, 1]) if family == "cox" else 0,
        ]

    cv, found = everything(frame, outcome)
    for actual, expected in zip(found, everything(np.asfortranarray(X), y)[1], strict=True):
        assert_allclose(actual, expected, atol=1e-12)
    assert cv.path.feature_names == NAMES
    assert "site[west]" in cv.best.selected
    assert "site[west]" in cv.best.summary(frame, outcome)


@libraries
def test_prediction_matches_columns_by_name_and_remembers_levels(library):
    frame, X, y = study(library)
    model = ncvrs.fit(frame, y)[-1]
    mixed = with_column(library, [f"id{i}" for i in range(N)])[0]
    mixed = mixed[["smokes", "odd", "dose", "site", "age"]]
    assert_array_equal(model.predict(mixed), model.predict(X))
    assert_array_equal(model.predict(mixed[2:3]), model.predict(X[2:3]))
    with pytest.raises(ValueError, match="X has no column 'site'"):
        model.predict(frame[["age", "dose", "smokes"]])
    with pytest.raises(ValueError, match="column 'site' holds 'south' at row 1, a category"):
        model.predict(with_column(library, ["east", "south"] * 60, "site")[0])
    with pytest.raises(TypeError, match=r"column 'dose' .*'east'"):
        model.predict(with_column(library, ["east"] * N, "dose")[0])
    with pytest.raises(TypeError, match="a model with categories takes a data frame"):
        model.predict(frame.to_numpy())


@pytest.mark.parametrize(
    ("library", "values", "names"),
    [
        (pd, pd.Categorical(SITES, ["south", "west", "north", "east"]), ["north", "east"]),
        (pd, pd.Categorical(np.arange(N) % 3 * 5), ["5", "10"]),
        (pd, pd.cut(np.arange(N), [-1, 50, 200]), ["(50, 200]"]),
        (pd, pd.array(SITES, "string"), ["north", "west"]),
        (pd, pd.Series(SITES, dtype=object), ["north", "west"]),
        (pd, ["AA", "Aa", "aa"] * 40, ["Aa", "aa"]),
        (pd, ["20-29", "30-39"] * 60, ["30-39"]),
        (pd, ["same"] * N, []),
        (pl, pl.Series(SITES, dtype=pl.Enum(["west", "north", "east"])), ["north", "east"]),
        (pl, pl.Series(SITES, dtype=pl.Categorical), ["north", "west"]),
    ],
)
def test_the_levels_that_occur_keep_their_order(library, values, names):
    frame, y = with_column(library, values)
    path = ncvrs.fit(frame, y, n_lambdas=3)
    assert path.feature_names == (*NAMES, *(f"odd[{name}]" for name in names))
    assert path.predict(frame).shape == (N, 3)


@pytest.mark.parametrize("declared", [["a", "b", "c", "new"], ["new", "a", "b", "c"]])
@libraries
@families
def test_a_declared_level_that_no_row_had_is_predicted_as_the_average(
    library, family, declared, tmp_path
):
    def category(values):
        is_pandas = library is pd
        return pd.Categorical(values, declared) if is_pandas else pl.Series(values, dtype=enum)

    enum, levels, weight = pl.Enum(declared), np.resize([*"abcc"], N), 1 + np.arange(N) % 2
    frame, y = with_column(library, category(levels))[0], study(library, family)[2]
    ncvrs.fit(frame, y, family=family, sample_weight=weight, lambdas=0)[0].save(tmp_path / "m")
    model = ncvrs.load(tmp_path / "m")

    def predict(level):
        return model.predict(with_column(library, category([level] * N))[0], "link")

    with pytest.warns(UserWarning, match="'odd' holds.*'new'.*no training row had"):
        found = predict("new")
    assert_allclose(found, (predict("a") + 2 * predict("b") + 3 * predict("c")) / 6)
    with pytest.raises(ValueError, match="holds 'other'"):
        model.predict(with_column(library, ["other"] * N)[0])


def test_a_category_may_come_back_as_numbers():
    frame, y = with_column(pd, pd.Categorical(np.arange(N) % 4))
    model = ncvrs.fit(frame, y, lambdas=0)[0]
    assert_array_equal(model.predict(frame.astype({"odd": float})), model.predict(frame))


COUNTS = np.arange(N) ** 2 % 5


@pytest.mark.parametrize(
    ("library", "values"),
    [
        *((pd, pd.array(COUNTS, dtype)) for dtype in ("Int64", "UInt8", "Float32", "Sparse[int]")),
        (pd, pd.Series(COUNTS, dtype=object)),
        (pd, COUNTS.astype(">f8")),
        (pd, [Decimal(int(count)) for count in COUNTS]),
        (pl, [Decimal(int(count)) for count in COUNTS]),
        (pl, COUNTS.astype(np.uint16)),
    ],
)
def test_numbers_of_any_type(library, values):
    (frame, y), X = with_column(library, values), study(library)[1]
    assert_allclose(ncvrs.fit(frame, y).coef, ncvrs.fit(np.c_[X, COUNTS], y).coef, atol=1e-9)


def holed(fill, hole):
    return [hole if i in (7, 9) else fill(i) for i in range(N)]


DAY = datetime.timedelta(days=1)


@libraries
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (holed(float, np.nan), "(?i)nan at row 7"),
        (holed(float, np.inf), "inf at row 7"),
        (holed(int, None), "at row 7"),
        (holed(bool, None), "None at row 7"),
        (holed(SITES.tolist().__getitem__, None), "at row 7; no value may be missing"),
        (holed(SITES.tolist().__getitem__, " "), "' ' at row 7; no value may be missing"),
        (holed(lambda i: str(i % 4), "n/a"), "mostly numbers; row 7 holds 'n/a'"),
        (["1,5", "2,25"] * 60, "mostly numbers; row 0 holds '1,5'"),
        (["n/a", "n/a", "<0.5"] * 40, "mostly numbers"),
        (["2024-01-31", "2024-02-01"] * 60, "mostly dates"),
        ([f"P{i}" for i in range(N)], "looks like an ID"),
        ([datetime.date(2024, 1, 1) + i * DAY for i in range(N)], "convert dates and durations"),
        ([datetime.datetime(2024, 1, 1, tzinfo=datetime.timezone.utc)] * N, "convert dates"),
        ([i * DAY for i in range(N)], "convert dates and durations"),
        ([[i, i] for i in range(N)], "no number"),
    ],
)
def test_a_bad_column_is_refused_by_name(library, values, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        ncvrs.fit(*with_column(library, values))
    assert "column 'odd'" in str(caught.value)


@pytest.mark.parametrize("dtype", ["float64", "Int8", "Float64", "boolean", "category"])
def test_one_missing_value_among_many_like_columns(dtype):
    frame = pd.DataFrame(np.eye(N, 70)).add_prefix("g").astype(dtype)
    frame.iloc[5, 40] = None
    frames = frame, pl.DataFrame(frame.astype(float).to_dict("list")).fill_nan(None).cast(pl.Int8)
    for frame in frames:
        with pytest.raises(ValueError, match="column 'g40'") as caught:
            ncvrs.fit(frame, COUNTS)
        assert "row 5" in str(caught.value)


def test_lookalike_labels_draw_a_warning():
    frame, X, y = study(pd, "cox")
    twins = ["Male", "male ", "female"] * 40
    with pytest.warns(UserWarning, match="column 'sex', 'Male' and 'male ' differ only"):
        ncvrs.fit(frame.assign(sex=twins), y, family="cox")
    with pytest.warns(UserWarning, match="In strata, 'Male' and 'male '"):
        ncvrs.fit(X, y, family="cox", strata=twins)
    with pytest.raises(ValueError, match=r"3 classes.*'Male' and 'male ' differ only"):
        ncvrs.fit(X, twins, family="binomial")


def test_odd_column_names():
    X, y = problems.simple(p=3)

    def names(labels, **options):
        path = ncvrs.fit(pd.DataFrame(X, columns=labels), y, **options)
        if len(set(labels)) == 3:
            backwards = pd.DataFrame(X, columns=labels).iloc[:, ::-1]
            assert_allclose(path.predict(backwards), path.predict(X))
        assert_allclose(path.predict(pd.DataFrame(X, columns=labels)), path.predict(X))
        return list(path[0 if options else -1].selected)

    assert names([0, 1, 2]) == [0, 1, 2]
    assert names([2, 0, 1]) == ["2", "0", "1"]
    assert names([2, 0, 1], penalty_factor={2: 0}) == ["2"]
    assert names(["a", "a", 7]) == ["a", "a.1", "7"]
    assert names(pd.MultiIndex.from_product([["g"], list("xyz")])) == ["g_x", "g_y", "g_z"]


@pytest.mark.parametrize(
    ("factors", "free"),
    [
        ({"site": 0}, ["site[north]", "site[west]"]),
        ({"site[west]": 1, "site": 0}, ["site[north]"]),
        ([1, 0, 1, 1], ["site[north]", "site[west]"]),
        ([1, 0, 1, 1, 1], ["site[north]"]),
        (pd.Series({"smokes": 0, "dose": 1, "site": 1, "age": 1}), ["smokes"]),
    ],
)
def test_factors_by_name(factors, free):
    frame, _, y = study(pd)
    assert list(ncvrs.fit(frame, y, penalty_factor=factors)[0].selected) == free
    with pytest.raises(ValueError, match="did you mean 'smokes'"):
        ncvrs.fit(frame, y, penalty_factor={"smoke": 0})


@pytest.mark.parametrize(
    "form",
    [
        lambda y: pd.Categorical(y, ["well", "unused", "sick"]),
        lambda y: pd.DataFrame({"y": pd.Categorical(y, ["well", "sick"])}),
        lambda y: pl.Series(y, dtype=pl.Enum(["well", "sick"])),
    ],
)
def test_the_later_category_is_the_event(form):
    _, X, y = study(pd, "binomial")
    path, plain = (
        ncvrs.fit(X, y, family="binomial") for y in (form(np.where(y, "sick", "well")), y)
    )
    assert_array_equal(path.coef, plain.coef)
    assert_array_equal(path.predict(X, "class") == "sick", plain.predict(X) > 0.5)


@pytest.mark.parametrize("name", ["y", "sample_weight", "offset", "groups"])
def test_shuffled_indexes_go_by_position_with_a_warning(name):
    frame, _, y = study(pd)
    given = {"y": y, name: y if name == "y" else np.arange(N) % 12 + 1.0}
    shuffled = pd.Series(given[name], index=frame.index[::-1])
    with pytest.warns(UserWarning, match=f"X and {name} have the same index") as caught:
        cv = ncvrs.cross_validate(frame, **given | {name: shuffled})
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(cv.mean, ncvrs.cross_validate(frame, **given).mean)


def test_a_lazy_frame_is_refused():
    frame, _, y = study(pl)
    with pytest.raises(TypeError, match="lazy frame; collect it"):
        ncvrs.fit(frame.lazy(), y)


@libraries
@pytest.mark.parametrize("dtypes", [["f8"], ["i8"], ["i1"], ["f4"], ["f8", "i4", "?"]])
def test_a_numeric_frame_is_copied_once_at_most(library, dtypes):
    counts = np.random.default_rng(0).integers(0, 2, (200, 4000))
    columns = {f"g{j}": column.astype(dtypes[j % len(dtypes)]) for j, column in enumerate(counts)}
    frame, y = library.DataFrame(columns), counts[0] + counts[1]
    ncvrs.fit(frame, y, n_lambdas=2)
    tracemalloc.start()
    path = ncvrs.fit(frame, y, n_lambdas=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(path[-1].selected) == ["g0", "g1"]
    assert peak < 1.3 * counts.size * np.dtype(dtypes[0]).itemsize


def test_categories_among_plink_covariates(tmp_path):
    frame, X, y = study(pd)
    counts = np.random.default_rng(1).integers(0, 3, (N, 4))
    prefix = plink.write(tmp_path / "study", counts)
    model = ncvrs.fit(ncvrs.read_plink(prefix, covariates=frame), y)[0]
    assert tuple(model.selected) == NAMES
    west = SITES == "west"
    part = ncvrs.read_plink(prefix, covariates=frame[west].reset_index(drop=True), samples=west)
    assert_allclose(model.predict(part), model.predict(np.c_[X, counts][west]))


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_tidy_tables(library):
    frame, _, y = study(pd)
    search = ncvrs.select_gamma(frame, y, gammas=[9, 3])
    cv, path, model = search.cv, search.cv.path, search.cv.best

    def column(result, name, *kind):
        table = result.to_frame(*kind, library=library)
        assert type(table).__module__.startswith(library)
        return table[name].to_list()

    for lam, name, coef in zip(
        *(column(path, k) for k in ("lambda", "feature", "coef")), strict=True
    ):
        assert path.at(lam).selected.get(name, 0) == coef
    assert column(path, "bic", "lambdas") == path.bic.tolist()
    assert dict(zip(column(model, "feature"), column(model, "coef"), strict=True)) == model.selected
    assert column(search, "gamma") == [9, 3]
    for result, name in [
        (cv, "se"),
        (ncvrs.local_convexity(path, frame, y), "margin"),
        (ncvrs.mfdr(path, frame, y), "rate"),
        (ncvrs.local_fdr(model, frame, y), "fdr"),
        (ncvrs.intervals(model, frame, y), "lower"),
        (ncvrs.stability_selection(frame, y, n_pairs=3), "frequency"),
    ]:
        assert column(result, name) == getattr(result, name).tolist()
        assert len(getattr(result, name)) > 5 or tuple(column(result, "feature")) == NAMES
