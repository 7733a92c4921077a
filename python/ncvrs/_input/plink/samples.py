"""Finding samples and variants by their IDs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import counted, some_of
from ..._base.warnings import warn
from ..frames import Frame, as_frame, is_pandas
from ..labels import as_text
from .tables import id_role


def pick(wanted: Any, name: str, *keys: Sequence[Hashable]) -> NDArray[np.uintp]:
    """The positions that a mask or some IDs stand for. Each of `keys` names them all."""
    count = len(keys[0])
    if wanted is None:
        return np.arange(count, dtype=np.uintp)
    if is_pandas(wanted) and wanted.ndim == 1 and wanted.dtype.kind == "b":
        wanted = _mask_by_id(wanted, name, keys)
    if frame := as_frame(wanted, name):
        if (ids := _ids_of(frame)) is None:
            raise ValueError(f"{name} is a frame without a column IID; pass one of its columns")
        wanted = [own[1] if own[0] == "0" else own for own in ids]
    items = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise ValueError(f"{name} is a mask of length {len(items)}, but the file has {count}")
        places = np.flatnonzero(items).tolist()
    else:
        places = _find([_as_id(item) for item in items], keys, name)
    if not places:
        raise ValueError(f"{name} must pick at least one")
    if len(set(places)) < len(places):
        repeated = keys[0][Counter(places).most_common(1)[0][0]]
        raise ValueError(f"{name} picks {repeated!r} more than once")
    return np.array(places, np.uintp)


def _mask_by_id(mask: Any, name: str, keys: Sequence[Sequence[Hashable]]) -> list[bool]:
    """Those that its index lacks, and those for which it is NA, are left out."""
    flags: list[bool] = mask.to_numpy(bool, na_value=False).tolist()
    if _is_numbered(mask.index):
        return flags
    by_id = dict(zip(map(_as_id, mask.index), flags, strict=True))
    ids = max(keys, key=lambda ids: sum(key in by_id for key in ids))
    if not any(key in by_id for key in ids):
        warn(f"The index of {name} has none of the file's IDs, so the mask goes by position.")
        return flags
    _warn_if_row_numbers(mask.index, ids, name)
    return [by_id.get(key, False) for key in ids]


def by_sample(values: Any, name: str, samples: NDArray[Any]) -> Any:
    """Anything that has IDs, in the order of `samples` and without them; or else as it is."""
    values, places = locate(values, name, samples)
    if places is None:
        return values
    if len(absent := np.flatnonzero(places < 0)):
        raise ValueError(
            f"the .fam file has {counted(len(absent), 'ID')} that {name} lacks: "
            f"{some_of(samples[absent, 1])}; leave them out with samples= or with_outcome, or pass "
            f"{name}.to_numpy() to go by position"
        )
    return take_rows(values, places)


def locate(values: Any, name: str, samples: NDArray[Any]) -> tuple[Any, NDArray[np.intp] | None]:
    """Takes any columns of IDs off, and gives each sample's row, or -1. None goes by position."""
    frame = as_frame(values, name)
    if frame and (ids := _ids_of(frame)) is not None:
        return _without(values, frame.names), rows_of(samples, ids, name)
    if not is_pandas(values) or _is_numbered(values.index):
        if frame and len(values) == len(samples):
            _warn_if_other_ids(frame, samples[:, 1].tolist(), name)
        return values, None
    if frame and any(map(id_role, frame.names)):  # FID is left when IID becomes the index
        values = _without(values, frame.names)
    labels: list[Any] = [_as_id(label) for label in values.index]
    _warn_if_row_numbers(values.index, samples[:, 1].tolist(), name)
    is_paired = values.index.nlevels == 2
    return values, rows_of(samples, labels if is_paired else [("0", own) for own in labels], name)


def _ids_of(frame: Frame) -> list[tuple[str, str]] | None:
    """Each row's family, or "0", and its individual."""
    roles = {id_role(own): own for own in frame.names}
    if "IID" not in roles:
        return None
    individuals = frame.column(roles["IID"])
    families = frame.column(roles["FID"]) if "FID" in roles else ["0"] * len(individuals)
    return [(as_text(a), as_text(b)) for a, b in zip(families, individuals, strict=True)]


