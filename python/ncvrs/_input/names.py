"""The names of features."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._base.types import Names


def read_names(names_in_x: Names | None, given: Any, count: int) -> Names | None:
    """The names that the caller gave, or else those that X has."""
    if given is None:
        return names_in_x
    if names_in_x is not None:
        raise ValueError("feature_names must be left out, because X names its own columns")
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"feature_names must be a sequence of strings, not {given!r}")
    names = list(given)
    if len(names) != count:
        raise ValueError(f"feature_names has {len(names)} names, but X has {count} columns")
    return made_distinct(names)


def joined(label: Any) -> Any:
    """One name for a column that has several levels of them."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else label


def made_distinct(given: list[Any]) -> Names:
    """A name's second use becomes `name.1`, and so on, unless that is taken."""
    names = [str(name) for name in given]
    if len(taken := set(names)) == len(names):
        return tuple(names)
    repeats = dict.fromkeys(names, -1)
    for j, name in enumerate(names):
        repeats[name] += 1
        if repeats[name]:
            while f"{name}.{repeats[name]}" in taken:
                repeats[name] += 1
            names[j] = f"{name}.{repeats[name]}"
            taken.add(names[j])
    return tuple(names)
