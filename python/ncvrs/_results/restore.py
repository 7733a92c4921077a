"""From a saved tree to a result, trusting nothing in it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.groups import Groups
from .._base.types import Floats, Names, Options
from .._input.categories import Absent
from .._input.coding import Coding
from .._input.data import Labels
from .._input.features import Features
from .._input.options import DEFAULT_N_LAMBDAS, read_options
from .._input.plink.variants import Variants, among, are_human_codes
from .._saving import layout
from .._saving.record import Record, as_names, require
from .assumptions import CAUTIONS, Assumptions
from .candidate import Candidate
from .cv import SCORES, CrossValidation
from .fitted import Baseline
from .gamma import GAMMA_CRITERIA, GammaSearch, GammaTrial
from .model import Model
from .path import PathFit
from .refit import Refit, Wald
from .setup import Setup


def restore(tree: Record) -> PathFit | Model | CrossValidation | GammaSearch:
    kind = tree.word("kind", "path", "model", "cross_validation", "gamma_search")
    return getattr(Reader(tree.part("data")), kind)(tree.part("result"))  # type: ignore[no-any-return]


class Reader:
    """The results in one file share their data."""

    def __init__(self, data: Record) -> None:
        require(len(shape := data.get("shape", list)) == 2, "shape")
        require(all(type(size) is int and 0 < size < 2**48 for size in shape), "shape")
        n, p = shape
        classes = _classes(data.entries["classes"]) if data.has("classes") else None
        strata = data.names("strata") if data.has("strata") else None
        require((event_code := data.get("event_code", int)) in (1, 2), "event_code")
        features = replace(_features(data, p), groups=_groups(data, p))
        outcomes, self.variances = _outcomes(data)
        self.shape, self.labels = (n, p), Labels(features, classes, strata, event_code, outcomes)
        self.flags = {name: data.get(name, bool) for name in layout.SETUP}
        self.dropped = tuple(data.within("dropped", np.int64, 0, p, None).tolist())

    def model(self, own: Record) -> Model:
        fields, kind = self._fitted(own), Model
        if own.has("refit"):
            kind, fields["_wald"] = Refit, self._wald(own.part("refit"), len(fields["support"]))
        model = kind(
            **fields,
            _constant=self._per_output(own, "constant"),
            lam=own.level("lam"),
            intercept=self._per_output(own, "intercept"),
            locally_convex=own.get("locally_convex", bool, optional=True),
            interpolated=own.get("interpolated", bool),
            violation=own.level("violation", optional=True),
        )
        model._native()  # which refuses an unknown family, penalty and so on
        return model

    def path(self, own: Record) -> PathFit:
        lambdas = own.within("lambdas", np.float64, 0, np.inf, None)
        require((count := len(lambdas)) and np.all(np.diff(lambdas) <= 0), "lambdas")
        fields = self._fitted(own, count)
        fields |= {name: own.array(name, np.float64, count) for name in layout.MEASURES}
        star, size = own.level("lambda_star", optional=True), len(fields["support"])
        fields |= {
            "intercept": self._per_output(own, "intercept", count),
            "n_nonzero": own.within("n_nonzero", np.int64, 0, size + 1, count),
            "n_iter": own.within("n_iter", np.int64, 0, np.inf, count),
        }
        require(1 <= (dispersion := own.get("dispersion", float)) < np.inf, "dispersion")
        path = PathFit(
            **fields,
            dispersion=dispersion,
            _constant=self._per_output(own, "constant", count),
            lambdas=lambdas,
            support_scale=own.within("support_scale", np.float64, 0, np.inf, size),
            stop_reason=own.word("stop_reason", *layout.STOP_REASONS),
            _shortfall=own.word("shortfall", *layout.SHORTFALLS) if own.has("shortfall") else None,
            _overfitted=own.flags("overfitted", count),
            lambda_star=star,
            locally_convex=None if star is None else own.array("locally_convex", bool, count),
        )
        if (convex := path.locally_convex) is not None:
            # Convexity is lost once at most, and never by the lasso.
            is_sound = np.all(convex[1:] <= convex[:-1]) and (path.gamma is not None or convex[-1])
            require(is_sound, "locally_convex")
        path[0]._native()
        return path

    def cross_validation(self, own: Record) -> CrossValidation:
        path, lambdas, n = self.path(own.part("path")), own.finite("lambdas", None), self.shape[0]
        require(np.array_equal(lambdas, path.lambdas[: (count := len(lambdas))]), "lambdas")
        # The measure can overflow, so it and its error need not be finite.
        require(not np.any((se := own.array("se", np.float64, count)) < 0), "se")
        require(0 < (n_folds := own.get("n_folds", int)) < 2**48, "n_folds")
        stops = own.names("fold_stop_reasons")
        is_sound = len(stops) in (0, n_folds) and {*stops} <= {*layout.STOP_REASONS}
        require(is_sound, "fold_stop_reasons")
        require(not np.any((paired := own.array("paired_se", np.float64, count)) < 0), "paired_se")
        candidates = tuple(map(self._candidate, own.parts("candidates")))
        winners = [
            one for one in candidates if (one.penalty, one.gamma) == (path.penalty, path.gamma)
        ]
        require(len(winners) == 1 and len(winners[0].lambdas) == count, "list of candidates")
        return CrossValidation(
            path=path,
            paired_se=paired,
            candidates=candidates,
            _outlier=self._outlier(own.part("outlier")) if own.has("outlier") else None,
            **{f"_{name}": own.get(name, bool) for name in layout.CV_FLAGS},
            measure=own.word("measure", *layout.CV_MEASURES),
            lambdas=lambdas,
            mean=own.array("mean", np.float64, count),
            se=se,
            n_folds=n_folds,
            fold_ids=own.within("fold_ids", np.int64, -1, n_folds, n),
            predictions=own.array("predictions", np.float64, n, count, *self._outputs()),
            best_index=own.index("best_index", count),
            one_se_index=own.index("one_se_index", count),
            ends_too_soon=own.get("ends_too_soon", bool),
            fold_stop_reasons=stops,
            _scores=tuple(
                (
                    score.word("measure", *SCORES),
                    score.get("best", float),
                    score.get("one_se", float),
                )
                for score in own.parts("scores")
            ),
        )

    def gamma_search(self, own: Record) -> GammaSearch:
        def trial(own: Record) -> GammaTrial:
            path = self.path(own.part("path"))
            verdicts = own.get("passed", bool), own.get("overfits", bool)
            return GammaTrial(path, own.index("index", len(path)), *verdicts)

        require(trials := tuple(map(trial, own.parts("trials"))), "list of trials")
        cv = self.cross_validation(own.part("cv"))
        require(all(own.path.family == cv.path.family for own in trials), "family")
        return GammaSearch(cv, trials, own.word("criterion", *GAMMA_CRITERIA))

    def _fitted(self, own: Record, *count: int) -> dict[str, Any]:
        """`count` is a path's number of λs, which leads the shapes of its arrays."""
        options = _options(own.part("options"), p := self.shape[1], self.labels.features.groups)
        is_cox = options.family == "cox"
        self.labels = replace(self.labels, has_several_classes=options.family == "multinomial")
        n_classes = 0 if self.labels.classes is None else len(self.labels.classes)
        least, most = {"binomial": (2, 2), "multinomial": (2, np.inf)}.get(options.family, (0, 0))
        require(least <= n_classes <= most, "family")
        require(options.family == "gaussian" or not self.labels.outcomes, "family")
        require(options.bounds is None or not self.labels.outputs, "bounds")
        require(own.has("baseline") == is_cox and (is_cox or not self.labels.strata), "family")
        require((options.gamma is None) == (options.penalty == "lasso"), "gamma")

        support = own.within("support", np.int64, 0, p, None)
        require(np.all(np.diff(support) > 0), "support")
        if variants := self.labels.features.variants:
            places = support - self.labels.features.n_covariates
            require(all(variants.loci[j] for j in places if j >= 0), "support")
        return {
            "_setup": Setup(
                options,
                self.shape,
                self.labels,
                variances=self.variances,
                dropped=self.dropped,
                **self.flags,
            ),
            "_baseline": self._baseline(own.part("baseline"), *count) if is_cox else None,
            "support": support,
            "support_coef": own.finite("support_coef", *count, *self._outputs(), len(support)),
            "_separates": own.flags("separates", *count, len(support)),
        }

    def _candidate(self, own: Record) -> Candidate:
        count = len(lambdas := own.within("lambdas", np.float64, 0, np.inf, None))
        penalty, gamma = own.word("penalty", *layout.PENALTIES), own.level("gamma", optional=True)
        require((gamma is None) == (penalty == "lasso"), "gamma")
        has_verdicts = own.has("locally_convex")
        return Candidate(
            penalty=penalty,
            gamma=gamma,
            lambdas=lambdas,
            mean=own.array("mean", np.float64, count),
            n_nonzero=own.within("n_nonzero", np.int64, 0, self.shape[1] + 1, count),
            locally_convex=own.array("locally_convex", bool, count) if has_verdicts else None,
            best_index=own.index("best_index", count),
        )

    def _outlier(self, own: Record) -> tuple[int, int | None, float]:
        column = own.index("column", self.shape[1]) if own.has("column") else None
        return own.index("row", self.shape[0]), column, own.get("value", float)

    def _wald(self, refit: Record, count: int) -> Wald | None:
        if not refit.has("wald"):
            return None
        own = refit.part("wald")
        values = own.array("values", np.float64, len(layout.WALD_ROWS), count)
        is_sound = np.all(values[0] <= values[1]) and np.all(values[2:] >= 0)
        require(is_sound and np.isfinite(values[4]).all() and not self.labels.outputs, "values")
        require(0 < (level := own.get("level", float)) < 1, "level")
        require({*(cautions := own.names("cautions"))} <= {*CAUTIONS}, "list of cautions")
        groups, size = own.get("n_groups", int, optional=True), own.level("n_observations")
        assumptions = Assumptions(own.get("is_robust", bool), groups, size, cautions)
        return Wald(level, values, own.level("dispersion"), assumptions)

    def _outputs(self) -> tuple[int, ...]:
        """The axis of several classes or outcomes, if there is one."""
        return (len(self.labels.outputs),) if self.labels.outputs else ()

    def _per_output(self, own: Record, name: str, *count: int) -> Any:
        shape = *count, *self._outputs()
        return own.finite(name, *shape) if shape else own.get(name, float)

    def _baseline(self, own: Record, *count: int) -> Baseline:
        strata, known = own.array("strata", np.uintp, None), self.labels.strata
        times = own.finite("times", len(strata))
        log_steps = own.finite("log_steps", *count, None)
        is_sorted = np.array_equal(np.lexsort((times, strata)), np.arange(len(times)))
        require(len(times) and is_sorted and strata[-1] < len(known or [0]), "baseline")
        require(log_steps.shape[-1] in (len(times), 2 * len(times)), "baseline")
        require((end := own.get("end", float)) >= times.max(), "baseline")
        n_strata = None if known is None else len(known)
        return Baseline(n_strata, strata, times, end, log_steps)


