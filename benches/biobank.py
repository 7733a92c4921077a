"""A polygenic trait of ../shared/check/biobank.py: time, memory and R² on new samples. Linux only.

Each fit runs on one thread, in a process of its own. `--large` writes 10 GB to the folder.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import multiprocessing
import runpy
import subprocess
import tempfile
import time
from pathlib import Path

import ncvrs
import numpy as np
from memory import megabytes
from support import datasets
from tables import print_header, print_row

FOLDS = 5
# In the large study, the share of samples that validate, and the share that are cases.
VALIDATING, CASES = 0.1, 0.3


def simulate(prefix: Path, n: int, p: int) -> None:
    if not prefix.with_suffix(".npy").exists():
        write = runpy.run_path(str(datasets.SHARED / "check" / "biobank.py"))["write"]
        np.save(prefix.with_suffix(".npy"), write(prefix, n, p))


def report(name: str, seconds: float, size: int, peak: str, predicted: object, y: object) -> None:
    print_row(name, f"{seconds:.1f}", size, f"{np.corrcoef(predicted, y)[0, 1] ** 2:.3f}", peak)


def ours(prefix: Path, n: int, penalty: str, family: str, has_folds: bool) -> None:
    y, start = np.load(prefix.with_suffix(".npy")), time.perf_counter()
    y = 1.0 * (y > np.quantile(y, 1 - CASES)) if family == "binomial" else y
    folds = FOLDS if has_folds else [tuple(np.split(np.arange(n), [round((1 - VALIDATING) * n)]))]
    study = ncvrs.read_plink(prefix)
    cv = ncvrs.select(study[:n], y[:n], penalty=penalty, family=family, folds=folds, n_jobs=1)
    seconds, peak = time.perf_counter() - start, megabytes("VmHWM")
    name = (
        f"{family} {penalty}, to {cv.path.n_nonzero[-1]} (violation {cv.path.violation.max():.0e})"
    )
    report(name, seconds, len(cv.best.support), f"{peak:.0f}", cv.best.predict(study[n:]), y[n:])


def bigstatsr(prefix: Path, n: int) -> None:
    y, script = np.load(prefix.with_suffix(".npy")), Path(__file__).with_suffix(".R")
    with tempfile.TemporaryDirectory() as folder:
        y.tofile(Path(folder, "y"))
        subprocess.run(["Rscript", script, prefix, folder, str(n), str(FOLDS)], check=True)
        seconds, size, *predicted = np.fromfile(Path(folder, "result"))
    report("bigstatsr", seconds, int(size), "", predicted, y[n:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="200,000 × 200,000")
    parser.add_argument("--peer", action="store_true", help="also bigstatsr, which needs bigsnpr")
    parser.add_argument("--folder", type=Path, help="keeps the genotypes for another run")
    given = parser.parse_args()
    n, p = (200_000, 200_000) if given.large else (20_000, 50_000)
    models = [("lasso", "gaussian"), ("lasso", "binomial") if given.large else ("mcp", "gaussian")]
    with tempfile.TemporaryDirectory() as scratch:
        simulate(prefix := (given.folder or Path(scratch)) / f"biobank-{n}", n, p)
        print_header("fit", "seconds", "variants", "R²", "peak MB")
        for model in models:
            arguments = prefix, n, *model, not given.large
            child = multiprocessing.get_context("spawn").Process(target=ours, args=arguments)
            child.start()
            child.join()
        if given.peer:
            bigstatsr(prefix, n)


if __name__ == "__main__":
    main()
