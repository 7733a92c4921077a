"""The rows and columns that have a gap, and the rows that are dropped for one."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.calling import call
from .._base.text import counted, name_of
from .._base.types import Flags, Floats, Names
from .arrays import as_array, find_missing, require_per_row
from .columns import as_series, is_pandas, take_rows, unwrapped
from .formulas import as_formula
from .frames import as_frame
from .imputed import Imputed, copies_of
from .labels import is_columns
from .plink import Plink
from .storage import as_matrix

POLICIES = ("error", "drop", "impute")
# An error counts the gaps of so many columns, and a summary of so many.
MOST_IN_ERROR = 12
MOST_IN_SUMMARY = 3


@dataclass(frozen=True, eq=False)
class Gaps:
    # Whether each row has any.
    rows: Flags
    # Each column that has any, as a message calls it, with their number. The largest come first.
    counts: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, columns: Iterable[tuple[str, Flags]], n_rows: int) -> Gaps:
        rows = np.zeros(n_rows, bool)
        counts: Counter[str] = Counter()
        for title, has_gap in columns:
            rows |= has_gap
            counts[title] = int(np.count_nonzero(has_gap))
        return cls(rows, tuple((+counts).most_common()))

    def __or__(self, other: Gaps) -> Gaps:
        counts = Counter(dict(self.counts)) | Counter(dict(other.counts))
        return Gaps(self.rows | other.rows, tuple(counts.most_common()))

    def weight_of_others(self, weight: Floats | None) -> Floats:
        if weight is not None:
            require_per_row(weight, "sample_weight", self.rows.shape)
        return np.where(self.rows, 0.0, 1.0 if weight is None else weight)

    def stand_ins(self) -> NDArray[np.intp]:
        """Each row's own number; or for one with a gap, that of a row without."""
        return np.where(self.rows, self.rows.argmin(), np.arange(len(self.rows)))

    def patched(self, values: Any, name: str) -> Any:
        """What goes with the rows, where each row with a gap has the values of one without.

        Such a row is to be dropped. It keeps its place, so that all rows keep their numbers.
        """
        if isinstance(values, str | bytes) or not hasattr(values, "__len__"):  # one for all rows
            return values
        if _is_tuple_of_columns(values, len(self.rows)):
            return tuple(self.patched(column, name) for column in values)
        values = unwrapped(values)
        if not (is_pandas(values) or as_series(values) is not None or as_frame(values, name)):
            values = _as_unmasked(values, name)[0]
        if getattr(values, "ndim", 1) == 0 or len(values) != len(
            self.rows
        ):  # which its reader refuses
            return values
        return take_rows(values, self.stand_ins())


def listed(counts: tuple[tuple[str, int], ...], most: int) -> str:
    shown = ", ".join(f"{title} ({count})" for title, count in counts[:most])
    return shown + (f" and {counted(len(counts) - most, 'more column')}" if counts[most:] else "")


def find_dropped(X: Any, y: Any, missing: str, columns: Names | None = None) -> Gaps | None:
    """The gaps for which rows are left out, if there are any. A frame has them in its `columns`."""
    if missing == "error":
        return None
    gaps = gaps_in_y(X, y)
    if missing == "drop":
        gaps |= gaps_in_x(X, columns)
    if gaps.rows.all() and len(gaps.rows):
        raise ValueError(
            f'missing="{missing}" leaves no row, since each of the {len(gaps.rows)} has a gap. '
            f"The gaps are in {listed(gaps.counts, MOST_IN_ERROR)}"
        )
    return gaps if gaps.rows.any() else None


def gaps_in_x(X: Any, columns: Names | None = None) -> Gaps:
    first, *others = (_in_table(copy, columns) for copy in copies_of(X))
    for gaps in others:
        first |= gaps
    return first


