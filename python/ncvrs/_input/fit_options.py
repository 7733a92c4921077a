"""The table of a fit's options, from which reading, saving and restoring them follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.families import FAMILIES
from .._base.types import Floats, Options
from .features import Features
from .options import as_choice, as_count, as_flag, as_number, as_threads, as_values, as_word
from .per_feature import as_bounds, as_factors

DEFAULT_N_LAMBDAS = 100

# Takes the caller's value, the option's name, the number of features, and what they stand for.
Read = Callable[[Any, str, int, Features], Any]


@dataclass(frozen=True)
class SavedArray:
    """What a file must hold for an option that is an array of floats."""

    # Given the number of features. A length of None may be any.
    shape: Callable[[int], tuple[int | None, ...]]
    is_sound: Callable[[Floats], Any]


@dataclass(frozen=True)
class Option:
    """A saved option is restored by reading it as a caller's would be, unless it is an array."""

    # The keyword of `fit`. It is also the name in a file, and so is fixed for good.
    name: str
    read: Read
    # A default that the extension and a file get as None, so that it is not taken for a choice.
    unset: int | str | None = None
    # One that is not saved is restored as if the caller had passed None.
    is_saved: bool = True
    array: SavedArray | None = None
    # Its name in `Options`, if that is another.
    passed_as: str | None = None

    @property
    def field(self) -> str:
        return self.passed_as or self.name

    def value(self, given: Any, n_features: int, features: Features) -> Any:
        """As the extension takes it."""
        value = self.read(given, self.name, n_features, features)
        return None if self.unset is not None and value == self.unset else value


def _required(convert: Callable[[Any, str], Any]) -> Read:
    return lambda value, name, *_: convert(value, name)


def _optional(convert: Callable[[Any, str], Any]) -> Read:
    return lambda value, name, *_: None if value is None else convert(value, name)


def _one_of(choices: Sequence[str]) -> Read:
    return lambda value, name, *_: as_choice(value, name, choices)


def _group_numbers(value: Any, name: str, n_features: int, features: Features) -> Any:
    """The groups are read and saved with the features, since other options may name them."""
    return features.groups.numbers if features.groups else None


FACTORS = SavedArray(lambda p: (p,), lambda factors: factors >= 0)
BOUNDS = SavedArray(lambda p: (p, 2), lambda bounds: bounds * [-1, 1] >= 0)
LAMBDAS = SavedArray(lambda p: (None,), lambda lambdas: (lambdas >= 0) & (lambdas < np.inf))

# The other keywords of `fit` are data, or make features of them: sample_weight, offset, strata,
# feature_names, missing, splines and interactions.
OPTIONS = (
    Option("n_lambdas", _required(as_count), unset=DEFAULT_N_LAMBDAS),
    Option("ties", _required(as_word), unset="efron"),
    Option("family", _one_of([*FAMILIES])),
    # These two come from the keyword `family`.
    Option("family_parameter", _optional(as_number)),
    Option("has_estimate", _required(as_flag)),
    # These two come from the keyword `kinship`.
    Option("auto_kinship", _required(as_flag)),
    Option("kinship_windows", _required(as_flag)),
    Option("heritability", _optional(as_number)),
    # Only the extension sets it.
    Option("kinship_factor", _optional(as_values), array=FACTORS),
    Option("penalty", _required(as_word)),
    Option("gamma", _optional(as_number)),
    Option("l1_ratio", _required(as_number)),
    Option("penalty_factor", as_factors, array=FACTORS),
    Option("feature_groups", _group_numbers, is_saved=False),
    Option("bounds", as_bounds, array=BOUNDS),
    Option("lambdas", _optional(as_values), array=LAMBDAS),
    Option("lambda_min_ratio", _optional(as_number)),
    Option("max_features", _optional(as_count)),
    Option("weight_kind", _one_of(("counts", "sampling"))),
    Option("standardize", _required(as_flag)),
    Option("fit_intercept", _required(as_flag)),
    Option("rescale", _required(as_word)),
    Option("solver", _required(as_word)),
    Option("convexity", _required(as_flag)),
    Option("tol", _required(as_number)),
    Option("max_iter", _required(as_count)),
    Option("n_jobs", _optional(as_threads), is_saved=False, passed_as="threads"),
    Option("progress", _optional(as_flag), is_saved=False),
)


def read_options(given: Mapping[str, Any], n_features: int, features: Features) -> Options:
    """Converts the keyword arguments of `fit`, all of which are in `given`."""
    values = {
        option.field: option.value(given[option.name], n_features, features) for option in OPTIONS
    }
    return Options(**values)
