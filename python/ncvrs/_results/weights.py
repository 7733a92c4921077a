"""A score's weights as a file, from which plink2 gets the same sums as we do."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .. import _saving
from .._base.text import counted, some_of
from .._base.warnings import warn
from .._input.options import as_choice
from .._input.plink.variants import NO_ID, Variants

HEADER = ("ID", "A1", "WEIGHT", "A2", "CHROM", "POS", "A1_FREQ")
# plink2 counts these from 0 to 1, though its files hold them from 0 to 2.
HAPLOID = ("Y", "MT")
# Unless it is told otherwise, plink2 puts no longer allele into an ID.
LONGEST_ALLELE = 23

CATALOG_TITLES = (
    "###PGS CATALOG SCORING FILE - see https://www.pgscatalog.org/downloads/#dl_ftp_scoring for "
    "additional information",
    "#format_version=2.0",
    "##POLYGENIC SCORE (PGS) INFORMATION",
)
CATALOG_COLUMNS = (
    *("rsID", "chr_name", "chr_position", "effect_allele", "other_allele", "effect_weight"),
    "allelefrequency_effect",
)
NOT_REPORTED = "NR"
BUILDS = ("GRCh38", "GRCh37", "hg38", "hg19", "NCBI36", "hg18", NOT_REPORTED)
RS_ID = re.compile(r"rs[0-9]+")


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
        weight = _as_counted(sum(weights[k] for k in (j, *others)), variants, j)
        chromosome, position = variants.place(j)
        counted_allele, other = variants.alleles(j)
        place = (chromosome, str(position or 0))
        frequency = float(variants.means[j]) / 2
        lines.append((name, counted_allele, str(weight), other, *place, str(frequency)))
    _saving.write_text(_as_text(lines), file)
    if unnamed:
        shown = some_of([names[j] for j in unnamed])
        which = "all variants" if renames_all else "them"
        warn(
            f"{counted(len(unnamed), 'variant')} of the score go by their place and alleles, since "
            f"their IDs are missing or repeat: {shown}. The file names {which} in that way. "
            f"{_advice(variants, renamed, renames_all)}"
        )


def write_for_catalog(
    variants: Variants, weights: dict[int, float], given: dict[str, Any], file: Any
) -> None:
    """Version 2.0 of the PGS Catalog's scoring file. `given` has what the caller says of it."""
    for key, value in given.items():
        if not (isinstance(value, str) and value.strip() and value.isprintable()) or "=" in value:
            raise ValueError(f"{key} must be one line of text without '=', not {value!r}")
    build = as_choice(given.get("genome_build", NOT_REPORTED), "genome_build", BUILDS)
    stem = re.sub(r"[^\w-]", "_", Path(_saving.as_file_name(file)).name.partition(".")[0])
    name = given.get("name", stem or "score")

    # pgsc_calc goes by place, and drops a variant that is there twice.
    sharers: dict[str, list[int]] = {}
    for j in weights:
        chromosome, position = variants.place(j)
        has_place = (position or 0) > 0 and variants.plink_name(chromosome) != "0"
        if not (has_place or RS_ID.fullmatch(variants.ids[j])):
            raise ValueError(
                f"the PGS Catalog needs each variant's position or rsID, and {variants.ids[j]!r} "
                "has neither. Leave such variants out of read_plink"
            )
        key = _id_by_place(variants, j) if has_place else variants.ids[j]
        sharers.setdefault(key, []).append(j)
    lines: list[tuple[str, ...]] = [CATALOG_COLUMNS]
    for key, (j, *others) in sharers.items():
        chromosome, position = variants.place(j)
        rs_id = variants.ids[j] if RS_ID.fullmatch(variants.ids[j]) else ""
        place = ("", "") if key == rs_id else (variants.region(chromosome), str(position))
        weight = _as_counted(sum(weights[k] for k in (j, *others)), variants, j)
        frequency = float(variants.means[j]) / 2
        lines.append((rs_id, *place, *variants.alleles(j), str(weight), str(frequency)))
    about = {
        "pgs_id": name,
        "pgs_name": name,
        "trait_reported": given.get("trait", NOT_REPORTED),
        "genome_build": build,
        "variants_number": len(sharers),
        "weight_type": "beta",
    }
    header = [*CATALOG_TITLES, *(f"#{key}={value}" for key, value in about.items())]
    _saving.write_text(_as_text([*zip(header), *lines]), file)


def _as_counted(weight: float, variants: Variants, j: int) -> float:
    """For plink2's counts, which pgsc_calc has too."""
    return 2 * weight if variants.plink_name(variants.place(j)[0]) in HAPLOID else weight


def _as_text(lines: Iterable[Sequence[str]]) -> str:
    return "".join("\t".join(line) + "\n" for line in lines)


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