def _in_table(X: Any, columns: Names | None) -> Gaps:
    if isinstance(X, Plink):
        wanted = [name for name in X._covariates.by_name if columns is None or name in columns]
        lacking = ((repr(name), ~X._covariates.by_name[name].has_value) for name in wanted)
        return Gaps.of(lacking, X.shape[0])
    names = None
    if formula := as_formula(X):
        X, names = formula.table, formula.names
    if (frame := as_frame(X)) is not None:
        wanted = [*frame.names]
        if columns is not None and set(columns) <= set(wanted):
            wanted = [*columns]
        if not (frame.is_plain and len(wanted) == len(frame.names)):
            lacking = ((repr(name), find_gaps(frame.column(name))) for name in wanted)
            return Gaps.of(lacking, len(frame.native))
        X, names = frame.native, None if frame.is_numbered else frame.names
    counts, rows = call(_core.find_gaps, as_matrix(X, allows_gaps=True), names=names)
    counts.sort(key=lambda pair: -pair[1])
    titles = (repr(name_of(names, j)) if names else f"column {j}" for j, _ in counts)
    return Gaps(rows, tuple(zip(titles, (count for _, count in counts), strict=True)))


def gaps_in_y(X: Any, y: Any) -> Gaps:
    shape = np.shape(X)
    if len(shape) != 2 or np.isnan(shape).any():
        shape = as_matrix(copies_of(X)[0]).shape  # which says what is wrong
    y = X._aligned(y, "y") if isinstance(X, Plink) else y
    if frame := as_frame(y, "y"):
        parts = [frame.column(name) for name in frame.names]
    else:
        parts = [*y] if _is_tuple_of_columns(y, shape[0]) else [y]
    has_gap = np.zeros(shape[0], bool)
    for part in parts:
        values, is_masked = _as_unmasked(part, "y")
        require_per_row(np.atleast_1d(values), "y", shape)
        fields = [values[name] for name in values.dtype.names or ()] or [values]
        for flags in (is_masked, *map(find_gaps, fields)):
            has_gap |= flags.reshape(len(values), -1).any(axis=1)
    return Gaps.of([("y", has_gap)], shape[0])


def find_gaps(values: NDArray[Any]) -> Flags:
    return find_missing(values, and_infinite=False)


def _is_tuple_of_columns(values: Any, n_rows: int) -> bool:
    is_short = isinstance(values, tuple | list) and len(values) in (2, 3) and len(values) != n_rows
    return is_columns(values) or (is_short and all(map(np.ndim, values)))


def _as_unmasked(values: Any, name: str) -> tuple[NDArray[Any], Flags]:
    """With the rows that were masked."""
    if hasattr(type(values), "compute"):
        values = values.compute()
    if (masked := sys.modules.get("numpy.ma")) and masked.isMaskedArray(values):
        mask = masked.getmaskarray(values)
        fields = [mask[field] for field in mask.dtype.names or ()] or [mask]
        return masked.getdata(values), np.column_stack(fields)
    array = as_array(values, name)
    return array, np.zeros(array.shape[:1], bool)


@contextmanager
def counting_gaps(X: Any, y: Any, missing: str) -> Iterator[None]:
    """Adds to the refusal of one gap where all of them are, and what can be done about them."""
    try:
        yield
    except ValueError as error:
        if vars(error).pop("_is_gap", False) and missing == "error":
            error.args = (f"{error}{_advice(X, y)}",)
        raise


def _advice(X: Any, y: Any) -> str:
    try:
        gaps = gaps_in_x(X) | gaps_in_y(X, y)
    except (TypeError, ValueError):  # the first fault is the one to report
        return ""
    if not gaps.counts:
        return ""
    is_unfinished = isinstance(X, Imputed) and gaps_in_x(X).counts
    start = ". The copies of Imputed should be complete" if is_unfinished else ""
    return (
        f"{start}. There are gaps in {np.count_nonzero(gaps.rows)} of "
        f"{counted(len(gaps.rows), 'row')}, "
        f'in {listed(gaps.counts, MOST_IN_ERROR)}. missing="drop" leaves those rows out, and '
        'missing="impute" fills the gaps in X'
    )
