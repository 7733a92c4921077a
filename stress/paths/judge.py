"""What must hold of a path, by the definitions in plain NumPy. Each breach is an assertion."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import ncvrs
import numpy as np
from ncvrs import _core
from ncvrs._base.families import Parametrised
from ncvrs._calls.fit import read_request
from support import certify, certify_outputs, problems

from .draw import Problem

EPSILON = np.finfo(float).eps
# The solver keeps back up to twice EPSILON for the coefficients, and a tenth of the bound besides.
ROUNDINGS = 2 / 0.9
# A large score is rounded in its sum and in its group's basis.
SCORE_ROUNDINGS = 4
# As a share of the null deviance. A mean of eleven digits more than its spread leaves η only five.
DEVIANCE_ERROR = 1e-4

PARAMETRISED = {family.name: family for family in Parametrised.__subclasses__()}


class Point(NamedTuple):
    lam: float
    intercept: Any
    coef: np.ndarray


def refit(problem: Problem, **grid: Any) -> ncvrs.PathFit:
    options = {name: value for name, value in problem.options.items() if name not in problems.GRID}
    if problem.parameters and isinstance(options["family"], str):
        options["family"] = PARAMETRISED[problem.family](**problem.parameters)
    return ncvrs.fit(problem.X, problem.y, n_jobs=1, convexity=False, **options, **grid)


def sample_size(problem: Problem) -> float:
    """The sum of the weights, or for sampling weights the effective number of rows."""
    if problem.options.get("weight_kind") == "sampling":
        return float(1 / np.sum(problem.outcome.weight**2))
    return float(np.sum(problem.options.get("sample_weight", len(problem.y))))


def null_deviance(problem: Problem) -> float:
    """Never zero."""
    loss = problem.outcome.loss(problem.null_link)
    least = 1e-100 if problem.is_in_units_of_y or problem.family == "tweedie" else 1e-9
    return float(2 * sample_size(problem) * max(loss, least))


def score_unit(problem: Problem) -> float:
    if problem.has_several:
        return float(certify_outputs.score_unit(problem.bases, problem.outcome, problem.null_link))
    if problem.bases:
        return float(problem.bases.score_unit(problem.outcome, problem.null_link))
    return float(certify.score_unit(problem.units[0], problem.outcome, problem.null_link))


def bound(problem: Problem, path: ncvrs.PathFit, lambdas: Any) -> Any:
    """The violation that the certificate allows at these λs."""
    top = (
        refit(problem, n_lambdas=1).lambdas[0] if "lambdas" in problem.options else path.lambdas[0]
    )
    tol = problem.options.get("tol", 1e-5)
    return np.clip(tol * 1000 * lambdas / top, 1e-10, tol) if top else tol


def at_parameters_of(result: Any, problem: Problem) -> Problem:
    parameters = dict(result.family_parameters) or None
    return problem if parameters == problem.parameters else replace(problem, parameters=parameters)


def require_certified(problem: Problem, path: ncvrs.PathFit) -> None:
    problem = at_parameters_of(path, problem)
    allowed = bound(problem, path, path.lambdas)
    excess = problems.violation(path, problem.X, problem.y, problem.options) / allowed
    if excess.max() > 1:
        excess -= intercept_rounding(problem, path) / allowed
    assert excess.max() <= 1, f"uncertified: {excess.max():.3g} times the bound"
    if not problem.is_in_units_of_y:
        # Separated rows have no score, however far they are flung. But η must keep its digits.
        span = max(span_of(problem, coef) for coef in path.coef)
        assert span < 1e10, f"flung: a span of {span:.3g}"


def require_deviance(problem: Problem, path: ncvrs.PathFit) -> None:
    """At the last λ, whose coefficients are usually the largest."""
    outcome, null = problem.outcome, null_deviance(problem)
    eta = problem.link(path.coef[-1], path.intercept[-1])
    if problem.family in ("cox", "fine_gray", "ordinal"):
        # It has no intercept to cancel large means, and does not feel them.
        centred = problem.X - problem.X[np.argmax(outcome.weight)]
        eta = centred @ path.coef[-1] + problem.options.get("offset", 0)
    error = abs(path.deviance[-1] - 2 * sample_size(problem) * outcome.loss(eta)) / null
    assert error <= DEVIANCE_ERROR, f"the deviance is off by {error:.2g} of the null deviance"


def span_of(problem: Problem, coef: np.ndarray) -> float:
    links = problem.columns[problem.outcome.weight > 0] @ coef.T
    return float(np.ptp(links, axis=0).max())


def is_certified(problem: Problem, path: ncvrs.PathFit, point: Point) -> bool:
    alone = SimpleNamespace(
        lambdas=[point.lam],
        coef=point.coef[None],
        intercept=[point.intercept],
        family_parameters=problem.parameters,
    )
    violation = problems.violation(alone, problem.X, problem.y, problem.options)
    return bool(violation[0] <= bound(problem, path, point.lam))


def intercept_rounding(problem: Problem, path: ncvrs.PathFit) -> np.ndarray:
    """What a violation can gain where η, on the caller's scale, is a difference of large means."""
    outcome = problem.outcome
    means = np.abs(path.coef) @ np.abs(outcome.weight @ problem.X) + np.abs(path.intercept)
    means = np.linalg.norm(means.reshape(len(path.lambdas), -1), axis=1)
    # Rounding an exponential is as an error in η, and rows that are alike all have the same one.
    means += not problem.is_in_units_of_y
    links = path.predict(problem.X, "link", problem.options.get("offset")).swapaxes(0, 1)
    h = np.array([outcome.weight * outcome.residual_and_curvature(eta)[1] for eta in links])
    curvature = np.maximum((h @ np.abs(problem.units[0])).max(axis=1), h.sum(axis=1))
    return 2 * EPSILON * means * curvature / score_unit(problem)


