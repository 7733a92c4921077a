"""Whatever goes with the rows of X, in the order of those rows."""

from __future__ import annotations

from typing import Any

from .._base.warnings import warn
from .columns import is_pandas, unwrapped
from .imputed import copies_of
from .labels import is_columns
from .plink import Plink


def aligned(X: Any, values: Any, name: str) -> Any:
    """A PLINK set matches them by ID. Anything else goes by position, with a warning where pandas
    would have matched the rows otherwise."""
    X = unwrapped(copies_of(X)[0])
    values = unwrapped(values)
    if isinstance(X, Plink):
        return X._aligned(values, name)
    if is_columns(values):
        indexed = [column for column in values if is_pandas(column)]
        if is_pandas(X) and any(_is_reordered(X, column) for column in indexed):
            _warn_of_order(f"X and {name}", f"each column of {name} as column.loc[X.index]")
        elif any(_is_reordered(indexed[0], column) for column in indexed[1:]):
            _warn_of_order(f"The columns of {name}", "them as one data frame")
    elif is_pandas(X) and is_pandas(values) and _is_reordered(X, values):
        _warn_of_order(f"X and {name}", f"{name}.loc[X.index]")
    return values


def _is_reordered(first: Any, second: Any) -> bool:
    is_alike = len(first) == len(second) and not first.index.equals(second.index)
    return is_alike and set(first.index) == set(second.index)


def _warn_of_order(which: str, remedy: str) -> None:
    warn(
        f"{which} have the same index labels in different orders. Their rows are matched by "
        f"position; to match them by label, pass {remedy}."
    )
