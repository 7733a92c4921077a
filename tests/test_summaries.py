"""What a reader is told: the answer first, in the field's words, with advice that works."""

import re

import ncvrs
import numpy as np
import pytest
from ncvrs.estimators import NonconvexRegressorCV
from support import datasets, problems

WORDS = {
    "gaussian": ("R-squared", "mean"),
    "binomial": ("error rate", "log odds ratios"),
    "poisson": ("R-squared", "log rate ratios"),
    "cox": ("concordance", "log hazard ratios"),
}


@pytest.mark.parametrize("family", WORDS)
def test_a_summary_leads_with_the_answer(family):
    cv = ncvrs.select(*problems.simple(family, 400), family=family)
    size, score, meaning = cv.summary().splitlines()[:3]
    assert size.startswith(f"{len(cv.best.selected)} of 15 features selected")
    assert WORDS[family][0] in score
    assert WORDS[family][1] in meaning
    assert meaning in cv.best.summary()


@pytest.mark.parametrize(
    ("name", "family"), [("riboflavin", "gaussian"), ("prostate", "gaussian"), ("lung", "cox")]
)
def test_the_advice_on_convexity_is_one_line_that_settles_it(name, family, shared):
    X, y, _ = datasets.load(name)
    cv = ncvrs.select(X, y, family=family, gamma=1.5 if name == "riboflavin" else 1.05)
    assert cv.best.locally_convex is False
    [line] = [line for line in cv.summary().splitlines() if "convex" in line]
    settled = eval(re.search(r"ncvrs\.\w+\(.*\)", line)[0], {"ncvrs": ncvrs, "X": X, "y": y})
    assert settled.best.locally_convex
    assert "To settle it" not in settled.summary()


@pytest.mark.parametrize(
    "call", [ncvrs.fit, ncvrs.select, ncvrs.cross_validate, ncvrs.select_gamma]
)
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("alpha", "l1_ratio"),
        ("nlambda", "n_lambdas"),
        ("weights", "sample_weight"),
        ("penalty.factor", "penalty_factor"),
        ("nfolds", "folds"),
    ],
)
def test_an_option_from_r_gets_our_name(call, theirs, ours):
    with pytest.raises(TypeError, match=f"'{theirs}' is .*'{ours}'"):
        call(*problems.simple(), **{theirs: 1})


def test_so_it_does_in_methods_and_estimators():
    X, y = problems.simple()
    with pytest.raises(TypeError, match="'type' is called 'kind'"):
        ncvrs.fit(X, y).predict(X, type="link")
    with pytest.raises(TypeError, match="'nfolds' is called 'cv'"):
        NonconvexRegressorCV(nfolds=5)
    with pytest.raises(TypeError, match="'weights' is called 'sample_weight'"):
        NonconvexRegressorCV().fit(X, y, weights=np.ones(120))