def stopping_point(problem: Problem, stored: Any) -> Point:
    """Where the solver stood at the λ that could not be had."""
    found = read_request(stored, problem.y, problem.options | {"n_jobs": 1}).run(_core.fit)
    (constants, entries), shape = found.beyond, (len(found.beyond[0]), problem.X.shape[1])
    coef = np.zeros(shape)
    for k, (j, value) in enumerate(entries):
        coef[k % len(coef), j] = value
    outputs = slice(None) if problem.has_several else 0
    return Point(found.stopped_at, np.array(constants)[outputs], coef[outputs])


def basis_rounding(problem: Problem, weighted_residual: np.ndarray) -> float:
    """How far rounding moves the score of a difference between near copies in one group."""
    if not problem.bases:
        return 0.0
    Z = np.sqrt(problem.outcome.weight)[:, None] * problem.bases.Z
    least = [
        np.linalg.svd(Z[:, columns], compute_uv=False)[rank - 1]
        for columns, rank in zip(problem.bases.columns, problem.bases.rank, strict=True)
        if rank > 1
    ]
    largest = np.abs(weighted_residual @ problem.bases.Z).max()
    error = ROUNDINGS * EPSILON * (np.linalg.norm(weighted_residual) + SCORE_ROUNDINGS * largest)
    return float(error / min(least, default=np.inf))


def require_beyond_doubles(problem: Problem, stored: Any, path: ncvrs.PathFit) -> None:
    """Finds a mix of the columns whose score is too large to ignore, and whose curvature is so
    slight that rounding the coefficient it needs would break the bound too."""
    outcome, (Z, scale), last = problem.outcome, problem.units, stopping_point(problem, stored)
    before = Point(last.lam, path.intercept[-1], path.coef[-1])
    with np.errstate(all="ignore"):
        point = min(before, last, key=lambda at: outcome.loss(problem.link(at.coef, at.intercept)))
    eta = problem.link(point.coef, point.intercept)
    residual, h = (outcome.weight * per_row.T for per_row in outcome.residual_and_curvature(eta))
    Z = Z * np.isfinite(problem.options.get("penalty_factor", 1))
    centred = Z - problem.options["fit_intercept"] * (h @ Z) / h.sum()
    _, roots, mixes = np.linalg.svd(np.sqrt(h)[:, None] * centred, full_matrices=False)
    # Each mix's score, were its coefficient zero.
    scores = (residual @ centred + (point.coef * scale @ mixes.T * roots**2) @ mixes) @ mixes.T
    scores = np.linalg.norm(np.atleast_2d(scores), axis=0)
    needed = scores / np.maximum(roots**2, 1e-300)
    rounding = ROUNDINGS * EPSILON * needed * np.linalg.norm(mixes * (h @ Z**2), axis=1)
    floor = max(np.minimum(scores, rounding).max(), basis_rounding(problem, residual))
    floor /= score_unit(problem)
    allowed = bound(problem, path, last.lam)
    assert floor > allowed, f"max_iter at lambda={last.lam:.3g}: {floor / allowed:.2g} of the bound"


