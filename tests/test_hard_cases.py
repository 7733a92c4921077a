"""Problems that the long random runs found hard, kept as data, and a few drawn as they are."""

import subprocess
import sys
from pathlib import Path

import ncvrs
import numpy as np
import pytest
from support import problems

from stress.paths import judge
from stress.paths.draw import Dice, Problem, draw
from stress.paths.trial import examine


def load(name):
    return Problem.load(Path(__file__).parent / "fixtures" / "hard" / f"{name}.npz")


def trial(name):
    return examine(load(name))


SOLVED = {
    "an adaptive iteration that cycles beside an outlier": "cycle-beside-outlier",
    "an adaptive iteration that cycles among sparse columns": "cycle-among-sparse",
    "a slow fit that is not saturated": "slow-fit",
    "more nonzero coefficients than the rank": "beyond-the-rank",
    "the same, among powers": "beyond-the-rank-powers",
    "the same, for counts": "beyond-the-rank-counts",
    "a span in the thousands that is not growing": "wide-but-not-growing",
    "risk sets with one row each": "one-row-risk-sets",
    "a step that gains less than its coefficients' rounding": "gain-below-rounding",
    "near copies whose difference can be ignored": "ignorable-difference",
    "no finite fit, beside an outlier": "separated-beside-outlier",
    "a fallback that circles its fixed point": "circling-1",
    "the same, with large offsets": "circling-2",
    "a fixed point in a curved valley": "curved-valley",
    "an interpolating model at seven digits below lambda_max": "interpolating",
    "an adaptive step that would wipe out a curvature": "collapsing-curvature",
    "unpenalised copies, where a step of pure rounding heads for a knot": "unpenalised-copies",
    "collinear features that enter and leave by turns": "enter-and-leave",
    "a trust region that has shrunk to a crawl": "shrunken-region",
    "probabilities below the rounding of 1": "tiny-curvature",
    "no column that varies": "no-varying-column",
    "a mean of eleven digits more than its column's spread": "huge-mean",
    "coefficients that a Gram matrix cannot resolve, though the columns can": "near-the-limit",
    "the same, at lambda = 0": "near-the-limit-2",
    "the same, with some unpenalised": "unpenalised-near-copies",
    "groups whose Hessian's rounding passes for a way downhill": "groups-flat-direction",
    "a group that Newton's steps pass near zero again and again": "groups-near-zero",
    "near copies within a group, whose coefficients cancel": "groups-near-copies",
    "a group with a column whose mean cannot be taken off exactly": "groups-huge-mean",
    "a group whose columns nearly cancel, beside bounds": "groups-cancelling-1",
    "the same, with repeated rows": "groups-cancelling-2",
    "groups beyond the rank, whose Hessian is indefinite by rounding": "groups-indefinite-1",
    "the same, at lambda = 0 and beside an outlier": "groups-indefinite-2",
    "a group whose loss is all but flat, far from its solution": "groups-flat-loss",
    "a feature that overshoots in a large region, and never enters a small one": "starved-entry",
    "near copies in a group, where lambda_max is zero": "groups-nothing-penalised",
    "coefficients so large that a Gram matrix cannot give the deviance": "blurred-deviance",
    "an intercept of many large terms that cancel": "cancelling-intercept",
    "a tall path that leaves its tiles while it is being tested for convexity": "tiles-too-coarse",
}


@pytest.mark.filterwarnings("ignore:The unpenalised feature")
@pytest.mark.parametrize("name", SOLVED.values(), ids=SOLVED.keys())
def test_a_hard_path_is_whole(name):
    assert trial(name).end == "complete"


@pytest.mark.parametrize(
    "name",
    ["cycling-1", "cycling-2", "cycling-3", "cycling-4", "cycling-5", "cycling-6", "cycling-7"],
)
def test_an_adaptive_fit_that_cycles_ends_only_where_it_is_saturated(name):
    """Rounding decides whether some find a far fixed point. `trial` checks either claim."""
    assert trial(name).end.startswith(("saturated", "complete"))


@pytest.mark.parametrize("name", ["wide-cox-1", "wide-cox-2"])
def test_the_rounding_of_a_wide_partial_likelihood_refuses_no_step(name):
    assert trial(name).end.startswith(("saturated", "complete"))


def test_steps_that_swing_but_descend_are_not_slowed_to_a_crawl():
    assert trial("swinging-descent").end.startswith(("saturated", "complete"))


def test_an_unpenalised_outlier_that_is_at_risk_at_no_event_is_not_refused():
    assert trial("outlier-in-no-risk-set").end == "saturated: explains 99%"


def test_an_unpenalised_fit_whose_hazards_are_beyond_doubles_is_refused():
    assert trial("hazards-beyond-doubles").end == "refused: has no finite fit"


def test_a_shuffle_without_a_finite_fit_is_named_as_the_cause():
    problem = load("separated-shuffle")
    path = ncvrs.fit(problem.X, problem.y, **problem.options)
    rows = problems.per_row(problem.options)
    with pytest.raises(ValueError, match="separate the outcomes of a shuffle"):
        ncvrs.mfdr(path, problem.X, problem.y, method="permutation", **rows)


def test_clusters_of_a_residual_whose_scores_are_rounding_can_be_shuffled():
    problem = load("residual-without-scores")
    assert examine(problem, dice=Dice(9004535, stream=0)).end == "complete"


def test_folds_that_follow_a_capped_path_are_the_same_in_a_search_and_on_the_whole_grid():
    assert examine(draw(8002570), follows_up=True).end == "max_features"


