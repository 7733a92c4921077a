"""Takes `select` to extremes: a fold for each row, many classes, and five million rows."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import warnings
from functools import partial
from pathlib import Path

import everyday
import ncvrs
import numpy as np
from choose import in_r, ours, solved, timed_once
from everyday import Problem
from solvers import is_installed
from support import problems
from tables import ABSENT, KeptResults, print_header, print_row

PENALTIES = ("auto", "mcp", "lasso")
ROWS = (50_000, 500_000, 5_000_000)


def race(name: str, seed: int, limit: float, kept: KeptResults) -> None:
    problem, new = everyday.with_new_rows(name, seed)
    folds = len(problem.y) if name == "leave-one-out" else 10
    solvers = [partial(ours, ncvrs.select, penalty=penalty, folds=folds) for penalty in PENALTIES]
    cells = [solved(solve, problem, new) for solve in solvers]
    peer = partial(solved, partial(in_r, "cv.glmnet", folds=folds), problem, new)
    key = f"cv.glmnet {name} {seed}"
    theirs = timed_once(kept, key, peer if is_installed("glmnet") else None, limit)
    print_row(name, *cells, theirs or ABSENT)


def seconds_for(rows: int, seed: int) -> float:
    """On a logistic problem with 20 columns, of which 8 count."""
    rng = np.random.default_rng(seed)
    X = problems.design("chain", rows, 20, 0.5, rng)
    y = problems.outcome("binomial", X[:, :16:2] @ np.linspace(-1, 1, 8), rng)
    return ours(ncvrs.select, Problem(X, y, "binomial")).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*everyday.EXTREME, "rows"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=300, help="in seconds, for cv.glmnet")
    parser.add_argument("--kept", type=Path, default=Path("build/peers.json"), help="its times")
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    print("Each cell is processor seconds (the deviance per new row).\n")
    print_header("problem", *PENALTIES, "cv.glmnet")
    for name in (name for name in given.names if name in everyday.EXTREME):
        race(name, given.seed, given.limit, KeptResults(given.kept))
    if "rows" in given.names:
        print()
        print_header("rows", "seconds", "over the last")
        last = None
        for rows in ROWS:
            seconds = seconds_for(rows, given.seed)
            print_row(f"{rows:,}", f"{seconds:.3g}", f"{seconds / last:.1f}" if last else ABSENT)
            last = seconds


if __name__ == "__main__":
    main()
