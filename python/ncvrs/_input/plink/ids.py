"""Samples' IDs: matching those of a table to a set's, and finding why some do not match."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import counted, some_of
from ..._base.warnings import warn

# PLINK's names for the IDs of a family, an individual, and the source of an individual's sample.
ROLES = ("FID", "IID", "SID")
# Its code for an ID that is not known.
UNKNOWN = "0"

Key = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Ids:
    """Some samples' IDs as text, by role. A role that their table lacks is left out."""

    by_role: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.by_role.values())))

    def __getitem__(self, rows: Any) -> Ids:
        return Ids({role: ids[rows] for role, ids in self.by_role.items()})

    @property
    def families(self) -> NDArray[Any]:
        return self.of("FID")

    @property
    def individuals(self) -> NDArray[Any]:
        return self.of("IID")

    def of(self, role: str) -> NDArray[Any]:
        return self.by_role[role] if role in self.by_role else np.full(len(self), UNKNOWN, object)

    def known_roles(self) -> list[str]:
        """As in PLINK, a family or a source of 0 throughout stands for none."""
        present = (role for role in ROLES if role in self.by_role)
        return [role for role in present if role == "IID" or (self.of(role) != UNKNOWN).any()]

    def keys(self, roles: Sequence[str] = ROLES) -> list[Key]:
        return [*zip(*(self.of(role).tolist() for role in roles), strict=True)]

    def columns(self) -> dict[str, list[str]]:
        """For a data frame."""
        roles = ROLES if "SID" in self.by_role else ROLES[:2]
        return {role: self.of(role).tolist() for role in roles}


def id_role(name: Any) -> str | None:
    """Which of PLINK's columns of IDs this is, if any. People use "sid" for much else."""
    role = str(name).removeprefix("#").upper()
    return role if role in ("FID", "IID") or name == "SID" else None


@dataclass(frozen=True, eq=False)
class Join:
    """A table's rows beside the samples of a set."""

    samples: Ids
    table: Ids
    # What the caller knows the table as.
    name: str
    # The IDs that both have.
    roles: list[str]
    # Each sample's row in the table, or -1.
    rows: NDArray[np.intp]

    def require_any(self) -> None:
        if (self.rows < 0).all():
            wanted, keys = (_shown(ids, self.roles) for ids in (self.samples, self.table))
            cause = likely_cause(self.samples, self.table, self.roles)
            raise ValueError(
                f"the .fam file has {counted(len(self.samples), 'ID')} that {self.name} lacks: "
                f"{wanted}. It has none of them, but {keys}. "
                f"{cause or 'An array would go by position.'}"
            )

    def require_all(self) -> None:
        self.require_any()
        if len(absent := self.samples[self.rows < 0]):
            cause = likely_cause(absent, self.strangers(self.samples), self.roles)
            advice = (
                "Leave them out with samples= or with_outcome, or pass "
                f"{self.name}.to_numpy() to go by position."
            )
            raise ValueError(
                f"the .fam file has {counted(len(absent), 'ID')} that {self.name} lacks: "
                f"{some_of(absent.individuals)}. {cause or advice}"
            )

    def warn_of_leftovers(self, everyone: Ids) -> None:
        """A table may well have more people than a set, or fewer. Both at once suggests a fault.

        `everyone` is all of the set's sample file.
        """
        absent = self.samples[self.rows < 0]
        if len(absent) and len(strangers := self.strangers(everyone)):
            cause = likely_cause(absent, strangers, self.roles)
            warn(
                f"{self.name} has no row for {len(absent)} of the set's {len(self.samples)} "
                f"samples ({_shown(absent, self.roles)}), and has {counted(len(strangers), 'ID')} "
                f"that the set lacks ({_shown(strangers, self.roles)}). "
                f"{cause or 'If these are the same people, spell their IDs alike.'}"
            )

    def strangers(self, everyone: Ids) -> Ids:
        """The table's rows that are of none of these samples."""
        known = set(everyone.keys(self.roles))
        return self.table[np.array([key not in known for key in self.table.keys(self.roles)], bool)]


def shared_roles(samples: Ids, table: Ids) -> list[str]:
    return [role for role in samples.known_roles() if role in table.known_roles()]


def join(samples: Ids, table: Ids, name: str) -> Join:
    roles = shared_roles(samples, table)
    _require_told_apart(samples, roles, name)
    wanted = samples.keys(roles)
    keys = table.keys(roles)
    places = {key: k for k, key in enumerate(keys)}
    counts = Counter(keys)
    if repeated := [_plain(key) for key in wanted if counts[key] > 1]:
        raise ValueError(f"{name} has more than one entry for {some_of(repeated)}")
    return Join(samples, table, name, roles, np.array([places.get(k, -1) for k in wanted], np.intp))


