"""The covariates of a PLINK set, which some samples may lack."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import counted, did_you_mean, some_of
from ..._base.types import Floats, Names
from ..arrays import as_array, as_dense, find_missing, gap_error, require_per_row
from ..coding import Coding, find_coding, place_of
from ..columns import Column, as_series, read_column
from ..frames import as_frame
from ..labels import as_text
from ..missing_codes import warn_of_minus_nine
from ..names import joined
from .ids import Ids, Join, join
from .samples import locate
from .tables import read_table

# In fewer rows, a covariate may equal the outcome by chance.
FEW_ROWS = 20


@dataclass(frozen=True, eq=False)
class Covariate:
    """With an entry for each sample."""

    column: Column
    # The file or the argument that it came from.
    origin: str
    has_row: NDArray[np.bool_]
    has_value: NDArray[np.bool_]

    def subset(self, rows: Any) -> Covariate:
        column = self.column.take(rows)
        return Covariate(column, self.origin, self.has_row[rows], self.has_value[rows])

    def with_gaps(self) -> Column:
        """Its values, with a gap for each sample that has no row."""
        values = self.column.values
        if not self.has_value.all():
            is_number = values.dtype.kind in "biuf" and not self.column.is_category
            filled: Any = values.astype(np.float64 if is_number else object)
            filled[~self.has_value] = np.nan if is_number else None
            values = filled
        return replace(self.column, values=values)

    def equals(self, values: NDArray[Any], is_present: NDArray[np.bool_]) -> bool:
        """Wherever both have a value. Numbers may differ by a constant, as 1/2 and 0/1 do."""
        both = self.has_value & is_present
        first = self.column.values[both]
        second = values[both]
        if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
            with np.errstate(all="ignore"):
                return len(np.unique(first.astype(float) - second)) == 1
        return bool(both.any()) and all(
            as_text(a) == as_text(b) for a, b in zip(first, second, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    by_name: dict[str, Covariate]
    n_samples: int
    coding: Coding
    # Of the features.
    names: Names
    allows_gaps: bool = False

    @classmethod
    def of(cls, by_name: dict[str, Covariate], n_samples: int) -> Covariates:
        """With the levels that its complete samples have."""
        uncoded = cls(by_name, n_samples, Coding((), {}), ())
        rows = np.flatnonzero(uncoded.is_complete)
        return uncoded._with_levels_of(rows)

    def allowing_gaps(self, stand_ins: NDArray[np.intp] | None, is_new: bool) -> Covariates:
        """As a `Frame` with those two fields is. For a new fit, they have all samples' levels."""
        covariates = replace(
            self if stand_ins is None else self.subset(stand_ins), allows_gaps=True
        )
        return covariates._with_levels_of(np.arange(self.n_samples)) if is_new else covariates

    def _with_levels_of(self, rows: NDArray[np.intp]) -> Covariates:
        candidates = (
            (name, covariate.with_gaps().take(rows))
            for name, covariate in self.by_name.items()
            if covariate.column.is_category or covariate.column.values.dtype.kind in "OU"
        )
        coding = find_coding(tuple(self.by_name), candidates, "covariates", None, self.allows_gaps)
        return replace(self, coding=coding, names=coding.feature_names())

    @property
    def is_complete(self) -> NDArray[np.bool_]:
        complete = np.ones(self.n_samples, bool)
        for covariate in self.by_name.values():
            complete &= covariate.has_value
        return complete

    def gaps(self, names: Iterable[str] | None = None) -> dict[str, NDArray[np.bool_]]:
        """For each reason why a sample may be incomplete, those to which it applies."""
        gaps = {}
        for name in self.by_name if names is None else names:
            covariate = self.by_name[name]
            gaps[f"no row in {covariate.origin}"] = ~covariate.has_row
            gaps[f"no value in column {name[:40]!r} of {covariate.origin}"] = ~covariate.has_value
        return {reason: applies for reason, applies in gaps.items() if applies.any()}

    def subset(self, rows: NDArray[np.intp]) -> Covariates:
        """With the same features."""
        by_name = {name: covariate.subset(rows) for name, covariate in self.by_name.items()}
        return replace(self, by_name=by_name, n_samples=len(rows))

    def copies_of(
        self, outcome: NDArray[Any], is_present: NDArray[np.bool_], name: str | None = None
    ) -> list[str]:
        """The columns that hold this outcome, which may have that `name`."""
        return [
            key
            for key, covariate in self.by_name.items()
            if (key == name or np.count_nonzero(is_present & covariate.has_value) >= FEW_ROWS)
            and covariate.equals(outcome, is_present)
        ]

    def values(self, names: Names, coding: Coding | None, ids: Names) -> Floats:
        """The features of a fit, in whose `coding` any categories are."""
        known = self.coding.columns if coding else self.names
        for name in coding.columns if coding else names:
            if name not in known:
                raise ValueError(f"X has no covariate {name!r}, which the model was fitted with")
        if coding is not None:
            return self._encode(coding, coding.columns, ids)
        places = [self.names.index(name) for name in names]
        wanted = set(names)
        ranges = self.coding.ranges().items()
        needed = [column for column, span in ranges if not wanted.isdisjoint(self.names[span])]
        return self._encode(self.coding, needed, ids)[:, places]

    def _encode(self, coding: Coding, needed: Sequence[str], ids: Names) -> Floats:
        """The features of any other column are left at zero."""
        if not self.allows_gaps and (gaps := self.gaps(needed)):
            absent = np.flatnonzero(np.logical_or.reduce([*gaps.values()]))
            raise gap_error(
                f"covariates are missing for {counted(len(absent), 'sample')}: "
                f"{some_of([ids[k] for k in absent[:6]])} ({next(iter(gaps))}); leave them out, as "
                "with_outcome does"
            )
        out = np.zeros((self.n_samples, sum(coding.widths())))
        ranges = coding.ranges()
        for name in needed:
            values = self.by_name[name].with_gaps().values
            coding.write(name, values, "covariates", out[:, ranges[name]], self.allows_gaps)
        return out


