"""Finding a fit's variants in another set."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..._base.text import counted
from ..._base.types import Names
from .variants import Variants, locus_key, position_of

COMPLEMENTS = dict(zip("ACGT", "TGCA", strict=True))
# An error names so many of the variants that fail.
MOST_NAMED = 200


class Match(NamedTuple):
    row: int
    # Whether the set counts the other allele, and whether it is on the other strand.
    is_swapped: bool
    is_flipped: bool


@dataclass(frozen=True, eq=False)
class Matcher:
    """The variants of a fit with their names, and those of another set with theirs."""

    fitted: Variants
    names: Names
    table: NDArray[Any]
    own_names: Names

    def is_same(self) -> bool:
        own = self.own_names, tuple(self.table[:, 3]), tuple(self.table[:, 4])
        return own == (self.names, self.fitted.counted, self.fitted.other)

    def alleles(self, j: int) -> tuple[str, str]:
        return self.fitted.counted[j], self.fitted.other[j]

    def by_id(self, j: int) -> list[int]:
        """A name that repeats in just one of the sets is spelt by its place in that one alone."""
        if (name := self.names[j]) in self._by_name:
            return [self._by_name[name]]
        is_made_up = name.startswith(f"{self.fitted.loci[j]}:")
        return [k for k in self._at_locus(j) if is_made_up or name == self.table[k, 1]]

    def by_position(self, j: int) -> list[int]:
        return self._at_locus(j) if self.fitted.place(j)[1] else []

    def _at_locus(self, j: int) -> list[int]:
        return self._by_locus.get(locus_key(*self.fitted.place(j)), [])

    def among(self, j: int, rows: list[int], may_flip: bool) -> Match | None:
        """The first of these rows that has the variant's alleles, on its own strand if any has."""
        for is_flipped in (False, True)[: 1 + may_flip]:
            alleles = complement(self.alleles(j)) if is_flipped else self.alleles(j)
            if alleles is None:
                break
            for k in rows:
                if (swapped := is_swapped(alleles, tuple(self.table[k, 3:]))) is not None:
                    return Match(k, swapped, is_flipped)
        return None

    def require(self, wanted: list[int]) -> list[Match]:
        """For prediction, in which every variant must be there, by name and on the same strand."""
        found, faults = [], []
        for j in wanted:
            name, rows = self.names[j], self.by_id(j)
            if match := self.among(j, rows, may_flip=False):
                found.append(match)
            elif rows:
                own, fitted = "/".join(self.table[rows[0], 3:]), "/".join(self.alleles(j))
                faults.append(f"{name!r} has the alleles {own} in X, but {fitted} in the fit")
            else:
                faults.append(f"X has no variant {name!r}")
        if faults:
            raise ValueError(
                f"X lacks {counted(len(faults), 'variant')} that the model uses: "
                f"{'; '.join(faults[:MOST_NAMED])}{'; ...' * (len(faults) > MOST_NAMED)}. "
                "polygenic_score also matches by position and across strands, and allows for gaps"
            )
        return found

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.own_names)}

    @cached_property
    def _by_locus(self) -> dict[Any, list[int]]:
        rows: dict[Any, list[int]] = {}
        for k, (chromosome, position) in enumerate(self.table[:, [0, 2]].tolist()):
            rows.setdefault(locus_key(chromosome, position_of(position)), []).append(k)
        return rows


def complement(alleles: tuple[str, str]) -> tuple[str, str] | None:
    """On the other strand; None unless both are single bases."""
    first, second = (COMPLEMENTS.get(allele.upper()) for allele in alleles)
    return (first, second) if first and second else None


def is_ambiguous(alleles: tuple[str, str]) -> bool:
    """Whether the other strand looks like a swap, as for A/T and C/G."""
    return COMPLEMENTS.get(alleles[0].upper()) == alleles[1].upper()


def is_swapped(fitted: tuple[str, str], found: tuple[str, str]) -> bool | None:
    """None if they are other alleles. PLINK writes 0 for one that a file never saw."""
    for swapped, pair in ((False, found), (True, found[::-1])):
        pairs = zip(fitted, pair, strict=True)
        verdicts = [a.upper() == b.upper() for a, b in pairs if not {a, b} & {"0", "."}]
        if all(verdicts) and (verdicts or not set(fitted) & set(found) - {"0", "."}):
            return swapped
    return None
