"""What all results share."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.frames import LIBRARIES, data_frame
from .._input.options import as_choice


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Keeps arrays read-only, and what is built on first use out of pickles."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _repr_html_(self) -> str | None:
        summary = getattr(self, "summary", None)
        return summary()._repr_html_() if summary else None


def require_type(value: Any, name: str, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, {advice}, not a {type(value).__name__}")


def tabulate(columns: dict[str, Any], library: str | None) -> Any:
    return data_frame(
        columns, None if library is None else as_choice(library, "library", LIBRARIES)
    )