@dataclass(frozen=True, eq=False)
class Source:
    """One file, frame or array."""

    name: str
    # Only the columns that are wanted are read, so that no other can be at fault.
    readers: dict[str, Callable[[], Column]]
    # None if its rows go by position.
    join: Join | None


def read_covariates(given: Any, wanted: Any, samples: Ids, everyone: Ids, p: int) -> Covariates:
    """`everyone` is all of the set's sample file, and `p` the number of its variants."""
    if isinstance(given, list | tuple) and any(map(_is_table, given)):
        parts = {f"covariates[{k}]": part for k, part in enumerate(given)}
    else:
        parts = {} if given is None else {"covariates": given}
    sources: list[Source] = []
    for name, part in parts.items():
        n_columns = sum(len(source.readers) for source in sources)
        sources.append(_open(part, name, n_columns, samples))
    names = _chosen(wanted, [name for source in sources for name in source.readers])
    for source in sources:
        if source.join and not source.readers.keys().isdisjoint(names):
            source.join.require_any()
            source.join.warn_of_leftovers(everyone)
    by_name = {}
    for name in names:
        holders = (source for source in sources if name in source.readers)
        first, *others = (_by_sample(source, name, (len(samples), p)) for source in holders)
        for other in others:
            _require_same(name, first, other)
        by_name[name] = first
    return _checked(by_name, len(samples))


def _require_same(name: str, first: Covariate, other: Covariate) -> None:
    both = first.has_value & other.has_value
    if not np.array_equal(first.column.values[both], other.column.values[both]):
        raise ValueError(
            f"{first.origin} and {other.origin} both have a column {name!r}, with different "
            "values; rename one"
        )


def _is_table(given: Any) -> bool:
    is_named = isinstance(given, str | os.PathLike) or as_series(given) is not None
    return is_named or as_frame(given, "covariates") is not None


def _chosen(wanted: Any, names: list[str]) -> list[str]:
    if wanted is None:
        return [*dict.fromkeys(names)]
    if not names:
        raise ValueError("covariate_names must be left out, because there are no covariates")
    chosen = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else [*wanted]
    for name in chosen:
        if not isinstance(name, str):
            raise TypeError(f"covariate_names must hold the names of columns, not {name!r}")
        if name not in names:
            known = f"they have {some_of(names)}{did_you_mean(name, names)}"
            raise ValueError(f"covariate_names has {name!r}, but the covariates lack it; {known}")
    return [*dict.fromkeys(map(str, chosen))]


def _open(given: Any, name: str, first: int, samples: Ids) -> Source:
    """Columns with no names are numbered on from `first`."""
    if isinstance(given, str | os.PathLike):
        table = read_table(given, "COVAR", first)
        file = os.fspath(given)
        readers = {key: partial(table.read, key) for key in table.columns}
        return Source(file, dict(readers), join(samples, table.ids, file))
    given, found = locate(given, name, samples)
    if (series := as_series(given)) is not None:
        label = joined(series.name) if series.name else f"covariate{first}"
        return Source(name, {str(label): partial(read_column, series)}, found)
    if frame := as_frame(given, name):
        readers = {key: partial(frame.read, key) for key in frame.names}
        if frame.is_numbered and not frame.may_have_categories:
            readers = {f"covariate{first + j}": read for j, read in enumerate(readers.values())}
        return Source(name, dict(readers), found)
    array = as_array(given, name)
    columns = as_dense(array[:, None] if array.ndim == 1 else array, name).T
    numbered = {
        f"covariate{first + j}": partial(Column, column) for j, column in enumerate(columns)
    }
    return Source(name, dict(numbered), found)


def _by_sample(source: Source, name: str, shape: tuple[int, int]) -> Covariate:
    """A copy."""
    column = source.readers[name]()
    if source.join is None:
        require_per_row(column.values, source.name, shape)
    rows = source.join.rows if source.join else np.arange(shape[0])
    column = column.take(rows)
    has_value = (rows >= 0) & ~find_missing(column.values, and_infinite=False)
    return Covariate(column, source.name, rows >= 0, has_value)


def _checked(by_name: dict[str, Covariate], n_samples: int) -> Covariates:
    covariates = Covariates.of(by_name, n_samples)
    if not (is_complete := covariates.is_complete).any():
        gaps = covariates.gaps()
        commonest = max(gaps, key=lambda reason: np.count_nonzero(gaps[reason]))
        raise ValueError(f"covariates are missing for every sample ({commonest})")
    complete = covariates.subset(np.flatnonzero(is_complete))
    for name, covariate in complete.by_name.items():
        if name not in covariates.coding.levels:
            out = np.empty((complete.n_samples, 1))
            covariates.coding.write(name, covariate.column.values, "covariates", out)
            warn_of_minus_nine(out, place_of("covariates", name), is_from_plink=True)
    return covariates
