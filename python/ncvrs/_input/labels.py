"""Values that name things: classes, strata, groups and the levels of a category."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Integers
from .._base.warnings import warn
from .arrays import require_present


def distinct(labels: NDArray[Any], name: str) -> tuple[NDArray[Any], Integers]:
    """The labels in sorted order, and each row's position among them."""
    require_present(labels, name)
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        kinds = sorted({type(label).__name__ for label in labels})
        raise TypeError(f"{name} mixes labels of types {' and '.join(kinds)}") from None


def as_text(label: Any) -> str:
    """One spelling for a label, whether a reader made it an integer, a float or text."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def declared_order(values: Any) -> list[Any] | None:
    """The categories of a pandas categorical or a Polars enum, alone or as a frame's one column."""
    if hasattr(type(values), "columns") and len(dtypes := list(getattr(values, "dtypes", ()))) == 1:
        dtype = dtypes[0]
    else:
        dtype = getattr(values, "dtype", None)
    return list(dtype.categories) if type(dtype).__name__ in ("CategoricalDtype", "Enum") else None


def lookalikes(labels: Iterable[Any]) -> str | None:
    """Says so if two labels differ only in letter case or spaces. AA, Aa and aa are genotypes."""
    seen: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        folded = "".join(label.split()).casefold()
        is_genotype = len(label) == 2 and folded == 2 * folded[:1]
        if not is_genotype and seen.setdefault(folded, label) != label:
            return f"{seen[folded]!r} and {label!r} differ only in letter case or spaces"
    return None


def warn_of_lookalikes(labels: Iterable[Any], name: str) -> None:
    if found := lookalikes(labels):
        warn(f"In {name}, {found}. They are kept apart; if they mean the same, respell them.")
