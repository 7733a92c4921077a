"""Measures the methods of inference against a known truth: where the model holds, and
where it does not, as error_rates.py draws such data."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import error_rates
import ncvrs
import numpy as np
from records import Panel, Record
from support import problems

# The size of the six true coefficients, chosen so that each family has about the same power.
SIGNALS = {"gaussian": 0.35, "binomial": 0.9, "poisson": 0.9, "cox": 0.5, "cox, strata": 0.5}
SHAPES = [(400, 60), (200, 600)]
CORRELATIONS = [0, 0.7]
RATES = ("mFDR", "shuffles", "local fdr")
RECORD = Record(
    "true-model",
    ["family", "n × p", "correlation"],
    [
        *(f"{rate}: {share} %" for rate in RATES for share in ("estimated", "unrelated", "zero")),
        *("mFDR: true found", "zeros covered %", "true covered %"),
        *("stability: bound", "stability: false", "stability: true found"),
    ],
    [
        *(
            Panel(
                f"selected by {rate} (%)",
                {share: f"{rate}: {share} %" for share in ("zero", "unrelated", "estimated")},
            )
            for rate in ("mFDR", "local fdr")
        ),
        Panel("covered (%)", {"true": "true covered %", "zero": "zeros covered %"}, 95),
    ],
)
METHODS = ("analytic", "permutation", "local")


def replicate(kind: str, shape: tuple[int, int], rho: float, penalty: str, seed: int) -> dict:
    (n, p), family, rng = shape, kind.split(",")[0], np.random.default_rng(seed)
    X, beta, rows = problems.design("chain", n, p, rho, rng), np.zeros(p), {}
    true = np.arange(0, 30, 5)
    beta[true] = SIGNALS[kind] * rng.choice([-1, 1], 6)
    eta = X @ beta
    if "strata" in kind:
        # The strata differ in their hazard, and in the mean of every feature.
        rows["strata"] = rng.integers(4, size=n)
        X, eta = X + rng.standard_normal((4, p))[rows["strata"]], eta + rows["strata"] - 1.5
    y = problems.outcome(family, eta, rng)
    beta /= 3 if family == "poisson" else 1  # as `outcome` does

    options = {"family": family, "penalty": penalty, "n_jobs": 1} | rows
    cv = ncvrs.cross_validate(X, y, folds=5, max_features=40, convexity=False, **options)
    # From column 34 on, the correlation with any true feature is below 0.05.
    is_unrelated = np.arange(p) >= 34 if rho else beta == 0

    def tally(chosen: np.ndarray, expected: float) -> list[float]:
        return [len(chosen), expected, is_unrelated[chosen].sum(), np.sum(beta[chosen] == 0)]

    found = {}
    for method, extra in (("analytic", {}), ("permutation", {"n_permutations": 20, "seed": seed})):
        rates = ncvrs.mfdr(cv.path, X, y, method=method, **extra, **rows)
        model = rates.select(0.1)
        found[method] = tally(model.support, rates.expected_false[rates.lambdas == model.lam][0])
    fdr = ncvrs.local_fdr(cv.best, X, y, **rows).fdr
    found["local"] = tally(np.flatnonzero(fdr < 0.5), fdr[fdr < 0.5].sum())
    stable = ncvrs.stability_selection(X, y, n_pairs=20, seed=seed, **options)
    found["stability"] = tally(stable.support, stable.bound)
    limits = ncvrs.intervals(cv.best, X, y, **rows)
    covers = (limits.lower <= beta) & (beta <= limits.upper)
    found["coverage"] = [covers[beta == 0].mean(), covers[true].mean()]
    return found


def mean_of(runs: list[dict]) -> dict:
    return {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}


def cells(mean: dict) -> list[str]:
    rates = (100 * mean[method][1:] / max(mean[method][0], 1e-9) for method in METHODS)
    found = mean["analytic"][0] - mean["analytic"][3]
    size, bound, _, false = mean["stability"]
    return [
        *(f"{share:.0f}" for rate in rates for share in rate),
        f"{found:.1f}",
        *(f"{100 * share:.0f}" for share in mean["coverage"]),
        *(f"{bound:.2f}", f"{false:.2f}", f"{size - false:.1f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--penalty", default="mcp")
    parser.add_argument("--only", default="", help="the rows whose name has this")
    parser.add_argument(
        "--save", action="store_true", help="replace the manual's files and figures"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    # A row's key is the cells that name it.
    true_models = {
        (kind, f"{shape[0]} × {shape[1]}", f"ρ = {rho:g}"): partial(replicate, kind, shape, rho)
        for kind, shape, rho in itertools.product(SIGNALS, SHAPES, CORRELATIONS)
    }
    others = {
        (name,): partial(error_rates.replicate, draw) for name, draw in error_rates.cases().items()
    }
    tables = (error_rates.RECORD, others, error_rates.cells), (RECORD, true_models, cells)
    with ThreadPoolExecutor(os.cpu_count()) as pool:

        def measured(replicate_row: Callable[[str, int], dict]) -> dict:
            run = partial(replicate_row, arguments.penalty)
            return mean_of([*pool.map(run, range(arguments.replicates))])

        for record, cases, cells_of in tables:
            print()
            wanted = (labels for labels in cases if arguments.only in " | ".join(labels))
            rows = ((*labels, *cells_of(measured(cases[labels]))) for labels in wanted)
            record.report(rows, arguments.save)


if __name__ == "__main__":
    main()
