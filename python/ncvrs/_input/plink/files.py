"""The three files of a PLINK set, each checked against the others."""

from __future__ import annotations

import codecs
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAGIC = b"\x6c\x1b"


@dataclass(frozen=True, eq=False)
class Files:
    bed: Path
    # A row for each line: family and individual; chromosome, name, position and two alleles.
    samples: NDArray[Any]
    variants: NDArray[Any]

    @property
    def stride(self) -> int:
        """The bytes that each variant takes."""
        return (len(self.samples) + 3) // 4

    def map(self) -> NDArray[np.uint8]:
        """The genotypes. Each call maps them anew, so a file that has changed is noticed."""
        with self.bed.open("rb") as file:
            header, size = file.read(3), os.fstat(file.fileno()).st_size
            if header[:2] != MAGIC:
                raise ValueError(
                    f"{self.bed} is no PLINK .bed file: it lacks the magic bytes 6c 1b"
                )
            if header[2:] > b"\x01" or header[2:] == b"\x00":
                raise ValueError(
                    f"{self.bed} is not stored by variant (its third byte is {header[2]}, not 1); "
                    "rewrite it with plink --make-bed"
                )
            if size != (needed := 3 + self.stride * len(self.variants)):
                raise ValueError(
                    f"{self.bed} has {size} bytes, but {self._counts()} need {needed}; "
                    "it is truncated, or the three files do not belong together"
                )
            return np.asarray(np.memmap(file, np.uint8, "r", offset=3))

    def require_last_byte_fits(self) -> None:
        """Up to four counts of samples give one size, so the last byte's codes must tell."""
        rows = self.map().reshape(-1, self.stride)
        rows = rows[:: -(-len(rows) // 200)]
        codes, used = rows[:, -1:] >> np.arange(0, 8, 2) & 3, (len(self.samples) - 1) % 4 + 1
        has_more = np.ptp(codes[:, used:], axis=0).any()
        has_fewer = used > 1 and not codes[:, used - 1].any() and np.count_nonzero(codes[:, 0]) > 40
        if has_more or has_fewer:
            which = "more" if has_more else "fewer"
            raise ValueError(f"{self.bed} holds {which} samples than {self._counts()} call for")

    def _counts(self) -> str:
        fam, bim = (self.bed.with_suffix(ending).name for ending in (".fam", ".bim"))
        return (
            f"the {len(self.samples)} samples of {fam} and {len(self.variants)} variants of {bim}"
        )


def open_files(prefix: Any) -> Files:
    if not isinstance(prefix, str | os.PathLike):
        raise TypeError(f"prefix must be a path, not {prefix!r}")
    stem = Path(prefix).expanduser().absolute()
    if stem.suffix in (".bed", ".bim", ".fam") and not Path(f"{stem}.bed").exists():
        stem = stem.with_suffix("")
    bed, bim, fam = (Path(f"{stem}.{ending}") for ending in ("bed", "bim", "fam"))
    for path in (bed, bim, fam):
        if not path.is_file():
            raise FileNotFoundError(f"{path} is missing; a PLINK set has a .bed, a .bim and a .fam")
    files = Files(bed, _read_table(fam)[:, :2], _read_table(bim)[:, [0, 1, 3, 4, 5]])
    files.require_last_byte_fits()
    return files


def _read_table(path: Path) -> NDArray[Any]:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {number}, is not UTF-8 text; save it as that") from None
    rows: list[list[str]] = []
    for number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        if not (fields := line.split()):
            continue
        if len(fields) > 6:  # names may hold spaces where tabs part them
            fields = [field.strip() for field in line.strip().split("\t")]
        if len(fields) != 6:
            raise ValueError(f"{path}, line {number}, must have 6 fields, but is {line[:80]!r}")
        is_header = fields[1].upper() == "IID" or fields[3].upper() in ("BP", "POS", "POSITION")
        if is_header and not rows:
            raise ValueError(f"{path}, line {number}, is a header, which this format does not have")
        rows.append(fields)
    if not rows:
        raise ValueError(f"{path} is empty")
    return np.array(rows, dtype=object)
