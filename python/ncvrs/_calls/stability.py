"""Stability selection."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.types import StabilityOptions
from .._base.warnings import warn
from .._input.folds import read_groups
from .._input.options import as_count, as_number
from .._results import advice
from .._results.stability import StabilitySelection
from .fit import read_request, with_fit_options


@with_fit_options
def stability_selection(
    X: Any,
    y: ArrayLike,
    *,
    expected_false: float = 1,
    threshold: float = 0.75,
    n_pairs: int = 50,
    seed: int = 0,
    groups: ArrayLike | None = None,
    **fit_options: Any,
) -> StabilitySelection:
    """Select the features that are among the first to enter on most halves of the rows.

    Parameters
    ----------
    X, y, **fit_options
        As for ``ncvrs.fit``, but without ``max_features`` and ``convexity``.
    expected_false : float
        The expected number of false selections to accept. It decides how far each path goes.
    threshold : float
        The share of the fits, above ½, in which a feature must enter.
    n_pairs : int
        How often to split the rows in two. Classes and events are shared out evenly.
    seed : int
        Seeds the splits. The result does not depend on the number of threads.
    groups : array of shape (n,), optional
        Rows with the same label stay in one half, as a subject's (start, stop) rows should.

    Returns
    -------
    StabilitySelection
        Each feature's frequency, those ``selected``, and the bound.

    Warns
    -----
    UserWarning
        If more features are far beyond noise than ``expected_false`` lets each fit take.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.stability_selection(X, y, expected_false=0.2).selected)
    [3, 7]
    """
    if fit_options.get("convexity"):
        raise ValueError("convexity must be left out, since stability selection keeps no path")
    request = read_request(X, y, fit_options)
    options = StabilityOptions(
        threshold=as_number(threshold, "threshold"),
        n_pairs=as_count(n_pairs, "n_pairs"),
        expected_false=as_number(expected_false, "expected_false"),
        seed=as_count(seed, "seed"),
        groups=read_groups(X, groups),
    )
    frequency, support, q, bound, n_strong = request.run(_core.stability_selection, options)
    features = request.data.labels.features
    found = StabilitySelection(
        frequency=frequency,
        support=support,
        q=q,
        bound=bound,
        threshold=options.threshold,
        n_pairs=options.n_pairs,
        feature_names=features.titles,
        _groups=features.groups,
        n_strong=n_strong,
        _notes=tuple(advice.on_gaps(request.setup())),
    )
    if crowding := found._crowding():
        warn(crowding)
    return found