def _options(own: Record, p: int, groups: Groups | None) -> Options:
    given = {name: own.entries[name] for name in layout.OPTIONS}
    for name, kind, default in (("n_lambdas", int, DEFAULT_N_LAMBDAS), ("ties", str, "efron")):
        given[name] = own.get(name, kind) if own.has(name) else default
    given |= dict.fromkeys(("n_jobs", "progress", "lambdas", "penalty_factor", "bounds"))
    options = read_options(given, p, Features(groups=groups))
    if own.has("lambdas"):
        options = replace(options, lambdas=own.within("lambdas", np.float64, 0, np.inf, None))
    if own.has("penalty_factor"):
        factors = own.array("penalty_factor", np.float64, p)
        require(np.all(factors >= 0), "penalty_factor")
        options = replace(options, penalty_factor=factors)
    if own.has("bounds"):
        bounds = own.array("bounds", np.float64, p, 2)
        require(np.all(bounds * [-1, 1] >= 0), "bounds")
        options = replace(options, bounds=bounds)
    return options


def _outcomes(data: Record) -> tuple[Any, Floats | None]:
    """Their names or numbers, and their variances."""
    if not data.has("outcomes"):
        return None, None
    labels = (own := data.part("outcomes")).get("labels", list)
    is_numbered = all(type(label) is int for label in labels) and labels == [*range(len(labels))]
    outcomes = tuple(labels) if is_numbered else own.names("labels")
    require(len({*outcomes}) == len(outcomes) > 1, "list of outcomes")
    return outcomes, own.within("variances", np.float64, 0, np.inf, len(outcomes))


