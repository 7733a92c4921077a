"""Races paths of several classes and outcomes against glmnet and adelie, on one thread.

It also measures the memory of a hundred classes, what bounds cost, and errors on Khan's data.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import multiprocessing
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ncvrs
import numpy as np
import solvers
import workloads
from memory import megabytes, reset_peak
from solvers import Run, is_installed
from support import certify_outputs, datasets, problems
from tables import Cell, print_header, print_races, print_ratio_table, print_row

# name: family, and the sizes of simulated data
WORKLOADS = {
    "khan": ("multinomial", None),
    "ten-classes": ("multinomial", {"n": 2000, "p": 5000, "outputs": 10, "signals": 20}),
    "yeast": ("gaussian", None),
    "twenty-outcomes": ("gaussian", {"n": 1000, "p": 10000, "outputs": 20, "signals": 20}),
}
RATIOS = [("glmnet", "lasso"), ("glmnet", "MCP"), ("adelie", "lasso")]
MANY_CLASSES = {"n": 5000, "p": 1000, "outputs": 100, "signals": 30}
# In units of the largest coefficient without them.
BOUNDS = {"never reached": (-9, 9), "non-negative": (0, np.inf), "within half": (-0.5, 0.5)}
REPEATS, ENOUGH_SECONDS = 5, 4


class Workload(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    family: str
    lambdas: np.ndarray


def simulate(
    family: str, seed: int, *, n: int, p: int, outputs: int, signals: int
) -> tuple[np.ndarray, np.ndarray]:
    """With so many classes or outcomes, and so many true features."""
    rng = np.random.default_rng(seed)
    X = problems.design("chain", n, p, 0.5, rng)
    eta = X[:, rng.choice(p, signals, replace=False)] @ rng.normal(0, 0.5, (signals, outputs))
    return X, problems.outcome(family, eta, rng)


def make(name: str, seed: int = 0) -> Workload:
    """The grid is the default one."""
    family, sizes = WORKLOADS[name]
    X, y = simulate(family, seed, **sizes) if sizes else datasets.load(name)[:2]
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
    coef = state.betas.toarray().reshape(-1, len(mean), y.shape[1]).swapaxes(1, 2) / scale
    return Run(seconds, state.intercepts - coef @ mean, coef)


def race(work: Workload, only: list[str] | None) -> dict[str, Cell]:
    runners = {"lasso": partial(ours, penalty="lasso"), "MCP": ours}
    runners |= {peer.__name__: peer for peer in (glmnet, adelie) if is_installed(peer.__name__)}
    runs: dict[str, list[Run]] = {name: [] for name in only or runners}
    for name in list(runs) * REPEATS:
        if sum(run.seconds for run in runs[name]) < ENOUGH_SECONDS:
            runs[name].append(runners[name](work))

    def cell(name: str) -> Cell:
        (_, intercept, coef), penalty = runs[name][0], "mcp" if name == "MCP" else "lasso"
        path = work.lambdas[: len(coef)], coef, intercept
        worst = certify_outputs.violation(
            work.X, work.y, *path, family=work.family, penalty=penalty
        )
        return Cell(float(np.median([run.seconds for run in runs[name]])), worst.max(), len(coef))

    return {name: cell(name) for name in runs}


def cost_of_bounds(name: str, seed: int) -> np.ndarray:
    work, seconds = workloads.make(name, seed), np.empty((REPEATS, 1 + len(BOUNDS)))
    reach = np.abs(solvers.ours(work).coef).max()
    for turn, k in np.ndindex(seconds.shape):
        bounds = reach * np.array([*BOUNDS.values()][k - 1]) if k else None
        seconds[turn, k] = solvers.ours(work, bounds=bounds).seconds
    return seconds.min(axis=0)[1:] / seconds.min(axis=0)[0]


def time_bounds(seed: int) -> None:
    print("\nThe time of a path with bounds over that of one without:\n")
    rows = ((name, cost_of_bounds(name, seed)) for name in workloads.NAMES)
    print_ratio_table(["workload", *BOUNDS], rows, digits=2)


def measure_many_classes(seed: int) -> None:
    """In a process of its own, whose peak is that of the fit."""
    X, y = simulate("multinomial", seed, **MANY_CLASSES)
    reset_peak()
    before, start = megabytes("VmRSS"), time.perf_counter()
    path = ncvrs.fit(X, y, family="multinomial", max_features=300, n_jobs=1)
    seconds, size = time.perf_counter() - start, path.n_nonzero[-1]
    added = megabytes("VmHWM") - before
    print(f"\nMCP on {X.shape} with {len(path.classes)} classes, to {size} features:", end=" ")
    print(f"{seconds:.0f} s and {added:.0f} MB. A Hessian would take", end=" ")
    print(f"{8 * (size * len(path.classes)) ** 2 / 1e6:.0f} MB.", flush=True)


def classify_tumours() -> None:
    print("\nKhan's 20 test tumours, with `select` at 12 seeds: the median (and the range).\n")
    print_header("penalty", "errors", "genes")
    with np.load(datasets.SHARED / "data" / "khan.npz") as data:
        for penalty, gamma in (("mcp", 3), ("mcp", 20), ("scad", 3.7), ("lasso", None)):
            options = {"family": "multinomial", "penalty": penalty, "gamma": gamma}
            models = [ncvrs.select(data["X"], data["y"], seed=k, **options).best for k in range(12)]
            errors = [
                np.sum(model.predict(data["X_test"], "class") != data["y_test"]) for model in models
            ]
            counts = errors, [len(model.support) for model in models]
            cells = (f"{np.median(values):g} ({min(values)} to {max(values)})" for values in counts)
            print_row(f"{penalty}, γ = {gamma}" if gamma else penalty, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*WORKLOADS, "classes", "bounds", "tumours"])
    parser.add_argument("--only", nargs="+", help="these solvers alone")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")

    if "classes" in given.names:
        context = multiprocessing.get_context("spawn")
        (child := context.Process(target=measure_many_classes, args=[given.seed])).start()
        child.join()
    if "bounds" in given.names:
        time_bounds(given.seed)
    if "tumours" in given.names:
        classify_tumours()
    names = [name for name in given.names if name in WORKLOADS]
    print_races(((name, race(make(name, given.seed), given.only)) for name in names), RATIOS)


if __name__ == "__main__":
    main()
