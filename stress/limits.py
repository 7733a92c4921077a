"""Runs large calls under a random limit on address space. Each must finish, or raise MemoryError.

A case is a child process, which takes its limit once its data are made.
"""

import argparse
import os
import re
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import ncvrs
import numpy as np
from scipy import sparse
from support import plink, problems

# The limit leaves a call from so many megabytes to so many.
MEGABYTES = 4, 1500
# A call that is still running after so many seconds has had the room to get under way.
SECONDS = 20
SHAPES = {
    "tall": (400_000, 8),
    "long": (40_000, 200),
    "square": (2500, 2500),
    "wide": (100, 100_000),
    "one group": (100, 20_000),
}
FAMILIES = (*problems.FAMILIES, "gamma", "multinomial", "several")
STORAGES = ("dense", "dense", "sparse", "plink")
CALLS = ("fit", "select", "auto", "cross_validate", "stability", "inference", "predict")
FINISHED, REFUSED = 0, 10


def draw(number: int, folder: Path) -> tuple[str, Callable[[], Any], int]:
    """What the case is, its call, and the bytes that are left to it."""
    rng = np.random.default_rng(number)
    shape, family, storage, call = (
        str(rng.choice([*choices])) for choices in (SHAPES, FAMILIES, STORAGES, CALLS)
    )
    X, y = data(SHAPES[shape], family, storage, folder, rng)
    options = {"family": family.replace("several", "gaussian"), "n_jobs": int(rng.integers(1, 3))}
    if shape == "one group":
        options["feature_groups"] = np.zeros(X.shape[1], int)
    if call in ("inference", "predict"):
        options.pop("feature_groups", None)
        path = ncvrs.fit(X, y, **options, n_lambdas=20, lambda_min_ratio=0.3, max_features=100)
        uses = {
            "mfdr": partial(ncvrs.mfdr, path, X, y),
            "local_convexity": partial(ncvrs.local_convexity, path, X, y),
            "local_fdr": partial(ncvrs.local_fdr, path[-1], X, y),
            "intervals": partial(ncvrs.intervals, path[-1], X, y),
            "refit": partial(ncvrs.refit, path[-1], X, y),
            "residuals": partial(path[-1].residuals, X, y),
        }
        call = str(rng.choice([*uses])) if call == "inference" else call
        run = uses.get(call, partial(path.predict, X))
    else:
        options |= {"penalty": "auto"} if call == "auto" else {}
        name = {"auto": "select", "stability": "stability_selection"}.get(call, call)
        run = partial(getattr(ncvrs, name), X, y, **options)
    megabytes = round(np.exp(rng.uniform(*np.log(MEGABYTES))))
    return f"{call}, {family}, {shape}, {storage}, {megabytes} MB", run, megabytes << 20


def data(shape: tuple[int, int], family: str, storage: str, folder: Path, rng: Any) -> Any:
    X = rng.integers(0, 3, shape, np.int8)
    if storage == "sparse":
        X *= rng.integers(0, 20, shape, np.int8) == 0
    eta = (X[:, :3] - X[:, :3].mean(axis=0)).sum(axis=1)
    if family == "several":
        y = eta[:, None] + rng.standard_normal((len(eta), 4))
    elif family == "multinomial":
        y = np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1])
    else:
        y = problems.outcome(family, eta, rng)
    if storage == "plink":
        return ncvrs.read_plink(plink.write(folder / "set", X)), y
    return sparse.csc_matrix(X, dtype=float) if storage == "sparse" else X.astype(float), y


def limited(run: Callable[[], Any], left: int) -> int:
    used = int(re.findall(r"VmSize:\s*(\d+)", Path("/proc/self/status").read_text())[0]) << 10
    resource.setrlimit(resource.RLIMIT_AS, (used + left, used + left))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.alarm(SECONDS)
    try:
        run()
    except MemoryError:
        return REFUSED
    except ValueError:  # as for intervals of several outcomes
        return FINISHED
    return FINISHED


def outcome(number: int) -> tuple[str, str]:
    """What the case is, and how it ended. Its data are made in a child too, which leaves the
    allocators of this process as a new one's."""
    reader, writer = os.pipe()
    with tempfile.TemporaryDirectory() as folder:
        if (child := os.fork()) == 0:
            code = 1
            try:
                title, run, left = draw(number, Path(folder))
                os.write(writer, title.encode())
                code = limited(run, left)
            except BaseException:  # a panic is no Exception
                sys.excepthook(*sys.exc_info())
            finally:
                os._exit(code)
        os.close(writer)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    with os.fdopen(reader) as pipe:
        ends = {FINISHED: "finished", REFUSED: "MemoryError", -signal.SIGALRM: "still running"}
        return pipe.read(), ends.get(code, f"FAILED with exit code {code}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m stress.limits", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="these cases alone")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    given, ends = parser.parse_args(), Counter[str]()
    warnings.simplefilter("ignore")
    for number in given.numbers or range(given.first, given.first + given.count):
        title, end = outcome(number)
        ends[end] += 1
        if end.startswith("FAILED"):
            print(f"{end}: case {number} ({title})", flush=True)
    print(", ".join(f"{count} {end}" for end, count in ends.most_common()))
    return int(any(end.startswith("FAILED") for end in ends))


if __name__ == "__main__":
    sys.exit(main() if sys.platform == "linux" else print("Only Linux enforces the limit."))
