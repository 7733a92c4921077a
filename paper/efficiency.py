"""The error of MCP's and SCAD's coefficients relative to the lasso's, as the signal grows."""

import itertools
from typing import NamedTuple

import ncvrs
import numpy as np

from .lab import LOOKS, Lab, bernoulli, panels, table

ROWS = {"gaussian": 100, "binomial": 400}
PENALTIES = {"MCP": 3, "SCAD": 3, "lasso": None}


class Task(NamedTuple):
    family: str
    p: int
    signal: float
    seed: int


def _errors(task: Task) -> list[float]:
    family, p, signal, seed = task
    rng = np.random.default_rng([seed, p])
    X, beta = rng.standard_normal((ROWS[family], p)), np.zeros(p)
    beta[:4] = signal, signal, -signal, -signal
    y = X @ beta + rng.standard_normal(len(X)) if family == "gaussian" else bernoulli(X @ beta, rng)
    options = {"family": family, "seed": seed, "convexity": False, "n_jobs": 1}
    fits = (ncvrs.cross_validate(X, y, penalty=k, gamma=g, **options) for k, g in PENALTIES.items())
    return [np.sum((cv.best.coef - beta) ** 2) for cv in fits]


def _relative(errors: np.ndarray) -> np.ndarray:
    """Medians over the replicates, which are the last axis but one, relative to the lasso's."""
    medians = np.median(errors, axis=-2)
    return medians[..., :-1] / medians[..., -1:]


def study(lab: Lab) -> str:
    sizes = (10,) if lab.quick else (10, 30, 100)
    signals = (0.1, 2) if lab.quick else (0.1, 0.25, 0.5, 1, 1.5, 2)
    seeds, settings = lab.replicates(100), list(itertools.product(ROWS, sizes))
    tasks = [Task(family, p, s, seed) for family, p in settings for s in signals for seed in seeds]
    errors = np.reshape(lab.run(_errors, tasks), (len(settings), len(signals), len(seeds), -1))
    resamples = np.random.default_rng(0).integers(len(seeds), size=(1000, len(seeds)))
    ratios, spreads = _relative(errors), _relative(errors[:, :, resamples]).std(axis=2)

    figure, axes = panels(2, len(sizes), sharex=True, sharey=True)
    rows = []
    for ax, (family, p), ratio, spread in zip(axes.flat, settings, ratios, spreads, strict=True):
        ax.axhline(1, color="black", linewidth=0.8)
        for k, (name, (colour, marker)) in enumerate(zip(("MCP", "SCAD"), LOOKS, strict=False)):
            ax.errorbar(signals, ratio[:, k], spread[:, k], color=colour, marker=marker, label=name)
            cells = map("{:.2f} ± {:.2f}".format, ratio[:, k], spread[:, k])
            rows.append((f"{family}, p = {p}, {name}", *cells))
        ax.set(title=f"{family}, p = {p}", xlabel="s", ylabel="squared error / the lasso's")
        ax.label_outer()
    axes.flat[0].legend()
    return f"{lab.save(figure)}\n\n{table(('', *(f's = {s}' for s in signals)), rows)}"
