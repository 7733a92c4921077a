"""What a stated error rate rests on, and the reasons to doubt it, in words."""

from __future__ import annotations

from dataclasses import dataclass

from .. import _core
from .._base.text import paragraph
from .._base.warnings import warn
from .setup import Setup

DOUBTFUL_WEIGHTS = (
    "sample_weight was taken as counts of observations, which these weights plainly are not, so n "
    "is wrong in criteria and error rates. If they are survey weights, or only say how much each "
    'row matters, fit with weight_kind="sampling".'
)
CAUTIONS = {
    "ignores_groups": (
        "The model was cross-validated with groups, but this call has none, and takes the rows as "
        "independent. Its error rates are then too small. Pass the same groups."
    ),
    "doubtful_weights": DOUBTFUL_WEIGHTS,
    "unequal_variances": (
        "The residuals vary with a leading feature, or with the mean, more than the model's "
        'variance allows, so these error rates are too small. Pass variance="robust".'
    ),
    "wide_counts": (
        "With counts and so many features, any true ones that the model misses spread the "
        "residuals unequally. The share of noise can then be half as large again as stated. Pass "
        'variance="robust", which finds fewer features.'
    ),
    "unknown_dispersion": (
        "The model leaves no rows to estimate the dispersion, so it was taken as 1."
    ),
    "few_groups": (
        "There are few groups, or rows, for a robust variance with this many coefficients. It is "
        "likely to be too small."
    ),
    "rare_feature": (
        "A selected feature rests on a few rows, or groups of rows, as a rare level or a column "
        "with outliers does. The fit passes near them, so its robust interval may be far too "
        "short. Merge such a level with another, and transform such a column."
    ),
    "dependent_group": (
        "The columns of a selected group are dependent, as a category's are if these rows lack its "
        "first level. Its estimates and intervals are then for the shortest coefficients that fit, "
        "and do not compare each level with a first one."
    ),
    "cluster_levels": (
        "The model has a level for each group of rows. Those levels have no robust variance, so "
        "their intervals are infinite. The others' hold."
    ),
    "short_projection": (
        "The features are many for these rows, or correlated. Where the model misses a true one, "
        "intervals by projection are far too short for its neighbours and for itself. Use "
        'ncvrs.intervals(model, X, y, method="debiased", features=...).'
    ),
    "shrunken": (
        "The model is so shrunken that one step does not undo it, and these intervals may miss "
        "its large coefficients. Take a smaller lambda, such as that of best, or ncvrs.refit."
    ),
    "attenuation": (
        "With this kind of outcome and so many features, each true one that the model misses "
        "draws the others' estimates towards zero. If it misses most, as few as two in three of "
        "these intervals may cover a large coefficient."
    ),
}
# These come of the call and not of the data, so they are warnings too.
MISTAKES = ("ignores_groups", "doubtful_weights")
# Weights are mentioned if they make n at least this many times the rows.
HEAVY = 2


@dataclass(frozen=True)
class Assumptions:
    is_robust: bool = False
    n_groups: int | None = None
    n_observations: float = 0.0
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, found: _core.Assumptions) -> Assumptions:
        """It warns of the caller's mistakes."""
        for name in found.cautions:
            if name in MISTAKES:
                warn(CAUTIONS[name])
        return cls(found.is_robust, found.n_groups, found.n_observations, (*found.cautions,))

    def texts(self) -> tuple[str, ...]:
        return tuple(CAUTIONS[name] for name in self.cautions)

    def paragraphs(self) -> list[str]:
        return [paragraph(f"Caution: {text}") for text in self.texts()]

    def lines(self, setup: Setup, dispersion: float | None) -> list[str]:
        """Without a `dispersion`, nothing is said of the model's variance."""
        lines = []
        if self.n_groups:
            lines.append(f"The variance is robust, and clustered in {self.n_groups} groups of rows")
        elif self.is_robust:
            lines.append("The variance is robust, with independent rows")
        elif dispersion is not None:
            is_shown = dispersion != 1 or setup.family.dispersion == "at_least_one"
            shown = f" and dispersion {dispersion:.4g}" if is_shown else ""
            units = "sets" if setup.family.outcome == "case_or_control" else "rows"
            lines.append(f"The variance is the model's, with independent {units}{shown}")
        return lines + self.weights(setup)

    def weights(self, setup: Setup) -> list[str]:
        size = f"{self.n_observations:.6g}"
        rows = setup.n_rows
        if setup.has_weights and setup.options.weight_kind == "sampling":
            return [f"The sampling weights make {rows} rows worth {size} observations"]
        if self.n_observations >= HEAVY * rows:
            survey = 'survey weights need weight_kind="sampling"'
            return [f"The weights count {size} observations in {rows} rows; {survey}"]
        return []


class Assuming:
    """For a result that states an error rate."""

    _assumptions: Assumptions

    @property
    def variance(self) -> str:
        """``"model"`` or ``"robust"``."""
        return "robust" if self._assumptions.is_robust else "model"

    @property
    def cautions(self) -> tuple[str, ...]:
        """Any reasons why the rate may not hold on these data, as ``summary()`` gives them."""
        return self._assumptions.texts()
