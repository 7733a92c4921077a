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


def require_certified(problem: Problem, path: ncvrs.PathFit) -> None:
    X, y, options = problem.X, problem.y, problem.options
    assert np.isfinite(path.support_coef).all() and np.isfinite(path.intercept).all(), "not finite"
    top = refit(problem, n_lambdas=1).lambdas[0] if "lambdas" in options else path.lambdas[0]
    tol = options.get("tol", 1e-5)
    bound = np.clip(tol * 1000 * path.lambdas / max(top, 1e-300), 1e-10, tol)
    excess = problems.violation(path, X, y, options) / bound
    assert excess.max() <= 1, f"uncertified: {excess.max():.3g} times the bound at {excess.argmax()}"


def require_saturated(problem: Problem, stored: Any, path: ncvrs.PathFit) -> str:
    """Measures the point at which the solver stopped, and says in which way it is saturated."""
    X, y, options = problem.X, problem.y, problem.options
    assert path.family != "gaussian", "a gaussian path is called saturated"
    raw = _fit.run(_core.fit, *_fit.read_request(stored, y, options | {"n_jobs": 1}))
    lam, (constant, entries), coef = raw["stopped_at"], raw["beyond"], np.zeros(X.shape[1])
    coef[[j for j, _ in entries]] = [value for _, value in entries]

    outcome, offset = certify.Outcome(y=y, **options), options.get("offset", np.zeros(len(X)))
    has_intercept = options["fit_intercept"] and path.family != "cox"
    null = outcome.loss(offset + (outcome.null_intercept(offset) if has_intercept else 0))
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
    size, share = np.abs(coef) * (scale if options["standardize"] else 1), options.get("l1_ratio", 1)
    level = lam * np.nan_to_num(options.get("penalty_factor", 1.0), posinf=0)
    own = certify.penalty_value(size, share * level, options.get("gamma"), options["penalty"])
    return float(np.sum(own + (1 - share) * level * size**2 / 2))
