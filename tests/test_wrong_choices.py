"""Data on which a search, a criterion or the folds could choose a far worse model."""

from functools import partial

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import RepeatedKFold
from support import certify, problems


def deviance(cv, X, y):
    return 2 * certify.Outcome(cv.path.family, y).loss(cv.predict(X, "link"))


def spectra(seed=3):
    """Twelve overlapping peaks on a shifting baseline, and the first one's height."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 700)
    centres, widths = rng.uniform(0, 1, (12, 1)), rng.uniform(0.03, 0.15, (12, 1))
    heights = rng.lognormal(0, 0.3, (1200, 12))
    X = heights @ np.exp(-0.5 * ((grid - centres) / widths) ** 2) + rng.normal(0, 0.3, (1200, 1))
    return X + 1e-4 * rng.standard_normal((1200, 700)), heights[:, 0], rng


@pytest.mark.parametrize("penalty", ["mcp", "lasso", "auto"])
def test_a_search_goes_on_through_spectra(penalty):
    X, height, rng = spectra()
    y = height + 0.01 * rng.standard_normal(1200)
    cv = ncvrs.select(X[:200], y[:200], penalty=penalty)
    assert deviance(cv, X[200:], y[200:]) < 0.01 * y.var()


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_so_it_does_in_every_family(family):
    X, height, rng = spectra()
    y = problems.outcome(family, 10 * (height - 1) + 9 * (family == "poisson"), rng)
    cv = ncvrs.select(X[:200], y[:200], family=family)
    assert np.corrcoef(cv.predict(X[200:], "link"), height[200:])[0, 1] > 0.9


def test_the_whole_grid_says_that_spectra_need_more():
    X, height, _ = spectra()
    with pytest.warns(ncvrs.ConvergenceWarning, match="grid ends too soon"):
        assert ncvrs.cross_validate(X[:200], height[:200]).ends_too_soon


def test_one_near_copy_that_tells_by_its_difference_is_waited_for():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 6))
    X[:, 1] = X[:, 0] + 0.001 * (difference := rng.standard_normal(1000))
    cv = ncvrs.select(X, 3 * X[:, 0] + difference + rng.standard_normal(1000))
    assert {0, 1} <= set(cv.best.selected)


def test_a_near_copy_that_tells_nothing_is_not():
    X, y = problems.simple(n=300, p=6)
    X[:, 1] = X[:, 0] + 1e-4 * X[:, 1]
    assert len(ncvrs.select(X, y).lambdas) <= 100


@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (300, 240, {}),
        (300, 240, {"penalty": "scad"}),
        (300, 240, {"sample_weight": 1.0 + np.arange(300) % 3}),
        (400, 300, {"folds": 5}),
    ],
    ids=["mcp", "scad", "weights", "many columns"],
)
def test_a_search_passes_the_hump_of_many_small_effects(n, p, options):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n + 1000, p))
    y = X @ rng.choice([-1, 1], p) + rng.standard_normal(n + 1000)
    cv = ncvrs.select(X[:n], y[:n], **options)
    assert deviance(cv, X[n:], y[n:]) < 0.1 * y.var()


def test_so_it_does_for_survival():
    rng = np.random.default_rng(0)
    X = problems.design("equal", 500, 80, 0.8, rng)
    y = problems.outcome("cox", 3 * X @ np.resize([-1, 1], 80), rng)
    cv = ncvrs.select(X, y, family="cox", penalty="scad")
    whole = ncvrs.cross_validate(X, y, family="cox", penalty="scad")
    assert cv.best_index == whole.best_index


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
def test_a_search_does_not_blame_lambdas_that_were_not_given():
    refusals = []
    for seed in range(40):
        X, y = np.random.default_rng(seed).standard_normal((24, 40)), np.arange(24) % 4
        try:
            ncvrs.select(X, y, family="multinomial", rescale="fixed", folds=3)
        except ValueError as error:
            refusals.append(str(error))
            ncvrs.select(X, y, family="multinomial", rescale="fixed", folds=3, penalty="auto")
    assert refusals
    assert all(text.startswith("penalty leaves no model") and "lasso" in text for text in refusals)


def overdispersed(family, n=300, p=30):
    """Only the first column has an effect. Gives y and any weights too."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    if family == "poisson":
        return X, rng.negative_binomial(1.3, 1.3 / (1.3 + np.exp(2.7 + 0.4 * X[:, 0]))), {}
    share = 1 / (1 + np.exp(-0.8 * X[:, 0] - rng.standard_normal(n)))
    return X, rng.binomial(60, share) / 60, {"sample_weight": np.full(n, 60)}


