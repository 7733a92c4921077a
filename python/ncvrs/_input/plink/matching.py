"""Finding a fit's variants in another set, with a reason for every decision."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.text import counted, some_of
from ..._base.types import Floats, Names
from ..._base.warnings import warn
from .alleles import Agreement, Alleles, compare, is_ambiguous
from .files import Files, Positions
from .variants import NO_ID, Variants

NO_ROW = -1
# An error names so many of the variants that fail.
MOST_NAMED = 200
# A probe that lacks a greater share of its calls has failed, and any other is better.
FAILED_SHARE = 0.5
# Fewer samples may all lack a call by chance, so the whole file then says if a probe has failed.
FEW_SAMPLES = 10
# An A/T or C/G variant's frequency tells its strand if it is this far from ½ in both cohorts,
TELLING_DISTANCE = 0.1
# and the second has so many samples. Its standard error is then at most half of that.
TELLING_SAMPLES = 50


class Verdict(Enum):
    """Each one's value is what `match_variants` says of it."""

    SURE = ""
    MIRRORED = "an indel's alleles are swapped, so it may be the opposite indel"
    ID_ON_MIRROR = "its ID is on the opposite indel, but the alleles decide"
    STRAND_ASSUMED = "A/T or C/G, taken to be on the same strand"
    STRAND_BY_FREQUENCY = "A/T or C/G, whose strand the frequency tells"

    NOT_FOUND = "not found"
    OTHER_ALLELES = "other alleles"
    SEVERAL_ALLELES = "more than two alleles"
    OPPOSITE_INDEL = "only the opposite indel"
    NO_CALL = "no call"
    STRAND_UNKNOWN = "A/T or C/G, whose strand cannot be told"


USED = (
    Verdict.SURE,
    Verdict.MIRRORED,
    Verdict.ID_ON_MIRROR,
    Verdict.STRAND_ASSUMED,
    Verdict.STRAND_BY_FREQUENCY,
)


@dataclass(frozen=True)
class Decision:
    """What became of one of a fit's variants."""

    # Its place among the fit's variants.
    variant: int
    verdict: Verdict
    # The set's best candidate, even if that is of no use; and "id" or "position".
    row: int = NO_ROW
    found_by: str | None = None
    # Whether the set counts the other allele, and whether it is on the other strand.
    is_swapped: bool = False
    is_flipped: bool = False

    @property
    def is_used(self) -> bool:
        return self.verdict in USED


