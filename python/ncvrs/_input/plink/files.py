"""The files of one or more PLINK sets, each checked against the others."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.calling import call
from ..._base.text import counted, quoted, some_of
from ..._base.types import Floats, Genotypes
from .finding import Paths, find_sets
from .listings import read_samples, read_variants
from .pgen import Reader
from .stamps import Stamp
from .tables import Table
from .variant_table import VariantTable
from .variants import chromosome_order

Positions = NDArray[np.uintp]
# So many variants' last bytes are looked at.
LAST_BYTES = 200


@dataclass(frozen=True, eq=False)
class Files:
    # Each .bed or .pgen file, with its number of variants.
    paths: list[tuple[Path, int]]
    samples: Table
    variants: VariantTable
    # Of all their files, as they were when they were opened.
    stamps: list[Stamp]

    @property
    def is_pgen(self) -> bool:
        return self.paths[0][0].suffix == ".pgen"

    def genotypes(self, samples: Positions, variants: Positions) -> Genotypes:
        """Each use opens the files anew. Their readers notice a change from then on."""
        n = len(self.samples.ids)
        read = None
        for stamp in self.stamps:
            stamp.require_unchanged()
        if self.is_pgen:
            has_several = "," in self.variants.fields.counted
            read = Reader(self.paths, n, self.variants.counted if has_several else None)
        return Genotypes(self.paths, n, read, samples, variants)

    def require_two_alleles(self, variants: Positions) -> None:
        """For a fit, since each feature counts one allele against one other."""
        if self.is_pgen and (has_several := self.variants.has_several_alleles(variants)).any():
            names = self.variants.names[variants[has_several]]
            raise ValueError(
                f"the set has {counted(len(names), 'variant')} with more than two alleles: "
                f"{some_of(names)}; leave them out with variants=, or with plink2 --pfile "
                f"{self.paths[0][0].with_suffix('')} --max-alleles 2 --make-pgen --out biallelic"
            )

    def summary(
        self,
        samples: Positions,
        variants: Positions,
        weight: Floats | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> list[Floats]:
        """Reads the files once, for each variant's mean and its share of missing calls."""
        genotypes = self.genotypes(samples, variants)
        weights = None if weight is None else weight.tolist()
        return call(_core.genotype_summary, genotypes, weights, threads, progress=progress)


def open_files(prefix: Any, fam: Any) -> Files:
    sets = find_sets(prefix, fam)
    # The stamps come first, so that a file which is being written does not pass.
    stamps = [*map(Stamp.of, dict.fromkeys(path for paths in sets for path in paths))]
    samples = read_samples(sets[0].samples)
    tables = []
    for set_paths in sets:
        if (
            set_paths.samples != samples.path
            and set_paths.samples.read_bytes() != samples.path.read_bytes()
        ):
            _require_same(read_samples(set_paths.samples), samples)
        tables.append(read_variants(set_paths.variants))
        _require_match(
            set_paths, Files([(set_paths.genotypes, len(tables[-1]))], samples, tables[-1], [])
        )

    def place(k: int) -> Any:
        chromosome, position = tables[k].first_place()
        return chromosome_order(chromosome), position

    order = sorted(range(len(sets)), key=place)
    paths = [(sets[k].genotypes, len(tables[k])) for k in order]
    return Files(paths, samples, VariantTable.of([tables[k].fields for k in order]), stamps)


def _require_same(other: Table, first: Table) -> None:
    advice = "sets must have the same samples, in the same order"
    roles = [role for role in first.ids.columns() if role in other.ids.columns()]
    for k, (found, wanted) in enumerate(
        zip(other.ids.keys(roles), first.ids.keys(roles), strict=False)
    ):
        if found != wanted:
            raise ValueError(
                f"{other.path}, line {other.lines[k]}, has the sample {quoted(' '.join(found))}, "
                f"where {first.path} has {quoted(' '.join(wanted))}; {advice}"
            )
    if len(other.ids) != len(first.ids):
        counts = f"{len(other.ids)} samples, and {first.path} has {len(first.ids)}"
        raise ValueError(f"{other.path} has {counts}; {advice}")


def _require_match(paths: Paths, files: Files) -> None:
    n = len(files.samples.ids)
    p = len(files.variants)
    counts = f"the {n} samples of {paths.samples.name} and {p} variants of {paths.variants.name}"
    try:
        # The last variant is the first to be lost from a file that is cut short.
        files.summary(np.zeros(1, np.uintp), np.array([p - 1], np.uintp), None, 1, False)
    except ValueError as error:
        raise ValueError(str(error).replace(f"{n} samples and {p} variants", counts)) from None
    if paths.genotypes.suffix == ".bed" and (which := _misfit(paths.genotypes, n, p)):
        raise ValueError(f"{paths.genotypes} holds {which} samples than {counts} call for")


def _misfit(bed: Path, n: int, p: int) -> str | None:
    """Up to four counts of samples give one size, so the codes of the last bytes must tell."""
    stride = (n + 3) // 4
    last = bytearray()
    with bed.open("rb", buffering=0) as file:
        for j in range(0, p, -(-p // LAST_BYTES)):
            file.seek(2 + stride * (j + 1))
            last += file.read(1)
    codes = np.array(last)[:, None] >> np.arange(0, 8, 2) & 3
    used = (n - 1) % 4 + 1
    if np.ptp(codes[:, used:], axis=0).any():
        return "more"
    has_fewer = used > 1 and not codes[:, used - 1].any() and np.count_nonzero(codes[:, 0]) > 40
    return "fewer" if has_fewer else None
