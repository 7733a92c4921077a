"""Which samples of a set were left out, and why."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .files import Positions

NOT_PICKED = "not picked by samples= or X[rows]"


@dataclass(frozen=True, eq=False)
class Accounts:
    # For each reason, the rows of the sample file that it cost.
    costs: dict[str, Positions]

    def adding(self, gaps: dict[str, NDArray[np.bool_]], samples: Positions) -> Accounts:
        """`gaps` has a mask over the `samples` for each reason. The first that applies counts."""
        costs = dict(self.costs)
        is_left = np.ones(len(samples), bool)
        for reason, applies in gaps.items():
            if len(lost := samples[is_left & applies]):
                costs[reason] = np.append(costs.get(reason, lost[:0]), lost)
            is_left &= ~applies
        return Accounts(costs)

    def reasons(self, kept: Positions, count: int) -> NDArray[Any]:
        """For each of the file's `count` samples, or "" if it is kept."""
        reasons = np.full(count, NOT_PICKED, object)
        for reason, rows in self.costs.items():
            reasons[rows] = reason
        reasons[kept] = ""
        return reasons

    def summary(self) -> str:
        """To follow other words on one line."""
        costs = ", ".join(f"{len(rows)} ({reason})" for reason, rows in self.costs.items())
        return costs and f"; left out: {costs}"

    def lines(self) -> str:
        return "".join(f"\n  {len(rows):>6}  {reason}" for reason, rows in self.costs.items())
