"""Real data on which a chosen model is judged, by its deviance on rows that the choice never saw.

`split(name, seed)` gives three quarters to train on, and the rest. SPARSE are simulated, with a few
strong features: a rule that suits real data must not lose there.
"""

from functools import cache

import numpy as np
import sklearn.datasets
from everyday import Problem
from support import datasets, problems

WIDE = (
    *("gasoline", "pac", "nir_glucose", "shipp", "christensen"),
    *("gravier", "wheat", "golub", "khan", "riboflavin"),
)
TALL = (
    *("diabetes64", "boston", "sonar", "ionosphere", "spam", "bloodbrain"),
    *("tecator", "pbc", "quine", "nki70", "prostate", "heart"),
)
# name: family, training rows, features, true features, neighbours' correlation, each effect's size
SPARSE = {
    "sparse-linear": ("gaussian", 200, 1000, 10, 0, 0.6),
    "sparse-wide": ("gaussian", 100, 2000, 5, 0.5, 1.0),
    "sparse-tall": ("gaussian", 500, 100, 20, 0.7, 0.4),
    "sparse-logistic": ("binomial", 300, 1000, 5, 0.3, 1.3),
    "sparse-logistic-tall": ("binomial", 1000, 100, 10, 0.5, 0.8),
    "sparse-cox": ("cox", 300, 500, 8, 0.3, 0.7),
}
# These had no part in tuning the choice of penalty.
OTHER = ("mice", "yeast", "birthwt", "veteran", "breast_cancer", "wine")
KINDS = {"wide": WIDE, "tall": TALL, "other": OTHER, "sparse": tuple(SPARSE)}
# The data whose files do not name their family.
FAMILIES = {
    "golub": "binomial",
    "khan": "multinomial",
    "riboflavin": "gaussian",
    "nki70": "cox",
    "prostate": "gaussian",
    "heart": "binomial",
    "birthwt": "gaussian",
    "veteran": "cox",
}
# A simulated problem is judged on so many new rows.
NEW_ROWS = 2000
# As in cross-validation, so that one confident mistake does not decide.
LEAST_PROBABILITY = 1e-5


@cache
def load(name: str) -> Problem:
    folder = datasets.SHARED / "data"
    if name in ("golub", "khan"):
        data = np.load(folder / f"{name}.npz")
        X, y = (np.concatenate([data[part], data[f"{part}_test"]]).astype(float) for part in "Xy")
        return Problem(X, np.unique(y, return_inverse=True)[1].astype(float), FAMILIES[name])
    if name in ("breast_cancer", "wine"):
        X, y = getattr(sklearn.datasets, f"load_{name}")(return_X_y=True)
        return Problem(X, 1.0 * y, "multinomial" if y.max() > 1 else "binomial")
    if name == "mice":  # a part, so that the peers finish
        X, y, _ = datasets.load("snp_mice")
        return Problem(X[::3, ::4].copy(), y[::3], "gaussian")
    if name == "yeast":  # at the first of its times
        X, y, _ = datasets.load(name)
        return Problem(X, y[:, 0].copy(), "gaussian")
    if name in FAMILIES:
        return Problem(*datasets.load(name)[:2], FAMILIES[name])
    data = np.load(folder / "real" / f"{name}.npz")
    return Problem(data["X"].astype(float), data["y"].astype(float), str(data["family"]))


def split(name: str, seed: int) -> tuple[Problem, Problem]:
    """The rows to train on, and new ones. Classes and events are shared out evenly."""
    if name in SPARSE:
        return _simulate(name, seed)
    X, y, family = load(name)
    kind = y[:, 1] if family == "cox" else y if family in ("binomial", "multinomial") else 0 * y
    is_new = np.zeros(len(y), bool)
    is_new[np.lexsort([np.random.default_rng(seed).random(len(y)), kind])[2::4]] = True
    return Problem(X[~is_new], y[~is_new], family), Problem(X[is_new], y[is_new], family)


def _simulate(name: str, seed: int) -> tuple[Problem, Problem]:
    family, n, p, signals, rho, size = SPARSE[name]
    rng = np.random.default_rng([seed, n, p])
    X = problems.design("chain", n + NEW_ROWS, p, rho, rng)
    eta = X[:, np.linspace(0, p - 1, signals).astype(int)] @ (size * (-1.0) ** np.arange(signals))
    y = problems.outcome(family, eta, rng)
    return Problem(X[:n], y[:n], family), Problem(X[n:], y[n:], family)


def deviance(new: Problem, link: np.ndarray) -> float:
    """Per row, or for Cox per event. Sum it over the splits before taking a ratio."""
    y = new.y
    if new.family == "gaussian":
        return np.mean((y - link) ** 2)
    if new.family == "poisson":
        mean = np.clip(np.exp(link), LEAST_PROBABILITY * np.maximum(y, 1), 10 * y.max())
        return 2 * np.mean(y * np.log(np.maximum(y, 1e-300) / mean) - y + mean)
    if new.family == "cox":
        latest_first, is_event = np.argsort(-y[:, 0]), y[:, 1] > 0
        n_at_risk = np.searchsorted(-y[latest_first, 0], -y[is_event, 0], side="right")
        log_totals = np.logaddexp.accumulate(link[latest_first])
        return 2 * np.mean(log_totals[n_at_risk - 1] - link[is_event])
    link = np.c_[0 * link, link] if new.family == "binomial" else link
    loss = np.logaddexp.reduce(link, axis=1) - link[np.arange(len(y)), y.astype(int)]
    return 2 * np.minimum(loss, -np.log(LEAST_PROBABILITY)).mean()
