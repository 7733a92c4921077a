"""The variants that a set lists."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..names import made_distinct
from .variants import NO_ID, are_plain_positions, position_of


class Fields(NamedTuple):
    """Those of some variants. In each text, a line feed follows every variant's field."""

    chromosome: str
    id: str
    position: str
    counted: str
    other: str


@dataclass(frozen=True, eq=False)
class VariantTable:
    """A Python string for each field would take ten times the size of the file. So each column is
    kept as one text, and is parted when it is first needed."""

    fields: Fields

    @classmethod
    def of(cls, parts: Sequence[Fields]) -> VariantTable:
        return cls(Fields(*map("".join, zip(*parts, strict=True))))

    def __len__(self) -> int:
        return self._count

    def first_place(self) -> tuple[str, int]:
        chromosome, position = (text[: text.index("\n")] for text in self.fields[:3:2])
        return chromosome, position_of(position) or 0

    @cached_property
    def _count(self) -> int:
        return self.fields.id.count("\n")

    @cached_property
    def chromosomes(self) -> NDArray[Any]:
        shared: dict[str, str] = {}
        names = _parted(self.fields.chromosome)
        return np.fromiter(map(shared.setdefault, names, names), object, len(self))

    @cached_property
    def ids(self) -> NDArray[Any]:
        return np.array(_parted(self.fields.id), object)

    @cached_property
    def counted(self) -> NDArray[Any]:
        return np.array(_parted(self.fields.counted), object)

    @cached_property
    def other(self) -> NDArray[Any]:
        return np.array(_parted(self.fields.other), object)

    @cached_property
    def positions(self) -> NDArray[np.int64]:
        """An unknown one is 0."""
        texts = _parted(self.fields.position)
        if are_plain_positions(texts):
            return np.fromiter(map(int, texts), np.int64, len(self))
        return np.fromiter((position_of(text) or 0 for text in texts), np.int64, len(self))

    @cached_property
    def names(self) -> NDArray[Any]:
        """Each one's ID; or its place and alleles, if the ID is missing or repeats."""
        ids = self.ids.tolist()
        hashes = np.sort(np.fromiter(map(hash, ids), np.int64, len(self)))
        if NO_ID not in ids and np.diff(hashes).all():
            return self.ids
        counts = Counter(ids)
        names = self.ids.copy()
        rows = np.flatnonzero([counts[name] > 1 or name == NO_ID for name in ids])
        parts = zip(self.loci(rows), self.counted[rows], self.other[rows], strict=True)
        names[rows] = [*map(":".join, parts)]
        return np.array(made_distinct(names.tolist()), object)

    def loci(self, rows: NDArray[Any]) -> tuple[str, ...]:
        """As `chrom:pos`, in the file's own spelling."""
        positions = np.array(_parted(self.fields.position), object)[rows]
        return tuple(map(":".join, zip(self.chromosomes[rows], positions, strict=True)))

    def has_several_alleles(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Whether ALT lists more than one."""
        if "," not in self.fields.counted:
            return np.zeros(len(rows), bool)
        return np.array(["," in alleles for alleles in self.counted[rows]], bool)

    def has_negative_position(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        if "-" not in self.fields.position:
            return np.zeros(len(rows), bool)
        return np.asarray(self.positions[rows] < 0)


def _parted(text: str) -> list[str]:
    return text.split("\n")[:-1]
