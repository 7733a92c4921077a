"""What summaries say of one model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.groups import counted_among
from .._base.text import counted, paragraph, some_of
from .._base.types import Floats, Integers
from .._input.coding import Coding
from .._views.summary import Table, grouped_rows
from . import advice
from .setup import Setup

# A table has a column for each of at most so many classes or outcomes.
MOST_OUTPUTS = 6


@dataclass(frozen=True, eq=False)
class Wording:
    """Every result that shows a model takes its words from here. The fields are a model's."""

    setup: Setup
    lam: float
    interpolated: bool
    locally_convex: bool | None
    intercept: Any
    support: Integers
    support_coef: Floats
    separating: tuple[int | str, ...]

    def title(self) -> str:
        return self.setup.title()

    def size(self) -> str:
        groups = self.setup.groups
        size = counted_among(groups, self.support, self.setup.shape[1])
        return f"{size} ({counted(len(self.support), 'feature')})" if groups else size

    def heading(self) -> str:
        note = " (interpolated)" if self.interpolated else ""
        return f"{self.size()} selected by {self.title()} at lambda={self.lam:.4g}{note}"

    def meaning(self) -> str:
        """What the coefficients are, as a sentence."""
        labels = self.setup.labels
        meaning = self.setup.family.coefficients
        if labels.outcomes:
            meaning = meaning.replace("of y", "of each outcome")
        if labels.classes is not None and not labels.has_several_classes:
            meaning += f" of y = {labels.classes.tolist()[1]!r}"
        return f"Estimates are {meaning}, per unit of each feature"

    def cautions(self) -> list[str]:
        cautions = advice.cautions(self.setup)
        if self.separating:
            cautions.append(paragraph(f"Caution: {advice.on_separation(self.separating)}"))
        return cautions

    def convexity_advice(self) -> list[str]:
        return [advice.on_convexity(self.setup)] if self.locally_convex is False else []

    def notes(self) -> list[str]:
        return [*self.cautions(), *advice.on_input(self.setup), *self.convexity_advice()]

    def legend(self) -> list[str]:
        """How to read the coefficients."""
        coding = self.setup.labels.features.coding or Coding((), {})
        levels = [span for name, span in coding.ranges().items() if name in coding.levels]
        has_levels = any(
            np.any((span.start <= self.support) & (self.support < span.stop)) for span in levels
        )
        lines = [self.meaning()]
        if has_levels:
            others = "of its levels that were not selected"
            if self.setup.groups:
                others = "that are not listed"
            lines.append(f"A category's level is compared with those {others}")
        if (bounds := self.setup.options.bounds) is not None:
            held = self.support[(self.support_coef == bounds[self.support].T).any(axis=0)]
            names = some_of([*map(self.setup.name, held)]) or "no selected one"
            lines.append(f"The coefficients are bounded. On a bound: {names}")
        return lines

    def table(
        self,
        order: Integers,
        evidence: dict[str, list[str]],
        most: int | None = None,
        details: dict[str, list[str]] | None = None,
    ) -> Table:
        """The coefficients at these positions of the support, and the `most` of each group.

        A group shares its `evidence`, and each feature has its own `details`.
        """
        names = [*map(self.setup.name, self.support)]
        columns = self._estimates()
        if places := self.setup.variant_columns(self.support):
            pairs = zip(places["chromosome"], places["position"], strict=True)
            loci = [
                f"{chromosome}:{position or 0}" if chromosome else ""
                for chromosome, position in pairs
            ]
            alleles = [allele or "" for allele in places["counted_allele"]]
            columns += [("position", "", loci), ("counted allele", "", alleles)]
        columns += [(header, "", cells) for header, cells in ((details or {}) | evidence).items()]
        headers, intercepts, values = zip(*columns, strict=True)
        positions = {j: k for k, j in enumerate(self.support.tolist())}

        def cells(j: int) -> list[object]:
            return [names[positions[j]], *(column[positions[j]] for column in values)]

        shared = range(1 + len(columns) - len(evidence), 1 + len(columns))
        rows = grouped_rows(self.setup.groups, self.support[order].tolist(), cells, shared, most)
        has_intercept = self.setup.options.fit_intercept and self.setup.family.outcome != "time"
        if has_intercept and intercepts[0] != "":
            rows.insert(0, ["(intercept)", *intercepts])
        return Table(["feature", *headers], rows)

    def _estimates(self) -> list[tuple[str, Any, list[Any]]]:
        """The columns of a table of coefficients: a header, an intercept, and the selected ones."""
        outputs = self.setup.labels.outputs
        coef = self.support_coef
        if not outputs:
            return [("estimate", self.intercept, coef.tolist())]
        noun = self.setup.output_noun
        labels = [output if isinstance(output, str) else f"{noun} {output}" for output in outputs]
        if len(labels) <= MOST_OUTPUTS:
            return [*zip(labels, self.intercept.tolist(), coef.tolist(), strict=True)]
        top = np.abs(coef).argmax(axis=0)
        return [
            ("length", "", self.setup.sizes(coef).tolist()),
            ("largest", "", coef[top, np.arange(len(top))].tolist()),
            ("in", "", [labels[k] for k in top]),
        ]
