"""The γs of a search, with their verdicts."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.text import counted, paragraph
from .._saving import Tree, layout, to_tree
from .._views.summary import Summary, Table
from . import advice
from .base import Result, tabulate
from .cv import CrossValidation
from .path import CRITERIA, PathFit
from .saving import save_result
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BY_CROSS_VALIDATION = "cross_validation"
GAMMA_CRITERIA = (*CRITERIA, BY_CROSS_VALIDATION)


@dataclass(frozen=True, eq=False, repr=False)
class GammaTrial(Result):
    """One γ of a search.

    Attributes
    ----------
    path : PathFit
        The fit at this γ.
    index : int
        The position of the λ that the criterion picks.
    passed : bool
        Whether that λ lies above λ*.
    overfits : bool
        Whether the criterion picks the overfitted end of the path.
        The verdict then depends on where the path happens to stop.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> trial = ncvrs.select_gamma(X, y, gammas=[20, 3]).trials[0]
    >>> trial.gamma, trial.passed
    (20.0, True)
    """

    path: PathFit
    index: int
    passed: bool
    overfits: bool

    @property
    def gamma(self) -> float:
        """The γ of the path."""
        return float(self.path.gamma or 0)

    @property
    def lam(self) -> float:
        """The λ that the criterion picks."""
        return float(self.path.lambdas[self.index])

    @property
    def lambda_star(self) -> float:
        """Where the path stops being locally convex, or 0.0 if it never does."""
        return float(self.path.lambda_star or 0)

    def __repr__(self) -> str:
        return f"<GammaTrial: gamma={self.gamma:g}, lambda={self.lam:.4g}, {self._verdict()}>"

    @classmethod
    def _of(cls, found: _core.GammaTrial, path: PathFit) -> GammaTrial:
        return cls(path=path, **path._setup.take(found, layout.TRIAL))

    def _tree(self) -> Tree:
        return {"path": self.path._tree()} | to_tree(self, layout.TRIAL)

    def _verdict(self) -> str:
        verdict = "passes: above lambda*" if self.lambda_star else "passes: convex throughout"
        verdict = verdict if self.passed else "fails: not above lambda*"
        return f"{verdict} (end of path)" if self.overfits else verdict


@dataclass(frozen=True, eq=False, repr=False)
class GammaSearch(Result):
    """The γs that were tried, and the cross-validation at the one that was chosen.

    Attributes
    ----------
    cv : CrossValidation
        At the chosen γ. Its ``best`` is the final model.
    trials : tuple of GammaTrial
        From the largest γ down. With AIC, BIC or EBIC, they end at the first that failed.
    criterion : str
        The criterion that picked each trial's λ.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> search = ncvrs.select_gamma(X, y, gammas=[20, 3])
    >>> search.gamma, list(search.cv.one_se.selected)
    (3.0, [3, 7])
    """

    cv: CrossValidation
    trials: tuple[GammaTrial, ...]
    criterion: str

    @property
    def gamma(self) -> float:
        """The γ that was chosen; or the largest, if none passed."""
        return float(self.cv.path.gamma or 0)

    def summary(self) -> Summary:
        """The cross-validation at the chosen γ, and then each γ with its verdict, as text."""
        name = self._criterion()
        path = self.cv.path
        rows = [
            (
                trial.gamma,
                trial.lam,
                trial.path.n_nonzero[trial.index],
                trial.lambda_star,
                trial._verdict(),
            )
            for trial in self.trials
        ]
        title, _, _ = self._setup.title().partition(" (")
        dispersion_note = []
        if self.criterion != BY_CROSS_VALIDATION:
            dispersion_note = advice.on_dispersion(path.dispersion, path._setup)
        return Summary(
            *self.cv._blocks(),
            f"Choice of gamma for {title}, by {name} and convexity",
            Table(("gamma", f"{name}'s lambda", "features", "lambda*", "verdict"), rows, text=4),
            paragraph(self._conclusion()),
            *dispersion_note,
            *map(paragraph, self._caveats()),
            *self._convexity_advice(),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the paths side by side, shaded, with the criterion's λ marked.

        The panels are insets that fill ``ax``, or new axes, which are returned.
        """
        from .._views.plots import paths

        panels = [
            paths.Panel(trial.path._lines(), trial.gamma, trial.index, trial.passed)
            for trial in self.trials
        ]
        chosen = paths.Panel(self.cv.path._lines(), self.gamma, self.cv.best_index, True)
        return paths.gamma_search(panels, chosen, self._criterion(), ax)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each γ tried.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        columns = {
            "gamma": [trial.gamma for trial in self.trials],
            "lambda": [trial.lam for trial in self.trials],
            "lambda_star": [trial.lambda_star for trial in self.trials],
            "passed": [trial.passed for trial in self.trials],
            "overfits": [trial.overfits for trial in self.trials],
        }
        return tabulate(columns, library)

    def save(self, file: str | PathLike[str]) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole."""
        trials = [trial._tree() for trial in self.trials]
        tree = {"cv": self.cv._tree(), "trials": trials, "criterion": self.criterion}
        save_result("gamma_search", tree, self._setup, file)

    def __repr__(self) -> str:
        tried = counted(len(self.trials), "gamma")
        return f"<GammaSearch: {self._setup.title()}, {tried} tried>"

    @property
    def _setup(self) -> Setup:
        return self.cv._setup

    def _convexity_advice(self) -> list[str]:
        return self.cv.best._wording().convexity_advice()

    def _failure(self) -> str | None:
        """What a caller is warned of if no γ passed."""
        if self._has_passed():
            return None
        return " ".join([self._conclusion(), *self._caveats(), *self._convexity_advice()])

    def _criterion(self) -> str:
        return "CV" if self.criterion == BY_CROSS_VALIDATION else self.criterion.upper()

    def _has_passed(self) -> bool:
        return any(trial.passed for trial in self.trials)

    def _conclusion(self) -> str:
        if not self._has_passed():
            return (
                f"No gamma passed. Even at gamma={self.gamma:g}, the largest, the model that "
                f"{self._criterion()} picks is not locally convex. That gamma is kept."
            )
        why = "smallest tried" if self.trials[-1].passed else "last before the first failure"
        if self.criterion == BY_CROSS_VALIDATION:
            return f"Chosen: gamma={self.gamma:g}, which predicts best of those that passed."
        return f"Chosen: gamma={self.gamma:g}, the {why}."

    def _caveats(self) -> list[str]:
        count = sum(trial.overfits for trial in self.trials)
        caveat = (
            f"Caution: {self._criterion()} picked the end of the path for {count} of the "
            f"{counted(len(self.trials), 'gamma')}. With so many features it rewards "
            "fitting noise, so the verdicts depend on where the paths stop, and the chosen gamma "
            "may be larger than it need be."
        )
        return [caveat] if count else []
