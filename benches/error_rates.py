"""Stated error rates against true ones, on data that are not as the model has them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import ncvrs
import numpy as np
from records import Panel, Record
from scipy import stats
from support import datasets, problems

ROBUST, DEBIASED = {"variance": "robust"}, {"method": "debiased"}
# A feature is unrelated to the outcome if its correlation with every true one is below this.
UNRELATED = 0.05
# Debiased intervals are taken for the true features, their neighbours, and this many others.
OTHERS = 5
# A true effect's size, relative to the gaussian's, that gives each family about the same power.
STRENGTHS = {"gaussian": 1, "binomial": 2.2, "poisson": 2, "cox": 1.3}


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    beta: np.ndarray
    family: str = "gaussian"
    weight: np.ndarray | None = None
    # What the manual recommends: for the fit, for all inference, and for intervals alone.
    fit: dict = field(default_factory=dict)
    errors: dict = field(default_factory=dict)
    intervals: dict = field(default_factory=dict)
    # By default, the features whose coefficient is zero.
    is_unrelated: np.ndarray | None = None
    # The features whose intervals are judged; by default all.
    judged: np.ndarray | None = None


def sparse(p: int, size: float, rng: np.random.Generator) -> np.ndarray:
    return np.r_[size * rng.choice([-1, 1], 5), np.zeros(p - 5)]


def outcome(family: str, X: np.ndarray, beta: np.ndarray, rng: np.random.Generator) -> tuple:
    """With the true coefficients, of which counts take a third."""
    return problems.outcome(family, X @ beta, rng), beta / (3 if family == "poisson" else 1)


def overdispersed(rng: np.random.Generator, errors: dict) -> Case:
    X, beta = rng.standard_normal((400, 40)), sparse(40, 0.22, rng)
    y = rng.poisson(np.exp(2 + X @ beta) * rng.gamma(1, 1, 400))
    return Case(X, y, beta, "poisson", errors=errors)


def proportions(rng: np.random.Generator) -> Case:
    X, beta, trials = (
        rng.standard_normal((400, 40)),
        sparse(40, 0.2, rng),
        rng.integers(10, 50, 400),
    )
    mean = 1 / (1 + np.exp(-X @ beta))
    y = rng.binomial(trials, rng.beta(4 * mean, 4 * (1 - mean))) / trials
    return Case(X, y, beta, "binomial", trials)


def visits(rng: np.random.Generator, family: str, patients: int) -> Case:
    """Three features in four are the patient's, and the rest change from visit to visit."""
    groups, beta = np.arange(5 * patients) // 5, sparse(20, 0.4 * STRENGTHS[family], rng)
    X = rng.standard_normal((patients, 20))[groups]
    X[:, 3::4] = rng.standard_normal((len(X), 5))
    # The errors are tied by a copula, so that the model holds for each visit by itself.
    noise = 0.95 * rng.standard_normal(patients)[groups] + np.sqrt(0.0975) * rng.standard_normal(
        len(X)
    )
    share = stats.norm.cdf(noise)
    death, dropout = -np.log(share) * np.exp(-X @ beta), rng.exponential(3.0, len(X))
    y = {
        "gaussian": X @ beta + noise,
        "binomial": X @ beta + stats.logistic.ppf(share) > 0,
        "cox": np.column_stack([np.minimum(death, dropout), death <= dropout]),
    }[family]
    return Case(X, y, beta, family, fit={"groups": groups}, errors={"groups": groups})


def growing_error(rng: np.random.Generator) -> Case:
    """It grows with a true feature, and with the one zero coefficient that is judged."""
    X, beta = rng.standard_normal((500, 20)), sparse(20, 0.6, rng)
    y = X @ beta + (X[:, 0] ** 2 + X[:, 10] ** 2) * rng.standard_normal(500) / 1.5
    return Case(X, y, beta, errors=ROBUST, judged=np.r_[:5, 10])


