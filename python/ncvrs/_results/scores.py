"""A model's variants as a polygenic score: written out, or applied to another cohort."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._base.calling import call
from .._base.frames import LIBRARIES, data_frame
from .._base.text import counted, some_of
from .._base.types import Floats, Integers, Models, Names
from .._base.warnings import warn
from .._input.keywords import checked
from .._input.options import as_choice, as_number
from .._input.plink import Plink
from .._input.plink.matching import NO_ROW, Decision, Matcher, Verdict
from .._input.plink.variants import Variants
from .base import require_type
from .fitted import Fitted
from .weights import write_for_catalog, write_for_plink2

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("plink2", "pgs_catalog")
MATCHES = ("auto", "id", "position")
ABSENCES = (
    Verdict.NOT_FOUND,
    Verdict.OTHER_ALLELES,
    Verdict.SEVERAL_ALLELES,
    Verdict.OPPOSITE_INDEL,
    Verdict.NO_CALL,
)
NO_VARIANT = "The model has no variant, so {}. Take a model with a smaller lambda."


@dataclass(frozen=True, eq=False)
class Score:
    # Of all the fit's features.
    names: Names
    variants: Variants
    # The selected ones' places among the variants, and their weights, with a row for each output.
    selected: Integers
    weights: Floats

    def name(self, j: int) -> str:
        return self.names[len(self.names) - len(self.variants.means) + j]

    def apply(self, X: Plink, match: str, min_overlap: float, progress: bool | None) -> Floats:
        """With a column for each output."""
        matcher = X._matcher(self.names, self.variants)
        decisions = matcher.for_scoring(self.selected.tolist(), match)
        _report_absent(matcher, decisions, match, min_overlap)
        matcher.warn_of_indels(decisions)
        _warn_of_strands(matcher, decisions)

        is_used = np.array([decision.is_used for decision in decisions], bool)
        means = self.variants.means[self.selected]
        constants: Floats = self.weights[:, ~is_used] @ means[~is_used]
        if not (used := [decision for decision in decisions if decision.is_used]):
            return np.tile(constants, (X.shape[0], 1))
        rows = np.array([decision.row for decision in used])
        swapped = np.array([decision.is_swapped for decision in used])
        x = X._with(np.empty((X.shape[0], 0)), rows, means[is_used], swapped)
        support = [*range(len(used))]
        weights = np.ascontiguousarray(self.weights[:, is_used])
        models = Models(
            n_features=len(used),
            support=support,
            coef=weights,
            constants=constants.tolist(),
            needs_offset=False,
            has_classes=False,
            lambdas=[0.0],
        )
        return call(_core.predict, models, x, None, None, None, progress=progress)

    def matches(self, X: Plink, match: str) -> dict[str, Any]:
        """The columns of `match_variants` that tell of X."""
        matcher = X._matcher(self.names, self.variants)
        decisions = matcher.for_scoring(self.selected.tolist(), match)
        found = [k for k, decision in enumerate(decisions) if decision.row != NO_ROW]
        rows = [decision.row for decision in decisions if decision.row != NO_ROW]
        means, missing = np.full((2, len(decisions)), np.nan)
        means[found], missing[found] = matcher.calls(rows)
        is_swapped = np.array([decision.is_swapped for decision in decisions], bool)
        is_used = np.array([decision.is_used for decision in decisions], bool)
        frequency = np.where(is_swapped, 1 - means / 2, means / 2)
        names = {row: X.feature_names[X.n_covariates + row] for row in rows}
        alleles = {row: "/".join(matcher.alleles_at(row)) for row in rows}
        return {
            "used": is_used,
            "match": [names.get(decision.row) for decision in decisions],
            "match_alleles": [alleles.get(decision.row) for decision in decisions],
            "found_by": [decision.found_by for decision in decisions],
            "swapped": is_swapped,
            "flipped": np.array([decision.is_flipped for decision in decisions], bool),
            "match_frequency": np.where(is_used & (missing < 1), frequency, np.nan),
            "match_missing": missing,
            "note": [decision.verdict.value for decision in decisions],
        }


def _report_absent(
    matcher: Matcher, decisions: list[Decision], match: str, min_overlap: float
) -> None:
    absent = matcher.named(decisions, *ABSENCES)
    size = counted(len(decisions), "variant")
    counts = {verdict.value: len(matcher.named(decisions, verdict)) for verdict in ABSENCES}
    causes = ", ".join(f"{cause}: {count}" for cause, count in counts.items() if count)
    if (present := len(decisions) - len(absent)) < min_overlap * len(decisions):
        raise ValueError(
            f"X has only {present} of the model's {size}, which is below "
            f"min_overlap={min_overlap}. By {'ID or position' if match == 'auto' else match}, it "
            f"lacks {some_of(absent)} ({causes}). match_variants shows each"
        )
    if absent:
        warn(
            f"X lacks {len(absent)} of the model's {size}: {some_of(absent)} ({causes}). Each "
            "takes its mean in the training samples. match_variants shows each."
        )


def _warn_of_strands(matcher: Matcher, decisions: list[Decision]) -> None:
    def ambiguous(names: list[str]) -> str:
        return f"{counted(len(names), 'variant')} of the model with the alleles A/T or C/G"

    if assumed := matcher.named(decisions, Verdict.STRAND_ASSUMED):
        warn(
            f"The strand cannot be told for {ambiguous(assumed)}: {some_of(assumed)}. No other is "
            "on the opposite strand, so they are taken to be on the same one."
        )
    told = matcher.named(decisions, Verdict.STRAND_BY_FREQUENCY)
    unknown = matcher.named(decisions, Verdict.STRAND_UNKNOWN)
    if told or unknown:
        message = (
            "X has variants on the opposite strand, and the alleles cannot tell for "
            f"{ambiguous(told + unknown)}."
        )
        if told:
            message += f" Frequencies decide it for {len(told)}: {some_of(told)}."
        if unknown:
            message += f" The training mean stands in for {len(unknown)}: {some_of(unknown)}."
        warn(message)


class ScoreMethods(Fitted):
    """Those of one model."""

    @checked
    def write_weights(
        self,
        file: str | PathLike[str],
        format: str = "plink2",
        *,
        genome_build: str | None = None,
        name: str | None = None,
        trait: str | None = None,
    ) -> None:
        """For a PLINK set: write the variants' weights, so that others can use the score.

        With ``kinship="auto"`` every variant has a weight. plink2 counts Y and MT from 0 to 1, so
        their weights are written doubled.

        Parameters
        ----------
        file : path
            It is tab-separated, with a row for each variant.
        format : {"plink2", "pgs_catalog"}
            For ``plink2 --score FILE 1 2 3 header``: a variant's ID, counted allele and weight, and
            then its other allele, chromosome, position and frequency. If it has no ID of its own, a
            warning gives the options that plink2 then needs. Or the PGS Catalog's scoring file.
        genome_build, name, trait : str, optional
            For the Catalog's header. pgsc_calc needs the build: "GRCh37" or "GRCh38". The name is
            the file's by default, and the others are "NR", for not reported.
        """
        score = self._score("write_weights", takes_several=False)
        weights = dict(zip(score.selected.tolist(), score.weights[0].tolist(), strict=True))
        header = {"genome_build": genome_build, "name": name, "trait": trait}
        given = {key: value for key, value in header.items() if value is not None}
        if as_choice(format, "format", FORMATS) == "pgs_catalog":
            write_for_catalog(score.variants, weights, given, file)
        elif given:
            raise ValueError(f'{next(iter(given))} is for format="pgs_catalog" alone')
        else:
            write_for_plink2(score.variants, weights, {j: score.name(j) for j in weights}, file)
        if not weights:
            warn(NO_VARIANT.format("the file has only its header, and plink2 will refuse it"))

    @checked
    def polygenic_score(self, X: Any, match: str = "auto", min_overlap: float = 0.75) -> Floats:
        """For a PLINK set: the variants' part of the linear predictor, for each sample of another.

        Swapped alleles and flipped strands are put right. A missing call and an absent variant take
        the training mean. Warnings count those that are absent or in doubt, and ``match_variants``
        shows every decision.

        Parameters
        ----------
        X : Plink
            What ``ncvrs.read_plink`` gives. It needs no covariates.
        match : {"auto", "id", "position"}
            How to find the variants. "auto" takes the best among those with the same ID or the
            same position, which must be of one genome build. The alleles must agree in any case.
        min_overlap : float
            The least share of the model's variants that X must have.
        """
        score = self._score("polygenic_score", takes_several=True)
        require_type(X, "X", Plink, "as ncvrs.read_plink gives")
        match = as_choice(match, "match", MATCHES)
        if not 0 <= (share := as_number(min_overlap, "min_overlap")) <= 1:
            raise ValueError(f"min_overlap must be from 0 to 1, not {min_overlap}")
        values = score.apply(X, match, share, self._setup.progress)
        if not len(score.selected):
            warn(NO_VARIANT.format("every score is 0"))
        return values if self._setup.labels.outputs else values[:, 0]

    @checked
    def match_variants(self, X: Any, match: str = "auto", *, library: str | None = None) -> Any:
        """For a PLINK set: a data frame of how ``polygenic_score`` finds each variant in another.

        Each row has a variant of the model, with its place, alleles and training ``frequency``.
        Then come whether it is ``used``; its best ``match`` in X, with that one's alleles; whether
        that was ``found_by`` "id" or "position", and is ``swapped`` or ``flipped``; the frequency
        there of the model's counted allele; the share of missing calls; and a ``note`` of any
        doubt, or of why it is not used.

        Parameters
        ----------
        X, match
            As for ``polygenic_score``.
        library : {"pandas", "polars"}, optional
            By default, the first of them that is installed.
        """
        score = self._score("match_variants", takes_several=True)
        require_type(X, "X", Plink, "as ncvrs.read_plink gives")
        library = None if library is None else as_choice(library, "library", LIBRARIES)
        features = score.selected + self._setup.labels.features.n_covariates
        columns = {
            "variant": [*map(score.name, score.selected.tolist())],
            **self._setup.variant_columns(features),
            "frequency": score.variants.means[score.selected] / 2,
        }
        return data_frame(columns | score.matches(X, as_choice(match, "match", MATCHES)), library)

    def plot_variants(self, ax: Axes | None = None) -> Axes:
        """For a PLINK set: draw the selected variants' weights along the genome.

        With several classes or outcomes, each has its largest. It returns ``ax``, or new axes.
        """
        score = self._score("plot_variants", takes_several=True, is_whole=False)
        from .._views.plots import genome

        variants = score.variants
        selected = score.selected.tolist()
        places = [(name, abs(position or 0)) for name, position in map(variants.place, selected)]
        effects = score.weights[np.abs(score.weights).argmax(axis=0), np.arange(len(selected))]
        return genome.variants(
            variants.extents(), places, [*map(score.name, selected)], effects, ax
        )

    def _score(self, method: str, takes_several: bool, is_whole: bool = True) -> Score:
        """Unless it `is_whole`, it leaves any random effect out."""
        features = self._setup.labels.features
        if not (features.names and features.variants):
            raise ValueError(f"{method} is for a model that was fitted to ncvrs.read_plink's set")
        if self._setup.labels.outputs and not takes_several:
            raise ValueError(f"{method} is for one outcome; to_frame has the weights of several")
        support, coef = self.support, self.support_coef
        if is_whole and (random := self._feature_weights()) is not None:
            support = self._weighted()
            coef = (self._full_coef() + random)[support]
        elif is_whole and self._random_weights is not None:
            warn(
                "The score leaves out the random effect, since a matrix of kinship gives the "
                'variants no weights. A fit with kinship="auto" does, and predicts better.'
            )
        is_variant = support >= features.n_covariates
        selected = support[is_variant] - features.n_covariates
        return Score(
            features.names, features.variants, selected, np.atleast_2d(coef)[:, is_variant]
        )
