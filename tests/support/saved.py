"""The results that are kept in tests/fixtures as saved files, and what they must say."""

import ncvrs
import numpy as np
import pandas as pd

from . import plink

ROWS = np.arange(48)
FRAME = pd.DataFrame(
    {"âge": np.sin(ROWS**2), "site": [*"abc"] * 16, "<b>x</b>": np.cos(ROWS**2), "n": ROWS % 5}
)
SIGNAL = FRAME["âge"].to_numpy() + (FRAME["site"] == "c").to_numpy() + np.sin(ROWS**3)
OFFSET, STRATA = ROWS / 96, np.array(["low", "high"])[ROWS // 24]
KINDS = ("path", "model", "cross_validation", "gamma_search")


def genotypes(folder, **properties):
    counts = np.where(ROWS[:, None] == 3, np.nan, (ROWS[:, None] ** 2 // [1, 3, 7]) % 3)
    return ncvrs.read_plink(plink.write(folder / "set", counts, **properties), covariates=FRAME)


def make(kind, folder):
    if kind == "path":
        times = np.column_stack([np.ceil(5 * np.exp(-SIGNAL)), ROWS % 4 > 0])
        options = {"strata": STRATA, "offset": OFFSET, "penalty_factor": {"n": np.inf}}
        return ncvrs.fit(FRAME, times, family="cox", n_lambdas=5, **options)
    if kind == "model":
        counts = np.round(np.exp(SIGNAL))
        return ncvrs.fit(genotypes(folder), counts, family="poisson", penalty="lasso").at(0.01)
    if kind == "cross_validation":
        labels = pd.Categorical(np.where(SIGNAL > 0.3, "sick", "well"), ["well", "sick"])
        options = {"family": "binomial", "lambdas": [0.2, 0.1, 0.05], "convexity": False}
        return ncvrs.cross_validate(FRAME, labels, folds=3, sample_weight=1 + ROWS % 2, **options)
    return ncvrs.select_gamma(FRAME, SIGNAL, penalty="scad", gammas=[9, 3], folds=3, n_lambdas=5)


def answers(kind, result, folder):
    if kind == "path":
        rows = {"offset": OFFSET[:3], "strata": ["high", "low", "low"]}
        found = result[-1].survival(FRAME[:3], [2, 6], **rows), result.bic, result.coef
    elif kind == "model":
        swapped = genotypes(folder, allele_1=["G"] * 3, allele_2=["A"] * 3)
        found = result.predict(swapped)[:5], result.coef
    else:
        cv = getattr(result, "cv", result)
        found = cv.predict(FRAME[:5]), cv.mean, cv.se, cv.predictions[0], cv.fold_ids[:5]
    return np.concatenate([np.ravel(values) for values in found])
