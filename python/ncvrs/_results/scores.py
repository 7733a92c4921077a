"""A model's variants as a polygenic score: written out, or applied to another cohort."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.calling import call
from .._base.text import counted, some_of
from .._base.types import Floats, Integers, Models, Names
from .._base.warnings import warn
from .._input.keywords import checked
from .._input.options import as_choice, as_number
from .._input.plink import Plink
from .._input.plink.matching import Match, Matcher, is_ambiguous
from .._input.plink.variants import Variants
from .._saving import as_file_name
from .base import require_type
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HEADER = ("ID", "A1", "WEIGHT", "A2", "CHROM", "POS", "A1_FREQ")
# An A/T or C/G variant's frequency tells its strand if it is this far from ½ in both cohorts,
TELLING_DISTANCE = 0.1
# and the second has so many samples. Its standard error is then at most half of that.
TELLING_SAMPLES = 50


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

    def write(self, file: str) -> None:
        own, lines = self.variants, ["\t".join(HEADER)]
        for j, weight in zip(self.selected.tolist(), self.weights[0].tolist(), strict=True):
            (chromosome, position), frequency = own.place(j), float(own.means[j]) / 2
            fields = self.name(j), own.counted[j], weight, own.other[j], chromosome, position or 0
            lines.append("\t".join(map(str, (*fields, frequency))))
        Path(file).write_text("\n".join(lines) + "\n", "utf-8", newline="\n")
        made_up = [j for j in self.selected.tolist() if self.name(j).startswith(f"{own.loci[j]}:")]
        if made_up:
            warn(
                f"{counted(len(made_up), 'variant')} of the score go by their place and alleles: "
                f"{some_of([*map(self.name, made_up)])}. plink2 skips those unless its set names "
                "them so, as --set-all-var-ids '@:#:$a:$r' does."
            )

    def apply(self, X: Plink, match: str, min_overlap: float, progress: bool | None) -> Floats:
        """With a column for each output."""
        matcher, wanted = X._matcher(self.names, self.variants), self.selected.tolist()
        found = {j: own for j in wanted if (own := _find(matcher, j, match))}
        absent = [self.name(j) for j in wanted if j not in found]
        size = counted(len(wanted), "variant")
        if len(found) < min_overlap * len(wanted):
            raise ValueError(
                f"X has only {len(found)} of the model's {size}, which is "
                f"below min_overlap={min_overlap}. It lacks {some_of(absent)}, by "
                f"{'ID or position' if match == 'auto' else match} and alleles"
            )
        if absent:
            warn(
                f"X lacks {len(absent)} of the model's {size}, or has other "
                f"alleles there: {some_of(absent)}. Each takes its mean in the training samples."
            )
        if not matcher.is_same():
            found = self._settle_strands(X, matcher, found)

        is_found, means = np.isin(self.selected, [*found]), self.variants.means[self.selected]
        constants: Floats = self.weights[:, ~is_found] @ means[~is_found]
        if not found:
            return np.tile(constants, (X.shape[0], 1))
        rows, swapped = _columns(found)
        x = X._with(np.empty((X.shape[0], 0)), rows, means[is_found], swapped)
        support, weights = [*range(len(found))], np.ascontiguousarray(self.weights[:, is_found])
        models = Models(len(found), support, weights, constants.tolist(), False, False, [0.0])
        return call(_core.predict, models, x, None, None, progress=progress)

    def _settle_strands(
        self, X: Plink, matcher: Matcher, found: dict[int, Match]
    ) -> dict[int, Match]:
        """For A/T and C/G variants, whose other strand looks like a swap."""
        if not (unsure := {j: own for j, own in found.items() if is_ambiguous(matcher.alleles(j))}):
            return found
        count = f"{counted(len(unsure), 'variant')} of the model with the alleles A/T or C/G"
        if not any(own.is_flipped for own in found.values()):
            warn(
                f"The strand cannot be told for {count}: {some_of([*map(self.name, unsure)])}. No "
                "other is on the opposite strand, so they are taken to be on the same one."
            )
            return found
        rows, swapped = _columns(unsure)
        means = X._files.summary(X._samples, X._variants[rows])[0]
        there = np.where(swapped, 1 - means, means - 1) / 2
        here = (self.variants.means[[*unsure]] - 1) / 2
        tells = np.minimum(abs(here), abs(there)) >= TELLING_DISTANCE
        tells &= X.shape[0] >= TELLING_SAMPLES
        for (j, own), is_opposite in zip(unsure.items(), (here * there < 0).tolist(), strict=True):
            found[j] = Match(own.row, own.is_swapped != is_opposite, is_opposite)
        unknown = [j for j, is_told in zip(unsure, tells, strict=True) if not is_told]
        told = [self.name(j) for j, is_told in zip(unsure, tells, strict=True) if is_told]
        warn(
            f"X has variants on the opposite strand, and the alleles cannot tell for {count}."
            + f" Frequencies decide it for {len(told)}: {some_of(told)}." * bool(told)
            + f" The training mean stands in for {len(unknown)}: "
            f"{some_of([*map(self.name, unknown)])}." * bool(unknown)
        )
        return {j: found[j] for j in sorted({*found} - {*unknown})}


def _find(matcher: Matcher, j: int, match: str) -> Match | None:
    by_id = None if match == "position" else matcher.among(j, matcher.by_id(j), may_flip=True)
    return by_id or (None if match == "id" else matcher.among(j, matcher.by_position(j), True))


def _columns(found: dict[int, Match]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Their rows in the other set, and whether each is swapped."""
    rows, swapped, _ = zip(*found.values(), strict=True)
    return np.array(rows), np.array(swapped)


