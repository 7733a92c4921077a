"""Damaged PLINK sets, and sound ones as other programs save them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from random import Random

from . import raw

Table = list[list[str]]
FIELDS = (
    *("", ".", "0", "-9", "NA", "nan", "1e5", "9" * 5000, "IID", "POS", "#", "a b", "a\xa0b", "é"),
    *("\0", "a\x1ab", "\x1b[2J", "a\x85b", "\u2028", "\ufeff", '"', '""', "s0", "rs0", "rs0.1"),
    *("1:100:A:G", "covariate0", "A", "g", "<DEL>", "$\\x{$"),
)
WORDS = (b" ", b"\t", b"\n", b"\r", b"\0", b"\x1a", b"\x0c", b"\xff\xfe", b"\xef\xbb\xbf", b"\xe9")
SEPARATORS = (" ", "\t", "  ", " \t", "\t\t", ",", ";", ", ", "\xa0")
ENDS = ("\n", "\r\n", "\r", "\r\r\n", "\n\n", " \n", "\t\n", "\n\ufeff", "\0\n")
ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp037")


@dataclass
class Study:
    tables: dict[str, Table]
    # By ending. One may be absent.
    files: dict[str, bytes]
    # Whether the files say just what the tables do, however they spell it.
    is_faithful: bool

    def write(self, prefix: Path) -> None:
        for ending in (".bed", ".bim", ".fam"):
            prefix.with_suffix(ending).unlink(missing_ok=True)
        for ending, content in self.files.items():
            prefix.with_suffix(ending).write_bytes(content)


def damaged(rng: Random) -> Study:
    n, p = rng.choice((1, 2, 3, 4, 5, 8, 31, 32, 33, 70)), rng.choice((1, 2, 3, 7, 7, 60))
    tables = {
        ".fam": [[f"f{i // 2}", f"s{i}", "0", "0", "1", "-9"] for i in range(n)],
        ".bim": [["1", f"rs{j}", "0", f"{100 * j + 100}", "A", "G"] for j in range(p)],
    }
    variants = (rng.getrandbits(2 * n).to_bytes((n + 3) // 4, "little") for _ in range(p))
    files = {".bed": b"\x6c\x1b\x01" + b"".join(variants)}
    n_edits, has_raw_damage = rng.choice((0, 0, 1, 1, 1, 3)), rng.random() < 0.3
    for _ in range(n_edits):
        edit(rng, rng.choice([*tables.values()]))
    files |= {ending: spelt(rng, table) for ending, table in tables.items()}
    if has_raw_damage:
        ending, other = rng.sample([*files], 2)
        match rng.randrange(12):
            case 0:
                del files[ending]
            case 1:
                files[ending], files[other] = files[other], files[ending]
            case 2 if rng.random() < 0.2:
                files[ending] += rng.choice((b"x", b"ab ", b"ab\t", b"\0")) * 2_000_000
            case _:
                files[ending] = raw.damaged(rng, files[ending], WORDS)
    return Study(tables, files, not (n_edits or has_raw_damage))


def edit(rng: Random, table: Table) -> None:
    if not table or not (row := rng.choice(table)):
        return
    k = rng.randrange(len(row))
    match rng.randrange(9):
        case 0:
            del table[-rng.choice((1, 2, 4)) :]
        case 1:
            table.extend([*row] for _ in range(rng.choice((1, 2, 4))))
        case 2:
            row[k : k + 1] = rng.choice(([], [row[k]] * 2))
        case 3:
            field = rng.choice(FIELDS)
            for line in table:
                line[k : k + 1] = [field]
        case 4:
            row[k] = rng.choice(rng.choice(table) or row)
        case _:
            row[k] = rng.choice(FIELDS)


def spelt(rng: Random, table: Table) -> bytes:
    def seldom(choices: tuple[str, ...], usual: str) -> str:
        return rng.choice(choices) if rng.random() < 0.15 else usual

    separator, end = seldom(SEPARATORS, rng.choice(" \t\t")), seldom(ENDS, "\n")
    quote = seldom(('"', ""), "")
    lines = (separator.join(f"{quote}{field}{quote}" for field in row) for row in table)
    text = end.join(lines) + seldom(("", end + "\x1a"), end)
    return text.encode(seldom(ENCODINGS, "utf-8"), "replace")
