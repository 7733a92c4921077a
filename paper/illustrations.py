"""The penalties' shapes, and what the loss of local convexity looks like."""

import ncvrs
import numpy as np
from ncvrs.penalties import MCP, SCAD, Lasso

from .lab import Lab, mean_and_error, panels, table


def shapes(lab: Lab) -> str:
    figure, axes = panels(1, 3)
    for ax, kind in zip(axes, ("value", "derivative", "threshold"), strict=True):
        for penalty in (MCP(), SCAD(), Lasso()):
            penalty.plot(ax, kind=kind)
        ax.set_title(f"{kind} at λ = 1")
        ax.get_legend().set_visible(kind == "value")
    return lab.save(figure)


def _sample(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((20, 50))
    return X, X[:, :4] @ [1, 1, -1, -1] + rng.standard_normal(20)


def _roughness(seed: int) -> np.ndarray:
    """Above and below λ*: the share of steps that jump, and of λs that differ from LLA's."""
    X, y = _sample(seed)
    path, other = (ncvrs.fit(X, y, solver=solver, n_jobs=1) for solver in ("cd", "lla"))
    moves = np.abs(np.diff(path.coef * X.std(axis=0), axis=0)).max(axis=1)
    jumps = moves > 20 * -np.diff(path.lambdas)
    differs = np.abs(path.coef - other.coef).max(axis=1)[1:] > 0.01
    sides = (path.locally_convex[:-1], ~path.locally_convex[:-1])
    return np.array([[x[s].mean() if s.any() else np.nan for x in (jumps, differs)] for s in sides])


def diagnostic(lab: Lab) -> str:
    figure, axes = panels(2, 3, height_ratios=(3, 2))
    for seed, (above, below) in enumerate(axes.T):
        X, y = _sample(seed)
        path = ncvrs.fit(X, y)
        path.plot(above, labels=0).set_title(f"data set {seed}", loc="left")
        ncvrs.local_convexity(path, X, y).plot(below)

    shares = 100 * np.array(lab.run(_roughness, lab.replicates(200)))
    rows = [
        (side, *map(mean_and_error, shares[:, k].T))
        for k, side in enumerate(("above λ\\*", "below λ\\*"))
    ]
    header = ("", "steps that jump, %", "solutions that differ from LLA's, %")
    return f"{lab.save(figure)}\n\n{table(header, rows)}"
