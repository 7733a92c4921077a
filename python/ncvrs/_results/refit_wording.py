"""What the table of an unpenalised model says of itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.text import counted, paragraph, printable, some_of
from .._input.terms import Term
from . import advice
from .wording import Wording, in_words, word

IGNORES_SELECTION = "These estimates, intervals and p-values ignore the selection of the features"
MAY_BE_CONFOUNDED = (
    "An unpenalised feature may be confounded by one that was left out: see ncvrs.effect"
)
NO_CONFOUNDER = "Double selection found no other feature to adjust for"
ASSUMES_MEASURED = "This allows for the selection, but not for confounders that X lacks"


class RefitWording(Wording):
    def title(self) -> str:
        return f"unpenalised {self.setup.kind()} model"

    def heading(self) -> str:
        return f"The {self.title()} on {self.size()}, fitted to {self.setup.rows_and_events()}"

    def on_references(self) -> list[str]:
        references = [
            f"{printable(name)} = {in_words([*map(printable, levels)])}"
            for name, levels in self.references().items()
        ]
        return [paragraph(f"Reference levels: {'; '.join(references)}")] if references else []

    def caveat(self) -> str:
        """What must go with its numbers, wherever they are shown."""
        return IGNORES_SELECTION

    def facts(self, cautions: list[str]) -> dict[str, Any]:
        """The same for a data frame, with all its notes and these further `cautions`."""
        facts: dict[str, Any] = {"n_rows": self.setup.n_rows}
        if (count := self.setup.n_events) is not None:
            facts["n_events"] = int(count) if count.is_integer() else count
        notes = (line.rstrip(".") for line in (*self.notes(), *cautions))
        return facts | {"note": " ".join(". ".join(notes).split())}

    def cautions(self) -> list[str]:
        omission = self.omission()
        omissions = [paragraph(f"Caution: {omission}")] if omission else []
        return [
            ".\n".join([self.caveat(), *self.on_confounding()]),
            *omissions,
            *super().cautions(),
        ]

    def on_confounding(self) -> list[str]:
        factors = self.setup.options.penalty_factor
        is_forced = factors is not None and not factors.all() and np.isinf(factors).any()
        # A mixed model has no `effect` to point to.
        return [MAY_BE_CONFOUNDED] if is_forced and self.setup.options.heritability is None else []

    def on_gaps(self) -> list[str]:
        return advice.on_gaps(self.setup, is_pooled=True)

    def notes(self) -> list[str]:
        return [*self.cautions(), *self.on_gaps()]

    def omission(self) -> str | None:
        """Names the features that were to be fitted, and have no coefficient."""
        options = self.setup.options
        if options.penalty_factor is None:
            return None
        fitted = np.flatnonzero(np.isfinite(options.penalty_factor))
        absent = np.setdiff1d(fitted, [*self.support, *self.setup.dropped])
        if not len(absent):
            return None
        on_bound = "" if options.bounds is None else "; or else it is on a bound of zero"
        return (
            f"The refit leaves out {counted(len(absent), 'selected feature')}: "
            f"{some_of([*map(self.setup.name, absent)])}. On these rows each is constant, or a "
            f"mix of others, which then carry its effect{on_bound}."
        )


@dataclass(frozen=True, eq=False)
class EffectWording(RefitWording):
    """Its `terms` have only the feature that was asked for."""

    adjusted_for: list[Term]

    def title(self) -> str:
        return f"effect of {in_words([word(term.title) for term in self.terms])}"

    def size(self) -> str:
        return f"adjusted for {counted(len(self.adjusted_for), 'term')}"

    def heading(self) -> str:
        adjusted = NO_CONFOUNDER
        if others := [word(term.title) for term in self.adjusted_for]:
            adjusted = f"Adjusted by double selection for {in_words(others)}"
        rows = self.setup.rows_and_events()
        return (
            f"The {self.title()} in the {self.setup.kind()} model, on {rows}\n{paragraph(adjusted)}"
        )

    def shows_intercept(self) -> bool:
        return False

    def caveat(self) -> str:
        return ASSUMES_MEASURED

    def on_confounding(self) -> list[str]:
        return []

    def omission(self) -> str | None:
        """An adjusting feature that others span changes no effect."""
        return None
