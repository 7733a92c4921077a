"""The argument `kinship`: an array, a frame or a file, matched by ID where both sides have any."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.text import counted, some_of
from .._base.types import Floats, Names
from . import arrays
from .columns import is_pandas, unwrapped
from .frames import as_frame
from .plink import Plink
from .plink.ids import ROLES, Ids, id_role, join, likely_cause
from .plink.relationships import RelationshipFile
from .plink.samples import ids_in_columns, ids_in_index, is_numbered, without_ids

AUTO = "auto"
WINDOWS = "windows"
SEPARATOR = "\t"


def is_auto(kinship: Any) -> bool:
    """Whether it is to come from X."""
    return isinstance(kinship, str) and kinship in (AUTO, WINDOWS)


def row_ids(X: Any) -> Names:
    """Each row's IDs as one text, which a result can keep; empty if X has none."""
    ids = _ids_of(X)
    return () if ids is None else tuple(map(SEPARATOR.join, ids.keys()))


def read_kinship(X: Any, kinship: Any, fitted: Names | None = None) -> Floats | None:
    """With a row for each row of X. Its columns are those too, or the `fitted` rows' `row_ids`."""
    if kinship is None or is_auto(kinship):
        return None
    rows = _ids_of(X)
    columns = rows if fitted is None else _restored(fitted)
    if isinstance(kinship, str | os.PathLike):
        file = RelationshipFile.find(kinship)
        return file.read(_places(rows, file.ids), _places(columns, file.ids))
    values, of_rows, of_columns = _labelled(unwrapped(kinship))
    if hasattr(values, "toarray"):
        values = values.toarray()
    matrix = arrays.as_any_shape(values, "kinship")
    if matrix.ndim != 2:
        raise ValueError(
            f'kinship must be "auto", "windows" or a matrix, not of shape {matrix.shape}'
        )
    if of_rows is None or of_columns is None:
        return matrix
    # Without IDs of its own to go by, a frame's columns follow its rows.
    if columns is None and fitted is None and {*of_rows.keys()} == {*of_columns.keys()}:
        columns = of_rows
    return matrix[np.ix_(_places(rows, of_rows), _places(columns, of_columns))]


def _ids_of(X: Any) -> Ids | None:
    X = unwrapped(X)
    if isinstance(X, Plink):
        return X._ids()
    return ids_in_index(X.index, "X") if is_pandas(X) and not is_numbered(X.index) else None


def _restored(texts: Names) -> Ids | None:
    parts = np.array([[*text.split(SEPARATOR), "", ""][: len(ROLES)] for text in texts], object)
    return Ids(dict(zip(ROLES, parts.T, strict=True))) if texts else None


def _labelled(kinship: Any) -> tuple[Any, Ids | None, Ids | None]:
    """A frame's numbers, with the IDs of its rows and of its columns if it has any."""
    if is_pandas(kinship) and kinship.ndim == 2 and not any(map(id_role, kinship.columns)):
        axes = (kinship.index, kinship.columns)
        rows, columns = (
            None if is_numbered(axis) else ids_in_index(axis, "kinship") for axis in axes
        )
        values = kinship.to_numpy()
    elif frame := as_frame(kinship, "kinship"):
        names = np.array([name for name in frame.names if not id_role(name)], object)
        rows, values = ids_in_columns(frame), without_ids(kinship, frame.names)
        is_default = names.tolist() == [f"column_{k}" for k in range(len(names))]
        columns = None if is_default else Ids({"IID": names})
    else:
        return kinship, None, None
    if values.shape[0] == values.shape[1]:
        rows = columns if rows is None else rows
        is_same = rows and columns and np.array_equal(rows.individuals, columns.individuals)
        columns = rows if columns is None or is_same else columns
    return values, rows, columns


def _places(wanted: Ids | None, known: Ids) -> NDArray[np.intp]:
    """Samples without IDs go by position."""
    if wanted is None:
        return np.arange(len(known))
    found = join(wanted, known, "kinship")
    if len(absent := wanted[found.rows < 0]):
        cause = likely_cause(absent, found.strangers(wanted), found.roles)
        raise ValueError(
            f"kinship is of other samples: it lacks {counted(len(absent), 'ID')} of "
            f"{len(wanted)}, such as {some_of(absent.individuals)}. "
            f"{cause or 'Leave those out; or pass an array, which goes by position.'}"
        )
    return found.rows
