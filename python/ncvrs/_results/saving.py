"""From a result's tree and the description of its data to a file."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _saving
from .._input.features import Features
from .._saving import Tree, fields_of, layout, to_tree
from .setup import Setup


def save_result(kind: str, result: Tree, setup: Setup, file: Any) -> None:
    labels = setup.labels
    features = labels.features
    coding = features.coding
    outcomes = None
    if labels.outcomes:
        outcomes = {"labels": labels.outcomes, "variances": setup.variances}
    absent_levels = coding.absent if coding else {}
    data = {
        "shape": setup.shape,
        **to_tree(setup, layout.SETUP),
        **_names_and_variants(features, setup.is_compact),
        "columns": coding and [[name, coding.levels.get(name)] for name in coding.columns],
        "expansion": features.additions and to_tree(features.additions.expansion, layout.EXPANSION),
        "formula": [to_tree(term, layout.FORMULA_TERM) for term in features.formula],
        "classes": None if labels.classes is None else _classes(labels.classes),
        "strata": labels.strata,
        "dropped": np.array(setup.dropped, np.int64),
        "outcomes": outcomes,
        "groups": setup.groups and fields_of(setup.groups, ("labels", "numbers")),
        "event_code": labels.event_code,
        "absent_levels": [
            {"column": name, "levels": absent.levels, "shares": np.array(absent.shares)}
            for name, absent in absent_levels.items()
        ],
    }
    _saving.save({"kind": kind, "data": data, "result": result}, file)


def _names_and_variants(features: Features, is_compact: bool) -> Tree:
    names = features.names
    variants = features.variants
    kept = None
    if not (names and variants):
        return {"feature_names": names, "variants": None}
    if is_compact:
        first = features.n_covariates
        kept = np.flatnonzero([*map(bool, variants.loci)])
        names = (*names[:first], *(names[first + j] for j in kept))
        variants = variants.only(kept)
    ids = None if variants.ids == names[len(names) - len(variants.ids) :] else variants.ids
    return {
        "feature_names": names,
        "variants": fields_of(variants, layout.VARIANTS) | {"ids": ids, "kept": kept},
    }


def _classes(classes: NDArray[Any]) -> Any:
    if classes.dtype.kind in "biufUSmM":
        return classes
    labels = [label.item() if isinstance(label, np.generic) else label for label in classes]
    if not all(isinstance(label, str | int | float) for label in labels):
        raise TypeError(f"the classes {labels} cannot be saved; fit with text or numbers as y")
    return labels
