"""Options of a fit in pairs, with each later call, on each storage and in the estimators.

Each gives what a dense array of the same numbers gives, or is refused by name.
"""

from itertools import combinations
from types import SimpleNamespace

import dask.array
import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs import estimators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import plink, problems

N, P = 150, 9
RNG = np.random.default_rng(0)
SITE = RNG.integers(3, size=N)
# The first two columns are the indicators of a category.
COUNTS = np.column_stack([SITE == 1, SITE == 2, problems.design("snp", N, P - 2, 0.4, RNG)])
CALLS = np.where((RNG.random((N, P)) < 0.04) & (np.arange(P) >= 2), np.nan, COUNTS)
ETA = (COUNTS - COUNTS.mean(axis=0))[:, [1, 2, 7]] @ [[1.5, 0, -1], [1, -1, 0], [-1.2, 1, 0.5]]
OUTCOMES = {family: problems.outcome(family, ETA[:, 0], RNG) for family in problems.FAMILIES}
OUTCOMES["poisson"] = problems.outcome("poisson", 2 * ETA[:, 0], RNG)
CLASSES, TRAITS = problems.outcome("multinomial", ETA, RNG), problems.outcome("gaussian", ETA, RNG)
WEIGHT = RNG.uniform(0.2, 3, N) * (np.arange(N) % 17 > 0)
# Of unequal sizes, so that a shuffle takes some rows twice.
PATIENTS = RNG.integers(45, size=N)
GRID = {"n_lambdas": 8, "lambda_min_ratio": 0.2, "tol": 1e-9}

OPTIONS = {
    "groups": {"feature_groups": [0, 0, 1, 2, 2, 2, 3, 4, 5]},
    "classes": {"family": "multinomial"},
    "outcomes": {"family": "gaussian"},
    "bounds": {"bounds": ([-np.inf] * 7 + [-0.2, 0], [np.inf] * 6 + [0.1, 0, np.inf])},
    "sampling": {"sample_weight": WEIGHT, "weight_kind": "sampling"},
}
REFUSED_FITS = {
    ("classes", "outcomes"): "^y ",
    ("classes", "bounds"): "^bounds ",
    ("outcomes", "bounds"): "^bounds ",
}
PAIRS = [(), *combinations(OPTIONS, 1), *combinations(OPTIONS, 2)]
STORAGES = ("frame", "sparse", "mapped", "bed", "pgen", "dask")
ERRORS = {
    "": {},
    "robust": {"variance": "robust"},
    "clustered": {"groups": PATIENTS},
    "dispersion": {"dispersion": 1.7},
}


def request(pair, family):
    """y, and the options of a fit."""
    options = {"family": family} | GRID
    for name in pair[::-1]:
        options |= OPTIONS[name]
    if options["family"] == "cox":
        options["strata"] = np.arange(N) % 2
    y = TRAITS if "outcomes" in pair else CLASSES if "classes" in pair else OUTCOMES[family]
    return y, options


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder, site = (
        tmp_path_factory.mktemp("stored"),
        pd.DataFrame({"site": np.array([*"abc"])[SITE]}),
    )
    np.save(folder / "X.npy", COUNTS.astype(np.int8))
    for k, variants in enumerate((slice(2, 5), slice(5, P))):
        names = [f"rs{j}" for j in range(P)[variants]]
        plink.write(
            folder / f"chr{k}", CALLS[:, variants], sid=names, chromosome=[k + 1] * len(names)
        )
    return {
        "frame": site.join(pd.DataFrame(COUNTS[:, 2:], columns=[*"stuvwxy"])),
        "sparse": sparse.csr_array(COUNTS),
        "mapped": np.load(folder / "X.npy", mmap_mode="r"),
        "bed": ncvrs.read_plink(folder / "chr*.bed", covariates=site),
        "pgen": ncvrs.read_plink(plink.write_pgen(folder / "all", CALLS)),
        "dask": dask.array.from_array(COUNTS, chunks=(N, 5)),
    }


def twin(storage, options):
    """The numbers that a storage stands for, and the options that it implies."""
    if storage not in ("bed", "pgen"):
        return COUNTS, options
    factors = {"penalty_factor": 1.0 * (np.arange(P) >= 2)} if storage == "bed" else {}
    return plink.imputed(CALLS, options.get("sample_weight")), options | factors


