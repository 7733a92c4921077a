"""The two analyses of real outcomes, each with its choice of γ."""

import time

import ncvrs
import numpy as np

from . import designs
from .lab import Lab, mean_and_error, table

# Size and CV error %.
MACULAR = {("MCP", 1.5): (7, 39.4), ("SCAD", 2.5): (25, 40.6), ("lasso", None): (103, 40.9)}
# Test errors and genes.
LEUKEMIA = {
    ("MCP", 20): (3, 11),
    ("SCAD", 20): (3, 13),
    ("lasso", None): (3, 13),
    ("MCP", 5): (9, None),
}


def _choice_of_gamma(lab: Lab, X: np.ndarray, y: np.ndarray, **options: float) -> str:
    mcp, scad = (
        ncvrs.select_gamma(X, y, family="binomial", penalty=name, **options)
        for name in ("mcp", "scad")
    )
    chosen = f"The hybrid rule chooses γ = {mcp.gamma:g} for MCP and {scad.gamma:g} for SCAD."
    return f"{chosen} MCP's paths:\n\n{lab.save(mcp.plot().figure)}"


def macular(lab: Lab) -> str:
    X, y = designs.mice(lab)
    end = 0.4 if lab.quick else designs.GENETIC_END
    options = {"family": "binomial", "lambda_min_ratio": end, "convexity": False, "n_jobs": 1}

    def run(seed: int) -> list[tuple[int, float]]:
        fits = (
            ncvrs.cross_validate(X, y, penalty=k, gamma=g, seed=seed, **options) for k, g in MACULAR
        )
        return [
            (len(cv.best.support), 100 * np.mean((cv.predictions[:, cv.best_index] > 0) != y))
            for cv in fits
        ]

    def seconds(solver: str) -> float:
        start = time.perf_counter()
        ncvrs.fit(X, y, gamma=1.5, solver=solver, **options)
        return time.perf_counter() - start

    cd, lla = np.median([[seconds("cd"), seconds("lla")] for _ in lab.replicates(3)], axis=0)
    results = np.swapaxes(lab.run(run, lab.replicates(10)), 0, 1)
    rows = [
        (designs.label(*method), *map("{} ({})".format, map(mean_and_error, ours.T), theirs))
        for (method, theirs), ours in zip(MACULAR.items(), results, strict=True)
    ]
    parts = [
        table(("ours (published)", "size", "CV error %"), rows),
        f"One MCP path takes {cd:.2f} s by CD and {lla:.2f} s by LLA (published: 2.5 s, 17 min).",
        _choice_of_gamma(lab, X, y, lambda_min_ratio=end),
    ]
    return "\n\n".join(parts)


def leukemia(lab: Lab) -> str:
    X, y, X_test, y_test = designs.golub(lab)
    options = {"family": "binomial", "convexity": False, "n_jobs": 1}

    def errors(model: ncvrs.Model) -> int:
        return int(np.sum(model.predict(X_test, "class") != y_test))

    def run(seed: int) -> list[tuple[int, int]]:
        fits = (
            ncvrs.cross_validate(X, y, penalty=k, gamma=g, seed=seed, **options)
            for k, g in LEUKEMIA
        )
        return [(errors(cv.best), len(cv.best.support)) for cv in fits]

    rows, results = [], np.swapaxes(lab.run(run, lab.replicates(100)), 0, 1)
    for ((name, gamma), (wrong, genes)), ours in zip(LEUKEMIA.items(), results, strict=True):
        path = ncvrs.fit(X, y, penalty=name, gamma=gamma, **options)
        is_on_path = any(errors(m) == wrong and genes in (None, len(m.support)) for m in path)
        rows.append(
            (
                designs.label(name, gamma),
                f"{wrong} errors" + (f", {genes} genes" if genes else ""),
                "yes" if is_on_path else "no",
                f"{mean_and_error(ours[:, 0])} ({ours[:, 0].min()} to {ours[:, 0].max()})",
                mean_and_error(ours[:, 1]),
                f"{np.sum(ours[:, 0] == wrong)} of {len(ours)}",
            )
        )
    header = ("", "published", "on our path", "errors by CV", "genes", "seeds with those errors")
    return f"{table(header, rows)}\n\n{_choice_of_gamma(lab, X, y)}"
