"""Choosing λ by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from . import _core
from ._fit import read_request, run
from ._input.arrays import Floats, Integers
from ._input.data import Data
from ._input.features import aligned
from ._input.folds import read_folds, read_groups
from ._input.options import Options, as_count, as_word
from ._model import Model
from ._path import PathFit, build_path
from ._result import Result
from ._saving import write
from ._stops import warn_if_cut
from ._summary import Summary, Table
from ._tables import data_frame
from ._text import counted, paragraph, yes_or_no
from ._warnings import ConvergenceWarning, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> cv = ncvrs.cross_validate(X, y, folds=5)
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

    def predict(
        self, X: Any, kind: str = "response", offset: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Predict with ``best``. The arguments are those of ``ncvrs.Model.predict``."""
        return self.best.predict(X, kind, offset)

    def summary(self) -> Summary:
        """The two chosen λs, with their errors and model sizes, as text."""
        rows, columns = self.path._setup.shape
        chosen = [
            (name, m.lam, self.mean[k], self.se[k], len(m.support), yes_or_no(m.locally_convex))
            for name, m, k in (
                ("lambda_min", self.best, self.best_index),
                ("lambda_1se", self.one_se, self.one_se_index),
            )
        ]
        lines = [
            f"{self.n_folds}-fold cross-validation of {self.path._title()}",
            f"{counted(rows, 'row')}, {counted(columns, 'feature')}, "
            f"{counted(len(self.lambdas), 'lambda')} compared",
            self.path._convexity(),
        ]
        header = ("", "lambda", self.measure, "se", "features", "locally convex")
        return Summary("\n".join(lines), Table(header, chosen), *self._advice())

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

    def _advice(self) -> list[str]:
        if self.best.locally_convex is not False:
            return []
        which, other = "lambda_min lies", "Use one_se, which is locally convex; or try"
        if not self.one_se.locally_convex:
            which, other = "lambda_min and lambda_1se lie", "Try"
        return [
            paragraph(
                f"{which} in the nonconvex region. There may be other solutions there, and a "
                f"small change in the data can change the selection. {other} a gamma above "
                f"{self.path.gamma:g}, which ncvrs.select_gamma can choose for you."
            ),
        ]

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self.path._title()}, {self.n_folds} folds, "
            f"lambda_min={self.lambda_min:.4g}, {counted(len(self.best.support), 'feature')}>"
        )


def cross_validate(
    X: Any,
    y: ArrayLike,
    *,
    folds: Any = 10,
    groups: ArrayLike | None = None,
    seed: int = 0,
    measure: str = "deviance",
    **fit_options: Any,
) -> CrossValidation:
    """Fit a path and choose λ by cross-validation, on all cores.

    Every fold uses the grid of the whole data, and is standardised on its own training rows.

    Parameters
    ----------
    X, y, **fit_options
        As for ``ncvrs.fit``.
    folds : int, array of shape (n,), splitter, or list of (training rows, held-out rows)
        A number of random folds, which are stratified by class or event; a fold for each row;
        or a scikit-learn splitter.
    groups : array of shape (n,), optional
        Rows with the same label stay in one fold, and ``se`` is taken across folds.
    seed : int
        Seeds the random folds.
    measure : {"deviance", "mse", "mae", "misclassification", "auc", "concordance"}
        Misclassification and the AUC are for binomial. Cox has the deviance, per event, and the
        concordance. For gaussian, the deviance is the squared error.

    Returns
    -------
    CrossValidation
        The path, its measure at each λ, and the models ``best`` and ``one_se``.

    Warns
    -----
    ConvergenceWarning
        As ``ncvrs.fit`` does, and if folds stopped early and the best λ is the last compared.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.cross_validate(X, y).one_se.selected)
    [3, 7]
    """
    data, options = read_request(X, y, fit_options)
    request = read_cv_request(X, data, folds, groups, seed, measure)
    return build_cv(run(_core.cross_validate, data, options, request), data, options, request)


def read_cv_request(
    X: Any, data: Data, folds: Any, groups: Any, seed: Any, measure: Any
) -> dict[str, Any]:
    numbered = read_groups(X, groups)
    return {
        "measure": as_word(measure, "measure"),
        "folds": read_folds(aligned(X, folds, "folds"), data, numbered),
        "groups": numbered,
        "seed": as_count(seed, "seed"),
    }


def build_cv(
    raw: dict[str, Any], data: Data, options: Options, request: dict[str, Any]
) -> CrossValidation:
    """The result of the extension's cross-validation, with any warning that it calls for."""
    raw_path = raw["path"]
    own = {field.name: raw[field.name] for field in fields(CrossValidation)[2:]}
    cv = CrossValidation(build_path(raw_path, data, options), request["measure"], **own)
    is_cut = len(cv.lambdas) < len(cv.path) or cv.path.stop_reason != "complete"
    if is_cut and cv.best_index == len(cv.lambdas) - 1:
        who = "a fold" if len(cv.lambdas) < len(cv.path) else f"the path ({cv.path.stop_reason})"
        warn(
            f"The best lambda, {cv.lambda_min:.4g}, is the last of the {len(cv.lambdas)} compared, "
            f"because {who} stopped there. A smaller one might predict better.",
            ConvergenceWarning,
        )
    else:
        warn_if_cut(raw_path, options)
    return cv
