"""What summaries say of one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from .._base.groups import counted_among, entries_of
from .._base.text import counted, paragraph, printable, some_of
from .._base.types import Floats, Integers
from .._input.coding import Coding
from .._input.terms import Term
from .._views.summary import INDENT, Table, grouped_rows
from . import advice
from .setup import Setup

TWO_CLASSES = ("two_classes", "case_or_control")
# A table has a column for each of at most so many classes or outcomes.
MOST_OUTPUTS = 6
# A sentence names at most so many columns of one shape, and so many pairs.
MOST_IN_SENTENCE = 5


@dataclass(frozen=True, eq=False)
class Wording:
    """Every result that shows a model takes its words from here. The fields are a model's."""

    setup: Setup
    lam: float
    interpolated: bool
    locally_convex: bool | None
    intercept: Any
    thresholds: Floats | None
    support: Integers
    support_coef: Floats
    separating: tuple[int | str, ...]
    terms: list[Term]

    def title(self) -> str:
        return self.setup.title()

    def size(self) -> str:
        groups = self.setup.groups
        if self.setup.labels.features.derived:
            features = counted_among(None, self.support, self.setup.shape[1])
            return f"{counted(len(self.terms), 'term')} ({features})"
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
        if labels.classes is not None and self.setup.family.outcome in TWO_CLASSES:
            meaning += f" of y = {labels.classes.tolist()[1]!r}"
        return f"Estimates are {meaning}, per unit of each feature"

    def cautions(self) -> list[str]:
        cautions = advice.cautions(self.setup)
        if self.separating:
            cautions.append(paragraph(f"Caution: {advice.on_separation(self.separating)}"))
        return cautions

    def on_gaps(self) -> list[str]:
        return advice.on_gaps(self.setup)

    def convexity_advice(self) -> list[str]:
        return [advice.on_convexity(self.setup)] if self.locally_convex is False else []

    def notes(self) -> list[str]:
        return [*self.cautions(), *advice.on_input(self.setup), *self.convexity_advice()]

    def shapes(self) -> list[str]:
        """Which of the columns that might be curved are so, and which pairs interact."""
        features = self.setup.labels.features
        may_curve = {
            features.name(term.parents[0].start) for term in features.derived if term.knots
        }
        clauses = []
        for kind in ("curved", "linear"):
            keys = [term.key for term in self.terms if term.kind == kind and term.key in may_curve]
            if keys:
                clauses.append(
                    f"{in_words([*map(word, keys)])} {'are' if keys[1:] else 'is'} {kind}"
                )
        pairs = [term.key for term in self.terms if isinstance(term.key, tuple)]
        clauses += [f"{word(a)} interacts with {word(b)}" for a, b in pairs[:MOST_IN_SENTENCE]]
        if more := len(pairs[MOST_IN_SENTENCE:]):
            clauses.append(f"{counted(more, 'more pair')} of columns interact")
        if not clauses:
            return []
        *others, last = clauses
        sentence = f"{', '.join(others)}, and {last}" if others else last
        # A formula's interactions keep its own coding.
        is_averaged = pairs and not features.formula
        note = " A main effect is averaged over the other column." if is_averaged else ""
        return [paragraph(f"In this model, {sentence}.{note} plot_effect draws any term")]

    def references(self) -> dict[str, list[str]]:
        """For each category in the model, the levels that have no coefficient."""
        coding = self.setup.labels.features.coding or Coding((), {})
        support = set(self.support.tolist())
        references = {}
        for term in self.terms:
            if term.kind == "category" and term.key in coding.levels:
                first, *others = coding.levels[str(term.key)]
                levels = zip(others, term.features, strict=True)
                references[str(term.key)] = [first, *(x for x, j in levels if j not in support)]
        return references

    def on_thresholds(self) -> list[str]:
        classes = self.setup.labels.classes
        if self.thresholds is None or classes is None:
            return []
        order = " < ".join(printable(str(label)) for label in classes)
        thresholds = ", ".join(f"{threshold:.4g}" for threshold in self.thresholds)
        return [paragraph(f"The classes are {order}, with thresholds at {thresholds}")]

    def on_references(self) -> list[str]:
        others = (
            "that are not listed" if self.setup.groups else "of its levels that were not selected"
        )
        return [f"A category's level is compared with those {others}"] if self.references() else []

    def legend(self) -> list[str]:
        """How to read the coefficients."""
        lines = [*advice.on_family(self.setup), *self.on_thresholds(), *self.shapes()]
        lines += [self.meaning(), *self.on_references()]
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
        tests: dict[Term, str] | None = None,
    ) -> Table:
        """The coefficients at these positions of the support, and the `most` of each group.

        A group shares its `evidence`, and each feature has its own `details`. A curve has one
        line, and so has an interaction of several features. It ends in any p-value among `tests`,
        and so does the line above a category's levels.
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
        joint = [term for term in self.terms if term.is_basis or term in (tests or ())]
        basis = {j: term for term in joint for j in term.features}
        features = self.support[order].tolist()
        ordered = (features[k] for entry in entries_of(self.setup.groups, features) for k in entry)
        rows: list[Sequence[object]] = []
        shown = set()
        for term, members in groupby(ordered, basis.get):
            if term is None:
                rows += grouped_rows(self.setup.groups, members, cells, shared, most)
            elif tests and not term.is_basis:
                levels = [[f"{INDENT}{name}", *rest] for name, *rest in map(cells, members)]
                title = f"{term.title} ({counted(len(levels), 'feature')})"
                rows += [[title, *[""] * (len(columns) - 1), tests[term]], *levels]
            elif term not in shown:
                shown.add(term)
                first = cells(next(members))
                row = [first[k] if k in shared else "" for k in range(len(first))]
                row[:2] = term.title, term.kind
                rows.append([*row[:-1], tests[term]] if tests else row)
        if self.shows_intercept() and intercepts[0] != "":
            rows.insert(0, ["(intercept)", *intercepts])
        return Table(["feature", *headers], rows)

    def shows_intercept(self) -> bool:
        return self.setup.options.fit_intercept and self.setup.family.takes_intercept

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


def word(key: Any) -> str:
    return printable(key) if isinstance(key, str) else f"column {key}"


def in_words(words: list[str]) -> str:
    if more := len(words[MOST_IN_SENTENCE:]):
        words = [*words[:MOST_IN_SENTENCE], f"{more} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if words[1:] else words[0]
