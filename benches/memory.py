"""Measures how much memory a fit needs beyond its data, on linear-wide. Linux only."""

import multiprocessing
import re
import tempfile
from pathlib import Path

import ncvrs
import numpy as np
import workloads


def megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e6


def main() -> None:
    print("| X | size of X, MB | extra at peak, MB | share |\n|---|--:|--:|--:|")
    # A process that has freed memory reuses it unseen, so each fit gets a new one.
    with tempfile.TemporaryDirectory() as folder:
        work = workloads.make("linear-wide")
        np.save(Path(folder, "y.npy"), work.y)
        for order, dtype in (("C", "float64"), ("F", "float64"), ("C", "float32")):
            np.save(Path(folder, "X.npy"), np.asarray(work.X, dtype, order))
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                size, extra = pool.apply(measure, (Path(folder),))
            print(f"| {dtype}, {order} order | {size:.0f} | {extra:.1f} | {extra / size:.0%} |")


def measure(folder: Path) -> tuple[float, float]:
    X, y = np.load(folder / "X.npy"), np.load(folder / "y.npy")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    ncvrs.fit(X, y)
    return X.nbytes / 1e6, megabytes("VmHWM") - before


if __name__ == "__main__":
    main()
