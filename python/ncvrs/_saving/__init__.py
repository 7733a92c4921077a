"""From a tree of arrays and plain values to a file, and back. It knows no result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from .fields import to_tree as to_tree
from .migrations import upgrade
from .record import Record

Tree = dict[str, Any]
Built = TypeVar("Built")


def save(tree: Tree, file: Any) -> None:
    from . import archive

    archive.write(tree, as_file_name(file))


def write_text(text: str, file: Any) -> None:
    """It is compressed if its name says so."""
    import gzip

    from .whole import is_special, whole_file

    name = as_file_name(file)
    with open(name, "wb") if is_special(name) else whole_file(name) as stream:
        stream.write(
            gzip.compress(text.encode(), mtime=0) if name.endswith(".gz") else text.encode()
        )


def load(file: Any, build: Callable[[Record], Built]) -> Built:
    """Whatever `build` raises is taken for damage to the file."""
    from . import archive

    name = as_file_name(file)
    with open(name, "rb") as stream:
        try:
            return build(Record(upgrade(archive.read(stream))))
        except archive.Unreadable as error:
            raise ValueError(f"{name} {error}") from None
        except MemoryError:
            raise
        # The readers of zip and JSON raise a dozen kinds of error among them.
        except Exception as error:
            raise ValueError(f"{name} is damaged: {archive.cause_of(error)}") from None


def fields_of(value: Any, names: Iterable[str]) -> Tree:
    return {name: getattr(value, name) for name in names}


def as_file_name(file: Any) -> str:
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"file must be a path, not {file!r}")
    return os.path.expanduser(os.fsdecode(file))
