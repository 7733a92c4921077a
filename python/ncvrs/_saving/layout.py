"""Each result's fields. Taking them from the extension, saving and restoring follow these tables.

The names are fixed for good, whatever the classes do. A table is read from the top, so a field that
gives an axis its length comes before those that need it. A result within a result is not listed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .fields import (
    Array,
    Axis,
    Check,
    Field,
    Length,
    Nullable,
    RareFlags,
    Row,
    Rows,
    Scalar,
    Sizes,
    Word,
    Words,
)

PENALTIES = ("mcp", "scad", "lasso")
CV_MEASURES = ("deviance", "mse", "mae", "r2", "misclassification", "auc", "concordance")
STOP_REASONS = ("complete", "saturated", "max_features", "max_iter", "past_best")
SHORTFALLS = ("iterations", "stall", "rounding")
WALD_ROWS = ("lower", "upper", "p_value", "standard_error", "scale")
VARIANTS = ("loci", "counted", "other", "means", "has_human_codes")
# A compact file does not list its variants, so its size cannot vouch for their number.
MOST_COMPACT_FEATURES = 2**26


def _finite(values: Any, sizes: Sizes) -> Any:
    return np.isfinite(values)


def _finite_from_zero(values: Any, sizes: Sizes) -> Any:
    return (values >= 0) & (values < np.inf)


def _not_negative(values: Any, sizes: Sizes) -> Any:
    """A measure can overflow, so its errors may be infinite or NaN."""
    return ~(values < 0)


def _position_in(axis: Axis) -> Check:
    return lambda values, sizes: (values >= 0) & (values < sizes[axis])


def _count_among(axis: Axis) -> Check:
    return lambda values, sizes: (values >= 0) & (values <= sizes[axis])


def _is_grid(lambdas: Any, sizes: Sizes) -> Any:
    is_sound = len(lambdas) and np.all(_finite_from_zero(lambdas, sizes))
    return is_sound and np.all(np.diff(lambdas) <= 0)


def _is_support(columns: Any, sizes: Sizes) -> Any:
    return np.all(_position_in(Axis.FEATURES)(columns, sizes)) and np.all(np.diff(columns) > 0)


def _are_thresholds(values: Any, sizes: Sizes) -> Any:
    return np.all(np.isfinite(values)) and np.all(values[..., 1:] >= values[..., :-1])


def _is_fold_or_none(folds: Any, sizes: Sizes) -> Any:
    return (folds >= -1) & (folds < sizes[Axis.FOLDS])


def _are_stops_of_folds(reasons: Any, sizes: Sizes) -> bool:
    """The first version of the format has none."""
    return len(reasons) in (0, sizes[Axis.FOLDS]) and set(reasons) <= set(STOP_REASONS)


def _is_wald_table(values: Any, sizes: Sizes) -> Any:
    lower, upper, p_value, standard_error, scale = values
    is_sound = (lower <= upper) & (p_value >= 0) & (standard_error >= 0)
    return is_sound & _finite_from_zero(scale, sizes) & (sizes[Axis.OUTPUTS] is None)


def _are_tests(values: Any, sizes: Sizes) -> Any:
    statistic, freedom, p_value = values.T
    return ~(statistic < 0) & (freedom >= 0) & (freedom <= sizes[Axis.SUPPORT]) & (p_value >= 0)


FLAG = Scalar(bool)
LEVEL = Scalar(float, _finite_from_zero)
OPTIONAL_LEVEL = Scalar(float, _finite_from_zero, optional=True)
LAMBDA_INDEX = Scalar(int, _position_in(Axis.LAMBDAS))
BY_LAMBDA = (Axis.LAMBDAS,)
MEASURE = Array(np.float64, BY_LAMBDA)
INTERCEPT = Array(np.float64, (Axis.LAMBDAS, Axis.OUTPUTS), _finite)

# What a path and a model share.
FITTED = (
    Field("support", Array(np.int64, (Axis.SUPPORT,), _is_support)),
    Field("support_coef", Array(np.float64, (Axis.LAMBDAS, Axis.OUTPUTS, Axis.SUPPORT), _finite)),
    Field("separates", RareFlags((Axis.LAMBDAS, Axis.SUPPORT)), is_private=True),
    Field("constant", INTERCEPT, is_private=True),
    Field("intercept", INTERCEPT),
    Field("thresholds", Nullable(Array(np.float64, (Axis.LAMBDAS, None), _are_thresholds))),
    Field(
        "random_weights",
        Nullable(Array(np.float64, (Axis.LAMBDAS, None), _finite)),
        is_private=True,
    ),
    Field(
        "extent_columns", Nullable(Array(np.int64, (Axis.EXTENTS,), _is_support)), is_private=True
    ),
    Field(
        "extents",
        Nullable(Array(np.float64, (Axis.EXTENTS, 3), _finite), goes_with="extent_columns"),
        is_private=True,
    ),
)
MODEL = (
    *FITTED,
    Field("lam", LEVEL),
    Field("locally_convex", Scalar(bool, optional=True)),
    Field("interpolated", FLAG),
    Field("violation", OPTIONAL_LEVEL),
)
PATH = (
    Field("lambdas", Array(np.float64, BY_LAMBDA, _is_grid)),
    *FITTED,
    Field("deviance", MEASURE),
    Field("log_likelihood", MEASURE),
    Field("aic", MEASURE),
    Field("bic", MEASURE),
    Field("ebic", MEASURE),
    Field("violation", MEASURE),
    Field("n_nonzero", Array(np.int64, BY_LAMBDA, _count_among(Axis.SUPPORT))),
    Field("n_iter", Array(np.int64, BY_LAMBDA, _finite_from_zero)),
    Field("dispersion", Scalar(float, lambda dispersion, _: 1 <= dispersion < np.inf)),
    Field("support_scale", Array(np.float64, (Axis.SUPPORT,), _finite_from_zero)),
    Field("stop_reason", Word(STOP_REASONS)),
    Field("shortfall", Nullable(Word(SHORTFALLS)), is_private=True),
    Field("overfitted", RareFlags(BY_LAMBDA), is_private=True),
    Field("lambda_star", OPTIONAL_LEVEL),
    Field("locally_convex", Nullable(Array(bool, BY_LAMBDA), goes_with="lambda_star")),
)
BASELINE = (
    Field("strata", Array(np.uintp, (Axis.STEPS,))),
    Field("times", Array(np.float64, (Axis.STEPS,), _finite)),
    Field("log_steps", Array(np.float64, (Axis.LAMBDAS, None), _finite)),
    Field("end", Scalar(float)),
)
# It has a support of its own, and a row of `coef` even for a single output.
UNPENALISED = (
    Field("support", Array(np.int64, (Axis.SUPPORT,), _is_support)),
    Field("coef", Array(np.float64, (None, Axis.SUPPORT), _finite)),
    Field("constants", Array(np.float64, (None,), _finite)),
    Field("nuisance", Array(np.float64, (None,), _finite)),
)

SCORE = (
    Field("measure", Scalar(str)),
    Field("best", Scalar(float)),
    Field("one_se", Scalar(float)),
)
BASELINE_SCORE = (Field("measure", Scalar(str)), Field("value", Scalar(float)))
OUTLIER = (
    Field("row", Scalar(int, _position_in(Axis.ROWS))),
    Field("column", Nullable(Scalar(int, _position_in(Axis.FEATURES)))),
    Field("value", Scalar(float)),
)
CV = (
    Field("lambdas", Array(np.float64, BY_LAMBDA, _finite)),
    Field("se", Array(np.float64, BY_LAMBDA, _not_negative)),
    Field("paired_se", Array(np.float64, BY_LAMBDA, _not_negative)),
    Field("mean", MEASURE),
    Field("measure", Word(CV_MEASURES), is_from_extension=False),
    Field("n_folds", Length(Axis.FOLDS)),
    Field("fold_stop_reasons", Words(_are_stops_of_folds)),
    Field("fold_ids", Array(np.int64, (Axis.ROWS,), _is_fold_or_none)),
    Field("predictions", Nullable(Array(np.float64, (Axis.ROWS, Axis.LAMBDAS, Axis.OUTPUTS)))),
    Field("best_index", LAMBDA_INDEX),
    Field("one_se_index", LAMBDA_INDEX),
    Field("ends_too_soon", FLAG),
    Field("scores", Rows(Row(SCORE)), is_private=True),
    Field("baseline", Rows(Row(BASELINE_SCORE)), is_private=True),
    Field(
        "r2_of_parts",
        Nullable(Row((Field("fixed", Scalar(float)), Field("random", Scalar(float))))),
        is_private=True,
    ),
    Field("chose_penalty", FLAG, is_private=True),
    Field("falls_at_cap", FLAG, is_private=True),
    Field("outlier", Nullable(Row(OUTLIER)), is_private=True),
    Field("is_table_of_counts", FLAG, is_private=True),
)
CANDIDATE = (
    Field("penalty", Word(PENALTIES)),
    Field("gamma", OPTIONAL_LEVEL),
    Field("lambdas", Array(np.float64, BY_LAMBDA, _finite_from_zero)),
    Field("mean", MEASURE),
    Field("n_nonzero", Array(np.int64, BY_LAMBDA, _count_among(Axis.FEATURES))),
    Field("locally_convex", Nullable(Array(bool, BY_LAMBDA))),
    Field("best_index", LAMBDA_INDEX),
)
TRIAL = (
    Field("index", LAMBDA_INDEX),
    Field("passed", FLAG),
    Field("overfits", FLAG),
)

WALD = (
    Field("values", Array(np.float64, (len(WALD_ROWS), Axis.SUPPORT), _is_wald_table)),
    Field("level", Scalar(float, lambda level, _: 0 < level < 1)),
    Field("dispersion", LEVEL),
    Field("covariance", Nullable(Array(np.float64, (Axis.SUPPORT, Axis.SUPPORT)))),
    Field("tests", Nullable(Array(np.float64, (None, 3), _are_tests), goes_with="covariance")),
)
# The features whose effect a refit estimates, if `effect` made it.
REFIT = (Field("effect", Nullable(Array(np.int64, (None,), _is_support)), is_private=True),)
ASSUMPTIONS = (
    Field("is_robust", FLAG),
    Field("n_groups", Scalar(int, optional=True)),
    Field("n_observations", LEVEL),
    Field("cautions", Words()),
)

# Of the data, which all results in a file share.
SETUP = (
    Field("has_offset", FLAG),
    Field("has_weights", FLAG),
    Field("has_doubtful_weights", FLAG),
    Field("has_groups", FLAG),
    Field("is_compact", FLAG),
    Field("n_incomplete", Scalar(int, _position_in(Axis.ROWS))),
    Field("gap_counts", Rows(Row((Field("column", Scalar(str)), Field("count", Scalar(int)))))),
    Field("copies", Scalar(int, lambda copies, _: copies >= 1)),
    Field("n_events", OPTIONAL_LEVEL),
    Field("has_wild_residuals", FLAG),
    Field("has_relatives", FLAG),
    Field("row_ids", Words(lambda ids, sizes: len(ids) in (0, sizes[Axis.ROWS]))),
    Field("n_uninformative_sets", Scalar(int, _count_among(Axis.ROWS))),
)
# The extension checks that these fit together.
EXPANSION = (
    Field("missing", Word(("error", "drop", "impute"))),
    Field("means", Array(np.float64, (None,))),
    Field("indicated", Array(np.int64, (None,), _finite_from_zero)),
    Field("sizes", Array(np.int64, (None, 6))),
    Field("kept", Array(np.int64, (None,), _finite_from_zero)),
    Field("numbers", Array(np.float64, (None,))),
)
FORMULA_TERM = (
    Field("name", Scalar(str)),
    Field("kind", Word(("linear", "curved", "category", "interaction"))),
    Field("start", Scalar(int)),
    Field("stop", Scalar(int)),
)
