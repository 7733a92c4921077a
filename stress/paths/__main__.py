"""Fits random problems, certifies each, and compares the instruction sets on some of them."""

import argparse
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..runner import Failure, Job, run
from .draw import draw, is_tall
from .trial import Report

# For one problem, with its checks.
SECONDS, MEGABYTES = 120, 8192


def instruction_sets() -> list[str]:
    """Those that this machine has, widest first."""

    def chosen(name: str) -> str:
        command = [sys.executable, "-c", "from ncvrs import _core; print(_core.instruction_set())"]
        return subprocess.check_output(command, env=os.environ | {"NCVRS_SIMD": name}, text=True)

    return list(dict.fromkeys(chosen(name).strip() for name in ("", "avx2", "scalar")))


def try_all(numbers: Iterable[int], name: str, processes: int) -> dict[int, Report | Failure]:
    job = Job(f"{__package__}.trial:trial", SECONDS, MEGABYTES, environment={"NCVRS_SIMD": name})
    results = {}
    for number, result in run(job, numbers, processes):
        results[number] = result
        if isinstance(result, Failure):
            print(f"FAILED {number} on {name}: {result.fault}\n  {draw(number)}", flush=True)
    reports = {k: result for k, result in results.items() if isinstance(result, Report)}
    print(f"{name}: {len(results)} problems, {len(results) - len(reports)} failures")
    print(f"  {sum(report.n_lambdas for report in reports.values())} lambdas certified")
    for end, count in sorted(Counter(report.end for report in reports.values()).items()):
        print(f"  {count} {end}")
    slowest = sorted(reports, key=lambda k: reports[k].seconds)[::-1][:5]
    print("  slowest:", ", ".join(f"{k} ({reports[k].seconds:.1f} s)" for k in slowest), flush=True)
    return results


def differs(a: Report | Failure, b: Report | Failure, tol: float) -> bool:
    """Where both paths are locally convex, rounding must not lead them to different fits."""
    if isinstance(a, Failure) or isinstance(b, Failure):
        return False
    # A path that reaches none of the λs asked for gives the last one on its way, which may differ.
    pairs = zip(a.convex, b.convex, strict=False)
    return any(
        np.isclose(x[0], y[0], rtol=1e-3, atol=0) and abs(x[1] - y[1]) > 100 * tol for x, y in pairs
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m stress.paths", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="these problems alone")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--tall", action="store_true", help="only the tall ones among them")
    parser.add_argument("--compare", type=int, default=2000, help="how many on every set")
    parser.add_argument("--processes", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--save", type=Path, help="write the one problem named to this file")
    given = parser.parse_args()
    if given.save:
        [number] = given.numbers
        draw(number).save(given.save)
        return 0
    numbers = given.numbers or range(given.first, given.first + given.count)
    if given.tall:
        numbers = [*filter(is_tall, numbers)]

    widest, *others = instruction_sets()
    results = {widest: try_all(numbers, widest, given.processes)}
    if given.compare > 0:
        for name in others:
            results[name] = try_all(numbers[: given.compare], name, given.processes)
    failures = sum(isinstance(r, Failure) for reports in results.values() for r in reports.values())
    if scalar := results.pop("scalar", {}):
        for name, reports in results.items():
            apart = [
                k
                for k in scalar
                if differs(reports[k], scalar[k], draw(k).options.get("tol", 1e-5))
            ]
            print(f"{name} against scalar: {len(apart)} of {len(scalar)} differ", *sorted(apart))
            failures += len(apart)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
