"""Seeded random problems, from easy to hard."""

import numpy as np
from ncvrs.families import FineGray, Huber, NegativeBinomial, Tweedie

from . import certify, certify_groups, certify_outputs

# The options that say which λs a path has.
GRID = ("lambdas", "n_lambdas", "lambda_min_ratio", "max_features")
FAMILIES = ("gaussian", "binomial", "poisson", "cox")
# "matched" stands for binomial with strata.
FURTHER_FAMILIES = ("negative_binomial", "tweedie", "huber", "ordinal", "matched", "fine_gray")
WITHOUT_INTERCEPT = ("cox", "ordinal", "matched", "fine_gray")
THETA, SET_SIZE = 2.0, 4


def design(kind, n, p, rho, rng):
    """Columns with equal correlation, with correlation along a chain, or genotypes."""
    if kind == "snp":
        threshold = rng.uniform(0, 1.6, p)
        return sum(1.0 * (design("chain", n, p, rho, rng) > threshold) for _ in range(2))
    X = rng.standard_normal((p, n))
    if kind == "equal":
        X = np.sqrt(1 - rho) * X + np.sqrt(rho) * rng.standard_normal(n)
    else:
        for j in range(1, p):
            X[j] = rho * X[j - 1] + np.sqrt(1 - rho**2) * X[j]
    return np.ascontiguousarray(X.T)


