"""What an estimator takes as y, and what it predicts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._base.families import FAMILIES, Parametrised
from .._base.types import Floats
from .._calls.inference import concordance
from .._input.alignment import aligned
from .._input.arrays import as_array, require_per_row
from .._input.columns import declared_order, is_pandas
from .._input.data import PerRow, read_weight, require_as_fitted
from .._input.family import family_name
from .._input.frames import as_frame
from .._input.gaps import POLICIES, find_dropped, find_gaps
from .._input.imputed import Imputed, copies_of
from .._input.labels import distinct
from .._input.options import as_choice, as_flag, as_number
from .._input.plink import Plink
from .._results.model import Model
from ._base import Estimator
from ._steps import StepFunction

REGRESSIONS = [name for name, family in FAMILIES.items() if family.outcome in ("number", "numbers")]
SURVIVAL = [name for name, family in FAMILIES.items() if family.is_timed]


def _as_column(y: Any) -> Any:
    """A pandas object keeps its index, by which rows may be aligned."""
    return y if is_pandas(y) and y.ndim == 1 else column_or_1d(as_array(y, "y"), warn=True)


@dataclass(eq=False, repr=False, kw_only=True)
class Regressor(RegressorMixin, Estimator):
    family: str | Parametrised = "gaussian"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The expected outcome of each row of ``X``. Give ``offset`` if the fit had one."""
        return self._predict(X, "response", offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """R² of ``predict``. The arguments are those of ``ncvrs.fit``."""
        y, sample_weight = _scored(self._model(), X, y, sample_weight)
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Tags are asked for before a fit has checked the parameters.
        if family := FAMILIES.get(str(getattr(self.family, "name", self.family)).lower()):
            tags.target_tags.positive_only = not family.takes_negatives
            tags.target_tags.multi_output = family.outcome == "numbers"
        return tags

    def _family(self, data: dict[str, Any]) -> dict[str, Any]:
        family_name(self.family, REGRESSIONS)
        return {"family": self.family}

    def _outcome(self, y: Any) -> Any:
        is_table = as_frame(y) is not None or as_array(y, "y").ndim == 2
        return y if is_table and np.shape(y)[1] > 1 else _as_column(y)


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(ClassifierMixin, Estimator):
    class_weight: Mapping[Any, float] | str | None = None
    family: str | None = None

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The most probable label of each row of ``X``. Give ``offset`` if the fit had one."""
        return self._predict(X, "class", offset)

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The log odds of ``classes_[1]``; or with more classes, a link for each.

        Ordered classes have the logs of their probabilities. The arguments are those of
        ``predict``.
        """
        if self._model().thresholds is not None:
            logs = self.predict_log_proba(X, offset)
            links: Floats = logs if logs.shape[1] > 2 else logs[:, 1] - logs[:, 0]
            return links
        return self._predict(X, "link", offset)

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Any:
        """A column of probabilities for each class. The arguments are those of ``predict``."""
        if self._model().thresholds is not None:
            return self._predict(X, "response", offset)
        self._require_unmatched()
        links = (self.decision_function(copy, offset) for copy in copies_of(X))
        each = [softmax(z, axis=1) if z.ndim > 1 else expit(np.outer(z, [-1, 1])) for z in links]
        return np.mean(each, axis=0)

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Any:
        """The log of ``predict_proba``. The arguments are those of ``predict``."""
        if isinstance(X, Imputed) or self._model().thresholds is not None:
            return np.log(self.predict_proba(X, offset))
        self._require_unmatched()
        link = self.decision_function(X, offset)
        return log_softmax(link, axis=1) if link.ndim > 1 else log_expit(np.outer(link, [-1, 1]))

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """The accuracy of ``predict``; or within matched sets, the concordance.

        The arguments are those of ``ncvrs.fit``.
        """
        require_as_fitted("strata", strata, self._is_matched())
        if self._is_matched():
            link = self.decision_function(X, offset)
            return concordance(self.model_, X, link, PerRow(y, sample_weight, strata=strata))
        y, sample_weight = _scored(self._model(), X, y, sample_weight)
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))

    def _is_matched(self) -> bool:
        return self._model()._setup.family.outcome == "case_or_control"

    def _require_unmatched(self) -> None:
        if self._is_matched():
            raise ValueError("a model of matched sets has no probabilities; use decision_function")

    def _family(self, data: dict[str, Any]) -> dict[str, Any]:
        if self.family is not None:
            return {"family": family_name(self.family, ("binomial", "multinomial", "ordinal"))}
        labels, weight = self._labels_and_weights(data["X"], data["y"], data["sample_weight"])
        return {"family": "multinomial" if len(np.unique(labels[weight != 0])) > 2 else "binomial"}

    def _outcome(self, y: Any) -> Any:
        if str(self.family).lower() == "ordinal" and declared_order(y):
            return y
        y = _as_column(y)
        labels = np.asarray(y)
        present = labels if self.missing == "error" else labels[~find_gaps(labels)]
        distinct(present, "y")  # whose refusals name the row
        if present is not labels and present.dtype.kind == "O":
            present = np.array(present.tolist())
        check_classification_targets(present)
        # scikit-learn's scorers take the classes to be sorted, whatever a category's order.
        return y.astype(labels.dtype) if is_pandas(y) else y

    def _weight(self, X: Any, y: Any, sample_weight: Any) -> Any:
        if self.class_weight is None:
            return sample_weight
        labels, weight = self._labels_and_weights(X, y, sample_weight)
        classes, numbers = distinct(labels, "y")
        totals = np.bincount(numbers, weight)
        return _class_weights(self.class_weight, classes.tolist(), totals)[numbers] * weight

    def _labels_and_weights(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[NDArray[Any], Floats]:
        """A row that is to be dropped has another's label, and no weight."""
        labels = np.asarray(_by_id(X, y, "y"))
        require_per_row(labels, "y", np.shape(X))
        weight = read_weight(X, sample_weight)
        weight = np.ones(len(labels)) if weight is None else weight
        require_per_row(weight, "sample_weight", np.shape(X))
        if dropped := find_dropped(X, labels, as_choice(self.missing, "missing", POLICIES)):
            return labels[dropped.stand_ins()], dropped.weight_of_others(weight)
        return labels, weight


def _by_id(X: Any, values: Any, name: str) -> Any:
    """A PLINK set takes its rows from these by ID."""
    return aligned(X, values, name) if isinstance(X, Plink) else values


def _scored(model: Model, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any]:
    """A row that the fit would leave out has another's outcome, and no weight."""
    dropped, y = model._dropped(X, y), _by_id(X, y, "y")
    if not dropped:
        return y, _by_id(X, sample_weight, "sample_weight")
    return dropped.patched(y, "y"), dropped.weight_of_others(read_weight(X, sample_weight))


def _class_weights(given: Any, classes: list[Any], totals: NDArray[Any]) -> Floats:
    """`totals` has the weight of each class's rows."""
    if not isinstance(given, Mapping):
        if not (isinstance(given, str) and given == "balanced"):
            raise ValueError(f"class_weight must be 'balanced', a mapping or None, not {given!r}")
        # Unsound weights are left as they are, for the fit to refuse by row.
        is_sound = np.all(np.isfinite(totals) & (totals > 0))
        return np.asarray(totals.mean() / totals) if is_sound else np.ones(len(classes))
    for label, factor in given.items():
        if label not in classes and not set(classes) <= set(given):
            raise ValueError(f"class_weight names {label!r}, but the classes are {classes}")
        if not 0 <= as_number(factor, f"class_weight[{label!r}]") < np.inf:
            raise ValueError(f"class_weight[{label!r}] must be finite and at least 0, not {factor}")
    return np.array([given.get(label, 1) for label in classes], float)


@dataclass(eq=False, repr=False, kw_only=True)
class Cox(Estimator):
    ties: str = "efron"
    family: str | Parametrised = "cox"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """A risk score for each row of ``X``: its log hazard, relative to the training means'.

        Give ``offset`` if the fit had one.
        """
        return self._predict(X, "link", offset)

    @property
    def unique_times_(self) -> Floats:
        """The distinct times of the training rows' events, and the end of their follow-up."""
        baseline = self._model()._require_baseline("unique_times_")
        return np.unique(np.append(baseline.times, baseline.end))

    def predict_survival_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        offset: ArrayLike | None = None,
        strata: Any = None,
    ) -> NDArray[Any]:
        """Each row's probability of outlasting a time, as in scikit-survival.

        Parameters
        ----------
        X, offset, strata
            As for ``ncvrs.Model.survival``.
        return_array : bool
            Whether to give a column for each of ``unique_times_``. Otherwise each row has a step
            function, to be called with times, whose ``x`` and ``y`` are its steps.
        """
        times = self.unique_times_
        values = self.model_.survival(self._matrix(X), times, strata=strata, offset=offset)
        return _curves(times, values, 1.0, return_array)

    def predict_cumulative_incidence_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        offset: ArrayLike | None = None,
        strata: Any = None,
    ) -> NDArray[Any]:
        """For Fine-Gray: each row's risk over time.

        The arguments are those of ``predict_survival_function``.
        """
        times, X = self.unique_times_, self._matrix(X)
        values = self.model_.cumulative_incidence(X, times, strata=strata, offset=offset)
        return _curves(times, values, 0.0, return_array)

    def predict_cumulative_hazard_function(
        self,
        X: Any,
        return_array: bool = False,
        *,
        offset: ArrayLike | None = None,
        strata: Any = None,
    ) -> NDArray[Any]:
        """Minus the log of survival. The arguments are those of ``predict_survival_function``."""
        times = self.unique_times_
        values = self.model_.cumulative_hazard(self._matrix(X), times, strata=strata, offset=offset)
        return _curves(times, values, 0.0, return_array)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance, within any ``strata``. Chance is ½.

        The arguments are those of ``ncvrs.fit``.
        """
        link = self.predict(X, offset)
        return concordance(self.model_, X, link, PerRow(y, sample_weight, strata=strata))

    def _family(self, data: dict[str, Any]) -> dict[str, Any]:
        family_name(self.family, SURVIVAL)
        return {"family": self.family, "ties": self.ties}


def _curves(times: Floats, values: Floats, initial: float, return_array: Any) -> NDArray[Any]:
    if as_flag(return_array, "return_array"):
        return values
    return np.array([StepFunction(times, row, initial) for row in values], object)
