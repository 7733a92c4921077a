"""Other values for the entries of a manifest, and for arrays."""

from __future__ import annotations

from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

INTEGERS = (0, 1, -1, 2, 3, 47, 100, 2**31, 2**32, 2**47, 2**62, 2**63 - 1, -(2**63))
FLOATS = (0.0, -0.0, -1.0, 0.5, 3.0, 710.0, 1e18, 1e-300, 5e-324, 1e300, -1e300, 1.7e308, -1.7e308)
NOT_FINITE = (np.nan, np.inf, -np.inf)
WORDS = (
    *("gaussian", "binomial", "poisson", "cox", "COX", "mcp", "scad", "lasso", "fixed", "lla"),
    *("breslow", "saturated", "max_features", "max_iter", "aic", "auc", "concordance", "model"),
    *("path", "cross_validation", "gamma_search", "site", "n", "rs0", "G", "0"),
)
TEXTS = ("", " ", "\0", "a\nb", "\x1b[2J", "\ud800", "$\\x{$", "{0}%s", "<b>", "é", "x" * 5000)
DTYPES = ("?", "i1", "u1", "i4", "u4", ">i8", "i8", "u8", "f2", "f4", ">f8", "f8", "g", "c16")
DTYPES_OF_LABELS = ("U1", "U2", "S1", "S8", "M8[D]", "M8[ns]", "M8[Y]", "m8[s]", "m8", "M8", "V8")


def other_value(rng: Random, value: Any) -> Any:
    """Mostly of the same type, which gets further."""
    kind = type(value) if rng.random() < 0.7 else None
    if kind is bool:
        return not value
    if kind is int:
        return rng.choice((*INTEGERS, value + 1, value - 1, 2**64, 10**400))
    if kind is float:
        return rng.choice((*FLOATS, *NOT_FINITE, -value, value * 1.001))
    if kind is str:
        return rng.choice(rng.choice((WORDS, TEXTS)))
    if kind is list and value:
        same = [value[0]] * len(value)
        return rng.choice((value[1:], value[:-1], value[::-1], value * 2, value[:1], same))
    if kind is dict and value:
        dropped = rng.choice([*value])
        return {key: item for key, item in value.items() if key != dropped}
    boxes: Any = (None, None, True, False, [], {}, [value], [value] * 2, [[]], [0, 1], [0] * 5000)
    choices: Any = rng.choice((boxes, boxes, INTEGERS, FLOATS, NOT_FINITE, WORDS, TEXTS))
    return rng.choice(choices)


def other_array(rng: Random, array: NDArray[Any]) -> NDArray[Any]:
    array = np.array(array, ndmin=1)
    match rng.randrange(8):
        case 0:
            return _retyped(rng, array)
        case 1:
            shapes = array[1:], array[:0], array[..., :0], array[..., 1:], array[None], array.T
            return rng.choice((*shapes, array.ravel(), np.tile(array, 2), np.resize(array, ())))
        case 2:
            return rng.choice((array[::-1], np.roll(array, 1), np.repeat(array[:1], len(array), 0)))
        case 3 if array.dtype.kind == "f":
            with np.errstate(all="ignore"):
                return np.asarray(array * rng.choice(FLOATS))
    if array.size and array.dtype.kind in "biuf":
        place = rng.choice((0, -1, rng.randrange(array.size), slice(None)))
        extremes = FLOATS + NOT_FINITE * 2 if array.dtype.kind == "f" else INTEGERS
        with np.errstate(all="ignore"):
            array.flat[place] = np.array(rng.choice(extremes)).astype(array.dtype)
        return array
    return _retyped(rng, array)


def _retyped(rng: Random, array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind in "biuf" and rng.random() < 0.5:
        with np.errstate(all="ignore"):
            return array.astype(rng.choice(DTYPES))
    dtype = np.dtype(rng.choice(DTYPES + DTYPES_OF_LABELS * 2))
    return np.frombuffer(rng.randbytes(array.size * dtype.itemsize), dtype).reshape(array.shape)
