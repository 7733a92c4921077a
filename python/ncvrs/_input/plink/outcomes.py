"""An outcome for the samples of a PLINK set, with PLINK's codes."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import did_you_mean, some_of
from ..._base.types import Floats
from ..._base.warnings import warn
from ..arrays import as_column, find_missing, require_per_row
from ..frames import as_frame
from ..missing_codes import MISSING_CODE
from .listings import PEDIGREE, read_samples
from .samples import locate, rows_of
from .tables import MISSING_WORDS, NUMBER, Table, read_table

# With a greater share of zeros, an outcome of 0, 1 and 2 may well have three classes.
MOST_ZEROS = 0.3


def read_outcome(
    source: Any, column: Any, own: tuple[Table, NDArray[np.uintp]], shape: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A value for each sample, and which of them have one. `own` is the set's sample file, and the
    samples' rows in it."""
    samples, places = own[0].ids[own[1]], None
    if source is None or isinstance(source, str | os.PathLike):
        is_listing = source is None or Path(source).suffix in (".fam", ".psam")
        read = read_samples if is_listing else partial(read_table, stem="PHENO")
        table = own[0] if source is None else read(Path(source).expanduser())
        names = [name for name in table.columns if not (is_listing and name in PEDIGREE)]
        columns = [*map(table.values, _chosen(column, names, str(table.path), [*table.columns]))]
        places = own[1] if source is None else rows_of(samples, table.ids.tolist(), str(table.path))
    else:
        source, places = locate(source, "source", samples)
        if frame := as_frame(source, "source"):
            columns = [
                *map(frame.column, _chosen(column, [*frame.names], "source", [*frame.names]))
            ]
        elif column is not None:
            raise ValueError("column must be left out, because source is no file and no frame")
        else:
            columns = (
                [*np.asarray(source).T] if np.ndim(source) == 2 else [as_column(source, "source")]
            )
    if places is None:
        require_per_row(columns[0], "source", shape)
    decoded = [_decoded(values) for values in columns]
    values, is_present = decoded[0]
    if len(columns) > 1:
        values = np.column_stack([own[0] for own in decoded])
        is_present = np.logical_and.reduce([own[1] for own in decoded])
    elif values.dtype.kind == "f":
        values, is_present = _as_cases(values, is_present)
    if places is not None:
        values, is_present = values[places], is_present[places] & (places >= 0)
    return values, is_present


def _chosen(column: Any, phenotypes: list[str], holder: str, names: list[str]) -> list[str]:
    if column is None and len(phenotypes) != 1:
        which = f"the columns {some_of(phenotypes)}, so column must name one"
        raise ValueError(f"{holder} has {which if phenotypes else 'no phenotype'}")
    wanted = [*column] if isinstance(column, list | tuple) and column else [column]
    for name in wanted if column is not None else ():
        if name not in names:
            known = f"it has {some_of(names)}{did_you_mean(name, names)}"
            raise ValueError(f"{holder} has no column {name!r}; {known}")
    return phenotypes if column is None else wanted


def _decoded(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Numbers, even if they came as text, or else labels; and which are present."""
    is_present = ~find_missing(values, and_infinite=False)
    if values.dtype.kind in "OU":
        texts = [str(own).strip().upper() for own in values]
        is_present &= [text not in MISSING_WORDS and text != str(MISSING_CODE) for text in texts]
        present = [text for text, is_there in zip(texts, is_present, strict=True) if is_there]
        if not all(NUMBER.fullmatch(text) and "," not in text for text in present):
            return values, is_present
    elif values.dtype.kind not in "iuf":
        return values, is_present
    numbers = np.full(len(values), np.nan)
    numbers[is_present] = values[is_present].astype(float)
    return numbers, is_present & (numbers != MISSING_CODE)


def _as_cases(y: Floats, is_present: NDArray[np.bool_]) -> tuple[Floats, NDArray[np.bool_]]:
    """Among only 0, 1 and 2, a case is 2, a control is 1, and 0 is missing."""
    if 2 not in (found := {*np.unique(y[is_present]).tolist()}) or not found <= {0, 1, 2}:
        return y, is_present
    if (share := np.mean(y[is_present] == 0)) > MOST_ZEROS:
        warn(
            "The outcome has only 0, 1 and 2, so it is read as PLINK's missing, control and case, "
            f"and {share:.0%} of it is missing. If it has three classes, give them other labels."
        )
    return y - 1, is_present & (y > 0)
