"""What a cross-validation says of its choice, and of the data that may have misled it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._base.text import counted
from .._base.types import RISING_MEASURES
from .candidate import Candidate
from .setup import Setup

# A difference of this many paired standard errors is more than chance.
MEASURABLY_WORSE = 2
TABLE_OF_COUNTS = (
    "These data are a table, with counts as sample_weight. Cross-validation holds a row out with "
    "all its count, and so selects too few features. Repeat each row as often as it counts "
    '(numpy.repeat), or choose by a criterion: ncvrs.fit(...).select("bic").'
)


@dataclass(frozen=True)
class ScoreStyle:
    title: str
    format_spec: str

    def shown(self, value: float) -> str:
        return format(value, self.format_spec)


SCORES = {
    "mae": ScoreStyle("mean absolute error", ".4g"),
    "r2": ScoreStyle("R-squared", ".3f"),
    "misclassification": ScoreStyle("error rate", ".1%"),
    "auc": ScoreStyle("AUC", ".3f"),
    "concordance": ScoreStyle("concordance", ".3f"),
    "brier": ScoreStyle("Brier score", ".3f"),
}


def stated(scores: dict[str, float]) -> str:
    return ", ".join(f"{SCORES[name].title} {SCORES[name].shown(x)}" for name, x in scores.items())


def on_baseline(scores: dict[str, float], baseline: dict[str, float] | None) -> list[str]:
    """What the selected features add, in the last of the scores. Larger is better in that."""
    name = next((name for name in reversed(scores) if name in (baseline or ())), None)
    if not (baseline and name in RISING_MEASURES):
        return []
    gain = round(scores[name] - baseline[name], 3) + 0.0  # which leaves no minus before a zero
    alone = stated({name: baseline[name]})
    return [f"The unpenalised features alone: {alone}, so the selected ones add {gain:.3f}"]


def on_parts(
    scores: dict[str, float], baseline: dict[str, float] | None, parts: tuple[float, float] | None
) -> list[str]:
    """What each part of a model predicts. A mixed model's `parts` are the fixed and the random."""
    if parts is None:
        return on_baseline(scores, baseline)
    fixed, random = map(SCORES["r2"].shown, parts)
    lines = [
        f"R-squared of the selected features alone: {fixed}; of the random effect alone: {random}"
    ]
    if baseline and "r2" in baseline:
        lines.append(f"Both have the unpenalised features, which alone give {baseline['r2']:.3f}")
    return lines


def contest(candidates: Sequence[Candidate], winner: Candidate, chosen: int, measure: str) -> str:
    """The winner's model at position `chosen`, beside the lasso's best or else MCP's."""

    def at_best(candidate: Candidate) -> str:
        index = candidate.best_index
        return f"{candidate.mean[index]:.4g} with {candidate.n_nonzero[index]}"

    def loss(candidate: Candidate, index: int) -> float:
        return float(candidate.mean[index]) * (-1 if measure in RISING_MEASURES else 1)

    lasso, *others = candidates
    size = counted(winner.n_nonzero[chosen], "feature")
    result = f"{measure} {winner.mean[chosen]:.4g} with {size}"
    if winner is not lasso:
        return f"{winner._title()} won: {result}, against {at_best(lasso)} for the lasso"
    if not others:
        return f"The lasso won: {result}; MCP had no model to compare"
    rival = min(others, key=lambda other: loss(other, other.best_index))
    other = f"{at_best(rival)} for {rival._title()}"
    if loss(rival, rival.best_index) < loss(lasso, chosen):
        return f"The lasso was kept: {result}. Too close to call: {other}"
    return f"The lasso won: {result}, against {other}"


def cost_of_one_se(measure: str, cost: float, paired_se: float) -> str:
    # A file from before the paired errors were saved has NaN for them.
    if not paired_se > 0:
        return f"worse by {cost:.3g} in {measure}"
    distance = cost / paired_se
    verdict = "measurably worse:" if distance >= MEASURABLY_WORSE else "about as good: worse"
    return f"{verdict} by {cost:.3g} in {measure}, or {distance:.1f} paired SEs"


def wild_value(setup: Setup, row: int, column: int | None, value: float) -> str:
    place = f"y holds {value:g} at row {row}"
    if column is not None:
        place = f"X holds {value:g} at row {row}, column {setup.name(column)!r}"
    return (
        f"{place} (counting rows from 0), which is far from all other values there. That one row "
        "sways the model and its held-out error. Correct the value if it is a mistake; otherwise "
        "transform the column, or leave the row out."
    )
