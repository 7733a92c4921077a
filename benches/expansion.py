"""Measures what gaps, curves and interactions cost, and what they give.

Name the parts to run, or none for all: gaps, pairs, curves, liver.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
import warnings
from typing import Any

import ncvrs
import numpy as np
import pandas as pd
from support import datasets, problems
from tables import print_header, print_ratio_table, print_row, print_skipped

SEEDS = range(3)
MISSING_SHARE = 0.05
SHAPES = [(500, 20), (5_000, 100), (200_000, 30), (2_000, 1_000), (300, 10_000)]
FAMILIES = ("gaussian", "binomial", "cox")
N_DATA_SETS = 200
N_SPLITS = 100


def timed_select(X: Any, y: Any, **options: Any) -> tuple[float, ncvrs.CrossValidation]:
    start = time.process_time()
    cv = ncvrs.select(X, y, n_jobs=1, **options)
    return time.process_time() - start, cv


def cost_of_gaps(family: str, n: int, p: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    X = problems.design("chain", n, p, 0.5, rng)
    y = problems.outcome(family, X[:, :20:2] @ np.resize([0.5, -0.5], 10), rng)
    with_gaps = np.where(rng.random(X.shape) < MISSING_SHARE, np.nan, X)
    filled, _ = timed_select(with_gaps, y, family=family, missing="impute")
    complete, _ = timed_select(X, y, family=family)
    return filled / complete


def gaps() -> None:
    print(f"`select` with {MISSING_SHARE:.0%} of cells imputed, over its time without gaps.\n")

    def ratio(family: str, n: int, p: int) -> float:
        return float(np.median([cost_of_gaps(family, n, p, seed) for seed in SEEDS]))

    rows = ((f"{n:,} × {p:,}", [ratio(family, n, p) for family in FAMILIES]) for n, p in SHAPES)
    print_ratio_table(("table", *FAMILIES), rows)


def pairs() -> None:
    print("`select` with all 1,225 pairs of 50 columns, on 5,000 rows. Three pairs interact.\n")
    print_header("family", "seconds", "true pairs in `one_se`", "others")
    true = {(0, 2), (4, 6), (30, 40)}
    for family in FAMILIES:
        runs = []
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            X = problems.design("chain", 5_000, 50, 0.5, rng)
            eta = X[:, :20:2] @ np.resize([0.5, -0.5], 10)
            eta += 0.4 * sum(X[:, a] * X[:, b] for a, b in true)
            y = problems.outcome(family, eta, rng)
            seconds, cv = timed_select(X, y, family=family, interactions="all")
            found = {term for term, kind in cv.one_se.terms.items() if kind == "interaction"}
            runs.append([seconds, len(found & true), len(found - true)])
        seconds, *counts = np.median(runs, axis=0)
        print_row(family, f"{seconds:.2f}", *(f"{count:g}" for count in counts))


def names_the_terms(family: str, n: int, seed: int, **options: Any) -> bool:
    rng = np.random.default_rng(seed)
    X = problems.design("chain", n, 8, 0.3, rng)
    y = problems.outcome(family, 0.8 * X[:, 0] + 0.6 * (X[:, 1] ** 2 - 1), rng)
    model = ncvrs.select(X, y, family=family, splines="auto", **options).one_se
    return model.terms == {0: "linear", 1: "curved"}


def curves() -> None:
    print("How often `one_se` has exactly one linear and one curved column, of eight.\n")
    print_header("family", "rows", "MCP", '`penalty="auto"`')
    for family in FAMILIES:
        for n in (200, 500):
            shares = (
                np.mean([names_the_terms(family, n, k, penalty=name) for k in range(N_DATA_SETS)])
                for name in ("mcp", "auto")
            )
            print_row(family, n, *(f"{share:.0%}" for share in shares))


def concordance(y: np.ndarray, risk: np.ndarray) -> float:
    """Harrell's, over the pairs in which an event comes first."""
    is_first = (y[:, 1, None] > 0) & (y[:, 0, None] < y[:, 0])
    return float(np.mean((1 + np.sign(risk[:, None] - risk)[is_first]) / 2))


def liver() -> None:
    print(f"Held-out concordance on the Mayo liver data, over {N_SPLITS} splits.\n")
    try:
        table = pd.read_csv(datasets.SHARED / "data" / "pbc.csv")
    except FileNotFoundError as error:
        return print_skipped("liver", error)
    X, y = table.drop(columns=["id", "time", "status"]), np.c_[table.time, table.status == 2]
    is_complete = X.notna().all(axis=1).to_numpy()
    ways: dict[str, dict[str, Any]] = {
        "dropped": {"missing": "drop"},
        "imputed": {"missing": "impute"},
        "imputed, with curves of age and bili": {"missing": "impute", "splines": ["age", "bili"]},
        'imputed, with `splines="auto"`': {"missing": "impute", "splines": "auto"},
    }

    print_header("gaps", "complete rows", "gain", "its spread over splits", "all rows")
    first = None
    for name, options in ways.items():
        scores = []
        for seed in range(N_SPLITS):
            is_new = np.zeros(len(y), bool)
            order = np.lexsort([np.random.default_rng(seed).random(len(y)), y[:, 1], is_complete])
            is_new[order[2::4]] = True
            cv = ncvrs.select(X[~is_new], y[~is_new], family="cox", penalty="auto", **options)
            judged = [is_new & is_complete, is_new][: 1 + (options["missing"] == "impute")]
            scores.append([concordance(y[k], cv.predict(X[k], "link")) for k in judged])
        on_complete = np.array(scores)[:, 0]
        first = on_complete if first is None else first
        gain = on_complete - first
        means = [f"{mean:.3f}" for mean in np.mean(scores, axis=0)] + ["–"]
        print_row(name, means[0], f"{gain.mean():+.3f}", f"{gain.std(ddof=1):.3f}", means[1])


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    parts = {part.__name__: part for part in (gaps, pairs, curves, liver)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
