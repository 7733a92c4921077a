"""Uses a PLINK set that was accepted, and checks that it was read rightly."""

from __future__ import annotations

import warnings
from pathlib import Path
from random import Random
from typing import Any

import ncvrs
import numpy as np
from bed_reader import open_bed
from ncvrs import _core
from ncvrs._base.types import Models
from ncvrs._input.matrices import read_features
from numpy.typing import NDArray
from support import plink

from .rules import attempt, require
from .sets import Study


def use(rng: Random, X: ncvrs.Plink, study: Study, prefix: Path) -> None:
    repr(X).encode()
    found = X.sample_ids, X.counted_alleles
    require(len(X.counted_alleles) == X.shape[1], "two variants have one name")
    words = (*X.sample_ids, *X.feature_names, *X.counted_alleles.values())
    require(all(words), "a name or an allele is empty", found)
    require(min("".join(words)) >= " ", "a name holds a control character", found)
    if study.is_faithful:
        samples, variants = study.tables[".fam"], study.tables[".bim"]
        meant = tuple(row[1] for row in samples), {row[1]: row[4] for row in variants}
        require(found == meant, "names or alleles are misread", found)
    if (counts := _by_bed_reader(prefix)) is not None and counts.shape == X.shape:
        is_same = np.allclose(as_we_see_them(X), plink.imputed(counts), rtol=0, atol=1e-12)
        require(is_same, "bed-reader sees other genotypes")
    else:
        require(counts is None or not study.is_faithful, "bed-reader sees another shape")

    y = np.sin(np.arange(X.shape[0]))
    if (path := attempt(ncvrs.fit, X, y, n_lambdas=3, lambda_min_ratio=0.3, n_jobs=1)) is None:
        return
    model, predictions = path[-1], path[-1].predict(X)
    model.summary().encode()
    if rng.random() < 0.3:
        model.save(file := prefix.with_name("again.ncvrs"))
        is_same = np.array_equal(ncvrs.load(file).predict(X), predictions)
        require(is_same, "a loaded model predicts otherwise")
    picks = {"samples": [rng.choice(X.sample_ids)], "variants": X.feature_names[::-1]}
    if part := attempt(ncvrs.read_plink, prefix, covariates=[1.0], **picks):
        attempt(model.predict, part)


def _by_bed_reader(prefix: Path) -> NDArray[Any] | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with open_bed(prefix.with_suffix(".bed"), num_threads=1) as bed:
                bed.properties  # noqa: B018 (which parses the text files)
                return np.asarray(bed.read(dtype="float64"))
        except Exception:  # how it refuses is no concern of ours
            return None


def as_we_see_them(X: ncvrs.Plink) -> NDArray[Any]:
    """The predictions of one model for each feature, with a coefficient of 1."""
    p = X.shape[1]
    models = Models(p, [*range(p)], np.eye(p), [0.0] * p, False, False, [0.0] * p)
    return _core.predict(models, read_features(X)[0], None, None, None, None)
