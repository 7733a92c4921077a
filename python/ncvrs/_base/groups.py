"""Features that are selected together."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .text import counted
from .types import Floats


@dataclass(frozen=True, eq=False)
class Groups:
    """Every feature is in one, if only by itself."""

    # Distinct, in order of their first features.
    labels: tuple[int | str, ...]
    # For each feature, the position of its label.
    numbers: NDArray[np.uintp]

    @classmethod
    def of_labels(cls, labels: list[int | str]) -> Groups:
        """From each feature's."""
        places = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        return cls(tuple(places), np.fromiter(map(places.get, labels), np.uintp, len(labels)))

    @cached_property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.numbers.astype(np.intp))

    @cached_property
    def by_label(self) -> dict[int | str, int]:
        return {label: k for k, label in enumerate(self.labels)}

    def largest(self, values: Floats) -> Floats:
        """For each feature, the largest of these in its group. None may be negative."""
        largest = np.zeros(len(self.labels))
        np.maximum.at(largest, self.numbers, values)
        return largest[self.numbers]

    def of(self, features: Iterable[int]) -> list[int | str]:
        """The label of each."""
        return [self.labels[self.numbers[j]] for j in features]

    def places(self, features: Iterable[int]) -> dict[int, list[int]]:
        """For the number of each group that has some of these features, their positions."""
        places: dict[int, list[int]] = {}
        for k, j in enumerate(features):
            places.setdefault(int(self.numbers[j]), []).append(k)
        return places


def counted_among(groups: Groups | None, features: Collection[int], n_features: int) -> str:
    """How many of all the groups have some of these features, in words."""
    if groups is None:
        return f"{len(features)} of {counted(n_features, 'feature')}"
    return f"{len(groups.places(features))} of {counted(len(groups.labels), 'group')}"


def entries_of(groups: Groups | None, features: Collection[int]) -> list[list[int]]:
    """The positions of each group's members among some features, in order of the first."""
    return [*groups.places(features).values()] if groups else [[k] for k in range(len(features))]
