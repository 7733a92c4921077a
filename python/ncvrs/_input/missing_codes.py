"""Numbers with which genetic software marks a missing value, and which would pass for data."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.text import counted
from .._base.warnings import warn

MISSING_CODE = -9
# For a genotype: bed-reader's, and that of PLINK and pgenlib.
MISSING_CALLS = (-127, MISSING_CODE)
# About so many rows and columns show whether a matrix holds genotypes.
FEW = 64


def warn_of_minus_nine(values: Any, name: str, is_from_plink: bool) -> None:
    """Beside other data than PLINK's, only if nothing else is negative."""
    if values.dtype.kind not in "if" or not (count := np.count_nonzero(values == MISSING_CODE)):
        return
    has_neighbours = np.isin(values, (MISSING_CODE - 1, MISSING_CODE + 1)).any()
    if not has_neighbours and (is_from_plink or np.count_nonzero(values < 0) == count > 1):
        how = ", as with_outcome does" if is_from_plink else ""
        warn(
            f"{name} is -9 in {counted(int(count), 'row')}. That is PLINK's code for a missing "
            f"value, but here it is taken as a number. If it is missing, drop those rows{how}."
        )


def warn_of_missing_calls(x: Any) -> None:
    """Only bytes are searched whole, since that costs little beside a fit."""
    if not isinstance(x, np.ndarray) or x.dtype.kind not in "if" or not x.size:
        return
    few = x[:: 1 + x.shape[0] // FEW, :: 1 + x.shape[1] // FEW]
    is_call = ((few >= 0) & (few <= 2)) | (few == MISSING_CALLS[0]) | (few == MISSING_CALLS[1])
    if 4 * np.count_nonzero(is_call) < 3 * few.size:  # some columns may be covariates
        return
    least = (x if x.itemsize == 1 else few).min()
    if least in MISSING_CALLS and not (few == least + 1).any():
        warn(
            f"X looks like genotypes, but holds {least:g}, which is a code for a missing call. "
            "Here it is taken as a number. Fill those calls in, as ncvrs.read_plink does."
        )
