"""The forms that y may take for times to events."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.text import some_of
from .._base.types import Flags, Floats
from .._base.warnings import warn
from .outcomes import columns_of_y, finite_columns

# A column with more values than this holds times, and no causes.
MOST_CAUSES = 50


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
    columns = columns_of_y(y, shape)
    if len(columns) not in (2, 3):
        raise ValueError(
            "y must have the columns (time, event) or (start, stop, event) "
            f"for the {family} family, not shape {np.shape(y)}"
        )
    *times, event = finite_columns(columns, shape)
    if not _is_indicator(event):
        shown = some_of(np.unique(event))
        hint = ""
        if any(map(_is_indicator, times)):
            hint = " Time and event seem to be swapped."
        elif _are_causes(event):
            hint = ' For several causes that compete, use family="fine_gray".'
        raise ValueError(
            f"y's last column must be the event, as 0/1, booleans or 1/2, but holds {shown}."
            f"{hint} The order is (time, event) or (start, stop, event)"
        )
    if np.any(event == 2):
        event_code = 2
    elif np.any(event == 0) or _is_empty_or_boolean(columns[-1]):
        event_code = 1
    return times[0] if len(times) == 2 else None, times[-1], event - (event_code - 1), event_code


def competing_outcome(
    y: Any, shape: tuple[int, ...], cause: int, family: str, is_for_fit: bool
) -> tuple[Floats, Floats, Flags]:
    """The time; 1 for an event of the `cause`, or else 0; and whether another event came first."""
    columns = columns_of_y(y, shape)
    if len(columns) != 2:
        late = " It takes no rows that enter late" if len(columns) == 3 else ""
        raise ValueError(
            f"y must have the columns (time, status) for the {family} family, not shape "
            f"{np.shape(y)}.{late}"
        )
    time, status = finite_columns(columns, shape)
    shown = some_of(np.unique(status))
    if not _are_causes(status):
        raise ValueError(
            f"y's last column must be the status, as 0 for censored or the number of a cause, but "
            f"holds {shown}. The order is (time, status)"
        )
    if is_for_fit and len(status) and cause not in status:
        raise ValueError(
            f"cause {cause} never occurs in y, whose status is {shown}. Name one of its causes, "
            "as in family=ncvrs.families.FineGray(cause=...)"
        )
    return time, (status == cause).astype(float), (status != cause) & (status != 0)


def _are_causes(status: Floats) -> bool:
    return bool(np.all((status >= 0) & (status % 1 == 0))) and len(np.unique(status)) <= MOST_CAUSES


def _is_empty_or_boolean(column: Any) -> bool:
    values = np.ravel(column)
    return not len(values) or isinstance(values[0], bool | np.bool_)


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all() or np.isin(values, (1, 2)).all())
