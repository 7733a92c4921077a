"""A data frame of any library, as a matrix of features."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Matrix, Names
from .arrays import as_dense
from .coding import Coding, find_coding, place_of
from .columns import (
    WIDE_INTEGERS,
    Column,
    as_table,
    is_category,
    is_pandas,
    read_column,
    unwrapped,
    values_of,
)
from .labels import as_text
from .names import joined, made_distinct
from .storage import Sparse

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw

# A frame is held as a sparse matrix if its categories make it this many times as wide,
LEAST_WIDENING = 4
# and add this many features, or this many values in all its rows.
LEAST_EXTRA_FEATURES = 200
LEAST_EXTRA_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Frame:
    native: Any
    names: Names
    # Whether the columns have only the numbers that pandas gives by default.
    is_numbered: bool
    # The argument that it came as.
    argument: str
    # Whether a gap is passed on as NaN or as a level, and not refused.
    allows_gaps: bool = False
    # If some rows are to be dropped: for each row, the one whose categories it is given. Their own
    # would add levels that no fitted row has.
    stand_ins: NDArray[np.intp] | None = None

    def column(self, name: str) -> NDArray[Any]:
        return values_of(self._table.get_column(name))

    def read(self, name: str) -> Column:
        column = read_column(self._table.get_column(name))
        return column if self.stand_ins is None else column.take(self.stand_ins)

    @property
    def is_plain(self) -> bool:
        """Whether it is one array of numbers."""
        return self._plain_dtype is not None

    @property
    def may_have_categories(self) -> bool:
        return bool(self._candidates)

    def coding(self, weight: Floats | None = None) -> Coding:
        """The coding that a fit to this frame takes."""
        if self._plain_dtype is not None:
            return Coding(self.names, {})
        weight = weight if weight is not None and len(weight) == len(self._table) else None
        candidates = ((name, self.read(name)) for name in self._candidates)
        return find_coding(self.names, candidates, self.argument, weight, self.allows_gaps)

    def matrix(self, coding: Coding, keeps_categories_sparse: bool) -> Matrix:
        """The features. They are a sparse matrix if most columns are sparse; or, if that is asked
        for, if most features are the indicators of categories."""
        count = len(coding.columns)
        width = sum(coding.widths())
        extra = width - count
        adds_much = extra >= LEAST_EXTRA_FEATURES or extra * len(self._table) >= LEAST_EXTRA_VALUES
        is_wide = adds_much and width >= LEAST_WIDENING * count
        n_sparse = len(self._sparse_columns.intersection(coding.columns))
        if (
            ((is_wide and keeps_categories_sparse) or 2 * n_sparse > count)
            and set(coding.columns) <= set(self.names)
            and not self._holds_absent_levels(coding)
            and not self._has_unlevelled_gap(coding)
        ):
            return self._sparse(coding)
        return self.encode(coding)

    def encode(self, coding: Coding) -> NDArray[Any]:
        """The features, in the narrowest type that holds them, and in one copy at most."""
        if self._plain_dtype is not None and coding.columns == self.names and not coding.levels:
            return as_dense(self.native.to_numpy(self._plain_dtype))
        for name in coding.columns:
            if name not in self._kinds:
                raise ValueError(
                    f"{self.argument} has no column {name!r}, which the model was fitted with"
                )
        kinds = {self._kinds[name] for name in coding.columns if name not in coding.levels}
        if self._holds_absent_levels(coding):
            kinds.add("float64")
        if self.allows_gaps:
            kinds.add("float32")
        dtype = _narrowest([kind if kind in NARROW else "float64" for kind in kinds])
        out = np.empty((len(self._table), sum(coding.widths())), dtype, "F")
        ranges = coding.ranges()
        for names in self._runs(coding):
            if len(names) > 1:
                block = self._table[:, names].to_numpy()
                if np.can_cast(block.dtype, dtype):  # or else something is missing
                    out[:, ranges[names[0]].start : ranges[names[-1]].stop] = block
                    continue
            for name in names:
                self._write(name, coding, out[:, ranges[name]])
        return out

    def _sparse(self, coding: Coding) -> Sparse:
        n = len(self._table)
        lengths = [np.zeros(1, int)]
        rows = []
        values = []
        for name, width in zip(coding.columns, coding.widths(), strict=True):
            if name in coding.levels:
                place = place_of(self.argument, name)
                numbers = coding.level_numbers(
                    name, self.read(name).values, place, self.allows_gaps
                )
                counts = np.bincount(numbers, minlength=width + 1)
                rows.append(np.argsort(numbers, kind="stable")[counts[0] :])
                lengths.append(counts[1:])
                values.append(np.ones(n - counts[0]))
            else:
                nonzero, entries = self._nonzero(name, coding)
                rows.append(nonzero)
                lengths.append(np.array([len(nonzero)]))
                values.append(entries)
        starts = np.cumsum(np.concatenate(lengths), dtype=np.int64)
        indices = np.concatenate(rows)
        shape = n, sum(coding.widths())
        return Sparse(shape, (starts, indices.astype(np.int64)), np.concatenate(values))

    def _nonzero(self, name: str, coding: Coding) -> tuple[NDArray[Any], Floats]:
        """The rows and the values of a column of numbers, but for its zeros."""
        if name in self._sparse_columns:
            stored = self._table.get_column(name).to_native().array
            if np.isfinite(stored.sp_values).all():  # or else the refusal needs the row
                return stored.sp_index.to_int_index().indices, stored.sp_values.astype(np.float64)
        column = np.empty((len(self._table), 1))
        self._write(name, coding, column)
        rows = np.flatnonzero(column)
        return rows, column[rows, 0]

    def _holds_absent_levels(self, coding: Coding) -> bool:
        return any(
            not set(absent.levels).isdisjoint(map(as_text, self.read(name).values.tolist()))
            for name, absent in coding.absent.items()
        )

    def _has_unlevelled_gap(self, coding: Coding) -> bool:
        return self.allows_gaps and any(
            coding.has_unlevelled_gap(name, self.read(name).values) for name in coding.levels
        )

    def _write(self, name: str, coding: Coding, out: NDArray[Any]) -> None:
        values = self.read(name).values if name in coding.levels else self.column(name)
        coding.write(name, values, self.argument, out, self.allows_gaps)

    def _runs(self, coding: Coding) -> Iterator[list[str]]:
        """Neighbours of one numeric type are copied together, a small part at a time."""
        most = len(coding.columns) // 32 + 1
        kinds = self._kinds | dict.fromkeys(coding.levels, "category")
        for kind, group in groupby(coding.columns, kinds.get):
            names = list(group)
            step = 1 if kind in ("category", "other") else most
            yield from (names[first : first + step] for first in range(0, len(names), step))

    @cached_property
    def _candidates(self) -> list[str]:
        """The columns whose types do not show them to be numbers."""
        names = (name for name, kind in self._kinds.items() if kind in ("category", "other"))
        return [name for name in names if name not in self._sparse_columns]

    @cached_property
    def _sparse_columns(self) -> set[str]:
        """Those of a pandas frame that hold numbers, and store only the nonzero ones."""
        if self._plain_dtype is not None or not is_pandas(self.native):
            return set()
        return {
            name
            for name, dtype in zip(self.names, self.native.dtypes, strict=True)
            if type(dtype).__name__ == "SparseDtype"
            and dtype.kind in "biuf"
            and isinstance(dtype.fill_value, int | float | np.generic)
            and dtype.fill_value == 0
        }

    @cached_property
    def _plain_dtype(self) -> np.dtype[Any] | None:
        """For a pandas frame of NumPy's numbers, which can often be read where it lies."""
        dtypes = set(self.native.dtypes) if is_pandas(self.native) else {None}
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
        return _narrowest(list(dtypes)) if is_plain else None

    @cached_property
    def _table(self) -> nw.DataFrame[Any]:
        import narwhals.stable.v2 as nw

        native = self.native
        if is_pandas(native):
            native = native.copy(deep=False)
            native.columns = self.names
        table: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
        if tuple(table.columns) != self.names:
            return table.rename(dict(zip(table.columns, self.names, strict=True)))
        return table

    @cached_property
    def _kinds(self) -> dict[str, str]:
        """For each column: NumPy's name for its type of number, "category" or "other"."""

        def kind(dtype: Any) -> str:
            name = type(dtype).__name__
            if is_category(dtype):
                return "category"
            if name == "Boolean":
                return "bool"
            is_number = (dtype.is_integer() or dtype.is_float()) and name not in WIDE_INTEGERS
            return name.lower() if is_number else "other"

        return {name: kind(dtype) for name, dtype in self._table.schema.items()}


NARROW = ("bool", "int8", "uint8", "float32")


def _narrowest(dtypes: list[Any]) -> np.dtype[Any]:
    common = np.result_type(np.bool_, *dtypes)
    if common.itemsize == 1:
        return np.dtype(np.uint8) if common.kind == "b" else common
    return np.dtype(np.float32 if common.kind == "f" and common.itemsize <= 4 else np.float64)


def as_frame(X: Any, argument: str = "X") -> Frame | None:
    """None for anything but a data frame."""
    X = unwrapped(X)
    if is_pandas(X) and X.ndim == 2:
        labels = X.columns.tolist()
        names = made_distinct([*map(joined, labels)])
        return Frame(X, names, labels == [*range(len(labels))], argument)
    if (table := as_table(X, argument)) is None:
        return None
    return Frame(table.to_native(), tuple(table.columns), False, argument)
