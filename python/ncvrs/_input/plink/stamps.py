"""Noticing that a file has been rewritten, as plink --make-bed does when it reorders alleles."""

from __future__ import annotations

import os
import zlib
from dataclasses import dataclass
from pathlib import Path

# A file's time is coarse on some systems, and some programs put it back. So this many bytes are
# compared as well, at its start, in its middle and at its end.
SAMPLED_BYTES = 2**12


@dataclass(frozen=True)
class Stamp:
    path: Path
    size: int
    modified: int
    checksum: int

    @classmethod
    def of(cls, path: Path) -> Stamp:
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            checksum = 0
            for start in (0, status.st_size // 2, max(0, status.st_size - SAMPLED_BYTES)):
                file.seek(start)
                checksum = zlib.crc32(file.read(SAMPLED_BYTES), checksum)
        return cls(path, status.st_size, status.st_mtime_ns, checksum)

    def require_unchanged(self) -> None:
        """A file that has gone misleads nobody: if it is needed, its reader says so."""
        try:
            now = Stamp.of(self.path)
        except OSError:
            return
        if now != self:
            change = "truncated" if now.size < self.size else "rewritten"
            raise ValueError(
                f"{self.path} has been {change} since read_plink opened it, so its variants, "
                "alleles or samples may be others now; call read_plink again"
            )
