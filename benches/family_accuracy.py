"""How well the further families estimate θ, resist outliers, and keep their stated mFDR."""

import argparse
import itertools
import warnings

import ncvrs
import numpy as np
from support import problems

SHAPES = [(500, 20), (200, 100), (200, 1000), (100, 2000)]
EFFECTS = np.array([0.6, -0.6, 0.5, -0.5, 0.4])
MISCODED_SHARE, MISCODE = 0.02, 999.0
STATED_RATE = 0.1


def signal(n: int, p: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = rng.standard_normal((n, p))
    return X, X[:, : len(EFFECTS)] @ EFFECTS


def thetas(seeds: int) -> None:
    print("estimated over true theta: median (quartiles)")
    for (n, p), theta, level in itertools.product(SHAPES, (0.5, 2, 10), (0, 2)):
        ratios = []
        for rng in map(np.random.default_rng, range(seeds)):
            X, eta = signal(n, p, rng)
            y = rng.poisson(np.exp(eta + level) * rng.gamma(theta, 1 / theta, n))
            path = ncvrs.fit(X, y, family="negative_binomial", n_lambdas=1)
            ratios.append(path.family_parameters["theta"] / theta)
        quartiles = np.quantile(ratios, [0.5, 0.25, 0.75], method="nearest")
        cells = "{:.2f} ({:.2f} to {:.2f})".format(*quartiles)
        print(f"  {n} x {p}, theta {theta}, typical count {np.exp(level):.0f}: {cells}", flush=True)


def outliers(seeds: int) -> None:
    print("true and false features of one_se: gaussian on clean y, then both on miscoded y")
    for n, p in SHAPES:
        counts = []
        for rng in map(np.random.default_rng, range(seeds)):
            X, eta = signal(n, p, rng)
            clean = eta + rng.standard_normal(n)
            miscoded = np.where(np.arange(n) < MISCODED_SHARE * n, MISCODE, clean)
            fits = (clean, "gaussian"), (miscoded, "gaussian"), (miscoded, "huber")
            chosen = [ncvrs.select(X, y, family=family).one_se.support for y, family in fits]
            counts.append([np.bincount(found >= len(EFFECTS), minlength=2) for found in chosen])
        cells = ("{:.1f} and {:.1f}".format(*pair) for pair in np.mean(counts, axis=0))
        print(f"  {n} x {p}: {', '.join(cells)}", flush=True)


def rates(seeds: int) -> None:
    print(f"unrelated share of the features selected at an mFDR of {STATED_RATE}, and true ones")
    for family in ("gamma", *problems.FURTHER_FAMILIES):
        cells = []
        for (n, p), penalty in itertools.product([(1000, 50), (400, 500)], ("mcp", "lasso")):
            counts = np.zeros(2)
            for rng in map(np.random.default_rng, range(seeds)):
                X, eta = signal(n, p, rng)
                y, options = problems.outcome_and_options(family, eta, rng)
                path = ncvrs.fit(X, y, penalty=penalty, max_features=40, **options)
                model = ncvrs.mfdr(path, X, y, **problems.per_row(options)).select(STATED_RATE)
                counts += np.bincount(model.support >= len(EFFECTS), minlength=2)
            share, true = counts[1] / counts.sum(), counts[0] / seeds
            cells.append(f"{n} x {p} {penalty} {share:.1%} ({true:.1f})")
        print(f"  {family}: {', '.join(cells)}", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (thetas, outliers, rates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts])
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
