"""How a path was fitted, and to what kind of data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _saving
from .._base.groups import Groups
from .._base.text import name_of, paragraph, some_of
from .._base.types import Options
from .._input.data import Labels
from .._saving import Tree, fields_of, layout
from .base import Result, read_only


@dataclass(frozen=True, eq=False, repr=False)
class Setup(Result):
    options: Options
    shape: tuple[int, int]
    labels: Labels
    has_offset: bool
    has_weights: bool

    def __post_init__(self) -> None:
        if self.labels.classes is not None:
            read_only(self.labels.classes)
        if self.groups:
            read_only(self.groups.numbers)

    @property
    def groups(self) -> Groups | None:
        return self.labels.features.groups

    def has_other_options(self) -> bool:
        """Whether more than the family and the penalty decide what is fitted."""
        own = self.options
        is_usual = own.standardize and own.fit_intercept and own.rescale == "adaptive"
        given = (own.penalty_factor, own.lambdas, own.max_features, own.ties, self.labels.strata)
        has_rows = self.has_offset or self.has_weights
        is_usual = is_usual and not self.groups
        return has_rows or own.l1_ratio < 1 or not is_usual or any(v is not None for v in given)

    def name(self, column: int) -> int | str:
        return name_of(self.labels.features.names, column)

    def grouping_advice(self) -> list[str]:
        """Names the option, if the levels of a category were selected one by one."""
        coding, factors = self.labels.features.coding, self.options.penalty_factor
        names = [
            name
            for name, own in (coding.ranges() if coding else {}).items()
            if own.stop - own.start > 1 and (factors is None or factors[own].any())
        ]
        advice = (
            f"The levels of {some_of(names)} were selected one by one, so the model depends on "
            'which comes first. feature_groups="auto" selects each category whole.'
        )
        return [paragraph(advice)] if names and not self.groups else []

    def save(self, kind: str, result: Tree, file: Any) -> None:
        labels, features, coding = self.labels, self.labels.features, self.labels.features.coding
        data = fields_of(self, ("shape", "has_offset", "has_weights")) | {
            "feature_names": features.names,
            "columns": coding and [[name, coding.levels.get(name)] for name in coding.columns],
            "variants": features.variants and fields_of(features.variants, layout.VARIANTS),
            "classes": None if labels.classes is None else _classes(labels.classes),
            "strata": labels.strata,
            "groups": self.groups and fields_of(self.groups, ("labels", "numbers")),
            "event_code": labels.event_code,
            "absent_levels": [
                {"column": name, "levels": own.levels, "shares": np.array(own.shares)}
                for name, own in (coding.absent if coding else {}).items()
            ],
        }
        _saving.save({"kind": kind, "data": data, "result": result}, file)


def _classes(classes: NDArray[Any]) -> Any:
    if classes.dtype.kind in "biufUSmM":
        return classes
    labels = [label.item() if isinstance(label, np.generic) else label for label in classes]
    if not all(isinstance(label, str | int | float) for label in labels):
        raise TypeError(f"the classes {labels} cannot be saved; fit with text or numbers as y")
    return labels
