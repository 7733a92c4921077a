"""Choosing λ by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._fit import read_request, run, with_fit_options
from ._input.arrays import Floats, Integers
from ._input.data import Data
from ._input.features import aligned
from ._input.folds import read_folds, read_groups
from ._input.keywords import checked
from ._input.options import Options, as_count, as_word
from ._model import Model
from ._path import PathFit, build_path
from ._result import Result
from ._saving import write
from ._stops import warn_if_cut
from ._summary import Summary, Table
from ._tables import data_frame
from ._text import counted, paragraph
from ._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# That of `select`, as in the crate.
PATIENCE = 20
# A summary lists at most this many features.
MOST_FEATURES = 20
SCORES = {
    "r2": ("R-squared", ".3f"),
    "misclassification": ("error rate", ".1%"),
    "auc": ("AUC", ".3f"),
    "concordance": ("concordance", ".3f"),
}


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result):
    """A path, and how well each of its λs predicts rows that it did not see.

    Attributes
    ----------
    path : PathFit
        The fit to all rows.
    lambdas : ndarray of shape (L,)
        The leading λs of the path that every fold reached.
    mean, se : ndarray of shape (L,)
        The measure and its standard error.
    measure : str
        The name of the measure.
    n_folds : int
        The number of splits into training and held-out rows.
    fold_ids : ndarray of shape (n,)
        The first fold that held out each row, counting from 0; -1 if none did.
    predictions : ndarray of shape (n, L)
        Out of fold, on the link scale. A row that several folds held out has their mean, and
        one that none did has NaN.
    best_index, one_se_index : int
        The positions of ``lambda_min`` and ``lambda_1se``.
    ends_too_soon : bool
        Whether smaller λs than the grid has would be likely to predict better.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> cv = ncvrs.select(X, y, folds=5)
    >>> cv.lambda_1se > cv.lambda_min, list(cv.one_se.selected)
    (True, [3, 7])
    """

    path: PathFit
    measure: str
    lambdas: Floats
    mean: Floats
    se: Floats
    n_folds: int
    fold_ids: Integers
    predictions: Floats
    best_index: int
    one_se_index: int
    ends_too_soon: bool
    # Each of the family's customary measures, with its values at the two chosen λs.
    _scores: tuple[tuple[str, float, float], ...]

    @property
    def lambda_min(self) -> float:
        """The best λ, whichever way the measure runs."""
        return float(self.lambdas[self.best_index])

    @property
    def lambda_1se(self) -> float:
        """The largest λ that is within one standard error of the best."""
        return float(self.lambdas[self.one_se_index])

    @cached_property
    def best(self) -> Model:
        """The model at ``lambda_min``."""
        return self.path[self.best_index]

    @cached_property
    def one_se(self) -> Model:
        """The model at ``lambda_1se``."""
        return self.path[self.one_se_index]

    @property
    def scores(self) -> dict[str, float]:
        """How well ``best`` predicts held-out rows, whatever the ``measure`` that chose it.

        It has ``"r2"``; or ``"misclassification"`` and ``"auc"``; or ``"concordance"``. The last
        two need pairs of rows within a fold, so leaving out one row at a time gives neither.
        """
        return {name: best for name, best, _ in self._scores}

    @checked
    def predict(
        self, X: Any, kind: str = "response", offset: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Predict with ``best``. The arguments are those of ``ncvrs.Model.predict``."""
        return self.best.predict(X, kind, offset)

    def summary(self) -> Summary:
        """The selected features, how well they predict, and the two chosen λs, as text."""
        return Summary(*self._blocks(), *self.best._convexity_advice())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measure with its standard errors, both chosen λs, and the models' sizes.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from ._plots import curves

        return curves.cross_validation(self, ax)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each λ compared.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        count, convex = len(self.lambdas), self.path.locally_convex
        columns = {
            "lambda": self.lambdas,
            "mean": self.mean,
            "se": self.se,
            "n_nonzero": self.path.n_nonzero[:count],
            "locally_convex": None if convex is None else convex[:count],
        }
        return data_frame(columns, library)

    def save(self, file: str | PathLike[str]) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole."""
        write.cross_validation(self, file)

    def _blocks(self) -> list[str | Table]:
        best, path = self.best, self.path
        scores = {name: [format(v, SCORES[name][1]) for v in own] for name, *own in self._scores}
        stated = ", ".join(f"{SCORES[name][0]} {own[0]}" for name, own in scores.items())
        stated = stated or f"{self.measure} {self.mean[self.best_index]:.4g}"
        method = f"{self.n_folds}-fold cross-validation" if self.n_folds > 1 else "a validation set"
        lines = [
            f"{best._size()} selected by {method}",
            f"On held-out rows: {stated} (a little optimistic, since they also chose lambda)",
            *best._legend(),
        ]
        sizes = np.abs(path.support_coef[self.best_index] * path.support_scale)
        order = np.argsort(-sizes[path.support_coef[self.best_index] != 0], kind="stable")
        blocks: list[str | Table] = ["\n".join(lines), best._table(order[:MOST_FEATURES], {})]
        if (more := len(order) - MOST_FEATURES) > 0:
            blocks.append(f"... and {more} with smaller effects, which best.summary() lists")

        scores.pop(self.measure, None)
        chosen = [
            (
                *(name, self.lambdas[k], self.mean[k], self.se[k], path.n_nonzero[k]),
                *(own[place] for own in scores.values()),
            )
            for place, (name, k) in enumerate(
                (("lambda_min", self.best_index), ("lambda_1se", self.one_se_index))
            )
        ]
        header = ("", "lambda", self.measure, "se", "features", *(SCORES[k][0] for k in scores))
        how = (
            f"{path._title()} on {counted(path._setup.shape[0], 'row')}, "
            f"with {counted(len(self.lambdas), 'lambda')} compared\n"
            "Above is best, at lambda_min; one_se, at lambda_1se, is simpler and about as good"
        )
        cautions = [paragraph(f"Caution: {doubt}")] if (doubt := self._doubt()) else []
        return [*blocks, how, Table(header, chosen), *cautions, *best._cautions()]

    def _is_cut_at_best(self) -> bool:
        is_cut = len(self.lambdas) < len(self.path) or self.path.stop_reason != "complete"
        return is_cut and self.best_index == len(self.lambdas) - 1

    def _has_own_end(self) -> bool:
        """Whether the caller said where the grid ends."""
        options = self.path._setup.options
        return options.lambdas is not None or options.lambda_min_ratio is not None

    def _doubt(self) -> str | None:
        """Why a smaller λ than any that was compared might be better, if it might."""
        if self._is_cut_at_best():
            is_fold = len(self.lambdas) < len(self.path)
            who = "a fold" if is_fold else f"the path ({self.path.stop_reason})"
            return (
                f"The best lambda, {self.lambda_min:.4g}, is the last of the {len(self.lambdas)} "
                f"compared, because {who} stopped there. A smaller one might predict better."
            )
        if self.ends_too_soon:
            unless = ", unless it is given lambdas or lambda_min_ratio" * self._has_own_end()
            return (
                f"The grid ends too soon, at lambda={self.lambdas[-1]:.4g}: smaller lambdas are "
                "likely to predict better. ncvrs.select, or any call with a patience, goes on "
                f"to them{unless}."
            )
        return None

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self.path._title()}, {self.n_folds} folds, "
            f"lambda_min={self.lambda_min:.4g}, {counted(len(self.best.support), 'feature')}>"
        )


@with_fit_options
def select(
    X: Any,
    y: ArrayLike,
    *,
    folds: Any = 10,
    groups: ArrayLike | None = None,
    seed: int = 0,
    measure: str = "deviance",
    patience: int | None = PATIENCE,
    **fit_options: Any,
) -> CrossValidation:
    """Select features: search down the path for the λ that predicts held-out rows best.

    This is ``ncvrs.cross_validate`` with a ``patience``. It stops once the error has clearly
    turned, and goes on past the usual grid if that ends too soon. Every λ that it visits has the
    solutions that the whole grid would give it.

    Parameters
    ----------
    X, y, folds, groups, seed, measure, patience, **fit_options
        As for ``ncvrs.cross_validate``.

    Returns
    -------
    CrossValidation
        Its ``best`` is the model, and ``summary()`` describes it.

    Warns
    -----
    ConvergenceWarning
        As ``ncvrs.cross_validate`` does.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 500))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> cv = ncvrs.select(X, y)
    >>> list(cv.one_se.selected), cv.scores["r2"] > 0.7
    ([3, 7], True)
    """
    return _validate(X, y, (folds, groups, seed, measure, patience), fit_options)


@with_fit_options
def cross_validate(
    X: Any,
    y: ArrayLike,
    *,
    folds: Any = 10,
    groups: ArrayLike | None = None,
    seed: int = 0,
    measure: str = "deviance",
    patience: int | None = None,
    **fit_options: Any,
) -> CrossValidation:
    """Fit a path and choose λ by cross-validation, on all cores.

    Every fold uses the grid of the whole data, and is standardised on its own training rows.
    To get a model, prefer ``ncvrs.select``, which is quicker.

    Parameters
    ----------
    X, y, **fit_options
        As for ``ncvrs.fit``.
    folds : int, array of shape (n,), splitter, or list of (training rows, held-out rows)
        A number of random folds, which are stratified by class or event; a fold for each row;
        or a scikit-learn splitter. One pair, a validation set, is enough.
    groups : array of shape (n,), optional
        Rows with the same label stay in one fold, and ``se`` is taken across folds.
    seed : int
        Seeds the random folds.
    measure : {"deviance", "mse", "mae", "r2", "misclassification", "auc", "concordance"}
        Misclassification and the AUC are for binomial. Cox has the deviance, per event, and the
        concordance. For gaussian, the deviance is the squared error.
    patience : int, optional
        Stop this many λs after the best, if the curve is then measurably worse; or sooner, if it
        rises steeply and the models are large. Go on past an automatic grid that ends too soon,
        unless it has a ``lambda_min_ratio``. None takes the whole grid, and no more.

    Returns
    -------
    CrossValidation
        The path, its measure at each λ, and the models ``best`` and ``one_se``.

    Warns
    -----
    ConvergenceWarning
        As ``ncvrs.fit`` does; if folds stopped early and the best λ is the last compared; if the
        default grid ends too soon; and if a chosen feature has no finite estimate.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.cross_validate(X, y).one_se.selected)
    [3, 7]
    """
    return _validate(X, y, (folds, groups, seed, measure, patience), fit_options)


def _validate(X: Any, y: Any, own: tuple[Any, ...], fit_options: dict[str, Any]) -> CrossValidation:
    data, options = read_request(X, y, fit_options)
    request = read_cv_request(X, data, *own)
    return build_cv(run(_core.cross_validate, data, options, request), data, options, request)


def read_cv_request(
    X: Any, data: Data, folds: Any, groups: Any, seed: Any, measure: Any, patience: Any
) -> dict[str, Any]:
    numbered = read_groups(X, groups)
    return {
        "measure": as_word(measure, "measure"),
        "folds": read_folds(aligned(X, folds, "folds"), data, numbered),
        "groups": numbered,
        "seed": as_count(seed, "seed"),
        "patience": None if patience is None else as_count(patience, "patience"),
    }


def build_cv(
    raw: dict[str, Any], data: Data, options: Options, request: dict[str, Any]
) -> CrossValidation:
    """The result of the extension's cross-validation, with any warning that it calls for."""
    raw_path = raw["path"]
    own = {field.name: raw[field.name] for field in fields(CrossValidation)[2:]}
    cv = CrossValidation(build_path(raw_path, data, options), request["measure"], **own)
    if (doubt := cv._doubt()) and (cv._is_cut_at_best() or not cv._has_own_end()):
        warn(doubt, ConvergenceWarning)
    else:
        warn_if_cut(raw_path, options)
    (cv.best if cv.best.separating else cv.one_se)._as_chosen()
    return cv
