"""The problems on which speed is judged."""

from dataclasses import dataclass

import numpy as np
from support import certify, datasets, problems


@dataclass(frozen=True)
class Workload:
    X: np.ndarray  # float64 in C order, as NumPy users hold it
    y: np.ndarray
    family: str
    gamma: float
    lambdas: np.ndarray


# name: family, n, p, design, correlation, signals, smallest lambda / largest
SIMULATED = {
    "linear-paper": ("gaussian", 1000, 200, "equal", 0.9, 0, 0.001),
    "linear-wide": ("gaussian", 500, 20000, "chain", 0.5, 20, 0.05),
    "linear-tall": ("gaussian", 20000, 500, "chain", 0.5, 20, 0.001),
    "linear-correlated": ("gaussian", 1000, 3000, "equal", 0.7, 20, 0.02),
    "logistic-snp": ("binomial", 800, 532, "snp", 0.8, 5, 0.1),
    "logistic-wide": ("binomial", 1000, 10000, "chain", 0.5, 20, 0.25),
    "logistic-tall": ("binomial", 10000, 200, "chain", 0.5, 20, 0.001),
    "poisson": ("poisson", 1000, 2000, "chain", 0.5, 20, 0.05),
    "cox": ("cox", 500, 5000, "chain", 0.5, 10, 0.33),
    "linear-thousand": ("gaussian", 4000, 6000, "chain", 0.5, 600, 0.02),
}
# name: data, family, gamma, smallest lambda / largest
REAL = {
    "logistic-golub": ("golub", "binomial", 20.0, 0.05),
    "linear-riboflavin": ("riboflavin", "gaussian", 3.0, 0.05),
    "linear-mice": ("snp_mice", "gaussian", 3.0, 0.1),
}
# Further problems, which stay out of the headline.
CHECKS = ["linear-riboflavin", "linear-mice", "linear-thousand"]
NAMES = [name for name in (*SIMULATED, *REAL) if name not in CHECKS]


def grid(X: np.ndarray, y: np.ndarray, family: str, ratio: float) -> np.ndarray:
    residual = certify.Outcome(family, y).residual_and_curvature(np.zeros(len(y)))[0]
    top = np.max(np.abs((residual - residual.mean()) @ X) / X.std(axis=0)) / len(y)
    return np.geomspace(top, ratio * top, 100)


def make(name: str, seed: int = 0) -> Workload:
    if name in REAL:
        data, family, gamma, ratio = REAL[name]
        X, y, _ = datasets.load(data)
        return Workload(X, y, family, gamma, grid(X, y, family, ratio))
    family, n, p, kind, rho, signals, ratio = SIMULATED[name]
    rng = np.random.default_rng(seed)
    X = problems.design(kind, n, p, rho, rng)
    beta = np.zeros(p)
    values = rng.choice([-1, 1], signals) * rng.uniform(0.3, 0.8, signals)
    beta[rng.choice(p, signals, replace=False)] = values
    y = problems.outcome(family, (X - X.mean(axis=0)) @ beta, rng)
    # The paper's timing study takes gamma at the edge of global convexity.
    gamma = 1 / np.linalg.eigvalsh(np.corrcoef(X.T))[0] if name == "linear-paper" else 3.0
    return Workload(X, y, family, float(gamma), grid(X, y, family, ratio))
