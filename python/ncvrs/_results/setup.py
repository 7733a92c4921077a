"""How a path was fitted, and to what kind of data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _saving
from .._base.groups import Groups
from .._base.text import name_of, paragraph, some_of
from .._base.types import Floats, Integers, Options
from .._input.data import Labels
from .._input.features import Features
from .._input.plink.variants import among
from .._saving import Tree, fields_of, layout, to_tree
from .._saving.fields import Array, Axis, Fields
from .base import Result, read_only

# An outcome swamps the others if its variance is this many times that of half of them.
SWAMPING = 10


@dataclass(frozen=True, eq=False, repr=False)
class Setup(Result):
    options: Options
    shape: tuple[int, int]
    labels: Labels
    has_offset: bool
    has_weights: bool
    # Of several outcomes, each less its offset.
    variances: Floats | None = None
    # Whether it has only what prediction and scoring need.
    is_compact: bool = False
    # Whether the weights were taken as counts, and plainly are not.
    has_doubtful_weights: bool = False
    # Whether it was cross-validated with groups of rows, which inference then needs too.
    has_groups: bool = False
    # The columns that were to be kept in the model, but have no coefficient.
    dropped: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.labels.classes is not None:
            read_only(self.labels.classes)
        if self.groups:
            read_only(self.groups.numbers)

    @property
    def groups(self) -> Groups | None:
        return self.labels.features.groups

    @property
    def output_noun(self) -> str:
        return "class" if self.labels.has_several_classes else "outcome"

    def by_output(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Splits an axis that has each λ's outputs in turn, if there are several."""
        if (outputs := self.labels.outputs) is None:
            return values
        shape, count = values.shape, len(outputs)
        return values.reshape(*shape[:axis], shape[axis] // count, count, *shape[axis + 1 :])

    def take(self, found: Any, fields: Fields) -> dict[str, Any]:
        """These fields of one of the extension's results, as keywords for the Python one."""
        values = {}
        for field in fields:
            if not field.is_from_extension:
                continue
            value = getattr(found, field.name)
            if isinstance(field.rule, Array) and Axis.OUTPUTS in field.rule.axes:
                value = self.by_output(value, field.rule.axes.index(Axis.LAMBDAS))
            values[field.attribute] = value
        return values

    def sizes(self, coef: Floats) -> Floats:
        """The length of each feature's coefficients. Features are on the last axis."""
        with np.errstate(over="ignore"):
            return np.hypot.reduce(coef, axis=-2) if self.labels.outputs else np.abs(coef)

    def has_other_options(self) -> bool:
        """Whether more than the family, the penalty and a cap decide what is fitted."""
        own = self.options
        is_usual = own.standardize and own.fit_intercept and own.rescale == "adaptive"
        given = (own.penalty_factor, own.lambdas, own.ties, self.labels.strata)
        has_rows = self.has_offset or self.has_weights or self.has_groups
        is_usual = is_usual and not self.groups and own.bounds is None
        return has_rows or own.l1_ratio < 1 or not is_usual or any(v is not None for v in given)

    def has_loose_levels(self) -> bool:
        """Whether a category's levels are ungrouped, which they are not by `select`'s default."""
        coding = self.labels.features.coding
        return bool(coding and max(coding.widths()) > 1 and not self.groups)

    def omission(self) -> str | None:
        """Names the features that were to be kept in the model, and are not in it."""
        if not self.dropped:
            return None
        subject = "feature {} has" if len(self.dropped) == 1 else "features {} have"
        return (
            f"The unpenalised {subject.format(some_of([*map(self.name, self.dropped)]))} no "
            "coefficient. Such a column is constant, or a mix of other unpenalised ones, which "
            "then carry its effect; or else its estimate is exactly zero."
        )

    def cautions(self) -> list[str]:
        return [paragraph(f"Caution: {omission}")] if (omission := self.omission()) else []

    def name(self, column: int) -> int | str:
        return name_of(self.labels.features.names, column)

    def variant_columns(self, features: Integers) -> dict[str, list[Any]]:
        """For a PLINK set: where these features are, and their alleles. A covariate has None."""
        own, first = self.labels.features.variants, self.labels.features.n_covariates
        if own is None:
            return {}
        rows = [
            (*own.place(j), own.counted[j], own.other[j]) if j >= 0 else (None,) * 4
            for j in (features - first).tolist()
        ]
        names = "chromosome", "position", "counted_allele", "other_allele"
        return {name: [row[k] for row in rows] for k, name in enumerate(names)}

    def compacted(self, support: Integers) -> Setup:
        features = replace(self.labels.features, groups=None)
        if features.names and features.variants:
            first, count = features.n_covariates, len(features.variants.means)
            if first + count > layout.MOST_COMPACT_FEATURES:
                raise ValueError(f"compact takes at most {layout.MOST_COMPACT_FEATURES} features")
            selected = (support[support >= first] - first).tolist()
            # Matching needs the others at their places, such as the deletion beside an insertion.
            neighbours = features.variants.neighbours(selected).values()
            kept = np.array(sorted({*selected}.union(*neighbours)), np.int64)
            names = among([features.names[first + j] for j in kept], kept, count)
            variants = features.variants.only(kept).among(kept, count)
            features = replace(features, names=features.names[:first] + names, variants=variants)
        options = replace(self.options, penalty_factor=None, bounds=None, feature_groups=None)
        labels = replace(self.labels, features=features)
        return replace(self, options=options, labels=labels, is_compact=True, dropped=())

    def advice(self) -> list[str]:
        """What a summary says of the way that the data went in."""
        return [] if self.is_compact else [*self._swamping_advice(), *self._grouping_advice()]

    def _swamping_advice(self) -> list[str]:
        if self.variances is None or not self.labels.outcomes:
            return []
        *others, largest = np.argsort(self.variances)
        shares = self.variances / max(self.variances[largest], 1e-300)
        if not shares[largest] > SWAMPING * shares[others[(len(others) - 1) // 2]]:
            return []
        advice = (
            f"Caution: outcome {self.labels.outcomes[largest]!r} has {1 / shares.sum():.1%} of the "
            "outcomes' variance, and swamps others. Features are selected for their effects on the "
            "scales given. To have all outcomes count alike, divide each by its standard deviation."
        )
        return [paragraph(advice)]

    def _grouping_advice(self) -> list[str]:
        """Names the option, if the levels of a category were selected one by one."""
        coding, factors = self.labels.features.coding, self.options.penalty_factor
        names = [
            name
            for name, own in (coding.ranges() if coding else {}).items()
            if own.stop - own.start > 1 and (factors is None or factors[own].any())
        ]
        advice = (
            f"The levels of {some_of(names)} were selected one by one, so the model depends on "
            'which comes first. feature_groups="auto" selects each category whole.'
        )
        return [paragraph(advice)] if names and not self.groups else []

    def save(self, kind: str, result: Tree, file: Any) -> None:
        labels, features, coding = self.labels, self.labels.features, self.labels.features.coding
        outcomes = None
        if labels.outcomes:
            outcomes = {"labels": labels.outcomes, "variances": self.variances}
        absent_levels = coding.absent if coding else {}
        data = {
            "shape": self.shape,
            **to_tree(self, layout.SETUP),
            **_names_and_variants(features, self.is_compact),
            "columns": coding and [[name, coding.levels.get(name)] for name in coding.columns],
            "classes": None if labels.classes is None else _classes(labels.classes),
            "strata": labels.strata,
            "dropped": np.array(self.dropped, np.int64),
            "outcomes": outcomes,
            "groups": self.groups and fields_of(self.groups, ("labels", "numbers")),
            "event_code": labels.event_code,
            "absent_levels": [
                {"column": name, "levels": absent.levels, "shares": np.array(absent.shares)}
                for name, absent in absent_levels.items()
            ],
        }
        _saving.save({"kind": kind, "data": data, "result": result}, file)


def _names_and_variants(features: Features, is_compact: bool) -> Tree:
    names, variants, kept = features.names, features.variants, None
    if not (names and variants):
        return {"feature_names": names, "variants": None}
    if is_compact:
        first, kept = features.n_covariates, np.flatnonzero([*map(bool, variants.loci)])
        names, variants = (*names[:first], *(names[first + j] for j in kept)), variants.only(kept)
    ids = None if variants.ids == names[len(names) - len(variants.ids) :] else variants.ids
    return {
        "feature_names": names,
        "variants": fields_of(variants, layout.VARIANTS) | {"ids": ids, "kept": kept},
    }


def _classes(classes: NDArray[Any]) -> Any:
    if classes.dtype.kind in "biufUSmM":
        return classes
    labels = [label.item() if isinstance(label, np.generic) else label for label in classes]
    if not all(isinstance(label, str | int | float) for label in labels):
        raise TypeError(f"the classes {labels} cannot be saved; fit with text or numbers as y")
    return labels
