"""Draws a problem from its number: any family, penalty, option and storage, often degenerate."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import ncvrs
import numpy as np
from support import certify, certify_groups, certify_outputs, plink, problems

DENSE = ("C order", "Fortran order", "strided", "float32", "sparse", "mapped", "Dask")
COUNTS = ("int8", "PLINK", "PLINK", "PLINK 2", "sparse")
# From this many rows, genotypes are held in two bits even if no call is missing.
PACKED_ROWS = 4096
# Gamma problems are chosen by dice of their own, so the other families' keep their numbers.
GAMMA_STREAM = 1
# So are tall ones. They have at least so many rows, and so many for each column.
TALL_STREAM, TALL_ROWS, TALL_ROWS_PER_COLUMN = 2, 1200, 40
# And those of the further families.
FURTHER_STREAM = 3
# And the gaps, terms or relatives that a problem is tried with again.
VARIATION_STREAM = 4
QUIRKS = (
    *("copies", "near copies", "constants", "low rank", "all indicators", "rare", "mostly zero"),
    *("heavy tails", "outlier", "repeated rows", "powers"),
)


@dataclass
class Problem:
    X: np.ndarray  # the numbers that `stored` holds, as float64
    y: np.ndarray
    options: dict[str, Any]
    storage: str
    quirks: list[str]
    missing: np.ndarray | None = None
    # The family's parameter, once a fit has estimated it.
    parameters: dict[str, float] | None = None

    @property
    def family(self) -> str:
        family = self.options["family"]
        return str(getattr(family, "name", family))

    @property
    def is_in_units_of_y(self) -> bool:
        return self.family in ("gaussian", "huber")

    @property
    def has_several(self) -> bool:
        """Classes or outcomes."""
        return self.family == "multinomial" or (self.family == "gaussian" and self.y.ndim == 2)

    @cached_property
    def outcome(self) -> Any:
        if self.has_several:
            options = self.options
            return certify_outputs.Outcome(options["family"], self.y, options.get("sample_weight"))
        return certify.Outcome(y=self.y, parameters=self.parameters, **self.options)

    @cached_property
    def columns(self) -> np.ndarray:
        """Those of matched sets are centred within them."""
        return self.X if self.has_several else self.outcome.columns(self.X)

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns at unit size, and their scales."""
        return certify.unit_columns(
            self.columns, self.outcome.weight, self.options["fit_intercept"]
        )

    @cached_property
    def bases(self) -> certify_groups.Bases | None:
        labels, centre = self.options.get("feature_groups"), self.options["fit_intercept"]
        labels = np.arange(self.X.shape[1]) if labels is None and self.has_several else labels
        return (
            None
            if labels is None
            else certify_groups.Bases(self.columns, labels, self.outcome.weight, centre)
        )

    @cached_property
    def null_link(self) -> np.ndarray:
        return self.outcome.null_link(self.options.get("offset"), self.options["fit_intercept"])

    def link(self, coef: np.ndarray, intercept: Any) -> np.ndarray:
        return self.columns @ coef.T + intercept + self.options.get("offset", 0)

    def stored(self, folder: Path) -> Any:
        X = self.X
        match self.storage:
            case "Fortran order":
                return np.asfortranarray(X)
            case "strided":
                return np.repeat(X[::-1], 2, axis=1)[::-1, ::2]
            case "float32" | "int8":
                return X.astype(self.storage)
            case "sparse":
                from scipy import sparse

                return sparse.csc_array(X)
            case "mapped":
                np.save(folder / "X.npy", X)
                return np.load(folder / "X.npy", mmap_mode="r")
            case "Dask":
                import dask.array

                return dask.array.from_array(X, chunks=[size // 2 + 1 for size in X.shape])
            case "PLINK" | "PLINK 2":
                write = plink.write if self.storage == "PLINK" else plink.write_pgen
                return ncvrs.read_plink(write(folder / "set", np.where(self.missing, np.nan, X)))
        return X

    def save(self, file: Path) -> None:
        """Hard cases are kept as data, since a number means another once `draw` changes."""
        arrays = {k: v for k, v in self.options.items() if isinstance(v, np.ndarray)}
        others = {k: np.asarray(v).tolist() for k, v in self.options.items() if k not in arrays}
        if not isinstance(family := self.options["family"], str):
            others["family"] = [type(family).__name__, float(*vars(family).values())]
        arrays |= {} if self.missing is None else {"missing": self.missing}
        about = json.dumps([others, self.storage, self.quirks])
        np.savez_compressed(file, X=self.X, y=self.y, about=about, **arrays)

    @classmethod
    def load(cls, file: Path) -> "Problem":
        with np.load(file) as stored:
            arrays = dict(stored)
        X, y, missing = (arrays.pop(name, None) for name in ("X", "y", "missing"))
        options, storage, quirks = json.loads(arrays.pop("about").item())
        if not isinstance(options["family"], str):
            name, value = options["family"]
            options["family"] = getattr(ncvrs.families, name)(
                int(value) if value.is_integer() else value
            )
        return cls(X, y, options | arrays, storage, quirks, missing)

    def __str__(self) -> str:
        shown = {k: "..." if np.size(v) > 3 else v for k, v in self.options.items()}
        return f"{self.X.shape} as {self.storage}, {self.quirks}, {shown}"


class Dice:
    def __init__(self, number: int, stream: int = 2011) -> None:
        self.rng = np.random.default_rng([number, stream])

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def between(self, low: int, high: int) -> int:
        """Evenly in the logarithm."""
        return round(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def some(self, count: int) -> np.ndarray:
        """About a third of so many places, and at least one."""
        return self.rng.choice(count, 1 + count // 3, replace=False)


def is_tall(number: int) -> bool:
    return Dice(number, stream=TALL_STREAM).chance(0.05)


def draw(number: int) -> Problem:
    dice = Dice(number)
    family = dice.pick(*problems.FAMILIES)
    if Dice(number, stream=GAMMA_STREAM).chance(0.2):
        family = "gamma"
    if (further := Dice(number, stream=FURTHER_STREAM)).chance(0.45):
        family = further.pick(*problems.FURTHER_FAMILIES)
    # The judges of these need a matrix of events by rows.
    is_timed = family in ("cox", "fine_gray")
    n, p = dice.between(3, 30) if dice.chance(0.15) else dice.between(20, 300), dice.between(1, 400)
    if dice.chance(0.005):  # large enough for a sketch, and for threads
        n, p = dice.between(150, 300), 7000
    kind = dice.pick("equal", "chain", "snp")
    if kind == "snp" and not is_timed and dice.chance(0.04):
        n, p = PACKED_ROWS + dice.between(1, 200) - 1, dice.between(1, 120)
    if is_tall(number):
        n = dice.between(TALL_ROWS, TALL_ROWS + 100 if is_timed else 5000)
        p = dice.between(1, TALL_ROWS // TALL_ROWS_PER_COLUMN)
    X = problems.design(kind, n, p, dice.pick(0, 0.5, 0.8, 0.95, 0.999), dice.rng)
    quirks = [dice.pick(*QUIRKS) for _ in range(dice.pick(0, 1, 1, 2))]
    for quirk in quirks:
        spoil(X, quirk, dice)
    y, options = outcome(family, X, dice)
    options = {"family": family} | options | settings(family, X.shape, dice)
    if "sample_weight" in options:
        options["sample_weight"] = problems.by_set(options["sample_weight"], options)

    is_counts = np.isin(X, (0, 1, 2)).all() and dice.chance(0.7)
    storage, missing = dice.pick(*COUNTS if is_counts else DENSE), None
    if storage.startswith("PLINK"):
        missing = dice.rng.random(X.shape) < dice.pick(0, 0.02, 0.5)
        X = plink.imputed(np.where(missing, np.nan, X), options.get("sample_weight"))
    elif not is_counts and dice.chance(0.5):
        decades = dice.pick(1, 4, 9) if options["standardize"] else 1
        shift = dice.pick(0, 0, 3, 1000) if options["fit_intercept"] else dice.pick(0, 1)
        X = (X + shift * dice.rng.standard_normal(p)) * 10 ** dice.rng.uniform(-decades, decades, p)
    X = X.astype(np.float32).astype(float) if storage == "float32" else X
    if dice.chance(0.3):
        options = problems.grouped(options, p, dice.rng)
    if family in ("gaussian", "binomial") and dice.chance(0.4):
        y, options = problems.several(X, options, dice.rng)
    elif dice.chance(0.25):
        options = problems.bounded(X, y, options, dice.rng)
    if "sample_weight" in options and dice.chance(0.5):
        options["weight_kind"] = "sampling"
    return Problem(X, y, options, storage, quirks, missing)


def spoil(X: np.ndarray, quirk: str, dice: Dice) -> None:
    rng, (n, p) = dice.rng, X.shape
    some = dice.some(p)
    others, shape = rng.integers(p, size=len(some)), (n, len(some))
    match quirk:
        case "copies":
            X[:, some] = X[:, others] * dice.pick(1, 1, -2)
        case "near copies":
            X[:, some] = X[:, others] + dice.pick(1e-3, 1e-6, 1e-10) * rng.standard_normal(shape)
        case "constants":
            X[:, some] = dice.pick(0, 1, 2)
        case "low rank":
            X[:] = X[:, some[:5]] @ rng.standard_normal((len(some[:5]), p)) / 2
        case "all indicators":
            X[:, some] = rng.integers(len(some), size=(n, 1)) == np.arange(len(some))
        case "rare":
            X[:, some] = rng.random(shape) < 1.5 / n
        case "mostly zero":
            X *= rng.random(X.shape) < dice.pick(0.03, 0.1)
        case "heavy tails":
            X[:, some] = np.exp(np.minimum(2 * X[:, some], 10))
        case "outlier":
            X[rng.integers(n)] *= dice.pick(30, 1000)
        case "repeated rows":
            X[:] = X[rng.integers(1 + n // 3, size=n)]
        case "powers":
            X[:, :6] = np.linspace(0, 1, n)[:, None] ** np.arange(1, min(p, 6) + 1)


def outcome(family: str, X: np.ndarray, dice: Dice) -> tuple[np.ndarray, dict[str, Any]]:
    rng, (n, p) = dice.rng, X.shape
    true = X[:, rng.choice(p, min(p, dice.pick(0, 1, 3, 10)), replace=False)]
    true = (true - true.mean(axis=0)) / np.maximum(true.std(axis=0), 1e-9)
    eta = true @ rng.standard_normal(true.shape[1]) * dice.pick(0.3, 1, 4) + dice.pick(0, 0, -2)
    eta, is_exact = np.clip(eta, -30, 30), dice.chance(0.1) and np.ptp(eta) > 0
    if family == "gaussian":
        y = eta if is_exact else problems.outcome(family, eta, rng)
        return (y + dice.pick(0, 0, 1000)) * dice.pick(1, 1, 1, 1e-9, 1e9), {}
    if family == "binomial" and dice.chance(0.1):
        trials = rng.integers(1, 50, n)
        y = rng.binomial(trials, (1 + np.tanh(eta / 2)) / 2) / trials
        return y, {"sample_weight": 1.0 * trials}
    if family == "binomial":
        y = 1.0 * (eta > np.median(eta)) if is_exact else problems.outcome(family, eta, rng)
        y[[np.argmin(eta), np.argmax(eta) if np.ptp(eta) else 1]] = 0, 1
        return y, {}
    if family == "gamma" and is_exact:
        return np.exp(eta / 2), {}
    y, options = problems.awkward_outcome(family, eta, rng)
    if family == "cox" and y.shape[1] == 2 and dice.chance(0.1):
        y[:, 0] = np.exp(-eta) if is_exact else 1
    return y, options


def settings(family: str, shape: tuple[int, int], dice: Dice) -> dict[str, Any]:
    rng, (n, p) = dice.rng, shape
    penalty = dice.pick("mcp", "mcp", "scad", "scad", "lasso")
    options = {
        "penalty": penalty,
        "rescale": dice.pick("adaptive", "adaptive", "fixed"),
        "solver": "lla" if dice.chance(0.1) else "cd",
        "standardize": dice.chance(0.85),
        "fit_intercept": dice.chance(0.85) or family in problems.WITHOUT_INTERCEPT,
    }
    if penalty != "lasso":
        least_gamma = 2 if penalty == "scad" else 1
        options["gamma"] = least_gamma + dice.pick(0.01, 0.1, 0.5, 2, 2, 7, 30, 1e6)
    if dice.chance(0.25):
        options["sample_weight"] = rng.exponential(size=n) ** dice.pick(0, 1, 4)
        options["sample_weight"][2:] *= rng.random(n - 2) > 0.1
    if dice.chance(0.2):
        options["offset"] = rng.standard_normal(n) * dice.pick(0.3, 1, 3) + dice.pick(0, 3)
    if dice.chance(0.2):
        options["l1_ratio"] = dice.pick(0.01, 0.2, 0.9)
    if dice.chance(0.2):
        factor = rng.uniform(0.3, 3, p) ** dice.pick(1, 5)
        factor[dice.some(p)[: dice.pick(0, 1, min(5, n // 10))]] = 0
        factor[dice.some(p)[: dice.pick(0, 1, p)]] = np.inf
        options["penalty_factor"] = factor
    if dice.chance(0.1):
        options["lambdas"] = [dice.pick(0, 1e-4, 0.01, 0.1, 100) for _ in range(dice.pick(1, 3))]
    else:
        options["n_lambdas"] = dice.pick(1, 2, 10, 30, 30, 100, 100)
        options["lambda_min_ratio"] = dice.pick(None, None, None, 0.5, 0.01, 1e-6)
    if dice.chance(0.1) or p > 1000:
        options["max_features"] = dice.pick(5, 30)
    if dice.chance(0.1):
        options["tol"] = dice.pick(1e-3, 1e-8)
    return options
