"""Races the chosen models on real data: their deviance on new rows, their size, and the time taken.

Each figure is summed over the splits, and divided by that of `select(penalty="lasso")`. The rule
of `penalty="auto"` was tuned with splits 100 to 123, and on none of the "other" data.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import chart
import ncvrs
import numpy as np
import real
from choose import Run, each_in_r, ours, within
from everyday import Problem
from solvers import is_installed
from tables import KeptResults, geometric_mean, print_header, print_row

Method = Callable[[list[Problem]], list[Run]]
# By data set and then by method: the deviance, the number of features and the seconds, per split.
Totals = dict[str, dict[str, list[float]]]
FIGURES = ("deviance", "features", "time")
PANELS = (5, 10)
ABESS = {
    "gaussian": "LinearRegression",
    "binomial": "LogisticRegression",
    "multinomial": "MultinomialRegression",
    "poisson": "PoissonRegression",
    "cox": "CoxPHSurvivalAnalysis",
}


def each(solve: Callable[[Problem], Run]) -> Method:
    return lambda problems: [*map(solve, problems)]


def select(**options: object) -> Method:
    return each(partial(ours, ncvrs.select, **options))


def refitted_lasso(most: int, problem: Problem) -> Run:
    """The lasso's last model within the cap, refitted; or as it is, if that has no finite fit."""
    (X, y, family), start = problem, time.process_time()
    model = ncvrs.fit(X, y, family=family, penalty="lasso", max_features=most, n_jobs=1)[-1]
    try:
        model = ncvrs.refit(model, X, y)
    except ValueError as error:
        if "no unpenalised fit" not in str(error):
            raise
    return Run(time.process_time() - start, model.intercept, model.coef.T)


def best_subset(most: int, problem: Problem) -> Run:
    """abess, with the size chosen by the deviance in ten folds. It refuses constant columns."""
    import abess

    (X, y, family), start = problem, time.process_time()
    varies = X.std(axis=0) > 0
    sizes = range(min(most, varies.sum()) + 1)
    fitted = getattr(abess, ABESS[family])(
        support_size=sizes, cv=10, cv_score="test_loss", thread=1
    )
    fitted.fit(X[:, varies], y)
    coef = np.zeros((len(varies), *np.shape(fitted.coef_)[1:]))
    coef[varies] = fitted.coef_
    return Run(time.process_time() - start, 0 if family == "cox" else fitted.intercept_, coef)


def methods(most: int | None) -> dict[str, tuple[Method, str | None]]:
    """Each with its package, if it is a peer. All are divided by the first."""
    both = {name: (select(penalty=name, max_features=most), None) for name in ("lasso", "auto")}
    if most is None:
        return both | {
            "mcp": (select(), None),
            "cv.glmnet": (partial(each_in_r, "grouped"), "glmnet"),
        }
    return both | {
        "refitted lasso": (each(partial(refitted_lasso, most)), None),
        "abess": (each(partial(best_subset, most)), "abess"),
    }


def judged(method: Method, splits: list[tuple[Problem, Problem]]) -> list[float]:
    def figures(run: Run, new: Problem) -> tuple[float, int, float]:
        size = np.count_nonzero(np.abs(run.coef).reshape(len(run.coef), -1).sum(axis=1))
        return real.deviance(new, new.X @ run.coef + run.intercept), size, run.seconds

    training, new = zip(*splits, strict=True)
    return np.mean([*map(figures, method([*training]), new)], axis=0).tolist()


def race(names: list[str], most: int | None, given: argparse.Namespace) -> Totals:
    kept = KeptResults(given.kept)
    seeds, totals = range(given.first, given.first + given.splits), {}
    for name in names:
        try:
            splits = [real.split(name, seed) for seed in seeds]
        except FileNotFoundError as error:
            print(f"{name} is skipped: no {Path(error.filename).name}")
            continue
        row = totals[name] = {}
        for label, (method, package) in methods(most).items():
            key = f"{label} {name} {most} {seeds}"
            if package is None:
                row[label] = judged(method, splits)
                continue
            if key not in kept and not given.no_peers and is_installed(package):
                kept[key] = within(given.limit, partial(judged, method, splits))
            if key not in kept:
                continue
            if kept[key]:
                row[label] = kept[key]
            else:
                print(f"{label} did not finish {name} within the limit, and is left out there")
    return totals


def ratios(totals: Totals) -> dict[str, dict[str, np.ndarray]]:
    """By method, and then by data set."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for name, row in totals.items():
        for label in [*row][1:]:
            found.setdefault(label, {})[name] = np.divide(row[label], row["lasso"])
    return found


def print_tables(totals: Totals) -> None:
    print_header("data", "method", *FIGURES)
    for name, row in totals.items():
        for label, figures in row.items():
            print_row(name, label, *(f"{figure:.4g}" for figure in figures))
    print("\nOver the lasso's, as the geometric mean (and the worst data set):\n")
    print_header("data", "method", *FIGURES)
    for kind, names in real.KINDS.items():
        for label, by_name in ratios(totals).items():
            if table := [by_name[name] for name in names if name in by_name]:
                pairs = zip(geometric_mean(table), np.max(table, axis=0), strict=True)
                print_row(kind, label, *(f"{mean:.3f} ({worst:.2f})" for mean, worst in pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", default=[name for names in real.KINDS.values() for name in names]
    )
    parser.add_argument("--splits", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="the first split's seed")
    parser.add_argument("--panels", type=int, nargs="*", default=PANELS, help="sizes to cap at")
    parser.add_argument("--no-peers", action="store_true", help="but for those that are kept")
    parser.add_argument("--limit", type=float, default=200, help="seconds for a peer on a data set")
    parser.add_argument("--kept", type=Path, default=Path("build/accuracy.json"))
    parser.add_argument("--chart", type=Path, help="a picture to draw")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for most in (None, *given.panels):
        print("\nWith no cap:\n" if most is None else f"\nWith at most {most} features:\n")
        print_tables(totals := race(given.names, most, given))
        if given.chart and most is None:
            chart.draw_accuracy(ratios(totals), real.KINDS, given.chart)


if __name__ == "__main__":
    main()
