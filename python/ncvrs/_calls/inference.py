"""False discovery rates and intervals, for a fit and its data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.calling import call
from .._base.types import FitWithData, Floats, IntervalOptions
from .._input.data import PerRow, name_later_strata, read_data
from .._input.imputed import copies_of
from .._input.inference import read_inference, read_wanted
from .._input.keywords import checked
from .._input.options import as_choice, as_count, as_flag, as_number, as_threads
from .._results.assumptions import Assumptions
from .._results.base import require_type
from .._results.evidence import Intervals, LocalFdr
from .._results.mfdr import MarginalFdr
from .._results.model import Model
from .._results.path import PathFit


@checked
def mfdr(
    path: PathFit,
    X: Any,
    y: ArrayLike,
    *,
    method: str = "analytic",
    n_permutations: int = 100,
    seed: int = 0,
    variance: str | None = None,
    dispersion: float | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    kinship: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MarginalFdr:
    """Estimate, at each λ, the share of the selected features that are unrelated to the outcome.

    A feature that is merely correlated with a true one does not count as false.

    Parameters
    ----------
    path : PathFit
        From ``ncvrs.fit``, or a cross-validation's ``path``.
    X, y, sample_weight, offset, strata, kinship
        The data that it was fitted to.
    method : {"analytic", "permutation"}
        From the normal distribution of a noise feature's score; or by fitting paths to shuffled
        outcomes (for gaussian, residuals), which allows for correlation among the features.
    n_permutations, seed : int
        The number of shuffles, and their seed. For the permutation method alone.
    variance, dispersion, groups
        As for ``ncvrs.local_fdr``. Shuffles take only the groups, which they keep whole.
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
    fitted = path._with_data(X, y, sample_weight, offset, strata, kinship)
    fitted, progress = _run_as(fitted, n_jobs, progress)
    inference = read_inference(X, variance, dispersion, groups)
    permutations = None if method == "analytic" else shuffles
    sizes, found, assumed = call(
        _core.mfdr, fitted, inference, permutations, names=path._titles, progress=progress
    )
    expected_false, rate, estimated = found
    return MarginalFdr(
        path, method, sizes, expected_false, rate, estimated, Assumptions.of(assumed)
    )


@checked
def local_fdr(
    model: Model,
    X: Any,
    y: ArrayLike,
    *,
    variance: str | None = None,
    dispersion: float | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    kinship: Any = None,
) -> LocalFdr:
    """Estimate each feature's probability of being noise, whether it was selected or not.

    Parameters
    ----------
    model : Model
        One whose residuals are honest, such as ``cv.best``.
    X, y, sample_weight, offset, strata, kinship
        The data that it was fitted to.
    variance : {"model", "robust"}, optional
        From the family and its dispersion; or from the residuals themselves, which holds though
        the errors' spread or the mean is not as modelled. By default it is robust for huber and
        fine_gray, and with ``groups`` or ``weight_kind="sampling"``.
    dispersion : float, optional
        σ², for the model's variance. By default it is estimated for measurements and amounts; for
        counts and proportions too, as at least 1; and is otherwise 1.
    groups : array of shape (n,), optional
        Rows with the same label may be related, as one patient's visits are.

    Returns
    -------
    LocalFdr
        Each feature's marginal z and local false discovery rate.

    Warns
    -----
    UserWarning
        If the model was cross-validated with ``groups`` and this call has none, or its weights were
        taken as counts but plainly are not.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> found = ncvrs.local_fdr(ncvrs.cross_validate(X, y).best, X, y)
    >>> np.flatnonzero(found.fdr < 0.1).tolist()
    [3, 7]
    """
    require_type(model, "model", Model, "such as cv.best or path.select()")
    fitted = model._with_data(X, y, sample_weight, offset, strata, kinship)
    inference = read_inference(X, variance, dispersion, groups)
    (z, fdr), estimated, assumed = model._setup.call(_core.local_fdr, fitted, inference)
    return LocalFdr(model, z, fdr, estimated, Assumptions.of(assumed))


@checked
def intervals(
    model: Model,
    X: Any,
    y: ArrayLike,
    *,
    level: float = 0.95,
    method: str = "projection",
    features: Any = None,
    variance: str | None = None,
    dispersion: float | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    kinship: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Intervals:
    """Give an approximate confidence interval for every coefficient, selected or not.

    Parameters
    ----------
    model, X, y, variance, dispersion, groups, sample_weight, offset, strata, kinship
        As for ``ncvrs.local_fdr``.
    level : float
        The coverage to aim for. The manual has the coverage that was measured.
    method : {"projection", "debiased"}
        Project each column off the selected ones; or off all others, by a lasso of its own. The
        second holds though the model misses true features, as it will with more features than
        rows. It costs a path for each feature.
    features : optional
        The features to give intervals for: names, column numbers, categories, or a mask. The
        others get NaN.
    n_jobs, progress
        As for ``ncvrs.fit``; by default, what the fit had.

    Returns
    -------
    Intervals
        Each feature's estimate, interval and p-value.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> found = ncvrs.intervals(ncvrs.cross_validate(X, y).best, X, y)
    >>> bool(found.lower[3] < 2 < found.upper[3])
    True
    """
    require_type(model, "model", Model, "such as cv.best or path.select()")
    level = as_number(level, "level")
    setup = model._setup
    method = as_choice(method, "method", ("projection", "debiased"))
    fitted = model._with_data(X, y, sample_weight, offset, strata, kinship)
    fitted, progress = _run_as(fitted, n_jobs, progress)
    wanted = read_wanted(features, model.n_features, setup.labels.features)
    inference = read_inference(X, variance, dispersion, groups)
    request = IntervalOptions(level, method, wanted, terms=[])
    found = call(
        _core.intervals, fitted, inference, request, names=model._titles, progress=progress
    )
    estimate, lower, upper, p_value, error, scale = found.values
    return Intervals(
        model=model,
        level=level,
        estimate=estimate,
        lower=lower,
        upper=upper,
        p_value=p_value,
        standard_error=error,
        _scale=scale,
        method=method,
        dispersion=found.dispersion,
        _assumptions=Assumptions.of(found.assumptions),
    )


def _run_as(fitted: FitWithData, n_jobs: Any, progress: Any) -> tuple[FitWithData, bool | None]:
    if n_jobs is not None:
        options = replace(fitted.options, threads=as_threads(n_jobs, "n_jobs"))
        fitted = replace(fitted, options=options)
    return fitted, fitted.options.progress if progress is None else as_flag(progress, "progress")


def concordance(model: Model, X: Any, link: Floats, per_row: PerRow) -> float:
    """Of a model's `link` for the rows of X, whose strata need not be those of the fit."""
    setup = model._setup
    X = copies_of(X)[0]
    strata = None if per_row.strata is None else name_later_strata(X, per_row.strata)
    labels = replace(setup.labels, strata=strata)
    per_row = replace(per_row, dropped=model._dropped(X, per_row.y))
    data = read_data(X, link[:, np.newaxis], per_row, setup.family, labels)
    if (found := setup.call(_core.concordance, data, setup.family.name, link)) is None:
        raise ValueError(
            "y has no event that another row outlasts, or no case with a control, so it has no "
            "concordance"
        )
    return found
