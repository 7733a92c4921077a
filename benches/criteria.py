"""Measures what the search for γ does with each criterion, on either side of p = n."""

import warnings

import ncvrs
import numpy as np
from support import problems

SHAPES = [("gaussian", 200, 50), ("gaussian", 100, 200), ("gaussian", 100, 2000)]
SHAPES += [("binomial", 400, 50), ("binomial", 200, 400), ("binomial", 200, 2000)]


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
    print("| data | criterion | picks the end | its last pick | γ | CV's size | error | convex |")
    print(f"|---|---|{'--:|' * 6}")
    for family, n, p in SHAPES:
        for criterion in ("bic", "ebic", "cross_validation"):
            runs = np.array([trial(family, n, p, criterion, seed) for seed in range(50)])
            (end, convex), rest = runs[:, :2].mean(axis=0), np.median(runs[:, 2:], axis=0)
            cells = "{:.0%} | {:g} | {:g} | {:g} | {:.2f} | {:.0%}".format(end, *rest, convex)
            print(f"| {family}, {n} × {p} | {criterion.upper()} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
