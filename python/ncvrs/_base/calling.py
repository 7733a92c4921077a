"""Calls into the extension, with a progress bar, and with the caller's names in its errors."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .text import counted

# Quicker work than this, in seconds, shows no bar.
DELAY = 1.0

Found = TypeVar("Found")


def call(
    function: Callable[..., Found],
    *arguments: Any,
    names: Sequence[int | str] | None = None,
    outputs: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Found:
    bar = Bar(function.__name__, 0 if progress else DELAY)
    try:
        if progress:
            bar.show(0.0)
        return function(*arguments, bar.show if progress or _has_viewer(progress) else None)
    except ValueError as error:
        # The extension's refusals have a `column` or an `output`, and the words around that.
        details = vars(error)
        if around := details.pop("_around", None):
            known: Sequence[Any] | None
            if (place := details["column"]) is not None:
                known = names
            else:
                known = outputs
                place = details["output"]
            if known and place < len(known):
                error.args = (repr(known[place]).join(around),)
        raise
    finally:
        bar.close()


def _has_viewer(progress: bool | None) -> bool:
    """Whether to show a bar unasked: in a terminal or a notebook, and not from their workers."""
    threading = sys.modules.get("threading")
    processes = sys.modules.get("multiprocessing")
    if (
        progress is not None
        or (threading and threading.current_thread() is not threading.main_thread())
        or (processes and processes.parent_process())
    ):
        return False
    try:
        library = type(sys.stderr).__module__.partition(".")[0]
        return library in ("ipykernel", "marimo") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class Bar:
    """Appears after a delay, and leaves nothing behind."""

    def __init__(self, task: str, delay: float) -> None:
        self.task = task
        self.start = time.time()
        self.delay = delay
        self.bar: Any = None

    def show(
        self,
        share: float | None,
        model: tuple[float, int] | None = None,
        measure: float | None = None,
    ) -> None:
        if time.time() - self.start < self.delay:
            return
        if self.bar is None:
            import shutil

            from tqdm import tqdm

            # tqdm draws nothing in a terminal that reports no size.
            size = {"ncols": min(shutil.get_terminal_size().columns or 80, 80) - 1, "nrows": 20}
            name = self.task.replace("_", " ")
            self.bar = tqdm(total=1, desc=name, leave=False, bar_format=" ", **size)
            self.bar.start_t = self.start
        # The last λs cost the most, so an estimate of the time left would mislead.
        self.bar.bar_format = "{desc}: {elapsed}" if share is None else "{l_bar}{bar}| {elapsed}"
        if model:
            self.bar.bar_format += f", lambda {model[0]:.3g}, {counted(model[1], 'feature')}"
        if measure is not None:
            self.bar.bar_format += f", CV {measure:.4g}"
        self.bar.n = min(share or 0, 1)
        self.bar.refresh()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