def refitted(fit, **more):
    refit = ncvrs.refit(fit.path[-1], *fit.data, **fit.rows, **more)
    return refit.to_frame().select_dtypes(float).drop(columns="position", errors="ignore")


def debiased(fit, **more):
    more |= {"method": "debiased", "features": [1, 4, 7]}
    intervals = ncvrs.intervals(fit.path[-1], *fit.data, **fit.rows, **more)
    return intervals.lower[[1, 4, 7]], intervals.upper[[1, 4, 7]]


def shuffled(fit, **more):
    more |= {"method": "permutation", "n_permutations": 4}
    return ncvrs.mfdr(fit.path, *fit.data, **fit.rows, **more).expected_false


CALLS_AFTER = {
    "mfdr": lambda fit, **more: ncvrs.mfdr(fit.path, *fit.data, **fit.rows, **more).rate,
    "local_fdr": lambda fit, **more: ncvrs.local_fdr(fit.path[-1], *fit.data, **fit.rows, **more).z,
    "intervals": lambda fit, **more: (
        ncvrs.intervals(fit.path[-1], *fit.data, **fit.rows, **more).upper
    ),
    "shuffles": shuffled,
    "debiased": debiased,
    "refit": refitted,
}


def refusal(pair, call, errors):
    """What the error must say, if there is to be one."""
    has_table = not (lacking := {"classes", "outcomes", "bounds"} & {*pair})
    if not has_table and (call in ("intervals", "debiased") or (call == "refit" and errors)):
        return f"^intervals are not defined for a model with .*{min(lacking)}"
    if call == "shuffles" and errors in ("robust", "dispersion"):
        return f"^{min(ERRORS[errors])} is for the analytic method alone"
    if errors == "dispersion" and "sampling" in pair:
        return "^dispersion must be left out for the robust variance"
    if errors == "dispersion" and "outcomes" in pair:
        return "^dispersion must be left out for several outcomes"
    return None


def fitted(X, y, options):
    path = ncvrs.fit(X, y, n_jobs=1, **options)
    return SimpleNamespace(path=path, data=(X, y), rows=problems.per_row(options))


def assert_certified(path, X, y, options):
    assert problems.violation(path, X, y, options).max() <= GRID["tol"]


def cases(others):
    """Each pair meets each of the `others`. Their `turn` varies what else they meet."""
    return [
        pytest.param(pair, other, i + k, id="-".join([*pair, other]))
        for i, pair in enumerate(pair for pair in PAIRS if pair not in REFUSED_FITS)
        for k, other in enumerate(others)
    ]


