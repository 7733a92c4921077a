"""An outcome for the samples of a PLINK set, with PLINK's codes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import did_you_mean, some_of
from ..arrays import as_column, find_missing, require_per_row
from ..frames import as_frame
from ..missing_codes import MISSING_CODE
from .listings import PEDIGREE
from .samples import locate, rows_of
from .tables import Table, read_table


def read_outcome(
    source: Any, column: Any, own: tuple[Table, NDArray[np.uintp]], shape: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A value for each sample, and which of them have one. `own` is the set's sample file, and the
    samples' rows in it."""
    samples, places = own[0].ids[own[1]], None
    if source is None or isinstance(source, str | os.PathLike):
        table = own[0] if source is None else read_table(source, "PHENO")
        names = [name for name in table.columns if source is not None or name not in PEDIGREE]
        values = table.values(_chosen(column, names, str(table.path), [*table.columns]))
        places = own[1] if source is None else rows_of(samples, table.ids.tolist(), str(table.path))
    else:
        source, places = locate(source, "source", samples)
        if frame := as_frame(source, "source"):
            values = frame.column(_chosen(column, [*frame.names], "source", [*frame.names]))
        elif column is not None:
            raise ValueError("column must be left out, because source is no file and no frame")
        else:
            values = as_column(source, "source")
    if places is None:
        require_per_row(values, "source", shape)
    values, is_present = _decoded(values)
    if places is not None:
        values, is_present = values[places], is_present[places] & (places >= 0)
    return values, is_present


def _chosen(column: Any, phenotypes: list[str], holder: str, names: list[str]) -> str:
    if column is None and len(phenotypes) != 1:
        which = f"the columns {some_of(phenotypes)}, so column must name one"
        raise ValueError(f"{holder} has {which if phenotypes else 'no phenotype'}")
    if column is not None and column not in names:
        known = f"it has {some_of(names)}{did_you_mean(column, names)}"
        raise ValueError(f"{holder} has no column {column!r}; {known}")
    return phenotypes[0] if column is None else str(column)


def _decoded(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Among only 0, 1 and 2, a case is 2, a control is 1, and 0 is missing."""
    is_present = ~find_missing(values, and_infinite=False)
    if not all(type(own) in (int, float) for own in values[is_present].tolist()):
        return values, is_present
    numbers = np.where(is_present, values, np.nan).astype(float)
    is_present &= numbers != MISSING_CODE
    if 2 in (found := {*np.unique(numbers[is_present]).tolist()}) and found <= {0, 1, 2}:
        return numbers - 1, is_present & (numbers > 0)
    return numbers, is_present
