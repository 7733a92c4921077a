"""A fit's options on their way to a file and back, as their table says."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.groups import Groups
from .._base.types import Options
from .._input.features import Features
from .._input.fit_options import OPTIONS, Option
from .._saving import Tree
from .._saving.record import Record, require

# JSON has no such number, and a negative binomial's θ may be it.
INFINITY = "inf"


def options_tree(options: Options) -> Tree:
    saved = (option for option in OPTIONS if option.is_saved)
    return {option.name: _written(getattr(options, option.field)) for option in saved}


def _written(value: Any) -> Any:
    return INFINITY if isinstance(value, float) and value == np.inf else value


def restore_options(record: Record, n_features: int, groups: Groups | None) -> Options:
    features = Features(groups=groups)
    values = {option.field: _restore(option, record, n_features, features) for option in OPTIONS}
    return Options(**values)


def _restore(option: Option, record: Record, n_features: int, features: Features) -> Any:
    name = option.name
    if not option.is_saved:
        given: Any = None
    elif not record.has(name):
        given = option.unset
    elif option.array is not None:
        array = record.array(name, np.float64, *option.array.shape(n_features))
        require(np.all(option.array.is_sound(array)), name)
        return array
    elif option.unset is not None:
        given = record.get(name, type(option.unset))
    else:
        given = record.entries[name]
        given = np.inf if isinstance(given, str) and given == INFINITY else given
    return option.value(given, n_features, features)
