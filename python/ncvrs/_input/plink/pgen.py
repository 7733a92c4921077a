"""Dosages from .pgen files, through pgenlib."""

from __future__ import annotations

import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .stamps import Stamp


class Reader:
    """What the extension calls, from any of its threads. It counts the ALT allele."""

    def __init__(
        self, files: list[tuple[Path, int]], n_samples: int, alts: NDArray[Any] | None
    ) -> None:
        """Each file has its number of variants. Their ALT alleles are needed if any has several."""
        self.paths = [path for path, _ in files]
        self.n_samples = n_samples
        self.starts = np.cumsum([0, *(count for _, count in files)])
        self.readers = [
            _open(path, count, n_samples, None if alts is None else alts[start : start + count])
            for (path, count), start in zip(files, self.starts, strict=False)
        ]
        self.stamps = [*map(Stamp.of, self.paths)]
        self.lock = threading.Lock()

    def __call__(self, variants: NDArray[np.uintp]) -> NDArray[np.float32]:
        """A row for each variant, with -9 for a missing call."""
        rows = np.empty((len(variants), self.n_samples), np.float32)
        files = np.searchsorted(self.starts, variants, "right") - 1
        with self.lock:
            for row, variant, k in zip(rows, variants.tolist(), files.tolist(), strict=True):
                try:
                    self.readers[k].read_dosages(variant - self.starts[k], row)
                except RuntimeError as error:
                    self.stamps[k].require_unchanged()
                    number = variant - self.starts[k] + 1
                    problem = f"its variant number {number} cannot be read ({error})"
                    raise ValueError(f"{self.paths[k]} is damaged: {problem}") from None
        for k in set(files.tolist()):
            self.stamps[k].require_unchanged()
        if not (rows.max(initial=0) <= 2):
            raise ValueError(f"{self.paths[files[0]]} is damaged: it has a dosage above 2")
        return rows


def _open(path: Path, count: int, n_samples: int, alts: NDArray[Any] | None) -> Any:
    try:
        import pgenlib
    except ImportError as error:
        if sys.platform == "win32":
            raise ImportError(
                ".pgen files need pgenlib, which has no wheel for Windows, so the 'pgen' extra "
                "leaves it out there; convert them to hard calls with plink2 --make-bed"
            ) from error
        raise ImportError(
            ".pgen files need pgenlib, which the 'pgen' extra of ncvrs installs: run "
            'pip install ".[pgen]" in its folder, or pip install pgenlib'
        ) from error
    offsets = None
    if alts is not None:
        offsets = np.cumsum([0, *(2 + alleles.count(",") for alleles in alts)], dtype=np.uintp)
    try:
        return pgenlib.PgenReader(os.fsencode(path), n_samples, count, None, offsets)
    except RuntimeError as error:
        sizes = f"{n_samples} samples and {count} variants"
        cause = " ".join(" ".join(map(os.fsdecode, error.args)).split())
        raise ValueError(f"{path} is damaged, or does not have {sizes}: {cause}") from None
