"""Tries a problem again with gaps, with curves and interactions, or with related rows.

Its columns are put at unit size, and its grid is short, so that rounding explains no breach.
"""

from dataclasses import replace
from typing import Any

import ncvrs
import numpy as np
from support import problems, related, tables

from . import judge
from .draw import Dice, Problem

GRID = {"n_lambdas": 10, "lambda_min_ratio": 0.05}
# These have an entry for each column of the plain problem.
PER_FEATURE = ("penalty_factor", "bounds", "feature_groups")
MOST_EXPANDED = 12


def examine(problem: Problem, dice: Dice) -> None:
    left_out = (*problems.GRID, *PER_FEATURE, "tol")
    options = {name: value for name, value in problem.options.items() if name not in left_out}
    X = problem.X - problem.X[0]
    X /= np.maximum(np.abs(X).max(axis=0), 1e-300)
    plain = replace(problem, X=X, options=options | GRID, missing=None)
    is_plain_gaussian = problem.family == "gaussian" and not problem.has_several
    if is_plain_gaussian and "sample_weight" not in options and len(X) <= 300:
        with_relatives(plain, dice)
    dice.pick(with_gaps, with_terms)(plain, dice)


def fit(problem: Problem, X: Any, **more: Any) -> ncvrs.PathFit:
    path = ncvrs.fit(X, problem.y, n_jobs=1, **problem.options, **more)
    assert path.stop_reason != "max_iter", f"max_iter with {[*more]}"
    return path


def with_gaps(problem: Problem, dice: Dice) -> None:
    """The path is that of a table that was filled by hand."""
    weight = problem.options.get("sample_weight")
    is_gap = dice.rng.random(problem.X.shape) < dice.pick(0.01, 0.2, 0.7)
    is_gap[problem.outcome.weight == 0] = False
    is_gap[np.argmax(problem.outcome.weight)] = False
    X = np.where(is_gap, np.nan, problem.X)
    path = fit(problem, X, missing="impute")
    by_hand = tables.filled(X, weight=weight)
    violation = problems.violation(path, by_hand, problem.y, problem.options).max()
    assert violation <= 1e-5, f"uncertified with gaps: {violation:.3g}"


def with_terms(problem: Problem, dice: Dice) -> None:
    """The path holds on its data, and its predictions have the deviance that it states."""
    X = problem.X[:, :MOST_EXPANDED]
    problem = replace(problem, options=problem.options | {"solver": "cd", "standardize": True})
    splines, interactions = dice.pick(("auto", None), (None, "all"), ("auto", 0))
    path = fit(problem, X, splines=splines, interactions=interactions if X.shape[1] > 1 else None)
    ncvrs.local_convexity(path, X, problem.y, **problems.per_row(problem.options))
    problem = judge.at_parameters_of(path, problem)
    link = path[-1].predict(X, "link", problem.options.get("offset"))
    error = abs(path.deviance[-1] - 2 * judge.sample_size(problem) * problem.outcome.loss(link))
    assert error <= judge.DEVIANCE_ERROR * judge.null_deviance(problem), "a deviance with terms"


def with_relatives(problem: Problem, dice: Dice) -> None:
    """The path is certified on the problem that NumPy has whitened."""
    X, n = problem.X, len(problem.X)
    is_from_columns = dice.chance(0.5) and np.ptp(X, axis=0).any()
    families = dice.rng.integers(1 + n // dice.pick(1, 4, 30), size=n)
    K = related.kinship(X) if is_from_columns else 1.0 * (families[:, None] == families)
    share = dice.pick(None, None, 0, 0.5, 0.99)
    path = fit(problem, X, kinship="auto" if is_from_columns else K, heritability=share)
    related.require_certified(path, X, problem.y, K, problem.options)