def repeated_key(samples: Ids, roles: Sequence[str]) -> Key | None:
    """One that these roles give to different samples. The same sample may be there twice."""
    owners: dict[Key, Key] = {}
    for key, whole in zip(samples.keys(roles), samples.keys(), strict=True):
        if owners.setdefault(key, whole) != whole:
            return key
    return None


def _require_told_apart(samples: Ids, roles: list[str], name: str) -> None:
    if roles == samples.known_roles():
        return
    if not roles:
        raise ValueError(
            f"{name} has only family IDs, and it or the set has 0 for all of them; give it the "
            "individuals' IDs, in a column IID"
        )
    if (key := repeated_key(samples, roles)) is None:
        return
    if "IID" not in roles:
        raise ValueError(
            f"{name} has only family IDs, but the family {key[0]!r} has several samples; give it "
            "the individuals' IDs too, in a column IID"
        )
    if repeated_key(samples, [*roles, "SID"]) is not None:
        raise ValueError(f"the sample ID {key[0]!r} repeats, so index {name} by (FID, IID)")
    warn(
        f"The set has several samples of {_plain(key)!r}, which only their SID tells apart. {name} "
        "has no SID, so all samples of one individual get the same row."
    )


def _without_zeros(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def _folded(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split()).casefold()


def _as_number(text: str) -> str:
    """With the digits that a spreadsheet keeps of a long one."""
    try:
        number = float(text)
    except ValueError:
        return text
    return f"{number:.5e}" if abs(number) >= 1e11 else repr(number)


# Ways in which programs respell IDs. Each has a function that undoes it, and what to tell the user.
RESPELLINGS: tuple[tuple[Callable[[str], str], str], ...] = (
    (_without_zeros, "some IDs have lost their leading zeros{}; read and save them as text"),
    (_folded, "IDs differ in letter case, spaces or Unicode form{}; spell them alike"),
    (_as_number, "IDs were rewritten as numbers{}; read and save them as text"),
    (lambda text: re.sub(r"[\W_]", "", text), "IDs differ in punctuation{}; spell them alike"),
    (
        lambda text: re.sub(r"^\D+", "", text) or text,
        "IDs differ in a prefix{}; spell them alike",
    ),
)


def likely_cause(samples: Ids, table: Ids, roles: list[str]) -> str | None:
    """For samples and rows that found no partner: the fault that would pair up the most of them."""
    ours = samples.keys(roles)
    theirs = table.keys(roles)

    def joined(ids: Ids) -> list[Any]:
        return ["_".join(key) for key in ids.keys(ROLES[:2])]

    def respelt(keys: list[Key], respell: Callable[[str], str]) -> list[Any]:
        return [tuple(map(respell, key)) for key in keys]

    trials: list[tuple[Any, Any, str]] = []
    for role, noun in (("FID", "family"), ("SID", "source")):
        others = [other for other in roles if other != role]
        if role in roles and others and repeated_key(samples, others) is None:
            cause = f"the {noun} IDs differ{{}}; leave the table's column {role} out, or correct it"
            trials.append((samples.keys(others), table.keys(others), cause))
    trials += [(respelt(ours, undo), respelt(theirs, undo), cause) for undo, cause in RESPELLINGS]
    is_joined = "one of them joins FID and IID into one ID{}; spell them alike"
    trials += [
        (joined(samples), table.individuals, is_joined),
        (samples.individuals, joined(table), is_joined),
        (samples.families, table.individuals, "the table's IID is the set's FID{}; rename it"),
    ]
    most = 0
    best = None
    for first, second, cause in trials:
        partners = {key: k for k, key in enumerate(second)}
        pairs = [(k, partners[key]) for k, key in enumerate(first) if key in partners]
        if len(pairs) > most:
            ours_at, theirs_at = pairs[0]
            example = f"{_plain(ours[ours_at])!r} and {_plain(theirs[theirs_at])!r}"
            most = len(pairs)
            best = cause.format(f", as in {example}")
    return best and f"The likely cause, for {counted(most, 'sample')}, is that {best}."


def _plain(key: Key) -> Any:
    return key[0] if len(key) == 1 else key


def _shown(ids: Ids, roles: list[str]) -> str:
    return some_of([*map(_plain, ids[:6].keys(roles))])
