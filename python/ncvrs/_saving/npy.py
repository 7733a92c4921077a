"""One array in NumPy's format."""

from __future__ import annotations

import math
import re
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAGIC = b"\x93NUMPY\x01\x00"
# NumPy's own reader evaluates the header as Python, which can warn, or fail in many ways.
HEADER = re.compile(
    r"\{'descr': '(?P<type>[^']*)', 'fortran_order': (?P<is_fortran>True|False), "
    r"'shape': \((?P<shape>(\d{1,15}(, ?|(?=\)))){0,3})\),? ?\} *\n"
)
# Dates need a unit, and durations do not.
PLAIN = re.compile(r"[<>|]([biufUS][1-9]\d{0,7}|[mM]8\[([1-9]\d{0,8})?[A-Za-z]{1,2}\]|m8)")


def to_array(data: bytes, name: str) -> NDArray[Any]:
    if not data.startswith(MAGIC):
        raise ValueError(f"{name} is not in version 1 of NumPy's format")
    start = 10 + int.from_bytes(data[8:10], "little")
    if len(data) < start or not (header := HEADER.fullmatch(data[10:start].decode("latin-1"))):
        raise ValueError(f"{name} lacks the header of a plain array with at most three axes")
    if not PLAIN.fullmatch(header["type"]) or header["is_fortran"] == "True":
        held = "objects" if header["type"] == "|O" else header["type"]
        raise ValueError(f"{name} is no plain array in C order, but holds {held}")
    dtype = np.dtype(header["type"])
    shape = tuple(map(int, re.findall(r"\d+", header["shape"])))
    if math.prod(shape) * dtype.itemsize != (left := len(data) - start):
        raise ValueError(f"{name} declares the shape {shape}, but has {left} bytes")
    array = np.frombuffer(data, dtype, offset=start).astype(dtype.newbyteorder("="))
    # NumPy takes these bits on trust.
    for kind, unit, most in (("b", np.uint8, 1), ("U", np.uint32, sys.maxunicode)):
        if dtype.kind == kind and array.view(unit).max(initial=0) > most:
            raise ValueError(f"{name} holds bytes that are no values of type {dtype}")
    return array.reshape(shape)
