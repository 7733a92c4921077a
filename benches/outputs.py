"""Races paths of several classes and outcomes against glmnet and adelie, on one thread.

It also measures the memory that a hundred classes take, and what bounds cost.
"""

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
from race import Cell, print_row
from solvers import Run, is_installed
from support import certify_outputs, datasets, problems

# name: family, and for simulated data n, p, the classes or outcomes, and the true features
WORKLOADS = {
    "khan": ("multinomial", None),
    "ten-classes": ("multinomial", (2000, 5000, 10, 20)),
    "yeast": ("gaussian", None),
    "twenty-outcomes": ("gaussian", (1000, 10000, 20, 20)),
}
RATIOS = [("glmnet", "lasso"), ("glmnet", "MCP"), ("adelie", "lasso")]
REPEATS, ENOUGH_SECONDS = 5, 4


class Workload(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    family: str
    lambdas: np.ndarray


def simulate(family: str, shape: tuple[int, ...], seed: int) -> tuple[np.ndarray, np.ndarray]:
    (n, p, count, signals), rng = shape, np.random.default_rng(seed)
    X = problems.design("chain", n, p, 0.5, rng)
    eta = X[:, rng.choice(p, signals, replace=False)] @ rng.normal(0, 0.5, (signals, count))
    return X, problems.outcome(family, eta, rng)


def make(name: str, seed: int = 0) -> Workload:
    """The grid is the default one."""
    family, shape = WORKLOADS[name]
    X, y = simulate(family, shape, seed) if shape else datasets.load(name)[:2]
    outcome = certify_outputs.Outcome(family, y).y
    top = np.max(np.linalg.norm((outcome - outcome.mean(axis=0)).T @ X, axis=0) / X.std(axis=0))
    ratio = 1e-3 if len(X) > X.shape[1] else 0.05
    return Workload(X, y, family, np.geomspace(top, ratio * top, 100) / len(X))


def ours(work: Workload, **options: Any) -> Run:
    options |= {"family": work.family, "lambdas": work.lambdas, "convexity": False, "n_jobs": 1}
    start = time.perf_counter()
    path = ncvrs.fit(work.X, work.y, **options)
    return Run(time.perf_counter() - start, path.intercept, path.coef)


def glmnet(work: Workload) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        for file, values in {"X": work.X.T, "y": 1.0 * work.y.T, "lambdas": work.lambdas}.items():
            Path(folder, file).write_bytes(values.tobytes())
        script = Path(__file__).with_name("outputs.R")
        subprocess.run(["Rscript", script, folder, work.family, str(len(work.X))], check=True)
        result = np.fromfile(Path(folder, "result"))
    path = result[2:].reshape(-1, int(result[1]), work.X.shape[1] + 1).transpose(1, 0, 2)
    return Run(result[0], path[..., 0], path[..., 1:])


def adelie(work: Workload) -> Run:
    """X is standardised outside the clock. Its loss is ours over the number of outputs."""
    import adelie

    mean, scale = work.X.mean(axis=0), work.X.std(axis=0)
    Z, y = (
        np.asfortranarray((work.X - mean) / scale),
        certify_outputs.Outcome(work.family, work.y).y,
    )
    family = adelie.glm.multinomial if work.family == "multinomial" else adelie.glm.multigaussian
    options = {"penalty": np.ones(len(mean)), "early_exit": False, "progress_bar": False}
    start = time.perf_counter()
    state = adelie.grpnet(Z, family(y), lmda_path=work.lambdas / y.shape[1], **options)
    seconds = time.perf_counter() - start
    coef = state.betas.toarray().reshape(-1, len(mean), y.shape[1]).mT / scale
    return Run(seconds, state.intercepts - coef @ mean, coef)


def race(work: Workload, only: list[str] | None) -> dict[str, Cell]:
    solvers = {"lasso": partial(ours, penalty="lasso"), "MCP": ours}
    solvers |= {peer.__name__: peer for peer in (glmnet, adelie) if is_installed(peer.__name__)}
    runs: dict[str, list[Run]] = {name: [] for name in only or solvers}
    for name in list(runs) * REPEATS:
        if sum(run.seconds for run in runs[name]) < ENOUGH_SECONDS:
            runs[name].append(solvers[name](work))

    def cell(name: str) -> Cell:
        (_, intercept, coef), penalty = runs[name][0], "mcp" if name == "MCP" else "lasso"
        path = work.lambdas[: len(coef)], coef, intercept
        worst = certify_outputs.violation(
            work.X, work.y, *path, family=work.family, penalty=penalty
        )
        return Cell(float(np.median([run.seconds for run in runs[name]])), worst.max(), len(coef))

    return {name: cell(name) for name in runs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--only", nargs="+", help="these solvers alone")
    parser.add_argument("--seed", type=int, default=0)
    given, ratios = parser.parse_args(), []
    warnings.simplefilter("ignore")

    print("Each cell is the median time in ms (the violation, the number of λs).\n")
    for k, name in enumerate(given.names):
        cells = race(make(name, given.seed), given.only)
        pairs = [(a, b) for a, b in RATIOS if a in cells and b in cells]
        if k == 0:
            print_row("workload", *cells, *map(" / ".join, pairs), is_header=True)
        ratios.append([cells[a].seconds / cells[b].seconds for a, b in pairs])
        print_row(name, *cells.values(), *(f"{ratio:.1f}" for ratio in ratios[-1]))
    means = np.exp(np.log(ratios).mean(axis=0))
    print_row("**geometric mean**", *[""] * len(cells), *(f"{mean:.1f}" for mean in means))


if __name__ == "__main__":
    main()
