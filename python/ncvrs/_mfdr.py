"""The marginal false discovery rate along a path."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._calls import call
from ._input.arrays import Floats, Integers
from ._input.keywords import checked
from ._input.options import as_choice, as_count, as_flag, as_number, as_threads
from ._model import Model
from ._path import PathFit
from ._result import Result, require_type
from ._summary import Summary, Table
from ._tables import data_frame
from ._text import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MarginalFdr(Result):
    """How many of the penalised features selected at each λ are expected to be noise.

    Attributes
    ----------
    path : PathFit
        The path that was examined.
    method : str
        ``"analytic"`` or ``"permutation"``.
    n_selected : ndarray of shape (L,)
        The number of penalised features selected.
    expected_false : ndarray of shape (L,)
        How many of them are expected to be noise; never more than ``n_selected``.
    rate : ndarray of shape (L,)
        Their share of those selected, or 0 if none is.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> found = ncvrs.mfdr(ncvrs.fit(X, y), X, y)
    >>> found.rate.shape, list(found.select(0.01).selected)
    ((100,), [3, 7])
    """

    path: PathFit
    method: str
    n_selected: Integers
    expected_false: Floats
    rate: Floats

    @property
    def lambdas(self) -> Floats:
        """Those of the path."""
        return self.path.lambdas

    def select(self, rate: float = 0.1) -> Model:
        """The model at the smallest λ whose rate is at most ``rate``.

        The search ends once most of a model, and at least five features, are expected to be
        noise. The estimate can fall again after that, but only because the model overfits.
        """
        if not 0 <= as_number(rate, "rate") <= 1:
            raise ValueError(f"rate must be from 0 to 1, not {rate}")
        if not len(within := self._within(rate)):
            raise ValueError(
                f"no lambda has a rate of at most {rate}: the first has {self.rate[0]:.3g}; "
                "fit a path that starts at a larger lambda"
            )
        return self.path[int(within[-1])]._as_chosen()

    def summary(self) -> Summary:
        """The models that some usual rates select, as text."""
        rows = [
            (f"{rate:.0%}", self.lambdas[k], self.n_selected[k], *self._cells(k))
            for rate in (0.01, 0.05, 0.1, 0.2)
            for k in self._within(rate)[-1:]
        ]
        rows.append(("end of path", self.lambdas[-1], self.n_selected[-1], *self._cells(-1)))
        title = f"Marginal false discovery rate ({self.method}) of {self.path._title()}"
        return Summary(title, Table(("at most", "lambda", "selected", "false", "rate"), rows))

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each λ.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        own = {name: getattr(self, name) for name in ("n_selected", "expected_false", "rate")}
        return data_frame({"lambda": self.lambdas} | own, library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the rate against λ, with the models' sizes.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from ._plots import curves

        return curves.marginal_fdr(self, ax)

    def __repr__(self) -> str:
        size = counted(len(self.rate), "lambda")
        return f"<MarginalFdr: {self.method}, {self.path._title()}, {size}>"

    def _within(self, rate: float) -> Integers:
        is_noise = (self.rate > max(rate, 0.5)) & (self.expected_false >= 5)
        return np.flatnonzero((self.rate <= rate) & ~np.logical_or.accumulate(is_noise))

    def _cells(self, k: int) -> tuple[str, str]:
        return f"{self.expected_false[k]:.2f}", f"{self.rate[k]:.1%}"


@checked
def mfdr(
    path: PathFit,
    X: Any,
    y: ArrayLike,
    *,
    method: str = "analytic",
    n_permutations: int = 100,
    seed: int = 0,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MarginalFdr:
    """Estimate, at each λ, the share of the selected features that are unrelated to the outcome.

    A feature that is merely correlated with a true one does not count as false.

    Parameters
    ----------
    path : PathFit
        From ``ncvrs.fit``, or a cross-validation's ``path``.
    X, y, sample_weight, offset, strata
        The data that it was fitted to.
    method : {"analytic", "permutation"}
        From the normal distribution of a noise feature's score; or by fitting paths to shuffled
        outcomes (for gaussian, residuals), which allows for correlation among the features.
    n_permutations, seed : int
        The number of shuffles, and their seed. For the permutation method alone.
    n_jobs, progress
        As for ``ncvrs.fit``; by default, what the fit had.

    Returns
    -------
    MarginalFdr
        The rate at each λ. Its ``select`` gives a model.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.mfdr(ncvrs.fit(X, y), X, y).select(0.01).selected)
    [3, 7]
    """
    require_type(path, "path", PathFit, "such as fit(X, y) or cv.path")
    method = as_choice(method, "method", ("analytic", "permutation"))
    shuffles = as_count(n_permutations, "n_permutations"), as_count(seed, "seed")
    if method == "analytic" and shuffles != (100, 0):
        raise ValueError('n_permutations and seed are for method="permutation" alone')
    models, data, options = path._with_data(X, y, sample_weight, offset, strata)
    if n_jobs is not None:
        options = replace(options, threads=as_threads(n_jobs, "n_jobs"))
    progress = options.progress if progress is None else as_flag(progress, "progress")
    arguments = (models, data, options), None if method == "analytic" else shuffles
    found = call(_core.mfdr, *arguments, names=path.feature_names, progress=progress)
    return MarginalFdr(path, method, *found)
