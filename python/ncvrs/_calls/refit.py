"""The unpenalised model on the selected features."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.types import InferenceOptions, Integers, IntervalOptions
from .._base.warnings import warn
from .._input.data import Data, PerRow, name_later_strata
from .._input.inference import read_inference
from .._input.keywords import checked
from .._input.options import as_number
from .._results import advice
from .._results.assumptions import Assumptions
from .._results.base import require_type
from .._results.model import Model
from .._results.path import PathFit
from .._results.refit import Refit, Wald

LEVEL = 0.95


@checked
def refit(
    model: Model,
    X: Any,
    y: ArrayLike,
    *,
    level: float = LEVEL,
    variance: str | None = None,
    dispersion: float | None = None,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    kinship: Any = None,
) -> Refit:
    """Fit the selected features without a penalty, and give the table that a clinical paper prints.

    Its intervals ignore the selection. They hold if other rows chose the model. The columns of a
    selected curve or interaction are estimated with it. Of ``ncvrs.Imputed`` copies each is fitted,
    and they are pooled by Rubin's rules.

    Parameters
    ----------
    model : Model
        Such as ``cv.best``. Any bounds on its coefficients still hold.
    X, y, sample_weight, offset, strata, kinship
        The data that it was fitted to, or other rows of the same kind, from any strata.
    level, variance, dispersion, groups
        As for ``ncvrs.intervals``. With bounds, or several classes or outcomes, there are no
        intervals, and these must be left out.

    Returns
    -------
    Refit
        A model, whose ``summary()`` has odds, rate, mean or hazard ratios with their intervals.

    Raises
    ------
    ValueError
        If the selected features have no finite fit.

    Warns
    -----
    UserWarning
        If it leaves out a selected feature, such as a copy of another.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((400, 10))
    >>> y = X[:, 3] + rng.logistic(size=400) > 0
    >>> table = ncvrs.refit(ncvrs.select(X, y, family="binomial").one_se, X, y).to_frame()
    >>> bool(table["ratio_lower"][0] < np.e < table["ratio_upper"][0])
    True
    """
    require_type(model, "model", Model, "such as cv.best or path.select()")
    level = as_number(level, "level")
    inference = read_inference(X, variance, dispersion, groups)
    setup = model._setup
    if setup.labels.strata and strata is not None:
        # Other rows may come from other strata, and a refit has the baselines of theirs alone.
        setup = replace(setup, labels=replace(setup.labels, strata=name_later_strata(X, strata)))
    model = replace(model, _setup=setup)
    data = model._read_rows(X, PerRow(y, sample_weight, offset, strata, kinship=kinship))
    found, changed = setup.call(_core.refit, model._bundled(data))
    path = PathFit._of(found, setup.with_options(changed).with_rows_of(data))
    return with_table(path, data, level, inference)


def with_table(
    path: PathFit,
    data: Data,
    level: float,
    inference: InferenceOptions,
    effect: Integers | None = None,
) -> Refit:
    """The result for a path whose one λ is zero, with any warning that it calls for."""
    setup = path._setup
    setup = replace(setup, dropped=tuple(j for j in setup.dropped if j not in path.support))
    plain = replace(path[0], _setup=setup)
    wald = None
    bounds = setup.options.bounds
    is_bounded = bounds is not None and np.isfinite(bounds).any()
    given = level != LEVEL or any(value is not None for value in vars(inference).values())
    if given or not (is_bounded or setup.labels.outputs):
        support = plain.support.tolist()
        terms = [sorted({*term.features}.intersection(support)) for term in plain._terms]
        request = IntervalOptions(level, "projection", support, terms)
        table = setup.call(_core.intervals, plain._bundled(data), inference, request)
        wald = Wald.of(table, level, plain.support)
        if effect is not None:
            # Only what casts doubt on that feature's own interval is a reason for caution.
            request = replace(request, features=effect.tolist(), terms=[])
            alone = setup.call(_core.intervals, plain._bundled(data), inference, request)
            wald = replace(wald, assumptions=Assumptions.of(alone.assumptions))
    as_model = {field.name: getattr(plain, field.name) for field in fields(plain)}
    refitted = Refit(**as_model, _wald=wald, _effect=effect)
    advice.warn_if_separating(refitted._wording().separating)
    if omission := refitted._wording().omission():
        warn(omission)
    return refitted
