"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

import importlib as _importlib
import typing as _typing

from ._core import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import estimators as estimators
    from . import penalties as penalties
    from ._convexity import LocalConvexity as LocalConvexity
    from ._convexity import convex_gamma as convex_gamma
    from ._convexity import local_convexity as local_convexity
    from ._cv import CrossValidation as CrossValidation
    from ._cv import cross_validate as cross_validate
    from ._cv import select as select
    from ._evidence import Intervals as Intervals
    from ._evidence import LocalFdr as LocalFdr
    from ._evidence import intervals as intervals
    from ._evidence import local_fdr as local_fdr
    from ._fit import fit as fit
    from ._gamma import GammaSearch as GammaSearch
    from ._gamma import GammaTrial as GammaTrial
    from ._gamma import select_gamma as select_gamma
    from ._input.plink import Plink as Plink
    from ._input.plink import read_plink as read_plink
    from ._mfdr import MarginalFdr as MarginalFdr
    from ._mfdr import mfdr as mfdr
    from ._model import Model as Model
    from ._path import PathFit as PathFit
    from ._saving.read import load as load
    from ._stability import StabilitySelection as StabilitySelection
    from ._stability import stability_selection as stability_selection
    from ._warnings import ConvergenceWarning as ConvergenceWarning
    from ._warnings import ConvexityWarning as ConvexityWarning
else:
    # The same names, each loaded on first use so that importing the package is quick.
    _EXPORTS = {
        "._convexity": ["LocalConvexity", "convex_gamma", "local_convexity"],
        "._cv": ["CrossValidation", "cross_validate", "select"],
        "._evidence": ["Intervals", "LocalFdr", "intervals", "local_fdr"],
        "._fit": ["fit"],
        "._gamma": ["GammaSearch", "GammaTrial", "select_gamma"],
        "._input.plink": ["Plink", "read_plink"],
        "._mfdr": ["MarginalFdr", "mfdr"],
        "._model": ["Model"],
        "._path": ["PathFit"],
        "._saving.read": ["load"],
        "._stability": ["StabilitySelection", "stability_selection"],
        "._warnings": ["ConvergenceWarning", "ConvexityWarning"],
    }
    _HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
    # `estimators` is left out, since it needs scikit-learn.
    __all__ = sorted([*_HOMES, "__version__", "penalties"])

    def __getattr__(name: str) -> object:
        if name in ("estimators", "penalties"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
