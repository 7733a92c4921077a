"""From a saved tree to a result, trusting nothing in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from .._cv import CrossValidation
from .._gamma import GammaSearch, GammaTrial
from .._input.data import Labels
from .._input.features import Features
from .._input.frames import Coding
from .._input.options import DEFAULT_N_LAMBDAS, read_options
from .._input.plink.variants import Variants
from .._model import Model
from .._path import CRITERIA, PathFit
from .._result import Baseline, Setup
from . import layout
from .record import Record, as_names, require
from .write import as_file_name

Saved = PathFit | Model | CrossValidation | GammaSearch


def load(file: str | PathLike[str]) -> Any:
    """Read a path, a model, a cross-validation or a γ search that ``save`` wrote.

    It predicts the same bits as the original. The file holds only arrays and JSON, so loading it
    runs no code.

    Parameters
    ----------
    file : path

    Raises
    ------
    ValueError
        If the file is damaged, is not ours, or comes from a newer release.

    Examples
    --------
    >>> import ncvrs
    >>> model = ncvrs.fit([[1], [2], [3], [4]], [2, 4, 6, 8], feature_names=["dose"])[-1]
    >>> model.save("model.ncvrs")
    >>> ncvrs.load("model.ncvrs").selected == model.selected
    True
    """
    from . import archive

    with open(name := as_file_name(file), "rb") as stream:
        try:
            tree = Record(archive.read(stream))
            reader = Reader(tree.part("data"))
            kinds: dict[str, Callable[[Record], Saved]] = {
                "path": reader.path,
                "model": reader.model,
                "cross_validation": reader.cross_validation,
                "gamma_search": reader.gamma_search,
            }
            return kinds[tree.word("kind", *kinds)](tree.part("result"))
        except archive.Unreadable as error:
            raise ValueError(f"{name} {error}") from None
        except MemoryError:
            raise
        # The readers of zip, JSON and NumPy's headers raise a dozen kinds of error among them.
        except Exception as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{name} is damaged: {cause}") from None


class Reader:
    """The results in one file share their data."""

    def __init__(self, data: Record) -> None:
        n, p = data.get("shape", list)
        require(all(type(size) is int and 0 < size < 2**48 for size in (n, p)), "shape")
        classes = data.entries["classes"]
        if type(classes) is list:
            require(all(isinstance(label, str | int | float) for label in classes), "classes")
            classes = np.array(classes, object)
        require(classes is None or (type(classes), classes.shape) == (np.ndarray, (2,)), "classes")
        strata = data.names("strata") if data.has("strata") else None
        self.shape, self.labels = (n, p), Labels(_features(data, p), classes, strata)
        self.has = data.get("has_offset", bool), data.get("has_weights", bool)

    def model(self, own: Record) -> Model:
        model = Model(
            **self._fitted(own),
            _constant=own.get("constant", float),
            **{name: own.get(name, float) for name in ("lam", "intercept")},
            locally_convex=own.get("locally_convex", bool, optional=True),
            interpolated=own.get("interpolated", bool),
            violation=own.get("violation", float, optional=True),
        )
        model._native()  # which refuses an unknown family, penalty and so on
        return model

    def path(self, own: Record) -> PathFit:
        lambdas = own.finite("lambdas", None)
        require((count := len(lambdas)) and np.all(np.diff(lambdas) <= 0), "lambdas")
        fields = self._fitted(own, count)
        fields |= {name: own.array(name, np.float64, count) for name in layout.MEASURES}
        fields |= {name: own.array(name, np.int64, count) for name in layout.COUNTS}
        star = own.get("lambda_star", float, optional=True)
        path = PathFit(
            **fields,
            _constant=own.finite("constant", count),
            lambdas=lambdas,
            support_scale=own.finite("support_scale", len(fields["support"])),
            stop_reason=own.word(
                "stop_reason", "complete", "saturated", "max_features", "max_iter"
            ),
            lambda_star=star,
            locally_convex=None if star is None else own.array("locally_convex", bool, count),
        )
        path[0]._native()
        return path

    def cross_validation(self, own: Record) -> CrossValidation:
        path, lambdas, n = self.path(own.part("path")), own.finite("lambdas", None), self.shape[0]
        require(np.array_equal(lambdas, path.lambdas[: (count := len(lambdas))]), "lambdas")
        return CrossValidation(
            path=path,
            measure=own.get("measure", str),
            lambdas=lambdas,
            mean=own.array("mean", np.float64, count),
            se=own.array("se", np.float64, count),
            n_folds=own.get("n_folds", int),
            fold_ids=own.array("fold_ids", np.int64, n),
            predictions=own.array("predictions", np.float64, n, count),
            best_index=own.index("best_index", count),
            one_se_index=own.index("one_se_index", count),
        )

    def gamma_search(self, own: Record) -> GammaSearch:
        def trial(own: Record) -> GammaTrial:
            path = self.path(own.part("path"))
            verdicts = own.get("passed", bool), own.get("overfits", bool)
            return GammaTrial(path, own.index("index", len(path)), *verdicts)

        trials = tuple(trial(Record(entries)) for entries in own.get("trials", list))
        require(trials, "list of trials")
        cv = self.cross_validation(own.part("cv"))
        return GammaSearch(cv, trials, own.word("criterion", *CRITERIA))

    def _fitted(self, own: Record, *count: int) -> dict[str, Any]:
        """`count` is a path's number of λs, which leads the shapes of its arrays."""
        saved, p = own.part("options").entries, self.shape[1]
        given = {name: saved[name] for name in layout.OPTIONS} | {"n_jobs": None, "progress": None}
        given["n_lambdas"] = given["n_lambdas"] or DEFAULT_N_LAMBDAS
        given["ties"] = given["ties"] or "efron"
        options = read_options(given | {"penalty_factor": None}, p, Features())
        if given["penalty_factor"] is not None:
            factors = own.part("options").array("penalty_factor", np.float64, p)
            options = replace(options, penalty_factor=factors)
        is_cox = options.family == "cox"
        require((self.labels.classes is not None) == (options.family == "binomial"), "family")
        require(own.has("baseline") == is_cox and (is_cox or not self.labels.strata), "family")
        require((options.gamma is None) == (options.penalty == "lasso"), "gamma")

        support = own.array("support", np.int64, None)
        require(np.all((support >= 0) & (support < p)) and np.all(np.diff(support) > 0), "support")
        return {
            "_setup": Setup(options, self.shape, self.labels, *self.has),
            "_baseline": self._baseline(own.part("baseline"), *count) if is_cox else None,
            "support": support,
            "support_coef": own.finite("support_coef", *count, len(support)),
        }

    def _baseline(self, own: Record, *count: int) -> Baseline:
        strata, known = own.array("strata", np.uintp, None), self.labels.strata
        times = own.finite("times", len(strata))
        log_steps = own.array("log_steps", np.float64, *count, None)
        is_sorted = np.array_equal(np.lexsort((times, strata)), np.arange(len(times)))
        require(len(times) and is_sorted and strata[-1] < len(known or [0]), "baseline")
        require(log_steps.shape[-1] in (len(times), 2 * len(times)), "baseline")
        n_strata = None if known is None else len(known)
        return Baseline(n_strata, strata, times, own.get("end", float), log_steps)


def _features(data: Record, p: int) -> Features:
    if not data.has("feature_names"):
        return Features()
    names, variants, coding = data.names("feature_names", p), None, None
    if data.has("variants"):
        own = data.part("variants")
        means = own.finite("means", None)
        loci, counted, other = (own.names(name, len(means)) for name in layout.VARIANTS[:3])
        variants, p = Variants(loci, counted, other, means), p - len(means)
        require(p >= 0 and len(means), "list of variants")
    if data.has("columns"):
        pairs = data.get("columns", list)
        levels = {name: as_names(own, "levels") for name, own in pairs if own is not None}
        coding = Coding(as_names([pair[0] for pair in pairs], "list of columns"), levels)
        is_sound = all(levels.values()) and len(set(coding.columns)) == len(pairs)
        require(is_sound and sum(coding.widths()) == p, "list of columns")
    return Features(names, variants, coding)