def _groups(data: Record, p: int) -> Groups | None:
    if not data.has("groups"):
        return None
    labels = (own := data.part("groups")).get("labels", list)
    is_sound = all(type(label) in (int, str) for label in labels)
    require(is_sound and len({*labels}) == len(labels), "list of groups")
    numbers = own.within("numbers", np.uintp, 0, len(labels), p)
    require(len(np.unique(numbers)) == len(labels), "list of groups")
    return Groups(tuple(labels), numbers)


def _classes(saved: Any) -> NDArray[Any]:
    if type(saved) is list:
        require(all(isinstance(label, str | int | float) for label in saved), "classes")
        saved = np.array(saved, object)
    require(type(saved) is np.ndarray and saved.ndim == 1 and len(saved) > 1, "classes")
    classes: NDArray[Any] = saved
    # Each equals itself, which rules out NaN, and no other.
    with np.errstate(invalid="ignore"):
        require(np.all(classes == classes) and len({*classes.tolist()}) == len(classes), "classes")
    return classes


def _absent(own: Record, levels: dict[str, Names]) -> tuple[str, Absent]:
    column = own.word("column", *levels)
    shares = own.finite("shares", len(levels[column]))
    require(np.all((shares >= 0) & (shares <= 1)), "shares")
    return column, Absent(own.names("levels"), tuple(shares.tolist()))


