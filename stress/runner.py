"""Runs numbered cases in child processes under caps, so that an abort or a hang is a result."""

import multiprocessing
import os
import pkgutil
import sys
import time
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

# Each thread reserves address space, so the cap would otherwise depend on the number of cores.
ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS")
# Other systems lack RLIMIT_AS, or do not enforce it.
CAPS_MEMORY = sys.platform == "linux"


@dataclass(frozen=True)
class Job:
    """`function` is a `module:name` that takes a case's number and then `arguments`."""

    function: str
    seconds: float
    megabytes: int
    arguments: tuple[Any, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        memory = f"{self.megabytes} MiB" if CAPS_MEMORY else "no cap on memory"
        return f"{self.seconds:g} s a case, {memory}"


class Failure(NamedTuple):
    fault: str
    detail: str = ""


def _serve(job: Job, line: Connection) -> None:
    os.environ.update(dict.fromkeys(ONE_THREAD, "1") | job.environment)
    if CAPS_MEMORY:
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (job.megabytes << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # Imported only now, so that its libraries start under these limits.
    function = pkgutil.resolve_name(job.function)
    line.send(None)
    while True:
        case = line.recv()
        try:
            line.send(function(case, *job.arguments))
        except BaseException as error:  # a panic is no Exception
            cause = str(error).strip().partition("\n")[0]
            line.send(Failure(f"{type(error).__name__}: {cause}", traceback.format_exc()))


class _Child:
    def __init__(self, job: Job) -> None:
        context = multiprocessing.get_context("spawn")
        self.line, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(job, theirs), daemon=True)
        self.process.start()
        theirs.close()
        self.line.recv()  # so that starting up is outside the first case's time
        self.job, self.case, self.due = job, -1, 0.0

    def give(self, case: int) -> None:
        self.case, self.due = case, time.monotonic() + self.job.seconds
        self.line.send(case)

    def take(self) -> Any:
        """The result if there is one. Otherwise this child is done for."""
        try:
            if self.line.poll():
                return self.line.recv()
            failure = Failure("a hang")
        except (EOFError, OSError):
            self.process.join(5)
            failure = Failure(f"an abort with exit code {self.process.exitcode}")
        self.close()
        return failure

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self.line.close()


def run(job: Job, cases: Iterable[int], processes: int = 1) -> Iterator[tuple[int, Any]]:
    """Yields each case with its result, or with a `Failure`, as they finish."""
    waiting, idle, busy = list(cases)[::-1], list[_Child](), list[_Child]()
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                busy.append(idle.pop() if idle else _Child(job))
                busy[-1].give(waiting.pop())
            ready = wait([child.line for child in busy], timeout=0.5)
            for child in [c for c in busy if c.line in ready or time.monotonic() > c.due]:
                busy.remove(child)
                result = child.take()
                if child.process.is_alive():
                    idle.append(child)
                yield child.case, result
    finally:
        for child in idle + busy:
            child.close()
