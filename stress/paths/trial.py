"""Puts one problem through the library."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import ncvrs
import numpy as np
from support import problems

from . import inference, judge, variations
from .draw import VARIATION_STREAM, Dice, Problem, draw, is_tall

# The warnings that such data deserve.
ADVICE = (
    ".* picked the overfitted end|Class .* too few for|.* taken as counts|The refit leaves out|"
    "The unpenalised feature|[Xy] holds .* far from all other|These data are a table|y is -9 in"
)


class Report(NamedTuple):
    end: str
    seconds: float = 0.0
    n_lambdas: int = 0
    # Each locally convex λ, with its deviance as a share of the null deviance.
    convex: tuple[tuple[float, float], ...] = ()


def trial(number: int) -> Report:
    dice = Dice(number, stream=0) if number % 5 == 0 else None
    problem = draw(number)
    # Tall data have a way of their own to make folds, so more of them are cross-validated.
    report = examine(problem, number % (2 if is_tall(number) else 10) == 0, dice)
    if number % 4 == 1 and report.end == "complete":
        with expected_warnings():
            variations.examine(problem, Dice(number, stream=VARIATION_STREAM))
    return report


@contextmanager
def expected_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)
        warnings.filterwarnings("ignore", ADVICE)
        yield


def examine(problem: Problem, follows_up: bool = False, dice: Dice | None = None) -> Report:
    """With `dice`, it goes on to inference."""
    # Windows does not remove a file that is still mapped.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, expected_warnings():
        stored, start = problem.stored(Path(folder)), time.process_time()
        try:
            path = ncvrs.fit(stored, problem.y, n_jobs=1, **problem.options)
        except ValueError as error:
            return Report(f"refused: {judge.require_refusal_deserved(problem, error)}")
        seconds, end = time.process_time() - start, path.stop_reason
        problem = judge.at_parameters_of(path, problem)
        judge.require_certified(problem, path)
        judge.require_deviance(problem, path)
        if end == "max_iter":
            judge.require_beyond_doubles(problem, stored, path)
            end += ": a tight bound on columns too collinear for doubles"
        if end == "saturated":
            end += ": " + judge.require_saturated(problem, stored, path)
        if follows_up:
            follow_up(problem, stored, path)
        if dice:
            inference.examine(problem, stored, path, dice, Path(folder))
    points = np.column_stack([path.lambdas, path.deviance / judge.null_deviance(problem)])
    return Report(end, seconds, len(path), tuple(map(tuple, points[path.locally_convex])))


def follow_up(problem: Problem, stored: Any, path: ncvrs.PathFit) -> None:
    """What users do next. Data this odd may be refused there, but not by a panic."""
    data, rows = (stored, problem.y), problems.per_row(problem.options)
    assert not np.isnan(ncvrs.local_convexity(path, *data, **rows).margin).any()
    with suppress(ValueError):
        cv = ncvrs.cross_validate(*data, folds=3, n_jobs=2, **problem.options)
        assert not np.isnan(cv.mean).any()
        np.testing.assert_array_equal(cv.path.support_coef, path.support_coef)
        search = ncvrs.select(*data, folds=3, n_jobs=1, **problem.options)
        shared = min(len(cv.mean), len(search.mean))
        np.testing.assert_array_equal(search.mean[:shared], cv.mean[:shared])
        judge.require_certified(problem, search.path)
        choose_penalty(problem, stored)


def choose_penalty(problem: Problem, stored: Any) -> None:
    """The winner is certified, is convex unless capped, and does not depend on the threads."""
    options = problem.options | {"penalty": "auto", "gamma": None, "folds": 3}
    one, two = (ncvrs.select(stored, problem.y, n_jobs=count, **options) for count in (1, 2))
    np.testing.assert_array_equal(one.path.support_coef, two.path.support_coef)
    assert one.summary() == two.summary()
    assert one.best.locally_convex or options.get("max_features") is not None
    won = {"penalty": one.path.penalty, "gamma": one.path.gamma}
    judge.require_certified(replace(problem, options=problem.options | won), one.path)
