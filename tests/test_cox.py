"""Cox models, against R's survival package and against their own invariances."""

import json
import pickle
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import RepeatedKFold
from support import certify, problems

R = json.loads((Path(__file__).parent / "fixtures" / "survival.json").read_text())
COLUMNS = {name: np.array(values) for name, values in R.pop("data").items()}
TIMES = R.pop("times")

X, Y = problems.simple("cox")
TIED = np.column_stack([np.ceil(4 * Y[:, 0]), Y[:, 1]])
SITES = np.array(["north", "south", "west"])[np.arange(120) % 3]


def cox(X=X, y=TIED, **options):
    return ncvrs.fit(X, y, **{"family": "cox", "gamma": 10, "tol": 1e-9} | options)


def r_case(case):
    ties, *extras = case.split("-")
    x = np.column_stack([COLUMNS[name] for name in "abc"])
    y = np.column_stack([COLUMNS[k] for k in ["start"] * ("start" in extras) + ["stop", "event"]])
    sources = {"strata": ("strata", "site"), "weight": ("sample_weight", "weight")}
    sources["offset"] = ("offset", "shift")
    rows = {option: COLUMNS[column] for k, (option, column) in sources.items() if k in extras}
    return x, y, ties, rows


# Some weights are halves.
@pytest.mark.filterwarnings("ignore:sample_weight was taken as counts")
@pytest.mark.parametrize("case", R)
def test_the_unpenalised_fit_is_that_of_r(case):
    (x, y, ties, rows), expected = r_case(case), R[case]
    path = cox(x, y, lambdas=0, ties=ties, **rows)
    model = path[0]
    assert_allclose(model.coef, expected["coef"], rtol=1e-7)
    assert_allclose(path.log_likelihood, expected["log_likelihood"], rtol=1e-9)
    for kind in ("martingale", "deviance"):
        assert_allclose(model.residuals(x, y, kind=kind, **rows), expected[kind], atol=1e-7)
    found = ncvrs.intervals(model, x, y, **rows)
    assert_allclose((found.upper - found.lower) / (2 * 1.959963985), expected["se"], rtol=1e-6)

    first = {k: values[:4] for k, values in rows.items() if k != "sample_weight"}
    hazard = np.reshape(expected["hazard"], (4, -1))
    assert_allclose(model.cumulative_hazard(x[:4], TIMES, **first), hazard, rtol=1e-6)
    assert_allclose(model.survival(x[:4], TIMES, **first), np.exp(-hazard), rtol=1e-5)
    medians = [np.inf if median is None else median for median in expected["median"]]
    assert model.median_survival(x[:4], **first).tolist() == medians


