"""Choosing γ by a criterion, convexity and cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _core
from ._cv import CrossValidation, build_cv, read_cv_request
from ._fit import read_request, run, with_fit_options
from ._input.options import as_values, as_word
from ._path import CRITERIA, PathFit, build_path
from ._result import Result
from ._saving import write
from ._summary import Summary, Table
from ._tables import data_frame
from ._text import counted, paragraph
from ._warnings import ConvexityWarning, warn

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

    def _verdict(self) -> str:
        verdict = "passes: above lambda*" if self.lambda_star else "passes: convex throughout"
        verdict = verdict if self.passed else "fails: not above lambda*"
        return verdict + " (end of path)" * self.overfits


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
        name, path = self._criterion(), self.cv.path
        rows = [
            (t.gamma, t.lam, t.path.n_nonzero[t.index], t.lambda_star, t._verdict())
            for t in self.trials
        ]
        return Summary(
            *self.cv._blocks(),
            f"Choice of gamma for {path.family} {path.penalty.upper()}, by {name} and convexity",
            Table(("gamma", f"{name}'s lambda", "features", "lambda*", "verdict"), rows, text=4),
            paragraph(self._conclusion()),
            *map(paragraph, self._caveats()),
            *self.cv.best._convexity_advice(self.criterion == BY_CROSS_VALIDATION),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the paths side by side, shaded, with the criterion's λ marked.

        The panels are insets that fill ``ax``, or new axes, which are returned.
        """
        from ._plots import paths

        return paths.gamma_search(self, ax)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each γ tried.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        own = ("gamma", "lam", "lambda_star", "passed", "overfits")
        columns = {name: [getattr(trial, name) for trial in self.trials] for name in own}
        return data_frame({"lambda" if k == "lam" else k: v for k, v in columns.items()}, library)

    def save(self, file: str | PathLike[str]) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole."""
        write.gamma_search(self, file)

    def __repr__(self) -> str:
        tried = counted(len(self.trials), "gamma")
        return f"<GammaSearch: {self.cv.path._title()}, {tried} tried>"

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


@with_fit_options
def select_gamma(
    X: Any,
    y: ArrayLike,
    *,
    gammas: ArrayLike | None = None,
    criterion: str = "bic",
    folds: Any = 10,
    groups: ArrayLike | None = None,
    seed: int = 0,
    measure: str = "deviance",
    patience: int | None = None,
    **fit_options: Any,
) -> GammaSearch:
    """Choose γ for MCP or SCAD by the paper's hybrid rule, and then λ by cross-validation.

    A γ passes if the λ that the criterion picks lies where the path is locally convex. The search
    goes down from the largest γ, and keeps the last before the first failure.

    Parameters
    ----------
    X, y, folds, groups, seed, measure, patience, **fit_options
        As for ``ncvrs.cross_validate``.
    gammas : array, optional
        The γs to try, in any order. By default 100, 50, 30, 20, 15, 10, 7, 5, 4, 3, 2.5, 2 and
        1.5, as far as they are valid for the penalty.
    criterion : {"bic", "ebic", "aic", "cross_validation"}
        The last runs ``ncvrs.select`` at every γ, and above 100 if need be, and keeps the locally
        convex model that predicts best. With more features than rows, AIC and BIC tend to
        pick the end of the path, and the summary says when they have.

    Returns
    -------
    GammaSearch
        The chosen ``gamma``, its cross-validation ``cv``, and every trial.

    Warns
    -----
    ConvexityWarning
        If even the largest γ fails.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 20))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> search = ncvrs.select_gamma(X, y)
    >>> search.gamma, list(search.cv.one_se.selected)
    (1.5, [3, 7])
    """
    if fit_options.get("gamma") is not None:
        given = fit_options["gamma"]
        raise ValueError(f"gamma must be left out, not {given!r}; list those to try as gammas")
    data, options = read_request(X, y, fit_options)
    request = read_cv_request(X, data, folds, groups, seed, measure, patience)
    ladder = None if gammas is None else as_values(gammas, "gammas").tolist()
    if (criterion := as_word(criterion, "criterion")) not in GAMMA_CRITERIA:
        names = ", ".join(f'"{name}"' for name in GAMMA_CRITERIA)
        raise ValueError(f"criterion must be one of {names}, not {criterion!r}")

    own = None if criterion == BY_CROSS_VALIDATION else criterion
    raw = run(_core.select_gamma, data, options, request, ladder, own)
    trials = (GammaTrial(build_path(path, data, options), *rest) for path, *rest in raw["trials"])
    search = GammaSearch(build_cv(raw["cv"], data, options, request), tuple(trials), criterion)
    if not search._has_passed():
        advice = search.cv.best._convexity_advice(criterion == BY_CROSS_VALIDATION)
        warn(" ".join([search._conclusion(), *search._caveats(), *advice]), ConvexityWarning)
    return search
