"""Time, passes over X and peak memory on large data. Linux only.

Each case runs in a process of its own. The genotypes take 1.25 GB in the temporary folder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ncvrs
import numpy as np
from memory import megabytes
from ncvrs import _core
from ncvrs._calls.cv import read_cv_options
from ncvrs._calls.fit import read_request
from scipy import sparse, special
from solvers import is_installed
from support import datasets, problems
from tables import print_header, print_row, print_skipped


def measure(X: Any, y: Any, folds: int = 0, **options: Any) -> dict[str, Any]:
    """Calls the extension as the public functions do, since only it counts the passes."""
    peak, done = [megabytes("RssAnon")], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            peak.append(megabytes("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    request = read_request(X, y, options | {"progress": False})
    if folds:
        cv_options = read_cv_options(X, request.data, folds, None, 0, "deviance", None)
        path = request.run(_core.cross_validate, cv_options).path
    else:
        path = request.run(_core.fit)
    seconds = time.perf_counter() - start
    done.set()
    passes_for_means = 1 if isinstance(X, ncvrs.Plink) else 0
    return {
        "seconds": seconds,
        "passes": path.passes + passes_for_means,
        "MB": max(peak),
        "end": f"{len(path.lambdas)} λs, {path.n_nonzero[-1]} features",
        "lambdas": path.lambdas,
    }


def sparse_case(folder: Path, is_noise: bool) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    X = sparse.random(40_000, 300_000, 0.0002, "csc", random_state=rng)
    y = rng.standard_normal(40_000)
    if is_noise:
        return measure(X, y, penalty="lasso", max_features=11_000, n_jobs=1)
    y += X[:, :10] @ np.full(10, 20.0)
    runs = [measure(X, y, penalty="lasso", lambda_min_ratio=0.2, n_jobs=1) for _ in range(3)]
    found = sorted(runs, key=lambda run: run["seconds"])[1]
    if is_installed("glmnet"):
        arrays = {"i": X.indices, "p": X.indptr, "x": X.data, "y": y, "lambdas": found["lambdas"]}
        for name, values in arrays.items():
            values.astype(float).tofile(folder / name)
        command = ["Rscript", Path(__file__).with_name("sparse.R"), folder]
        seconds = float(subprocess.run(command, check=True, capture_output=True).stdout)
        found["note"] = f"glmnet takes {seconds / found['seconds']:.1f} times as long"
    return found


def mice(_: Path) -> dict[str, Any]:
    X, y, _ = datasets.load("snp_mice")
    compact, options = X.astype(np.int8), {"max_features": 100, "n_jobs": 1}
    del X
    first = measure(compact, y, **options)
    pair = compact, compact.astype(float)
    times = np.median([[measure(X, y, **options)["seconds"] for X in pair] for _ in range(5)], 0)
    return first | {
        "seconds": times[0],
        "note": f"float64 takes {times[1] / times[0]:.2f} times as long",
    }


def simulate_plink(folder: Path, n: int = 50_000, p: int = 100_000) -> None:
    """The "snp" design, a column at a time. Each column's noise is a window on one long draw."""
    rng = np.random.default_rng(0)
    noise, calls = 0.6 * rng.standard_normal(2**26, np.float32), rng.random(2**24) < 0.01
    chains, eta = rng.standard_normal((2, n), np.float32), np.zeros(n)
    causal = dict(zip(rng.choice(p, 100, replace=False), rng.choice([-0.1, 0.1], 100), strict=True))
    with (folder / "large.bed").open("wb") as bed:
        bed.write(bytes([0x6C, 0x1B, 1]))
        for j, threshold in enumerate(rng.uniform(0, 1.6, p).tolist()):
            chains *= 0.8
            chains += noise[rng.integers(2**26 - 2 * n) :][: 2 * n].reshape(2, n)
            first, second = (chains > threshold).view(np.uint8)
            if j in causal:
                eta += causal[j] * ((counts := 1.0 * first + second) - counts.mean()) / counts.std()
            missing = calls[rng.integers(2**24 - n) :][:n].view(np.uint8)
            words = ((first | second) ^ 1 | missing | 2 * ((first & second | missing) ^ 1)).view(
                "<u4"
            )
            bed.write((words | words >> 6 | words >> 12 | words >> 18).astype(np.uint8))
    (folder / "large.fam").write_text("".join(f"0 s{i} 0 0 0 0\n" for i in range(n)))
    (folder / "large.bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(p)))
    covariates = rng.standard_normal((n, 10))
    y = rng.random(n) < special.expit(eta + 0.1 * covariates.sum(axis=1))
    np.savez(folder / "large.npz", covariates=covariates, y=y)


def plink_case(folder: Path, folds: int) -> dict[str, Any]:
    rows = np.load(folder / "large.npz")
    X = ncvrs.read_plink(folder / "large", covariates=rows["covariates"])
    return measure(X, rows["y"], folds, family="binomial", max_features=210)


def plink_pass(folder: Path) -> dict[str, Any]:
    """One exact product with 5000 variants, from the packed bits and through bed-reader."""
    from bed_reader import open_bed

    X = ncvrs.read_plink(folder / "large", variants=np.arange(100_000) < 5000)
    y, bed = np.load(folder / "large.npz")["y"] * 1.0, open_bed(folder / "large.bed", num_threads=1)
    x, start = read_request(X, y, {}).data.x, time.perf_counter()
    _core.scan(x, np.zeros(5000), y[np.newaxis], 1, False)
    middle = time.perf_counter()
    for first in range(0, 5000, 20):
        y @ bed.read(np.s_[:, first : first + 20], "float64")
    ratio = (time.perf_counter() - middle) / (middle - start)
    return {
        "seconds": middle - start,
        "passes": 1,
        "note": f"bed-reader takes {ratio:.0f} times as long",
    }


def dask_case(_: Path) -> dict[str, Any]:
    import dask.array as da
    from distributed import Client, LocalCluster
    from ncvrs._input.dask import Reader

    moved = {"scan": 0, "_take": 0}

    def counted(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(self: Any, *arguments: Any) -> Any:
            result = method(self, *arguments)
            moved[name] += sum(np.asarray(value).nbytes for value in (*arguments, result))
            return result

        return call

    for name in moved:
        setattr(Reader, name, counted(name, getattr(Reader, name)))
    X = da.random.default_rng(0).random((10_000, 45_000), chunks=(1000, 2500))
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "450MB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        y = problems.outcome("gaussian", X[:, :20].sum(axis=1).compute(), np.random.default_rng(0))
        found = measure(X, y, max_features=30)
    per_pass, columns = moved["scan"] / found["passes"] / 1e6, moved["_take"] / 1e6
    return found | {"note": f"{per_pass:.1f} MB a pass, and {columns:.0f} MB of columns in all"}


CASES = {
    "sparse": partial(sparse_case, is_noise=False),
    "sparse-noise": partial(sparse_case, is_noise=True),
    "mice": mice,
    "plink": partial(plink_case, folds=0),
    "plink-cv": partial(plink_case, folds=5),
    "plink-pass": plink_pass,
    "dask": dask_case,
}


def report(name: str, folder: Path) -> None:
    try:
        found = CASES[name](folder)
    except FileNotFoundError as error:
        print_skipped(name, error)
        return
    memory = f"{found['MB']:.0f}" if "MB" in found else ""
    cells = [
        f"{found['seconds']:.2f}",
        found["passes"],
        memory,
        found.get("end", ""),
        found.get("note", ""),
    ]
    print_row(name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--folder", type=Path, help="keeps the genotypes for another run")
    arguments = parser.parse_args()
    print_header("case", "seconds", "passes", "peak MB", "path", "", left_aligned=(0, 4, 5))
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        for name in arguments.cases:
            if "plink" in name and not (folder / "large.npz").exists():
                simulate_plink(folder)
            process = multiprocessing.get_context("spawn").Process(
                target=report, args=(name, folder)
            )
            process.start()
            process.join()


if __name__ == "__main__":
    main()