def _features(data: Record, p: int) -> Features:
    if not data.has("feature_names"):
        return Features()
    names, variants, coding = data.names("feature_names"), None, None
    require(len(set(names)) == len(names), "feature_names")
    if data.has("variants"):
        own = data.part("variants")
        means = own.finite("means", None)
        require(np.all((means >= 0) & (means <= 2)), "means")
        loci, counted, other = (own.names(name, len(means)) for name in layout.VARIANTS[:3])
        first = len(names) - len(means)
        require(0 <= first < p and all(loci), "list of variants")
        ids = own.names("ids", len(means)) if own.has("ids") else names[first:]
        is_human = own.get("has_human_codes", bool, optional=True)
        is_human = are_human_codes(loci) if is_human is None else is_human
        variants = Variants(loci, counted, other, ids, means, is_human)
        if own.has("kept"):
            require(data.get("is_compact", bool) and p <= layout.MOST_COMPACT_FEATURES, "shape")
            kept = own.within("kept", np.int64, 0, p - first, len(means))
            require(np.all(np.diff(kept) > 0), "list of variants")
            names = names[:first] + among(names[first:], kept, p - first)
            variants = variants.among(kept, p - first)
    require(len(names) == p, "feature_names")
    p -= len(variants.means) if variants else 0
    if data.has("columns"):
        pairs = data.get("columns", list)
        require(all(type(pair) is list and len(pair) == 2 for pair in pairs), "list of columns")
        columns = as_names([pair[0] for pair in pairs], "list of columns")
        levels = {name: as_names(own, "levels") for name, own in pairs if own is not None}
        coding = Coding(
            columns, levels, dict(_absent(own, levels) for own in data.parts("absent_levels"))
        )
        is_sound = all(levels.values()) and len(set(coding.columns)) == len(pairs)
        require(is_sound and sum(coding.widths()) == p, "list of columns")
    return Features(names, variants, coding)
