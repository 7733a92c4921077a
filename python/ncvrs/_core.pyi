from collections.abc import Callable
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._base.types import (
    Arrays,
    CvOptions,
    EffectOptions,
    Expansion,
    ExpansionOptions,
    FitWithData,
    Floats,
    Genotypes,
    InferenceOptions,
    Integers,
    IntervalOptions,
    Matrix,
    Models,
    MultiSplitOptions,
    Options,
    Solutions,
    StabilityOptions,
    Unpenalised,
    ValidationOptions,
)

__version__: str
_Report: TypeAlias = Callable[[float | None, tuple[float, int] | None, float | None], None] | None
_Flags: TypeAlias = NDArray[np.bool_]
# The fields of `Options` in which a path differs from the one that it is derived from.
_ChangedOptions: TypeAlias = dict[str, Any]

@final
class Family:
    name: str
    is_default: bool
    # What a row of y holds. "numbers" is one, or one for each of several outcomes. "time" comes
    # with an event, and "case_or_control" with a matched set.
    outcome: Literal[
        "number",
        "numbers",
        "two_classes",
        "classes",
        "ordered_classes",
        "case_or_control",
        "time",
        "time_and_cause",
    ]
    is_timed: bool
    # A baseline hazard, thresholds or matched sets may take the intercept's place.
    takes_intercept: bool
    # The name of the family that it becomes if its rows are in strata, and that of any parameter.
    with_strata: str
    parameter: str | None
    takes_negatives: bool
    # Whether σ² is 1; is 1 by the model, but often more; or may be anything.
    dispersion: Literal["fixed", "at_least_one", "free"]
    # What a summary calls the coefficients, and the exponential of one if that means anything.
    coefficients: str
    ratio: str | None

@final
class Point:
    lam: float
    # Its position in the path, unless it is interpolated.
    index: int | None
    support: Integers
    separates: _Flags
    # These three have an entry, or a row, for each output.
    support_coef: Floats
    constant: Floats
    intercept: Floats
    # The logs of a baseline hazard's steps, thresholds, or random weights.
    nuisance: Floats
    locally_convex: bool | None

@final
class PathFit:
    # For Cox: the strata and times of the steps, the end of follow-up, and the steps' logs.
    baseline: tuple[NDArray[np.uintp], Floats, float, Floats] | None
    thresholds: Floats | None
    family_parameter: float | None
    has_estimate: bool
    has_wild_residuals: bool
    has_relatives: bool
    heritability: float | None
    kinship_factor: Floats | None
    random_weights: Floats | None
    n_uninformative_sets: int
    # These three have an entry, or a row, for each output of each λ.
    constant: Floats
    intercept: Floats
    support_coef: Floats
    support: Integers
    separates: _Flags
    lambdas: Floats
    support_scale: Floats
    n_nonzero: Integers
    deviance: Floats
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    ebic: Floats
    violation: Floats
    n_iter: Integers
    stop_reason: str
    lambda_star: float | None
    locally_convex: _Flags | None
    overfitted: _Flags
    shortfall: str | None
    penalty: str
    gamma: float | None
    dispersion: float
    dropped: list[int]
    stopped_at: float | None
    # Where the solver stood then: η at x = 0, and the nonzero coefficients.
    beyond: tuple[list[float], list[tuple[int, float]]] | None
    reached_grid: bool
    has_doubtful_weights: bool
    # Over X, in the whole call.
    passes: int
    outcome_variances: Floats
    extent_columns: Integers
    # For each of those: its least value, its mean and its greatest.
    extents: Floats
    has_groups: bool
    unpenalised: tuple[Integers, Floats, Floats, Floats] | None

@final
class CrossValidation:
    path: PathFit
    lambdas: Floats
    mean: Floats
    se: Floats
    paired_se: Floats
    n_folds: int
    fold_ids: Integers
    predictions: Floats | None
    best_index: int
    one_se_index: int
    ends_too_soon: bool
    fold_stop_reasons: tuple[str, ...]
    baseline: tuple[tuple[str, float], ...]
    fold_shortfall: str | None
    scores: tuple[tuple[str, float, float], ...]
    candidates: tuple[Candidate, ...]
    chose_penalty: bool
    falls_at_cap: bool
    # Its row, its column unless it is an outcome, and its value.
    outlier: tuple[int, int | None, float] | None
    is_table_of_counts: bool
    r2_of_parts: tuple[float, float] | None

@final
class Candidate:
    penalty: str
    gamma: float | None
    lambdas: Floats
    mean: Floats
    n_nonzero: Integers
    locally_convex: _Flags | None
    best_index: int

@final
class GammaTrial:
    path: PathFit
    index: int
    passed: bool
    overfits: bool

@final
class Assumptions:
    is_robust: bool
    n_groups: int | None
    n_observations: float
    cautions: list[str]

@final
class Intervals:
    # The estimates, their lower and upper ends, p-values and standard errors, and the scales.
    values: Floats
    dispersion: float
    assumptions: Assumptions
    # For a refit: that of its support; and each term's statistic, degrees of freedom and p-value.
    covariance: Floats
    tests: Floats

