"""The files of one or more PLINK sets, each checked against the others."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.calling import call
from ..._base.types import Floats, Genotypes
from .finding import Paths, find_sets
from .listings import read_samples, read_variants
from .pgen import Reader
from .tables import Table
from .variants import chromosome_order, position_of

Positions = NDArray[np.uintp]
# So many variants' last bytes are looked at.
LAST_BYTES = 200


@dataclass(frozen=True, eq=False)
class Files:
    # Each .bed or .pgen file, with its number of variants.
    paths: list[tuple[Path, int]]
    samples: Table
    # A row for each: chromosome, name, position and two alleles.
    variants: NDArray[Any]

    def genotypes(self, samples: Positions, variants: Positions) -> Genotypes:
        """Each use opens the files anew, so one that has changed is noticed."""
        n, read = len(self.samples.ids), None
        if self.paths[0][0].suffix == ".pgen":
            ends = np.cumsum([count for _, count in self.paths])
            alleles = np.split(self.variants[:, 3], ends[:-1])
            read = Reader([(own[0], alleles[k]) for k, own in enumerate(self.paths)], n)
        return Genotypes(self.paths, n, read, samples, variants)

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
    samples, tables = read_samples(sets[0].samples), []
    for own in sets:
        if own.samples != samples.path and own.samples.read_bytes() != samples.path.read_bytes():
            _require_same(read_samples(own.samples), samples)
        tables.append(read_variants(own.variants))
        _require_match(own, Files([(own.genotypes, len(tables[-1]))], samples, tables[-1]))

    def place(k: int) -> Any:
        return chromosome_order(tables[k][0, 0]), position_of(tables[k][0, 2]) or 0

    order = sorted(range(len(sets)), key=place)
    paths = [(sets[k].genotypes, len(tables[k])) for k in order]
    return Files(paths, samples, np.concatenate([tables[k] for k in order]))


def _require_same(own: Table, first: Table) -> None:
    count = min(len(own.ids), len(first.ids))
    advice = "sets must have the same samples, in the same order"
    for k in np.flatnonzero((own.ids[:count] != first.ids[:count]).any(axis=1))[:1]:
        raise ValueError(
            f"{own.path}, line {own.lines[k]}, has the sample {' '.join(own.ids[k])!r}, where "
            f"{first.path} has {' '.join(first.ids[k])!r}; {advice}"
        )
    if len(own.ids) != len(first.ids):
        counts = f"{len(own.ids)} samples, and {first.path} has {len(first.ids)}"
        raise ValueError(f"{own.path} has {counts}; {advice}")


def _require_match(paths: Paths, files: Files) -> None:
    n, p = len(files.samples.ids), len(files.variants)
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
    stride, last = (n + 3) // 4, bytearray()
    with bed.open("rb", buffering=0) as file:
        for j in range(0, p, -(-p // LAST_BYTES)):
            file.seek(2 + stride * (j + 1))
            last += file.read(1)
    codes, used = np.array(last)[:, None] >> np.arange(0, 8, 2) & 3, (n - 1) % 4 + 1
    if np.ptp(codes[:, used:], axis=0).any():
        return "more"
    has_fewer = used > 1 and not codes[:, used - 1].any() and np.count_nonzero(codes[:, 0]) > 40
    return "fewer" if has_fewer else None
