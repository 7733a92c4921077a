"""The forms that y may take."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import some_of
from .._base.types import Floats
from . import arrays
from .frames import as_frame
from .labels import distinct, lookalikes, warn_of_lookalikes


def binomial_outcome(
    labels: NDArray[Any],
    counted: NDArray[np.bool_],
    classes: NDArray[Any] | None,
    order: list[Any] | None,
) -> tuple[Floats, NDArray[Any]]:
    """Outcomes from 0 to 1, and the two labels, of which the second is the event.

    They are the `classes` of an earlier fit, or else in a category's `order`, or else sorted.
    """
    arrays.require_present(labels, "y")
    if labels.dtype.kind == "O" and all(isinstance(label, Number) for label in labels):
        labels = np.array(labels.tolist())
        labels = arrays.as_vector(labels, "y") if labels.dtype.kind == "O" else labels
    found = distinct(labels[counted] if counted.any() else labels, "y")[0]

    is_share = labels.dtype.kind == "f" and np.all((found >= 0) & (found <= 1))
    if is_share and order is None and np.any(found % 1):
        return arrays.as_vector(labels, "y"), np.array([0, 1])
    shown = some_of(found)
    if classes is None:
        if len(found) != 2 and len(labels):
            count = "one class" if len(found) == 1 else f"{len(found)} classes"
            hint = lookalikes(found.tolist())
            raise ValueError(
                f"y has {count} ({shown}); the binomial family needs two classes, "
                "or proportions from 0 to 1" + (f". {hint}" if hint else "")
            )
        warn_of_lookalikes(found.tolist(), "y")
        is_reversed = order and len(found) and order.index(found[0]) > order.index(found[1])
        classes = found[::-1].copy() if is_reversed else found
    elif not set(found.tolist()) <= set(classes.tolist()):
        raise ValueError(f"y has labels {shown}, but the model's classes are {classes.tolist()}")
    return np.isin(labels, classes[1:]).astype(np.float64), classes


def survival_outcome(
    y: Any, shape: tuple[int, ...], event_code: int
) -> tuple[Floats | None, Floats, Floats, int]:
    """The start if there is one, the stop, the event as 0 or 1, and the number that stood for it.

    A column of ones could be in either coding, so it is read in that of a fit: its `event_code`.
    """
    columns = _survival_columns(y, shape)
    *times, event = (arrays.as_vector(column, "y") for column in columns)
    for k, column in enumerate([*times, event]):
        arrays.require_per_row(column, "y", shape)
        if len(missing := np.flatnonzero(~np.isfinite(column))):
            place = f"row {missing[0]}, column {k}"
            raise ValueError(f"y holds {column[missing[0]]} at {place}{arrays.MISSING_ADVICE}")
    if not _is_indicator(event):
        shown = some_of(np.unique(event))
        swapped = " Time and event seem to be swapped." * any(map(_is_indicator, times))
        raise ValueError(
            f"y's last column must be the event, as 0/1, booleans or 1/2, but holds {shown}."
            f"{swapped} The order is (time, event) or (start, stop, event)"
        )
    if np.any(event == 2):
        event_code = 2
    elif np.any(event == 0) or all(
        isinstance(v, bool | np.bool_) for v in np.ravel(columns[-1])[:1]
    ):
        event_code = 1
    return times[0] if len(times) == 2 else None, times[-1], event - (event_code - 1), event_code


def _survival_columns(y: Any, shape: tuple[int, ...]) -> list[Any]:
    if frame := as_frame(y, "y"):  # by column, since its types may differ
        columns = [frame.column(name) for name in frame.names]
    elif isinstance(y, tuple | list) and len(y) in (2, 3) and len(y) != shape[0]:
        columns = list(y)
    elif (array := arrays.as_array(y, "y")).dtype.names:  # scikit-survival puts the event first
        columns = sorted((array[name] for name in array.dtype.names), key=lambda c: c.dtype == bool)
    else:
        columns = list(array.T) if array.ndim == 2 else []
    if len(columns) not in (2, 3):
        raise ValueError(
            "y must have the columns (time, event) or (start, stop, event) for the cox family, "
            f"not shape {np.shape(y)}"
        )
    return columns


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all() or np.isin(values, (1, 2)).all())
