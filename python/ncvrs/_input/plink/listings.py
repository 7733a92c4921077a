"""The text files that list a set's samples (.fam, .psam) and variants (.bim, .pvar)."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.warnings import warn
from .tables import Table, has_header, parse_table
from .text import Lines, by_spaces, by_tabs, read_lines, split_table, unquoted
from .variants import position_of

POSITION_HEADERS = ("BP", "POS", "POSITION")
# The columns of a sample file that are no phenotypes.
PEDIGREE = ("PAT", "MAT", "SEX")
SEXES = {"0", "1", "2", "-9", "NA", "M", "F", "U"}
PVAR_COLUMNS = ("CHROM", "ID", "POS", "ALT", "REF")
PVAR_HEADER = re.compile(r"\W*CHROM\b")


def read_samples(path: Path) -> Table:
    lines = read_lines(path)
    if path.suffix != ".fam" and has_header(lines):
        return parse_table(path, lines, "PHENO")
    rows = [by_tabs(line.strip(" ")) for _, line in lines]
    if not _suits_tabs(rows):
        rows = [_fields(line, is_tabbed=False) for _, line in lines]
    _require_sound(path, lines, rows, max(6, len(rows[0])))
    if rows[0][1].upper() == "IID":
        raise _header(path, lines)
    fields, numbers = np.array(rows, object), np.array([number for number, _ in lines])
    names = [*PEDIGREE, *(f"PHENO{k}" for k in range(1, fields.shape[1] - 4))]
    return Table(path, numbers, fields[:, :2], dict(zip(names, fields[:, 2:].T, strict=True)))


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


def read_variants(path: Path) -> NDArray[Any]:
    """A row for each: chromosome, ID, position, the counted allele and the other."""
    lines = [line for line in read_lines(path) if not line[1].lstrip('"').startswith("##")]
    if not lines or (len(lines) == 1 and PVAR_HEADER.match(lines[0][1])):
        raise ValueError(f"{path} has no variants")
    if path.suffix != ".bim" and PVAR_HEADER.match(lines[0][1]):
        header, *rows = split_table(path, lines)
        header[0] = "CHROM"
        if absent := [name for name in PVAR_COLUMNS if name not in header]:
            raise ValueError(f"{path}, line {lines[0][0]}, lacks the column {absent[0]}")
        places, lines = [header.index(name) for name in PVAR_COLUMNS], lines[1:]
        rows = [[row[k] for k in places] for row in rows]
        _require_sound(path, lines, rows, 5)
        table = np.array(rows, object)
    else:
        rows = [_fields(line, is_tabbed=True) for _, line in lines]
        # The genetic distance may be left out.
        is_short = 2 * sum(len(row) == 5 for row in rows) > len(rows)
        _require_sound(path, lines, rows, 5 if is_short else 6)
        if rows[0][-3].upper() in POSITION_HEADERS:
            raise _header(path, lines)
        table = np.array(rows, object)[:, [0, 1, -3, -2, -1]]
    for k in (k for k, text in enumerate(table[:, 2]) if position_of(text) is None):
        if table[k, 2].upper() in {*"ACGT"} or table[k, 3].isdigit():
            raise ValueError(f"{path}, line {lines[k][0]}, has {table[k, 2]!r} for a position")
        warn(
            f"{path}, line {lines[k][0]}, has {table[k, 2]!r} for a position. It counts as unknown."
        )
        break
    return table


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
    if fields[0].endswith((",", ";")) and all(own.endswith((",", ";")) for own in fields[:-1]):
        return [line]
    return fields