def survey(rng: np.random.Generator, family: str) -> Case:
    X, beta = rng.standard_normal((600, 40)), sparse(40, 0.2 * STRENGTHS[family], rng)
    weight = rng.lognormal(0.3 * X[:, 0], 0.7)
    y, beta = outcome(family, X, beta, rng)
    return Case(X, y, beta, family, 10 * weight / weight.mean(), {"weight_kind": "sampling"})


def curved_mean(rng: np.random.Generator) -> Case:
    """The coefficients are those of the best straight line, to which these terms add nothing."""
    X, beta = rng.standard_normal((500, 20)), sparse(20, 0.4, rng)
    y = X @ beta + X[:, 0] ** 2 + X[:, 1] * X[:, 2] + rng.standard_normal(500) / 2
    return Case(X, y, beta, errors=ROBUST)


def correlated(X: np.ndarray, true: np.ndarray, size: float, family: str, rng) -> Case:
    X, beta = (X - X.mean(axis=0)) / X.std(axis=0), np.zeros(X.shape[1])
    beta[true] = size * STRENGTHS[family]
    y, beta = outcome(family, X, beta, rng)
    # In a fixed design, what chance alone would give counts as unrelated.
    is_unrelated = np.abs(X.T @ X[:, true] / len(X)).max(axis=1) < max(UNRELATED, 2 / len(X) ** 0.5)
    errors = ROBUST if family == "poisson" else {}
    return Case(X, y, beta, family, errors=errors, intervals=DEBIASED, is_unrelated=is_unrelated)


def chain(rng: np.random.Generator, family: str, shape: tuple[int, int], signs: bool) -> Case:
    X, size = (
        problems.design("chain", *shape, 0.7, rng),
        0.5 * rng.choice([-1, 1] if signs else [1], 5),
    )
    case = correlated(X, np.arange(5), size, family, rng)
    case.is_unrelated = np.arange(shape[1]) >= 13
    return case


@cache
def design(name: str) -> np.ndarray:
    return np.load(datasets.SHARED / "data" / f"{name}.npz")["X"]


def riboflavin(rng: np.random.Generator, family: str) -> Case:
    true = rng.choice(4088, 3, replace=False)
    return correlated(
        design("riboflavin").astype(float), true, 0.8 * rng.choice([-1, 1], 3), family, rng
    )


def mice(rng: np.random.Generator, family: str) -> Case:
    """600 of them, and 2000 neighbouring variants."""
    first = rng.integers(10346 - 2000)
    X = design("snp_mice")[rng.choice(1814, 600, replace=False), first : first + 2000].astype(float)
    X = X[:, X.std(axis=0) > 0]
    true = rng.choice(X.shape[1], 5, replace=False)
    return correlated(X, true, 0.3 * rng.choice([-1, 1], 5), family, rng)


def cases() -> dict[str, Callable[[np.random.Generator], Case]]:
    few = ("gaussian", "binomial", "cox")
    real = {"riboflavin": riboflavin, "mice": mice} if (datasets.SHARED / "data").is_dir() else {}
    return {
        "overdispersed counts, the default": partial(overdispersed, errors={}),
        "overdispersed counts": partial(overdispersed, errors=ROBUST),
        "overdispersed proportions, the default": proportions,
        **{
            f"5 visits of 100, {family}": partial(visits, family=family, patients=100)
            for family in few
        },
        "5 visits of 30, gaussian": partial(visits, family="gaussian", patients=30),
        "an error that grows": growing_error,
        "a curved mean": curved_mean,
        **{f"survey weights, {family}": partial(survey, family=family) for family in STRENGTHS},
        "400 × 60, mixed signs, gaussian": partial(
            chain, family="gaussian", shape=(400, 60), signs=True
        ),
        **{
            f"150 × 400, {'mixed signs' if signs else 'one sign'}, {family}": partial(
                chain, family=family, shape=(150, 400), signs=signs
            )
            for signs in (False, True)
            for family in STRENGTHS
        },
        **{
            f"{name}, {family}": partial(draw, family=family)
            for name, draw in real.items()
            for family in few
        },
    }


