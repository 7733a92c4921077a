"""The outcome of nested cross-validation."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.groups import entries_of
from .._base.text import counted, paragraph, penalty_title
from .._base.types import Floats, Integers
from .._views.summary import Summary
from .performance import Performance
from .wording import word

# A summary names at most so many of the features that were chosen.
MOST_NAMED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Performance):
    """The ``ncvrs.Performance`` of a whole way of choosing a model, by nested cross-validation.

    Scores are the mean over any repeats, which do not shrink their standard errors. The AUC and the
    concordance compare rows only within a fold.

    Attributes
    ----------
    sizes : ndarray of shape (fits,)
        The number of features in each fit's model.
    penalties : tuple of (str, float or None)
        Each fit's penalty and γ, which ``penalty="auto"`` chooses anew.
    fold_ids : ndarray of shape (n,)
        The outer fold that held out each row in the first repeat; -1 if none did.
    repeats : int
        How often the outer folds were dealt.
    calibration_slope, effect_per_sd, predictions, times, survival
        As for ``ncvrs.Performance``, and as the mean over any repeats.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> check = ncvrs.validate(X, y)
    >>> round(check.scores["r2"], 1), check.frequency[3], len(check.sizes)
    (0.8, 1.0, 10)
    """

    sizes: Integers
    penalties: tuple[tuple[str, float | None], ...]
    fold_ids: Integers
    repeats: int
    # For each feature.
    _frequency: Floats

    @cached_property
    def frequency(self) -> dict[int | str, float]:
        """From each feature to the share of the fits that chose it, the most frequent first."""
        order = np.argsort(-self._frequency, kind="stable")
        return dict(zip(map(self._setup.name, order), self._frequency[order].tolist(), strict=True))

    def summary(self) -> Summary:
        """The scores, the calibration slope, and the features that were chosen most often."""
        folds = counted(len(self.sizes) // self.repeats, "outer fold")
        repeats = f", dealt {self.repeats} times" if self.repeats > 1 else ""
        heading = f"The whole {self._setup.kind()} selection, on {self._rows} held out in {folds}"
        choices = "\n".join(map(paragraph, self._on_choices()))
        return Summary(heading + repeats, *self._blocks(), choices)

    def _on_choices(self) -> list[str]:
        least, most = self.sizes.min(), self.sizes.max()
        sizes = f"{least} to {most} features" if least < most else counted(most, "feature")
        penalties = Counter(penalty_title(*penalty) for penalty in self.penalties).most_common()
        titles = [f"{title} in {count}" if penalties[1:] else title for title, count in penalties]
        lines = [f"The models have {sizes}, by {', '.join(titles)}"]

        shares = self._frequency
        if (factors := self._setup.options.penalty_factor) is not None:
            shares = np.where(factors == 0, 0, shares)
        order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        groups = self._setup.groups
        firsts = [order[entry[0]] for entry in entries_of(groups, order)]
        names = groups.of(firsts) if groups else map(self._setup.name, firsts)
        by_share: dict[float, list[str]] = {}
        for name, j in [*zip(names, firsts, strict=True)][:MOST_NAMED]:
            by_share.setdefault(shares[j], []).append(word(name))
        clauses = [f"{share:.0%}: {', '.join(names)}" for share, names in by_share.items()]
        more = f"; and {len(firsts) - MOST_NAMED} more" if firsts[MOST_NAMED:] else ""
        return [*lines, f"Chosen in {'; in '.join(clauses)}{more}"] if clauses else lines
