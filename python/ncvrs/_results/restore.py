"""From a saved tree to a result, trusting nothing in it.

Each field is checked by its rule in `layout`. The checks here are of how the parts fit together.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.families import FAMILIES
from .._base.types import Integers, Options, Unpenalised
from .._saving import layout
from .._saving.fields import Axis, FieldReader, Sizes
from .._saving.record import Record, require
from .assumptions import CAUTIONS, Assumptions
from .candidate import Candidate
from .cv import CrossValidation
from .fitted import Baseline
from .gamma import GAMMA_CRITERIA, GammaSearch, GammaTrial
from .model import Model
from .path import PathFit
from .refit import Refit, Wald
from .restore_labels import restore_labels
from .saved_options import restore_options
from .setup import Setup
from .verdicts import SCORES

# The least and the most classes of each kind of outcome that has any.
CLASS_COUNTS = {
    "two_classes": (2, 2),
    "case_or_control": (2, 2),
    "classes": (2, np.inf),
    "ordered_classes": (2, np.inf),
}


def restore(tree: Record) -> PathFit | Model | CrossValidation | GammaSearch:
    kind = tree.word("kind", "path", "model", "cross_validation", "gamma_search")
    return getattr(Reader(tree.part("data")), kind)(tree.part("result"))  # type: ignore[no-any-return]


class Reader:
    """The results in one file share their data."""

    def __init__(self, data: Record) -> None:
        shape = data.get("shape", list)
        require(len(shape) == 2, "shape")
        require(all(type(size) is int and 0 < size < 2**48 for size in shape), "shape")
        self.n_rows, self.n_features = shape
        self.labels, self.variances = restore_labels(data, self.n_features)
        self.flags = FieldReader(data, layout.SETUP, {Axis.ROWS: self.n_rows}).take_all()
        self.dropped = tuple(data.within("dropped", np.int64, 0, self.n_features, None).tolist())

    def model(self, record: Record) -> Model:
        setup = self._setup(record)
        fields = FieldReader(record, layout.MODEL, self._sizes() | {Axis.LAMBDAS: None})
        values = self._fitted(fields, setup)
        if record.has("refit"):
            wald = _wald(record.part("refit"), fields.sizes)
            effect = FieldReader(record.part("refit"), layout.REFIT, fields.sizes).take("effect")
            is_estimated = effect is None or np.isin(effect, values["support"]).all()
            require(is_estimated and (effect is None or (len(effect) and wald)), "effect")
            model: Model = Refit(**values, _wald=wald, _effect=effect)
            if wald and wald.tests is not None:
                require(len(wald.tests) == len(model._terms), "tests")
            elif wald:
                require(not any(term.is_basis for term in model._terms), "tests")
        else:
            model = Model(**values)
        model._native()  # which refuses an unknown penalty, solver and so on
        return model

    def path(self, record: Record) -> PathFit:
        setup = self._setup(record)
        fields = FieldReader(record, layout.PATH, self._sizes())
        fields.take("lambdas")  # whose length the baseline needs
        path = PathFit(**self._fitted(fields, setup))
        if (convex := path.locally_convex) is not None:
            # Convexity is lost once at most, and never by the lasso.
            is_sound = np.all(convex[1:] <= convex[:-1]) and (path.gamma is not None or convex[-1])
            require(is_sound, "locally_convex")
        path[0]._native()
        return path

    def cross_validation(self, record: Record) -> CrossValidation:
        path = self.path(record.part("path"))
        fields = FieldReader(record, layout.CV, self._sizes())
        lambdas = fields.take("lambdas")
        require(np.array_equal(lambdas, path.lambdas[: len(lambdas)]), "lambdas")
        values = fields.take_all()
        require(all(measure in SCORES for measure, _, _ in fields.take("scores")), "measure")
        require(all(measure in SCORES for measure, _ in fields.take("baseline")), "measure")
        candidates = tuple(map(self._candidate, record.parts("candidates")))
        winners = [
            candidate
            for candidate in candidates
            if (candidate.penalty, candidate.gamma) == (path.penalty, path.gamma)
        ]
        require(len(winners) == 1 and len(winners[0].lambdas) == len(lambdas), "list of candidates")
        return CrossValidation(path=path, candidates=candidates, **values)

    def gamma_search(self, record: Record) -> GammaSearch:
        trials = tuple(map(self._trial, record.parts("trials")))
        require(trials, "list of trials")
        cv = self.cross_validation(record.part("cv"))
        require(all(trial.path.family == cv.path.family for trial in trials), "family")
        return GammaSearch(cv, trials, record.word("criterion", *GAMMA_CRITERIA))

    def _sizes(self) -> Sizes:
        """Whether classes are outputs is known only once `_setup` has read the family."""
        outputs = self.labels.outputs
        return {
            Axis.ROWS: self.n_rows,
            Axis.FEATURES: self.n_features,
            Axis.OUTPUTS: len(outputs) if outputs else None,
        }

    def _setup(self, record: Record) -> Setup:
        """That of a path or a model."""
        groups = self.labels.features.groups
        options = restore_options(record.part("options"), self.n_features, groups)
        has_several_classes = FAMILIES[options.family].outcome == "classes"
        self.labels = replace(self.labels, has_several_classes=has_several_classes)
        self._require_suited(options, record)
        return Setup(
            options,
            (self.n_rows, self.n_features),
            self.labels,
            variances=self.variances,
            dropped=self.dropped,
            **self.flags,
        )

    def _require_suited(self, options: Options, record: Record) -> None:
        family = FAMILIES[options.family]
        outcome = family.outcome
        n_classes = 0 if self.labels.classes is None else len(self.labels.classes)
        least, most = CLASS_COUNTS.get(outcome, (0, 0))
        require(least <= n_classes <= most, "family")
        require(outcome == "numbers" or not self.labels.outcomes, "family")
        require(options.bounds is None or not self.labels.outputs, "bounds")
        require(record.has("baseline") == family.is_timed, "family")
        require(record.has("thresholds") == (outcome == "ordered_classes"), "family")
        require(
            family.is_timed or bool(self.labels.strata) == (outcome == "case_or_control"), "family"
        )
        require(outcome == "time_and_cause" or self.labels.event_code <= 2, "event_code")
        require((options.family_parameter is None) == (family.parameter is None), "family")
        is_mixed = options.heritability is not None
        require(family.parameter or is_mixed or not options.has_estimate, "family")
        require(record.has("random_weights") == is_mixed >= options.auto_kinship, "heritability")
        if options.heritability is not None:
            is_plain = outcome == "numbers" and not self.labels.outcomes
            require(is_plain and 0 <= options.heritability < 1, "heritability")
        require((options.gamma is None) == (options.penalty == "lasso"), "gamma")

    def _fitted(self, fields: FieldReader, setup: Setup) -> dict[str, Any]:
        """The keywords for a path or a model."""
        self._require_known(fields.take("support"))
        baseline = None
        if fields.record.has("baseline"):
            baseline = self._baseline(fields.record.part("baseline"), fields.sizes)
        n_nuisance = baseline.log_steps.shape[-1] if baseline else 0
        if (thresholds := fields.take("thresholds")) is not None:
            n_nuisance = thresholds.shape[-1]
            require(
                n_nuisance + 1 == len(() if self.labels.classes is None else self.labels.classes),
                "thresholds",
            )
        if (weights := fields.take("random_weights")) is not None:
            count = self.n_features + 1 if setup.options.auto_kinship else self.n_rows
            require(weights.shape[-1] == count, "random_weights")
            if setup.options.auto_kinship:
                self._require_known(np.flatnonzero(np.atleast_2d(weights)[:, :-1].any(axis=0)))
        if fields.record.has("unpenalised"):
            unpenalised = self._unpenalised(fields.record.part("unpenalised"), n_nuisance)
            setup = replace(setup, unpenalised=unpenalised)
        return {"_setup": setup, "_baseline": baseline, **fields.take_all()}

    def _require_known(self, support: Integers) -> None:
        """A compact file lacks most variants."""
        if variants := self.labels.features.variants:
            places = support - self.labels.features.n_covariates
            require(all(variants.loci[j] for j in places if j >= 0), "support")

    def _unpenalised(self, record: Record, n_nuisance: int) -> Unpenalised:
        model = Unpenalised(**FieldReader(record, layout.UNPENALISED, self._sizes()).take_all())
        self._require_known(model.support)
        count = len(self.labels.outputs or [0])
        is_sound = len(model.coef) == len(model.constants) == count
        require(is_sound and len(model.nuisance) == n_nuisance, "unpenalised")
        return model

    def _baseline(self, record: Record, sizes: Sizes) -> Baseline:
        known = self.labels.strata
        fields = FieldReader(record, layout.BASELINE, sizes)
        baseline = Baseline(n_strata=None if known is None else len(known), **fields.take_all())
        strata = baseline.strata
        times = baseline.times
        is_sorted = np.array_equal(np.lexsort((times, strata)), np.arange(len(times)))
        require(len(times) and is_sorted and strata[-1] < len(known or [0]), "baseline")
        require(baseline.log_steps.shape[-1] in (len(times), 2 * len(times)), "baseline")
        require(baseline.end >= times.max(), "baseline")
        return baseline

    def _candidate(self, record: Record) -> Candidate:
        candidate = Candidate(**FieldReader(record, layout.CANDIDATE, self._sizes()).take_all())
        require((candidate.gamma is None) == (candidate.penalty == "lasso"), "gamma")
        return candidate

    def _trial(self, record: Record) -> GammaTrial:
        path = self.path(record.part("path"))
        fields = FieldReader(record, layout.TRIAL, {Axis.LAMBDAS: len(path)})
        return GammaTrial(path=path, **fields.take_all())


def _wald(refit: Record, sizes: Sizes) -> Wald | None:
    if not refit.has("wald"):
        return None
    record = refit.part("wald")
    values = FieldReader(record, layout.WALD, sizes).take_all()
    assumptions = Assumptions(**FieldReader(record, layout.ASSUMPTIONS, sizes).take_all())
    require(set(assumptions.cautions) <= set(CAUTIONS), "list of cautions")
    return Wald(assumptions=assumptions, **values)
