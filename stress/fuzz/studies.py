"""Whole studies: several sets of either format, with files of covariates and phenotypes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from random import Random

import ncvrs
import numpy as np
from numpy.typing import NDArray
from support import plink

from . import genotypes, raw, sets
from .rules import attempt, read, require

# A refusal names a file, or else what the caller gave it as.
NAMES = "study.", "covariates", "the outcome", "the set has"
VALUES = (
    "1,5",
    "1,500",
    "1.000,5",
    "-9.0",
    "1e999",
    "1e308",
    "-inf",
    "1_0",
    "\u0663",
    "0x1",
    "FID",
)
N_VARIANTS = 4


@dataclass(frozen=True)
class Study:
    """What its files were meant to say. NaN is missing."""

    calls: NDArray[np.float64]
    ages: NDArray[np.float64]
    is_male: NDArray[np.bool_]
    trait: NDArray[np.float64]


def run(rng: Random, folder: Path) -> bool:
    (folder := folder / "study").mkdir(exist_ok=True)
    for file in folder.iterdir():
        file.unlink()
    numbers, n = np.random.default_rng(rng.getrandbits(32)), rng.choice((5, 8, 33))
    calls = numbers.choice([0, 1, 2, np.nan], (n, N_VARIANTS * rng.choice((1, 2, 3))))
    ages, trait = numbers.choice([np.nan, *np.arange(20.5, 29)], (2, n))
    ages[:2], trait[:2] = (30, 31), (3, 4)
    study, ending = Study(calls, ages, np.arange(n) % 2 > 0, trait), rng.choice((".bed", ".pgen"))
    is_faithful = _damage(rng, _write(rng, study, folder / "study", ending), folder)

    def opened() -> tuple[ncvrs.Plink, NDArray[np.float64]]:
        whole = ncvrs.read_plink(folder / f"*{ending}", covariates=folder / "study.covar")
        whole.variants  # noqa: B018 (which reads every genotype)
        return whole.with_outcome(folder / "study.pheno", "trait")

    if (found := read(opened, *NAMES)) is None:
        return False
    if is_faithful:
        _require_as_meant(study, *found)
    _use(*found, folder)
    return True


def _write(rng: Random, study: Study, prefix: Path, ending: str) -> dict[Path, sets.Table]:
    """Writes the genotypes, and gives the text files' tables."""
    ids, tables = [[f"f{i // 2}", f"s{i}"] for i in range(len(study.trait))], {}
    for k, first in enumerate(range(0, study.calls.shape[1], N_VARIANTS)):
        stem, calls = Path(f"{prefix}.{k}"), study.calls[:, first : first + N_VARIANTS]
        variants = [(f"{k + 1}", f"{j + 1}00", f"rs{j}") for j in range(first, first + N_VARIANTS)]
        if ending == ".bed":
            plink.write(stem, calls)
            tables[Path(f"{stem}.bim")] = [[c, name, "0", at, *"AG"] for c, at, name in variants]
            tables[Path(f"{stem}.fam")] = [[*row, "0", "0", "1", "-9"] for row in ids]
        else:
            plink.write_pgen(stem, calls)
            header = ["#CHROM", "POS", "ID", "REF", "ALT"]
            tables[Path(f"{stem}.pvar")] = [header, *([*row, *"GA"] for row in variants)]
            tables[Path(f"{stem}.psam")] = [["#FID", "IID", "SEX"], *([*row, "1"] for row in ids)]

    def spelt(values: NDArray[np.float64]) -> list[str]:
        return [
            rng.choice(("NA", "-9", "nan")) if np.isnan(value) else f"{value:g}" for value in values
        ]

    columns = {
        ".covar": {
            "age": spelt(study.ages),
            "sex": ["FM"[int(is_male)] for is_male in study.is_male],
        },
        ".pheno": {"other": spelt(study.ages), "trait": spelt(study.trait)},
    }
    for name, values in columns.items():
        rows = [[*sample, *rest] for sample, *rest in zip(ids, *values.values(), strict=True)]
        header = [rng.choice(("FID", "#FID")), "IID", *values]
        tables[prefix.with_suffix(name)] = [header, *rng.sample(rows, len(rows))]
    return tables


def _damage(rng: Random, tables: dict[Path, sets.Table], folder: Path) -> bool:
    """Writes the tables. It says whether the files still say what they were meant to."""
    file, kind = rng.choice([*tables, *[*tables][-2:] * 2]), rng.randrange(8)
    if kind in (0, 1):
        sets.edit(rng, tables[file])
    elif kind == 2:
        row = rng.choice(tables[file])
        row[rng.randrange(-2, 0)] = rng.choice(VALUES)
    for path, table in tables.items():
        plain = "".join("\t".join(row) + "\n" for row in table).encode()
        path.write_bytes(sets.spelt(rng, table) if path == file else plain)
    if kind == 3:
        file.write_bytes(raw.damaged(rng, file.read_bytes(), sets.WORDS))
    elif kind == 4:
        file = rng.choice([path for path in sorted(folder.iterdir()) if path not in tables])
        file.write_bytes(raw.damaged(rng, file.read_bytes()))
    return kind > 4


def _require_as_meant(study: Study, X: ncvrs.Plink, y: NDArray[np.float64]) -> None:
    rows = np.flatnonzero(~np.isnan(study.ages + study.trait))
    require(X.sample_ids == tuple(f"s{i}" for i in rows), "other samples are kept", X.sample_ids)
    require(np.array_equal(y, study.trait[rows]), "the outcome is misread", y)
    names = "age", "sex[M]", *(f"rs{j}" for j in range(study.calls.shape[1]))
    require(X.feature_names == names, "the features are misnamed", X.feature_names)
    meant = np.column_stack([study.ages, study.is_male, study.calls])[rows]
    is_same = np.allclose(genotypes.as_we_see_them(X), plink.imputed(meant), rtol=0, atol=1e-12)
    require(is_same, "covariates or genotypes are misread")


def _use(X: ncvrs.Plink, y: NDArray[np.float64], folder: Path) -> None:
    repr(X).encode()
    require(len(X.samples) == len(y) == X.shape[0], "the samples are miscounted")
    if (path := attempt(ncvrs.fit, X, y, n_lambdas=3, lambda_min_ratio=0.3, n_jobs=1)) is None:
        return
    model = path[-1]
    model.summary().encode()
    model.write_weights(folder / "weights")
    model.save(folder / "compact", compact=True)
    scores = model.polygenic_score(X), ncvrs.load(folder / "compact").polygenic_score(X)
    require(np.allclose(*scores, rtol=1e-12, atol=0), "a compact model scores otherwise")
