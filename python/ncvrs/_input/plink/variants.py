"""What a fit remembers of its variants, and their places on the genome."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.types import Floats, Integers, Names

# What a file has for a variant with no ID.
NO_ID = "."
# PLINK's numbers for the chromosomes of humans that have other names.
NUMBERS = {"X": "23", "Y": "24", "XY": "25", "PAR1": "25", "PAR2": "25", "M": "26", "MT": "26"}
NAMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
# A chromosome 26 that is longer than this is an animal's autosome, and no mitochondrion.
LONGEST_MITOCHONDRION = 10**6
# R writes a round position as 1e+05, and a spreadsheet may add decimals.
MOST_DIGITS = 15
POSITION = re.compile(rf"-?\d{{1,{MOST_DIGITS}}}(\.0*|(\.\d+)?e\+?0?\d)?", re.I | re.A)


@dataclass(frozen=True, eq=False)
class Variants:
    """They are the last features of the fit. A compact model has "" for its unused ones."""

    # Each one's chromosome and position, as `chrom:pos`.
    loci: Names
    counted: Names
    other: Names
    # As the file has them, and so perhaps missing or repeated.
    ids: Names
    means: Floats
    # Whether the chromosomes 23 to 26 are X, Y, XY and MT, and not autosomes.
    has_human_codes: bool

    def place(self, k: int) -> tuple[str, int | None]:
        return place_of(self.loci[k])

    def alleles(self, k: int) -> tuple[str, str]:
        return self.counted[k], self.other[k]

    def is_named_by_place(self, k: int, name: str) -> bool:
        """Whether its `name` as a feature was made up, since its ID is missing or repeats."""
        return name != self.ids[k] and name.startswith(f"{self.loci[k]}:")

    def neighbours(self, wanted: Sequence[int]) -> dict[int, list[int]]:
        """For each of these, the others at its position."""
        at_locus: dict[str, list[int]] = {self.loci[j]: [] for j in wanted if self.place(j)[1]}
        for k, locus in enumerate(self.loci):
            if locus in at_locus:
                at_locus[locus].append(k)
        return {j: [k for k in at_locus.get(self.loci[j], ()) if k != j] for j in wanted}

    def only(self, places: Integers) -> Variants:
        loci, counted, other, ids = (tuple(texts[j] for j in places) for texts in self._texts())
        return Variants(loci, counted, other, ids, self.means[places], self.has_human_codes)

    def among(self, places: Integers, count: int) -> Variants:
        """At these places among so many, of which nothing else is known."""
        loci, counted, other, ids = (among(texts, places, count) for texts in self._texts())
        means = np.zeros(count)
        means[places] = self.means
        return Variants(loci, counted, other, ids, means, self.has_human_codes)

    def extents(self) -> dict[str, tuple[int, int]]:
        """Each chromosome's first and last position, in order."""
        positions: dict[str, list[int]] = {}
        for chromosome, position in (place_of(locus) for locus in self.loci if locus):
            positions.setdefault(chromosome, []).append(abs(position or 0))
        order = sorted(positions, key=chromosome_order)
        return {name: (min(positions[name]), max(positions[name])) for name in order}

    def plink_name(self, chromosome: str) -> str:
        """As plink2 spells it."""
        bare = _bare(chromosome)
        if bare in NUMBERS or bare.isdecimal():
            return "MT" if bare == "M" else NAMES.get(bare, bare) if self.has_human_codes else bare
        return chromosome

    def region(self, chromosome: str) -> str:
        """The same for all of a chromosome's names, and for X and its pseudoautosomal parts."""
        name = self.plink_name(_bare(chromosome))
        return "X" if name in ("XY", "PAR1", "PAR2") else name

    def _texts(self) -> tuple[Names, ...]:
        return self.loci, self.counted, self.other, self.ids


def among(names: Sequence[str], places: Integers, count: int) -> Names:
    spread = np.full(count, "", object)
    spread[places] = np.array(names, object)
    return tuple(spread.tolist())


def place_of(locus: str) -> tuple[str, int | None]:
    chromosome, _, position = locus.rpartition(":")
    return chromosome, position_of(position)


def position_of(text: str) -> int | None:
    return round(float(text)) if POSITION.fullmatch(text) else None


def are_plain_positions(texts: Sequence[str]) -> bool:
    """Whether they are all digits alone. That is far quicker to see than each one's value."""
    digits = "".join(texts)
    return digits.isascii() and digits.isdecimal() and max(map(len, texts)) <= MOST_DIGITS


def are_human_codes(loci: Iterable[str]) -> bool:
    """False if the variants show a species with more autosomes, such as cattle or sheep."""
    by_chromosome = {locus.rpartition(":")[0]: locus for locus in loci}  # the last of each
    for chromosome, position in map(place_of, by_chromosome.values()):
        kind, number, _ = chromosome_order(chromosome)
        if kind == 0 and (number, abs(position or 0)) > (26, LONGEST_MITOCHONDRION):
            return False
    return True


def _bare(chromosome: str) -> str:
    return chromosome.upper().removeprefix("CHR").lstrip("0") or "0"


def chromosome_order(chromosome: str) -> tuple[int, int, str]:
    """Numbers come first, then X, Y and the mitochondrion, and then any others."""
    bare = _bare(chromosome)
    if bare.isdecimal() and len(bare) < 10:
        return 0, int(bare), ""
    return (1, int(NUMBERS[bare]), "") if bare in NUMBERS else (2, 0, bare)
