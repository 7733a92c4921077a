"""Measures how a path's time grows with ten times the rows, the columns or its features."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import time

import ncvrs
import numpy as np
from support import problems
from tables import print_header, print_row

FEATURES = 50
# family, the smaller shape, the larger
CASES = [
    ("cox", (10_000, 50), (100_000, 50)),
    ("gaussian", (10_000, 50), (100_000, 50)),
    ("binomial", (10_000, 50), (100_000, 50)),
    ("gaussian", (500, 5_000), (500, 50_000)),
    ("binomial", (500, 5_000), (500, 50_000)),
]
# Lasso paths on 5,000 × 5,000 that end at each of these sizes.
MODEL_SIZES = (200, 2_000)
LARGE_MODELS = [("gaussian", "chain"), ("gaussian", "snp"), ("binomial", "chain")]


def make(family: str, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = problems.design("chain", n, p, 0.5, rng)
    y = problems.outcome(family, X[:, :50:5] @ np.resize([0.5, -0.5], 10), rng)
    if family == "cox":
        y[:, 0] = np.ceil(100 * y[:, 0])
    return X, y


def cells(shapes: list[tuple[int, int]]) -> list[str]:
    return [f"{n:,} × {p:,}" for n, p in shapes]


def growth(small: float, large: float) -> list[str]:
    return [f"{small:.0f}", f"{large:.0f}", f"{large / small:.1f}"]


def ms(
    family: str, X: np.ndarray, y: np.ndarray, size: int = FEATURES, penalty: str = "mcp"
) -> float:
    start = time.perf_counter()
    ncvrs.fit(X, y, family=family, penalty=penalty, max_features=size, n_jobs=1)
    return 1000 * (time.perf_counter() - start)


def main() -> None:
    print_header("family", "from", "to", "ms", "ms", "growth")
    for family, *shapes in CASES:
        data = [make(family, *shape) for shape in shapes]
        small, large = np.median([[ms(family, *d) for d in data] for _ in range(5)], axis=0)
        print_row(family, *cells(shapes), *growth(small, large))
    print()
    print_header("lasso on", "features", "features", "ms", "ms", "growth")
    for family, kind in LARGE_MODELS:
        rng = np.random.default_rng(0)
        X = problems.design(kind, 5_000, 5_000, 0.5, rng)
        y = problems.outcome(family, X[:, ::10] @ rng.normal(0, 0.1, 500), rng)
        small, large = (ms(family, X, y, size, "lasso") for size in MODEL_SIZES)
        sizes = [f"{size:,}" for size in MODEL_SIZES]
        print_row(f"{family}, {kind}", *sizes, *growth(small, large))
    tiny = problems.simple("gaussian", 100, 10)
    print(
        f"\nA 100 × 10 fit takes {np.median([ms('gaussian', *tiny) for _ in range(500)]):.2f} ms."
    )


if __name__ == "__main__":
    main()
