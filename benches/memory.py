"""Measures how much memory a fit needs beyond its data, and how that grows. Linux only."""

import multiprocessing
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scaling
import workloads
from ncvrs import fit  # loaded here, so that its import is not measured


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e6


def measure(folder: Path, options: dict[str, Any]) -> float:
    X, y = np.load(folder / "X.npy"), np.load(folder / "y.npy")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    fit(X, y, **options)
    return megabytes("VmHWM") - before


def extra_at_peak(X: np.ndarray, y: np.ndarray, **options: Any) -> float:
    # A process that has freed memory reuses it unseen, so each fit gets a new one.
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X)
        np.save(Path(folder, "y.npy"), y)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(measure, (Path(folder), options))


def main() -> None:
    print("| X | size of X, MB | extra at peak, MB | share |\n|---|--:|--:|--:|")
    work = workloads.make("linear-wide")
    for order, dtype in (("C", "float64"), ("F", "float64"), ("C", "float32")):
        X = np.asarray(work.X, dtype, order)
        size, extra = X.nbytes / 1e6, extra_at_peak(X, work.y)
        print(f"| {dtype}, {order} order | {size:.0f} | {extra:.1f} | {extra / size:.0%} |")

    print("\n| family | from | to | MB | MB | growth |\n|---|--:|--:|--:|--:|--:|")
    for family, *shapes in scaling.CASES:
        small, large = (
            extra_at_peak(
                *scaling.make(family, *shape), family=family, max_features=scaling.FEATURES
            )
            for shape in shapes
        )
        sizes = scaling.cells(shapes)
        print(f"| {family} | {sizes} | {small:.1f} | {large:.1f} | {large / small:.1f} |")


if __name__ == "__main__":
    main()
