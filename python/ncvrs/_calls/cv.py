"""Choosing λ by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.calling import Found
from .._base.types import CvOptions
from .._base.warnings import ConvergenceWarning, warn
from .._input.alignment import aligned
from .._input.data import Data
from .._input.folds import read_folds, read_groups
from .._input.keywords import Arguments, checked
from .._input.options import as_count, as_flag, as_word
from .._results import advice
from .._results.cv import CrossValidation
from .._results.stops import REMEDIES
from .fit import fit, read_request, with_fit_options
from .request import Request, warn_if_cut, warn_if_dropped

# That of `select`, as in the crate.
PATIENCE = 20
# A class with fewer rows than this, and than there are folds, is rare.
FEW_ROWS = 5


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
    keep_predictions: bool = True,
    feature_groups: ArrayLike | Mapping[Any, Any] | str | None = "auto",
    **fit_options: Any,
) -> CrossValidation:
    """Select features: search down the path for the λ that predicts held-out rows best.

    This is ``ncvrs.cross_validate`` with a ``patience``. It stops once the error has clearly
    turned, and goes on past the usual grid if that ends too soon. Every λ that it visits has the
    solutions that the whole grid would give it.

    With ``penalty="auto"`` it also chooses between the lasso and MCP, which is what to use unless
    you have a reason for one of them. With ``max_features`` too, it gives the best small panel.

    Parameters
    ----------
    X, y, folds, groups, seed, measure, patience, keep_predictions, **fit_options
        As for ``ncvrs.cross_validate``.
    feature_groups : array of shape (p,), mapping or "auto", optional
        As for ``ncvrs.fit``. By default a category is selected whole, so that the order of its
        levels does not matter. None selects levels one by one.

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
    return cross_validate(
        X,
        y,
        folds=folds,
        groups=groups,
        seed=seed,
        measure=measure,
        patience=patience,
        keep_predictions=keep_predictions,
        feature_groups=feature_groups,
        **fit_options,
    )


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
    keep_predictions: bool = True,
    **fit_options: Any,
) -> CrossValidation:
    """Fit a path and choose λ by cross-validation, on all cores.

    Every fold uses the grid of the whole data, and is standardised on its own training rows.
    To get a model, prefer ``ncvrs.select``, which is quicker.

    Parameters
    ----------
    X, y, **fit_options
        As for ``ncvrs.fit``. ``penalty="auto"`` compares the lasso and MCP on the same folds, and
        gives the cross-validation of the one that wins; ``gamma`` must then be left out. Only a
        locally convex model can win, unless there is a ``max_features``.
    folds : int, array of shape (n,), splitter, or list of (training rows, held-out rows)
        A number of random folds, which are stratified by class or event and keep small strata
        whole; a fold for each row; or a scikit-learn splitter. One pair, a validation set, is
        enough.
    groups : array of shape (n,), optional
        Rows with the same label stay in one fold, and ``se`` is taken across folds.
    seed : int
        Seeds the random folds.
    measure : {"deviance", "mse", "mae", "r2", "misclassification", "auc", "concordance"}
        Misclassification is for classes, and the AUC for unordered ones; multinomial's is the mean
        of each class's against the rest. The concordance is for ordered classes, matched sets and
        survival, whose deviance is per event.
        For gaussian, the deviance is the squared error, summed over any several outcomes.
    patience : int, optional
        Stop this many λs after the best, if the curve is then measurably worse; or sooner, if it
        rises steeply and the models are large. Go on past an automatic grid that ends too soon,
        unless it has a ``lambda_min_ratio``. None takes the whole grid, and no more.
    keep_predictions : bool
        False leaves out the result's ``predictions``, which with many rows are larger than X.

    Returns
    -------
    CrossValidation
        The path, its measure at each λ, and the models ``best`` and ``one_se``.

    Warns
    -----
    ConvergenceWarning
        As ``ncvrs.fit`` does; if folds stopped early and the best λ is the last compared; if the
        default grid ends too soon; and if a chosen feature has no finite estimate.
    UserWarning
        As ``ncvrs.fit`` does; if one wild value decides the choice; and if the data are a table
        with counts as weights.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.cross_validate(X, y).one_se.selected)
    [3, 7]
    """
    request = read_request(X, y, fit_options)
    cv_options = read_cv_options(
        X, request.data, folds, groups, seed, measure, patience, keep_predictions
    )
    return build_cv(request.run(_core.cross_validate, cv_options), request, cv_options)


def with_select_options(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """For a function whose other keywords are those of `select`."""
    return checked(function, select, fit)


def read_selection(X: Any, y: Any, given: Mapping[str, Any]) -> tuple[Request, CvOptions]:
    """Reads the arguments of a function that passes its options on to `select`."""
    given = {**(select.__kwdefaults__ or {}), **given}
    request = read_request(X, y, given)
    names = "folds", "groups", "seed", "measure", "patience", "keep_predictions"
    return request, read_cv_options(X, request.data, *(given[name] for name in names))


def refuse_predictions(given: Mapping[str, Any], function: str) -> None:
    if as_flag(given.get("keep_predictions", False), "keep_predictions"):
        raise ValueError(f"keep_predictions must be left out, since {function} gives none")


def read_cv_options(
    X: Any,
    data: Data,
    folds: Any,
    groups: Any,
    seed: Any,
    measure: Any,
    patience: Any,
    keep_predictions: Any,
) -> CvOptions:
    numbered = read_groups(X, groups)
    return CvOptions(
        measure=as_word(measure, "measure"),
        folds=read_folds(aligned(X, folds, "folds"), data, numbered),
        groups=numbered,
        seed=as_count(seed, "seed"),
        patience=None if patience is None else as_count(patience, "patience"),
        keep_predictions=as_flag(keep_predictions, "keep_predictions"),
    )


def build_cv(found: _core.CrossValidation, request: Request, options: CvOptions) -> CrossValidation:
    """The result, with any warning that it calls for."""
    cv = CrossValidation._of(found, request.path(found.path, found.path.has_groups), options)
    warn_if_dropped(cv.path)
    for caution in cv._cautions_about_data():
        warn(caution)
    if request.data.labels.has_several_classes:
        _warn_of_rare_class(request.data, cv.n_folds)
    end = cv._end()
    if (doubt := end.doubt()) and (end.is_cut_at_best() or not end.is_given()):
        warn(doubt, ConvergenceWarning)
    elif found.fold_shortfall and cv.path.stop_reason != "max_iter":
        remedy = REMEDIES[found.fold_shortfall]
        warn(f"{end.cut_by_fold('max_iter', found.fold_shortfall)} {remedy}", ConvergenceWarning)
    else:
        warn_if_cut(cv.path, found.path)
    chosen = cv.best if cv.best.separating else cv.one_se
    advice.warn_if_separating(chosen.separating)
    return cv


def _warn_of_rare_class(data: Data, n_folds: int) -> None:
    counts = np.ones(len(data.y), bool) if data.sample_weight is None else data.sample_weight > 0
    if data.is_dropped is not None:
        counts &= ~data.is_dropped
    sizes = np.bincount(data.y[counts].astype(np.intp)) // data.copies
    if sizes.min() < min(FEW_ROWS, n_folds):
        label = (data.labels.outputs or ())[sizes.argmin()]
        warn(
            f"Class {label!r} has only {sizes.min()} rows, too few for {n_folds} folds to hold one "
            "out each, so the error says little about it. Merge it with another, or drop it."
        )
