"""Predicts metastasis or death in 144 women with breast cancer, and draws high and low risk.

The data are those of van de Vijver et al. (2002). The file holds `X` (144 × 76: clinical
variables and 70 genes), `y` (time in years, event), and the columns' `names`.
"""

import argparse
from pathlib import Path

import ncvrs
import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="nki70.npz")
    parser.add_argument("--picture", type=Path, default=Path("build/survival.png"))
    arguments = parser.parse_args()
    if not arguments.file.is_file():
        parser.error(f"there is no file {arguments.file}")
    with np.load(arguments.file) as data:
        X, y, names = data["X"], data["y"], data["names"]

    cv = ncvrs.select(X, y, family="cox", gamma=8, feature_names=names)
    print(cv.summary(), ncvrs.mfdr(cv.path, X, y).summary(), sep="\n\n")

    ranked = np.argsort(cv.predict(X))
    women = X[ranked[[len(X) // 10, len(X) // 2, -len(X) // 10]]]
    labels = ["low risk (10th percentile)", "median risk", "high risk (90th percentile)"]
    print("\nFree of metastasis after 5 and 10 years:")
    for label, (five, ten) in zip(labels, cv.best.survival(women, [5, 10]), strict=True):
        print(f"  {label:<30}{five:>5.0%}{ten:>5.0%}")

    ax = cv.best.plot_survival(women, labels=labels)
    ax.set(xlabel="years", ylabel="probability of no metastasis")
    arguments.picture.parent.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(arguments.picture, dpi=100)
    print(f"The curves are drawn in {arguments.picture}")


if __name__ == "__main__":
    main()
