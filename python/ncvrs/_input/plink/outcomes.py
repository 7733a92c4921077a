"""An outcome for the samples of a PLINK set, with PLINK's codes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.text import did_you_mean, some_of
from ..._base.types import Floats
from ..._base.warnings import warn
from ..arrays import as_array, as_column, find_missing, require_per_row
from ..frames import as_frame
from ..labels import is_columns
from ..missing_codes import MISSING_CODE
from .ids import Join, join
from .listings import PEDIGREE, read_samples
from .samples import locate, locate_columns
from .tables import NUMBER, Table, gaps_among, read_table

# With a greater share of zeros, an outcome of 0, 1 and 2 may well have three classes.
MOST_ZEROS = 0.3


@dataclass(frozen=True, eq=False)
class Outcome:
    """One column, with an entry for each sample."""

    name: str | None
    values: NDArray[Any]
    # For each reason why a sample may have no value, those to which it applies.
    gaps: dict[str, NDArray[np.bool_]]

    @property
    def is_present(self) -> NDArray[np.bool_]:
        return np.asarray(~np.logical_or.reduce([*self.gaps.values()]))


@dataclass(frozen=True, eq=False)
class Given:
    """One column as it came, with each sample's row in it."""

    name: str | None
    values: NDArray[Any]
    origin: str
    rows: NDArray[np.intp]


def read_outcomes(
    source: Any, column: Any, listing: Table, samples: NDArray[np.uintp], p: int
) -> list[Outcome]:
    """`listing` is the set's sample file, `samples` are rows of it, and `p` counts the features."""
    if source is None or isinstance(source, str | os.PathLike):
        given = _from_file(source, column, listing, samples)
    else:
        given = _from_object(source, column, listing, samples, p)
    return [_decoded(outcome, may_be_cases=len(given) == 1) for outcome in given]


def _from_file(source: Any, column: Any, listing: Table, samples: NDArray[np.uintp]) -> list[Given]:
    is_listing = source is None or Path(source).suffix in (".fam", ".psam")
    if source is None:
        table = listing
        origin = listing.path.name
    else:
        table = (
            read_samples(Path(source).expanduser()) if is_listing else read_table(source, "PHENO")
        )
        origin = os.fspath(source)
    phenotypes = [name for name in table.columns if not (is_listing and name in PEDIGREE)]
    names = _chosen(column, phenotypes, str(table.path), [*table.columns])
    columns = [table.read(name).values for name in names]
    rows = samples.astype(np.intp)
    if source is not None:
        rows = _rows(join(listing.ids[samples], table.ids, origin), listing)
    return [Given(name, values, origin, rows) for name, values in zip(names, columns, strict=True)]


def _from_object(
    source: Any, column: Any, listing: Table, samples: NDArray[np.uintp], p: int
) -> list[Given]:
    ids = listing.ids[samples]
    given = []
    if is_columns(source):
        located = locate_columns(source, "source", ids)
    else:
        located = [locate(source, "source", ids)]
    for part, found in located:
        names: list[Any]
        if frame := as_frame(part, "source"):
            names = _chosen(column, [*frame.names], "source", [*frame.names])
            columns = [*map(frame.column, names)]
        elif column is not None:
            raise ValueError("column must be left out, because source is no file and no frame")
        else:
            array = as_array(part, "source")
            name = getattr(part, "name", None)
            columns = [*array.T] if array.ndim == 2 else [as_column(array, "source")]
            names = [name if isinstance(name, str) and name else None] * len(columns)
        if found is None:
            require_per_row(columns[0], "source", (len(samples), p))
        rows = np.arange(len(samples)) if found is None else _rows(found, listing)
        given += [
            Given(name, values, "source", rows) for name, values in zip(names, columns, strict=True)
        ]
    return given


def _rows(found: Join, listing: Table) -> NDArray[np.intp]:
    found.require_any()
    found.warn_of_leftovers(listing.ids)
    return found.rows


def _chosen(column: Any, phenotypes: list[str], holder: str, names: list[str]) -> list[str]:
    if column is None and len(phenotypes) != 1:
        which = f"the columns {some_of(phenotypes)}, so column must name one"
        raise ValueError(f"{holder} has {which if phenotypes else 'no phenotype'}")
    if column is None:
        return phenotypes
    wanted = [*column] if isinstance(column, list | tuple) and column else [column]
    for name in wanted:
        if name not in names:
            known = f"it has {some_of(names)}{did_you_mean(name, names)}"
            raise ValueError(f"{holder} has no column {name!r}; {known}")
    return wanted


def _decoded(given: Given, may_be_cases: bool) -> Outcome:
    place = given.origin
    if given.name is not None:
        place = f"column {given.name[:40]!r} of {given.origin}"
    values, is_present = _numbers_or_labels(given.values, place)
    gaps = {
        f"no row in {given.origin}": given.rows < 0,
        f"no value in {place}": ~is_present[given.rows],
    }
    if may_be_cases and values.dtype.kind == "f" and _are_cases(values[is_present]):
        gaps[f"0 in {place}, which beside 1 and 2 means missing"] = values[given.rows] == 0
        values = values - 1
    return Outcome(given.name, values[given.rows], gaps)


def _numbers_or_labels(values: NDArray[Any], place: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Numbers, even if they came as text, or else labels; and which are present."""
    is_present = ~find_missing(values, and_infinite=False)
    if values.dtype.kind in "OU":
        texts = np.array([str(value).strip() for value in values], object)
        distinct = set(texts[is_present].tolist())
        gaps = gaps_among(distinct, place) | {str(MISSING_CODE)}
        is_present &= [text not in gaps for text in texts]
        if not all(NUMBER.fullmatch(text) and "," not in text for text in distinct - gaps):
            return values, is_present
    elif values.dtype.kind not in "iuf":
        return values, is_present
    numbers = np.full(len(values), np.nan)
    numbers[is_present] = values[is_present].astype(float)
    return numbers, is_present & (numbers != MISSING_CODE)


def _are_cases(y: Floats) -> bool:
    """Among only 0, 1 and 2, a case is 2, a control is 1, and 0 is missing."""
    if 2 not in (found := {*np.unique(y).tolist()}) or not found <= {0, 1, 2}:
        return False
    if (share := np.mean(y == 0)) > MOST_ZEROS:
        warn(
            "The outcome has only 0, 1 and 2, so it is read as PLINK's missing, control and case, "
            f"and {share:.0%} of it is missing. If it has three classes, give them other labels."
        )
    return True
