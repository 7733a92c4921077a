"""The covariates of a PLINK set, which some samples may lack."""

from __future__ import annotations

import copy
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import counted, some_of
from ..._base.types import Floats, Names
from ..arrays import as_dense, as_numbers, find_missing, require_per_row, require_present
from ..categories import find_levels, level_numbers
from ..frames import Coding, as_frame
from ..missing_codes import warn_of_minus_nine
from .samples import locate, rows_of, take_rows
from .tables import read_table


@dataclass(frozen=True, eq=False)
class Covariates:
    # A frame, an array, or a file's columns by name.
    source: Any
    # Each sample's row there, or -1 if it has none or that has a gap.
    rows: NDArray[np.intp]
    # Why the first such sample has none.
    gap: str
    coding: Coding
    names: Names

    @property
    def is_complete(self) -> NDArray[np.bool_]:
        return self.rows >= 0

    def subset(self, rows: Any) -> Covariates:
        """With the same features."""
        return replace(self, rows=self.rows[rows])

    def recoded(self) -> Covariates:
        """With the levels that its complete samples have."""
        source = self._taken(self.rows[self.is_complete])
        frame = as_frame(source, "covariates")
        if isinstance(source, dict):
            found = {
                name: find_levels(own, f"covariates column {name!r}", False, None)
                for name, own in source.items()
                if own.dtype == object
            }
            coding = Coding(tuple(source), {name: own for name, own in found.items() if own})
        elif not (frame and ((coding := frame.coding()).levels or not frame.is_numbered)):
            coding = Coding(tuple(f"covariate{j}" for j in range(source.shape[1])), {})
        return replace(self, coding=coding, names=coding.feature_names())

    def values(self, names: Names, coding: Coding | None, ids: Names) -> Floats:
        """The features of a fit, in whose `coding` any categories are."""
        if not names:
            return np.empty((len(self.rows), 0))
        known = self.coding.columns if coding else self.names
        for name in coding.columns if coding else names:
            if name not in known:
                raise ValueError(f"X has no covariate {name!r}, which the model was fitted with")
        if len(absent := np.flatnonzero(~self.is_complete)):
            raise ValueError(
                f"covariates are missing for {counted(len(absent), 'sample')}: "
                f"{some_of([ids[k] for k in absent[:6]])} ({self.gap}); leave them out, as "
                "with_outcome does"
            )
        values = self.encode(self.rows, coding or self.coding)
        return values if coding else values[:, [self.names.index(name) for name in names]]

    def encode(self, rows: NDArray[np.intp], coding: Coding) -> Floats:
        source = self._taken(rows)
        if isinstance(source, dict):
            return np.column_stack([_encode(source[name], name, coding) for name in coding.columns])
        if (frame := as_frame(source, "covariates")) is not None:
            is_unnamed = frame.is_numbered and not coding.levels
            source = frame.encode(Coding(frame.names, {}) if is_unnamed else coding)
        return as_numbers(source, "covariates", np.float64)

    def _taken(self, rows: NDArray[np.intp]) -> Any:
        if isinstance(self.source, dict):
            return {name: own[rows] for name, own in self.source.items()}
        return take_rows(self.source, rows)


def _encode(values: NDArray[Any], name: str, coding: Coding) -> Floats:
    place = f"covariates column {name!r}"
    if (levels := coding.levels.get(name)) is None:
        return as_numbers(values, place, np.float64)[:, None]
    return np.equal.outer(level_numbers(values, place, levels), range(1, len(levels))).astype(float)


def read_covariates(given: Any, samples: NDArray[Any], n_variants: int) -> Covariates:
    """`samples` has their families and individuals."""
    if isinstance(given, str | os.PathLike):
        table = read_table(given, "COVAR")
        source: Any = {name: table.values(name) for name in table.columns}
        columns, places = source, rows_of(samples, table.ids.tolist(), str(table.path))
    else:
        source, places = _read_object(given, samples, n_variants)
        frame = as_frame(source, "covariates")
        columns = {own: frame.column(own) for own in frame.names} if frame else {}
        columns = columns if frame else {f"covariate{j}": own for j, own in enumerate(source.T)}
    rows, gap = places.copy(), "they have no row" * bool((places < 0).any())
    for name, column in columns.items():
        is_missing = find_missing(column, and_infinite=False)[places] & (places >= 0)
        rows[is_missing], gap = -1, gap or f"in column {name[:40]!r}" * bool(is_missing.any())
    if not (rows >= 0).any():
        raise ValueError(f"covariates are missing for every sample ({gap})")
    covariates = Covariates(source, rows, gap, Coding((), {}), ()).recoded()
    values = covariates.encode(rows[rows >= 0], covariates.coding)
    for name, column in zip(covariates.names, values.T, strict=True):
        require_present(column, f"covariates column {name!r}")
        warn_of_minus_nine(column, f"covariates column {name!r}", is_from_plink=True)
    return covariates


def _read_object(given: Any, samples: NDArray[Any], p: int) -> tuple[Any, NDArray[np.intp]]:
    """A copy as a frame or an array, and each sample's row there."""
    given = np.empty((len(samples), 0)) if given is None else given
    given, places = locate(given, "covariates", samples)
    if np.ndim(given) == 1:
        is_series = getattr(given, "name", None) and hasattr(given, "to_frame")
        given = given.to_frame() if is_series else np.reshape(given, (-1, 1))
    source = copy.deepcopy(
        given if as_frame(given, "covariates") else as_dense(given, "covariates")
    )
    if places is None:
        require_per_row(np.empty(source.shape, bool), "covariates", (len(samples), p))
    return source, np.arange(len(samples)) if places is None else places
