"""Arrays and names, and the objects whose fields the extension reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Names = tuple[str, ...]
# What results call each feature. A column without a name goes by its number.
Titles = tuple[int | str, ...]
# A number of random folds; or each row's fold; or pairs of training and held-out rows.
Folds = int | list[int] | list[tuple[list[int], list[int]]]

# The measures of cross-validation for which larger is better.
RISING_MEASURES = ("auc", "concordance", "r2")


class Matrix(Protocol):
    """An array, or an object with the fields that the extension expects of its kind."""

    @property
    def shape(self) -> tuple[int, ...]: ...


@dataclass(frozen=True)
class Arrays:
    """The numbers of one call."""

    x: Matrix
    # This and the offset have a column for each output, if there are several; or y has classes.
    y: Floats
    start: Floats | None
    stop: Floats | None
    sample_weight: Floats | None
    offset: Floats | None
    strata: NDArray[np.uintp] | None
    # The rows that end in a competing event.
    competing: Flags | None = field(default=None, kw_only=True)
    # Among the rows; or for new rows, to those of the fit.
    kinship: Floats | None = field(default=None, kw_only=True)
    # The rows that are left out for their gaps.
    is_dropped: Flags | None = field(default=None, kw_only=True)
    # How many completed copies of one table the rows are.
    copies: int = field(default=1, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows in one copy, and of features."""
        return self.x.shape[0] // self.copies, self.x.shape[1]


@dataclass(frozen=True, eq=False)
class Expansion:
    """How a table's columns become features. src/python/matrices.rs explains the arrays."""

    missing: str
    means: Floats
    indicated: Integers
    sizes: Integers
    kept: Integers
    numbers: Floats


@dataclass(frozen=True)
class Expanded:
    """The features that an expansion makes of a matrix."""

    shape: tuple[int, int]
    columns: Matrix
    expansion: Expansion


@dataclass(frozen=True)
class ExpansionOptions:
    missing: str
    splines: list[int]
    has_auto_splines: bool
    # A row for each pair: the start and the stop of each one's features.
    interactions: NDArray[np.uintp]


@dataclass(frozen=True)
class Options:
    family: str
    family_parameter: float | None
    auto_kinship: bool
    kinship_windows: bool
    heritability: float | None
    # Factors that say which features make up an automatic kinship, if the penalty's do not.
    kinship_factor: Floats | None
    # Whether the parameter or the heritability came from the data.
    has_estimate: bool
    penalty: str
    gamma: float | None
    l1_ratio: float
    penalty_factor: Floats | None
    # For each feature, the position of its label among those of `Features.groups`.
    feature_groups: NDArray[np.uintp] | None
    # For each feature, its lower and its upper one.
    bounds: Floats | None
    lambdas: Floats | None
    n_lambdas: int | None
    lambda_min_ratio: float | None
    max_features: int | None
    weight_kind: str
    standardize: bool
    fit_intercept: bool
    rescale: str
    solver: str
    ties: str | None
    convexity: bool
    tol: float
    max_iter: int
    threads: int | None
    progress: bool | None


@dataclass(frozen=True)
class CvOptions:
    folds: Folds
    groups: list[int] | None
    seed: int
    measure: str
    patience: int | None
    keep_predictions: bool


@dataclass(frozen=True)
class InferenceOptions:
    variance: str | None
    dispersion: float | None
    groups: list[int] | None


@dataclass(frozen=True)
class IntervalOptions:
    level: float
    method: str
    features: list[int] | None
    # For a refit: the features of each term that is to be tested.
    terms: list[list[int]]


@dataclass(frozen=True)
class StabilityOptions:
    expected_false: float
    threshold: float
    n_pairs: int
    seed: int
    groups: list[int] | None


@dataclass(frozen=True)
class ValidationOptions:
    outer_folds: Folds
    repeats: int
    times: list[float] | None
    rule: str


@dataclass(frozen=True)
class EffectOptions:
    columns: list[int]
    rule: str


@dataclass(frozen=True)
class MultiSplitOptions:
    n_splits: int
    rule: str
    variance: str | None


@dataclass(frozen=True, eq=False)
class Unpenalised:
    """The model of a fit's unpenalised features alone, with a row of `coef` for each output."""

    support: Integers
    coef: Floats
    constants: Floats
    # The logs of a baseline hazard's steps, or the thresholds.
    nuisance: Floats


@dataclass(frozen=True)
class Models:
    """Linear models that share their nonzero columns, with a row of `coef` for each output."""

    n_features: int
    support: list[int]
    coef: Floats
    constants: list[float]
    needs_offset: bool
    has_classes: bool
    lambdas: list[float]
    # For ordered classes, those of each model.
    thresholds: list[list[float]] = field(default_factory=list)
    # For mixed models that are to predict: each one's weights, and whether those are the columns'.
    random_weights: Floats | None = None
    are_of_columns: bool = False


@dataclass(frozen=True)
class Solutions:
    """What a model is taken from. Each table has a row for each λ."""

    models: Models
    intercepts: list[float]
    nuisance: Floats
    separates: NDArray[np.bool_]
    locally_convex: list[bool] | None


@dataclass(frozen=True)
class FitWithData:
    """What a diagnostic takes."""

    models: Models
    data: Arrays
    options: Options
    # Whether it was cross-validated with groups of rows.
    has_groups: bool
    # For one model, the columns that have no finite estimate.
    separating: list[int]


@dataclass(frozen=True)
class Genotypes:
    """Some samples and variants of PLINK sets."""

    # Each .bed or .pgen file, with its number of variants.
    paths: list[tuple[Path, int]]
    n_samples: int
    # For .pgen files: gives a row of dosages for each of some variants.
    read: Callable[[NDArray[np.uintp]], NDArray[np.float32]] | None
    samples: NDArray[np.uintp]
    variants: NDArray[np.uintp]