@dataclass(frozen=True, eq=False)
class Matcher:
    """The variants of a fit, and some samples and variants of a set's files.

    A row is a place among the `columns`.
    """

    fitted: Variants
    names: Names
    files: Files
    samples: Positions
    columns: Positions
    # Whether the set has the very same names and alleles, in the same order.
    is_same: bool

    def for_scoring(self, wanted: list[int], match: str) -> list[Decision]:
        """By ID, by position, or with "auto" by both; and on either strand."""
        decisions = self._decide(wanted, match, may_flip=True)
        return decisions if self.is_same else self._settle_strands(decisions)

    def for_prediction(self, wanted: list[int]) -> list[Decision]:
        """Every variant must be there, by ID and on the same strand."""
        decisions = self._decide(wanted, "id", may_flip=False)
        faults = [
            decision
            for decision in decisions
            if not decision.is_used and decision.verdict != Verdict.NO_CALL
        ]
        if faults:
            shown = [*map(self._fault, faults[:MOST_NAMED])]
            if len(faults) > MOST_NAMED:
                shown.append("...")
            raise ValueError(
                f"X lacks {counted(len(faults), 'variant')} that the model uses: "
                f"{'; '.join(shown)}. polygenic_score also matches by position and across "
                "strands, and allows for gaps"
            )
        self.warn_of_indels(decisions)
        return decisions

    def named(self, decisions: Iterable[Decision], *verdicts: Verdict) -> list[str]:
        return [
            self.names[decision.variant] for decision in decisions if decision.verdict in verdicts
        ]

    def warn_of_indels(self, decisions: list[Decision]) -> None:
        if names := self.named(decisions, Verdict.MIRRORED):
            warn(
                f"X has the alleles of {counted(len(names), 'indel')} the other way round: "
                f"{some_of(names)}. That is taken for a swap, but it may be the deletion where the "
                "model has the insertion, or the reverse. See match_variants for their frequencies."
            )
        if names := self.named(decisions, Verdict.ID_ON_MIRROR):
            warn(
                f"X has both an insertion and a deletion at the place of {some_of(names)}, and "
                "their IDs and alleles point to different ones. The alleles decide; pass "
                'match="id" to go by the IDs.'
            )

    def alleles_at(self, row: int) -> Alleles:
        column = self.columns[row]
        return self.files.variants.counted[column], self.files.variants.other[column]

    def calls(self, rows: list[int], samples: Positions | None = None) -> list[Floats]:
        """Each row's mean, and its share of missing calls."""
        if not rows:
            return [np.zeros(0), np.zeros(0)]
        samples = self.samples if samples is None else samples
        return self.files.summary(samples, self.columns[rows], progress=False)

    def _fault(self, decision: Decision) -> str:
        name = self.names[decision.variant]
        if decision.row == NO_ROW:
            return f"X has no variant {name!r}"
        found = "/".join(self.alleles_at(decision.row))
        fitted = "/".join(self.fitted.alleles(decision.variant))
        return f"{name!r} has the alleles {found} in X, but {fitted} in the fit"

    def _decide(self, wanted: list[int], match: str, may_flip: bool) -> list[Decision]:
        if self.is_same:
            candidates = {j: {j: "position" if match == "position" else "id"} for j in wanted}
            neighbours: dict[int, list[int]] = {j: [] for j in wanted}
        else:
            candidates = self._candidates(wanted, match)
            neighbours = self.fitted.neighbours(wanted)
        rows = sorted({row for found in candidates.values() for row in found})
        everyone = np.arange(len(self.files.samples.ids), dtype=np.uintp)
        shares = self.calls(rows, everyone if len(self.samples) < FEW_SAMPLES else None)[1]
        missing = dict(zip(rows, shares.tolist(), strict=True))
        return [self._best(j, candidates[j], neighbours[j], missing, may_flip) for j in wanted]

    def _candidates(self, wanted: list[int], match: str) -> dict[int, dict[int, str]]:
        """For each variant, the rows that have its ID or its position, and which of the two."""
        fitted = self.fitted
        table = self.files.variants
        ids = table.ids[self.columns].tolist()
        sought = {text for j in wanted for text in (self.names[j], fitted.ids[j])} - {NO_ID}
        with_id: dict[str, list[int]] = {}
        for row, (name, file_id) in enumerate(zip(self._own_names, ids, strict=True)):
            if name in sought or file_id in sought:
                for text in {name, file_id}:
                    with_id.setdefault(text, []).append(row)

        positions = np.abs(table.positions[self.columns])
        known = {abs(fitted.place(j)[1] or 0) for j in wanted} - {0}
        at_place: dict[tuple[str, int], list[int]] = {}
        for row in np.flatnonzero(np.isin(positions, [*known])).tolist():
            at_place.setdefault(self._place(row), []).append(row)

        def candidates_of(j: int) -> dict[int, str]:
            name = self.names[j]
            chromosome, position = fitted.place(j)
            here = at_place.get((fitted.region(chromosome), abs(position or 0)), [])
            by_id = [row for row in with_id.get(name, []) if self._own_names[row] == name]
            if fitted.is_named_by_place(j, name):
                by_id += here
            elif sharers := with_id.get(fitted.ids[j]):
                # An ID that stands at several places is only a placeholder.
                is_one_place = len({*map(self._place, sharers)}) == 1
                by_id += [row for row in sharers if is_one_place or row in here]
            found: dict[int, str] = {}
            if match != "id":
                found |= dict.fromkeys(here, "position")
            if match != "position":
                found |= dict.fromkeys(by_id, "id")
            return found

        return {j: candidates_of(j) for j in wanted}

    def _best(
        self,
        j: int,
        candidates: dict[int, str],
        neighbours: list[int],
        missing: dict[int, float],
        may_flip: bool,
    ) -> Decision:
        """`neighbours` are the fit's other variants at the same place."""
        if not candidates:
            return Decision(j, Verdict.NOT_FOUND)
        alleles = self.fitted.alleles(j)
        chromosome, position = self.fitted.place(j)
        fits = {row: compare(alleles, self.alleles_at(row), may_flip) for row in candidates}
        has_exact = any(fit and fit.agreement == Agreement.EXACT for fit in fits.values())
        nearby = [*map(self.fitted.alleles, neighbours)]
        has_own_id = not self.fitted.is_named_by_place(j, self.names[j])

        def is_by_own_id(row: int) -> bool:
            return has_own_id and candidates[row] == "id" and self._own_names[row] == self.names[j]

        def decide(row: int) -> Decision:
            if "," in self.alleles_at(row)[0] and self.files.is_pgen:
                return Decision(j, Verdict.SEVERAL_ALLELES, row, candidates[row])
            if (fit := fits[row]) is None:
                return Decision(j, Verdict.OTHER_ALLELES, row, candidates[row])
            verdict = Verdict.SURE
            if fit.is_mirrored:
                # Where either set lists both indels, the mirror is known to be the other one.
                is_other = has_exact or (alleles[::-1] in nearby and not is_by_own_id(row))
                verdict = Verdict.OPPOSITE_INDEL if is_other else Verdict.MIRRORED
            if verdict in USED and missing[row] == 1:
                verdict = Verdict.NO_CALL
            return Decision(j, verdict, row, candidates[row], fit.is_swapped, fit.is_flipped)

        def rank(decision: Decision) -> tuple[Any, ...]:
            """The least is the best, and the earlier items decide."""
            row = decision.row
            fit = fits[row]
            column = self.columns[row]
            table = self.files.variants
            spelt = self.fitted.plink_name
            return (
                not decision.is_used,
                fit.agreement if fit else len(Agreement),
                missing[row] > FAILED_SHARE,
                decision.found_by != "id",
                # Only their names tell apart two probes of one variant that are both in the fit.
                alleles in nearby and self._own_names[row] != self.names[j],
                spelt(table.chromosomes[column]) != spelt(chromosome),
                table.positions[column] != position,
                missing[row],
                decision.is_swapped,
                row,
            )

        decisions = [*map(decide, candidates)]
        best = min(decisions, key=rank) if len(decisions) > 1 else decisions[0]
        opposites = (
            decision.row for decision in decisions if decision.verdict == Verdict.OPPOSITE_INDEL
        )
        if best.verdict == Verdict.SURE and any(is_by_own_id(row) for row in opposites):
            return replace(best, verdict=Verdict.ID_ON_MIRROR)
        return best

    def _settle_strands(self, decisions: list[Decision]) -> list[Decision]:
        """For A/T and C/G variants, whose other strand looks like a swap."""
        unsure = [
            decision
            for decision in decisions
            if decision.is_used and is_ambiguous(self.fitted.alleles(decision.variant))
        ]
        if not any(decision.is_used and decision.is_flipped for decision in decisions):
            settled = {
                decision.variant: replace(decision, verdict=Verdict.STRAND_ASSUMED)
                for decision in unsure
            }
        else:
            means = self.calls([decision.row for decision in unsure])[0].tolist()
            pairs = zip(unsure, means, strict=True)
            settled = {
                decision.variant: self._by_frequency(decision, mean) for decision, mean in pairs
            }
        return [settled.get(decision.variant, decision) for decision in decisions]

    def _by_frequency(self, decision: Decision, mean: float) -> Decision:
        here = self.fitted.means[decision.variant] / 2 - 0.5
        there = 0.5 - mean / 2 if decision.is_swapped else mean / 2 - 0.5
        if min(abs(here), abs(there)) < TELLING_DISTANCE or len(self.samples) < TELLING_SAMPLES:
            return replace(decision, verdict=Verdict.STRAND_UNKNOWN)
        is_flipped = bool(here * there < 0)
        return replace(
            decision,
            verdict=Verdict.STRAND_BY_FREQUENCY,
            is_swapped=decision.is_swapped != is_flipped,
            is_flipped=is_flipped,
        )

    def _place(self, row: int) -> tuple[str, int]:
        column = self.columns[row]
        table = self.files.variants
        return self.fitted.region(table.chromosomes[column]), abs(int(table.positions[column]))

    @cached_property
    def _own_names(self) -> list[str]:
        names: list[str] = self.files.variants.names[self.columns].tolist()
        return names