@pytest.mark.parametrize("criterion", ["bic", "ebic"])
@pytest.mark.parametrize("penalty", ["mcp", "lasso"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_criterion_allows_for_overdispersion(family, penalty, criterion, tmp_path):
    X, y, rows = overdispersed(family)
    path = ncvrs.fit(X, y, family=family, penalty=penalty, **rows)
    chosen, plain = path.select(criterion), getattr(path, criterion)
    assert 0 in chosen.selected
    assert len(chosen.selected) <= 4 < 10 < path.n_nonzero[plain.argmin()]
    quasi = plain + 2 * path.log_likelihood - 2 * path.log_likelihood / path.dispersion
    assert chosen.lam == path.lambdas[quasi.argmin()]

    mean = path[-1].predict(X)
    variance = mean if family == "poisson" else mean * (1 - mean) / 60
    assert path.dispersion == pytest.approx(np.sum((y - mean) ** 2 / variance) / 269, rel=0.1)
    assert f"vary {path.dispersion:.3g} times" in path.summary()
    path.save(tmp_path / "path")
    assert ncvrs.load(tmp_path / "path").select(criterion).lam == chosen.lam


def test_so_does_the_search_for_gamma():
    X, y, _ = overdispersed("poisson")
    search = ncvrs.select_gamma(X, y, family="poisson", gammas=[3])
    [trial] = search.trials
    assert trial.lam == trial.path.select("bic").lam
    assert "overdispersed" in search.summary()


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lasso"])
@pytest.mark.parametrize(("n", "p", "true"), [(300, 30, 3), (100, 30, 30), (200, 400, 5)])
def test_counts_that_follow_their_model_have_no_dispersion(n, p, true, penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    y = rng.poisson(np.exp(2 + 0.7 * X[:, :true].sum(axis=1) / np.sqrt(true)))
    path = ncvrs.fit(X, y, family="poisson", penalty=penalty)
    assert path.dispersion == 1
    assert "overdispersed" not in path.summary()


def cases_and_table(family):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(1500, 3))
    eta = X @ [0.6, -0.6, 0.5]
    y = problems.outcome(family, np.outer(eta, [0, 1, -1]) if family == "multinomial" else eta, rng)
    y = np.ceil(y).reshape(1500, -1)
    cells, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    return (X, y.squeeze()), (cells[:, :3], cells[:, 3:].squeeze()), counts


@pytest.mark.parametrize("family", [*problems.FAMILIES, "multinomial"])
def test_a_table_of_counts_draws_a_warning_with_its_remedy(family):
    cases, table, counts = cases_and_table(family)
    options = {"family": family, "penalty": "lasso"}
    with pytest.warns(UserWarning, match="counts as sample_weight.*Repeat each row"):
        cv = ncvrs.select(*table, sample_weight=counts, **options)
    assert "These data are a table" in cv.summary()
    # Single cases with weights are no table, and nor is one whose weights are a survey's.
    ncvrs.select(*cases, sample_weight=1 + 4 * (np.arange(1500) % 2), **options)
    ncvrs.select(*table, sample_weight=counts, weight_kind="sampling", **options)


def matched_sets(spread, size=2, count=200):
    """The stratified likelihood does not see the shift of each set."""
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((count, size, 10))
    case = (Z[..., :3] @ [1, -0.8, 0.6] + rng.gumbel(size=(count, size))).argmax(axis=1)
    X = (Z + spread * rng.standard_normal((count, 1, 10))).reshape(-1, 10)
    y = np.ones(len(X)), (np.arange(size) == case[:, None]).ravel()
    return X, y, {"family": "cox", "strata": np.repeat(np.arange(count), size)}


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("spread", [0, 3])
def test_random_folds_keep_matched_sets_whole(spread, size):
    X, y, options = matched_sets(spread, size)
    cv = ncvrs.select(X, y, **options)
    assert not np.ptp(cv.fold_ids.reshape(-1, size), axis=1).any()
    assert_array_equal(np.bincount(cv.fold_ids), 20 * size)
    assert {0, 1, 2} <= set(cv.best.selected)


def test_so_their_concordance_does_not_depend_on_the_seed():
    X, y, options = matched_sets(0)
    found = [ncvrs.select(X, y, seed=seed, **options).scores["concordance"] for seed in range(10)]
    assert np.ptp(found) < 0.04


def test_they_are_joined_with_any_groups():
    X, y, options = matched_sets(0)
    # The last of one pair and the first of the next are sisters.
    families = np.where(np.arange(400) % 4 == 2, np.arange(400) - 1, np.arange(400))
    cv = ncvrs.select(X, y, groups=families, **options)
    assert not np.ptp(cv.fold_ids.reshape(-1, 4), axis=1).any()


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize("folds", [np.arange(400) % 7, 400], ids=["given", "one row each"])
def test_folds_that_part_them_do_not_see_a_shift_either(folds):
    grid = {"lambdas": [0.05, 0.02, 0.01], "standardize": False, "penalty": "lasso", "tol": 1e-9}
    curves = []
    for spread in (0, 3):
        X, y, options = matched_sets(spread)
        curves.append(ncvrs.cross_validate(X, y, folds=folds, **grid, **options).mean)
    assert_allclose(*curves, rtol=1e-5)


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("cause", ["copy", "constant"])
def test_a_forced_feature_that_is_dropped_is_named(cause, family, tmp_path):
    X, y = problems.simple(family, 300, 2)
    X = pd.DataFrame({"arm": np.where(X[:, 1] > 0, "b", "a"), "x": X[:, 0]})
    X["treated"] = 1 * (X.arm == "b") if cause == "copy" else 1
    options = {"family": family, "penalty_factor": {"arm": 0, "treated": 0}}
    for call in (ncvrs.fit, ncvrs.select):
        with pytest.warns(UserWarning, match="unpenalised feature 'treated' has no coefficient"):
            found = call(X, y, **options)
        assert "'treated' has no" in found.summary()
    ncvrs.refit(found.best, X, y).save(tmp_path / "table")
    assert "'treated' has no" in ncvrs.load(tmp_path / "table").summary()


def test_one_that_a_bound_holds_at_zero_is_not():
    X, y = problems.simple()
    path = ncvrs.fit(X, y, penalty_factor={5: 0}, bounds=(0, None))
    assert 5 not in path.support


def mistyped(family, value=200):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 10))
    eta = X[:, :4] @ [1, 0.7, 0.5, 0.5] * (2 if family == "poisson" else 1)
    y = problems.outcome(family, np.outer(eta, [0, 1, -1]) if family == "multinomial" else eta, rng)
    X[5, 0] = value
    return X, y


