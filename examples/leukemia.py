"""Tells AML from ALL by 7129 genes, as Breheny and Huang (2011) do.

The data are those of Golub et al. (1999). The file holds raw expression values `X` (38 × 7129)
and `X_test` (34 × 7129), outcomes `y` and `y_test` (1 for AML), and the genes' `names`.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import ncvrs
import numpy as np

PUBLISHED = [("mcp", 20, 11), ("scad", 20, 13), ("lasso", None, 13)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="golub.npz")
    file = parser.parse_args().file
    if not file.is_file():
        parser.error(f"there is no file {file}")
    with np.load(file) as data:
        X, y, X_test, y_test, names = (data[k] for k in ("X", "y", "X_test", "y_test", "names"))

    def errors(model: ncvrs.Model) -> int:
        return int((model.predict(X_test, kind="class") != y_test).sum())

    start = time.perf_counter()
    cv = ncvrs.cross_validate(X, y, family="binomial", gamma=20, feature_names=names)
    print(f"{cv.summary()}\n\nThat took {time.perf_counter() - start:.2f} s. Selected genes:")
    for gene, estimate in cv.best.selected.items():
        print(f"  {gene:<20}{estimate:>10.2e}")
    print(f"{errors(cv.best)} errors in {len(y_test)} test patients")

    print("\nWith so few patients, the choice depends on the folds. Over 20 seeds:")
    runs = (ncvrs.cross_validate(X, y, family="binomial", gamma=20, seed=k) for k in range(20))
    for count, seeds in sorted(Counter(errors(run.best) for run in runs).items()):
        print(f"  {count} errors: {seeds} of 20")

    print("\nThe paper reports 3 errors for each of these. Our paths at the same size:")
    for penalty, gamma, size in PUBLISHED:
        path = ncvrs.fit(X, y, family="binomial", penalty=penalty, gamma=gamma)
        counts = sorted({errors(model) for model in path if len(model.support) == size})
        print(f"  {penalty:<6}{size} genes: {' or '.join(map(str, counts))} errors")


if __name__ == "__main__":
    main()
