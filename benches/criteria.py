"""Measures what the search for γ does with each criterion, on either side of p = n."""

import argparse
import warnings
from collections.abc import Iterator

import ncvrs
import numpy as np
from records import Panel, Record
from support import problems

SHAPES = [("gaussian", 200, 50), ("gaussian", 100, 200), ("gaussian", 100, 2000)]
SHAPES += [("binomial", 400, 50), ("binomial", 200, 400), ("binomial", 200, 2000)]
CRITERIA = ("bic", "ebic", "cross_validation")
# The first two are means over the data sets, and the others medians.
MEASURES = ("picks the end %", "locally convex %", "gamma", "features", "squared error")
RECORD = Record(
    "criteria",
    ["data"],
    [f"{criterion}: {measure}" for criterion in CRITERIA for measure in MEASURES],
    [
        Panel(measure, {criterion: f"{criterion}: {measure}" for criterion in CRITERIA})
        for measure in MEASURES[2:]
    ],
)


def trial(family: str, n: int, p: int, criterion: str, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X, beta = problems.design("chain", n, p, 0.5, rng), np.zeros(p)
    beta[rng.choice(p, 5, replace=False)] = rng.choice([-1, 1], 5)
    y = problems.outcome(family, X @ beta, rng)
    search = ncvrs.select_gamma(X, y, family=family, criterion=criterion)
    last, best = search.trials[-1], search.cv.best
    error = np.sum((best.coef - beta) ** 2)
    return [last.overfits, best.locally_convex, search.gamma, len(best.support), error]


def cells(family: str, n: int, p: int) -> Iterator[str]:
    yield f"{family}, {n} × {p}"
    for criterion in CRITERIA:
        runs = np.array([trial(family, n, p, criterion, seed) for seed in range(50)])
        yield from (f"{100 * share:.0f}" for share in runs[:, :2].mean(axis=0))
        gamma, size, error = np.median(runs[:, 2:], axis=0)
        yield from (f"{gamma:g}", f"{size:g}", f"{error:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--save", action="store_true", help="replace the manual's files and figures"
    )
    warnings.simplefilter("ignore", UserWarning)
    RECORD.report(([*cells(*shape)] for shape in SHAPES), parser.parse_args().save)


if __name__ == "__main__":
    main()
