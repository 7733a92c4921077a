"""Runs cases in a child process under caps, and starts another when one dies or hangs."""

from __future__ import annotations

import multiprocessing
import os
import pkgutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal

# Each thread reserves address space, so the cap would otherwise depend on the number of cores.
ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS")
# Other systems lack RLIMIT_AS, or do not enforce it.
CAPS_MEMORY = sys.platform == "linux"
SECONDS_TO_START = 120


@dataclass(frozen=True)
class Caps:
    seconds: float
    megabytes: int

    def __str__(self) -> str:
        memory = f"{self.megabytes} MiB" if CAPS_MEMORY else "no cap on memory"
        return f"{self.seconds:g} s a case, {memory}"


@dataclass(frozen=True)
class Outcome:
    verdict: Literal["refused", "accepted", "failed"]
    # Failures with the same fault are shown once.
    fault: str = ""
    detail: str = ""


def run(
    case: str, seed: int, numbers: range, folder: Path, caps: Caps
) -> Iterator[tuple[int, Outcome]]:
    """`case` is the `module:function` that takes a seed, a number and a folder to an outcome."""
    context = multiprocessing.get_context("spawn")
    while numbers:
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=_serve, args=(case, seed, numbers, folder, caps, theirs))
        child.start()
        theirs.close()
        try:
            if _receive(ours, SECONDS_TO_START) != "ready":
                raise RuntimeError(f"{case} did not start ({caps})")
            while numbers:
                number, numbers, answer = numbers[0], numbers[1:], _receive(ours, caps.seconds)
                if isinstance(answer, Outcome):
                    yield number, answer
                    continue
                if answer == "an abort":
                    child.join(5)
                    answer += f" with exit code {child.exitcode}"
                yield number, Outcome("failed", answer)
                break
        finally:
            child.kill()
            child.join()
            ours.close()


def _receive(pipe: Connection, seconds: float) -> Outcome | str:
    try:
        answer: Outcome | str = pipe.recv() if pipe.poll(seconds) else "a hang"
    except (EOFError, BrokenPipeError):
        return "an abort"
    return answer


def _serve(
    case: str, seed: int, numbers: range, folder: Path, caps: Caps, pipe: Connection
) -> None:
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))
    if CAPS_MEMORY:
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (caps.megabytes << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # Imported only now, so that its libraries start under these limits.
    function = pkgutil.resolve_name(case)
    pipe.send("ready")
    for number in numbers:
        pipe.send(function(seed, number, folder))
