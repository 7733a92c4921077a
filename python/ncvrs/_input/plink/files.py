"""The three files of a PLINK set, each checked against the others."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAGIC = b"\x6c\x1b"
CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
POSITION_HEADERS = ("BP", "POS", "POSITION")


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
    rows: list[list[str]] = []
    for number, line in enumerate(_read_text(path).split("\n"), 1):
        if not line or line.isspace():
            continue
        if len(fields := _fields(line)) != 6 or not all(fields):
            raise ValueError(
                f"{path}, line {number}, must have 6 fields parted by spaces or tabs, "
                f"but is {line[:80]!r}"
            )
        if not rows and (fields[1].upper() == "IID" or fields[3].upper() in POSITION_HEADERS):
            raise ValueError(f"{path}, line {number}, is a header, which this format does not have")
        rows.append(fields)
    if not rows:
        raise ValueError(f"{path} is empty")
    return np.array(rows, dtype=object)


def _read_text(path: Path) -> str:
    """With every line ended by a line feed."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {number}, is not UTF-8 text; save it as that") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined keep their byte order marks, and the marks with which DOS ends them.
    text = text.replace("\ufeff", "").replace("\n\x1a", "\n").removesuffix("\x1a")
    # UTF-16 and UTF-32 pass for UTF-8, but for their NULs.
    if found := CONTROL.search(text):
        number = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"{path}, line {number}, holds the control character {found[0]!r}; "
            "it is damaged, or must be saved as UTF-8 text"
        )
    return text


def _fields(line: str) -> list[str]:
    """Seven at most, however long the line."""
    fields = line.split(None, 6)
    # Names may hold spaces where tabs part them, and then an empty field must not shift the rest.
    if line.count("\t") == 5:
        fields = [field.strip() for field in line.split("\t")]
    elif len(fields) > 6:
        fields = [field.strip() for field in line.strip().split("\t", 6)]
    # Commas with a space after each would otherwise end up in the names.
    if fields[0].endswith((",", ";")) and all(own.endswith((",", ";")) for own in fields[:-1]):
        return [line]
    if '"' in line:  # as R's write.table leaves them
        return [own[1:-1] if own[1:] and own[0] == own[-1] == '"' else own for own in fields]
    return fields
