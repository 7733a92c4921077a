"""Fits an additive model, in which each number may be absent, linear or curved.

The patients are simulated, so that the fitted effects can be drawn beside the true ones.
"""

import sys
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
from matplotlib import pyplot

TRUTH = {
    "age": lambda age: ((age - 50) / 20) ** 2,
    "dose": lambda dose: 2 * dose / (dose + 1),
    "hour": lambda hour: np.sin(2 * np.pi * hour / 24),
    "weight": lambda weight: weight / 50,
}
RANGES = {
    "age": (20, 85),
    "dose": (0, 10),
    "hour": (0, 24),
    "weight": (45, 120),
    "pulse": (50, 110),
}


def simulate(n: int) -> tuple[pd.DataFrame, pd.Series]:
    rng = np.random.default_rng(0)
    patients = pd.DataFrame({name: rng.uniform(*ends, n) for name, ends in RANGES.items()})
    patients["blood type"] = rng.choice(["A", "AB", "B", "O"], n)
    effects = sum(effect(patients[name]) for name, effect in TRUTH.items())
    return patients, effects + rng.standard_normal(n)


def main(picture: Path) -> None:
    patients, y = simulate(2000)
    model = ncvrs.select(patients, y, splines="auto").one_se
    refitted = ncvrs.refit(model, patients, y)
    print(refitted.summary())

    figure, axes = pyplot.subplots(1, len(TRUTH), figsize=(11, 3), layout="constrained")
    for ax, (name, effect) in zip(axes, TRUTH.items(), strict=True):
        refitted.plot_effect(name, ax)
        values = patients[name].sort_values()
        ax.plot(values, effect(values) - effect(values).mean(), "k--", label="true")
        ax.set(ylim=(-1.6, 2.4), ylabel="")
    axes[0].set_ylabel("effect, with its 95% interval")
    axes[0].legend(frameon=False)
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=100)
    print(f"\nThe effects are drawn in {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/additive.png"))
