"""Feeds damaged files to the readers, and uses whatever they accept."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ..runner import Failure, Job, run


def main(
    arguments: Sequence[str] | None = None, case: str = f"{__package__}.cases:run_case"
) -> int:
    parser = argparse.ArgumentParser(prog="python -m stress.fuzz", description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000, help="how many to run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--seconds", type=float, default=20, help="the cap on each case's time")
    # The libraries that read and show results reserve nearly two thirds of that.
    parser.add_argument("--megabytes", type=int, default=3072, help="the cap on address space")
    parser.add_argument("--keep", type=Path, help="a folder for the files of the last case")
    given = parser.parse_args(arguments)

    numbers = range(given.first, given.first + given.cases)
    tally, faults = Counter[str](), Counter[str]()
    with TemporaryDirectory() as scratch:
        (folder := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        job = Job(case, given.seconds, given.megabytes, (given.seed, folder))
        for number, outcome in run(job, numbers):
            verdict = "failed" if isinstance(outcome, Failure) else outcome.verdict
            tally[verdict] += 1
            if verdict == "failed":
                faults[outcome.fault] += 1
                if faults[outcome.fault] == 1:
                    replay = f"--seed {given.seed} --first {number} --cases 1"
                    print(f"FAILED: {outcome.fault}\nReplay with {replay}\n{outcome.detail}")
    for fault, count in faults.most_common():
        print(f"{count:6} of {fault}")
    print(
        f"{tally.total()} cases: {tally['refused']} refused, {tally['accepted']} accepted, "
        f"{tally['failed']} failures (seed {given.seed}; {job})"
    )
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
