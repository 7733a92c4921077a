"""Summaries: text anywhere, and the same as HTML in a notebook."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.groups import Groups
from .._base.text import counted, printable

# A notebook shows this many rows of a table.
MOST_ROWS = 60
# A summary of several kinds of thing lists this many members of a group.
MOST_MEMBERS = 12
# What comes before a member's name.
INDENT = "  "


@dataclass(frozen=True)
class Table:
    """The first column and column `text` are set to the left, and the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text: int = 0

    def __str__(self) -> str:
        cells = [[_cell(value) for value in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        sides = ["<" if k in (0, self.text) else ">" for k in range(len(widths))]
        lines = ("  ".join(map("{:{}{}}".format, row, sides, widths)) for row in cells)
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        def line(tag: str, row: Sequence[object]) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if k in (0, self.text) else "right"};'
                'padding:0.2em 0.6em;white-space:pre-wrap">'
                f"{_escaped(_cell(value))}</{tag}>"
                for k, value in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows[:MOST_ROWS])
        more = len(self.rows) - MOST_ROWS
        rest = f"<p>… and {more} more, which print(summary()) shows</p>" if more > 0 else ""
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>{rest}"


def grouped_rows(
    groups: Groups | None,
    features: Iterable[int],
    cells: Callable[[int], Sequence[object]],
    shared: Iterable[int] = (),
    most: int | None = None,
) -> list[Sequence[object]]:
    """A row of `cells` for each feature, with up to the `most` members of a group under one entry.

    That entry has the cells at the `shared` positions, which are the same for all its members.
    """
    features = list(features)
    shared = set(shared)
    if groups is None:
        return [cells(j) for j in features]
    rows: list[Sequence[object]] = []
    for number, places in groups.places(features).items():
        members = [cells(j) for j in sorted(features[k] for k in places)[:most]]
        first = members[0]
        label = groups.labels[number]
        rest = range(1, len(first))
        name = label if isinstance(label, str) else f"group {label}"
        if groups.sizes[number] == 1:
            # A category of two levels needs no label before its one indicator.
            is_plain = str(first[0]).partition("[")[0] == str(label) or first[0] == label
            rows.append(first if is_plain else [f"{name}: {first[0]}", *first[1:]])
            continue
        title = f"{name} ({counted(int(groups.sizes[number]), 'feature')})"
        rows.append([title, *(first[k] if k in shared else "" for k in rest)])
        rows += [
            [f"{INDENT}{row[0]}", *("" if k in shared else row[k] for k in rest)] for row in members
        ]
        if more := len(places) - len(members):
            rows.append([f"{INDENT}... and {more} more", *[""] * len(rest)])
    return rows


class Summary(str):
    """Paragraphs and tables, whose first line is the title."""

    _blocks: tuple[str | Table, ...]

    def __new__(cls, *blocks: str | Table) -> Summary:
        summary = super().__new__(cls, "\n\n".join(map(str, blocks)))
        summary._blocks = blocks
        return summary

    def __reduce__(self) -> tuple[Any, ...]:
        return Summary, self._blocks

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        def part(k: int, block: str | Table) -> str:
            if isinstance(block, Summary):
                return block._repr_html_()
            if isinstance(block, Table):
                return block.html()
            first, *rest = map(_escaped, block.split("\n"))
            return f"<p>{'<br/>'.join([first if k else f'<strong>{first}</strong>', *rest])}</p>"

        parts = "".join(part(*pair) for pair in enumerate(self._blocks))
        return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _cell(value: object) -> str:
    """A name cannot break its line or command the terminal."""
    text = f"{value:.5g}" if isinstance(value, float) else str(value)
    return printable(text)


def _escaped(text: str) -> str:
    import html

    # Notebooks typeset what lies between these, unless they are in different elements.
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
