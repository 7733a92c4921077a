"""The families that have a parameter. Pass one as ``family`` to set it.

A family's name alone, such as ``family="tweedie"``, stands for its defaults here.

Examples
--------
>>> import numpy as np, ncvrs
>>> rng = np.random.default_rng(0)
>>> X = rng.standard_normal((300, 10))
>>> y = rng.negative_binomial(2, 2 / (2 + np.exp(X[:, 3])))
>>> ncvrs.fit(X, y, family=ncvrs.families.NegativeBinomial(theta=2)).family_parameters
{'theta': 2.0}
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ._base.families import Parametrised

__all__ = ["FineGray", "Huber", "NegativeBinomial", "Tweedie"]


@dataclass(frozen=True)
class NegativeBinomial(Parametrised):
    """Log-linear regression for counts whose variance is μ + μ²/θ.

    Parameters
    ----------
    theta : float, optional
        Above 0; infinity is the Poisson model. By default it is estimated.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> y = np.round(np.exp(X[:, 3]))
    >>> ncvrs.fit(X, y, family=ncvrs.families.NegativeBinomial(theta=2)).family_parameters
    {'theta': 2.0}
    """

    name: ClassVar[str] = "negative_binomial"
    theta: float | None = None


@dataclass(frozen=True)
class Tweedie(Parametrised):
    """Log-linear regression for amounts that may be zero, such as a year's insurance claims.

    Parameters
    ----------
    power : float
        The variance is in proportion to this power of the mean. It lies between 1 and 2.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> y = np.maximum(X[:, 3], 0)
    >>> ncvrs.fit(X, y, family=ncvrs.families.Tweedie(power=1.2)).family_parameters
    {'power': 1.2}
    """

    name: ClassVar[str] = "tweedie"
    power: float = 1.5


@dataclass(frozen=True)
class Huber(Parametrised):
    """Linear regression that resists outliers in y.

    Parameters
    ----------
    delta : float, optional
        The size, in the unit of y, beyond which a residual is no longer squared. By default it is
        1.345 times an estimate of the residuals' standard deviation.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> y = X[:, 3] ** 3
    >>> ncvrs.fit(X, y, family=ncvrs.families.Huber(delta=1)).family_parameters
    {'delta': 1.0}
    """

    name: ClassVar[str] = "huber"
    delta: float | None = None


@dataclass(frozen=True)
class FineGray(Parametrised):
    """Fine and Gray's model for the risk of one cause among several that compete.

    Parameters
    ----------
    cause : int
        The status in y that is modelled. 0 is censored, and any other is a competing event.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((100, 5))
    >>> y = np.column_stack([np.arange(1, 101), np.arange(100) % 3])
    >>> ncvrs.fit(X, y, family=ncvrs.families.FineGray(cause=2)).family_parameters
    {'cause': 2}
    """

    name: ClassVar[str] = "fine_gray"
    cause: int = 1
