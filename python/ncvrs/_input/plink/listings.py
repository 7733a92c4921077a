"""The text files that list a set's samples (.fam, .psam) and variants (.bim, .pvar)."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._base.warnings import warn
from .ids import Ids
from .tables import Table, has_header, parse_table
from .text import (
    Lines,
    by_spaces,
    by_tabs,
    lines_of,
    plain_columns,
    read_blocks,
    read_lines,
    split_table,
    unquoted,
)
from .variant_table import Fields, VariantTable
from .variants import are_plain_positions, position_of

POSITION_HEADERS = ("BP", "POS", "POSITION")
# The columns of a sample file that are no phenotypes.
PEDIGREE = ("PAT", "MAT", "SEX")
SEXES = {"0", "1", "2", "-9", "NA", "M", "F", "U"}
PVAR_COLUMNS = ("CHROM", "ID", "POS", "ALT", "REF")
PVAR_HEADER = re.compile(r"\W*CHROM\b")
# Lines that start with "#", but for the one that names the columns.
COMMENT = re.compile(r'^"?#(#|(?!\W*CHROM\b)).*', re.M)


def read_samples(path: Path) -> Table:
    lines = read_lines(path)
    if path.suffix != ".fam" and has_header(lines):
        return parse_table(path, lines, "PHENO", ignores_extra=True)
    rows = [by_tabs(line.strip(" ")) for _, line in lines]
    if not _suits_tabs(rows):
        rows = [_fields(line, is_tabbed=False) for _, line in lines]
    _require_sound(path, lines, rows, max(6, len(rows[0])))
    if rows[0][1].upper() == "IID":
        raise _header(path, lines)
    fields = np.array(rows, object)
    numbers = np.array([number for number, _ in lines])
    names = [*PEDIGREE, *(f"PHENO{k}" for k in range(1, fields.shape[1] - 4))]
    ids = Ids({"FID": fields[:, 0], "IID": fields[:, 1]})
    return Table(path, numbers, ids, dict(zip(names, fields[:, 2:].T, strict=True)))


def _suits_tabs(rows: list[list[str]]) -> bool:
    """Whether tabs alone part a .fam file's fields, so that its IDs may hold spaces.

    If a space parts the two IDs, fathers would pass for individuals, and sexes for mothers.
    """
    if len(rows[0]) < 6 or any(len(row) != len(rows[0]) for row in rows):
        return False
    if not all(" " in row[0] for row in rows):
        return not all(" " in "".join(row[2:]) for row in rows) and all(row[-1] for row in rows)
    is_early = sum(row[1] == "0" for row in rows) > 1 or {row[3] for row in rows} <= {"1", "2"}
    return not is_early and {row[4].upper() for row in rows} <= SEXES


@dataclass(frozen=True)
class Layout:
    """How the lines of a .bim or .pvar file are read."""

    path: Path
    # The line that names the columns, if there is one.
    header: Lines
    width: int
    # Where each of a variant's `Fields` is.
    places: tuple[int, ...]

    def columns(self, first: int, text: str) -> list[list[str]]:
        """Those of a block, in the order of `Fields`."""
        if columns := plain_columns(text, self.width):
            return [columns[k] for k in self.places]
        lines = lines_of(first, text)
        if self.header:
            rows = split_table(self.path, self.header + lines, ignores_extra=True)[1:]
            rows = [[row[k] for k in self.places] for row in rows]
            _require_sound(self.path, lines, rows, len(self.places))
            return [[row[k] for row in rows] for k in range(len(self.places))]
        rows = [_fields(line, is_tabbed=True) for _, line in lines]
        _require_sound(self.path, lines, rows, self.width)
        return [[row[k] for row in rows] for k in self.places]


def read_variants(path: Path) -> VariantTable:
    layout = None
    parts = []
    odd_position = None
    for first, text in read_blocks(path, COMMENT):
        if layout is None:
            if not (lines := lines_of(first, text)):
                continue
            layout = _layout(path, lines)
            if layout.header:
                text = text.split("\n", lines[0][0] + 1 - first)[-1]
                first = lines[0][0] + 1
        columns = layout.columns(first, text)
        if columns[0] and not odd_position and not are_plain_positions(columns[2]):
            odd_position = _odd_position(path, lines_of(first, text), columns)
        if columns[0]:
            parts.append(Fields(*("\n".join(column) + "\n" for column in columns)))
    if not parts:
        raise ValueError(f"{path} {'has no variants' if path.stat().st_size else 'is empty'}")
    if odd_position:
        warn(f"{odd_position} for a position. It counts as unknown.")
    return VariantTable.of(parts)


def _layout(path: Path, lines: Lines) -> Layout:
    """From the file's first lines."""
    if PVAR_HEADER.match(lines[0][1]) and path.suffix != ".bim":
        names = ["CHROM", *split_table(path, lines[:1])[0][1:]]
        if absent := [name for name in PVAR_COLUMNS if name not in names]:
            raise ValueError(f"{path}, line {lines[0][0]}, lacks the column {absent[0]}")
        return Layout(path, lines[:1], len(names), tuple(map(names.index, PVAR_COLUMNS)))
    rows = [_fields(line, is_tabbed=True) for _, line in lines]
    # The genetic distance may be left out.
    width = 5 if 2 * sum(len(row) == 5 for row in rows) > len(rows) else 6
    if len(rows[0]) == width and rows[0][-3].upper() in POSITION_HEADERS:
        raise _header(path, lines)
    return Layout(path, [], width, (0, 1, width - 3, width - 2, width - 1))


def _odd_position(path: Path, lines: Lines, columns: list[list[str]]) -> str | None:
    """Where the first is that is no number. It is refused if the fields seem to have shifted."""
    for (number, _), position, allele in zip(lines, columns[2], columns[3], strict=True):
        if position_of(position) is None:
            place = f"{path}, line {number}, has {position!r}"
            if position.upper() in {*"ACGT"} or allele.isdigit():
                raise ValueError(f"{place} for a position")
            return place
    return None


def _require_sound(path: Path, lines: Lines, rows: list[list[str]], count: int) -> None:
    for (number, line), row in zip(lines, rows, strict=True):
        if len(row) != count or not all(row):
            raise ValueError(
                f"{path}, line {number}, must have {count} fields parted by spaces or tabs, "
                f"but is {line[:80]!r}"
            )


def _header(path: Path, lines: Lines) -> ValueError:
    return ValueError(f"{path}, line {lines[0][0]}, is a header, which this format does not have")


def _fields(line: str, is_tabbed: bool) -> list[str]:
    fields = by_spaces(line)
    # Names may hold spaces where tabs part them, and then an empty field must not shift the rest.
    if line.count("\t") == 5 and (is_tabbed or "" in by_tabs(line)[:5]) and line[-1] != "\t":
        fields = by_tabs(line)
    elif is_tabbed and len(fields) > 6:
        fields = unquoted([field.strip() for field in line.strip().split("\t")])
    # Commas with a space after each would otherwise end up in the names.
    if fields[0].endswith((",", ";")) and all(field.endswith((",", ";")) for field in fields[:-1]):
        return [line]
    return fields
