"""The arguments ``missing``, ``splines`` and ``interactions``, and the features that they add."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .. import _core
from .._base.calling import call
from .._base.groups import Groups
from .._base.text import some_of
from .._base.types import Expansion, ExpansionOptions
from .._base.warnings import warn
from .categories import MISSING_LEVEL
from .data import Data
from .features import Features
from .names import made_distinct
from .terms import Additions

Pair = tuple[range, range]


def expand(data: Data, given: Mapping[str, Any], missing: str, progress: bool | None) -> Data:
    """The data with the features that these keywords of `fit` ask for."""
    splines, interactions = given["splines"], given["interactions"]
    if missing == "error" and splines is None and interactions is None:
        return data
    plain = data.labels.features
    columns = _Columns(plain, data.x.shape[1])
    is_auto = _is_word(splines, "auto")
    curved = [] if is_auto else columns.curved(splines)
    pairs = columns.pairs(interactions)
    ends = [[first.start, first.stop, second.start, second.stop] for first, second in pairs]
    options = ExpansionOptions(missing, curved, is_auto, np.array(ends, np.uintp).reshape(-1, 4))
    found, empty = call(_core.find_expansion, data, options, names=plain.names, progress=progress)
    features = _with_additions(plain, Additions(Expansion(missing, *found)), data.x.shape[1])

    levels = plain.coding.levels.items() if plain.coding else ()
    if names := [
        *map(plain.name, empty),
        *(name for name, seen in levels if seen == (MISSING_LEVEL,)),
    ]:
        warn(f"X has no value at all in {some_of(names)}. Such a column cannot be selected.")
    is_listed = not (interactions is None or _is_one(interactions))
    _warn_of_omissions(features, curved, pairs if is_listed else [])
    labels = replace(data.labels, features=features)
    return replace(data, x=features.expanded(data.x), labels=labels)


def _is_one(value: Any) -> bool:
    is_scalar = isinstance(value, str) or not isinstance(value, Iterable)
    return is_scalar or getattr(value, "ndim", 1) == 0


def _is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


class _Columns:
    """The caller's columns, each as its run of features."""

    def __init__(self, features: Features, n_features: int) -> None:
        self.features = features
        self.n_features = n_features
        # Variants have no curve and no interaction, so that a score stays a sum over them.
        self.width = features.n_covariates if features.variants else n_features

    def find(self, key: Any, argument: str) -> range:
        run = self.features.find(key, self.n_features, argument)
        if run.stop > self.width:
            raise ValueError(f"{argument} names the variant {key!r}, but takes only covariates")
        return run

    def curved(self, splines: Any) -> list[int]:
        if splines is None:
            return []
        columns = []
        for key in [splines] if _is_one(splines) else splines:
            run = self.find(key, "splines")
            if not run or self.features.column_of(run.start).kind != "linear":
                raise ValueError(f"splines names {key!r}, which is no single column of numbers")
            columns.append(run.start)
        return sorted(set(columns))

    def pairs(self, interactions: Any) -> list[Pair]:
        if interactions is None:
            return []
        if _is_word(interactions, "all"):
            runs = self._all()
            _require_few(len(runs) * (len(runs) - 1) // 2, f'"all" of {len(runs)} columns')
            return [*combinations(runs, 2)]
        if _is_one(interactions):
            first = self._whole(interactions)
            others = [run for run in self._all() if run != first]
            _require_few(len(others), repr(interactions))
            return [(first, other) for other in others if first]
        listed = [*interactions]
        if isinstance(interactions, tuple) and len(listed) == 2 and all(map(_is_one, listed)):
            listed = [interactions]
        distinct = {frozenset(pair): pair for pair in map(self._pair, reversed(listed))}
        return [pair for pair in reversed(distinct.values()) if all(pair)]

    def _all(self) -> list[range]:
        if self.features.variants and not self.width:
            raise ValueError("interactions is for a PLINK set's covariates, and this one has none")
        runs = []
        start = 0
        while start < self.width:
            runs.append(range(start, self.features.column_of(start).features[-1] + 1))
            start = runs[-1].stop
        return runs

    def _whole(self, key: Any) -> range:
        run = self.find(key, "interactions")
        if run and len(column := self.features.column_of(run.start).features) != len(run):
            whole = self.features.column_of(column[0]).key
            raise ValueError(f"interactions names {key!r}, which is only a part of {whole!r}")
        return run

    def _pair(self, pair: Any) -> Pair:
        keys = [] if _is_one(pair) else [*pair]
        if len(keys) != 2:
            raise ValueError(
                'interactions must be a list of pairs, such as [("arm", "stage")], one name or '
                f'"all"; but it holds {pair!r}'
            )
        first, second = map(self._whole, keys)
        if first and first == second:
            raise ValueError(
                f"interactions pairs {keys[0]!r} with itself; splines gives it a curve"
            )
        return first, second


def _require_few(count: int, asked: str) -> None:
    if count > _core.most_pairs():
        raise ValueError(
            f"interactions={asked} makes {count:,} pairs, and the limit is {_core.most_pairs():,}. "
            "List the pairs, or select among the columns first"
        )


def _with_additions(plain: Features, additions: Additions, n_columns: int) -> Features:
    start = additions.features.start
    features = replace(plain, additions=additions)
    if plain.names is not None:
        # The caller's own names come first, so that it is an added one which gives way.
        names = made_distinct([*plain.names, *additions.names(plain.name)])
        features = replace(
            features, names=names[:start] + names[n_columns:] + names[start:n_columns]
        )
    if not (plain.groups or additions.derived):
        return features

    given = plain.groups.of(range(n_columns)) if plain.groups else map(plain.name, range(n_columns))
    labels = [*given]
    taken = set(labels)
    indicators = additions.features[: len(additions.expansion.indicated)]
    parts = [(features.name(j), 1) for j in indicators]
    parts += [(plain.title_of(term), len(term.features)) for term in additions.derived]
    added = []
    for label, width in parts:
        while label in taken:
            label = f"{label} (added)"
        taken.add(label)
        added += [label] * width
    return replace(features, groups=Groups.of_labels(labels[:start] + added + labels[start:]))


def _warn_of_omissions(features: Features, curved: list[int], pairs: list[Pair]) -> None:
    """Of what was asked for by name, and has no feature."""
    made = {term.parents for term in features.derived}
    if linear := [features.name(j) for j in curved if (range(j, j + 1),) not in made]:
        warn(
            f"splines names {some_of(linear)}, but a curve needs three distinct knots among the "
            "quantiles 0.05, 0.35, 0.65 and 0.95, and three values. Such a column stays linear."
        )
    if empty := [pair for pair in pairs if pair not in made]:
        keys = [tuple(features.column_of(run.start).key for run in pair) for pair in empty]
        warn(
            f"interactions names {some_of(keys)}, whose products add nothing to the two columns, "
            "as when one is constant or decides the other. Such a pair is left out."
        )
