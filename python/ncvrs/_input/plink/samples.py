"""Finding samples and variants by their IDs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import counted, some_of
from ..frames import is_pandas
from ..labels import as_text


def pick(wanted: Any, name: str, *keys: Sequence[Hashable]) -> NDArray[np.uintp]:
    """The positions that a mask or some IDs stand for. Each of `keys` names them all."""
    count = len(keys[0])
    if wanted is None:
        return np.arange(count, dtype=np.uintp)
    items = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise ValueError(f"{name} is a mask of length {len(items)}, but the file has {count}")
        places = np.flatnonzero(items).tolist()
    else:
        places = _find([_as_id(item) for item in items], keys, name, "the file")
    if not places:
        raise ValueError(f"{name} must pick at least one")
    if len(set(places)) < len(places):
        repeated = keys[0][Counter(places).most_common(1)[0][0]]
        raise ValueError(f"{name} picks {repeated!r} more than once")
    return np.array(places, np.uintp)


def by_sample(values: Any, name: str, samples: NDArray[Any]) -> Any:
    """A pandas object in the order of `samples`, if it is indexed by ID; or else as it is."""
    if not is_pandas(values) or _is_numbered(values.index):
        return values
    ids = [_as_id(label) for label in values.index]
    is_paired = values.index.nlevels == 2
    wanted = [tuple(row) if is_paired else row[1] for row in samples.tolist()]
    if len(set(wanted)) < len(wanted):
        repeated = Counter(wanted).most_common(1)[0][0]
        raise ValueError(f"the sample ID {repeated!r} repeats, so index {name} by (FID, IID)")
    advice = f"; leave them out with samples=, or pass {name}.to_numpy() to go by position"
    return values.iloc[_find(wanted, [ids], "the .fam file", name, advice)]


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
    asker: str,
    holder: str,
    advice: str = "",
) -> list[int]:
    places: dict[Hashable, int | None] = {}
    for ids in reversed(keys):
        counts = Counter(ids)
        places |= {key: k if counts[key] == 1 else None for k, key in enumerate(ids)}
    if absent := [key for key in wanted if key not in places]:
        ids_ = f"{counted(len(absent), 'ID')} that {holder} lacks"
        raise ValueError(f"{asker} has {ids_}: {some_of(absent)}{advice}")
    if repeated := [key for key in wanted if places[key] is None]:
        raise ValueError(f"{holder} has more than one entry for {some_of(repeated)}")
    return [places[key] or 0 for key in wanted]