def outcome(family, eta, rng):
    if family == "gaussian":
        return eta + rng.standard_normal(eta.shape)
    if family == "multinomial":
        return (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    if family == "binomial":
        return 1.0 * (rng.random(len(eta)) < (1 + np.tanh(eta / 2)) / 2)
    if family == "poisson":
        return 1.0 * rng.poisson(np.exp(np.minimum(eta / 3, 14)))
    if family == "gamma":
        return np.exp(eta / 2) * rng.gamma(3, 1 / 3, len(eta))
    if family == "negative_binomial":
        return 1.0 * rng.poisson(
            np.exp(np.minimum(eta / 2 + 1, 14)) * rng.gamma(THETA, 1 / THETA, len(eta))
        )
    if family == "tweedie":
        return claims(np.exp(eta / 2), 1.5, 1, rng)
    if family == "huber":
        return eta + rng.standard_t(3, len(eta))
    if family == "ordinal":
        return 1.0 * np.searchsorted([-1.5, 0, 1], eta + rng.logistic(size=len(eta)))
    if family == "matched":
        return cases(eta, np.arange(len(eta)) // SET_SIZE, 1, rng)
    death, dropout = rng.exponential(np.exp(-eta)), rng.exponential(3.0, len(eta))
    if family == "fine_gray":
        # The chance of the first cause by time t is 1 − (1 − (1 − e⁻ᵗ)/2)^exp(η).
        share = -2 * np.expm1(-death)
        is_first, other = share < 1, rng.exponential(size=len(eta))
        time = np.where(is_first, -np.log1p(-share * is_first), other)
        return np.column_stack([np.minimum(time, dropout), (time <= dropout) * (2 - is_first)])
    return np.column_stack([np.minimum(death, dropout), death <= dropout])


def outcome_and_options(family, eta, rng):
    """y, and the options that say what it is."""
    matched = {"family": "binomial", "strata": np.arange(len(eta)) // SET_SIZE}
    return outcome(family, eta, rng), matched if family == "matched" else {"family": family}


def claims(mean, power, dispersion, rng):
    """Tweedie's amounts: the sum of a Poisson number of gamma parts."""
    parts = rng.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    size = dispersion * (power - 1) * mean ** (power - 1)
    return rng.gamma(parts * (2 - power) / (power - 1), size)


def cases(eta, sets, count, rng):
    """Marks so many rows in each set, mostly those of high η. `count` may be one for each row."""
    order = np.lexsort([-eta - rng.gumbel(size=len(eta)), sets])
    ranks = np.empty(len(eta))
    ranks[order] = np.arange(len(eta)) - np.searchsorted(sets[order], sets[order])
    return 1.0 * (ranks < count)


def awkward_outcome(family, eta, rng):
    """Counts from nearly all zero to millions; amounts of any skew, in any units; or times with
    ties, late entry and strata."""
    n, options = len(eta), {}
    if family in FURTHER_FAMILIES:
        return awkward_further_outcome(family, eta, rng)
    if family == "gamma":
        shape = rng.choice([0.2, 1, 3, 100, 1e4])
        mean = np.exp(np.clip(eta / 2, -15, 15)) * rng.choice([1, 1, 1e-9, 1e9])
        return mean * rng.gamma(shape, 1 / shape, n), options
    if family == "poisson":
        y = outcome(
            family, eta * rng.choice([1, 3]) + 3 * rng.choice([-4.6, -2, -1, 0, 2, 13]), rng
        )
        y[:2] += 1, 0
        return y, options
    y = outcome(family, eta + rng.choice([0, 0, -3]), rng)
    y[:2, 1] = 1
    if rng.random() < 0.5:
        y[:, 0] = y[:, 0].argsort().argsort() * rng.choice([2, 10, 50]) // n
        options["ties"] = rng.choice(["efron", "breslow"])
    if rng.random() < 0.3:
        y = np.column_stack([y[:, 0] * rng.uniform(-0.5, 1, n) - 0.01, y])
    if rng.random() < 0.3:
        options["strata"] = rng.integers(rng.choice([2, 5]), size=n)
    return y, options


def awkward_further_outcome(family, eta, rng):
    """Its options include the family, whose parameter may be given."""
    n, is_given = len(eta), rng.random() < 0.5
    if family == "negative_binomial":
        theta, level = rng.choice([0.05, 0.5, 2, 50, 1e9]), rng.choice([-3, -1, 0, 2, 10])
        y = 1.0 * rng.poisson(
            np.exp(np.minimum(eta / 2 + level, 14)) * rng.gamma(theta, 1 / theta, n)
        )
        y[0] += 1
        return y, {"family": NegativeBinomial(theta) if is_given else family}
    if family == "tweedie":
        power, mean = rng.choice([1.05, 1.3, 1.5, 1.5, 1.95]), np.exp(np.clip(eta / 2, -10, 10))
        y = claims(mean, power, rng.choice([0.01, 1, 10]), rng)
        y[0] += 1
        return np.where(y > 1e-50, y, 0) * rng.choice([1, 1, 1e-9, 1e9]), {"family": Tweedie(power)}
    if family == "huber":
        y, unit = eta + rng.standard_t(rng.choice([1, 3, 100]), n), rng.choice([1, 1, 1e-9, 1e9])
        y[rng.random(n) < rng.choice([0, 0.02, 0.2])] = rng.choice([-9, 999, 1e6])
        y = (np.round(y) if rng.random() < 0.2 else y) + rng.choice([0, 0, 1000])
        delta = unit * rng.choice([0.05, 1, 1, 30])
        return unit * y, {"family": Huber(delta) if is_given else family}
    if family == "ordinal":
        latent = eta + rng.logistic(size=n)
        cuts = np.quantile(latent, np.sort(rng.random(rng.choice([1, 2, 2, 4, 11]))))
        return 1.0 * np.unique(np.searchsorted(cuts, latent), return_inverse=True)[1], {
            "family": family
        }
    if family == "matched":
        sizes = rng.integers(*[(2, 3), (4, 5), (1, 6), (2, 10)][rng.integers(4)], size=n)
        sets = np.repeat(np.arange(n), np.r_[2, sizes[1:]])[:n]
        sets[2:] = rng.permutation(sets[2:]) if rng.random() < 0.5 else sets[2:]
        counts = rng.integers(sizes + 1) if is_given else np.ones(n)
        y = cases(eta, sets, np.r_[1, counts[1:]][sets], rng)
        return y, {"family": "binomial", "strata": sets}
    y, options = outcome(family, eta + rng.choice([0, 0, -2]), rng), {"family": family}
    y[:2, 1] = 1
    if is_given:
        y[:, 1], options["family"] = np.array([0, 3, 1])[y[:, 1].astype(int)], FineGray(3)
    if rng.random() < 0.5:
        y[:, 0] = y[:, 0].argsort().argsort() * rng.choice([2, 10, 50]) // n
        options["ties"] = rng.choice(["efron", "breslow"])
    if rng.random() < 0.3:
        options["strata"] = rng.integers(rng.choice([2, 5]), size=n)
    return y, options


def by_set(weight, options):
    """A matched set's rows have one weight: that of its first."""
    if options["family"] != "binomial" or "strata" not in options:
        return weight
    _, firsts, sets = np.unique(options["strata"], return_index=True, return_inverse=True)
    return weight[firsts][sets]


def simple(family="gaussian", n=120, p=15, seed=0, kind="chain", rho=0.4):
    """X and y, with three true features."""
    rng = np.random.default_rng(seed)
    X = design(kind, n, p, rho, rng)
    beta = np.zeros(p)
    beta[:: -(-p // 3)] = [1.2, -1.0, 0.8][: len(beta[:: -(-p // 3)])]
    return X, outcome(family, (X - X.mean(axis=0)) @ beta, rng)


def with_outputs(family, count, n=120, p=15, seed=0, kind="chain", rho=0.4):
    """X and y, with so many classes or outcomes, and three true features."""
    rng = np.random.default_rng(seed)
    X = design(kind, n, p, rho, rng)
    true = X[:, :: -(-p // 3)]
    effects = np.sin(np.add.outer(1 + 2 * np.arange(true.shape[1]), 2 * np.arange(count)))
    return X, outcome(family, (true - true.mean(axis=0)) @ effects, rng)


def draw(seed, family=None):
    """X, y and options of `fit`, over the whole range of shapes, scales and settings."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n, p = (round(np.exp(rng.uniform(*np.log(ends)))) for ends in ((20, 600), (1, 1500)))
    usual = pick("gaussian", "binomial", "binomial")
    family = family or usual
    X = design(pick("equal", "chain", "snp"), n, p, pick(0, 0.5, 0.8, 0.95), rng)
    beta = np.zeros(p)
    true = rng.choice(p, min(p, pick(0, 2, 5, 20)), replace=False)
    beta[true] = rng.standard_normal(len(true)) * pick(0.3, 1, 4)
    eta = (X - X.mean(axis=0)) @ beta + pick(0, 0, -2)
    is_plain = family in FAMILIES[:2]
    y, options = (outcome(family, eta, rng), {}) if is_plain else awkward_outcome(family, eta, rng)
    if family == "binomial":
        y[:2] = 0, 1
    X[:2, 0] += 1, -2  # so that some column varies

    penalty = pick("mcp", "mcp", "scad", "scad", "lasso")
    options = {"family": family} | options
    options |= {"penalty": penalty, "rescale": pick("adaptive", "adaptive", "fixed")}
    if penalty != "lasso":
        options["gamma"] = (1 if penalty == "mcp" else 2) + pick(0.01, 0.1, 0.5, 2, 7, 30)
    if rng.random() < 0.3:
        options["sample_weight"] = rng.exponential(size=n) * (rng.random(n) > 0.1)
        options["sample_weight"][:2] = 1
        options["sample_weight"] = by_set(options["sample_weight"], options)
    if rng.random() < 0.2:
        options["offset"] = rng.standard_normal(n) + pick(0, 3)
    if rng.random() < 0.2:
        options["l1_ratio"] = pick(0.2, 0.9)
    if rng.random() < 0.2:
        options["penalty_factor"] = rng.uniform(0.3, 3, p)
        options["penalty_factor"][1:3] = [0, np.inf][: p - 1]
    options["standardize"] = rng.random() > 0.15
    options["fit_intercept"] = rng.random() > 0.15 or family in WITHOUT_INTERCEPT
    if rng.random() < 0.5:
        decades = 4 if options["standardize"] else 1
        shift = pick(0, 3, 1000) if options["fit_intercept"] else pick(0, 1)
        X = (X + shift * rng.standard_normal(p)) * 10 ** rng.uniform(-decades, decades, p)
    return pick(X, np.asfortranarray(X), X.astype(np.float32)), y, options


def grouped(options, p, rng):
    """The same options with random groups, which may be scattered, and of any size."""
    labels = np.arange(p) // rng.choice([2, 3, 5, 10, 40])
    labels = np.where(rng.random(p) < rng.choice([0, 0, 0.5]), p + np.arange(p), labels)
    labels = rng.permutation(labels) if rng.random() < 0.4 else labels
    options = options | {"feature_groups": labels, "standardize": True, "solver": "cd"}
    if "penalty_factor" in options:
        _, first, members = np.unique(labels, return_index=True, return_inverse=True)
        options["penalty_factor"] = options["penalty_factor"][first][members]
    return options


def several(X, options, rng):
    """Several continuous outcomes, or classes in place of a binomial one; and their options."""
    (n, p), count = X.shape, rng.choice([2, 3, 3, 5, 12])
    true = X[:, rng.choice(p, min(p, rng.choice([0, 1, 3, 10])), replace=False)].astype(float)
    true = (true - true.mean(axis=0)) / np.where(true.std(axis=0) > 0, true.std(axis=0), 1)
    effects = rng.standard_normal((true.shape[1], count)) * rng.choice([0.3, 1, 4])
    effects *= rng.random(effects.shape) < rng.choice([0.3, 1, 1])
    eta = np.clip(true @ effects, -30, 30) + rng.standard_normal(count) * rng.choice([0, 1.5])
    options = options | {"solver": "cd"}
    if options["family"] == "gaussian":
        y = outcome("gaussian", eta + rng.standard_normal((n, 1)) * rng.choice([0, 3]), rng)
        y = (y + rng.choice([0, 0, 1000])) * 10 ** (rng.standard_normal(count) * rng.choice([0, 2]))
    else:
        y, options["family"] = outcome("multinomial", eta, rng), "multinomial"
        y[:2] = 0, 1
        count = len(np.unique(y[options.get("sample_weight", np.ones(n)) > 0]))
    if "offset" in options:
        options["offset"] = options["offset"][:, None] * rng.uniform(-1, 1, count)
    return y, options


def bounded(X, y, options, rng):
    """The same options with bounds, of which many are reached, on the columns that are alone."""
    p, spread = X.shape[1], X.std(axis=0, dtype=float)
    reach = (np.std(y) if options["family"] in ("gaussian", "huber") else 1) / np.where(
        spread, spread, 1
    )
    sizes = [[0], [np.inf], [0.1], [1], [0, 0.03, 0.3, np.inf]]
    sides = [rng.choice(sizes[k], p) for k in rng.choice([[0, 1], [0, 2], [2, 2], [3, 3], [4, 4]])]
    bounds = np.array([-sides[0], sides[1]]) * np.maximum(reach, 1e-300)
    _, members, counts = np.unique(
        options.get("feature_groups", range(p)), return_inverse=True, return_counts=True
    )
    bounds[:, counts[members] > 1] = [[-np.inf], [np.inf]]
    return options | {"bounds": bounds, "solver": "cd"}


def per_row(options):
    """The options that a diagnostic takes along with X and y."""
    return {k: v for k, v in options.items() if k in ("sample_weight", "offset", "strata")}


def violation(path, X, y, options):
    """The independent measure of a path that was fitted with these options."""
    unrelated = (*GRID, "tol", "max_iter", "solver", "weight_kind")
    options = {name: value for name, value in options.items() if name not in unrelated}
    judge = certify_groups if "feature_groups" in options else certify
    judge = certify_outputs if np.ndim(path.coef) == 3 else judge
    if parameters := getattr(path, "family_parameters", None):
        options["parameters"] = parameters
    if (thresholds := getattr(path, "thresholds", None)) is not None:
        options["thresholds"] = thresholds
    return judge.violation(X, y, path.lambdas, path.coef, path.intercept, **options)
