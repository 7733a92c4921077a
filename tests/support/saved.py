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
WITH_GAPS = FRAME.assign(âge=FRAME["âge"].where(ROWS % 7 > 0))
CAUSES = np.column_stack([np.ceil(5 * np.exp(-SIGNAL)), ROWS % 4 % 3])
TWINS = 1.0 * (ROWS[:, None] // 2 == ROWS // 2)
ADDED_IN_3 = (
    "terms",
    "imputed",
    "effect",
    "theta",
    "ordinal",
    "matched",
    "causes",
    "blup",
    "twins",
)
KINDS = ("path", "model", "cross_validation", "gamma_search")
# What each version of the format has a file of.
VERSIONS = {1: KINDS, 2: (*KINDS, "groups", "classes", "outcomes", "bounds", "compact", "refit")}
VERSIONS[3] = (*VERSIONS[2], *ADDED_IN_3)


def genotypes(folder, **properties):
    counts = np.where(ROWS[:, None] == 3, np.nan, (ROWS[:, None] ** 2 // [1, 3, 7]) % 3)
    return ncvrs.read_plink(plink.write(folder / "set", counts, **properties), covariates=FRAME)


def imputed():
    return ncvrs.Imputed([WITH_GAPS.fillna({"âge": value}) for value in (-0.5, 0.5)])


def make(kind, folder):
    if kind in ADDED_IN_3:
        return make_added(kind, folder)
    return make_plain(kind, folder) if kind in KINDS else make_special(kind, folder)


def make_added(kind, folder):
    short = {"n_lambdas": 5, "lambda_min_ratio": 0.2}
    search = short | {"folds": 3}
    match kind:
        case "terms":
            terms = {"missing": "impute", "splines": ["<b>x</b>"], "interactions": "site"}
            y = SIGNAL + 4 * FRAME["<b>x</b>"] ** 2
            return ncvrs.select(WITH_GAPS, y, penalty="auto", **terms, **search)
        case "imputed":
            return ncvrs.refit(ncvrs.fit(imputed(), SIGNAL, **short)[-1], imputed(), SIGNAL)
        case "effect":
            return ncvrs.effect(FRAME, SIGNAL, of="site", **search)
        case "theta":
            return ncvrs.fit(
                FRAME, np.round(np.exp(2 * SIGNAL)), family="negative_binomial", **short
            )
        case "ordinal":
            return ncvrs.fit(FRAME, np.digitize(SIGNAL, [0, 1]), family="ordinal", **short)
        case "matched":
            return ncvrs.fit(FRAME, SIGNAL > 0.3, family="binomial", strata=ROWS // 6, **short)
        case "causes":
            return ncvrs.fit(FRAME, CAUSES, family=ncvrs.families.FineGray(cause=2), **short)[-1]
        case "blup":
            mixed = {"kinship": "auto", "heritability": 0.5, "penalty_factor": {"n": 0}}
            return ncvrs.select(genotypes(folder), SIGNAL, **mixed, **search)
    return ncvrs.fit(genotypes(folder), SIGNAL + np.sin(ROWS // 2), kinship=TWINS, **short)


def make_special(kind, folder):
    short = {"n_lambdas": 5, "lambda_min_ratio": 0.2}
    if kind == "groups":
        frame = FRAME.astype({"site": pd.CategoricalDtype([*"abcd"])})
        survey = {"sample_weight": 1.5 + np.cos(ROWS), "weight_kind": "sampling"}
        return ncvrs.select(frame, SIGNAL, folds=3, groups=ROWS // 4, **survey, **short)
    if kind == "classes":
        labels = np.array(["low", "mid", "top"])[np.digitize(SIGNAL, [0, 1])]
        return ncvrs.cross_validate(
            FRAME, labels, family="multinomial", folds=3, lambdas=[0.2, 0.1]
        )
    if kind == "outcomes":
        return ncvrs.fit(
            FRAME, pd.DataFrame({"a": SIGNAL, "b": np.cos(ROWS**2) + ROWS / 48}), **short
        )
    if kind == "bounds":
        return ncvrs.fit(FRAME, SIGNAL, bounds=(0, {"âge": 0.4}), sample_weight=1 + OFFSET, **short)
    if kind == "compact":
        model = ncvrs.fit(genotypes(folder), SIGNAL + ROWS**2 // 3 % 3, penalty="lasso", **short)[2]
        model.save(folder / "compact", compact=True)
        return ncvrs.load(folder / "compact")
    times = np.column_stack([np.ceil(5 * np.exp(-SIGNAL)), 1 + (ROWS % 4 > 0)])
    model = ncvrs.fit(FRAME, times, family="cox", feature_groups="auto", **short)[3]
    return ncvrs.refit(model, FRAME, times, groups=ROWS // 2, level=0.9)


def make_plain(kind, folder):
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
    elif kind in ("outcomes", "bounds", "theta", "ordinal", "matched"):
        found = result.predict(FRAME[:2]), result.bic, result.coef
    elif kind == "terms":
        found = result.predict(WITH_GAPS[:5]), result.mean, result.paired_se
    elif kind in ("imputed", "effect"):
        found = result.predict(FRAME[:2]), result.covariance
    elif kind == "causes":
        found = result.cumulative_incidence(FRAME[:2], [2, 6]), result.coef
    elif kind == "blup":
        found = result.predict(genotypes(folder))[:5], result.mean
    elif kind == "twins":
        found = result.predict(genotypes(folder), kinship=TWINS)[:2], result.heritability
    elif kind == "refit":
        found = result.survival(FRAME[:2], [2, 6]), result.to_frame().ratio_upper
    elif kind in ("model", "compact"):
        swapped = genotypes(folder, allele_1=["G"] * 3, allele_2=["A"] * 3)
        found = result.predict(swapped)[:5], result.coef
    else:
        cv = getattr(result, "cv", result)
        found = cv.predict(FRAME[:5]), cv.mean, cv.se, cv.predictions[0], cv.fold_ids[:5]
    return np.concatenate([np.ravel(values) for values in found])
