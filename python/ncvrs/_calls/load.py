"""Reading a saved result."""

from __future__ import annotations

from os import PathLike
from typing import Any

from .. import _saving
from .._results.restore import restore


def load(file: str | PathLike[str]) -> Any:
    """Read a path, a model, a cross-validation or a γ search that ``save`` wrote.

    It predicts the same bits as the original. The file holds only arrays and JSON, so loading it
    runs no code.

    Parameters
    ----------
    file : path
        The name that was given to ``save``.

    Returns
    -------
    PathFit, Model, CrossValidation or GammaSearch
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is not ours, or comes from a newer release.

    Examples
    --------
    >>> import ncvrs
    >>> model = ncvrs.fit([[1], [2], [3], [4]], [2, 4, 6, 8], feature_names=["dose"])[-1]
    >>> model.save("model.ncvrs")
    >>> ncvrs.load("model.ncvrs").selected == model.selected
    True
    """
    return _saving.load(file, restore)
