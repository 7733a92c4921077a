"""Measures how much memory a fit needs beyond its data, and how that grows. Linux only."""

import multiprocessing
import pickle
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scaling
import workloads
from ncvrs import fit  # loaded here, so that its import is not measured
from tables import print_header, print_row


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e6


def reset_peak() -> None:
    """Makes VmHWM start again from what the process holds now."""
    Path("/proc/self/clear_refs").write_text("5")


def measure(file: Path, call: Callable[..., Any], options: dict[str, Any]) -> float:
    with file.open("rb") as stream:
        X, y = pickle.load(stream)
    warnings.simplefilter("ignore")
    reset_peak()
    before = megabytes("VmRSS")
    result = call(X, y, **options)
    peak = megabytes("VmHWM") - before
    return peak - (result.predictions.nbytes / 1e6 if hasattr(result, "predictions") else 0)


def extra_at_peak(
    X: np.ndarray, y: np.ndarray, call: Callable[..., Any] = fit, **options: Any
) -> float:
    """In MB, beyond the data and any predictions that are returned."""
    # A process that has freed memory reuses it unseen, so each fit gets a new one.
    with tempfile.TemporaryDirectory() as folder:
        with (file := Path(folder, "data")).open("wb") as stream:
            pickle.dump((X, y), stream, protocol=5)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(measure, (file, call, options))


def main() -> None:
    print_header("X", "size of X, MB", "extra at peak, MB", "share")
    work = workloads.make("linear-wide")
    for order, dtype in (("C", "float64"), ("F", "float64"), ("C", "float32")):
        X = np.asarray(work.X, dtype, order)
        size, extra = X.nbytes / 1e6, extra_at_peak(X, work.y)
        print_row(f"{dtype}, {order} order", f"{size:.0f}", f"{extra:.1f}", f"{extra / size:.0%}")

    print()
    print_header("family", "from", "to", "MB", "MB", "growth")
    for family, *shapes in scaling.CASES:
        small, large = (
            extra_at_peak(
                *scaling.make(family, *shape), family=family, max_features=scaling.FEATURES
            )
            for shape in shapes
        )
        sizes = scaling.cells(shapes)
        print_row(family, *sizes, f"{small:.1f}", f"{large:.1f}", f"{large / small:.1f}")


if __name__ == "__main__":
    main()
