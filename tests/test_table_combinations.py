"""Gaps, terms, relatives and the further families in pairs, on each storage, with each later call.

Each gives what a dense array of the same numbers gives, or is refused by name.
"""

import warnings
from itertools import combinations

import dask.array
import ncvrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from support import plink, problems, related

pytestmark = pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")

N, P = 120, 7
RNG = np.random.default_rng(0)
AGE = RNG.normal(size=N)
WHOLE = np.column_stack([AGE, RNG.normal(size=N), related.siblings(N, P - 2, RNG)])
WITH_GAPS = np.column_stack([np.where(np.arange(N) % 11 == 3, np.nan, AGE), WHOLE[:, 1:]])
ETA = AGE + 0.5 * AGE**2 + 1.5 * WHOLE[:, 2] - 1.5
FAMILIES = ("gaussian", "gamma", *problems.FURTHER_FAMILIES)
OUTCOMES = {family: problems.outcome_and_options(family, ETA, RNG) for family in FAMILIES}
SEARCH = {"folds": 3, "n_lambdas": 6, "lambda_min_ratio": 0.1, "tol": 1e-9, "n_jobs": 1}

OPTIONS = {
    "auto": {"penalty": "auto"},
    "drop": {"missing": "drop"},
    "impute": {"missing": "impute"},
    "splines": {"splines": [0]},
    "interactions": {"interactions": [(0, 1)]},
    "kinship": {"kinship": "auto"},
    "matrix": {"kinship": related.kinship(related.siblings(N, 200, RNG))},
    "groups": {"feature_groups": [0, 1, 2, 3, 3, 4, 4]},
    "bounds": {"bounds": (None, {2: 0.5})},
    "offset": {"offset": RNG.normal(0, 0.1, N)},
}
PAIRS = [(a, b) for a, b in combinations(OPTIONS, 2) if not {*OPTIONS[a]} & {*OPTIONS[b]}]
STORAGES = ("frame", "sparse", "mapped", "bed", "dask")


def stored(X, storage, folder):
    if storage == "bed":
        files = plink.write(folder / "set", X[:, 2:])
        return ncvrs.read_plink(files, covariates=pd.DataFrame({"age": X[:, 0], "dose": X[:, 1]}))
    if storage == "mapped":
        np.save(folder / "X.npy", X)
        return np.load(folder / "X.npy", mmap_mode="r")
    convert = {"frame": pd.DataFrame, "sparse": sparse.csr_array, "dask": dask.array.from_array}
    return convert[storage](X)


def numbers(X, new, y, options, turn, folder):
    """From a selection and the calls after it. `turn` picks one of the dearer calls."""
    rows = problems.per_row(options)
    rows |= {} if isinstance(options.get("kinship", ""), str) else {"kinship": options["kinship"]}
    cv = ncvrs.select(X, y, **options)
    cv.save(folder / "saved")
    model = ncvrs.load(folder / "saved").path[-1]
    new_rows = {name: rows[name] for name in ("offset", "kinship") if name in rows}
    found = [cv.mean, model.predict(new, **new_rows), ncvrs.mfdr(cv.path, X, y, **rows).rate]
    # In a PLINK set the added features come before the variants.
    found += [np.sort(ncvrs.local_fdr(model, X, y, **rows).z)]
    found += [np.sort(ncvrs.refit(model, X, y, **rows).coef)]
    assert "selected by 3-fold" in cv.summary()

    is_refused = "kinship" in options or "bounds" in options
    is_refused |= "interactions" in options and turn % 3 == 1
    if turn % 3 == 0:
        return [*found, [*ncvrs.validate(X, y, outer_folds=2, **options).scores.values()]]
    dose = "dose" if isinstance(X, ncvrs.Plink) else 1
    call, more = [(ncvrs.effect, {"of": dose}), (ncvrs.multi_split, {"n_splits": 2})][turn % 3 - 1]
    options = options | {"penalty": "lasso"} | more
    if is_refused:
        with pytest.raises((ValueError, TypeError), match=r"kinship|bounds|interact"):
            call(X, y, **options)
        return found
    result = call(X, y, **options)
    return [*found, np.sort(result.coef if call is ncvrs.effect else result.p_value)]


def check(names, family, storage, turn, folder):
    y, options = OUTCOMES[family]
    options = options | SEARCH | {"penalty_factor": np.ones(P)}
    for name in names:
        options = options | OPTIONS[name]
    X = WITH_GAPS if "missing" in options else WHOLE
    if "kinship" in options and family != "gaussian":
        with pytest.raises(ValueError, match=r"^kinship "):
            ncvrs.select(stored(X, storage, folder), y, **options)
        return
    (folder / "new").mkdir(exist_ok=True)
    new = stored(WHOLE, storage, folder / "new")
    ours = numbers(stored(X, storage, folder), new, y, options, turn, folder)
    dense = numbers(X, WHOLE, y, options, turn, folder)
    for found, expected in zip(ours, dense, strict=True):
        assert np.isfinite(expected).mean() > 0.5
        assert_allclose(found, expected, 1e-4, 1e-6)


