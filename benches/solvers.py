"""One way to call each solver: on one thread, on the workload's grid, at its default tolerance."""

import importlib.util
import multiprocessing
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import ncvrs
import numpy as np
from workloads import Workload

# skglm is stopped after this many seconds. Numba may turn that into a SystemError.
PATIENCE = 10
# Solvers are compiled and loaded on this many columns.
WARM_UP = 5


class Run(NamedTuple):
    seconds: float
    intercept: np.ndarray
    coef: np.ndarray


class Solver(NamedTuple):
    run: Callable[[Workload], Run | None]  # None for a family that it lacks
    package: str | None = None
    # The conditions that its path is held to.
    penalty: str = "mcp"
    rescale: str = "adaptive"


def folds(work: Workload) -> np.ndarray:
    return np.random.default_rng(0).permutation(len(work.y)) % 10


def ours(work: Workload, cv: bool = False, **given: Any) -> Run:
    options = {"family": work.family, "lambdas": work.lambdas, "convexity": False, "n_jobs": 1}
    options |= {"gamma": gamma(work, given.get("penalty", "mcp"))} | given
    solve = partial(ncvrs.cross_validate, folds=folds(work)) if cv else ncvrs.fit
    start = time.perf_counter()
    result = solve(work.X, work.y, **options)
    seconds, path = time.perf_counter() - start, getattr(result, "path", result)
    return Run(seconds, path.intercept, path.coef)


def in_two_processes(work: Workload) -> Run:
    """Half the time of two cross-validations at once: the most that a second core can give."""
    context = multiprocessing.get_context("fork")
    barrier, theirs = context.Barrier(2), context.Value("d")

    def other() -> None:
        ours(work)
        barrier.wait()
        theirs.value = ours(work, cv=True).seconds

    process = context.Process(target=other)
    process.start()
    barrier.wait()
    run = ours(work, cv=True)
    process.join()
    return run._replace(seconds=(run.seconds + theirs.value) / 4)


def gamma(work: Workload, penalty: str) -> float | None:
    """SCAD gets the same bend as MCP."""
    return {"mcp": work.gamma, "scad": work.gamma + 1, "lasso": None}[penalty]


def in_r(name: str, work: Workload) -> Run:
    arrays = {"X": work.X.T, "y": work.y.T, "lambdas": work.lambdas, "folds": 1.0 * folds(work)}
    with tempfile.TemporaryDirectory() as folder:
        for file, values in arrays.items():
            Path(folder, file).write_bytes(values.tobytes())
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, folder, name, work.family, repr(work.gamma)], check=True)
        result = np.fromfile(Path(folder, "result"))
    path = result[1:].reshape(-1, work.X.shape[1] + 1)
    return Run(result[0], path[:, 0], path[:, 1:])


def standardised(solve: Callable[[Workload], Any], work: Workload) -> Run | None:
    """For a solver that leaves standardising to its caller."""

    def timed(work: Workload) -> Run | None:
        start = time.perf_counter()
        Z, mean = np.array(work.X, order="F"), work.X.mean(axis=0)
        Z -= mean
        scale = np.sqrt(np.einsum("ij,ij->j", Z, Z) / len(Z))
        Z /= scale
        if (path := solve(replace(work, X=Z))) is None:
            return None
        coef = path[1] / scale
        return Run(time.perf_counter() - start, path[0] - coef @ mean, coef)

    timed(replace(work, X=work.X[:, :WARM_UP], lambdas=work.lambdas[-2:]))
    return timed(work)


@contextmanager
def time_limit(seconds: int) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def skglm(work: Workload) -> tuple[np.ndarray, np.ndarray] | None:
    from skglm import datafits, penalties, solvers

    has_intercept, y = work.family != "cox", np.asfortranarray(work.y)
    datafit = {
        "gaussian": datafits.Quadratic,
        "binomial": datafits.Logistic,
        "poisson": datafits.Poisson,
        "cox": datafits.Cox,
    }[work.family]()
    kind = solvers.AndersonCD if work.family == "gaussian" else solvers.ProxNewton
    solver, y = kind(fit_intercept=has_intercept), 2 * y - 1 if work.family == "binomial" else y
    p, path = work.X.shape[1], []
    w, link = np.zeros(p + 1 if has_intercept else p), np.zeros(len(y))
    with suppress(TimeoutError, SystemError), time_limit(PATIENCE if p > WARM_UP else 0):
        for lam in work.lambdas:  # which updates both in place
            w = solver.solve(work.X, y, datafit, penalties.MCPenalty(lam, work.gamma), w, link)[0]
            path.append(w.copy())
    if not path:
        return None
    solutions = np.array(path)
    intercepts = solutions[:, -1] if has_intercept else np.zeros(len(path))
    return intercepts, solutions[:, :p]


def adelie(work: Workload) -> tuple[np.ndarray, np.ndarray]:
    import adelie

    if work.family == "cox":
        time, event = map(np.ascontiguousarray, work.y.T)
        glm = adelie.glm.cox(np.zeros(len(time)), time, event)
    else:
        glm = getattr(adelie.glm, work.family)(work.y)
    options = {"intercept": work.family != "cox", "early_exit": False, "progress_bar": False}
    state = adelie.grpnet(work.X, glm, lmda_path=work.lambdas, n_threads=1, **options)
    return state.intercepts, state.betas.toarray()


def pycasso(work: Workload) -> tuple[np.ndarray, np.ndarray] | None:
    import pycasso

    if work.family == "cox":
        return None
    options = {"family": work.family, "penalty": "mcp", "gamma": work.gamma, "standardize": False}
    solver = pycasso.Solver(work.X, work.y, lambdas=work.lambdas, **options)
    solver.train()
    return np.asarray(solver.coef()["intercept"]), np.asarray(solver.coef()["beta"])


SOLVERS = {
    "MCP": Solver(ours),
    "ncvreg": Solver(partial(in_r, "ncvreg"), "ncvreg"),
    "lasso": Solver(partial(ours, penalty="lasso"), penalty="lasso"),
    "glmnet": Solver(partial(in_r, "glmnet"), "glmnet", "lasso"),
    "skglm": Solver(partial(standardised, skglm), "skglm", rescale="fixed"),
    "pycasso": Solver(partial(standardised, pycasso), "pycasso", rescale="fixed"),
    "adelie": Solver(partial(standardised, adelie), "adelie", "lasso"),
    "SCAD": Solver(partial(ours, penalty="scad"), penalty="scad"),
    "MCP with λ*": Solver(partial(ours, convexity=True)),
    "CV": Solver(partial(ours, cv=True)),
    "cv.ncvreg": Solver(partial(in_r, "cv.ncvreg"), "ncvreg"),
    "CV, two threads": Solver(partial(ours, cv=True, n_jobs=2)),
    "CV, two processes": Solver(in_two_processes),
}


@cache
def is_installed(package: str | None) -> bool:
    if package not in ("ncvreg", "glmnet", "grpreg"):
        return package is None or importlib.util.find_spec(package) is not None
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )
