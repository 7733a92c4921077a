"""Inference with random options on a path, judged in plain NumPy wherever that can be done."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ncvrs
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from support import problems

from . import judge
from .draw import Dice, Problem

# What data this odd may be refused for.
REFUSALS = re.compile(
    "too many for a robust variance|leaves none to estimate sigma|too few to estimate the cov"
    "|number of groups must be at least 2|has no unpenalised fit|intervals are not defined"
    "|separate the outcomes of a shuffle|groups must be left out for permutations"
)
# NumPy's inverse of a Hessian is trusted, to CLOSE, if its least eigenvalue is this share of the
# rows' curvature, and that curvature this share of their weight.
WELL_POSED, CLOSE = 1e-5, 1e-5
# Outside gaussian, a sandwich far below this share of the typical variance gives way to that.
SEPARATED = 1e-2
# A power of two, which changes no digit.
STRETCH = 2.0**10


@dataclass(frozen=True)
class Case:
    problem: Problem
    stored: Any
    # Any of variance, dispersion and groups.
    errors: dict[str, Any]

    def __call__(self, call: Callable[..., Any], result: Any, **more: Any) -> Any:
        """None if it is refused for a known cause."""
        options = problems.per_row(self.problem.options) | self.errors | more
        try:
            return call(result, self.stored, self.problem.y, **options)
        except ValueError as error:
            if not REFUSALS.search(str(error)):
                raise
            return None


def draw_errors(problem: Problem, dice: Dice) -> dict[str, Any]:
    n, is_several = len(problem.y), problem.has_several and problem.y.ndim == 2
    groups = dice.rng.integers(dice.between(2, 2 * n), size=n)
    given = {"variance": "model"} | ({} if is_several else {"dispersion": dice.pick(1e-6, 1, 3)})
    if problem.family == "huber":  # It has only the robust variance.
        given = {}
    if "strata" in problem.options and problem.family == "binomial":  # Clusters hold whole sets.
        groups = np.sort(groups)[problem.options["strata"]]
        return dict(dice.pick({}, given, {"variance": "robust"}, {"groups": groups}))
    errors: dict[str, Any] = dice.pick(
        {}, given, {"variance": "robust"}, {"groups": groups}, {"groups": np.sort(groups)}
    )
    return errors


def examine(problem: Problem, stored: Any, path: ncvrs.PathFit, dice: Dice, folder: Path) -> None:
    case = Case(problem, stored, draw_errors(problem, dice))
    model = path[dice.pick(np.argmin(path.ebic), dice.rng.integers(len(path)))]
    require_rates(case(ncvrs.mfdr, path))
    if len(problem.X.T) <= 100:
        groups = {name: value for name, value in case.errors.items() if name == "groups"}
        shuffles = {"method": "permutation", "n_permutations": 2}
        require_rates(replace(case, errors=groups)(ncvrs.mfdr, path, **shuffles))
    if found := case(ncvrs.local_fdr, model):
        assert not np.isnan(found.z).any(), "a z is NaN"
        assert np.all((found.fdr >= 0) & (found.fdr <= 1)), "a local fdr is no probability"
        found.summary()
    if found := case(ncvrs.intervals, model):
        require_intervals(found, np.arange(model.n_features))
        require_invariant(case, found)
        wanted = np.union1d(model.support[:2], dice.some(model.n_features)[:2])
        debiased = case(ncvrs.intervals, model, method="debiased", features=wanted)
        assert debiased, "debiased intervals are refused where others are not"
        require_intervals(debiased, wanted)
    has_table = not (problem.has_several or "bounds" in problem.options)
    if refitted := (case if has_table else replace(case, errors={}))(ncvrs.refit, model):
        case = replace(case, problem=judge.at_parameters_of(refitted, problem))
        require_unpenalised(problem, model, refitted)
        refitted.save(folder / "refit")
        assert ncvrs.load(folder / "refit").summary() == refitted.summary(), "saving alters a refit"
        if has_table:
            require_intervals(refitted.intervals, refitted.support)
            require_classical(case, refitted)


def require_rates(found: ncvrs.MarginalFdr | None) -> None:
    if found:
        assert np.all((found.rate >= 0) & (found.rate <= 1)), "a rate is no share"
        found.summary()


def require_intervals(found: ncvrs.Intervals, wanted: np.ndarray) -> None:
    table = np.array([found.lower, found.estimate, found.upper, found.p_value])
    assert np.isnan(np.delete(table, wanted, axis=1)).all(), "an interval that was not asked for"
    lower, estimate, upper, p_value = table[:, wanted]
    assert np.isfinite(estimate).all(), f"a {found.method} estimate is not finite"
    assert np.all((lower <= estimate) & (estimate <= upper)), f"a {found.method} interval is none"
    assert np.all((p_value >= 0) & (p_value <= 1)), f"a {found.method} p-value is no probability"
    assert_array_equal(p_value < 0.05, (lower > 0) | (upper < 0), "p-values belie the intervals")
    found.summary()


def require_invariant(case: Case, found: ncvrs.Intervals) -> None:
    """Under the scale of sampling weights, and of a dispersion that is given."""
    options, more, gain = case.problem.options, {}, 1.0
    if options.get("weight_kind") == "sampling":
        more["sample_weight"] = STRETCH * options["sample_weight"]
    if "dispersion" in case.errors:
        more["dispersion"], gain = 4 * case.errors["dispersion"], 2
    if more:
        again = case(ncvrs.intervals, found.model, **more)
        assert_allclose(again.standard_error, gain * found.standard_error, CLOSE)


def require_unpenalised(problem: Problem, model: ncvrs.Model, refitted: ncvrs.Refit) -> None:
    labels = np.asarray(problem.options.get("feature_groups", range(model.n_features)))
    factors = np.where(np.isin(labels, labels[model.support]), 1, np.inf)
    options = {name: value for name, value in problem.options.items() if name != "gamma"}
    options |= {"penalty": "lasso", "l1_ratio": 1, "penalty_factor": factors, "lambdas": [0]}
    alone = SimpleNamespace(
        lambdas=np.zeros(1),
        coef=refitted.coef[None],
        intercept=np.array([refitted.intercept]),
        family=refitted.family,
        family_parameters=refitted.family_parameters,
        predict=lambda *arguments: refitted.predict(*arguments)[:, None],
    )
    judge.require_certified(replace(problem, options=options), alone)  # type: ignore[arg-type]


def require_classical(case: Case, refitted: ncvrs.Refit) -> None:
    """Its standard errors are the inverse Hessian's, or for independent rows the sandwich's."""
    problem, found, support = case.problem, refitted.intervals, refitted.support
    options, outcome = problem.options, problem.outcome
    Z, scale = (array[..., support] for array in problem.units)
    eta, centres = problem.link(refitted.coef, refitted.intercept), options["fit_intercept"]
    r, h = (outcome.weight * per_row for per_row in outcome.residual_and_curvature(eta))
    hessian, weight = outcome.hessian(eta, Z, centres), options.get("sample_weight")
    if found.variance == "robust":
        h = outcome.weight * outcome.second_derivative(eta)
    elif refitted.family in ("gamma", "tweedie", "negative_binomial"):
        # The expected information.
        centred = Z - centres * (h @ Z) / h.sum()
        hessian = (centred.T * h) @ centred
    if not len(support) or refitted.separating or h.sum() < WELL_POSED:
        return
    if np.linalg.eigvalsh(hessian)[0] < WELL_POSED * h.sum():
        return
    # An intercept that cancels a huge mean can leave this η fewer digits than the residuals need.
    if judge.EPSILON * abs(refitted.intercept) > CLOSE * np.abs(r).sum() > 0:
        return
    is_sampled, bread = options.get("weight_kind") == "sampling", np.linalg.inv(hessian)
    if found.variance == "model":
        variance = np.diag(bread) * found.dispersion / judge.sample_size(problem)
    elif outcome.takes_intercept and (is_sampled or weight is None):
        rows = outcome.weight > 0
        groups = np.unique(case.errors.get("groups", np.arange(len(Z)))[rows], return_inverse=True)
        parts = np.zeros((units := len(groups[0]), len(support)))
        np.add.at(parts, groups[1], ((Z - centres * (h @ Z) / h.sum()) * r[:, None])[rows] @ bread)
        spare = rows.sum() - len(support) - centres
        correction = units / (units - 1) * (rows.sum() - 1) / spare if spare > 0 else 1
        variance = np.sum(parts**2, axis=0) * correction
        typical = np.diag(bread) * np.sum(r**2) / h.sum()
        if refitted.family != "gaussian" and np.any(variance < SEPARATED * typical):
            return
    else:
        return
    # The residuals of an exact fit are rounding, and so are the sums of a few clusters' scores.
    floor = CLOSE * (judge.score_unit(problem) * np.diag(bread) + np.sqrt(variance.max()))
    excess = np.abs(found.standard_error[support] * scale - np.sqrt(variance)) / floor
    assert excess.max() <= 1, f"a {found.variance} standard error is not the classical one"
