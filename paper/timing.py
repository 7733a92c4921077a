"""Coordinate descent against LLA, where the linear objective is just globally convex."""

import itertools
import time
from typing import NamedTuple

import numpy as np
from ncvrs import convex_gamma, fit  # loaded here, so that their import is not timed

from .lab import LOOKS, Lab, bernoulli, mean_and_error, panels, table

N = 1000
SETTINGS = list(itertools.product(("gaussian", "binomial"), (0.0, 0.9)))


class Task(NamedTuple):
    seed: int
    family: str
    rho: float
    p: int


def _race(task: Task) -> list[float]:
    """Both times in ms, and the largest difference of coefficients."""
    seed, family, rho, p = task
    rng = np.random.default_rng([seed, p])
    X = np.sqrt(1 - rho) * rng.standard_normal((N, p)) + np.sqrt(rho) * rng.standard_normal((N, 1))
    y = rng.standard_normal(N) if family == "gaussian" else bernoulli(np.zeros(N), rng)
    options = {"family": family, "gamma": convex_gamma(X), "convexity": False, "n_jobs": 1}
    times, paths = {}, {}
    # Whichever runs second finds the data in cache, so they take turns.
    order = ("cd", "lla") if seed % 2 == 0 else ("lla", "cd")
    for solver in order:
        start = time.perf_counter()
        paths[solver] = fit(X, y, solver=solver, **options)
        times[solver] = 1000 * (time.perf_counter() - start)
    cd, lla = paths["cd"], paths["lla"]
    difference = np.abs(cd.coef - lla.coef).max() / np.abs(cd.coef).max()
    return [times["cd"], times["lla"], difference]


def study(lab: Lab) -> str:
    sizes, seeds = (5, 20) if lab.quick else (5, 10, 20, 50, 100, 200), lab.replicates(100)
    tasks = [
        Task(seed, family, rho, p) for seed in seeds for family, rho in SETTINGS for p in sizes
    ]
    results = np.reshape(lab.run(_race, tasks, alone=True), (len(seeds), len(SETTINGS), -1, 3))

    figure, axes = panels(1, 4, sharey=True)
    figure.set_figwidth(10.2)
    rows = []
    for ax, (family, rho), result in zip(axes, SETTINGS, results.swapaxes(0, 1), strict=True):
        cd, lla, difference = np.moveaxis(result, -1, 0)
        for name, times, (colour, marker) in zip(("CD", "LLA"), (cd, lla), LOOKS, strict=False):
            ax.loglog(sizes, np.median(times, axis=0), color=colour, marker=marker, label=name)
        ax.set(title=f"{family}, ρ = {rho:g}", xlabel="p")
        ax.set_xticks(sizes, map(str, sizes))
        ratios = [mean_and_error((lla / cd)[:, k]) for k in (0, -1)]
        slopes = [np.polyfit(np.log(sizes), np.log(times.T), 1)[0] for times in (cd, lla)]
        slopes = [mean_and_error(slope, 2) for slope in slopes]
        agreement = f"{np.median(difference):.0e} ({difference.max():.0e})"
        rows.append(
            (f"{family}, ρ = {rho:g}", f"{np.median(cd[:, -1]):.1f}", *ratios, *slopes, agreement)
        )
    axes[0].set_ylabel("median ms for a path")
    axes[0].legend()
    header = (
        *("", f"CD ms, p = {sizes[-1]}"),
        *(f"LLA / CD, p = {p}" for p in (sizes[0], sizes[-1])),
        *("slope, CD", "slope, LLA", "difference: median (largest)"),
    )
    return f"{lab.save(figure)}\n\n{table(header, rows)}"
