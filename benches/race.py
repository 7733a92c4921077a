"""Times MCP paths beside an installed ncvreg, on one thread and one grid.

The two take turns, so that a busy machine slows both. Each solver's violation is measured by
the same independent code.
"""

import os

# Before NumPy starts its own threads; R inherits it.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import ncvrs
import numpy as np
import workloads
from support import certify
from workloads import Workload


class Run(NamedTuple):
    seconds: float
    intercept: np.ndarray
    coef: np.ndarray


def run_ncvrs(work: Workload) -> Run:
    options = {"family": work.family, "gamma": work.gamma, "lambdas": work.lambdas}
    start = time.perf_counter()
    path = ncvrs.fit(work.X, work.y, convexity=False, n_jobs=1, **options)
    return Run(time.perf_counter() - start, path.intercept, path.coef)


def run_ncvreg(work: Workload) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("X", work.X.T), ("y", work.y.T), ("lambdas", work.lambdas)):
            Path(folder, name).write_bytes(values.tobytes())
        script = Path(__file__).with_name("ncvreg.R")
        subprocess.run(["Rscript", script, folder, work.family, repr(work.gamma)], check=True)
        result = np.fromfile(Path(folder, "result"))
    path = result[1:].reshape(-1, work.X.shape[1] + 1)
    return Run(result[0], path[:, 0], path[:, 1:])


def has_ncvreg() -> bool:
    command = ["Rscript", "-e", "library(ncvreg)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def describe(work: Workload, runs: list[Run]) -> tuple[float, str]:
    """The median time, and the table's cells for one solver."""
    seconds, (_, intercept, coef) = float(np.median([run.seconds for run in runs])), runs[0]
    lambdas, options = work.lambdas[: len(coef)], {"family": work.family, "gamma": work.gamma}
    violation = certify.violation(work.X, work.y, lambdas, coef, intercept, **options).max()
    return seconds, f"{1000 * seconds:.1f} | {violation:.0e} | {len(coef)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=workloads.NAMES, metavar="workload")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)  # the table shows each path's length

    solvers: dict[str, Callable[[Workload], Run]] = {"ncvrs": run_ncvrs}
    if has_ncvreg():
        solvers["ncvreg"] = run_ncvreg
    else:
        print("ncvreg is not installed in R, so ncvrs runs alone.\n")
    header = ["workload", *(f"{name} ms | violation | λs" for name in solvers)]
    header = " | ".join(header + ["ratio"] * (len(solvers) > 1))
    print(f"| {header} |\n|---|{'--:|' * header.count('|')}")

    ratios = []
    for name in arguments.names:
        try:
            work = workloads.make(name, arguments.seed)
        except FileNotFoundError as error:
            print(f"| {name} | skipped: no {Path(error.filename).name} |")
            continue
        turns = [[solve(work) for solve in solvers.values()] for _ in range(arguments.repeats)]
        times, cells = zip(
            *(describe(work, list(runs)) for runs in zip(*turns, strict=True)), strict=True
        )
        if len(times) > 1:
            ratios.append(times[1] / times[0])
            cells += (f"{ratios[-1]:.1f}",)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    if ratios:
        print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.1f}")


if __name__ == "__main__":
    main()
