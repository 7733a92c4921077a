"""The settings of the extension's allocator, mimalloc."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

# It would reserve a gigabyte of address space at a time, and clusters often limit that.
RESERVE = "MIMALLOC_ARENA_RESERVE", "64MiB"


@contextmanager
def small_reservations() -> Iterator[None]:
    """It reads the environment once, as the extension loads. Nothing else is to see the change."""
    name, size = RESERVE
    if name in os.environ:
        yield
        return
    os.environ[name] = size
    try:
        yield
    finally:
        del os.environ[name]
