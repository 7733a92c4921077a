"""Time and memory to open a PLINK set of a million variants, and to score it. Linux only."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import ncvrs
import numpy as np
from memory import megabytes
from tables import print_header, print_row

SAMPLES, VARIANTS = 8, 1_000_000


def write(prefix: Path, ending: str) -> None:
    """A .bed file is also a valid .pgen file."""
    rng = np.random.default_rng(0)
    calls = rng.choice([0, 2, 3], (VARIANTS * SAMPLES // 4, 4)) << np.arange(0, 8, 2)
    prefix.with_suffix(ending).write_bytes(
        b"\x6c\x1b\x01" + calls.sum(axis=1).astype("u1").tobytes()
    )
    prefix.with_suffix(".fam").write_text("".join(f"f{i} s{i} 0 0 1 -9\n" for i in range(SAMPLES)))
    places = ((1 + j * 22 // VARIANTS, f"rs{7 * j + 10**6}", 200 * j) for j in range(VARIANTS))
    if ending == ".bed":
        lines = (f"{chromosome}\t{name}\t0\t{at}\tA\tG\n" for chromosome, name, at in places)
        prefix.with_suffix(".bim").write_text("".join(lines))
    else:
        lines = (f"{chromosome}\t{at}\t{name}\tG\tA\tPR\n" for chromosome, name, at in places)
        prefix.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\tINFO\n" + "".join(lines))


def measure(file: Path) -> list[float]:
    """Seconds and the process's peak: once it is open, and once a small model has scored it."""
    start = time.perf_counter()
    X = ncvrs.read_plink(file)
    opened = [time.perf_counter() - start, megabytes("VmHWM")]
    few = ncvrs.read_plink(file, variants=np.arange(VARIANTS) % 10_000 == 1)
    model = ncvrs.fit(few, np.arange(SAMPLES), penalty="lasso")[-1]
    del few
    start = time.perf_counter()
    model.polygenic_score(X)
    return [*opened, time.perf_counter() - start, megabytes("VmHWM")]


def main() -> None:
    print_header("set", "seconds to open", "peak MB", "seconds to score", "peak MB")
    for ending in (".bed", ".pgen"):
        with tempfile.TemporaryDirectory() as folder:
            write(prefix := Path(folder, "set"), ending)
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                figures = pool.apply(measure, (prefix.with_suffix(ending),))
        print_row(ending, *(f"{figure:.3g}" for figure in figures))


if __name__ == "__main__":
    main()
