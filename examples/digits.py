"""Selects the pixels that tell ten handwritten digits apart, and draws each digit's coefficients.

The images are from the UCI repository (Alpaydin and Kaynak 1998), and come with scikit-learn.
"""

import sys
from pathlib import Path

import ncvrs
import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_digits


def main(picture: Path) -> None:
    X, y = load_digits(return_X_y=True, as_frame=True)
    # The digits are all but separable, which would soon end a path of MCP.
    cv = ncvrs.select(X[::2], y[::2], family="multinomial", penalty="lasso", folds=5)
    print(cv.summary())
    print(f"\nErrors on the other half: {np.mean(cv.predict(X[1::2], 'class') != y[1::2]):.1%}")

    model, colours = cv.one_se, pyplot.get_cmap("RdBu_r").with_extremes(bad="#B0B0B0")
    effects = np.where(model.coef == 0, np.nan, model.coef * X[::2].std().to_numpy())
    reach = np.nanmax(np.abs(effects))
    figure, axes = pyplot.subplots(2, 5, figsize=(8.5, 3.9), layout="constrained")
    for ax, digit, pixels in zip(axes.flat, model.classes, effects, strict=True):
        image = ax.imshow(pixels.reshape(8, 8), cmap=colours, vmin=-reach, vmax=reach)
        ax.set(title=str(digit), xticks=[], yticks=[])
    figure.colorbar(image, ax=axes, label="coefficient per standard deviation", shrink=0.9)
    figure.suptitle(f"The {len(model.support)} selected pixels, by digit (the others are grey)")
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=110)
    print(f"The picture is in {picture}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/digits.png"))
