"""Measures how long each kind of long work can leave Ctrl-C unanswered. Unix only.

A timer rings every 10 ms, and Python hears it when it would hear Ctrl-C. After some seconds the
handler raises KeyboardInterrupt.
"""

import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ncvrs
import numpy as np
from scipy import sparse
from support import problems
from tables import print_header, print_row

SECONDS = 4


def longest_wait(function: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    heard = [time.perf_counter()]

    def hear(*_: object) -> None:
        heard.append(time.perf_counter())
        if heard[-1] > heard[0] + SECONDS:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, hear)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    with suppress(KeyboardInterrupt):
        function(*arguments, **options)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return float(np.diff([*heard, time.perf_counter()]).max())


def main() -> None:
    def report(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        print_row(name, f"{longest_wait(function, *arguments, **options):.2f}")

    print_header("work", "longest wait, s")
    rng = np.random.default_rng(0)
    values = rng.random(10**8, np.float32)
    for n, p in ((10**6, 100), (20_000, 5000), (200, 500_000)):
        X = values.reshape(n, p)
        for family in ("gaussian", "binomial", "cox"):
            y = problems.outcome(family, X[:, :5].sum(axis=1) - 2.5, rng)
            report(f"{family}, {n} × {p}", ncvrs.fit, X, y, family=family, n_jobs=1)
        report(f"cox, {n} × {p}, cross-validated", ncvrs.cross_validate, X, y, family="cox")
    X = sparse.random(40_000, 300_000, 0.0002, "csc", random_state=rng)
    report("sparse", ncvrs.fit, X, rng.standard_normal(40_000), penalty="lasso")
    X, y = problems.simple(n=2500, p=2000)
    report("LLA", ncvrs.fit, X, y, solver="lla")
    path = ncvrs.fit(X, y, lambdas=[0.01, 0.002], penalty="lasso")
    report("intervals", ncvrs.intervals, path[-1], X, y)
    report("local_convexity", ncvrs.local_convexity, path, X, y)
    report("convex_gamma", ncvrs.convex_gamma, X)


if __name__ == "__main__":
    main()