def require_refusal_deserved(problem: Problem, error: ValueError) -> str:
    """Shows from the data alone that the cause which the error names is there, and gives it."""
    options, outcome = problem.options, problem.outcome
    y = problem.y[outcome.weight > 0]
    is_free = np.broadcast_to(options.get("penalty_factor", 1), problem.X.shape[1]) == 0
    causes = {
        "y is constant": lambda: not np.ptp(y, axis=0).any(),
        "one class": lambda: len({*y.ravel()}) == 1,
        "is all zeros": lambda: not y.any(),
        "at least the number of unpenalised": lambda: is_free.sum() > options["max_features"],
        "has no finite fit": lambda: has_no_finite_fit(problem, is_free),
    }
    cause = next((cause for cause in causes if cause in str(error)), None)
    assert cause, f"refused for no known cause: {error}"
    assert causes[cause](), f"refused without cause: {cause}"
    return cause


def has_no_finite_fit(problem: Problem, is_free: np.ndarray) -> bool:
    """Whether the likelihood rises for ever along some mix of the free columns, by a linear
    programme; or whether doubles cannot fit them, for their shared digits or their exponentials."""
    from scipy.optimize import linprog

    options, rows = problem.options, problem.outcome.weight > 0
    Z, y = problem.units[0][rows][:, is_free], problem.y[rows]
    if options["fit_intercept"] and (problem.has_several or problem.outcome.takes_intercept):
        Z = np.column_stack([Z, np.ones(len(Z))])
    basis, roots, _ = np.linalg.svd(Z, full_matrices=False)
    if np.any((roots > 1e-14 * roots.max(initial=0)) & (roots < 1e-5 * roots.max(initial=0))):
        return True
    basis = basis[:, roots > 1e-14 * roots.max(initial=0)]
    # Along such a mix, none of these may fall, and some must rise.
    match problem.family:
        case "gaussian" | "gamma" | "huber":
            return False
        case "fine_gray":
            events = np.flatnonzero(problem.outcome.y[rows, -1])
            places, others = np.nonzero(
                problem.outcome.shares[:, rows] + problem.outcome.tied[:, rows]
            )
            margins = basis[events[places]] - basis[others]
        case "ordinal":
            # Each threshold may move too.
            sides = problem.outcome.coupled.indicators[rows]
            above = np.column_stack([basis, -sides[:, 1:]])[sides[:, 0] == 0]
            below = np.column_stack([-basis, sides[:, :-1]])[sides[:, -1] == 0]
            margins = np.vstack([above, below])
        case "binomial" if "strata" in options:
            sets = options["strata"][rows]
            cases, controls = np.nonzero((sets[:, None] == sets) & (y[:, None] > y))
            margins = basis[cases] - basis[controls]
        case "cox":
            start = y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)
            stop, strata = y[:, -2], np.asarray(options.get("strata", np.zeros(len(rows))))[rows]
            at_risk = (
                (start < stop[:, None]) & (stop[:, None] <= stop) & (strata[:, None] == strata)
            )
            events, others = np.nonzero(at_risk & (y[:, -1:] > 0))
            margins = basis[events] - basis[others]
        case "multinomial":
            indicators = problem.outcome.y[rows]
            against = indicators[:, None] - np.eye(indicators.shape[1])
            margins = np.einsum("ia,ibc->ibac", basis, against).reshape(indicators.size, -1)
        case family:
            margins = np.vstack([basis[y > 0], -basis[(y < 1) | (family != "binomial")]])
    if not margins.size:
        return False
    found = linprog(-margins.sum(axis=0), -margins, np.zeros(len(margins)), bounds=(-1, 1))
    if found.fun < -1e-6:
        return True
    return not problem.has_several and needs_ratios_beyond_doubles(problem, basis, margins)