class ScoreMethods(Fitted):
    """Those of one model."""

    def write_weights(self, file: str | PathLike[str]) -> None:
        """For a PLINK set: write the variants' weights, for ``plink2 --score FILE 1 2 3 header``.

        The tab-separated ``file`` has a header, and a row for each variant of the model: its ID,
        counted allele and weight; then its other allele, chromosome, position and frequency.
        """
        score = self._score("write_weights", takes_several=False)
        score.write(as_file_name(file))

    @checked
    def polygenic_score(self, X: Any, match: str = "auto", min_overlap: float = 0.75) -> Floats:
        """For a PLINK set: the variants' part of the linear predictor, for each sample of another.

        Swapped alleles and flipped strands are put right. A missing call and an absent variant take
        the training mean. Warnings count the absent ones, and the A/T and C/G ones in doubt.

        Parameters
        ----------
        X : Plink
            What ``ncvrs.read_plink`` gives. It needs no covariates.
        match : {"auto", "id", "position"}
            How to find the variants. "auto" tries the ID, and then the chromosome and position,
            which must be of the same genome build. The alleles must agree in any case.
        min_overlap : float
            The least share of the model's variants that X must have.
        """
        score = self._score("polygenic_score", takes_several=True)
        require_type(X, "X", Plink, "as ncvrs.read_plink gives")
        match = as_choice(match, "match", ("auto", "id", "position"))
        if not 0 <= (share := as_number(min_overlap, "min_overlap")) <= 1:
            raise ValueError(f"min_overlap must be from 0 to 1, not {min_overlap}")
        values = score.apply(X, match, share, self._progress())
        return values if self._setup.labels.outputs else values[:, 0]

    def plot_variants(self, ax: Axes | None = None) -> Axes:
        """For a PLINK set: draw the selected variants' weights along the genome.

        With several classes or outcomes, each has its largest. It returns ``ax``, or new axes.
        """
        score = self._score("plot_variants", takes_several=True)
        from .._views.plots import genome

        own, selected = score.variants, score.selected.tolist()
        places = [(name, abs(position or 0)) for name, position in map(own.place, selected)]
        effects = score.weights[np.abs(score.weights).argmax(axis=0), np.arange(len(selected))]
        return genome.variants(own.extents(), places, [*map(score.name, selected)], effects, ax)

    def _score(self, method: str, takes_several: bool) -> Score:
        features = self._setup.labels.features
        if not (features.names and features.variants):
            raise ValueError(f"{method} is for a model that was fitted to ncvrs.read_plink's set")
        if self._setup.labels.outputs and not takes_several:
            raise ValueError(f"{method} is for one outcome; to_frame has the weights of several")
        is_variant = self.support >= features.n_covariates
        weights = np.atleast_2d(self.support_coef)[:, is_variant]
        selected = self.support[is_variant] - features.n_covariates
        return Score(features.names, features.variants, selected, weights)
