"""The package's warnings, and its notes."""

from __future__ import annotations

import inspect
import warnings


class ConvergenceWarning(UserWarning):
    """A path or its grid ended too soon, or a chosen coefficient has no finite estimate.

    What the result holds is still certified.

    Examples
    --------
    >>> import ncvrs, warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ncvrs.ConvergenceWarning)
    ...     path = ncvrs.fit([[1], [2], [3], [4]], [0, 0, 1, 1], family="binomial", lambdas=0)
    >>> path.stop_reason, caught[0].category.__name__
    ('saturated', 'ConvergenceWarning')
    """


class ConvexityWarning(UserWarning):
    """No γ that was tried makes the chosen model locally convex.

    Examples
    --------
    >>> import numpy as np, ncvrs, warnings
    >>> X = np.random.default_rng(0).standard_normal((20, 50))
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ncvrs.ConvexityWarning)
    ...     search = ncvrs.select_gamma(X[:, 1:], X[:, 0], gammas=[1.5])
    >>> search.trials[0].passed, caught[-1].category.__name__
    (False, 'ConvexityWarning')
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line that called into this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "ncvrs":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def note(message: str) -> None:
    """Tells of something that is as it should be, but that the caller would want to know.

    It goes to the logger "ncvrs", at the level that Python shows unless it is told otherwise.
    """
    import logging

    logging.getLogger("ncvrs").warning("%s", message)
