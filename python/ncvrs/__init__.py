"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

from . import penalties
from ._convexity import LocalConvexity, convex_gamma, local_convexity
from ._core import __version__
from ._cv import CrossValidation, cross_validate
from ._evidence import Intervals, LocalFdr, intervals, local_fdr
from ._fit import fit
from ._gamma import GammaSearch, GammaTrial, select_gamma
from ._mfdr import MarginalFdr, mfdr
from ._model import Model
from ._path import PathFit
from ._plink import Plink, read_plink
from ._stability import StabilitySelection, stability_selection
from ._warnings import ConvergenceWarning, ConvexityWarning

__all__ = [
    "ConvergenceWarning",
    "ConvexityWarning",
    "CrossValidation",
    "GammaSearch",
    "GammaTrial",
    "Intervals",
    "LocalConvexity",
    "LocalFdr",
    "MarginalFdr",
    "Model",
    "PathFit",
    "Plink",
    "StabilitySelection",
    "__version__",
    "convex_gamma",
    "cross_validate",
    "fit",
    "intervals",
    "local_convexity",
    "local_fdr",
    "mfdr",
    "penalties",
    "read_plink",
    "select_gamma",
    "stability_selection",
]
