"""PLINK genotypes as a matrix of features."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.frames import data_frame
from ..._base.text import counted
from ..._base.types import Floats, Genotypes, Names
from ..frames import Coding
from ..names import made_distinct
from .covariates import Covariates
from .files import Files, Positions
from .matching import Matcher
from .outcomes import read_outcome
from .samples import by_sample, pick
from .variants import Variants, loci, position_of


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

    Attributes
    ----------
    sample_ids : tuple of str
        Each row's individual ID.
    feature_names : tuple of str
        The covariates' and then the variants'.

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

    sample_ids: Names
    feature_names: Names
    _files: Files
    _samples: Positions
    _variants: Positions
    _covariates: Covariates

    # It has no rows to give one by one.
    __iter__ = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return len(self.sample_ids), len(self.feature_names)

    @property
    def n_covariates(self) -> int:
        """How many features come before the variants."""
        return self.shape[1] - len(self._variants)

    @property
    def counted_alleles(self) -> dict[str, str]:
        """The allele that each variant counts, which is the first in a .bim file, or ALT."""
        return dict(zip(self.feature_names[self.n_covariates :], self._table()[:, 3], strict=True))

    @property
    def samples(self) -> Any:
        """A data frame of the samples: FID, IID, and the sample file's other columns as text."""
        table = self._files.samples
        columns = {"FID": table.ids[:, 0], "IID": table.ids[:, 1]} | table.columns
        return data_frame(
            {name: own[self._samples].tolist() for name, own in columns.items()}, None
        )

    @property
    def variants(self) -> Any:
        """A data frame of the variants, which takes one reading of the genotypes.

        It has each one's name, chromosome, position, counted and other allele, the counted one's
        frequency among these samples, and the share of them whose call is missing.
        """
        table, (means, missing) = self._table(), self._files.summary(self._samples, self._variants)
        columns = {
            "variant": list(self.feature_names[self.n_covariates :]),
            "chromosome": table[:, 0].tolist(),
            "position": [*map(position_of, table[:, 2])],
            "counted_allele": table[:, 3].tolist(),
            "other_allele": table[:, 4].tolist(),
            "frequency": np.where(missing < 1, means / 2, np.nan),
            "missing": missing,
        }
        return data_frame(columns, None)

    def with_outcome(
        self, source: Any = None, column: str | Sequence[str] | None = None
    ) -> tuple[Plink, NDArray[Any]]:
        """The samples that have an outcome and every covariate, as X and y.

        NA and -9 are missing. An outcome of only 0, 1 and 2 is PLINK's case and control: 2 becomes
        1, 1 becomes 0, and 0 is missing. One of only 0 and 1 stays as it is.

        Parameters
        ----------
        source : path, Series or data frame, optional
            A phenotype file as PLINK reads it, or values that are matched by ID. By default, the
            set's own .fam or .psam file.
        column : str or list, optional
            Which column, if there are several. Without a header they are PHENO1, PHENO2 and so on.
            A list, such as a time and an event, gives y a column for each, with no recoding.
        """
        own = self._files.samples, self._samples
        y, is_present = read_outcome(source, column, own, self.shape)
        if not len(rows := np.flatnonzero(is_present & self._covariates.is_complete)):
            lack = (
                "every covariate as well" if is_present.any() else "it, since -9 and NA are missing"
            )
            raise ValueError(f"the outcome is of no use: no sample has {lack}")
        X = self[rows]
        covariates = X._covariates.recoded()
        names = made_distinct([*covariates.names, *self.feature_names[self.n_covariates :]])
        return replace(X, feature_names=names, _covariates=covariates), y[rows]

    def __getitem__(self, rows: Any) -> Plink:
        if isinstance(rows, tuple):
            if len(rows) != 1 and repr(rows[1:]) not in (repr((...,)), repr((slice(None),))):
                raise IndexError("X[rows] picks samples alone; read_plink picks variants")
            rows = rows[0]
        if isinstance(rows, slice) or np.asarray(rows).dtype.kind in "iu":
            places = np.atleast_1d(np.arange(self.shape[0])[rows])
        else:
            pairs = [*map(tuple, self._ids().tolist())]
            places = pick(rows, "rows", self.sample_ids, pairs).astype(np.intp)
        if places.ndim > 1 or not len(places):
            raise IndexError("rows must be a list of at least one sample")
        return replace(
            self,
            sample_ids=tuple(self._ids()[places, 1]),
            _samples=self._samples[places],
            _covariates=self._covariates.subset(places),
        )

    def __repr__(self) -> str:
        sizes = zip(
            (self.shape[0], self.n_covariates, len(self._variants)),
            ("sample", "covariate", "variant"),
            strict=True,
        )
        counts = ", ".join(counted(*size) for size in sizes)
        (first, _), *others = self._files.paths
        files = first.name + f" and {len(others)} more" * bool(others)
        allele = "A1" if first.suffix == ".bed" else "ALT"
        return f"<Plink: {files}, {counts}, counting allele {allele}>"

    def _ids(self) -> NDArray[Any]:
        return self._files.samples.ids[self._samples]

    def _table(self) -> NDArray[Any]:
        return self._files.variants[self._variants]

    def _aligned(self, values: Any, name: str) -> Any:
        return by_sample(values, name, self._ids())

    def _describe(
        self, weight: Floats | None, threads: int | None, progress: bool | None
    ) -> Variants:
        means = self._files.summary(self._samples, self._variants, weight, threads, progress)[0]
        table = self._table()
        return Variants(loci(table), tuple(table[:, 3]), tuple(table[:, 4]), means)

    def _matcher(self, names: Names, fitted: Variants) -> Matcher:
        """`names` are those of all the fit's features."""
        own = self.feature_names[self.n_covariates :]
        return Matcher(fitted, names[len(names) - len(fitted.means) :], self._table(), own)

    def _packed(
        self, names: Names, fitted: Variants, coding: Coding | None, wanted: Iterable[int]
    ) -> Packed:
        """With the features of a fit. Those that are not `wanted` need not be in this file."""
        first, count = len(names) - len(fitted.means), len(fitted.means)
        rows, swapped = np.zeros(count, np.intp), np.zeros(count, bool)
        if (matcher := self._matcher(names, fitted)).is_same():
            rows = np.arange(count)
        elif among := [j - first for j in wanted if j >= first]:
            rows[among], swapped[among], _ = zip(*matcher.require(among), strict=True)
        covariates = self._covariates.values(names[:first], coding, self.sample_ids)
        return self._with(covariates, rows, fitted.means, swapped)

    def _with(
        self, covariates: Floats, rows: NDArray[np.intp], means: Floats, swapped: NDArray[np.bool_]
    ) -> Packed:
        """With these `rows` of its table of variants."""
        genotypes = self._files.genotypes(self._samples, self._variants[rows])
        shape = self.shape[0], covariates.shape[1] + len(rows)
        return Packed(shape, covariates, genotypes, means, swapped)