@pytest.mark.parametrize("value", [200, -999])
@pytest.mark.parametrize("penalty", ["mcp", "auto"])
@pytest.mark.parametrize("family", [*problems.FAMILIES, "multinomial"])
def test_a_mistyped_cell_is_named(family, penalty, value, tmp_path):
    X, y = mistyped(family, value)
    with pytest.warns(UserWarning, match=f"X holds {value} at row 5, column 'x0'"):
        cv = ncvrs.select(pd.DataFrame(X).add_prefix("x"), y, family=family, penalty=penalty)
    cv.save(tmp_path / "cv")
    assert "row 5, column 'x0'" in ncvrs.load(tmp_path / "cv").summary()


@pytest.mark.parametrize(
    "options",
    [
        {"groups": np.arange(400) // 4},
        {"folds": RepeatedKFold(n_splits=4, n_repeats=3, random_state=0)},
        {"measure": "mae"},
    ],
    ids=" ".join,
)
def test_so_it_is_with_other_folds_and_in_a_sparse_matrix(options):
    X, y = mistyped("gaussian")
    with pytest.warns(UserWarning, match="X holds 200 at row 5, column 0 "):
        ncvrs.select(sparse.csc_array(X), y, **options)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_so_is_a_mistyped_outcome(family):
    X, y = mistyped(family, 0.3)
    y[7] = 900
    with pytest.warns(UserWarning, match="y holds 900 at row 7"):
        ncvrs.select(X, y, family=family, penalty="lasso")


def test_a_rare_level_and_a_row_of_no_weight_are_not():
    X, y = mistyped("gaussian")
    X[:, 9], y[:2] = np.arange(400) < 2, 12
    cv = ncvrs.select(X, y, sample_weight=np.arange(400) != 5)
    assert {0, 1, 2, 3, 9} <= set(cv.best.selected)


def test_one_se_is_not_called_about_as_good_when_it_is_clearly_worse():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40_000, 4))
    y = rng.poisson(0.07 * np.exp(0.15 * X[:, 0]))
    cv = ncvrs.select(X, y, family="poisson")
    loss = 2 * (np.exp(cv.predictions) - y[:, None] * cv.predictions)
    excess = loss - loss[:, [cv.best_index]]
    assert_allclose(cv.paired_se, excess.std(axis=0, ddof=1) / 200, atol=1e-12)
    distance = excess[:, cv.one_se_index].mean() / cv.paired_se[cv.one_se_index]
    assert distance > 3
    assert "about as good" not in cv.summary()
    assert f"measurably worse: by {excess[:, cv.one_se_index].mean():.3g} in" in cv.summary()
    assert f"{distance:.1f} paired SEs" in cv.summary()


