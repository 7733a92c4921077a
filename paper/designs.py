"""The real data that the studies use."""

import numpy as np

from .lab import Lab

# Paths on the genotypes end here, well past any model that is chosen.
GENETIC_END = 0.05


def mice(lab: Lab) -> tuple[np.ndarray, np.ndarray]:
    """The first 532 SNPs of 800 mice drawn at random, and whether each is heavy for its sex."""
    X, index, male = lab.load("snp_mice.npz", "X", "y", "male")
    rows = np.sort(np.random.default_rng(0).choice(len(X), 800, replace=False))
    index, male = index[rows], male[rows].astype(bool)
    excess = index - np.where(male, np.median(index[male]), np.median(index[~male]))
    return X[rows, :532].astype(float), 1.0 * (excess.argsort().argsort() >= 400)


def golub(lab: Lab) -> list[np.ndarray]:
    return [a.astype(float) for a in lab.load("golub.npz", "X", "y", "X_test", "y_test")]


def label(penalty: str, gamma: float | None) -> str:
    return penalty if gamma is None else f"{penalty}, γ = {gamma:g}"
