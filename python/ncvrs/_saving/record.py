"""One object of a saved tree, whose entries are checked as they are taken."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Names


def require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"its {name} does not fit the rest")


class Record:
    def __init__(self, entries: Any) -> None:
        self.entries: dict[str, Any] = entries

    def get(self, name: str, kind: type, optional: bool = False) -> Any:
        if name not in self.entries:
            raise ValueError(f"it lacks {name}")
        value = self.entries[name]
        value = float(value) if kind is float and type(value) is int else value
        require(type(value) is kind or (optional and value is None), name)
        return value

    def has(self, name: str) -> bool:
        return self.entries[name] is not None

    def part(self, name: str) -> Record:
        return Record(self.get(name, dict))

    def parts(self, name: str) -> list[Record]:
        listed = self.get(name, list)
        require(all(type(entries) is dict for entries in listed), f"list of {name}")
        return [*map(Record, listed)]

    def word(self, name: str, *choices: str) -> str:
        word: str = self.get(name, str)
        require(word in choices, name)
        return word

    def names(self, name: str, count: int | None = None) -> Names:
        return as_names(self.get(name, list), name, count)

    def array(self, name: str, dtype: type, *shape: int | None) -> NDArray[Any]:
        """A length of None may be any."""
        array: NDArray[Any] = self.get(name, np.ndarray)
        require(array.dtype.kind == np.dtype(dtype).kind and array.ndim == len(shape), name)
        # Only the width of integers depends on the machine that saved them.
        require(array.dtype.kind != "f" or array.dtype == dtype, name)
        require(all(a in (None, b) for a, b in zip(shape, array.shape, strict=True)), name)
        return array.astype(dtype, copy=False)

    def finite(self, name: str, *shape: int | None) -> NDArray[np.float64]:
        array = self.array(name, np.float64, *shape)
        require(np.isfinite(array).all(), name)
        return array

    def within(
        self, name: str, dtype: type, low: Any, high: Any, count: int | None
    ) -> NDArray[Any]:
        """A vector of values from `low` to below `high`."""
        array = self.array(name, dtype, count)
        require(np.all((array >= low) & (array < high)), name)
        return array


def as_names(values: Any, name: str, count: int | None = None) -> Names:
    require(type(values) is list and count in (None, len(values)), name)
    require(all(type(value) is str for value in values), name)
    return tuple(values)
