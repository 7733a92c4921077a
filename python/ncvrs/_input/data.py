"""The features and outcomes of one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.text import some_of
from .._base.types import Arrays, Floats, Integers, Matrix, Names
from . import arrays
from .alignment import aligned
from .columns import declared_order
from .features import Features
from .gaps import Gaps
from .imputed import copies_of, for_each_copy
from .kinship import read_kinship, row_ids
from .labels import as_labels, distinct, spellings, warn_of_lookalikes
from .missing_codes import warn_of_minus_nine
from .outcomes import (
    class_outcome,
    has_several_columns,
    require_order,
    several_outcomes,
    successes_and_failures,
    two_class_outcome,
)
from .plink import Plink
from .times import competing_outcome, survival_outcome, warn_if_survival

# How each kind of outcome that has labels is read.
CLASSES = {
    "two_classes": two_class_outcome,
    "case_or_control": two_class_outcome,
    "classes": class_outcome,
    "ordered_classes": class_outcome,
}


@dataclass(frozen=True, eq=False)
class Labels:
    """What the numbers in a fit's data stand for."""

    features: Features
    classes: NDArray[Any] | None = None
    strata: Names | None = None
    # The status that stands for the event: a cause, or 2 if Cox's were coded 1/2, as in R.
    event_code: int = 1
    # With several outcomes: their names, or else their numbers.
    outcomes: Names | tuple[int, ...] | None = None
    has_several_classes: bool = False

    @property
    def outputs(self) -> tuple[Any, ...] | None:
        """What has coefficients of its own, if several do: the classes, or the outcomes."""
        if self.has_several_classes and self.classes is not None:
            # Times and long doubles have no Python type that every data frame takes.
            is_plain = self.classes.dtype.char not in "mMg"
            return tuple(self.classes.tolist() if is_plain else map(str, self.classes))
        return self.outcomes


@dataclass(frozen=True)
class Data(Arrays):
    labels: Labels
    # Why rows are dropped, if any are.
    gaps: Gaps | None
    # Whether the caller gave any. Those of the fit may be a binomial outcome's trials instead.
    has_weights: bool
    # With a matrix of kinship: the rows' IDs, if they have any.
    row_ids: Names = ()


@dataclass(frozen=True, eq=False)
class PerRow:
    """The arguments that go with the rows of X, as the caller gave them."""

    y: Any
    sample_weight: Any = None
    offset: Any = None
    strata: Any = None
    # The rows that are left out.
    dropped: Gaps | None = None
    kinship: Any = None
    # For new rows: the IDs of those of the fit, which are the columns of their kinship.
    fitted_ids: Names | None = None


def read_weight(X: Any, sample_weight: Any) -> Floats | None:
    return arrays.as_optional_vector(aligned(X, sample_weight, "sample_weight"), "sample_weight")


def read_offset(X: Any, offset: Any, outputs: tuple[Any, ...] | None = None) -> Floats | None:
    offset = aligned(X, offset, "offset")
    if outputs and offset is not None and (table := several_outcomes(offset, "offset", outputs)):
        return table[0]
    return arrays.as_optional_vector(offset, "offset")


