"""What must hold of a path, by the definitions in plain NumPy. Each breach is an assertion."""

from dataclasses import replace
from typing import Any

import ncvrs
import numpy as np
from ncvrs import _core, _fit
from support import certify, problems

from .draw import Problem

GRID = ("lambdas", "n_lambdas", "lambda_min_ratio", "max_features")


def refit(problem: Problem, **grid: Any) -> ncvrs.PathFit:
    options = {name: value for name, value in problem.options.items() if name not in GRID}
    return ncvrs.fit(problem.X, problem.y, n_jobs=1, convexity=False, **options, **grid)


def null_deviance(problem: Problem) -> float:
    """Never zero."""
    outcome, options = certify.Outcome(y=problem.y, **problem.options), problem.options
    loss = outcome.loss(outcome.null_link(options.get("offset"), options["fit_intercept"]))
    size = np.sum(options.get("sample_weight", len(problem.y)))
    return float(2 * size * max(loss, 1e-100 if options["family"] == "gaussian" else 1e-9))


def require_certified(problem: Problem, path: ncvrs.PathFit) -> None:
    X, y, options = problem.X, problem.y, problem.options
    top = refit(problem, n_lambdas=1).lambdas[0] if "lambdas" in options else path.lambdas[0]
    tol = options.get("tol", 1e-5)
    bound = np.clip(tol * 1000 * path.lambdas / top, 1e-10, tol) if top else tol
    excess = problems.violation(path, X, y, options) / bound
    if excess.max() > 1:
        excess -= intercept_rounding(problem, path) / bound
    assert excess.max() <= 1, f"uncertified: {excess.max():.3g} times the bound"


def intercept_rounding(problem: Problem, path: ncvrs.PathFit) -> np.ndarray:
    """What a violation can gain where η, on the caller's scale, is a difference of large means."""
    outcome, options = certify.Outcome(y=problem.y, **problem.options), problem.options
    Z = certify.unit_columns(problem.X, outcome.weight, options["fit_intercept"])[0]
    null = outcome.null_link(options.get("offset"), options["fit_intercept"])
    means = np.abs(path.coef) @ np.abs(outcome.weight @ problem.X) + np.abs(path.intercept)
    links = path.predict(problem.X, "link", options.get("offset")).T
    h = np.array([outcome.weight * outcome.residual_and_curvature(eta)[1] for eta in links])
    curvature = np.maximum((h @ np.abs(Z)).max(axis=1), h.sum(axis=1))
    return 2 * np.finfo(float).eps * means * curvature / certify.score_unit(Z, outcome, null)


def is_beyond_doubles(problem: Problem, lam: float) -> bool:
    """Whether the bound is below the default, and the columns agree to between 5 and 11 digits.

    Such a direction has too large a score to ignore, and needs too large a coefficient to round.
    """
    weight = certify.Outcome(y=problem.y, **problem.options).weight
    Z = certify.unit_columns(problem.X, weight, problem.options["fit_intercept"])[0]
    values = np.linalg.svd(np.sqrt(weight)[:, None] * Z, compute_uv=False)
    is_near = np.any((values < 1e-5 * values[0]) & (values > 1e-11 * values[0]))
    is_far_down = lam < 1e-3 * refit(problem, n_lambdas=1).lambdas[0]
    return bool(is_near and (is_far_down or problem.options.get("tol", 1e-5) < 1e-5))


def stopping_point(problem: Problem, stored: Any) -> tuple[float, float, np.ndarray]:
    """The λ that could not be had, and the intercept and coefficients where the solver left it."""
    raw = _fit.run(
        _core.fit, *_fit.read_request(stored, problem.y, problem.options | {"n_jobs": 1})
    )
    (constant, entries), coef = raw["beyond"], np.zeros(problem.X.shape[1])
    coef[[j for j, _ in entries]] = [value for _, value in entries]
    return raw["stopped_at"], constant, coef


def require_saturated(problem: Problem, stored: Any, path: ncvrs.PathFit) -> str:
    """Measures the point at which the solver stopped, and says in which way it is saturated."""
    X, y, options = problem.X, problem.y, problem.options
    assert path.family != "gaussian", "a gaussian path is called saturated"
    lam, constant, coef = stopping_point(problem, stored)
    outcome, offset = certify.Outcome(y=y, **options), options.get("offset", np.zeros(len(X)))
    null = outcome.loss(outcome.null_link(offset, options["fit_intercept"]))
    loss, before = outcome.loss(X @ coef + constant + offset), path[-1]
    can_separate = path.family == "cox" or (path.family == "binomial" and np.isin(y, (0, 1)).all())
    is_explained = can_separate and loss <= 0.01 * null * (1 + 1e-6)
    span, earlier = (np.ptp((X @ own)[outcome.weight > 0]) for own in (coef, before.coef))
    state = f"{loss / null:.3g} of the null deviance, and a span of {span:.3g} after {earlier:.3g}"
    assert is_explained or span > 100, f"not saturated: {state}"

    if path.penalty == "lasso" and lam > 0 and is_explained:
        # Its minimum is unique, so any certified solution settles the matter.
        exact = refit(problem, lambdas=lam)
        if exact.stop_reason == "complete":
            require_certified(replace(problem, options=options | {"lambdas": lam}), exact)
            least = outcome.loss(X @ exact.coef[0] + exact.intercept[0] + offset)
            assert least <= 0.0101 * null, f"not saturated: the lasso leaves {least / null:.3g}"

    # An overshoot would be worse than the solution before. Adaptive fits have no objective to
    # judge by, so there the loss must have fallen and a runaway have grown.
    start = outcome.loss(X @ before.coef + before.intercept + offset)
    if options["rescale"] == "adaptive" and path.penalty != "lasso":
        assert is_explained or span > earlier, f"not growing: {state}"
    else:
        loss, start = loss + penalty(problem, coef, lam), start + penalty(problem, before.coef, lam)
    assert loss <= start + 1e-6 * null, f"an overshoot: {state}"
    return "explains 99%" if is_explained else "runs away"


def penalty(problem: Problem, coef: np.ndarray, lam: float) -> float:
    """Its value as written, with any ridge term."""
    options = problem.options
    weight = certify.Outcome(y=problem.y, **options).weight
    scale = certify.unit_columns(problem.X, weight, options["fit_intercept"])[1]
    size, share = (
        np.abs(coef) * (scale if options["standardize"] else 1),
        options.get("l1_ratio", 1),
    )
    level = lam * np.nan_to_num(options.get("penalty_factor", 1.0), posinf=0)
    own = certify.penalty_value(size, share * level, options.get("gamma"), options["penalty"])
    return float(np.sum(own + (1 - share) * level * size**2 / 2))
