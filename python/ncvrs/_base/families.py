"""The families, as the crate describes them. The package asks what one is like, never which."""

from __future__ import annotations

from typing import ClassVar

from .. import _core

FAMILIES = {family.name: family for family in _core.families()}
# What a caller writes for each. One that another becomes with strata goes by that one's name.
KEYWORDS = {name: name for name in FAMILIES} | {
    family.with_strata: name for name, family in FAMILIES.items() if family.with_strata != name
}


class Parametrised:
    """A caller's family, with its parameter as its one field."""

    name: ClassVar[str]
