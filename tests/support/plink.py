"""Writes PLINK sets, with bed-reader as an independent author."""

import numpy as np
from bed_reader import to_bed


def write(prefix, counts, **properties):
    """`counts` are of the first allele, with NaN for a missing call."""
    n, p = counts.shape
    defaults = {
        "iid": [f"s{i}" for i in range(n)],
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": ["1"] * p,
        "bp_position": 100 * np.arange(1, p + 1),
        "allele_1": ["A"] * p,
        "allele_2": ["G"] * p,
    }
    to_bed(f"{prefix}.bed", np.ascontiguousarray(counts, float), defaults | properties)
    return prefix


def imputed(counts, weight=None):
    weight = np.isfinite(counts) * (1 if weight is None else weight[:, None])
    means = (weight * np.nan_to_num(counts)).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
    return np.where(np.isnan(counts), means, counts)
