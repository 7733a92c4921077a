"""What the features of a fit stand for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

from .._base.groups import Groups
from .._base.text import did_you_mean, name_of
from .._base.types import Expanded, Matrix, Names, Titles
from .categories import MISSING_LEVEL
from .coding import Coding
from .formulas import FormulaTerm
from .names import joined
from .plink.variants import Variants
from .terms import Additions, Derived, Key, Term


@dataclass(frozen=True, eq=False)
class Features:
    """The caller's columns, with a category as its indicators; and any that an expansion adds."""

    names: Names | None = None
    variants: Variants | None = None
    # Of the frame or the covariates, if they had categories.
    coding: Coding | None = None
    groups: Groups | None = None
    additions: Additions | None = None
    # Of a model matrix.
    formula: tuple[FormulaTerm, ...] = ()

    @property
    def n_covariates(self) -> int:
        """How many features come before the variants."""
        return len(self.names or ()) - len(self.variants.means) if self.variants else 0

    @property
    def missing(self) -> str:
        return self.additions.expansion.missing if self.additions else "error"

    @property
    def added(self) -> range:
        return self.additions.features if self.additions else range(0)

    @property
    def derived(self) -> list[Derived]:
        return self.additions.derived if self.additions else []

    @cached_property
    def plain(self) -> Features:
        """Without the added ones."""
        start, stop = self.added.start, self.added.stop
        names, groups = self.names, self.groups
        if groups and self.added:
            labels = groups.of(range(len(groups.numbers)))
            groups = Groups.of_labels(labels[:start] + labels[stop:])
        names = names and names[:start] + names[stop:]
        return replace(self, names=names, groups=groups, additions=None)

    @cached_property
    def titles(self) -> Titles | None:
        """None if all go by their numbers."""
        if self.names or not (self.additions and self.added):
            return self.names
        return (*range(self.added.start), *self.additions.names(int))

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The features of each column of a frame with categories, or of each term of a formula."""
        if self.formula:
            return {term.name: slice(term.start, term.stop) for term in self.formula}
        return self.coding.ranges() if self.coding else {}

    def name(self, feature: int) -> Key:
        return name_of(self.titles, feature)

    def expanded(self, x: Matrix) -> Matrix:
        """The features of a matrix that has the plain ones."""
        if self.additions is None:
            return x
        return Expanded((x.shape[0], x.shape[1] + len(self.added)), x, self.additions.expansion)

    def filled_columns(self) -> list[Key]:
        """Those whose gaps were filled in the fit, or became a level."""
        if self.additions is None or self.missing != "impute":
            return []
        levels = self.coding.levels if self.coding else {}
        categories = [name for name, found in levels.items() if MISSING_LEVEL in found]
        return [*map(self.name, self.additions.expansion.indicated.tolist()), *categories]

    def find(self, key: Any, n_features: int, argument: str) -> range:
        """The features that a name or a number stands for. A category has its indicators."""
        place = self._places.get(str(joined(key)), key)
        if isinstance(place, slice):
            return range(n_features)[place]
        if (
            isinstance(place, Integral)
            and not isinstance(place, bool)
            and 0 <= int(place) < n_features
        ):
            return range(int(place), int(place) + 1)
        known = f"the features are the column numbers 0 to {n_features - 1}"
        if self.names:
            known = f"no feature has that name{did_you_mean(key, self._places)}"
        raise ValueError(f"{argument} names {key!r}, but {known}")

    def column_of(self, feature: int) -> Term:
        """The column that a feature belongs to, without any curve. It must not be a derived one."""
        return self._wide_columns.get(feature) or Term(self.name(feature), "linear", (feature,))

    def title_of(self, derived: Derived) -> str:
        keys = [self.column_of(run.start).key for run in derived.parents]
        return f"{keys[0]} (curve)" if derived.knots else ":".join(map(str, keys))

    def terms(self, support: Iterable[int]) -> list[Term]:
        """Those of a model. The columns of its curves and interactions are among them."""
        support = [*support]
        derived = self.additions.among(support) if self.additions else []
        plain = set(support).difference(*(term.features for term in derived))
        plain.update(run.start for term in derived for run in term.parents)
        columns = {term.features[0]: term for term in map(self.column_of, sorted(plain))}
        interactions = []
        for term in derived:
            first, *others = (columns[run.start] for run in term.parents)
            if others:
                pair: Any = first.key, others[0].key
                interactions.append(Term(pair, "interaction", tuple(term.features)))
            else:
                features = (*first.features, *term.features)
                columns[features[0]] = Term(first.key, "curved", features)
        return [*columns.values(), *interactions]

    @cached_property
    def _wide_columns(self) -> dict[int, Term]:
        """By feature: the categories, or the terms of a formula."""
        kinds = dict.fromkeys(self.coding.levels, "category") if self.coding else {}
        kinds |= {term.name: term.kind for term in self.formula}
        spans = {name: range(self.spans[name].start, self.spans[name].stop) for name in kinds}
        terms = (Term(name, kind, tuple(spans[name])) for name, kind in kinds.items())
        return {j: term for term in terms for j in term.features}

    @cached_property
    def _places(self) -> dict[str, Any]:
        names = enumerate(self.titles or ())
        return {name: j for j, name in names if isinstance(name, str)} | self.spans
