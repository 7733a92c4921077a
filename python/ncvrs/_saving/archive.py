"""A tree of JSON values and arrays, as a zip file."""

from __future__ import annotations

import io
import json
import math
import os
import shutil
import zipfile
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

FORMAT, VERSION, MANIFEST = "ncvrs", 1, "manifest.json"
# We do not compress, but a file that someone has zipped again may grow by this many bytes.
SLACK = 2**24


def write(tree: dict[str, Any], path: str) -> None:
    """The file takes its name only once it is whole and on disk."""
    arrays: dict[str, NDArray[Any]] = {}

    def set_aside(array: Any) -> dict[str, str]:
        name = f"{len(arrays)}.npy"
        arrays[name] = np.asarray(array, array.dtype.newbyteorder("<"), "C")
        return {"$array": name}

    manifest = {"format": FORMAT, "version": VERSION} | tree
    text = json.dumps(manifest, default=set_aside, allow_nan=False)
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"{path} is a folder or a device; save needs the name of a file")
    draft = os.path.join(os.path.dirname(target), f".ncvrs-{os.urandom(8).hex()}")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(MANIFEST), text)
                for name, array in arrays.items():
                    with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), path) from None
    finally:
        with suppress(OSError):
            os.remove(draft)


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
                return _array(take(value["$array"]), value["$array"])
            return {key: restore(item) for key, item in value.items()}

        manifest = json.loads(take(MANIFEST))
        _require_ours(manifest)
        tree: dict[str, Any] = restore(manifest)
        return tree


def _require_ours(manifest: Any) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise Unreadable("was not saved by ncvrs")
    version = manifest["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise Unreadable(
            f"has format version {version}, which is newer than the {VERSION} that this ncvrs "
            "reads; upgrade ncvrs"
        )


def _array(data: bytes, name: str) -> NDArray[Any]:
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError(f"{name} is not in version 1 of NumPy's format")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufUSmM" or is_fortran:
        raise ValueError(f"{name} is no plain array in C order, but holds {dtype}")
    if math.prod(shape) * dtype.itemsize != (left := len(data) - stream.tell()):
        raise ValueError(f"{name} declares the shape {shape}, but has {left} bytes")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
    return array.astype(dtype.newbyteorder("="))