@pytest.mark.parametrize("turn", range(len(PAIRS)), ids=["-".join(pair) for pair in PAIRS])
def test_two_options_on_every_storage(turn, tmp_path):
    for k, storage in enumerate(STORAGES):
        check(PAIRS[turn], "gaussian", storage, turn + k, tmp_path)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_family_with_each_option(family, name, tmp_path):
    turn = FAMILIES.index(family) + [*OPTIONS].index(name)
    check([name], family, STORAGES[turn % len(STORAGES)], turn, tmp_path)


def test_debiased_intervals_take_each_column_of_a_curve_alone():
    y = OUTCOMES["gaussian"][0]
    model = ncvrs.fit(WHOLE, y, splines=[0], lambdas=0.05)[0]
    found = ncvrs.intervals(model, WHOLE, y, method="debiased")
    assert np.isfinite(found.upper).all()
    by_hand = ncvrs.fit(WHOLE, y, splines=[0], lambdas=0)[0].transform(WHOLE)
    plain = ncvrs.fit(by_hand, y, feature_groups=[*range(P), P, P], lambdas=0.05)[0]
    assert_allclose(found.upper, ncvrs.intervals(plain, by_hand, y, method="debiased").upper, 1e-4)


def test_a_set_may_have_more_added_features_than_variants(tmp_path):
    y, options = OUTCOMES["gaussian"][0], {"splines": [0, 1], "lambdas": 0}
    ours, dense = (
        ncvrs.fit(X, y, **options) for X in (stored(WHOLE[:, :3], "bed", tmp_path), WHOLE[:, :3])
    )
    assert_allclose(ours.deviance, dense.deviance)


def test_a_matrix_of_kinship_has_the_calibration_slope_of_its_predictions():
    y, K = OUTCOMES["gaussian"][0], OPTIONS["matrix"]["kinship"]
    model = ncvrs.fit(WHOLE[:80], y[:80], kinship=K[:80, :80], heritability=0.3)[30]
    new = {"kinship": K[80:, :80]}
    slope = np.polyfit(model.predict(WHOLE[80:], **new), y[80:], 1)[0]
    assert_allclose(model.evaluate(WHOLE[80:], y[80:], **new).calibration_slope, slope)


def test_stability_selection_takes_a_large_category_that_is_kept_in():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1200, 30))).add_prefix("x")
    X["site"] = pd.Categorical(np.arange(1200) % 60)
    options = {"feature_groups": "auto", "penalty_factor": {"site": 0}, "n_pairs": 2}
    assert "x0" in ncvrs.stability_selection(X, X.x0 + rng.normal(size=1200), **options).selected


@pytest.mark.parametrize("family", ["gaussian", "ordinal", "fine_gray"])
def test_an_estimator_scores_the_rows_that_have_an_outcome(family):
    y = OUTCOMES[family][0].astype(float)
    y[5] = np.nan
    kind = {"gaussian": "Regressor", "ordinal": "Classifier", "fine_gray": "Cox"}[family]
    estimator = getattr(ncvrs.estimators, f"Nonconvex{kind}")
    fitted = estimator(family=family, alpha=0.05, missing="drop").fit(WHOLE, y)
    rest = np.arange(N) != 5
    assert_allclose(fitted.score(WHOLE, y), fitted.score(WHOLE[rest], y[rest]))


def test_summaries_of_error_rates_count_the_dropped_rows():
    y = OUTCOMES["gaussian"][0]
    rates = ncvrs.mfdr(ncvrs.fit(WITH_GAPS, y, missing="drop"), WITH_GAPS, y)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*crowd each other out")
        stable = ncvrs.stability_selection(
            WITH_GAPS, y, missing="drop", n_pairs=2, expected_false=3
        )
    assert all("11 of 120 rows" in result.summary() for result in (rates, stable))


def test_competing_risks_as_scikit_survival_holds_them():
    time, status = OUTCOMES["fine_gray"][0].T
    y = np.rec.fromarrays([status.astype(int), time], names="status,ftime")
    model, plain = (ncvrs.fit(WHOLE, v, family="fine_gray")[20] for v in (y, (time, status)))
    assert_allclose(model.coef, plain.coef)
    ax = model.plot_cumulative_incidence(WHOLE[:1], ax=Figure().subplots())
    assert_allclose(
        ax.lines[0].get_ydata()[-1], model.cumulative_incidence(WHOLE[:1], [1e9]).item()
    )
