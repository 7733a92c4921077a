"""What a fit remembers of its variants, and how they are found in another file."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats


@dataclass(frozen=True, eq=False)
class Variants:
    """They are the last features of the fit."""

    # Each one's chromosome and position, as `chrom:pos`.
    loci: tuple[str, ...]
    counted: tuple[str, ...]
    other: tuple[str, ...]
    means: Floats


def variant_names(table: NDArray[Any]) -> list[str]:
    counts = Counter(table[:, 1].tolist())
    return [
        name if counts[name] == 1 and name != "." else f"{chrom}:{position}:{first}:{second}"
        for chrom, name, position, first, second in table.tolist()
    ]


def loci(table: NDArray[Any]) -> tuple[str, ...]:
    return tuple(f"{chrom}:{position}" for chrom, position in table[:, [0, 2]].tolist())


def is_swapped(fitted: tuple[str, str], found: tuple[str, str]) -> bool | None:
    """None if they are other alleles. PLINK writes 0 for one that a file never saw."""
    for swapped, pair in ((False, found), (True, found[::-1])):
        pairs = zip(fitted, pair, strict=True)
        verdicts = [a.upper() == b.upper() for a, b in pairs if not {a, b} & {"0", "."}]
        if all(verdicts) and (verdicts or not set(fitted) & set(found) - {"0", "."}):
            return swapped
    return None


def match(
    names: tuple[str, ...],
    fitted: Variants,
    wanted: list[int],
    own: tuple[str, ...],
    table: NDArray[Any],
) -> list[tuple[int, bool]]:
    """For each wanted variant of a fit: its row in `table`, and whether its alleles are swapped."""
    places, at_locus = {name: k for k, name in enumerate(own)}, dict[str, list[int]]()
    if any(names[j] not in places for j in wanted):
        for k, locus in enumerate(loci(table)):
            at_locus.setdefault(locus, []).append(k)
    found = []
    for j in wanted:
        name, locus, alleles = names[j], fitted.loci[j], (fitted.counted[j], fitted.other[j])
        # A name that repeats in just one of the files is spelt by its place in that one alone.
        nearby = [
            k
            for k in at_locus.get(locus, ())
            if name == table[k, 1] or name.startswith(f"{locus}:")
        ]
        if not (rows := [places[name]] if name in places else nearby):
            raise ValueError(f"X has no variant {name!r}, which the model uses")
        verdicts = [(k, is_swapped(alleles, (table[k, 3], table[k, 4]))) for k in rows]
        if not (matches := [(k, swapped) for k, swapped in verdicts if swapped is not None]):
            raise ValueError(
                f"variant {name!r} has the alleles {'/'.join(table[rows[0], 3:])} in X, but "
                f"{'/'.join(alleles)} in the fit; put both files on one strand"
            )
        found.append(matches[0])
    return found


def code_values(means: Floats, swapped: NDArray[np.bool_]) -> Floats:
    """What the four codes stand for: two of the first allele, no call, one, and none."""
    return np.column_stack([2.0 * ~swapped, means, np.ones(len(means)), 2.0 * swapped])
