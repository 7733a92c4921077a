"""Brings the tree of an earlier format version up to the present one."""

from __future__ import annotations

from typing import Any

import numpy as np

from .record import Record


def upgrade(tree: dict[str, Any]) -> dict[str, Any]:
    if tree["version"] <= 1:
        _from_version_1(Record(tree))
    if tree["version"] <= 2:
        _from_version_2(Record(tree))
    return tree


def _cross_validation(tree: Record) -> Record | None:
    kind = tree.get("kind", str)
    result = tree.part("result")
    if kind == "gamma_search":
        return result.part("cv")
    return result if kind == "cross_validation" else None


def _fits(tree: Record) -> list[Record]:
    """Its model, or all its paths."""
    result = tree.part("result")
    cv = _cross_validation(tree)
    trials = result.parts("trials") if tree.get("kind", str) == "gamma_search" else []
    return [owner.part("path") for owner in (cv, *trials)] if cv else [result]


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
    if cv := _cross_validation(tree):
        cv.entries |= {"ends_too_soon": False, "scores": [], "fold_stop_reasons": []}
    for fit in _fits(tree):
        fit.entries |= {"separates": None, "overfitted": None, "shortfall": None}
        fit.part("options").entries |= {"bounds": None, "weight_kind": "counts"}
    if tree.get("kind", str) == "model":
        tree.part("result").entries["refit"] = None


def _add_ids(data: Record) -> None:
    """The ID that stood behind a made-up name is not known, and nor is the species."""
    variants = data.part("variants")
    loci, counted, other = (variants.names(name) for name in ("loci", "counted", "other"))
    made_up = map(":".join, zip(loci, counted, other, strict=False))
    pairs = zip(data.names("feature_names")[-len(loci) :], made_up, strict=False)
    ids = ["" if name.startswith(start) else name for name, start in pairs]
    variants.entries |= {"ids": ids, "has_human_codes": None}


def _from_version_2(tree: Record) -> None:
    """Its criteria choose as they did, and its one penalty is its only candidate."""
    tree.part("data").entries |= {
        "dropped": np.zeros(0, np.int64),
        "n_incomplete": 0,
        "gap_counts": [],
        "copies": 1,
        "n_events": None,
        "expansion": None,
        "formula": [],
        "has_wild_residuals": False,
        "has_relatives": False,
        "row_ids": [],
        "n_uninformative_sets": 0,
    }
    if tree.part("data").has("variants"):
        _add_ids(tree.part("data"))
    for fit in _fits(tree):
        fit.entries |= {"dispersion": 1.0, "extent_columns": None, "extents": None}
        fit.entries |= {"unpenalised": None, "thresholds": None, "random_weights": None}
        fit.part("options").entries |= {"family_parameter": None, "has_estimate": False}
        fit.part("options").entries |= {
            "auto_kinship": False,
            "kinship_windows": False,
            "heritability": None,
            "kinship_factor": None,
        }
        if fit.entries.get("refit"):
            fit.part("refit").entries["effect"] = None
        if fit.entries.get("refit") and fit.part("refit").has("wald"):
            fit.part("refit").part("wald").entries |= {"covariance": None, "tests": None}
    if not (cv := _cross_validation(tree)):
        return
    path = cv.part("path").entries
    count = len(cv.finite("lambdas", None))
    convex = path["locally_convex"]
    candidate = {
        **{name: path["options"][name] for name in ("penalty", "gamma")},
        **{name: cv.entries[name] for name in ("lambdas", "mean", "best_index")},
        "n_nonzero": path["n_nonzero"][:count],
        "locally_convex": None if convex is None else convex[:count],
    }
    cv.entries |= {
        "paired_se": np.full(count, np.nan),
        "candidates": [candidate],
        "baseline": [],
        "r2_of_parts": None,
        "outlier": None,
        "chose_penalty": False,
        "falls_at_cap": False,
        "is_table_of_counts": False,
    }
