"""The option `family`: a name, or an object of `ncvrs.families`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .. import _core
from .._base.families import FAMILIES, KEYWORDS, Parametrised
from .options import as_choice, as_count, as_number

NAMES = tuple(dict.fromkeys(KEYWORDS.values()))


@dataclass(frozen=True)
class ChosenFamily:
    description: _core.Family
    # None if it has none, or the crate is to choose it.
    parameter: float | None = None
    # The status that stands for the event, if y has several.
    cause: int = 1


def family_name(value: Any, choices: Sequence[str] = NAMES) -> str:
    if isinstance(value, type) and issubclass(value, Parametrised):
        raise TypeError(f"family must be an instance, such as {value.__name__}(), not the class")
    return as_choice(value.name if isinstance(value, Parametrised) else value, "family", choices)


def read_family(value: Any, has_strata: bool) -> ChosenFamily:
    description = FAMILIES[family_name(value)]
    if has_strata:
        description = FAMILIES[description.with_strata]
    if not isinstance(value, Parametrised):
        return ChosenFamily(description)
    ((name, given),) = vars(value).items()
    if description.parameter:
        return ChosenFamily(description, None if given is None else as_number(given, name))
    if not as_count(given, name):
        raise ValueError(f"{name} must be at least 1, since a status of 0 means censored")
    return ChosenFamily(description, cause=int(given))
