"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

from . import penalties
from ._convexity import LocalConvexity, convex_gamma, local_convexity
from ._core import __version__
from ._cv import CrossValidation, cross_validate
from ._fit import fit
from ._gamma import GammaSearch, GammaTrial, select_gamma
from ._model import Model
from ._path import PathFit
from ._warnings import ConvergenceWarning, ConvexityWarning

__all__ = [
    "ConvergenceWarning",
    "ConvexityWarning",
    "CrossValidation",
    "GammaSearch",
    "GammaTrial",
    "LocalConvexity",
    "Model",
    "PathFit",
    "__version__",
    "convex_gamma",
    "cross_validate",
    "fit",
    "local_convexity",
    "penalties",
    "select_gamma",
]