def replicate(draw: Callable[[np.random.Generator], Case], penalty: str, seed: int) -> dict:
    case = draw(rng := np.random.default_rng(seed))
    X, y, beta, rows = case.X, case.y, case.beta, {"sample_weight": case.weight}
    options = {"family": case.family, "penalty": penalty, "n_jobs": 1, "convexity": False} | rows
    cv, wanted = ncvrs.select(X, y, folds=5, **options, **case.fit), np.arange(len(beta))
    if case.judged is not None:
        wanted = case.judged
    elif case.intervals:
        true = np.flatnonzero(beta)
        wanted = np.unique([*true, *(true + 1) % len(beta), *rng.choice(len(beta), OTHERS)])
    options |= {"max_features": 40}
    plain_path = ncvrs.fit(X, y, **options)
    path = ncvrs.fit(X, y, weight_kind=case.fit.get("weight_kind", "counts"), **options)
    plain_model = (
        plain_path.at(cv.lambda_min, X, y, **rows) if "weight_kind" in case.fit else cv.best
    )

    def covered(found: ncvrs.Intervals) -> list[float]:
        covers, is_true = ((found.lower <= beta) & (beta <= found.upper))[wanted], beta[wanted] != 0
        return [covers[~is_true].mean(), covers[is_true].mean(), bool(found.cautions)]

    def selected(path: ncvrs.PathFit, **errors) -> list[int]:
        chosen = ncvrs.mfdr(path, X, y, **rows, **errors).select(0.1).support
        is_unrelated = beta == 0 if case.is_unrelated is None else case.is_unrelated
        return [len(chosen), is_unrelated[chosen].sum(), np.count_nonzero(beta[chosen])]

    classical = {"dispersion": 1} if case.family != "gaussian" else {}
    plain = ncvrs.intervals(plain_model, X, y, **rows, **classical)
    recommended = ncvrs.intervals(
        cv.best, X, y, features=wanted, **rows, **case.errors, **case.intervals
    )
    widths, unit = (recommended.upper - recommended.lower)[wanted], plain.upper - plain.lower
    if len(X) > len(beta):
        whole = ncvrs.intervals(path.at(0, X, y, **rows), X, y, **rows, **ROBUST | case.errors)
        unit = whole.upper - whole.lower
    shuffles = {"method": "permutation", "n_permutations": 20, "seed": seed}
    with np.errstate(invalid="ignore"):
        ratios = widths / unit[wanted]
    return {
        "plain": covered(plain),
        "recommended": covered(recommended),
        "width": [np.median(ratios[np.isfinite(ratios)]), np.mean(np.isinf(widths))],
        "plain rate": selected(plain_path, **classical),
        "rate": selected(path, **case.errors),
        "shuffles": selected(path, **shuffles, groups=case.errors.get("groups")),
    }


def both(column: str) -> dict[str, str]:
    return {method: f"{method}: {column}" for method in ("classical", "recommended")}


RECORD = Record(
    "wrong-model",
    ["data"],
    [
        *(
            f"{method}: {column}"
            for method in ("classical", "recommended")
            for column in ("zeros covered %", "true covered %", "warned %")
        ),
        "recommended: relative width",
        "recommended: infinite %",
        *(
            f"{method}: {column}"
            for method in ("classical", "recommended", "shuffles")
            for column in ("unrelated %", "true found")
        ),
    ],
    [
        Panel("zero coefficients covered (%)", both("zeros covered %"), 95),
        Panel("true coefficients covered (%)", both("true covered %"), 95),
        Panel(
            "unrelated at an mFDR of 10% (%)",
            both("unrelated %") | {"by shuffles": "shuffles: unrelated %"},
            10,
        ),
    ],
)


def cells(mean: dict) -> list[str]:
    row = [f"{100 * share:.0f}" for share in (*mean["plain"], *mean["recommended"])]
    row += [f"{mean['width'][0]:.2f}", f"{100 * mean['width'][1]:.0f}"]
    for size, false, true in (mean[key] for key in ("plain rate", "rate", "shuffles")):
        row += [f"{100 * false / max(size, 1e-9):.0f}", f"{true:.1f}"]
    return row