def needs_ratios_beyond_doubles(problem: Problem, basis: np.ndarray, margins: np.ndarray) -> bool:
    """Whether the best mix of `basis` has a margin of more than an exponent can hold."""
    from scipy.optimize import minimize

    columns = np.zeros((len(problem.y), basis.shape[1]))
    columns[problem.outcome.weight > 0] = basis

    def loss(mix: np.ndarray) -> float:
        return float(problem.outcome.loss(problem.null_link + columns @ mix))

    with np.errstate(all="ignore"):
        best = minimize(loss, np.zeros(basis.shape[1]), method="Powell").x
    return bool(np.abs(margins[:, : len(best)] @ best).max() > np.log(np.finfo(float).max))


def span_just_above(problem: Problem, lam: float) -> float:
    """On the default grid, which a path follows unreported between λs that are far apart."""
    path = refit(problem)
    return span_of(problem, path.coef[max(np.sum(path.lambdas > lam * (1 + 1e-9)) - 1, 0)])


def require_saturated(problem: Problem, stored: Any, path: ncvrs.PathFit) -> str:
    """Measures the point at which the solver stopped, and says in which way it is saturated."""
    y, options, outcome = problem.y, problem.options, problem.outcome
    assert not problem.is_in_units_of_y, f"a {path.family} path is called saturated"
    point, before = stopping_point(problem, stored), path[-1]
    lam, constant, coef = point
    null, loss = outcome.loss(problem.null_link), outcome.loss(problem.link(coef, constant))
    can_separate = path.family in ("cox", "fine_gray", "multinomial", "ordinal") or (
        path.family == "binomial" and np.isin(y, (0, 1)).all()
    )
    is_explained = can_separate and loss <= 0.01 * null * (1 + 1e-6)
    span, earlier = (span_of(problem, values) for values in (coef, before.coef))
    state = f"{loss / null:.3g} of the null deviance, and a span of {span:.3g} after {earlier:.3g}"
    assert is_explained or span > 100, f"not saturated: {state}"

    if path.penalty == "lasso" and lam > 0 and is_explained:
        # Its minimum is unique, so any certified solution settles the matter.
        exact = refit(problem, lambdas=lam)
        if exact.stop_reason == "complete":
            require_certified(replace(problem, options=options | {"lambdas": lam}), exact)
            least = outcome.loss(problem.link(exact.coef[0], exact.intercept[0]))
            # A loose bound admits solutions on both sides of the line.
            assert least <= 0.0101 * null or is_certified(problem, path, point), (
                f"not saturated: the lasso leaves {least / null:.3g}"
            )

    # An overshoot would be worse than the solution before. Adaptive fits have no objective to
    # judge by, so there the loss must have fallen and a runaway have grown.
    start = outcome.loss(problem.link(before.coef, before.intercept))
    if options["rescale"] == "adaptive" and path.penalty != "lasso":
        is_growing = span > earlier or span > span_just_above(problem, lam)
        assert is_explained or is_growing, f"not growing: {state}"
    else:
        loss, start = loss + penalty(problem, coef, lam), start + penalty(problem, before.coef, lam)
    assert loss <= start + 1e-6 * null, f"an overshoot: {state}"
    return "explains 99%" if is_explained else "runs away"


def penalty(problem: Problem, coef: np.ndarray, lam: float) -> float:
    """Its value as written, with any ridge term."""
    options, share = problem.options, problem.options.get("l1_ratio", 1)
    size = np.abs(coef) * (problem.units[1] if options["standardize"] else 1)
    level = lam * np.nan_to_num(options.get("penalty_factor", 1.0), posinf=0)
    if bases := problem.bases:
        coordinates = np.array([bases.coordinates(row) for row in np.atleast_2d(coef)])
        size = bases.lengths(np.linalg.norm(coordinates, axis=0))
        size = size if options["standardize"] else np.linalg.norm(coef, axis=0)
        level = lam * np.nan_to_num(bases.levels(options.get("penalty_factor")), posinf=0)
    concave = certify.penalty_value(size, share * level, options.get("gamma"), options["penalty"])
    return float(np.sum(concave + (1 - share) * level * size**2 / 2))
