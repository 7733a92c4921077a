"""Opening a study's genotypes."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from .._base.text import counted, some_of
from .._base.warnings import warn
from .._input.keywords import checked
from .._input.options import as_number
from .._input.plink import Plink
from .._input.plink.covariates import read_covariates
from .._input.plink.files import Files, Positions, open_files
from .._input.plink.picking import pick_samples, pick_variants

# A frequency or a share this near to its limit is on it, but for rounding.
ROUNDING = 1e-12


@checked
def read_plink(
    prefix: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    covariates: Any = None,
    covariate_names: str | Sequence[str] | None = None,
    samples: Any = None,
    variants: Any = None,
    fam: str | PathLike[str] | None = None,
    min_maf: float = 0.0,
    max_missing: float = 1.0,
) -> Plink:
    """Open PLINK's .bed or .pgen files, without loading their genotypes, for use as X.

    Each variant counts copies of the first allele in a .bim file, or of ALT. It has its name there,
    or ``chrom:pos:a1:a2`` if that repeats or is ".". A missing call takes the variant's mean over
    the samples of the fit, or of a fold's training rows. Whatever goes with the rows, such as y, is
    aligned by its FID and IID columns, or by a pandas index of IDs; or else goes by position.

    Parameters
    ----------
    prefix : path, pattern or list
        A set's common name, with or without its .bed or .pgen ending. Several sets with the same
        samples, such as ``"chr*.bed"``, are put in the order of their chromosomes.
    covariates : path, data frame or array, or a list of paths and frames; optional
        Features that come first, and are unpenalised unless ``penalty_factor`` says otherwise. A
        path is a table as PLINK reads it. ``with_outcome`` leaves out the samples that lack any.
    covariate_names : str or sequence of str, optional
        The columns of ``covariates`` to take, in this order. By default, all.
    samples, variants : sequence or path, optional
        Those to keep: IDs, in the order wanted; a mask, over the file's or indexed by ID; or a file
        as for plink2's ``--keep`` or ``--extract``, which may also list some that the set lacks.
    fam : path, optional
        The .fam or .psam file, if it is kept apart.
    min_maf, max_missing : float
        Leave out the variants whose minor allele has a lower frequency among the kept samples, and
        those whose share of missing calls is higher.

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
    min_maf = _as_share(min_maf, "min_maf", 0.5)
    max_missing = _as_share(max_missing, "max_missing", 1)
    files = open_files(prefix, fam)
    ids = files.samples.ids
    table = files.variants
    rows = pick_samples(samples, "samples", ids)
    columns = pick_variants(variants, table)
    if (is_marked := table.has_negative_position(columns)).any():
        marked = table.names[columns[is_marked]]
        warn(
            f"PLINK would leave out {counted(len(marked), 'variant')} with a negative position: "
            f"{some_of(marked)}. They are kept here, unless variants= leaves them out."
        )
    if min_maf > 0 or max_missing < 1:
        columns = _filtered(files, rows, columns, min_maf, max_missing)
    found = read_covariates(covariates, covariate_names, ids[rows], ids, len(columns))
    return Plink(files, rows, columns, found)


def _as_share(value: Any, name: str, most: float) -> float:
    if not 0 <= (share := as_number(value, name)) <= most:
        raise ValueError(f"{name} must be from 0 to {most}, not {value}")
    return share


def _filtered(
    files: Files, rows: Positions, columns: Positions, min_maf: float, max_missing: float
) -> Positions:
    means, missing = files.summary(rows, columns)
    is_common = np.minimum(means, 2 - means) / 2 >= min_maf - ROUNDING
    is_called = missing <= max_missing + ROUNDING
    if not (is_common & is_called).any():
        raise ValueError(
            f"no variant is left: {np.sum(~is_common)} of {len(columns)} fail min_maf={min_maf}, "
            f"and {np.sum(~is_called)} fail max_missing={max_missing}"
        )
    return columns[is_common & is_called]
