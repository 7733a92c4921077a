"""Reruns the studies of Breheny and Huang (2011), and writes their tables and figures."""

import os

# Before NumPy starts its own threads: the replicates already fill the cores.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import io
import sys
import time
import warnings
from pathlib import Path

import matplotlib
import ncvrs

from . import applications, efficiency, illustrations, simulations, timing
from .lab import Lab, MissingData

STUDIES = {
    "shapes": illustrations.shapes,
    "diagnostic": illustrations.diagnostic,
    "timing": timing.study,
    "macular": applications.macular,
    "leukemia": applications.leukemia,
    "efficiency": efficiency.study,
    "genetic": simulations.genetic,
    "microarray": simulations.microarray,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m paper", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--data", type=Path, help="the folder with golub.npz and snp_mice.npz")
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="for the results")
    parser.add_argument("--quick", action="store_true", help="a few replicates, as a check")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows a pipe has no λ. The files keep it.
        sys.stdout.reconfigure(errors="backslashreplace")
    matplotlib.use("agg")
    # Among thousands of fits, some folds are bound to saturate.
    warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.studies or STUDIES:
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        try:
            report = STUDIES[name](Lab(name, arguments.data, arguments.out, arguments.quick))
        except MissingData as error:
            print(f"Skipped: {error}\n")
            continue
        (arguments.out / f"{name}.md").write_text(report + "\n", "utf-8")
        print(f"{report}\n\n({time.perf_counter() - start:.0f} s)\n", flush=True)
    print(f"The tables and figures are in {arguments.out}.")


main()