@pytest.mark.parametrize("measure", ["r2", "auc"])
def test_a_paired_error_is_across_the_units_of_the_plain_one(measure):
    X, y = problems.simple("binomial", 200)
    groups = None if measure == "auc" else np.arange(200) // 4
    cv = ncvrs.select(X, y, family="binomial", measure=measure, groups=groups, folds=5)

    def of_fold(rows):
        if measure == "auc":
            return [roc_auc_score(y[rows], link) for link in cv.predictions[rows].T]
        mean = 1 / (1 + np.exp(-cv.predictions[rows]))
        return 1 - np.mean((y[rows, None] - mean) ** 2, axis=0) / y.var()

    values = np.array([of_fold(cv.fold_ids == fold) for fold in range(5)])
    expected = (values - values[:, [cv.best_index]]).std(axis=0, ddof=1) / np.sqrt(5)
    assert_allclose(cv.paired_se, expected, atol=1e-12)


@pytest.mark.parametrize("rescale", ["adaptive", "fixed"])
def test_a_level_separates_only_once_the_penalty_has_let_go_of_it(rescale):
    """Under adaptive rescaling the penalty is flat from v·|β| = γλ on, and not from |β| = γλ."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 3))
    X[:, 2] = np.arange(2000) < 20
    y = (X[:, 0] + rng.logistic(size=2000) > 0) & (X[:, 2] == 0)
    z, verdicts = (X[:, 2] - X[:, 2].mean()) / X[:, 2].std(), set()
    for model in ncvrs.fit(X, y, family="binomial", rescale=rescale):
        mean = model.predict(X)
        v = np.mean(mean * (1 - mean) * z**2) if rescale == "adaptive" else 1
        reach = v * abs(model.coef[2]) * X[:, 2].std() / (3 * model.lam)
        assert model.separating == ((2,) if reach > 0.98 else ())
        verdicts.add(model.separating)
    assert len(verdicts) == 2


@pytest.mark.parametrize("call", [ncvrs.select, ncvrs.cross_validate])
def test_a_fold_that_passes_the_cap_at_once_leaves_a_model_to_choose(call):
    """The training rows have a signal in many columns, which the held-out ones cancel."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 20))
    y = np.r_[X[:100].sum(axis=1), -X[100:].sum(axis=1)]
    folds = [(np.arange(100), np.arange(100, 200))]
    with pytest.warns(ncvrs.ConvergenceWarning, match=r"the path \(max_features\) stopped"):
        cv = call(X, y, penalty="lasso", max_features=1, folds=folds)
    first = ncvrs.fit(X[:100], y[:100], penalty="lasso", lambdas=cv.lambdas[0])[0]
    assert len(first.selected) > 1 >= len(cv.best.selected)
    assert cv.mean[0] == pytest.approx(np.mean((y[100:] - first.predict(X[100:])) ** 2), rel=1e-4)


@pytest.mark.parametrize("call", [ncvrs.validate, ncvrs.multi_split, partial(ncvrs.effect, of=0)])
def test_no_number_to_publish_comes_from_a_table_of_counts(call):
    cells = np.array([*np.ndindex(2, 2, 2, 2, 2)])
    counts = np.random.default_rng(0).integers(10, 60, len(cells))
    with pytest.raises(ValueError, match=r"^sample_weight .* Repeat each row"):
        call(cells[:, 1:], cells[:, 0], family="binomial", sample_weight=counts)
