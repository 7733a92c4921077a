"""PLINK genotypes as a matrix of features."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.frames import data_frame
from ..._base.text import counted, some_of
from ..._base.types import Floats, Genotypes, Names
from ..._base.warnings import note, warn
from ..coding import Coding
from ..names import made_distinct
from ..options import as_flag
from .accounts import Accounts
from .covariates import Covariates
from .files import Files, Positions
from .ids import Ids
from .matching import Matcher, Verdict
from .outcomes import read_outcomes
from .picking import pick_samples
from .samples import by_sample
from .variants import Variants, are_human_codes, place_of


@dataclass(frozen=True)
class Packed:
    """Covariates and genotypes, as the extension takes them."""

    shape: tuple[int, int]
    covariates: Floats
    files: Genotypes
    # For each variant: what a missing call takes, and whether the other allele is counted.
    means: Floats
    swapped: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, repr=False)
class Plink:
    """A PLINK set that serves as X: any covariates, and then each variant's count of one allele.

    ``ncvrs.read_plink`` makes one. ``X[rows]`` has some of its samples, by position, mask or ID,
    and all of its features.

    Examples
    --------
    >>> import ncvrs, pathlib
    >>> _ = pathlib.Path("pair.fam").write_text("f a 0 0 1 0\\nf b 0 0 2 0")
    >>> _ = pathlib.Path("pair.bim").write_text("1 rs7 0 500 A G")
    >>> _ = pathlib.Path("pair.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b1011]))
    >>> X = ncvrs.read_plink("pair", covariates=[61, 45])
    >>> X.shape, X.feature_names, X.counted_alleles
    ((2, 2), ('covariate0', 'rs7'), {'rs7': 'A'})
    """

    _files: Files
    _samples: Positions
    _variants: Positions
    _covariates: Covariates
    _accounts: Accounts = field(default_factory=lambda: Accounts({}))
    # If `with_outcome` gave several, since an array cannot keep their names.
    _outcomes: dict[str, NDArray[Any]] = field(default_factory=dict)

    # It has no rows to give one by one.
    __iter__ = None

    @cached_property
    def sample_ids(self) -> Names:
        """Each row's individual ID."""
        return tuple(self._ids().individuals)

    @cached_property
    def feature_names(self) -> Names:
        """The covariates' and then the variants'."""
        names = tuple(self._files.variants.names[self._variants])
        covariates = self._covariates.names
        is_distinct = set(covariates).isdisjoint(names)
        return covariates + names if is_distinct else made_distinct([*covariates, *names])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return len(self._samples), self.n_covariates + len(self._variants)

    @property
    def n_covariates(self) -> int:
        """How many features come before the variants."""
        return len(self._covariates.names)

    @property
    def counted_alleles(self) -> dict[str, str]:
        """The allele that each variant counts, which is the first in a .bim file, or ALT."""
        alleles = self._files.variants.counted[self._variants]
        return dict(zip(self.feature_names[self.n_covariates :], alleles, strict=True))

    @property
    def samples(self) -> Any:
        """A data frame of the samples: their IDs, and the sample file's other columns as text."""
        others = self._files.samples.columns.items()
        columns = {name: values[self._samples].tolist() for name, values in others}
        return data_frame(self._ids().columns() | columns, None)

    @property
    def left_out(self) -> Any:
        """A data frame of the sample file's other samples: their IDs, and the ``reason``."""
        ids = self._files.samples.ids
        reasons = self._accounts.reasons(self._samples, len(ids))
        rows = np.flatnonzero(reasons != "")
        return data_frame(ids[rows].columns() | {"reason": reasons[rows].tolist()}, None)

    @property
    def variants(self) -> Any:
        """A data frame of the variants, which takes one reading of the genotypes.

        It has each one's name, chromosome, position, counted and other allele, the counted one's
        frequency among these samples, and the share of them whose call is missing.
        """
        table = self._files.variants
        means, missing = self._files.summary(self._samples, self._variants)
        columns = {
            "variant": list(self.feature_names[self.n_covariates :]),
            "chromosome": table.chromosomes[self._variants].tolist(),
            "position": [place_of(locus)[1] for locus in table.loci(self._variants)],
            "counted_allele": table.counted[self._variants].tolist(),
            "other_allele": table.other[self._variants].tolist(),
            "frequency": np.where(missing < 1, means / 2, np.nan),
            "missing": missing,
        }
        return data_frame(columns, None)

    def with_outcome(
        self,
        source: Any = None,
        column: str | Sequence[str] | None = None,
        *,
        keep_incomplete: bool = False,
    ) -> tuple[Plink, NDArray[Any]]:
        """The samples that have an outcome and every covariate, as X and y.

        NA and -9 are missing. An outcome of only 0, 1 and 2 is PLINK's case and control: 2 becomes
        1, 1 becomes 0, and 0 is missing. One of only 0 and 1 stays as it is. A covariate that holds
        the outcome is left out.

        It logs how many samples each file and each rule cost, and the ``left_out`` of X lists them.
        It warns if both the set and the source have IDs that the other lacks.

        Parameters
        ----------
        source : path, Series, data frame or tuple of Series, optional
            A phenotype file as PLINK reads it, or values that are matched by ID. By default, the
            set's own .fam or .psam file.
        column : str or list, optional
            Which column, if there are several. Without a header they are PHENO1, PHENO2 and so on.
            A list, such as a time and an event, gives y a column for each, with no recoding.
        keep_incomplete : bool
            Whether to keep the samples that lack a covariate, for a fit with ``missing="impute"``.
        """
        outcomes = read_outcomes(source, column, self._files.samples, self._samples, self.shape[1])
        copies = {
            name
            for outcome in outcomes
            for name in self._covariates.copies_of(outcome.values, outcome.is_present, outcome.name)
        }
        names = [name for name in self._covariates.by_name if name not in copies]
        gaps: dict[str, NDArray[np.bool_]] = {}
        needed = [] if as_flag(keep_incomplete, "keep_incomplete") else names
        for part in (*(outcome.gaps for outcome in outcomes), self._covariates.gaps(needed)):
            gaps |= {reason: applies | gaps.get(reason, False) for reason, applies in part.items()}
        rows = np.flatnonzero(~np.logical_or.reduce([*gaps.values()]))
        costs = Accounts({}).adding(gaps, self._samples).lines()
        if not len(rows):
            raise ValueError(
                f"the outcome is of no use: no sample has it and every covariate{costs}"
            )
        if copies:
            note(f"with_outcome drops the covariate {some_of(sorted(copies))}: it is the outcome.")
        if costs:
            note(f"with_outcome keeps {len(rows)} of {self.shape[0]} samples. Left out:{costs}")

        kept = {name: self._covariates.by_name[name].subset(rows) for name in names}
        named = {outcome.name: outcome.values[rows] for outcome in outcomes if outcome.name}
        X = replace(
            self,
            _samples=self._samples[rows],
            _covariates=Covariates.of(kept, len(rows)),
            _accounts=self._accounts.adding(gaps, self._samples),
            _outcomes=named if len(named) > 1 else {},
        )
        columns = [outcome.values[rows] for outcome in outcomes]
        return X, np.column_stack(columns) if len(columns) > 1 else columns[0]

    def __getitem__(self, rows: Any) -> Plink:
        if isinstance(rows, tuple):
            if len(rows) != 1 and repr(rows[1:]) not in (repr((...,)), repr((slice(None),))):
                raise IndexError("X[rows] picks samples alone; read_plink picks variants")
            rows = rows[0]
        if isinstance(rows, slice) or np.asarray(rows).dtype.kind in "iu":
            places = np.atleast_1d(np.arange(self.shape[0])[rows])
        else:
            places = pick_samples(rows, "rows", self._ids()).astype(np.intp)
        if places.ndim > 1 or not len(places):
            raise IndexError("rows must be a list of at least one sample")
        return replace(
            self,
            _samples=self._samples[places],
            _covariates=self._covariates.subset(places),
            _outcomes={name: values[places] for name, values in self._outcomes.items()},
        )

    def __repr__(self) -> str:
        counts = (
            f"{counted(self.shape[0], 'sample')}, {counted(self.n_covariates, 'covariate')}, "
            f"{counted(len(self._variants), 'variant')}"
        )
        (first, _), *others = self._files.paths
        files = f"{first.name} and {len(others)} more" if others else first.name
        allele = "A1" if first.suffix == ".bed" else "ALT"
        return f"<Plink: {files}, {counts}, counting allele {allele}{self._accounts.summary()}>"

    def _ids(self) -> Ids:
        return self._files.samples.ids[self._samples]

    def _aligned(self, values: Any, name: str) -> Any:
        return values if values is None else by_sample(values, name, self._ids())

    def _names_of_outcomes(self, y: Floats) -> Names | None:
        """Those of y's columns, if they are all just as `with_outcome` gave them."""
        names: list[str] = []
        for column in y.T:
            for name, values in self._outcomes.items():
                if name not in names and np.array_equal(values, column):
                    names.append(name)
                    break
        return tuple(names) if len(names) == y.shape[1] else None

    def _warn_if_covariate(self, outcomes: Iterable[Floats | None]) -> None:
        is_present = np.ones(self.shape[0], bool)
        for y in outcomes:
            if y is None or len(y) != self.shape[0]:
                continue
            for column in y.reshape(len(y), -1).T:
                for name in self._covariates.copies_of(column, is_present):
                    warn(
                        f"The covariate {name!r} holds the outcome, so no variant can add to it. "
                        "Leave it out, with covariate_names or with_outcome."
                    )

    def _describe(
        self, weight: Floats | None, threads: int | None, progress: bool | None
    ) -> Variants:
        table = self._files.variants
        columns = self._variants
        self._files.require_two_alleles(columns)
        means = self._files.summary(self._samples, columns, weight, threads, progress)[0]
        loci = table.loci(columns)
        first, second, ids = (
            tuple(texts[columns]) for texts in (table.counted, table.other, table.ids)
        )
        return Variants(loci, first, second, ids, means, are_human_codes(loci))

    def _matcher(self, names: Names, fitted: Variants) -> Matcher:
        """`names` are those of all the fit's features."""
        names = names[len(names) - len(fitted.means) :]
        table = self._files.variants
        is_same = (
            names == self.feature_names[self.n_covariates :]
            and fitted.counted == tuple(table.counted[self._variants])
            and fitted.other == tuple(table.other[self._variants])
        )
        return Matcher(fitted, names, self._files, self._samples, self._variants, is_same)

    def _packed(
        self, names: Names, fitted: Variants, coding: Coding | None, used: Iterable[int] | None
    ) -> Packed:
        """With the features of a fit. To predict, it needs only the variants that are `used`."""
        first = len(names) - len(fitted.means)
        count = len(fitted.means)
        rows = np.zeros(count, np.intp)
        swapped = np.zeros(count, bool)
        matcher = self._matcher(names, fitted)
        if matcher.is_same and used is None:
            rows = np.arange(count)
        else:
            wanted = [*range(count)] if used is None else [j - first for j in used if j >= first]
            decisions = matcher.for_prediction(wanted)
            rows[wanted] = [decision.row for decision in decisions]
            swapped[wanted] = [decision.is_swapped for decision in decisions]
            if used is not None and (uncalled := matcher.named(decisions, Verdict.NO_CALL)):
                warn(
                    f"X has no call for {counted(len(uncalled), 'variant')} of the model: "
                    f"{some_of(uncalled)}. Each takes its mean in the training samples."
                )
        covariates = self._covariates.values(names[:first], coding, self.sample_ids)
        return self._with(covariates, rows, fitted.means, swapped)

    def _with(
        self, covariates: Floats, rows: NDArray[np.intp], means: Floats, swapped: NDArray[np.bool_]
    ) -> Packed:
        """With these `rows` of its table of variants."""
        genotypes = self._files.genotypes(self._samples, self._variants[rows])
        shape = self.shape[0], covariates.shape[1] + len(rows)
        return Packed(shape, covariates, genotypes, means, swapped)
