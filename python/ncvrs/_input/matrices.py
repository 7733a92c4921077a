"""X for a new fit, and X laid out as an earlier fit's was."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Matrix, Names
from .arrays import nan_for_masked, require_per_row
from .coding import Coding
from .features import Features
from .formulas import as_formula
from .frames import Frame, as_frame
from .gaps import Gaps
from .imputed import copies_of, stacked
from .missing_codes import warn_of_missing_calls
from .names import read_names
from .plink import Plink
from .storage import as_matrix


@dataclass(frozen=True, eq=False)
class Reading:
    """How the gaps in X are read."""

    missing: str = "error"
    # The rows that are left out.
    dropped: Gaps | None = None

    @property
    def allows_gaps(self) -> bool:
        return self.missing != "error"

    @property
    def stand_ins(self) -> NDArray[np.intp] | None:
        return self.dropped.stand_ins() if self.dropped else None

    def frame(self, X: Any) -> Frame | None:
        frame = as_frame(X)
        return frame and replace(frame, allows_gaps=self.allows_gaps, stand_ins=self.stand_ins)

    def plink(self, X: Plink, is_new: bool) -> Plink:
        if not self.allows_gaps:
            return X
        return replace(X, _covariates=X._covariates.allowing_gaps(self.stand_ins, is_new))

    def matrix(self, tables: list[Any]) -> Matrix:
        if self.allows_gaps:
            tables = [*map(nan_for_masked, tables)]
        x = as_matrix(stacked(tables, self.allows_gaps), self.allows_gaps)
        warn_of_missing_calls(x)
        return x


STRICTLY = Reading()


def read_features(
    X: Any,
    names: Any = None,
    weight: Floats | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    is_grouped: bool = False,
    reading: Reading = STRICTLY,
) -> tuple[Matrix, Features]:
    """The plain ones. Several copies are stacked."""
    if reading.dropped:
        weight = reading.dropped.weight_of_others(weight)
    if isinstance(X, Plink):
        X = reading.plink(X, is_new=True)
        if weight is not None:
            require_per_row(weight, "sample_weight", X.shape)
        feature_names = read_names(X.feature_names, names, 0)
        coding = X._covariates.coding if X._covariates.coding.levels else None
        features = Features(feature_names, X._describe(weight, threads, progress), coding)
        return _match_plink(X, features, None), features
    if formula := as_formula(copies_of(X)[0]):
        features = Features(read_names(formula.names, names, 0), formula=formula.terms)
        return _match_tables(X, features, reading), features
    frames = [*filter(None, map(reading.frame, copies_of(X)))]
    if len(frames) < len(copies_of(X)):
        x = reading.matrix([*copies_of(X)])
        return x, Features(read_names(None, names, x.shape[1]))
    first = frames[0]
    given = read_names(None if first.is_numbered else first.names, names, len(first.names))
    if names is not None and given:
        frames = [replace(frame, names=given) for frame in frames]
    coding = reduce(operator.or_, [frame.coding(weight) for frame in frames])
    x = _encoded([(frame, coding) for frame in frames], keeps_categories_sparse=is_grouped)
    return x, Features(coding.feature_names(), coding=coding) if coding.levels else Features(given)


def match_features(
    X: Any, known: Features, used: Iterable[int] | None = None, dropped: Gaps | None = None
) -> Matrix:
    """X with the features of a fit: matched by name where both have names, or else by position.

    A PLINK set needs only the variants that are `used`.
    """
    reading = Reading(known.missing, dropped)
    if not isinstance(X, Plink):
        return known.expanded(_match_tables(X, known.plain, reading))
    if known.additions and not known.variants:
        raise TypeError(
            "X must be an array or a frame, as in this fit with missing, splines or interactions"
        )
    if used is not None:
        used = [j - len(known.added) for j in used if j >= known.added.stop]
    return known.expanded(_match_plink(reading.plink(X, is_new=False), known.plain, used))


def columns_of(known: Features) -> Names | None:
    """The names of the columns that a frame, or a PLINK set's covariates, must have."""
    return known.coding.columns if known.coding else known.plain.names


def _match_plink(X: Plink, known: Features, used: Iterable[int] | None) -> Matrix:
    if not (known.names and known.variants):
        return _as_unknown(X, known.names)
    return X._packed(known.names, known.variants, known.coding, used)


def _match_tables(X: Any, known: Features, reading: Reading) -> Matrix:
    tables = [_without_intercept(copy, known) for copy in copies_of(X)]
    frames = [*filter(None, map(reading.frame, tables))]
    if len(frames) == len(tables):
        names = known.names
        if known.variants and not all(known.variants.loci):
            raise ValueError("X must be a PLINK set or an array, since the model was saved compact")
        coding = known.coding or (Coding(names, {}) if names else None)
        return _encoded([_matched(frame, coding) for frame in frames], keeps_categories_sparse=True)
    try:
        return reading.matrix(tables)
    except TypeError as error:
        if known.coding is None:
            raise
        raise TypeError(f"{error}; a model with categories takes a data frame") from None


def _without_intercept(X: Any, known: Features) -> Any:
    """A model matrix as a plain table. Unless it is a frame, its columns go by position."""
    if (formula := as_formula(X)) is None:
        return X
    if known.names and known.names != formula.names and as_frame(formula.table) is None:
        raise ValueError(
            "X is a model matrix with other columns than the fit's; "
            "make it by the fit's model_spec.get_model_matrix"
        )
    return formula.table


def _encoded(frames: list[tuple[Frame, Coding]], keeps_categories_sparse: bool) -> Matrix:
    if len(frames) == 1:
        x = frames[0][0].matrix(frames[0][1], keeps_categories_sparse)
    else:
        x = np.concatenate([frame.encode(coding) for frame, coding in frames])
    warn_of_missing_calls(x)
    return x


def _matched(frame: Frame, coding: Coding | None) -> tuple[Frame, Coding]:
    if coding is None:
        numbers = tuple(map(str, range(len(frame.names))))
        coding = Coding(numbers if set(frame.names) == set(numbers) else frame.names, {})
    elif frame.is_numbered and not set(coding.columns) <= set(frame.names):
        if len(frame.names) == len(coding.columns):
            frame = replace(frame, names=coding.columns)
        else:
            coding = Coding(frame.names, {})
    return frame, coding


def _as_unknown(X: Plink, names: Names | None) -> Matrix:
    """A fit to an array knows no alleles or means, so the file's own must do."""
    if names is not None and names != X.feature_names:
        places = np.array(_places(X.feature_names, names))
        first = X.n_covariates
        if np.any(np.diff((places >= first).astype(int)) < 0):
            raise ValueError(
                "X is a PLINK set, so the model's covariates must precede its variants"
            )
        X = replace(X, _variants=X._variants[places[places >= first] - first])
        means = X._describe(None, None, None).means
        covariates = X._covariates.values(names[: len(names) - len(means)], None, X.sample_ids)
        return X._with(covariates, np.arange(len(means)), means, np.zeros(len(means), bool))
    return read_features(X)[0]


def _places(present: Names, names: Names) -> list[int]:
    places = {name: j for j, name in enumerate(present)}
    for name in names:
        if name not in places:
            raise ValueError(f"X has no column {name!r}, which the model was fitted with")
    return [places[name] for name in names]
