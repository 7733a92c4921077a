"""How well some rows are predicted by a model that did not see them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._base.text import paragraph, rows_and_events, told_apart
from .._base.types import Floats
from .._input.data import Data
from .._views.summary import Summary, Table
from .._views.tables import storable
from . import advice
from .base import Result, read_only, tabulate
from .setup import Setup
from .verdicts import SCORES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many standard errors on either side make a 95% interval.
REACH = 1.959964
# A summary has the Brier scores of at most so many times.
MOST_TIMES = 5


class Score(NamedTuple):
    """One row of the table. The last three are NaN without unpenalised features."""

    measure: str
    # Of a Brier score, unless it is the mean over all times.
    time: float
    value: float
    se: float
    baseline: float = math.nan
    gain: float = math.nan
    gain_se: float = math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Result):
    """How well some rows are predicted by a model that did not see them.

    Attributes
    ----------
    calibration_slope : float
        The coefficient of the linear predictor in the family's own model, on these rows. 1 is
        perfect, and less means that the predictions are too extreme. It is NaN if no feature is
        selected, or the predictions separate the outcomes.
    effect_per_sd : float or None
        For a PLINK set: the coefficient of the polygenic score per standard deviation, beside the
        unpenalised covariates. It is on the scale of the link, and None if no variant is selected.
    predictions : ndarray of shape (n,) or (n, K), or None
        On the link scale; NaN for a row that was left out. Imputed copies have their mean.
    times : ndarray
        For Cox: those of the calibration curves, and of any Brier scores.
    survival : ndarray of shape (n, times), or None
        For Cox: each row's predicted probability of outlasting those. For Fine-Gray, one less its
        cumulative incidence.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((400, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> check = ncvrs.select(X[:200], y[:200]).best.evaluate(X[200:], y[200:])
    >>> round(check.scores["r2"], 1), round(check.calibration_slope)
    (0.8, 1)
    """

    calibration_slope: float
    effect_per_sd: float | None
    predictions: Floats | None
    times: Floats
    survival: Floats | None
    _scores: tuple[Score, ...]
    _slope_se: float
    _effect_se: float
    # For each curve, a row for each point: predicted, observed, and the standard error of that.
    _curves: tuple[Floats, ...]
    # Those that were scored, in words.
    _rows: str
    _setup: Setup

    @property
    def scores(self) -> dict[str, float]:
        """Those of ``CrossValidation.scores``, and for classes ``"brier"``.

        With ``times``, survival has ``"brier"`` too, as the mean over those. A measure is left
        out if the rows do not allow it, as an AUC with one class.
        """
        return self._overall("value")

    @property
    def se(self) -> dict[str, float]:
        """The standard error of each of the ``scores``, across rows or their groups."""
        return self._overall("se")

    @property
    def baseline(self) -> dict[str, float] | None:
        """The ``scores`` of the unpenalised features alone, or None if there are none."""
        return self._overall("baseline") if self._has_baseline() else None

    def summary(self) -> Summary:
        """The scores, what the selected features add to any baseline, and the calibration."""
        heading = f"The {self._setup.kind()} model on a test set of {self._rows}"
        return Summary(heading, *self._blocks())

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each score, for each time's Brier score, and for the slope.

        With unpenalised features it has the ``baseline``, and the ``gain`` on that with its paired
        standard error. ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is
        installed.
        """
        rows = [*self._scores, *self._coefficients()]
        names = Score._fields if self._has_baseline() else Score._fields[:4]
        columns = {name: [getattr(row, name) for row in rows] for name in names}
        if all(map(math.isnan, columns["time"])):
            del columns["time"]
        return tabulate(columns, library)

    def calibration_curve(self, *, library: str | None = None) -> Any:
        """A data frame of the points that ``plot`` draws, with their standard errors.

        Each has the mean prediction and the mean outcome of about a tenth of the rows. For Cox
        these are probabilities of an event by each of the ``times``. ``library`` is as for
        ``to_frame``.
        """
        predicted, observed, se = np.concatenate(self._require_curves()).T
        name, labels = self._curve_labels()
        each = [x for x, curve in zip(labels, self._curves, strict=True) for _ in curve]
        columns = {name: each if name else None, "predicted": predicted, "observed": observed}
        return tabulate(columns | {"se": se}, library)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the calibration curve: observed against predicted outcomes, with 95% intervals.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import calibration

        name, labels = self._curve_labels()
        curves = [
            calibration.Curve(f"{name} {label:g}" if name == "time" else str(label), *points.T)
            for label, points in zip(labels, self._require_curves(), strict=True)
        ]
        outcome = self._setup.family.outcome
        quantity = "mean" if outcome in ("number", "numbers") else "probability"
        if self._setup.family.is_timed:
            quantity = f"risk by {curves[0].label}" if len(curves) == 1 else "risk"
        return calibration.curves(curves, quantity, quantity != "mean", REACH, ax)

    def __repr__(self) -> str:
        scores = ", ".join(f"{name} {value:.3g}" for name, value in self.scores.items())
        return f"<{type(self).__name__}: {scores or 'no score'}>"

    @staticmethod
    def _fields_of(found: _core.Performance, setup: Setup, data: Data) -> dict[str, Any]:
        baseline = {(name, k): value for name, k, value, _ in found.baseline}
        gains = {(name, k): (value, se) for name, k, value, se in found.gains}
        scores = []
        for name, k, value, se in found.scores:
            time = math.nan if k is None else float(found.times[k])
            beside = (baseline[name, k], *gains[name, k]) if (name, k) in gains else ()
            scores.append(Score(name, time, value, se, *beside))
        slope, slope_se = found.calibration_slope or (math.nan, math.nan)
        effect, effect_se = found.effect_per_sd or (None, math.nan)

        def of_one_copy(table: Floats) -> Floats:
            mean: Floats = table.reshape(setup.copies, setup.shape[0], table.shape[1]).mean(axis=0)
            return mean

        predictions = of_one_copy(found.predictions)
        is_scored = ~np.isnan(found.predictions[:, 0])
        n_rows = int(np.count_nonzero(is_scored)) // setup.copies
        return {
            "calibration_slope": slope,
            "effect_per_sd": effect,
            "predictions": predictions if setup.labels.outputs else predictions[:, 0],
            "times": found.times,
            "survival": of_one_copy(found.survival) if len(found.times) else None,
            "_scores": tuple(scores),
            "_slope_se": slope_se,
            "_effect_se": effect_se,
            "_curves": tuple(map(read_only, found.calibration)),
            "_rows": rows_and_events(n_rows, setup.count_events(data, is_scored)),
            "_setup": setup,
        }

    def _overall(self, field: str) -> dict[str, float]:
        return {row.measure: getattr(row, field) for row in self._scores if math.isnan(row.time)}

    def _has_baseline(self) -> bool:
        return not all(math.isnan(row.baseline) for row in self._scores)

    def _coefficients(self) -> list[Score]:
        rows = [Score("calibration_slope", math.nan, self.calibration_slope, self._slope_se)]
        if self.effect_per_sd is not None:
            rows.append(Score("effect_per_sd", math.nan, self.effect_per_sd, self._effect_se))
        return rows

    def _require_curves(self) -> tuple[Floats, ...]:
        if not self._curves:
            raise ValueError(
                "there is no calibration curve, since these rows have no probability of survival. "
                "That needs events, rows without a start, and strata that the fit has seen"
            )
        return self._curves

    def _curve_labels(self) -> tuple[str, list[Any]]:
        """What tells the curves apart, if anything does, and its value for each."""
        if self._setup.family.is_timed:
            return "time", self.times.tolist()
        labels = self._setup.labels
        if labels.classes is not None and self._setup.family.outcome == "ordered_classes":
            return "class", storable(labels.classes.tolist()[: len(self._curves)])
        outputs = labels.outputs
        return (self._setup.output_noun, [*outputs]) if outputs else ("", [""])

    def _blocks(self) -> list[str | Table]:
        header = ["", "value", "se"]
        if self._has_baseline():
            header += ["unpenalised alone", "difference", "its se"]
        timed = [row for row in self._scores if not math.isnan(row.time)]
        # The mean over a few times says less than each does, and many are too many to list.
        are_listed = 0 < len(timed) <= MOST_TIMES
        rows = []
        for row in self._scores:
            style = SCORES[row.measure]
            title = style.title
            if timed and row.measure == "brier":
                if are_listed == math.isnan(row.time):
                    continue
                title += f" at {row.time:g}" if are_listed else f", mean over {len(timed)} times"
            numbers = row.value, row.se, row.baseline, row.gain, row.gain_se
            rows.append([title, *map(style.shown, numbers[: len(header) - 1])])
        pair = self.calibration_slope, self._slope_se
        slope, se = ("" if math.isnan(number) else f"{number:.2f}" for number in pair)
        rows.append(["calibration slope", slope or "none", se, *[""] * (len(header) - 3)])
        return [Table(header, rows), *self._on_polygenic_score(), *self._on_dropped_rows()]

    def _on_polygenic_score(self) -> list[str]:
        if not self._setup.labels.features.variants or self._setup.labels.outputs:
            return []
        if self.effect_per_sd is None:
            return ["The polygenic score has no effect to estimate, as when it has no variant"]
        ends = self.effect_per_sd + REACH * self._effect_se * np.array([0, -1, 1])
        ratio = self._setup.family.ratio
        with np.errstate(over="ignore"):
            value, lower, upper = told_apart((np.exp(ends) if ratio else ends).tolist(), 3)
        line = f"{ratio or 'change in the mean'} {value} (95% interval {lower} to {upper})"
        return [paragraph(f"Per standard deviation of the polygenic score: {line}")]

    def _on_dropped_rows(self) -> list[str]:
        return [paragraph(note) for note in advice.on_dropped_rows(self._setup)]