@pytest.mark.parametrize("case", R)
def test_robust_and_clustered_errors_are_those_of_r(case):
    x, y, ties, rows = r_case(case)
    model = cox(x, y, lambdas=0, ties=ties, weight_kind="sampling", **rows)[0]
    for name, groups in (("robust_se", None), ("clustered_se", np.arange(40) // 3)):
        found = ncvrs.intervals(model, x, y, groups=groups, **rows)
        assert_allclose((found.upper - found.lower) / (2 * 1.959963985), R[case][name], rtol=1e-6)


@pytest.mark.parametrize("case", R)
def test_the_concordance_is_that_of_r(case):
    # With three copies of the data as folds, each is scored by a fit to copies of itself.
    x, y, ties, rows = r_case(case)
    copies, rows = np.repeat(range(3), 40), {k: np.tile(v, 3) for k, v in rows.items()}
    rows["strata"] = 10 * copies + rows.get("strata", 0)
    cv = ncvrs.cross_validate(
        *(np.tile(values, (3, 1)) for values in (x, y)),
        **{"family": "cox", "lambdas": 0, "ties": ties, "tol": 1e-9},
        **{"folds": copies, "measure": "concordance"} | rows,
    )
    assert_allclose(cv.mean, R[case]["concordance"], rtol=1e-9)


def test_the_link_is_centred_and_there_is_no_intercept():
    weight = np.arange(120) % 3
    path = cox(sample_weight=weight)
    link = (X - np.average(X, axis=0, weights=weight)) @ path.coef.T
    assert not path.intercept.any()
    assert_allclose(path.predict(X, "link"), link, atol=1e-12)
    assert_allclose(path[50].predict(X), np.exp(link[:, 50]))
    assert "intercept" not in path[50].summary()


FORMS = {
    "booleans": lambda t, e: pd.DataFrame({"days": t.astype(int), "died": e == 1}),
    "1 and 2": lambda t, e: np.column_stack([t, e + 1]),
    "structured": lambda t, e: np.rec.fromarrays([e == 1, t], names="event,time"),
    "two arrays": lambda t, e: (t, e),
    "rows": lambda t, e: list(zip(t, e, strict=True)),
    "early start": lambda t, e: np.column_stack([0 * t - 1, t, e]),
    "other clock": lambda t, e: np.column_stack([(t - 1) ** 3, e]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_forms_of_y_give_one_fit(form):
    assert np.array_equal(cox(y=form(*TIED.T)).coef, cox().coef)


def test_shuffled_rows_with_ties():
    order = np.random.default_rng(0).permutation(120)
    assert_allclose(cox(X[order], TIED[order]).coef, cox().coef, atol=1e-7)


def test_weights_count_rows():
    weight, options = np.arange(120) % 3, {"ties": "breslow"}
    repeated = cox(np.repeat(X, weight, axis=0), np.repeat(TIED, weight, axis=0), **options)
    weighted = cox(sample_weight=weight, **options)
    for name in ("lambdas", "coef", "deviance", "bic"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-6)
    assert_allclose(weighted[60].survival(X, [1, 5]), repeated[60].survival(X, [1, 5]), atol=1e-7)
    assert_allclose(cox(sample_weight=1000 * weight, **options).coef, weighted.coef, atol=1e-7)
    kept = weight > 0
    assert_allclose(cox(sample_weight=kept).coef, cox(X[kept], TIED[kept]).coef, atol=1e-7)


def test_shifts_of_x_and_of_the_offset_change_nothing():
    options = {"family": "cox", "gamma": 10, "tol": 1e-9, "strata": SITES}
    plain = ncvrs.cross_validate(X, TIED, offset=X[:, 1], **options)
    moved = ncvrs.cross_validate(X + 100, TIED, offset=X[:, 1] + 5000, **options)
    assert_allclose(moved.path.coef, plain.path.coef, atol=1e-7)
    assert_allclose(moved.mean, plain.mean, rtol=1e-7)
    assert_allclose(
        moved.best.survival(X + 100, [1, 4], strata=SITES, offset=X[:, 1] + 5000),
        plain.best.survival(X, [1, 4], strata=SITES, offset=X[:, 1]),
        atol=1e-7,
    )


def test_a_follow_up_split_in_two():
    time, event = TIED.T
    cut, nothing = np.where(time > 1, time - 1, 0.5), np.zeros(120)
    y = np.vstack([np.column_stack([nothing, cut, nothing]), np.column_stack([cut, time, event])])
    whole, split = cox(lambdas=0)[0], cox(np.vstack([X, X]), y, lambdas=0)[0]
    assert_allclose(split.coef, whole.coef, atol=1e-8)
    assert_allclose(split.survival(X, [2]), whole.survival(X, [2]), atol=1e-8)
    parts = split.residuals(np.vstack([X, X]), y).reshape(2, -1)
    assert_allclose(parts.sum(axis=0), whole.residuals(X, TIED), atol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_odd_but_valid_times(ties):
    time, event = TIED.T
    at_zero, all_tied = np.column_stack([time - 1, event]), np.column_stack([0 * time, event])
    quiet = np.column_stack([time, event * (SITES != "west")])
    for y, strata in ((at_zero, None), (all_tied, None), (quiet, SITES)):
        options = {"family": "cox", "ties": ties, "strata": strata}
        path = ncvrs.fit(X, y, **options)
        assert path.stop_reason == "complete"
        assert problems.violation(path, X, y, options).max() <= 1e-5
    assert path[50].survival(X[:1], [1e9], strata="west").tolist() == [[1]]
    assert path[50].median_survival(X[:1], strata="west").tolist() == [np.inf]
    assert not path[50].residuals(X, quiet, kind="deviance", strata=SITES)[SITES == "west"].any()
    assert cox(y=np.ones((120, 2)), ties=ties).lambdas.tolist() == [0]


def test_few_events_saturate():
    y = np.column_stack([Y[:, 0], np.arange(120) < 3])
    path = ncvrs.fit(X, y, family="cox")
    assert path.stop_reason == "saturated"
    assert problems.violation(path, X, y, {"family": "cox"}).max() <= 1e-5


def test_a_late_entry_with_a_huge_risk_loses_no_other():
    y = np.column_stack([np.zeros(120), Y])
    y[0], offset = (1, 1.001, 0), 80.0 * (np.arange(120) == 0)
    y[1] = 0, 1.0005, 1
    options = {"family": "cox", "offset": offset}
    assert problems.violation(ncvrs.fit(X, y, **options), X, y, options).max() <= 1e-5


@pytest.mark.parametrize("apart", ["censored first", "in a stratum", "after a gap"])
def test_rows_that_are_never_compared_may_differ_by_any_risk(apart):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 3))
    stop = 1 + rng.exponential(np.exp(-X[:, 0]))
    y, strata = np.column_stack([np.zeros(120), stop, rng.random(120) < 0.7]), np.zeros(120, int)
    if apart == "censored first":
        y[:20] = [0, 0.5, 0]
    elif apart == "in a stratum":
        strata[:20] = 1
    else:
        y[:20, :2] += 1000
    far = X.copy()
    far[:20, 0] += 5000
    options = {"family": "cox", "strata": strata, "penalty_factor": [0, 0, 1], "lambdas": 0}
    found, expected = (ncvrs.fit(data, y, tol=1e-8, **options)[0] for data in (far, X))
    assert_allclose(found.coef, expected.coef, atol=1e-4)
    assert_allclose(
        found.residuals(far, y, strata=strata), expected.residuals(X, y, strata=strata), atol=1e-3
    )


def test_the_deviance_is_that_of_the_pooled_predictions():
    folds, weight = np.arange(120) % 4, 1.0 + np.arange(120) % 2
    options = {"family": "cox", "gamma": 10, "tol": 1e-9, "ties": "breslow"}
    cv = ncvrs.cross_validate(X, TIED, folds=folds, sample_weight=weight, **options)
    eta = np.empty((120, len(cv.lambdas)))
    for out in folds == np.arange(4)[:, None]:
        fold = cox(
            X[~out], TIED[~out], lambdas=cv.lambdas, sample_weight=weight[~out], ties="breslow"
        )
        eta[out] = fold.predict(X[out], "link")
    assert_allclose(cv.predictions, eta, atol=1e-6)

    time, events = TIED[:, 0], weight * TIED[:, 1]
    at_risk, tied = time >= time[:, None], (time == time[:, None]) @ events + (events == 0)
    terms = 2 * (np.log(at_risk @ (weight[:, None] * np.exp(eta)) / tied[:, None]) - eta)
    assert_allclose(cv.mean, events @ terms / events.sum(), rtol=1e-6)
    sizes = np.bincount(folds, events)
    by_fold = (folds == np.arange(4)[:, None]) * events @ terms / sizes[:, None]
    assert_allclose(cv.se, np.sqrt(sizes @ (by_fold - cv.mean) ** 2 / sizes.sum() / 3), rtol=1e-5)


def test_repeated_splits_are_pooled_one_round_at_a_time():
    splits = list(RepeatedKFold(n_splits=3, n_repeats=2, random_state=0).split(X))
    both, *rounds = (
        ncvrs.cross_validate(X, TIED, family="cox", gamma=10, folds=folds).mean
        for folds in (splits, splits[:3], splits[3:])
    )
    assert_allclose(both, np.mean(rounds, axis=0))


def test_folds_share_out_the_events_and_leave_one_out_works():
    y = np.column_stack([Y[:, 0], np.arange(120) % 12 == 0])
    options = {"family": "cox", "lambdas": [0.2, 0.1, 0.05], "gamma": 30}
    assert sorted(ncvrs.cross_validate(X, y, **options).fold_ids[y[:, 1] == 1]) == list(range(10))
    assert np.isfinite(ncvrs.cross_validate(X, Y, folds=120, **options).se).all()
    cv = ncvrs.cross_validate(X, Y, family="cox", measure="concordance")
    assert cv.mean[cv.best_index] == cv.mean.max() > 0.7


def test_a_model_keeps_its_hazard_through_pickling_and_interpolation():
    path = pickle.loads(pickle.dumps(cox(strata=SITES)))
    models = path[20], path.at(path.lambdas[20:22].mean()), path[21]
    above, between, below = (model.survival(X, [3], strata=SITES) for model in models)
    assert_allclose(between, (above + below) / 2, atol=1e-3)
    assert_allclose(
        path[20].residuals(X[:5], TIED[:5], strata=SITES[:5]),
        certify.Outcome("cox", TIED, strata=SITES).residual_and_curvature(X @ path.coef[20])[0][:5],
    )


STRATIFIED, LINEAR = cox(strata=SITES)[30], ncvrs.fit(X, Y[:, 0])[30]
BAD = [
    (lambda: cox(y=Y[:, ::-1]), "Time and event seem to be swapped"),
    (lambda: cox(y=Y * [1, 3]), r"last column must be the event.* holds 0.0, 3.0"),
    (lambda: cox(y=Y * [1, 0]), "y has no events"),
    (lambda: cox(y=Y, sample_weight=1 - Y[:, 1]), "y has no events"),
    (lambda: cox(y=Y[:, 0]), r"columns \(time, event\).* not shape \(120,\)"),
    (lambda: cox(y=Y[1:]), r"y has shape \(119,\), but X has shape"),
    (lambda: cox(y=Y * [-1, 1]), "y's time holds -.* at row 0"),
    (lambda: cox(y=Y * [1, np.nan]), "y holds nan at row 0, column 1"),
    (lambda: cox(y=np.column_stack([Y[:, 0], Y])), "in row 0, which is not after its start"),
    (lambda: cox(ties="exact"), 'ties must be one of "efron", "breslow"'),
    (lambda: cox(fit_intercept=False), "fit_intercept must be true for the cox family"),
    (lambda: cox(strata=SITES[1:]), r"strata has shape \(119,\)"),
    (lambda: cox(strata=[None, *SITES[1:]]), "strata holds None at row 0"),
    (lambda: ncvrs.fit(X, Y[:, 0], ties="breslow"), "ties is for the cox and fine_gray families"),
    (lambda: ncvrs.fit(X, Y[:, 0], strata=SITES), "strata is for the cox, fine_gray and binomial"),
    (lambda: ncvrs.cross_validate(X, Y, family="cox", measure="mse"), '"deviance", "concordance"'),
    (lambda: ncvrs.cross_validate(X, Y[:, 0], measure="concordance"), "measure must be one of"),
    (lambda: STRATIFIED.survival(X, [1], strata="east"), "'east', which the fit did not see"),
    (lambda: STRATIFIED.median_survival(X), "strata is needed"),
    (lambda: STRATIFIED.survival(X, [np.nan], strata=SITES), "times holds NaN at position 0"),
    (lambda: STRATIFIED.predict(X, "class"), "kind must be one of 'response', 'link'"),
    (lambda: cox()[3].survival(X, 1, strata=SITES), "strata must be left out"),
    (lambda: cox(offset=X[:, 0])[3].survival(X, 1), "offset is needed"),
    (lambda: LINEAR.survival(X, [1]), "survival is for the cox family, but this model is gaussian"),
    (lambda: LINEAR.residuals(X, Y[:, 0], kind="martingale"), "kind must be one of"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[case[1] for case in BAD])
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", [257, 606])
def test_a_fit_that_stalls_beyond_the_range_of_doubles_is_saturated(seed):
    X, y, options = problems.draw(seed, "cox")
    path = ncvrs.fit(X, y, **options)
    assert path.stop_reason == "saturated"
    assert problems.violation(path, X, y, options).max() <= 1e-5
