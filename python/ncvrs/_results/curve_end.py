"""Why a cross-validation's curve ends where it does, and whether that may have cost its choice."""

from __future__ import annotations

from dataclasses import dataclass

from .._base.text import counted
from .._base.types import Floats, Options
from .path import PathFit
from .stops import cause_of_stop


@dataclass(frozen=True, eq=False)
class CurveEnd:
    path: PathFit
    options: Options
    # Those that were compared.
    lambdas: Floats
    best_index: int
    n_folds: int
    fold_stop_reasons: tuple[str, ...]
    ends_too_soon: bool
    chose_penalty: bool

    def is_given(self) -> bool:
        """Whether the caller said where the grid ends."""
        return self.options.lambdas is not None or self.options.lambda_min_ratio is not None

    def first_cut(self) -> str | None:
        """Why a fold ended early, if one did."""
        for reason in self.fold_stop_reasons:
            if reason not in ("complete", "past_best"):
                return reason
        return None

    def cut_by_fold(self, reason: str, shortfall: str | None = None) -> str:
        count = self.fold_stop_reasons.count(reason)
        cause = cause_of_stop(reason, shortfall, self.options, self.path._setup.family)
        return (
            f"Lambdas below {self.lambdas[-1]:.4g} were not compared. In {count} of the "
            f"{counted(self.n_folds, 'fold')}, the path ends where {cause}."
        )

    def is_cut_at_best(self) -> bool:
        expected = ["complete"]
        if self.chose_penalty:
            # A choice of penalty is meant to end its curves at λ*, or at the cap.
            expected += ["past_best", "max_features"]
        is_cut = self._is_by_fold() or self.path.stop_reason not in expected
        return is_cut and self.best_index == len(self.lambdas) - 1

    def doubt(self) -> str | None:
        """Why a smaller λ than any that was compared might be better, if it might."""
        if self.is_cut_at_best():
            fold = f"a fold ({self.first_cut()})" if self.first_cut() else "a fold"
            who = fold if self._is_by_fold() else f"the path ({self.path.stop_reason})"
            return (
                f"The best lambda, {self.lambdas[-1]:.4g}, is the last of the {len(self.lambdas)} "
                f"compared, because {who} stopped there. A smaller one might predict better."
            )
        if self.ends_too_soon:
            unless = ", unless it is given lambdas or lambda_min_ratio" if self.is_given() else ""
            return (
                f"The grid ends too soon, at lambda={self.lambdas[-1]:.4g}: smaller lambdas are "
                "likely to predict better. ncvrs.select, or any call with a patience, goes on "
                f"to them{unless}."
            )
        return None

    def _is_by_fold(self) -> bool:
        return len(self.lambdas) < len(self.path)
