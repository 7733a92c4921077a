"""The forms that y may take."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import some_of
from .._base.types import Floats, Names
from .._base.warnings import warn
from . import arrays
from .frames import as_frame
from .labels import as_text, distinct, is_columns, lookalikes, warn_of_lookalikes

# More classes than this must have two rows each on average.
MANY_CLASSES = 20
# The usual words for those who lack what is studied.
REFERENCE = re.compile(
    r"\s*((healthy[\W_]?)?(controls?|ctrls?|ctl|con)|healthy|hc|normal|well|unaffected|benign|"
    r"negative|neg|absent|alive|living|censored|false|n|no|none|non.+|(not?|without)[\W_].+)\s*",
    re.I,
)


def two_class_outcome(
    labels: NDArray[Any],
    counted: NDArray[np.bool_],
    classes: NDArray[Any] | None,
    order: list[Any] | None,
    family: str,
) -> tuple[Floats, NDArray[Any]]:
    """Outcomes from 0 to 1, and the two labels, of which the second is the event.

    They are the `classes` of an earlier fit, or else in a category's `order`, or else sorted.
    """
    labels, found = _classes_among(labels, counted)
    is_share = labels.dtype.kind == "f" and np.all((found >= 0) & (found <= 1))
    if is_share and order is None and np.any(found % 1):
        return arrays.as_vector(labels, "y"), np.array([0, 1])
    shown = some_of(found)
    if classes is None:
        if len(found) != 2 and len(labels):
            count = "one class" if len(found) == 1 else f"{len(found)} classes"
            message = (
                f"y has {count} ({shown}); the {family} family needs two classes, "
                "or proportions from 0 to 1"
            )
            if hint := lookalikes(found.tolist()):
                message += f". {hint}"
            elif len(found) > 2:
                message += '. For more, use family="multinomial"'
            raise ValueError(message)
        warn_of_lookalikes(found.tolist(), "y")
        is_reversed = order and len(found) and order.index(found[0]) > order.index(found[1])
        classes = found[::-1].copy() if is_reversed else found
        if not is_reversed:
            _warn_if_event_is_reference(classes.tolist())
    elif not set(found.tolist()) <= set(classes.tolist()):
        raise ValueError(f"y has labels {shown}, but the model's classes are {classes.tolist()}")
    return np.isin(labels, classes[1:]).astype(np.float64), classes


def _warn_if_event_is_reference(classes: list[Any]) -> None:
    """The alphabet puts "control" after "case", which reverses the sign of every coefficient."""
    is_reference = [
        isinstance(label, str) and bool(REFERENCE.fullmatch(label)) for label in classes
    ]
    if is_reference == [False, True]:
        other, event = classes
        warn(
            f"The event is {event!r}, since it sorts after {other!r}. So a positive coefficient "
            f"makes {event!r} more likely. To model {other!r}, pass y == {other!r}."
        )


def refuse_successes_and_failures(y: Any, family: str) -> None:
    if is_columns(y) or getattr(y, "shape", ())[1:] == (2,):
        raise ValueError(
            f"y has several columns, but the {family} family takes one. For successes and "
            "failures, pass the share of successes as y, and the number of trials as sample_weight"
        )


def _classes_among(
    labels: NDArray[Any], counted: NDArray[np.bool_]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The labels in their plainest type, and the distinct ones of the rows that count."""
    arrays.require_present(labels, "y")
    if labels.dtype.kind == "O" and all(isinstance(label, Number) for label in labels):
        labels = np.array(labels.tolist())
        labels = arrays.as_vector(labels, "y") if labels.dtype.kind == "O" else labels
    return labels, distinct(labels[counted] if counted.any() else labels, "y")[0]


