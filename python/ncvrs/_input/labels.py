"""Values that name things: classes, strata, groups and the levels of a category."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers, Names
from .._base.warnings import warn
from .arrays import as_array, as_column, require_present
from .columns import as_table

# What `str` makes of a missing value. "None" and "NA" are left out, since people also mean them.
SPELT_GAPS = ("", "nan", "<NA>", "NaT")


def distinct(labels: NDArray[Any], name: str) -> tuple[NDArray[Any], Integers]:
    """The labels in sorted order, and each row's position among them."""
    require_present(labels, name)
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in labels})
        raise TypeError(f"{name} mixes labels of types {' and '.join(kinds)}") from None


def as_labels(values: Any, name: str) -> NDArray[Any]:
    """One label for each row. Of several columns, each combination is a label.

    Named columns are taken in the order of their names, so that their places do not matter.
    """
    columns: dict[Any, Any] = {}
    if is_columns(values):
        columns = {getattr(column, "name", None): column for column in values}
        if len(columns) < len(values) or not all(isinstance(key, str) and key for key in columns):
            columns = dict(enumerate(values))
    elif (table := as_table(values, name)) is not None:
        columns = {series.name: series.to_native() for series in table.iter_columns()}
    elif (array := as_array(values, name)).ndim == 2:
        columns = dict(enumerate(array.T))
    else:
        return as_column(array, name)
    if len(columns) < 2:
        return as_column(values, name)
    spelt = []
    for key in sorted(columns, key=str):
        found, positions = distinct(as_column(columns[key], name), name)
        texts = spellings(found)
        warn_of_lookalikes(texts, name)
        prefix = f"{key}=" if isinstance(key, str) else ""
        spelt.append(np.array([prefix + repr(text) for text in texts], object)[positions])
    if len({len(column) for column in spelt}) > 1:
        raise ValueError(f"{name} has columns that differ in length")
    return np.array([*map(", ".join, zip(*spelt, strict=True))], object)


def is_columns(values: Any) -> bool:
    """Whether this is a tuple or a list of a few columns, and not of rows."""
    if not isinstance(values, tuple | list) or len(values) < 2:
        return False

    def is_column(part: Any) -> bool:
        if hasattr(part, "__array__"):
            return getattr(part, "ndim", 1) == 1 and len(part) > len(values)
        return isinstance(part, list) and isinstance(values, tuple) and len(part) > len(values)

    return all(map(is_column, values))


def as_text(label: Any) -> str:
    """One spelling for a label, whether a reader made it an integer, a float or text."""
    if hasattr(label, "to_pytimedelta"):
        label = label.to_pytimedelta()
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def spellings(labels: NDArray[Any]) -> Names:
    """As `as_text`, and the same for any unit of time, and for booleans as for 0 and 1."""
    if labels.dtype.kind in "bmM":
        labels = labels.astype(int if labels.dtype.kind == "b" else f"{labels.dtype.char}8[us]")
    return tuple(map(as_text, labels))


def lookalikes(labels: Iterable[Any]) -> str | None:
    """Says so if two labels differ only in how they are typed. AA, Aa and aa are genotypes."""
    seen: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        folded = "".join(unicodedata.normalize("NFC", label).split()).casefold()
        is_genotype = len(label) == 2 and folded == 2 * folded[:1]
        if not is_genotype and (first := seen.setdefault(folded, label)) != label:
            if unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", label):
                return f"{first!a} and {label!a} differ only in their Unicode form"
            return f"{first!r} and {label!r} differ only in letter case or spaces"
    return None


def warn_of_lookalikes(labels: Sequence[Any], name: str) -> None:
    """Of labels that look like each other, or like a missing value."""
    if found := lookalikes(labels):
        warn(f"In {name}, {found}. They are kept apart; if they mean the same, respell them.")
    if gaps := [label for label in labels if isinstance(label, str) and label in SPELT_GAPS]:
        warn(
            f"In {name}, {gaps[0]!r} looks like a missing value that was turned into text. It is "
            "taken as a label; if it is missing, fill it in or drop those rows."
        )
