"""Picking samples and variants: by a mask, by their IDs, or by PLINK's keep and extract files."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.text import counted, some_of
from ..._base.warnings import note, warn
from ..columns import is_pandas
from ..frames import as_frame
from ..labels import as_text
from .files import Positions
from .ids import ROLES, Ids, Join, likely_cause, shared_roles
from .samples import ids_in_columns, is_numbered, warn_if_row_numbers
from .tables import read_id_list
from .text import by_spaces, read_lines
from .variant_table import VariantTable

# Ways to name all the samples or all the variants, of which the first is the usual one.
Keys = Sequence[Sequence[Hashable]]


def pick_samples(wanted: Any, name: str, ids: Ids) -> Positions:
    if file := _as_file(wanted, name, lambda: ids.individuals):
        return _kept(ids, read_id_list(file), str(file))
    if frame := as_frame(wanted, name):
        if (listed := ids_in_columns(frame)) is None:
            raise ValueError(f"{name} is a frame without a column IID; pass one of its columns")
        roles = shared_roles(ids, listed) or ["IID"]
        keys = ids.keys(roles)
        wanted = listed.keys(roles)
        return _pick(wanted, name, len(ids), lambda: [keys])

    def all_keys() -> Keys:
        return [ids.individuals.tolist(), ids.keys(ROLES[:2]), ids.keys(ROLES[1:]), ids.keys()]

    return _pick(wanted, name, len(ids), all_keys)


def pick_variants(wanted: Any, table: VariantTable) -> Positions:
    if file := _as_file(wanted, "variants", lambda: [*table.names, *table.ids]):
        return _extracted(table, file)
    if as_frame(wanted, "variants"):
        raise ValueError("variants is a frame; pass its column of IDs")
    return _pick(wanted, "variants", len(table), lambda: [table.names.tolist(), table.ids.tolist()])


def _as_file(wanted: Any, name: str, ids: Callable[[], Any]) -> Path | None:
    """Text is one ID if the set has that, and otherwise the name of a file."""
    if not isinstance(wanted, str | os.PathLike) or (isinstance(wanted, str) and wanted in ids()):
        return None
    path = Path(wanted).expanduser()
    if isinstance(wanted, str) and not (wanted and os.path.exists(path)):
        raise ValueError(f"{name} has 1 ID that the file lacks: {wanted!r}; nor is that a file")
    return path


def _kept(ids: Ids, listed: Ids, file: str) -> Positions:
    """As plink2 --keep, it keeps the set's order, and passes over the IDs that the set lacks."""
    roles = shared_roles(ids, listed)
    places = {key: k for k, key in enumerate(listed.keys(roles))}
    rows = np.array([places.get(key, -1) for key in ids.keys(roles)], np.intp)
    found = Join(ids, listed, file, roles, rows)
    found.require_any()
    if len(strangers := found.strangers(ids)):
        message = (
            f"{file} has {counted(len(strangers), 'ID')} that the set lacks: "
            f"{some_of(strangers.individuals)}."
        )
        if cause := likely_cause(ids[rows < 0], strangers, roles):
            warn(f"{message} {cause}")
        else:
            note(message)
    return np.flatnonzero(rows >= 0).astype(np.uintp)


def _extracted(table: VariantTable, file: Path) -> Positions:
    """As plink2 --extract, it takes every word of the file for an ID, in any order."""
    lines = read_lines(file)
    listed = {word.strip(",;") for _, line in lines for word in by_spaces(line)} - {"", "."}
    names = table.names.tolist()
    ids = table.ids.tolist()
    places = [j for j, name in enumerate(names) if name in listed or ids[j] in listed]
    if not places:
        raise ValueError(
            f"{file} has none of the set's variants. It has {some_of(sorted(listed))}, and the set "
            f"has {some_of(names)}"
        )
    if absent := listed.difference(*([texts[j] for j in places] for texts in (names, ids))):
        shown = some_of(sorted(absent))
        note(f"{file} has {counted(len(absent), 'ID')} that the set lacks: {shown}.")
    return np.array(places, np.uintp)


def _pick(wanted: Any, name: str, count: int, all_keys: Callable[[], Keys]) -> Positions:
    """The positions that a mask or some IDs stand for. A mask needs no keys, which are costly."""
    if wanted is None:
        return np.arange(count, dtype=np.uintp)
    if is_pandas(wanted) and wanted.dtype.kind == "b":
        wanted = _mask_by_id(wanted, name, all_keys)
    entries = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    if entries and set(map(type, entries)) <= {bool, np.bool_}:
        if len(entries) != count:
            raise ValueError(f"{name} is a mask of length {len(entries)}, but the file has {count}")
        places = np.flatnonzero(entries).astype(np.uintp)
    else:
        places = np.array(_find([*map(_as_id, entries)], all_keys(), name), np.uintp)
    if not len(places):
        raise ValueError(f"{name} must pick at least one")
    return places


def _mask_by_id(mask: Any, name: str, all_keys: Callable[[], Keys]) -> list[bool]:
    """Those that its index lacks, and those for which it is NA, are left out."""
    flags: list[bool] = mask.to_numpy(bool, na_value=False).tolist()
    if is_numbered(mask.index):
        return flags
    by_id = dict(zip(map(_as_id, mask.index), flags, strict=True))
    ids = max(all_keys(), key=lambda ids: sum(key in by_id for key in ids))
    if not any(key in by_id for key in ids):
        warn(f"The index of {name} has none of the file's IDs, so the mask goes by position.")
        return flags
    warn_if_row_numbers(mask.index, ids, name)
    return [by_id.get(key, False) for key in ids]


def _as_id(label: Any) -> Hashable:
    if isinstance(label, tuple | list | np.ndarray):
        return tuple(map(_as_id, label))
    return as_text(label)


def _find(wanted: Sequence[Hashable], keys: Keys, name: str) -> list[int]:
    sought = set(wanted)
    places: dict[Hashable, list[int]] = {}
    for ids in keys:
        found: dict[Hashable, list[int]] = {}
        for k, key in enumerate(ids):
            if key in sought:
                found.setdefault(key, []).append(k)
        places = found | places
    if absent := [key for key in wanted if key not in places]:
        raise ValueError(
            f"{name} has {counted(len(absent), 'ID')} that the file lacks: {some_of(absent)}"
        )
    if repeated := [key for key in wanted if len(places[key]) > 1]:
        raise ValueError(f"the file has more than one entry for {some_of(repeated)}")
    picked = [places[key][0] for key in wanted]
    if picked:
        place, times = Counter(picked).most_common(1)[0]
        if times > 1:
            raise ValueError(f"{name} picks {keys[0][place]!r} more than once")
    return picked
