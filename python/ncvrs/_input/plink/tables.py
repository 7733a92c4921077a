"""Tables with a row for each sample, as PLINK reads phenotypes and covariates."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.warnings import warn
from ..columns import Column
from ..missing_codes import MISSING_CODE
from .ids import Ids, id_role
from .text import Lines, read_lines, split_table

MISSING_WORDS = {"", ".", "NA", "NAN", "NONE", "N/A", "#N/A", "NULL"}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I | re.A)
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Digits with marks between thousands, which are not to pass for the levels of a category.
GROUPED = re.compile(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d*)?")
HEADER = re.compile(r"""\W*[FI]ID\b""", re.I)
IID = re.compile(r"""(^|[\s,;|"#])IID($|[\s,;|"])""", re.I)


@dataclass(frozen=True, eq=False)
class Table:
    """Its fields are text until they are asked for."""

    path: Path
    # The number of each row's line.
    lines: NDArray[np.int64]
    ids: Ids
    columns: dict[str, NDArray[Any]]

    def read(self, name: str) -> Column:
        """Numbers with NaN where one is missing, or else labels with None."""
        fields = self.columns[name].tolist()
        distinct = set(fields)
        distinct -= gaps_among(distinct, f"column {name[:40]!r} of {self.path}")
        numbers = {field for field in distinct if NUMBER.fullmatch(field)}
        if grouped := {field for field in distinct - numbers if GROUPED.fullmatch(field)}:
            raise self._fault(name, grouped, "but a number must have no marks between thousands")
        if (words := distinct - numbers) and numbers <= {str(MISSING_CODE)}:
            return Column(np.array([field if field in words else None for field in fields], object))
        if words:
            fewer = min(words, numbers, key=lambda kind: sum(field in kind for field in fields))
            problem = "but others there are " + ("numbers" if fewer is words else "words")
            if fields[0] in fewer and int(self.lines[0]) == 1:
                problem += ". A header starts with FID or IID"
            raise self._fault(name, fewer, problem)
        commas = {field for field in numbers if "," in field}
        if commas and (
            all(map(THOUSANDS.fullmatch, commas)) or any("." in number for number in numbers)
        ):
            raise self._fault(name, commas, "whose comma may part decimals or thousands")
        known_values = {field: float(field.replace(",", ".")) for field in numbers}
        if huge := {field for field, value in known_values.items() if np.isinf(value)}:
            raise self._fault(name, huge, "which is not finite")
        values = np.array([known_values.get(field, np.nan) for field in fields])
        return Column(np.where(values == MISSING_CODE, np.nan, values))

    def _fault(self, name: str, fields: set[str], problem: str) -> ValueError:
        column = self.columns[name]
        row, field = next((row, field) for row, field in enumerate(column) if field in fields)
        place = f"{self.path}, line {self.lines[row]}"
        return ValueError(f"{place}, has {field[:40]!r} in column {name[:40]!r}, {problem}")


def gaps_among(fields: set[str], place: str) -> set[str]:
    """Which of a column's distinct fields mean that a value is missing.

    Among words, "None" is a level, as of smoking. But "NONE" is plink2's code for a missing one.
    """
    gaps = {field for field in fields if field.upper() in MISSING_WORDS}
    words = fields - gaps - {str(MISSING_CODE)}
    if not words or any(map(NUMBER.fullmatch, words)):
        return gaps
    gaps -= {field for field in gaps if field.upper() == "NONE" and field != "NONE"}
    # These are spelt as the column's levels are, and a gene may well be "null".
    is_upper = all(word.isupper() for word in words)
    for doubtful in sorted(gaps & {"NONE", "NULL"} if is_upper else gaps & {"null", "Null"}):
        warn(f"In {place}, {doubtful!r} is taken as missing. If it is a level, rename it.")
    return gaps


def read_table(file: Any, stem: str, first: int = 0) -> Table:
    """Without a header it has families and individuals, and then columns that are called `stem`
    and a number, from `first` + 1 on."""
    path = Path(file).expanduser()
    table = parse_table(path, read_lines(path), stem, first)
    if not table.columns:
        raise ValueError(f"{path}, line {table.lines[0]}, has no column beside the samples' IDs")
    seen: dict[tuple[str, ...], int] = {}
    for number, key in zip(table.lines.tolist(), table.ids.keys(), strict=True):
        if (earlier := seen.setdefault(key, number)) != number:
            raise ValueError(f"{path}, line {number}, has the sample {key[1]!r} of line {earlier}")
    return table


def read_id_list(path: Path) -> Ids:
    """As plink2 --keep reads it. With no header, one column is of individuals."""
    lines = read_lines(path)
    if not has_header(lines) and (rest := _without_comments(lines)):
        rows = split_table(path, rest)
        if len(rows[0]) == 1:
            return Ids({"IID": np.array(rows, object)[:, 0]})
    return parse_table(path, lines, "COLUMN").ids


def has_header(lines: Lines) -> bool:
    if not (rest := _without_comments(lines)):
        return False
    _, first_line = rest[0]
    return bool(HEADER.match(first_line) or IID.search(first_line))


def parse_table(
    path: Path, lines: Lines, stem: str, first: int = 0, ignores_extra: bool = False
) -> Table:
    is_headed = has_header(lines)
    lines = _without_comments(lines)
    if len(lines) <= (1 if is_headed else 0):
        raise ValueError(f"{path} has no samples")
    rows = split_table(path, lines, ignores_extra)
    names = ["FID", "IID", *(f"{stem}{first + k}" for k in range(1, len(rows[0]) - 1))]
    if is_headed:
        names = rows.pop(0)
        number = lines.pop(0)[0]
        if not names[0]:  # row numbers, as pandas and R write them
            names = names[1:]
            rows = [row[1:] for row in rows]
        if len({*names}) < len(names) or not all(names):
            raise ValueError(f"{path}, line {number}, must give each column a name of its own")
    roles = [id_role(name) for name in names[: len(rows[0])]]
    if "IID" not in roles:
        raise ValueError(f"{path}, line 1, must start with the columns FID and IID, or with IID")
    fields = np.array(rows, object)
    numbers = np.array([number for number, _ in lines])
    ids = Ids({role: fields[:, k] for k, role in enumerate(roles) if role})
    if len(blank := np.flatnonzero(ids.individuals == "")):
        raise ValueError(f"{path}, line {numbers[blank[0]]}, has no individual ID")
    columns = {names[k]: fields[:, k] for k, role in enumerate(roles) if not role}
    return Table(path, numbers, ids, columns)


def _without_comments(lines: Lines) -> Lines:
    """Those at the top. A spreadsheet may put a line there to name its separator."""

    def is_comment(line: str) -> bool:
        return line.startswith(("#", "sep=")) and not HEADER.match(line)

    first = next((k for k, (_, line) in enumerate(lines) if not is_comment(line)), len(lines))
    return lines[first:]
