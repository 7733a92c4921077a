"""The features that an expansion adds, and the terms in which a model speaks of its features."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product

import numpy as np

from .._base.types import Expansion

# A column's name, or its number if it has none.
Key = int | str


@dataclass(frozen=True)
class Term:
    """A column of the caller's with any curve of it, or the interaction of two."""

    key: Key | tuple[Key, Key]
    # "linear", "curved", "category" or "interaction".
    kind: str
    # A column's own come first.
    features: tuple[int, ...]

    @property
    def title(self) -> Key:
        return ":".join(map(str, self.key)) if isinstance(self.key, tuple) else self.key

    @property
    def is_basis(self) -> bool:
        """Whether its coefficients mean something only together."""
        return self.kind == "curved" or (self.kind == "interaction" and len(self.features) > 1)


@dataclass(frozen=True)
class Derived:
    """A curve, which has one run of parents, or an interaction, which has two."""

    parents: tuple[range, ...]
    features: range
    # Those of its functions that are features. An interaction's go by level of its first parent.
    kept: tuple[int, ...]
    knots: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Additions:
    """Reads an expansion's flat arrays. The extension has checked that they fit together."""

    expansion: Expansion

    @cached_property
    def features(self) -> range:
        """They follow the columns of the table, and come before any variants."""
        start = len(self.expansion.means)
        count = len(self.expansion.indicated) + int(self.expansion.sizes[:, -1].sum())
        return range(start, start + count)

    @cached_property
    def derived(self) -> list[Derived]:
        expansion = self.expansion
        first = self.features.start + len(expansion.indicated)
        found = []
        n_kept = n_numbers = 0
        for *ends, n_knots, width in expansion.sizes.tolist():
            parents = tuple(filter(None, (range(*ends[:2]), range(*ends[2:]))))
            kept = expansion.kept[n_kept : n_kept + width].tolist()
            knots = expansion.numbers[n_numbers : n_numbers + n_knots].tolist()
            features = range(first + n_kept, first + n_kept + width)
            found.append(Derived(parents, features, tuple(kept), tuple(knots)))
            n_kept += width
            n_numbers += n_knots + width * (1 + sum(map(len, parents)))
        return found

    def among(self, features: Iterable[int]) -> list[Derived]:
        """Those that have any of these features."""
        places = np.searchsorted(self._starts, [*features], "right") - 1
        return [self.derived[k] for k in np.unique(places) if 0 <= k < len(self.derived)]

    def names(self, name: Callable[[int], Key]) -> list[str]:
        """Those of the added features, given the `name` of each of the table's."""
        names = [f"{name(j)} (missing)" for j in self.expansion.indicated.tolist()]
        for term in self.derived:
            if term.knots:
                column = name(term.parents[0].start)
                names += [f"{column} (curve {k + 1})" for k in range(len(term.kept))]
            else:
                pairs = [*product(*term.parents)]
                names += [":".join(str(name(j)) for j in pairs[k]) for k in term.kept]
        return names

    def sources(self) -> list[list[int]]:
        """For each added feature, the table's features that it is made from."""
        sources = [[j] for j in self.expansion.indicated.tolist()]
        for term in self.derived:
            sources += [[j for run in term.parents for j in run]] * len(term.features)
        return sources

    @cached_property
    def _starts(self) -> list[int]:
        first = self.features.start + len(self.expansion.indicated)
        return [*accumulate(self.expansion.sizes[:, -1].tolist(), initial=first)]
