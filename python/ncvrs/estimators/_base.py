"""What the estimators share: their options, their input, and the two ways to reach a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import wraps
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._calls.cv import cross_validate
from .._calls.fit import fit
from .._input.columns import is_model_matrix, unwrapped
from .._input.fit_options import DEFAULT_N_LAMBDAS
from .._input.frames import as_frame
from .._input.imputed import Imputed, copies_of
from .._input.keywords import checked, require_known
from .._input.options import as_choice, as_flag, as_number, is_integer
from .._input.plink import Plink
from .._results import advice
from .._results.model import Model
from .._results.path import PathFit

Self = TypeVar("Self", bound="Estimator")


def explains_unknown_options(cls: type[Self]) -> type[Self]:
    """Makes a dataclass refuse a misspelt option, or another library's, as our functions do."""
    initialise = cls.__init__

    @wraps(initialise)
    def checked_first(self: Self, *positional: Any, **options: Any) -> None:
        require_known(options, cls.__dataclass_fields__)
        initialise(self, *positional, **options)

    cls.__init__ = checked_first  # type: ignore[method-assign]
    return cls


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(BaseEstimator):
    penalty: str = "mcp"
    gamma: float | None = None
    l1_ratio: float = 1.0
    penalty_factor: ArrayLike | Mapping[Any, float] | None = None
    feature_groups: ArrayLike | Mapping[Any, Any] | str | None = None
    bounds: Any = None
    positive: bool = False
    max_features: int | None = None
    weight_kind: str = "counts"
    standardize: bool = True
    fit_intercept: bool = True
    rescale: str = "adaptive"
    solver: str = "cd"
    convexity: bool = True
    tol: float = 1e-5
    max_iter: int = 100_000
    n_jobs: int | None = None
    progress: bool | None = None
    missing: str = "error"
    splines: Sequence[Any] | str | None = None
    interactions: Sequence[tuple[Any, Any]] | str | int | None = None

    @property
    def feature_importances_(self) -> NDArray[np.float64]:
        """For each column of X, the size of its coefficients, or the largest in its group.

        A curve, an interaction and an indicator of gaps count for the columns that they come from.
        """
        model = self._model()
        setup = model._setup
        sizes = setup.importances(model.coef)
        coding, additions = setup.labels.features.coding, setup.labels.features.additions
        if additions:
            for j, sources in zip(additions.features, additions.sources(), strict=True):
                sizes[sources] = np.maximum(sizes[sources], sizes[j])
            sizes = np.delete(sizes, additions.features)
        if coding is None or self._model().counted_alleles is not None:
            return sizes
        return np.array([sizes[span].max(initial=0) for span in coding.ranges().values()])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self.missing in ("drop", "impute")
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def _family(self, data: dict[str, Any]) -> dict[str, Any]:
        """The options of a fit that belong to the kind of outcome, given X, y and the weights."""
        raise NotImplementedError

    def _outcome(self, y: Any) -> Any:
        return y

    def _weight(self, X: Any, y: Any, sample_weight: Any) -> Any:
        return sample_weight

    def _request(self, X: Any, y: Any, **rows: Any) -> dict[str, Any]:
        """The arguments of a fit, but for its λs."""
        self.__dict__.pop("model_", None)
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None")
        options = {name: getattr(self, name) for name in Estimator.__dataclass_fields__}
        if self.n_jobs is None or (is_integer(self.n_jobs) and self.n_jobs < -1):
            options["n_jobs"] = effective_n_jobs(self.n_jobs)
        data = {"X": self._matrix(X, is_new=True), "y": self._outcome(y)}
        if isinstance(rows["sample_weight"], Real):  # as scikit-learn's own estimators take it
            rows["sample_weight"] = np.full(np.shape(data["X"])[0], rows["sample_weight"])
        rows["sample_weight"] = self._weight(data["X"], data["y"], rows["sample_weight"])
        if as_flag(options.pop("positive"), "positive"):
            if self.bounds is not None:
                raise ValueError("positive must be False when bounds is given; it means (0, None)")
            options["bounds"] = (0, None)
        return data | options | self._family(data | rows) | rows

    def _keep(self: Self, path: PathFit, index: int) -> Self:
        model = path[index]
        self.model_ = model
        self.alpha_ = model.lam
        self.n_iter_ = max(1, int(path.n_iter[index]))
        self.coef_: Any = model.coef.copy()
        self.intercept_: Any = copy(model.intercept)
        if model.classes is not None:
            self.classes_ = model.classes.copy()
            self.coef_ = np.atleast_2d(self.coef_)
            self.intercept_ = np.atleast_1d(self.intercept_)
        return self

    def _model(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def _matrix(self, X: Any, is_new: bool = False) -> Any:
        """Plain input gets scikit-learn's checks, which would spoil the kinds that only we read."""
        is_ours = isinstance(X, Plink | Imputed | np.ma.MaskedArray) or hasattr(type(X), "compute")
        if not (is_ours or is_model_matrix(X) or as_frame(X)):
            least = 2 if is_new else 1
            X = check_array(X, True, ensure_all_finite=False, ensure_min_samples=least)
        if is_new or not isinstance(X, Plink):  # whose variants are matched by name
            validate_data(self, unwrapped(copies_of(X)[0]), reset=is_new, skip_check_array=True)
        return X

    def _predict(self, X: Any, kind: str, offset: ArrayLike | None) -> NDArray[Any]:
        return self._model().predict(self._matrix(X), kind, offset)


@dataclass(eq=False, repr=False)
class AtAlpha(Estimator):
    alpha: float = 0.01

    @checked
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Any:
        """Follow the path to ``alpha``, and return self.

        The arguments are those of ``ncvrs.fit``.
        """
        if not 0 <= as_number(self.alpha, "alpha") < np.inf:
            raise ValueError(f"alpha must be finite and at least 0, not {self.alpha}")
        request = self._request(X, y, sample_weight=sample_weight, offset=offset, strata=strata)
        path = fit(**request, lambdas=self.alpha)
        if path.stop_reason == "complete":  # or else the fit has warned
            advice.warn_if_separating(path[-1].separating)
        return self._keep(path, -1)


@dataclass(eq=False, repr=False, kw_only=True)
class CrossValidated(Estimator):
    alphas: ArrayLike | None = None
    n_lambdas: int = DEFAULT_N_LAMBDAS
    lambda_min_ratio: float | None = None
    cv: Any = 10
    measure: str = "deviance"
    rule: str = "min"
    seed: int = 0
    patience: int | None = None
    keep_predictions: bool = True

    # Whatever the folds, they keep a group together, so routed groups are always wanted.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    @checked
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Any:
        """Choose ``alpha_``, and return self.

        The arguments are those of ``ncvrs.cross_validate``.
        """
        rule = as_choice(self.rule, "rule", ("min", "1se"))
        grid: dict[str, Any] = {"lambdas": self.alphas, "n_lambdas": self.n_lambdas}
        if is_integer(self.alphas):
            if self.n_lambdas != DEFAULT_N_LAMBDAS:
                raise ValueError(f"n_lambdas must be left out when alphas={self.alphas} is a count")
            grid = {"n_lambdas": self.alphas}
        self.cv_ = cross_validate(
            **self._request(X, y, sample_weight=sample_weight, offset=offset, strata=strata),
            **grid,
            lambda_min_ratio=self.lambda_min_ratio,
            folds=10 if self.cv is None else self.cv,
            groups=groups,
            seed=self.seed,
            measure=self.measure,
            patience=self.patience,
            keep_predictions=self.keep_predictions,
        )
        self.alphas_ = self.cv_.lambdas
        index = self.cv_.best_index if rule == "min" else self.cv_.one_se_index
        return self._keep(self.cv_.path, index)
