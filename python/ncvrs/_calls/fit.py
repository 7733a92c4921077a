"""Fitting one path."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._base.calling import Found
from .._base.families import Parametrised
from .._input.data import PerRow, read_data, read_weight
from .._input.expanding import expand
from .._input.family import read_family
from .._input.fit_options import DEFAULT_N_LAMBDAS, read_options
from .._input.gaps import POLICIES, counting_gaps, find_dropped
from .._input.groups import read_feature_groups
from .._input.keywords import Arguments, checked
from .._input.kinship import WINDOWS, is_auto
from .._input.matrices import Reading, read_features
from .._input.options import as_choice, as_flag, as_threads
from .._results import advice
from .._results.path import PathFit
from .request import Request, warn_if_cut, warn_if_dropped


@checked
def fit(
    X: Any,
    y: ArrayLike,
    *,
    family: str | Parametrised = "gaussian",
    penalty: str = "mcp",
    gamma: float | None = None,
    l1_ratio: float = 1.0,
    penalty_factor: ArrayLike | Mapping[Any, float] | None = None,
    feature_groups: ArrayLike | Mapping[Any, Any] | str | None = None,
    bounds: Any = None,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = DEFAULT_N_LAMBDAS,
    lambda_min_ratio: float | None = None,
    max_features: int | None = None,
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "counts",
    offset: ArrayLike | None = None,
    standardize: bool = True,
    fit_intercept: bool = True,
    rescale: str = "adaptive",
    solver: str = "cd",
    ties: str = "efron",
    strata: ArrayLike | None = None,
    kinship: Any = None,
    heritability: float | None = None,
    convexity: bool = True,
    tol: float = 1e-5,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
    progress: bool | None = None,
    feature_names: Sequence[str] | ArrayLike | None = None,
    missing: str = "error",
    splines: Sequence[Any] | str | None = None,
    interactions: Sequence[tuple[Any, Any]] | str | int | None = None,
) -> PathFit:
    """Fit a path of penalised regressions, each certified stationary over all features.

    Parameters
    ----------
    X : array of shape (n, p)
        Or a pandas or Polars frame, a SciPy sparse matrix, a Dask array, a model matrix of
        formulaic's, ``ncvrs.Imputed`` copies, or what ``ncvrs.read_plink`` gives. Arrays of floats
        or single bytes are read where they lie, in any memory order. A frame's categories and text
        become indicators, such as ``site[b]``.
    y : array of shape (n,)
        The outcome. For gaussian it may have a column for each of K outcomes. For binomial: any two
        labels, of which the later in sorted or category order is the event; or the columns
        (successes, failures); or proportions, with trial counts as ``sample_weight``. For
        multinomial: labels of any kind. For ordinal: numbers, or an ordered category. For cox: the
        columns (time, event) or (start, stop, event), or a scikit-survival structured array. For
        fine_gray: the columns (time, status), with 0 for censored.
    family : str, or an object of ncvrs.families
        For measurements, ``"gaussian"``, or with outliers ``"huber"``. For classes, ``"binomial"``,
        ``"multinomial"`` or ``"ordinal"``. For counts, ``"poisson"`` or ``"negative_binomial"``.
        For amounts, ``"gamma"``, or with zeros ``"tweedie"``. For times to events, ``"cox"``, or
        with competing risks ``"fine_gray"``. A feature is selected for all classes or outcomes, or
        for none.
    penalty : {"mcp", "scad", "lasso"}
        MCP and SCAD stop shrinking a coefficient once it is large. Letter case is ignored.
        ``ncvrs.select`` and ``ncvrs.cross_validate`` also take ``"auto"``.
    gamma : float, optional
        Above 1 for MCP (default 3) and above 2 for SCAD (default 3.7). Larger values are closer
        to the lasso.
    l1_ratio : float
        The share of λ, in (0, 1], that goes to the penalty. The rest goes to a ridge term.
    penalty_factor : array of shape (p,) or mapping, optional
        Multiplies λ for each feature: 0 keeps it in the model, and infinity keeps it out. In a
        mapping from feature to factor, the others are 1, and a category or a group's name stands
        for all its features.
    feature_groups : array of shape (p,), mapping or "auto", optional
        Columns that are selected together: a label for each, or a mapping from label to columns.
        A category or a formula's term that is not named is a group by itself, which is all that
        "auto" does. A group is penalised by the size of its effect, so recoding it changes no
        prediction.
    bounds : (lower, upper), optional
        Limits on the coefficients, on the scale of X, with zero between them. Each is a number,
        an array of shape (p,), a mapping from feature to number, or None. ``(0, None)`` is the
        non-negative model. They are for one outcome, and for columns that are in no group.
    lambdas : float or array, optional
        The λs to solve, in any order, in place of the automatic grid.
    n_lambdas : int
        The length of the automatic grid, which starts where the first feature enters.
    lambda_min_ratio : float, optional
        That grid's last λ over its first: by default 0.001 if n > p, and otherwise 0.05.
    max_features : int, optional
        End the path before the first model with more selected columns than this.
    sample_weight : array of shape (n,), optional
        How many observations each row stands for.
    weight_kind : {"counts", "sampling"}
        Whether the weights' sum is the n of criteria and inference; or they are a survey's, whose
        scale means nothing. Then n is Kish's effective size, and inference takes the robust
        variance. It changes no coefficient.
    offset : array of shape (n,), optional
        A known part of the linear predictor, such as the log of a count's exposure. With K
        classes or outcomes it has shape (n, K).
    standardize : bool
        Whether the penalty acts on columns scaled to mean square 1. Coefficients are reported on
        the scale of X either way.
    fit_intercept : bool
        Whether to fit an unpenalised intercept, and centre the columns. A family that has none
        refuses False.
    rescale : {"adaptive", "fixed"}
        Whether the penalty's range follows each feature's curvature, so that γ means the same in
        every family, or the objective is minimised as written.
    solver : {"cd", "lla"}
        Coordinate descent, or the local linear approximation by LARS, which is the paper's
        baseline. Both carry the same certificate.
    ties : {"efron", "breslow"}
        How a survival model treats events at the same time.
    strata : array of shape (n,), optional
        For survival, rows with the same label share a baseline hazard. For binomial they are a
        matched set, and the model is conditional logistic regression.
    kinship : "auto", "windows", array of shape (n, n), data frame or path, optional
        For related samples: fits a mixed model of one gaussian outcome, whose predictions include
        the random effect. "auto" takes the kinship from the standardised penalised columns of X.
        "windows" leaves the neighbours of each promising variant out of that, and so finds more
        true ones; it is not for cross-validation. A frame, or the files of
        ``plink2 --make-rel``, are matched by ID if X has any.
    heritability : float, optional
        h², the share of the variance that goes with the kinship. By default it is estimated.
    convexity : bool
        Whether to find ``lambda_star``, where the path stops being locally convex.
    tol : float
        The largest violation of the stationarity conditions that a returned λ may have.
    max_iter : int
        The most sweeps and Newton steps at one λ.
    n_jobs : int, optional
        The most threads to use. None or -1 is every core that this process may use. The result
        does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default one appears after a second, in a terminal or notebook.
    feature_names : sequence of p strings, optional
        Names for the columns of an array. A data frame brings its own.
    missing : {"error", "drop", "impute"}
        Refuse a gap; or leave out each row that has one in X or y; or fill a number with the
        training rows' mean and add an indicator, such as ``chol (missing)``, and give a category a
        level for its gaps. Filling suits prediction, but biases effects. A row without its outcome
        is left out either way.
    splines : list of columns or "auto", optional
        The columns that may act by a curve: a restricted cubic spline with four knots. "auto" is
        every column of numbers that has ten values or more.
    interactions : list of pairs of columns, one column, or "all", optional
        The pairs that may interact. One column is paired with each of the others. There may be
        at most 50,000 pairs, which is "all" of 316 columns.

    Returns
    -------
    PathFit
        A model for each λ that was reached.

    Warns
    -----
    ConvergenceWarning
        If the path ends early, unless by ``max_features`` or an automatic grid's saturation.
    UserWarning
        If a feature that is to be kept in the model is constant, or a mix of other such features.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(200)
    >>> list(ncvrs.fit(X, y).select("ebic").selected)
    [3, 7]
    """
    # The table of options picks its values from here by name, so they need no second list.
    request = read_request(X, y, locals())
    found = request.run(_core.fit)
    path = request.path(found)
    warn_if_dropped(path)
    separating = path[-1].separating
    separation = advice.on_separation(separating) if separating else ""
    warn_if_cut(path, found, separation)
    return path


def with_fit_options(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """For a function whose other keywords are those of `fit`."""
    return checked(function, fit)


def read_request(X: Any, y: Any, given: Mapping[str, Any]) -> Request:
    """Reads the arguments of `fit`, or of a function that passes its options on."""
    given = {**(fit.__kwdefaults__ or {}), **given}
    family = read_family(given["family"], has_strata=given["strata"] is not None)
    given |= {
        "family": family.description.name,
        "family_parameter": family.parameter,
        "has_estimate": False,
        "auto_kinship": is_auto(given["kinship"]),
        "kinship_windows": is_auto(given["kinship"]) and given["kinship"] == WINDOWS,
        "kinship_factor": None,
    }
    if given["kinship"] is None and given["heritability"] is not None:
        raise ValueError('heritability is for a mixed model, and needs kinship, such as "auto"')
    threads = None if given["n_jobs"] is None else as_threads(given["n_jobs"], "n_jobs")
    progress = None if given["progress"] is None else as_flag(given["progress"], "progress")
    missing = as_choice(given["missing"], "missing", POLICIES)
    weight = read_weight(X, given["sample_weight"])
    groups = given["feature_groups"]
    with counting_gaps(X, y, missing):
        dropped = find_dropped(X, y, missing)
        x, features = read_features(
            X,
            names=given["feature_names"],
            weight=weight,
            threads=threads,
            progress=progress,
            is_grouped=groups is not None,
            reading=Reading(missing, dropped),
        )
        features = replace(features, groups=read_feature_groups(groups, x.shape[1], features))
        per_row = PerRow(y, weight, given["offset"], given["strata"], dropped, given["kinship"])
        data = read_data(X, x, per_row, family.description, features, family.cause)
        data = expand(data, given, missing, progress)
    options = read_options(given, data.shape[1], data.labels.features)
    return Request(data, options, X, y, factors_are_implied=given["penalty_factor"] is None)
