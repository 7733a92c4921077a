"""Times paths, or cross-validations, beside whichever peers are installed.

The solvers take turns, so that a busy machine slows them all. Each one's violation is measured by
the same independent code.
"""

import os

# Before NumPy starts its own threads; R inherits it.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import argparse
import warnings
from pathlib import Path

import chart
import numpy as np
import workloads
from solvers import SOLVERS, Run, gamma, is_installed
from support import certify
from tables import (
    ABSENT,
    CELL_LEGEND,
    Cell,
    print_header,
    print_ratio_table,
    print_row,
    print_skipped,
)
from workloads import Workload

OTHERS = ("skglm", "pycasso", "adelie")
CV = ("CV", "cv.ncvreg", "CV, two threads", "CV, two processes")
# Each is the first's time over the second's.
RATIOS = [
    *(("ncvreg", "MCP"), ("glmnet", "lasso"), ("glmnet", "MCP"), ("fastest other", "MCP")),
    *(("SCAD", "MCP"), ("MCP with λ*", "MCP"), ("cv.ncvreg", "CV"), ("CV", "CV, two threads")),
    ("CV, two processes", "CV, two threads"),
]
# A solver stops taking turns once it has had this many seconds.
ENOUGH = 4


def measure(work: Workload, name: str, runs: list[Run]) -> Cell:
    (_, intercept, coef), (_, _, penalty, rescale) = runs[0], SOLVERS[name]
    options = {"family": work.family, "penalty": penalty, "rescale": rescale}
    path = work.lambdas[: len(coef)], coef, intercept
    violation = certify.violation(work.X, work.y, *path, gamma=gamma(work, penalty), **options)
    return Cell(float(np.median([run.seconds for run in runs])), violation.max(), len(coef))


def race(work: Workload, names: list[str], repeats: int) -> dict[str, Cell]:
    runs: dict[str, list[Run]] = {name: [] for name in names}
    spent = set()
    for name in names * repeats:
        if name not in spent:
            run = SOLVERS[name].run(work)
            runs[name] += [run] if run else []
            if not run or sum(run.seconds for run in runs[name]) > ENOUGH:
                spent.add(name)
    cells = {name: measure(work, name, timed) for name, timed in runs.items() if timed}
    if others := [cells[name] for name in OTHERS if name in cells and cells[name].count >= 80]:
        cells["fastest other"] = min(others)
    return cells


def print_ratios(results: dict[str, dict[str, Cell]]) -> None:
    def ratio(cells: dict[str, Cell], a: str, b: str) -> float:
        return cells[a].seconds / cells[b].seconds if a in cells and b in cells else np.nan

    table = np.array([[ratio(cells, *pair) for pair in RATIOS] for cells in results.values()])
    shown = ~np.isnan(table).all(axis=0)
    print()
    titles = np.array([" / ".join(pair) for pair in RATIOS])[shown]
    print_ratio_table(["workload", *titles], zip(results, table[:, shown], strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    others = f"also {', '.join(workloads.CHECKS)}"
    parser.add_argument("names", nargs="*", default=workloads.NAMES, help=others)
    parser.add_argument("--cv", action="store_true", help="race 10-fold cross-validations")
    parser.add_argument("--only", nargs="+", choices=SOLVERS, help="these solvers alone")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--chart", type=Path, help="a picture to write")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the table shows each path's violation and length

    wanted = arguments.only or [name for name in SOLVERS if (name in CV) == arguments.cv]
    names = [name for name in wanted if is_installed(SOLVERS[name].package)]
    if absent := [name for name in wanted if name not in names]:
        print(f"Not installed: {', '.join(absent)}.\n")
    print(f"{CELL_LEGEND}\n")
    print_header("workload", *names)
    results = {}
    for workload in arguments.names:
        try:
            work = workloads.make(workload, arguments.seed)
        except FileNotFoundError as error:
            print_skipped(workload, error)
            continue
        results[workload] = race(work, names, arguments.repeats)
        print_row(workload, *(results[workload].get(name, ABSENT) for name in names))
    if results:
        print_ratios(results)
    if arguments.chart:
        whole = {
            workload: {name: cell.seconds for name, cell in cells.items() if cell.count >= 80}
            for workload, cells in results.items()
        }
        chart.draw(whole, arguments.chart)


if __name__ == "__main__":
    main()