def _warn_if_other_ids(frame: Frame, ids: list[str], name: str) -> None:
    """A table's IDs come first, whatever they are called."""
    for column in frame.names[:1]:
        if (own := [*map(as_text, frame.column(column))]) != ids and {*own} == {*ids}:
            warn(
                f"Column {column!r} of {name} has the samples' IDs in another order, but its rows "
                "go by position. Name it IID to match them."
            )


def rows_of(samples: NDArray[Any], ids: Sequence[Sequence[str]], name: str) -> NDArray[np.intp]:
    """Each sample's place among some (family, individual) pairs, or -1. As in PLINK, a family of 0
    throughout stands for none."""
    is_paired = any(own[0] != "0" for own in ids) and bool((samples[:, 0] != "0").any())
    keys: list[Hashable] = [tuple(own) if is_paired else own[1] for own in ids]
    wanted = [tuple(own) if is_paired else own[1] for own in samples.tolist()]
    if not is_paired and len({*wanted}) < len({*map(tuple, samples.tolist())}):
        repeated = Counter(wanted).most_common(1)[0][0]
        raise ValueError(f"the sample ID {repeated!r} repeats, so index {name} by (FID, IID)")
    places, counts = {key: k for k, key in enumerate(keys)}, Counter(keys)
    if repeated_ids := [key for key in wanted if counts[key] > 1]:
        raise ValueError(f"{name} has more than one entry for {some_of(repeated_ids)}")
    if not any(key in places for key in wanted):
        raise ValueError(
            f"the .fam file has {counted(len(wanted), 'ID')} that {name} lacks: {some_of(wanted)}. "
            f"It has none of them, but {some_of(keys)}; an array would go by position"
        )
    return np.array([places.get(key, -1) for key in wanted], np.intp)


def take_rows(values: Any, rows: NDArray[np.intp]) -> Any:
    if is_pandas(values):
        return values.iloc[rows]
    if isinstance(values, np.ndarray):
        return values[rows]
    import narwhals.stable.v2 as nw

    return nw.from_native(values, eager_only=True)[rows.tolist()].to_native()


def _without(frame: Any, names: Sequence[str]) -> Any:
    """Its columns of IDs."""
    others = [k for k, name in enumerate(names) if not id_role(name)]
    if is_pandas(frame):
        return frame.iloc[:, others]
    import narwhals.stable.v2 as nw

    return nw.from_native(frame, eager_only=True)[:, others].to_native()


def _warn_if_row_numbers(index: Any, ids: Sequence[Hashable], name: str) -> None:
    """Sorting or shuffling a table leaves its row numbers in the index, where they pass for IDs."""
    is_shuffled = (
        index.name is None and index.dtype.kind == "i" and _is_numbered(index.sort_values())
    )
    if is_shuffled and {*ids} <= {*map(str, index)} and [*map(str, index)] != [*ids]:
        warn(
            f"The index of {name} is taken for IDs, but it looks like row numbers that a sort has "
            f"left. To go by position, pass {name}.to_numpy(). If they are IDs, name the index."
        )


def _is_numbered(index: Any) -> bool:
    """Whether this is the index that pandas gives by default."""
    return index.name is None and index.dtype.kind == "i" and list(index) == [*range(len(index))]


def _as_id(label: Any) -> Hashable:
    if isinstance(label, tuple | list | np.ndarray):
        return tuple(map(_as_id, label))
    return as_text(label)


def _find(
    wanted: Sequence[Hashable],
    keys: Sequence[Sequence[Hashable]],
    name: str,
) -> list[int]:
    places: dict[Hashable, int | None] = {}
    for ids in reversed(keys):
        counts = Counter(ids)
        places |= {key: k if counts[key] == 1 else None for k, key in enumerate(ids)}
    if absent := [key for key in wanted if key not in places]:
        ids_ = f"{counted(len(absent), 'ID')} that the file lacks"
        raise ValueError(f"{name} has {ids_}: {some_of(absent)}")
    if repeated := [key for key in wanted if places[key] is None]:
        raise ValueError(f"the file has more than one entry for {some_of(repeated)}")
    return [places[key] or 0 for key in wanted]
