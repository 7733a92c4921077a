"""What the benchmarks share in reporting: Markdown tables, ratios, and the peers' kept results."""

import json
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

ABSENT = "–"
MEANS = "**geometric mean**"


def print_header(*names: str, left_aligned: Container[int] = (0,)) -> None:
    """The other columns are taken to hold numbers, which line up on the right."""
    titles = (f" {name} " if name else " " for name in names)
    rules = ("---" if column in left_aligned else "--:" for column in range(len(names)))
    print(f"|{'|'.join(titles)}|\n|{'|'.join(rules)}|", flush=True)


def print_row(*cells: object) -> None:
    """Flushed, since the next row may take minutes, or come from another process."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_skipped(name: str, error: FileNotFoundError) -> None:
    print_row(name, f"skipped: no {Path(error.filename).name}")


def geometric_mean(values: ArrayLike) -> Any:
    """Of a table, that of each column."""
    return np.exp(np.log(values).mean(axis=0))


def print_ratio_table(
    header: Sequence[str],
    rows: Iterable[tuple[str, Sequence[float]]],
    digits: int = 1,
    cap: float = np.inf,
) -> None:
    """Each named row as it comes, and then the means, in which no ratio counts for more than `cap`.

    NaN stands for a ratio that was not measured.
    """

    def cells(ratios: Iterable[float]) -> list[str]:
        return [ABSENT if np.isnan(ratio) else f"{ratio:.{digits}f}" for ratio in ratios]

    print_header(*header)
    table = []
    for name, ratios in rows:
        print_row(name, *cells(ratios))
        table.append(ratios)
    columns = np.minimum(table, cap).T
    print_row(MEANS, *cells(geometric_mean(column[~np.isnan(column)]) for column in columns))


class Cell(NamedTuple):
    """One solver's path in a race."""

    seconds: float
    violation: float
    count: int

    def __str__(self) -> str:
        return f"{1000 * self.seconds:.0f} ({self.violation:.0e}, {self.count})"


CELL_LEGEND = "Each cell is the median time in ms (the violation, the number of λs)."


def print_races(
    races: Iterable[tuple[str, dict[str, Cell]]], wanted: list[tuple[str, str]]
) -> None:
    """Each workload's cells as they come, with the `wanted` ratios, and then the means of those."""
    ratios = []
    for name, cells in races:
        pairs = [(a, b) for a, b in wanted if a in cells and b in cells]
        if not ratios:
            print(f"\n{CELL_LEGEND}\n")
            print_header("workload", *cells, *map(" / ".join, pairs))
        ratios.append([cells[a].seconds / cells[b].seconds for a, b in pairs])
        print_row(name, *cells.values(), *(f"{ratio:.1f}" for ratio in ratios[-1]))
    if ratios:
        print_row(MEANS, *[""] * len(cells), *(f"{mean:.1f}" for mean in geometric_mean(ratios)))


class KeptResults:
    """Peers are slow, so each result goes to a JSON file at once, for this run and later ones."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._results = json.loads(file.read_text()) if file.exists() else {}

    def __contains__(self, key: str) -> bool:
        return key in self._results

    def __getitem__(self, key: str) -> Any:
        return self._results[key]

    def __setitem__(self, key: str, result: Any) -> None:
        self._results[key] = result
        self._file.parent.mkdir(parents=True, exist_ok=True)
        self._file.write_text(json.dumps(self._results))
