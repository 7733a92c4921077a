"""The lines and fields of a text file, however another program has saved it."""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path

CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
COMPRESSED = {b"\x1f\x8b": "gunzip", b"\x28\xb5\x2f\xfd": "plink2 --zst-decompress"}
# What follows the first field of a table that a spreadsheet has saved.
DELIMITER = re.compile(r"""\s*(?:"[^"]*"|[^\s,;|]*) *([,;|])""")
WORD = re.compile(r'"[^"]*"|\S+')

# Each has its number.
Lines = list[tuple[int, str]]


def read_lines(path: Path) -> Lines:
    """Those that are not empty."""
    lines = enumerate(_read_text(path).split("\n"), 1)
    if not (found := [(number, line) for number, line in lines if line.strip(" \t,;\xa0")]):
        raise ValueError(f"{path} is empty")
    return found


def unquoted(fields: list[str]) -> list[str]:
    """As R's write.table leaves them."""
    return [own[1:-1] if own[1:] and own[0] == own[-1] == '"' else own for own in fields]


def by_spaces(line: str) -> list[str]:
    return unquoted(WORD.findall(line)) if '"' in line else line.split()


def by_tabs(line: str) -> list[str]:
    return unquoted([field.strip() for field in line.split("\t")])


def split_table(path: Path, lines: Lines) -> list[list[str]]:
    """Rows of one length. As in PLINK, any run of spaces and tabs parts fields, if that fits."""
    if found := DELIMITER.match(lines[0][1]):
        rows = [_by_delimiter(path, line, found[1]) for line in lines]
    else:
        rows = [by_spaces(line) for _, line in lines]
        if len({*map(len, rows)}) > 1 and "\t" in lines[0][1].strip():
            rows = [by_tabs(line) for _, line in lines]
    width = max((k + 1 for k, field in enumerate(rows[0]) if field), default=0)
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise ValueError(
                f"{path}, line {number}, has {len(row)} fields, but line {lines[0][0]} has {width}"
            )
        del row[width:]
    return rows


def _by_delimiter(path: Path, line: tuple[int, str], delimiter: str) -> list[str]:
    try:
        fields = next(csv.reader([line[1]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{path}, line {line[0]}, cannot be read: {error}") from None
    return [field.strip() for field in fields]


def _read_text(path: Path) -> str:
    """With every line ended by a line feed."""
    data = path.read_bytes()
    for magic, command in COMPRESSED.items():
        if data.startswith(magic):
            raise ValueError(f"{path} is compressed; unpack it with {command}")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8")
    except UnicodeDecodeError as error:
        number = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {number}, is not UTF-8 text; save it as that") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined keep their byte order marks, and the marks with which DOS ends them.
    text = text.replace("\ufeff", "").replace("\n\x1a", "\n").removesuffix("\x1a")
    # UTF-16 and UTF-32 pass for UTF-8, but for their NULs.
    if found := CONTROL.search(text):
        number = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"{path}, line {number}, holds the control character {found[0]!r}; "
            "it is damaged, or must be saved as UTF-8 text"
        )
    return text
