"""Races paths of grouped features against grpreg and adelie, on one thread and one grid."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ncvrs
import numpy as np
from solvers import Run, is_installed
from support import certify_groups, problems
from tables import Cell, print_header, print_races, print_row

# name: family, n, p, the columns in a group, whether they are a factor's, the groups with an effect
WORKLOADS = {
    "linear-tall": ("gaussian", 10000, 1000, 5, False, 20),
    "linear-wide": ("gaussian", 500, 20000, 10, False, 5),
    "logistic-factors": ("binomial", 2000, 2000, 5, True, 10),
    "cox": ("cox", 1000, 1000, 4, False, 10),
}
RATIOS = [("grpreg", "MCP"), ("adelie", "lasso")]
REPEATS, ENOUGH_SECONDS = 3, 4


class Workload(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    family: str
    groups: np.ndarray
    lambdas: np.ndarray


def make(name: str, seed: int = 0) -> Workload:
    """The grid is the default one."""
    family, n, p, size, is_factor, signals = WORKLOADS[name]
    rng, groups = np.random.default_rng(seed), np.arange(p) // size
    if is_factor:
        levels = rng.integers(size + 1, size=(n, p // size, 1))
        X = 1.0 * (levels == np.arange(1, size + 1)).reshape(n, p)
    else:
        X = problems.design("chain", n, p, 0.5, rng)
    is_true = np.isin(groups, rng.choice(p // size, signals, replace=False))
    beta = is_true * rng.normal(0, 0.5, p) / np.sqrt(size) / X.std(axis=0)
    y = problems.outcome(family, (X - X.mean(axis=0)) @ beta, rng)
    top = ncvrs.fit(X, y, family=family, feature_groups=groups, n_lambdas=1).lambdas[0]
    return Workload(X, y, family, groups, np.geomspace(top, top * (1e-3 if n > p else 0.05), 100))


def as_grpreg(work: Workload) -> dict[str, Any]:
    """Its model at γ = 3. It bounds a logistic curvature by 1/4."""
    return {"rescale": "fixed", "gamma": 12.0 if work.family == "binomial" else 3.0}


def ours(work: Workload, **options: Any) -> Run:
    options |= {"family": work.family, "feature_groups": work.groups, "lambdas": work.lambdas}
    start = time.perf_counter()
    path = ncvrs.fit(work.X, work.y, convexity=False, n_jobs=1, **options)
    return Run(time.perf_counter() - start, path.intercept, path.coef)


def grpreg(work: Workload) -> Run:
    arrays = {"X": work.X.T, "y": work.y.T, "lambdas": work.lambdas, "groups": 1.0 * work.groups}
    with tempfile.TemporaryDirectory() as folder:
        for file, values in arrays.items():
            Path(folder, file).write_bytes(values.tobytes())
        subprocess.run(
            ["Rscript", Path(__file__).with_name("groups.R"), folder, work.family], check=True
        )
        result = np.fromfile(Path(folder, "result"))
    path = result[1:].reshape(-1, work.X.shape[1] + 1)
    return Run(result[0], path[:, 0], path[:, 1:])


def adelie(work: Workload) -> Run:
    """Its groups are made orthonormal outside the clock."""
    import adelie

    (n, p), mean, size = work.X.shape, work.X.mean(axis=0), np.bincount(work.groups)[0]
    parts = (work.X - mean).reshape(n, -1, size).transpose(1, 0, 2)
    turns = np.linalg.inv(np.linalg.cholesky(parts.swapaxes(1, 2) @ parts / n)).swapaxes(1, 2)
    Q = np.asfortranarray((parts @ turns).transpose(1, 0, 2).reshape(n, p))
    if work.family == "cox":
        glm = adelie.glm.cox(np.zeros(n), *map(np.ascontiguousarray, work.y.T))
    else:
        glm = getattr(adelie.glm, work.family)(work.y)
    options = {"intercept": work.family != "cox", "early_exit": False, "progress_bar": False}
    start = time.perf_counter()
    state = adelie.grpnet(Q, glm, groups=np.arange(0, p, size), lmda_path=work.lambdas, **options)
    seconds, b = time.perf_counter() - start, state.betas.toarray()
    coef = (turns @ b.reshape(len(b), -1, size, 1)).reshape(len(b), p)
    return Run(seconds, state.intercepts - coef @ mean, coef)


def race(work: Workload, only: list[str] | None) -> dict[str, Cell]:
    # Each has the options of its model, and a peer has its function too.
    solvers = {
        "MCP": (as_grpreg(work), None),
        "grpreg": (as_grpreg(work), grpreg),
        "lasso": ({"penalty": "lasso"}, None),
        "adelie": ({"penalty": "lasso"}, adelie),
        "MCP, adaptive": ({}, None),
    }
    names = [name for name in only or solvers if not solvers[name][1] or is_installed(name)]
    runs: dict[str, list[Run]] = {name: [] for name in names}
    for name in names * REPEATS:
        if sum(run.seconds for run in runs[name]) < ENOUGH_SECONDS:
            runs[name].append((solvers[name][1] or partial(ours, **solvers[name][0]))(work))

    def cell(name: str) -> Cell:
        (_, intercept, coef), options = runs[name][0], solvers[name][0]
        path = work.lambdas[: len(coef)], coef, intercept
        options = options | {"family": work.family, "feature_groups": work.groups}
        worst = certify_groups.violation(work.X, work.y, *path, **options).max()
        return Cell(float(np.median([run.seconds for run in runs[name]])), worst, len(coef))

    return {name: cell(name) for name in names}


def time_postcodes(seed: int) -> None:
    import pandas as pd

    print("\n`select` on 50,000 rows, with a postcode of 2,000 levels and 20 numbers:\n")
    print_header("family", "seconds", "groups selected")
    rng = np.random.default_rng(seed)
    frame, codes = pd.DataFrame(rng.standard_normal((50000, 20))), rng.integers(2000, size=50000)
    eta = (frame[0] - frame[1] / 2).to_numpy() + rng.normal(0, 0.5, 2000)[codes]
    frame["postcode"] = pd.Categorical(codes)
    for family in problems.FAMILIES:
        y, start = problems.outcome(family, eta, rng), time.process_time()
        best = ncvrs.select(frame, y, family=family, n_jobs=1).best
        print_row(family, f"{time.process_time() - start:.1f}", ", ".join(best.selected_groups))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*WORKLOADS, "postcode"])
    parser.add_argument("--only", nargs="+", help="these solvers alone")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    names = [name for name in given.names if name != "postcode"]
    print_races(((name, race(make(name, given.seed), given.only)) for name in names), RATIOS)
    if "postcode" in given.names:
        time_postcodes(given.seed)


if __name__ == "__main__":
    main()
