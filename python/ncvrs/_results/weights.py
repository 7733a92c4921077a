"""A score's weights as a file, from which plink2 gets the same sums as we do."""

from __future__ import annotations

from typing import Any

from .. import _saving
from .._base.text import counted, some_of
from .._base.warnings import warn
from .._input.plink.variants import NO_ID, Variants

HEADER = ("ID", "A1", "WEIGHT", "A2", "CHROM", "POS", "A1_FREQ")
# plink2 counts these from 0 to 1, though its files hold them from 0 to 2.
HAPLOID = ("Y", "MT")
# Unless it is told otherwise, plink2 puts no longer allele into an ID.
LONGEST_ALLELE = 23


def write_for_plink2(
    variants: Variants, weights: dict[int, float], names: dict[int, str], file: Any
) -> None:
    """`weights` and `names` go by the selected variants' places among all."""
    unnamed = [j for j in weights if variants.is_named_by_place(j, names[j])]
    # plink2 can name the variants that have no ID, or else it can rename all.
    renames_all = len(unnamed) == len(weights) or any(variants.ids[j] != NO_ID for j in unnamed)
    renamed = [*weights] if renames_all else unnamed
    ids = {j: variants.ids[j] for j in weights} | {j: _id_by_place(variants, j) for j in renamed}

    # plink2 takes an ID once, so two probes that it cannot tell apart share a line.
    sharers: dict[str, list[int]] = {}
    for j in weights:
        sharers.setdefault(ids[j], []).append(j)
    lines = [HEADER]
    for name, (j, *others) in sharers.items():
        weight = sum(weights[k] for k in (j, *others))
        chromosome, position = variants.place(j)
        if variants.plink_name(chromosome) in HAPLOID:
            weight *= 2
        counted_allele, other = variants.alleles(j)
        place = (chromosome, str(position or 0))
        frequency = float(variants.means[j]) / 2
        lines.append((name, counted_allele, str(weight), other, *place, str(frequency)))
    _saving.write_text("".join("\t".join(line) + "\n" for line in lines), file)
    if unnamed:
        shown = some_of([names[j] for j in unnamed])
        which = "all variants" if renames_all else "them"
        warn(
            f"{counted(len(unnamed), 'variant')} of the score go by their place and alleles, since "
            f"their IDs are missing or repeat: {shown}. The file names {which} in that way. "
            f"{_advice(variants, renamed, renames_all)}"
        )


def _id_by_place(variants: Variants, j: int) -> str:
    chromosome, position = variants.place(j)
    return ":".join([variants.plink_name(chromosome), str(position or 0), *variants.alleles(j)])


def _advice(variants: Variants, renamed: list[int], renames_all: bool) -> str:
    longest = max(LONGEST_ALLELE, *(len(allele) for j in renamed for allele in variants.alleles(j)))
    options = (
        f"--set-{'all' if renames_all else 'missing'}-var-ids '@:#:$a:$r' "
        f"--new-id-max-allele-len {longest} missing"
    )
    has_twins = any(
        variants.alleles(k) == variants.alleles(j) and (renames_all or variants.ids[k] == NO_ID)
        for j, neighbours in variants.neighbours(renamed).items()
        for k in neighbours
    )
    if not has_twins:
        return f"Give plink2 {options} as well, or it skips them."
    return (
        f"Give plink2 {options} --rm-dup force-first as well, or it skips them. Some variants were "
        "typed twice, and it will take the first of each, so its scores may differ from ours."
    )