def class_outcome(
    labels: NDArray[Any],
    counted: NDArray[np.bool_],
    classes: NDArray[Any] | None,
    order: list[Any] | None,
    family: str,
) -> tuple[Floats, NDArray[Any]]:
    """Each row's position among the classes, which are found as for `two_class_outcome`."""
    labels, found = _classes_among(labels, counted)
    if classes is None:
        if len(found) == 1:
            raise ValueError(f"y has one class ({some_of(found)}); a model needs at least two")
        if len(found) > max(MANY_CLASSES, len(labels) / 2):
            raise ValueError(
                f"y has {len(found)} classes in {len(labels)} rows ({some_of(found)}), so it seems "
                f"to hold measurements or IDs. The {family} family needs classes of several rows"
            )
        warn_of_lookalikes(found.tolist(), "y")
        classes = found[np.argsort([order.index(label) for label in found])] if order else found
    places = {label: k for k, label in enumerate(classes)}
    for label, plain_label in zip(found, found.tolist(), strict=True):
        if label not in places:
            raise ValueError(
                f"y has the class {plain_label!r}, which the fit did not see; "
                f"it saw {some_of(classes)}"
            )
    every, positions = distinct(labels, "y")
    return np.array([places.get(label, 0) for label in every], float)[positions], classes


def several_outcomes(
    y: Any, name: str, known: Sequence[Any] | None = None
) -> tuple[Floats, Names | None] | None:
    """A table with a column for each output, and any names; or None if y has no such columns.

    A frame is put in the order of the `known` outputs, if it has their names.
    """
    if (frame := as_frame(y, name)) is None:
        array = arrays.as_array(y, name)
        is_table = array.ndim == 2 and array.shape[1] > 1
        return (arrays.as_numbers(array, name, np.float64), None) if is_table else None
    if len(frame.names) < 2:
        return None
    wanted = tuple(map(as_text, known or ()))
    names = wanted if sorted(wanted) == sorted(frame.names) else frame.names
    columns = [
        arrays.as_vector(frame.column(column), f"{name}'s column {column!r}") for column in names
    ]
    return np.column_stack(columns), None if frame.is_numbered else names


def warn_if_survival(y: Floats) -> None:
    """Of a table that is taken as continuous outcomes."""
    *times, event = y.T
    if (
        len(times) < 3
        and _is_indicator(event)
        and times[-1].min(initial=0) >= 0
        and not _is_indicator(times[-1])
    ):
        warn(
            "y looks like survival times and events, but is fitted as several continuous "
            'outcomes. For survival, pass family="cox".'
        )


def survival_outcome(
    y: Any, shape: tuple[int, ...], event_code: int, family: str
) -> tuple[Floats | None, Floats, Floats, int]:
    """The start if there is one, the stop, the event as 0 or 1, and the number that stood for it.

    A column of ones could be in either coding, so it is read in that of a fit: its `event_code`.
    """
    columns = _survival_columns(y, shape, family)
    *times, event = (arrays.as_vector(column, "y") for column in columns)
    for k, column in enumerate([*times, event]):
        arrays.require_per_row(column, "y", shape)
        if len(missing := np.flatnonzero(~np.isfinite(column))):
            place = f"row {missing[0]}, column {k}"
            raise arrays.gap_error(
                f"y holds {column[missing[0]]} at {place}{arrays.MISSING_ADVICE}"
            )
    if not _is_indicator(event):
        shown = some_of(np.unique(event))
        swapped = " Time and event seem to be swapped." if any(map(_is_indicator, times)) else ""
        raise ValueError(
            f"y's last column must be the event, as 0/1, booleans or 1/2, but holds {shown}."
            f"{swapped} The order is (time, event) or (start, stop, event)"
        )
    if np.any(event == 2):
        event_code = 2
    elif np.any(event == 0) or _is_empty_or_boolean(columns[-1]):
        event_code = 1
    return times[0] if len(times) == 2 else None, times[-1], event - (event_code - 1), event_code


def _survival_columns(y: Any, shape: tuple[int, ...], family: str) -> list[Any]:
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
            "y must have the columns (time, event) or (start, stop, event) "
            f"for the {family} family, not shape {np.shape(y)}"
        )
    return columns


def _is_empty_or_boolean(column: Any) -> bool:
    values = np.ravel(column)
    return not len(values) or isinstance(values[0], bool | np.bool_)


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all() or np.isin(values, (1, 2)).all())
