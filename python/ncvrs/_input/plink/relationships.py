"""The files of ``plink2 --make-rel``, in any of their shapes, as text or binary."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from .ids import ROLES, Ids, id_role
from .text import lines_of, read_blocks, read_lines

# The endings of the values' file, each with that of the IDs'. The last is of --make-grm-bin.
ENDINGS = {".rel": ".rel.id", ".rel.bin": ".rel.id", ".rel.zst": ".rel.id", ".grm.bin": ".grm.id"}


@dataclass(frozen=True, eq=False)
class RelationshipFile:
    path: Path
    ids: Ids

    @classmethod
    def find(cls, given: str | os.PathLike[str]) -> RelationshipFile:
        """From either file's name, or from what they share."""
        name = os.path.expanduser(os.fspath(given))
        known = (ending for ending in (*ENDINGS, *ENDINGS.values()) if name.endswith(ending))
        ending = next(known, "")
        stem = name.removesuffix(ending)
        for of_values, of_ids in ENDINGS.items():
            path = Path(stem + of_values)
            if ending in ("", of_values, of_ids) and path.is_file():
                return cls(path, _read_ids(Path(stem + of_ids)))
        raise FileNotFoundError(
            f'kinship must be "auto", a matrix, or the files of plink2 --make-rel, but there is '
            f"no {name if ending in ENDINGS else stem + '.rel'}"
        )

    def read(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        """Only these samples are ever held, so the file may have far more."""
        wanted = np.union1d(rows, columns)
        matrix = np.zeros((len(wanted), len(wanted)))
        lines = self._binary_rows if self.path.suffix == ".bin" else self._text_rows
        for k, values in enumerate(lines(wanted)):
            count = np.searchsorted(wanted, len(values))
            matrix[k, :count] = values[wanted[:count]]
        # A triangle, and the shape "square0", leave the upper part to be filled.
        if not any(row[k + 1 :].any() for k, row in enumerate(matrix)):
            for k, row in enumerate(matrix):
                matrix[:k, k] = row[:k]
        if np.array_equal(rows, wanted) and np.array_equal(columns, wanted):
            return matrix
        return matrix[np.ix_(np.searchsorted(wanted, rows), np.searchsorted(wanted, columns))]

    def _binary_rows(self, wanted: NDArray[np.intp]) -> Iterator[NDArray[np.floating]]:
        n, size = len(self.ids), self.path.stat().st_size
        for count, width in ((c, w) for c in (n * n, math.comb(n + 1, 2)) for w in (8, 4)):
            if count * width == size:
                break
        else:
            raise ValueError(f"{self.path} has {size} bytes, which is no matrix of {n} samples")
        with self.path.open("rb") as file:
            for row in wanted.tolist():
                start, length = (row * n, n) if count == n * n else (math.comb(row + 1, 2), row + 1)
                file.seek(start * width)
                yield np.frombuffer(file.read(length * width), f"<f{width}")

    def _text_rows(self, wanted: NDArray[np.intp]) -> Iterator[Floats]:
        n, kept, count = len(self.ids), set(wanted.tolist()), 0
        for number, line in (line for block in read_blocks(self.path) for line in lines_of(*block)):
            if count in kept:
                try:
                    values = np.array(line.split(), float)
                except ValueError as error:
                    raise ValueError(f"{self.path}, line {number}: {error}") from None
                if len(values) not in (count + 1, n):
                    raise ValueError(
                        f"{self.path} has {len(values)} values in line {number}, which is no row "
                        f"of a matrix of {n} samples"
                    )
                yield values
            count += 1
        if count != n:
            raise ValueError(f"{self.path} has {count} rows, but its .id file has {n} samples")


def _read_ids(path: Path) -> Ids:
    lines = [(number, line.split()) for number, line in read_lines(path)]
    first = lines[0][1]
    has_header = first[0].startswith("#") and all(map(id_role, first))
    plain = ("IID",) if len(first) == 1 else ROLES[: len(first)]
    roles = [str(id_role(name)) for name in first] if has_header else plain
    for number, fields in lines:
        if len(fields) != len(roles):
            raise ValueError(f"{path} has {len(fields)} IDs in line {number}, not {len(roles)}")
    if len(lines) == has_header:
        raise ValueError(f"{path} has no sample")
    table = np.array([fields for _, fields in lines[has_header:]], object)
    return Ids(dict(zip(roles, table.T, strict=True)))
