"""Measures the everyday calls' peak memory, and what a second thread gives. Linux only."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import multiprocessing
import time
import warnings
from typing import Any

import everyday
import ncvrs
import numpy as np
import pandas as pd
from everyday import Problem
from memory import extra_at_peak
from scipy import sparse
from tables import print_header, print_row

CALLS = {
    "select": (ncvrs.select, {}),
    "select, auto": (ncvrs.select, {"penalty": "auto"}),
    "cross_validate": (ncvrs.cross_validate, {}),
}
TURNS = 3


def megabytes_of(X: Any) -> float:
    if isinstance(X, pd.DataFrame):
        return float(X.memory_usage().sum() / 1e6)
    return (X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes) / 1e6


def seconds(problem: Problem, threads: int) -> float:
    start = time.perf_counter()
    ncvrs.select(problem.X, problem.y, family=problem.family, n_jobs=threads)
    return time.perf_counter() - start


def speedups(problem: Problem) -> tuple[float, float]:
    """Over one thread: that of two, and that of two processes, which is all that the cores give."""
    context = multiprocessing.get_context("fork")
    barrier, theirs = context.Barrier(2), context.Array("d", TURNS)

    def other() -> None:
        seconds(problem, 1)
        for turn in range(TURNS):
            barrier.wait()
            theirs[turn] = seconds(problem, 1)
            barrier.wait()

    process, ours = context.Process(target=other), []
    process.start()
    seconds(problem, 1)
    for _ in range(TURNS):
        barrier.wait()
        beside = seconds(problem, 1)
        barrier.wait()
        ours.append((beside, seconds(problem, 1), seconds(problem, 2)))
    process.join()
    beside, alone, shared = np.transpose(ours)
    return float(np.median(alone / shared)), float(np.median(4 * alone / (beside + theirs[:])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=everyday.NAMES)
    parser.add_argument(
        "--only", nargs="+", choices=[*CALLS, "threads"], default=[*CALLS, "threads"]
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    print("Sizes are in MB. The last is the speed-up from two threads (and from two processes).\n")
    print_header("problem", "X", *given.only)
    for name in given.names:
        try:
            problem = everyday.make(name)
        except FileNotFoundError:
            print_row(name, "skipped: no data")
            continue

        def cell(column: str, problem: Problem = problem) -> str:
            if column == "threads":
                return "{:.2f} ({:.2f})".format(*speedups(problem))
            call, options = CALLS[column]
            options = {"family": problem.family, "n_jobs": 1, **options}
            return f"{extra_at_peak(problem.X, problem.y, call, **options):.0f}"

        print_row(name, f"{megabytes_of(problem.X):.0f}", *map(cell, given.only))


if __name__ == "__main__":
    main()
