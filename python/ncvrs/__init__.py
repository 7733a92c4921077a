"""Certified MCP, SCAD and lasso regression paths, after Breheny and Huang (2011)."""

import importlib as _importlib
import typing as _typing

from ._base.allocator import small_reservations as _small_reservations

with _small_reservations():
    from ._core import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import estimators as estimators
    from . import families as families
    from . import penalties as penalties
    from ._base.warnings import ConvergenceWarning as ConvergenceWarning
    from ._base.warnings import ConvexityWarning as ConvexityWarning
    from ._calls.convexity import convex_gamma as convex_gamma
    from ._calls.convexity import local_convexity as local_convexity
    from ._calls.cv import cross_validate as cross_validate
    from ._calls.cv import select as select
    from ._calls.effect import effect as effect
    from ._calls.fit import fit as fit
    from ._calls.gamma import select_gamma as select_gamma
    from ._calls.inference import intervals as intervals
    from ._calls.inference import local_fdr as local_fdr
    from ._calls.inference import mfdr as mfdr
    from ._calls.load import load as load
    from ._calls.multi_split import multi_split as multi_split
    from ._calls.plink import read_plink as read_plink
    from ._calls.refit import refit as refit
    from ._calls.stability import stability_selection as stability_selection
    from ._calls.validate import validate as validate
    from ._input.imputed import Imputed as Imputed
    from ._input.plink import Plink as Plink
    from ._results.candidate import Candidate as Candidate
    from ._results.convexity import LocalConvexity as LocalConvexity
    from ._results.cv import CrossValidation as CrossValidation
    from ._results.evidence import Intervals as Intervals
    from ._results.evidence import LocalFdr as LocalFdr
    from ._results.gamma import GammaSearch as GammaSearch
    from ._results.gamma import GammaTrial as GammaTrial
    from ._results.mfdr import MarginalFdr as MarginalFdr
    from ._results.model import Model as Model
    from ._results.multi_split import MultiSplit as MultiSplit
    from ._results.path import PathFit as PathFit
    from ._results.performance import Performance as Performance
    from ._results.refit import Refit as Refit
    from ._results.stability import StabilitySelection as StabilitySelection
    from ._results.validation import Validation as Validation
else:
    # The same names, each loaded on first use so that importing the package is quick.
    _EXPORTS = {
        "._base.warnings": ["ConvergenceWarning", "ConvexityWarning"],
        "._calls.convexity": ["convex_gamma", "local_convexity"],
        "._calls.cv": ["cross_validate", "select"],
        "._calls.effect": ["effect"],
        "._calls.fit": ["fit"],
        "._calls.gamma": ["select_gamma"],
        "._calls.inference": ["intervals", "local_fdr", "mfdr"],
        "._calls.load": ["load"],
        "._calls.multi_split": ["multi_split"],
        "._calls.refit": ["refit"],
        "._calls.stability": ["stability_selection"],
        "._calls.validate": ["validate"],
        "._input.imputed": ["Imputed"],
        "._input.plink": ["Plink"],
        "._calls.plink": ["read_plink"],
        "._results.candidate": ["Candidate"],
        "._results.convexity": ["LocalConvexity"],
        "._results.cv": ["CrossValidation"],
        "._results.evidence": ["Intervals", "LocalFdr"],
        "._results.gamma": ["GammaSearch", "GammaTrial"],
        "._results.mfdr": ["MarginalFdr"],
        "._results.model": ["Model"],
        "._results.multi_split": ["MultiSplit"],
        "._results.path": ["PathFit"],
        "._results.performance": ["Performance"],
        "._results.refit": ["Refit"],
        "._results.stability": ["StabilitySelection"],
        "._results.validation": ["Validation"],
    }
    _HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
    # `estimators` is left out, since it needs scikit-learn.
    __all__ = sorted([*_HOMES, "__version__", "families", "penalties"])

    def __getattr__(name: str) -> object:
        if name in ("estimators", "families", "penalties"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
