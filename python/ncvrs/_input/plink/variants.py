"""What a fit remembers of its variants, and their places on the genome."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats, Integers, Names

# PLINK's numbers for the chromosomes of humans that have other names.
NUMBERS = {"X": "23", "Y": "24", "XY": "25", "PAR1": "25", "PAR2": "25", "M": "26", "MT": "26"}
# R writes a round position as 1e+05, and a spreadsheet may add decimals.
POSITION = re.compile(r"-?\d{1,15}(\.0*|(\.\d+)?e\+?0?\d)?", re.I | re.A)


@dataclass(frozen=True, eq=False)
class Variants:
    """They are the last features of the fit. A compact model has "" for its unused ones."""

    # Each one's chromosome and position, as `chrom:pos`.
    loci: tuple[str, ...]
    counted: tuple[str, ...]
    other: tuple[str, ...]
    means: Floats

    def place(self, k: int) -> tuple[str, int | None]:
        chromosome, _, position = self.loci[k].rpartition(":")
        return chromosome, position_of(position)

    def only(self, places: Integers) -> Variants:
        lists = (tuple(own[j] for j in places) for own in (self.loci, self.counted, self.other))
        loci, counted, other = lists
        return Variants(loci, counted, other, self.means[places])

    def among(self, places: Integers, count: int) -> Variants:
        """At these places among so many, of which nothing else is known."""
        lists = (among(own, places, count) for own in (self.loci, self.counted, self.other))
        (loci, counted, other), means = lists, np.zeros(count)
        means[places] = self.means
        return Variants(loci, counted, other, means)

    def extents(self) -> dict[str, tuple[int, int]]:
        """Each chromosome's first and last position, in order."""
        positions: dict[str, list[int]] = {}
        for chromosome, position in (self.place(k) for k, own in enumerate(self.loci) if own):
            positions.setdefault(chromosome, []).append(abs(position or 0))
        order = sorted(positions, key=chromosome_order)
        return {own: (min(positions[own]), max(positions[own])) for own in order}


def among(names: Sequence[str], places: Integers, count: int) -> Names:
    spread = np.full(count, "", object)
    spread[places] = np.array(names, object)
    return tuple(spread.tolist())


def variant_names(table: NDArray[Any]) -> list[str]:
    counts = Counter(table[:, 1].tolist())
    return [
        name if counts[name] == 1 and name != "." else f"{chrom}:{position}:{first}:{second}"
        for chrom, name, position, first, second in table.tolist()
    ]


def loci(table: NDArray[Any]) -> tuple[str, ...]:
    return tuple(f"{chrom}:{position}" for chrom, position in table[:, [0, 2]].tolist())


def position_of(text: str) -> int | None:
    return round(float(text)) if POSITION.fullmatch(text) else None


def _bare(chromosome: str) -> str:
    return chromosome.upper().removeprefix("CHR").lstrip("0") or "0"


def locus_key(chromosome: str, position: int | None) -> tuple[str, int]:
    """The same for every spelling of a place. An unknown position is 0."""
    bare = _bare(chromosome)
    return NUMBERS.get(bare, bare), abs(position or 0)


def chromosome_order(chromosome: str) -> tuple[int, int, str]:
    """Numbers come first, then X, Y and the mitochondrion, and then any others."""
    bare = _bare(chromosome)
    if bare.isdecimal() and len(bare) < 10:
        return 0, int(bare), ""
    return (1, int(NUMBERS[bare]), "") if bare in NUMBERS else (2, 0, bare)
