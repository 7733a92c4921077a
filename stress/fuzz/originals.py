"""The sound results that are damaged, each with the data that it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import ncvrs
import numpy as np
import pandas as pd
from support import saved

PAIRS = saved.ROWS // 2


@dataclass(frozen=True)
class Original:
    content: bytes
    X: Any
    y: Any
    # Any of sample_weight, offset, strata and kinship.
    rows: dict[str, Any]


@cache
def all_in(folder: Path) -> list[Original]:
    frame, signal, genotypes = saved.FRAME, saved.SIGNAL, saved.genotypes(folder)
    array, is_high = frame.drop(columns="site").to_numpy(), signal > 0.3
    times = np.column_stack([np.ceil(5 * np.exp(-signal)), saved.ROWS % 4 > 0])
    counts, weights = np.round(np.exp(signal)), {"sample_weight": 1 + saved.ROWS % 2}
    strata = {"strata": saved.STRATA, "offset": saved.OFFSET}
    originals = []

    def keep(result: Any, X: Any, y: Any, rows: dict[str, Any], **options: Any) -> None:
        result.save(file := folder / "original.ncvrs", **options)
        originals.append(Original(file.read_bytes(), X, y, rows))

    def add(fit: Any, X: Any, y: Any, rows: dict[str, Any], **options: Any) -> Any:
        grid = {} if "lambdas" in options else {"n_lambdas": 5, "lambda_min_ratio": 0.05}
        result = fit(X, y, **rows, **grid, **options)
        keep(result, X, y, rows)
        if fit is ncvrs.fit:
            keep(result[-1], X, y, rows)
        return result

    add(ncvrs.fit, frame, times, strata, family="cox", penalty_factor={"n": np.inf})
    add(ncvrs.fit, array, times, weights, family="cox", ties="breslow", penalty="scad")
    add(ncvrs.fit, genotypes, counts, {}, family="poisson", penalty="lasso")
    add(ncvrs.fit, array, signal, {}, lambdas=[0.3, 0.1, 0], fit_intercept=False, solver="lla")
    add(ncvrs.fit, array, np.where(is_high, "yes", "no"), {}, family="binomial", l1_ratio=0.5)
    labels = np.where(is_high, "sick", "fit").astype(object)
    add(ncvrs.cross_validate, frame, labels, weights, family="binomial", folds=3, measure="auc")
    add(ncvrs.cross_validate, array, signal, {}, penalty="lasso", folds=3)
    add(ncvrs.cross_validate, array, counts, {}, family="poisson", folds=3, convexity=False)
    add(ncvrs.select, array, signal, {}, penalty="auto", folds=3)
    add(ncvrs.select, frame, signal, {}, penalty="auto", folds=3, max_features=2)
    declared = frame.astype({"site": pd.CategoricalDtype([*"abcd"])})
    add(ncvrs.select, declared, times + np.array([0, 1]), {}, family="cox", folds=3, patience=1)
    add(ncvrs.select_gamma, array, signal, {}, penalty="scad", gammas=[9, 3], folds=3)
    add(ncvrs.fit, array, saved.STRATA, weights, family="multinomial", penalty="lasso")
    add(ncvrs.cross_validate, frame, pd.DataFrame({"s": signal, "c": counts}), {}, folds=3)
    add(ncvrs.fit, frame, signal, {}, bounds=(-0.1, None))
    add(ncvrs.fit, array, signal, weights, feature_groups=["a", 7, "a"], weight_kind="sampling")
    add(ncvrs.select, frame, saved.STRATA, {}, family="multinomial", folds=3, groups=PAIRS)
    add(ncvrs.fit, frame, counts**2, {}, family="negative_binomial")
    add(ncvrs.fit, array, counts, weights, family="tweedie")
    add(ncvrs.select, array, signal, {}, family="huber", folds=3)
    add(ncvrs.fit, frame, np.digitize(signal, [0, 1]), {}, family="ordinal")
    add(ncvrs.fit, array, is_high, {"strata": saved.ROWS // 6}, family="binomial")
    add(ncvrs.fit, array, saved.CAUSES, {}, family="fine_gray")
    add(ncvrs.fit, saved.WITH_GAPS, signal, {}, missing="drop", splines=["<b>x</b>"])
    add(ncvrs.select, saved.WITH_GAPS, signal, {}, missing="impute", interactions="site", folds=3)
    add(ncvrs.fit, saved.imputed(), signal, {}, penalty_factor={"n": 0})
    add(ncvrs.select, genotypes, signal, {}, kinship="auto", heritability=0.5, folds=3)
    add(ncvrs.fit, genotypes, signal, {"kinship": saved.TWINS})
    keep(ncvrs.effect(frame, signal, of="site", folds=3), frame, signal, {})

    for X, y, rows, options, errors in [
        (frame, labels, {}, {"family": "binomial", "feature_groups": "auto"}, {"groups": PAIRS}),
        (frame, times, strata, {"family": "cox"}, {"level": 0.9}),
        (genotypes, counts, weights, {"family": "poisson"}, {"dispersion": 2}),
        (genotypes, np.column_stack([signal, counts]), {}, {}, {}),
        (array, signal, {}, {"bounds": (0, 0.5)}, {}),
    ]:
        model = ncvrs.fit(X, y, n_lambdas=2, lambda_min_ratio=0.3, **rows, **options)[-1]
        keep(refitted := ncvrs.refit(model, X, y, **rows, **errors), X, y, rows)
        keep(refitted if errors else model, X, y, rows, compact=True)
    return originals
