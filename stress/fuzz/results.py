"""Everything public on a result that was loaded."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import ncvrs
from matplotlib.figure import Figure

from .originals import PAIRS, Original
from .rules import attempt, require

# These cost far more than the rest, so they are tried on a share of the cases.
SHARE_PLOTTED, SHARE_DIAGNOSED = 0.02, 0.3
ERRORS: tuple[dict[str, Any], ...] = (
    {},
    {"variance": "robust"},
    {"groups": PAIRS},
    {"dispersion": 2},
)
DEBIASED = partial(ncvrs.intervals, method="debiased")


def use(rng: Random, result: Any, original: Original, folder: Path) -> None:
    _use_any(rng, result, original)
    if rng.random() < 0.3:
        result.save(file := folder / "again.ncvrs")
        require(ncvrs.load(file).summary() == result.summary(), "saving again changes a result")


def _use_any(rng: Random, result: Any, original: Original) -> None:
    _show(rng, result)
    if isinstance(result, ncvrs.GammaSearch):
        trial = rng.choice(result.trials)
        repr(trial)
        _use_any(rng, rng.choice((result.cv, trial.path)), original)
        return
    for kind in ("response", rng.choice(("link", "class"))):
        attempt(result.predict, original.X, kind, original.rows.get("offset"))
    if isinstance(result, ncvrs.CrossValidation):
        _use_any(rng, rng.choice((result.path, result.best, result.one_se)), original)
    elif isinstance(result, ncvrs.PathFit):
        _use_path(rng, result, original)
    else:
        _use_model(rng, result, original)


def _show(rng: Random, result: Any) -> None:
    for name in dir(type(result)):
        if not name.startswith("_"):
            attempt(getattr, result, name)
    # Text must be fit to print.
    for show in (result.__repr__, result.summary, result._repr_html_):
        (attempt(show) or "").encode()
    attempt(result.to_frame, library=rng.choice(("pandas", "polars")))
    if hasattr(result, "plot") and rng.random() < SHARE_PLOTTED:
        _draw(result.plot)
        if isinstance(result, ncvrs.CrossValidation):
            _draw(result.plot_sizes)


def _draw(plot: Any, *arguments: Any, **options: Any) -> None:
    figure = Figure()
    if attempt(plot, *arguments, ax=figure.subplots(), **options):
        figure.draw_without_rendering()


def _use_path(rng: Random, path: ncvrs.PathFit, original: Original) -> None:
    data, lam = (original.X, original.y), sum(float(end) / 2 for end in path.lambdas[:2])
    attempt(path.to_frame, "lambdas")
    models = [
        rng.choice([*path]),
        attempt(path.select, rng.choice(("aic", "bic", "ebic"))),
        attempt(path.at, lam),
    ]
    if rng.random() < SHARE_DIAGNOSED:
        models.append(attempt(path.at, lam, *data, **original.rows))
        _diagnose(rng, rng.choice((ncvrs.local_convexity, ncvrs.mfdr)), path, original)
    _use_any(rng, rng.choice([model for model in models if model]), original)


def _use_model(rng: Random, model: ncvrs.Model, original: Original) -> None:
    X, y, rows = original.X, original.y, original.rows
    if isinstance(X, ncvrs.Imputed):
        X = X.copies[0]
    attempt(model.transform, X)
    attempt(model.evaluate, X, y, **rows)
    if model.family == "fine_gray":
        attempt(model.cumulative_incidence, X, [0, 2, 1e9])
    attempt(model.residuals, X, y, kind=rng.choice(("response", "deviance")), **rows)
    if model.family == "cox":
        cox_rows = {name: rows.get(name) for name in ("strata", "offset")}
        attempt(rng.choice((model.survival, model.cumulative_hazard)), X, [0, 2, 1e9], **cox_rows)
        attempt(model.median_survival, X, **cox_rows)
        if rng.random() < SHARE_PLOTTED:
            _draw(model.plot_survival, X, **cox_rows)
    if isinstance(X, ncvrs.Plink):
        attempt(model.polygenic_score, X)
        attempt(model.write_weights, os.devnull, rng.choice(("plink2", "pgs_catalog")))
        if rng.random() < SHARE_PLOTTED:
            _draw(model.plot_variants)
    if isinstance(model, ncvrs.Refit) and (table := attempt(getattr, model, "intervals")):
        _show(rng, table)
    if rng.random() < SHARE_DIAGNOSED:
        errors = rng.choice(ERRORS)
        attempt(model.summary, X, y, **rows, **errors)
        calls = ncvrs.local_fdr, ncvrs.intervals, DEBIASED, ncvrs.refit
        _diagnose(rng, partial(rng.choice(calls), **errors), model, original)


def _diagnose(rng: Random, diagnostic: Any, result: Any, original: Original) -> None:
    if (found := attempt(diagnostic, result, original.X, original.y, **original.rows)) is not None:
        _show(rng, found)
