"""How a path was fitted, and to what kind of data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.calling import Found, call
from .._base.families import FAMILIES
from .._base.groups import Groups
from .._base.text import penalty_title, rows_and_events
from .._base.types import Flags, Floats, Integers, Names, Options, Unpenalised
from .._input.data import Data, Labels
from .._input.kinship import is_auto
from .._input.plink.variants import among
from .._saving import layout
from .._saving.fields import Array, Axis, Fields, Nullable
from .base import Result, read_only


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
    # How many rows were left out for their gaps; and the columns that had those, with their counts.
    n_incomplete: int = 0
    gap_counts: tuple[tuple[str, int], ...] = ()
    # How many imputed copies of the rows there were.
    copies: int = 1
    # For outcomes that are events or not. Early files lack it.
    n_events: float | None = None
    # For gaussian: whether a few outliers make up much of the residuals.
    has_wild_residuals: bool = False
    # For a PLINK set without kinship: whether its samples are plainly related.
    has_relatives: bool = False
    # With a matrix of kinship: the rows' IDs, if they had any.
    row_ids: Names = ()
    # The matched sets that have no case or no control.
    n_uninformative_sets: int = 0
    # If there are such features. Early files lack it.
    unpenalised: Unpenalised | None = None

    def __post_init__(self) -> None:
        if self.labels.classes is not None:
            read_only(self.labels.classes)
        if self.groups:
            read_only(self.groups.numbers)

    @property
    def n_rows(self) -> int:
        """Those that were not dropped."""
        return self.shape[0] - self.n_incomplete

    @property
    def family(self) -> _core.Family:
        return FAMILIES[self.options.family]

    @property
    def groups(self) -> Groups | None:
        return self.labels.features.groups

    @property
    def output_noun(self) -> str:
        return "class" if self.labels.has_several_classes else "outcome"

    @property
    def progress(self) -> bool | None:
        """For later calls. A fit that showed no progress passes its silence on."""
        return False if self.options.progress is False else None

    def checked_kinship(self, kinship: Any) -> Any:
        """That of a later call, which needs one only if the fit had a matrix."""
        options = self.options
        if options.heritability is not None and not options.auto_kinship:
            if kinship is None or is_auto(kinship):
                raise ValueError(
                    "kinship is needed, because the path was fitted with a matrix. Pass "
                    "that again: for new rows, one that has them beside the fitted ones"
                )
        elif kinship is not None and not (options.auto_kinship and is_auto(kinship)):
            raise ValueError(
                "kinship must be left out, because the path was fitted without a matrix"
            )
        return kinship

    def kind(self) -> str:
        outcomes = self.labels.outcomes
        name = self.family.name
        return f"{name} {len(outcomes)}-outcome" if outcomes else name

    def family_parameters(self) -> dict[str, float]:
        if self.family.outcome == "time_and_cause":
            return {"cause": self.labels.event_code}
        name, value = self.family.parameter, self.options.family_parameter
        return {name: value} if name and value is not None else {}

    def title(self) -> str:
        kind = self.kind() if self.groups is None else f"{self.kind()} group"
        return f"{kind} {penalty_title(self.options.penalty, self.options.gamma)}"

    def call(self, function: Callable[..., Found], *arguments: Any) -> Found:
        """Calls the extension, with this fit's names in any error."""
        return call(
            function,
            *arguments,
            names=self.labels.features.titles,
            outputs=self.labels.outputs,
            progress=self.progress,
        )

    def with_options(self, changed: dict[str, Any]) -> Setup:
        return replace(self, options=replace(self.options, **changed))

    def with_rows_of(self, data: Data) -> Setup:
        return replace(
            self,
            shape=data.shape,
            n_incomplete=int(np.count_nonzero(data.gaps.rows)) if data.gaps else 0,
            gap_counts=data.gaps.counts if data.gaps else (),
            copies=data.copies,
            row_ids=data.row_ids,
            n_events=self.count_events(data, True if data.is_dropped is None else ~data.is_dropped),
        )

    def rows_and_events(self) -> str:
        return rows_and_events(self.n_rows, self.n_events)

    def count_events(self, data: Data, is_counted: Flags | bool) -> float | None:
        """Each counts as often as its weight says, unless that is a sampling weight."""
        if not (self.family.is_timed or self.family.outcome in ("two_classes", "case_or_control")):
            return None
        weight = np.ones(len(data.y)) if data.sample_weight is None else data.sample_weight
        each = data.y if self.options.weight_kind == "sampling" else weight * data.y
        return round(float(each[is_counted & (weight > 0)].sum()) / data.copies, 1)

    def by_output(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """Splits an axis that has each λ's outputs in turn, if there are several."""
        if (outputs := self.labels.outputs) is None:
            return values
        shape = values.shape
        count = len(outputs)
        return values.reshape(*shape[:axis], shape[axis] // count, count, *shape[axis + 1 :])

    def take(self, found: Any, fields: Fields) -> dict[str, Any]:
        """These fields of one of the extension's results, as keywords for the Python one."""
        values = {}
        for field in fields:
            if not field.is_from_extension:
                continue
            value = getattr(found, field.name)
            rule = field.rule.rule if isinstance(field.rule, Nullable) else field.rule
            if value is not None and isinstance(rule, Array) and Axis.OUTPUTS in rule.axes:
                value = self.by_output(value, rule.axes.index(Axis.LAMBDAS))
            values[field.attribute] = value
        return values

    def sizes(self, coef: Floats) -> Floats:
        """The length of each feature's coefficients. Features are on the last axis."""
        with np.errstate(over="ignore"):
            return np.hypot.reduce(coef, axis=-2) if self.labels.outputs else np.abs(coef)

    def importances(self, coef: Floats) -> Floats:
        """The length of each feature's coefficients in one model, or the largest in its group."""
        sizes = self.sizes(coef)
        return self.groups.largest(sizes) if self.groups else sizes

    def name(self, column: int) -> int | str:
        return self.labels.features.name(column)

    def variant_columns(self, features: Integers) -> dict[str, list[Any]]:
        """For a PLINK set: where these features are, and their alleles. A covariate has None."""
        variants = self.labels.features.variants
        first = self.labels.features.n_covariates
        if variants is None:
            return {}
        rows = [
            (*variants.place(j), variants.counted[j], variants.other[j]) if j >= 0 else (None,) * 4
            for j in (features - first).tolist()
        ]
        names = "chromosome", "position", "counted_allele", "other_allele"
        return {name: [row[k] for row in rows] for k, name in enumerate(names)}

    def compacted(self, support: Integers) -> Setup:
        features = replace(self.labels.features, groups=None)
        if features.names and features.variants:
            first = features.n_covariates
            count = len(features.variants.means)
            if first + count > layout.MOST_COMPACT_FEATURES:
                raise ValueError(f"compact takes at most {layout.MOST_COMPACT_FEATURES} features")
            selected = (support[support >= first] - first).tolist()
            # Matching needs the others at their places, such as the deletion beside an insertion.
            neighbours = features.variants.neighbours(selected).values()
            kept = np.array(sorted({*selected}.union(*neighbours)), np.int64)
            names = among([features.names[first + j] for j in kept], kept, count)
            variants = features.variants.only(kept).among(kept, count)
            features = replace(features, names=features.names[:first] + names, variants=variants)
        options = replace(
            self.options, penalty_factor=None, kinship_factor=None, bounds=None, feature_groups=None
        )
        labels = replace(self.labels, features=features)
        return replace(self, options=options, labels=labels, is_compact=True, dropped=())
