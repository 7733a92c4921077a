"""Survival curves as scikit-survival's tools take them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._input.arrays import as_any_shape


@dataclass(frozen=True, eq=False)
class StepFunction:
    """It is `y[k]` from `x[k]` until the next of those, and `initial` before the first."""

    x: Floats
    y: Floats
    initial: float

    @property
    def domain(self) -> tuple[float, float]:
        """The times that were followed."""
        return min(0.0, float(self.x[0])), float(self.x[-1])

    def __call__(self, times: ArrayLike) -> Any:
        given = as_any_shape(times, "times")
        if np.isnan(given).any():
            raise ValueError("times holds NaN; every value must be a number")
        return np.append(self.initial, self.y)[np.searchsorted(self.x, given, "right")]
