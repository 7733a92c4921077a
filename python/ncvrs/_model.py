"""One point of a path."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ._arrays import Floats, require_present
from ._data import read_data
from ._names import in_order
from ._result import Fitted
from ._text import counted, table, yes_or_no


@dataclass(frozen=True, eq=False, repr=False)
class Model(Fitted):
    """The solution at one λ.

    Attributes
    ----------
    lam : float
        The strength of the penalty.
    intercept : float
        On the scale of X, as the coefficients are.
    support, support_coef : ndarray
        The selected columns and their coefficients.
    locally_convex : bool or None
        Whether λ lies above λ*; None if the fit did not look.
    interpolated : bool
        Whether this lies between two solutions, and so is not certified.
    violation : float or None
        The largest breach of the stationarity conditions; None if interpolated.
    """

    lam: float
    intercept: float
    locally_convex: bool | None
    interpolated: bool
    violation: float | None

    @cached_property
    def coef(self) -> Floats:
        """All p coefficients."""
        return self._full_coef()

    @property
    def selected(self) -> dict[int | str, float]:
        """The nonzero coefficients, by feature name, or by column number if there are no names."""
        pairs = zip(self.support, self.support_coef, strict=True)
        return {self._name(column): float(estimate) for column, estimate in pairs}

    def predict(
        self, X: Any, kind: str = "response", offset: ArrayLike | None = None
    ) -> NDArray[Any]:
        """Predict one value for each row.

        Parameters
        ----------
        X : array of shape (rows, p)
        kind : {"response", "link", "class"}
            The expected outcome (for binomial, the event's probability), the linear predictor,
            or the more probable label.
        offset : array of shape (rows,), optional
            Needed if the model was fitted with one.
        """
        return self._predict(X, kind, offset)[:, 0]

    def residuals(
        self,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Floats:
        """The outcome less its expectation, for each row.

        Weights count observations, and each observation of a row has that row's residual.
        """
        x = in_order(X, self.feature_names)
        data = read_data(x, y, self.family, sample_weight, offset, self.classes)
        require_present(data.y, "y")
        residuals: Floats = data.y - self.predict(data.x, offset=data.offset)
        return residuals

    def summary(self) -> str:
        """The model and its coefficients, as text."""
        size = f"{len(self.support)} of {counted(self.n_features, 'feature')} selected"
        lines = [
            f"{self._title()} at lambda={self.lam:.4g}" + " (interpolated)" * self.interpolated,
            f"{size}; locally convex: {yes_or_no(self.locally_convex)}",
        ]
        if self.classes is not None:
            lines.append(f"Coefficients are log odds of y = {self.classes.tolist()[1]!r}")
        rows = [("(intercept)", self.intercept)] if self._setup.options.fit_intercept else []
        coefficients = table(("feature", "estimate"), [*rows, *self.selected.items()])
        return "\n".join([*lines, "", coefficients])

    def __repr__(self) -> str:
        size = f"{len(self.support)} of {counted(self.n_features, 'feature')}"
        note = ", interpolated" * self.interpolated
        return f"<Model: {self._title()}, lambda={self.lam:.4g}, {size}{note}>"

    def _positions(self) -> tuple[float, float]:
        return self.lam, self.intercept
