"""Problems that the long random runs found hard, by their numbers, and a few drawn as they are."""

import subprocess
import sys
from pathlib import Path

import ncvrs
import numpy as np
import pytest
from support import problems

from stress.paths import judge
from stress.paths.draw import Problem, draw
from stress.paths.trial import trial

SOLVED = {
    "an adaptive iteration that cycles beside an outlier": 12904,
    "an adaptive iteration that cycles among sparse columns": 1022,
    "a slow fit that is not saturated": 2785,
    "more nonzero coefficients than the rank": 14882,
    "the same, among powers": 13738,
    "the same, for counts": 4495,
    "a span in the thousands that is not growing": 2308,
    "risk sets with one row each": 5701,
    "a step that gains less than its coefficients' rounding": 9869,
    "near copies whose difference can be ignored": 2601,
    "no finite fit, beside an outlier": 22769,
    "a flow that circles its fixed point": 12072,
    "the same, with large offsets": 26984,
    "a fixed point in a curved valley": 133371,
    "an interpolating model at seven digits below lambda_max": 137735,
    "an adaptive step that would wipe out a curvature": 226153,
    "unpenalised copies, where a step of pure rounding heads for a knot": 300783,
    "collinear features that enter and leave by turns": 608506,
    "a span that shrinks, and then grows back part of the way": 700415,
    "no column that varies": 15,
    "a mean of eleven digits more than its column's spread": 113949,
}


@pytest.mark.parametrize("number", SOLVED.values(), ids=SOLVED.keys())
def test_a_hard_path_is_whole(number):
    assert trial(number).end == "complete"


@pytest.mark.parametrize("number", [76, 308, 551, 4384, 7452, 8683, 8898])
def test_an_adaptive_fit_that_cycles_ends_only_where_it_is_saturated(number):
    """Rounding decides whether some find a far fixed point. `trial` checks either claim."""
    assert trial(number).end.startswith(("saturated", "complete"))


@pytest.mark.parametrize("number", [414456, 415706])
def test_the_rounding_of_a_wide_partial_likelihood_refuses_no_step(number):
    assert trial(number).end.startswith(("saturated", "complete"))


def test_collinear_rivals_do_not_take_every_step():
    assert trial(9396).end in ("complete", "saturated: runs away")


def test_lla_gets_past_a_flat_direction_that_fills_its_region():
    assert trial(13709).end == "saturated: runs away"


def test_a_flow_shares_a_coefficient_among_copies_under_a_ridge_term():
    assert trial(119270).end == "saturated: explains 99%"


def test_an_adaptive_fit_without_a_penalty_does_not_flow():
    """There it has an objective. On columns this collinear, a flow would crawl for minutes."""
    assert "too collinear" in trial(124899).end


@pytest.mark.parametrize("number", [445, 2720, 7161, 227284])
def test_a_coefficient_whose_rows_are_separated_is_not_flung(number):
    problem = draw(number)
    path = ncvrs.fit(problem.X, problem.y, **problem.options)
    assert np.ptp(problem.X @ path.coef.T, axis=0).max() < 1e4


def test_a_model_that_has_lost_its_digits_is_not_returned():
    assert trial(518741).end == "saturated: runs away"
    assert trial(413227).end == "refused: has no finite fit"


def test_a_loose_bound_can_decide_where_the_lasso_saturates():
    assert trial(129517).end == "saturated: explains 99%"


def test_coefficients_too_large_to_round_are_not_certified():
    assert "too collinear" in trial(29321).end


def test_barred_columns_do_not_hide_that_the_others_are_too_collinear():
    assert "too collinear" in trial(224945).end


def test_a_model_far_beyond_max_features_is_not_finished():
    """With a ridge term, an outlying row brings in all 7000 columns at once."""
    problem = draw(12928)
    assert trial(12928).end == "max_features"
    assert np.count_nonzero(judge.stopping_point(problem, problem.X)[2]) < 1000


def test_rounding_alone_selects_nothing():
    problem = draw(5701)
    assert len(ncvrs.fit(problem.X, problem.y, **problem.options).support) == 0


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
