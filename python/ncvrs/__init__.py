"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

from ._core import __version__
from ._cv import CrossValidation, cross_validate
from ._fit import fit
from ._model import Model
from ._path import PathFit
from ._warnings import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "Model",
    "PathFit",
    "__version__",
    "cross_validate",
    "fit",
]
