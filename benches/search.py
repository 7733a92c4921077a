"""Measures how often a search stops too soon: `select` against the whole grid, on random problems.

A miss is a best error more than a quarter of a standard error above the whole grid's best. Spectra
need a longer grid than the usual one, so for them the whole grid goes on at its spacing.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import ncvrs
import numpy as np
from support import problems
from tables import print_header, print_row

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
# Those of the spectra and the many small effects, whose problems have designs of their own.
KINDS = (*SIGNALS, "spectra", "small effects")
# The whole grid of spectra ends at this share of its first λ.
SPECTRA_END = 5e-5


def spectra(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping peaks on a shifting baseline, and the standardised height of one of them."""
    n, p, count = rng.integers(80, 250), rng.integers(100, 700), rng.integers(4, 16)
    centres, widths = rng.uniform(0, 1, (count, 1)), rng.uniform(0.03, 0.15, (count, 1))
    peaks = np.exp(-0.5 * ((np.linspace(0, 1, p) - centres) / widths) ** 2)
    heights = rng.lognormal(0, 0.3, (n, count))
    noise = 10 ** rng.uniform(-4.5, -2.5) * rng.standard_normal((n, p))
    X = heights @ peaks + rng.normal(0, 0.3, (n, 1)) + noise
    return X, (heights[:, 0] - heights[:, 0].mean()) / heights[:, 0].std()


def small_effects(family: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Most columns have an effect of one size, and the rows just suffice to estimate them all."""
    is_measured = family in ("gaussian", "poisson")
    p = rng.integers(80, 320) if is_measured else rng.integers(40, 110)
    n = round(p * (rng.uniform(1.15, 2) if is_measured else rng.uniform(3, 7)))
    X = problems.design(rng.choice(["chain", "equal", "snp"]), n, p, rng.choice([0, 0.5]), rng)
    eta = (X - X.mean(axis=0)) @ (rng.choice([-1, 1], p) * (rng.random(p) < rng.uniform(0.6, 1)))
    return X, eta / eta.std()


def draw(number: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any], str]:
    """Every 84 problems have each family with each penalty and each kind of signal."""
    rng, family = np.random.default_rng(number), problems.FAMILIES[number % 4]
    signal = KINDS[number % len(KINDS)]
    options = {"family": family, "penalty": PENALTIES[number % 3], "n_jobs": 1}
    if signal not in SIGNALS:
        X, eta = spectra(rng) if signal == "spectra" else small_effects(family, rng)
        # These show only where there is little noise, and so counts are large.
        eta = 18 + rng.uniform(1, 3) * eta if family == "poisson" else rng.uniform(3, 15) * eta
        return X, problems.outcome(family, eta, rng), options, signal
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
    return X, y, options, signal


def trial(number: int) -> dict[str, Any]:
    X, y, options, signal = draw(number)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        whole, search = ncvrs.cross_validate(X, y, **options), ncvrs.select(X, y, **options)
        is_too_soon = whole.ends_too_soon
        shared = min(len(whole.lambdas), len(search.lambdas))
        assert np.array_equal(whole.mean[:shared], search.mean[:shared]), number
        if signal == "spectra":
            first, second = whole.path.lambdas[:2]
            steps = np.arange(np.log(SPECTRA_END) / np.log(second / first))
            whole = ncvrs.cross_validate(X, y, **options, lambdas=first * (second / first) ** steps)
    excess = (search.mean.min() - whole.mean.min()) / whole.se[whole.best_index]
    found = {
        "missed": excess > MISS,
        "excess": excess,
        "share": len(search.lambdas) / len(whole.lambdas),
    }
    return options | found | {"signal": signal, "number": number, "too_soon": is_too_soon}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1400)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        trials = [*pool.map(trial, range(arguments.first, arguments.first + arguments.count))]

    print_header("problems", "number", "missed", "λs visited", "grid ends too soon")
    for name in (*KINDS, *problems.FAMILIES, *PENALTIES, "all"):
        matching = [t for t in trials if name in (t["signal"], t["family"], t["penalty"], "all")]
        missed, share, soon = (sum(t[k] for t in matching) for k in ("missed", "share", "too_soon"))
        visited = share / max(len(matching), 1)
        print_row(name, len(matching), missed, f"{visited:.0%}", soon)
    print("\nMissed:", *(f"{t['number']} (by {t['excess']:.1f})" for t in trials if t["missed"]))


if __name__ == "__main__":
    main()
