"""What an estimator takes as y, and what it predicts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .. import _core
from .._input.arrays import as_array
from .._input.data import read_data
from .._input.features import Features
from .._input.frames import is_pandas
from .._input.labels import distinct
from .._input.options import as_choice
from .._text import some_of
from ._base import Estimator


def _as_column(y: Any) -> Any:
    """A pandas object keeps its index, by which rows may be aligned."""
    return y if is_pandas(y) and y.ndim == 1 else column_or_1d(as_array(y, "y"), warn=True)


@dataclass(eq=False, repr=False, kw_only=True)
class Regressor(RegressorMixin, Estimator):
    family: str = "gaussian"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The expected outcome of each row of ``X``. Give ``offset`` if the fit had one."""
        return self._predict(X, "response", offset)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags

    def _family(self) -> dict[str, Any]:
        return {"family": as_choice(self.family, "family", ("gaussian", "poisson"))}

    def _outcome(self, y: Any) -> Any:
        return _as_column(y)


class Classifier(ClassifierMixin, Estimator):
    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The more probable label of each row of ``X``. Give ``offset`` if the fit had one."""
        return self._predict(X, "class", offset)

    def decision_function(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """The log odds of ``classes_[1]``. The arguments are those of ``predict``."""
        return self._predict(X, "link", offset)

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> Any:
        """A column of probabilities for each class. The arguments are those of ``predict``."""
        return expit(np.outer(self.decision_function(X, offset), [-1, 1]))

    def predict_log_proba(self, X: Any, offset: ArrayLike | None = None) -> Any:
        """The log of ``predict_proba``. The arguments are those of ``predict``."""
        return log_expit(np.outer(self.decision_function(X, offset), [-1, 1]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _family(self) -> dict[str, Any]:
        return {"family": "binomial"}

    def _outcome(self, y: Any) -> Any:
        y = _as_column(y)
        classes = distinct(labels := np.asarray(y), "y")[0]
        check_classification_targets(labels)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes "
                f"({some_of(classes)}); wrap this in sklearn.multiclass.OneVsRestClassifier"
            )
        # scikit-learn's scorers take the classes to be sorted, whatever a category's order.
        return y.astype(labels.dtype) if is_pandas(y) else y


@dataclass(eq=False, repr=False, kw_only=True)
class Cox(Estimator):
    ties: str = "efron"

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """A risk score for each row of ``X``: its log hazard, relative to the training means'.

        Give ``offset`` if the fit had one.
        """
        return self._predict(X, "link", offset)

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
        link, rows = self.predict(X, offset), (y, sample_weight, None, strata)
        data = read_data(X, link[:, np.newaxis], rows, "cox", Features())
        if (concordance := self.model_._call(_core.concordance, data, link)) is None:
            raise ValueError("y has no event that another row outlasts, so it has no concordance")
        return concordance

    def _family(self) -> dict[str, Any]:
        return {"family": "cox", "ties": self.ties}
