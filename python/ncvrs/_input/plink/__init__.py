"""PLINK genotypes as a matrix of features."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.calling import call
from ..._base.text import counted
from ..._base.types import Bed, Floats, Names
from ..arrays import as_dense, as_numbers, require_per_row, require_present
from ..frames import Coding, Frame, as_frame
from ..names import made_distinct
from .files import Files, open_files
from .samples import by_sample, pick
from .variants import Variants, code_values, loci, match, variant_names


@dataclass(frozen=True)
class Packed:
    """Covariates and genotypes, as the extension takes them."""

    shape: tuple[int, int]
    covariates: Floats
    bed: Bed
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Plink:
    """A PLINK set that serves as X: any covariates, and then each variant's count of one allele.

    ``ncvrs.read_plink`` makes one.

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
    _samples: NDArray[np.uintp]
    _variants: NDArray[np.uintp]
    _covariates: Floats
    # A model of another set codes the categories in its own way.
    _frame: Frame | None
    _coding: Coding | None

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
        """The allele that each variant counts, which is the first of the two in the .bim file."""
        return dict(zip(self.feature_names[self.n_covariates :], self._table()[:, 3], strict=True))

    def __repr__(self) -> str:
        sizes = zip(
            (self.shape[0], self.n_covariates, len(self._variants)),
            ("sample", "covariate", "variant"),
            strict=True,
        )
        counts = ", ".join(counted(*size) for size in sizes)
        return f"<Plink: {self._files.bed.name}, {counts}, counting allele A1>"

    def _table(self) -> NDArray[Any]:
        return self._files.variants[self._variants]

    def _aligned(self, values: Any, name: str) -> Any:
        return by_sample(values, name, self._files.samples[self._samples])

    def _bed(self, variants: NDArray[np.uintp]) -> Bed:
        return Bed(self._files.map(), self._files.stride, self._samples, variants)

    def _describe(
        self, weight: Floats | None, threads: int | None, progress: bool | None
    ) -> Variants:
        """Reads the file once, for the means that stand in for missing calls."""
        table, bed = self._table(), self._bed(self._variants)
        weights = None if weight is None else weight.tolist()
        means = call(_core.genotype_means, bed, weights, threads, progress=progress)
        return Variants(loci(table), tuple(table[:, 3]), tuple(table[:, 4]), means)

    def _packed(
        self, names: Names, fitted: Variants, coding: Coding | None, wanted: Iterable[int]
    ) -> Packed:
        """With the features of a fit. Those that are not `wanted` need not be in this file."""
        first, count = len(names) - len(fitted.means), len(fitted.means)
        variants, swapped = np.zeros(count, np.uintp), np.zeros(count, bool)
        own, table = self.feature_names[self.n_covariates :], self._table()
        if (own, tuple(table[:, 3])) == (names[first:], fitted.counted):
            variants = self._variants
        elif among := [j - first for j in wanted if j >= first]:
            rows, swapped[among] = zip(
                *match(names[first:], fitted, among, own, table), strict=True
            )
            variants[among] = self._variants[list(rows)]

        shape, covariates = (self.shape[0], len(names)), self._covariates_for(names[:first], coding)
        return Packed(shape, covariates, self._bed(variants), code_values(fitted.means, swapped))

    def _covariates_for(self, names: Names, coding: Coding | None) -> Floats:
        if coding and coding is not self._coding and self._frame:
            return as_numbers(self._frame.encode(coding), "covariates", np.float64)
        places = {name: j for j, name in enumerate(self.feature_names[: self.n_covariates])}
        for name in names:
            if name not in places:
                raise ValueError(f"X has no covariate {name!r}, which the model was fitted with")
        return self._covariates[:, [places[name] for name in names]]


def read_plink(
    prefix: str | PathLike[str],
    *,
    covariates: Any = None,
    samples: Any = None,
    variants: Any = None,
) -> Plink:
    """Open a .bed, .bim and .fam set, without loading its genotypes, for use as X.

    Each variant counts copies of A1, the first allele in the .bim file. It has its name there, or
    ``chrom:pos:a1:a2`` if that repeats or is ".". A missing call takes the variant's mean over the
    samples of the fit. A pandas object that goes with the rows, such as y, is aligned by its index
    of individual IDs or (family, individual) pairs; anything else goes by position.

    Parameters
    ----------
    prefix : path
        The files' common name, with or without its .bed ending.
    covariates : data frame or array, optional
        Features that come first, and are unpenalised unless ``penalty_factor`` says otherwise.
    samples, variants : sequence, optional
        Those to keep: IDs, in the order wanted; or a mask over the file's.

    Returns
    -------
    Plink
        To pass as X, in fitting and in prediction.

    Examples
    --------
    >>> import ncvrs, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = pathlib.Path(folder, "study")
    ...     _ = files.with_suffix(".fam").write_text("f a 0 0 1 0\\nf b 0 0 2 0\\nf c 0 0 2 0")
    ...     _ = files.with_suffix(".bim").write_text("1 rs7 0 500 A G")
    ...     _ = files.with_suffix(".bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b001011]))
    ...     model = ncvrs.fit(ncvrs.read_plink(files), [0.0, 1.5, 3.0])[-1]
    >>> {name: round(estimate, 3) for name, estimate in model.selected.items()}
    {'rs7': 1.5}
    """
    files = open_files(prefix)
    pairs = [*map(tuple, files.samples.tolist())]
    rows = pick(samples, "samples", files.samples[:, 1].tolist(), pairs)
    names = made_distinct(variant_names(files.variants))
    columns = pick(variants, "variants", names, files.variants[:, 1].tolist())

    table = np.empty((len(rows), 0)) if covariates is None else covariates
    values, own, frame, coding = _read_covariates(
        by_sample(table, "covariates", files.samples[rows])
    )
    require_per_row(values, "covariates", (len(rows), len(columns)))
    features = made_distinct([*own, *(names[j] for j in columns.tolist())])
    return Plink(
        tuple(files.samples[rows, 1]), features, files, rows, columns, values, frame, coding
    )


def _read_covariates(covariates: Any) -> tuple[Floats, Names, Frame | None, Coding | None]:
    if np.ndim(covariates) == 1:
        is_series = getattr(covariates, "name", None) and hasattr(covariates, "to_frame")
        covariates = covariates.to_frame() if is_series else np.reshape(covariates, (-1, 1))
    frame = as_frame(copy.copy(covariates), "covariates")
    coding = frame.coding() if frame else Coding((), {})
    values = frame.encode(coding) if frame else as_dense(covariates, "covariates")
    values = as_numbers(values, "covariates", np.float64).copy()
    names = coding.feature_names()
    if frame is None or (frame.is_numbered and not coding.levels):
        names = tuple(f"covariate{j}" for j in range(values.shape[1]))
    for name, column in zip(names, values.T, strict=True):
        require_present(column, f"covariates column {name!r}")
    return values, names, frame, coding if coding.levels else None
