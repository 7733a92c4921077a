"""P-values that allow for the selection."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.types import MultiSplitOptions
from .._input.inference import read_inference, read_rule
from .._input.options import as_count
from .._results.multi_split import MultiSplit
from .cv import read_selection, refuse_predictions, with_select_options


@with_select_options
def multi_split(
    X: Any,
    y: ArrayLike,
    *,
    n_splits: int = 50,
    seed: int = 0,
    penalty: str = "lasso",
    rule: str = "min",
    variance: str | None = None,
    **select_options: Any,
) -> MultiSplit:
    """Give each feature a p-value that allows for the selection, and for testing many features.

    It selects on a random half of the rows, refits on the other, and multiplies each p-value by the
    number selected. It repeats that on all cores, and takes twice the median (Meinshausen, Meier
    and Bühlmann 2009).

    Parameters
    ----------
    X, y, **select_options
        As for ``ncvrs.select``, without bounds or several outcomes. Any ``groups`` stay in one
        half, and cluster the variance.
    n_splits : int
        How often to split the rows in two. Classes and events are shared out evenly.
    seed : int
        Seeds the splits and their folds. The result does not depend on the number of threads.
    penalty : str
        That of the selections. MCP keeps only one of two correlated features, and if that is the
        wrong one, it gets the other's small p-value.
    rule : {"min", "1se"}
        Whether each selection gives its ``best`` or its ``one_se``.
    variance : {"model", "robust"}, optional
        As for ``ncvrs.refit``. Multinomial has likelihood ratio tests, and only the model's.

    Returns
    -------
    MultiSplit
        Its ``p_value`` has one for each feature, which those of a group share.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> np.flatnonzero(ncvrs.multi_split(X, y, n_splits=11).p_value < 0.05).tolist()
    [3, 7]
    """
    refuse_predictions(select_options, "multi_split")
    options = MultiSplitOptions(
        n_splits=as_count(n_splits, "n_splits"),
        rule=read_rule(rule),
        variance=read_inference(X, variance, None, None).variance,
    )
    request, cv = read_selection(X, y, select_options | {"seed": seed, "penalty": penalty})
    p_value, frequency, n_untested = request.run(_core.multi_split, cv, options)
    return MultiSplit(p_value, frequency, options.n_splits, n_untested, request.setup())
