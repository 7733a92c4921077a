"""Measures what the search for γ does with each criterion, on either side of p = n."""

import warnings

import ncvrs
import numpy as np
from support import problems
from tables import print_header, print_row

SHAPES = [("gaussian", 200, 50), ("gaussian", 100, 200), ("gaussian", 100, 2000)]
SHAPES += [("binomial", 400, 50), ("binomial", 200, 400), ("binomial", 200, 2000)]
HEADER = "data", "criterion", "picks the end", "its last pick", "γ", "CV's size", "error", "convex"


def trial(family: str, n: int, p: int, criterion: str, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X, beta = problems.design("chain", n, p, 0.5, rng), np.zeros(p)
    beta[rng.choice(p, 5, replace=False)] = rng.choice([-1, 1], 5)
    y = problems.outcome(family, X @ beta, rng)
    search = ncvrs.select_gamma(X, y, family=family, criterion=criterion)
    last, best = search.trials[-1], search.cv.best
    size, error = last.path.n_nonzero[last.index], np.sum((best.coef - beta) ** 2)
    return [last.overfits, best.locally_convex, size, search.gamma, len(best.support), error]


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    print_header(*HEADER, left_aligned=(0, 1))
    for family, n, p in SHAPES:
        for criterion in ("bic", "ebic", "cross_validation"):
            runs = np.array([trial(family, n, p, criterion, seed) for seed in range(50)])
            end, convex = runs[:, :2].mean(axis=0)
            *picks, error = np.median(runs[:, 2:], axis=0)
            cells = f"{end:.0%}", *(f"{pick:g}" for pick in picks), f"{error:.2f}", f"{convex:.0%}"
            print_row(f"{family}, {n} × {p}", criterion.upper(), *cells)


if __name__ == "__main__":
    main()
