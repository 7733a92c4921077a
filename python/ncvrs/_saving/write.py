"""From results to the trees that are saved."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import layout

if TYPE_CHECKING:
    from .._cv import CrossValidation
    from .._gamma import GammaSearch
    from .._model import Model
    from .._path import PathFit
    from .._result import Fitted, Setup

Tree = dict[str, Any]


def model(model: Model, file: Any) -> None:
    _save("model", _fitted(model) | _fields(model, layout.MODEL), model._setup, file)


def path(path: PathFit, file: Any) -> None:
    _save("path", _path(path), path._setup, file)


def cross_validation(cv: CrossValidation, file: Any) -> None:
    _save("cross_validation", _cv(cv), cv.path._setup, file)


def gamma_search(search: GammaSearch, file: Any) -> None:
    trials = [{"path": _path(t.path)} | _fields(t, layout.TRIAL) for t in search.trials]
    tree = {"cv": _cv(search.cv), "trials": trials, "criterion": search.criterion}
    _save("gamma_search", tree, search.cv.path._setup, file)


def as_file_name(file: Any) -> str:
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"file must be a path, not {file!r}")
    return os.path.expanduser(os.fsdecode(file))


def _save(kind: str, result: Tree, setup: Setup, file: Any) -> None:
    from . import archive

    archive.write({"kind": kind, "data": _data(setup), "result": result}, as_file_name(file))


def _fields(value: Any, names: Iterable[str]) -> Tree:
    return {name: getattr(value, name) for name in names}


def _data(setup: Setup) -> Tree:
    labels, features = setup.labels, setup.labels.features
    coding = features.coding
    return _fields(setup, ("shape", "has_offset", "has_weights")) | {
        "feature_names": features.names,
        "columns": coding and [[name, coding.levels.get(name)] for name in coding.columns],
        "variants": features.variants and _fields(features.variants, layout.VARIANTS),
        "classes": None if labels.classes is None else _classes(labels.classes),
        "strata": labels.strata,
        "event_code": labels.event_code,
        "absent_levels": [
            {"column": name, "levels": own.levels, "shares": np.array(own.shares)}
            for name, own in (coding.absent if coding else {}).items()
        ],
    }


def _classes(classes: NDArray[Any]) -> Any:
    if classes.dtype.kind in "biufUSmM":
        return classes
    labels = [label.item() if isinstance(label, np.generic) else label for label in classes]
    if not all(isinstance(label, str | int | float) for label in labels):
        raise TypeError(f"the classes {labels} cannot be saved; fit with text or numbers as y")
    return labels


def _flags(flags: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    return flags if flags.any() else None


def _fitted(fitted: Fitted) -> Tree:
    return _fields(fitted, ("support", "support_coef")) | {
        "options": _fields(fitted._setup.options, layout.OPTIONS),
        "constant": fitted._constant,
        "separates": _flags(fitted._separates),
        "baseline": fitted._baseline and _fields(fitted._baseline, layout.BASELINE),
    }


def _path(path: PathFit) -> Tree:
    return _fitted(path) | _fields(path, layout.PATH) | {"overfitted": _flags(path._overfitted)}


def _cv(cv: CrossValidation) -> Tree:
    scores = [dict(zip(("measure", "best", "one_se"), own, strict=True)) for own in cv._scores]
    return {"path": _path(cv.path), "scores": scores} | _fields(cv, layout.CV)
