"""Fits an additive model: each number gets a spline, and whole splines and categories are selected.

The patients are simulated, so that the fitted functions can be drawn beside the true ones.
"""

import sys
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.preprocessing import SplineTransformer

TRUTH = {
    "age": lambda age: ((age - 50) / 20) ** 2,
    "dose": lambda dose: 2 * dose / (dose + 1),
    "hour": lambda hour: np.sin(2 * np.pi * hour / 24),
    "site": lambda site: site.map({"east": 0.0, "north": 0.8, "south": -0.6, "west": 0.1}),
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
    patients["site"] = rng.choice(["east", "north", "south", "west"], n)
    patients["blood type"] = rng.choice(["A", "AB", "B", "O"], n)
    effects = sum(effect(patients[name]) for name, effect in TRUTH.items())
    return patients, effects + rng.standard_normal(n)


def main(picture: Path) -> None:
    patients, y = simulate(1000)
    splines = SplineTransformer(n_knots=5).set_output(transform="pandas")
    X = splines.fit_transform(patients[[*RANGES]]).join(patients.drop(columns=[*RANGES]))
    groups = {name: [column for column in X if column.startswith(f"{name}_sp_")] for name in RANGES}

    cv = ncvrs.select(X, y, feature_groups=groups)
    model = cv.one_se
    print(model.summary(X, y))

    count = len(model.selected_groups)
    figure, axes = pyplot.subplots(
        1,
        count + 1,
        figsize=(2.4 * count + 4.5, 3.2),
        layout="constrained",
        width_ratios=[2] + [1] * count,
    )
    cv.path.plot(axes[0], standardize=True)
    for ax, name in zip(axes[1:], model.selected_groups, strict=True):
        # The first patient again and again, with everyone's value of this one feature.
        columns, order = groups.get(name, [name]), patients[name].argsort()
        alike = X.iloc[[0] * len(X)].reset_index(drop=True).assign(**X[columns])
        fitted, true = model.predict(alike), TRUTH.get(name, np.zeros_like)(patients[name])
        looks = ("-", "--") if name in RANGES else ("o", "x")
        for values, look, label in zip((fitted, true), looks, ("fitted", "true"), strict=True):
            ax.plot(patients[name][order], (values - values.mean())[order], look, label=label)
        ax.set(xlabel=name, ylim=(-1.6, 2.6))
    axes[1].set_ylabel("effect")
    axes[1].legend(frameon=False)
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=100)
    print(f"\nThe selected functions are drawn in {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/additive.png"))
