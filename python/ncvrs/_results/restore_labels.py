"""From a saved tree to what the numbers in a fit's data stand for, trusting nothing in it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.groups import Groups
from .._base.types import Expansion, Floats, Names
from .._input.categories import Absent
from .._input.coding import Coding
from .._input.data import Labels
from .._input.features import Features
from .._input.formulas import FormulaTerm
from .._input.plink.variants import Variants, among, are_human_codes
from .._input.terms import Additions
from .._saving import layout
from .._saving.fields import FieldReader
from .._saving.record import Record, as_names, require


def restore_labels(data: Record, p: int) -> tuple[Labels, Floats | None]:
    """With the variances of any several outcomes."""
    classes = _classes(data.entries["classes"]) if data.has("classes") else None
    strata = data.names("strata") if data.has("strata") else None
    event_code = data.get("event_code", int)
    require(0 < event_code < 2**63, "event_code")
    features = replace(_features(data, p), groups=_groups(data, p))
    outcomes, variances = _outcomes(data)
    return Labels(features, classes, strata, event_code, outcomes), variances


def _outcomes(data: Record) -> tuple[Any, Floats | None]:
    """Their names or numbers, and their variances."""
    if not data.has("outcomes"):
        return None, None
    record = data.part("outcomes")
    labels = record.get("labels", list)
    is_numbered = all(type(label) is int for label in labels) and labels == [*range(len(labels))]
    outcomes = tuple(labels) if is_numbered else record.names("labels")
    require(len({*outcomes}) == len(outcomes) > 1, "list of outcomes")
    return outcomes, record.within("variances", np.float64, 0, np.inf, len(outcomes))


def _groups(data: Record, p: int) -> Groups | None:
    if not data.has("groups"):
        return None
    record = data.part("groups")
    labels = record.get("labels", list)
    is_sound = all(type(label) in (int, str) for label in labels)
    require(is_sound and len({*labels}) == len(labels), "list of groups")
    numbers = record.within("numbers", np.uintp, 0, len(labels), p)
    require(len(np.unique(numbers)) == len(labels), "list of groups")
    return Groups(tuple(labels), numbers)


def _classes(saved: Any) -> NDArray[Any]:
    if type(saved) is list:
        require(all(isinstance(label, str | int | float) for label in saved), "classes")
        saved = np.array(saved, object)
    require(type(saved) is np.ndarray and saved.ndim == 1 and len(saved) > 1, "classes")
    classes: NDArray[Any] = saved
    # Each equals itself, which rules out NaN, and no other.
    with np.errstate(invalid="ignore"):
        require(np.all(classes == classes) and len({*classes.tolist()}) == len(classes), "classes")
    return classes


def _absent(record: Record, levels: dict[str, Names]) -> tuple[str, Absent]:
    column = record.word("column", *levels)
    shares = record.finite("shares", len(levels[column]))
    require(np.all((shares >= 0) & (shares <= 1)), "shares")
    return column, Absent(record.names("levels"), tuple(shares.tolist()))


def _features(data: Record, p: int) -> Features:
    additions = _additions(data.part("expansion")) if data.has("expansion") else None
    names = variants = None
    if data.has("feature_names"):
        names = data.names("feature_names")
        require(len(set(names)) == len(names), "feature_names")
        if data.has("variants"):
            names, variants = _variants(data, names, p)
        require(len(names) == p, "feature_names")
    # The features of the table or of the covariates, before any were added.
    width = p - len(variants.means) if variants else p
    if additions:
        require(additions.features.stop == width, "expansion")
        width = additions.features.start
    coding = _coding(data, width) if names and data.has("columns") else None
    features = Features(names, variants, coding, additions=additions, formula=_formula(data, width))
    require(not features.formula or (names and not coding), "formula")
    for run in (run for term in features.derived for run in term.parents):
        require(features.column_of(run.start).features == tuple(run), "expansion")
    return features


def _additions(record: Record) -> Additions:
    expansion = Expansion(**FieldReader(record, layout.EXPANSION, {}).take_all())
    _core.check_expansion(expansion)
    return Additions(expansion)


def _formula(data: Record, width: int) -> tuple[FormulaTerm, ...]:
    readers = (FieldReader(part, layout.FORMULA_TERM, {}) for part in data.parts("formula"))
    terms = tuple(FormulaTerm(**reader.take_all()) for reader in readers)
    ends = [0, *(term.stop for term in terms)]
    is_run = all(end == term.start < term.stop for end, term in zip(ends, terms, strict=False))
    is_distinct = len({term.name for term in terms}) == len(terms)
    require(is_run and is_distinct and ends[-1] in (0, width), "formula")
    return terms


def _variants(data: Record, names: Names, p: int) -> tuple[Names, Variants]:
    """With the names of all p features, of which a compact file has only some."""
    record = data.part("variants")
    means = record.finite("means", None)
    require(np.all((means >= 0) & (means <= 2)), "means")
    loci = record.names("loci", len(means))
    counted = record.names("counted", len(means))
    other = record.names("other", len(means))
    first = len(names) - len(means)
    require(0 <= first < p and all(loci), "list of variants")
    ids = record.names("ids", len(means)) if record.has("ids") else names[first:]
    is_human = record.get("has_human_codes", bool, optional=True)
    if is_human is None:
        is_human = are_human_codes(loci)
    variants = Variants(loci, counted, other, ids, means, is_human)
    if not record.has("kept"):
        return names, variants
    require(data.get("is_compact", bool) and p <= layout.MOST_COMPACT_FEATURES, "shape")
    kept = record.within("kept", np.int64, 0, p - first, len(means))
    require(np.all(np.diff(kept) > 0), "list of variants")
    return names[:first] + among(names[first:], kept, p - first), variants.among(kept, p - first)


def _coding(data: Record, n_features: int) -> Coding:
    pairs = data.get("columns", list)
    require(all(type(pair) is list and len(pair) == 2 for pair in pairs), "list of columns")
    columns = as_names([pair[0] for pair in pairs], "list of columns")
    levels = {name: as_names(listed, "levels") for name, listed in pairs if listed is not None}
    absent = dict(_absent(record, levels) for record in data.parts("absent_levels"))
    coding = Coding(columns, levels, absent)
    is_sound = all(levels.values()) and len(set(coding.columns)) == len(pairs)
    require(is_sound and sum(coding.widths()) == n_features, "list of columns")
    return coding