# For each: its name, the position of its time if it has one, its value and its standard error.
_Scores: TypeAlias = list[tuple[str, int | None, float, float]]

@final
class Performance:
    scores: _Scores
    baseline: _Scores
    gains: _Scores
    calibration_slope: tuple[float, float] | None
    effect_per_sd: tuple[float, float] | None
    calibration: list[Floats]
    times: Floats
    predictions: Floats
    survival: Floats

@final
class Validation:
    performance: Performance
    frequency: Floats
    sizes: Integers
    penalties: list[tuple[str, float | None]]
    fold_ids: Integers
    n_uncertified: int

@final
class Model:
    def __new__(
        cls, models: Models, options: Options, baseline: object, unpenalised: Unpenalised | None
    ) -> Model: ...
    def evaluate(
        self, data: Arrays, times: list[float] | None, groups: list[int] | None, report: _Report
    ) -> Performance: ...
    def residuals(self, data: Arrays, kind: str, report: _Report) -> Floats: ...
    def curves(
        self,
        x: Matrix,
        strata: list[int] | None,
        offset: Floats | None,
        times: Floats,
        kind: str,
        report: _Report,
    ) -> Floats: ...
    def medians(
        self, x: Matrix, strata: list[int] | None, offset: Floats | None, report: _Report
    ) -> Floats: ...

def instruction_set() -> str: ...
def families() -> list[Family]: ...
def fit(data: Arrays, options: Options, report: _Report) -> PathFit: ...
def cross_validate(
    data: Arrays, options: Options, cv: CvOptions, report: _Report
) -> CrossValidation: ...
def predict(
    models: Models,
    x: Matrix,
    offset: Floats | None,
    family: str | None,
    kinship: Floats | None,
    report: _Report,
) -> Floats: ...
def penalty(
    name: str, gamma: float | None, function: str, x: Floats, lambdas: Floats
) -> Floats: ...
def scan(x: Matrix, origin: Floats, vectors: Floats, n_linear: int, skips_nan: bool) -> Floats: ...
def find_gaps(x: Matrix, report: _Report) -> tuple[list[tuple[int, int]], _Flags]: ...
def most_pairs() -> int: ...
def find_expansion(
    data: Arrays, request: ExpansionOptions, report: _Report
) -> tuple[tuple[Floats, Integers, Integers, Integers, Floats], list[int]]: ...
def check_expansion(parts: Expansion) -> None: ...
def spread_factors(parts: Expansion, factors: Floats) -> Floats: ...
def features(x: Matrix, n_features: int, wanted: list[int], report: _Report) -> Floats: ...
def genotype_summary(
    files: Genotypes, weight: list[float] | None, threads: int | None, report: _Report
) -> list[Floats]: ...
def point(path: Solutions, index: int) -> Point: ...
def interpolate(path: Solutions, lam: float) -> Point | None: ...
def least_criterion(values: Floats, log_likelihood: Floats, dispersion: float) -> int: ...
def solve_at(
    fit: FitWithData, lam: float, lambda_star: float | None, report: _Report
) -> tuple[PathFit, _ChangedOptions]: ...
def local_convexity(fit: FitWithData, report: _Report) -> tuple[Floats, float]: ...
def convex_gamma(x: Matrix, name: str, weight: Floats | None, report: _Report) -> float: ...
def select_gamma(
    data: Arrays,
    options: Options,
    cv: CvOptions,
    gammas: list[float] | None,
    criterion: str | None,
    report: _Report,
) -> tuple[CrossValidation, list[GammaTrial]]: ...
def mfdr(
    fit: FitWithData,
    inference: InferenceOptions,
    permutations: tuple[int, int] | None,
    report: _Report,
) -> tuple[Integers, list[Floats], Assumptions]: ...
def last_within(rates: Floats, expected_false: Floats, most: float) -> int | None: ...
def local_fdr(
    fit: FitWithData, inference: InferenceOptions, report: _Report
) -> tuple[list[Floats], float, Assumptions]: ...
def intervals(
    fit: FitWithData, inference: InferenceOptions, request: IntervalOptions, report: _Report
) -> Intervals: ...
def refit(fit: FitWithData, report: _Report) -> tuple[PathFit, _ChangedOptions]: ...
def stability_selection(
    data: Arrays, options: Options, request: StabilityOptions, report: _Report
) -> tuple[Floats, Integers, int, float, int]: ...
def validate(
    data: Arrays, options: Options, cv: CvOptions, request: ValidationOptions, report: _Report
) -> Validation: ...
def effect(
    data: Arrays, options: Options, cv: CvOptions, request: EffectOptions, report: _Report
) -> tuple[PathFit, _ChangedOptions, Integers]: ...
def multi_split(
    data: Arrays, options: Options, cv: CvOptions, request: MultiSplitOptions, report: _Report
) -> tuple[Floats, Floats, int]: ...
def concordance(data: Arrays, family: str, link: Floats, report: _Report) -> float | None: ...
