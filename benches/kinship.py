"""The mixed model: what it selects and predicts on related samples, and how fast.

`loci` needs check/related.py of the real data's folder. `large` writes a set of 250 MB.
"""

import argparse
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ncvrs
import numpy as np
from support import datasets, related

FOLDS = 5
LARGE_SHAPE = 10_000, 100_000


def loci(seeds: range) -> None:
    sys.path.insert(0, str(datasets.SHARED / "check"))
    check = runpy.run_path(str(datasets.SHARED / "check" / "related.py"))
    X = check["mice"]()[0]
    print("at an mFDR of 10%: false variants, and true loci of ten")
    for background in check["BACKGROUNDS"]:
        found = []
        for y, causal in (check["trait"](background, seed) for seed in seeds):
            for kinship in (None, "auto", "windows"):
                path = ncvrs.fit(X, y, max_features=100, kinship=kinship)
                selected = ncvrs.mfdr(path, X, y).select(0.1).support
                found.append(check["judge"](selected, causal))
        plain, auto, windows = np.mean(np.reshape(found, (-1, 3, 2)), axis=0).round(1)
        print(
            f"  {background}: without kinship {plain}, auto {auto}, windows {windows}", flush=True
        )


def prediction(seeds: range) -> None:
    wheat = np.load(datasets.SHARED / "data" / "real" / "wheat.npz")
    studies = {"mice": datasets.load("snp_mice")[:2], "wheat": (1.0 * wheat["X"], wheat["y"])}
    print("R-squared on a held-out fifth: GBLUP, the plain fit, the mixed model")
    for name, (X, y) in studies.items():
        errors = np.zeros(4)
        folds = np.random.default_rng(seeds[0]).permutation(len(y)) % FOLDS
        for is_new in folds == np.arange(FOLDS)[:, None]:
            x, known = X[~is_new], y[~is_new]
            K, centred = related.kinship(x), known - known.mean()
            share = related.reml(K, np.ones((len(x), 1)), known)
            predicted = [
                known.mean() + related.blup(related.kinship(X[is_new], x), K, share, centred)
            ]
            for kinship in (None, "auto"):
                cv = ncvrs.select(x, known, penalty="auto", kinship=kinship)
                predicted.append(cv.predict(X[is_new]))
            errors += [np.sum((y[is_new] - values) ** 2) for values in (*predicted, known.mean())]
        print(f"  {name}: {(1 - errors[:3] / errors[3]).round(3)}", flush=True)


def speed(_: range) -> None:
    """With one thread and ten folds."""
    from threadpoolctl import threadpool_limits

    X, y, _ = datasets.load("snp_mice")
    start = time.perf_counter()
    cv = ncvrs.select(X, y, kinship="auto", n_jobs=1)
    ours = time.perf_counter() - start
    with threadpool_limits(1):
        start = time.perf_counter()
        K = related.kinship(X)
        for rows in (cv.fold_ids != fold for fold in range(-1, cv.n_folds)):
            V = related.covariance(K[np.ix_(rows, rows)], cv.heritability)
            white = related.whitened(X[rows], y[rows], V)
            ncvrs.fit(*white, fit_intercept=False, lambdas=cv.lambdas, n_jobs=1)
    print(
        f"select {ours:.1f} s; NumPy's whitening {(time.perf_counter() - start) / ours:.1f} times"
    )
    with tempfile.TemporaryDirectory() as folder:
        X.T.tofile(Path(folder, "x"))
        y.tofile(Path(folder, "y"))
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder]
        done = subprocess.run(command, capture_output=True, text=True)
    print("plmmr", "did not run" if done.returncode else f"{float(done.stdout) / ours:.1f} times")


def large(_: range) -> None:
    (n, p), rng, width = LARGE_SHAPE, np.random.default_rng(0), 500
    y = rng.normal(0, np.sqrt(0.5), n)
    with tempfile.TemporaryDirectory() as folder:
        prefix = Path(folder, "set")
        with prefix.with_suffix(".bed").open("wb") as file:
            file.write(bytes([0x6C, 0x1B, 1]))
            for first in range(0, p, width):
                # Families of four: each child takes one of each parent's two alleles.
                parents = rng.integers(256, size=(width, 2, 2, n // 4, 1), dtype=np.uint8) < 77
                is_first = rng.integers(2, size=(width, 2, n // 4, 4), dtype=bool)
                counts = np.where(is_first, parents[:, :, 0], parents[:, :, 1]).sum(1, np.uint8)
                effects = rng.normal(0, np.sqrt(0.4 / p), width)
                effects[0] += 0.07 * (first % 5000 == 0)
                y += effects @ counts.reshape(width, n) / np.sqrt(0.42)
                codes = np.array([3, 2, 0], np.uint8)[counts] << np.array([0, 2, 4, 6], np.uint8)
                codes.sum(axis=2, dtype=np.uint8).tofile(file)
        prefix.with_suffix(".fam").write_text("".join(f"f s{i} 0 0 1 0\n" for i in range(n)))
        prefix.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(p)))
        start = time.perf_counter()
        cv = ncvrs.select(ncvrs.read_plink(prefix), y, kinship="auto", folds=FOLDS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(cv.summary(), f"\n{n} x {p}: {(time.perf_counter() - start) / 60:.1f} min, {peak:.1f} GB")


def main() -> None:
    parts = {part.__name__: part for part in (loci, prediction, speed, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts][:3])
    parser.add_argument("--first", type=int, default=0, help="the first of ten seeds")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](range(arguments.first, arguments.first + 10))


if __name__ == "__main__":
    main()
