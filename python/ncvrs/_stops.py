"""Why a path ends early, in words."""

from __future__ import annotations

from typing import Any

from ._input.options import Options
from ._warnings import ConvergenceWarning, warn


def cause_of_stop(reason: str, options: Options) -> str:
    return {
        "saturated": "the model is saturated: it fits almost perfectly, or grows without bound",
        "max_features": f"the model has more than max_features={options.max_features} features",
        "max_iter": f"tol={options.tol:g} was not met within max_iter={options.max_iter} steps, "
        "or columns are too nearly collinear for so small a lambda",
        "past_best": "the search had passed its best lambda",
    }[reason]


def warn_if_cut(raw: dict[str, Any], options: Options, more: str = "") -> None:
    """Warns the caller of a public function, unless the path's end is one that they expect."""
    reason = raw["stop_reason"]
    is_expected = reason == "max_features" or (reason == "saturated" and options.lambdas is None)
    if reason in ("complete", "past_best") or (is_expected and raw["reached_grid"]):
        return
    kept = f"It keeps the {len(raw['lambdas'])} lambdas before that."
    if not raw["reached_grid"]:
        kept = f"No requested lambda was reached, so it holds lambda={raw['lambdas'][0]:.4g}."
    cause = cause_of_stop(reason, options)
    message = f"The path stops at lambda={raw['stopped_at']:.4g} ({reason}), where {cause}. {kept}"
    warn(f"{message} {more}".rstrip(), ConvergenceWarning)
