"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

import typing as _typing

from . import penalties
from ._convexity import LocalConvexity, convex_gamma, local_convexity
from ._core import __version__
from ._cv import CrossValidation, cross_validate
from ._evidence import Intervals, LocalFdr, intervals, local_fdr
from ._fit import fit
from ._gamma import GammaSearch, GammaTrial, select_gamma
from ._input.plink import Plink, read_plink
from ._mfdr import MarginalFdr, mfdr
from ._model import Model
from ._path import PathFit
from ._saving.read import load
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
    "load",
    "local_convexity",
    "local_fdr",
    "mfdr",
    "penalties",
    "read_plink",
    "select_gamma",
    "stability_selection",
]


if _typing.TYPE_CHECKING:
    from . import estimators as estimators
else:

    def __getattr__(name: str) -> object:
        """`ncvrs.estimators` needs scikit-learn, so it is imported on first use."""
        if name != "estimators":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import importlib

        return importlib.import_module(".estimators", __name__)
