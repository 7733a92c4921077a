"""What summaries and warnings advise about a fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.families import KEYWORDS
from .._base.text import counted, paragraph, some_of
from .._base.warnings import ConvergenceWarning, warn
from .._input.gaps import MOST_IN_SUMMARY, listed
from .setup import Setup

# An outcome swamps the others if its variance is this many times that of half of them.
SWAMPING = 10


def omission(setup: Setup) -> str | None:
    """Names the features that were to be kept in the model, and are not in it."""
    if not setup.dropped:
        return None
    subject = "feature {} has" if len(setup.dropped) == 1 else "features {} have"
    return (
        f"The unpenalised {subject.format(some_of([*map(setup.name, setup.dropped)]))} no "
        "coefficient. Such a column is constant, or a mix of other unpenalised ones, which "
        "then carry its effect; or else its estimate is exactly zero."
    )


def cautions(setup: Setup) -> list[str]:
    omitted = omission(setup)
    return [paragraph(f"Caution: {omitted}")] if omitted else []


def on_separation(names: Sequence[int | str]) -> str:
    subject = "feature {} separates" if len(names) == 1 else "features {} separate"
    return (
        f"The selected {subject.format(some_of(names))} the outcomes, as a drug or a level "
        "without one event does. Such a coefficient has no finite estimate: its sign holds, "
        "but its size means nothing. Merge a rare level with another, or shrink it with "
        'penalty="lasso".'
    )


def warn_if_separating(names: Sequence[int | str]) -> None:
    """For a model that is handed to a caller to use."""
    if names:
        warn(on_separation(names), ConvergenceWarning)


def on_dispersion(dispersion: float, setup: Setup) -> list[str]:
    if dispersion == 1:
        return []
    note = (
        f"The outcomes are overdispersed: they vary {dispersion:.3g} times as much as the "
        f"{setup.family.name} model says. The criteria's choices allow for that."
    )
    return [paragraph(note)]


def on_counts(dispersion: float, setup: Setup) -> list[str]:
    if dispersion == 1 or setup.family.dispersion != "at_least_one":
        return []
    return [f'For counts that vary {dispersion:.3g} times too much, try family="negative_binomial"']


def on_family(setup: Setup) -> list[str]:
    """A line for any parameter, cause, matched sets or random effect."""
    options = setup.options
    how = ", as estimated" if options.has_estimate else ""
    if options.heritability is not None:
        return [f"The kinship's random effect has heritability {options.heritability:.3f}{how}"]
    if setup.family.outcome == "time_and_cause":
        return [f"The event is cause {setup.labels.event_code}, and any others compete with it"]
    if setup.family.outcome == "case_or_control":
        line = f"The rows are in {counted(len(setup.labels.strata or ()), 'matched set')}"
        if count := setup.n_uninformative_sets:
            verb = "say" if count > 1 else "says"
            line += f"; {count} with no case or no control {verb} nothing"
        return [line]
    name, value = setup.family.parameter, options.family_parameter
    if name is None or value is None:
        return []
    if value == np.inf:
        cause = "The counts show no overdispersion: " if options.has_estimate else ""
        return [f"{cause}{name} is infinite, so this is the Poisson model"]
    return [f"The family's {name} is {value:.4g}{how}"]


def on_convexity(setup: Setup) -> str:
    """One line, with a call whose model is locally convex, and has the same groups."""
    arguments = ["X", "y"]
    if not setup.family.is_default:
        arguments.append(f'family="{KEYWORDS[setup.family.name]}"')
    if _has_loose_levels(setup):
        arguments.append("feature_groups=None")
    advice = (
        "Other features may fit as well (this model is in the nonconvex region). "
        f'To settle it: ncvrs.select({", ".join(arguments)}, penalty="auto")'
    )
    if _has_other_options(setup):
        advice += ", with your other options"
    if setup.options.max_features is not None:
        advice += ", without max_features"
    return advice


def _has_other_options(setup: Setup) -> bool:
    """Whether more than the family, the penalty and a cap decide what is fitted."""
    options = setup.options
    is_usual = options.standardize and options.fit_intercept and options.rescale == "adaptive"
    has_rows = setup.has_offset or setup.has_weights or setup.has_groups
    optional = (
        options.penalty_factor,
        options.bounds,
        options.lambdas,
        options.ties,
        options.heritability,
        None if options.has_estimate else options.family_parameter,
        setup.groups,
        setup.labels.strata,
        setup.labels.features.additions,
    )
    is_given = any(value is not None for value in optional)
    has_other_cause = setup.family_parameters().get("cause", 1) != 1
    return has_rows or has_other_cause or options.l1_ratio < 1 or not is_usual or is_given


def _has_loose_levels(setup: Setup) -> bool:
    """Whether a category's levels are ungrouped, which they are not by `select`'s default."""
    return bool(_loose_categories(setup))


def _loose_categories(setup: Setup) -> dict[str, slice]:
    features = setup.labels.features
    spans = features.coding.ranges().items() if features.coding else ()
    wide = {name: span for name, span in spans if span.stop - span.start > 1}
    if not (groups := setup.groups):
        return wide
    # Curves and interactions are groups, though the caller asked for none.
    are_all_alone = (
        features.derived and groups.sizes[groups.numbers[: features.added.start]].max() == 1
    )
    return wide if are_all_alone else {}


def on_input(setup: Setup) -> list[str]:
    """What a summary says of the way that the data went in."""
    hints = [*_on_relatives(setup), *_on_wild_residuals(setup)]
    if setup.is_compact:
        return hints
    return [*on_gaps(setup), *hints, *_on_swamping(setup), *_on_grouping(setup)]


def on_dropped_rows(setup: Setup) -> list[str]:
    if not setup.n_incomplete:
        return []
    most = listed(setup.gap_counts, MOST_IN_SUMMARY)
    rows = counted(setup.shape[0], "row")
    return [f"Left out for their gaps: {setup.n_incomplete} of {rows}. The gaps are in {most}."]


def on_gaps(setup: Setup, is_pooled: bool = False) -> list[str]:
    notes = on_dropped_rows(setup)
    if filled := setup.labels.features.filled_columns():
        remedy = "impute those in each copy too" if setup.copies > 1 else "use ncvrs.Imputed"
        notes.append(
            f"Gaps were filled in {counted(len(filled), 'column')} ({some_of(filled)}). That suits "
            f"prediction, but biases effects: for a table to publish, {remedy}."
        )
    if setup.copies > 1:
        how = "pooled by Rubin's rules" if is_pooled else "stacked"
        notes.append(f"The {setup.copies} imputed copies of the rows were {how}.")
    return [paragraph(" ".join(notes))] if notes else []


def _on_relatives(setup: Setup) -> list[str]:
    family = "" if setup.family.is_default else " (gaussian)"
    note = (
        f'These samples are related, which lets false variants in. Fit with kinship="auto"{family}'
    )
    return [note] if setup.has_relatives else []


def _on_wild_residuals(setup: Setup) -> list[str]:
    note = 'A few wild residuals make up much of the error. family="huber" resists such outliers'
    return [note] if setup.has_wild_residuals else []


def _on_swamping(setup: Setup) -> list[str]:
    if setup.variances is None or not setup.labels.outcomes:
        return []
    *others, largest = np.argsort(setup.variances)
    shares = setup.variances / max(setup.variances[largest], 1e-300)
    if not shares[largest] > SWAMPING * shares[others[(len(others) - 1) // 2]]:
        return []
    advice = (
        f"Caution: outcome {setup.labels.outcomes[largest]!r} has {1 / shares.sum():.1%} of the "
        "outcomes' variance, and swamps others. Features are selected for their effects on the "
        "scales given. To have all outcomes count alike, divide each by its standard deviation."
    )
    return [paragraph(advice)]


def _on_grouping(setup: Setup) -> list[str]:
    """Names the option, if the levels of a category were selected one by one."""
    factors = setup.options.penalty_factor
    spans = _loose_categories(setup).items()
    names = [name for name, span in spans if factors is None or factors[span].any()]
    advice = (
        f"The levels of {some_of(names)} were selected one by one, so the model depends on "
        'which comes first. feature_groups="auto" selects each category whole.'
    )
    return [paragraph(advice)] if names else []
