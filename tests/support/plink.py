"""Writes PLINK sets, with bed-reader and pgenlib as independent authors."""

import sys
from pathlib import Path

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


def write_pgen(prefix, dosages, chromosome=1):
    """As `write` names things. `dosages` are of ALT, and are kept to 1/16384."""
    if sys.platform == "win32":
        import pytest

        pytest.skip("pgenlib has no wheel for Windows")
    import pgenlib

    n, p = dosages.shape
    with pgenlib.PgenWriter(f"{prefix}.pgen".encode(), n, p, False, dosage_present=True) as writer:
        for column in np.nan_to_num(dosages.T, nan=-9):
            writer.append_dosages(np.ascontiguousarray(column, np.float32))
    variants = (f"{chromosome}\t{100 * j + 100}\trs{j}\tG\tA\t.\n" for j in range(p))
    header = '##INFO=<ID=PR,Description="a, b">\n#CHROM\tPOS\tID\tREF\tALT\tINFO\n'
    Path(f"{prefix}.pvar").write_text(header + "".join(variants))
    Path(f"{prefix}.psam").write_text("#IID\tSEX\n" + "".join(f"s{i}\tNA\n" for i in range(n)))
    return prefix


def write_study(folder):
    """The files of docs/genetics.md: families of five, side files with gaps, and another cohort."""
    rng, n, p, siblings = np.random.default_rng(0), 1000, 300, 5
    frequency = rng.uniform(0.002, 0.5, 3 * p)
    parents = rng.random((2, 2, n // siblings, 3 * p)) < frequency
    first, second = np.repeat(parents, siblings, axis=2)
    counts = np.where(rng.random(first.shape) < 0.5, first, second).sum(axis=0, dtype=float)
    age = rng.integers(40, 70, n)
    effects = rng.normal(0, 0.2, 3 * p)
    effects[20::150] = rng.choice([-2, 2], 6) * rng.uniform(1, 1.5, 6)
    height = 175 - 0.1 * age + counts @ effects + 3 * rng.standard_normal(n)
    counts[rng.random(counts.shape) < 0.01] = np.nan
    for k in range(3):
        properties = {"sid": [f"rs{k * p + j}" for j in range(p)], "chromosome": [str(k + 1)] * p}
        properties |= {
            "bp_position": 300_000 * np.arange(1, p + 1),
            "fid": [f"f{i // siblings}" for i in range(n)],
        }
        write(folder / f"chr{k + 1}", counts[:, k * p : k * p + p], **properties)
    write_pgen(folder / "other_cohort", rng.binomial(2, frequency, (200, 3 * p)).astype(float))
    covar = [f"f{i // siblings} s{i} {age[i]} {'FM'[i % 2]}" for i in range(5, n)]
    (folder / "covar.txt").write_text("\n".join(["FID IID age sex", *covar]))
    pheno = [f"f{i // siblings} s{i} {round(height[i], 1) if i % 50 else -9}" for i in range(n)]
    (folder / "pheno.txt").write_text("\n".join(["FID IID height", *pheno]))


def imputed(counts, weight=None):
    weight = np.isfinite(counts) * (1 if weight is None else weight[:, None])
    means = (weight * np.nan_to_num(counts)).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
    return np.where(np.isnan(counts), means, counts)
