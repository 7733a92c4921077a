"""What the studies share: data, replicates, figures and tables."""

import os
import sys
import zipfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from tqdm import tqdm

LOOKS = (("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"))


class MissingData(Exception):
    """A study's file is absent or unreadable."""


@dataclass(frozen=True)
class Lab:
    study: str
    data: Path | None
    out: Path
    quick: bool

    def load(self, file: str, *keys: str) -> list[np.ndarray]:
        advice = "docs/paper.md says where it comes from and what it holds"
        if self.data is None or not (self.data / file).is_file():
            where = self.data or "a folder given as DATA=, or --data"
            raise MissingData(f"this study needs {file} in {where}; {advice}.")
        try:
            with np.load(self.data / file) as arrays:
                return [arrays[key] for key in keys]
        except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
            raise MissingData(f"{self.data / file} is unusable ({error}); {advice}.") from None

    def replicates(self, published: int) -> range:
        return range(2 if self.quick else published)

    def run(self, work: Callable[[Any], Any], tasks: Iterable[Any], alone: bool = False) -> list:
        """Each task's result, from all cores unless the tasks are timed and must run `alone`."""
        tasks, pause = list(tasks), 0.2 if sys.stderr.isatty() else 30
        with ThreadPoolExecutor(1 if alone else os.cpu_count()) as pool:
            results = pool.map(work, tasks)
            return list(tqdm(results, self.study, len(tasks), leave=False, mininterval=pause))

    def save(self, figure: Any) -> str:
        """Gives the Markdown that shows the figure."""
        figure.savefig(self.out / f"{self.study}.png", dpi=100)
        pyplot.close(figure)
        return f"![{self.study}]({self.study}.png)"


def panels(rows: int, columns: int, **shared: Any) -> tuple[Any, np.ndarray]:
    size = (3.4 * columns, 3.0 * rows)
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **shared)


def bernoulli(eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return 1.0 * (rng.logistic(size=len(eta)) < eta)


def mean_and_error(values: Any, digits: int = 1) -> str:
    """With its Monte Carlo standard error. NaN stands for a run in which it is undefined."""
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return "–"
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
