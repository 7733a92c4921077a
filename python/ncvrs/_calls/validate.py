"""Nested cross-validation."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.text import counted
from .._base.types import ValidationOptions
from .._base.warnings import ConvergenceWarning, warn
from .._input.alignment import aligned
from .._input.folds import read_folds
from .._input.inference import read_rule, read_times
from .._input.options import as_count
from .._results.validation import Validation
from .cv import read_selection, with_select_options


@with_select_options
def validate(
    X: Any,
    y: ArrayLike,
    *,
    outer_folds: Any = 10,
    repeats: int = 1,
    times: ArrayLike | None = None,
    rule: str = "min",
    **select_options: Any,
) -> Validation:
    """Find how well ``ncvrs.select`` predicts new rows, by nested cross-validation on all cores.

    The error that chose a model flatters it. This repeats the whole choice without each outer fold,
    from the filling of gaps and the knots to the penalty and λ, and scores it on that fold.

    Parameters
    ----------
    X, y, **select_options
        As for ``ncvrs.select``. Its ``groups`` and ``seed`` serve the outer folds too.
    outer_folds : int, array of shape (n,), splitter, or list of (training rows, held-out rows)
        As ``folds`` is for ``ncvrs.cross_validate``, but no row may be held out twice.
    repeats : int
        How often to deal random outer folds. More steady the scores, but do not shrink their
        standard errors.
    times : float or array, optional
        As for ``ncvrs.Model.evaluate``.
    rule : {"min", "1se"}
        Whether to judge ``best`` or ``one_se``.

    Returns
    -------
    Validation
        Scores with standard errors, the calibration, and how often each feature is chosen.

    Warns
    -----
    ConvergenceWarning
        If a selection was cut short, since a λ could not be certified.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 20))
    >>> y = 2 * X[:, 3] + rng.logistic(size=300) > 0
    >>> check = ncvrs.validate(X, y, family="binomial", penalty="auto")
    >>> check.scores["auc"] - 2 * check.se["auc"] > 0.7
    True
    """
    request, cv = read_selection(X, y, select_options)
    outer = aligned(X, outer_folds, "outer_folds")
    options = ValidationOptions(
        outer_folds=read_folds(outer, request.data, cv.groups, "outer_folds"),
        repeats=as_count(repeats, "repeats"),
        times=read_times(times),
        rule=read_rule(rule),
    )
    found = request.run(_core.validate, cv, options)
    setup = request.setup()
    fields = Validation._fields_of(found.performance, setup, request.data)
    if not cv.keep_predictions:
        fields |= {"predictions": None, "survival": None}
    if found.n_uncertified:
        warn(
            f"In {found.n_uncertified} of {counted(len(found.sizes), 'selection')} a lambda could "
            "not be certified, so the smaller ones were not compared. ncvrs.select says why.",
            ConvergenceWarning,
        )
    return Validation(
        **fields,
        sizes=found.sizes,
        penalties=tuple(found.penalties),
        fold_ids=found.fold_ids[: setup.shape[0]].copy(),
        repeats=options.repeats,
        _frequency=found.frequency,
    )
