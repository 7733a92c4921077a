"""Races the call that users make: from X and y to a cross-validated model, at each one's defaults.

Peers are slow, so each is timed once, within a limit, and kept in a file for later runs.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import multiprocessing
import signal
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import everyday
import ncvrs
import numpy as np
from everyday import Problem
from scipy import sparse
from solvers import is_installed
from support import certify, certify_outputs
from tables import ABSENT, KeptResults, print_header, print_ratio_table, print_row, print_skipped

# No single ratio counts for more than this.
MOST_RATIO = 100


class Run(NamedTuple):
    seconds: float
    intercept: float
    coef: np.ndarray


class Cell(NamedTuple):
    seconds: float
    # Per new row. None if the limit was reached first.
    deviance: float | None

    def __str__(self) -> str:
        if self.deviance is None:
            return f"over {self.seconds:g}"
        return f"{self.seconds:.3g} ({self.deviance:.3f})"


def ours(call: Callable[..., Any], problem: Problem, **options: Any) -> Run:
    start = time.process_time()
    best = call(problem.X, problem.y, family=problem.family, n_jobs=1, **options).best
    return Run(time.process_time() - start, best.intercept, best.coef.T)


def in_r(name: str, problem: Problem, folds: int = 10) -> Run:
    return each_in_r(name, [problem], folds)[0]


def each_in_r(name: str, problems: list[Problem], folds: int = 10) -> list[Run]:
    """Problems of one family. With classes, a run has a column for each."""
    with tempfile.TemporaryDirectory() as parent:
        folders = [Path(parent, str(k)) for k in range(len(problems))]
        for folder, (X, y, _) in zip(folders, problems, strict=True):
            arrays = {"X": X.T, "y": y.T}
            if sparse.issparse(X):
                arrays |= {"X": X.data, "rows": 1.0 * X.indices, "starts": 1.0 * X.indptr}
            folder.mkdir()
            for file, values in arrays.items():
                (folder / file).write_bytes(values.tobytes())
        script = Path(__file__).with_name("everyday.R")
        arguments = [name, problems[0].family, str(folds), *folders]
        subprocess.run(["Rscript", script, *arguments], check=True)
        results = [np.fromfile(folder / "result") for folder in folders]
    models = [result[1:].reshape(-1, 1 + problems[0].X.shape[1]).T.squeeze() for result in results]
    return [
        Run(result[0], model[0], model[1:]) for result, model in zip(results, models, strict=True)
    ]


def standardised(solve: Callable[..., Any], problem: Problem) -> Run:
    """For a peer that leaves standardising to its caller."""
    start = time.process_time()
    mean, scale = problem.X.mean(axis=0), np.maximum(problem.X.std(axis=0), 1e-12)
    intercept, coef = solve(np.asfortranarray((problem.X - mean) / scale), problem)
    return Run(time.process_time() - start, intercept - coef / scale @ mean, coef / scale)


def lasso_cv(Z: np.ndarray, problem: Problem) -> tuple[float, np.ndarray]:
    from sklearn.linear_model import LassoCV

    fitted = LassoCV(cv=10).fit(Z, problem.y)
    return fitted.intercept_, fitted.coef_


def adelie_cv(Z: np.ndarray, problem: Problem) -> tuple[float, np.ndarray]:
    import adelie

    if problem.family == "cox":
        glm = adelie.glm.cox(np.zeros(len(Z)), *map(np.ascontiguousarray, problem.y.T))
    else:
        glm = getattr(adelie.glm, problem.family)(problem.y)
    options = {"intercept": problem.family != "cox", "progress_bar": False}
    state = adelie.cv_grpnet(Z, glm, n_folds=10, seed=0, **options).fit(Z, glm, **options)
    return state.intercepts[-1], state.betas[-1].toarray()[0]


def glum_cv(problem: Problem) -> Run:
    from glum import GeneralizedLinearRegressorCV

    start = time.process_time()
    options = {"l1_ratio": 1, "cv": 10, "scale_predictors": True}
    fitted = GeneralizedLinearRegressorCV(family=problem.family, **options).fit(
        problem.X, problem.y
    )
    return Run(time.process_time() - start, fitted.intercept_, fitted.coef_)


def has_one_output(problem: Problem) -> bool:
    return problem.family != "multinomial"


def is_dense_with_one_output(problem: Problem) -> bool:
    return has_one_output(problem) and not sparse.issparse(problem.X)


OURS = {
    "select, auto": partial(ours, ncvrs.select, penalty="auto"),
    "select": partial(ours, ncvrs.select),
    "select, lasso": partial(ours, ncvrs.select, penalty="lasso"),
    "cross_validate": partial(ours, ncvrs.cross_validate),
}
# Each has its package, and says whether it takes a problem.
PEERS = {
    "cv.glmnet": (partial(in_r, "cv.glmnet"), "glmnet", lambda _: True),
    "glum": (glum_cv, "glum", lambda p: has_one_output(p) and p.family != "cox"),
    "cv.ncvreg": (partial(in_r, "cv.ncvreg"), "ncvreg", is_dense_with_one_output),
    "LassoCV": (partial(standardised, lasso_cv), "sklearn", lambda p: p.family == "gaussian"),
    "adelie": (partial(standardised, adelie_cv), "adelie", is_dense_with_one_output),
}


def within(limit: float, work: Callable[[], Any]) -> Any:
    """Its result, or None. It runs in a process group of its own, so that R ends with it."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=lambda: (os.setsid(), sender.send(work())))
    process.start()
    sender.close()
    if receiver.poll(limit):
        return receiver.recv()
    os.killpg(process.pid, signal.SIGKILL)
    return None


