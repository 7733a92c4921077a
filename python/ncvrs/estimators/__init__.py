"""Estimators for scikit-learn, which call λ ``alpha``.

Each also has what scikit-learn gives any estimator, such as ``get_params`` and ``set_params``. The
regressors' ``score`` is R², and the classifiers' is accuracy.

Examples
--------
>>> from sklearn.datasets import load_diabetes
>>> from sklearn.feature_selection import SelectFromModel
>>> from ncvrs.estimators import NonconvexRegressor
>>> X, y = load_diabetes(return_X_y=True, as_frame=True)
>>> selector = SelectFromModel(NonconvexRegressor(alpha=15), threshold=1e-12).fit(X, y)
>>> selector.get_feature_names_out().tolist()
['bmi', 's5']
"""

from dataclasses import dataclass

try:
    from ._base import AtAlpha, CrossValidated, explains_unknown_options
    from ._outcomes import Classifier, Cox, Regressor
except ImportError as error:
    raise ImportError(
        "ncvrs.estimators needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

__all__ = [
    "NonconvexClassifier",
    "NonconvexClassifierCV",
    "NonconvexCox",
    "NonconvexCoxCV",
    "NonconvexRegressor",
    "NonconvexRegressorCV",
]


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexRegressor(Regressor, AtAlpha):
    """Linear or log-linear regression with the MCP, SCAD or lasso penalty.

    For linear regression, y may have a column for each of K outcomes, which share their features.

    Parameters
    ----------
    alpha : float
        λ. If the path saturates above it, its last model is kept, with a warning.
    family : {"gaussian", "huber", "poisson", "negative_binomial", "gamma", "tweedie"}
        Or an object of ``ncvrs.families``, as for ``ncvrs.fit``.
    penalty, gamma, l1_ratio, penalty_factor, feature_groups, bounds, max_features, standardize
        The model, as for ``ncvrs.fit``.
    missing, splines, interactions
        As for ``ncvrs.fit``.
    positive : bool
        Whether no coefficient may be negative. It stands for ``bounds=(0, None)``.
    weight_kind, fit_intercept, rescale, solver, convexity, tol, max_iter, progress
        As for ``ncvrs.fit``.
    n_jobs : int, optional
        One thread, unless this or a joblib context says otherwise. -1 is every core.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (K, p)
        On the scale of X. A category has one for each of its indicators, and any added features
        have theirs. ``model_.feature_names`` names them all.
    intercept_ : float or ndarray of shape (K,)
        Zero without ``fit_intercept``.
    alpha_ : float
        The λ that was reached.
    model_ : ncvrs.Model
        For summaries, inference and saving.
    n_iter_ : int
        The sweeps and Newton steps at ``alpha_``, or 1 if it took none.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a frame with text for names.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexRegressor
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], 2 * X[:, 4] + X[:, 0]
    >>> NonconvexRegressor(alpha=0.3).fit(X, y).coef_.round().tolist()
    [0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexRegressorCV(Regressor, CrossValidated):
    """``NonconvexRegressor``, with λ chosen by cross-validation along a path.

    Parameters
    ----------
    alphas : array or int, optional
        The λs to compare, or the length of the automatic grid.
    cv : int, array of shape (n,), splitter, or list of (training rows, held-out rows)
        The folds.
    rule : {"min", "1se"}
        The best λ, or the largest within one standard error of it.
    n_lambdas, lambda_min_ratio, measure, seed, patience, keep_predictions
        As for ``ncvrs.cross_validate``. With ``patience=20`` it searches as ``ncvrs.select`` does.
    **options
        Those of ``NonconvexRegressor``, but for ``alpha``. ``penalty`` may be ``"auto"``, and
        ``model_.penalty`` then says which won.

    Attributes
    ----------
    cv_ : ncvrs.CrossValidation
        The path, and its measure at each λ.
    alphas_ : ndarray
        The λs that were compared.
    alpha_, coef_, intercept_, model_, n_iter_, n_features_in_, feature_names_in_
        As for ``NonconvexRegressor``.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexRegressorCV
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], 2 * X[:, 4] + X[:, 0]
    >>> list(NonconvexRegressorCV(rule="1se").fit(X, y).model_.selected)
    [3]
    """


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexClassifier(Classifier, AtAlpha):
    """Logistic regression: binomial for two classes, and multinomial for more.

    Parameters
    ----------
    family : {"binomial", "multinomial", "ordinal"}, optional
        By default, the first or the second, by the number of classes. With ``strata`` in ``fit``,
        two classes are cases and controls in matched sets.
    class_weight : "balanced" or mapping, optional
        Multiplies the weights of each label's rows. Balanced classes have the same total weight.
    alpha, **options
        As for ``NonconvexRegressor``.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The labels, sorted, or for ordinal in their order. Of two, the second is the event.
    coef_, intercept_ : ndarray
        With shapes (K, p) and (K,); or for two classes (1, p) and (1,), as in scikit-learn.
    alpha_, model_, n_iter_, n_features_in_, feature_names_in_
        As for ``NonconvexRegressor``.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexClassifier
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], np.where(X[:, 4] + X[:, 0] > 0, "yes", "no")
    >>> NonconvexClassifier(alpha=0.1).fit(X, y).predict([[0, 0, 0, 3, 0, 0, 0, 0, 0]]).tolist()
    ['yes']
    """


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexClassifierCV(Classifier, CrossValidated):
    """``NonconvexClassifier``, with λ chosen by stratified cross-validation.

    Parameters
    ----------
    family : {"binomial", "multinomial", "ordinal"}, optional
        By default, the first or the second, by the number of classes. With ``strata`` in ``fit``,
        two classes are cases and controls in matched sets.
    class_weight : "balanced" or mapping, optional
        As for ``NonconvexClassifier``. It weighs the held-out rows too.
    alphas, cv, rule, **options
        As for ``NonconvexRegressorCV``.

    Attributes
    ----------
    cv_, alphas_
        As for ``NonconvexRegressorCV``.
    classes_, coef_, intercept_, alpha_, model_, n_iter_, n_features_in_, feature_names_in_
        As for ``NonconvexClassifier``.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexClassifierCV
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], np.where(X[:, 4] + X[:, 0] > 0, "yes", "no")
    >>> list(NonconvexClassifierCV(rule="1se").fit(X, y).model_.selected)
    [3]
    """


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexCox(Cox, AtAlpha):
    """Cox regression, scored by concordance.

    y is a scikit-survival outcome array, or has the columns (time, event) or (start, stop, event).

    Parameters
    ----------
    ties : {"efron", "breslow"}
        How to treat events at the same time.
    family : {"cox", "fine_gray"}
        Or ``ncvrs.families.FineGray(cause)``. For competing risks, y is (time, status).
    alpha, **options
        As for ``NonconvexRegressor``.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        Log hazard ratios.
    intercept_ : float
        Always zero.
    alpha_, model_, n_iter_, n_features_in_, feature_names_in_
        As for ``NonconvexRegressor``.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexCox
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], np.column_stack([np.exp(X[:, 0] - X[:, 4]), np.ones(300)])
    >>> NonconvexCox(alpha=0.1).fit(X, y).score(X, y) > 0.7
    True
    """


@explains_unknown_options
@dataclass(eq=False, repr=False)
class NonconvexCoxCV(Cox, CrossValidated):
    """``NonconvexCox``, with λ chosen by cross-validation.

    Parameters
    ----------
    ties : {"efron", "breslow"}
        How to treat events at the same time.
    family : {"cox", "fine_gray"}
        Or ``ncvrs.families.FineGray(cause)``. For competing risks, y is (time, status).
    alphas, cv, rule, **options
        As for ``NonconvexRegressorCV``.

    Attributes
    ----------
    cv_, alphas_
        As for ``NonconvexRegressorCV``.
    coef_, intercept_, alpha_, model_, n_iter_, n_features_in_, feature_names_in_
        As for ``NonconvexCox``.

    Examples
    --------
    >>> import numpy as np
    >>> from ncvrs.estimators import NonconvexCoxCV
    >>> X = np.random.default_rng(0).standard_normal((300, 10))
    >>> X, y = X[:, 1:], np.column_stack([np.exp(X[:, 0] - X[:, 4]), np.ones(300)])
    >>> list(NonconvexCoxCV(rule="1se").fit(X, y).model_.selected)
    [3]
    """
