"""Choosing γ by a criterion, convexity and cross-validation."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.warnings import ConvexityWarning, warn
from .._input.options import as_values, as_word
from .._results.assumptions import DOUBTFUL_WEIGHTS
from .._results.gamma import BY_CROSS_VALIDATION, GAMMA_CRITERIA, GammaSearch, GammaTrial
from .cv import build_cv, read_cv_options
from .fit import read_request, with_fit_options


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
    keep_predictions: bool = True,
    **fit_options: Any,
) -> GammaSearch:
    """Choose γ for MCP or SCAD by the paper's hybrid rule, and then λ by cross-validation.

    A γ passes if the λ that the criterion picks lies where the path is locally convex. The search
    goes down from the largest γ, and keeps the last before the first failure.

    Parameters
    ----------
    X, y, folds, groups, seed, measure, patience, keep_predictions, **fit_options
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
    request = read_request(X, y, fit_options)
    cv_options = read_cv_options(
        X, request.data, folds, groups, seed, measure, patience, keep_predictions
    )
    ladder = None if gammas is None else as_values(gammas, "gammas").tolist()
    if (criterion := as_word(criterion, "criterion")) not in GAMMA_CRITERIA:
        names = ", ".join(f'"{name}"' for name in GAMMA_CRITERIA)
        raise ValueError(f"criterion must be one of {names}, not {criterion!r}")

    information_criterion = None if criterion == BY_CROSS_VALIDATION else criterion
    cv, found = request.run(_core.select_gamma, cv_options, ladder, information_criterion)
    trials = tuple(
        GammaTrial._of(trial, request.path(trial.path, cv.path.has_groups)) for trial in found
    )
    search = GammaSearch(build_cv(cv, request, cv_options), trials, criterion)
    if information_criterion and cv.path.has_doubtful_weights:
        warn(DOUBTFUL_WEIGHTS)
    if failure := search._failure():
        warn(failure, ConvexityWarning)
    return search
