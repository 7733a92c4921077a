"""Keyword arguments that a call does not have, and those that glmnet and ncvreg call otherwise."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable
from typing import Any, ParamSpec, TypeVar

from .._base.text import did_you_mean

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# A longer list of options would bury the message.
MOST_LISTED = 8
# Their name, with underscores for dots: ours, and then the estimators' if that differs.
OUR_NAMES = {
    "alpha": ("l1_ratio",),
    "convex": ("convexity",),
    "cluster": ("n_jobs", "groups"),
    "cv": ("folds",),
    "dfmax": ("max_features",),
    "eps": ("tol",),
    "exclude": ("penalty_factor",),
    "fold": ("folds", "cv"),
    "foldid": ("folds", "cv"),
    "group": ("feature_groups",),
    "group_multiplier": ("penalty_factor",),
    "intercept": ("fit_intercept",),
    "lambda": ("lambdas", "alphas", "alpha"),
    "lambda_": ("lambdas", "alphas", "alpha"),
    "lambda_min": ("lambda_min_ratio",),
    "lower_limits": ("bounds",),
    "maxit": ("max_iter",),
    "nfolds": ("folds", "cv"),
    "nlambda": ("n_lambdas",),
    "parallel": ("n_jobs",),
    "pmax": ("max_features",),
    "thresh": ("tol",),
    "trace": ("progress",),
    "trace_it": ("progress",),
    "type": ("kind",),
    "type_measure": ("measure",),
    "upper_limits": ("bounds",),
    "weights": ("sample_weight",),
}
ADVICE = {
    "alpha": " If you mean scikit-learn's alpha, the strength of the penalty, that is 'lambdas'.",
    "cluster": " Related rows are 'groups'.",
    "group": " Its 'groups' are of related rows.",
    **dict.fromkeys(("lower_limits", "upper_limits"), " It takes (lower, upper)."),
    "exclude": " An infinite factor keeps a feature out.",
}


def require_known(given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name in known:
            continue
        spelt = name.replace(".", "_")
        ours = OUR_NAMES.get(spelt, (spelt,))
        for keyword in ours:
            if keyword in known:
                raise TypeError(f"{name!r} is called {keyword!r} in ncvrs.{ADVICE.get(spelt, '')}")
        hint = did_you_mean(name, known) or _where_to_look(known)
        if spelt in OUR_NAMES:
            hint = f". ncvrs calls it {ours[0]!r}, but this call does not take that."
        raise TypeError(f"{name!r} is not an option{hint}")


def _where_to_look(known: Collection[str]) -> str:
    if len(known) > MOST_LISTED:
        return ". help() on this function lists them."
    return f". The options are {', '.join(known)}."


def keywords_of(function: Callable[..., Any]) -> list[str]:
    code = getattr(function, "__wrapped__", function).__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [name for name in names if name != "self"]


def checked(
    function: Callable[Arguments, Returned], *passes_to: Callable[..., Any]
) -> Callable[Arguments, Returned]:
    """Has a function explain a keyword that it lacks, and that those it `passes_to` lack too."""
    known = dict.fromkeys(name for taker in (function, *passes_to) for name in keywords_of(taker))

    @functools.wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        require_known(options, known)
        return function(*arguments, **options)

    wrapper.__kwdefaults__ = function.__kwdefaults__  # type: ignore[attr-defined]
    return wrapper
