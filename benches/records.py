"""Long tables of the manual. Each is kept as a CSV file in docs/figures, and drawn from that."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tables import ABSENT, print_header, print_row

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
# Of Okabe and Ito, with markers that differ too.
LOOKS = [("#D55E00", "x"), ("#0072B2", "o"), ("#009E73", "^")]


class Panel(NamedTuple):
    title: str
    # The columns to draw, by their names in the legend.
    series: dict[str, str]
    # What a method promises, which is drawn as a line.
    target: float | None = None


@dataclass(frozen=True)
class Record:
    name: str
    # The columns that name a row, and those that hold its numbers.
    labels: Sequence[str]
    columns: Sequence[str]
    panels: Sequence[Panel]

    def report(self, rows: Iterable[Sequence[object]], saves: bool) -> None:
        """Prints each row as it comes. If it `saves`, it replaces the manual's file and figure."""
        table: list[Sequence[object]] = [(*self.labels, *self.columns)]
        print_header(*self.labels, *self.columns)
        for row in rows:
            print_row(*row)
            table.append(["" if cell == ABSENT else cell for cell in row])
        if saves:
            with (FIGURES / f"{self.name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(table)
            self.draw()

    def draw(self) -> None:
        from matplotlib.figure import Figure

        with (FIGURES / f"{self.name}.csv").open(encoding="utf-8") as file:
            rows = [*csv.DictReader(file)]
        figure = Figure((4 + 2.2 * len(self.panels), 1.4 + 0.22 * len(rows)), layout="constrained")
        axes = figure.subplots(ncols=len(self.panels), sharey=True, squeeze=False)[0]
        for ax, panel in zip(axes, self.panels, strict=True):
            for (label, column), (colour, marker) in zip(panel.series.items(), LOOKS, strict=False):
                values = [float(row[column] or "nan") for row in rows]
                ax.plot(values, range(len(rows)), marker, color=colour, ms=5, label=label)
            if panel.target is not None:
                ax.axvline(panel.target, color="black", linewidth=0.8)
            ax.set_xlabel(panel.title, fontsize=9)
            ax.grid(axis="y", color="0.92")
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
        names = [", ".join(row[label] for label in self.labels) for row in rows]
        axes[0].set_yticks(range(len(rows)), names, fontsize=9)
        axes[0].set_ylim(len(rows) - 0.5, -0.5)
        figure.savefig(FIGURES / f"{self.name}.png", dpi=90)
