"""Columns as a data frame of whichever library is there."""

from __future__ import annotations

import importlib.util
from typing import Any

import numpy as np

LIBRARIES = ("pandas", "polars")


def data_frame(columns: dict[str, Any], library: str | None) -> Any:
    """Of that library, or of the first that is installed. A column that is None is left out."""
    wanted = LIBRARIES if library is None else (library,)
    for name in filter(importlib.util.find_spec, wanted):
        kept = {key: values for key, values in columns.items() if values is not None}
        # Copies, since the caller may write to a frame.
        kept |= {
            key: values.copy() for key, values in kept.items() if isinstance(values, np.ndarray)
        }
        module = importlib.import_module(name)
        if name == "pandas" and "position" in kept:  # whose gaps would make floats of them
            kept["position"] = module.array(kept["position"], "Int64")
        return module.DataFrame(kept)
    raise ImportError(f"to_frame needs {' or '.join(wanted)}: pip install {wanted[0]}")