def read_data(
    X: Any,
    x: Matrix,
    per_row: PerRow,
    family: _core.Family,
    labels: Labels | Features,
    event_code: int = 1,
) -> Data:
    """Converts y, sample_weight, offset and strata, for an X that has been read as `x`.

    They are matched to the labels of a fit, or else define them. Each copy of X gets them all.
    """
    copies = len(copies_of(X))
    shape = x.shape[0] // copies, x.shape[1]
    known = labels if isinstance(labels, Labels) else None
    y = aligned(X, per_row.y, "y")
    strata = aligned(X, per_row.strata, "strata")
    if dropped := per_row.dropped:
        y, strata = dropped.patched(y, "y"), dropped.patched(strata, "strata")
    weight = read_weight(X, per_row.sample_weight)
    if weight is not None:
        arrays.require_per_row(weight, "sample_weight", shape)

    has_weights = weight is not None
    start = stop = competing = classes = outcomes = None
    event_code = known.event_code if known else event_code
    if family.outcome == "time":
        start, stop, outcome, event_code = survival_outcome(y, shape, event_code, family.name)
        warn_of_minus_nine(stop, "y", isinstance(X, Plink))
    elif family.outcome == "time_and_cause":
        stop, outcome, competing = competing_outcome(y, shape, event_code, family.name, not known)
        warn_of_minus_nine(stop, "y", isinstance(X, Plink))
    elif family.outcome == "two_classes" and has_several_columns(y):
        outcome, trials = successes_and_failures(y, shape, family.name)
        weight = trials if weight is None else weight * trials
        classes = np.array([0, 1])
    elif family.outcome == "numbers" and (
        table := several_outcomes(y, "y", known.outcomes if known else None)
    ):
        outcome, outcome_names = table
        if isinstance(X, Plink) and outcome_names is None:
            outcome_names = X._names_of_outcomes(outcome)
        outcomes = _outcomes(outcome, outcome_names, shape, known)
        warn_of_minus_nine(outcome, "y", isinstance(X, Plink))
    else:
        if family.outcome == "case_or_control" and has_several_columns(y):
            raise ValueError(
                "y has several columns, but matched sets take a row for each case and each control"
            )
        column = arrays.as_column(y, "y")
        arrays.require_per_row(column, "y", shape)
        warn_of_minus_nine(column, "y", isinstance(X, Plink))
        if family.outcome in CLASSES:
            counted = np.ones(len(column), bool) if weight is None else weight != 0
            counted &= ~dropped.rows if dropped else True
            classes = known.classes if known else None
            if family.outcome == "ordered_classes" and not known:
                require_order(y, column)
            read_classes = CLASSES[family.outcome]
            outcome, classes = read_classes(
                column, counted, classes, declared_order(y), family.name
            )
        else:
            outcome = arrays.as_vector(column, "y")

    if isinstance(labels, Features):
        if isinstance(X, Plink):
            X._warn_if_covariate([outcome, stop])
        names = name_strata(strata)
        has_several_classes = family.outcome == "classes"
        labels = Labels(labels, classes, names, event_code, outcomes, has_several_classes)
    numbers = number_strata(strata, labels.strata, shape)
    offset = read_offset(X, per_row.offset, labels.outputs)
    if offset is not None and copies > 1:
        arrays.require_per_row(offset, "offset", shape)
    of_one_copy = {
        "y": outcome,
        "start": start,
        "stop": stop,
        "competing": competing,
        "sample_weight": weight,
        "offset": offset,
        "strata": numbers,
        "is_dropped": dropped.rows if dropped else None,
    }
    vectors = {name: for_each_copy(values, copies) for name, values in of_one_copy.items()}
    kinship = read_kinship(X, per_row.kinship, per_row.fitted_ids)
    return Data(
        x=x,
        labels=labels,
        gaps=dropped,
        has_weights=has_weights,
        copies=copies,
        kinship=kinship,
        row_ids=() if kinship is None else row_ids(X),
        **vectors,
    )


def _outcomes(
    y: Floats, names: Names | None, shape: tuple[int, ...], known: Labels | None
) -> Names | tuple[int, ...]:
    """The names or numbers of a table's columns, if they suit the fit."""
    arrays.require_per_row(y, "y", shape)
    if known is None:
        warn_if_survival(y)
    elif (
        names and known.outcomes and isinstance(known.outcomes[0], str) and names != known.outcomes
    ):
        fitted = some_of(known.outcomes)
        raise ValueError(f"y has the outcomes {some_of(names)}, but the model's are {fitted}")
    return names or tuple(range(y.shape[1]))


def name_strata(strata: Any) -> Names | None:
    names = None if strata is None else _distinct_strata(strata)[0]
    warn_of_lookalikes(names or (), "strata")
    return names


def name_later_strata(X: Any, strata: Any) -> Names | None:
    """Those of rows that come after a fit, for all of which one label will do."""
    strata = aligned(X, strata, "strata")
    return name_strata([strata] if np.ndim(strata) == 0 else strata)


def number_strata(
    strata: Any, known: Names | None, shape: tuple[int, ...]
) -> NDArray[np.uintp] | None:
    """Each row's position among a fit's strata. One label will do for all rows."""
    require_as_fitted("strata", strata, known is not None)
    if known is None:
        return None
    is_one = isinstance(strata, str | bytes) or getattr(strata, "ndim", None) == 0
    is_one = is_one or not hasattr(strata, "__len__")
    found, positions = _distinct_strata([strata] * shape[0] if is_one else strata)
    arrays.require_per_row(positions, "strata", shape)
    places = {label: k for k, label in enumerate(known)}
    for label in found:
        if label not in places:
            seen = some_of(known)
            raise ValueError(f"strata holds {label!r}, which the fit did not see; it saw {seen}")
    return np.array([places[label] for label in found], np.uintp)[positions]


def _distinct_strata(strata: Any) -> tuple[Names, Integers]:
    """They are known by their spelling, so that labels of any type can be saved."""
    found, positions = distinct(as_labels(strata, "strata"), "strata")
    return spellings(found), positions


def require_as_fitted(name: str, value: Any, was_given: bool) -> None:
    if was_given and value is None:
        raise ValueError(f"{name} is needed, because the path was fitted with it")
    if not was_given and value is not None:
        raise ValueError(f"{name} must be left out, because the path was fitted without")
