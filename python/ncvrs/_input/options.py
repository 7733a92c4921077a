"""The value of one option. Types are checked here, and ranges by the crate."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Floats
from .arrays import as_vector


def as_word(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    return value.lower()


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    word = as_word(value, name)
    word = next((choice for choice in choices if choice.lower() == word), word)
    if word not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return word


def as_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def as_count(value: Any, name: str) -> int:
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not 0 <= value < 2**63:
        limit = "not be negative" if value < 0 else "be below 2**63"
        raise ValueError(f"{name} must {limit}, but is {value}")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_threads(value: Any, name: str) -> int | None:
    if is_integer(value) and value < 1:
        if value == -1:
            return None
        raise ValueError(f"{name} must be at least 1, or None or -1 for all cores, not {value}")
    return as_count(value, name)


def as_values(value: Any, name: str) -> Floats:
    is_scalar = isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0
    return as_vector([value] if is_scalar else value, name).copy()
