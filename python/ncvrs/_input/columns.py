"""From a column or a table of any data frame library to NumPy. All of them take this road."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw

# NumPy has no type for these.
WIDE_INTEGERS = ("Int128", "UInt128")


@dataclass(frozen=True, eq=False)
class Column:
    """Its values, with NaN or None for a gap, and what its type says of them."""

    values: NDArray[Any]
    is_category: bool = False
    # A category's levels, if its type puts them in an order.
    order: list[Any] | None = None

    def take(self, rows: NDArray[np.intp]) -> Column:
        return replace(self, values=self.values[rows])


def is_pandas(values: Any) -> bool:
    return hasattr(type(values), "iloc") and hasattr(type(values), "to_numpy")


def is_model_matrix(values: Any) -> bool:
    """Whether it is one of formulaic's, which passes for the frame or the array within it."""
    return type(values).__name__ == "ModelMatrix" and hasattr(values, "model_spec")


def unwrapped(values: Any) -> Any:
    """The library's own object, if narwhals or formulaic has wrapped it."""
    if is_model_matrix(values):
        values = values.__wrapped__
    is_wrapped = type(values).__module__.startswith("narwhals") and hasattr(values, "to_native")
    return values.to_native() if is_wrapped else values


def as_table(values: Any, argument: str) -> nw.DataFrame[Any] | None:
    """None for anything but a data frame, or a table of Arrow's."""
    if not any(hasattr(type(values), name) for name in ("columns", "column_names")):
        return None
    import narwhals.stable.v2 as nw

    table = nw.from_native(values, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame; collect it first, or pass a Dask array")
    if isinstance(table, nw.DataFrame):
        return table
    is_arrow = hasattr(values, "__arrow_c_stream__")  # as a record batch is
    return nw.from_arrow(values, backend="pyarrow") if is_arrow else None


def as_series(values: Any) -> nw.Series[Any] | None:
    """None for anything but one column of a data frame library."""
    if (pyarrow := sys.modules.get("pyarrow")) and isinstance(values, pyarrow.Array):
        values = pyarrow.chunked_array([values])
    if not hasattr(type(values), "to_numpy") or hasattr(type(values), "columns"):
        return None
    import narwhals.stable.v2 as nw

    series = nw.from_native(values, allow_series=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def to_numpy(values: Any, argument: str) -> NDArray[Any]:
    """As `np.asarray`, which for some libraries' types would fail, or turn a gap into a value."""
    values = unwrapped(values)
    if isinstance(values, np.ndarray | list | tuple) or _is_backed_by_numpy(values):
        return np.asarray(values)
    if (series := as_series(values)) is not None:
        return values_of(series)
    if is_pandas(values):  # whose columns may share a name
        columns = [to_numpy(values.iloc[:, j], argument) for j in range(values.shape[1])]
    elif (table := as_table(values, argument)) is not None and table.columns:
        columns = [values_of(table.get_column(name)) for name in table.columns]
    else:
        return np.asarray(values)
    kinds = {column.dtype.kind for column in columns}
    is_mixed = len(kinds) > 1 and not kinds <= set("biuf")
    return np.column_stack([column.astype(object) if is_mixed else column for column in columns])


def take_rows(values: Any, rows: NDArray[np.intp]) -> Any:
    """Of an array, a column or a frame, in its own type."""
    if isinstance(values, np.ndarray):
        return values[rows]
    if is_pandas(values):
        return values.iloc[rows]
    table: Any = series if (series := as_series(values)) is not None else as_table(values, "")
    return table[rows.tolist()].to_native()


def read_column(series: nw.Series[Any]) -> Column:
    """Dates and durations become Python's own, whose spelling does not depend on their unit."""
    values = values_of(series)
    if values.dtype.kind in "mM":
        values = np.fromiter(series.to_list(), object)
    return Column(values, is_category(series.dtype), declared_order(series.to_native()))


def is_category(dtype: Any) -> bool:
    return type(dtype).__name__ in ("Categorical", "Enum")


def values_of(series: nw.Series[Any]) -> NDArray[Any]:
    if series.dtype.is_nested() or type(series.dtype).__name__ in WIDE_INTEGERS:
        return np.fromiter(series.to_list(), object)
    native = series.to_native()
    if (encoded := _arrow_dictionary(native)) is not None:
        # Arrow's own conversion of a dictionary gives each null one of the levels.
        native = encoded.cast(encoded.type.value_type)
    return np.asarray(native)


def declared_order(values: Any) -> list[Any] | None:
    """The levels that a category's type lists in order. It may be a frame's one column."""
    values = unwrapped(values)
    if isinstance(values, np.ndarray | list | tuple):
        return None
    if len(getattr(values, "shape", ())) == 2 and values.shape[1] == 1:
        if is_pandas(values):
            values = values.iloc[:, 0]
        elif (table := as_table(values, "y")) is not None:
            values = table[:, 0].to_native()
    if (encoded := _arrow_dictionary(values)) is not None:
        # The levels of an unordered one stand in the order in which they first occurred.
        if not encoded.type.ordered:
            return None
        chunks = encoded.chunks
        levels = dict.fromkeys(level for chunk in chunks for level in chunk.dictionary.to_pylist())
        return [level for level in levels if level is not None] or None
    dtype: Any = getattr(values, "dtype", None)
    return list(dtype.categories) if type(dtype).__name__ in ("CategoricalDtype", "Enum") else None


def _arrow_dictionary(values: Any) -> Any:
    """As a chunked array, if Arrow holds these values as a category; or else None."""
    if not (pyarrow := sys.modules.get("pyarrow")):
        return None
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = pyarrow.array(values)
    if isinstance(values, pyarrow.Array):
        values = pyarrow.chunked_array([values])
    is_arrow = isinstance(values, pyarrow.ChunkedArray)
    return values if is_arrow and pyarrow.types.is_dictionary(values.type) else None


def _is_backed_by_numpy(values: Any) -> bool:
    if not is_pandas(values):
        return False
    dtypes = [values.dtype] if values.ndim == 1 else values.dtypes
    return all(isinstance(dtype, np.dtype) for dtype in dtypes)
