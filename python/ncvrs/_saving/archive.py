"""A tree of JSON values and arrays, as a zip file."""

from __future__ import annotations

import json
import math
import os
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .npy import to_array
from .whole import is_special, whole_file

FORMAT = "ncvrs"
VERSION = 3
MANIFEST = "manifest.json"
# We do not compress, but a file that someone has zipped again may grow by this many bytes.
SLACK = 2**24
# Names differ from each other, so a true manifest never compresses this well.
VALUES_PER_BYTE = 16


def write(tree: dict[str, Any], path: str) -> None:
    arrays: dict[str, NDArray[Any]] = {}

    def set_aside(array: Any) -> dict[str, str]:
        name = f"{len(arrays)}.npy"
        arrays[name] = np.asarray(array, array.dtype.newbyteorder("<"), "C")
        return {"$array": name}

    manifest = {"format": FORMAT, "version": VERSION} | tree
    text = json.dumps(manifest, default=set_aside, allow_nan=False)
    if is_special(path):
        raise ValueError(f"{path} is a folder or a device; save needs the name of a file")
    with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


class Unreadable(ValueError):
    """Ends a sentence that starts with the file's name."""


def read(file: IO[bytes]) -> dict[str, Any]:
    """Takes no more memory than a few times the file's size, whatever the file declares."""
    is_zip = file.read(2) == b"PK"
    if not is_zip or not zipfile.is_zipfile(file):
        raise Unreadable("is cut short or damaged" if is_zip else "was not saved by ncvrs")
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        members = {info.filename: info for info in archive.infolist()}
        if MANIFEST not in members:
            raise Unreadable(f"was not saved by ncvrs: it has no {MANIFEST}")
        if (declared := sum(info.file_size for info in members.values())) > size + SLACK:
            raise ValueError(f"it declares {declared} bytes, but has {size}")

        def take(name: str) -> bytes:
            info = members.pop(name)
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{name} has an unknown compression")
            with archive.open(info) as member:
                return member.read(info.file_size)

        def restore(value: Any) -> Any:
            if not isinstance(value, dict | list):
                return value
            if isinstance(value, list):
                return [*map(restore, value)]
            if "$array" in value:
                if type(name := value["$array"]) is not str:
                    raise ValueError(f"it has {name!r} for the name of an array")
                return to_array(take(name), name)
            return {key: restore(entry) for key, entry in value.items()}

        manifest = _parse(take(MANIFEST), size)
        _require_ours(manifest)
        tree: dict[str, Any] = restore(manifest)
        return tree


def _require_ours(manifest: Any) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise Unreadable("was not saved by ncvrs")
    version = manifest["version"]
    if type(version) is not int or not 1 <= version < 2**32:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise Unreadable(
            f"has format version {version}, which is newer than the {VERSION} that this ncvrs "
            "reads; upgrade ncvrs"
        )


def _parse(text: bytes, size: int) -> Any:
    """`size` is that of the whole file."""
    # A value takes up to 100 bytes of memory, however well its text compresses.
    if (count := sum(map(text.count, (b",", b"[", b"{")))) > VALUES_PER_BYTE * size:
        raise ValueError(f"{MANIFEST} holds {count} values, too many for {size} bytes")

    def finite(number: str) -> float:
        if not math.isfinite(value := float(number)):
            raise OverflowError
        return value

    try:
        return json.loads(text, parse_float=finite, parse_constant=finite)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{MANIFEST} is not JSON: {cause_of(error)}") from None
    except ValueError:  # Python's limit on the digits of an integer
        raise OverflowError from None


def cause_of(error: Exception) -> str:
    """What an error in reading says about the file, on one short line."""
    causes = {
        EOFError: "one of its members is cut short",
        KeyError: f"it lacks {error}",
        OverflowError: "it holds a number that is NaN or too large",
        RecursionError: f"{MANIFEST} is nested too deeply",
        UnicodeDecodeError: "it holds text that is not UTF-8",
    }
    # Messages quote the file, which may hold anything.
    text = causes.get(type(error), str(error))
    text = text if len(text) <= 200 else f"{text[:200]}..."
    return "".join(letter if letter.isprintable() else "?" for letter in text)
