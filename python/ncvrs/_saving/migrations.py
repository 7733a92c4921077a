"""Brings the tree of an earlier format version up to the present one."""

from __future__ import annotations

from typing import Any

from .record import Record


def upgrade(tree: dict[str, Any]) -> dict[str, Any]:
    if tree["version"] == 1:
        _from_version_1(Record(tree))
    return tree


def _from_version_1(tree: Record) -> None:
    """What it did not record stays unknown, and so draws no warning."""
    tree.part("data").entries |= {
        "event_code": 1,
        "absent_levels": [],
        "groups": None,
        "outcomes": None,
        "is_compact": False,
        "has_doubtful_weights": False,
        "has_groups": False,
    }
    if tree.part("data").has("variants"):
        tree.part("data").part("variants").entries["kept"] = None
    kind, result = tree.get("kind", str), tree.part("result")
    fits = [result]
    if kind in ("cross_validation", "gamma_search"):
        cv = result if kind == "cross_validation" else result.part("cv")
        cv.entries |= {"ends_too_soon": False, "scores": [], "fold_stop_reasons": []}
        trials = [] if cv is result else result.parts("trials")
        fits = [owner.part("path") for owner in (cv, *trials)]
    for fit in fits:
        fit.entries |= {"separates": None, "overfitted": None, "shortfall": None}
        fit.part("options").entries |= {"bounds": None, "weight_kind": "counts"}
    if kind == "model":
        result.entries["refit"] = None
