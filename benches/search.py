"""Measures how often a search stops too soon: `select` against the whole grid, on random problems.

A miss is a best error more than a quarter of a standard error above the whole grid's best.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import ncvrs
import numpy as np
from support import problems

MISS = 0.25
PENALTIES = ("mcp", "scad", "lasso")
# How many features have an effect, as a range of counts or of shares, and the spread of η.
SIGNALS = {
    "strong": ((1, 10), (1.0, 2.5)),
    "weak": ((1, 10), (0.0, 0.6)),
    "dense": ((0.2, 1.0), (0.5, 2.0)),
    "mixed": ((10, 40), (0.7, 2.0)),
    "pair": ((0, 5), (0.0, 1.2)),
}


def draw(number: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any], str]:
    """Every 60 problems have each family with each penalty and each kind of signal."""
    rng, family = np.random.default_rng(number), problems.FAMILIES[number % 4]
    signal = [*SIGNALS][number % 5]
    n, p = (round(np.exp(rng.uniform(*np.log(ends)))) for ends in ((60, 600), (10, 1000)))
    kind, rho = rng.choice(["chain", "equal", "snp"]), rng.choice([0, 0.5, 0.8])
    X = problems.design(kind, n, p, rho, rng)

    (low, high), spreads = SIGNALS[signal]
    count = round(p * rng.uniform(low, high)) if signal == "dense" else rng.integers(low, high + 1)
    true = rng.choice(p, min(count, p), replace=False)
    eta = (X - X.mean(axis=0))[:, true] @ rng.standard_normal(len(true))
    eta *= rng.uniform(*spreads) / (eta.std() or 1)
    if signal == "pair":
        # Two columns that are correlated at 0.9 to 0.995, and tell only by their difference.
        first, second = rng.choice(p, 2, replace=False)
        common, difference = rng.standard_normal((2, n))
        share = rng.choice([0.05, 0.025, 0.01, 0.0025])
        for column, sign in ((first, 1), (second, -1)):
            X[:, column] = np.sqrt(1 - share) * common + sign * np.sqrt(share) * difference
        eta += rng.uniform(0.5, 2) * difference
    y = problems.outcome(family, eta * (2 if family == "poisson" else 1), rng)
    return X, y, {"family": family, "penalty": PENALTIES[number % 3], "n_jobs": 1}, signal


def trial(number: int) -> dict[str, Any]:
    X, y, options, signal = draw(number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncvrs.ConvergenceWarning)
        whole, search = ncvrs.cross_validate(X, y, **options), ncvrs.select(X, y, **options)
    shared = min(len(whole.lambdas), len(search.lambdas))
    assert np.array_equal(whole.mean[:shared], search.mean[:shared]), number
    excess = (search.mean.min() - whole.mean.min()) / whole.se[whole.best_index]
    found = {"missed": excess > MISS, "share": len(search.lambdas) / len(whole.lambdas)}
    return options | found | {"signal": signal, "number": number, "too_soon": whole.ends_too_soon}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        trials = [*pool.map(trial, range(arguments.first, arguments.first + arguments.count))]

    print("| problems | number | missed | λs visited | grid ends too soon |\n|---|--:|--:|--:|--:|")
    for name in (*SIGNALS, *problems.FAMILIES, *PENALTIES, "all"):
        own = [t for t in trials if name in (t["signal"], t["family"], t["penalty"], "all")]
        missed, share, soon = (sum(t[k] for t in own) for k in ("missed", "share", "too_soon"))
        print(f"| {name} | {len(own)} | {missed} | {share / max(len(own), 1):.0%} | {soon} |")
    print("\nMissed:", *(t["number"] for t in trials if t["missed"]))


if __name__ == "__main__":
    main()
