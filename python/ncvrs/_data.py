"""The features and outcomes of one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arrays as arrays
from ._arrays import Floats, Matrix
from ._names import Names


@dataclass(frozen=True)
class Data:
    x: Matrix
    y: Floats
    sample_weight: Floats | None
    offset: Floats | None
    classes: NDArray[Any] | None
    feature_names: Names | None = None


def read_data(
    X: Any,
    y: Any,
    family: str,
    sample_weight: Any,
    offset: Any,
    classes: NDArray[Any] | None = None,
) -> Data:
    """Converts a call's arrays. Binomial labels are matched to `classes`, or else define them."""
    x, labels = arrays.as_matrix(X), arrays.as_column(y, "y")
    weight = arrays.as_optional_vector(sample_weight, "sample_weight")
    arrays.require_per_row(labels, "y", x.shape)
    if weight is not None:
        arrays.require_per_row(weight, "sample_weight", x.shape)
    if family == "binomial":
        counted = np.ones(len(labels), bool) if weight is None else weight != 0
        outcome, classes = _binomial_outcome(labels, counted, classes)
    else:
        outcome = arrays.as_vector(labels, "y")
    return Data(x, outcome, weight, arrays.as_optional_vector(offset, "offset"), classes)


def _binomial_outcome(
    labels: NDArray[Any], counted: NDArray[np.bool_], classes: NDArray[Any] | None
) -> tuple[Floats, NDArray[Any]]:
    """Outcomes from 0 to 1, and the two labels, of which the second is the event."""
    arrays.require_present(labels, "y")
    if labels.dtype.kind == "O" and all(isinstance(label, int | float) for label in labels):
        labels = np.array(labels.tolist())
    found = arrays.distinct(labels[counted] if counted.any() else labels, "y")[0]

    if labels.dtype.kind == "f" and np.all((found >= 0) & (found <= 1)) and np.any(found % 1):
        return arrays.as_vector(labels, "y"), np.array([0, 1])
    shown = ", ".join(map(repr, found[:5].tolist())) + ", ..." * (len(found) > 5)
    if classes is None:
        if len(found) != 2 and len(labels):
            count = "one class" if len(found) == 1 else f"{len(found)} classes"
            raise ValueError(
                f"y has {count} ({shown}); the binomial family needs two classes, "
                "or proportions from 0 to 1"
            )
        classes = found
    elif not set(found.tolist()) <= set(classes.tolist()):
        raise ValueError(f"y has labels {shown}, but the model's classes are {classes.tolist()}")
    return np.isin(labels, classes[1:]).astype(np.float64), classes