def solved(solve: Callable[[Problem], Run], problem: Problem, new: Problem) -> Cell:
    run, judge = solve(problem), certify if has_one_output(problem) else certify_outputs
    link = new.as_matrix().X @ run.coef + run.intercept
    return Cell(run.seconds, 2 * float(judge.Outcome(new.family, new.y).loss(link)))


def timed_once(
    kept: KeptResults, key: str, race: Callable[[], Cell] | None, limit: float
) -> Cell | None:
    """A peer's cell from an earlier run; or else from its `race`, if it can run here."""
    if key not in kept and race:
        kept[key] = within(limit, race) or Cell(limit, None)
    return Cell(*kept[key]) if key in kept else None


def print_ratios(table: dict[str, dict[str, Cell]], names: list[str]) -> None:
    print("\ncv.glmnet's time over ours:")
    for problems in (everyday.WIDE_NAMES, everyday.TALL):
        ratios = {
            problem: [row["cv.glmnet"].seconds / row[name].seconds for name in names]
            for problem, row in table.items()
            if problem in problems
        }
        if ratios:
            print()
            print_ratio_table(["problem", *names], ratios.items(), cap=MOST_RATIO)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=everyday.NAMES)
    parser.add_argument("--only", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=300, help="in seconds, for each peer")
    parser.add_argument("--kept", type=Path, default=Path("build/peers.json"), help="their times")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    kept = KeptResults(given.kept)

    print("Each cell is processor seconds (the deviance per new row).\n")
    print_header("problem", *given.only)
    table: dict[str, dict[str, Cell]] = {}
    for name in given.names:
        try:
            problem, new = everyday.with_new_rows(name, given.seed)
        except FileNotFoundError as error:
            print_skipped(name, error)
            continue
        row = table[name] = {
            method: solved(OURS[method], problem, new) for method in OURS if method in given.only
        }
        for peer in (peer for peer in PEERS if peer in given.only):
            solve, package, takes = PEERS[peer]
            can_run = takes(problem) and is_installed(package)
            race = partial(solved, solve, problem.as_matrix(), new) if can_run else None
            if cell := timed_once(kept, f"{peer} {name} {given.seed}", race, given.limit):
                row[peer] = cell
        print_row(name, *(row.get(method, ABSENT) for method in given.only))
    methods = [method for method in OURS if method in given.only]
    if methods and all("cv.glmnet" in row for row in table.values()):
        print_ratios(table, methods)


if __name__ == "__main__":
    main()
