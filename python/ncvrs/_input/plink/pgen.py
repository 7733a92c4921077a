"""Dosages from .pgen files, through pgenlib."""

from __future__ import annotations

import os
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Reader:
    """What the extension calls, from any of its threads. It counts the ALT allele."""

    def __init__(self, files: list[tuple[Path, NDArray[Any]]], n_samples: int) -> None:
        """Each file comes with its variants' ALT alleles."""
        self.paths, self.n_samples = [path for path, _ in files], n_samples
        self.starts = np.cumsum([0, *(len(alleles) for _, alleles in files)])
        self.readers = [_open(path, alleles, n_samples) for path, alleles in files]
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
                    number = variant - self.starts[k] + 1
                    problem = f"its variant number {number} cannot be read ({error})"
                    raise ValueError(f"{self.paths[k]} is damaged: {problem}") from None
        if not (rows.max(initial=0) <= 2):
            raise ValueError(f"{self.paths[files[0]]} is damaged: it has a dosage above 2")
        return rows


def _open(path: Path, alleles: NDArray[Any], n_samples: int) -> Any:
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
    counts = [2 + own.count(",") for own in alleles.tolist()]
    offsets = np.cumsum([0, *counts], dtype=np.uintp) if max(counts) > 2 else None
    try:
        return pgenlib.PgenReader(os.fsencode(path), n_samples, len(alleles), None, offsets)
    except RuntimeError as error:
        sizes = f"{n_samples} samples and {len(alleles)} variants"
        cause = " ".join(" ".join(map(os.fsdecode, error.args)).split())
        raise ValueError(f"{path} is damaged, or does not have {sizes}: {cause}") from None
