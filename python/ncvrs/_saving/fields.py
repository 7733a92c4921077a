"""The rules by which a field is saved, and checked when it is read again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .record import Record, require


class Axis(Enum):
    ROWS = auto()
    FEATURES = auto()
    # The features that have a coefficient.
    SUPPORT = auto()
    # One model lacks this axis.
    LAMBDAS = auto()
    # Several classes or outcomes. A fit to one outcome lacks this axis.
    OUTPUTS = auto()
    FOLDS = auto()
    # Those of a baseline hazard.
    STEPS = auto()
    # The columns whose range is known.
    EXTENTS = auto()


# The length of each axis, or None if the result lacks it. The first array that has an axis which
# is not listed yet gives it its length.
Sizes = dict[Axis, int | None]
Check = Callable[[Any, Sizes], Any]


def anything(value: Any, sizes: Sizes) -> bool:
    return True


class Rule:
    def write(self, value: Any) -> Any:
        return value

    def read(self, record: Record, name: str, sizes: Sizes) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Field:
    # In the file, and in the extension's result.
    name: str
    rule: Rule
    # Whether the Python result has it under that name with an underscore in front.
    is_private: bool = False
    is_from_extension: bool = True

    @property
    def attribute(self) -> str:
        return f"_{self.name}" if self.is_private else self.name


Fields = tuple[Field, ...]


@dataclass(frozen=True)
class Scalar(Rule):
    kind: type
    check: Check = anything
    optional: bool = False

    def read(self, record: Record, name: str, sizes: Sizes) -> Any:
        value = record.get(name, self.kind, self.optional)
        require(value is None or self.check(value, sizes), name)
        return value


@dataclass(frozen=True)
class Word(Rule):
    choices: tuple[str, ...]

    def read(self, record: Record, name: str, sizes: Sizes) -> str:
        return record.word(name, *self.choices)


@dataclass(frozen=True)
class Words(Rule):
    check: Check = anything

    def read(self, record: Record, name: str, sizes: Sizes) -> tuple[str, ...]:
        words = record.names(name)
        require(self.check(words, sizes), name)
        return words


@dataclass(frozen=True)
class Length(Rule):
    """The number that says how long an axis is."""

    axis: Axis

    def read(self, record: Record, name: str, sizes: Sizes) -> int:
        length: int = record.get(name, int)
        require(0 < length < 2**48, name)
        sizes[self.axis] = length
        return length


@dataclass(frozen=True)
class Array(Rule):
    """If a result lacks all of its axes, it is one number."""

    dtype: type
    # Each is an axis, a fixed length, or None for any length.
    axes: tuple[Axis | int | None, ...]
    check: Check = anything

    def read(self, record: Record, name: str, sizes: Sizes) -> Any:
        axes = [axis for axis in self.axes if not _is_lacking(axis, sizes)]
        if not axes:
            return record.get(name, float)
        shape = [sizes.get(axis) if isinstance(axis, Axis) else axis for axis in axes]
        array = record.array(name, self.dtype, *shape)
        for axis, length in zip(axes, array.shape, strict=True):
            if isinstance(axis, Axis):
                sizes[axis] = length
        require(np.all(self.check(array, sizes)), name)
        return array


def _is_lacking(axis: Axis | int | None, sizes: Sizes) -> bool:
    return isinstance(axis, Axis) and axis in sizes and sizes[axis] is None


@dataclass(frozen=True)
class RareFlags(Rule):
    """An array of booleans that is saved as null if all are false."""

    axes: tuple[Axis, ...]

    def write(self, value: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
        return value if value.any() else None

    def read(self, record: Record, name: str, sizes: Sizes) -> NDArray[np.bool_]:
        shape = [length for axis in self.axes if (length := sizes[axis]) is not None]
        return record.array(name, bool, *shape) if record.has(name) else np.zeros(shape, bool)


@dataclass(frozen=True)
class Nullable(Rule):
    rule: Rule
    # The entry whose null makes this field None, if that is not the field itself.
    goes_with: str | None = None

    def write(self, value: Any) -> Any:
        return None if value is None else self.rule.write(value)

    def read(self, record: Record, name: str, sizes: Sizes) -> Any:
        return self.rule.read(record, name, sizes) if record.has(self.goes_with or name) else None


@dataclass(frozen=True)
class Row(Rule):
    """A tuple that is saved with a name for each of its values."""

    fields: Fields

    def write(self, value: tuple[Any, ...]) -> dict[str, Any]:
        pairs = zip(self.fields, value, strict=True)
        return {field.name: field.rule.write(cell) for field, cell in pairs}

    def read(self, record: Record, name: str, sizes: Sizes) -> tuple[Any, ...]:
        return self.cells(record.part(name), sizes)

    def cells(self, record: Record, sizes: Sizes) -> tuple[Any, ...]:
        return tuple(field.rule.read(record, field.name, sizes) for field in self.fields)


@dataclass(frozen=True)
class Rows(Rule):
    row: Row

    def write(self, value: tuple[tuple[Any, ...], ...]) -> list[dict[str, Any]]:
        return [self.row.write(cells) for cells in value]

    def read(self, record: Record, name: str, sizes: Sizes) -> tuple[tuple[Any, ...], ...]:
        return tuple(self.row.cells(part, sizes) for part in record.parts(name))


def to_tree(result: Any, fields: Fields) -> dict[str, Any]:
    """What is saved of a result."""
    return {field.name: field.rule.write(getattr(result, field.attribute)) for field in fields}


class FieldReader:
    """Takes a result's fields from a record, each checked by its rule."""

    def __init__(self, record: Record, fields: Fields, sizes: Sizes) -> None:
        self.record = record
        self.sizes = dict(sizes)
        self._fields = {field.name: field for field in fields}
        self._values: dict[str, Any] = {}

    def take(self, name: str) -> Any:
        """One field ahead of the others, to check it against something that no rule can see."""
        if name not in self._values:
            self._values[name] = self._fields[name].rule.read(self.record, name, self.sizes)
        return self._values[name]

    def take_all(self) -> dict[str, Any]:
        """As keywords for the result's class."""
        return {field.attribute: self.take(name) for name, field in self._fields.items()}
