"""The families, as the crate describes them. The package asks what one is like, never which."""

from __future__ import annotations

from .. import _core

FAMILIES = {family.name: family for family in _core.families()}
