"""Simulated outcomes on real genotypes and on real expression levels."""

import ncvrs
import numpy as np

from . import designs
from .lab import Lab, bernoulli, mean_and_error, table

# Error %, size, and % of the selected features that are true.
GENETIC = {
    ("MCP", 1.5): (38.7, 2.1, 54.7),
    ("SCAD", 2.5): (38.7, 9.5, 25.0),
    ("lasso", None): (38.8, 12.6, 20.6),
}
MICROARRAY = {
    ("MCP", 5): (19.7, 4.3, 3.2),
    ("MCP", 20): (16.7, 7.5, 4.3),
    ("SCAD", 20): (16.4, 8.7, 4.3),
    ("lasso", None): (16.2, 8.8, 4.3),
}


def _expected_error(model: ncvrs.Model, X: np.ndarray, eta: np.ndarray) -> float:
    """The percentage of new outcomes at these rows that the model would get wrong."""
    wrong_side = np.where(model.predict(X, "link") > 0, -eta, eta)
    return 100 * np.mean((1 + np.tanh(wrong_side / 2)) / 2)


def _percent(flags: np.ndarray) -> float:
    return 100 * flags.mean() if len(flags) else np.nan


def _choose(X: np.ndarray, y: np.ndarray, methods: dict, **options: float) -> list[ncvrs.Model]:
    options = {"family": "binomial", "convexity": False, "n_jobs": 1} | options
    return [ncvrs.cross_validate(X, y, penalty=k, gamma=g, **options).best for k, g in methods]


def _report(published: dict, results: list, *extras: str) -> str:
    """`results` has, for each run and method, the three published measures and then the extras."""
    rows = []
    for (method, theirs), ours in zip(published.items(), np.swapaxes(results, 0, 1), strict=True):
        cells = [mean_and_error(values) for values in ours.T]
        beside = (f"{cell} ({value})" for cell, value in zip(cells, theirs, strict=False))
        rows.append((designs.label(*method), *beside, *cells[3:]))
    return table(("ours (published)", "error %", "size", "% true", *extras), rows)


def genetic(lab: Lab) -> str:
    X, _ = designs.mice(lab)
    X, end = X - X.mean(axis=0), 0.4 if lab.quick else designs.GENETIC_END
    linked = np.corrcoef(X.T) ** 2 > 0.8

    def run(seed: int) -> list[list[float]]:
        rng = np.random.default_rng(seed)
        true = rng.choice(X.shape[1], 5, replace=False)
        eta = X[:, true] @ (rng.choice([-1, 1], 5) * rng.exponential(1 / 3, 5))
        models = _choose(X, bernoulli(eta, rng), GENETIC, seed=seed, lambda_min_ratio=end)
        return [
            [
                *(_expected_error(model, X, eta), len(model.support)),
                _percent(np.isin(model.support, true)),
                _percent(linked[true].any(axis=0)[model.support]),
            ]
            for model in models
        ]

    report = _report(GENETIC, lab.run(run, lab.replicates(500)), "% true or linked to one")
    others = np.median(linked.sum(axis=0) - 1)
    return f"{report}\n\nThe median SNP is linked (r² > 0.8) to {others:g} others."


def microarray(lab: Lab) -> str:
    X, _, X_new, _ = designs.golub(lab)
    X, X_new = ((rows - X.mean(axis=0)) / X.std(axis=0) for rows in (X, X_new))

    def run(seed: int) -> list[list[float]]:
        rng = np.random.default_rng(seed)
        true, beta = rng.choice(X.shape[1], 100, replace=False), rng.normal(0, 3, 100)
        eta, eta_new = X[:, true] @ beta, X_new[:, true] @ beta
        return [
            [
                *(_expected_error(model, X, eta), len(model.support)),
                _percent(np.isin(model.support, true)),
                _expected_error(model, X_new, eta_new),
                100.0 * (len(model.support) == 0),
            ]
            for model in _choose(X, bernoulli(eta, rng), MICROARRAY, seed=seed)
        ]

    extras = ("error % on new patients", "% of models empty")
    return _report(MICROARRAY, lab.run(run, lab.replicates(500)), *extras)
