"""Frames and pandas objects beside a PLINK set, which are matched to its samples by their IDs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.warnings import warn
from ..columns import as_table, is_pandas, take_rows, unwrapped
from ..frames import Frame, as_frame
from ..labels import as_text, is_columns
from .ids import ROLES, Ids, Join, id_role, join, repeated_key


def by_sample(values: Any, name: str, samples: Ids) -> Any:
    """Anything that has IDs, in the order of `samples` and without them; or else as it is."""
    if is_columns(values):
        located = locate_columns(values, name, samples)
    else:
        located = [locate(values, name, samples)]
    parts = []
    for part, found in located:
        if found is not None:
            found.require_all()
        parts.append(part if found is None else take_rows(part, found.rows))
    return tuple(parts) if is_columns(values) else parts[0]


def locate(values: Any, name: str, samples: Ids) -> tuple[Any, Join | None]:
    """Takes any columns of IDs off, and finds each sample's row. None goes by position."""
    values = unwrapped(values)
    frame = as_frame(values, name)
    ids = ids_in_columns(frame) if frame else None
    has_index = is_pandas(values) and not is_numbered(values.index)
    if frame and ids is not None and "IID" not in ids.by_role:
        if len(frame.names) == 1:  # the families themselves, as groups
            frame = ids = None
        elif has_index and not _is_row_numbers(values.index):
            values = without_ids(values, frame.names)
            ids = None
        elif not has_index and np.array_equal(ids.families, samples.families):
            is_sure = repeated_key(samples, ["FID"]) is None
            if not is_sure:
                warn(f"{name} has FID but no IID, so within a family its rows go by position.")
            return without_ids(values, frame.names), None
    if frame and ids is not None:
        return without_ids(values, frame.names), join(samples, ids, name)
    if has_index:
        warn_if_row_numbers(values.index, samples.individuals.tolist(), name)
        return values, join(samples, ids_in_index(values.index, name), name)
    if frame and len(values) == len(samples):
        _warn_if_other_ids(frame, samples.individuals.tolist(), name)
    return values, None


def locate_columns(
    columns: Sequence[Any], name: str, samples: Ids
) -> list[tuple[Any, Join | None]]:
    """As `locate`, for each of a tuple of columns, such as a time and an event."""
    located = [locate(column, name, samples) for column in columns]
    joins = [found for _, found in located if found is not None]
    if not joins:
        return located
    if all((found.rows < 0).all() and len(found.table) == len(samples) for found in joins):
        warn(f"The indexes in {name} have none of the set's IDs, so its rows go by position.")
        return [(column, None) for column in columns]
    is_in_order = all(np.array_equal(found.rows, np.arange(len(samples))) for found in joins)
    if len(joins) < len(located) and not is_in_order:
        warn(
            f"Some columns of {name} are matched by the IDs in their index, but the others have "
            "none, and are taken to be in the set's order. Give them all that index."
        )
    return located


def ids_in_columns(frame: Frame) -> Ids | None:
    """None unless it has a column FID or IID."""
    roles = {role: name for name in frame.names if (role := id_role(name))}
    if not roles.keys() & {"FID", "IID"}:
        return None
    return Ids({role: _as_texts(frame.column(name)) for role, name in roles.items()})


def ids_in_index(index: Any, name: str) -> Ids:
    """Its levels go by their names; or else they are IID, or FID and IID, or those and SID."""
    roles: Sequence[Any] = [id_role(level) for level in index.names]
    if not (all(roles) and len(set(roles)) == len(roles) and roles != ["SID"]):
        if index.nlevels > len(ROLES):
            raise ValueError(f"the index of {name} must be IID, (FID, IID) or (FID, IID, SID)")
        roles = ("IID",) if index.nlevels == 1 else ROLES[: index.nlevels]
    return Ids({role: _as_texts(index.get_level_values(k)) for k, role in enumerate(roles)})


def _as_texts(labels: Any) -> NDArray[Any]:
    return np.fromiter(map(as_text, labels), object, len(labels))


def _warn_if_other_ids(frame: Frame, ids: list[str], name: str) -> None:
    """A table's IDs come first, whatever they are called."""
    if not frame.names:
        return
    column = frame.names[0]
    found = [*map(as_text, frame.column(column))]
    if found != ids and {*found} == {*ids}:
        warn(
            f"Column {column!r} of {name} has the samples' IDs in another order, but its rows "
            "go by position. Name it IID to match them."
        )


def without_ids(frame: Any, names: Sequence[str]) -> Any:
    others = [k for k, name in enumerate(names) if not id_role(name)]
    if is_pandas(frame):
        return frame.iloc[:, others]
    table = as_table(frame, "")
    return frame if table is None else table[:, others].to_native()


def warn_if_row_numbers(index: Any, ids: Sequence[Hashable], name: str) -> None:
    """Sorting or shuffling a table leaves its row numbers in the index, where they pass for IDs."""
    is_shuffled = _is_row_numbers(index)
    if is_shuffled and {*ids} <= {*map(str, index)} and [*map(str, index)] != [*ids]:
        warn(
            f"The index of {name} is taken for IDs, but it looks like row numbers that a sort has "
            f"left. To go by position, pass {name}.to_numpy(). If they are IDs, name the index."
        )


def _is_row_numbers(index: Any) -> bool:
    return index.name is None and index.dtype.kind == "i" and is_numbered(index.sort_values())


def is_numbered(index: Any) -> bool:
    """Whether this is the index that pandas gives by default."""
    return index.name is None and index.dtype.kind == "i" and list(index) == [*range(len(index))]
