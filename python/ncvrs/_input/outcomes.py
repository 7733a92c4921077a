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
from .columns import declared_order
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
                message += '. For more, use family="multinomial" or "ordinal"'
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


def has_several_columns(y: Any) -> bool:
    shape: tuple[int, ...] = getattr(y, "shape", ())
    return is_columns(y) or (len(shape) == 2 and shape[1] > 1) or _is_list_of_pairs(y)


def _is_list_of_pairs(y: Any) -> bool:
    return isinstance(y, list) and bool(y) and isinstance(y[0], list | tuple) and len(y[0]) == 2


def columns_of_y(y: Any, shape: tuple[int, ...]) -> list[Any]:
    """It has none unless it is a table, or a few columns."""
    if frame := as_frame(y, "y"):  # by column, since its types may differ
        return [frame.column(name) for name in frame.names]
    if isinstance(y, tuple | list) and len(y) in (2, 3) and len(y) != shape[0]:
        return list(y)
    if (array := arrays.as_array(y, "y")).dtype.names:  # scikit-survival puts the event first

        def is_event(name: str) -> bool:
            return array[name].dtype == bool or name.lower() in ("event", "status")

        return [array[name] for name in sorted(array.dtype.names, key=is_event)]
    return list(array.T) if array.ndim == 2 else []


def finite_columns(columns: list[Any], shape: tuple[int, ...]) -> list[Floats]:
    vectors = [arrays.as_vector(column, "y") for column in columns]
    for k, column in enumerate(vectors):
        arrays.require_per_row(column, "y", shape)
        if len(missing := np.flatnonzero(~np.isfinite(column))):
            place = f"row {missing[0]}, column {k}"
            raise arrays.gap_error(
                f"y holds {column[missing[0]]} at {place}{arrays.MISSING_ADVICE}"
            )
    return vectors


def successes_and_failures(y: Any, shape: tuple[int, ...], family: str) -> tuple[Floats, Floats]:
    """Each row's share of successes, and its number of trials."""
    if len(columns := columns_of_y(y, shape)) != 2:
        raise ValueError(
            f"y has {len(columns)} columns, but the {family} family takes one, or the two columns "
            "(successes, failures)"
        )
    counts = np.column_stack(finite_columns(columns, shape))
    if len(wrong := np.argwhere((counts < 0) | (counts % 1 != 0))):
        row, k = wrong[0]
        raise ValueError(
            f"y holds {counts[row, k]} at row {row}, column {k}, but successes and failures must "
            "be whole numbers from 0"
        )
    successes, failures = counts.T
    trials = successes + failures
    are_failures_fixed = len(np.unique(failures)) == 1 and len(np.unique(successes)) > 1
    if are_failures_fixed and np.all(failures >= successes):
        warn(
            f"y's second column is {failures[0]:g} in every row, so it seems to hold the trials. "
            "It is taken as the failures: pass (successes, trials - successes)."
        )
    return successes / np.maximum(trials, 1), trials


def require_order(y: Any, labels: NDArray[Any]) -> None:
    """Of classes that must have an order."""
    example = 'pandas.Categorical(y, categories=["low", "middle", "high"], ordered=True)'
    text = [label for label in labels.tolist() if isinstance(label, str | bytes)]
    if text and (order := declared_order(y)) is None:
        raise ValueError(
            f"y holds text ({some_of([*dict.fromkeys(text)])}), whose order is unknown. Give it "
            f"numbers, or a category with its order, as in {example}"
        )
    is_ordered = getattr(getattr(y, "dtype", None), "ordered", True)
    if text and order and not is_ordered and order == sorted(order, key=str):
        warn(
            f"y is an unordered category, so its classes are taken in the alphabet's order: "
            f"{some_of(order)}. State their order, as in {example}."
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
