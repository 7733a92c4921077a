"""How fast the lasso paths of the further families are, with one thread.

Each is timed beside its nearest relative, on the same X. With --peers it is also timed beside
glmnet with a family object and glum, on our grid. A peer that is not installed is left out.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import ncvrs
import numpy as np
from ncvrs import families
from support import problems
from support.problems import THETA, outcome_and_options

SHAPES = [(2000, 1000), (100_000, 50)]
TRUE_FEATURES = 10
# Each family's nearest relative, and the family with its parameter given if that can be estimated.
CASES = {
    "negative_binomial": ("poisson", families.NegativeBinomial(THETA)),
    "gamma": ("poisson", None),
    "tweedie": ("poisson", None),
    "huber": ("gaussian", families.Huber(1.345)),
    "ordinal": ("binomial", None),
    "matched": ("binomial", None),
    "fine_gray": ("cox", None),
}
PEER_SECONDS = 120


def timed(X: np.ndarray, y: np.ndarray, options: dict) -> tuple[float, ncvrs.PathFit]:
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        path = ncvrs.fit(X, y, penalty="lasso", n_jobs=1, **options)
        seconds.append(time.perf_counter() - start)
    return min(seconds), path


def glmnet_seconds(X: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> float:
    """NaN if it is not installed; the limit if it takes longer."""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"x": X.T, "y": y, "lambda": lambdas}.items():
            np.ascontiguousarray(values, float).tofile(Path(folder, name))
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, family, str(THETA)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=PEER_SECONDS)
        except subprocess.TimeoutExpired:
            return PEER_SECONDS
    return np.nan if done.returncode else float(done.stdout)


def glum_seconds(X: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> float:
    try:
        import glum
        from threadpoolctl import threadpool_limits
    except ImportError:
        return np.nan
    distribution = {
        "negative_binomial": glum.NegativeBinomialDistribution(1 / THETA),
        "gamma": glum.GammaDistribution(),
        "tweedie": glum.TweedieDistribution(1.5),
    }[family]
    model = glum.GeneralizedLinearRegressor(
        family=distribution,
        link="log",
        l1_ratio=1,
        alpha_search=True,
        alpha=[*lambdas],
        scale_predictors=True,
    )
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        model.fit(X, y)
    return time.perf_counter() - start


def race(name: str, shape: tuple[int, int], seed: int, with_peers: bool) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    X = problems.design("chain", *shape, 0.5, rng)
    eta = X[:, :: shape[1] // TRUE_FEATURES] @ np.resize([0.3, -0.3], TRUE_FEATURES)
    relative, given = CASES[name]
    y, options = outcome_and_options(name, eta, rng)
    seconds, path = timed(X, y, options | ({"family": given} if given else {}))
    found = {
        "seconds": seconds,
        "/relative": seconds / timed(X, *outcome_and_options(relative, eta, rng))[0],
    }
    found["estimated/"] = timed(X, y, options)[0] / seconds if given else np.nan
    has_peers = with_peers and relative == "poisson"
    for peer, run in {"glmnet/": glmnet_seconds, "glum/": glum_seconds}.items():
        found[peer] = run(X, y, name, path.lambdas) / seconds if has_peers else np.nan
    return found


def growth() -> None:
    """Fine-Gray's time for each row, as the rows grow."""
    rng = np.random.default_rng(0)
    for n in (25_000, 100_000, 400_000):
        X = rng.standard_normal((n, 20))
        seconds = timed(X, *outcome_and_options("fine_gray", X[:, :5].sum(axis=1) / 3, rng))[0]
        print(f"fine_gray, {n} x 20: {1e6 * seconds / n:.1f} microseconds a row")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peers", action="store_true", help="time them once, on the first seed")
    arguments = parser.parse_args()
    for shape in SHAPES:
        for name in arguments.names:
            runs = [race(name, shape, k, arguments.peers and not k) for k in range(arguments.seeds)]
            cells = []
            for column in runs[0]:
                if values := [run[column] for run in runs if not np.isnan(run[column])]:
                    cells.append(f"{column} {np.exp(np.mean(np.log(values))):.3g}")
            print(f"{shape[0]} x {shape[1]}, {name}: {', '.join(cells)}", flush=True)
    if "fine_gray" in arguments.names:
        growth()


if __name__ == "__main__":
    main()
