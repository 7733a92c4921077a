"""The options of inference: how the errors vary, and which features are wanted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.types import InferenceOptions
from .features import Features
from .folds import read_groups
from .options import as_choice, as_number, as_values


def read_inference(X: Any, variance: Any, dispersion: Any, groups: Any) -> InferenceOptions:
    return InferenceOptions(
        None if variance is None else as_choice(variance, "variance", ("model", "robust")),
        None if dispersion is None else as_number(dispersion, "dispersion"),
        read_groups(X, groups),
    )


def read_times(times: Any) -> list[float] | None:
    return None if times is None else as_values(times, "times").tolist()


def read_rule(rule: Any) -> str:
    """Which of a selection's two models to take."""
    return as_choice(rule, "rule", ("min", "1se"))


def read_wanted(wanted: Any, n_features: int, features: Features) -> list[int] | None:
    """From names, numbers, categories and the names of groups; or a mask; or one of those."""
    if wanted is None:
        return None
    is_one = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    keys = [wanted] if is_one or getattr(wanted, "ndim", 1) == 0 else list(wanted)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != n_features:
            raise ValueError(f"features has {len(keys)} flags, but X has {n_features} features")
        return [j for j, key in enumerate(keys) if key]

    def find(key: Any) -> Iterable[int]:
        try:
            return features.find(key, n_features, "features")
        except ValueError:
            if not (isinstance(key, str) and features.groups and key in features.groups.by_label):
                raise
            members = np.flatnonzero(features.groups.numbers == features.groups.by_label[key])
            return map(int, members)

    return [j for key in keys for j in find(key)]