@pytest.mark.parametrize(("pair", "storage", "turn"), cases(STORAGES))
def test_a_storage_gives_the_dense_fit_and_inference(pair, storage, turn, stored):
    y, options = request(pair, problems.FAMILIES[turn % 4])
    dense, implied = twin(storage, options)
    ours, theirs = fitted(stored[storage], y, options), fitted(dense, y, implied)
    assert_certified(ours.path, dense, y, implied)
    assert_allclose(ours.path.coef, theirs.path.coef, atol=1e-6)
    assert len(ours.path[-1].support) > 1

    for k, (name, call) in enumerate(CALLS_AFTER.items()):
        errors = [*ERRORS][(turn + turn // 4 + k) % 4]
        if message := refusal(pair, name, errors):
            with pytest.raises(ValueError, match=message):
                call(ours, **ERRORS[errors])
            continue
        found, expected = (np.asarray(call(fit, **ERRORS[errors])) for fit in (ours, theirs))
        assert np.isfinite(found).all(), (name, errors)
        assert_allclose(found, expected, 1e-5, 1e-7, err_msg=f"{name} {errors}")


@pytest.mark.filterwarnings("ignore:.*crowd each other out")
@pytest.mark.parametrize(("pair", "storage", "turn"), cases(STORAGES))
def test_a_storage_gives_the_dense_choice_and_saves_it(pair, storage, turn, stored, tmp_path):
    X, (y, options) = stored[storage], request(pair, problems.FAMILIES[(turn + 2) % 4])
    dense, implied = twin(storage, options)
    folds = {"folds": 3, "groups": PATIENTS, "feature_groups": None, "n_jobs": 1} | options
    search = ncvrs.select(X, y, **folds)
    assert_certified(search.path, dense, y, implied)
    model = search.path[-1]
    model.save(tmp_path / "model", compact=turn % 2 == 0)
    loaded = ncvrs.load(tmp_path / "model")
    assert_allclose(loaded.predict(X), model.predict(dense), 1e-10, 1e-12)
    if isinstance(X, ncvrs.Plink):
        variants = slice(X.n_covariates, None)
        assert_allclose(loaded.polygenic_score(X), dense[:, variants] @ model.coef.T[variants])
        return  # A fold or a half fills missing calls with its own means, unlike its twin.
    assert_allclose(search.mean, ncvrs.select(dense, y, **folds).mean, 1e-6)
    halves = {"n_pairs": 2, "expected_false": 2, "groups": PATIENTS, "n_jobs": 1} | options
    ours, theirs = (ncvrs.stability_selection(matrix, y, **halves) for matrix in (X, dense))
    assert_array_equal(ours.frequency, theirs.frequency)
    assert ours.n_strong == theirs.n_strong


def estimate(X, y, options, is_cross_validated):
    """The estimator that stands for these options of a fit."""
    rows = problems.per_row(options)
    parameters = {name: options[name] for name in {*options} - {*rows, *problems.GRID, "family"}}
    name = {"cox": "Cox", "gaussian": "Regressor", "poisson": "Regressor"}.get(options["family"])
    parameters |= {"family": options["family"]} if name == "Regressor" else {}
    parameters |= GRID | {"cv": 3, "patience": 3} if is_cross_validated else {"alpha": 0.04}
    kind = getattr(estimators, f"Nonconvex{name or 'Classifier'}{'CV' * is_cross_validated}")
    return kind(**parameters).fit(X, y, **rows)


@pytest.mark.parametrize(("pair", "storage", "turn"), cases(STORAGES))
def test_an_estimator_has_the_model_of_a_fit(pair, storage, turn, stored):
    X, (y, options) = stored[storage], request(pair, problems.FAMILIES[(turn + 1) % 4])
    dense, implied = twin(storage, options)
    estimator = estimate(X, y, options, is_cross_validated=turn % 3 == 0)
    implied = {name: value for name, value in implied.items() if name not in problems.GRID}
    theirs = fitted(dense, y, implied | {"lambdas": estimator.alpha_})
    assert_certified(theirs.path, dense, y, implied)
    assert_allclose(estimator.model_.coef, theirs.path.coef[0], atol=1e-6)
    found = ncvrs.local_fdr(estimator.model_, X, y, **theirs.rows)
    assert found.variance == ("robust" if "sampling" in pair else "model")
    assert_allclose(found.z, CALLS_AFTER["local_fdr"](theirs), 1e-5, 1e-7)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("pair", REFUSED_FITS, ids="-".join)
def test_options_that_do_not_go_together_are_refused_by_name(pair, storage, stored):
    X, (y, options) = stored[storage], request(pair, "gaussian")
    for call in (ncvrs.fit, ncvrs.select, ncvrs.stability_selection):
        with pytest.raises(ValueError, match=REFUSED_FITS[pair]):
            call(X, y, **options)
    with pytest.raises(ValueError, match=REFUSED_FITS[pair]):
        estimate(X, y, options, is_cross_validated=False)


def test_a_bound_within_a_group_is_refused_by_name(stored):
    with pytest.raises(ValueError, match=r"^bounds .*group"):
        ncvrs.select(stored["frame"], OUTCOMES["gaussian"], bounds=(0, None))


def test_a_search_on_genotypes_has_the_curve_of_the_whole_grid(tmp_path):
    counts, y = problems.simple(n=100, p=200, kind="snp")
    X, options = ncvrs.read_plink(plink.write(tmp_path / "set", counts)), {"penalty": "lasso"}
    search, whole = (
        call(X, y, folds=3, **options) for call in (ncvrs.select, ncvrs.cross_validate)
    )
    assert_array_equal(search.predictions, whole.predictions[:, : len(search.mean)])


def test_a_missing_call_has_every_digit_of_a_mean_that_a_light_carrier_makes(tmp_path):
    calls, weight = np.array([[1], [0], [0], [np.nan]]), np.array([1e-9, 1, 2, 1])
    X = ncvrs.read_plink(plink.write(tmp_path / "set", calls))
    model = ncvrs.fit(X, [5.0, 0, 1, 2], sample_weight=weight, weight_kind="sampling")[-1]
    assert_allclose(model.polygenic_score(X)[3], model.coef[0] * 1e-9 / (3 + 1e-9), 1e-14)
