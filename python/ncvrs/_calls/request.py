"""The arguments of a fit once they are read, and the way from its outcome to a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import _core
from .._base.calling import Found, call
from .._base.types import Options
from .._base.warnings import ConvergenceWarning, warn
from .._input.data import Data
from .._input.gaps import counting_gaps
from .._results import advice
from .._results.path import PathFit
from .._results.setup import Setup
from .._results.stops import REMEDIES

COVARIATES = (
    "covariates are unpenalised, and have no finite fit: they separate the outcomes or nearly "
    "do, or are too nearly collinear. Drop some, or give them a penalty_factor above 0"
)


@dataclass(frozen=True)
class Request:
    data: Data
    options: Options
    # As the caller gave them.
    X: Any
    y: Any
    # Whether the penalty factors are only those that a PLINK set gives its covariates.
    factors_are_implied: bool

    def run(self, function: Callable[..., Found], *more: Any) -> Found:
        """Has the extension carry it out."""
        labels = self.data.labels
        try:
            with counting_gaps(self.X, self.y, labels.features.missing):
                return call(
                    function,
                    self.data,
                    self.options,
                    *more,
                    names=labels.features.titles,
                    outputs=labels.outputs,
                    progress=self.options.progress,
                )
        except ValueError as error:
            if self.factors_are_implied and vars(error).get("argument") == "penalty_factor":
                error.args = (COVARIATES,)
                vars(error)["argument"] = "covariates"
            raise

    def path(self, found: _core.PathFit, has_groups: bool = False) -> PathFit:
        return PathFit._of(found, self.setup(has_groups))

    def setup(self, has_groups: bool = False) -> Setup:
        setup = Setup(
            options=self.options,
            shape=self.data.shape,
            labels=self.data.labels,
            has_offset=self.data.offset is not None,
            has_weights=self.data.has_weights,
            has_groups=has_groups,
        )
        return setup.with_rows_of(self.data)


def warn_if_dropped(path: PathFit) -> None:
    if omission := advice.omission(path._setup):
        warn(omission)


def warn_if_cut(path: PathFit, found: _core.PathFit, more: str = "") -> None:
    """Warns the caller of a public function, unless the path's end is one that they expect."""
    reason = path.stop_reason
    is_automatic = path._setup.options.lambdas is None
    is_expected = reason == "max_features" or (reason == "saturated" and is_automatic)
    if reason in ("complete", "past_best") or (is_expected and found.reached_grid):
        return
    kept = f"It keeps the {len(path)} lambdas before that."
    if not found.reached_grid:
        kept = f"No requested lambda was reached, so it holds lambda={path.lambdas[0]:.4g}."
    stop = f"The path stops at lambda={found.stopped_at:.4g} ({reason}), where"
    remedy = REMEDIES[found.shortfall] if found.shortfall else more
    warn(f"{stop} {path._cause_of_stop()}. {kept} {remedy}".rstrip(), ConvergenceWarning)
