"""Damaged saved results. Most have valid checksums, so that the damage gets past the zip."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Iterator
from random import Random
from typing import Any

import numpy as np

from . import raw, values

Members = dict[str, bytes]
MANIFEST = "manifest.json"
JSON_WORDS = (b"[", b"{", b'"', b"\\", b"-", b"e999", b"NaN", b"9" * 5000, b"[" * 5000, b"\xff")
HEADER_WORDS = (b"L", b"\\d", b"(" * 300, b"-", b"1if", b"'", b",", b"\n", b"\0", b"9" * 30)
DESCRIPTIONS = ("'|O'", "'<U0'", "'|a8'", "'<U999999999'", "'9999999f8'", "[('a','f8')]", "()", "1")
SHAPES = ("()", "(-1,)", "(-1, -1)", "(True,)", "(5L,)", f"(0, {2**70})", f"({2**40},)", "(1,)*99")


def damaged(rng: Random, content: bytes) -> bytes:
    if rng.random() < 0.12:
        return rng.choice((raw.damaged, _zip_header))(rng, content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    # Those that parse what they change come first.
    for _ in range(rng.choice((0, 1, 1, 1, 1, 1, 2, 3))):
        rng.choice((_entry, _entry, _array, _array, _array, _sibling))(rng, members)
    if rng.random() < 0.15:
        rng.choice((_npy_header, _npy_header, _bytes, _bytes, _membership))(rng, members)
    if rng.random() < 0.002:
        item = rng.choice((b"[[]],", b"{},", b"0,", b'"ab",'))
        padding = b', "more": [' + item * (16_000_000 // len(item)) + b"0]}"
        members[MANIFEST] = members.get(MANIFEST, b"")[:-1] + padding
        return _zipped(members, zipfile.ZIP_DEFLATED)
    if rng.random() < 0.05:
        content = _zipped(members, rng.choice((zipfile.ZIP_DEFLATED,) * 4 + (zipfile.ZIP_BZIP2,)))
        return rng.choice((content, raw.damaged(rng, content), _zip_header(rng, content)))
    return _zipped(members, zipfile.ZIP_STORED)


def _zipped(members: Members, compression: int) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, compression)
    return stream.getvalue()


def _zip_header(rng: Random, content: bytes) -> bytes:
    headers = [found.start() for found in re.finditer(b"PK(\1\2|\3\4|\5\6)", content)]
    start = rng.choice((rng.choice(headers), rng.choice(headers), headers[0], headers[-1]))
    return raw.with_edge(rng, content, start + rng.randrange(4, 60))


def _places(tree: Any) -> Iterator[tuple[Any, Any]]:
    """Each list or object of a tree, with each of its keys."""
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(min(len(tree), 12)):
            yield tree, key
            yield from _places(tree[key])


def _entry(rng: Random, members: Members) -> None:
    tree = json.loads(members[MANIFEST])
    places = [*_places(tree)]
    holder, key = rng.choice(
        [place for place in places if place[1] != "$array" or rng.random() < 0.1]
    )
    holder[key] = values.other_value(rng, holder[key])
    members[MANIFEST] = json.dumps(tree).encode()


def _sibling(rng: Random, members: Members) -> None:
    """Swaps two entries of one list or object, or copies one over the other."""
    tree = json.loads(members[MANIFEST])
    places = [*_places(tree)]
    holder, key = rng.choice(places)
    other = rng.choice([sibling for parent, sibling in places if parent is holder])
    holder[key], holder[other] = holder[other], holder[rng.choice((key, other))]
    members[MANIFEST] = json.dumps(tree).encode()


def _array(rng: Random, members: Members) -> None:
    name = rng.choice([*members][1:])
    array = values.other_array(rng, np.load(io.BytesIO(members[name])))
    np.save(stream := io.BytesIO(), array)
    members[name] = stream.getvalue()


def _npy_header(rng: Random, members: Members) -> None:
    name = rng.choice([*members][1:])
    header, _, body = members[name][10:].partition(b"\n")
    match rng.randrange(3):
        case 0:
            header = re.sub(rb"'[<>|].*?'", rng.choice(DESCRIPTIONS).encode(), header)
        case 1:
            header = re.sub(rb"\(.*\)", rng.choice(SHAPES).encode(), header)
        case _:
            header = raw.damaged(rng, header.rstrip(), HEADER_WORDS)
    length = (len(header) + 1).to_bytes(2, "little")
    members[name] = members[name][:8] + length + header + b"\n" + rng.choice((body, body, b""))


def _bytes(rng: Random, members: Members) -> None:
    name = rng.choice((MANIFEST, rng.choice([*members])))
    members[name] = raw.damaged(rng, members[name], JSON_WORDS)


def _membership(rng: Random, members: Members) -> None:
    content = members.pop(rng.choice([*members]))
    members[rng.choice((*members, "../0.npy", "0.npy/", "é"))] = content
