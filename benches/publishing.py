"""Measures the numbers that a paper would publish against a known truth.

Name the studies to run, or none for all. Effects are compared with DoubleML, if it is installed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import importlib.util
import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import ncvrs
import numpy as np
from records import Panel, Record
from support import problems
from tables import ABSENT, print_header, print_row

FAMILIES = ("gaussian", "binomial", "poisson", "cox")
# `problems.outcome` divides a Poisson predictor by this.
POISSON_SCALE = 3
# Each true coefficient, chosen so that the families have about the same power.
SIGNALS = {"gaussian": 0.3, "binomial": 0.7, "poisson": 0.8, "cox": 0.4}
MEASURES = {"gaussian": "r2", "binomial": "auc", "poisson": "r2", "cox": "concordance"}
NEW_ROWS = 10_000

# Runs a function of a seed for each data set, and gives a row for each.
Replicate = Callable[[Callable[[int], Sequence[float]]], np.ndarray]


def sparse_problem(family: str, n: int, p: int, size: float, seed: int) -> tuple[Any, Any, Any]:
    """X, y and the true coefficients. Five columns matter, and all are correlated at 0.3."""
    rng = np.random.default_rng([seed, p])
    X, beta = problems.design("equal", n, p, 0.3, rng), np.zeros(p)
    beta[:5] = size * SIGNALS[family] * np.array([1, 1, 1, -1, 1])
    y = problems.outcome(family, X @ beta, rng)
    return X, y, beta / (POISSON_SCALE if family == "poisson" else 1)


def validated(family: str, n: int, p: int, size: float, seed: int) -> list[float]:
    X, y, _ = sparse_problem(family, n + NEW_ROWS, p, size, seed)
    options = {"family": family, "penalty": "auto", "n_jobs": 1}
    start = time.process_time()
    cv = ncvrs.select(X[:n], y[:n], **options)
    middle = time.process_time()
    check = ncvrs.validate(X[:n], y[:n], **options)
    seconds = [middle - start, time.process_time() - middle]
    name = MEASURES[family]
    truth = cv.best.evaluate(X[n:], y[n:]).scores[name]
    return [truth, cv.scores[name], check.scores[name], check.se[name], *seconds]


def validation(replicate: Replicate) -> None:
    print('The AUC, R² or concordance of `penalty="auto"`. The truth is that on new rows.\n')
    scores = "truth", "`cv.scores`", "`validate`", "its se", "bias / se", "within 2 se"
    print_header("family", "n × p", "signal", *scores, "time / `select`")
    cases = [("binomial", 100, 200, 0), ("binomial", 300, 30, 0)]
    cases += [(family, 300, 30, 1) for family in FAMILIES] + [("gaussian", 200, 300, 1)]
    for family, n, p, size in cases:
        runs = replicate(partial(validated, family, n, p, size))
        truth, chosen, nested, se, once, tenfold = runs.mean(axis=0)
        covered = np.mean(np.abs(runs[:, 2] - runs[:, 0]) <= 2 * runs[:, 3])
        cells = [f"{value:.3f}" for value in (truth, chosen, nested, se)]
        cells += [f"{(nested - truth) / se:+.2f}", f"{covered:.0%}", f"{tenfold / once:.1f}"]
        print_row(family, f"{n} × {p}", "yes" if size else "no", *cells)


def confounded(family: str, p: int, is_binary: bool, size: float, seed: int) -> tuple[Any, ...]:
    """The treatment is column 0. Five others predict it well and y weakly, and three only y."""
    rng = np.random.default_rng([seed, p, is_binary])
    W = problems.design("chain", 400, p, 0.3, rng)
    lean = 0.6 * W[:, :10:2].sum(axis=1)
    treatment = lean + rng.logistic(size=400) > 0 if is_binary else lean + rng.normal(size=400)
    eta = size * treatment + 0.2 * W[:, :10:2].sum(axis=1) + W[:, 12:18:2] @ [0.5, -0.5, 0.5]
    scale = POISSON_SCALE / 2 if family == "poisson" else 1
    y = problems.outcome(family, scale * eta, rng)
    return np.c_[treatment, W], y, size / (2 if family == "poisson" else 1)


def estimated(case: tuple[Any, ...], seed: int) -> list[float]:
    X, y, truth = confounded(*case, seed)
    shared = {"family": case[0], "n_jobs": 1}
    forced = ncvrs.select(X, y, penalty_factor={0: 0}, **shared).one_se
    plain = ncvrs.refit(forced, X, y).intervals
    double = ncvrs.effect(X, y, of=0, **shared)
    found = double.intervals
    covers = [ends.lower[0] <= truth <= ends.upper[0] for ends in (plain, found)]
    width = found.upper[0] - found.lower[0]
    return [*covers, found.estimate[0] - truth, width, len(double.adjusted_for or ())]


def by_double_ml(case: tuple[Any, ...], seed: int) -> list[float]:
    import doubleml
    from sklearn.linear_model import LassoCV

    X, y, truth = confounded(*case, seed)
    np.random.seed(seed)  # noqa: NPY002, which seeds its folds
    lasso = LassoCV(alphas=15, eps=0.03, cv=3, tol=1e-3)
    data = doubleml.DoubleMLData.from_arrays(X[:, 1:], y, X[:, 0])
    ((lower, upper),) = doubleml.DoubleMLPLR(data, lasso, lasso).fit().confint().to_numpy()
    return [lower <= truth <= upper, upper - lower]


EFFECTS = Record(
    "effect",
    ["family", "other columns", "treatment"],
    [
        *("true effect", "forced in: covered %", "effect: covered %", "effect: bias"),
        *("effect: width", "effect: adjusted for", "DoubleML: covered %", "DoubleML: width"),
    ],
    [
        Panel(
            "95% intervals that cover (%)",
            {name: f"{name}: covered %" for name in ("forced in", "effect", "DoubleML")},
            95,
        ),
    ],
)


def effects(replicate: Replicate) -> Iterator[Sequence[object]]:
    treatments = [(True, 0.0), (False, 0.5)]
    for family, p, (is_binary, size) in itertools.product(FAMILIES, (30, 500), treatments):
        case = family, p, is_binary, size
        plain, covered, bias, width, count = replicate(partial(estimated, case)).mean(0)
        peer = [ABSENT] * 2
        if family == "gaussian" and importlib.util.find_spec("doubleml"):
            share, their_width = replicate(partial(by_double_ml, case)).mean(axis=0)
            peer = [f"{100 * share:.1f}", f"{their_width:.2f}"]
        cells = [f"{100 * plain:.0f}", f"{100 * covered:.1f}", f"{bias:+.3f}", f"{width:.2f}"]
        treatment = "yes or no" if is_binary else "a number"
        yield family, f"{p} columns", treatment, size, *cells, f"{count:.0f}", *peer


def neighbours_problem(seed: int) -> tuple[Any, Any, Any]:
    """As `sparse_problem`, but each true column's neighbours are correlated with it at 0.9."""
    rng = np.random.default_rng(seed)
    X, beta = problems.design("chain", 200, 60, 0.9, rng), np.zeros(60)
    beta[5::12] = 0.5
    return X, problems.outcome("gaussian", X @ beta, rng), beta


