"""Why a path ends early, in words."""

from __future__ import annotations

from .. import _core
from .._base.types import Options


def cause_of_stop(
    reason: str, shortfall: str | None, options: Options, family: _core.Family
) -> str:
    unmet = f"tol={options.tol:g} was not met"
    cause = "columns are so nearly collinear that their coefficients are too large to round"
    if family.parameter == "delta":
        cause = f"delta is tiny beside y, or {cause}"
    return {
        "saturated": "the model is saturated: it fits almost perfectly, or grows without bound",
        "max_features": f"the model has more than max_features={options.max_features} features",
        "past_best": "the search had passed its best lambda",
        "max_iter": f"the solver gave up, and {unmet}",
        "iterations": f"{unmet} within max_iter={options.max_iter} steps",
        "stall": f"the solver stopped making progress, and {unmet}",
        "rounding": f"{unmet}, because {cause}",
    }[shortfall or reason]


REMEDIES = {
    "iterations": "Raise max_iter to go further.",
    "stall": "More steps would not help. Try a larger gamma, or l1_ratio below 1; and please "
    "report it, if the options were the defaults.",
    "rounding": "More steps would not help. Drop near copies of columns, or use l1_ratio below 1.",
}
