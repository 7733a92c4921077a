"""The lines and fields of a text file, however another program has saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

# A file is read in blocks of about so many characters, which bounds the memory for its fields.
BLOCK = 2**18
PRINTABLE = bytes([*b"\t\n", *range(0x20, 0x7F)])
CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
# What stands for a byte that is no UTF-8.
UNDECODED = re.compile("[\udc80-\udcff]")
COMPRESSED = {b"\x1f\x8b": "gunzip", b"\x28\xb5\x2f\xfd": "plink2 --zst-decompress"}
# What follows the first field of a table that a spreadsheet has saved.
DELIMITER = re.compile(r"""\s*(?:"[^"]*"|[^\s,;|]*) *([,;|])""")
WORD = re.compile(r'"[^"]*"|\S+')

# Each has its number.
Lines = list[tuple[int, str]]


def read_lines(path: Path) -> Lines:
    """Those that are not empty."""
    if not (found := [line for block in read_blocks(path) for line in lines_of(*block)]):
        raise ValueError(f"{path} is empty")
    return found


def lines_of(first: int, text: str) -> Lines:
    """Those of a block that are not empty."""
    lines = enumerate(text.split("\n"), first)
    return [(number, line) for number, line in lines if line.strip(" \t,;\xa0")]


def read_blocks(path: Path, comment: re.Pattern[str] | None = None) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each ended by a line feed, with the number of the first.

    A line that matches `comment` is emptied, and so may hold anything.
    """
    with path.open("rb") as file:
        start = file.peek(4)
        for magic, command in COMPRESSED.items():
            if start.startswith(magic):
                raise ValueError(f"{path} is compressed; unpack it with {command}")
        is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8", "surrogateescape") as stream:
            number = 1
            while text := _next_block(stream, path, number):
                if comment and "#" in text:
                    text = comment.sub("", text)
                _require_text(path, number, text)
                yield number, text
                number += text.count("\n")


def _next_block(stream: io.TextIOWrapper, path: Path, number: int) -> str:
    try:
        text = stream.read(BLOCK) + stream.readline()
    except UnicodeError:
        raise ValueError(
            f"{path}, from line {number}, is not UTF-8 text; save it as that"
        ) from None
    if not text:
        return ""
    # Files that were joined keep their byte order marks, and the marks with which DOS ends them.
    text = text.replace("\ufeff", "")
    if "\x1a" in text:
        text = f"\n{text}".replace("\n\x1a", "\n")[1:].removesuffix("\x1a")
    return text if text.endswith("\n") else f"{text}\n"


def _require_text(path: Path, first: int, text: str) -> None:
    def line_of(found: re.Match[str]) -> str:
        number = first + text.count("\n", 0, found.start())
        return f"{path}, line {number},"

    if text.isascii() and not text.encode().translate(None, PRINTABLE):
        return
    if found := UNDECODED.search(text):
        raise ValueError(f"{line_of(found)} is not UTF-8 text; save it as that")
    # UTF-16 and UTF-32 pass for UTF-8, but for their NULs.
    if found := CONTROL.search(text):
        raise ValueError(
            f"{line_of(found)} holds the control character {found[0]!r}; "
            "it is damaged, or must be saved as UTF-8 text"
        )


def plain_columns(text: str, width: int) -> list[list[str]] | None:
    """The columns of a block, all at once, if nothing in it needs a closer look: each line has so
    many words, none is quoted, and no empty field could make up for a space within another."""
    if '"' in text or not text.isascii():
        return None
    if " " in text and any(blank in f"\n{text}" for blank in ("\t\t", "\t ", " \t", "\n\t")):
        return None
    # No text holds a NUL, so it can mark the ends of lines.
    words = text.replace("\n", " \0 ").split()
    count = text.count("\n")
    if len(words) != count * (width + 1) or words[width :: width + 1].count("\0") != count:
        return None
    columns = [words[k :: width + 1] for k in range(width)]
    first = "".join(columns[0])
    return None if "," in first or ";" in first else columns


def unquoted(fields: list[str]) -> list[str]:
    """As R's write.table leaves them."""
    return [
        field[1:-1] if field[1:] and field[0] == field[-1] == '"' else field for field in fields
    ]


def by_spaces(line: str) -> list[str]:
    return unquoted(WORD.findall(line)) if '"' in line else line.split()


def by_tabs(line: str) -> list[str]:
    return unquoted([field.strip() for field in line.split("\t")])


def split_table(path: Path, lines: Lines, ignores_extra: bool = False) -> list[list[str]]:
    """Rows of one length. As in PLINK, any run of spaces and tabs parts fields, if that fits."""
    if found := DELIMITER.match(lines[0][1]):
        rows = [_by_delimiter(path, line, found[1]) for line in lines]
    else:
        rows = [by_spaces(line) for _, line in lines]
        if "\t" in lines[0][1].strip() and not _suits_spaces(lines, rows):
            tabbed = [by_tabs(line) for _, line in lines]
            has_long_rows = ignores_extra and min(map(len, tabbed)) < len(rows[0])
            rows = rows if has_long_rows and min(map(len, rows)) >= len(rows[0]) else tabbed
    width = max((k + 1 for k, field in enumerate(rows[0]) if field), default=0)
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) < width or (any(row[width:]) and not ignores_extra):
            raise ValueError(
                f"{path}, line {number}, has {len(row)} fields, but line {lines[0][0]} has {width}"
            )
        del row[width:]
    return rows


def _suits_spaces(lines: Lines, rows: list[list[str]]) -> bool:
    """Rows of one length may still be wrong, if a space within a cell makes up for an empty one."""
    if len({*map(len, rows)}) > 1:
        return False
    if len({line.count("\t") for _, line in lines}) > 1:
        return True
    return len({tuple(map(bool, by_tabs(line))) for _, line in lines}) == 1


def _by_delimiter(path: Path, line: tuple[int, str], delimiter: str) -> list[str]:
    try:
        fields = next(csv.reader([line[1]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{path}, line {line[0]}, cannot be read: {error}") from None
    return [field.strip() for field in fields]