def tested(draw: Callable[[int], Any], family: str, penalty: str, seed: int) -> list[float]:
    X, y, beta = draw(seed)
    shared = {"family": family, "n_jobs": 1}
    split = ncvrs.multi_split(X, y, n_splits=20, penalty=penalty, **shared).p_value < 0.05
    try:
        plain = ncvrs.refit(ncvrs.select(X, y, **shared).best, X, y).intervals.p_value < 0.05
    except ValueError:  # since the model separates the outcomes
        plain = np.zeros(len(beta), bool)
    return [x for found in (plain, split) for x in (any(found[beta == 0]), sum(found[beta != 0]))]


def p_values(replicate: Replicate) -> None:
    print("Tables with a false p < 0.05, and true features found, of five. There are 20 splits.\n")
    print_header("family", "data", "`refit`: false", "found", "`multi_split`: false", "found")
    rows = [
        (f"{n} × {p}", partial(sparse_problem, family, n, p, 1), family, "lasso")
        for family, (n, p) in itertools.product(FAMILIES, [(400, 30), (300, 300)])
    ]
    rows.append(("200 × 60, neighbours at 0.9", neighbours_problem, "gaussian", "lasso"))
    rows.append(('the same, with `penalty="mcp"`', neighbours_problem, "gaussian", "mcp"))
    for name, draw, family, penalty in rows:
        means = replicate(partial(tested, draw, family, penalty)).mean(axis=0)
        cells = (f"{mean:.1f}" if k % 2 else f"{mean:.1%}" for k, mean in enumerate(means))
        print_row(family, name, *cells)


def projected(family: str, p: int, penalty: str, seed: int) -> list[float]:
    X, y, beta = sparse_problem(family, 442, p, 1.2, seed)
    cv = ncvrs.select(X, y, family=family, penalty=penalty, n_jobs=1)
    shares = []
    for model in (cv.one_se, cv.best):
        found = ncvrs.intervals(model, X, y)
        covers = ((found.lower <= beta) & (beta <= found.upper))[:5]
        is_warned = any("shrunken" in caution for caution in found.cautions)
        shares += [covers.mean(), is_warned] if model.coef[:5].all() else [np.nan] * 2
    found = ncvrs.refit(cv.one_se, X, y).intervals
    covers = ((found.lower <= beta) & (beta <= found.upper))[:5]
    return [*shares, covers.mean() if cv.one_se.coef[:5].all() else np.nan]


PROJECTION = Record(
    "projection",
    ["family", "columns", "penalty"],
    [
        *(f"{model}: {share} %" for model in ("one_se", "best") for share in ("covered", "warned")),
        "refit of one_se: covered %",
    ],
    [
        Panel(
            "true coefficients covered (%)",
            {model: f"{model}: covered %" for model in ("one_se", "best", "refit of one_se")},
            95,
        ),
        Panel("warned (%)", {model: f"{model}: warned %" for model in ("one_se", "best")}),
    ],
)


def intervals(replicate: Replicate) -> Iterator[Sequence[object]]:
    """Coverage of the true features by projection, in the models that have them all."""
    for family, p, penalty in itertools.product(FAMILIES, (10, 100), ("mcp", "lasso")):
        shares = np.nanmean(replicate(partial(projected, family, p, penalty)), axis=0)
        yield family, f"{p} columns", penalty, *(f"{100 * share:.0f}" for share in shares)


def main() -> None:
    studies = {study.__name__: study for study in (validation, effects, p_values, intervals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=", ".join(studies))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--save", action="store_true", help="replace the manual's files and figures"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.replicates)
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        for name in arguments.studies or studies:
            rows = studies[name](lambda run: np.array([*pool.map(run, seeds)], float))
            if record := {"effects": EFFECTS, "intervals": PROJECTION}.get(name):
                record.report(rows, arguments.save)
            print()


if __name__ == "__main__":
    main()
