"""The names under which results are saved. They are fixed for good, whatever the classes do."""

OPTIONS = (
    *("family", "penalty", "gamma", "l1_ratio", "penalty_factor", "lambdas", "n_lambdas"),
    *("lambda_min_ratio", "max_features", "standardize", "fit_intercept", "rescale", "solver"),
    *("ties", "convexity", "tol", "max_iter", "bounds", "weight_kind"),
)
# A path's values for each λ.
MEASURES = ("deviance", "log_likelihood", "aic", "bic", "ebic", "violation")
COUNTS = ("n_nonzero", "n_iter")
PATH = (
    "lambdas",
    "intercept",
    *MEASURES,
    *COUNTS,
    "dispersion",
    "support_scale",
    "stop_reason",
    "lambda_star",
    "locally_convex",
)
MODEL = ("lam", "intercept", "locally_convex", "interpolated", "violation")
WALD_ROWS = ("lower", "upper", "p_value", "standard_error", "scale")
ASSUMPTIONS = ("is_robust", "n_groups", "n_observations", "cautions")
SETUP = ("has_offset", "has_weights", "has_doubtful_weights", "has_groups", "is_compact")
BASELINE = ("strata", "times", "end", "log_steps")
VARIANTS = ("loci", "counted", "other", "means", "has_human_codes")
CV = (
    *("measure", "lambdas", "mean", "se", "n_folds", "fold_ids", "predictions"),
    *("best_index", "one_se_index", "ends_too_soon", "fold_stop_reasons", "paired_se"),
)
CV_FLAGS = ("chose_penalty", "falls_at_cap", "is_table_of_counts")
SCORE = ("measure", "best", "one_se")
OUTLIER = ("row", "column", "value")
CANDIDATE = ("penalty", "gamma", "lambdas", "mean", "n_nonzero", "locally_convex", "best_index")
PENALTIES = ("mcp", "scad", "lasso")
CV_MEASURES = ("deviance", "mse", "mae", "r2", "misclassification", "auc", "concordance")
STOP_REASONS = ("complete", "saturated", "max_features", "max_iter", "past_best")
SHORTFALLS = ("iterations", "stall", "rounding")
TRIAL = ("index", "passed", "overfits")
# A compact file does not list its variants, so its size cannot vouch for their number.
MOST_COMPACT_FEATURES = 2**26
