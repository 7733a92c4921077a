"""Columns as a data frame of whichever library is there."""

from __future__ import annotations

import importlib.util
from typing import Any

import numpy as np

LIBRARIES = ("pandas", "polars")


def data_frame(columns: dict[str, Any], library: str | None) -> Any:
    """Of that library, or of the first that is installed. A column that is None is left out."""
    module = _imported(library)
    kept = {key: values for key, values in columns.items() if values is not None}
    # Copies, since the caller may write to a frame.
    kept |= {key: values.copy() for key, values in kept.items() if isinstance(values, np.ndarray)}
    if module.__name__ == "pandas" and "position" in kept:  # whose gaps would make floats of them
        kept["position"] = module.array(kept["position"], "Int64")
    return module.DataFrame(kept)


def table_frame(values: Any, names: list[int | str], index: Any, library: str | None) -> Any:
    """The same for a table of numbers. Only pandas has an index, or numbers as names."""
    module = _imported(library)
    if module.__name__ == "pandas":
        return module.DataFrame(values, index, names)
    return module.DataFrame(dict(zip(map(str, names), values.T, strict=True)))


def _imported(library: str | None) -> Any:
    wanted = LIBRARIES if library is None else (library,)
    for name in filter(importlib.util.find_spec, wanted):
        return importlib.import_module(name)
    raise ImportError(f"to_frame needs {' or '.join(wanted)}: pip install {wanted[0]}")
