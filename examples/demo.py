"""Selects features for the Wisconsin breast cancer data, which scikit-learn ships."""

from pathlib import Path

import ncvrs
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

PICTURE = Path("build/demo.png")


def main() -> None:
    data = load_breast_cancer()
    diagnosis = data.target_names[data.target]
    X, X_test, y, y_test = train_test_split(
        data.data, diagnosis, stratify=diagnosis, random_state=0
    )

    cv = ncvrs.select(X, y, family="binomial", penalty="auto", feature_names=data.feature_names)
    print(cv.summary())

    errors = (cv.predict(X_test, kind="class") != y_test).sum()
    print(f"\n{errors} errors in {len(y_test)} held-out rows ({errors / len(y_test):.1%})")

    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(11, 4), width_ratios=(3, 2), layout="constrained"
    )
    cv.path.plot(left, standardize=True)
    cv.plot_sizes(right)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=100)
    print(f"The path, and the error at each size, are drawn in {PICTURE}")


if __name__ == "__main__":
    main()
