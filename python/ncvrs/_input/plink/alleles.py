"""Whether two pairs of alleles are those of one variant."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

COMPLEMENTS = dict(zip("ACGT", "TGCA", strict=True))
# PLINK writes these for an allele that a file never saw.
UNSEEN = {"0", "."}

# The counted one and the other.
Alleles = tuple[str, str]


class Agreement(IntEnum):
    """From the best to the worst."""

    # In either order, but for an indel: its order tells the insertion from the deletion.
    EXACT = 0
    OTHER_STRAND = 1
    MIRRORED_INDEL = 2
    ONE_ALLELE = 3
    ONE_ALLELE_ON_OTHER_STRAND = 4


class Fit(NamedTuple):
    agreement: Agreement
    is_swapped: bool
    is_flipped: bool
    # Whether it is an indel whose alleles are swapped.
    is_mirrored: bool


def compare(fitted: Alleles, found: Alleles, may_flip: bool) -> Fit | None:
    """None if they are other alleles."""
    is_whole = UNSEEN.isdisjoint((*fitted, *found))
    if (is_swapped := _is_swapped(fitted, found)) is not None:
        is_mirrored = is_swapped and _is_indel(fitted)
        agreement = Agreement.MIRRORED_INDEL if is_mirrored else Agreement.EXACT
        return Fit(agreement if is_whole else Agreement.ONE_ALLELE, is_swapped, False, is_mirrored)
    first, second = (COMPLEMENTS.get(allele.upper()) for allele in fitted)
    if (
        may_flip
        and first
        and second
        and (is_swapped := _is_swapped((first, second), found)) is not None
    ):
        agreement = Agreement.OTHER_STRAND if is_whole else Agreement.ONE_ALLELE_ON_OTHER_STRAND
        return Fit(agreement, is_swapped, True, False)
    return None


def is_ambiguous(alleles: Alleles) -> bool:
    """Whether the other strand looks like a swap, as for A/T and C/G."""
    return COMPLEMENTS.get(alleles[0].upper()) == alleles[1].upper()


def _is_indel(alleles: Alleles) -> bool:
    """One that is spelt in bases. Codes such as I and D, or <DEL>, mean the same in any order."""
    is_spelt = set("".join(alleles).upper()) <= set("ACGTN-")
    return is_spelt and (len(alleles[0]) != len(alleles[1]) or "-" in alleles)


def _is_swapped(fitted: Alleles, found: Alleles) -> bool | None:
    for is_swapped, pair in ((False, found), (True, found[::-1])):
        pairs = zip(fitted, pair, strict=True)
        verdicts = [a.upper() == b.upper() for a, b in pairs if UNSEEN.isdisjoint((a, b))]
        if all(verdicts) and (verdicts or not set(fitted) & set(found) - UNSEEN):
            return is_swapped
    return None
