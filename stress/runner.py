"""Runs numbered cases in child processes, so that an abort or a hang is one more result."""

import multiprocessing
import os
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple


class Failure(NamedTuple):
    kind: str
    detail: str = ""


def _serve(job: Callable[[int], Any], line: Connection, environment: dict[str, str]) -> None:
    os.environ.update(environment)
    line.send(None)
    while True:
        case = line.recv()
        try:
            line.send(job(case))
        except BaseException as error:  # a panic is no Exception
            line.send(Failure(type(error).__name__, traceback.format_exc()))


class _Child:
    def __init__(self, job: Callable[[int], Any], environment: dict[str, str]) -> None:
        context = multiprocessing.get_context("spawn")
        self.line, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(job, theirs, environment), daemon=True)
        self.process.start()
        theirs.close()
        self.line.recv()  # so that starting up is outside the first case's time
        self.case, self.start = -1, 0.0

    def give(self, case: int) -> None:
        self.case, self.start = case, time.monotonic()
        self.line.send(case)

    def take(self) -> Any:
        """The result if there is one. Otherwise this child is done for."""
        try:
            if self.line.poll():
                return self.line.recv()
            failure = Failure("hang", f"no result in {time.monotonic() - self.start:.0f} s")
        except (EOFError, OSError):
            self.process.join()
            failure = Failure("abort", f"exit code {self.process.exitcode}")
        self.close()
        return failure

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self.line.close()


def run(
    job: Callable[[int], Any],
    cases: Iterable[int],
    seconds: float,
    processes: int = 1,
    environment: dict[str, str] | None = None,
) -> Iterator[tuple[int, Any]]:
    """Yields each case with the job's result, or with a `Failure`, as they finish."""
    waiting, idle = list(cases)[::-1], list[_Child]()
    busy: list[_Child] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                busy.append(idle.pop() if idle else _Child(job, environment or {}))
                busy[-1].give(waiting.pop())
            ready = wait([child.line for child in busy], timeout=min(1, seconds))
            for child in [c for c in busy if c.line in ready or time.monotonic() > c.start + seconds]:
                busy.remove(child)
                result = child.take()
                idle += [child] * child.process.is_alive()
                yield child.case, result
    finally:
        for child in idle + busy:
            child.close()