def test_a_fit_that_rounding_has_stalled_gives_up_soon():
    assert "too collinear" in trial("stalled-by-rounding").end


@pytest.mark.filterwarnings("ignore:The refit leaves out")
def test_the_intervals_of_an_exact_refit_are_centred_on_its_coefficients():
    problem = load("groups-exact-fit")
    model = ncvrs.fit(problem.X, problem.y, **problem.options)[-1]
    found = ncvrs.refit(model, problem.X, problem.y).intervals
    np.testing.assert_allclose((found.lower + found.upper) / 2, found.estimate, rtol=1e-9)


def test_groups_whose_large_parts_cancel_are_recognised_as_the_data_of_their_fit():
    assert "too collinear" in examine(load("groups-large-parts"), follows_up=True).end


def test_a_group_of_near_copies_magnifies_the_rounding_of_large_scores():
    assert "too collinear" in trial("groups-large-scores").end


def test_collinear_rivals_do_not_take_every_step():
    assert trial("collinear-rivals").end in ("complete", "saturated: runs away")


def test_lla_gets_past_a_flat_direction_that_fills_its_region():
    assert trial("flat-direction").end == "saturated: runs away"


def test_the_fallback_shares_a_coefficient_among_copies_under_a_ridge_term():
    assert trial("copies-with-ridge").end == "saturated: explains 99%"


def test_an_adaptive_fit_without_a_penalty_does_not_fall_back():
    """There it has an objective. On such collinear columns, the fallback would take minutes."""
    assert "too collinear" in trial("collinear-unpenalised").end


@pytest.mark.parametrize("name", ["separated-1", "separated-2", "separated-3", "separated-4"])
def test_a_coefficient_whose_rows_are_separated_is_not_flung(name):
    problem = load(name)
    path = ncvrs.fit(problem.X, problem.y, **problem.options)
    assert np.ptp(problem.X @ path.coef.T, axis=0).max() < 1e4


def test_a_model_that_has_lost_its_digits_is_not_returned():
    assert trial("lost-digits").end == "saturated: runs away"
    assert trial("lost-digits-unpenalised").end == "refused: has no finite fit"


def test_a_loose_bound_can_decide_where_the_lasso_saturates():
    assert trial("loose-lasso").end == "saturated: explains 99%"


def test_coefficients_too_large_to_round_are_not_certified():
    assert "too collinear" in trial("too-large-to-round").end


def test_the_rounding_of_each_class_counts_against_the_bound():
    """Rounding decides whether it can be had. `trial` checks either claim."""
    assert trial("classes-near-the-limit").end.startswith(("complete", "max_iter"))


def test_newton_steps_that_creep_give_way_to_a_hessian():
    problem = load("creeping-newton")
    problem.options["max_iter"] = 1000
    assert examine(problem).end == "saturated: explains 99%"


def test_barred_columns_do_not_hide_that_the_others_are_too_collinear():
    assert "too collinear" in trial("barred-and-collinear").end


def test_a_model_far_beyond_max_features_is_not_finished():
    """With a ridge term, an outlying row brings in all 2500 columns at once."""
    problem = load("far-too-large")
    assert trial("far-too-large").end == "max_features"
    assert np.count_nonzero(judge.stopping_point(problem, problem.X)[2]) < 1000


def test_rounding_alone_selects_nothing():
    problem = load("one-row-risk-sets")
    assert len(ncvrs.fit(problem.X, problem.y, **problem.options).support) == 0


@pytest.mark.parametrize("name", ["loss-rose", "shrinks-and-regrows", "range-of-doubles"])
def test_saturation_is_shown_and_not_assumed(name):
    assert trial(name).end in ("complete", "saturated: runs away")


@pytest.mark.parametrize("family", problems.FAMILIES)
@pytest.mark.parametrize("cause", ["has no finite fit", "y is constant", "one class", "anything"])
def test_the_judge_refuses_a_false_refusal(cause, family):
    options = {"family": family, "fit_intercept": True, "penalty_factor": np.arange(15) // 2}
    problem = Problem(*problems.simple(family), options, "C order", [])
    with pytest.raises(AssertionError, match=r"refused (without|for no known) cause"):
        judge.require_refusal_deserved(problem, ValueError(cause))


@pytest.mark.parametrize(
    ("claim", "refusal"),
    [(judge.require_saturated, "not saturated"), (judge.require_beyond_doubles, "of the bound")],
)
def test_the_judge_refuses_a_false_claim(claim, refusal):
    X, y = problems.simple("binomial")
    X[:, 1] = X[:, 0] + 1e-6 * X[:, 1]
    options = {"family": "binomial", "fit_intercept": True, "max_features": 2}
    problem = Problem(X, y, options, "C order", [])
    with pytest.raises(AssertionError, match=refusal):
        claim(problem, X, ncvrs.fit(X, y, **options))


def test_a_short_run_on_every_instruction_set(monkeypatch):
    root = Path(__file__).parents[1]
    monkeypatch.setenv("PYTHONPATH", str(root / "tests"))
    command = [sys.executable, "-m", "stress.paths", "--count", "150", "--processes", "1"]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "scalar: 150 problems, 0 failures" in done.stdout


@pytest.mark.parametrize("name", ["barely-due", "barely-due-2"])
def test_a_near_copy_that_is_barely_due_is_left_out_unless_it_is_beyond_doubles(name):
    end = trial(name).end
    assert end == "complete" or "too collinear" in end


def test_a_group_whose_scores_are_lost_in_rounding_is_not_called_certified():
    assert "too collinear" in trial("groups-magnified-rounding").end
