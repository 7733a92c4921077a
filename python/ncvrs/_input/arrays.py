"""From whatever a caller passes to arrays that the extension can read in place.

Types and shapes are checked here. Values are checked by the crate.
"""

from __future__ import annotations

import datetime
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .columns import to_numpy

TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
NO_NUMBERS = (str, bytes, complex, *TIMES)
MISSING_ADVICE = "; no value may be missing, so fill it in or drop the row"
TIME_ADVICE = "; convert dates and durations to numbers in a unit of your choice, such as days"


def gap_error(message: str) -> ValueError:
    """The refusal of a gap, to which a fit adds where the others are."""
    error = ValueError(message)
    vars(error)["_is_gap"] = True
    return error


def as_dense(X: Any, name: str = "X", allows_gaps: bool = False) -> NDArray[Any]:
    """X without a copy if it has floats or single bytes, and otherwise as float64."""
    array = with_nan(as_array(nan_for_masked(X), name), name) if allows_gaps else as_array(X, name)
    if array.ndim != 2:
        message = f"{name} must have two dimensions, not shape {array.shape}"
        if array.ndim == 1:
            message += "; use reshape(-1, 1) for one feature, or reshape(1, -1) for one row"
        raise ValueError(message)
    if array.dtype.kind in "biu" and array.dtype.itemsize == 1:
        return array.view(np.uint8) if array.dtype == bool else array
    is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return as_numbers(array, name, np.float32 if is_single else np.float64)


def nan_for_masked(values: Any) -> Any:
    if not (masked := sys.modules.get("numpy.ma")) or not masked.is_masked(values):
        return values
    kind = np.result_type(values.dtype, np.float32) if values.dtype.kind in "biuf" else object
    return values.astype(kind).filled(np.nan)


def with_nan(array: NDArray[Any], name: str) -> NDArray[Any]:
    """Objects as floats, with NaN for None and its like. Any other array stays as it is."""
    if array.dtype.kind != "O":
        return array
    is_gap = find_missing(array)
    return np.where(is_gap, np.nan, as_numbers(np.where(is_gap, 0, array), name, np.float64))


def as_column(values: Any, name: str) -> NDArray[Any]:
    """One value of any type for each row. Shape (n, 1) will do."""
    array = as_array(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not shape {array.shape}")
    return array


def as_vector(values: Any, name: str) -> Floats:
    return as_numbers(as_column(values, name), name, np.float64)


def as_any_shape(values: Any, name: str) -> Floats:
    return as_numbers(as_array(values, name), name, np.float64)


def as_optional_vector(values: Any, name: str) -> Floats | None:
    return None if values is None else as_vector(values, name)


def as_numbers(array: NDArray[Any], name: str, dtype: type[np.floating[Any]]) -> NDArray[Any]:
    if array.dtype.kind == "O":
        require_present(array, name)
        for index, value in np.ndenumerate(array):
            if isinstance(value, NO_NUMBERS) or not hasattr(value, "__float__"):
                advice = TIME_ADVICE if isinstance(value, TIMES) else ""
                place = _place(index)
                raise TypeError(f"{name} holds {value!r} at {place}, which is no number{advice}")
    elif array.dtype.kind in "mM":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} values{TIME_ADVICE}")
    elif array.dtype.kind not in "biuf":
        example = f", such as {array.flat[0].item()!r}" if array.size else ""
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} values{example}")
    try:
        # A value too large for the type becomes infinite, which the crate refuses by position.
        with np.errstate(over="ignore"):
            return np.require(array, dtype, requirements="A")
    except OverflowError as error:
        raise ValueError(f"{name} holds a number that is too large: {error}") from None


def require_present(array: NDArray[Any], name: str) -> None:
    """Refuses NaN, None and their like, in arrays of labels as well as of numbers."""
    if array.dtype.kind in "OfmM" and (missing := find_missing(array)).any():
        index = tuple(np.argwhere(missing)[0])
        raise gap_error(f"{name} holds {array[index]} at {_place(index)}{MISSING_ADVICE}")


def find_missing(array: NDArray[Any], and_infinite: bool = True) -> NDArray[np.bool_]:
    if array.dtype.kind == "O":
        # Comparing a NaN can raise the processor's flag, which NumPy would report.
        with np.errstate(invalid="ignore"):
            return np.asarray(np.frompyfunc(is_missing, 1, 1)(array), bool)
    if array.dtype.kind in "fmM":
        return np.asarray(~np.isfinite(array) if and_infinite else np.isnan(array))
    return np.zeros(array.shape, bool)


def require_per_row(values: NDArray[Any], name: str, shape: tuple[int, ...]) -> None:
    if len(values) != shape[0]:
        raise ValueError(f"{name} has shape {values.shape}, but X has shape {shape}")


def is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA will not say whether it equals itself
        return True
    except ArithmeticError:  # nor will a signalling Decimal
        return True
    except ValueError:  # an array within an array
        return False


def as_array(values: Any, name: str) -> NDArray[Any]:
    if (dask := sys.modules.get("dask.array")) and isinstance(values, dask.Array):
        values = values.compute()  # which keeps any mask
    try:
        array = to_numpy(values, name)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from None
    if array.ndim == 0 and array.dtype.kind in "OUS":
        raise TypeError(f"{name} must be an array, not {type(values).__name__}")
    require_unmasked(values, name)
    if hasattr(array.dtype, "na_object"):  # NumPy's strings that may have gaps
        return array.astype(object)
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        # Among text, NumPy has spelt any NaN as "nan".
        given = np.array(values, object)
        return given if find_missing(given).any() else array
    return array


def require_unmasked(values: Any, name: str) -> None:
    # Whoever holds a masked array has imported its module.
    if not (masked := sys.modules.get("numpy.ma")):
        return
    if isinstance(values, list | tuple) and any(map(masked.isMaskedArray, values)):
        values = masked.array(values)
    if masked.isMaskedArray(values) and values.ndim:
        mask = masked.getmask(values)
        if mask.dtype.names:
            mask = np.column_stack([mask[field] for field in mask.dtype.names])
        if mask.any():
            place = _place(tuple(np.argwhere(mask)[0]))
            raise gap_error(f"{name} is masked at {place}{MISSING_ADVICE}")


def _place(index: tuple[int, ...]) -> str:
    return ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
