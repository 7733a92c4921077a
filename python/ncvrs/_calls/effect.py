"""The effect of one feature, by double selection."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.types import EffectOptions, InferenceOptions
from .._input.features import Features
from .._input.inference import read_rule
from .._input.options import as_number
from .._results.path import PathFit
from .._results.refit import Refit
from .cv import read_selection, refuse_predictions, with_select_options
from .refit import LEVEL, with_table


@with_select_options
def effect(
    X: Any,
    y: ArrayLike,
    *,
    of: Any,
    level: float = LEVEL,
    penalty: str = "lasso",
    rule: str = "1se",
    **select_options: Any,
) -> Refit:
    """Estimate the effect of one feature, such as a treatment, adjusted for what confounds it.

    A selection for the outcome alone drops a confounder that predicts the treatment well and the
    outcome weakly. So this selects twice, for the outcome and for the treatment. It refits on the
    union, with the robust variance (Belloni, Chernozhukov and Hansen 2014).

    Parameters
    ----------
    X, y, **select_options
        As for ``ncvrs.select``, with one outcome and no bounds. Any ``groups`` cluster the
        variance, and a ``penalty_factor`` of 0 names a feature that is always adjusted for. Leave
        out of X whatever the treatment causes.
    of : column
        A number, a yes or no, or a category. It may have a curve, but no interaction.
    level : float
        The coverage to aim for.
    penalty : str
        That of both selections. The lasso keeps the weak features that MCP would drop.
    rule : {"1se", "min"}
        Whether each selection gives its ``one_se`` or its ``best``.

    Returns
    -------
    Refit
        Its table has that feature alone, and ``adjusted_for`` names the others.

    Raises
    ------
    ValueError
        If the feature is constant, or a mix of other columns.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((400, 30))
    >>> X[:, 0] += 2 * X[:, 1]
    >>> found = ncvrs.effect(X, 0.5 * X[:, 1] + rng.standard_normal(400), of=0)
    >>> found.adjusted_for, len(found.to_frame())
    ((1,), 1)
    """
    refuse_predictions(select_options, "effect")
    if not 0 < (level := as_number(level, "level")) < 1:
        raise ValueError(f"level must be above 0 and below 1, not {level}")
    request, cv = read_selection(X, y, select_options | {"penalty": penalty})
    columns = _whole_column(of, request.data.shape[1], request.data.labels.features)
    found, changed, features = request.run(
        _core.effect, cv, EffectOptions(columns, read_rule(rule))
    )
    path = PathFit._of(found, request.setup(cv.groups is not None).with_options(changed))
    inference = InferenceOptions("robust", None, cv.groups)
    return with_table(path, request.data, level, inference, features)


def _whole_column(key: Any, n_features: int, features: Features) -> list[int]:
    if isinstance(key, list | set):
        raise TypeError(f"of must be one column, not {key!r}; call effect once for each")
    run = features.find(key, n_features, "of")
    if not run:
        raise ValueError(f"of names {key!r}, which has one level, and so no effect to estimate")
    if run.start in features.added:
        raise ValueError(f"of names {key!r}, which is no column of X")
    column = features.column_of(run.start)
    if len(column.features) != len(run):
        raise ValueError(f"of names {key!r}, which is only a part of {column.key!r}")
    return [*run]
